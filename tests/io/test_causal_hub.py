import json

import numpy as np
import pandas as pd
import pytest

import ctbnkit as ck

STATES = {"A": ["no", "yes"], "B": ["p", "q", "r"], "C": ["off", "on"]}


def document(word="states"):
    def table(kind, name, parents, parameters):
        given = {parent: STATES[parent] for parent in parents}
        return {
            word: {name: STATES[name]},
            f"conditioning_{word}": given,
            "parameters": parameters,
            "type": kind,
        }

    def graph(*edges):
        return {"labels": list(STATES), "edges": list(edges), "type": "digraph"}

    starts = [
        table("catcpd", "A", [], [[0.25, 0.75]]),
        table("catcpd", "B", ["A"], [[1.0, 0.0, 0.0], [0.0, 0.5, 0.5]]),
        table("catcpd", "C", [], [[0.5, 0.5]]),
    ]
    return {
        "name": "switch",
        "initial_distribution": {"graph": graph(["A", "B"]), "cpds": starts, "type": "catbn"},
        "graph": graph(["A", "C"], ["B", "C"]),
        "cims": [
            table("catcim", "A", [], [[[-1.0, 1.0], [2.0, -2.0]]]),
            table("catcim", "B", [], [[[-2.0, 1.0, 1.0], [0.5, -1.0, 0.5], [1.0, 2.0, -3.0]]]),
            table("catcim", "C", ["A", "B"], [[[-(2.0**k), 2.0**k], [9.0, -9.0]] for k in range(6)]),
        ],
        "type": "catctbn",
    }


def load(content, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(content))
    return ck.import_model(tmp_path / "model.json")


def frame():
    return pd.DataFrame(
        {"time": [0, 1, 2.5], "A": ["no", "yes", "yes"], "C": pd.Categorical(["on", "on", "off"])}
    )


@pytest.mark.parametrize("word", ["states", "support"])
def test_rates_and_the_initial_network_are_read(word, tmp_path):
    network = load(document(word), tmp_path)
    assert network.name == "switch"
    assert network.nodes["C"]["rates"].todense()[:, :, 0, 1].tolist() == [[1, 2, 4], [8, 16, 32]]
    evidence = ck.read_evidence(pd.DataFrame({"time": [0], "C": "on"}), network, end=1)
    start = ck.exact(network, evidence).marginals([0], nodes="B")
    assert start.probability.tolist() == pytest.approx([0.25, 0.375, 0.375])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d["graph"]["edges"].pop(), "disagree about the edge B -> C"),
        (lambda d: d["cims"][2]["parameters"].pop(), "5 sets of parameters, and its parents need 6"),
        (lambda d: d["cims"].append(d["cims"][0]), "two tables"),
        (lambda d: d.pop("cims"), "'cims' is missing"),
        (lambda d: d.update(type="catbn"), "not a continuous-time network"),
    ],
)
def test_a_damaged_network_is_refused(damage, message, tmp_path):
    content = document()
    damage(content)
    with pytest.raises(ck.ModelError, match=rf"model\.json: .*{message}"):
        load(content, tmp_path)


def test_the_last_stay_lasts_to_the_stated_end():
    table = ck.import_trajectories([frame(), frame().iloc[:1]], end=4)
    assert list(table.itertuples(index=False, name=None)) == [
        (0, 0, "A", "no", 1),
        (0, 0, "C", "on", 2.5),
        (0, 1, "A", "yes", 4),
        (0, 2.5, "C", "off", 4),
        (1, 0, "A", "no", 4),
        (1, 0, "C", "on", 4),
    ]
    np.testing.assert_array_equal(ck.import_trajectories(frame(), end="last").until, [1, 2.5, 2.5, np.nan])


@pytest.mark.parametrize(("end", "message"), [(None, "Give end="), (np.inf, "Give end="), (2, "past end=2")])
def test_the_end_is_never_guessed(end, message):
    with pytest.raises(ck.EvidenceError, match=message):
        ck.import_trajectories(frame(), end=end)


def test_frames_of_partial_evidence_are_intervals():
    seen = pd.DataFrame({"event": ["A"], "state": ["no"], "start_time": [1.0], "end_time": [2.0]})
    assert ck.import_trajectories([seen, seen]).values.tolist() == [
        [0, 1, "A", "no", 2],
        [1, 1, "A", "no", 2],
    ]
    with pytest.raises(ck.EvidenceError, match="Leave out end="):
        ck.import_trajectories(seen, end=3)


@pytest.mark.parametrize("source", [[], 3, pd.DataFrame({"time": [0], "node": "A", "value": "no"})])
def test_other_things_are_refused(source):
    with pytest.raises(ck.EvidenceError, match="not trajectories of"):
        ck.import_trajectories(source, end=1)
    with pytest.raises(ck.ModelError, match="not a continuous-time network"):
        ck.import_model(source)


def test_its_own_trajectories_follow_the_imported_rates():
    hub = pytest.importorskip("causal_hub")
    word = "support" if '"support"' in hub.assets.load_eating().to_json_string() else "states"
    theirs = hub.models.CatCTBN.from_json_string(json.dumps(document(word)))
    network = ck.import_model(theirs)
    table = ck.import_trajectories(theirs.sample(100, max_time=5.0, seed=0), end=5)
    found = ck.exact(network, ck.read_evidence(table, network)).sufficient_statistics(node="C")
    assert found[found.statistic == "time"]["mean"].sum() == pytest.approx(500)
    off = found[found.state == "off"].pivot(index="given", columns="statistic", values="mean")
    expected = off["time"] * network.nodes["C"]["rates"].todense()[:, :, 0, 1].ravel()
    assert (abs(off["count"] - expected) < 4 * np.sqrt(expected)).all()
