"""The moving window on which uniformization runs.

Before each step the window is fitted, row by row, to the states above a threshold of probability, and then widened
by as much as those states moved in the step before. If too much mass leaks all the same, the step is redone wider.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ctmc_dro.two_classes.chain import stencil
from ctmc_dro.two_classes.chain.guess import likely_law, likely_window
from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import TINY, Array, Options
from ctmc_solvers.kit.kernels import LANES
from ctmc_solvers.kit.stepping import ALONE, Communicator, Operator, StepHint, Truncation, mixture

_FEWEST_EVENTS = 100  # the least Λh worth a step
_MOST_GROWTH = 2  # of a step over the one before
_MOST_SHIFT = 0.25  # of the window's extent in one step; more would carry many states that hold nothing
_EVENTS_A_LOSS = 100  # fitted: a state at the rim, beyond its margin, loses about its own mass in so many events

# Margins are a factor times a distance, plus some spare states.
_FIRST_MARGIN = (1.15, 3)  # on how far the law moved in the step before
_PRESSED_MARGIN = (2, 12)  # on the margin of a step that leaked, where the law reached it
_OTHER_MARGIN = (1.25, 3)  # and where it did not
_FOCUSED_ATTEMPTS = 2  # after them, every side is taken as pressed
_MOST_ATTEMPTS = 64

_BYTES_PER_COMPARED = 32  # for each state of each law: its row, and the differences of rows


@dataclass(frozen=True, eq=False)
class LatticeLaw:
    """A law on a window, how fast its outline last moved (see `Window.outline`), and how long that step was."""

    window: Window
    law: Array
    speed: Array = field(default_factory=lambda: np.zeros(4))
    duration: float = 0.0


def depth(rates: Rates, leak_rate: float) -> float:
    """How far below the largest probability a window must reach, in logarithms, to leak at about this rate."""
    return float(np.log((rates.peak_arrivals.sum() + 1 / rates.period) / leak_rate))


def _margin(rule: tuple[float, int], distance: Array) -> Array:
    factor, spare = rule
    return np.ceil(factor * distance) + spare


class LatticeSpace:
    """The `Space` of the detention chain."""

    communicator: Communicator = ALONE

    def __init__(self, rates: Rates, options: Options) -> None:
        self.rates, self.options = rates, options

    def guess(self, t: float, leak_rate: float) -> LatticeLaw:
        """A start for the periodic regime, with the exact Poisson marginal."""
        n1, n2 = float(self.rates.n1(t)), float(self.rates.unlimited2(t))
        window = likely_window(self.rates, n1, n2, depth(self.rates, leak_rate))
        self._require_memory(window)
        return LatticeLaw(window, self.own_part(window, likely_law(self.rates, window, n1, n2)))

    def own_part(self, window: Window, law: Array) -> Array:
        """What this process holds of a law."""
        return law

    def whole_law(self, state: LatticeLaw) -> Array:
        return state.law

    def _above(self, window: Window, law: Array, threshold: float) -> Window:
        """The smallest window with the states that are so likely, or else the likeliest."""
        return window.where(law >= min(threshold, law.max()))

    def _moved(self, state: LatticeLaw, window: Window) -> Array:
        """The law on another window."""
        return window.take(state.window, state.law)

    def _bytes_per_state(self) -> float:
        return stencil.bytes_per_state(self.rates.schedule.smooth)

    def _require_memory(self, window: Window) -> None:
        each = self._bytes_per_state()
        self.options.require_memory(each * window.size, f"uniformization on a window of {window.size:,} states")

    def hint(self, state: LatticeLaw) -> StepHint:
        rates, window = self.rates, state.window
        outline = window.outline
        fewest_free = -outline[2]
        exit_rates = rates.mix.sum(axis=0)
        exit_rates[0] = rates.nu * window.last + rates.mu2 * max(rates.beds - window.last - fewest_free, 0)
        extent = np.repeat(outline[::2] + outline[1::2] + LANES, 2)
        crossing = np.min(extent / np.maximum(np.abs(state.speed), TINY))
        longest = min(_MOST_GROWTH * state.duration, _MOST_SHIFT * crossing)
        shortest = _FEWEST_EVENTS / max(exit_rates.sum(), TINY)
        return StepHint(exit_rates, window.size, max(longest, shortest))

    def _operator(self, window: Window) -> Operator:
        return stencil.Stencil(self.rates, window)

    def truncations(
        self, state: LatticeLaw, duration: float, leak: float
    ) -> Generator[Truncation[LatticeLaw], Array, None]:
        rim = 2 * (len(state.window.low) + state.window.widths.max())
        events = self.hint(state).exit_rates.sum() * duration
        threshold = leak / (rim * (1 + events / _EVENTS_A_LOSS))
        core = self._above(state.window, state.law, threshold)
        margins = _margin(_FIRST_MARGIN, np.maximum(state.speed, 0) * duration)
        possible = np.array([1, self.rates.means[0] > 0, 1, 1])  # with no mandatory arrivals Q1 cannot rise
        for attempt in range(_MOST_ATTEMPTS):
            window = core.grown(margins * possible).aligned(LANES)
            self._require_memory(window)

            def moved(law: Array, window: Window = window) -> Array:
                return self._above(window, law, threshold).outline - core.outline

            def to_state(law: Array, window: Window = window) -> LatticeLaw:
                # A step cut short by a jump should not shorten the next by more than it can regain.
                return LatticeLaw(window, law, moved(law) / duration, max(duration, state.duration / _MOST_GROWTH))

            result = yield Truncation(self._operator(window), self._moved(state, window), to_state)
            pressed = (moved(result) >= margins - 1) | (attempt >= _FOCUSED_ATTEMPTS)
            margins = np.where(pressed, _margin(_PRESSED_MARGIN, margins), _margin(_OTHER_MARGIN, margins))

    def as_rows(self, states: Sequence[LatticeLaw]) -> tuple[Array, Callable[[Array], LatticeLaw]]:
        window = Window.union([state.window for state in states])
        self.options.require_memory(_BYTES_PER_COMPARED * len(states) * window.size, f"comparing {len(states)} laws")
        rows = np.array([self._moved(state, window) for state in states])
        last = states[-1]
        return rows, lambda weights: LatticeLaw(
            window, mixture(weights, rows, self.communicator), last.speed, last.duration
        )
