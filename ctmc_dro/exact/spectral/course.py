"""The modes through the stages of a bed plan or a timeline. Each stage has an integrator, and the law is handed on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.changes import Changes
from ctmc_dro.chain.problem import HELD, ranges
from ctmc_dro.exact.spectral.classes import Classes
from ctmc_dro.exact.spectral.grading import MOST_DISPERSION, Meshes, least_dispersion
from ctmc_dro.exact.spectral.handing import handed_on
from ctmc_dro.exact.spectral.index_set import IndexSet, Size
from ctmc_dro.exact.spectral.integrator import GroupIntegrator, Limits
from ctmc_dro.exact.spectral.journal import Journal
from ctmc_dro.exact.spectral.periods import as_rows
from ctmc_dro.exact.spectral.state import State
from ctmc_dro.model.pool import Pool
from ctmc_solvers.kit.core import Array, Schedule
from ctmc_solvers.kit.stepping import ALONE, DenseOutput, Step

_FINER = 0.75  # on the mesh, where the weight is widened: its polynomials change faster from level to level
_LEAST_KEPT = 1e-3  # the share of class 2's reference that a closing leaves


class GroupChange(NamedTuple):
    """So many `beds` closed, which `released` so many of each group; and the `measures` just after."""

    beds: int
    released: Array
    measures: Array


@dataclass(frozen=True)
class _GroupMeasures:
    """Q is as observed. B is its chance times the group's own arrivals, and P its chance times class 1's."""

    pool: Pool
    observables: DenseOutput

    def at(self, times: Array) -> Array:
        return _measures(self.pool, self.pool.schedule.weigh(times, self.observables.at(times)))

    def integral(self, start: float, end: float) -> Array:
        return _measures(self.pool, self.observables.integral(start, end)[None])


def _measures(pool: Pool, weighted: Array) -> Array:
    """[time, measure and group], from the observables times the shapes: [time, shape, observable]."""
    return np.einsum("of,tfo->to", pool.factors, weighted)


class CourseIntegrator:
    """Its observables are Q, B and P, as [measure, group].

    Attributes
    ----------
    passed : the last passage through each change, by its time.
    ended : the state at the end of the period, when last passed.
    """

    communicator = ALONE

    def __init__(
        self, classes: Classes, changes: Changes, sizes: list[Size], fineness: float, limits: Limits, journal: Journal
    ) -> None:
        self.classes, self.changes, self.limits, self.journal = classes, changes, limits, journal
        self.index, self.schedule = IndexSet(classes, sizes), Schedule((), limits.period)
        self.fineness = fineness * _FINER ** bool(classes.widening)
        self.passed: dict[float, GroupChange] = {}
        self.ended: State | None = None
        is_sudden = len(changes.models) > 1 or len(changes.plan.jumps) or classes.pool.held.any()
        self._least = least_dispersion(classes.pool, bool(is_sudden))
        self._stages: dict[tuple[int, int], GroupIntegrator] = {}

    def stage(self, row: int, beds: int) -> GroupIntegrator:
        if (row, beds) not in self._stages:
            base, greatest = self.classes, self.classes.greatest
            classes, alone = base.changed(self.changes.models[row].replace(beds=beds)), None
            like = next((each for (other, _), each in self._stages.items() if other == row), None)
            if not base.is_poisson and greatest.ceilings[0] + base.largest_batch >= self.changes.fewest_beds:
                index = IndexSet(classes.alone(), self.index.of_class_one)
                least = self._least if base.pool.held.any() else MOST_DISPERSION
                meshes = Meshes(index.classes.pool.beds, np.array([beds]), base.largest_batch, least, self.fineness)
                alone = GroupIntegrator(
                    index, meshes, self.limits, Journal(self.journal.options), like=like and like.alone
                )
            top = min(beds, sum(greatest.ceilings))
            meshes = Meshes(top, classes.limits, base.largest_batch, self._least, self.fineness)
            self._stages[row, beds] = GroupIntegrator(
                self.index.of(classes), meshes, self.limits, self.journal, alone, like
            )
        return self._stages[row, beds]

    def _stage_of(self, state: State) -> GroupIntegrator:
        return next(stage for stage in self._stages.values() if stage.index is state.index)

    def measures(self, state: State, t: float) -> Array:
        stage = self._stage_of(state)
        observed = stage.observables(state.references[0][None], stage.observed(state, t)[None])
        return _measures(stage.pool, stage.pool.schedule.weigh(np.array([t]), observed))[0]

    def entered(self, state: State, t: float, key: tuple[int, int] | None = None) -> State:
        """The stage that holds from time t, or that with the `key`."""
        after = self.stage(*key or self.changes.row_and_beds(t))
        if after.index is state.index:
            return state
        before, closed = self._stage_of(state), max(state.index.classes.pool.beds - after.pool.beds, 0)
        had = before.observed(state, t)[HELD]
        if state.alone and after.alone:
            alone = replace(state.alone, index=after.alone.index, meshes=after.alone.meshes)
            state = replace(state, alone=alone.on(alone.meshes.of(alone.grain)))
        state = handed_on(state, after.index, after.meshes)
        observed, released = after.observed(state, t), np.zeros(len(after.pool.groups))
        members = self.classes.members[1]
        released[members] = np.maximum(had - observed[HELD], 0.0)[: len(members)] * bool(closed)
        kept = max(1 - released.sum() / (had.sum() + 1), _LEAST_KEPT)
        references = state.references[0], kept * state.references[1]
        state = replace(state, observed=observed, references=references, culled=state.culled - np.log(kept))
        self.passed[t] = GroupChange(closed, released, self.measures(state, t))
        return after.after_jump(state, t)

    def steps(self, state: State, start: float, end: float) -> Iterator[Step[State]]:
        for now, stop in self.changes.pieces(start, end):
            state = self.entered(state, now)
            stage = self._stage_of(state)
            for step in stage.steps(state, now, stop):
                state = step.state
                if step.end == self.schedule.period:
                    self.ended = state
                yield replace(step, output=_GroupMeasures(stage.pool, step.output))

    def as_rows(self, states: Sequence[State]) -> tuple[Array, Callable[[Array], State]]:
        return as_rows(states, self._stage_of(states[-1]).couplings.values[1], ranges(self.classes.greatest))
