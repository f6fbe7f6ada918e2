"""The moving window on which uniformization runs.

Before each step the window is fitted, row by row, to the states above a threshold of probability, and then widened
by as much as those states moved in the step before. If too much mass leaks all the same, the step is redone wider.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ctmc_dro.chain import generator, measures
from ctmc_dro.chain.guess import likely_law, likely_window
from ctmc_dro.chain.window import Window
from ctmc_dro.model.rates import Rates
from ctmc_solvers import backends
from ctmc_solvers.errors import Array
from ctmc_solvers.options import Options
from ctmc_solvers.sparse import mixture
from ctmc_solvers.uniformization import Frame, Operator

_FEWEST_EVENTS = 100  # the least Λh worth a step


@dataclass(frozen=True, eq=False)
class Lattice:
    """A law on a window, how fast its outline last moved (see `Window.outline`), and how long that step was."""

    window: Window
    law: Array
    speed: Array = field(default_factory=lambda: np.zeros(4))
    duration: float = 0.0


def depth(rates: Rates, leak_rate: float) -> float:
    """How far below the largest probability a window must reach, in logarithms, to leak at about this rate."""
    return float(np.log((rates.peak_arrivals.sum() + 1 / rates.period) / leak_rate))


class MovingWindow:
    """The `Space` of the detention chain."""

    def __init__(self, rates: Rates, options: Options) -> None:
        self.rates, self.options = rates, options

    def guess(self, t: float, leak_rate: float) -> Lattice:
        """A start for the periodic regime, with the exact Poisson marginal."""
        n1, n2 = float(self.rates.n1(t)), float(self.rates.unlimited2(t))
        window = likely_window(self.rates, n1, n2, depth(self.rates, leak_rate))
        self._require_memory(window)
        return Lattice(window, likely_law(window, n1, n2))

    def _require_memory(self, window: Window) -> None:
        from ctmc_dro.chain import stencil

        each = stencil.bytes_per_state(self.rates.schedule.smooth)
        if self.options.backend == "petsc":
            each += generator.BYTES_PER_STATE
        self.options.require_memory(each * window.size, f"uniformization on a window of {window.size:,} states")

    def pace(self, state: Lattice) -> tuple[Array, int, float]:
        rates, window = self.rates, state.window
        exit_rates = rates.mix.sum(axis=0)
        outline = window.outline
        exit_rates[0] = rates.nu * window.last + rates.mu2 * max(rates.beds - window.last + outline[2], 0)
        extent = np.repeat(outline[::2] + outline[1::2] + 8, 2)
        longest = min(2 * state.duration, 0.25 * np.min(extent / np.maximum(np.abs(state.speed), 1e-100)))
        return exit_rates, window.size, max(longest, _FEWEST_EVENTS / max(exit_rates.sum(), 1e-100))

    def _operator(self, window: Window) -> Operator:
        from ctmc_dro.chain.stencil import Stencil

        if self.options.backend == "petsc":
            rows = generator.WindowRows(self.rates, window, self.rates.mix)
            return backends.operator(rows, measures.observables(window), "petsc")
        return Stencil(self.rates, window)

    def frames(self, state: Lattice, duration: float, leak: float) -> Generator[Frame[Lattice], Array, None]:
        rim = 2 * (len(state.window.low) + state.window.widths.max())
        threshold = leak / (rim * (1 + self.pace(state)[0].sum() * duration / 100))
        core = state.window.where(state.law > threshold)
        margins = np.ceil(1.15 * np.maximum(state.speed, 0) * duration) + 3
        # With no mandatory arrivals Q1 cannot rise.
        possible = np.array([1, self.rates.means[0] > 0, 1, 1])
        for attempt in range(64):
            window = core.grown(margins * possible).aligned(8)
            self._require_memory(window)

            def moved(law: Array, window: Window = window) -> Array:
                return window.where(law >= min(threshold, law.max())).outline - core.outline

            def settle(law: Array, window: Window = window) -> Lattice:
                return Lattice(window, law, moved(law) / duration, max(duration, state.duration / 2))

            result = yield Frame(self._operator(window), window.take(state.window, state.law), settle)
            pressed = (moved(result) >= margins - 1) | (attempt > 1)
            margins = np.ceil(np.where(pressed, 2 * margins + 12, 1.25 * margins + 3))

    def align(self, states: Sequence[Lattice]) -> tuple[Array, Callable[[Array], Lattice]]:
        window, last = Window.union([state.window for state in states]), states[-1]
        self.options.require_memory(32 * len(states) * window.size, f"comparing {len(states)} laws")
        rows = np.array([window.take(state.window, state.law) for state in states])
        return rows, lambda weights: Lattice(window, mixture(weights, rows), last.speed, last.duration)
