"""How soon a chain forgets its start, where it has too many states to try them all. This can only be an estimate.

Some paths are first scattered to far corners of the states, by jumps chosen without regard to their rates. So they
also enter wells and traps that the law would take ages to find. Then they follow the chain. A round ends once every
path has met the median of all, in every variable; a path that is held in a well of its own never does.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import TINY, Array
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.window.paths import Paths

PATHS = 16
PANELS, _PANEL_SAMPLES = 32, 4  # a period, on which a path's rates are held at the mean of so many values
_PERIODS, _SPARE_PERIODS = 4, 40  # that the paths may take, for each of `max_periods`, and besides
_LEAST_PERIODS = 10  # before which the limit on events is looser
_CONDITION_MARGIN = 2.0  # on the periods of the longest round
_FIRST_EVENTS, _MOST_DOUBLINGS = 4, 200  # at constant rates, in a panel of the first stretch; each later one doubles
_ROUNDS = 2  # paths may cross by chance on their way in from afar
_WEAK, _MOST_PANELS = 0.65, 1024  # a correlation that has fallen enough to show its pace; and the panels kept for that
_PILOT_EVENTS, _PILOT_STRETCHES = 100_000, 30  # which show how large a variable without a near end becomes
_BEYOND, _SPARE = 4, 50  # such a variable is scattered to this many times that, plus so much
_LIKELY_EVENTS = 2e6
_NEAR_END = 100_000  # values
_STEPS_A_VALUE = 3  # a scattering path loses some steps to its random ones
_SHORT_PATHS, _SHORTEST = 4, 0.02  # some stop this much sooner, for a well may lie between two others

# The limit on events is so many for each unit of the variables, within a range.
_EVENTS_A_VALUE, _EVENTS_RANGE = 3000 * PATHS, (2e7, 2e8)


class NoCommonRegime(ToleranceError):
    """The paths found no common regime."""


@dataclass(frozen=True)
class Probes:
    """What the paths showed.

    Attributes
    ----------
    states : [path, variable], at the end.
    rounds : the length of each round.
    apart : where one did not end, two states that are kept apart.
    relaxation : the panels in which the correlation of the slowest variable with its past falls by a factor e.
    """

    states: Array
    rounds: list[float]
    apart: tuple[Array, Array] | None = None
    relaxation: float = 0.0

    def condition(self, period: float) -> float:
        """An estimate of the condition number of `drivers.periodic`."""
        return _CONDITION_MARGIN * max(max(self.rounds) / period, 1.0)

    @property
    def typical(self) -> Array:
        """The state nearest to the mean of all."""
        deviations = (self.states - self.states.mean(axis=0)) / (1 + self.states.std(axis=0))
        return self.states[np.argmin(np.square(deviations).sum(axis=1))]


def _from_the_start(declaration: Declaration, options: Options) -> Paths:
    return Paths(declaration, options, declaration.box.keys(np.tile(declaration.start, (PATHS, 1))))


def _extents(paths: Paths, stretches: Iterator[tuple[Array, Array]]) -> Array:
    box = paths.declaration.box
    extents = np.maximum(box.high - box.low, 1.0)
    if (far := extents > _NEAR_END).any():
        reached = 0
        for _, (levels, lengths) in zip(range(_PILOT_STRETCHES), stretches, strict=False):
            paths.follow(levels, lengths, _EVENTS_RANGE[0])
            reached = max(reached, (box.states(paths.keys) - box.low)[:, far].max())
            if paths.events > _PILOT_EVENTS:
                break
        extents[far] = np.minimum(extents[far], _BEYOND * reached + _SPARE)
    return extents


def _relaxation(states: Array) -> float:
    """In panels, from `states[panel, path, variable]`."""
    deviations = states - states.mean(axis=1, keepdims=True)
    for lag in 2 ** np.arange(math.ceil(math.log2(len(states)))):
        earlier, later = deviations[:-lag], deviations[lag:]
        spread = (earlier**2 + later**2).sum(axis=(0, 1)) / 2
        correlation = float(((earlier * later).sum(axis=(0, 1)) / (spread + TINY)).max())
        if correlation < _WEAK:
            return lag / -math.log(max(correlation, TINY))
    return float(len(states))


def _run(
    declaration: Declaration, options: Options, stretches: Iterator[tuple[Array, Array]], least_time: float = 0.0
) -> Probes:
    """Follow the paths through `stretches`, each the levels [panel, shape] and the lengths of some panels.

    They give up when the stretches end, or once both the `least_time` and a limit on events have passed.
    """
    box = declaration.box
    paths = _from_the_start(declaration, options)
    with task("the chain's memory of its start"):
        extents = _extents(paths, stretches)
        steps = np.full(PATHS, _STEPS_A_VALUE * extents.sum() + _SPARE)
        steps[-_SHORT_PATHS:] *= np.geomspace(_SHORTEST, 1, _SHORT_PATHS, endpoint=False)
        paths.scatter(extents, steps)

        rounds: list[float] = []
        since = passed = 0.0
        settled: deque[Array] = deque(maxlen=_MOST_PANELS)  # after the first round
        met_below, met_above = np.zeros((2, PATHS, len(box.names)), dtype=bool)
        for levels, lengths in stretches:
            size = np.median((box.states(paths.keys) - box.low).sum(axis=1))
            most_events = np.clip(_EVENTS_A_VALUE * size, *_EVENTS_RANGE) * (1 if passed >= least_time else _BEYOND)
            if (states := paths.follow(levels, lengths, most_events)) is None:
                break
            medians = np.sort(states, axis=1)[:, [PATHS // 2]]
            for now, median, length in zip(states, medians, lengths.tolist(), strict=True):
                met_below |= now <= median
                met_above |= now >= median
                settled.extend([now] if rounds else [])
                passed += length
                if met_below.all() and met_above.all():
                    rounds.append(passed - since)
                    since, met_below[:], met_above[:] = passed, False, False
            if len(rounds) >= _ROUNDS:
                return Probes(states[-1], rounds, relaxation=_relaxation(np.array(settled)))

    last = box.states(paths.keys)
    variable = np.argmin((met_below & met_above).sum(axis=0))
    return Probes(
        last, [*rounds, passed - since], (last[np.argmin(last[:, variable])], last[np.argmax(last[:, variable])])
    )


def panels(schedule: Schedule, stretches: list[tuple[float, float]]) -> tuple[Array, Array]:
    """The mean levels [panel, shape] on each stretch, and their lengths."""
    starts, ends = np.transpose(stretches)
    fractions = (np.arange(_PANEL_SAMPLES) + 0.5) / _PANEL_SAMPLES
    return schedule(starts[:, None] + np.outer(ends - starts, fractions)).mean(axis=1), ends - starts


def through_seasons(declaration: Declaration, options: Options, schedule: Schedule) -> Probes:
    """They end at the start of a period. Paths that stay apart raise `NoCommonRegime`."""
    box, period = declaration.box, schedule.period
    stretches = repeat(panels(schedule, schedule.panels(PANELS)), _PERIODS * options.max_periods + _SPARE_PERIODS)
    found = _run(declaration, options, stretches, _LEAST_PERIODS * period)
    if found.apart:
        one, other = map(box.describe, found.apart)
        cause = "escapes to infinity or has a slow mode" if box.unbounded.any() else "has a slow mode"
        raise NoCommonRegime(
            f"the chain {cause}: after {sum(found.rounds) / period:.3g} periods, paths at {one} and at {other} "
            "have not forgotten their starts; use transient, or raise max_periods"
        )
    return found


def _doubling(declaration: Declaration, levels: Array) -> Iterator[tuple[Array, Array]]:
    _, _, rates, shapes = declaration.fire(declaration.start[None])
    length = _FIRST_EVENTS / max(float(rates @ levels[shapes]), TINY)
    for doublings in range(_MOST_DOUBLINGS):
        yield np.tile(levels, (PANELS // 2, 1)), np.full(PANELS // 2, length * 2.0**doublings)


def at_levels(declaration: Declaration, options: Options, levels: Array) -> Probes:
    """With the shapes held at these."""
    return _run(declaration, options, _doubling(declaration, levels))


def early_states(declaration: Declaration, options: Options, levels: Array) -> Array:
    """Where paths from the start are after a short run, as [path, variable]."""
    paths = _from_the_start(declaration, options)
    for _, stretch in zip(range(_PILOT_STRETCHES), _doubling(declaration, levels), strict=False):
        if paths.follow(*stretch, most_events=_PILOT_EVENTS) is None:
            break
    return declaration.box.states(paths.keys)


def likely_state(declaration: Declaration, options: Options, levels: Array) -> Array:
    """The key, in an array of one, of the state in which paths from the start are most often seen after a while."""
    box = declaration.box
    paths = _from_the_start(declaration, options)
    seen = declaration.start[None]
    for stretch in _doubling(declaration, levels):
        if (states := paths.follow(*stretch, most_events=_LIKELY_EVENTS)) is None:
            break
        seen = states.reshape(-1, len(box.names))
    distinct, counts = np.unique(seen, axis=0, return_counts=True)
    return box.keys(Probes(distinct[counts == counts.max()], []).typical[None])
