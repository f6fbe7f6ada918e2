"""A model through time, cut into stages by its bed plan and by a timeline.

Within a stage the beds, the stays and the mean rates are fixed, so each method solves it as it would any model. A
change holds from its own time on.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctmc_dro.model.model import Model, beds_vary, slots_of
from ctmc_dro.model.timeline import FIELDS, FROM, Timeline, changed, fields_of, models_along
from ctmc_solvers.kit.core import Array, Schedule, Steps

NO_CHANGES = Timeline()


class Closing(NamedTuple):
    """At time t so many `beds` close, and this mean number is `released`."""

    t: float
    beds: int
    released: float


class BedPlan:
    """A model's beds through time. Its `schedule` has one shape, which jumps where they change."""

    def __init__(self, model: Model) -> None:
        self.slots = np.array(slots_of(model))
        self._shape = Steps(tuple(self.slots + 1.0))  # it may not be all zero
        self.schedule = Schedule((self._shape,), model.period)

    def at(self, t: Array | float) -> Array:
        _, slot, _ = self._shape._locate((t + self.schedule.slack(np.max(t)) / 2) / self.schedule.period)
        return self.slots[slot]

    def at_level(self, level: float) -> int:
        """Where the shape has this level."""
        return int(self.slots[np.argmin(np.abs(self._shape._levels - level))])


class Changes:
    """Row 0 of the `models` is the model as given, and row k the model after the timeline's k-th row."""

    def __init__(self, model: Model, timeline: Timeline = NO_CHANGES) -> None:
        self.models, self.period = [model, *models_along(model, timeline)], model.period
        self.row_times = np.array([row[FROM] for row in timeline.rows])
        self._timeline = timeline
        self.bed_plan = BedPlan(model)
        self.plan = self.bed_plan.schedule

    @cached_property
    def greatest(self) -> Model:
        """With the most beds, the most arrivals and the longest stays that occur."""
        if len(self.models) == 1:
            return self.models[0]
        each = [*map(fields_of, self.models)]
        return changed(self.models[0], {name: max(fields[name] for fields in each) for name in FIELDS})

    @property
    def fewest_beds(self) -> int:
        return min(min(slots_of(model)) for model in self.models)

    @property
    def sets_beds_at_start(self) -> bool:
        """Whether a row at t = 0 gives the beds, and so takes the place of what a bed plan would do then."""
        return any("beds" in row for row in self._timeline.rows[: int(self.row_at(0.0))])

    @property
    def beds_for_start(self) -> int:
        """The most that a start may fill. Those beyond the beds that hold from t = 0 are released then."""
        before = self.bed_plan.slots[-1] if self.sets_beds_at_start else 0
        return int(max(before, self.bed_plan.slots[0], self.row_and_beds(0.0)[1]))

    def row_at(self, t: Array | float) -> Array:
        return np.searchsorted(self.row_times, t + self.plan.slack(np.max(t)), side="right")

    def _beds_in(self, model: Model, t: Array | float) -> Array:
        return self.bed_plan.at(t) if beds_vary(model) else np.full(np.shape(t), model.beds)

    def beds(self, times: Array) -> Array:
        found, rows = np.empty(len(times), dtype=int), self.row_at(times)
        for row in np.unique(rows):
            found[rows == row] = self._beds_in(self.models[row], times[rows == row])
        return found

    def row_and_beds(self, t: float) -> tuple[int, int]:
        """They name the stage."""
        row = int(self.row_at(t))
        return row, int(self._beds_in(self.models[row], t))

    def just_before(self, t: float) -> float:
        return t - 2 * self.plan.inset

    def pieces(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """Cut [start, end] wherever the stage changes."""
        slack = self.plan.slack(end)
        inside = self.row_times[(start + slack < self.row_times) & (self.row_times < end - slack)]
        for a, b in pairwise([start, *inside.tolist(), end]):
            if beds_vary(self.models[int(self.row_at(a))]):
                yield from self.plan.stretches(a, b)
            elif a < b:
                yield a, b

    def change_count(self, horizon: float) -> float:
        """Roughly, from t = 0."""
        return float(np.sum(self.row_times <= horizon)) + len(self.plan.jumps) * horizon / self.period
