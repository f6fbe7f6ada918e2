"""What the stages of one solve share, and what they note for comparing it with another."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.mesh import Mesh
from ctmc_dro.exact.spectral.step import Collocation
from ctmc_dro.exact.spectral.workspace import Workspace
from ctmc_solvers.kit.core import Array, Options


class _RecordedLaw(NamedTuple):
    """Its `values` on a range of a mesh that has `moved`. Only the levels from the `lowest` on count."""

    mesh: Mesh
    first: int
    moved: float
    values: Array
    lowest: int

    def add_to(self, law: Array) -> None:
        low, high = self.mesh.starts[[self.first, self.first + len(self.values)]] + round(self.moved)
        levels = np.arange(max(low, self.lowest), min(high, len(law)))
        law[levels] += self.mesh.interpolated(self.first, self.values[None], levels - self.moved)[0]


def _norms(step: Collocation) -> Array:
    return step.weights * (np.abs(step.start) @ step.cells.sizes)


@dataclass
class Journal:
    """It notes the law of N at the times `probes`, when they were last passed.

    Attributes
    ----------
    norms : at those times, the weighted ℓ1 norm of each mode.
    first_steps : their lengths, by the phase of the jump that they follow; under None, the latest.
    """

    options: Options
    probes: Array = field(default_factory=lambda: np.zeros(0))
    norms: dict[float, Array] = field(default_factory=dict)
    counters: dict[str, int] = field(default_factory=lambda: {"sweeps": 0})
    first_steps: dict[float | None, float] = field(default_factory=dict)
    space: Workspace = field(default_factory=Workspace)
    _laws: dict[float, list[_RecordedLaw]] = field(default_factory=dict)

    def note(self, step: Collocation, alone: Collocation | None, start: float, end: float) -> None:
        """A step. That of class 1 `alone` has the rented beds."""
        self.counters["widest_range"] = max(self.counters["widest_range"], step.width)
        if not len(due := self.probes[(start <= self.probes) & (self.probes < end)]):
            return
        norms, parts = _norms(step), [(step, 0)]
        if alone:
            parts.append((alone, step.classes.pool.beds + 1))
            norms[step.index.mandatory_rows] = np.maximum(norms[step.index.mandatory_rows], _norms(alone))
        for t, at in zip(due.tolist(), radau.interpolation((due - start) / (end - start)), strict=True):
            self.norms[t] = norms
            self._laws[t] = [
                _RecordedLaw(each.state.mesh, each.first, each.moved @ at, each.at_nodes(0) @ at, low)
                for each, low in parts
            ]

    def laws(self, count: int) -> Array:
        """[probe, N], for so many levels."""
        found = np.zeros((len(self._laws), count))
        for law, (_, parts) in zip(found, sorted(self._laws.items()), strict=True):
            for part in parts:
                part.add_to(law)
        return found
