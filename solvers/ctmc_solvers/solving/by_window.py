"""Transient and periodic solutions of a large declared chain, by uniformization on a window that follows its law."""

import math
from dataclasses import replace

import numpy as np

from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.declared.matrices import Law
from ctmc_solvers.drivers import periodic, transient
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.solving.marching import NAME, Marching
from ctmc_solvers.solving.outcome import Outcome
from ctmc_solvers.window import probes, ranges
from ctmc_solvers.window.paths import Paths
from ctmc_solvers.window.space import MovingWindow, WindowLaw

# The law from a point in the midst of the periodic one nears it as this distance times exp(-t / relaxation time). A
# step need be no more accurate than that, so the first are rough and their windows small.
_FIRST_DISTANCE, _ROUGHEST = 0.2, 3e-3
_STEP_SHARE = 0.3  # of the distance, for the bound on the errors of one relaxation time; the true ones are far smaller
_RELAXATION_MARGIN = 1.1  # on the probes' measure of it, for rough steps too many cost less than fine ones
_MOST_ROUGH_PERIODS = 5  # a slower approach is better left to Anderson mixing

_WATCHED_FROM, _WATCHED_GROWTH = 10_000, 4  # a window is checked for escape at this size, and as it grows so much
_ESCAPE_PATHS, _ESCAPE_EVENTS = 2, 2e7  # for each variable; and their work, which a window would take days to follow
_ESCAPE_RISE = 30  # times the variable's extent in the window


class WindowSolver(Marching[WindowLaw]):
    def __init__(self, declaration: Declaration, schedule: Schedule, options: Options) -> None:
        super().__init__(schedule, options)
        self.declaration, self.window = declaration, MovingWindow(declaration, options)
        self.fastest = self.bias = 0.0  # each window allows for its own bias

    @property
    def space(self) -> MovingWindow:
        return self.window

    @property
    def extremes(self) -> Array:
        return self.window.extremes

    def _as_law(self, state: WindowLaw) -> Law:
        return Law(state.keys, state.law)

    def _require_no_escape(self, state: WindowLaw, now: float, horizon: float) -> None:
        """Follow paths from the far edge of the window. The window itself would take ages to fill the memory."""
        box = self.declaration.box
        values = box.states(state.keys)[:, box.unbounded]
        edge = np.repeat(np.argmax(values, axis=0), _ESCAPE_PATHS)
        paths = Paths(self.declaration, self.options, state.keys[edge])
        times = np.linspace(now, horizon, probes.PANELS * math.ceil((horizon - now) / self.schedule.period) + 1)
        panels = probes.panels(self.schedule, [*zip(times[:-1], times[1:], strict=True)])
        if paths.follow(*panels, most_events=len(edge) * _ESCAPE_EVENTS) is not None:
            return
        reached = box.states(paths.keys)
        rises = ((reached[:, box.unbounded] - values[edge]) / (1 + np.ptp(values, axis=0))).max(axis=1)
        if rises.max() > _ESCAPE_RISE:
            furthest = box.describe(reached[np.argmax(rises)])
            raise InputError(
                f"the chain escapes to infinity, or too far to follow: {now:.3g} after the start its law is on "
                f"{len(state.law):,} states, and a path from their edge reaches {furthest}; "
                "ask for earlier times, or give each variable an upper end"
            )

    def transient(self, start: Law, times: transient.Times) -> Outcome:
        """From `start` at t = 0. The error is a bound if the rules bound each observable."""
        window, horizon = self.window, times.horizon
        watched = _WATCHED_FROM if self.declaration.box.unbounded.any() else np.inf
        with task(NAME) as tick:

            def watch(fraction: float) -> None:
                nonlocal watched
                tick(fraction)
                if window.latest and len(window.latest.law) > watched and fraction < 1:
                    watched = _WATCHED_GROWTH * len(window.latest.law)
                    self._require_no_escape(window.latest, fraction * horizon, horizon)

            outcome = self._transient(
                window.start(*start), window.observe(start.keys) @ start.probabilities, times, watch
            )

        extremes, proved = ranges.proved(self.declaration, self.schedule.peaks, window.extremes, horizon)
        stats = outcome.stats
        if unproved := {
            name for (name, _), known in zip(self.declaration.rewards, proved[1:], strict=True) if not known
        }:
            stats = stats | {
                "note": f"no range is proved for {', '.join(sorted(unproved))}; other errors are as the law's"
            }
        return replace(outcome, extremes=extremes, seen=window.extremes, proved=not unproved, stats=stats)

    def _approach(self, state: WindowLaw, relaxation: float, condition: float, segments: int) -> tuple[WindowLaw, int]:
        """A law nearer to the periodic one, and the segment at whose start it holds."""
        period, tol = self.schedule.period, self.options.tol
        needed = relaxation * math.log(_FIRST_DISTANCE * condition / tol) / period
        count = math.ceil(min(needed, _MOST_ROUGH_PERIODS) * segments)
        end, finest = count * period / segments, periodic.error_budget(tol, condition)
        integrator = self.integrator(_ROUGHEST, min(relaxation, period))
        self.window.observing = False
        with task("approaching the periodic regime"):  # its end cannot be foreseen, for the windows grow
            for step in integrator.steps(state, 0.0, end):
                distance = _FIRST_DISTANCE * math.exp(-step.end / relaxation)
                integrator.budget = float(
                    np.clip(_STEP_SHARE * distance, finest * integrator.horizon / period, _ROUGHEST)
                )
                state = step.state
        self.window.observing = True
        return state, count % segments

    def periodic(self, request: periodic.OutputRequest) -> Outcome:
        """The error is an estimate, for the condition number comes from the probes."""
        period, found = self.schedule.period, probes.through_seasons(self.declaration, self.options, self.schedule)
        state = self.window.start(self.declaration.box.keys(found.typical[None]), np.ones(1))
        self.fastest = float(state.exit_rates.sum())
        segments = periodic.segment_count(self.fastest * period)
        condition = found.condition(period)
        relaxation = _RELAXATION_MARGIN * found.relaxation * period / len(self.schedule.panels(probes.PANELS))
        state, first = self._approach(state, relaxation, condition, segments)
        return self._periodic(request, periodic.Iteration(state, condition, segments, first), ErrorKind.ESTIMATE)
