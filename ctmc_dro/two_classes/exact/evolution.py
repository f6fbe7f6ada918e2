"""What both exact methods need to solve in time: the model's side of the shared transient and periodic drivers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, runtime_checkable

import numpy as np

from ctmc_dro.chain.changes import NO_CHANGES, Closing
from ctmc_dro.chain.problem import PREEMPTED
from ctmc_dro.two_classes.chain import mixing, observables
from ctmc_dro.two_classes.chain.problem import Laws, TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact.stages import Representation, Staged, StagedIntegrator
from ctmc_dro.two_classes.exact.workload import Cost, Workload
from ctmc_solvers.kit.core import (
    EXACT,
    GB,
    SMALLEST_TOLERANCE,
    Array,
    ErrorKind,
    StatedError,
    Stats,
    Tick,
    part_of,
    task,
)
from ctmc_solvers.kit.stepping import ASKED_FOR, Candidate, Plan, State, Trajectory, periodic, transient

_LEAD_IN_SHARE = 1 / 2  # of the tolerance, for the periodic regime from which a transient starts


@dataclass(frozen=True)
class SolvedInTime(Generic[State]):
    """A solve in time.

    Attributes
    ----------
    curves, integrals, closings : as in `TwoClassOutcome`.
    error : the total-variation error of the law, at any time.
    trajectory : for its checkpoints.
    cycle : the trajectory of the periodic regime, if that is what was solved or what led up to t = 0.
    """

    curves: Array
    integrals: Array
    closings: tuple[Closing, ...]
    error: float
    stats: Stats
    trajectory: Trajectory[Staged[State]]
    cycle: Trajectory[Staged[State]] | None = None

    def _checkpoint_before(self, t: float, period: float) -> tuple[float, Staged[State]]:
        if t >= 0:
            return self.trajectory.checkpoint_before(t)
        assert self.cycle is not None
        since, state = self.cycle.checkpoint_before(t % period)
        return since + t - t % period, state

    def states_at(
        self, integrator: StagedIntegrator[State], times: Array, tick: Tick
    ) -> Iterator[tuple[Staged[State], float]]:
        """The law at each of the ascending times, and its error."""
        now, state, error = -np.inf, None, self.error
        for done, t in enumerate(times.tolist()):
            since, checkpoint = self._checkpoint_before(t, integrator.course.period)
            if state is None or since > now:
                now, state, error = since, checkpoint, self.error
            state, added = integrator.carried(state, now, t, part_of(tick, done, 1, len(times)))
            now, error = t, error + added
            yield state, error


@runtime_checkable
class LawsInTime(Protocol[State]):
    """Those of a solve in time, which can be carried on."""

    @property
    def solved(self) -> SolvedInTime[State]: ...

    def method(self, coarser: float = 1.0) -> Representation[State]:
        """As the solve had it, or with so many times its tolerance."""


@dataclass(frozen=True)
class Evolution:
    """A problem in time, with what is known of it beforehand."""

    problem: TwoClassProblem

    @cached_property
    def workload(self) -> Workload:
        return Workload(self.problem, self.lead_in.workload if self.lead_in else None)

    @cached_property
    def lead_in(self) -> "Evolution | None":
        """The periodic regime of the model as given, where a transient starts from it."""
        problem = self.problem
        if not problem.from_periodic:
            return None
        options = replace(problem.options, tol=max(_LEAD_IN_SHARE * problem.options.tol, SMALLEST_TOLERANCE))
        return Evolution(replace(problem, options=options, times=np.zeros(1), from_periodic=False, timeline=NO_CHANGES))

    @cached_property
    def condition(self) -> float:
        return mixing.condition_number(self.problem.rates)

    @property
    def tol(self) -> float:
        """What is left for this part of the solve."""
        return self.problem.options.tol * (1 - _LEAD_IN_SHARE if self.lead_in else 1)

    @property
    def span(self) -> float:
        """The time over which the `budget` is spread."""
        return self.problem.horizon or self.problem.rates.period

    @cached_property
    def budget(self) -> float:
        """The error that the steps may add up to."""
        if self.problem.is_transient:
            return transient.error_budget(self.tol)
        return periodic.error_budget(self.tol, self.condition)

    @property
    def events_a_period(self) -> float:
        """Roughly, at the fastest corner of the states that matter."""
        rates = self.problem.rates
        return float(rates.means.sum() + rates.nu * rates.ceilings[0]) * rates.period

    def candidate(
        self,
        name: str,
        forecast: Callable[[Workload], Cost],
        run: Callable[[Plan, Cost, Tick], TwoClassOutcome],
    ) -> Candidate[TwoClassOutcome]:
        """The method `name`, which is run within the limit on memory and shows its progress."""
        options = self.problem.options
        options.require_positive_tol()
        if self.problem.horizon == 0 and not self.lead_in:
            return Candidate(Plan(name, ASKED_FOR, 0.0, 0.0), self._only_the_start)
        cost = forecast(self.workload)
        if self.lead_in:
            cost = cost.after(forecast(self.lead_in.workload))

        def guarded(plan: Plan) -> TwoClassOutcome:
            options.require_memory(GB * plan.memory, name)
            with task(name, plan.seconds) as tick:
                return run(plan, cost, tick)

        return Candidate(Plan(name, ASKED_FOR, cost.seconds, float(cost.memory)), guarded)

    def _at_start(self) -> Array:
        """The solved means of a start that was given."""
        start, _ = self.problem.settled_start
        rates = self.problem.course.stage_at(0.0).rates
        observed = observables.on_window(rates, start._window) @ start.probabilities
        return observables.means_at(rates, np.zeros(1), observed[None])[:, 0]

    def _only_the_start(self, plan: Plan) -> TwoClassOutcome:
        curves = np.tile(self._at_start(), (len(self.problem.times), 1)).T
        _, closing = self.problem.settled_start
        totals = np.zeros_like(curves)
        totals[PREEMPTED] = closing.released
        closings = (closing,) if closing.beds else ()
        return TwoClassOutcome(curves=curves, integrals=totals, closings=closings, error=EXACT, method=plan.method)

    def solve(
        self,
        method_for: Callable[["Evolution"], Representation[State]],
        cost: Cost,
        tick: Tick,
        most_segments: int = periodic.MOST_SEGMENTS,
    ) -> SolvedInTime[State]:
        """`method_for` gives the method, held to the budget of this evolution or of its lead-in."""
        course = self.problem.course
        integrator = StagedIntegrator(course, method_for(self))
        if not self.problem.is_transient:
            return self._periodic(integrator, cost, tick, most_segments)
        if self.lead_in is None:
            stage, (law, closing) = course.stage_at(0.0), self.problem.settled_start
            start = Staged(stage, integrator.method.of_law(stage, 0.0, law))
            return self._transient(integrator, start, self._at_start(), cost, tick, [closing])

        assert cost.lead_in is not None
        first = cost.lead_in.seconds
        cycle = self.lead_in.solve(method_for, cost.lead_in, part_of(tick, 0, first, cost.seconds), most_segments)
        _, start = cycle.trajectory.checkpoint_before(0.0)  # just before any change at t = 0
        if not course.sets_beds_at_start:  # so what the plan does then belongs to the regime, and is not counted
            start = StagedIntegrator(self.lead_in.problem.course, integrator.method).entered(start, 0.0)
        start = integrator.entered(start, 0.0)
        tick = part_of(tick, first, cost.seconds - first, cost.seconds)
        solved = self._transient(integrator, start, integrator.means(start, 0.0), cost, tick, [])
        self.problem.options.require_error(error := cycle.error + solved.error)
        return replace(solved, error=error, stats=cycle.stats | solved.stats, cycle=cycle.trajectory)

    def _periodic(self, integrator: StagedIntegrator[State], cost: Cost, tick: Tick, most: int) -> SolvedInTime[State]:
        course, request = self.problem.course, self.problem.request
        segments = periodic.segment_count(self.events_a_period, most)
        if slots := self.problem.slots:  # so that each begins at a checkpoint
            segments = slots * max(segments // slots, 1)
        first = self.workload.first_segment(segments)
        begin = first * course.period / segments
        stage = course.stage_before(begin)
        start = Staged(stage, integrator.method.guess(stage, begin))
        iteration = periodic.Iteration(start, self.condition, segments, first, cost.passes, cost.work)
        found = periodic.solve(integrator, iteration, request, self.problem.options, tick)
        starts, ends = np.transpose(request.spans) - course.plan.slack(course.period)
        solved = self._with_changes(integrator, found, [], lambda t: (starts <= t) & (t < ends))
        return replace(solved, stats={"periods": found.periods, **solved.stats}, cycle=found)

    def _transient(
        self,
        integrator: StagedIntegrator[State],
        start: Staged[State],
        at_start: Array,
        cost: Cost,
        tick: Tick,
        closings: list[Closing],
    ) -> SolvedInTime[State]:
        times = transient.Times.of(self.problem.times)
        found = transient.solve(integrator, start, at_start, times, self.tol, lambda done: tick(cost.work(done)), True)
        integrator.entered(found.checkpoints[-1][1], times.horizon)
        reached = times.asked + self.problem.course.plan.slack(times.horizon)
        return self._with_changes(integrator, found, closings, lambda t: t <= reached)

    def _with_changes(
        self,
        integrator: StagedIntegrator[State],
        found: Trajectory[Staged[State]],
        closings: list[Closing],
        spans_with: Callable[[float], Array],
    ) -> SolvedInTime[State]:
        """A time at a change gets the means from after it, and the spans with a closing get its releases."""
        curves, integrals = found.values.T.copy(), found.integrals[:, 0].T.copy()
        for t, change in sorted(integrator.changes.items()):
            curves[:, np.abs(self.problem.times - t) <= self.problem.course.plan.slack(t)] = change.means[:, None]
            closings.append(change.closing)
        for closing in closings:
            integrals[PREEMPTED, spans_with(closing.t)] += closing.released
        closed = tuple(closing for closing in closings if closing.beds)
        return SolvedInTime(curves, integrals, closed, found.error, integrator.method.stats, found)


def outcome(plan: Plan, solved: SolvedInTime[State], kind: ErrorKind, laws: Laws) -> TwoClassOutcome:
    return TwoClassOutcome(
        curves=solved.curves,
        integrals=solved.integrals,
        closings=solved.closings,
        error=StatedError(solved.error, kind),
        method=plan.method,
        stats={"reason": plan.reason, "forecast_seconds": plan.seconds, **solved.stats},
        laws=laws,
    )
