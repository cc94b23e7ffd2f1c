"""Observed against expected prevalence: a first check of a model on panel data."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from ctbnkit.arrays import Floats, Ints
from ctbnkit.data.evidence import Evidence
from ctbnkit.data.matching import evidence_for
from ctbnkit.data.rows import StateRows
from ctbnkit.errors import EvidenceError, ModelError, suggestion
from ctbnkit.exact_engine.result import probabilities
from ctbnkit.exact_engine.space import free_nodes
from ctbnkit.model.freeze import freeze
from ctbnkit.model.frozen import Model
from ctbnkit.model.network import CTBN
from ctbnkit.plot._style import COLOURS, MARKERS, PLAIN, Axes, axes_or_new, legend_below, shortened
from ctbnkit.results.base import Moments
from ctbnkit.results.draws import Draws
from ctbnkit.sampling.summaries import PathSampler

_GRID_POINTS = 101
_MOST_SUBJECTS_EXPECTED = 5000
_MOST_STATES_FOLLOWED_EXACTLY = 50_000  # subjects times joint states
_PATHS_EXPECTED = 20_000


def prevalence(network: CTBN, evidence: Evidence, *, node: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of subjects in each state of a node, as observed and as expected from their starts.

    Past eight states, runs of neighbouring states are shown together.
    """
    model = freeze(network)
    evidence = evidence_for(model, evidence)
    seen = [name for name in evidence.states if name not in evidence.inputs]
    name = seen[0] if node is None and len(seen) == 1 else node
    if name is None or name not in seen:
        raise ModelError(f"Say with node= which observed process node to plot. {suggestion(node, seen)}")
    for sensor in model.measurements:
        if model.position[name] in sensor.parents and sensor.name in evidence.measurements:
            raise EvidenceError(
                f"{name!r} is seen partly through {sensor.name!r}, so its own rows do not show its shares. "
                "Look at single subjects with ck.plot.marginals."
            )
    # Past this, too few subjects remain to show a share.
    horizon = np.quantile(evidence.end - evidence.start, 0.8)
    if horizon == 0:
        raise EvidenceError(f"{evidence.source} follows too few subjects for a length of time.")
    elapsed, states = np.linspace(0, horizon, _GRID_POINTS), evidence.states[name].states
    observed = _observed(evidence.states[name], evidence, elapsed)
    expected = _expected(model, evidence, model.position[name], elapsed)

    ax, entries = axes_or_new(ax), []
    runs = np.array_split(np.arange(len(states)), min(len(states), len(COLOURS)))
    for run, colour, marker in zip(runs, COLOURS, cycle(MARKERS), strict=False):
        points = {"marker": marker, "markevery": 10, "ms": 4, "drawstyle": "steps-post"}
        (line,) = ax.plot(elapsed, observed[:, run].sum(axis=1), color=colour, **points)
        ax.plot(elapsed, expected[:, run].sum(axis=1), color=colour, linestyle="--")
        entries.append((line, states[run[0]] if len(run) == 1 else f"{states[run[0]]} to {states[run[-1]]}"))
    entries += [
        (ax.plot([], [], style)[0], label) for style, label in (("k-", "observed"), ("k--", "expected"))
    ]
    unit = "time" if evidence.calendar is None else evidence.calendar.unit
    ax.set(xlabel=f"{unit} since each subject's start", xlim=(0, horizon), ylim=(0, None))
    ax.set_ylabel(f"share of subjects, by {shortened(name)}", **PLAIN)
    legend_below(ax, entries)
    return ax


def _observed(rows: StateRows, evidence: Evidence, elapsed: Floats) -> Floats:
    """Aalen and Johansen's estimate, with a change of unknown time put midway between its two sightings.

    Plain shares would drift towards absorbing states, as the absorbed stay in the count and others leave.
    """
    single = (rows.sets.sum(axis=1) == 1)[rows.code]
    subject, state, size = rows.subject[single], rows.sets.argmax(axis=1)[rows.code[single]], len(rows.states)
    is_timed = rows.entered[single] | (np.diff(subject, prepend=-1) != 0)
    time = np.where(is_timed, rows.time[single], (rows.time[single] + np.roll(rows.until[single], 1)) / 2)
    step = np.searchsorted(elapsed, time - evidence.start[subject])
    followed = np.zeros(len(evidence.subjects))
    np.maximum.at(followed, rows.subject, rows.until - evidence.start[rows.subject])
    shares = np.full((len(elapsed), size), np.nan)
    current: Ints = np.full(len(followed), -1)
    for k in range(len(elapsed)):
        before = current.copy()
        current[subject[step == k]] = state[step == k]  # of a subject's several rows, the last is kept
        if k == 0 or np.isnan(shares[k - 1, 0]):
            if (current >= 0).any():
                shares[k] = np.bincount(current[current >= 0], minlength=size) / (current >= 0).sum()
            continue
        at_risk = (before >= 0) & (followed > elapsed[k - 1])
        left, entered = before[at_risk], current[at_risk]
        weight = shares[k - 1, left] / np.bincount(left, minlength=size)[left]
        shares[k] = shares[k - 1] + np.bincount(entered, weight, size) - np.bincount(left, weight, size)
    return shares


def _expected(model: Model, evidence: Evidence, node: int, elapsed: Floats) -> Floats:
    """Given each subject's states at its start, and its inputs, which are held past the end of its window."""
    end, states = evidence.start + elapsed[-1], {}
    for name, rows in evidence.states.items():
        if name in evidence.inputs:
            kept = rows.time < end[rows.subject]
            is_last = np.diff(rows.subject[kept], append=-1) != 0
            until = np.where(is_last, end[rows.subject[kept]], rows.until[kept])
        else:
            kept = rows.time == evidence.start[rows.subject]
            until = rows.time[kept]
        columns = {
            field: getattr(rows, field)[kept] for field in ("subject", "time", "entered", "code", "row")
        }
        states[name] = replace(rows, until=until, **columns)
    starts = replace(evidence, end=end, states=states, measurements={}, events={})
    everyone = np.random.default_rng(0).permutation(len(end))
    subject = np.repeat(np.sort(everyone[:_MOST_SUBJECTS_EXPECTED]), len(elapsed))
    times = evidence.start[subject] + np.resize(elapsed, len(subject))
    moments, subjects = Moments(subject, times, times), len(subject) // len(elapsed)
    if subjects * model.configurations(free_nodes(model)) <= _MOST_STATES_FOLLOWED_EXACTLY:
        (table,) = probabilities(model, starts, [[node]], moments, filtered=True)
    else:
        paths = PathSampler(model, starts, 0).paths(model, -(-_PATHS_EXPECTED // subjects))
        (table,) = Draws(model, starts, paths)._probabilities([[node]], moments)
    return table.reshape(-1, len(elapsed), table.shape[1]).mean(axis=0)
