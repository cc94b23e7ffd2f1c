import numpy as np
import pandas as pd
import pytest
from exact_methods import METHODS, force, force_small_pieces
from generated import random_problem
from scipy import stats

import ctbnkit as ck
from ctbnkit.exact_engine import drawing
from ctbnkit.exact_engine.solver import Solver
from ctbnkit.model.freeze import freeze

DRAWS = 3000


def draw(network, evidence, draws=DRAWS):
    return drawing.paths_from(Solver(freeze(network), evidence), draws, np.random.default_rng(0))


def assert_matches_exact(network, evidence):
    model, paths = freeze(network), draw(network, evidence)
    track = np.repeat(np.arange(len(paths.start) - 1), np.diff(paths.start))
    which, subject, node = np.unravel_index(track, (DRAWS, paths.subjects, paths.nodes))
    jumps = np.diff(track, append=-1) == 0
    stay = np.where(jumps, np.roll(paths.time, -1), evidence.end[subject]) - paths.time
    assert (stay[jumps] > 0).all()
    assert (stay >= 0).all()
    for row in ck.exact(network, evidence).summary().itertuples():
        states = model.processes[model.position[row.node]].states
        chosen = (node == model.position[row.node]) & (paths.state == states.index(row.state))
        amount = stay if row.to is None else jumps & (np.roll(paths.state, -1) == states.index(row.to))
        values = np.bincount(which, amount * chosen)
        assert abs(values.mean() - row.mean) < (4.5 * values.std() + 10 / DRAWS**0.5) / DRAWS**0.5, row


@pytest.mark.bounds
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(12))
def test_draws_have_the_exact_means(seed, method, monkeypatch):
    force(monkeypatch, method)
    if seed % 2:
        force_small_pieces(monkeypatch)
    assert_matches_exact(*random_problem(seed))


def ends(network, time, first, last):
    table = pd.DataFrame({"time": [0, time], "node": "state", "value": [first, last]})
    return ck.read_evidence(table, network)


@pytest.mark.bounds
def test_a_stiff_path_costs_only_its_real_jumps():
    network = ck.mjp([[0, 1e-3, 2e-3], [1e-3, 0, 0], [4e8, 6e8, 0]])
    assert_matches_exact(network, ends(network, 2000, 0, 0))


@pytest.mark.parametrize("method", METHODS)
def test_the_jumps_of_a_far_poisson_bridge_are_uniform(method, monkeypatch):
    force(monkeypatch, method)
    network = ck.mjp(np.diag(np.ones(101), 1))
    paths = draw(network, ends(network, 5, 0, 100), draws=100)
    assert (paths.state.reshape(100, 101) == np.arange(101)).all()
    assert stats.kstest(paths.time[paths.state > 0] / 5, "uniform").pvalue > 1e-3


def test_too_many_jumps_are_refused(monkeypatch):
    monkeypatch.setattr(drawing, "MAX_EXACT_PATH_ENTRIES", 10_000)
    network = ck.mjp([[0, 1e12], [1e12, 0]])
    with pytest.raises(ck.ModelError, match="fewer draws"):
        draw(network, ends(network, 1, 0, 0), draws=1)


def test_an_exact_result_samples_its_own_posterior():
    result = ck.exact(*random_problem(3))
    drawn = result.sample(DRAWS, seed=0)
    both = drawn.summary().merge(result.summary(), on=["node", "state", "to", "statistic"], validate="1:1")
    assert len(both) == len(result.summary())
    assert ((both["mean_x"] - both["mean_y"]).abs() <= 4.5 * both["mcse"] + 1e-9).all()
    assert both["ess"].min() > 0.7 * DRAWS
    assert repr(drawn).startswith("<Exact draws: 3,000 independent draws")


def test_a_recorded_seed_gives_the_same_paths():
    result = ck.exact(*random_problem(3))
    first = result.sample(5)
    assert first.paths().equals(result.sample(5, seed=first.seed).paths())
    assert not first.paths().equals(result.sample(5, seed=first.seed + 1).paths())
    with pytest.raises(ValueError, match="draws is 0"):
        result.sample(0)
