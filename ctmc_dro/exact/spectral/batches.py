"""What batches add to the equations of single arrivals.

A batch is so many arrivals at one instant. Let A be one arrival of a group, which multiplies by R = 1 + ξ · e(start)
and goes up a level. With w_j for the chance that j others come first in an arrival's batch, what an arrival finds is

    ã = Σ_j w_j A^j a,

and ã takes the place of a in all the flows of `equations` that arrivals cause. The sum is taken by Horner's rule. R
raises the degree, so each degree works on a *pyramid*: itself and all those below, in its own directions.
"""

from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral.couplings import Couplings
from ctmc_dro.exact.spectral.equations import LOST, MEANS, System
from ctmc_dro.exact.spectral.index_set import IndexSet, Tier
from ctmc_dro.exact.spectral.levels import entry
from ctmc_dro.exact.spectral.mesh import REACH, Stencils
from ctmc_dro.exact.spectral.monomials import monomials
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.workspace import Workspace
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import align_stack, fma, lean_kernel, load, splat, store


class Pyramid:
    """Of one degree. Its compositions ascend in degree.

    Attributes
    ----------
    conversions : from each degree up to its own.
    raisings : for each class, the terms of R as [term, 3]: the target, the source and the direction. Targets descend.
    tops : of each composition, as in `Couplings`.
    mandatory : the compositions that have no direction of class 2.
    """

    def __init__(self, tier: Tier, index: IndexSet, couplings: Couplings) -> None:
        self.tier, layers = tier, [monomials(tier.used, degree) for degree in range(tier.degree + 1)]
        self.conversions = [tier.conversion(lower, lower.degree) for lower in index.tiers[: tier.degree]]
        self.starts = np.cumsum([0, *map(len, layers)]).tolist()
        terms = [np.empty((0, 3), dtype=int)]
        for layer, below, first in zip(layers[1:], self.starts, self.starts[1:], strict=False):
            sources, directions = np.indices(layer.raised.shape).reshape(2, -1)
            terms.append(np.column_stack([first + layer.raised.ravel(), below + sources, directions]))
        joined = np.vstack(terms)
        joined, sides = joined[np.argsort(-joined[:, 0])], tier.monomials.sides
        numbered = np.column_stack([joined[:, :2], couplings.numbers[tier.degree][joined[:, 2]]])
        self.raisings = [numbered[sides[joined[:, 2]] == side] for side in range(2)]
        second_degrees = np.concatenate([layer.powers @ sides for layer in layers]).astype(int)
        self.tops = np.array([couplings.tops.index((q, tier.count)) for q in second_degrees.tolist()])
        self.mandatory = np.flatnonzero(second_degrees == 0)


class Arrival(NamedTuple):
    """One group's A, on a pyramid.

    Attributes
    ----------
    raisings, entering : the terms of R, and e(start) by direction.
    connections : the matrix of each node, from `levels`.
    tops, preempting, renting : as `arrival` and `renting` in `Top`, where it acts at the beds; else with no tops.
    """

    raisings: Array
    entering: Array
    connections: Array
    tops: Array
    preempting: Array
    renting: Array


@lean_kernel
def _raise(arrival: Arrival, values: Array) -> None:
    align_stack()
    size = values.shape[1] * values.shape[2]
    for term in range(len(arrival.raisings)):
        target, source = arrival.raisings[term, 0] * size, arrival.raisings[term, 1] * size
        factor = load(arrival.entering, arrival.raisings[term, 2])
        for n in range(size):
            store(values, target + n, fma(factor, load(values, source + n), load(values, target + n)))


@lean_kernel
def _staying(arrival: Arrival, c: int, rented: Array, values: Array, found: Array) -> None:
    """What composition c keeps at the beds from an arrival there, less the known part that is `rented`."""
    align_stack()
    count, width, degrees = values.shape[1], values.shape[2], arrival.preempting.shape[1]
    for k in range(count):
        top = arrival.tops[c] * degrees + k
        value = splat(0.0) - load(arrival.renting, top) * load(rented, c)
        for j in range(count):
            matrix = load(arrival.preempting, top * degrees + j)
            if j <= k:
                matrix = matrix + load(arrival.connections, (entry(k, j) + 1) * width - 1)
            value = fma(matrix, load(values, (c * count + j + 1) * width - 1), value)
        store(found, k, value)


@lean_kernel
def _go_up(arrival: Arrival, cells: Stencils, c: int, staying: Array, values: Array, work: Array) -> None:
    """Composition c, by one level. The `work` space has REACH zeros at each end."""
    align_stack()
    count, width = values.shape[1], values.shape[2]
    for k in range(count - 1, -1, -1):
        for m in range(width):
            value = splat(0.0)
            for j in range(k + 1):
                matrix = load(arrival.connections, entry(k, j) * width + m)
                value = fma(matrix, load(values, (c * count + j) * width + m), value)
            store(work, REACH + m, value)
        for m in range(width):
            value = load(staying, k) if m == width - 1 and len(arrival.tops) else splat(0.0)
            if cells.before[m, REACH - 1] == 1:
                value = value + load(work, REACH + m - 1)
            else:
                for n in range(2 * REACH):
                    value = fma(splat(cells.before[m, n]), load(work, m + n), value)
            store(values, (c * count + k) * width + m, value)


