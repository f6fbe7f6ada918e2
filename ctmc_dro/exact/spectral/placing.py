"""Where a step is to be taken: on which range of levels, and in which frame."""

import math
from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.frame import STILL, Frame
from ctmc_dro.exact.spectral.grading import Grain, Stir
from ctmc_dro.exact.spectral.known import Known
from ctmc_dro.exact.spectral.phases import ClassPhases
from ctmc_dro.exact.spectral.state import State
from ctmc_dro.exact.spectral.step_size import ORDER
from ctmc_dro.exact.spectral.support import DEVIATIONS, Pace, outline, spare, support
from ctmc_solvers.kit.core import Array

# In standard deviations of N: the least move that is worth a moving frame, and the distance from the beds at which the
# law moves as if there were none.
_WORTH_MOVING, _FAR = 0.3, 4.0
_LEAST_MOVE = 8  # levels. A frame rounds its ends to whole ones
_ROUGHNESS_OF_A_DEVIATION = 6e-8  # of a step that carries a normal law so far in a still frame
_LENIENCE = 1.3  # on the stride that follows from that, before a step is shortened untried
_SHORTER = 0.95  # than the length that should just do
_LEAST_PEAK = 1e-9  # of the law within the beds
_FEWEST_MOVED = 100  # people, for a class to be large enough to move
_SPARE_BATCHES, _HEAVIER_TAILS = 3, 1.6  # with batches: so many above a range, and the factor on its margins


class Place(NamedTuple):
    """The levels from `low` to `high` at the start, and the law's `grain` at the end."""

    low: int
    high: int
    frame: Frame
    grain: Grain


class TooLong(NamedTuple):
    """The `share` of the step that could be taken."""

    share: float


class _Free(NamedTuple):
    """At the Radau points, were there beds for all: each class's mean, and what N gains in its mean and variance."""

    means: Array
    drift: Array
    variance: Array
    single_moves: Array

    @classmethod
    def of(cls, state: State, known: Known) -> "_Free":
        classes, phases, held = state.index.classes, state.index.classes.phases[1], state.references[1]
        if state.observed is not None:
            held = held * max(state.observed[0].sum(), 0.0) / held.sum()
        later = phases.through(held, known.length, phases.inflow(known.arrivals[1][1:]))
        means = np.array([known.loads, [held.sum(), *later.sum(axis=1)]])
        drift = means.sum(axis=0) - means[:, 0].sum()
        came = np.zeros((len(drift), len(classes.moves)))  # people, their squares by batch, and those who came alone
        came[1:] = known.length * radau.INTEGRAL @ np.hstack(known.arrivals)[1:] @ classes.moves.T
        left = came[:, 0] - drift
        return cls(means, drift, came[:, 1] + left, came[:, 2] + left)

    def until(self, point: int) -> Stir:
        return Stir(float(self.variance[point]), float(self.drift[point]), float(self.single_moves[point]))


def _share_within(sizes: Array, most: float) -> float:
    """Of the step, until the `sizes` at its Radau points first pass the `most`."""
    return float(np.interp(most, np.maximum.accumulate(sizes) + radau.NODES / 2, radau.NODES))


def _moving(
    state: State, free: _Free, still: Place, deviation: float, roughest: float, stretch: float
) -> Place | TooLong | None:
    """For a law that is far from the beds, on the levels of the place that is `still`. None if it should stay so."""
    classes, meshes, (low, high) = state.index.classes, state.meshes, still[:2]
    frame, widest = Frame.following(free.means, classes.dispersions), classes.dispersions @ free.means
    if (farthest := np.abs(frame.moved).max()) < max(_WORTH_MOVING * deviation, _LEAST_MOVE):
        return None
    deviations = np.sqrt(np.clip(deviation**2 + free.variance, deviation**2, np.maximum(widest, deviation**2)))
    margins = stretch * (spare(high - low) + DEVIATIONS * (deviations - deviation)) + np.abs(free.drift - frame.moved)
    margins += _SPARE_BATCHES * (classes.largest_batch - 1)
    clear, margin = _share_within(high + margins + frame.moved, meshes.edges[0]), margins.max()
    has_room = low - margin > frame.offset + state.index.degrees and high + margin < meshes.top
    if has_room and clear == 1:
        return Place(int(low - margin), int(high + margin), frame, still.grain)
    stride = (roughest / _ROUGHNESS_OF_A_DEVIATION) ** (1 / ORDER) * deviations[-1]
    if farthest < _LENIENCE * stride:
        return None
    return TooLong(_SHORTER * max(_share_within(np.abs(frame.moved), stride), clear if has_room else 1 / 2))


def place(state: State, known: Known, allowed: float, roughest: float, stretch: float) -> Place | TooLong:
    """`allowed` is the mass that may be cut off each end; `stretch` widens the margins."""
    classes, meshes, start, grain = state.index.classes, state.meshes, state.mesh.starts[state.first], state.grain
    stretch *= _HEAVIER_TAILS if classes.largest_batch > 1 else 1
    law = np.repeat(state.modes[:1], state.mesh.sizes[state.first : state.last + 1], axis=1)
    low, high = (start + each for each in outline(law, state.index.weights, allowed)[:2])
    if high > _FEWEST_MOVED or classes.largest_batch > 1:
        free = _Free.of(state, known)
        grain = meshes.after(grain, low, high, free.until(1), free.until(-1))
        deviation = 1 / math.sqrt(2 * math.pi) / max(law.max(), _LEAST_PEAK)  # were it normal. Noise spoils moments
        is_far = meshes.edges[0] - start - law.argmax() > _FAR * (deviation + 1) and state.grain.is_smooth
        if is_far and (found := _moving(state, free, Place(low, high, STILL, grain), deviation, roughest, stretch)):
            return found

    rates = np.array([*(each.sum(axis=1) for each in known.arrivals), known.loads])
    first_exit, second_exit = map(ClassPhases.exit_rate, classes.phases, state.references)
    pace = Pace(rates, known.length, (first_exit, second_exit), known.split.rented.max(), max(classes.dispersions))
    low, high = support(classes.pool, start, law, pace, state.index.weights, allowed, stretch)
    return Place(low, high + int(stretch * _SPARE_BATCHES * (classes.largest_batch - 1)), STILL, grain)
