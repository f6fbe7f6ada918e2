"""The collocation equations of one step, and what is left of them: the residual of one composition at a time.

For a composition of degrees p and q, with J for multiplying by i, the flows out of a level N are

    up_1   = λ1 a + Σ_b (λ1 e_b) a[less ξ_b],       down_1 = r̄1 (J - p) a + Σ_b ρ_b ∂_b a,
    up_2   = the same for those admitted,           down_2 = r̄2 (N - J - q) a + Σ_b ρ_b ∂_b a,

with b among the directions of that class. Each reaches the next level through its matrix from `levels`, as U or D. The
level itself loses (λ1 + λ2) a + down_1 + down_2, and gains the drift of its polynomials and the change of phase,

    Σ_b m_b (J - p + 1, or N - J - q + 1) a[less ξ_b] + Σ_bc M_bc ξ_b ∂_c a.

With L for all of that plus U + D, and the flux F(N) = U(N) - D(N + 1), the equation is  a' = L(N) + F(N - 1) - F(N).
It is summed over each cell of the `mesh`.
"""

from typing import NamedTuple

from ctmc_dro.exact.spectral.couplings import (
    COUNT,
    LOWERED_1,
    LOWERED_2,
    MIXED,
    RAISED_1,
    RAISED_2,
    ROW,
    SHADOW,
    SUMS,
    TOP,
    P,
    Q,
    Tables,
)
from ctmc_dro.exact.spectral.levels import DOWN_1, DOWN_2, DRIFT, UP_1, UP_2, entry
from ctmc_dro.exact.spectral.mesh import REACH, Stencils
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.stage_algebra import DIFFERENTIATE, times
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import align_stack, fma, inlined, lean_kernel, load, splat, splat_at, store

# The work space has these parts after the four flows, each [k, node] with REACH spare nodes at both ends.
RESTORED_1, RESTORED_2, LOCAL, RISING, FALLING, PARTS = range(4, 10)
MEANS, RESTORING, ENTERING = range(3)  # the rows of `System.rates`; the last is the first zone's
LOST = 2  # the part of `System.by_batches` after those for UP_1 and UP_2
_SUMS = len(SUMS)


class System(NamedTuple):
    """One step's equations on a range of the mesh. The last axis of a rate is the stage.

    Attributes
    ----------
    zones : the nodes at which each begins, and the end. Within a zone the same groups are admitted.
    arrivals, exit_rates : λ[zone, class] and r̄[class].
    rates : [row, direction]: the mean of u_b, m_b, and λ e_b in each zone.
    a, b, connections : the polynomials' recurrence, and their matrices [kind, entry, node].
    arrival, source : at the last node: as in `Top`; and what enters each mode there.
    speed : one over the length of the step.
    frame : c and c′, as in `frame`.
    damping : the flux through the upper end of each cell, for each unit of a zigzag there.
    companions : [zone, class]: λ times the mean number before an arrival in their batch, at the middle of the step.
    by_batches : [part, mode, node], from `batches`. It has no modes where all arrive singly.
    """

    zones: Array
    arrivals: Array
    exit_rates: Array
    rates: Array
    a: Array
    b: Array
    connections: Array
    arrival: Array
    source: Array
    speed: float
    frame: Array
    damping: Array
    companions: Array
    by_batches: Array


@lean_kernel
def gather(
    tables: Tables,
    which: int,
    k: int,
    rates: Array,
    row: int,
    stages: Array,
    begin: int,
    end: int,
    work: Array,
    to: int,
) -> None:
    """Mode k of the sum `which`, with that `row` of the rates. It goes four nodes at a time, and so past the `end`."""
    align_stack()
    sources, factors, width = tables.sources, tables.factors, stages.shape[1]
    first, last, row = tables.starts[which], tables.starts[which + 1], row * rates.shape[1]
    for m in range(begin, end, 4):
        w, x, y, z = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for term in range(first, last):
            if k < sources[term, 1]:
                factor = fma(splat(factors[term, 1]), load(rates, row + sources[term, 2]), splat(factors[term, 0]))
                at = (sources[term, 0] + k) * width + m
                w, x = fma(factor, load(stages, at), w), fma(factor, load(stages, at + 1), x)
                y, z = fma(factor, load(stages, at + 2), y), fma(factor, load(stages, at + 3), z)
        store(work, to + m, w)
        store(work, to + m + 1, x)
        store(work, to + m + 2, y)
        store(work, to + m + 3, z)


@inlined
def place(work: Array, part: int, k: int) -> int:
    """Of the first node of that row."""
    return (part * work.shape[1] + k) * work.shape[2] + REACH


