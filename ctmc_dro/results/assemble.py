"""From a method's outcome to a record, by the table of measures."""

import math

import numpy as np

from ctmc_dro.chain import observables, starts
from ctmc_dro.chain.measures import HEADLINE, MEASURES, Ceilings
from ctmc_dro.chain.observables import Means
from ctmc_dro.chain.problem import Outcome, Problem, Regime
from ctmc_dro.model.rates import Rates
from ctmc_dro.results.records import Annual, Curves, Error, Record, Values
from ctmc_solvers.core.errors import MEAN_ROUNDING, Kind, StatedError
from ctmc_solvers.core.types import Array

_MONTHS = 12


def curves(t: Array, means: Means) -> Curves:
    return Curves(t=t, **{measure.name: measure.formula(means) + np.zeros_like(t) for measure in MEASURES})


def _admitted(rates: Rates, integrals: Array) -> tuple[float, float]:
    """Admissions in the two twelfths that M compares."""
    _, blocked, *_ = integrals
    peak, trough = (rates.arrived(*rates.seasonal_spans[k]) - float(blocked[k]) for k in (1, 2))
    return peak, trough


def _seasonal_ratio(rates: Rates, integrals: Array) -> float:
    peak, trough = _admitted(rates, integrals)
    return peak / trough if trough > MEAN_ROUNDING * rates.means.sum() * rates.period else math.nan


def _seasonal_ratio_error(rates: Rates, integrals: Array | None, blocked_error: float) -> float:
    """If a and b are each off by at most δ, then a / b is off by at most δ (1 + |a / b|) / (b - δ)."""
    if integrals is None or math.isnan(ratio := _seasonal_ratio(rates, integrals)):
        return math.nan
    delta = (blocked_error + MEAN_ROUNDING * float(rates.peak_arrivals.sum())) * rates.period / _MONTHS
    _, trough = _admitted(rates, integrals)
    return delta * (1 + abs(ratio)) / (trough - delta) if trough > delta else math.inf


def _annual(rates: Rates, integrals: Array) -> Annual:
    averages = Means(rates.beds, rates.mean_n1, *integrals[:, 0] / rates.period)
    values = {measure.name: float(measure.formula(averages)) for measure in HEADLINE}
    return Annual(**values, M=_seasonal_ratio(rates, integrals))


def _ceilings(problem: Problem, kind: Kind) -> Ceilings:
    rates, start = problem.rates, problem.start
    initial = (0, 0) if start is None else (start._window.last, int(start.states.sum(axis=1).max()))
    ranges = observables.ranges(rates, initial)
    mandatory = rates.ceilings[0] + initial[0]
    solved = ranges[observables.NONMANDATORY]
    if kind is Kind.ESTIMATE:  # it may rest on the modes
        solved = min(rates.beds, solved + mandatory)
    first, second = rates.peak_arrivals
    preempted = max(first, rates.theta * ranges[observables.OVERFLOWING])  # no state has both
    return Ceilings(s=rates.beds, Q1=mandatory, solved=solved, B=second, P=preempted)


def _error(problem: Problem, in_law: StatedError, integrals: Array | None) -> Error:
    if problem.start is not None:  # a chain never moves two laws further apart
        in_law = problem.start._stated + in_law
    most = _ceilings(problem, in_law.kind)
    errors = {measure.name: in_law.of_mean(measure.range(most)) for measure in HEADLINE if callable(measure.range)}
    ratio_error = _seasonal_ratio_error(problem.rates, integrals, errors["B"])
    return Error(kind=in_law.kind.value, **errors, M=ratio_error, distribution=float(in_law.size))


def record(problem: Problem, regime: Regime, method: str, outcome: Outcome) -> Record:
    """`method` is the one asked for."""
    rates, start, t = problem.rates, problem.start, problem.times
    n1 = outcome.n1
    if n1 is None:
        n1 = rates.n1(t, None if start is None else float(start.probabilities @ start.states[:, 0]))
    means = Means(rates.beds, n1, *outcome.curves)
    integrals = outcome.integrals if regime is Regime.PERIODIC else None

    values = None
    if regime is Regime.STATIONARY:
        values = Values(**{measure.name: np.asarray(measure.formula(means)).item() for measure in MEASURES})
    return Record(
        model=rates.model,
        kind=regime.value,
        method=outcome.method or method,
        error=_error(problem, outcome.error, integrals) if outcome.error else None,
        stats=dict(outcome.stats) if start is None else {"start": starts.describe(start), **outcome.stats},
        warnings=tuple(f"{method}: {caution}" for caution in outcome.cautions),
        _annual=None if integrals is None else _annual(rates, integrals),
        _curves=None if values else curves(t, means),
        _values=values,
    )
