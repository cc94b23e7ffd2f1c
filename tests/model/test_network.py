import copy
import pickle
import sys

import networkx as nx
import numpy as np
import pytest
from model_checks import dense, numbers

import ctbnkit as ck
from ctbnkit.model.freeze import freeze

FLIP = [[-1, 1], [2, -2]]


def network():
    """Its parents are listed against the order in which they were added, which NetworkX's copies lose."""
    net = ck.CTBN(name="plant")
    net.add_parameter("k", 2.0)
    net.add_input("a", [0, 1])
    net.add_process("b", [0, 1], {0: FLIP, 1: [[0, 5], [0, 0]]}, parents=["c"])
    net.add_process("c", [0, 1], [{"step": 1, "rate": "k * (1 + a + 10 * b)"}], parents=["b", "a"])
    net.add_observation("seen", ck.Gaussian(lambda c: 3 * c, "k"), ["c"])
    return net


@pytest.mark.parametrize(
    "duplicate",
    [
        ck.CTBN,
        ck.CTBN.copy,
        ck.CTBN.to_directed,
        copy.copy,
        copy.deepcopy,
        nx.freeze,
        lambda net: pickle.loads(pickle.dumps(net)),
        lambda net: net.reverse().reverse(),
        lambda net: net.subgraph(net),
        lambda net: nx.compose(net, net),
        lambda net: nx.relabel_nodes(net, {}),
    ],
)
def test_a_copy_is_the_same_network(duplicate):
    other = duplicate(network())
    assert isinstance(other, ck.CTBN)
    assert numbers(other) == numbers(network())
    assert dense(other, "c")[..., 0, 1].tolist() == [[2, 4], [22, 24]]


def test_networkx_reads_the_graph():
    net = network()
    assert [sorted(cycle) for cycle in nx.simple_cycles(net)] == [["b", "c"]]
    assert nx.ancestors(net, "seen") == {"a", "b", "c"}
    assert nx.shortest_path(net, "a", "b") == ["a", "c", "b"]


def test_a_subgraph_keeps_the_order_of_the_nodes():
    net = ck.CTBN()
    for number in range(40):
        net.add_process(f"n{number}", [0, 1], FLIP)
    assert list(numbers(net.subgraph(list(net)[9::-1]).copy())) == list(net)[:10]


def test_networks_can_be_joined_and_a_leaf_renamed():
    joined = nx.relabel_nodes(nx.union(network(), ck.mjp(FLIP)), {"state": "apart"})
    assert list(numbers(joined)) == ["a", "b", "c", "apart", "seen"]
    assert dense(joined, "apart").tolist() == FLIP


def test_setting_a_parameter_changes_its_tables_and_no_copy():
    net = network()
    earlier = net.copy()
    net.set_parameters(k=3)
    assert net.nodes["c"]["rates"].todense()[0, 0, 0, 1] == net.parameters["k"] == 3
    assert freeze(net).measurements[0].emission.sd.tolist() == [3, 3]
    assert numbers(earlier) == numbers(network())


