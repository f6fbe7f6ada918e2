"""A whole chain as the solvers see it, and its measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctmc_solvers.core.errors import Range
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.jumps import Jumps
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.box import Box
from ctmc_solvers.seasons.schedule import Schedule


class Law(NamedTuple):
    """The `probabilities` of the states with these `keys`, which ascend."""

    keys: Array
    probabilities: Array


@dataclass(frozen=True)
class Measures:
    """Each measure is a sum of observables times shapes, by `weights[measure, shape, observable]`.

    An observable is a function of the state alone. The first is the mass.
    """

    names: list[str]
    weights: Array

    @classmethod
    def of(cls, rewards: Sequence[tuple[str, int]], shapes: int) -> "Measures":
        """From the measure and the shape of each observable after the first."""
        names = list(dict.fromkeys(name for name, _ in rewards))
        weights = np.zeros((len(names), shapes, 1 + len(rewards)))
        for k, (name, shape) in enumerate(rewards, 1):
            weights[names.index(name), shape, k] = 1.0
        return cls(names, weights)

    def checked(self, observables: Array) -> Array:
        """`observables[observable, state]`, if all are finite."""
        for k in np.flatnonzero(~np.isfinite(observables).all(axis=1)):
            name = self.names[np.argmax(self.weights[:, :, k].any(axis=1))]
            raise InputError(f"measure {name} is not finite in every state")
        return observables

    def evaluate(self, weighted: Array) -> dict[str, Array]:
        """From the means of shapes times observables, as `weighted[..., shape, observable]`."""
        return dict(zip(self.names, np.einsum("mso,...so->m...", self.weights, weighted), strict=True))

    def ranges(self, peaks: Array, extremes: Array) -> Mapping[str, Range]:
        """Where the shapes are at most their `peaks`, and the observables lie between their two `extremes`."""
        spans = self.evaluate(np.outer(peaks, extremes[1] - extremes[0]))
        sizes = self.evaluate(np.outer(peaks, np.abs(extremes).max(axis=0)))
        return {name: Range(float(spans[name]), float(sizes[name])) for name in self.names}


def extremes_of(observables: Array) -> Array:
    """The least and the greatest value of each."""
    return np.array([observables.min(axis=1), observables.max(axis=1)])


@dataclass(frozen=True)
class Whole:
    """Every state of a chain, by its key, in lexicographic order; their jumps; and `observables[observable, state]`."""

    box: Box
    keys: Array
    jumps: Jumps
    observables: Array

    @cached_property
    def states(self) -> Array:
        return self.box.states(self.keys)

    @cached_property
    def extremes(self) -> Array:
        return extremes_of(self.observables)

    def describe(self, index: int) -> str:
        return self.box.describe(self.box.states(self.keys[[index]])[0])


@dataclass(frozen=True)
class Matrices:
    """A whole chain under the schedule of one solve."""

    whole: Whole
    schedule: Schedule

    @property
    def size(self) -> int:
        return len(self.whole.keys)

    @property
    def shapes(self) -> int:
        return 1 + len(self.schedule.profiles)

    @property
    def entries(self) -> int:
        return len(self.whole.jumps.rates) + self.shapes * self.size

    @property
    def observables(self) -> Array:
        return self.whole.observables

    @property
    def sizes(self) -> Array:
        """The greatest magnitude of each observable."""
        return np.abs(self.whole.extremes).max(axis=0)

    @cached_property
    def parts(self) -> list[sparse.csr_array]:
        """A0, A1, …"""
        return [self.whole.jumps.generator(unit) for unit in np.eye(self.shapes)]
