"""The modes of one index set through one stage. A step's length comes from its last Chebyshev coefficients."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.problem import HELD, ranges
from ctmc_dro.exact.spectral import radau, starts
from ctmc_dro.exact.spectral.alone import with_renting
from ctmc_dro.exact.spectral.batches import Pyramid
from ctmc_dro.exact.spectral.couplings import Couplings
from ctmc_dro.exact.spectral.frame import STILL
from ctmc_dro.exact.spectral.grading import Meshes
from ctmc_dro.exact.spectral.index_set import IndexSet
from ctmc_dro.exact.spectral.journal import Journal
from ctmc_dro.exact.spectral.known import Known
from ctmc_dro.exact.spectral.output import CollocationOutput
from ctmc_dro.exact.spectral.placing import Place, TooLong, place
from ctmc_dro.exact.spectral.state import State
from ctmc_dro.exact.spectral.step import Collocation
from ctmc_dro.exact.spectral.step_size import StepSize, shorter
from ctmc_dro.exact.spectral.stepping import DIVERGED, Stepper, Trial
from ctmc_dro.exact.spectral.support import held_back
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.stepping import Step, StepError

_FIRST_EVENTS = 4.0  # expected in a first step
_EVENTS_OF_A_LOOK = 0.01  # in a step that is only set up, to read the state at its start
_STEPS_A_PERIOD = 6  # the fewest, where the rates vary smoothly
# In the layer after a jump, steps may grow fast: from one to the next, and from one period's first to the next's.
_MOST_TREND, _MOST_LONGER = 3.0, 10.0
_LAYER_STEPS, _USUAL_TREND = 2, 1.2  # the layer lasts while it is so few steps long; and the most trend after it
_SAFETY = 0.9  # on the ideal length of that first step
_NEXT_TO_LAST = 0.15  # the weight of that Chebyshev coefficient, for the last may be small by chance
_ERROR_A_ROUGHNESS = 2.0  # within a step. It is mostly far less, but has been measured at 1.0
_STEPS_A_JUMP, _SPARE_JUMPS = 40, 4  # a generous count of the steps that follow a jump, or a start
_EDGE_SHARE, _CUT_SHARE = 1 / 2, 1 / 10  # of a step's budget
_NOISE = 0.2  # of what the sweeps may leave. So much may lie at the ends of a range, however wide that is
_CUT_NOISE = 0.05  # of the same. A tail with so little cannot be told from noise, and is cut off
_FEW_LEVELS = 200  # in which that saves little, and a law that empties can magnify what it leaves in the high degrees
_LEAST_MASS = 1e-16  # that may always be cut off a range
# For each node, with the room that the workspace adds.
_BYTES_A_MODE, _BYTES_A_SQUARE = 2200, 600


class Limits(NamedTuple):
    """The errors that add up over steps come to about `budget` in the time `horizon`, which has so many `jumps`.

    No step is over `roughest`, and none leaves its sweeps with more than `unsettled` to correct. At constant rates, the
    `period` is not the model's, and only the end of the path is read: it `is_steady`, and its roughness is no error.
    """

    budget: float
    horizon: float
    jumps: float
    roughest: float
    unsettled: float
    period: float
    is_steady: bool


class _AcceptedStep(NamedTuple):
    """A step that was accepted. Its `excess` is its roughness over that allowed."""

    step: Collocation
    after: State
    values: Array
    excess: float
    error: StepError


class GroupIntegrator(Stepper[State]):
    """Its observables are each group's Q and its chances of B and P, as [measure, group].

    It steps class 1 `alone` too, where that is needed. It takes its tables from a stage that it is `like` but for beds.
    """

    def __init__(
        self, index: IndexSet, meshes: Meshes, limits: Limits, journal: Journal, alone: "GroupIntegrator | None" = None,
        like: "GroupIntegrator | None" = None,
    ) -> None:  # fmt: skip
        self.index, self.meshes, self.limits, self.journal, self.alone = index, meshes, limits, journal, alone
        self.classes, self.pool = index.classes, index.classes.pool
        super().__init__(replace(self.pool.schedule, period=limits.period), _STEPS_A_PERIOD)
        journal.counters |= self.counters | journal.counters
        self.counters = journal.counters
        self.couplings: Couplings = like.couplings if like else Couplings(index)
        tiers = index.tiers if self.classes.largest_batch > 1 else []
        self.pyramids: list[Pyramid] = (
            like.pyramids if like else [Pyramid(tier, index, self.couplings) for tier in tiers]
        )
        most_held = np.maximum(ranges(self.classes.greatest)[0], 1.0)
        self._scales = np.concatenate([most_held, np.ones(2 * len(self.pool.groups))])
        self._last_jump = 0.0

    def first(self) -> State:
        """Of a transient that starts from the census, or from empty beds."""
        state = replace(starts.first(self.index, self.meshes), alone=self.alone.first() if self.alone else None)
        return replace(state, observed=self.observed(state, 0.0)) if self.pool.held.any() else state

    def guess(self) -> State:
        return replace(starts.guess(self.index, self.meshes), alone=self.alone.guess() if self.alone else None)

    def adopted(self, state: State) -> State:
        """From the same stage of another solve. Class 1 alone is guessed, if that solve had no need of it."""
        found = state.refined(self.index, self.meshes)
        if not self.alone:
            return found
        return replace(found, alone=self.alone.adopted(state.alone) if state.alone else self.alone.guess())

    def _phase(self, t: float) -> float:
        return round(t / self.schedule.period % 1, 9)

    def after_jump(self, state: State, now: float) -> State:
        self._last_jump, known = now, self.journal.first_steps
        return replace(state, step_size=StepSize(known.get(self._phase(now), known.get(None, 0.0))))

    def _first_length(self, state: State) -> float:
        return state.step_size.next or _FIRST_EVENTS / self._events(state)

    def _events(self, state: State) -> float:
        """A year. Those of a census who have only just come may leave far faster than is typical."""
        leaving = sum(
            cohort.held @ each.exits for cohort, each in zip(self.classes.cohorts, self.classes.phases, strict=True)
        )
        return float(self.pool.peak_arrivals.sum()) + max(
            max(self.classes.exit_rates) * max(state.levels[1], 1.0), leaving
        )

    def _fastest(self, state: State) -> float:
        """A guess, or the state of a rougher solve, may be far from settled in phases that last only an instant."""
        return max(self._events(state), *(float(-each.rates.min()) for each in self.classes.phases))

    def _attempt(self, state: State, start: float, end: float, stop: float, trial: Trial) -> Step[State] | None:
        known, first = Known.of(self.classes, state, start, end, stop), None
        if self.alone and state.alone:
            own = Known.of(self.alone.classes, state.alone, start, end, stop)
            if not (first := self.alone._taken(state.alone, own, trial)):
                return None
            known = with_renting(known, first.step, self.pool.beds)
        if not (taken := self._taken(state, known, trial)):
            return None
        step, after, values, excess, error = taken
        if first:
            after, excess, error = replace(after, alone=first.after), max(excess, first.excess), error + first.error
        trend = _MOST_TREND if start - self._last_jump < _LAYER_STEPS * known.length else _USUAL_TREND
        after = replace(after, step_size=state.step_size.after(known.length, trial.longest, excess, trend))
        self.journal.note(step, first and first.step, start, end)
        if start == self._last_jump:
            self._learn_first_step(start, known.length, after.step_size.ideal)
        return Step(start, end, after, CollocationOutput(start, end, known.shapes, values, self.schedule), error)

    def _taken(self, state: State, known: Known, trial: Trial) -> _AcceptedStep | None:
        """Or else nothing, and a `trial` that has been mended."""
        limits = self.limits
        shared = 1 / (_STEPS_A_JUMP * (_SPARE_JUMPS + limits.jumps))  # by the short steps
        budget = limits.budget * (known.length / limits.horizon + shared)
        noise = _CUT_NOISE * limits.unsettled * (state.levels[1] > _FEW_LEVELS)
        negligible = max(_CUT_SHARE * budget, noise, _LEAST_MASS)
        if isinstance(where := place(state, known, negligible, limits.roughest, trial.stretch), TooLong):
            trial.longest = where.share * known.length
            return None
        step, cut = self._collocation(state, known, where)
        left = step.settle(limits.unsettled)
        self.counters["sweeps"] += step.sweeps
        if left == np.inf:
            trial.longest = shorter(known.length, DIVERGED)
            return None
        observed = step.observed().transpose(2, 0, 1)
        values = self.observables(known.means, observed)
        roughness = self._roughness(step, values)
        if (excess := roughness / limits.roughest) > 1:
            trial.longest = shorter(known.length, excess)
            return None
        if (edge := self._at_edge(step)) > max(_EDGE_SHARE * budget, _NOISE * limits.unsettled):
            trial.stretch *= 2  # the range was too narrow
            return None
        after = replace(step.end(observed[-1]), grain=where.grain)
        if where.frame is not STILL:
            after = after.on(state.meshes.of(where.grain), round(step.moved[-1]))
        within = 0.0 if limits.is_steady else _ERROR_A_ROUGHNESS * roughness
        error = StepError(cut + min(edge, _EDGE_SHARE * budget), peak=within + left + edge)
        return _AcceptedStep(step, after, values, excess, error)

    def _learn_first_step(self, start: float, length: float, ideal: float) -> None:
        """In the layer after a jump, roughness grows as only half the usual power of the length."""
        known = self.journal.first_steps
        known[self._phase(start)] = known[None] = length * min((_SAFETY * ideal / length) ** 2, _MOST_LONGER)

    def _collocation(self, state: State, known: Known, where: Place) -> tuple[Collocation, float]:
        """And the mass that its range cuts off."""
        grain = state.grain
        if where.frame is STILL:  # layers may leave the beds within the step
            grain = grain._replace(dispersion=min(grain.dispersion, where.grain.dispersion))
        state = state.on(state.meshes.instead(state.mesh, grain, where.low, where.high))
        first, last = map(state.mesh.cell, where[:2])
        a_node = _BYTES_A_MODE * self.index.size + _BYTES_A_SQUARE * self.index.degrees**2
        self.journal.options.require_memory(a_node * (last - first + 1), "the spectral solve")
        masses = state.modes[0] * state.cells.sizes  # noise in them has both signs, and is no loss
        cut = abs(masses[: max(first - state.first, 0)].sum()) + abs(masses[max(last + 1 - state.first, 0) :].sum())
        nodes = range(first, last + 1)
        return Collocation(self.couplings, self.pyramids, state, known, nodes, where.frame, self.journal.space), cut

    def _look(self, state: State, known: Known) -> Collocation:
        """Its range has the levels that a batch passes, for one who comes late in it may find the beds full."""
        reached = min(int(state.cells.totals[-1]) + self.classes.largest_batch - 1, state.meshes.top)
        nodes = range(state.first, max(state.last, state.mesh.cell(reached)) + 1)
        return Collocation(self.couplings, self.pyramids, state, known, nodes, STILL, self.journal.space)

    def observed(self, state: State, t: float) -> Array:
        """As `Collocation.observed`, at time t."""
        span = t, t + _EVENTS_OF_A_LOOK / self._events(state), t + self.schedule.inset
        known = Known.of(self.classes, state, *span)
        if self.alone and state.alone:
            alone = self.alone._look(state.alone, Known.of(self.alone.classes, state.alone, *span))
            known = with_renting(known, alone, self.pool.beds)
        return self._look(state, known).observed()[..., 0]

    def observables(self, mandatory: Array, observed: Array) -> Array:
        """From class 1's means [time, phase], and what is `observed[time, row, member]` of class 2."""
        first, second = self.classes.members
        found = np.zeros((len(observed), 3, len(self.pool.groups)))
        found[:, HELD, first] = (mandatory @ self.classes.phases[0].belongs.T)[:, : len(first)]
        found[:, :, second] = observed[..., : len(second)]
        return found.reshape(len(observed), -1)

    def _roughness(self, step: Collocation, values: Array) -> float:
        """The largest of the last Chebyshev coefficients of all that matters, each on the scale of a probability."""
        last = radau.TO_CHEBYSHEV[-2:].T * [_NEXT_TO_LAST, 1.0]
        in_modes = np.abs(step.start * last[0, 1] + step.stages @ last[1:, 1]) @ step.cells.sizes
        in_law = step.cells.sizes @ np.abs(step.at_nodes(0) @ last).sum(axis=1)
        in_load = np.abs(step.known.loads @ last).sum() / math.sqrt(1 + step.known.loads.max())
        in_values = np.abs(values.T @ last).sum(axis=1) / self._scales
        gained, within = step.cells.masses @ (step.stages[0, :, -1] - step.start[0]), step.known.split.within
        missed = abs(gained - within[-1] + within[0]) - self.limits.unsettled  # a source between the stages
        return float(max((step.weights * in_modes).max() / 2, in_law / 2, in_load, missed, in_values.max()))

    def _at_edge(self, step: Collocation) -> float:
        (low, high), totals = np.abs(step.stages[0, [0, -1]]).max(axis=1).tolist(), step.cells.totals
        at_ends = low * (step.first > 0) + high * (totals[-1] < step.state.mesh.totals[-1])
        return held_back(at_ends, int(totals[-1] - totals[0]) + 1)
