"""Forward filtering and backward sampling on the grid, in ordinary floating point.

A state whose probability underflows may yet be the only way to later evidence. So each state is given a
little extra mass, `_FLOOR`, far more than underflow can lose. The backward pass can tell when it has drawn
that mass and not a real path; it then gives up, and `log_filtering` draws instead. This is rejection
sampling: a path that comes back follows the exact distribution.
"""

from typing import Any

import numpy as np

from ctbnkit.kernels.jit import step
from ctbnkit.kernels.plan import Blocks, Scratch, Span
from ctbnkit.kernels.random import choose, uniform
from ctbnkit.kernels.vectors import LANES, exp, largest, load, maximum, splat, store

_FLOOR = 1e-200
_DRIFT = 1e25  # how far from 1 a row may be before it is scaled


@step
def _predict(plan: Blocks, block: Any, point: Any, alpha: Any, previous: int, lane: int) -> Any:
    """The mass in a vector of states just after a grid point, from the row before it."""
    staying = load(plan.table, block.stay + point.context * block.stay_stride + lane) + splat(
        point.virtual_rate
    )
    mass = staying * load(alpha, previous + lane)
    tiles, vector = block.tiles + point.context * block.tiles_stride, block.first_vector + lane // LANES
    first, stop = plan.first_tile[vector], plan.first_tile[vector + 1]
    if block.is_shifted:
        for tile in range(first, stop):
            source = previous + plan.tile_source[block.first_source_state + tile]
            mass = mass + load(alpha, source) * load(plan.table, tiles + tile * LANES)
    else:
        for tile in range(first, stop):
            source = previous + plan.tile_source[block.first_source_state + tile]
            mass = mass + splat(alpha[source]) * load(plan.table, tiles + tile * LANES)
    return mass


@step
def _exponentiate(span: Span, scratch: Scratch) -> None:
    """Put each interval's weights, over their largest, in `slope`, which has served its purpose."""
    for interval in range(span.intervals):
        row, peak = span.origin + interval * span.step, splat(-np.inf)
        for lane in range(span.low, span.high, LANES):
            peak = maximum(peak, load(scratch.log_weight, row + lane))
        peak = splat(largest(peak))
        for lane in range(span.low, span.high, LANES):
            store(scratch.slope, row + lane, exp(load(scratch.log_weight, row + lane) - peak))


@step
def filter_forward(plan: Blocks, block: Any, span: Span, scratch: Scratch) -> None:
    alpha, weight, gap = scratch.alpha, scratch.slope, span.step - (span.high - span.low)
    _exponentiate(span, scratch)
    for lane in range(0, gap, LANES):  # the states left out of the span hold no mass
        for interval in range(span.intervals + 1):
            store(alpha, interval * span.step + lane, splat(0.0))
    for lane in range(span.low, span.high, LANES):
        store(alpha, span.origin + lane, load(weight, span.origin + lane) + splat(_FLOOR))
    scratch.points[0].floor = _FLOOR
    for interval in range(1, span.intervals):
        point, row, peak = scratch.points[interval], span.origin + interval * span.step, splat(0.0)
        for lane in range(span.low, span.high, LANES):
            mass = _predict(plan, block, point, alpha, row - span.step, lane)
            mass = mass * load(weight, row + lane) + splat(_FLOOR)
            store(alpha, row + lane, mass)
            peak = maximum(peak, mass)
        point.floor, top = _FLOOR, largest(peak)
        if not 1 / _DRIFT < top < _DRIFT:
            point.floor = _FLOOR / top
            for lane in range(span.low, span.high, LANES):
                store(alpha, row + lane, load(alpha, row + lane) * splat(1 / top))


@step
def arrival_rate(plan: Blocks, block: Any, point: Any, arrival: Any) -> float:
    return plan.table[block.tiles + point.context * block.tiles_stride + arrival.cell]


@step
def staying_rate(plan: Blocks, block: Any, point: Any, state: int) -> float:
    return plan.table[block.stay + point.context * block.stay_stride + state] + point.virtual_rate


@step
def _draw_previous(plan: Blocks, block: Any, point: Any, row: int, scratch: Scratch) -> int:
    """The state before a grid point, given the one after it."""
    first = plan.first_arrival[block.first_state + point.state]
    count = plan.first_arrival[block.first_state + point.state + 1] - first
    total = scratch.alpha[row + point.state] * staying_rate(plan, block, point, point.state)
    for place in range(1, count):
        arrival = plan.arrivals[first + place]
        scratch.running_total[place] = total
        total += scratch.alpha[row + arrival.source] * arrival_rate(plan, block, point, arrival)
    target, chosen = uniform(scratch.stream) * total, first
    for place in range(1, count):
        chosen += scratch.running_total[place] <= target
    return plan.arrivals[chosen].source


@step
def sample_backward(plan: Blocks, block: Any, span: Span, scratch: Scratch) -> bool:
    """Set each point's state. Returns False if it drew the floor."""
    row, count = span.origin + (span.intervals - 1) * span.step, min(span.high, block.states) - span.low
    total = 0.0
    for state in range(span.low, span.low + count):
        total += scratch.alpha[row + state]
    state = span.low + choose(scratch.stream, scratch.alpha, row + span.low, count, total)
    for interval in range(span.intervals - 1, -1, -1):
        point, mass = scratch.points[interval], scratch.alpha[row + state]
        # Beyond this ratio no uniform draw could fall on the floor's share.
        if mass < point.floor * 2.0**53 and uniform(scratch.stream) * mass <= point.floor:
            return False
        point.state = state
        row -= span.step
        if interval > 0:
            state = _draw_previous(plan, block, point, row, scratch)
    return True
