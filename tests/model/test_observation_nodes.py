import numpy as np
import pytest
from scipy import stats

import ctbnkit as ck
from ctbnkit.model.freeze import freeze

FLIP = [[-1, 1], [3, -3]]
MEANS = np.array([11, 21, 12, 22])  # by (a, b)


def observed(observation, parents=("a", "b")):
    net = ck.CTBN(parameters={"ten": 10})
    net.add_process("b", [1, 2], FLIP)
    net.add_process("a", [1, 2], FLIP)
    net.add_observation("seen", observation, parents)
    return net


def emission(*arguments):
    return freeze(observed(*arguments)).measurements[0].emission


class Exponential(ck.Observation):
    def log_likelihood(self, values, b, a):
        return stats.expon(scale=a + 10 * b).logpdf(values)

    def draw(self, size, rng, b, a):
        return rng.exponential(a + 10 * b, size)


@pytest.mark.parametrize(
    "mean",
    [
        "a + ten * b",
        MEANS.reshape(2, 2),
        lambda b, a: a + 10 * b,
        {(a, b): a + 10 * b for b in (1, 2) for a in (1, 2)},
        [
            {"given": {"b": 1}, "value": "a + ten"},
            *({"given": {"a": a, "b": 2}, "value": a + 20} for a in (1, 2)),
        ],
    ],
)
def test_every_form_of_a_quantity(mean):
    assert emission(ck.Poisson(mean)).mean.tolist() == MEANS.tolist()
    assert freeze(observed(ck.Events(mean))).event_sources[0].rates.tolist() == MEANS.tolist()


@pytest.mark.parametrize(
    ("observation", "density"),
    [
        (ck.Gaussian("a + 10 * b", 3), stats.norm(MEANS, 3).logpdf),
        (ck.Poisson("a + 10 * b"), stats.poisson(MEANS).logpmf),
        (Exponential(), stats.expon(scale=MEANS).logpdf),
    ],
)
def test_likelihoods_and_draws(observation, density):
    values, node = np.array([-1, 0, 2.5, 14]), emission(observation)
    np.testing.assert_allclose(node.log_likelihood(values), density(values[:, None]))
    drawn = node.draw(np.tile(np.arange(4), 2000), np.random.default_rng(0)).reshape(-1, 4)
    assert (np.abs(drawn.mean(axis=0) - MEANS) < 4 * stats.sem(drawn)).all()


def test_a_poisson_mean_of_zero_allows_only_zero():
    assert emission(ck.Poisson(0), ["a"]).log_likelihood(np.array([0, 1])).tolist() == [[0, 0], [-np.inf] * 2]


@pytest.mark.parametrize(
    "observation",
    [
        ck.Categorical([0, 3], [[1, 0], [0.25, 0.75]]),
        ck.Categorical([0, 3], {2: {"3": 0.75, 0: 0.25}, 1: {0: 1}}),
        ck.Categorical([0, 3], weight="(value == 0) + value * (a - 1)"),
    ],
)
def test_categorical_tables_and_weights(observation):
    node = emission(observation, ["a"])
    np.testing.assert_allclose(np.exp(node.log_likelihood(np.array([3, 0]))), [[0, 0.75], [1, 0.25]])
    drawn = node.draw(np.tile([0, 1], 2000), np.random.default_rng(0)).reshape(-1, 2)
    assert set(drawn[:, 0]) == {0}
    assert abs(np.mean(drawn[:, 1] == 3) - 0.75) < 4 * np.sqrt(0.75 * 0.25 / 2000)


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (ck.Gaussian(0, 0), "the sd when a=1 is 0"),
        (ck.Gaussian(np.nan, 1), "finite"),
        (ck.Gaussian({1: 0}, 1), "nothing is given when a=2"),
        (ck.Gaussian([1, 2, 3], 1), "expected 2 entries"),
        (ck.Poisson("1 - a"), "the mean when a=2 is -1, by '1 - a'"),
        (ck.Events("b"), "'b', which is no parameter or parent"),
        (ck.Events([{"value": 1}, {"given": {"a": 2}, "value": 2}]), "entry 1 already applies when a=2"),
        (ck.Categorical([0, 1]), "either a table or a weight"),
        (ck.Categorical([0, 1], [[0.5, 0.4], [1, 0]]), "sum to 0.9"),
        (ck.Categorical([0, 1], weight="a - 1"), "every weight is 0 when a=1"),
        (ck.Gaussian, "not an observation"),
    ],
)
def test_a_wrong_observation_is_refused(observation, message):
    with pytest.raises(ck.ModelError, match=f"observation 'seen': .*{message}"):
        observed(observation, ["a"])


@pytest.mark.parametrize(
    ("returned", "message"), [([np.nan], "gave nan"), ([np.inf], "gave inf"), (0.0, r"shape \(\)")]
)
def test_what_a_users_class_returns_is_checked(returned, message):
    class Faulty(ck.Observation):
        def log_likelihood(self, values, *states):
            return returned

    with pytest.raises(ck.ModelError, match=f"observation 'seen': .*{message}"):
        emission(Faulty()).log_likelihood(np.array([1.0]))
    with pytest.raises(ck.ModelError, match="give Faulty a method draw"):
        emission(Faulty()).draw(np.array([0]), np.random.default_rng(0))


def test_an_observation_needs_parents_and_cannot_be_one():
    with pytest.raises(ck.ModelError, match="no parents"):
        observed(ck.Poisson(1), [])
    with pytest.raises(ck.ModelError, match="'seen' is an observation"):
        observed(ck.Poisson(1)).add_observation("more", ck.Poisson(1), ["seen"])


def test_mjp_and_mmpp_build_ordinary_networks():
    net = ck.mmpp(FLIP, [2, 7], states=["calm", "storm"], initial="storm")
    model = freeze(net)
    assert (type(net), list(net.edges)) == (ck.CTBN, [("state", "events")])
    assert model.event_sources[0].rates.tolist() == [2, 7]
    assert model.processes[0].initial.tolist() == [[0, 1]]
    assert freeze(ck.mjp(FLIP)).processes[0].states == (0, 1)
