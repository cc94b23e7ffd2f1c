"""The distribution of a measurement under each configuration of its parents. See `frozen.Emission`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctbnkit.arrays import Floats, Ints
from ctbnkit.errors import ModelError
from ctbnkit.model.checks import within
from ctbnkit.model.frozen import State
from ctbnkit.model.observations import Observation
from ctbnkit.model.states import Axes, Axis

_log_gamma = np.vectorize(math.lgamma, otypes=[float])


def _by_configuration(configurations: Ints) -> list[tuple[int, Ints]]:
    order = np.argsort(configurations, kind="stable")
    distinct, first = np.unique(configurations[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, first[1:]), strict=False))


@dataclass(frozen=True, eq=False)
class CategoricalEmission:
    outcomes: Axis
    probabilities: Floats  # (configurations, labels)

    @property
    def labels(self) -> tuple[State, ...]:
        return self.outcomes.states

    def log_likelihood(self, values: NDArray[Any]) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.probabilities.T[list(map(self.outcomes.place, values))])

    def draw(self, configurations: Ints, rng: np.random.Generator) -> NDArray[Any]:
        places = np.zeros(len(configurations), dtype=np.int64)
        for configuration, where in _by_configuration(configurations):
            places[where] = rng.choice(len(self.outcomes), len(where), p=self.probabilities[configuration])
        return np.array(self.labels, dtype=object)[places]


@dataclass(frozen=True, eq=False)
class GaussianEmission:
    mean: Floats
    sd: Floats
    labels = None

    def log_likelihood(self, values: NDArray[Any]) -> Floats:
        with np.errstate(over="ignore"):
            z = (np.asarray(values, dtype=float)[:, None] - self.mean) / self.sd
            return -0.5 * z * z - np.log(self.sd * math.sqrt(2 * math.pi))

    def draw(self, configurations: Ints, rng: np.random.Generator) -> NDArray[Any]:
        return rng.normal(self.mean[configurations], self.sd[configurations])


@dataclass(frozen=True, eq=False)
class PoissonEmission:
    mean: Floats
    labels = None

    def log_likelihood(self, values: NDArray[Any]) -> Floats:
        counts = np.asarray(values, dtype=float)[:, None]
        possible = (counts >= 0) & (counts == np.floor(counts))
        with np.errstate(divide="ignore", invalid="ignore"):
            power = np.where(counts > 0, counts * np.log(self.mean), 0)
        return np.where(possible, power - self.mean - _log_gamma(np.abs(counts) + 1), -np.inf)

    def draw(self, configurations: Ints, rng: np.random.Generator) -> NDArray[Any]:
        return rng.poisson(self.mean[configurations])


@dataclass(frozen=True, eq=False)
class CustomEmission:
    """Calls a user's class, and checks what it returns."""

    name: str
    observation: Observation
    parents: Axes
    labels: tuple[State, ...] | None

    def log_likelihood(self, values: NDArray[Any]) -> Floats:
        table = np.empty((len(values), self.parents.size))
        with within(f"observation {self.name!r}"):
            call = self.parents.caller(self.observation.log_likelihood, leading=1)
            for configuration, states in enumerate(self.parents.labels()):
                column = self._checked(call(np.array(values), *states), len(values), "log_likelihood")
                if column.dtype.kind not in "iuf" or not (column < np.inf).all():
                    wrong = 0 if column.dtype.kind != "f" else (column < np.inf).argmin()
                    raise ModelError(
                        f"log_likelihood gave {column[wrong]} for the value {values[wrong]}"
                        f"{self.parents.when(configuration)}. Return a number, or -inf if impossible."
                    )
                table[:, configuration] = column
        return table

    def draw(self, configurations: Ints, rng: np.random.Generator) -> NDArray[Any]:
        drawn = np.empty(len(configurations), dtype=float if self.labels is None else object)
        with within(f"observation {self.name!r}"):
            own_method = type(self.observation).draw is not Observation.draw
            call = (
                self.parents.caller(self.observation.draw, leading=2) if own_method else self.observation.draw
            )
            states = list(self.parents.labels())
            for configuration, where in _by_configuration(configurations):
                drawn[where] = self._checked(
                    call(len(where), rng, *states[configuration]), len(where), "draw"
                )
        return drawn

    @staticmethod
    def _checked(returned: Any, size: int, method: str) -> NDArray[Any]:
        array = np.asarray(returned)
        if array.shape != (size,):
            raise ModelError(
                f"{method} returned shape {array.shape}; it must return an array of {size} values."
            )
        return array
