import numpy as np
from learning_examples import batch_errors, evidence_of, gamma, learner_for, weighted_moments

import ctbnkit as ck

PAIRS = {(0, 0): 6, (0, 1): 3, (1, 0): 2, (1, 1): 2}


def panel():
    net = ck.CTBN()
    net.add_process("x", [0, 1], [[0, 1], [1, 0]], initial="stationary", priors={"rates": gamma(2, 1)})
    pairs = [pair for pair, count in PAIRS.items() for _ in range(count)]
    rows = [(subject, time, "x", pair[time]) for subject, pair in enumerate(pairs) for time in (0, 1)]
    return net, evidence_of(net, rows)


def log_likelihood(up, down):
    settled, memory = np.array([down, up]) / (up + down), np.exp(-up - down)
    return sum(
        count * np.log(settled[a] * (settled[b] * (1 - memory) + (a == b) * memory))
        for (a, b), count in PAIRS.items()
    )


def test_the_move_alone_draws_from_the_posterior_and_brings_paths_when_it_moves():
    learner, rng = learner_for(*panel()), np.random.default_rng(0)
    move, values = learner._collapsed, learner.unknowns.values
    tuning, draws = move.first_tuning(values), []
    tuning[0] = 1
    for step in range(1200):
        moved, paths = move.update(values, values, tuning, rng, step / 200 if step < 200 else None)
        assert (paths is None) == (moved is values)
        draws.append(values := moved)
    proposed = rng.gamma(2, 1, (200_000, 2))
    found, prior = (np.hstack([np.log(x), np.log(x) ** 2]) for x in (np.array(draws[200:]), proposed))
    expected, _ = weighted_moments(prior, log_likelihood(*proposed.T))
    assert (np.abs(found.mean(axis=0) - expected) < 4 * batch_errors(found)).all()


def test_it_is_left_out_where_the_joint_space_is_large():
    assert (
        learner_for(ck.load_model("predator_prey"), ck.example_evidence("predator_prey"))._collapsed is None
    )
