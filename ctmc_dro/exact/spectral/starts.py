"""The states from which the modes begin: a census or empty beds, or a guess at the periodic regime."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ctmc_dro.exact.spectral.classes import PHANTOMS
from ctmc_dro.exact.spectral.grading import Grain, Meshes
from ctmc_dro.exact.spectral.index_set import IndexSet, Tier
from ctmc_dro.exact.spectral.levels import values_at
from ctmc_dro.exact.spectral.monomials import monomials
from ctmc_dro.exact.spectral.phases import Cohort
from ctmc_dro.exact.spectral.state import State
from ctmc_solvers.kit.core import Array, poisson

_GUESS_DEPTH = 30.0  # the guess leaves out about exp(-30)


def _of_law(
    index: IndexSet,
    meshes: Meshes,
    grain: Grain,
    first: int,
    law: Array,
    references: tuple[Array, Array],
    offered: Array,
) -> State:
    """With Q1 as the weight has it at each level, and each class multinomial."""
    modes, mesh = np.zeros((index.size, len(law))), meshes.of(grain)
    modes[0] = law
    state = State(index, meshes, mesh, first, modes, np.empty(0), references, offered, grain=grain)
    return replace(state, recurrence=state.recurrence_on(mesh.totals[first : state.last + 1], index.degrees))


def _composition(tier: Tier, cohorts: list[Cohort], references: tuple[Array, Array]) -> Array:
    """The part E_d of that degree in Π (1 + ξ · m) over those held, where m is a person's mean of the e_b.

    Newton's identities give it: d E_d = Σ (ξ · m) E′_{d-1}, where E′_j = E_j - (ξ · m) E′_{j-1} is without that person.
    """
    sides = zip(cohorts, references, tier.spans, strict=True)
    forms = linalg.block_diag(*((cohort.chances - held / held.sum()) @ span.values for cohort, held, span in sides))
    counts = np.concatenate([cohort.counts for cohort in cohorts])
    whole, without = np.ones(1), np.ones((len(counts), 1))
    for degree in range(1, tier.degree + 1):
        layer = monomials(tier.used, degree)
        whole = layer.times((counts * forms.T) @ without, np.eye(forms.shape[1])).sum(axis=0) / degree
        if degree < tier.degree:
            without = whole - layer.times(without, forms)
    return whole


def first(index: IndexSet, meshes: Meshes) -> State:
    """The census, which may have nobody in it. N and Q1 are then certain, and the people's phases are independent."""
    classes = index.classes
    mandatory, others = (int(cohort.counts.sum()) for cohort in classes.cohorts)
    one, two = (
        each.steady(0 * each.means) + its.held for each, its in zip(classes.phases, classes.cohorts, strict=True)
    )
    grain = Grain(fading=0.0) if classes.largest_batch > 1 else Grain()
    if not (total := mandatory + others):
        nothing = np.zeros(len(classes.limits))
        state = _of_law(index, meshes, grain, 0, np.ones(1), (one, two), two)
        return replace(state, observed=np.array([nothing, classes.limits <= 0, nothing]))
    level = min(total, meshes.top)  # above it, all is in rented beds
    grain = grain.marked([level])
    state = _of_law(index, meshes, grain, meshes.of(grain).cell(level), np.zeros(1), (one, two), two)
    values = values_at(state.recurrence[..., 0], mandatory) * (total == level)
    for tier in index.tiers:
        tier.of(state.modes)[..., 0] = np.outer(_composition(tier, classes.cohorts, (one, two)), values[: tier.count])
    return state


def guess(index: IndexSet, meshes: Meshes) -> State:
    """For the periodic regime at t = 0: Q1 is Poisson, and Q2 is Poisson too, but cut off at the beds that are left."""
    classes, mesh = index.classes, meshes.of(Grain())
    beds, second = classes.pool.beds, classes.phases[1]
    mandatory, offered = (each.periodic(classes.pool.schedule) for each in classes.phases)
    n1, n2 = float(mandatory.sum()), max(float(offered.sum()) - PHANTOMS[1], PHANTOMS[0])
    limit = max(int(classes.limits.max()), 0)
    low, high = poisson.ends(n1, _GUESS_DEPTH)
    first = mesh.cell(poisson.ends(min(n1 + n2, max(limit, n1)), _GUESS_DEPTH)[0])
    cells = mesh.stencils(first, mesh.cell(poisson.ends(n1 + n2, _GUESS_DEPTH)[1]) + 1 - first)
    stride = max(int(math.sqrt(min(n1, n2)) / 4), 1)
    counts = np.arange(min(high, beds), min(low, beds) - 1, -stride)[:, None]
    others = cells.totals - counts
    logs = others * math.log(n2) - special.gammaln(np.maximum(others, 0) + 1)
    logs[(others < 0) | (others > np.maximum(limit - counts, 0))] = -np.inf
    logs[:, 0] = np.where(np.isfinite(logs).any(axis=1), logs[:, 0], 0.0)
    joint = (
        special.softmax(logs + np.log(cells.sizes), axis=1)
        * special.softmax(poisson.log_pmf(counts, n1))
        * poisson.at_most(beds, n1)
    )
    usual = second.steady(second.means)
    held = classes.culled(
        classes.phases[0].means.sum(), float((joint * np.maximum(others, 0)).sum()) / n2 * usual.sum()
    )
    reference = held * offered / usual
    return _of_law(index, meshes, Grain(), first, joint.sum(axis=0) / cells.sizes, (mandatory, reference), offered)
