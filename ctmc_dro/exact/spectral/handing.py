"""The modes as the beds change from s to s′.

Beds that open take in the states with s < Q1 ≤ s′, whose law is known. When beds close, each level N above s′ releases
N - s′ of class 2 at random. With Y = N - i and Y′ = s′ - i, that multiplies a composition of degree q in class 2 by

    Y′ (Y′ - 1) … (Y′ - q + 1) / (Y (Y - 1) … (Y - q + 1)),

which is the chance that q given people all stay. As in `top_level`, the composition is taken to be the weight, times
that denominator, times a polynomial.
"""

import math
from dataclasses import replace

import numpy as np

from ctmc_dro.exact.spectral.grading import Meshes
from ctmc_dro.exact.spectral.index_set import IndexSet
from ctmc_dro.exact.spectral.levels import rebase, values_at
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.state import State
from ctmc_dro.exact.spectral.top_level import RIDGE, falling_powers
from ctmc_dro.exact.spectral.weight import graded_grid
from ctmc_solvers.kit.core import TINY, Array

_POINTS_A_DEVIATION = 12  # of Q1, in the sums over it


def _of_class_one(state: State, index: IndexSet, counts: Array, values: Array) -> Array:
    """Its compositions at these `counts`, times the polynomials' `values[k, count]`, as [mode, count]."""
    known, found, row = state.of_class_one(counts), np.zeros((index.size, len(counts))), 0
    for tier in index.tiers:
        own = known[row : row + tier.mandatory]
        tier.of(found)[: len(own)] = own[:, None] * values[: tier.count]
        row += tier.mandatory
    return found


def _opened(state: State, beds: int) -> State:
    """From so many `beds`. The `state` has the new mesh."""
    mesh, first = state.mesh, state.mesh.cell(beds) + 1
    if (last := mesh.cell(state.most_mandatory)) < first:
        return state
    totals = mesh.totals[state.first : last + 1]
    recurrence, new = state.recurrence_on(totals, state.index.degrees), slice(first - state.first, None)
    modes = state.carried(state.first, recurrence)
    modes[:, new] = _of_class_one(state, state.index, totals[new], values_at(recurrence[..., new], totals[new]))
    return replace(state, modes=modes, recurrence=recurrence)


def _transfers(state: State, levels: Array, recurrence: Array, beds: int, to: Array) -> Array:
    """[q, level, k, j] and the same for the Gram matrices: from each level's polynomials `to` those of the `beds`."""
    classes, mean, most = state.index.classes, float(state.references[0].sum()), len(state.index.tiers) - 1
    counts, weights = np.zeros(1, dtype=int), np.ones((len(levels), 1))
    if classes.both:
        means, offered = np.full(STAGES, mean), np.full(STAGES, state.offered.sum())
        weight = classes.weight(means, offered, levels, state.index.degrees, is_exact=True)
        step, end = max(int(math.sqrt(mean) / _POINTS_A_DEVIATION), 1), weight.lowest + len(weight.of_first.logs)
        counts = np.union1d(beds - graded_grid(max(beds - weight.lowest, 0), step)[0], np.arange(beds, end, step))
        counts = counts[(counts >= weight.lowest) & (counts < end)]
        weights = weight.at(levels, counts) * (np.gradient(counts) if len(counts) > 1 else 1.0)
    own = values_at(recurrence[..., None], counts).transpose(1, 0, 2)  # [level, k, count]
    weighted = (own * weights[:, None]).swapaxes(1, 2)
    kept = (values_at(to[..., None], counts) * falling_powers(beds - counts, most)[:, None])[:, None] @ weighted
    return np.array([kept, (own * falling_powers(levels[:, None] - counts, most)[:, :, None]) @ weighted])


def _survivors(old: State, beds: int, to: Array) -> Array:
    """The modes at the new `beds`, in the polynomials `to`, of the compositions with q > 0."""
    index, above, found = old.index, old.cells.totals >= beds, np.zeros(old.index.size)
    if not index.by_class[:, 1].any():
        return found
    kept, gram = _transfers(old, old.cells.totals[above].astype(int), old.recurrence[..., above], beds, to)
    modes = old.modes[:, above] * old.cells.masses[above]
    for tier in index.tiers:
        for q in np.unique(tier.second_degrees[tier.second_degrees > 0]):
            square, own = (q, slice(None), slice(tier.count), slice(tier.count)), tier.second_degrees == q
            ridge = (RIDGE * gram[square][:, :1, :1] + TINY) * np.eye(tier.count)
            fitted = np.linalg.solve(gram[square] + ridge, tier.of(modes)[own].T) * (gram[square][:, :1, :1] > 0)
            tier.of(found)[own] = (kept[square] @ fitted).sum(axis=0).T
    return found


def _closed(old: State, state: State) -> State:
    """The `state` has all but its top level.

    Its compositions with q = 0 are those of all the levels that were above. If some of those now rent beds, they are
    instead what the levels below lack of the known law of class 1.
    """
    index, beds, modes = state.index, state.index.classes.pool.beds, state.modes.copy()
    top = state.recurrence[..., -1:]
    if state.most_mandatory > beds:
        below = rebase(modes, index.blocks, state.recurrence, np.broadcast_to(top, state.recurrence.shape))
        counts = np.flatnonzero(np.abs(state.of_class_one(np.arange(beds + 1))[0]) > TINY**0.5)
        whole = _of_class_one(state, index, counts, values_at(top, counts)).sum(axis=1)
        lacking = whole - below[:, :-1] @ state.cells.masses[:-1]
    else:
        above = old.cells.totals >= beds
        moved = rebase(old.modes[:, above], index.blocks, old.recurrence[..., above], top.repeat(above.sum(), axis=2))
        lacking = moved @ old.cells.masses[above]
    modes[:, -1] = np.where(index.by_class[:, 1] == 0, lacking, _survivors(old, beds, top[..., 0]))
    return replace(state, modes=modes)


def handed_on(state: State, index: IndexSet, meshes: Meshes) -> State:
    """To the stage with that `index` and those `meshes`. What is `observed` of it is still the old stage's."""
    (had, beds), (low, high) = (each.classes.pool.beds for each in (state.index, index)), state.levels
    if had == beds:
        return replace(state, index=index, meshes=meshes).on(meshes.of(state.grain))
    reached = [edge for edge in state.meshes.edges.tolist() if low <= edge <= high]
    old = state.on(state.meshes.of(state.grain.marked([min(beds, had)])))
    grain = state.grain.marked(
        [edge for edge in reached if edge < beds] + [had] * (had < min(beds, state.most_mandatory))
    )
    state = replace(old.on(meshes.of(grain)), index=index, meshes=meshes, grain=grain)
    if beds > had:
        return _opened(state, had)
    return _closed(old, state) if old.levels[1] > beds else state
