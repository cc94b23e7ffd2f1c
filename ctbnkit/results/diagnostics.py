"""Effective sample size, R-hat and Monte Carlo standard error, for many series at once.

These are the estimators for a mean in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and the tests
hold them to ArviZ's. ArviZ itself takes one series at a time, and longer to import than most runs last.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import fft

from ctbnkit.arrays import Floats

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, or a thread pool's

FEWEST_DRAWS = 4
_CELLS_AT_ONCE = 250_000
_ROUNDING = 1e-11  # variation below this share of the mean is error in summation


def diagnose(values: Floats, each: Mapper = map) -> dict[str, Floats]:
    """`mean, sd, mcse, ess, r_hat` of each column of `values`, which is (chains, draws, columns).

    A constant column has an MCSE of 0, and neither ESS nor R-hat: it may be fixed, or it may be stuck.
    """
    chains, draws, columns = values.shape
    found = {name: np.full(columns, np.nan) for name in ("mean", "sd", "mcse", "ess", "r_hat")}
    width = max(1, _CELLS_AT_ONCE // (chains * draws))

    def fill(part: slice) -> None:
        series = np.ascontiguousarray(values[:, :, part].transpose(2, 0, 1), dtype=float)
        mean = found["mean"][part] = series.mean(axis=(1, 2))
        if chains * draws > 1:
            sd = series.std(axis=(1, 2), ddof=1)
            found["sd"][part] = np.where(sd > _ROUNDING * np.abs(mean), sd, 0.0)
        if draws >= FEWEST_DRAWS:
            varies = found["sd"][part] > 0
            found["ess"][part][varies], found["r_hat"][part][varies] = _ess_and_r_hat(series[varies])
            found["mcse"][part] = np.where(varies, found["sd"][part] / np.sqrt(found["ess"][part]), 0.0)

    list(each(fill, [slice(first, first + width) for first in range(0, columns, width)]))
    return found


def _ess_and_r_hat(series: Floats) -> tuple[Floats, Floats]:
    length = series.shape[2] // 2
    halves = np.concatenate([series[:, :, :length], series[:, :, -length:]], axis=1)
    means = halves.mean(axis=2)
    halves -= means[:, :, None]
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(halves, padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    within = covariance[:, 0] * length / (length - 1)
    overall = covariance[:, 0] + means.var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within[:, None] - covariance) / overall[:, None]
        r_hat = np.sqrt(overall / within)
    correlation[:, 0] = 1
    count = halves.shape[1] * length
    return count / np.fmax(_correlation_time(correlation), 1 / np.log10(count)), r_hat


def _correlation_time(correlation: Floats) -> Floats:
    """Geyer's initial monotone sequence: sums of pairs of lags, for as long as they are positive."""
    count = max(1, (correlation.shape[1] - 1) // 2)
    even = correlation[:, 0 : 2 * count : 2]
    pairs = even + correlation[:, 1 : 2 * count : 2]
    used = np.logical_and.accumulate(pairs > 0, axis=1)
    used[:, -1] = False
    next_even = np.take_along_axis(even, used.sum(axis=1)[:, None], axis=1)[:, 0]
    return 2 * (np.minimum.accumulate(pairs, axis=1) * used).sum(axis=1) - 1 + np.maximum(next_even, 0)
