"""Round the period backwards, choosing steps and modes by their bounds, until the cycle closes within the tolerance."""

import math
from dataclasses import dataclass
from itertools import cycle as repeated

import numpy as np

from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.two_classes.exact.certificate import collocation
from ctmc_dro.two_classes.exact.certificate.cycle import CheckedStretch, Cycle
from ctmc_dro.two_classes.exact.certificate.functions import BackwardStep, ValueFunction, middle
from ctmc_dro.two_classes.exact.certificate.junction import carried_back
from ctmc_dro.two_classes.exact.certificate.stretches import Stretch, stretches_of
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array, Options, RoundingLimit, Stats, ToleranceError, heartbeat
from ctmc_solvers.kit.stepping import anderson_weights

_EDGE_MARGIN = 100  # at the edge of the window a residual is about the arrival rate, and should weigh this much less
_FOR_TIME, _FOR_CUT = 0.8, 0.2  # shares of what a step may add; most steps use well under theirs
_FOR_SWEEPS = 1e-4  # their error is measured in the mean, but counts at its worst N, and stiffly
_WITHIN, _ALL = 0.9, 0.99  # shares of the tolerance for the stretches, and for all but the quadrature
_STEPS_A_STRETCH, _STEPS_A_JUMP = 8, 16  # a first guess; half of the tolerance goes by length, and half by steps
_FIRST_EVENTS = 3.0  # in the first step back from a jump, where u has a boundary layer
_ORDER = STAGES + 1  # of a step's bound in its length
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 4.0  # on the next length, as in Hairer, Nørsett and Wanner, II.4
_SHORTEST_EVENTS = 1e-3  # a step with fewer can only be failing by rounding or overflow
_FIRST_MODES, _MOST_MODES = 2, 24
_MOST_TIGHTENINGS, _TIGHTER = 3, 0.5
_SLOW_STAYS, _ANDERSON_DEPTH = 2.0, 12  # in a period of fewer stays, the turns are mixed as Anderson does
_BYTES_A_VALUE = 8 * STAGES * 4  # for each reward, mode and N: two steps' stages, and work space


@dataclass(frozen=True)
class ProvedRewards:
    """The mean of each reward a year, and a bound on its error."""

    values: Array
    errors: Array
    stats: Stats


