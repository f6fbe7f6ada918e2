"""The stages of a model of two classes, each with its rates and the law of Q1."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctmc_dro.chain.changes import NO_CHANGES, Changes
from ctmc_dro.model.timeline import Timeline
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.mandatory import Mandatory
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array


@dataclass(frozen=True, eq=False)
class Stage:
    rates: Rates
    mandatory: Mandatory


class Course(Changes):
    """`start` is the law at t = 0, of which only Q1 counts. Without it, the model has run for ever before."""

    def __init__(self, rates: Rates, timeline: Timeline = NO_CHANGES, start: Distribution | None = None) -> None:
        super().__init__(rates.model, timeline)
        self.rates, self.rows = rates, [Mandatory(rates, start)]
        for since, model in zip(self.row_times.tolist(), self.models[1:], strict=True):
            self.rows.append(self.rows[-1].continued(Rates(model), since))
        self._stages: dict[tuple[int, int], Stage] = {}

    @cached_property
    def envelope(self) -> Rates:
        """Of the `greatest` model."""
        return self.rates if len(self.rows) == 1 else Rates(self.greatest)

    def by_row(self, times: Array) -> Iterator[tuple[Mandatory, Array]]:
        """Each row that holds at some of the `times`, and which those are."""
        rows = self.row_at(times)
        return ((self.rows[row], rows == row) for row in np.unique(rows))

    def n1(self, times: Array) -> Array:
        found = np.empty(len(times))
        for row, which in self.by_row(times):
            found[which] = row.mean(times[which])
        return found

    def stage_at(self, t: float) -> Stage:
        if (key := self.row_and_beds(t)) not in self._stages:
            row, model = self.rows[key[0]], self.models[key[0]]
            rates = Rates(model.replace(beds=key[1])) if model.bed_plan else row.rates
            self._stages[key] = Stage(rates, row.with_beds(rates))
        return self._stages[key]

    def stage_before(self, t: float) -> Stage:
        return self.stage_at(self.just_before(t))
