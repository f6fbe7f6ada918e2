"""A window that follows the law of any declared chain.

Its core is the states above a threshold of probability. Each of them has a margin, in jumps: a few, plus as many as
the core advanced just there in the step before. So the window leads where the law moves, whatever its shape, and
leaves behind what the law has left. If too much mass leaks all the same, the step is redone wider.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctmc_solvers.core.communicator import ALONE
from ctmc_solvers.core.jumps import OUTSIDE, Jumps
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.types import TINY, Array
from ctmc_solvers.declared.box import sortable
from ctmc_solvers.declared.catalogue import Catalogue
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.declared.matrices import extremes_of
from ctmc_solvers.numerics.graph import distances
from ctmc_solvers.uniformization import vectorised
from ctmc_solvers.uniformization.sparse import mixture
from ctmc_solvers.uniformization.stepping import StepHint, Truncation, rounding_bias
from ctmc_solvers.uniformization.vectorised import VectorOperator
from ctmc_solvers.window.margins import around

_FEWEST_EVENTS = 8  # the least Λh worth a step
_MOST_GROWTH = 2  # of a step over the one before
_SET_UP_TERMS, _SET_UP_UPDATES = 500, 3e6  # what making a window costs: as terms of the series, and besides
_EVENTS_A_LOSS = 300  # fitted: a state at the threshold, beyond its margin, loses about its own mass in so many events

_DROPPED_SHARE, _LOWER = 1 / 4, 4  # of the leak, for the states below the threshold; which else is lowered so much
_REMEMBERED = 0.7  # of the last turnover: a law that comes to rest is likely to turn round

# A margin is a factor on the advance, plus some spare jumps, plus a factor on the root of the events.
_LEAD, _SPARE, _DIFFUSION = 1.2, 2, 0.3
_FURTHER = 1.5  # after a step that leaked, on the advance in it. The spare jumps double with each attempt
_MOST_ATTEMPTS = 40
_MOST_SAVED = 3  # steps' worth of leak that, where earlier steps did not use it, a later one may

_STILL_USED = 0.75  # a window serves again if it holds the next, which has this share of its states
_TRAIL = 4  # the catalogue is begun afresh once it has this many times the window's states,
_TRAIL_SHARE = 1 / 8  # and takes this share of the memory
_BYTES_PER_STATE, _BYTES_PER_VECTOR = 200, 16  # the terms, masks and indices; each observable and shape, packed too
_BYTES_PER_JUMP = 14 + vectorised.BYTES_PER_JUMP
_BYTES_PER_COMPARED = 32  # for each state of each law: its row, and the differences of rows


@dataclass(frozen=True, eq=False)
class WindowLaw:
    """A law on the states with these `keys`, ascending, and what the last step showed.

    Attributes
    ----------
    speeds : the jumps by which each state lay beyond that step's core, over its `duration`.
    turnover : the states that its window had for that advance, as a share of the rest, over the duration.
    exit_rates, rim : of that step's window: its largest exit rates, and the jumps that left it.
    """

    keys: Array
    law: Array
    speeds: Array
    duration: float
    turnover: float
    exit_rates: Array
    rim: int


@dataclass(frozen=True)
class _WindowStates:
    """Some states of the catalogue, with all that a step on them needs."""

    members: Array
    keys: Array
    jumps: Jumps
    operator: VectorOperator
    bias: float
    rim: int


def _within(some: Array, all_of: Array) -> bool:
    return len(some) <= len(all_of) and bool(np.isin(some, all_of, kind="table").all())


class MovingWindow:
    """The `Space` of a declared chain. Unless it is `observing`, its only observable is the mass."""

    communicator = ALONE

    def __init__(self, declaration: Declaration, options: Options) -> None:
        self.declaration, self.options = declaration, options
        self.catalogue = Catalogue(declaration, options)
        self.shapes = 1 + len(declaration.varying)
        self.observing = True
        self.extremes = extremes_of(declaration.observe(declaration.box.keys(declaration.start[None])))  # so far
        self.latest: WindowLaw | None = None
        self._saved = 0.0
        self._last: _WindowStates | None = None

    def start(self, keys: Array, law: Array) -> WindowLaw:
        members = self.catalogue.numbers(keys)
        self.catalogue.expand(members)
        jumps = self.catalogue.jumps_among(members)
        exit_rates = [np.bincount(jumps.sources, jumps.at(unit), len(keys)).max() for unit in np.eye(self.shapes)]
        return WindowLaw(keys, law, np.zeros(len(keys)), 0.0, 0.0, np.array(exit_rates), len(jumps.rates))

    def observe(self, keys: Array) -> Array:
        if not self.observing:
            return np.ones((1, len(keys)))
        observables = self.declaration.observe(keys)
        self.extremes = extremes_of(np.hstack([self.extremes.T, extremes_of(observables).T]))
        return observables

    def hint(self, state: WindowLaw) -> StepHint:
        """A step of length h costs about (1 + turnover · h) (Λh + set-up), which is least for its time at this h."""
        rate = max(float(state.exit_rates.sum()), TINY)
        set_up = _SET_UP_TERMS + _SET_UP_UPDATES / len(state.law)
        best = math.sqrt(set_up / (rate * max(state.turnover, TINY)))
        longest = min(best, _MOST_GROWTH * state.duration)
        return StepHint(state.exit_rates, len(state.law), max(longest, _FEWEST_EVENTS / rate), set_up)

    def _require_memory(self, members: Array) -> None:
        rows = np.take(self.catalogue.store.rows, members, axis=0)
        vectors = len(self.declaration.rewards) + 2 * self.shapes
        per_state = _BYTES_PER_STATE + _BYTES_PER_VECTOR * vectors
        self.catalogue.require_memory(per_state * len(members) + _BYTES_PER_JUMP * np.diff(rows).sum())

    def _forget_the_trail(self, size: int) -> None:
        catalogue = self.catalogue
        if catalogue.size > _TRAIL * size and catalogue.bytes_used > _TRAIL_SHARE * self.options.max_bytes:
            self.catalogue, self._last = Catalogue(self.declaration, self.options), None

    def truncations(
        self, state: WindowLaw, duration: float, leak: float
    ) -> Generator[Truncation[WindowLaw], Array, None]:
        self._forget_the_trail(len(state.law))
        catalogue = self.catalogue
        events = float(state.exit_rates.sum()) * duration
        threshold = min(leak / ((1 + state.rim) * (1 + events / _EVENTS_A_LOSS)), float(state.law.max()))
        while state.law.sum(where=state.law < threshold) > _DROPPED_SHARE * leak:
            threshold /= _LOWER
        spare = math.ceil(_SPARE + _DIFFUSION * math.sqrt(events))
        numbers = catalogue.numbers(state.keys)
        core = state.law >= threshold
        seeds, margins = numbers[core], np.ceil(_LEAD * duration * state.speeds[core]) + spare

        for attempt in range(_MOST_ATTEMPTS):
            window = self._window(seeds, margins)
            by_number = np.zeros(catalogue.size)
            by_number[numbers] = state.law
            vector = by_number[window.members]
            by_number[window.members] = 0.0
            window.operator.dropped = float(by_number[numbers].sum())
            advance = np.maximum(distances(window.jumps.starts, window.jumps.targets, vector >= threshold), 0)
            to_state = partial(self._after, state, duration, leak, advance, spare)
            result = yield Truncation(window.operator, vector, to_state, window.bias)
            if window.operator.lost <= leak + min(self._saved, _MOST_SAVED * leak):
                return
            seeds, margins = window.members, np.ceil(_FURTHER * advance * (result >= threshold) + spare * 2**attempt)
            del window  # so that two are never held at once

    def _window(self, seeds: Array, margins: Array) -> _WindowStates:
        """One that holds the states within these margins of the seeds."""
        last, catalogue = self._last, self.catalogue
        if last and (last.operator.observables > 1) != self.observing:
            last = None
        if last and not last.rim and len(seeds) >= _STILL_USED**2 * len(last.members) and _within(seeds, last.members):
            return last  # nothing leaves it, so it holds any margin
        members = around(catalogue, seeds, margins)
        if last and len(members) >= _STILL_USED * len(last.members) and _within(members, last.members):
            return last

        self._last = last = None
        self._require_memory(members)
        keys, jumps = catalogue.store.keys[members], catalogue.jumps_among(members)
        operator = VectorOperator(jumps, self.shapes, self.observe(keys))
        bias = rounding_bias(float(operator.exit_rates.sum()), jumps.rates.min(initial=np.inf))
        self._last = _WindowStates(
            members, keys, jumps, operator, bias, int(np.count_nonzero(jumps.targets == OUTSIDE))
        )
        return self._last

    def _after(
        self, before: WindowLaw, duration: float, leak: float, advance: Array, spare: int, law: Array
    ) -> WindowLaw:
        """At the end of a step on the last window, whose states lay so many jumps beyond the core."""
        window = self._last
        assert window
        self._saved = float(np.clip(self._saved + leak - window.operator.lost, 0, _MOST_SAVED * leak))
        excess = np.count_nonzero(advance > spare) / np.count_nonzero(advance <= spare)
        turnover = max(excess / duration, _REMEMBERED * before.turnover)
        # A step cut short by a jump should not shorten the next by more than it can regain.
        length = max(duration, before.duration / _MOST_GROWTH)
        exit_rates = window.operator.exit_rates
        self.latest = WindowLaw(window.keys, law, advance / duration, length, turnover, exit_rates, window.rim)
        return self.latest

    def as_rows(self, states: Sequence[WindowLaw]) -> tuple[Array, Callable[[Array], WindowLaw]]:
        keys = np.concatenate([state.keys for state in states])
        _, first, places = np.unique(sortable(keys), return_index=True, return_inverse=True)
        self.catalogue.require_memory(_BYTES_PER_COMPARED * len(states) * len(first))
        rows, speeds = np.zeros((len(states), len(first))), np.zeros(len(first))
        edges = np.cumsum([len(state.law) for state in states])[:-1]
        for row, state, its_places in zip(rows, states, np.split(places, edges), strict=True):
            row[its_places] = state.law
        speeds[its_places] = states[-1].speeds
        return rows, lambda weights: replace(states[-1], keys=keys[first], law=mixture(weights, rows), speeds=speeds)
