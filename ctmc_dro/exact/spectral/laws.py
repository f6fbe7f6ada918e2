"""The distributions behind a spectral solution. The modes give that of Q1 + Q2; the joint law takes more work."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctmc_dro.chain.distribution import Distribution, mixture
from ctmc_dro.chain.mandatory import Mandatory
from ctmc_dro.chain.problem import Laws, Outcome
from ctmc_dro.exact.choice import QUICK_SECONDS, Candidate, first_to_answer
from ctmc_dro.exact.lattice import uniformization
from ctmc_dro.exact.lattice.fischer import LatticeBalance
from ctmc_dro.exact.spectral import basis
from ctmc_dro.exact.spectral.attempt import Attempt
from ctmc_dro.exact.spectral.joint import History, joint_law
from ctmc_dro.exact.spectral.modes import Modes
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.drivers.integrator import Trajectory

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
            history = History(Mandatory(rates), options, self.modes.counts, self.weight, self.error, self._modes_at)
            if law := joint_law(history, 0.0, longest_lead=0.0):
                return law
        return self.balance.solve(rates.means).joint(t)

    def _modes_at(self, t: float) -> Modes:
        return self.modes

    def occupancy(self, t: float) -> Array:
        rates = self.balance.rates
        return basis.occupancy(self.modes, rates.beds, *Mandatory(rates).law(0.0))


@dataclass(frozen=True)
class EvolvingLaws:
    attempt: Attempt
    solved: Trajectory[Modes]

    def _modes_at(self, t: float) -> Modes:
        problem = self.attempt.evolution.problem
        if problem.start is None:  # the joint law looks back, perhaps into the period before
            t %= problem.horizon
        with task("the law at one time") as tick:
            modes, _ = self.solved.state_at(self.attempt.integrator(_SLACK), t, tick)
        return modes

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
        attempt, evolution = self.attempt, self.attempt.evolution
        options, start = evolution.problem.options, evolution.problem.start
        if self._on_lattice(t).plan.seconds > QUICK_SECONDS:
            history = History(
                evolution.mandatory, options, attempt.counts, attempt.weight, self.solved.error, self._modes_at, start
            )
            horizon = evolution.problem.horizon if start is None else t
            if law := joint_law(history, t, _LONGEST_LEAD * horizon):
                return law
        laws = self._periodic_lattice_laws if start is None else self._lattice_laws(t)
        return laws.joint(t)

    def occupancy(self, t: float) -> Array:
        mandatory = self.attempt.evolution.mandatory
        try:
            modes = self._modes_at(t)
        except ToleranceError:
            return self.joint(t).marginal()
        return basis.occupancy(modes, mandatory.rates.beds, *mandatory.law(t))


@dataclass(frozen=True)
class MixedLaws:
    """From a start that was solved in parts."""

    weights: list[float]
    parts: list[EvolvingLaws]

    def joint(self, t: float) -> Distribution:
        return mixture(self.weights, [part.joint(t) for part in self.parts])

    def occupancy(self, t: float) -> Array:
        laws = [part.occupancy(t) for part in self.parts]
        longest = max(map(len, laws))
        return np.dot(self.weights, [np.pad(law, (0, longest - len(law))) for law in laws])
