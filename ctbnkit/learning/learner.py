"""One chain's updates of the parameters, between its updates of the paths."""

import math
from typing import Any

import numpy as np

from ctbnkit.arrays import Floats
from ctbnkit.data.evidence import Evidence
from ctbnkit.data.summary import PathSummary
from ctbnkit.errors import ModelError
from ctbnkit.kernels.paths import Paths
from ctbnkit.learning.collapsed import CollapsedMove
from ctbnkit.learning.conjugate import ConjugateDraws
from ctbnkit.learning.defaults import choose_priors
from ctbnkit.learning.labels import Ordering, hidden_effects, reverses_stated_order
from ctbnkit.learning.metropolis import MOST_JOINT_COORDINATES, JointSteps, Target, walk
from ctbnkit.learning.nodes import Node, OutOfRange, ProcessNode
from ctbnkit.learning.parameters import Parameterisation
from ctbnkit.learning.transform import Support
from ctbnkit.model.frozen import Model
from ctbnkit.model.network import CTBN

_DISPERSION = 0.5  # of a chain's first values, in unconstrained coordinates
# With more subjects than this, their first states can outweigh their jumps, and proposals that ignore a
# stationary start are seldom accepted.
_FEW_SUBJECTS = 10


def build_learner(
    network: CTBN, model: Model, evidence: Evidence, learn: Any, order: Any = None, *, collapse: bool = True
) -> "ParameterLearner":
    """`model` is the frozen network. `collapse=False` leaves out the move that integrates the paths out."""
    return ParameterLearner(Parameterisation(network, learn, evidence), evidence, order, collapse)


