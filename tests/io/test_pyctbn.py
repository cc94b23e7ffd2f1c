import json

import numpy as np
import pytest

import ctbnkit as ck


def matrix(*rows):
    return [{str(state): rate for state, rate in enumerate(row)} for row in rows]


@pytest.fixture
def data():
    switch = {
        f"Z={z},Y={y}": matrix([-1 - y - 2 * z, 1 + y + 2 * z], [9, -9]) for y in range(2) for z in range(3)
    }
    rows = [(0, 0, 1, 2), (0.5, 1, 1, 2), (1.25, 1, 1, 0), (2, 0, 1, 0), (3, -1, -1, -1)]
    return {
        "variables": [{"Name": "X", "Value": 2}, {"Name": "Y", "Value": 2}, {"Name": "Z", "Value": 3}],
        "dyn.str": [{"From": "Y", "To": "X"}, {"From": "Z", "To": "X"}],
        "dyn.cims": {
            "X": switch,
            "Y": {"Y": matrix([-1, 1], [2, -2])},
            "Z": {"Z": matrix([-0.0101, 0.005, 0.005], [1, -3, 2], [3, 4, -7])},
        },
        "samples": [[dict(zip(["Time", "X", "Y", "Z"], row, strict=True)) for row in rows]],
    }


@pytest.fixture
def write(tmp_path):
    def write(content):
        (tmp_path / "sets.json").write_text(json.dumps(content, sort_keys=True))
        return tmp_path / "sets.json"

    return write


def test_matrices_are_placed_by_their_keys(data, write):
    for content in ([data], data):
        network = ck.import_model(write(content))
        assert network.nodes["X"]["parents"] == ("Y", "Z")
        assert network.nodes["X"]["rates"].todense()[:, :, 0, 1].tolist() == [[1, 3, 5], [2, 4, 6]]
        assert network.nodes["Z"]["rates"].todense()[0].tolist() == [-0.01, 0.005, 0.005]


def test_states_past_nine_keep_their_order(write):
    rates = np.arange(144.0).reshape(12, 12) * (1 - np.eye(12))
    rates -= np.diag(rates.sum(axis=1))
    data = {
        "variables": [{"Name": "X", "Value": 12}],
        "dyn.str": [],
        "dyn.cims": {"X": {"X": matrix(*rates)}},
    }
    np.testing.assert_array_equal(ck.import_model(write(data)).nodes["X"]["rates"].todense(), rates)


def test_a_row_of_minus_ones_is_the_end(data, write):
    assert list(ck.import_trajectories(write([data])).itertuples(index=False, name=None)) == [
        (0, 0, "X", 0, 0.5),
        (0, 0, "Y", 1, 3),
        (0, 0, "Z", 2, 1.25),
        (0, 0.5, "X", 1, 2),
        (0, 1.25, "Z", 0, 3),
        (0, 2, "X", 0, 3),
    ]


def test_without_that_row_the_last_jump_is_the_end_and_counts(data, write):
    data["samples"][0].pop()
    network = ck.import_model(write(data))
    table = ck.exact(network, ck.read_evidence(ck.import_trajectories(write(data)), network)).summary()
    assert table[table.node == "X"]["mean"].tolist() == pytest.approx([0.5, 1.5, 1, 1])


def test_a_stay_that_is_rounded_to_no_length_is_left_out(data, write):
    data["samples"][0][2:2] = [{"Time": 1, "X": 1, "Y": y, "Z": 2} for y in (0, 1)]
    with pytest.warns(UserWarning, match="trajectory 0: left out 1 stay ") as caught:
        stays = ck.import_trajectories(write(data))
    assert caught[0].filename == __file__
    rows = ck.read_evidence(stays, ck.import_model(write(data))).to_frame()
    assert rows[rows.node == "Y"][["time", "value", "until"]].to_numpy().tolist() == [[0, 1, 3]]


def test_one_of_several_data_sets_must_be_chosen(data, write):
    path = write([data | {"samples": []}, data])
    for read, error in [(ck.import_model, ck.ModelError), (ck.import_trajectories, ck.EvidenceError)]:
        for index in (None, 2, -1):
            with pytest.raises(error, match="2 data sets with index="):
                read(path, index=index)
    assert len(ck.import_trajectories(path, index=1)) == 6
    with pytest.raises(ck.EvidenceError, match="no trajectories"):
        ck.import_trajectories(path, index=0)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data["dyn.str"].pop(), "does not match its parents"),
        (lambda data: data["dyn.cims"]["X"].pop("Z=1,Y=1"), "no matrix when Y=1, Z=1"),
        (lambda data: data["dyn.cims"]["Y"].update(Y=matrix([-1, 2], [1, -2])), "transpose"),
        (lambda data: data["dyn.cims"]["Y"].update(Y=matrix([-1e-4, 2e-4], [1e-4, -2e-4])), "transpose"),
        (lambda data: data["dyn.cims"].pop("Y"), "'Y' is missing"),
        (lambda data: data.pop("dyn.cims"), "no rates"),
    ],
)
def test_a_damaged_network_is_refused(data, write, damage, message):
    damage(data)
    with pytest.raises(ck.ModelError, match=rf"sets\.json: .*{message}"):
        ck.import_model(write(data))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"Y": -1}, "-1 can only mark"), ({"Y": None}, "'Y' has no state"), ({"Time": 0.1}, "its time")],
)
def test_a_damaged_trajectory_is_refused(data, write, change, message):
    data["samples"][0][2].update(change)
    with pytest.raises(ck.EvidenceError, match=f"trajectory 0, row 3: {message}"):
        ck.import_trajectories(write(data))
