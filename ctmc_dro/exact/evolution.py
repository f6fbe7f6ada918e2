"""What both exact methods need to solve in time: the model's side of the shared transient and periodic drivers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctmc_dro.chain import mixing, observables
from ctmc_dro.chain.guess import first_segment
from ctmc_dro.chain.mandatory import Mandatory
from ctmc_dro.chain.problem import Laws, Outcome, Problem
from ctmc_dro.exact.choice import ASKED_FOR, Candidate, Plan
from ctmc_dro.exact.workload import Cost, Workload
from ctmc_solvers.core.errors import EXACT, Kind, StatedError
from ctmc_solvers.core.options import GB
from ctmc_solvers.core.progress import Tick, task
from ctmc_solvers.core.types import Array, Stats
from ctmc_solvers.drivers import periodic, transient
from ctmc_solvers.drivers.integrator import Integrator, State, Trajectory


@dataclass(frozen=True)
class Evolution:
    """A problem in time, with what is known of it beforehand."""

    problem: Problem

    @cached_property
    def mandatory(self) -> Mandatory:
        return Mandatory(self.problem.rates, self.problem.start)

    @cached_property
    def workload(self) -> Workload:
        return Workload(self.problem)

    @cached_property
    def condition(self) -> float:
        return mixing.condition_number(self.problem.rates)

    @cached_property
    def budget(self) -> float:
        """The error that the steps may add up to over the horizon."""
        tol = self.problem.options.tol
        if self.problem.start is None:
            return periodic.error_budget(tol, self.condition)
        return transient.error_budget(tol)

    @property
    def events_a_period(self) -> float:
        """Roughly, at the fastest corner of the states that matter."""
        rates = self.problem.rates
        return float(rates.means.sum() + rates.nu * rates.ceilings[0]) * rates.period

    def candidate(
        self,
        name: str,
        forecast: Callable[[Workload], Cost],
        run: Callable[[Plan, Cost, Tick], Outcome],
        limited_range: bool = False,
    ) -> Candidate[Outcome]:
        """The method `name`, which is run within the limit on memory and shows its progress."""
        options = self.problem.options
        options.require_positive_tol()
        if self.problem.horizon == 0:
            return Candidate(Plan(name, ASKED_FOR, 0.0, 0.0), self._only_the_start)
        cost = forecast(self.workload)

        def guarded(plan: Plan) -> Outcome:
            options.require_memory(GB * plan.memory, name)
            with task(name, plan.seconds) as tick:
                return run(plan, cost, tick)

        return Candidate(Plan(name, ASKED_FOR, cost.seconds, float(cost.memory)), guarded, limited_range)

    def _at_start(self) -> Array:
        start = self.problem.start
        assert start is not None
        return observables.on_window(start._window) @ start.probabilities

    def _curves(self, observed: Array) -> Array:
        rates = self.problem.rates
        return observables.solved_means(rates, rates.schedule.weigh(self.problem.times, observed))

    def _only_the_start(self, plan: Plan) -> Outcome:
        observed = np.tile(self._at_start(), (len(self.problem.times), 1))
        return Outcome(curves=self._curves(observed), error=EXACT, method=plan.method)

    def periodic(
        self,
        integrator: Integrator[State],
        guess: Callable[[float], State],
        cost: Cost,
        tick: Tick,
        most_segments: int = periodic.MOST_SEGMENTS,
    ) -> Trajectory[State]:
        """`guess` gives a state for any time of the period."""
        rates = self.problem.rates
        segments = periodic.segment_count(self.events_a_period, most_segments)
        first = first_segment(rates, segments)
        begin = first * rates.period / segments
        iteration = periodic.Iteration(guess(begin), self.condition, segments, first, cost.passes, cost.work)
        return periodic.solve(integrator, iteration, self.problem.request, self.problem.options, tick)

    def transient(self, integrator: Integrator[State], start: State, cost: Cost, tick: Tick) -> Trajectory[State]:
        times, tol = transient.Times.of(self.problem.times), self.problem.options.tol
        return transient.solve(integrator, start, self._at_start(), times, tol, lambda done: tick(cost.work(done)))

    def outcome(self, plan: Plan, solved: Trajectory[State], kind: Kind, counters: Stats, laws: Laws) -> Outcome:
        stats = {"reason": plan.reason, "forecast_seconds": plan.seconds, **counters}
        integrals = None
        if self.problem.start is None:
            stats = {"periods": solved.periods, **stats}
            integrals = observables.solved_means(self.problem.rates, solved.integrals)
        return Outcome(
            curves=self._curves(solved.values),
            integrals=integrals,
            error=StatedError(solved.error, kind),
            method=plan.method,
            stats=stats,
            laws=laws,
        )
