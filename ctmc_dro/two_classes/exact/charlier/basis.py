"""Charlier's polynomials: the source from rented beds, and the way between modes and the lattice."""

import math

import numpy as np

from ctmc_dro.chain.split import Split
from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.exact.charlier.modes import EXTRA_DEPTH, NO_MASS, ModeCounts, Modes, no_modes
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, Options, poisson

_BYTES_PER_STATE = 48  # at the peak of `reconstruct`


def polynomials(i: Array, mean: Array | float, scale: float, count: int, times: Array | float = 1.0) -> Array:
    """χ_k(i) · `times` as [k, …], by Charlier's recurrence. A small factor keeps large values from overflowing.

    χ_k is the monic polynomial of degree k for the Poisson law of this `mean`, over (k! scale^k)^½.
    """
    distance = i - mean
    values = np.zeros((count + 1, *distance.shape))  # the spare last row stands for k = -1
    values[0] = times
    for k in range(count - 1):
        raised = (distance - k) * values[k] - mean * math.sqrt(k / scale) * values[k - 1]
        values[k + 1] = raised / math.sqrt((k + 1) * scale)
    return values[:count]


def source(rates: Rates, split: Split, lambda1: Array, mean: Array, scale: float, count: int) -> Array:
    """What enters each mode at N = s, as [k, time]:  ν (s + 1) φ(s + 1) χ(s) - λ1 φ(s) χ(s + 1).

    The first term is the return from Q1 = s + 1. The second is the arrival in (s, 0), which rents a bed.
    """
    returning = rates.nu * (rates.beds + 1) * split.first_rented
    renting = lambda1 * split.full
    flows = np.array([returning, -renting])
    if not flows.any():
        return np.zeros((count, len(mean)))
    return polynomials(rates.beds + np.arange(2)[:, None], mean, scale, count, flows).sum(axis=1)


def project(window: Window, law: Array, mean: float, scale: float, counts: ModeCounts) -> Modes:
    """The modes of a law on the lattice, about the Poisson law of that `mean`. Rented beds are left out."""
    i, j = window.states()
    kept = (i <= window.beds) & (law > 0)
    if not kept.any():
        return no_modes(window.beds, counts)
    row = i[kept] - window.first
    total = (i + j)[kept]
    law = law[kept]
    first = int(total.min())
    rows = polynomials(window.rows, mean, scale, counts.fine)
    fine = np.array([np.bincount(total - first, law * chi[row]) for chi in rows])
    return Modes(first, fine[: counts.coarse], fine)


def occupancy(modes: Modes, beds: int, counts: Array, masses: Array) -> Array:
    """P(N = 0), P(N = 1), …, where Q1 has these `masses` on these `counts`."""
    rented = counts > beds
    totals = np.concatenate([modes.totals, counts[rented]])
    return np.bincount(totals, np.concatenate([np.maximum(modes.fine[0], 0.0), masses[rented]]))


@np.errstate(all="ignore")  # modes that diverge show as an infinite error
def reconstruct(
    modes: Modes, beds: int, mandatory: tuple[Array, Array], scale: float, options: Options
) -> tuple[Window, Array, float]:
    """The joint law that the modes stand for, and an estimate of its total-variation error.

    `mandatory` holds the values of Q1 and their probabilities. For N ≤ s,

        P(i, N) = Poisson(i; n) Σ_k a_k(N) χ_k(i) (scale / n)^k.
    """
    counts, masses = mandatory
    mean = float(counts @ masses)
    first, last = poisson.ends(mean, EXTRA_DEPTH - math.log(options.tol))
    i = np.arange(first, last + 1)
    totals = modes.totals[::-1]  # a window is ordered by free beds
    options.require_memory(_BYTES_PER_STATE * len(i) * len(totals), "the joint distribution")
    count = len(modes.fine) if mean > 0 else 1
    norms = (scale / mean) ** np.arange(count) if mean > 0 else 1.0
    basis = polynomials(i, mean, scale, count, poisson.pmf(i, mean)).T * norms
    fine = modes.fine[:count, ::-1]
    difference = fine.copy()
    difference[: len(modes.coarse)] -= modes.coarse[:count, ::-1]
    apart = float(np.abs(basis @ difference).sum())
    table = basis @ fine

    # Keep the states that can occur and that matter. The rest, of either sign, counts as error.
    threshold = math.exp(-EXTRA_DEPTH) * options.tol / table.size
    rows, columns = np.nonzero((table > threshold) & (i[:, None] <= totals))
    kept = table[rows, columns]
    dropped = abs(float(np.abs(table).sum() - kept.sum()))
    rented = counts > beds
    i = np.concatenate([i[rows], counts[rented]])
    free = np.concatenate([beds - totals[columns], np.zeros_like(counts[rented])])
    kept = np.concatenate([kept, masses[rented]])
    error = apart + dropped + abs(1 - kept.sum())
    if not error < 1:
        return Window.box(beds, (0, 0), (0, 0)), np.ones(1), np.inf
    window = Window.covering(beds, i, free)
    law = np.zeros(window.size)
    law[window.index(i, np.maximum(beds - i, 0) - free)] = kept / kept.sum()
    return window, law, float(error)


def of_total(modes: Modes, rates: Rates) -> Array:
    """The three means that `observables.from_totals` takes, at one time."""
    totals = modes.totals
    return np.array([totals, totals == rates.beds, totals >= rates.threshold]) @ modes.fine[:1].T


def rescaled(modes: Modes, before: float, after: float) -> Modes:
    """The same law for another scale n̄."""
    factors = (before / after) ** (np.arange(len(modes.fine))[:, None] / 2)
    return Modes(modes.first, modes.coarse * factors[: len(modes.coarse)], modes.fine * factors)


def with_beds(
    modes: Modes, before: int, after: int, mandatory: tuple[Array, Array], mean: float, scale: float
) -> tuple[Modes, float]:
    """The modes once the beds have changed, and the mean number that this releases.

    `mandatory` holds the values of Q1 and their probabilities φ. Beds that open take in those who were in rented ones:
    a(i) = φ(i) χ(i) for s < i ≤ s'. Beds that close move a(N) - φ(N) χ(N) to s' from each N above it, which releases
    Σ (N - s') (a_0(N) - φ(N)); the part left out is Q1 = N, which goes to rented beds.
    """
    counts, masses = mandatory
    within = float(masses[counts <= after].sum())
    between = (min(before, after) < counts) & (counts <= max(before, after))
    i = counts[between]
    known = polynomials(i, mean, scale, len(modes.fine), masses[between])
    if after > before:
        if not len(i):
            return modes, 0.0
        first = modes.first if within - masses[between].sum() >= NO_MASS else int(i[0])
        opened = modes.on(first, int(i[-1]))
        for each in (opened.coarse, opened.fine):
            each[:, i - first] += known[: len(each)]
        return opened, 0.0

    above = modes.totals > after
    released = float(modes.fine[0, above] @ (modes.totals[above] - after) - masses[between] @ (i - after))
    if within < NO_MASS:
        return no_modes(after, modes.counts), released
    if not above.any():  # then Q1 is all but surely within the new beds too
        return modes, 0.0
    closed = modes.on(min(modes.first, after), after)
    for new, old in ((closed.coarse, modes.coarse), (closed.fine, modes.fine)):
        new[:, -1] += old[:, above].sum(axis=1) - known[: len(new)].sum(axis=1)
    return closed, released
