"""Small random networks, with evidence of positive probability from a plain simulation."""

from itertools import pairwise

import numpy as np
import pandas as pd

import ctbnkit as ck

END = 3.0


def random_problem(seed):
    """(network, evidence): at most 36 joint states and 3 subjects. The first 30 seeds cover every feature."""
    rng = np.random.default_rng(seed)
    sizes = {f"x{i}": int(rng.choice([1, 2, 3], p=[0.1, 0.5, 0.4])) for i in range(rng.integers(1, 4))}
    sizes["x0"] = int(rng.integers(2, 5))
    inputs = {f"u{i}": int(rng.integers(2, 4)) for i in range(rng.choice(3, p=[0.55, 0.35, 0.1]))}
    sizes = inputs | sizes
    processes = {name: _process(rng, name, sizes) for name in sizes if name not in inputs}
    kinds = [kind for kind in ("test", "level", "tally", "alarm") if rng.random() < 0.45]
    observations = {kind: _observation(rng, kind, sizes) for kind in kinds}
    network = _network(rng, sizes, processes, observations)

    rows = []
    for subject in range(rng.integers(1, 4)):
        path = _simulate(rng, sizes, processes)
        seen = [row for name in inputs for row in _whole_path(path, name)]
        seen += [row for name in processes for row in _glimpses(rng, path, name, sizes[name])]
        seen += [row for kind in kinds for row in _observe(rng, path, kind, *observations[kind])]
        rows += [{"subject": f"p{subject}", "until": np.nan, "entered": False} | row for row in seen]
    table = pd.DataFrame(rows, dtype=object).sample(frac=1, random_state=seed).reset_index(drop=True)
    table = table.astype({"time": float, "until": float, "entered": bool})
    return network, ck.read_evidence(table, network, start=0, end=END)


def _label(state):
    return "abcd"[state]


def _some(rng, names, chance):
    return [name for name in rng.permutation(list(names)).tolist() if rng.random() < chance]


def _distributions(rng, shape):
    """Along the last axis, with zeros."""
    weights = rng.uniform(0.2, 1, shape) * (rng.random(shape) < 0.75)
    weights[..., 0] += weights.sum(axis=-1) == 0
    return weights / weights.sum(axis=-1, keepdims=True)


def _process(rng, name, sizes):
    size, others = sizes[name], [other for other in sizes if other != name]
    stationary = rng.random() < 0.15
    parents = [] if stationary else _some(rng, others, 0.7)
    shape = (*(sizes[parent] for parent in parents), size, size)
    rates = rng.uniform(0.2, 1.6, shape) * (1 - np.eye(size))
    if stationary:
        balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(size)])
        return parents, rates, None, np.linalg.lstsq(balance, np.eye(size + 1)[-1])[0]
    rates *= rng.random(shape) < rng.choice([1, 0.7])
    if rng.random() < 0.25:
        rates[..., -1, :] = 0
    starters = _some(rng, list(sizes)[: list(sizes).index(name)], 0.4)
    return parents, rates, starters, _distributions(rng, (*(sizes[other] for other in starters), size))


def _observation(rng, kind, sizes):
    parents = _some(rng, sizes, 0.5) or ["x0"]
    shape = tuple(sizes[parent] for parent in parents)
    if kind == "test":
        return parents, _distributions(rng, (*shape, 3))
    table = rng.uniform(0.3, 3, shape)
    return parents, table * (rng.random(shape) < 0.8) if kind == "alarm" else table


def _rules(parents, table):
    """The rules that give these distributions."""
    return [
        {"given": dict(zip(parents, map(_label, at), strict=True)), "probabilities": table[at].tolist()}
        for at in np.ndindex(table.shape[:-1])
    ]


def _network(rng, sizes, processes, observations):
    network = ck.CTBN()
    for name in rng.permutation(list(sizes)).tolist():
        states = [_label(state) for state in range(sizes[name])]
        if name in processes:
            parents, rates, starters, initial = processes[name]
            initial = "stationary" if starters is None else _rules(starters, initial)
            network.add_process(name, states=states, rates=rates, parents=parents, initial=initial)
        else:
            network.add_input(name, states)
    for kind, (parents, table) in observations.items():
        if kind == "test":
            observation = ck.Categorical(["neg", "unsure", "pos"], _rules(parents, table))
        elif kind == "level":
            observation = ck.Gaussian(mean=table, sd=0.8)
        else:
            observation = ck.Poisson(table) if kind == "tally" else ck.Events(table)
        network.add_observation(kind, observation, parents=parents)
    return network


