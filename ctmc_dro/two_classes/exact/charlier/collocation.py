"""One step of the mode equations: the coarse solution takes it whole, and the fine one in two halves."""

from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.stage_algebra import TABLES
from ctmc_dro.two_classes.exact.charlier import sweeps
from ctmc_dro.two_classes.exact.charlier.forcing import NODES, Forcing
from ctmc_dro.two_classes.exact.charlier.modes import Modes
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import fma, kernel, lane, load, load_next, magnitude, splat, splat_at, store, total, zeros

# From the nodes of a step to the stages of each of its halves, as [half, node, stage].
_TO_HALVES = np.array([radau.interpolation((half + radau.NODES[1:]) / 2).T for half in range(2)], order="C")
_LAST_COEFFICIENT = radau.TO_CHEBYSHEV[-1].copy()
_ROOM_TO_GROW = 1.5
_SUMS = 4
_COARSE, _FINE = range(2)  # the buffers


@kernel
def _hold(start: Array, space: Array, guessed: int) -> None:
    """Guess that the modes from `guessed` on stay as they are, and clear the mode of zeros at each end."""
    count, width = start.shape
    for m in range(guessed * width, count * width):
        store(space, width + m, splat_at(start, m))
    for m in range(width):
        store(space, m, splat(0.0))
        store(space, (count + 1) * width + m, splat(0.0))


@kernel
def _at_end(space: Array, end: Array) -> None:
    count, width = end.shape
    for k in range(count):
        for m in range(width):
            end[k, m] = space[1 + k, m, STAGES - 1]


@kernel
def _whole(
    start: Array, space: Array, tables: Array, first: int, forcing: Array, source: Array, length: float,
    model: sweeps.Constants, weights: Array, tol: float, end: Array,
) -> tuple[float, float, int]:  # fmt: skip
    """Returns the sweeps' remainder, the weighted ℓ1 norm of the last Chebyshev coefficient, and the work."""
    count, width = start.shape
    _hold(start, space, 0)
    remainder, work = sweeps.converge(start, space, tables, first, forcing, source, length, model, weights, tol)
    roughness = 0.0
    for k in range(count):
        norm = 0.0
        for m in range(width):
            later = total(load(space, (1 + k) * width + m) * load_next(_LAST_COEFFICIENT, 0))
            norm += abs(_LAST_COEFFICIENT[0] * start[k, m] + later)
        roughness = max(roughness, weights[k] * norm)
    _at_end(space, end)
    return remainder, roughness, work


@kernel
def _half(
    start: Array, space: Array, tables: Array, first: int, forcing: Array, source: Array, length: float,
    model: sweeps.Constants, weights: Array, tol: float, end: Array,
    coarse_start: Array, coarse_space: Array, to_half: Array, observed: Array,
) -> tuple[float, float, int]:  # fmt: skip
    """Start from the coarse solution's polynomial, and return the largest distance from it in the law of N.

    `observed[:, node]` gets the mass, the sum of N less the last N, the mass at the last N, and that from s - r on.
    """
    width = start.shape[1]
    _hold(start, space, len(coarse_start))
    for m in range(coarse_start.size):
        x = splat_at(coarse_start, m) * load(to_half, 0)
        for node in range(STAGES):
            x = fma(splat_at(coarse_space, STAGES * (width + m) + node), load(to_half, node + 1), x)
        store(space, width + m, x)
    guess = space[1].copy()
    remainder, work = sweeps.converge(start, space, tables, first, forcing, source, length, model, weights, tol)

    apart, mass, below, blocking = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    start_mass, start_below, start_blocking = 0.0, 0.0, 0.0
    for m in range(width):
        law = load(space, width + m)
        depth = float(m + 1 - width)
        apart = apart + magnitude(law - load(guess, m))
        mass = mass + law
        below = fma(splat(depth), law, below)
        start_mass += start[0, m]
        start_below += depth * start[0, m]
        if first + m >= model[-1]:
            blocking = blocking + law
            start_blocking += start[0, m]
    observed[0, 0], observed[1, 0] = start_mass, start_below
    observed[2, 0], observed[3, 0] = start[0, width - 1], start_blocking
    distance = 0.0
    for stage in range(STAGES):
        observed[0, 1 + stage], observed[1, 1 + stage] = lane(mass, stage), lane(below, stage)
        observed[2, 1 + stage], observed[3, 1 + stage] = space[1, width - 1, stage], lane(blocking, stage)
        distance = max(distance, lane(apart, stage) / 2)
    _at_end(space, end)
    return remainder, distance, work


