import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sparse
from model_checks import dense

import ctbnkit as ck
from ctbnkit.model.freeze import freeze

CALM, BUSY = [[-0.1, 0.1], [5, -5]], [[-3, 3], [1, -1]]
TABLE = np.array([CALM, BUSY])


def alarm(rates, states=("off", "on")):
    net = ck.CTBN(parameters={"k": 3})
    net.add_process("load", ["low", "high"], [[-1, 1], [2, -2]])
    net.add_process("alarm", states, rates, parents=["load"])
    return net


@pytest.mark.parametrize(
    "rates",
    [
        TABLE,
        TABLE.tolist(),
        TABLE * (TABLE > 0),
        sparse.COO.from_numpy(TABLE),
        {"high": BUSY, "low": CALM},
        {("low",): np.array(CALM), ("high",): scipy.sparse.csr_array(BUSY)},
        lambda load: CALM if load == "low" else BUSY,
        lambda anything: CALM if anything == "low" else BUSY,
        [
            {"given": {"load": "low"}, "matrix": CALM},
            {"given": {"load": ["high"]}, "matrix": [[0, "k"], [1, 0]]},
        ],
        [
            {"step": 1, "rate": "0.1 * (load == 'low') + k * (load != 'low')"},
            {"given": {"load": "low"}, "from": "on", "to": "off", "rate": 5},
            {"given": {"load": "high"}, "step": -1, "rate": 1},
        ],
    ],
)
def test_every_form_of_rates_gives_the_same_table(rates):
    net = alarm(rates)
    assert isinstance(net.nodes["alarm"]["rates"], sparse.COO)
    np.testing.assert_array_equal(dense(net, "alarm"), TABLE)


def test_axes_follow_the_order_of_parents_and_a_function_takes_them_by_name():
    net = ck.CTBN()
    net.add_process("c", [0, 1], lambda a, b: [[0, 10 * a + b], [0, 0]], parents=["b", "a"])
    net.add_input("a", [1, 2])
    net.add_input("b", [3, 4, 5])
    assert dense(net, "c")[..., 0, 1].tolist() == [[13, 23], [14, 24], [15, 25]]
    assert freeze(net).processes[0].rates.ravel().tolist() == [13, 23, 14, 24, 15, 25]


def test_a_data_frame_is_read_by_its_labels():
    frame = pd.DataFrame([[1, -1], [-5, 5]], index=["b", "a"], columns=["a", "b"])
    assert dense(ck.mjp(frame), "state").tolist() == [[-5, 5], [1, -1]]


def test_labels_on_one_axis_give_the_order_of_both():
    frame = pd.DataFrame([[0, 1, 0], [0, 0, 0], [0, 0, 0]], columns=["well", "ill", "dead"])
    for labelled in (frame, pd.DataFrame(frame.to_numpy(), index=frame.columns)):
        network = ck.mjp(labelled, states=["dead", "ill", "well"])
        assert dense(network, "state").tolist() == [[0, 0, 0], [0, 0, 0], [0, 1, -1]]


def test_an_argument_named_after_one_parent_never_gets_another():
    net = ck.CTBN()
    for name in ("age", "dose"):
        net.add_input(name, [1, 2])
    with pytest.raises(ck.ModelError, match="'dose' would get the state of 'age'"):
        net.add_process("pain", [0, 1], lambda dose, years: [[0, dose], [years, 0]], parents=["age", "dose"])


def test_steps_go_by_value_and_stop_at_the_edge():
    net = ck.mjp([{"step": 2, "rate": "state + 1"}], states=[4, 0, 2, 3])
    assert dense(net, "state").tolist() == [[0, 0, 0, 0], [0, -1, 1, 0], [3, 0, -3, 0], [0, 0, 0, 0]]


def test_a_rounded_diagonal_is_worked_out_again():
    assert dense(ck.mjp([[-0.333, 0.3333], [2, -2]]), "state")[0].tolist() == [-0.3333, 0.3333]


def test_a_node_may_never_move():
    assert not dense(ck.mjp([], states=["only"]), "state").any()
    assert not freeze(ck.mjp(np.zeros((3, 3)))).processes[0].exit_rates.any()


