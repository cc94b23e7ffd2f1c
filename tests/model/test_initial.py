import numpy as np
import pytest
from scipy import stats

import ctbnkit as ck
from ctbnkit.model.freeze import freeze

FLIP = [[-1, 1], [3, -3]]


def initial(network, place=0):
    return freeze(network).processes[place].initial


def copying(other):
    return [{"given": {other: state}, "probabilities": {state: 1}} for state in "ab"]


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        (None, [0.5, 0.5]),
        ("b", [0, 1]),
        ({"b": 1}, [0, 1]),
        ([0.2, 0.8], [0.2, 0.8]),
        (np.array([0.333, 0.666]), [1 / 3, 2 / 3]),
        ("stationary", [0.75, 0.25]),
    ],
)
def test_forms_of_an_initial_distribution(stated, expected):
    np.testing.assert_allclose(initial(ck.mjp(FLIP, ["a", "b"], stated)), [expected])


def test_the_initial_network_has_edges_of_its_own():
    net = ck.CTBN()
    net.add_process("x", ["b", "a"], FLIP, initial=copying("y"))
    net.add_process("y", ["a", "b"], {"a": FLIP, "b": FLIP}, parents=["x"])
    assert freeze(net).processes[0].initial_parents == (1,)
    assert initial(net).tolist() == [[0, 1], [1, 0]]
    assert list(net.edges) == [("x", "y")]


def test_a_cyclic_initial_network_is_refused():
    net = ck.CTBN()
    net.add_process("x", ["a", "b"], FLIP, initial=copying("y"))
    net.add_process("y", ["a", "b"], FLIP, initial=copying("x"))
    with pytest.raises(ck.ModelError, match="in a cycle: y -> x -> y"):
        freeze(net)


@pytest.mark.parametrize("size", [120, 3000])
def test_a_stationary_start_is_accurate_far_into_its_tail(size):
    rules = [{"step": 1, "rate": 5}, {"step": -1, "rate": "state"}]
    found = initial(ck.mjp(rules, range(size), "stationary"))[0]
    np.testing.assert_allclose(found[:100], stats.poisson(5).pmf(np.arange(100)), rtol=1e-8)


def test_a_stationary_start_leaves_out_transient_states():
    net = ck.mjp([[0, 1, 0], [0, 0, 1], [0, 3, 0]], initial="stationary")
    np.testing.assert_allclose(initial(net), [[0, 0.75, 0.25]])


@pytest.mark.parametrize(
    ("rates", "stated", "message"),
    [
        (FLIP, [0.5, 0.6], "sum to 1.1"),
        (FLIP, [1.5, -0.5], "between 0 and 1"),
        (FLIP, [1], "a list of 2"),
        (FLIP, {"c": 1}, "no state 'c'"),
        (FLIP, copying("state"), "the node itself"),
        (FLIP, copying("nobody"), "not a process node"),
        (np.zeros((2, 2)), "stationary", "no single stationary"),
    ],
)
def test_a_wrong_initial_distribution_is_refused(rates, stated, message):
    with pytest.raises(ck.ModelError, match=f"node 'state': initial: .*{message}"):
        freeze(ck.mjp(rates, ["a", "b"], stated))


def test_a_node_with_parents_cannot_start_stationary():
    net = ck.mjp(FLIP)
    with pytest.raises(ck.ModelError, match="without parents"):
        net.add_process("y", [0, 1], [FLIP, FLIP], parents=["state"], initial="stationary")
