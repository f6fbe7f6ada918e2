"""Steps that cover one period, joined into a periodic U: its answer, and its bound."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ctmc_dro.two_classes.exact.certificate import junction, quadrature, residual
from ctmc_dro.two_classes.exact.certificate.barriers import Barriers
from ctmc_dro.two_classes.exact.certificate.functions import BackwardStep, ValueFunction
from ctmc_dro.two_classes.exact.certificate.junction import Junction
from ctmc_dro.two_classes.exact.certificate.quadrature import CheckedStep
from ctmc_dro.two_classes.exact.certificate.residual import Checked
from ctmc_dro.two_classes.exact.certificate.stretches import Stretch
from ctmc_solvers.kit.core import Array

_NEGLIGIBLE = 1e-3  # the share of the bound that the quadrature may add
_NO_RELEASES = 1e-30  # and what it may add to a bound of zero


@dataclass
class CheckedStretch:
    """Checked steps from the end of a stretch back, and the bound that they and the junctions between them add."""

    stretch: Stretch
    at_end: ValueFunction
    at_start: ValueFunction
    error: Array
    pieces: list[CheckedStep] = field(default_factory=list)
    junctions: list[Junction] = field(default_factory=list)


class Cycle:
    """It keeps the latest passage through each stretch. `rewards` is [reward, slot, kind]."""

    def __init__(self, stretches: Sequence[Stretch], rewards: Array, depth: float) -> None:
        self.stretches, self.rewards, self.period = stretches, rewards, stretches[-1].end
        self.barriers = Barriers(stretches, depth)
        self.scale = max(stretches[0].rates.mean_n1, 1.0)  # n̄
        self.passages: dict[Stretch, CheckedStretch] = {}
        self.following = dict(zip(stretches, [*stretches[1:], stretches[0]], strict=True))
        self._joints: dict[Stretch, Junction] = {}  # at the end of each stretch, where both sides are known
        self._preceding = {after: before for before, after in self.following.items()}

    def check(self, step: BackwardStep) -> Checked:
        weights = self.barriers.during(step.stretch, step.start, step.start + step.length)
        beds = step.stretch.rates.beds
        return residual.check(step, self.rewards, weights.on(step.end.first, step.end.last, beds), self.scale)

    def _across(
        self, before: ValueFunction, after: ValueFunction, t: float, stretch: Stretch, following: Stretch
    ) -> Junction:
        return junction.across(before, after, t, stretch, following, self.rewards, self.barriers, self.scale)

    def extended(self, passage: CheckedStretch | None, step: BackwardStep, checked: Checked) -> CheckedStretch:
        """With one more step, which ends where the passage starts; or, for a new passage, where its stretch ends."""
        stretch = step.stretch
        if passage is None:
            passage = CheckedStretch(stretch, step.end, step.end, np.zeros(len(self.rewards)))
        else:
            passage.junctions.append(
                self._across(step.end, passage.at_start, step.start + step.length, stretch, stretch)
            )
            passage.error += passage.junctions[-1].error
        passage.pieces.append(CheckedStep(step.start, step.length, checked.constants))
        passage.error += checked.in_time + checked.by_cut + checked.rounding
        passage.at_start = step.at_start
        return passage

    def keep(self, passage: CheckedStretch) -> None:
        """One that has reached the start of its stretch."""
        self.passages[passage.stretch] = passage
        for stretch in (passage.stretch, self._preceding[passage.stretch]):
            before, after = self.passages.get(stretch), self.passages.get(self.following[stretch])
            if before and after:
                self._joints[stretch] = self._across(before.at_end, after.at_start, stretch.end, stretch, after.stretch)

    @property
    def is_closed(self) -> bool:
        return len(self.passages) == len(self.stretches)

    @property
    def within_stretches(self) -> Array:
        """That part of the bound, a year."""
        return np.sum([each.error for each in self.passages.values()], axis=0) / self.period

    @property
    def between_stretches(self) -> Array:
        return np.sum([each.error for each in self._joints.values()], axis=0) / self.period

    def answer(self) -> tuple[Array, Array]:
        """For each reward, its mean a year and a bound on the error. The cycle must be closed."""
        bound = self.within_stretches + self.between_stretches
        negligible = _NEGLIGIBLE * bound * self.period / len(self.stretches) + _NO_RELEASES
        parts = []
        for stretch in self.stretches:
            passage = self.passages[stretch]
            parts.append(quadrature.over_steps(stretch, passage.pieces, self.rewards, self.scale, negligible))
            parts.append(quadrature.over_junctions(stretch, [*passage.junctions, self._joints[stretch]], self.scale))
        value, error = np.sum(parts, axis=0) / self.period
        is_sound = np.isfinite(value) & np.isfinite(bound + error)
        return np.where(is_sound, value, 0.0), np.where(is_sound, bound + error, np.inf)
