"""The distributions behind an exact solution, computed when they are asked for."""

from dataclasses import dataclass, replace

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.exact.equilibrium import Equilibrium, Stationary
from ctmc_dro.exact.evolution import Evolution, Run
from ctmc_dro.exact.spectral.basis import Modes
from ctmc_dro.exact.spectral.flow import TooFewModes
from ctmc_solvers.errors import Array, InputError


@dataclass(frozen=True)
class StationaryLaws:
    solver: Stationary
    solved: Equilibrium

    def joint(self, t: float) -> Distribution:
        return self.solver.joint_law(self.solver.rates.means, self.solved)

    def occupancy(self, t: float) -> Array:
        state = self.solved.state
        return state.occupancy if isinstance(state, Modes) else self.joint(t).marginal()


@dataclass(frozen=True)
class EvolvingLaws:
    """`run` is None for a transient that was asked only about t = 0."""

    problem: Evolution
    run: Run | None

    def _time(self, t: float) -> float:
        if self.problem.start is None:
            return t % self.problem.horizon
        if t > self.problem.horizon:
            raise InputError(f"t must be at most {self.problem.horizon:g}, the last time solved; not {t:g}")
        return t

    def joint(self, t: float) -> Distribution:
        t, start = self._time(t), self.problem.start
        if start is not None and t == 0:
            return start
        assert self.run is not None
        law = self.problem.joint_law(self.run, t)
        if start is None:
            return law
        return replace(law, error=law.error + start.error, error_kind=max(law.error_kind, start.error_kind))

    def occupancy(self, t: float) -> Array:
        if self.run is None:
            return self.joint(t).marginal()
        try:
            state, _, _ = self.problem.state_at(self.run, self._time(t))
        except TooFewModes:  # the way to t takes other steps than the run did, and may just miss
            return self.joint(t).marginal()
        return state.occupancy if isinstance(state, Modes) else Distribution(state.window, state.law).marginal()
