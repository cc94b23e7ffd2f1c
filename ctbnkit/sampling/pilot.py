"""Short runs that measure what a schedule costs and how fast it mixes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctbnkit.arrays import Floats
from ctbnkit.data.path_arrays import draws_between
from ctbnkit.data.summary import PathSummary
from ctbnkit.kernels.network import Records
from ctbnkit.kernels.paths import Paths
from ctbnkit.kernels.plan import Blocks, Sweep
from ctbnkit.kernels.random import StreamName
from ctbnkit.kernels.vectors import LANES
from ctbnkit.model.flat import flat_network
from ctbnkit.results.layout import Layout
from ctbnkit.results.mixing import diagnose_rows, is_common, with_total_jumps
from ctbnkit.results.summarise import Counter
from ctbnkit.sampling.blocks import Blankets, Block, BlockTables
from ctbnkit.sampling.facts import FlatEvidence
from ctbnkit.sampling.rate_limits import require_grid_room
from ctbnkit.sampling.stepper import Plan, Stepper

_OPERATIONS_A_CALL = 2e8  # so that Ctrl-C is heard


class Trial(NamedTuple):
    """For each block."""

    cost: Floats  # of one update of every subject
    slowness: Floats  # the draws that its members' slower statistics need for one effective sample
    worst: Floats  # and the slowest


def update_costs(blocks: Blocks, work: Records) -> Floats:
    """Operations of about a nanosecond. Clock time would make the schedule differ from run to run."""
    layout = blocks.blocks
    tiles = layout["tiles_stride"] / layout["width"]
    arrivals = (
        blocks.first_arrival[layout["first_state"] + layout["states"]]
        - blocks.first_arrival[layout["first_state"]]
    )
    members, vectors = (
        layout["stop_member"] - layout["first_member"],
        work["vectors"] / np.maximum(work["points"], 1),
    )
    by_point = 16 + 2 * members + arrivals / layout["states"] + vectors * (10 + 0.9 * tiles)
    by_update = 40 + 8 * (layout["stop_factor"] - layout["first_rate"]) + layout["width"] / LANES
    return work["updates"] * by_update + work["points"] * by_point + work["jumps"] * (10 + 2.5 * vectors)


class Pilot:
    """One chain, which carries on under whichever blocks and rates it is given next."""

    def __init__(
        self, flat: FlatEvidence, state: Paths, key: int, omega: float | None, whole_window: bool
    ) -> None:
        self.flat, self.blankets = flat, Blankets(flat.model)
        self._state, self._name, self._omega, self._whole_window = (
            state,
            StreamName(key, 0),
            omega,
            whole_window,
        )
        self._network, self._stepper = flat_network(flat.model), Stepper()
        self._counter = Counter(flat.model, flat.evidence)
        self._plans: dict[tuple[Block, ...], Plan] = {}
        self._watch, self._node_of = with_total_jumps(Layout(flat.model))
        self.draw_cost = _OPERATIONS_A_CALL  # of the last run

    def summary(self, blocks: Sequence[Block]) -> PathSummary:
        """Of the present draw."""
        return self._summary(self._counter.statistics(self._state, end=self._plan(blocks).facts.horizon))

    def settle(self, blocks: Sequence[Block], rates: Floats, draws: int) -> PathSummary:
        """The mean over the next draws."""
        rows, _ = self._run(blocks, rates, range(len(blocks)), draws)
        return self._summary(rows)

    def _summary(self, rows: sparse.csr_array) -> PathSummary:
        return PathSummary(*self._counter.mean_tables(rows), [], [], [], [])

    def try_out(self, blocks: Sequence[Block], rates: Floats, order: Sequence[int], draws: int) -> Trial:
        rows, costs = self._run(blocks, rates, order, draws)
        columns, found = diagnose_rows([rows @ self._watch])
        common = is_common(found)
        node, slowness = self._node_of[columns[common]], np.maximum(draws / found["ess"][common], 1)
        nodes = len(self._network.nodes)
        worst = np.ones(nodes)
        np.maximum.at(worst, node, slowness)
        # A power mean is nearly the largest, and far less noisy.
        typical = np.cbrt(
            np.bincount(node, slowness**3, nodes) / np.maximum(np.bincount(node, minlength=nodes), 1)
        )
        return Trial(
            costs / (draws * np.bincount(order, minlength=len(blocks))),
            *(np.array([max(1, *of_node[list(block)]) for block in blocks]) for of_node in (typical, worst)),
        )

    def _plan(self, blocks: Sequence[Block]) -> Plan:
        key, model = tuple(blocks), self.flat.model
        if key not in self._plans:
            tables = BlockTables(self.blankets, blocks, self._omega).fill(model)
            facts = self.flat.facts(None if self._whole_window else blocks)
            self._plans[key] = Plan(self._network, tables, facts)
        return self._plans[key]

    def _run(
        self, blocks: Sequence[Block], rates: Floats, order: Sequence[int], draws: int
    ) -> tuple[sparse.csr_array, Floats]:
        plan, sweep = self._plan(blocks), Sweep(np.array(order, np.int64), rates, not self._whole_window)
        require_grid_room(self.flat.model, plan.facts, blocks, rates, self._omega)
        parts, costs, done = [], np.zeros(len(blocks)), 0
        while done < draws:
            count = int(min(max(_OPERATIONS_A_CALL / self.draw_cost / 4, 1), draws - done))
            paths, report = self._stepper.advance(plan, sweep, self._state, self._name, count)
            self._state = draws_between(paths, count - 1, count)
            self._name = self._name._replace(first_draw=self._name.first_draw + count)
            parts.append(self._counter.statistics(paths, end=plan.facts.horizon))
            costs += update_costs(plan.blocks, report.work)
            done += count
            self.draw_cost = (costs.sum() + 15 * len(paths.time) * done / count) / done
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr"), costs
