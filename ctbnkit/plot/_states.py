"""Paths and state probabilities over time: a lane for each node, and in it a row for each state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ctbnkit.arguments import whole_number
from ctbnkit.arrays import Floats, Ints
from ctbnkit.plot._style import BLUE, FAINT, PLAIN, VERMILION, Axes, axes_or_new, legend_below, shortened
from ctbnkit.plot._subject import Subject
from ctbnkit.results.base import Result
from ctbnkit.results.draws import Draws

_MOST_LANES = 30
_MOST_ROWS = 10  # a lane with more states is this many rows high, and labels only some
_ROW_INCHES, _HEADING_INCHES, _LEAST_INCHES = 0.2, 0.22, 1.8


class _Lane(NamedTuple):
    node: int
    name: str
    states: tuple[Any, ...]
    shown: range  # the states that have a row
    bottom: float
    row_height: float

    def y(self, states: Any) -> Floats:
        """The middle of each state's row."""
        return self.bottom + (np.asarray(states) - self.shown.start + 0.5) * self.row_height


def paths(
    result: Result,
    *,
    nodes: str | Sequence[str] | None = None,
    subject: object = None,
    draws: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """One subject's simulated path, or some posterior draws of it with the evidence, as a timeline."""
    who = Subject(result, subject)
    tracks = _tracks(who, whole_number(draws, "draws"))
    visited = {node: np.concatenate([draw[node][1] for draw in tracks]) for node in _chosen(who, nodes)}
    ax, lanes = _lay_out(ax, who, visited)
    # Each draw is set a little apart, so that the number of lines in a row shows how likely the state is.
    shifts = np.linspace(-0.3, 0.3, len(tracks)) if len(tracks) > 1 else [0.0]
    style = {"linewidth": 1.6} if len(tracks) == 1 else {"linewidth": 0.7, "alpha": 0.55}
    for lane in lanes:
        for draw, shift in zip(tracks, shifts, strict=True):
            time, state = draw[lane.node]
            x, y = who.x([*time, who.end]), lane.y(np.append(state, state[-1]) + shift)
            (line,) = ax.plot(x, y, drawstyle="steps-post", color=BLUE, **style)
    entries = _mark_evidence(ax, who, lanes)
    if entries or len(tracks) > 1:
        legend_below(ax, [(line, "path" if len(tracks) == 1 else f"{len(tracks)} posterior paths"), *entries])
    return ax


def marginals(
    result: Result,
    *,
    nodes: str | Sequence[str] | None = None,
    subject: object = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability of each state over one subject's window, with the evidence marked."""
    who = Subject(result, subject)
    chosen, times = _chosen(who, nodes), who.grid()
    tables = dict(zip(chosen, who.probabilities([[node] for node in chosen], times), strict=True))
    likely = {
        node: np.flatnonzero(table.max(axis=0) >= _faintest(table.shape[1])) for node, table in tables.items()
    }
    ax, lanes = _lay_out(ax, who, likely)
    x, entries, shaded = who.x(times), {}, []
    for lane in lanes:
        probability = tables[lane.node]
        if len(lane.states) > _MOST_ROWS:
            shaded.append((lane, probability))
            continue
        for state, share in enumerate(probability.T):
            floor = lane.y(state) - 0.45
            area = ax.fill_between(x, floor, floor + 0.9 * share, color=BLUE, linewidth=0)
            entries["probability (a full row is 1)"] = area
    if shaded:
        _shade(ax, x, shaded)
    if marks := [*((area, label) for label, area in entries.items()), *_mark_evidence(ax, who, lanes)]:
        legend_below(ax, marks)
    return ax


def _shade(ax: Axes, x: Floats, lanes: list[tuple[_Lane, Floats]]) -> None:
    """On a logarithmic scale, as a spread over many states would vanish beside one that is certain."""
    from matplotlib.colors import LogNorm

    scale = LogNorm(_faintest(max(len(lane.states) for lane, _ in lanes)), 1)
    for lane, probability in lanes:
        y, shown = lane.y(lane.shown), np.ma.masked_less(probability.T[lane.shown], scale.vmin)
        mesh = ax.pcolormesh(x, y, shown, cmap="Blues", norm=scale, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="probability", aspect=30, pad=0.02, format="%g")


def _faintest(states: int) -> float:
    return min(1e-3, 0.1 / states)


def _tracks(who: Subject, draws: int) -> list[list[tuple[Floats, Any]]]:
    """For draws spread evenly over those kept, each node's local jump times and states."""
    result: Any = who.result
    kept = (result if isinstance(result, Draws) else result.sample(draws, seed=0))._kept.joined
    chosen = np.unique(np.linspace(0, kept.draws - 1, draws).round().astype(int))
    firsts = (chosen * kept.subjects + who.index) * kept.nodes
    spans = [
        [slice(*kept.start[first + node : first + node + 2]) for node in range(kept.nodes)]
        for first in firsts
    ]
    return [[(kept.time[span], kept.state[span]) for span in draw] for draw in spans]


def _chosen(who: Subject, nodes: str | Sequence[str] | None) -> list[int]:
    chosen = who.result._positions(nodes)
    if not chosen or (nodes is None and len(chosen) > _MOST_LANES):
        raise ValueError(f"{len(chosen)} nodes make no legible plot. Choose some with nodes=.")
    return chosen


def _rows_around(used: Ints, states: int) -> range:
    """A population that may reach 200 but stays below 30 is drawn from 0 to about 30."""
    margin = max(1, (_MOST_ROWS + 2 - int(np.ptp(used))) // 2)
    around = range(max(0, used.min() - margin), min(states, used.max() + margin + 1))
    return around if states > _MOST_ROWS else range(states)


def _lay_out(ax: Axes | None, who: Subject, used: dict[int, Ints]) -> tuple[Axes, list[_Lane]]:
    """`used` gives each node's states that there is something to draw in."""
    all_rows = np.minimum(who.model.shape(list(used)), _MOST_ROWS).sum()
    row_inches = max(_ROW_INCHES, _LEAST_INCHES / all_rows)
    lanes, bottom = [], 0.0
    for node, states in used.items():
        process = who.model.processes[node]
        height, shown = min(len(process.states), _MOST_ROWS), _rows_around(states, len(process.states))
        bottom -= _HEADING_INCHES / row_inches + height
        lanes.append(_Lane(node, process.name, process.states, shown, bottom, height / len(shown)))
    ax = axes_or_new(ax, 1.2 - row_inches * bottom)
    ticks = {}
    for lane in lanes:
        top, step = lane.bottom + len(lane.shown) * lane.row_height, _label_step(len(lane.shown))
        heading = {"transform": ax.get_yaxis_transform(), "va": "bottom", "weight": "bold", "size": "small"}
        ax.text(0, top, shortened(lane.name, 80), **heading, **PLAIN)
        rows = [(y - 0.45, y + 0.45) for y in lane.y(lane.shown)]
        for low, high in rows if len(lane.states) <= _MOST_ROWS else [(lane.bottom, top)]:
            ax.axhspan(low, high, color=FAINT, linewidth=0, zorder=0)
        for state in lane.shown[-lane.shown.start % step :: step]:
            ticks[float(lane.y(state))] = shortened(lane.states[state], 24)
    ax.set_yticks(list(ticks), list(ticks.values()), fontsize="small", **PLAIN)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(bottom - 0.06 / row_inches, 0)
    who.label_axes(ax)
    return ax, lanes


def _label_step(states: int) -> int:
    if states <= _MOST_ROWS:
        return 1
    steps = (digit * 10**power for power in range(7) for digit in (1, 2, 5))
    return next(step for step in steps if states <= 7 * step)


def _mark_evidence(ax: Axes, who: Subject, lanes: list[_Lane]) -> list[tuple[Any, str]]:
    """Draws what was seen of each node, and returns the legend's entries."""
    handles = {}
    for lane in lanes:
        if (rows := who.evidence.states.get(lane.name)) is None:
            continue
        own = np.flatnonzero(rows.subject == who.index)
        which, state = np.nonzero(rows.sets[rows.code[own]])
        inside = np.isin(state, lane.shown)
        row, y = own[which[inside]], lane.y(state[inside])
        x, lasting = who.x(rows.time[row]), rows.until[row] > rows.time[row]
        vague, entered = np.bincount(which)[which[inside]] > 1, rows.entered[row]
        for label, shown, style in (
            ("seen throughout", lasting & ~vague, "solid"),
            ("in one of these throughout", lasting & vague, "dotted"),
        ):
            if shown.any():
                ends = who.x(rows.until[row[shown]])
                handles[label] = ax.hlines(y[shown], x[shown], ends, VERMILION, style, linewidth=2, zorder=4)
        for label, shown, marker, fill, edge in (
            ("seen", ~lasting & ~vague & ~entered, "o", VERMILION, "white"),
            ("entered", ~lasting & ~vague & entered, ">", VERMILION, "white"),
            ("in one of these", ~lasting & vague, "o", "white", VERMILION),
        ):
            if shown.any():
                (handles[label],) = ax.plot(x[shown], y[shown], marker, mfc=fill, mec=edge, ms=7, zorder=5)
    for group, label, mark in (
        (who.evidence.measurements, "time of measurement", "kx"),
        (who.evidence.events, "event", "k|"),
    ):
        for sensor in who.model.measurements + who.model.event_sources:
            seen: Any = group.get(sensor.name)
            for lane in lanes if seen is not None else ():
                if lane.node in sensor.parents and len(times := seen.time[seen.subject == who.index]):
                    y = np.full(len(times), lane.bottom)
                    (handles[label],) = ax.plot(who.x(times), y, mark, ms=5, mew=0.7, zorder=3)
    return [(handle, label) for label, handle in handles.items()]
