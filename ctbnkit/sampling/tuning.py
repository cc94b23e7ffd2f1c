"""Choosing the schedule, from the rates and from pilot runs, before any draw is kept."""

from collections.abc import Sequence

import numpy as np

from ctbnkit.arrays import Floats
from ctbnkit.data.summary import PathSummary
from ctbnkit.kernels.paths import Paths
from ctbnkit.sampling.blocks import Block
from ctbnkit.sampling.coupling import STRONG, Couplings, bonds, measure_couplings, merge, traffic
from ctbnkit.sampling.facts import FlatEvidence
from ctbnkit.sampling.pilot import Pilot, Trial
from ctbnkit.sampling.schedule import Request, Schedule, arranged

# The least coupling that joins nodes, and the most states of a block. Each is tried while the last one
# gained.
_MERGERS = ((STRONG, 32), (1.5, 32), (0.4, 64))
_SETTLING = (3, 10, 30)  # draws between estimates of the virtual rates
_PILOT_OPERATIONS = 1e7
_PILOT_DRAWS = (150, 1500)
_RATE_STEP = 2.5
_MOST_RATE_STEPS = 6
_CLEAR_GAIN = 1.15  # beyond a pilot's noise
_LEAST_POINTS = (
    2.0  # virtual ones in a typical window: fewer would save nothing beside an update's fixed cost
)
_DRAWS_A_SAMPLE = 3.0  # what the updates between draws aim for, in the slowest statistic
_MOST_VISITS = 256
_MOST_DRAW_OPERATIONS = (
    2e7  # more updates are added to a draw only while it costs less, or up to `_FEW_VISITS`
)
_FEW_VISITS = 16


def choose_schedule(flat: FlatEvidence, request: Request, state: Paths, key: int) -> Schedule:
    return _Tuner(flat, request, state, key).schedule()