class BackwardSolver:
    """`tols` are the errors allowed a year, for each of the `rewards`[reward, slot, kind]."""

    def __init__(self, rates: Rates, rewards: Array, tols: Array, options: Options) -> None:
        self.rates, self.rewards, self.tols, self.options = rates, rewards, tols, options
        self.events = rates.peak_arrivals.sum() + rates.fastest
        self.depth = math.log(_EDGE_MARGIN * max(self.events / tols.min(), 1.0))
        self.cycle = Cycle(stretches_of(rates, rewards.shape[1]), rewards, self.depth)
        stretches = self.cycle.stretches
        self.is_seamless = all(each.is_cut for each in stretches[:-1]) and not len(rates.schedule.jumps)
        steps = sum(_STEPS_A_STRETCH if each.is_cut else _STEPS_A_STRETCH + _STEPS_A_JUMP for each in stretches)
        self.usual_length, self.share = self.cycle.period / steps, 1.0
        self.is_coupled = rates.mu1 != rates.mu2 and rates.means[0] > 0
        self.count, self.length = _FIRST_MODES if self.is_coupled else 1, _FIRST_EVENTS / self.events
        self.first_lengths: dict[Stretch, float] = {}
        self.roundings: dict[Stretch, Array] = {}  # the part of each passage's bound that no shorter step lessens
        self.tried = self.widest = 0

    def step(self, stretch: Stretch, end: float, after: ValueFunction, allowed: Array) -> BackwardStep:
        """Of the present length and modes, back from the time `end`."""
        start = max(end - self.length, stretch.start)
        barriers, beds = self.cycle.barriers.during(stretch, start, end), stretch.rates.beds
        first, last = barriers.window(self.depth, beds)
        size = _BYTES_A_VALUE * len(self.rewards) * (self.count + 2) * (last - first + 1)
        self.options.require_memory(size, "the backward equation")
        following = self.cycle.following[stretch] if end == stretch.end else stretch
        values = ValueFunction(
            first, carried_back(after, np.arange(first, last + 1), self.count, following, self.rewards)
        )
        self.tried, self.widest = self.tried + 1, max(self.widest, last - first + 1)
        weights, scale = barriers.on(first, last, beds)[1:-1], self.cycle.scale
        return collocation.solve(
            stretch, start, end - start, values, self.rewards, weights, scale, _FOR_SWEEPS * allowed
        )

    def through(self, stretch: Stretch, after: ValueFunction) -> CheckedStretch:
        """Back from the end of the stretch, with u as it is just `after`."""
        passage, end = None, stretch.end
        self.roundings[stretch] = np.zeros(len(self.rewards))
        if not stretch.is_cut and not self.is_seamless:
            self.length = self.first_lengths.get(stretch, _FIRST_EVENTS / self.events)
        while passage is None or end > stretch.start:
            wanted, left = self.length, end - stretch.start
            steps_left = math.ceil(left / wanted)
            self.length = left / steps_left if steps_left > 1 else math.inf
            allowed = self.share * self.tols * (left / steps_left + self.usual_length) / 2
            step = self.step(stretch, end, after, allowed)
            with np.errstate(all="ignore"):  # a step that diverges is rejected
                checked = self.cycle.check(step)
                excess = np.max(checked.in_time / (_FOR_TIME * allowed + checked.rounding))
            growth = _SAFETY * (excess + TINY) ** (-1 / _ORDER) if np.isfinite(excess) else _LEAST_FACTOR
            self.length = step.length * min(max(growth, _LEAST_FACTOR), _MOST_FACTOR)
            if not excess <= 1:
                if self.length * self.events < _SHORTEST_EVENTS:
                    raise ToleranceError(f"no step meets the tolerance at t = {end:.4g}")
            elif (checked.by_cut > _FOR_CUT * allowed).any() and self.count < _MOST_MODES:
                self.count, self.length = self.count + 1, wanted
            else:
                self.first_lengths.setdefault(stretch, step.length)
                self.roundings[stretch] += checked.rounding
                passage = self.cycle.extended(passage, step, checked)
                after, end = passage.at_start, step.start
                if (passage.error > self.tols * self.cycle.period).any() and self.count == _MOST_MODES:
                    raise ToleranceError(f"{_MOST_MODES} modes are too few")
            heartbeat()
        return passage

    def _order(self) -> list[Stretch]:
        """Backwards from the fullest stretch, in which u soonest forgets its guess."""

        def room(stretch: Stretch) -> int:
            weights = self.cycle.barriers.during(stretch, stretch.start, stretch.end)
            return stretch.rates.threshold - weights.window(self.depth, stretch.rates.beds)[0]

        backwards = list(self.cycle.stretches[::-1])
        fullest = backwards.index(min(backwards, key=room))
        return backwards[fullest:] + backwards[:fullest]

    def _mixed(self, turns: list[tuple[ValueFunction, ValueFunction]], stretch: Stretch) -> ValueFunction:
        """From u before and after each turn, at the start of that stretch."""
        latest = turns[-1][1]
        totals = np.arange(latest.first, latest.last + 1)
        weights = self.cycle.barriers.during(stretch, stretch.start, stretch.start)
        sizes = weights.on(latest.first, latest.last, stretch.rates.beds)[1:-1]
        before, after = (np.array([turn[k].at(totals, self.count) for turn in turns]) for k in range(2))
        changes = after - before
        changes = (changes - changes[..., [middle(sizes)]]) * sizes
        mixed = [
            np.tensordot(anderson_weights(changes[:, reward].reshape(len(turns), -1)), after[:, reward], 1)
            for reward in range(len(self.rewards))
        ]
        return ValueFunction(latest.first, np.array(mixed))

    def run(self) -> ProvedRewards:
        cycle, order = self.cycle, self._order()
        began = after = ValueFunction(0, np.zeros((len(self.rewards), 1, 1)))
        turns: list[tuple[ValueFunction, ValueFunction]] = []
        judged_at, tightenings = 2 * len(order), 0  # the first turn has the steps of a poor guess
        for passages, stretch in enumerate(repeated(order), 1):
            cycle.keep(self.through(stretch, after))
            after, within = cycle.passages[stretch].at_start, cycle.within_stretches
            if cycle.is_closed and (within + cycle.between_stretches <= _ALL * self.tols).all():
                break
            if (np.sum([*self.roundings.values()], axis=0) > self.tols * cycle.period).any():
                raise RoundingLimit("the allowance for rounding is over the tolerance")
            if passages >= self.options.max_periods * len(order):
                raise ToleranceError(f"u is not periodic after {self.options.max_periods} periods; raise max_periods")
            if passages >= judged_at and (excess := np.max(within / self.tols)) > _WITHIN:
                if (tightenings := tightenings + 1) > _MOST_TIGHTENINGS:
                    raise ToleranceError(f"the bound stays at {excess:.2g} times the tolerance")
                self.share, judged_at = self.share * _TIGHTER / excess, passages + len(order)
            if stretch is order[-1] and self.rates.slowest * cycle.period < _SLOW_STAYS:
                turns = [*turns[1 - _ANDERSON_DEPTH :], (began, after)]
                began = after = self._mixed(turns, stretch)

        steps = sum(len(each.pieces) for each in cycle.passages.values())
        stats: Stats = {"modes": self.count, "steps": steps, "steps_tried": self.tried, "largest_window": self.widest}
        return ProvedRewards(*cycle.answer(), stats | {"periods": passages / len(order)})
