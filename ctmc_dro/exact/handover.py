"""Charlier modes while P(Q1 ≥ s) is negligible, and the lattice while it is not."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ctmc_dro.exact.lattice import Lattice
from ctmc_dro.exact.spectral.basis import Modes, project, reconstruct
from ctmc_dro.exact.spectral.flow import Spectral, TooFewModes
from ctmc_solvers.errors import Array
from ctmc_solvers.flow import Drift, Flow, Step
from ctmc_solvers.uniformization import Uniformization

State = Lattice | Modes


class Handover:
    """A flow that runs `lattice` within `intervals`, and `spectral` elsewhere."""

    def __init__(
        self, spectral: Spectral, lattice: Uniformization[Lattice], intervals: list[tuple[float, float]]
    ) -> None:
        self.spectral, self.lattice, self.intervals, self.schedule = spectral, lattice, intervals, spectral.schedule

    def on_lattice(self, t: float) -> bool:
        return any(a <= t < b for a, b in self.intervals)

    def to_lattice(self, modes: Modes, t: float, allowed: float) -> tuple[Lattice, float]:
        spectral = self.spectral
        window, law, error = reconstruct(
            modes, spectral.rates.beds, spectral.mean(t), spectral.scale, allowed, spectral.options
        )
        if not error <= allowed:
            raise TooFewModes(f"{len(modes.fine)} Charlier modes give the joint law only to {error:.2g}", error)
        return Lattice(window, law), error

    def to_modes(self, state: Lattice, t: float) -> Modes:
        return project(state.window, state.law, self.spectral.mean(t), self.spectral.scale, self.spectral.counts)

    def steps(self, state: State, start: float, end: float) -> Iterator[Step[State]]:
        gap = 1e-9 * (end - start)
        cuts = [cut for interval in self.intervals for cut in interval if start + gap < cut < end - gap]
        for a, b in pairwise([start, *cuts, end]):
            on_lattice, error = self.on_lattice((a + b) / 2), 0.0
            if on_lattice and isinstance(state, Modes):
                # The first handover has the higher bar, so that too few modes show before any lattice work is spent.
                slack = 4.0 if self.lattice.stats["steps"] else 1.0
                state, error = self.to_lattice(state, a, slack * self.spectral.budget / len(self.intervals))
            elif not on_lattice and isinstance(state, Lattice):
                state = self.to_modes(state, a)
            flow: Flow[Any] = self.lattice if on_lattice else self.spectral
            for step in flow.steps(state, a, b):
                yield replace(step, drift=step.drift + Drift(error))
                state, error = step.state, 0.0

    def align(self, states: Sequence[State]) -> tuple[Array, Callable[[Array], State]]:
        """States compared are a whole period apart, and so of one kind."""
        flow: Flow[Any] = self.lattice if isinstance(states[0], Lattice) else self.spectral
        return flow.align(states)
