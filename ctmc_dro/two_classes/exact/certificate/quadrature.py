"""The answer: the integral of what depends on Q1 alone, by Gauss's rule with a proved error.

With M_k = E[χ_k; Q1 ≤ s], φ(s) = P(Q1 = s), and b and p for what a reward counts, the integrand is

    Σ_k c_k M_k + b λ2 P(Q1 > s) + p (θ E[Q1; Q1 > s] - λ1 φ(s)).

It is entire. If it is at most H on Bernstein's ellipse of radius R about [-1, 1], then its Chebyshev coefficients are
at most 2 H R^-j, and the rule with m points is off by at most 8 H R^-2m / (1 - 1 / R).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from ctmc_dro.two_classes.exact.certificate import nodes
from ctmc_dro.two_classes.exact.certificate.functions import FOR_BLOCKED, FOR_PREEMPTED
from ctmc_dro.two_classes.exact.certificate.junction import Junction
from ctmc_dro.two_classes.exact.certificate.stretches import MEAN, Stretch
from ctmc_dro.two_classes.exact.charlier.basis import polynomials
from ctmc_solvers.kit.core import TINY, Array, poisson

_POINTS, _RADIUS = 24, 8.0
_ABSCISSAS, _WEIGHTS = legendre.leggauss(_POINTS)
_GAUSS_ERROR = 8 * _RADIUS ** (-2 * _POINTS) / (1 - 1 / _RADIUS)
_REACH = (_RADIUS + 1 / _RADIUS) / 2  # the ellipse lies within so many half lengths of its middle
_MOST_PANELS = 4096  # of a step
_ROUNDING = 1e-12  # of each term; a rounded n moves a Poisson probability by far more than its last digit


class CheckedStep(NamedTuple):
    """A step, with the `constants` c_k of `residual.check`."""

    start: float
    length: float
    constants: Array


def _means(beds: int, n: Array, scale: float, count: int) -> Array:
    """M_k as [k, …]. For k > 0 it is -n φ(s) χ_{k-1}(s) / (k n̄)^½."""
    higher = polynomials(np.array(beds), n, scale, count, -n * poisson.pmf(beds, n))[:-1]
    return np.concatenate([[poisson.at_most(beds, n)], (higher.T / np.sqrt(np.arange(1, count) * scale)).T])


def _stacked(arrays: Sequence[Array]) -> Array:
    """Each is [reward, k, …], and gets zeros for the modes that it lacks."""
    found = np.zeros((len(arrays), len(arrays[0]), max(each.shape[1] for each in arrays), *arrays[0].shape[2:]))
    for row, each in zip(found, arrays, strict=True):
        row[:, : each.shape[1]] = each
    return found


@np.errstate(over="ignore", invalid="ignore")  # panels that are too long show as an infinite bound
def _on_ellipses(stretch: Stretch, middles: Array, halves: Array, series: Array, counted: Array, scale: float) -> Array:
    """H as [reward, step, panel], from the Chebyshev `series`[step, reward, k] of the c_k.

    For a complex mean within D of n, a sum of Poisson probabilities is at most exp(min(2 D, D² / 2n)). M_k is
    n^k / (k! n̄^k)^½ times the k-th derivative of such a sum, which Cauchy's estimate bounds from a further distance σ.
    """
    inputs = stretch.inputs(middles)
    changes = stretch.change_around(middles, _REACH * halves)
    lambda1, lambda2, most = inputs + changes
    sigma = np.sqrt(inputs[MEAN]) + 1
    distance = changes[MEAN] + sigma
    probability = np.exp(np.minimum(2 * distance, distance**2 / (2 * inputs[MEAN] + TINY)))
    k = np.arange(series.shape[2])[:, None, None]
    means = np.sqrt(special.factorial(k)) * (most / (sigma * np.sqrt(scale))) ** k
    constants = np.abs(series) @ _RADIUS ** np.arange(series.shape[-1])  # each panel's ellipse lies within the step's
    known = np.tensordot(counted[:, [FOR_BLOCKED, FOR_PREEMPTED]], [lambda2, stretch.rates.theta * most + lambda1], 1)
    return probability * (np.einsum("srk,ksp->rsp", constants, means) + known)


def over_steps(
    stretch: Stretch, pieces: Sequence[CheckedStep], rewards: Array, scale: float, negligible: Array
) -> tuple[Array, Array]:
    """For each reward, the integral and a bound on its error. Steps are cut in panels until that is `negligible`."""
    starts, lengths = (np.array([piece[k] for piece in pieces])[:, None] for k in range(2))
    series = _stacked([piece.constants for piece in pieces]) @ nodes.TO_CHEBYSHEV
    counted, rates, panels = rewards[:, stretch.slot], stretch.rates, 1
    while True:
        middles, halves = (np.arange(panels) + 1 / 2) / panels, lengths / (2 * panels)
        heights = _on_ellipses(stretch, starts + lengths * middles, halves, series, counted, scale)
        error = _GAUSS_ERROR * (heights * halves).sum(axis=(1, 2))
        if (error <= negligible).all() or panels >= _MOST_PANELS:
            break
        panels *= 2

    fractions = np.add.outer(middles, _ABSCISSAS / (2 * panels)).ravel()
    weights = halves * np.tile(_WEIGHTS, panels)
    lambda1, lambda2, n = stretch.inputs(starts + lengths * fractions)
    constants = series @ chebyshev.chebvander(1 - 2 * fractions, series.shape[-1] - 1).T  # x runs back from the end
    by_modes = np.einsum("srkt,kst->rkst", constants, _means(rates.beds, n, scale, series.shape[2]))
    rented, full = poisson.at_least(rates.beds + 1, n), poisson.pmf(rates.beds, n)
    known = np.array([lambda2 * rented, rates.theta * n * (rented + full), -lambda1 * full])
    terms = np.hstack([by_modes, counted[:, [FOR_BLOCKED, FOR_PREEMPTED, FOR_PREEMPTED], None, None] * known]) * weights
    return terms.sum(axis=(1, 2, 3)), error + _ROUNDING * np.abs(terms).sum(axis=(1, 2, 3))


def over_junctions(stretch: Stretch, junctions: Sequence[Junction], scale: float) -> tuple[Array, Array]:
    """For each reward, the sum of their known means, and an allowance for rounding."""
    constants = _stacked([each.constants for each in junctions])
    n = stretch.inputs(np.array([each.t for each in junctions]))[MEAN]
    terms = np.einsum("jrk,kj->rkj", constants, _means(stretch.rates.beds, n, scale, constants.shape[2]))
    terms = np.hstack([terms, np.array([each.known for each in junctions]).T[:, None]])
    return terms.sum(axis=(1, 2)), _ROUNDING * np.abs(terms).sum(axis=(1, 2))
