"""The mode equations in time, on a window of N that follows the law.

Two solutions run side by side from the start. The coarse one sets the step, from the last Chebyshev coefficient of
its collocation polynomial. The fine one has more modes and takes each step in two halves; it is the answer, and the
largest distance between the two is the estimate of its error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain.measures import OBSERVABLES
from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.basis import Modes, mode_counts, phantom, rounding
from ctmc_dro.exact.spectral.steady import steady_modes
from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array, ToleranceError
from ctmc_solvers.flow import Drift, Step
from ctmc_solvers.options import Options
from ctmc_solvers.profiles import SNAP
from ctmc_solvers.schedule import Schedule

_FRACTIONS = np.concatenate([radau.NODES, radau.NODES / 2, (1 + radau.NODES) / 2])
_GAUSS = np.polynomial.legendre.leggauss(8)
_MOST_STEPS = 3000  # a period, and between two jumps


class TooFewModes(ToleranceError):
    """The fine and coarse solutions have parted."""


@dataclass(frozen=True)
class CollocationPiece:
    """The observables [half, node, observable] at the Radau points of each half of a step."""

    start: float
    length: float
    values: Array
    schedule: Schedule

    def at(self, times: Array) -> Array:
        position = 2 * (times - self.start) / self.length
        half = (position > 1).astype(int)
        return np.einsum("tn,tno->to", radau.interpolation(position - half), self.values[half])

    def integral(self, start: float, end: float) -> Array:
        edges = np.array([start, min(max(self.start + self.length / 2, start), end), end])
        radii = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + radii * (1 + _GAUSS[0])).ravel()
        return (self.schedule(times).T * (radii * _GAUSS[1]).ravel()) @ self.at(times)


class Spectral:
    """A flow of `Modes` whose law of N should stay within `tol`, adding about `budget` of error in `horizon`.

    `initial` is E[Q1] at t = 0, or None in the periodic regime. With `joint`, every mode is held to the tolerance.
    """

    def __init__(
        self, rates: Rates, options: Options, counts: tuple[int, int], tol: float, budget: float, horizon: float,
        initial: float | None = None, joint: bool = False,
    ) -> None:  # fmt: skip
        self.rates, self.options, self.schedule, self.counts = rates, options, rates.schedule, counts
        self.tol, self.budget, self.horizon, self.initial = tol, budget, horizon, initial
        self.scale = max(
            1.0, initial or 0.0, float(rates.n1(rates.grid).min() if joint else rates.n1(rates.grid).max())
        )
        feedback = np.clip(abs(rates.mu1 - rates.mu2) / rates.nu, 0.1, 0.7)
        self.weights = (1.0 if joint else feedback) ** np.arange(counts[1])
        self.coarse, self.fine = (radau.Collocation(rates, self.scale, self.weights) for _ in range(2))
        # The error is some five times smaller than the last coefficient. A second attempt takes more care.
        self.roughest = max(tol if counts == mode_counts(rates, options.tol)[0] else tol / 5, 1e-13)
        self.stats = {"modes": counts[1], "spectral_steps": 0, "spectral_steps_redone": 0, "widest_range": 0}

    def mean(self, t: float) -> float:
        return float(self.rates.n1(t, self.initial))

    def guess(self, t: float) -> Modes:
        """A start for the periodic regime: the stationary modes with the offered loads of time t."""
        rates, n1 = self.rates, self.mean(t)
        arrivals = np.array([rates.nu * n1, max(rates.mu2 * float(rates.unlimited2(t)) - rates.theta * n1, 0.0)])
        modes, _ = steady_modes(rates, arrivals, self.scale, self.counts, self.budget, self.options)
        return Modes(modes.first, modes.fine[: self.counts[0]], modes.fine)

    def steps(self, state: Modes, start: float, end: float) -> Iterator[Step[Modes]]:
        for now, stop in self.schedule.stretches(start, end):
            for _ in range(_MOST_STEPS * math.ceil((stop - now) / self.schedule.period)):
                step = self._step(state, now, stop)
                state, now = step.state, step.end
                yield step
                if now == stop:
                    break
            else:
                raise ToleranceError("the Charlier modes need steps too short to be of use on this model")

    def _step(self, state: Modes, now: float, stop: float) -> Step[Modes]:
        events = float(self.rates.peak_arrivals.sum()) + self.rates.mu2 * state.last + self.rates.mu1 * self.scale
        longest, stretch = state.step or 10 / events, 1.0
        if self.schedule.smooth:
            longest = min(longest, self.schedule.period / 8)
        for _ in range(40):
            count = math.ceil((stop - now) / longest * (1 - 1e-12))
            end = stop if count == 1 else now + (stop - now) / count
            if longest * events < 1e-4 or end <= now:
                break
            length = end - now
            times = np.minimum(now + length * _FRACTIONS, max(now, stop - 2 * SNAP * self.schedule.period))
            drive = np.vstack([self.rates.arrivals(times), self.rates.n1(now + length * _FRACTIONS, self.initial)])
            drive = drive.reshape(3, 3, -1).swapaxes(0, 1)  # [whole step or half, λ1 λ2 n, node]
            modes, dropped = self._fit(state, drive[0], length, stretch)
            self.coarse.begin(modes.coarse)
            converged = self.coarse.solve(modes.first, drive[0], length, self.tol / 500)
            excess = self.coarse.roughness() / self.roughest if converged else 100.0
            factor = min(max(0.9 * max(excess, 1e-9) ** (-1 / 8), 0.2), 4.0)
            if excess > 1:
                longest = length * factor
            elif (edge := self._at_edge(modes)) > max(self.budget * length / self.horizon / 2, 1e-16):
                stretch *= 2
            elif step := self._refine(modes, drive, now, end, max(length * factor, longest * min(factor, 1))):
                self.stats["spectral_steps"] += 1
                self.stats["widest_range"] = max(self.stats["widest_range"], modes.fine.shape[1])
                return Step(now, end, step.state, step.piece, step.drift + Drift(dropped + edge))
            else:
                longest = length / 2
            self.stats["spectral_steps_redone"] += 1
        raise ToleranceError(f"the Charlier modes blew up at t = {now:.4g}")

    def _fit(self, state: Modes, drive: Array, length: float, stretch: float) -> tuple[Modes, float]:
        """The modes on a range of N that should hold the coming step, and the mass that this cuts off."""
        rates, law = self.rates, state.fine[0]
        sizes = self.weights @ np.abs(state.fine)
        allowed = max(self.budget * min(length / self.horizon, 0.01) / 20, 1e-17)
        low = state.first + int(np.searchsorted(np.cumsum(sizes), allowed))
        high = state.last - int(np.searchsorted(np.cumsum(sizes[::-1]), allowed))
        totals = np.arange(state.first, state.last + 1)
        mean = law @ totals
        variance = max(law @ (totals - mean) ** 2, 0.0)
        # The drift of N, were there beds for all, and the spread that it gains.
        arrivals, departures = drive[0] + drive[1], rates.mu1 * drive[2] + rates.mu2 * np.maximum(mean - drive[2], 0)
        moved = np.append(0.0, np.cumsum(np.diff(radau.NODES) * (arrivals - departures)[1:])) * length
        gained = np.minimum((arrivals + departures) * length * radau.NODES, max(mean + moved.max() - variance, 0.0))
        spread = 7 * (np.sqrt(variance + gained) - np.sqrt(variance))
        spare = 8 + (high - low) / 25
        down = stretch * (spare + min(1.1 * np.max(spread - moved), 2.0 * (high - low) + spread.max()))
        up = stretch * (spare + min(1.1 * np.max(spread + moved), rates.ceilings[0] + rates.ceilings[1]))
        first, last = max(int(low - down), 0), min(int(high + up), rates.beds)
        self.options.require_memory(500 * (last - first + 1) * self.counts[1], "the spectral solve")
        cut = np.abs(law[(totals < first) | (totals > last)]).sum()
        return state.on(first, last), float(cut)

    def _at_edge(self, modes: Modes) -> float:
        """An estimate of the mass that the ends of the range, other than N = 0 and s, held back during the step."""
        ends = np.abs(self.coarse.stages[0, [0, -1]]).max(axis=1) * [modes.first > 0, modes.last < self.rates.beds]
        return float(ends.sum() * (2 + modes.fine.shape[1] / 50))

    def _refine(self, modes: Modes, drive: Array, now: float, end: float, then: float) -> Step[Modes] | None:
        """Take the fine solution through both halves of an accepted step."""
        fine, distance, unconverged, half_length = modes.fine, 0.0, 0.0, (end - now) / 2
        moments = np.zeros((3, fine.shape[1]))
        moments[0], moments[1], moments[2, -1] = (
            1.0,
            np.arange(modes.first, modes.last + 1),
            modes.last == self.rates.beds,
        )
        values = np.zeros((2, len(radau.NODES), OBSERVABLES))
        for half in range(2):
            self.fine.begin(fine)
            guess = self.fine.guess_from(self.coarse, half)
            if not self.fine.solve(
                modes.first, drive[1 + half], half_length, self.budget * half_length / self.horizon / 3
            ):
                return None
            law, unconverged = self.fine.stages[0], unconverged + self.fine.remainder
            distance = max(distance, float((moments[0] @ np.abs(law - guess)).max()) / 2)
            if modes.first == 0:
                empty = self.fine.stages[:, 0]
                distance = max(distance, phantom(self.rates, empty, drive[1 + half, 2, 1:], self.scale))
            values[half, 0, :3], values[half, 1:, :3] = moments @ fine[0], (moments @ law).T
            fine = self.fine.stages[:, :, -1].copy()
        values = values / values[:, :, :1]
        values[:, :, 1] -= drive[1:, 2]
        if not distance <= self.tol / 2:
            raise TooFewModes(f"{len(fine)} Charlier modes leave an error of {distance:.2g}", distance)
        coarse = self.coarse.stages[:, :, -1]
        state = Modes(modes.first, coarse / coarse[0].sum(), fine / fine[0].sum(), then)
        piece = CollocationPiece(now, end - now, values, self.schedule)
        return Step(now, end, state, piece, Drift(unconverged, peak=distance + rounding(self.rates, fine.shape[1])))

    def align(self, states: Sequence[Modes]) -> tuple[Array, Callable[[Array], Modes]]:
        first, last = min(state.first for state in states), max(state.last for state in states)
        placed = [state.on(first, last) for state in states]
        coarse, fine = np.array([state.coarse for state in placed]), np.array([state.fine for state in placed])

        def mix(weights: Array) -> Modes:
            return Modes(first, np.tensordot(weights, coarse, 1), np.tensordot(weights, fine, 1), states[-1].step)

        return (fine * self.weights[:, None]).reshape(len(states), -1), mix
