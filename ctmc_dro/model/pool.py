"""Any model in the units of the mathematics: a pool of beds, and the rates a year at which its groups arrive."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.model.census import SOONEST, Census
from ctmc_dro.model.model import Model, groups_of, shapes_of
from ctmc_dro.model.phase_fit import PhaseFit, phases_for
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array, Constant, InputError, Profile, Schedule, poisson

NEGLIGIBLE = 70.0  # a probability of exp(-70) is far below rounding
HARMONIC_ORDER = 8  # of the derivative of a shape that shows its fastest harmonic
_GRID_CELLS = 480  # a period: forty a month
_SEASONAL_SPANS = ((0, 24), (5, 7), (17, 19))  # in 24ths of the period


def _places(batches: list[Sequence[float]]) -> Array:
    """P(size > j) / E[size], from the chances of each size."""
    found = np.zeros((len(batches), max(map(len, batches))))
    for row, chances in zip(found, batches, strict=True):
        row[: len(chances)] = np.cumsum(chances[::-1])[::-1]
    return found / found.sum(axis=1, keepdims=True)


class Pool:
    """Each array has an entry for each of the `groups`.

    Attributes
    ----------
    beds : s. With a bed plan, its largest number; a `Course` gives each slot a model of its own.
    means : of the arrival rates λ_g.
    mandatory, reserves : whether each group is mandatory, and its r_g. It is blocked from s - r_g people on.
    shapes : of each group; and `schedule`, which holds the distinct ones, f_1, f_2, ….
    mix : [group, shape], such that λ = mix @ (1, f_1, …).
    places : [group, j]: the chance that an arrival has j others before them in their batch.
    census, held : who is there at t = 0, if a transient starts so; and their number in each group.
    present : whether a group arrives, or is held then.
    """

    def __init__(self, model: Model, like: "Pool | None" = None, census: Census | None = None) -> None:
        """It keeps the census and the shapes of a pool that it is `like`, even for groups that no longer arrive."""
        if not isinstance(model, Model):
            raise InputError(f"model must be a Model, not {type(model).__name__}")
        self.model, self.beds, self.period = model, model.beds, model.period
        self.groups = groups_of(model)
        self.means = np.array([group.arrivals_per_year for group in self.groups])
        self.mandatory = np.array([group.mandatory for group in self.groups])
        self.reserves = np.array([group.reserve for group in self.groups])
        self.places = _places([group.batch for group in self.groups])
        self.census: Census | None = like.census if like else census
        self.held: Array = like.held if like else census._held(model) if census else np.zeros(len(self.groups), int)
        self.present = (self.means > 0) | (self.held > 0)

        # A group that never arrives takes another's shape, for each distinct shape costs work.
        given = list(zip(shapes_of(model), self.means, strict=True))
        usual = next((shape for shape, mean in given if mean), Constant())
        self.shapes: tuple[Profile, ...] = (
            like.shapes if like else tuple(shape if mean else usual for shape, mean in given)
        )
        self.schedule = Schedule(tuple(dict.fromkeys(self.shapes)), model.period)
        self.mix = np.zeros((len(self.groups), 1 + len(self.schedule.profiles)))
        for row, shape, mean in zip(self.mix, self.shapes, self.means, strict=True):
            row[1 + self.schedule.profiles.index(shape)] = mean

    def ages(self, g: int) -> tuple[Array, Array]:
        """The distinct days for which that group's people have been held at t = 0, and the number with each."""
        return self.census._ages(self.groups[g].name) if self.census else (np.zeros(0), np.zeros(0, int))

    def fitted(self, g: int, allowed: float, arrivals_a_year: float) -> PhaseFit:
        """That group's stay as phases, which hold for the ages in the census."""
        ages = np.where((ages := self.ages(g)[0]) > 0, ages, SOONEST)
        span = (float(ages.min()), float(ages.max())) if len(ages) else None
        return phases_for(self.groups[g]._law, allowed, arrivals_a_year / DAYS, span)

    def arrivals(self, t: ArrayLike) -> Array:
        """Each λ_g(t), along the first axis."""
        return np.moveaxis(self.schedule(t) @ self.mix.T, -1, 0)

    def arrived(self, start: float, end: float) -> float:
        """The expected arrivals of all groups from `start` to `end`."""
        phases = np.array([start, end]) / self.period
        shares = [np.diff(shape._integral(phases))[0] for shape in self.shapes]
        return float(self.period * self.means @ shares)

    def by_class(self, values: Array) -> Array:
        """The sums over the mandatory groups and over the others, along the first axis."""
        return np.array([values[self.mandatory].sum(axis=0), values[~self.mandatory].sum(axis=0)])

    @cached_property
    def stays(self) -> Array:
        """The mean of each, in years."""
        return np.array([group._law._moments[0] for group in self.groups]) / DAYS

    def stationary_loads(self, arrivals: Array) -> tuple[float, float]:
        """E[Q1] and E[Q2] with unlimited beds, at these constant arrival rates."""
        first, second = self.by_class(arrivals * self.stays).tolist()
        return first, second

    @cached_property
    def factors(self) -> Array:
        """[measure and group, shape]: what turns a number held and two chances into Q, B and P."""
        one, preempting = np.eye(self.mix.shape[1])[0], self.by_class(self.mix)[0]
        return np.vstack([np.tile(one, (len(self.mix), 1)), self.mix, np.tile(preempting, (len(self.mix), 1))])

    @cached_property
    def grid(self) -> Array:
        """Times that sample one period finely, with every jump."""
        return np.union1d(np.linspace(0, self.period, _GRID_CELLS + 1), self.schedule.jumps)

    @cached_property
    def peak_arrivals(self) -> Array:
        return self.mix @ self.schedule.peaks

    @cached_property
    def ceilings(self) -> tuple[int, int]:
        """Counts that Q1 and Q2 exceed with negligible probability, in the periodic regime or from the start."""
        sizes = np.array(self.largest_batches)  # the tail is no heavier than if all came and left in batches so large
        _, ends = poisson.span(np.divide(self.stationary_loads(self.peak_arrivals), sizes), NEGLIGIBLE)
        first, second = sizes * ends + self.by_class(self.held)
        return int(first), min(int(second), self.beds)

    @cached_property
    def largest_batches(self) -> tuple[int, int]:
        """Of each class."""
        sizes = np.count_nonzero(self.places, axis=1) * (self.means > 0)
        return int(sizes[self.mandatory].max(initial=1)), int(sizes[~self.mandatory].max(initial=1))

    @cached_property
    def seasonal_spans(self) -> list[tuple[float, float]]:
        """The period; then its twelfths centred on T/4 and 3T/4, whose admissions M compares (eq. 5)."""
        return [(a * self.period / 24, b * self.period / 24) for a, b in _SEASONAL_SPANS]

    def spans(self, slots: int) -> list[tuple[float, float]]:
        """The seasonal ones, and then so many equal parts of the period."""
        return [*self.seasonal_spans, *pairwise(np.linspace(0, self.period, slots + 1).tolist())]
