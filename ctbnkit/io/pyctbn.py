"""PyCTBN's JSON: a list of data sets, each with `variables`, `dyn.str`, `dyn.cims` and `samples`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ctbnkit.errors import EvidenceError, ModelError
from ctbnkit.io.foreign import as_times, stays_of_rows, without_rounding

_DECIMALS_OF_RATES = 4
_END_MARK = -1


def recognises(content: Any) -> bool:
    first = content[0] if isinstance(content, list) and content else content
    return isinstance(first, Mapping) and "variables" in first


def data_set(content: Any, index: int | None, error: type[ValueError]) -> Mapping[str, Any]:
    sets = content if isinstance(content, list) else [content]
    if index is None and len(sets) == 1:
        return sets[0]
    if index is None or index not in range(len(sets)):
        raise error(f"choose one of its {len(sets)} data sets with index=, from 0 to {len(sets) - 1}.")
    return sets[index]


def network_document(data: Mapping[str, Any]) -> dict[str, Any]:
    if not data.get("dyn.cims"):
        raise ModelError(
            'it has no rates ("dyn.cims"). '
            "To learn them, pass ck.import_trajectories(...) to ck.learn_structure."
        )
    sizes = {variable["Name"]: variable["Value"] for variable in data["variables"]}
    parents: dict[str, list[str]] = {name: [] for name in sizes}
    for edge in data["dyn.str"]:
        parents[edge["To"]].append(edge["From"])
    nodes = {}
    for name, size in sizes.items():
        rules = [_rule(name, parents[name], key, rows) for key, rows in data["dyn.cims"][name].items()]
        nodes[name] = {"states": {"min": 0, "max": size - 1}, "parents": parents[name], "rates": rules}
    return {"nodes": nodes}


def _rule(name: str, parents: list[str], key: str, rows: list[Any]) -> dict[str, Any]:
    """`key` reads "X=0,Y=2", or is the node's own name if it has no parents."""
    given = {} if key == name else dict(part.rsplit("=", 1) for part in key.split(","))
    if set(given) != set(parents):
        raise ModelError(
            f'node {name!r}: its matrix {key!r} does not match its parents in "dyn.str", {parents}.'
        )
    matrix = np.array([_in_order(row) for row in rows], dtype=float)
    return {"given": given, "matrix": without_rounding(matrix, _DECIMALS_OF_RATES).tolist()}


def _in_order(row: Any) -> list[Any]:
    """A row maps states to rates, and a tool that sorts keys puts "10" before "2"."""
    return [row[str(state)] for state in range(len(row))] if isinstance(row, Mapping) else row


def stays(data: Mapping[str, Any]) -> pd.DataFrame:
    """Each row gives all the states from its time on. A last row of -1 marks the end."""
    if not data.get("samples"):
        raise EvidenceError('it has no trajectories ("samples").')
    names = [variable["Name"] for variable in data["variables"]]
    tables = []
    for subject, sample in enumerate(data["samples"]):
        frame = pd.DataFrame(sample)
        times, states = as_times(frame["Time"], subject), frame[names]
        if (states.iloc[-1] == _END_MARK).all():
            states = states.iloc[:-1]
        if (marked := (states == _END_MARK).any(axis=1)).any():
            raise EvidenceError(
                f"trajectory {subject}, row {marked.argmax() + 1}: -1 can only mark the end, in every node "
                "of the last row. Give the states, or split the trajectory there."
            )
        tables.append(stays_of_rows(subject, times[: len(states)], states, times[-1]))
    return pd.concat(tables, ignore_index=True)
