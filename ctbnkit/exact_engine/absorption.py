"""Expected times before a chain leaves a set of states.

This is Gaussian elimination in the manner of Grassmann, Taksar and Heyman (1985): each pivot is a sum of
rates, never a difference. A general solver loses every digit of a time to failure of 1e16 repair times.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from ctbnkit.arrays import Bools, Floats
from ctbnkit.errors import ModelError
from ctbnkit.limits import MAX_EXACT_CELLS, MAX_EXACT_OPERATIONS


def leading_to(rates: Any, targets: Bools) -> Bools:
    """The states from which a target can be reached, the targets included."""
    left, entered = rates.nonzero()
    hub = len(targets)
    sources = np.concatenate([entered, np.full(targets.sum(), hub)])
    sinks = np.concatenate([left, np.flatnonzero(targets)])
    backwards = type(rates)((np.ones(len(sources)), (sources, sinks)), shape=(hub + 1, hub + 1))
    found = np.zeros(hub + 1, bool)
    found[breadth_first_order(backwards, hub, return_predecessors=False)] = True
    return found[:hub]


class Transient:
    """Some states of a chain, all of which it leaves for good sooner or later. `rates` has no diagonal."""

    def __init__(self, rates: Any, inside: Bools) -> None:
        within = rates[inside][:, inside]
        size = within.shape[0]
        self._order = reverse_cuthill_mckee(within, symmetric_mode=False)
        entries = within[self._order][:, self._order].tocoo()
        band = int(np.abs(entries.row - entries.col).max(initial=1))
        if size * band > MAX_EXACT_CELLS or size * band * band > MAX_EXACT_OPERATIONS / 10:
            raise ModelError(
                f"These {size:,} joint states are too many, and too closely linked, to solve for expected "
                "times. Estimate them from ctbnkit.simulate."
            )
        # Only the band is stored, and only the band is ever indexed.
        self._matrix = as_strided(np.zeros(size * (2 * band + 1)), (size, size), (16 * band, 8))
        self._matrix[entries.row, entries.col] = entries.data
        self._near = [slice(max(0, state - band), state) for state in range(size)]
        self._pivot = np.zeros(size)
        matrix, leak = self._matrix, (rates[inside] @ ~inside)[self._order]
        with np.errstate(all="ignore"):
            for state, near in reversed(list(enumerate(self._near))):
                self._pivot[state] = leak[state] + matrix[state, near].sum()
                matrix[near, near] += matrix[near, state, None] * (matrix[state, near] / self._pivot[state])
                leak[near] += matrix[near, state] * (leak[state] / self._pivot[state])

    def time_to_leave(self) -> Floats:
        """From each state."""
        return self._solve(self._matrix, np.ones((len(self._pivot), 1)))[:, 0]

    def time_in_each(self, starts: Floats) -> Floats:
        """(starts, states), from these distributions over the states."""
        return self._solve(self._matrix.T, starts.T).T

    def _solve(self, matrix: Floats, sides: Floats) -> Floats:
        values = sides[self._order].astype(float)
        with np.errstate(all="ignore"):
            for state, near in reversed(list(enumerate(self._near))):
                values[near] += matrix[near, state, None] * (values[state] / self._pivot[state])
            for state, near in enumerate(self._near):
                values[state] = (values[state] + matrix[state, near] @ values[near]) / self._pivot[state]
        if not np.isfinite(values).all():
            raise ModelError("Some of these expected times are finite, but too long for floating point.")
        return values[np.argsort(self._order)]
