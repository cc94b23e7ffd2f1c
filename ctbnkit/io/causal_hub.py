"""causal-hub's `catctbn` JSON and its trajectories."""

import itertools
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from ctbnkit.errors import EvidenceError, ModelError
from ctbnkit.io.foreign import STAY_COLUMNS, as_times, states_of, stays_of_rows

_INTERVAL_COLUMNS = {"start_time": "time", "event": "node", "state": "value", "end_time": "until"}


def network_document(document: Mapping[str, Any]) -> dict[str, Any]:
    nodes: dict[str, Any] = {}
    for cim in document["cims"]:
        name, states, parents, rows = _conditional(cim)
        if name in nodes:
            raise ModelError(f"node {name!r} has two tables of rates. Keep one.")
        rules = [{"given": given, "matrix": matrix} for given, matrix in rows]
        nodes[name] = {"states": states_of(states), "parents": parents, "rates": rules}
    for cpd in document["initial_distribution"]["cpds"]:
        name, states, _, rows = _conditional(cpd)
        nodes[name]["initial"] = [
            {"given": given, "probabilities": dict(zip(states, row, strict=True))} for given, row in rows
        ]
    edges = {(parent, name) for name, node in nodes.items() for parent in node["parents"]}
    if odd := edges ^ set(map(tuple, document["graph"]["edges"])):
        raise ModelError(f"its graph and its rates disagree about the edge {' -> '.join(min(odd))}.")
    notes = {key: document[key] for key in ("name", "description") if document.get(key)}
    return {**notes, "nodes": nodes}


def _conditional(table: Mapping[str, Any]) -> tuple[str, list[str], list[str], list[tuple[Any, Any]]]:
    """Its node, states and parents, and each `given` with its parameters. The last parent varies fastest."""
    word = "support" if "support" in table else "states"  # renamed after version 0.0.4
    ((name, states),) = table[word].items()
    parents, parameters = table[f"conditioning_{word}"], table["parameters"]
    if len(parameters) != (needed := math.prod(map(len, parents.values()))):
        raise ModelError(
            f"node {name!r} has {len(parameters)} sets of parameters, and its parents need {needed}."
        )
    givens = (dict(zip(parents, labels, strict=True)) for labels in itertools.product(*parents.values()))
    return name, states, list(parents), list(zip(givens, parameters, strict=True))


def frames_of(content: Any) -> list[pd.DataFrame] | None:
    """A frame for each trajectory, from `CatTrjs`, `CatTrj` or their frames; None for anything else."""
    items = content if isinstance(content, list | tuple) else [content]
    frames = []
    for item in items:
        converted = item.to_pandas() if hasattr(item, "to_pandas") else item
        frames += converted if isinstance(converted, list) else [converted]
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        return None
    are_rows = all("time" in frame and not {"node", "value"} <= set(frame) for frame in frames)
    return frames if are_rows or are_intervals(frames) else None


def are_intervals(frames: list[pd.DataFrame]) -> bool:
    """The frames of `CatTrjEv`, which holds partial evidence."""
    return all(set(_INTERVAL_COLUMNS) <= set(frame) for frame in frames)


def intervals(frames: list[pd.DataFrame]) -> pd.DataFrame:
    tables = [frame[list(_INTERVAL_COLUMNS)].assign(subject=subject) for subject, frame in enumerate(frames)]
    table = pd.concat(tables, ignore_index=True).rename(columns=_INTERVAL_COLUMNS)[STAY_COLUMNS]
    return table.astype({"time": float, "node": str, "value": object, "until": float})


def stays(frames: list[pd.DataFrame], end: Any) -> pd.DataFrame:
    """Each row gives all the states from its time on. No row says when the watching stopped."""
    if end != "last" and not (isinstance(end, Real) and math.isfinite(end)):
        raise EvidenceError(
            "causal-hub does not record when a trajectory ends, and a guess would bias the rates. Give end=: "
            'the max_time they were followed to, or "last" if each stops at its last row, as with max_len.'
        )
    tables = []
    for subject, frame in enumerate(frames):
        times = as_times(frame["time"], subject)
        if end != "last" and times[-1] > end:
            raise EvidenceError(
                f"trajectory {subject} goes on to time {times[-1]}, past end={end}. Raise it."
            )
        tables.append(
            stays_of_rows(subject, times, frame.drop(columns="time"), times[-1] if end == "last" else end)
        )
    return pd.concat(tables, ignore_index=True)
