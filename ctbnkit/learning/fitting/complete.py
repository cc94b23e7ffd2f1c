"""The log-likelihood of complete paths, near one set of values.

On the summary expected at those same values, its slope is that of the evidence's log-likelihood (Fisher's
identity), and its peak is the step of EM.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from ctbnkit.arrays import Bools, Floats
from ctbnkit.data.evidence import Evidence
from ctbnkit.data.summary import PathSummary
from ctbnkit.exact_engine.space import totals
from ctbnkit.learning.nodes import Node, ProcessNode
from ctbnkit.learning.parameters import Parameterisation
from ctbnkit.learning.transform import Support
from ctbnkit.learning.unknowns import Table

_STEP = 1e-4  # of central differences, in natural units
_RATES = ("rates", "rate")  # the parts whose numbers are per unit of time


class Local(NamedTuple):
    """One entry for each value. A *counted* value x has the log-likelihood n log x - t x."""

    slope: Floats  # by x; of a probability, with the rest of its distribution making way
    curvature: Floats  # downwards, by log x or by a real x. If x is counted this is t x, its expected uses
    peak: Floats  # the best x with the others held, or x itself where that has no closed form


class CompleteLikelihood:
    def __init__(self, unknowns: Parameterisation, evidence: Evidence) -> None:
        self.unknowns = unknowns
        self.is_real: Bools = unknowns.support == Support.REAL
        self.is_probability: Bools = unknowns.support == Support.SIMPLEX
        self.is_counted: Bools = np.zeros_like(self.is_real)
        self.is_separate: Bools = np.zeros_like(self.is_real)  # its peak does not depend on the others
        self.is_jump_rate: Bools = np.zeros_like(self.is_real)
        self._factors = {
            place: uses
            for place in range(len(unknowns.names))
            if not self.is_real[place] and (uses := unknowns.scaled_by(place))
        }
        # A size at which a counted value would be used about once by a subject that had the chance.
        once, window = np.ones(len(self.is_real)), float((evidence.end - evidence.start).mean()) or 1.0
        for place, uses in self._factors.items():
            self.is_counted[place] = True
            self.is_jump_rate[place] = all(table.part == "rates" for _, table, _ in uses)
            at_one = unknowns.named(unknowns.values) | {unknowns.names[place]: 1.0}
            exposure = max(
                np.max(f.evaluate(at_one)) * (window if t.part in _RATES else 1) for _, t, f in uses
            )
            once[place] = 1 / (exposure or 1)
        for table in unknowns.tables:
            node = unknowns.nodes[table.node]
            self.is_counted[table.slot] = node.has_tally(table.part)
            self.is_separate[table.slot] = node.has_tally(table.part) and not _starts_stationary(node)
            self.is_jump_rate[table.slot] = table.part == "rates"
            once[table.slot] = 1 / window if table.part in _RATES else 1
        self._typical = np.maximum(once, unknowns.values)

    def reach(self, values: Floats) -> Floats:
        """Of a counted value, how many times larger a typical one is; at least 1."""
        typical = np.maximum(self._typical, values)
        return np.divide(typical, values, out=np.ones(len(values)), where=self.is_counted)

    def around(self, values: Floats, summary: PathSummary) -> Local:
        unknowns = self.unknowns
        local = Local(np.zeros(len(values)), np.zeros(len(values)), values.copy())
        counts, exposures = self._tallies(values, summary)
        counted = self.is_counted
        local.slope[counted] = counts[counted] / values[counted] - exposures[counted]
        local.curvature[counted] = (exposures * values)[counted]
        np.divide(counts, exposures, out=local.peak, where=exposures > 0)
        for place in np.flatnonzero(~counted[: len(unknowns.names)]).tolist():
            local.slope[place], local.curvature[place] = self._differences(values, place, summary)
        for table in unknowns.tables:
            if not counted[table.slot.start]:
                for field, part in zip(local, self._gaussian(values, table, summary), strict=True):
                    field[table.slot] = part
        return local

    def distribution_totals(self, amounts: Floats) -> Floats:
        """For each probability, the sum of the amounts in its distribution; 0 for any other value."""
        group = self.unknowns.simplex + 1
        return totals(group, np.where(self.is_probability, amounts, 0), 0)[group]

    def normalised(self, values: Floats) -> Floats:
        return values / np.where(self.is_probability, self.distribution_totals(values), 1)

    def _tallies(self, values: Floats, summary: PathSummary) -> tuple[Floats, Floats]:
        """n and t of the counted values."""
        unknowns, named = self.unknowns, self.unknowns.named(values)
        by_cell: dict[Table, tuple[Floats, Floats]] = {}

        def cells_of(table: Table) -> tuple[Floats, Floats]:
            if table not in by_cell:
                node: Any = unknowns.nodes[table.node]
                by_cell[table] = node.tally(table.part, summary)
                if _starts_stationary(node):
                    by_cell[table] = _with_start(node, values, named, summary, *by_cell[table])
            return by_cell[table]

        counts, exposures = np.zeros((2, len(values)))
        for place, uses in self._factors.items():
            at_one = named | {unknowns.names[place]: 1.0}
            for _, table, formula in uses:
                count, exposure = (part[formula.where] for part in cells_of(table))
                counts[place] += count.sum()
                exposures[place] += (exposure * formula.evaluate(at_one)).sum()
        for table in unknowns.tables:
            if self.is_counted[table.slot.start]:
                counts[table.slot], exposures[table.slot] = map(table.total, cells_of(table))
        return counts, exposures + self.distribution_totals(counts)

    def _differences(self, values: Floats, place: int, summary: PathSummary) -> tuple[float, float]:
        unknowns = self.unknowns
        unit = unknowns.scales[place] if self.is_real[place] else values[place]
        shift = _STEP * unit * (np.arange(len(values)) == place)
        below, here, above = (
            unknowns.log_likelihood(values + side * shift, summary, unknowns.users[place])
            for side in (-1, 0, 1)
        )
        if -np.inf in (below, above):  # at the edge of the valid values
            below, above = (2 * here - above, above) if below == -np.inf else (below, 2 * here - below)
        curvature = abs((here - below) + (here - above)) / _STEP**2
        return (above - below) / (2 * _STEP * unit), curvature / (unit**2 if self.is_real[place] else 1)

    def _gaussian(self, values: Floats, table: Table, summary: PathSummary) -> Local:
        node: Any = self.unknowns.nodes[table.node]
        own, weights = values[table.slot], summary.seen[node.place]
        if not len(node.seen):
            return Local(np.zeros(len(own)), np.zeros(len(own)), own)
        emission = node.build(values, self.unknowns.named(values)).emission
        errors = (node.seen[:, None] - emission.mean) / emission.sd
        if table.part == "mean":
            slope = table.total(((weights * errors).sum(axis=0) / emission.sd)[:, None])
            curvature = table.total((weights.sum(axis=0) / emission.sd**2)[:, None])
            peak = own + np.divide(slope, curvature, out=np.zeros(len(own)), where=curvature > 0)
            is_real = self.is_real[table.slot]
            return Local(
                slope, curvature * np.where(is_real, 1, own**2), np.where(is_real | (peak > 0), peak, own)
            )
        count, squares = (table.total(part.sum(axis=0)[:, None]) for part in (weights, weights * errors**2))
        ratio = np.divide(squares, count, out=np.ones(len(own)), where=squares > 0)
        return Local((squares - count) / own, 2 * count, own * np.sqrt(ratio))


def _starts_stationary(node: Node) -> bool:
    return isinstance(node, ProcessNode) and node.base.starts_stationary


def _with_start(
    node: ProcessNode,
    values: Floats,
    named: dict[str, float],
    summary: PathSummary,
    counts: Floats,
    exposures: Floats,
) -> tuple[Floats, Floats]:
    """Adds to each cell's n and t so that its slope n / x - t includes that of the stationary start.

    The slope of Σ starts log π by the rate from i to j is πᵢ (hⱼ - hᵢ), where -Q h = starts / π - subjects.
    """
    assert node.source.rates is not None
    process, layout = node.build(values, named), node.source.rates.layout
    starts = summary.starts[node.place][0]
    settled, exits, size = process.initial[0], process.exit_rates[0], len(starts)
    excess = np.divide(starts, settled, out=np.zeros(size), where=settled > 0) - starts.sum()
    moves = csc_array((process.rates[0], (process.move_from, process.move_to)), shape=(size, size))
    others = np.flatnonzero(np.arange(size) != settled.argmax())
    potential = np.zeros(size)
    try:
        potential[others] = splu((diags_array(exits) - moves).tocsc()[others][:, others]).solve(
            excess[others]
        )
    except RuntimeError:  # rates so far apart that the chain all but falls in two
        potential[:] = np.nan
    slope = settled[layout.left] * (potential[layout.entered] - potential[layout.left])
    # A start tells about as much as one more stay in its state would.
    stay = starts.sum() * np.divide(settled, exits, out=np.zeros(size), where=exits > 0)
    extra = np.maximum(stay[layout.left], -2 * slope)
    table = node.tables["rates"]
    rates = table.cells.evaluate(named, table.numbers(values))
    return counts + rates * (extra + slope), exposures + extra
