import numpy as np
import pandas as pd
import pytest
from cases import load_case
from evidence_examples import dosed
from sampler_checks import LARGEST_Z, assert_sound, z_scores

import ctbnkit as ck
from ctbnkit.results.draws import Draws

pytestmark = pytest.mark.bounds


def assert_follows(simulation, network, evidence):
    """Each subject is one draw from the posterior that this evidence gives."""
    found = Draws(simulation._model, evidence, simulation._paths._replace(subjects=1)).sufficient_statistics()
    count = simulation._paths.subjects
    z = z_scores(
        found.assign(mcse=found["sd"] / count**0.5),
        ck.exact(network, evidence).sufficient_statistics(),
        count,
    )
    assert z.max() < LARGEST_Z, z.nlargest(3)


@pytest.mark.parametrize("name", ["drug_effect", "every_evidence", "gated", "mmpp", "tied_start"])
def test_paths_follow_the_network(name):
    network = load_case(name)[0]
    simulation = ck.simulate(network, 5, start=1, subjects=5000, seed=0)
    assert_follows(simulation, network, ck.read_evidence(None, network, start=1, end=5))


def test_inputs_drive_their_children():
    network = ck.CTBN()
    network.add_input("dose", [0, 1])
    network.add_process(
        "pain", [0, 1], [{"step": 1, "rate": 1}, {"step": -1, "rate": "4 * dose"}], parents=["dose"]
    )
    simulation = ck.simulate(network, 3, subjects=5000, inputs={"dose": {0: 0, 2: 1}}, seed=0)
    assert_follows(
        simulation, network, ck.read_evidence(pd.DataFrame({"time": [0, 2], "dose": [0, 1]}), network, end=3)
    )


def test_evidence_gives_each_subject_its_own_inputs_and_window():
    table = pd.DataFrame(
        {"subject": list("aabb"), "time": [0, 2, 1, 5], "dose": ["low", "low", "high", "high"]}
    )
    simulation = ck.simulate(dosed(), inputs=ck.read_evidence(table, dosed()), seed=0)
    doses = simulation.paths(nodes="dose")[["subject", "state", "time", "until"]]
    assert doses.to_numpy().tolist() == [["a", "low", 0, 2], ["b", "high", 1, 5]]
    assert_sound(dosed(), simulation.observe(), simulation.paths())


def test_observations_follow_their_parents():
    network = ck.mmpp([[-1, 1], [3, -3]], [2, 10], states=[0, 1], initial="stationary")
    network.add_observation("level", ck.Gaussian(mean="100 * state", sd=1), ["state"])
    simulation = ck.simulate(network, 2, subjects=3000, times=[0.5, 2], seed=0)
    seen = simulation.observations()
    counts = seen[seen["node"] == "events"].groupby("subject").size().reindex(range(3000), fill_value=0)
    assert abs(counts.mean() - 2 * (0.75 * 2 + 0.25 * 10)) < LARGEST_Z * counts.sem()
    levels = seen[seen["node"] == "level"]["value"].to_numpy(float)
    assert np.array_equal((levels / 100).round(), simulation.bands([0.5, 2])["mean"])


def test_the_evidence_of_a_simulation_fixes_its_statistics():
    network = load_case("every_evidence")[0]
    simulation = ck.simulate(network, 4, subjects=3, seed=0)
    for result in (ck.sample(network, simulation.evidence, draws=4), ck.exact(network, simulation.evidence)):
        pd.testing.assert_frame_equal(result.summary().iloc[:, :5], simulation.summary().iloc[:, :5])


def test_a_study_sees_only_what_it_asks_for():
    network = load_case("every_evidence")[0]
    simulation = ck.simulate(network, 4, subjects=2, times=[1, 3], seed=0)
    evidence = simulation.observe(["a", "level"], continuous="b")
    assert (set(evidence.states), set(evidence.measurements), set(evidence.events)) == (
        {"a", "b"},
        {"level"},
        set(),
    )
    assert evidence.states["a"].time.tolist() == [1, 3, 1, 3] and evidence.end.tolist() == [4, 4]
    assert_sound(network, evidence, simulation.paths())
    assert not simulation.observe().states


def test_a_seed_fixes_the_result_and_is_recorded():
    network = ck.load_model("coal")
    first = ck.simulate(network, 50)
    again = ck.simulate(network, 50, seed=first.seed)
    assert first.paths().equals(again.paths()) and first.observations().equals(again.observations())


def test_paths_that_outgrow_the_first_buffer():
    network = ck.mjp([[-1e-9, 1e-9, 0], [0, -1e3, 1e3], [0, 1e3, -1e3]], initial=1)
    jumps = (
        ck.simulate(network, 700, subjects=3, seed=0).summary().query("statistic == 'count'")["mean"].sum()
    )
    assert abs(jumps - 2.1e6) < LARGEST_Z * 2.1e6**0.5


@pytest.mark.parametrize(
    "options, complaint",
    [
        ({"end": 1}, "'dose' is an input"),
        ({"end": 1, "inputs": {"dos": "low"}}, "Did you mean 'dose'"),
        ({"end": 1, "inputs": {"dose": "medium"}}, "medium"),
        ({"end": 1, "inputs": {"dose": {0.5: "low"}}}, "throughout the window"),
        ({"inputs": {"dose": "low"}}, "end="),
        ({"end": 1e9, "inputs": {"dose": "low"}}, "more than 200,000,000 jumps"),
        ({"end": 1, "times": [2], "inputs": {"dose": "low"}}, "in no subject's window"),
    ],
)
def test_wrong_arguments_are_named(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        ck.simulate(dosed(), **options)


def test_a_window_in_epoch_seconds_gives_the_same_draws():
    network = ck.mjp([[-10, 10], [10, -10]])
    early, late = (ck.simulate(network, start + 8, start=start, seed=0) for start in (0, 1.7e9))
    pd.testing.assert_frame_equal(early.summary(), late.summary())
    assert late.evidence.to_frame()["time"].min() == 1.7e9


def test_an_inputs_course_may_be_a_series():
    course = {0: "low", 2: "high"}
    first, second = (ck.simulate(dosed(), 3, inputs={"dose": c}, seed=0) for c in (course, pd.Series(course)))
    pd.testing.assert_frame_equal(first.paths(), second.paths())
