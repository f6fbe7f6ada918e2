"""From a method's outcome to a record, by the table of measures."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ctmc_dro.chain.changes import Closing
from ctmc_dro.chain.measures import COUNTED, HEADLINE, MEASURES, Ceilings, Means, Measure, up_to
from ctmc_dro.chain.problem import BLOCKED, Regime
from ctmc_dro.model.model import mean_beds
from ctmc_dro.model.pool import Pool
from ctmc_dro.results.records import Annual, Curves, Error, Forced, Record, TotalErrors, Totals, Values
from ctmc_dro.two_classes.chain import observables, starts
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import MEAN_ROUNDING, Array, ErrorKind, StatedError

_MONTHS = 12


def curves(t: Array, means: Means) -> Curves:
    return Curves(t=t, **{measure.name: measure.formula(means) + np.zeros_like(t) for measure in MEASURES})


def _admitted(pool: Pool, blocked: Array) -> tuple[float, float]:
    """Admissions in the two twelfths that M compares, from the numbers `blocked` in the seasonal spans."""
    peak, trough = (pool.arrived(*pool.seasonal_spans[k]) - float(blocked[k]) for k in (1, 2))
    return peak, trough


def seasonal_ratio(pool: Pool, blocked: Array) -> float:
    peak, trough = _admitted(pool, blocked)
    return peak / trough if trough > MEAN_ROUNDING * pool.means.sum() * pool.period else math.nan


def seasonal_ratio_error(pool: Pool, blocked: Array, blocked_error: float) -> float:
    """If a and b are each off by at most δ, then a / b is off by at most δ (1 + |a / b|) / (b - δ)."""
    if math.isnan(ratio := seasonal_ratio(pool, blocked)):
        return math.nan
    delta = (blocked_error + MEAN_ROUNDING * float(pool.peak_arrivals.sum())) * pool.period / _MONTHS
    _, trough = _admitted(pool, blocked)
    return delta * (1 + abs(ratio)) / (trough - delta) if trough > delta else math.inf


def _annual(rates: Rates, integrals: Array) -> Annual:
    averages = Means(mean_beds(rates.model), rates.mean_n1, *integrals[:, 0] / rates.period)
    values = {measure.name: float(measure.formula(averages)) for measure in HEADLINE}
    return Annual(**values, M=seasonal_ratio(rates, integrals[BLOCKED]))


def _ceilings(problem: TwoClassProblem, kind: ErrorKind) -> Ceilings:
    course, start = problem.course, problem.start
    rates = course.envelope
    initial = (0, 0) if start is None else (start._window.last, int(start.states.sum(axis=1).max()))
    ranges = observables.ranges(rates, initial, course.fewest_beds)
    mandatory = rates.ceilings[0] + initial[0]
    solved = ranges[observables.NONMANDATORY]
    if kind is ErrorKind.ESTIMATE:  # it may rest on the modes
        solved = min(rates.beds, solved + mandatory)
    first, second = rates.peak_arrivals
    preempted = max(first, rates.theta * ranges[observables.OVERFLOWING])  # no state has both
    return Ceilings(s=rates.beds, Q1=mandatory, solved=solved, B=second, P=preempted)


def errors(in_law: StatedError, most: Ceilings, measures: Sequence[Measure]) -> dict[str, float]:
    return {measure.name: in_law.of_mean(measure.range(most)) for measure in measures if callable(measure.range)}


class Summed(NamedTuple):
    """The means over the seasonal spans; or of a transient, from 0 to each time, with `horizon` the last."""

    integrals: Means
    closings: tuple[Closing, ...]
    horizon: float


def with_errors(pool: Pool, regime: Regime, summed: Summed, most: Ceilings, in_law: StatedError) -> dict[str, Any]:
    """The fields of a record that only an exact method has."""
    t, beds, released = np.reshape(summed.closings, (-1, 3)).T
    at_most = np.minimum(beds, most.solved)  # released by each closing
    of_closings = np.array([in_law.of_mean(up_to(count)) for count in at_most])

    fields: dict[str, Any] = {}
    a_year: tuple[float | None, float | None] = (None, None)
    if regime is Regime.TRANSIENT:
        over_all = most._replace(B=most.B * summed.horizon, P=most.P * summed.horizon + at_most.sum())
        fields["totals"] = Totals(**{measure.name: measure.formula(summed.integrals) for measure in COUNTED})
        fields["total_errors"] = TotalErrors(**errors(in_law, over_all, COUNTED))
    else:
        most = most._replace(P=most.P + at_most.sum() / pool.period)
        a_year = (float(released.sum()) / pool.period, float(of_closings.sum()) / pool.period)
    if len(t):
        fields["forced"] = Forced(t, beds.astype(int), released, of_closings, *a_year)
    found, blocked = errors(in_law, most, HEADLINE), np.asarray(summed.integrals.B)
    ratio_error = seasonal_ratio_error(pool, blocked, found["B"]) if regime is Regime.PERIODIC else math.nan
    return fields | {"error": Error(kind=in_law.kind.value, **found, M=ratio_error, distribution=float(in_law.size))}


def _of_two_classes(
    problem: TwoClassProblem, outcome: TwoClassOutcome, in_law: StatedError, regime: Regime
) -> dict[str, Any]:
    if problem.start is not None:  # a chain never moves two laws further apart
        in_law = problem.start._stated + in_law
    summed = Summed(Means(math.nan, math.nan, *outcome.integrals), outcome.closings, problem.horizon)
    return with_errors(problem.rates, regime, summed, _ceilings(problem, in_law.kind), in_law)


def record(problem: TwoClassProblem, regime: Regime, method: str, outcome: TwoClassOutcome) -> Record:
    """`method` is the one asked for."""
    rates, course, t = problem.rates, problem.course, problem.times
    means = Means(course.beds(t), course.n1(t) if outcome.n1 is None else outcome.n1, *outcome.curves)
    stats = dict(outcome.stats)
    if problem.is_transient:
        stats = {"start": starts.describe(problem.start) if problem.start else starts.FROM_PERIODIC, **stats}

    values = None
    if regime is Regime.STATIONARY:
        values = Values(**{measure.name: np.asarray(measure.formula(means)).item() for measure in MEASURES})
    return Record(
        model=rates.model,
        kind=regime.value,
        method=outcome.method or method,
        stats=stats,
        warnings=tuple(f"{method}: {caution}" for caution in outcome.cautions),
        timeline=problem.timeline if problem.timeline.rows else None,
        _annual=_annual(rates, outcome.integrals) if regime is Regime.PERIODIC else None,
        _curves=None if values else curves(t, means),
        _values=values,
        **(_of_two_classes(problem, outcome, outcome.error, regime) if outcome.error else {"error": None}),
    )
