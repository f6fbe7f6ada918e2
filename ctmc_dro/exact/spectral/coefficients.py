"""The coefficients of one step's `equations`: its polynomials, rates and sources."""

import numpy as np

from ctmc_dro.chain.problem import BLOCKED, HELD, PREEMPTED
from ctmc_dro.exact.spectral import levels, radau, top_level
from ctmc_dro.exact.spectral.batches import Batched, Batches, Pyramid
from ctmc_dro.exact.spectral.classes import PHANTOMS
from ctmc_dro.exact.spectral.couplings import Couplings
from ctmc_dro.exact.spectral.equations import ENTERING, LOST, MEANS, RESTORING, System
from ctmc_dro.exact.spectral.frame import STILL, Frame
from ctmc_dro.exact.spectral.known import Known, Renting
from ctmc_dro.exact.spectral.observing import Observer
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.state import State
from ctmc_dro.exact.spectral.weight import MIDDLE
from ctmc_dro.exact.spectral.workspace import Workspace
from ctmc_solvers.kit.core import Array

_DAMPING = 0.15  # a third of what upwinding of the seventh order has. More would add to the error of the mesh
_MOST_EXPONENT = 5.0  # of an integrating factor, which a polynomial must be able to follow
_NEXT, _NEAR = np.array([[-1], [0], [1]]), np.array([[-1], [0], [1], [-2], [2]])  # levels, from that of a node
_SLOPE = np.array([-8, 8, 1, -1]) / 12  # at the node, from the other four