@lean_kernel
def _from_others(system: System, tables: Tables, c: int, stages: Array, work: Array) -> None:
    """Begin each flow, and the change of phase, with what the other compositions give it."""
    count, width, rates, sums = tables.compositions[c, COUNT], stages.shape[1], system.rates, c * _SUMS
    for k in range(count + 1):
        gather(tables, sums + RAISED_1, k, rates, RESTORING, stages, 0, width, work, place(work, RESTORED_1, k))
        gather(tables, sums + RAISED_2, k, rates, RESTORING, stages, 0, width, work, place(work, RESTORED_2, k))
    for k in range(count):
        gather(tables, sums + MIXED, k, rates, MEANS, stages, 0, width, work, place(work, LOCAL, k))
        gather(tables, sums + LOWERED_1, k, rates, MEANS, stages, 0, width, work, place(work, DOWN_1, k))
        gather(tables, sums + LOWERED_2, k, rates, MEANS, stages, 0, width, work, place(work, DOWN_2, k))
        gather(tables, sums + RAISED_1, k, rates, ENTERING, stages, 0, width, work, place(work, UP_1, k))
        for zone in range(len(system.arrivals)):
            begin, end = system.zones[zone], system.zones[zone + 1]
            gather(tables, sums + RAISED_2, k, rates, ENTERING + zone, stages, begin, end, work, place(work, UP_2, k))


@lean_kernel
def _flows(system: System, own: Array, cells: Stencils, radau: Array, start: Array, stages: Array, work: Array) -> None:
    """Complete the flows with the composition's `own` terms, and put all that stays at a node, less a', in LOCAL."""
    align_stack()
    a, b, width, apart = system.a, system.b, stages.shape[1], work.shape[1] * work.shape[2]
    p, moved, one = splat(float(own[P])), load(system.frame, 0) - splat(float(own[Q])), splat(1.0)
    first_exit, second_exit = load(system.exit_rates, 0), load(system.exit_rates, 1)
    speed, of_constant = splat(system.speed), splat(0.0)
    for stage in range(STAGES):
        of_constant = of_constant + load(radau, DIFFERENTIATE * STAGES + stage)
    for k in range(own[COUNT]):
        row, at, step = (own[ROW] + k) * width, place(work, 0, k), work.shape[2]
        for zone in range(len(system.arrivals)):
            first_rate, second_rate = load(system.arrivals, 2 * zone), load(system.arrivals, 2 * zone + 1)
            for m in range(system.zones[zone], system.zones[zone + 1]):
                here, first, second = at + m, at + m + RESTORED_1 * apart, at + m + RESTORED_2 * apart
                value, others = load(stages, row + m), splat(cells.totals[m]) + moved
                held = load(a, k * width + m) * value  # J a
                restored = load(a, k * width + m) * (load(work, first) - load(work, second))
                if k > 0:
                    held = fma(load(b, k * width + m), load(stages, row + m - width), held)
                    restored = restored + load(b, k * width + m) * (
                        load(work, first - step) - load(work, second - step)
                    )
                if k + 1 < own[COUNT]:
                    held = fma(load(b, (k + 1) * width + m), load(stages, row + m + width), held)
                if k + 1 < len(b):
                    restored = restored + load(b, (k + 1) * width + m) * (
                        load(work, first + step) - load(work, second + step)
                    )
                restored = restored + (one - p) * load(work, first) + (others + one) * load(work, second)
                down_1 = fma(first_exit, held - p * value, load(work, here + DOWN_1 * apart))
                down_2 = fma(second_exit, others * value - held, load(work, here + DOWN_2 * apart))
                slope = times(radau, DIFFERENTIATE, stages, row + m) - of_constant * splat_at(start, row + m)
                lost = (first_rate + second_rate) * value + down_1 + down_2 + speed * slope
                store(work, here + UP_1 * apart, fma(first_rate, value, load(work, here + UP_1 * apart)))
                store(work, here + UP_2 * apart, fma(second_rate, value, load(work, here + UP_2 * apart)))
                store(work, here + DOWN_1 * apart, down_1)
                store(work, here + DOWN_2 * apart, down_2)
                store(work, here + LOCAL * apart, load(work, here + LOCAL * apart) + restored - lost)


@lean_kernel
def _with_batches(excess: Array, own: Array, work: Array) -> None:
    align_stack()
    width, part = excess.shape[2], excess.shape[1] * excess.shape[2]
    for k in range(own[COUNT]):
        first, second, local = place(work, UP_1, k), place(work, UP_2, k), place(work, LOCAL, k)
        for m in range(width):
            at = (own[ROW] + k) * width + m
            store(work, first + m, load(work, first + m) + load(excess, UP_1 * part + at))
            store(work, second + m, load(work, second + m) + load(excess, UP_2 * part + at))
            store(work, local + m, load(work, local + m) - load(excess, LOST * part + at))


