"""The entry points: check the request, hand it to a method of the registry, and return a `Solution`."""

import datetime
import time
import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.chain.changes import NO_CHANGES, Changes
from ctmc_dro.chain.problem import GroupProblem, Regime
from ctmc_dro.methods import registry
from ctmc_dro.methods.method import Method
from ctmc_dro.model.census import Census
from ctmc_dro.model.model import Model, as_two_classes, require_fixed_beds
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.timeline import FROM, LATEST, Timeline, in_time
from ctmc_dro.results import assemble
from ctmc_dro.results.by_group import from_two_classes
from ctmc_dro.solving import groups
from ctmc_dro.solving.solution import LawsAtAnyTime, Solution
from ctmc_dro.two_classes.chain.problem import TwoClassProblem
from ctmc_dro.two_classes.chain.starts import Start, as_distribution
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import (
    MAX_MEMORY,
    MAX_PERIODS,
    POINTS,
    TOL,
    Array,
    InputError,
    ModelWarning,
    Options,
    Resources,
    numbers,
)
from ctmc_solvers.kit.steady import dispatch
from ctmc_solvers.kit.stepping import Plan, even_times

if TYPE_CHECKING:
    from ctmc_dro.io.census import CensusLike
    from ctmc_dro.io.timeline import TimelineLike

STUDY_TOL = 1e-7  # the default of most studies: ample for planning, and quicker
GROUPS_TOL = 1e-4
PERIODIC_START = "periodic"


class _Default(float):
    """A number that can be told from the same number given by a caller."""


DEFAULT_TOL = _Default(TOL)  # it stands for GROUPS_TOL where the model has groups


class Settings(Resources, total=False):
    """The keywords of `solve` that a study passes on, where it has no `tol` of its own."""

    tol: float
    points: int


class Resolution(Resources, total=False):
    """The same, where it has."""

    points: int


def run(method: Method, problem: TwoClassProblem, regime: Regime = Regime.PERIODIC) -> Solution:
    """Solve, and keep any warnings in the solution."""
    began, options = time.perf_counter(), problem.options
    dispatch.require(options.backend)
    method.require_form_for(problem.rates.model)
    outcome = method.solve(problem)
    record = assemble.record(problem, regime, method.name, outcome)
    record.stats.update(tol=options.tol, backend=options.backend, seconds=time.perf_counter() - began)
    laws = LawsAtAnyTime(problem, outcome.laws) if outcome.error else None
    again = partial(_at_other_times, method.name, problem) if problem.is_transient else None
    return Solution(**vars(record), _laws=laws, _again=again)


def _at_other_times(method: str, problem: TwoClassProblem, times: Array) -> Solution:
    return run(registry.BY_NAME[method], replace(problem, times=times), Regime.TRANSIENT)


def tol_for(model: Model, tol: float) -> float:
    return (GROUPS_TOL if model.groups else float(tol)) if tol is DEFAULT_TOL else tol


def _named(solution: Solution, model: Model) -> Solution:
    """The solution of a model's short form, with the groups of the model itself."""
    return from_two_classes(solution, model) if model.groups else solution


def solve_at(model: Model, method: str, options: Options, times: Array) -> Solution:
    """The periodic regime at ascending times within the period."""
    pool = Pool(model)
    if (short := as_two_classes(model)) is None:
        return groups.run(method, GroupProblem(pool, options, times, Regime.PERIODIC))
    return _named(run(registry.find("method", method), TwoClassProblem(Rates(short), options, times)), model)


def solve_quietly(
    model: Model, method: str, *, tol: float = DEFAULT_TOL, points: int = 1, **resources: Unpack[Resources]
) -> Solution:
    """`solve` without its warnings, and by default at one point: a study passes through many models on purpose."""
    period = Pool(model).period  # which checks the model
    return solve_at(model, method, Options(tol_for(model, tol), **resources), even_times(period, points))


def _warned(solution: Solution) -> Solution:
    for text in solution.warnings:
        warnings.warn(text, ModelWarning, stacklevel=3)
    return solution


