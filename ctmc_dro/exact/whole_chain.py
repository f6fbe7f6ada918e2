"""A small model with groups as the whole chain, declared on `ctmc_solvers`: a variable for each phase of each group."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import ctmc_solvers
from ctmc_dro.chain.expressions import Expression
from ctmc_dro.chain.group_rules import Rules, number_in
from ctmc_dro.chain.problem import GROUP_MEASURES, GroupOutcome, GroupProblem, Regime, ranges
from ctmc_dro.model.model import beds_vary
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.units import DAYS
from ctmc_solvers import Chain, Event
from ctmc_solvers.kit.core import (
    MEAN_ROUNDING,
    SMALLEST_TOLERANCE,
    TINY,
    Array,
    ErrorKind,
    InputError,
    Rule,
    StatedError,
)
from ctmc_solvers.kit.output import Result

MOST_STATES, _MOST_MOVES = 5_000_000, 1000
_COARSE_COUNTS = 1000  # an upper end is found to within one part in so many
_SOLVE_SHARE = 1 / 8  # of tol. A counter's error is twice the law's, and a periodic regime takes two solves
_CUT_SHARE = 1e-3  # of tol, for the mandatory arrivals that the chain's upper end turns away
_MEMORY_DECAYS = 40  # of the slowest decay time of a stay


def upper_end(load: float, size: int, arrivals: float, chance: float) -> int:
    """A number held, with beds for all, that any of so many `arrivals` passes with at most that `chance`.

    The number is compound Poisson, with a mean n below the `load` and jumps of at most the `size` b. So it has
    Chernoff's bound for b times a Poisson law of mean n / b, and an arrival finds it within b of the end no more often.
    """
    if not arrivals:
        return 0
    depth = math.log(max(arrivals, 1.0) / chance)
    count = math.ceil(load)
    while (count * math.log(count / load) - count + load) / size < depth:
        count += 1 + count // _COARSE_COUNTS
    return count + size - 1


def mandatory_end(pool: Pool, years: float, chance: float) -> int:
    """The same for Q1, through so many `years`. All who are held at the start may still be there."""
    (load, _), arrivals = pool.stationary_loads(pool.peak_arrivals), float(pool.peak_arrivals[pool.mandatory].sum())
    return upper_end(load, pool.largest_batches[0], arrivals * years, chance) + int(pool.held[pool.mandatory].sum())


def forgetting_time(pool: Pool) -> float:
    """The years after which next to nothing remains of an arrival that was lost."""
    return _MEMORY_DECAYS * max(group._law._slowest_decay for group in pool.groups) / DAYS


def _most_mandatory(problem: GroupProblem) -> int:
    years = problem.horizon if problem.is_transient else forgetting_time(problem.pool)
    return mandatory_end(problem.pool, years, _CUT_SHARE * problem.options.tol)


def count_states(rules: Rules, most: int) -> float:
    """Infinite where they, or the kinds of move, are too many."""
    first, second, count = len(rules.first), len(rules.second), 0
    for i in range(min(most, MOST_STATES) + 1):
        count += math.comb(i + max(first - 1, 0), i) * math.comb(max(rules.pool.beds - i, 0) + second, second)
        if count > MOST_STATES:
            return math.inf
    return count if rules.arrival_moves <= _MOST_MOVES else math.inf


def _rules(problem: GroupProblem) -> Rules:
    if beds_vary(problem.pool.model) or problem.timeline.rows:
        raise InputError("the whole chain of a model with groups has no bed plan or timeline")
    return Rules(problem.pool)


def size(problem: GroupProblem) -> float:
    """The number of states; infinite if the problem has no whole chain."""
    try:
        return count_states(_rules(problem), _most_mandatory(problem))
    except InputError:
        return math.inf


def _as_rule(expression: Expression, factor: float = 1.0) -> Rule:
    return lambda x: factor * expression({name: getattr(x, name) for name in expression.symbols})


def declared(rules: Rules, most: int, max_memory: float) -> Chain:
    """It has the measure Q0 and the counters B0 and P0 for the first group, and so on."""
    if count_states(rules, most) > MOST_STATES:
        raise InputError(
            f"the whole chain of this model has over {MOST_STATES:,} states or {_MOST_MOVES:,} kinds of move"
        )
    pool, events = rules.pool, []
    for move in rules.moves(most):
        mean, shape = (1.0, None) if move.group is None else (pool.means[move.group], pool.shapes[move.group])
        events.append(
            Event(_as_rule(move.rate * move.when, mean * move.factor), move.change, shape, move.counts or None)
        )
    variables = {name: (0, end) for name, end in rules.ends(most).items()}
    measures = {f"Q{g}": _as_rule(number_in(phases)) for g, phases in rules.by_group.items()}
    return Chain(variables, events, measures=measures, period=pool.period, max_memory=max_memory)


def _by_group(pool: Pool, values: dict[str, Any], count: int) -> Array:
    """[measure, group, time]"""
    zero = np.zeros(count)
    return np.array([[values.get(f"{name}{g}", 0) + zero for g in range(len(pool.groups))] for name in GROUP_MEASURES])


def _first_law(rules: Rules, chain: Chain) -> Array | None:
    """None for empty beds."""
    if not rules.pool.held.any():
        return None
    law, states = rules.first_law(), chain.states
    return np.array([law.get(state, 0.0) for state in map(tuple, states.tolist())])


def _occupancies(result: Result, times: Array) -> Iterator[Array]:
    for law in map(result.law, times.tolist()):
        yield np.bincount(law.index.to_frame().sum(axis=1), law.to_numpy())


def solve(problem: GroupProblem) -> GroupOutcome:
    pool, options, t = problem.pool, problem.options, problem.times
    options.require_positive_tol()
    most = _most_mandatory(replace(problem, regime=Regime.PERIODIC) if problem.from_periodic else problem)
    try:
        chain = declared(rules := _rules(problem), most, options.max_memory)
    except InputError as fault:
        raise InputError(f"{fault}; use method spectral") from None
    limits: dict[str, Any] = {"backend": options.backend, "max_memory": options.max_memory}
    limits["tol"] = max(_SOLVE_SHARE * options.tol, SMALLEST_TOLERANCE)
    lengths = np.diff(pool.spans(problem.slots)).ravel()
    if pool.schedule.constant and not problem.is_transient:
        results = [ctmc_solvers.stationary(chain, **limits)]
        curves, integrals = _by_group(pool, results[0].means, len(t)), _by_group(pool, results[0].means, 1) * lengths
    else:  # in the periodic regime, the totals of one more period give the integrals over parts of it
        is_from_start = problem.is_transient and not problem.from_periodic
        results = (
            [] if is_from_start else [ctmc_solvers.periodic(chain, points=1, max_periods=options.max_periods, **limits)]
        )
        asked = t if problem.is_transient else np.concatenate([t, np.ravel(pool.spans(problem.slots))])
        start = results[0].distribution(0.0) if results else _first_law(rules, chain)
        results.append(ctmc_solvers.transient(chain, asked, start, **limits))
        curves, totals = (_by_group(pool, each, len(asked)) for each in (results[-1].curves, results[-1].totals))
        curves, spans = curves[..., : len(t)], totals[..., len(t) :]
        integrals = totals if problem.is_transient else spans[..., 1::2] - spans[..., ::2]

    is_proved = not most or (problem.is_transient and not problem.from_periodic)
    error = StatedError(_CUT_SHARE * options.tol * bool(most), ErrorKind.BOUND if is_proved else ErrorKind.ESTIMATE)
    for result in results:
        in_means = _by_group(pool, result.errors or {}, 1)[..., 0] / np.maximum(ranges(pool), TINY)
        worst = max(result.error or 0.0, float(in_means[ranges(pool) > 0].max(initial=0.0)), MEAN_ROUNDING)
        error += StatedError(worst, ErrorKind(result.error_kind))
    options.require_error(error.size)
    return GroupOutcome(
        curves=curves,
        integrals=integrals,
        error=error,
        method=results[0].method,
        occupancies=partial(_occupancies, results[-1]),
        stats={"states": size(problem)},
    )
