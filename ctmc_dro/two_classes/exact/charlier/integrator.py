"""The mode equations in time, on a range of N that follows the law.

Two solutions run side by side from the start. The coarse one sets the step, from the last Chebyshev coefficient of
its collocation polynomial. The fine one has more modes and takes each step in two halves; it is the answer, and the
largest distance between the two gives the estimate of its error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.step_size import StepSize, shorter
from ctmc_dro.exact.spectral.stepping import DIVERGED, Stepper, Trial
from ctmc_dro.exact.spectral.support import Pace, cut_off, held_back, support, with_mass
from ctmc_dro.two_classes.chain.mandatory import Mandatory
from ctmc_dro.two_classes.exact.charlier import basis
from ctmc_dro.two_classes.exact.charlier.closed_form import InfiniteServer
from ctmc_dro.two_classes.exact.charlier.collocation import CharlierCollocation, CollocationStep, Refined
from ctmc_dro.two_classes.exact.charlier.forcing import HALVES, NODES, WHOLE, Forcing
from ctmc_dro.two_classes.exact.charlier.modes import (
    NO_MASS,
    ModeCounts,
    Modes,
    TooFewModes,
    no_modes,
    rounding,
    spurious_mass_error,
)
from ctmc_dro.two_classes.exact.charlier.steady import steady_modes
from ctmc_solvers.kit.core import Array, Options
from ctmc_solvers.kit.stepping import Step, StepError

_FIRST_EVENTS = 1.5  # expected in a first step
_STEPS_A_PERIOD = 8  # the fewest, where the rates vary smoothly
_SMOOTHEST = 1e-13  # a last coefficient that rounding still lets a step reach
_LEAST_CUT, _LEAST_EDGE = 1e-17, 1e-16  # masses at the ends of the range that are always allowed
_COARSE_SWEEPS = 0.005  # what its sweeps may leave, over the roughness allowed; it shows in the distance
_FINE_SWEEPS = 1.5  # the budget, over what the fine solution's sweeps may leave
_DISTANCE_MARGIN = 2.0  # where class 2 is scarce, the fine solution may be no better than the coarse one
_HALVES_A_JUMP, _SPARE_JUMPS = 200, 10  # a generous count of the half steps that follow a jump, or a start
_EDGE_SHARE = 1 / 2  # of a step's budget, for what reaches the ends of the range, or the beds in a closed-form step
_CUT_SHARE, _LONGEST_SHARE = 1 / 20, 1 / 100  # for what is cut off each end; and the most that any step gets for that
_SECOND_CHANCES = 2  # at a step after which the solutions are too far apart, in case its length was the cause
_LARGEST_EXPONENT = 300.0  # of a mode's weight, so that its square does not overflow
_BYTES_PER_UNKNOWN = 500  # both solutions' stages and pivots, with room to grow


@dataclass(frozen=True)
class Tolerances:
    """What the steps are held to.

    Attributes
    ----------
    estimate : the limit on the error that the distance between the two solutions suggests, at any time.
    budget, horizon : the errors that add up over steps come to about `budget` in the time `horizon`.
    roughest : the limit on a step's last Chebyshev coefficient. The error is some five times smaller.
    weight : how much each mode counts against the one before.
    changes : of stage within the horizon. Each takes short steps, as a jump does.
    """

    estimate: float
    budget: float
    horizon: float
    roughest: float
    weight: float
    changes: float = 0.0

    @property
    def distance(self) -> float:
        return self.estimate / _DISTANCE_MARGIN


def charlier_scale(mandatory: Mandatory) -> float:
    """n̄, the largest mean of Q1 at which the modes can hold any mass."""
    rates = mandatory.rates
    largest = max(float(mandatory.mean(mandatory.since)), float(rates.n1(rates.grid).max()))
    return max(1.0, min(largest, rates.beds))


class SpectralIntegrator(Stepper[Modes]):
    """An integrator of `Modes`, with these `counts` of them. It may `keep` what the adjoint needs of each step."""

    def __init__(
        self, mandatory: Mandatory, options: Options, counts: ModeCounts, tolerances: Tolerances, keep: bool = False
    ) -> None:
        rates = mandatory.rates
        self.mandatory, self.rates = mandatory, rates
        super().__init__(rates.schedule, _STEPS_A_PERIOD)
        self.options, self.counts, self.tolerances = options, counts, tolerances
        self.scale = charlier_scale(mandatory)
        self._log_weight = math.log(tolerances.weight)
        jumps = len(self.schedule.jumps) * tolerances.horizon / rates.period + tolerances.changes
        self._layer_steps = _HALVES_A_JUMP * (_SPARE_JUMPS + jumps)
        self._collocation = CharlierCollocation(rates, self.scale, keep)
        self._infinite_server = InfiniteServer(mandatory, self.scale, keep)
        self.counters["closed_form_steps"] = 0

    @property
    def stats(self) -> dict[str, int]:
        return {"modes": self.counts.fine, **self.counters, "mode_updates": self._collocation.updates}

    def _weights(self, mean: float) -> Array:
        """Of each mode in a norm. While Q1 is below the scale, a mode of the same size stands for more probability."""
        gain = math.log(max(self.scale / max(mean, 1.0), 1.0)) / 2
        return np.exp(np.minimum((self._log_weight + gain) * np.arange(self.counts.fine), _LARGEST_EXPONENT))

    def guess(self, t: float) -> Modes:
        """A start for the periodic regime: the stationary modes with the offered loads of time t."""
        rates, n1 = self.rates, float(self.mandatory.mean(t))
        second = max(rates.mu2 * float(rates.unlimited2(t)) - rates.theta * n1, 0.0)
        arrivals = np.array([rates.nu * n1, second])
        modes, _ = steady_modes(rates, arrivals, self.scale, self.counts, self.tolerances.budget, self.options)
        return Modes(modes.first, modes.fine[: self.counts.coarse], modes.fine)

    def after_jump(self, state: Modes, now: float) -> Modes:
        return replace(state, step_size=StepSize())

    def _first_length(self, state: Modes) -> float:
        return state.step_size.next or _FIRST_EVENTS / self._events(state)

    def _events(self, state: Modes) -> float:
        return float(self.rates.peak_arrivals.sum()) + self.rates.mu2 * state.last + self.rates.mu1 * self.scale

    def _share(self, length: float) -> float:
        """The part of the budget that belongs to a step of this length."""
        return self.tolerances.budget * length / self.tolerances.horizon

    def _closed_form_step(self, state: Modes, now: float, stop: float) -> Step[Modes] | None:
        """A long step in closed form, if the beds will not fill during it."""
        step = self._infinite_server.step(state, now, stop, _EDGE_SHARE * self._share(1.0))
        if step is None:
            return None
        distance = float(np.abs(step.state.fine[0] - step.state.coarse[0]).sum()) / 2
        if not distance <= self.tolerances.distance:  # a narrow law may still do by collocation
            return None
        self.counters["closed_form_steps"] += 1
        return replace(step, error=step.error + self._checked(distance, step.state))

    def _checked(self, distance: float, state: Modes) -> StepError:
        if not distance <= self.tolerances.distance:
            raise TooFewModes(f"{self.counts.fine} Charlier modes leave an error of {distance:.2g}", distance)
        return StepError(peak=_DISTANCE_MARGIN * distance + rounding(self.rates, state.fine[0]))

    def _step(self, state: Modes, now: float, stop: float) -> Step[Modes]:
        return self._closed_form_step(state, now, stop) or super()._step(state, now, stop)

    def _attempt(self, state: Modes, start: float, end: float, stop: float, trial: Trial) -> Step[Modes] | None:
        forcing = Forcing.of(self.mandatory, start, end, stop)
        weights = self._weights(float(forcing.n1.max()))
        modes, cut = self._fit(state, forcing, weights, trial.stretch)
        source = self._source(modes, forcing)
        coarse, excess = self._try(modes, forcing, source, weights)
        if excess > 1:  # too rough
            trial.longest = shorter(forcing.length, excess)
        elif (edge := self._at_edge(modes)) > max(_EDGE_SHARE * self._share(forcing.length), _LEAST_EDGE):
            trial.stretch *= 2  # the range was too narrow
        elif not (fine := self._collocation.halves(modes, forcing, source, weights, self._allowed(forcing.length / 2))):
            trial.longest = forcing.length / 2
        elif fine.distance > self.tolerances.distance and trial.parted < _SECOND_CHANCES:
            trial.longest = forcing.length / 2
            trial.parted += 1
        else:
            self.counters["widest_range"] = max(self.counters["widest_range"], modes.fine.shape[1])
            step_size = state.step_size.after(forcing.length, trial.longest, excess)
            return self._accept(Modes(modes.first, coarse, fine.modes, step_size), fine, forcing, cut + edge)
        return None

    def _fit(self, state: Modes, forcing: Forcing, weights: Array, stretch: float) -> tuple[Modes, float]:
        """The modes on a range of N that should hold the coming step, and the mass that this cuts off."""
        if (within := float(forcing.split.within.max())) < NO_MASS:
            return no_modes(self.rates.beds, self.counts), within
        share = min(self._share(forcing.length), _LONGEST_SHARE * self.tolerances.budget)
        allowed = max(_CUT_SHARE * share, _LEAST_CUT)
        exit_rates = self.rates.mu1, self.rates.mu2
        pace = Pace(forcing.rates[:, WHOLE], forcing.length, exit_rates, forcing.split.rented.max())
        first, last = support(self.rates, state.first, state.fine, pace, weights, allowed, stretch)
        self.options.require_memory(_BYTES_PER_UNKNOWN * (last - first + 1) * self.counts.fine, "the spectral solve")
        return state.on(first, last), cut_off(state.fine[0], state.first, first, last)

    def _source(self, modes: Modes, forcing: Forcing) -> Array:
        """[k, node]. A range that stops short of s is one that Q1 is all but sure to stay within."""
        lambda1, _, mean = forcing.rates
        if modes.last < self.rates.beds or forcing.split.within.max() < NO_MASS:
            return np.zeros((self.counts.fine, len(mean)))
        return basis.source(self.rates, forcing.split, lambda1, mean, self.scale, self.counts.fine)

    def _try(self, modes: Modes, forcing: Forcing, source: Array, weights: Array) -> tuple[Array, float]:
        """Take the coarse solution through the step. Returns its end, and its roughness over that allowed."""
        roughest = max(self.tolerances.roughest, _SMOOTHEST)
        taken = self._collocation.whole(modes, forcing, source, weights, _COARSE_SWEEPS * roughest)
        if taken is None:
            return modes.coarse, DIVERGED
        coarse, roughness = taken
        if forcing.split.rented.any():
            # The rented beds are reported by the same polynomials. The mass shows a source that the points missed.
            rented = forcing.split.rented_mean[WHOLE] / max(forcing.n1.max(), 1.0)
            missed = coarse[0].sum() - forcing.split.within[-1]
            roughness = max(roughness, abs(radau.TO_CHEBYSHEV[-1] @ rented), abs(missed))
        return coarse, roughness / roughest

    def _allowed(self, length: float) -> float:
        """What the fine solution's sweeps may leave. The many short steps after jumps share a part of their own."""
        return (self._share(length) + self.tolerances.budget / self._layer_steps) / _FINE_SWEEPS

    def _at_edge(self, modes: Modes) -> float:
        """What the ends of the range, other than N = 0 and s, held back during the step."""
        low, high = self._collocation.ends(modes).tolist()
        return held_back(low * (modes.first > 0) + high * (modes.last < self.rates.beds), modes.fine.shape[1])

    def _accept(self, state: Modes, fine: Refined, forcing: Forcing, lost: float) -> Step[Modes]:
        mass, below_top, at_top, blocking = fine.observed.swapaxes(0, 1).reshape(-1, 2 * NODES)
        within = forcing.split.within[HALVES]
        distance = max(fine.distance, float(np.abs(mass - within).max()))
        if state.first == 0:
            mean = forcing.n1[HALVES].reshape(2, NODES)[:, 1:].ravel()
            distance = max(distance, spurious_mass_error(self.rates, fine.lowest, mean, self.scale))
        for modes in (state.coarse, state.fine):
            with_mass(modes, within[-1])
        # Sweeps that stop early have not yet passed on what the highest modes add, so they may misjudge what is left.
        unsettled = max(fine.remainder, self._allowed(forcing.length / 2))
        kept = CollocationStep(forcing, fine.stages) if fine.stages else None
        full = at_top * (state.last == self.rates.beds)
        output = forcing.output(np.array([state.last * within + below_top, full, blocking]), kept)
        error = StepError(linear=lost + unsettled) + self._checked(distance, state)
        return Step(forcing.start, forcing.end, state, output, error)

    def as_rows(self, states: Sequence[Modes]) -> tuple[Array, Callable[[Array], Modes]]:
        first, last = min(state.first for state in states), max(state.last for state in states)
        placed = [state.on(first, last) for state in states]
        coarse, fine = np.array([state.coarse for state in placed]), np.array([state.fine for state in placed])

        def mix(weights: Array) -> Modes:
            return Modes(first, np.tensordot(weights, coarse, 1), np.tensordot(weights, fine, 1), states[-1].step_size)

        return (fine * self._weights(self.scale)[:, None]).reshape(len(states), -1), mix