class Coefficients:
    """Of the step from `state`, on some `nodes` of its mesh. Its `stages` are [mode, node, stage]."""

    def __init__(
        self, couplings: Couplings, pyramids: list[Pyramid], state: State, known: Known, nodes: range, frame: Frame,
        space: Workspace,
    ) -> None:  # fmt: skip
        self.couplings, self.state, self.known, self.space = couplings, state, known, space
        self.index, self.classes = state.index, state.index.classes
        self.first, self.width, self.sweeps = nodes.start, len(nodes), 0
        self.weights = self.index.weights_with(state.references)
        self.cells = state.mesh.stencils(self.first, self.width)
        self.frame, self.moved = frame, frame.moved
        self.velocity = radau.DERIVATIVE @ self.moved[1:] / known.length
        self.is_at_beds = frame is STILL and self.cells.totals[-1] == self.classes.pool.beds

        self.basis, connections, self.top = self._polynomials(state.mesh.totals[self.first : nodes.stop])
        self.start = state.carried(self.first, np.array([each @ radau.TO_START for each in self.basis]))
        self._with_shadows = space("stages", couplings.rows, self.width)
        self.stages = self._with_shadows[: self.index.size]
        self.stages[:], self._with_shadows[self.index.size :] = self.start[..., None], 0.0

        limits = np.searchsorted(self.cells.totals, self.classes.limits + (0 if frame is STILL else np.inf))
        zones = np.array(sorted({0, *limits.tolist(), self.width}))
        self.admitted = (zones[:-1, None] < limits)[:, :, None] * known.arrivals[1][1:].T  # [zone, member, stage]
        self._reading = Observer(self.classes, known, self.cells, self.moved, frame is STILL)
        self.system = System(
            zones=zones,
            arrivals=np.empty((len(zones) - 1, 2, STAGES)),
            exit_rates=np.empty((2, STAGES)),
            rates=np.zeros((ENTERING + len(zones) - 1, max(couplings.directions[1].stop, 1), STAGES)),
            a=self.basis.a,
            b=self.basis.b,
            connections=connections,
            arrival=self.top.arrival,
            source=np.zeros((self.index.size, STAGES)),
            speed=1 / known.length,
            frame=np.array([self.moved[1:], self.velocity]),
            damping=np.zeros(self.width),
            companions=np.zeros((len(zones) - 1, 2)),
            by_batches=space("by batches", LOST + 1, self.index.size if pyramids else 0, self.width),
        )
        self.batches = self._batches(pyramids, limits) if pyramids else None
        arrivals = known.arrivals[0][1:]
        self._set_rates(0, known.means[1:], self.classes.phases[0].inflow(arrivals), arrivals.T[None])
        if self.is_at_beds and known.renting:
            self._set_known_source(known.renting)
        elif self.is_at_beds and known.split.full.any():
            self._set_source()
        observed = np.zeros((3, len(limits))) if state.observed is None else state.observed
        self._follow(observed[HELD].sum(), observed[BLOCKED, :, None], observed[PREEMPTED].sum())
        self._set_damping()

    def _polynomials(self, totals: Array) -> tuple[levels.Basis, Array, top_level.Top]:
        """Those of the nodes; their connections to the levels next to them; and what preemption does to them."""
        beds, degrees, tops = self.classes.pool.beds, self.index.degrees, self.couplings.tops
        around = np.clip(totals + (_NEXT if self.frame is STILL else _NEAR), 0, beds)
        distinct = np.unique(around)
        every, level = self.classes.basis(
            self.known.loads[1:], self.known.offered.sum(axis=1), distinct, degrees, self.frame
        )
        below, basis, above, *further = map(every.at, np.searchsorted(distinct, around))
        found = self.space("connections", len(levels.CONNECTIONS), degrees * (degrees + 1) // 2, self.width)
        levels.connect(found[levels.UP_1], basis, above, 1.0)
        levels.connect(found[levels.UP_2], basis, above, 0.0)
        levels.connect(found[levels.DOWN_1], basis, below, -1.0)
        levels.connect(found[levels.DOWN_2], basis, below, 0.0)
        slopes = levels.Basis(*(each @ (radau.STAGE_DERIVATIVE.T / self.known.length) for each in basis))
        if further:  # at a fixed level, the polynomials also change as the nodes pass by
            for slope, *values in zip(slopes, below, above, *further, strict=True):
                slope -= self.velocity * np.tensordot(_SLOPE, values, 1)
        levels.drift(found[levels.DRIFT], basis, slopes)
        if level is None or not self.is_at_beds:
            return basis, found, top_level.without_victims(len(tops), degrees)
        shift = np.zeros((STAGES, degrees, degrees))
        shift[:, np.tri(degrees, dtype=bool)] = found[levels.UP_1, :, -1].T
        return basis, found, top_level.at_the_beds(tops, beds, basis, level, shift)

    def _batches(self, pyramids: list[Pyramid], limits: Array) -> Batches:
        """Each member of class 2 is admitted at the nodes below its entry in the `limits`."""
        rates, (first, second) = [each[1:].T.copy() for each in self.known.arrivals], self.classes.companions
        self.system.companions[:, 0] = first @ rates[0][:, MIDDLE]
        self.system.companions[:, 1] = self.admitted[..., MIDDLE] @ second
        groups = [Batched(0, g, rates[0][g], self.width) for g in np.flatnonzero(first).tolist()]
        groups += [Batched(1, g, rates[1][g], limits[g]) for g in np.flatnonzero(second).tolist()]
        renting = self.top.renting if self.is_at_beds else None
        return Batches(pyramids, self.couplings, groups, self.system, self.cells, renting, self.space)

    def _set_rates(self, side: int, held: Array, inflow: Array, admitted: Array) -> None:
        """Of one class, about the shares of the reference `held[stage, phase]`, which has this `inflow`.

        They make  (S + ∂/∂t) e_b = m_b + Σ_c M_bc e_c.  Arrivals are `admitted[zone, member, stage]`.
        """
        phases, values, system = self.classes.phases[side], self.couplings.values[side].T, self.system
        rates, total, arrivals = (
            system.rates[:, self.couplings.directions[side]],
            held.sum(axis=1),
            admitted.sum(axis=1),
        )
        system.arrivals[:, side], system.exit_rates[side] = arrivals, held @ phases.exits / total
        rates[MEANS] = means = values @ held.T / total
        rates[RESTORING] = (inflow.sum(axis=1) * means - values @ inflow.T) / total
        rates[ENTERING:] = values @ phases.starts.T @ admitted - arrivals[:, None] * means

    def _set_damping(self) -> None:
        """Where the drift across a cell outruns the diffusion, a zigzag in the modes would travel without fading."""
        system, cells, first = self.system, self.cells, self.basis.a[0, :, MIDDLE]
        rising = np.repeat(system.arrivals[..., MIDDLE].sum(axis=1), np.diff(system.zones))
        falling = system.exit_rates[:, MIDDLE] @ [first, cells.totals + self.moved[1 + MIDDLE] - first]
        excess = np.abs(rising - falling - self.velocity[MIDDLE]) - (rising + falling) / cells.sizes
        system.damping[:] = _DAMPING * np.maximum(excess, 0.0)

    def _set_source(self) -> None:
        """The flows between Q1 = s and the rented beds, where class 1 is multinomial with exactly its reference."""
        system, split, degrees, singles = self.system, self.known.split, self.index.degrees, self.index.singles[0]
        renting, tops = self.top.renting * split.full[1:], self.couplings.tops
        returning = system.exit_rates[0] * (self.classes.pool.beds + 1) * split.first_rented[1:]
        system.source[:degrees] = (
            returning * self.top.returning - system.arrivals[0, 0] * renting[tops.index((0, degrees))]
        )
        if len(singles):
            count = singles.shape[1]
            system.source[singles] = (
                -system.rates[ENTERING, : len(singles), None] * renting[tops.index((0, count)), :count]
            )

    def _set_known_source(self, renting: Renting) -> None:
        """The same flows, where a step of class 1 alone has given them."""
        row = 0
        for tier in self.index.tiers:
            up, down = renting.crossings[:, row : row + tier.mandatory, None]
            leaving = self.top.renting[self.couplings.tops.index((0, tier.count)), : tier.count]
            tier.of(self.system.source)[: tier.mandatory] = down * self.top.returning[: tier.count] - up * leaving
            if self.batches and renting.passing:
                own = self.batches.pyramids[tier.degree].mandatory
                passing = renting.passing[min(tier.degree, len(renting.passing) - 1)]
                self.batches.at_beds[tier.degree][:, :, own] = passing[:, :, : len(own)]
            row += tier.mandatory

    def _follow(self, held: Array, blocked: Array, preempting: Array) -> None:
        """Set class 2's reference to the mean that it would have, were these its number and its chances of release.

        The rate κ at which each is preempted varies within the step. All but its mean is taken out as the integrating
        factor g = exp ∫ (κ - mean), which changes no share and is one at the end.
        """
        phases, known = self.classes.phases[1], self.known
        culling = self.system.arrivals[0, 0] * _chance(preempting) / (np.maximum(held, 0.0) + PHANTOMS[1])
        self.culled = culled = float(radau.QUADRATURE[1:] @ culling)
        exponent = _MOST_EXPONENT * np.tanh(known.length / _MOST_EXPONENT * radau.INTEGRAL @ (culling - culled))
        inflow = phases.inflow(known.arrivals[1][1:] * (1 - _chance(blocked.T))) * np.exp(exponent)[:, None]
        self.reference = phases.through(self.state.references[1], known.length, inflow, culled)
        self._set_rates(1, self.reference, inflow, self.admitted)


def _chance(values: Array) -> Array:
    return np.minimum(np.maximum(values, 0.0), 1.0)
