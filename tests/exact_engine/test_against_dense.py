from functools import cache

import numpy as np
import pytest
from dense_reference import DenseReference
from exact_methods import METHODS, force, force_small_pieces
from generated import random_problem

import ctbnkit as ck
from ctbnkit.model.freeze import freeze

TIMES = [0.0, 0.5, 1.3, 3.0]
SEEDS = range(30)


@cache
def solved(seed):
    network, evidence = random_problem(seed)
    return network, evidence, DenseReference(network, evidence, TIMES)


def assert_same(table, keys, column, want):
    got = dict(zip(table[keys].itertuples(index=False, name=None), table[column], strict=True))
    for key in got.keys() | want.keys():
        assert got.get(key, 0) == pytest.approx(want.get(key, 0), rel=1e-9, abs=1e-11), key


def assert_agrees(seed):
    network, evidence, reference = solved(seed)
    result = ck.exact(network, evidence)
    assert result.log_likelihood == pytest.approx(reference.log_likelihood, rel=1e-11, abs=1e-12)
    statistics = result.sufficient_statistics(by_subject=True)
    assert_same(statistics, ["subject", "node", "given", "state", "to"], "mean", reference.statistics)
    assert result.summary()["mean"].sum() == pytest.approx(statistics["mean"].sum())
    for filtered, want in [(False, reference.smoothed), (True, reference.filtered)]:
        table = result.marginals(TIMES, filtered=filtered)
        table = table if "subject" in table else table.assign(subject=evidence.subjects[0])
        assert_same(table, ["subject", "time", "node", "state"], "probability", want)


@pytest.mark.bounds
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_generated_networks(seed, method, monkeypatch):
    force(monkeypatch, method)
    assert_agrees(seed)


@pytest.mark.bounds
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS[:5])
def test_working_in_pieces_changes_nothing(seed, method, monkeypatch):
    force(monkeypatch, method)
    force_small_pieces(monkeypatch)
    assert_agrees(seed)


def features(network, evidence):
    model = freeze(network)
    for node, process in enumerate(model.processes):
        if process.is_input:
            yield "input", True
            yield "changing input", evidence.states[process.name].entered.any()
            continue
        yield "cycle", any(node in model.processes[parent].parents for parent in process.parents)
        yield "gated rate", (process.rates == 0).any()
        yield "absorbing", len(process.states) > 1 and (process.exit_rates == 0).all(axis=0).any()
        yield "one state", len(process.states) == 1
        yield "initial network with zeros", bool(process.initial_parents) and (process.initial == 0).any()
        yield "stationary", process.starts_stationary
        if rows := evidence.states.get(process.name):
            vague, held = rows.sets.sum(axis=1)[rows.code] > 1, rows.until > rows.time
            yield "set", (vague & ~held).any()
            yield "held set", (vague & held).any()
            yield "entered", (rows.entered & ~held).any()
            yield "entered set", (rows.entered & vague).any()
            yield "entered and held", (rows.entered & held).any()
    for measurement in model.measurements:
        yield measurement.kind, len(measurement.parents) > 1
    for rows in evidence.events.values():
        yield "watched intervals", len(rows.time) > 0 and (rows.watch_start > 0).any()
    yield "subjects", len(evidence.subjects) > 1


def test_the_generated_problems_cover_every_feature():
    found = [pair for seed in SEEDS for pair in features(*solved(seed)[:2])]
    present = {name for name, holds in found if np.any(holds)}
    assert present == {name for name, _ in found}
    assert len(present) == 18
