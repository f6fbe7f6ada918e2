"""The results of each group, and a record for a model that has groups."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ctmc_dro.chain.measures import HEADLINE, MEASURES, Ceilings, Means
from ctmc_dro.chain.problem import BLOCKED, PREEMPTED, GroupOutcome, GroupProblem, Regime, ranges
from ctmc_dro.model.model import Model, mean_beds
from ctmc_dro.model.pool import Pool
from ctmc_dro.results import assemble
from ctmc_dro.results.records import Annual, OfGroup, Record, Values
from ctmc_dro.two_classes.chain.starts import FROM_PERIODIC
from ctmc_solvers.kit.core import MEAN_ROUNDING, Array, StatedError

AnyRecord = TypeVar("AnyRecord", bound=Record)


def by_name(pool: Pool, values: Array) -> dict[str, OfGroup[Any]]:
    """From `values[measure, group]`, or `values[measure, group, time]`."""
    each = values.swapaxes(0, 1)
    return {
        group.name: OfGroup(*(row if row.ndim > 1 else row.tolist()))
        for group, row in zip(pool.groups, each, strict=True)
    }


def _summed(pool: Pool, beds: Array | float, values: Array) -> Means:
    held, blocked, preempted = values
    first, second = pool.by_class(held)
    return Means(beds, first, second, blocked.sum(axis=0), preempted.sum(axis=0))


def _with_errors(problem: GroupProblem, outcome: GroupOutcome, in_law: StatedError) -> dict[str, Any]:
    pool, greatest = problem.pool, problem.greatest
    summed = assemble.Summed(_summed(pool, math.nan, outcome.integrals), outcome.closings, problem.horizon)
    preempting, blocked = pool.by_class(greatest.peak_arrivals)
    most = Ceilings(s=greatest.beds, Q1=0.0, solved=sum(greatest.ceilings), B=blocked, P=preempting)
    fields = assemble.with_errors(pool, problem.regime, summed, most, in_law)
    errors = (in_law.size + MEAN_ROUNDING) * ranges(greatest)
    if outcome.closings and not problem.is_transient:
        errors[PREEMPTED] += ~pool.mandatory * fields["forced"].annual_error
    return fields | {"group_errors": by_name(pool, errors)}


def record(problem: GroupProblem, outcome: GroupOutcome) -> Record:
    pool, regime = problem.pool, problem.regime
    means = _summed(pool, problem.changes.beds(problem.times), outcome.curves)
    fields: dict[str, Any] = _with_errors(problem, outcome, outcome.error) if outcome.error else {"error": None}
    if regime is Regime.STATIONARY:
        fields["_values"] = Values(**{each.name: np.asarray(each.formula(means)).item() for each in MEASURES})
        fields["groups"] = by_name(pool, outcome.curves[..., 0])
    else:
        fields["_curves"] = assemble.curves(problem.times, means)
        fields["group_curves"] = by_name(pool, outcome.curves)
    if regime is Regime.PERIODIC:
        a_year = outcome.integrals[..., 0] / pool.period
        averages = _summed(pool, mean_beds(pool.model), a_year)
        values = {each.name: float(each.formula(averages)) for each in HEADLINE}
        fields["_annual"] = Annual(**values, M=assemble.seasonal_ratio(pool, outcome.integrals[BLOCKED].sum(axis=0)))
        fields["groups"] = by_name(pool, a_year)
    held = f"a census of {pool.held.sum():,} people" if pool.census else "empty beds"
    start = {"start": FROM_PERIODIC if problem.from_periodic else held} if problem.is_transient else {}
    return Record(
        model=pool.model,
        kind=regime.value,
        method=outcome.method,
        stats=start | outcome.stats,
        timeline=problem.timeline if problem.timeline.rows else None,
        warnings=tuple(f"{outcome.method}: {caution}" for caution in outcome.cautions),
        **fields,
    )


def from_two_classes(found: AnyRecord, model: Model) -> AnyRecord:
    """The record of a model's short form, for the `model` itself, which has at most one group in each class."""

    def named(first: Any, second: Any, part: Any) -> dict[str, OfGroup[Any]]:
        by_class = {True: OfGroup(first, 0 * first, 0 * first), False: OfGroup(second, part.B, part.P)}
        return {group.name: by_class[group.mandatory] for group in model.groups}

    annual, curves, values, error = found._annual, found._curves, found._values, found.error
    load = Pool(model).stationary_loads(Pool(model).means)[0]
    steady = named(values.Q1, values.Q2, values) if values else None
    return replace(
        found,
        model=model,
        groups=named(load, annual.Q - load, annual) if annual else steady,
        group_curves=named(curves.Q1, curves.Q2, curves) if curves else None,
        group_errors=named(error.Q, error.Q, error) if error else None,
    )
