"""Decides what each column of a table is, and makes a wide table long."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from ctbnkit.data.cells import Labels, distinct, fold, tidy
from ctbnkit.display import abridged
from ctbnkit.errors import EvidenceError, suggestion
from ctbnkit.io.pyagrum import refuse_pyagrum_rows
from ctbnkit.io.tables import Table

ROLES = ("subject", "time", "until", "entered", "node", "value")
_ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1|X|rownames|[Rr]ow\.names|index")
_DATA = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?|\d+[-/.]\d+[-/.]\d+.*")


def headings(subject: str | None, time: str | None, nodes: Collection[str] = ()) -> list[str]:
    """Names that give away which row of a file is the header."""
    return [str(subject or "subject"), str(time or "time"), *ROLES[2:], *nodes]


def find_roles(table: Table, subject: str | None, time: str | None, nodes: Collection[str]) -> dict[str, int]:
    """The position of each column that has a role. `node` and `value` have one only in a long table."""
    refuse_pyagrum_rows(table)
    names = list(table.cells.columns)
    wanted = dict(zip(ROLES, ROLES, strict=True)) | {"subject": subject or "subject", "time": time or "time"}
    roles = {role: _find_column(table, str(name)) for role, name in wanted.items()}
    if roles["time"] is None and time is None:
        others = other_columns(table, roles, nodes)
        if len(others) == 1 and not _DATA.fullmatch(fold(names[others[0]])):
            roles["time"] = others[0]
    for role, given in [("time", True), ("subject", subject is not None)]:
        if given and roles[role] is None:
            if any(_DATA.fullmatch(fold(name)) for name in names):
                hint = "Its first row looks like data: add a header, such as time,node,value."
            else:
                hint = f"Say with {role}= which column holds the {role}. {suggestion(wanted[role], names)}"
            raise EvidenceError(f"{table.source} has no column {wanted[role]!r}. {hint}")
    if roles["subject"] == roles["time"]:
        raise EvidenceError(f"{table.source}: the subject and the time must be different columns.")
    is_long = roles["node"] is not None and ("node" not in nodes or roles["value"] is not None)
    if not is_long:
        # Here a node may share its name with a role.
        for role in ["node", "value", *(r for r in ("until", "entered") if r in nodes)]:
            roles[role] = None
        if subject is None and "subject" in nodes:
            roles["subject"] = None
    return {role: position for role, position in roles.items() if position is not None}


def _find_column(table: Table, wanted: str) -> int | None:
    names = list(table.cells.columns)
    matches = [at for at, name in enumerate(names) if name == wanted]
    matches = matches or [at for at, name in enumerate(names) if tidy(name) == tidy(wanted)]
    if len(matches) > 1:
        raise _twice(table, wanted)
    return matches[0] if matches else None


def _twice(table: Table, name: str) -> EvidenceError:
    return EvidenceError(f"{table.source} has two columns called {name!r}. Rename or drop one.")


def other_columns(table: Table, roles: Mapping[str, int | None], nodes: Collection[str] = ()) -> list[int]:
    """The columns that have no role, apart from row names and empty columns with no name."""
    names, taken = table.cells.columns, set(roles.values())
    skip_first = len(names) > 0 and names[0] not in nodes and _ROW_NAMES.fullmatch(names[0]) is not None
    if skip_first and names[0] == "X":  # read.csv's name for row names, but also a fine name for a node
        skip_first = table.cells.iloc[:, 0].is_unique and tidy(names[0]) not in nodes
    return [
        at
        for at, name in enumerate(names)
        if at not in taken and at >= skip_first and (name or table.cells.iloc[:, at].ne("").any())
    ]


def long_frame(
    table: Table, roles: dict[str, int], nodes: Sequence[str], events: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The table as `build_evidence` takes it, and the events nodes that have a column of their own."""
    frame = table.cells.iloc[:, list(roles.values())].set_axis(list(roles), axis=1)
    names, others = list(table.cells.columns), other_columns(table, roles, nodes)
    labels, columns = Labels(nodes), dict[str, int]()
    for position in [] if "node" in roles else others:
        node = labels.find(names[position])
        if node is not None and columns.setdefault(nodes[node], position) != position:
            raise _twice(table, nodes[node])
    used = set(columns.values())
    ignored = [names[at] or f"number {at + 1}" for at in others if at not in used]
    if columns:
        frame = _melt(frame, table.cells.iloc[:, list(columns.values())], list(columns))
    elif "node" not in roles:
        if ignored or len(events) != 1:
            nearest = (
                f" Its column {ignored[0]!r} is no node. {suggestion(ignored[0], nodes)}" if ignored else ""
            )
            raise EvidenceError(
                f"{table.source} needs the columns node and value, or one for each observed node.{nearest}"
            )
        return frame.assign(node=events[0]), list(events)
    elif "value" not in roles:
        named = {labels.find(text) for text in distinct(frame["node"].to_numpy())[1]}
        if any(node is not None and nodes[node] not in events for node in named):
            raise EvidenceError(f"{table.source} has no column 'value'. Give the column of states that name.")
    if ignored:
        hint = (
            "" if "subject" in roles else " If one of them tells the subjects apart, name it with subject=."
        )
        listed = abridged([repr(name) for name in ignored], 10)
        warnings.warn(f"{table.source}: these columns are not used: {listed}.{hint}", stacklevel=3)
    return frame, [name for name in events if name in columns]


def _melt(keys: pd.DataFrame, values: pd.DataFrame, nodes: list[str]) -> pd.DataFrame:
    cells = values.to_numpy(dtype=object, na_value="")
    filled = cells != ""
    # An empty row keeps one cell, since its time may widen the window.
    empty = ~filled.any(axis=1)
    filled[empty, 0] = True
    row, column = np.nonzero(filled)
    frame = keys.iloc[row].copy()
    frame["node"] = pd.Series(
        np.array([*nodes, ""], dtype=object)[np.where(empty[row], -1, column)], frame.index, object
    )
    frame["value"] = pd.Series(cells[filled], frame.index, object)
    return frame
