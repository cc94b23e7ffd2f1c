"""The joint prior of the unknowns.

Unknowns come in groups. A group's total has a prior of its own, and its shares a Dirichlet one. The rates out
of a state are a group, whose total is the exit rate; a distribution is a group whose total is one; any other
unknown is a group by itself.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ctbnkit.arrays import Floats, Ints

# The default for a rate is exponential, with a rate of its own that is gamma with this shape. That keeps the
# update conjugate, and gives a tail that yields to data however far they are from the scale.
TAIL = 2.0
SMALLEST = 1e-100  # a gamma draw with a tiny shape can underflow, and a zero would close a jump for good


class Kind(IntEnum):
    ONE = 0
    GAMMA = 1  # shape, rate
    LOMAX = 2  # mean
    LOGNORMAL = 3  # mean and sd of the logarithm
    NORMAL = 4  # mean, sd


class Group(NamedTuple):
    members: Sequence[int]  # places among the values
    kind: Kind
    first: float = 1.0
    second: float = 1.0
    concentration: float = 1.0
    is_default: bool = True

    def describe(self) -> str:
        arguments = f"{self.first:.3g}" + ("" if self.kind == Kind.LOMAX else f", {self.second:.3g}")
        total, shares = f"{self.kind.name.lower()}({arguments})", f"dirichlet({self.concentration:.3g})"
        return shares if self.kind == Kind.ONE else total if len(self.members) == 1 else f"{total} x {shares}"


class Priors:
    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = groups
        self.group: Ints = np.zeros(sum(len(group.members) for group in groups), dtype=np.int64)
        for number, group in enumerate(groups):
            self.group[list(group.members)] = number
        self.kind, self.first, self.second, concentration = map(
            np.array, zip(*(g[1:5] for g in groups), strict=True)
        )
        self.concentration: Floats = concentration[self.group]
        sizes = np.bincount(self.group)
        self._shared = np.flatnonzero(sizes[self.group] > 1)
        self._split = np.flatnonzero(sizes > 1)
        self._power = (sizes * concentration - 1)[self._split]
        self._of_kind = {
            kind: np.flatnonzero(self.kind == kind) for kind in Kind if kind and kind in self.kind
        }

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self.group, values).astype(float, copy=False)

    def log_density(self, values: Floats) -> float:
        """Up to a constant."""
        totals = self.totals(values)
        density = (self.concentration[self._shared] - 1) @ np.log(values[self._shared])
        density -= self._power @ np.log(totals[self._split])
        for kind, groups in self._of_kind.items():
            total, first, second = totals[groups], self.first[groups], self.second[groups]
            if kind == Kind.GAMMA:
                terms = (first - 1) * np.log(total) - second * total
            elif kind == Kind.LOMAX:
                terms = -(TAIL + 1) * np.log1p(total / ((TAIL - 1) * first))
            elif kind == Kind.LOGNORMAL:
                terms = -0.5 * ((np.log(total) - first) / second) ** 2 - np.log(total)
            else:
                terms = -0.5 * ((total - first) / second) ** 2
            density += terms.sum()
        return float(density)

    def as_gamma(self, groups: Ints, totals: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Shapes and rates. For a Lomax prior the rate is drawn, given the group's present total."""
        lomax, first = self.kind[groups] == Kind.LOMAX, self.first[groups]
        drawn = rng.standard_gamma(TAIL + 1, len(groups)) / ((TAIL - 1) * first + totals)
        return np.where(lomax, 1.0, first), np.where(lomax, drawn, self.second[groups])

    def draw(self, group: Group, size: int, rng: np.random.Generator) -> Floats:
        """(size, members)"""
        totals = {
            Kind.ONE: lambda: np.ones(size),
            Kind.GAMMA: lambda: rng.gamma(group.first, 1 / group.second, size),
            Kind.LOMAX: lambda: (TAIL - 1) * group.first * rng.pareto(TAIL, size),
            Kind.LOGNORMAL: lambda: rng.lognormal(group.first, group.second, size),
            Kind.NORMAL: lambda: rng.normal(group.first, group.second, size),
        }[group.kind]()
        return totals[:, None] * rng.dirichlet(np.full(len(group.members), group.concentration), size)