def _at(table, nodes, state):
    return table[tuple(state[node] for node in nodes)]


def _simulate(rng, sizes, processes):
    """A list of (time, every node's state from then on)."""
    state = {}
    for name, size in sizes.items():
        starters, initial = processes[name][2:] if name in processes else ([], np.full(size, 1 / size))
        state[name] = rng.choice(size, p=_at(initial, starters or [], state))
    moves = [(name, to) for name, size in sizes.items() for to in range(size)]
    path, time = [], 0.0
    while time < END:
        path.append((time, state))
        rates = np.array(
            [
                _at(processes[name][1], [*processes[name][0], name], state)[to]
                if name in processes
                else 0.3 * (to != state[name])
                for name, to in moves
            ]
        )
        if not rates.any():
            break
        time += rng.exponential(1 / rates.sum())
        name, to = moves[rng.choice(len(moves), p=rates / rates.sum())]
        state = state | {name: to}
    return path


def _state(path, time):
    return [state for since, state in path if since <= time][-1]


def _stays(path, name):
    """A list of (from, until, state)."""
    changes = [(0.0, path[0][1][name])]
    changes += [(time, new[name]) for (_, old), (time, new) in pairwise(path) if new[name] != old[name]]
    return [(time, until, state) for (time, state), (until, _) in pairwise([*changes, (END, None)])]


def _row(time, name, states, **more):
    return {"time": time, "node": name, "value": "|".join(map(_label, sorted(states))), **more}


def _whole_path(path, name):
    return [_row(time, name, [state], until=until) for time, until, state in _stays(path, name)]


def _glimpses(rng, path, name, size):
    if name != "x0" and rng.random() < 0.2:
        return _whole_path(path, name) if rng.random() < 0.5 else []
    rows = []
    # Round times make rows of different nodes coincide.
    for time in rng.choice(np.arange(0, END + 0.25, 0.5), rng.integers(1, 3), replace=False):
        rows.append(_row(time, name, {_state(path, time)[name], *_some(rng, range(size), 0.2)}))
    stays = _stays(path, name)
    for (_, _, old), (time, until, new) in pairwise(stays):
        if rng.random() < 0.2:
            states = {new, *_some(rng, range(size), 0.3)} - {old}
            held = {"until": rng.uniform(time, until)} if rng.random() < 0.4 else {}
            rows.append(_row(time, name, states, entered=True, **held))
    for _ in range(rng.choice(3, p=[0.55, 0.3, 0.15])):
        time = rng.uniform(0, END - 0.8)
        until = time + rng.uniform(0.1, 0.8)
        visited = {state for first, last, state in stays if first < until and last > time}
        rows.append(_row(time, name, visited, until=until))
    return rows


def _observe(rng, path, kind, parents, table):
    if kind == "alarm":
        edges = np.sort(rng.uniform(0, END, 4))
        watched = [(0, END)] if rng.random() < 0.5 else [edges[:2], edges[2:]]
        rows = [{"time": time, "node": kind, "value": None, "until": until} for time, until in watched]
        for time in rng.uniform(0, END, rng.poisson(3 * END)):
            rate = _at(table, parents, _state(path, time))
            if rng.uniform(0, 3) < rate and any(first < time < last for first, last in watched):
                rows.append({"time": time, "node": kind, "value": None})
        return rows
    rows = []
    instants = [*np.arange(0, END, 0.5), *(time for time, _ in path[1:3])]
    for time in rng.choice(instants, rng.integers(1, 4)):
        cell = _at(table, parents, _state(path, time))
        if kind == "test":
            value = ["neg", "unsure", "pos"][rng.choice(3, p=cell)]
        else:
            value = rng.normal(cell, 0.8) if kind == "level" else int(rng.poisson(cell))
        rows.append({"time": time, "node": kind, "value": value})
    return rows
