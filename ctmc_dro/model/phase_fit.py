"""A phase-type law in place of one that is not.

Every acyclic phase-type law is a series of phases, the slowest first, that may be entered anywhere (Cumani, 1982).
Once the rates are fixed, the Laplace transform of its survival function is linear in the chances of entry. So these
come from non-negative least squares, with the mass and the mean held to their true values.

The survival function S is linear in them too. Someone who has stayed a days goes on with the chance S(a + t) / S(a), so
for a census the fit also holds S to a small relative error, from the youngest age to beyond the oldest.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ctmc_dro.model.stays import Phases, Smooth, Stay, carried, in_series, kind_of
from ctmc_solvers.kit.core import Array, ToleranceError

MOST_FITTED_PHASES = 200
_SPACINGS = 0.8 * 0.85 ** np.arange(14)  # of the rates, in the order in which they are tried
_SLOWEST, _LEAST_FASTEST = 1e-4, 100.0  # frequencies at which the transforms are matched, over one mean stay
_POINTS_A_DECADE = 24
_RAY = np.exp(1j * np.pi / 3)  # of those frequencies, between decay and pure oscillation
_HELD = 100.0  # the weight of the mass and of the mean, against one frequency
_PASSES_A_PHASE = 50
_TAIL_FALL = 1e-6  # of S, from the oldest age to the last at which it is matched
_TO_RESOLVE = 10.0  # the highest frequency, times the youngest age
Ages = tuple[float, float]  # the youngest and the oldest, in days


class PhaseFit(NamedTuple):
    """`misfit` is the largest relative error of the transform, and of the tail if that was matched."""

    phases: Phases
    misfit: float


def _tail(stay: Smooth, poles: Array, span: Ages | None) -> tuple[Array, Array]:
    """S from each phase of entry, as [age, phase], and the true S. Both are over S at that age, or at the oldest."""
    if span is None:
        return np.zeros((0, len(poles))), np.zeros(0)
    floor, end = stay._survival(np.array(span[1])), max(span[1], stay.mean_days)
    while stay._survival(np.array(end)) > _TAIL_FALL * floor:
        end *= 1.5
    first = min(span[0], stay.mean_days / 2)
    ages = np.geomspace(first, end, round(_POINTS_A_DECADE * np.log10(end / first)))
    found, decay = carried(np.ones(len(poles)), in_series(poles, poles).rates.T / stay.mean_days, ages)
    scales = np.maximum(stay._survival(ages), floor)
    return found * (np.exp(-decay * ages) / scales)[:, None], stay._survival(ages) / scales


def _fit(stay: Smooth, poles: Array, s: Array, span: Ages | None) -> PhaseFit:
    from scipy.optimize import nnls  # here for start-up time

    remaining = np.cumsum(1 / poles[::-1])[::-1]  # the mean stay from each phase on
    exponents = np.cumsum(np.log1p(s[:, None] / poles[::-1]), axis=1)[:, ::-1]
    relative = -np.expm1(-exponents) / (s * stay._transform(s))[:, None]
    tails, tail = _tail(stay, poles, span)
    system = np.vstack([relative.real, relative.imag, tails, _HELD * remaining, np.full(len(poles), _HELD)])
    wanted = np.concatenate([np.ones(len(s)), np.zeros(len(s)), tail, [_HELD, _HELD]])
    sizes = np.linalg.norm(system, axis=0)
    start = nnls(system / sizes, wanted, maxiter=_PASSES_A_PHASE * len(poles))[0] / sizes
    start /= start.sum()
    mean, first = start @ remaining, np.flatnonzero(start)[0]
    misfit = max(np.abs(relative @ start - 1).max(), np.abs(tails @ start - tail).max(initial=0.0)) + abs(mean - 1)
    return PhaseFit(in_series(start[first:], poles[first:] * mean / stay.mean_days), float(misfit))


@lru_cache(256)
def phases_for(stay: Stay, allowed: float, events_a_day: float, span: Ages | None = None) -> PhaseFit:
    """Its own, or the fewest that match it within `allowed`, and over the `span` of the ages in a census.

    Other times that are much shorter than one event do not matter.
    """
    if stay._phases is not None:
        return PhaseFit(stay._phases, 0.0)
    assert isinstance(stay, Smooth)
    fastest = max(events_a_day * stay.mean_days, _LEAST_FASTEST, _TO_RESOLVE * stay.mean_days / span[0] if span else 0)
    s = _RAY * np.geomspace(_SLOWEST, fastest, round(_POINTS_A_DECADE * np.log10(fastest / _SLOWEST)))
    least = 1.0
    for spacing in _SPACINGS:
        if len(poles := stay._poles(spacing, fastest)) > MOST_FITTED_PHASES:
            break
        try:
            fit = _fit(stay, poles, s, span)
        except (RuntimeError, np.linalg.LinAlgError):  # the least squares did not end
            continue
        if fit.misfit <= allowed:
            return fit
        least = min(least, fit.misfit)
    held = f", for people held {span[0]:,.4g} to {span[1]:,.4g} days," if span else ""
    raise ToleranceError(
        f"{MOST_FITTED_PHASES} phases match a {kind_of(stay)} stay with cv {stay.cv:g}{held} to {least:.1g}, "
        f"and {allowed:.1g} is needed; loosen tol, or simulate"
    )
