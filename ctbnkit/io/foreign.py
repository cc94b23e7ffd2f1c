"""What the readers of other tools' formats share."""

import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ctbnkit.arrays import Floats
from ctbnkit.display import counted
from ctbnkit.errors import EvidenceError
from ctbnkit.model.frozen import State

STAY_COLUMNS = ["subject", "time", "node", "value", "until"]


def states_of(labels: Iterable[str]) -> Sequence[State]:
    """Other tools keep numbers as text. As numbers again, they have means and can enter expressions."""
    texts = list(labels)
    are_numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in texts)
    return [int(text) for text in texts] if are_numbers else texts


def without_rounding(matrices: Floats, decimals: int) -> Floats:
    """Drops the diagonals if only rounding to these decimals keeps the rows from summing to 0."""
    size = matrices.shape[-1]
    was_rounded = np.allclose(matrices, matrices.round(decimals), rtol=1e-12, atol=0)
    rows_close = (np.abs(matrices.sum(axis=-1)) <= 0.5001 * size * 10.0**-decimals).all()
    transposed = np.allclose(matrices.sum(axis=-2), 0, rtol=0, atol=1e-12)
    return matrices * (1 - np.eye(size)) if was_rounded and rows_close and not transposed else matrices


def as_times(column: Any, subject: object) -> Floats:
    times = np.asarray(column, dtype=float)
    wrong = ~np.isfinite(times) | (np.diff(times, prepend=-np.inf) < 0)
    if wrong.any():
        raise EvidenceError(
            f"trajectory {subject}, row {wrong.argmax() + 1}: its time {times[wrong.argmax()]} is not "
            "a number at or after that of the row before. Mend or sort the rows."
        )
    return times


def stays_of_rows(subject: int, times: Floats, states: pd.DataFrame, end: float) -> pd.DataFrame:
    """A row for each stay in a state, from rows that give every node's state after each jump."""
    values = states.to_numpy(dtype=object).T
    if (missing := pd.isna(values)).any():
        node, row = np.argwhere(missing)[0]
        raise EvidenceError(
            f"trajectory {subject}, row {row + 1}: {states.columns[node]!r} has no state. Fill it in, or "
            "list what is known in a table for ck.read_evidence."
        )
    begins = np.ones(values.shape, dtype=bool)
    begins[:, 1:] = values[:, 1:] != values[:, :-1]
    node, row = np.nonzero(begins)
    is_last = np.diff(node, append=-1) != 0
    until = np.where(is_last, end, np.roll(times[row], -1))
    if not (kept := is_last | (until > times[row])).all():
        warnings.warn(
            f"trajectory {subject}: left out {counted(int((~kept).sum()), 'stay')} that its times round to "
            "no length, as a node has one state at a time.",
            stacklevel=5,
        )
        node, row, until = node[kept], row[kept], until[kept]
    columns = (
        subject,
        times[row],
        states.columns[node],
        values[node, row],
        np.where(until > times[row], until, np.nan),
    )
    return pd.DataFrame(dict(zip(STAY_COLUMNS, columns, strict=True))).sort_values("time", kind="stable")
