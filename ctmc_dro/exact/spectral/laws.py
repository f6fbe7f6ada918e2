"""The distributions behind a spectral solution. The modes give that of Q1 + Q2; the joint law takes more work."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctmc_dro.chain.course import Course
from ctmc_dro.chain.distribution import Distribution, mixture
from ctmc_dro.chain.mandatory import Mandatory
from ctmc_dro.chain.problem import Laws, Outcome
from ctmc_dro.exact.choice import QUICK_SECONDS, Candidate, first_to_answer
from ctmc_dro.exact.evolution import Solved
from ctmc_dro.exact.lattice import uniformization
from ctmc_dro.exact.lattice.fischer import LatticeBalance
from ctmc_dro.exact.spectral import basis
from ctmc_dro.exact.spectral.attempt import Attempt
from ctmc_dro.exact.spectral.joint import History, joint_law
from ctmc_dro.exact.spectral.modes import Modes
from ctmc_dro.exact.spectral.representation import InModes
from ctmc_dro.exact.stages import Staged, StagedIntegrator
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array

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
    solved: Solved[Modes]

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

    def _on_lattice(self, t: float) -> Candidate[Outcome]:
        (candidate,) = uniformization.candidates(replace(self.attempt.evolution.problem, times=np.array([t])))
        return candidate

    def _lattice_laws(self, t: float) -> Laws:
        laws = first_to_answer([self._on_lattice(t)]).laws
        assert laws is not None
        return laws

    @cached_property
    def _periodic_lattice_laws(self) -> Laws:
        return self._lattice_laws(0.0)

    def joint(self, t: float) -> Distribution:
        attempt, problem = self.attempt, self.attempt.evolution.problem
        if self._on_lattice(t).plan.seconds > QUICK_SECONDS:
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
        laws = self._lattice_laws(t) if problem.is_transient else self._periodic_lattice_laws
        return laws.joint(t)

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
