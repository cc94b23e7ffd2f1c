"""The zeros in a model that rule out some combinations of several nodes' states."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ctbnkit.arrays import Bools, Floats, Ints
from ctbnkit.data.path_arrays import ranges
from ctbnkit.kernels.paths import Paths
from ctbnkit.model.frozen import Model
from ctbnkit.results.summarise import configurations_at
from ctbnkit.sampling.facts import FlatEvidence


@dataclass(frozen=True, eq=False)
class Constraint:
    kind: Literal["jumps", "statement", "events"]
    index: int  # of the process node, of the sensors' statement, or of the event source
    name: str
    scope: tuple[int, ...]  # the nodes whose configuration is the second axis of `allowed`
    allowed: Bools  # a line for each move, for each line of the statement's table, or one
    nodes: tuple[int, ...]  # those whose states make a difference to it


def find_constraints(flat: FlatEvidence) -> list[Constraint]:
    model, constraints = flat.model, []
    for node, process in enumerate(model.processes):
        if not process.rates.all():
            allowed = process.rates.T > 0
            nodes = (node, *_deciding(model, process.parents, allowed))
            constraints.append(Constraint("jumps", node, process.name, process.parents, allowed, nodes))
    for index, (statement, table) in enumerate(zip(flat.sensors.statements, flat.tables, strict=True)):
        if not (allowed := table > -np.inf).all():
            nodes = _deciding(model, statement.scope, allowed) or statement.scope[-1:]
            constraints.append(
                Constraint("statement", index, statement.name, statement.scope, allowed, nodes)
            )
    for index, source in enumerate(model.event_sources):
        if source.name in flat.evidence.events and not (allowed := source.rates[None] > 0).all():
            nodes = _deciding(model, source.parents, allowed) or source.parents[-1:]
            constraints.append(Constraint("events", index, source.name, source.parents, allowed, nodes))
    return constraints


def _deciding(model: Model, scope: Sequence[int], allowed: Bools) -> tuple[int, ...]:
    table = allowed.reshape(len(allowed), *model.shape(scope))
    return tuple(node for axis, node in enumerate(scope, 1) if (table.any(axis) != table.all(axis)).any())


def falls_apart(model: Model, constraint: Constraint) -> bool:
    """Whether changing one node at a time fails to lead from each allowed configuration to every other."""
    allowed = constraint.allowed.reshape(-1, *model.shape(constraint.scope))
    first = np.arange(constraint.allowed.shape[1]) == constraint.allowed.argmax(axis=1)[:, None]
    reached, before = allowed & first.reshape(allowed.shape), -1
    while (count := reached.sum()) > before:
        for axis in range(1, allowed.ndim):
            reached = allowed & reached.any(axis, keepdims=True)
        before = count
    return bool(count < allowed.sum())


def jumps_of(paths: Paths, node: int) -> tuple[Ints, Ints]:
    """The subject and the entry of each of a node's jumps in one draw."""
    tracks = np.arange(paths.subjects) * paths.nodes + node
    counts = paths.start[tracks + 1] - paths.start[tracks] - 1
    return np.arange(paths.subjects).repeat(counts), ranges(paths.start[tracks] + 1, counts)


def breaches(
    flat: FlatEvidence, constraints: Iterable[Constraint], paths: Paths
) -> Iterator[tuple[Constraint, Ints, Floats]]:
    """Each constraint that the draw breaks, with the subjects for whom and the times at which it does."""
    model = flat.model
    for constraint in constraints:
        if constraint.kind == "statement":
            statement = flat.sensors.statements[constraint.index]
            subject, time, line = statement.subject, statement.time, statement.line
        elif constraint.kind == "events":
            rows = flat.evidence.events[constraint.name]
            subject, time, line = rows.subject, rows.time, np.zeros_like(rows.subject)
        else:
            process, (subject, entry) = model.processes[constraint.index], jumps_of(paths, constraint.index)
            time, states = paths.time[entry], np.int64(len(process.states))
            made = paths.state[entry - 1] * states + paths.state[entry]
            line = np.searchsorted(process.move_from * states + process.move_to, made)
        instant = time if constraint.kind == "statement" else np.nextafter(time, -np.inf)
        broken = ~constraint.allowed[
            line, configurations_at(model, paths, constraint.scope, subject, instant)[0]
        ]
        if broken.any():
            yield constraint, subject[broken], time[broken]
