"""Metropolis-Hastings steps that tune themselves in warm-up. Their tuning lives in a float vector."""

import math
from collections.abc import Callable

import numpy as np

from ctbnkit.arrays import Floats

Target = Callable[[Floats], float]

MOST_JOINT_COORDINATES = 60
_DEGREES = 5  # of the independent proposal's t distribution, whose tails should be heavier than the target's


def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    return bool(-rng.standard_exponential() < log_ratio)


def running_weight(count: float) -> float:
    """Of a point in a running mean. Later ones weigh more, so the way in from a far start is forgotten."""
    return 4 / (count + 10)


def _chance(log_ratio: float) -> float:
    return 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))


def _gain(warm_up: float) -> float:
    return 0.05 + (1 - warm_up) ** 4


def walk(
    point: Floats,
    axis: int,
    target: Target,
    log_step: Floats,
    rng: np.random.Generator,
    warm_up: float | None,
) -> Floats:
    """Two random-walk steps along one axis. `log_step` has one entry, which warm-up changes in place."""
    here = target(point)
    for _ in range(2):
        proposal = point.copy()
        proposal[axis] += math.exp(log_step[0]) * rng.standard_normal()
        there = target(proposal)
        if warm_up is not None:
            log_step += _gain(warm_up) * (_chance(there - here) - 0.44)
        if accepts(there - here, rng):
            point, here = proposal, there
    return point


class JointSteps:
    """Steps in all coordinates at once, shaped by the warm-up's mean and covariance: a view of its tuning.

    An independent proposal gives a fresh draw where the posterior is near normal, and a random walk is the
    fallback where it is not. Each is tried as often as it has been useful.
    """

    _COUNT, _LOG_STEP, _INDEPENDENT_RATE, _FIELDS = range(4)

    def __init__(self, tuning: Floats, size: int) -> None:
        self._tuning = tuning
        self.mean = tuning[self._FIELDS : self._FIELDS + size]
        self.covariance = tuning[self._FIELDS + size :].reshape(size, size)

    @classmethod
    def first_tuning(cls, point: Floats, scales: Floats) -> Floats:
        header = [0.0, math.log(2.38 / math.sqrt(len(point))), 0.1]
        return np.concatenate([header, point, np.diag((0.2 * scales) ** 2).ravel()])

    def record(self, point: Floats) -> float:
        """Returns its weight."""
        self._tuning[self._COUNT] += 1
        weight = running_weight(self._tuning[self._COUNT])
        gap = point - self.mean
        self.mean += weight * gap
        self.covariance[:] = (1 - weight) * (self.covariance + weight * np.outer(gap, gap))
        return weight

    def run(
        self, point: Floats, target: Target, steps: int, rng: np.random.Generator, warm_up: float | None
    ) -> Floats:
        """Returns `point` itself if every proposal was rejected."""
        here = target(point)
        if not math.isfinite(here):
            return point
        tuning, size = self._tuning, len(point)
        shrinkage = size / (size + tuning[self._COUNT]) / 4 + 1e-6
        floor = (1e-10 * self.mean) ** 2 + 1e-200
        diagonal = np.diag(shrinkage * self.covariance.diagonal() + floor)
        root = np.linalg.cholesky((1 - shrinkage) * self.covariance + diagonal)
        white = np.linalg.solve(root, point - self.mean).astype(float)
        for _ in range(steps):
            rate = tuning[self._INDEPENDENT_RATE]
            independent = rng.random() < min(max(rate / (rate + 0.4 / size), 0.1), 0.9)
            noise = rng.standard_normal(size)
            if independent:
                moved = noise * math.sqrt(_DEGREES / rng.chisquare(_DEGREES))
                correction = _log_t(white) - _log_t(moved)
            else:
                moved, correction = white + math.exp(tuning[self._LOG_STEP]) * noise, 0.0
            proposal = self.mean + root @ moved
            there = target(proposal)
            log_ratio = there - here + correction
            if warm_up is not None and independent:
                tuning[self._INDEPENDENT_RATE] += 0.03 * (_chance(log_ratio) - rate)
            elif warm_up is not None:
                tuning[self._LOG_STEP] += 0.5 * _gain(warm_up) * (_chance(log_ratio) - 0.25)
            if accepts(log_ratio, rng):
                point, here, white = proposal, there, moved
        return point


def _log_t(white: Floats) -> float:
    return -(_DEGREES + len(white)) / 2 * math.log1p(white @ white / _DEGREES)
