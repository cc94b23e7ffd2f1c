"""From a long table to `Evidence`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctbnkit.data.entries import Reading, Spread, read_entries
from ctbnkit.data.evidence import Evidence
from ctbnkit.data.known import require_inputs
from ctbnkit.data.observations import read_events, read_measurements
from ctbnkit.data.states import read_states
from ctbnkit.model.frozen import Model


def node_names(model: Model) -> list[str]:
    nodes: list[Any] = [*model.processes, *model.measurements, *model.event_sources]
    return [node.name for node in nodes]


def build_evidence(
    frame: pd.DataFrame, model: Model, reading: Reading | None = None, spread: Spread | None = None
) -> Evidence:
    """Evidence from the columns `time` and `node`, and any of `value`, `subject`, `until` and `entered`.

    A row with no node only widens its subject's window. An integer index numbers the rows in messages.
    Nothing here depends on the rates: `evidence_for` checks against those.
    """
    reading = reading or Reading()
    names = node_names(model)
    entries, windows = read_entries(frame, names, reading, spread)
    order = np.argsort(entries.node, kind="stable")
    bounds = np.searchsorted(entries.node[order], np.arange(len(names) + 1))
    processes, sensors = len(model.processes), len(model.measurements)
    states = read_states(
        entries.take(order[bounds[0] : bounds[processes]]), model.processes, windows, reading
    )
    watched = [] if spread is None else spread.watched
    measurements, events = {}, {name: read_events(entries.take(slice(0)), name, windows) for name in watched}
    for node in processes + np.flatnonzero(np.diff(bounds[processes:])):
        own = entries.take(order[bounds[node] : bounds[node + 1]])
        if node >= processes + sensors:
            events[names[node]] = read_events(own, names[node], windows)
            continue
        rows = read_measurements(own, model.measurements[node - processes], windows, reading.decimal_comma)
        if len(rows.time):
            measurements[names[node]] = rows
    inputs = frozenset(process.name for process in model.processes if process.is_input)
    evidence = replace(windows, states=states, measurements=measurements, events=events, inputs=inputs)
    require_inputs(model, evidence)
    return evidence