def test_the_callers_array_may_be_reused():
    net, matrix = ck.CTBN(), TABLE.copy()
    net.add_process("alarm", ["off", "on"], matrix, parents=["load"])
    matrix *= 2
    net.add_input("load", ["low", "high"])
    np.testing.assert_array_equal(dense(net, "alarm"), TABLE)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, -1], [2, -2]], "from 0 to 1 is -1"),
        ([[-1, np.nan], [2, -2]], "from 0 to 1 is nan"),
        ([[0, 1], [np.inf, 0]], "from 1 to 0 is inf"),
        ([[np.nan, 1], [1, -1]], "from 0 to 0 is nan"),
        ([[-1, 1], [2, -2.1]], "the row of 1 sums to -0.1, not 0"),
        ([[-1, 1], [2, 0]], "the row of 1 sums to 2"),
        ([[-1, 2], [1, -2]], "transpose it"),
        ([[0.9, 0.1], [0.3, 0.7]], "transition probabilities"),
        ([[0.9, 0.3], [0.1, 0.7]], "transition probabilities"),
        ([[0, 1, 1], [1, 0, 1]], r"shape \(2, 3\), but the states call for \(2, 2\)"),
        ([[0, 1], [1]], "differ in length"),
        ([[0, None], [1, 0]], "must be a number, not None"),
        ([[0, 1j], [1, 0]], "must be a number"),
        ([["-1", "1"], ["2", "-2"]], "without quotes"),
        (np.ma.masked_equal([[0, 1], [2, 0]], 2), "masked"),
    ],
)
def test_a_wrong_matrix_is_refused_with_its_remedy(matrix, message):
    with pytest.raises(ck.ModelError, match=f"node 'state': rates: .*{message}"):
        ck.mjp(matrix)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (CALM, "To use one matrix whatever the parents"),
        ({"low": CALM}, "no matrix when load=high"),
        ({"low": CALM, "hihg": BUSY}, "Did you mean 'high'"),
        ({("low", "x"): CALM}, "one state of each parent"),
        ([CALM, [[-3, 3], [1, -2]]], "row of 'on' when load=high"),
        (lambda: CALM, "one argument for each parent"),
        ([{"matrix": CALM}, {"step": 1, "rate": 1}], "rules 1 and 2 both set the rate from 'off' to 'on'"),
        ([{"from": "on", "to": "on", "rate": 1}], "both 'on'"),
        ([{"from": "on", "to": "off", "rate": -1}], "from 'on' to 'off' when load=low is -1"),
        ([{"from": "on", "rate": 1}], "from, to and rate"),
        ([{"step": 0.5, "rate": 1}], "whole number"),
        ([{"step": 2, "rate": 1}], "no two states"),
        ([{"step": 1e30, "rate": 1}], "no two states"),
        ([{"step": 1, "rat": 1}], "Did you mean 'rate'"),
        ([{"step": 1, "rate": 1, "given": {"lod": "low"}}], "Did you mean 'load'"),
        ([{"step": 1, "rate": "kk"}], "Did you mean 'k'"),
        ([{"step": 1, "rate": "2 * load"}], "not whole numbers"),
        ([{"step": 1, "rate": "1 - k"}], "is -2, by '1 - k'"),
        ([{"step": 1, "rate": "0 / 0"}], "is nan"),
        ([{"step": 1, "rate": "9**9**9"}], "is inf"),
        (None, "none are given"),
    ],
)
def test_wrong_rules_are_refused_by_name(rates, message):
    with pytest.raises(ck.ModelError, match=f"node 'alarm': .*{message}"):
        alarm(rates)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([1, "1.0"], "1 is twice"),
        (["a", " a"], "'a' is twice"),
        ([0.5, 1], "0.5 cannot be a state"),
        (["a", ""], "cannot be a state"),
        ({"a", "b"}, "must be a list"),
        ("ab", "must be a list"),
        ([], "must be a list"),
        ({"min": 3, "max": 1}, "the smaller as min"),
    ],
)
def test_wrong_states_are_refused(states, message):
    with pytest.raises(ck.ModelError, match=message):
        alarm([], states)


def test_one_state_may_be_written_in_several_ways():
    net = ck.mjp([{"from": "1", "to": 2.0, "rate": 3}], states=np.array([1.0, 2.0]), initial={"2": 1})
    (process,) = freeze(net).processes
    assert (process.states, process.rates.tolist(), process.initial.tolist()) == ((1, 2), [[3]], [[0, 1]])
