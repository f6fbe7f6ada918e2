"""The distributions behind a spectral solution. The modes give that of Q1 + Q2; the joint law takes more work."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctmc_dro.two_classes.chain.course import Course
from ctmc_dro.two_classes.chain.distribution import Distribution, mixture
from ctmc_dro.two_classes.chain.mandatory import Mandatory
from ctmc_dro.two_classes.exact.charlier import basis
from ctmc_dro.two_classes.exact.charlier.attempt import Attempt
from ctmc_dro.two_classes.exact.charlier.joint import History, joint_law
from ctmc_dro.two_classes.exact.charlier.modes import Modes
from ctmc_dro.two_classes.exact.charlier.representation import InModes
from ctmc_dro.two_classes.exact.evolution import SolvedInTime
from ctmc_dro.two_classes.exact.lattice.fischer import LatticeBalance
from ctmc_dro.two_classes.exact.lattice.laws import QUICK_SECONDS, LatticeLaws
from ctmc_dro.two_classes.exact.stages import Staged, StagedIntegrator
from ctmc_solvers.kit.core import Array, ToleranceError, task

_SLACK = 4.0  # the way to one time takes other steps than the solve did, and may part a little further
_LONGEST_LEAD = 1 / 2  # of the horizon; beyond it, a whole solve on the lattice costs little more


@dataclass(frozen=True)
class StationaryLaws:
    balance: LatticeBalance
    modes: Modes
    error: float
    weight: float

    def joint(self, t: float) -> Distribution:
        rates, options = self.balance.rates, self.balance.options
        if self.balance.candidate(rates.means).plan.seconds > QUICK_SECONDS:
            course = Course(rates)
            state = Staged(course.stage_at(0.0), self.modes)
            history = History(course, options, self.modes.counts, self.weight, self.error, lambda _: state)
            if law := joint_law(history, 0.0, longest_lead=0.0):
                return law
        return self.balance.solve(rates.means).joint(t)

    def occupancies(self, times: Array) -> Iterator[Array]:
        rates = self.balance.rates
        return (basis.occupancy(self.modes, rates.beds, *Mandatory(rates).law(0.0)) for _ in times)


@dataclass(frozen=True)
class EvolvingLaws:
    attempt: Attempt
    solved: SolvedInTime[Modes]

    def method(self, coarser: float = 1.0) -> InModes:
        return self.attempt.method(self.attempt.evolution, _SLACK, coarser)

    def _modes(self, times: Array) -> Iterator[Staged[Modes]]:
        integrator = StagedIntegrator(self.attempt.evolution.problem.course, self.method())
        with task("the law at a time") as tick:
            for state, _ in self.solved.states_at(integrator, times, tick):
                yield state

    def _modes_at(self, t: float) -> Staged[Modes]:
        (state,) = self._modes(np.array([t]))
        return state

    @cached_property
    def _lattice(self) -> LatticeLaws:
        return LatticeLaws(self.attempt.evolution.problem)

    def joint(self, t: float) -> Distribution:
        attempt, problem = self.attempt, self.attempt.evolution.problem
        if self._lattice.candidate(t).plan.seconds > QUICK_SECONDS:
            start = problem.start and problem.settled_start[0]
            history = History(
                problem.course,
                problem.options,
                attempt.counts,
                attempt.weight,
                self.solved.error,
                self._modes_at,
                start,
            )
            if law := joint_law(history, t, _LONGEST_LEAD * (t if start else max(t, problem.rates.period))):
                return law
        return self._lattice.joint(t)

    def occupancies(self, times: Array) -> Iterator[Array]:
        done = 0
        with suppress(ToleranceError):
            for stage, modes in self._modes(times):
                yield basis.occupancy(modes, stage.rates.beds, *stage.mandatory.law(times[done]))
                done += 1
        yield from (self.joint(t).marginal() for t in times[done:])


@dataclass(frozen=True)
class MixedLaws:
    """From a start that was solved in parts."""

    weights: list[float]
    parts: list[EvolvingLaws]

    def joint(self, t: float) -> Distribution:
        return mixture(self.weights, [part.joint(t) for part in self.parts])

    def occupancies(self, times: Array) -> Iterator[Array]:
        for laws in zip(*(list(part.occupancies(times)) for part in self.parts), strict=True):
            longest = max(map(len, laws))
            yield np.dot(self.weights, [np.pad(law, (0, longest - len(law))) for law in laws])
