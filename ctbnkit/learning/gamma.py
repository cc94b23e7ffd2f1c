"""Gamma and Dirichlet updates that are over-relaxed where the paths say more than the evidence.

There a value given the paths is pinned near the last, and the chain is a slow random walk. Stepping to the
far side of each conditional distribution (Adler, 1981) doubles the length of its steps.
"""

import numpy as np

from ctbnkit.arrays import Floats, Ints

_STRONGEST, _WEAKEST = -0.9, -0.2  # correlations between one value and the next, given the paths
_LEAST_SHAPE = 2.0  # below it a cube root is too far from normal


def next_gamma(shape: Floats, present: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
    """A reversible step from `present` that leaves gamma(shape, 1) invariant.

    `spread` is the posterior variance of the logarithm, of which about 1 / (shape - 1/2) remains given the
    paths. The correlation is never so negative that the chain itself would swing from side to side.
    """
    drawn, correlation = rng.standard_gamma(shape), 1 - spread * (shape - 0.5)
    slow = np.flatnonzero((correlation < _WEAKEST) & (shape >= _LEAST_SHAPE))
    if len(slow):
        drawn[slow] = _reflected(shape[slow], present[slow], np.maximum(correlation[slow], _STRONGEST), rng)
    return drawn


def next_shares(
    shape: Floats, present: Floats, group: Ints, spread: Floats, rng: np.random.Generator
) -> Floats:
    """Likewise for a Dirichlet distribution in each group: shares times a gamma total are gamma."""
    totals = rng.standard_gamma(np.bincount(group, shape))
    # A draw of a tiny shape underflows, so it is made as one of shape + 1, times uniform ** (1 / shape).
    small = shape < 1
    logs = np.log(next_gamma(shape + small, present * totals[group], spread * ~small, rng))
    logs -= small * rng.standard_exponential(len(shape)) / shape
    largest = np.full(len(totals), -np.inf)
    np.maximum.at(largest, group, logs)
    shares = np.exp(logs - largest[group])
    return shares / np.bincount(group, shares)[group]


def _reflected(shape: Floats, present: Floats, correlation: Floats, rng: np.random.Generator) -> Floats:
    """The cube root is nearly normal. The step suits that normal, and a Metropolis test makes it exact."""
    mode = np.cbrt(shape - 1 / 3)
    sd, here = 1 / (3 * np.sqrt(mode)), np.cbrt(present)
    there = mode + correlation * (here - mode) + sd * np.sqrt(1 - correlation**2) * rng.normal(size=len(sd))
    roots = np.array([here, there])
    with np.errstate(divide="ignore", invalid="ignore"):  # a negative root gives NaN, and is rejected
        old, new = (3 * shape - 1) * np.log(roots) - roots**3 + 0.5 * ((roots - mode) / sd) ** 2
        return np.where(-rng.standard_exponential(len(sd)) < new - old, there**3, present)
