"""The periodic regime and transients: set up the planned flow, and run the shared drivers on it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ctmc_dro.chain import mixing
from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.chain.guess import first_leg
from ctmc_dro.exact.choice import BOTH, Plan, plans
from ctmc_dro.exact.handover import Handover, State
from ctmc_dro.exact.lattice import Lattice, MovingWindow
from ctmc_dro.exact.overflow import Overflow
from ctmc_dro.exact.spectral.basis import Modes, mode_counts
from ctmc_dro.exact.spectral.flow import Spectral, TooFewModes
from ctmc_dro.model.rates import Rates
from ctmc_solvers.cycle import Request, TooFewPeriods, periodic, step_budget
from ctmc_solvers.errors import Array, ToleranceError
from ctmc_solvers.flow import Drift, march
from ctmc_solvers.options import Options
from ctmc_solvers.progress import Tick, task
from ctmc_solvers.uniformization import EPSILON, Uniformization

T = TypeVar("T")
_JOINT_MODES = 12


@dataclass(frozen=True)
class Run:
    """Observables [time, observable], their integrals, the total-variation error, and laws to restart from."""

    values: Array
    integrals: Array
    error: float
    checkpoints: list[tuple[float, State]]
    plan: Plan
    counts: tuple[int, int]
    stats: dict[str, Any] = field(default_factory=dict)

    @property
    def error_kind(self) -> str:
        return "bound" if self.plan.method == "uniformization" else "estimate"


@dataclass(frozen=True)
class Evolution:
    """One problem in time: the periodic regime if `start` is None, else the transient up to `horizon`."""

    rates: Rates
    options: Options
    method: str
    horizon: float
    start: Distribution | None = None

    @cached_property
    def overflow(self) -> Overflow:
        return Overflow.of(self.rates, self.horizon, self.start)

    @property
    def initial(self) -> float | None:
        return None if self.start is None else float(self.start.probabilities @ self.start.states[:, 0])

    def plans(self) -> list[Plan]:
        self.options.require_positive_tol()
        return plans(self.rates, self.method, self.options, self.overflow, self.start)

    def _flow(self, plan: Plan, counts: tuple[int, int], joint: bool = False) -> tuple[Handover, float]:
        """The flow, and the error that it is charged beforehand."""
        rates, tol, overflow = self.rates, self.options.tol, self.overflow
        everywhere = plan.method == "uniformization"
        share = step_budget(1.0, mixing.gain(rates)) if self.start is None else 0.5
        # What the modes get wrong at a handover is carried into the lattice, so it must fit the budget of a step.
        share /= 1 + (plan.method == BOTH)
        threshold = tol * share / len(overflow.intervals(tol)) if plan.method == BOTH else tol
        charge = 0.0 if everywhere else overflow.rest(threshold)
        intervals = [(0.0, math.inf)] if everywhere else overflow.intervals(threshold)
        room = tol - charge
        budget = room * share
        lattice = Uniformization(MovingWindow(rates, self.options), rates.schedule, budget, self.horizon)
        spectral = Spectral(rates, self.options, counts, room / 2, budget, self.horizon, self.initial, joint)
        return Handover(spectral, lattice, intervals), charge

    def _mode_counts(self, plan: Plan, least: int) -> Sequence[tuple[int, int]]:
        if plan.method == "uniformization":
            return [(1, 2)]  # not used
        counts = mode_counts(self.rates, self.options.tol, max(least, _JOINT_MODES * (plan.method == BOTH)))
        return [pair for pair in counts if least > 1 or pair[0] <= 28]

    def _attempt(self, work: Callable[[Plan, tuple[int, int], Tick], T], candidates: list[Plan], least: int = 1) -> T:
        """Run `work` under each plan in turn, with ever more modes from `least` on."""
        failure = ToleranceError("the joint law needs too many modes")
        for number, plan in enumerate(candidates):
            if number:
                plan = replace(plan, reason=f"{plan.reason}: {failure}")
            self.options.require_memory(1e9 * plan.memory, plan.method)
            try:
                with task(plan.method, plan.seconds) as tick:
                    for counts in self._mode_counts(plan, least):
                        try:
                            return work(plan, counts, tick)
                        except TooFewModes as error:
                            failure = error
            except ToleranceError as error:
                if plan.method == "uniformization" or isinstance(error, TooFewPeriods):
                    raise
                failure = error
        raise ToleranceError(f"the spectral method failed: {failure}; use method exact", failure.reached)

    def cycle(self, times: Array) -> Run:
        """The periodic regime, with values at the ascending `times`."""
        return self._attempt(lambda plan, counts, tick: self._cycle(times, plan, counts, tick), self.plans())

    def _cycle(self, times: Array, plan: Plan, counts: tuple[int, int], tick: Tick, joint: bool = False) -> Run:
        rates, options = self.rates, self.options
        flow, charge = self._flow(plan, counts, joint)
        events = (rates.means.sum() + rates.nu * rates.ceilings[0]) * rates.period
        floor = mixing.gain(rates) * EPSILON * math.sqrt(events / 2)  # less than the allowance that the steps would add
        if plan.method == "uniformization" and floor > options.tol:
            raise ToleranceError(f"rounding keeps the error above {floor:.2g} for this model; loosen tol", floor)
        legs = int(np.clip(events / 600, 1, 24 if plan.memory < 0.2 and plan.method != "spectral" else 12))
        edges = np.arange(legs) * rates.period / legs
        before = np.array([flow.on_lattice((edge - 1e-7 * rates.period) % rates.period) for edge in edges])
        inside = before | [flow.on_lattice(edge) for edge in edges]
        first = first_leg(rates, legs, None if inside.all() else ~inside)
        guess: State
        if before[first]:
            guess = MovingWindow(rates, options).guess(edges[first], flow.spectral.budget / rates.period)
        else:
            guess = flow.spectral.guess(edges[first])
        cycle = periodic(
            flow, guess, Request(times, rates.seasonal_spans), legs=legs, first=first, gain=mixing.gain(rates),
            tol=options.tol - charge, limit=options.max_periods, tick=tick,
        )  # fmt: skip
        checkpoints = [(leg.start, leg.state) for leg in cycle.legs]
        stats = {"periods": cycle.periods, **_stats(flow, plan)}
        return Run(cycle.values, cycle.integrals, cycle.error + charge, checkpoints, plan, counts, stats)

    def path(self, times: Array) -> Run:
        """The transient, with values at the ascending, positive `times`."""
        return self._attempt(lambda plan, counts, tick: self._path(times, plan, counts, tick), self.plans())

    def _path(self, times: Array, plan: Plan, counts: tuple[int, int], tick: Tick, joint: bool = False) -> Run:
        assert self.start is not None
        flow, charge = self._flow(plan, counts, joint)
        state: State = Lattice(self.start._window, self.start.probabilities)
        values, last, error = march(flow, state, 0.0, times, self.options.tol - charge, tick)
        checkpoints = [(0.0, state), (float(times[-1]), last)]
        return Run(np.array(values), np.empty(0), error + charge, checkpoints, plan, counts, _stats(flow, plan))

    def state_at(self, run: Run, t: float, joint: bool = False) -> tuple[State, float, Handover]:
        """The state at time t within the horizon, from the checkpoint before it, and its error."""
        flow, _ = self._flow(run.plan, run.counts, joint)
        since, state = max((pair for pair in run.checkpoints if pair[0] <= t), key=lambda pair: pair[0])
        drift = Drift()
        with task("the law at one time") as tick:
            for step in flow.steps(state, since, t):
                state, drift = step.state, drift + step.drift
                tick((step.end - since) / (t - since))
        return state, run.error + drift.total, flow

    def joint_law(self, run: Run, t: float) -> Distribution:
        """The joint law at time t. It needs more modes than the measures do, so a spectral run may be repeated."""

        def law(run: Run, state: State, error: float, flow: Handover) -> Distribution:
            if isinstance(state, Modes):
                state, more = flow.to_lattice(state, t, self.options.tol)
                error += more
            return Distribution(state.window, state.law, error, run.error_kind)

        def again(plan: Plan, counts: tuple[int, int], tick: Tick) -> Distribution:
            finer = (self._cycle if self.start is None else self._path)(np.array([t]), plan, counts, tick, True)
            return law(finer, *self.state_at(finer, t, True))

        state: State | None = None
        try:
            state, error, flow = self.state_at(run, t)
            return law(run, state, error, flow)
        except TooFewModes:
            least = _JOINT_MODES
            if isinstance(state, Modes):
                least = max(least, state.modes_needed(flow.spectral.mean(t), flow.spectral.scale, self.options.tol))
            first, *rest = self.plans()
            slower = replace(first, seconds=first.seconds * least / 4)
            return self._attempt(again, sorted([slower, *rest], key=lambda plan: plan.seconds), least)


def _stats(flow: Handover, plan: Plan) -> dict[str, Any]:
    stats: dict[str, Any] = {"reason": plan.reason, "forecast_seconds": plan.seconds}
    if plan.method != "spectral":
        stats |= flow.lattice.stats
    if plan.method != "uniformization":
        stats |= flow.spectral.stats
    return stats