class _Tuner:
    def __init__(self, flat: FlatEvidence, request: Request, state: Paths, key: int) -> None:
        self._flat, self._model, self._request = flat, flat.model, request
        self._pilot = Pilot(flat, state, key, request.omega, request.is_paper)

    def schedule(self) -> Schedule:
        request = self._request
        bound = bonds(self._flat)
        sweep = self._first_sweep(bound)
        blocks = list(dict.fromkeys(sweep))
        place = {block: index for index, block in enumerate(blocks)}
        order, rates = [place[block] for block in sweep], np.zeros(len(blocks))
        if request.is_paper or not blocks:
            self._pilot.settle(blocks, rates, 2)
            return self._finished(blocks, order, rates)
        summary = self._pilot.summary(blocks)
        for draws in _SETTLING:
            summary = self._pilot.settle(blocks, self._virtual_rates(blocks, summary), draws)
        if request.blocks is None:
            blocks, trial = self._choose_blocks(summary, measure_couplings(self._flat, summary, bound))
        else:
            trial = self._try(blocks, self._virtual_rates(blocks, summary))
        rates = self._virtual_rates(blocks, summary)
        if request.omega is None:
            rates, trial = self._refine_rates(blocks, rates, trial)
        if request.blocks is None:
            order = self._choose_order(blocks, rates, trial)
        return self._finished(blocks, order, rates)

    def _finished(self, blocks: list[Block], order: Sequence[int], rates: Floats) -> Schedule:
        request, cost = self._request, self._pilot.draw_cost
        return Schedule(
            tuple(blocks),
            tuple(map(int, order)),
            tuple(rates.tolist()),
            request.omega,
            request.is_paper,
            cost,
        )

    def _first_sweep(self, bound: Couplings) -> list[Block]:
        free = self._flat.free_nodes
        if not self._request.is_paper and self._request.blocks is None:
            return merge(self._pilot.blankets, free, bound, *_MERGERS[0])
        is_free, asked = set(free), self._request.blocks or ()
        blocks = [arranged(self._model, is_free.intersection(block)) for block in asked]
        return [*filter(None, blocks), *((node,) for node in sorted(is_free.difference(*asked)))]

    def _virtual_rates(self, blocks: list[Block], summary: PathSummary) -> Floats:
        """A first guess for each block.

        A new stay takes two grid points about its length apart. So the rate at which they are offered matches
        the rate at which stays are made when it is the root of the jump rate times the rate of leaving again.
        """
        if self._request.omega is not None:
            return np.zeros(len(blocks))
        evidence, of_node, least = self._flat.evidence, {}, {}
        window = float((evidence.end - evidence.start).mean()) or 1.0
        for node in self._flat.free_nodes:
            process, times = self._model.processes[node], summary.times[node]
            total = times.sum() or np.inf
            jumps = traffic(process, times, summary.counts[node])
            of_node[node] = max(
                jumps.sum() / total, np.sqrt((jumps * process.exit_rates[:, process.move_to]).sum() / total)
            )
            least[node] = _LEAST_POINTS / window
        return np.array([max(sum(of_node[node] for node in block), least[block[0]]) for block in blocks])

    def _try(
        self, blocks: list[Block], rates: Floats, order: Sequence[int] | None = None, longer: int = 1
    ) -> Trial:
        draws = int(np.clip(_PILOT_OPERATIONS / self._pilot.draw_cost, *_PILOT_DRAWS)) * longer
        return self._pilot.try_out(blocks, rates, range(len(blocks)) if order is None else order, draws)

    def _choose_blocks(self, summary: PathSummary, couplings: Couplings) -> tuple[list[Block], Trial]:
        trials: dict[tuple[Block, ...], Trial] = {}
        for least, states in _MERGERS:
            blocks = merge(self._pilot.blankets, self._flat.free_nodes, couplings, least, states)
            if tuple(blocks) not in trials:
                trials[tuple(blocks)] = self._try(blocks, self._virtual_rates(blocks, summary))
        best = min(trials, key=lambda blocks: trials[blocks].cost @ trials[blocks].slowness)
        return list(best), trials[best]

    def _refine_rates(self, blocks: list[Block], rates: Floats, trial: Trial) -> tuple[Floats, Trial]:
        """Raise each block's rate for as long as that clearly pays; lower it likewise where it did not."""
        settled = np.zeros(len(blocks), bool)
        for step in (_RATE_STEP, 1 / _RATE_STEP):
            # A block that mixes at once can gain nothing from more points.
            moving = ~settled & ((trial.slowness > 1.5) | (step < 1))
            for _ in range(_MOST_RATE_STEPS):
                if not moving.any():
                    break
                other = self._try(blocks, np.where(moving, rates * step, rates))
                # Too few points starve the rarer statistics first, so a lower rate has more to prove.
                gain = _CLEAR_GAIN if step > 1 else _CLEAR_GAIN**2
                moving &= other.cost * other.slowness * gain < trial.cost * trial.slowness
                rates, settled = np.where(moving, rates * step, rates), settled | moving
                trial = Trial(*(np.where(moving, new, old) for new, old in zip(other, trial, strict=True)))
                if moving.mean() < 0.2:  # among many blocks, noise alone moves this many
                    break
        return rates, trial

    def _choose_order(self, blocks: list[Block], rates: Floats, trial: Trial) -> list[int]:
        """Update slower blocks more often, and all so often that the draws are nearly independent."""
        visits = np.ones(len(blocks))
        most = np.clip(_MOST_DRAW_OPERATIONS / trial.cost.sum(), _FEW_VISITS, _MOST_VISITS)
        for _ in range(4):
            wanted = visits * np.maximum(trial.slowness, trial.worst / 1.5) / _DRAWS_A_SAMPLE
            wanted = np.clip(np.round(self._with_neighbours(blocks, wanted)), visits, most)
            if (wanted <= 1.3 * visits).mean() > 0.9 and (wanted <= 2 * visits).all():
                break
            visits = wanted
            self._pilot.draw_cost = max(self._pilot.draw_cost, float(trial.cost @ visits))
            trial = self._try(blocks, rates, _interleaved(visits))
        return _interleaved(np.maximum(visits, wanted))

    def _with_neighbours(self, blocks: list[Block], wanted: Floats) -> Floats:
        """A slow block may be waiting on its neighbours, so they get at least half as many updates."""
        of_node, blankets = np.zeros(len(self._model.processes)), self._pilot.blankets
        for block, visits in zip(blocks, wanted, strict=True):
            of_node[list(block)] = np.maximum(of_node[list(block)], visits)
        around = [
            of_node[[*block, *blankets.children(block), *blankets.outer_parents(block)]].max()
            for block in blocks
        ]
        return np.maximum(wanted, np.array(around) / 2)


def _interleaved(visits: Floats) -> list[int]:
    """Each block's updates, spread evenly over the draw."""
    counts = visits.astype(np.int64)
    block = np.arange(len(counts)).repeat(counts)
    when = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    return block[np.argsort(when, kind="stable")].tolist()