@lean_kernel
def _found(
    arrival: Arrival, places: Array, cells: Stencils, node: int, at_beds: Array, pyramid: Array, values: Array,
    staying: Array, work: Array,
) -> None:  # fmt: skip
    """ã - a, into `values`. `at_beds[j, composition]` is what passes from Q1 = s to s + 1 in Horner's step j.

    Class 1 alone writes that, from the `node` of the beds; and both classes together read it.
    """
    align_stack()
    size = pyramid.shape[1] * pyramid.shape[2]
    for n in range(len(pyramid) * size):
        store(values, n, splat(places[-1]) * load(pyramid, n))
    for j in range(len(places) - 2, -1, -1):
        _raise(arrival, values)
        weight = splat(places[j] - (j == 0))
        for c in range(len(pyramid)):
            if node >= 0:
                store(at_beds, j * len(pyramid) + c, load(values, c * size + node))
            if len(arrival.tops):
                _staying(arrival, c, at_beds[j], values, staying)
            _go_up(arrival, cells, c, staying, values, work)
            for n in range(c * size, (c + 1) * size):
                store(values, n, fma(weight, load(pyramid, n), load(values, n)))


@lean_kernel
def _add(rate: Array, admitted: int, values: Array, to: Array) -> None:
    """At the `admitted` lowest nodes."""
    align_stack()
    width, offset = values.shape[2], (len(values) * values.shape[1] - len(to)) * values.shape[2]
    for row in range(0, len(to) * width, width):
        for n in range(row, row + admitted):
            store(to, n, fma(load(rate, 0), load(values, offset + n), load(to, n)))


class Batched(NamedTuple):
    """A group that has batches: its class, its place there, its rate at the stages, and the nodes that admit it."""

    side: int
    member: int
    rate: Array
    admitted: int


class Batches:
    """In one step. `at_beds[degree][member]` is as in `_found`, and `node` too."""

    def __init__(
        self, pyramids: list[Pyramid], couplings: Couplings, groups: list[Batched], system: System, cells: Stencils,
        renting: Array | None, space: Workspace,
    ) -> None:  # fmt: skip
        self.pyramids, self.couplings, self.groups = pyramids, couplings, groups
        self.system, self.cells, self.renting, self.space = system, cells, renting, space
        self.places, self.node = couplings.places, -1
        self.at_beds = [np.zeros((*self.places[0].shape, len(each.tops), STAGES)) for each in pyramids]
        self.by_mandatory = np.zeros(0)  # Σ λ (ã - a) over class 1 at the last node, for the degree last updated

    def _arrival(self, group: Batched, pyramid: Pyramid) -> Arrival:
        system, side = self.system, group.side
        entering = np.zeros(system.rates.shape[1:])
        own = self.couplings.directions[side]
        entering[own] = (self.couplings.phases[side].starts[group.member] @ self.couplings.values[side])[:, None]
        preempts = side == 0 and self.renting is not None
        return Arrival(
            raisings=pyramid.raisings[side],
            entering=entering - system.rates[MEANS],
            connections=system.connections[side],
            tops=pyramid.tops if preempts else pyramid.tops[:0],
            preempting=system.arrival,
            renting=np.ascontiguousarray(self.renting) if preempts else system.rates,
        )

    def update(self, degree: int, stages: Array) -> None:
        """Write that degree's part of `System.by_batches`, for these `stages`."""
        pyramid, width = self.pyramids[degree], stages.shape[1]
        tier, starts = pyramid.tier, pyramid.starts
        given, values = (self.space(name, starts[-1], tier.count, width) for name in ("pyramid", "found"))
        given[starts[-2] :] = tier.of(stages)
        for lower, conversion, first, last in zip(self.pyramids, pyramid.conversions, starts, starts[1:], strict=False):
            source = lower.tier.of(stages).reshape(conversion.shape[1], -1)[:, : given[0].size]
            np.matmul(conversion, source, out=given[first:last].reshape(last - first, -1))
        work, excess = self.space("shifted", width + 2 * REACH), self.system.by_batches[:, tier.rows]
        work[:], excess[:] = 0.0, 0.0
        for group in self.groups:
            arrival, places = self._arrival(group, pyramid), self.places[group.side][group.member]
            at_beds = self.at_beds[degree][group.member] if group.side == 0 else np.zeros((len(places), 0, STAGES))
            _found(
                arrival,
                places[places > 0],
                self.cells,
                self.node,
                at_beds,
                given,
                values,
                self.space("staying", tier.count),
                work,
            )
            _add(group.rate, group.admitted, values, excess[LOST])
            if group.side == 0:
                self.by_mandatory = excess[LOST][:, -1].copy()
            _raise(arrival, values)
            _add(group.rate, group.admitted, values, excess[group.side])
