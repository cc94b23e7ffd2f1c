"""Evidence for one or many subjects."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctbnkit.arrays import Floats
from ctbnkit.data.rows import EventRows, MeasurementRows, StateRows


@dataclass(frozen=True, eq=False)
class Evidence:
    """Checked evidence, as `read_evidence` returns it. A node with no rows is in none of the mappings."""

    subjects: NDArray[Any]  # their labels; a table with no subject column has one subject, 0
    # A time on the user's scale is origin + local time, exactly. The origin is the start of the window where
    # that subtraction is exact and gains precision, as with epoch seconds, and otherwise 0.
    origin: Floats  # (subjects,)
    start: Floats  # (subjects,), local
    end: Floats  # (subjects,), local
    states: Mapping[str, StateRows]
    measurements: Mapping[str, MeasurementRows]
    events: Mapping[str, EventRows]
    source: str  # the file's name, or "the table"

    def to_numbers(self, times: Any) -> Floats:
        """Times that a user asks about, as numbers on the user's scale."""
        return np.atleast_1d(np.asarray(times, dtype=float))

    def to_user_times(self, numbers: Floats) -> NDArray[Any]:
        """The inverse of `to_numbers`: dates where the evidence had dates."""
        return numbers

    def name_rows(self, subject: int, rows: Iterable[int]) -> str:
        """The opening of an error message, such as "visits.csv, rows 4 and 7, subject 'a17'"."""
        return f"{self.source}, rows {', '.join(map(str, rows))}, subject {self.subjects[subject]}"
