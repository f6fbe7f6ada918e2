"""From what a solver observed to the parts of a `Solution`."""

import math

import numpy as np

from ctmc_dro.chain import measures
from ctmc_dro.model.rates import Rates
from ctmc_dro.solution import Annual, Curves, Error, Values
from ctmc_solvers.errors import Array

_ROUNDING = 1e-14


def at_times(rates: Rates, t: Array, observed: Array) -> Array:
    """(Q2, B, P) as [measure, time], from observables [time, observable]."""
    return measures.measures(rates, rates.schedule(t)[:, :, None] * observed[:, None, :])


def curves(t: Array, n1: Array, measured: Array) -> Curves:
    nonmandatory, blocked, preempted = measured
    return Curves(t, n1 + nonmandatory, n1, nonmandatory, blocked, preempted, blocked + preempted)


def values(constant: Curves) -> Values:
    return Values(**{name: float(curve[0]) for name, curve in vars(constant).items() if name != "t"})


def _admitted(rates: Rates, integrals: Array) -> list[float]:
    """Admissions in the two twelfths that M compares."""
    return [rates.arrived(*rates.seasonal_spans[k]) - float(integrals[1, k]) for k in (1, 2)]


def annual(rates: Rates, integrals: Array) -> Annual:
    """From the integrals of (Q2, B, P) over `rates.seasonal_spans`."""
    nonmandatory, blocked, preempted = (integrals[:, 0] / rates.period).tolist()
    peak, trough = _admitted(rates, integrals)
    ratio = peak / trough if trough > _ROUNDING * rates.means.sum() * rates.period else math.nan
    return Annual(float(rates.means[0]) / rates.nu + nonmandatory, blocked, preempted, blocked + preempted, ratio)


def error(
    rates: Rates, kind: str, distance: float, integrals: Array | None = None, initial: tuple[int, int] = (0, 0)
) -> Error:
    """The errors that follow from a total-variation error of `distance`."""
    ranges = measures.sensitivities(rates, initial)
    mandatory = rates.ceilings[0] + initial[0]
    if kind == "estimate":  # the modes give Q1 + Q2, whose range is wider than Q2's
        ranges[0] = min(rates.beds, ranges[0] + mandatory)
    size, blocked, preempted, released = (ranges * (distance + _ROUNDING)).tolist()
    ratio = math.nan
    if integrals is not None and not math.isnan(value := annual(rates, integrals).M):
        slack = (blocked + _ROUNDING * float(rates.peak_arrivals.sum())) * rates.period / 12
        trough = _admitted(rates, integrals)[1] - slack
        ratio = slack * (1 + abs(value)) / trough if trough > 0 else math.inf
    return Error(kind, size + _ROUNDING * mandatory, blocked, preempted, released, ratio, float(distance))


def constant_integrals(rates: Rates, measured: Array) -> Array:
    return np.outer(measured, np.diff(rates.seasonal_spans))
