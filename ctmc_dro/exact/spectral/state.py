"""The modes at one time, and how they are carried to other polynomials, ranges, meshes and index sets."""

from dataclasses import dataclass, replace

import numpy as np

from ctmc_dro.exact.spectral.grading import Grain, Meshes
from ctmc_dro.exact.spectral.index_set import IndexSet
from ctmc_dro.exact.spectral.levels import rebase
from ctmc_dro.exact.spectral.mesh import Mesh, Stencils
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.step_size import StepSize
from ctmc_solvers.kit.core import Array, poisson

_DEPTH = 40.0  # a Poisson law is cut off at about exp(-40)


@dataclass(frozen=True, eq=False)
class State:
    """`modes[mode, node - first]`, for the polynomials with the `recurrence[a or b, k, node - first]`.

    Attributes
    ----------
    references : each class's, as a number in each phase. That of class 1 is its true mean.
    offered : class 2's mean number in each phase, were there beds for all.
    observed : as in `Collocation.observed`, at the end of the last step. It foretells the next one's reference.
    culled : the integral so far of the rate at which each of class 2 is preempted.
    alone : that of class 1 by itself, where it is not Poisson and may fill the beds.
    """

    index: IndexSet
    meshes: Meshes
    mesh: Mesh
    first: int
    modes: Array
    recurrence: Array
    references: tuple[Array, Array]
    offered: Array
    observed: Array | None = None
    step_size: StepSize = StepSize()
    culled: float = 0.0
    grain: Grain = Grain()
    alone: "State | None" = None

    @property
    def last(self) -> int:
        return self.first + self.modes.shape[1] - 1

    @property
    def levels(self) -> tuple[int, int]:
        """The lowest and the highest of its range."""
        return int(self.mesh.starts[self.first]), int(self.mesh.starts[self.last + 1]) - 1

    @property
    def cells(self) -> Stencils:
        return self.mesh.stencils(self.first, self.modes.shape[1])

    def carried(self, first: int, recurrence: Array) -> Array:
        """The modes for another `recurrence`, of the nodes from `first`. Nodes that it lacks are cut off."""
        width = recurrence.shape[2]
        low, high = max(first, self.first), min(first + width - 1, self.last) + 1
        modes = np.zeros((len(self.modes), width))
        if low < high:
            own, new = slice(low - self.first, high - self.first), slice(low - first, high - first)
            blocks = self.index.blocks
            modes[:, new] = rebase(self.modes[:, own], blocks, self.recurrence[..., own], recurrence[..., new])
        return modes

    def recurrence_on(self, totals: Array, degrees: int) -> Array:
        """At these levels, for the weight of this time."""
        basis, _ = self.index.classes.basis(
            np.full(STAGES, self.references[0].sum()), np.full(STAGES, self.offered.sum()), totals, degrees
        )
        return np.array([each[..., 0] for each in basis])

    def on(self, mesh: Mesh, shift: int = 0) -> "State":
        """Another mesh. Its own nodes stand for levels that are higher by the `shift`."""
        if mesh is self.mesh and not shift:
            return self
        old, degrees = self.mesh, self.index.degrees
        first, last = mesh.cell(old.starts[self.first] + shift), mesh.cell(old.starts[self.last + 1] - 1 + shift)
        had, totals = (
            np.clip(old.totals[self.first : self.last + 1] + shift, 0, old.totals[-1]),
            mesh.totals[first : last + 1],
        )
        modes = old.interpolated(self.first, self.carried(self.first, self.recurrence_on(had, degrees)), totals - shift)
        return replace(self, mesh=mesh, first=first, modes=modes, recurrence=self.recurrence_on(totals, degrees))

    def refined(self, index: IndexSet, meshes: Meshes) -> "State":
        """Modes that it gains are zero."""
        state = self.on(meshes.of(self.grain))
        recurrence = state.recurrence_on(
            state.mesh.totals[state.first : state.last + 1], max(index.degrees, self.index.degrees)
        )
        carried, modes = state.carried(state.first, recurrence), np.zeros((index.size, state.modes.shape[1]))
        for tier, before in zip(index.tiers, self.index.tiers, strict=False):
            count = min(tier.count, before.count)
            tier.of(modes)[:, :count] = np.tensordot(
                tier.conversion(before, tier.degree), before.of(carried)[:, :count], 1
            )
        return replace(state, index=index, meshes=meshes, modes=modes, recurrence=recurrence[:, : index.degrees])

    @property
    def most_mandatory(self) -> int:
        """The highest Q1 that counts. Zero where that is not followed, for it stays far below the beds."""
        if self.alone:
            return self.alone.levels[1]
        return poisson.ends(float(self.references[0].sum()), _DEPTH)[1] if self.index.classes.is_poisson else 0

    def of_class_one(self, counts: Array) -> Array:
        """[composition, count]: those of class 1 by itself. A Poisson law has only the first."""
        if self.alone:
            return self.alone.mesh.interpolated(self.alone.first, self.alone.modes, counts)
        return poisson.pmf(counts, float(self.references[0].sum()))[None]

    def occupancy(self) -> Array:
        """P(Q = 0), P(Q = 1), …, with the rented beds."""
        beds, end = self.index.classes.pool.beds, self.levels[1] + 1
        law = np.zeros(max(end, self.most_mandatory + 1))
        law[:end] = self.mesh.interpolated(self.first, self.modes[:1], np.arange(end))[0]
        law[beds + 1 :] = self.of_class_one(np.arange(beds + 1, len(law)))[0]
        return law