def aligned_copy(values: Array) -> Array:
    copy = zeros(*values.shape[:-1], fill=False)
    copy[:] = values
    return copy


class Refined(NamedTuple):
    """The fine solution after a step.

    Attributes
    ----------
    modes : at the end.
    observed : [half, sum, node], the four sums of `_half`.
    lowest : [k, node], the two lowest modes at the first N, at the stages of both halves.
    distance : from the coarse solution, in the law of N.
    remainder : what further sweeps would still have corrected.
    stages : where they are kept, those of the coarse solution and of each half, as [1 + k, N, stage].
    """

    modes: Array
    observed: Array
    lowest: Array
    distance: float
    remainder: float
    stages: list[Array]


class CollocationStep(NamedTuple):
    """What the adjoint needs of a step."""

    forcing: Forcing
    stages: list[Array]


class CharlierCollocation:
    """Takes steps. Its memory is reused from step to step, because fresh memory costs as much as a sweep."""

    def __init__(self, rates: Rates, scale: float, keep: bool = False) -> None:
        self.keep = keep  # the stages, for the adjoint
        self.model = (rates.mu1, rates.mu2, rates.nu, float(scale), float(rates.threshold))
        self.updates = 0  # corrections of one mode at one N
        self._buffers = [zeros(0), zeros(0)]

    def _space(self, which: int, modes: Array) -> Array:
        """As `sweeps.converge` takes it."""
        rows, width = 2 * len(modes) + 4, modes.shape[1]
        if len(self._buffers[which]) < rows * width:
            self._buffers[which] = zeros(int(_ROOM_TO_GROW * rows * width))
        return self._buffers[which][: rows * width].reshape(rows, width, STAGES)

    @staticmethod
    def _at_stages(values: Array, part: int) -> Array:
        """`values[:, node]` at the stages of the whole step (part 0), or of a half (1 or 2)."""
        return values[:, part * NODES + 1 : (part + 1) * NODES].copy()

    def whole(
        self, modes: Modes, forcing: Forcing, source: Array, weights: Array, tol: float
    ) -> tuple[Array, float] | None:
        """The coarse modes at the end and their roughness, or None if the sweeps do not reach `tol`."""
        end = np.empty_like(modes.coarse)
        rates, entering = self._at_stages(forcing.rates, 0), self._at_stages(source, 0)
        remainder, roughness, work = _whole(
            modes.coarse, self._space(_COARSE, modes.coarse), TABLES, modes.first, rates, entering,
            forcing.length, self.model, weights, tol, end,
        )  # fmt: skip
        self.updates += work * end.shape[1]
        return (end, roughness) if remainder <= tol else None

    def ends(self, modes: Modes) -> Array:
        """The largest probability of the first N and of the last, during the step that `whole` took."""
        law = self._space(_COARSE, modes.coarse)[1]
        return np.abs(law[[0, -1]]).max(axis=1)

    def halves(self, modes: Modes, forcing: Forcing, source: Array, weights: Array, tol: float) -> Refined | None:
        """The fine solution through the step that `whole` took, or None if the sweeps do not reach `tol`."""
        fine = modes.fine
        space, coarse_space = self._space(_FINE, fine), self._space(_COARSE, modes.coarse)
        observed, lowest = np.empty((2, _SUMS, NODES)), np.empty((2, 2, STAGES))
        distance = remainders = 0.0
        stages = [aligned_copy(coarse_space[: len(modes.coarse) + 2])] if self.keep else []
        for half in range(2):
            end = np.empty_like(fine)
            rates, entering = self._at_stages(forcing.rates, 1 + half), self._at_stages(source, 1 + half)
            remainder, apart, work = _half(
                fine, space, TABLES, modes.first, rates, entering, forcing.length / 2, self.model, weights, tol,
                end, modes.coarse, coarse_space, _TO_HALVES[half], observed[half],
            )  # fmt: skip
            self.updates += work * end.shape[1]
            if not remainder <= tol:
                return None
            fine = end
            distance = max(distance, apart)
            remainders += remainder
            lowest[:, half] = space[1:3, 0]
            if self.keep:
                stages.append(aligned_copy(space[: len(fine) + 2]))
        return Refined(fine, observed, lowest.reshape(2, -1), distance, remainders, stages)
