"""One step from many exact draws must give exact draws."""

import numpy as np
import pytest
from scipy import stats

from ctbnkit.learning.gamma import next_gamma, next_shares

COUNT = 100_000


def assert_follows(draws, distribution):
    levels = np.array([0.001, 0.05, 0.3, 0.5, 0.7, 0.95, 0.999])
    found = (draws[:, None] < distribution.ppf(levels)).mean(axis=0)
    assert (np.abs(found - levels) < 4 * np.sqrt(levels * (1 - levels) / len(draws))).all()


@pytest.mark.parametrize("shape", [0.5, 2, 3.5, 1e6])
def test_a_gamma_step_keeps_its_distribution(shape):
    rng, shapes = np.random.default_rng(0), np.full(COUNT, shape)
    draws = rng.standard_gamma(shapes)
    for _ in range(5):
        draws = next_gamma(shapes, draws, np.full(COUNT, 10.0), rng)
    assert_follows(draws, stats.gamma(shape))


@pytest.mark.parametrize(("spread", "correlation"), [(0.01, 0), (0.015, -0.5), (1, -0.9)])
def test_it_is_over_relaxed_only_as_far_as_the_paths_pin_it(spread, correlation):
    rng, shapes = np.random.default_rng(0), np.full(COUNT, 100.0)
    before = rng.standard_gamma(shapes)
    after = next_gamma(shapes, before, np.full(COUNT, spread), rng)
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(correlation, abs=0.02)


@pytest.mark.parametrize("shape", [[0.5, 3, 40], [2, 2, 1]])
def test_a_dirichlet_step_keeps_its_distribution(shape):
    rng, group = np.random.default_rng(0), np.repeat(np.arange(COUNT), 3)
    shares = rng.dirichlet(shape, COUNT).ravel()
    for _ in range(3):
        shares = next_shares(np.tile(shape, COUNT), shares, group, np.full(len(group), 10.0), rng)
    for own, column in zip(shape, shares.reshape(-1, 3).T, strict=True):
        assert_follows(column, stats.beta(own, sum(shape) - own))


def test_a_tiny_concentration_puts_nearly_all_on_one_entry():
    rng, group, ones = np.random.default_rng(0), np.repeat(np.arange(COUNT), 2), np.ones(2 * COUNT)
    first = next_shares(0.001 * ones, ones / 2, group, 0 * ones, rng)[::2]
    expected = 1 - 2 * stats.beta(0.001, 0.001).cdf(0.1)
    assert abs(np.mean(np.abs(first - 0.5) < 0.4) - expected) < 4 * np.sqrt(expected / COUNT)