@lean_kernel
def _carry(system: System, own: Array, stages: Array, work: Array) -> None:
    """Write U and D, and complete L."""
    align_stack()
    matrices, width, degrees, apart = system.connections, stages.shape[1], len(system.a), work.shape[1] * work.shape[2]
    kind = matrices.shape[1] * width
    for k in range(own[COUNT]):
        at = place(work, 0, k)
        for m in range(width):
            rising, falling, local = splat(0.0), splat(0.0), load(work, at + m + LOCAL * apart)
            for j in range(k + 1):
                matrix, flow = entry(k, j) * width + m, place(work, 0, j) + m
                rising = fma(load(matrices, matrix + UP_1 * kind), load(work, flow + UP_1 * apart), rising)
                rising = fma(load(matrices, matrix + UP_2 * kind), load(work, flow + UP_2 * apart), rising)
                falling = fma(load(matrices, matrix + DOWN_1 * kind), load(work, flow + DOWN_1 * apart), falling)
                falling = fma(load(matrices, matrix + DOWN_2 * kind), load(work, flow + DOWN_2 * apart), falling)
                local = fma(load(matrices, matrix + DRIFT * kind), load(stages, (own[ROW] + j) * width + m), local)
            store(work, at + m + RISING * apart, rising)
            store(work, at + m + FALLING * apart, falling)
            store(work, at + m + LOCAL * apart, local + rising + falling)
        at_top = load(work, at + width - 1 + LOCAL * apart) + load(system.source, own[ROW] + k)
        for j in range(own[COUNT]):
            extra = load(system.arrival, (own[TOP] * degrees + k) * degrees + j)
            at_top = fma(extra, load(work, place(work, UP_1, j) + width - 1), at_top)
        store(work, at + width - 1 + LOCAL * apart, at_top)


@lean_kernel
def _balance(cells: Stencils, count: int, work: Array, change: Array) -> None:
    """The mean of L over each cell, and the fluxes through its ends. None passes the ends of the range."""
    align_stack()
    width = len(cells.totals)
    for k in range(count):
        local, rising, falling = place(work, LOCAL, k), place(work, RISING, k), place(work, FALLING, k)
        for m in range(REACH):
            store(work, local + width + m, splat(0.0))  # `gather` wrote there
        inflow = splat(0.0)
        for m in range(width):
            if cells.is_exact[m]:
                mean, up, down = load(work, local + m), load(work, rising + m), load(work, falling + m + 1)
            else:
                mean, up, down = splat(0.0), splat(0.0), splat(0.0)
                for n in range(2 * REACH + 1):
                    mean = fma(splat(cells.mean[m, n]), load(work, local + m + n - REACH), mean)
                    up = fma(splat(cells.last[m, n]), load(work, rising + m + n - REACH), up)
                    down = fma(splat(cells.beyond[m, n]), load(work, falling + m + n - REACH), down)
            outflow = up - down if m < width - 1 else splat(0.0)
            store(change, k * width + m, fma(splat(1 / cells.sizes[m]), inflow - outflow, mean))
            inflow = outflow


@lean_kernel
def _transport(system: System, own: Array, cells: Stencils, stages: Array, change: Array) -> None:
    """Add two more fluxes through the ends of the cells: that which gives c′ ∂a/∂x, and that which damps a zigzag."""
    align_stack()
    width, velocity = stages.shape[1], load(system.frame, 1)
    for k in range(own[COUNT]):
        row, inflow = (own[ROW] + k) * width, splat(0.0)
        for m in range(width):
            outflow = splat(0.0)
            if m < width - 1 and (system.damping[m] > 0 or system.frame[1, 0] != 0):
                for n in range(max(REACH - m, 1), min(2 * REACH + 1, width + REACH - m)):
                    weight = splat(system.damping[m] * cells.zigzag[m, n]) - velocity * splat(cells.face[m, n])
                    outflow = fma(weight, load(stages, row + m + n - REACH), outflow)
            store(change, k * width + m, fma(splat(1 / cells.sizes[m]), inflow - outflow, load(change, k * width + m)))
            inflow = outflow


@lean_kernel
def residual(
    system: System, tables: Tables, cells: Stencils, radau: Array, c: int, start: Array, stages: Array, work: Array,
    change: Array,
) -> None:  # fmt: skip
    """Of composition c, into `change[k, node]`. The spare nodes of the `work` space must begin as zero."""
    own = tables.compositions[c]
    _from_others(system, tables, c, stages, work)
    _flows(system, own, cells, radau, start, stages, work)
    if system.by_batches.shape[1]:
        _with_batches(system.by_batches, own, work)
    _carry(system, own, stages, work)
    _balance(cells, own[COUNT], work, change)
    _transport(system, own, cells, stages, change)


@lean_kernel
def crossings(
    system: System, tables: Tables, cells: Stencils, radau: Array, start: Array, stages: Array, work: Array,
    change: Array, node: int, found: Array,
) -> None:  # fmt: skip
    """U at a `node` and D at the next, as `found[0 or 1, mode]`, where there is one polynomial."""
    align_stack()
    for c in range(len(tables.compositions)):
        if tables.compositions[c, TOP] != SHADOW:
            residual(system, tables, cells, radau, c, start, stages, work, change)
            store(found, tables.compositions[c, ROW], load(work, place(work, RISING, 0) + node))
            store(found, found.shape[1] + tables.compositions[c, ROW], load(work, place(work, FALLING, 0) + node + 1))
