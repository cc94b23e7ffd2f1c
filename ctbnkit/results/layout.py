"""Where each sufficient statistic sits in one flat vector, and the key columns that name it."""

import numpy as np
import pandas as pd

from ctbnkit.arrays import Ints
from ctbnkit.model.flat import table_offsets
from ctbnkit.model.frozen import Model


class Layout:
    """Each process node in turn has its times (configurations, states), then counts (configurations, moves).

    With `by_parents=False` every node has one configuration. An input has no rates, so no statistics.
    """

    def __init__(self, model: Model, by_parents: bool = True) -> None:
        self.model = model
        self.by_parents = by_parents
        self.first, self.first_count = table_offsets(model, by_parents)
        self.size = int(self.first[-1])

    def node_of(self, columns: Ints) -> Ints:
        return np.searchsorted(self.first, columns, side="right") - 1

    def pooled_columns(self) -> Ints:
        """For each column, the one that it adds to in the layout without parents."""
        pooled = Layout(self.model, by_parents=False)
        parts = []
        for node, process in enumerate(self.model.processes):
            times = np.arange(pooled.first[node], pooled.first_count[node])
            counts = np.arange(pooled.first_count[node], pooled.first[node + 1])
            parts += [np.tile(times, len(process.rates)), np.tile(counts, len(process.rates))]
        return np.concatenate(parts)

    def keys(self, columns: Ints, parent_columns_of: int | None = None) -> pd.DataFrame:
        """`node, given, state, to, statistic` for these columns, which may repeat and come in any order."""
        distinct, back = np.unique(columns, return_inverse=True)
        names = ["node", "given", "state", "to", "statistic"]
        if parent_columns_of is not None and self.by_parents:
            parents = self.model.processes[parent_columns_of].parents
            names[2:2] = [f"given_{self.model.processes[parent].name}" for parent in parents]
        rows = [
            self._key(int(node), int(column), parent_columns_of is not None)
            for node, column in zip(self.node_of(distinct), distinct, strict=True)
        ]
        # Object columns keep integer labels integers beside a missing `to`.
        frame = pd.DataFrame(rows, columns=names, dtype=object)
        frame = frame.astype({"node": str, "given": str, "statistic": str})
        return frame.take(back).reset_index(drop=True)

    def _key(self, node: int, column: int, with_parent_columns: bool) -> tuple[object, ...]:
        process = self.model.processes[node]
        if column < self.first_count[node]:
            configuration, state = divmod(column - int(self.first[node]), len(process.states))
            cell = (process.states[state], None, "time")
        else:
            configuration, move = divmod(column - int(self.first_count[node]), len(process.move_to))
            cell = (process.states[process.move_from[move]], process.states[process.move_to[move]], "count")
        given = self.model.parent_states(process.parents, configuration) if self.by_parents else {}
        text = ", ".join(f"{name}={label}" for name, label in given.items())
        return (process.name, text, *(given.values() if with_parent_columns else ()), *cell)