@pytest.mark.parametrize(
    "edit",
    [
        lambda net: net.set_parameters(k=-1),
        lambda net: net.set_parameters(kk=1),
        lambda net: net.add_parameter("k", 1),
        lambda net: net.add_parameter("a", 1),
        lambda net: net.add_parameter("2x", 1),
        lambda net: net.add_parameter("x", 1, prior={"type": "gamma", "shape": 0, "rate": 1}),
        lambda net: net.add_process("b", [0, 1], FLIP),
        lambda net: net.add_process("k", [0, 1], FLIP),
        lambda net: net.add_process("d", [0, 1], FLIP, parents=["a"]),
        lambda net: net.add_process("d", [0, 1], [], parents=["a", "a"]),
        lambda net: net.add_process("d", [0, 1], [], parents={"a", "b"}),
        lambda net: net.add_process("d", [0, 1], [], parents=["d"]),
        lambda net: net.add_process(3, [0, 1], FLIP),
        lambda net: net.add_observation("d", ck.Poisson(-1), ["a"]),
    ],
)
def test_a_refused_edit_changes_nothing(edit):
    net = network()
    with pytest.raises(ck.ModelError):
        edit(net)
    assert numbers(net) == numbers(network())
    assert net.parameters == {"k": 2}


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda net: net.remove_edge("a", "c"), "node 'c': its tables depend on 'a', but the edge"),
        (lambda net: net.remove_node("a"), "node 'c': its tables depend on 'a', but that node"),
        (lambda net: net.add_edge("a", "b"), "node 'b': the graph has an edge from 'a'"),
        (lambda net: net.add_edge("b", "b"), "node 'b': the graph has an edge from 'b'"),
        (lambda net: net.add_edge("b", "a"), "node 'a': the graph has an edge from 'b'"),
        (lambda net: net.add_node("d"), "node 'd': it is in the graph but has no states"),
        (lambda net: net.add_process("d", [0], [], parents=["cc"]), "node 'cc': .*Did you mean 'c'"),
        (lambda net: net.nodes["c"].update(states=[0, 1, 2]), "node 'b': rates: there is no matrix when c=2"),
        (lambda net: net.nodes["b"].update(rates=FLIP), "node 'b': rates: the rates have shape"),
        (lambda net: net.nodes["b"].pop("rates"), "node 'b': rates: none are given"),
        (lambda net: net.nodes["a"].update(rates=FLIP), "node 'a': an input"),
        (lambda net: net.graph.clear(), "node 'c': rates: .* uses 'k'"),
        (lambda net: net.clear(), "no process node"),
        (lambda net: nx.relabel_nodes(net, {"a": "z"}, copy=False), "node 'c': .*'a', .* renamed 'z'"),
    ],
)
def test_a_graph_edited_into_disagreement_is_refused_by_name(edit, message):
    net = network()
    edit(net)
    with pytest.raises(ck.ModelError, match=message):
        freeze(net)


def test_parents_that_trade_names_are_noticed():
    with pytest.raises(ck.ModelError, match=r"node 'c': .* has been renamed"):
        freeze(nx.relabel_nodes(network(), {"a": "b", "b": "a"}))


def test_rates_edited_by_hand_take_effect():
    net = network()
    net.nodes["c"]["rates"].data *= 2
    net.nodes["b"]["rates"] = [FLIP, FLIP]
    model = freeze(net)
    assert model.processes[1].rates.tolist() == [[1, 2], [1, 2]]
    assert model.processes[2].rates.ravel().tolist() == [4, 8, 44, 48]


def test_parents_reordered_by_hand_keep_the_meaning_of_rules():
    net = network()
    net.nodes["c"]["parents"] = ["a", "b"]
    assert dense(net, "c")[..., 0, 1].tolist() == [[2, 22], [4, 24]]


def test_parents_reordered_by_hand_under_an_array_are_refused():
    net = network()
    net.nodes["c"]["rates"] = dense(net, "c")
    freeze(net)
    net.nodes["c"]["parents"] = ["a", "b"]
    with pytest.raises(ck.ModelError, match=r"node 'c': rates: .* Set it anew"):
        freeze(net)


def test_a_model_does_not_follow_later_edits():
    net = network()
    model = freeze(net)
    net.nodes["b"]["rates"].data[:] = 0
    assert model.processes[1].rates.tolist() == [[1, 2], [5, 0]]


def test_reprs_summarise_and_keep_text_as_text():
    net = network()
    assert repr(net) == "<CTBN 'plant': 3 process nodes, 4 edges, 1 observation, 1 parameter (a, b, c, seen)>"
    net.name = "<i>"
    net.add_process("<script>", ["<b>", "&"], [], parents=["later"])
    html = net._repr_html_()
    assert all(text in html for text in ("&lt;script&gt;", "&lt;b&gt;, &amp;", "not yet defined", "Gaussian"))
    assert not any(tag in html for tag in ("<script>", "<b>", "<i>"))
    assert "0, 1, 2, 3, ..., 200" in ck.load_model("predator_prey")._repr_html_()


def chain(size):
    net = ck.mjp(FLIP)
    for number in range(size):
        net.add_process(f"n{number}", [0, 1], np.array([FLIP, FLIP]), parents=[list(net)[-1]])
    return net


def star(size):
    net = ck.mjp(FLIP)
    for number in range(size):
        net.add_parameter(f"k{number}", 1)
        net.add_process(f"n{number}", [0, 1], [{"step": 1, "rate": f"k{number} * state"}], parents=["state"])
    return net


@pytest.mark.parametrize("build", [chain, star])
def test_building_and_freezing_take_calls_in_proportion_to_the_nodes(build):
    def calls(size):
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            freeze(build(size))
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(300) < 10.5 * calls(30)
