"""One solve with a given index set, by the periodic or the transient driver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.changes import NO_CHANGES, Closing
from ctmc_dro.chain.problem import PREEMPTED, GroupProblem, Regime, ranges
from ctmc_dro.exact.spectral.classes import Classes
from ctmc_dro.exact.spectral.course import CourseIntegrator
from ctmc_dro.exact.spectral.index_set import Size
from ctmc_dro.exact.spectral.integrator import Limits
from ctmc_dro.exact.spectral.journal import Journal
from ctmc_dro.exact.spectral.periods import leap
from ctmc_dro.exact.spectral.state import State
from ctmc_dro.model.model import beds_vary, slots_of
from ctmc_solvers.kit.core import TINY, Array, heartbeat
from ctmc_solvers.kit.stepping import Trajectory, advance, periodic, transient

_STEP_SHARE, _ROUGHEST_SHARE = 0.5, 0.1  # of a solve's `care`: for all errors that it knows of; and for one step's
_FIRST_SHARE = 0.65  # in place of the first of those, for a solve that only finds the regime
_SWEEP_SHARE = 0.08  # for what a step's sweeps leave. Part of that is remembered, so a slow chain gets less
_LEAD_IN_SHARE = 1 / 2  # for the periodic regime from which a transient starts
_ANY_PATH = 0.03  # the roughness allowed on the way to a stationary law, where only the end matters
_PROBES = 48  # the times at which two solves are compared, besides those asked for
_SEGMENTS = 6
_SETTLING = 4.0  # at constant rates, so many of the chain's memories stand for a period
_STEP_BUDGET = 1 / 2  # of what a driver allows the steps, for the short steps have a budget of their own


class Rung(NamedTuple):
    """How closely to solve. The steps and the distance from the regime leave an error well below `care`.

    The sweeps may leave the share `laxity` of what that would allow them. A glance takes one period, however far that
    is from the regime.
    """

    sizes: list[Size]
    fineness: float
    care: float
    laxity: float = 1.0
    is_glance: bool = False


@dataclass(frozen=True)
class SolvedModes:
    """As in `GroupOutcome`, but the curves have the times asked for and then the probes.

    The `error` is that of the steps and of the distance from the regime. A transient may have had a `lead_in`.
    """

    integrator: CourseIntegrator
    trajectory: Trajectory[State]
    curves: Array
    integrals: Array
    closings: dict[Closing, Array]
    error: float
    lead_in: "SolvedModes | None" = None

    @cached_property
    def laws(self) -> Array:
        """[probe, N]."""
        return self.integrator.journal.laws(sum(self.integrator.classes.greatest.ceilings) + 1)

    @property
    def sizes(self) -> list[Size]:
        return list(self.integrator.index.sizes)

    @cached_property
    def amplitudes(self) -> list[Array]:
        """[degree][k]: the largest weighted size of the modes, as the root of a sum of squares over compositions."""
        index, solves = self.integrator.index, [self, self.lead_in] if self.lead_in else [self]
        norms = [norms for each in solves for norms in each.integrator.journal.norms.values()]
        weighted = np.reshape(norms, (-1, index.size)).max(axis=0, initial=0.0)
        return [np.linalg.norm(tier.of(weighted), axis=0) / 2 for tier in index.tiers]

    def distance(self, other: "SolvedModes") -> float:
        """The largest total variation between their laws, or difference of their means over the range of each."""
        most = np.maximum(ranges(self.integrator.classes.greatest), TINY)
        found = [(np.abs(self.curves - other.curves).max(axis=2) / most).max()]
        found.append(np.abs(self.laws - other.laws).sum(axis=-1).max(initial=0.0) / 2)
        for (closing, ours), theirs in zip(self.closings.items(), other.closings.values(), strict=True):
            found.append((np.abs(ours - theirs) / np.minimum(most[0], closing.beds)).max())
        return float(max(found))

    def occupancies(self, times: Array) -> Iterator[Array]:
        """At ascending times."""
        integrator, now, state = self.integrator, -np.inf, None
        is_steady = integrator.schedule.period != integrator.changes.period
        for t in (times * (not is_steady)).tolist():
            since, checkpoint = self.trajectory.checkpoint_before(t)
            if state is None or since > now or t < now:
                now, state = since, checkpoint
            now, state = t, integrator.entered(advance(integrator, state, now, t, _beat)[0], t)
            yield state.occupancy()


def _beat(_: float) -> None:
    heartbeat()


class Solver:
    """For the weight that its `classes` have."""

    def __init__(self, problem: GroupProblem, classes: Classes) -> None:
        self.problem, self.pool, self.changes, self.classes = problem, problem.pool, problem.changes, classes
        self.steady = self.pool.schedule.constant and not problem.is_transient and not beds_vary(self.pool.model)
        self.period = _SETTLING * classes.memory if self.steady else self.pool.period
        self.horizon = (problem.is_transient and problem.horizon) or self.period
        self.condition = 1 / -math.expm1(-self.horizon / classes.memory)
        self.probes = np.zeros(1) if self.steady else (np.arange(_PROBES) + 0.5) / _PROBES * problem.horizon
        self.times = np.append(problem.times * (not self.steady), self.probes)
        self.jumps = np.union1d(self.pool.schedule.jumps, self.changes.plan.jumps)
        self.lead_in: Solver | None = None
        if problem.from_periodic:
            regime = replace(
                problem, regime=Regime.PERIODIC, times=np.zeros(1), timeline=NO_CHANGES, from_periodic=False
            )
            self.lead_in = Solver(regime, classes)

    def solve(self, rung: Rung, before: SolvedModes | None) -> SolvedModes:
        """It goes on from where the solve `before` it ended, so that comparing the two also tries one more period."""
        care = rung.care * (_LEAD_IN_SHARE if self.lead_in else 1)
        options = replace(self.problem.options, tol=care * (_STEP_SHARE if before else _FIRST_SHARE))
        if self.problem.is_transient:
            budget = transient.error_budget(options.tol)
        else:
            budget = periodic.error_budget(options.tol, self.condition)
        limits = Limits(
            budget=_STEP_BUDGET * budget,
            horizon=self.horizon,
            jumps=len(self.jumps) * self.horizon / self.period + len(self.changes.row_times),
            roughest=_ANY_PATH if self.steady else _ROUGHEST_SHARE * care,
            unsettled=_SWEEP_SHARE * rung.laxity * care / self.condition,
            period=self.period,
            is_steady=self.steady,
        )
        integrator = CourseIntegrator(self.classes, self.changes, *rung[:2], limits, Journal(options, self.probes))
        if not self.problem.is_transient:
            return self._periodic(
                integrator, before.integrator.ended if before else None, 0.0 if rung.is_glance else self.condition
            )
        lead_in = (
            self.lead_in.solve(rung._replace(care=care), before.lead_in if before else None) if self.lead_in else None
        )
        return self._transient(integrator, lead_in)

    def _transient(self, integrator: CourseIntegrator, lead_in: SolvedModes | None) -> SolvedModes:
        slots, times = slots_of(self.pool.model), transient.Times.of(self.times)
        if lead_in and lead_in.integrator.ended:
            start = integrator.stage(0, slots[-1]).adopted(lead_in.integrator.ended)
            if not self.changes.sets_beds_at_start:  # so what the plan does then belongs to the regime
                start = integrator.entered(start, 0.0, (0, slots[0]))
                integrator.passed.clear()
            start = integrator.entered(start, 0.0)
        else:
            row, beds = self.changes.row_and_beds(0.0)
            is_crowded = self.pool.held.sum() > beds and self.pool.held[~self.pool.mandatory].any()
            start = integrator.stage(row, self.changes.beds_for_start if is_crowded else beds).first()
            start = integrator.entered(start, 0.0)
        at_start, tol = integrator.measures(start, 0.0), integrator.journal.options.tol
        found = transient.solve(integrator, start, at_start, times, tol, _beat, totals=True)
        integrator.entered(found.checkpoints[-1][1], times.horizon)
        reached = self.problem.times + self.changes.plan.slack(times.horizon)
        solved = self._solved(integrator, found, found.values, found.integrals[: len(reached)], -np.inf, reached)
        return replace(solved, error=solved.error + lead_in.error, lead_in=lead_in) if lead_in else solved

    def _periodic(self, integrator: CourseIntegrator, ended: State | None, condition: float) -> SolvedModes:
        last, spans = integrator.stage(0, slots_of(self.pool.model)[-1]), self.pool.spans(self.problem.slots)
        segments = 1 if self.steady else len(self.jumps) if _SEGMENTS <= len(self.jumps) <= 2 * _SEGMENTS else _SEGMENTS
        guess = last.adopted(ended) if ended else last.guess()
        iteration = periodic.Iteration(guess, condition, segments, leap=partial(leap, self.horizon))
        times, place = np.unique(self.times, return_inverse=True)
        found = periodic.solve(
            integrator, iteration, periodic.OutputRequest(times, spans), integrator.journal.options, _beat
        )
        integrals = np.diff(spans)[..., None] * found.values if self.steady else found.integrals
        starts, ends = np.transpose(spans) - self.changes.plan.slack(self.period)
        return self._solved(integrator, found, found.values[place], integrals, starts, ends)

    def _solved(
        self, integrator: CourseIntegrator, found: Trajectory[State], values: Array, integrals: Array,
        starts: Array | float, ends: Array,
    ) -> SolvedModes:  # fmt: skip
        """A time at a change gets the measures from after it, and the spans with a closing get its releases."""
        curves, totals = (each.reshape(len(each), 3, -1).transpose(1, 2, 0).copy() for each in (values, integrals))
        closings = {}
        for t, (beds, released, measures) in sorted(integrator.passed.items()):
            curves[..., np.abs(self.times - t) <= self.changes.plan.slack(t)] = measures.reshape(3, -1, 1)
            totals[PREEMPTED] += np.outer(released, (starts <= t) & (t <= ends))
            if beds:
                closings[Closing(t, beds, float(released.sum()))] = released
        can_be = ranges(self.classes.greatest)[..., None] > 0  # what can only be zero has no rounding either
        can_be[PREEMPTED] |= bool(closings) & ~self.pool.mandatory[:, None]
        return SolvedModes(integrator, found, curves * can_be, totals * can_be, closings, found.error)
