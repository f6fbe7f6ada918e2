"""The profiles of a chain, laid on the time axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.core.types import Array
from ctmc_solvers.seasons.profiles import SNAP
from ctmc_solvers.seasons.shapes import Shape

_ROUNDINGS = 4  # by which a time that is computed in a few steps may miss a jump


@dataclass(frozen=True)
class Schedule:
    """The shapes f_k of a generator A0 + Σ f_k(t) A_k, and their common period."""

    profiles: tuple[Shape, ...]
    period: float

    def __call__(self, t: ArrayLike) -> Array:
        """1, f_1(t), f_2(t), … along the last axis."""
        phase = np.divide(t, self.period)
        return np.stack([np.ones_like(phase), *(profile(phase) for profile in self.profiles)], axis=-1)

    def weigh(self, t: Array, observed: Array) -> Array:
        """Each of those times each of `observed[time, observable]`, as [time, shape, observable]."""
        return self(t)[:, :, None] * observed[:, None, :]

    def within(self, t: Array, start: float, stop: float) -> Array:
        """The shapes at times from `start` to `stop`, between which nothing jumps: at `stop`, the limit from before."""
        shapes = [shape(t / self.period) for shape in self.near((start + stop) / 2)]
        return np.stack([np.ones_like(t), *shapes], axis=-1)

    def near(self, t: float) -> list[Shape]:
        """Shapes without jumps that equal f_1, f_2, … on the stretch that holds time t."""
        return [profile._near(t / self.period) for profile in self.profiles]

    @cached_property
    def peaks(self) -> Array:
        """The largest values of 1, f_1, f_2, …"""
        return np.array([1.0, *(profile._range[1] for profile in self.profiles)])

    @cached_property
    def jumps(self) -> Array:
        """The times in the first period at which a shape jumps."""
        return self.period * np.unique(np.concatenate([[], *(profile._jumps for profile in self.profiles)]))

    @cached_property
    def smooth(self) -> bool:
        """Whether a shape varies between jumps."""
        return any(profile._derivative_bound(1) > 0 for profile in self.profiles)

    @property
    def constant(self) -> bool:
        return not self.smooth and not len(self.jumps)

    def frequency(self, order: int) -> float:
        """In radians a period: that of a unit sinusoid whose derivative of this order is as large as any shape's."""
        return max(profile._derivative_bound(order) for profile in self.profiles) ** (1 / order)

    @property
    def inset(self) -> float:
        """A time this much before a jump is surely taken as before it."""
        return 2 * SNAP * self.period

    def jumps_at(self, t: float) -> bool:
        """Whether a shape jumps at time t."""
        since = np.mod(t - self.jumps + self.period / 2, self.period) - self.period / 2
        return bool((np.abs(since) <= self.slack(t)).any())

    def slack(self, t: float) -> float:
        """A time near t that is this close to a jump is at the jump."""
        return SNAP * self.period + _ROUNDINGS * float(np.spacing(abs(t)))

    def stretches(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """Cut [start, end] at the jumps."""
        slack = self.slack(end)
        if len(self.jumps):
            for turn in range(int(start // self.period), int(end // self.period) + 1):
                for jump in (turn * self.period + self.jumps).tolist():
                    if start + slack < jump < end - slack:
                        yield start, jump
                        start = jump
        if start < end:
            yield start, end

    def panels(self, pieces: int) -> list[tuple[float, float]]:
        """One period in equal pieces, each cut at the jumps."""
        edges = np.linspace(0, self.period, pieces + 1).tolist()
        return [stretch for a, b in pairwise(edges) for stretch in self.stretches(a, b)]