class ParameterLearner:
    """Holds nothing that changes. A chain's state is one vector: the values, then each move's tuning."""

    def __init__(self, unknowns: Parameterisation, evidence: Evidence, order: Any, collapse: bool) -> None:
        self.unknowns = unknowns
        self.priors = choose_priors(unknowns, evidence)
        self.effects = hidden_effects(unknowns, evidence)
        self.ordering = Ordering(unknowns, self.effects, order)
        self._conjugate = ConjugateDraws(unknowns, self.priors, self.ordering)
        self._walkers = self._choose_walkers(len(evidence.subjects) > _FEW_SUBJECTS)
        self._axes = np.searchsorted(unknowns.transform.kept, list(self._walkers))
        self._walks_jointly = 1 < len(self._walkers) <= MOST_JOINT_COORDINATES
        move = CollapsedMove(unknowns, evidence, self._log_prior) if collapse else None
        self._collapsed = move if move and move.is_affordable else None
        joint = JointSteps.tuning_size(len(self._walkers)) if self._walks_jointly else 0
        self._ends = np.cumsum([len(unknowns.values), len(self._walkers), joint])
        self._centre = self._on_the_time_scale()

    def start(self, rng: np.random.Generator) -> Floats:
        transform, values = self.unknowns.transform, self._dispersed(rng)
        scales = self.unknowns.scales[list(self._walkers)]
        parts = [values, np.log(0.5 * scales)]
        if self._walks_jointly:
            parts.append(JointSteps.first_tuning(transform.unconstrain(values)[self._axes], scales))
        if self._collapsed:
            parts.append(self._collapsed.first_tuning(values))
        return np.concatenate(parts)

    def values(self, state: Floats) -> Floats:
        return state[: len(self.unknowns.values)]

    def model(self, state: Floats) -> Model:
        return self.unknowns.model(self.values(state))

    def update(
        self, state: Floats, summary: PathSummary, rng: np.random.Generator, warm_up: float | None
    ) -> tuple[Floats, Paths | None]:
        """`warm_up` is the fraction of it done, or None after it. Paths returned replace the chain's."""
        state = state.copy()
        before, log_steps, joint_tuning, collapsed_tuning = np.split(state, self._ends)
        values, paths = self._conjugate.draw(before, summary, rng), None
        if self._walkers:
            values = self._walk(values, summary, log_steps, joint_tuning, rng, warm_up)
        if self._collapsed:
            values, paths = self._collapsed.update(before, values, collapsed_tuning, rng, warm_up)
        state[: len(values)] = values
        return state, paths

    def _choose_walkers(self, many_subjects: bool) -> dict[int, list[Node]]:
        """The unknowns that take Metropolis steps, and the nodes that each bears on."""
        unknowns = self.unknowns
        users = dict(enumerate(unknowns.users))
        for table in unknowns.tables:
            users |= {
                place: [unknowns.nodes[table.node]] for place in range(table.slot.start, table.slot.stop)
            }
        return {
            place: nodes
            for place, nodes in users.items()
            if not self._conjugate.covers[place]
            or (many_subjects and any(isinstance(n, ProcessNode) and n.base.starts_stationary for n in nodes))
        }

    def _walk(
        self,
        values: Floats,
        summary: PathSummary,
        log_steps: Floats,
        joint_tuning: Floats,
        rng: np.random.Generator,
        warm_up: float | None,
    ) -> Floats:
        transform, places = self.unknowns.transform, list(self._walkers)
        whole = transform.unconstrain(values)

        def values_at(point: Floats) -> Floats:
            whole[self._axes] = point
            return transform.constrain(whole)

        def target_on(nodes: list[Node]) -> Target:
            def target(point: Floats) -> float:
                trial = values_at(point)
                return self._log_prior(trial) + self.unknowns.log_likelihood(trial, summary, nodes)

            return target

        point = whole[self._axes]
        for axis, nodes in enumerate(self._walkers.values()):
            point = walk(point, axis, target_on(nodes), log_steps[axis : axis + 1], rng, warm_up)
        if self._walks_jointly:
            joint = JointSteps(joint_tuning, len(places))
            nodes = list(dict.fromkeys(node for users in self._walkers.values() for node in users))
            point = joint.run(point, target_on(nodes), 2, rng, warm_up)
            if warm_up is not None:
                joint.record(point)
        return values_at(point)

    def _log_prior(self, values: Floats) -> float:
        """Of the unconstrained coordinates, within the ordering."""
        try:
            if self.ordering.violations(values):
                return -math.inf
        except OutOfRange:
            return -math.inf
        return self.priors.log_density(values) + self.unknowns.transform.log_jacobian(values)

    def _on_the_time_scale(self) -> Floats:
        """The stated values; or, if they are far off as a whole, as in another unit, all rates rescaled."""
        unknowns, stated = self.unknowns, self.unknowns.values
        if self._collapsed is None:
            return stated
        is_rate = np.zeros(len(stated), dtype=bool)
        for place in range(len(unknowns.names)):
            is_rate[place] = any(table.part != "mean" for _, table, _ in unknowns.scaled_by(place))
        for table in unknowns.tables:
            is_rate[table.slot] = table.part in ("rates", "rate")
        is_rate &= unknowns.support == Support.POSITIVE
        trials = [np.where(is_rate, stated * 4.0**power, stated) for power in range(-12, 13)]
        heights = [self._collapsed.log_posterior(trial) for trial in trials]
        best = int(np.argmax(heights))
        return trials[best] if heights[best] > heights[12] + 3 else stated

    def _dispersed(self, rng: np.random.Generator) -> Floats:
        """Near the centre and valid, with hidden states meaning what they do in the stated network.

        Under an ordering, further small steps sort out the states that begin tied.
        """
        transform = self.unknowns.transform
        point = transform.unconstrain(self._centre)
        spread = _DISPERSION * self.unknowns.scales[transform.kept]
        fewest = math.inf
        for _ in range(10_000):
            trial = point + spread * rng.standard_normal(len(point))
            values = transform.constrain(trial)
            if not self._is_like_the_stated(values):
                spread = spread * 0.9
            elif not (violations := self.ordering.violations(values)):
                return values
            elif violations < fewest:
                point, fewest = trial, violations
        raise ModelError(
            "Found no valid values near the stated ones to start from. State others, or drop order=."
        )

    def _is_like_the_stated(self, values: Floats) -> bool:
        try:
            same_jumps = self.unknowns.allows_the_same(self.unknowns.model(values))
        except OutOfRange:
            return False
        return same_jumps and not reverses_stated_order(self.effects, self.unknowns, values)