def solve(
    model: Model,
    method: str = "exact",
    *,
    tol: float = DEFAULT_TOL,
    points: int = POINTS,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
    max_periods: int = MAX_PERIODS,
) -> Solution:
    """The periodic regime.

    Parameters
    ----------
    model : Model
    method : str
        "exact" takes the lattice, with its proved bound, where that needs under about half a second, and otherwise the
        faster method. "uniformization" (a bound) and "spectral" (an estimate) meet `tol` or raise.
        "psa", "mol", "normal", "fluid" and "fluid-corrected" are approximations; the last three need two
        exponential classes. With groups, "uniformization" is the whole chain, which must be small.
    tol : float
        The total-variation error allowed in the state distribution, from 1e-13 to 0.1. For a model with groups the
        default is 1e-4.
    points : int
        The curves are given at 0, 1/points, … of the period. The annual values do not depend on it.
    backend : str
        "scipy", "cholmod" (orders the sparse LU of stationary solves) or "petsc" (distributes the lattice over MPI).
    max_memory : float
        In GB. Work that needs more is refused before it is allocated.
    max_periods : int
        The most periods to iterate.

    Returns
    -------
    Solution
        With `annual`, `curves` and `error`; and for a model with groups, `groups`, `group_curves` and `group_errors`.

    Raises
    ------
    InputError
        For a bad argument, or work over the limit on memory.
    ToleranceError
        If the error cannot be brought within `tol`.

    Examples
    --------
    >>> from ctmc_dro import Model, solve
    >>> year = solve(Model.dro_2003())
    >>> round(year.annual.R, 2), year.error.R < 1e-3, year.error.kind
    (71026.89, True, 'estimate')
    """
    resources = Resources(backend=backend, max_memory=max_memory, max_periods=max_periods)
    return _warned(solve_quietly(model, method, tol=tol, points=points, **resources))


def stationary(
    model: Model,
    method: str = "exact",
    *,
    tol: float = DEFAULT_TOL,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
) -> Solution:
    """The stationary regime at the mean rates. A seasonal model gets a `ModelWarning`.

    Parameters
    ----------
    model, backend, max_memory
        As for `solve`.
    method : str
        Any of `solve`, or one of two more exact methods: "fischer" (block elimination) and "lu" (sparse LU).
    tol : float
        As for `solve`. 0 keeps every state, so that tiny probabilities keep their relative accuracy.

    Returns
    -------
    Solution
        With `values` and `error`.

    Examples
    --------
    Erlang's loss probability, with 10 beds and a load of 20:

    >>> from ctmc_dro import Model, stationary
    >>> round(stationary(Model(beds=10, rate1=0, rate2=20, stay1=1, stay2=365)).values.B / 20, 9)
    0.537963169
    """
    seasonal = not Pool(model).schedule.constant
    require_fixed_beds(model, "the stationary regime", "use solve, or give beds")
    level, options, regime = (
        model.with_profile(None),
        Options(tol_for(model, tol), backend, max_memory),
        Regime.STATIONARY,
    )
    if (short := as_two_classes(level)) is None:
        solution = groups.run(method, GroupProblem(Pool(level), options, np.zeros(1), regime))
    else:
        problem = TwoClassProblem(Rates(short), options, np.zeros(1))
        solution = _named(run(registry.find("method", method, regime), problem, regime), level)
    if seasonal:
        note = "the model is seasonal; the stationary solution uses its mean rates"
        solution = replace(solution, warnings=(note, *solution.warnings))
    return _warned(solution)


def _timeline_and_times(given: "TimelineLike | None", times: ArrayLike) -> tuple[Timeline, Array]:
    timeline = NO_CHANGES
    if given is not None:
        from ctmc_dro.io.timeline import as_timeline, in_years  # here for start-up time

        timeline = as_timeline(given)
        listed = list(times) if np.iterable(times) and not isinstance(times, str) else [times]
        if listed and all(isinstance(each, str | datetime.date | np.datetime64) for each in listed):
            times = in_years(listed, timeline)
    return timeline, np.array(numbers("times", times, 0, LATEST))


def _checked_census(given: "CensusLike", model: Model, timeline: Timeline) -> Census:
    from ctmc_dro.io.census import read_census  # here for start-up time

    census = given if isinstance(given, Census) else read_census(given, model)
    census._require_fit(model, Changes(model, timeline).beds_for_start)
    if census.date and timeline.origin and abs((timeline.origin - census.date).days) > 1:
        raise InputError(
            f"the census is of {census.date}, but t = 0 in the timeline is {timeline.origin}; "
            f"give the timeline the origin {census.date}"
        )
    return census


