"""A chain as the solvers see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctmc_solvers.backends.rows import combine
from ctmc_solvers.core.errors import Range
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.rules import describe
from ctmc_solvers.seasons.schedule import Schedule

Rewards = dict[tuple[str, int], Array]  # over the states, by the name of a measure and the shape that multiplies it


@dataclass(frozen=True)
class Measures:
    """Each measure is a sum of `observables[observable, state]` times shapes, by `weights[measure, shape, observable]`.

    The first observable is the mass.
    """

    names: list[str]
    observables: Array
    weights: Array

    @classmethod
    def of(cls, rewards: Rewards, shapes: int, states: int) -> "Measures":
        names = list(dict.fromkeys(name for name, _ in rewards))
        observables = np.array([np.ones(states), *rewards.values()])
        weights = np.zeros((len(names), shapes, len(observables)))
        for k, (name, shape) in enumerate(rewards, 1):
            if not np.isfinite(observables[k]).all():
                raise InputError(f"measure {name} is not finite in every state")
            weights[names.index(name), shape, k] = 1.0
        return cls(names, observables, weights)

    @property
    def sizes(self) -> Array:
        """The greatest magnitude of each observable."""
        return np.abs(self.observables).max(axis=1)

    def evaluate(self, weighted: Array) -> dict[str, Array]:
        """From the means of shapes times observables, as `weighted[..., shape, observable]`."""
        return dict(zip(self.names, np.einsum("mso,...so->m...", self.weights, weighted), strict=True))

    def ranges(self, peaks: Array) -> Mapping[str, Range]:
        """Where the shapes are at most their `peaks`."""
        spans = self.evaluate(np.outer(peaks, np.ptp(self.observables, axis=1)))
        sizes = self.evaluate(np.outer(peaks, self.sizes))
        return {name: Range(float(spans[name]), float(sizes[name])) for name in self.names}


@dataclass(frozen=True)
class Matrices:
    """The generator A0 + Σ f_k(t) A_k as its `parts`, on `states[state, variable]`."""

    variables: Sequence[str]
    states: Array
    parts: list[sparse.csr_array]
    schedule: Schedule
    measures: Measures

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def entries(self) -> int:
        return sum(part.nnz for part in self.parts)

    @property
    def mean_levels(self) -> Array:
        return np.ones(len(self.parts))

    def generator(self, levels: Array) -> sparse.csr_array:
        return combine(self.parts, levels)

    def describe(self, index: int) -> str:
        return describe(self.variables, self.states[index])