def transient(
    model: Model,
    times: ArrayLike,
    start: Start | str = (0, 0),
    method: str = "exact",
    *,
    tol: float = DEFAULT_TOL,
    backend: str = "scipy",
    max_memory: float = MAX_MEMORY,
    timeline: "TimelineLike | None" = None,
    census: "CensusLike | None" = None,
) -> Solution:
    """The measures at given times, from a known state or distribution at t = 0.

    Parameters
    ----------
    model, tol, backend, max_memory
        As for `solve`.
    times : sequence of float
        In years, in any order; or dates, where the timeline has dates.
    start : pair, dict, array, Distribution or "periodic"
        A state (Q1, Q2); a dict from states to probabilities; a 2-D array of probabilities [Q1, Q2]; or a
        `Distribution`, whose own error is added to the result's. "periodic" is the periodic regime of the model as
        given, before any row of the timeline applies. A model with more groups or phases than two exponential classes
        starts empty, periodic or from a `census`.
    method : str
        "exact", "uniformization" or "spectral".
    timeline : list of dict, pandas.DataFrame, path or Timeline, optional
        Rows with "from" (years, or a date) and any of "beds", "rate1", "rate2", "stay1" and "stay2". A value holds
        from its time until a later row changes it, and the seasonal shape still multiplies the rates. New stays apply
        to those already held. With groups, a rate is the total of a class and a stay its mean, and all its groups are
        scaled alike. See `read_timeline`.
    census : list of dict, pandas.DataFrame, path or Census, optional
        In place of `start`, who is held at t = 0: rows with "group", "days_held" and optionally "count"; or a log, for
        its open stays. The rest of each stay has its group's law, given that it has lasted so long. See `read_census`.

    Returns
    -------
    Solution
        With `curves`, `totals`, `forced` and `error`.

    Examples
    --------
    >>> from ctmc_dro import Model, transient
    >>> print(transient(Model.dro_2003(), [0.05, 0.1], start=(10000, 5000)).curves.Q.round())
    [20235. 21134.]
    >>> surge = [{"from": 0.4, "rate1": 180000}, {"from": 0.75, "beds": 26000}]
    >>> print(transient(Model.dro_2003(), [1, 2], start="periodic", timeline=surge).totals.R.round(-3))
    [ 77000. 145000.]
    """
    pool, options = Pool(model), Options(tol_for(model, tol), backend, max_memory)
    changes, t = _timeline_and_times(timeline, times)
    if isinstance(start, str) and start != PERIODIC_START:
        raise InputError(f"start has the wrong shape: give a pair (Q1, Q2), a distribution, or {PERIODIC_START!r}")
    is_empty = not isinstance(start, str) and np.array_equal(np.asarray(start, dtype=object), (0, 0))
    if census is not None:
        if not is_empty:
            raise InputError("start and census both give the start; leave one out")
        pool = Pool(model, census=_checked_census(census, model, changes))
        start = tuple(pool.by_class(pool.held).tolist())
    if (short := as_two_classes(model)) is None:
        if not isinstance(start, str) and not is_empty:
            raise InputError(f"a model with groups starts from empty beds, from {PERIODIC_START!r} or from a census")
        asked = GroupProblem(pool, options, t, Regime.TRANSIENT, timeline=changes, from_periodic=isinstance(start, str))
        solution = groups.run(method, asked)
    else:
        problem = TwoClassProblem(Rates(short), options, t, from_periodic=True, timeline=changes)
        if not isinstance(start, str):
            law = as_distribution(start, Changes(short, changes).beds_for_start, options)
            problem = replace(problem, start=law, from_periodic=False)
        found = registry.find("method of a transient", method, Regime.TRANSIENT)
        solution = _named(run(found, problem, Regime.TRANSIENT), model)
    if changes.rows and changes.rows[0][FROM] > t.max():
        first = in_time(changes.rows[0][FROM], changes.origin)
        solution = replace(solution, warnings=(f"the timeline begins at {first}, after the last time asked for",))
    return _warned(solution)


def forecast(model: Model, method: str = "exact", *, tol: float = TOL, backend: str = "scipy") -> Plan:
    """What `solve` would run, why, and at what cost, without running it.

    Parameters
    ----------
    model, tol, backend
        As for `solve`.
    method : str
        "exact", "uniformization" or "spectral".

    Returns
    -------
    Plan
        With `method`, `reason`, `seconds` and `memory`.

    Examples
    --------
    >>> from ctmc_dro import Model, forecast
    >>> forecast(Model.dro_2003()).reason
    'it is the faster; for a proved bound, use certify (annual values) or ask for method uniformization'
    """
    problem = TwoClassProblem(Rates(model), Options(tol, backend), np.zeros(1))
    plan = registry.find("method", method, exact=True).forecast
    assert plan is not None
    return plan(problem)
