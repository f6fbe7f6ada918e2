"""Annual Q, B, P and R with a proved bound."""

import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from ctmc_dro.chain.measures import (
    BEYOND_FLOWS,
    HEADLINE,
    HEADLINE_NAMES,
    IS_RATE,
    MEANINGS,
    PEOPLE,
    PER_YEAR,
    Means,
    headline,
    headline_errors,
    headline_of,
)
from ctmc_dro.exact import whole_bound
from ctmc_dro.io.models import with_model
from ctmc_dro.model.model import Model, as_two_classes, mean_beds, model_table
from ctmc_dro.model.pool import Pool
from ctmc_dro.results.records import Averages, Bounds
from ctmc_dro.solving.api import forecast, solve_quietly
from ctmc_dro.two_classes.exact.certificate.functions import BLOCKED_AND_PREEMPTED
from ctmc_dro.two_classes.exact.certificate.march import BackwardSolver
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import (
    MAX_MEMORY,
    MAX_PERIODS,
    MEAN_ROUNDING,
    SMALLEST_TOLERANCE,
    Array,
    InputError,
    ModelWarning,
    Options,
    RoundingLimit,
    Stats,
    ToleranceError,
    number,
    one_of,
    task,
)
from ctmc_solvers.kit.output import Answer, Json, Row, Stated, Statements, Table, format_error, format_value, in_words

RELATIVE_TOL = 1e-6
BACKWARD, LATTICE = "backward", "uniformization"
METHODS = ("exact", BACKWARD, LATTICE)
_NEAR_ZERO = 1e-3  # of the arrivals, or of their load: a smaller value gets the error allowed to one of that size
_TOLS = (1e-12, 0.1)
_GUESS_TOL, _GUESS_MARGIN = 1e-5, 0.9  # a rough solve tells the sizes, and so the absolute errors to aim for
_MOST_DIGITS = 12
_POWERS_OF_TEN = (1e-11, 1e-10, 1e-9, 1e-8, 1e-7, RELATIVE_TOL)  # that are tried, where rounding stops a tighter tol
_LONG_WAIT = 30.0  # seconds


@dataclass(frozen=True, repr=False)
class Certificate(Answer):
    """The result of `certify`. Its frame has a row for each measure.

    Attributes
    ----------
    model : Model
    method : str
        What really ran: "backward", or a method on the lattice.
    annual : Averages
        Q, B, P and R. With constant rates and beds, they are the stationary values.
    error : Bounds
        The true values lie within these of `annual`, rounding aside.
    stats : dict
    """

    model: Model
    method: str
    annual: Averages
    error: Bounds
    stats: Stats

    def _content(self) -> Json:
        return with_model(self.model, asdict(self))

    def _statements(self) -> Statements:
        for name, value in vars(self.annual).items():
            yield name, Stated(value, getattr(self.error, name), self.error.kind)

    def _rows(self) -> list[Row]:
        return [
            {"measure": name, "value": value, "error": getattr(self.error, name), "error_kind": self.error.kind}
            for name, value in vars(self.annual).items()
        ]

    def _tables(self) -> list[Table]:
        rows = [
            (name, MEANINGS[name], format_value(value, error, _MOST_DIGITS), format_error(error))
            for name, value, error, _ in (row.values() for row in self._rows())
        ]
        note = "Errors are absolute bounds (proved, rounding aside)."
        note += f" {self.stats['reason']}." if "reason" in self.stats else ""
        table = Table(f"Annual values, by {self.method}", ("", "", "value", "error"), rows, note)
        return [model_table(self.model), table]

    def __repr__(self) -> str:
        return f"Certificate(method={self.method!r}, annual={self.annual}, error={self.error})"


def _from_releases(rates: Rates, releases: Array) -> Array:
    """Those who come nonmandatory are released or depart, so  Q2 = (inflow - B - P) / μ2  on average."""
    held = max(rates.mean_nonmandatory - releases.sum(), 0.0) / rates.mu2
    return headline(Means(mean_beds(rates.model), rates.mean_n1, held, *releases))


def _errors_from_releases(rates: Rates, errors: Array, rounding: float = MEAN_ROUNDING) -> Array:
    held = (errors.sum() + rounding * rates.mean_nonmandatory) / rates.mu2
    return headline_errors(Means(0.0, rounding * rates.mean_n1, held, *errors))


def _least(people: float, per_year: float) -> Array:
    """For each measure, the size below which its error is no longer relative to it."""
    return _NEAR_ZERO * np.array([{PEOPLE: people, PER_YEAR: per_year}.get(each.unit, 1.0) for each in HEADLINE])


def _widest(errors: Array, values: Array, least: Array) -> float:
    """The largest error, relative to its value or to the `least` size."""
    return float(np.nanmax(errors / np.fmax(np.abs(values), least)))


def _too_wide(reached: float, tol: float) -> ToleranceError:
    return ToleranceError(f"the bound is {reached:.2g} of a value, over tol {tol:.2g}; loosen tol", reached)


def _guess(model: Model, options: Options) -> Array:
    """Of each measure; zeros if there is no quick one."""
    try:
        annual = solve_quietly(model, "spectral", tol=_GUESS_TOL, max_memory=options.max_memory).annual
    except ToleranceError:
        return np.zeros(len(HEADLINE))
    return headline_of(annual)


_Attempt = tuple[str, Array, Array, Stats]  # the method; the measures; their errors


def _backward(rates: Rates, allowed: Array, options: Options) -> _Attempt:
    """The errors of B and P add up in the other measures."""
    tols = allowed[[HEADLINE_NAMES.index(name) for name in "BP"]]
    tols /= np.nanmax(_errors_from_releases(rates, tols, rounding=0.0) / allowed)
    found = BackwardSolver(rates, BLOCKED_AND_PREEMPTED, tols, options).run()
    values = _from_releases(rates, np.maximum(found.values, 0.0))
    return BACKWARD, values, _errors_from_releases(rates, found.errors), found.stats


def _on_the_lattice(rates: Rates, allowed: Array, options: Options) -> _Attempt:
    """An error there is the total-variation error times a range, which a first solve tells exactly."""
    tol = float(allowed[IS_RATE].min() / max(rates.peak_arrivals.sum(), 1.0))
    while True:
        tol = float(np.clip(tol, SMALLEST_TOLERANCE, _TOLS[1]))
        year = solve_quietly(
            rates.model, LATTICE, tol=tol, max_memory=options.max_memory, max_periods=options.max_periods
        )  # fmt: skip
        assert year.error is not None
        values, errors = headline_of(year.annual), headline_of(year.error)
        if (excess := np.max(errors / allowed)) <= 1 or tol == SMALLEST_TOLERANCE:
            return year.method, values, errors, {"total_variation": year.error.distribution}
        tol = min(tol, year.error.distribution) / (2 * excess)


def _within(
    attempt: Callable[[Rates, Array, Options], _Attempt], rates: Rates, tol: float, options: Options
) -> _Attempt:
    """If the guess at the values was too high, the attempt is made again with those that it found."""
    inflow = rates.mean_nonmandatory or rates.means[0] or 1.0
    least = _least(rates.mean_n1 + inflow / rates.mu2, inflow)
    sizes = _guess(rates.model, options)
    for _ in range(2):
        method, sizes, errors, stats = attempt(rates, _GUESS_MARGIN * tol * np.fmax(np.abs(sizes), least), options)
        if (reached := _widest(errors, sizes, least)) <= tol:
            return method, sizes, errors, stats
    raise _too_wide(reached, tol)


def is_slow_on_the_lattice(model: Model) -> bool:
    """Whether a user who asked for the backward method's speed would mind the wait."""
    return forecast(model, LATTICE).seconds > _LONG_WAIT


def _refuse_if_too_tight(rates: Rates, tol: float, options: Options) -> None:
    """Name the next power of ten that works. If none does, the rounding came from modes that diverge."""
    for looser in (each for each in _POWERS_OF_TEN if each > tol):
        try:
            _within(_backward, rates, looser, options)
        except ToleranceError:
            continue
        raise RoundingLimit(f"rounding stops the bound for this model before tol {tol:g}; tol {looser:g} works", looser)


def _backward_first(rates: Rates, tol: float, options: Options, may_fall_back: bool) -> _Attempt:
    try:
        return _within(_backward, rates, tol, options)
    except ToleranceError as refusal:
        failure = refusal.with_traceback(None)  # which would keep its arrays alive
    by_rounding = isinstance(failure, RoundingLimit)
    is_slow = may_fall_back and is_slow_on_the_lattice(rates.model)
    if by_rounding and (is_slow or not may_fall_back):
        _refuse_if_too_tight(rates, tol, options)
    if not may_fall_back:
        raise ToleranceError(f"the backward method failed: {failure}; loosen tol, or use method exact") from failure
    if is_slow:
        warnings.warn(f"the backward method failed: {failure}; {LATTICE} takes over", ModelWarning, stacklevel=3)
    try:
        ran, values, errors, stats = _within(_on_the_lattice, rates, tol, options)
    except ToleranceError:
        if by_rounding and not is_slow:
            _refuse_if_too_tight(rates, tol, options)
        raise
    return ran, values, errors, stats | {"reason": f"The backward method failed: {failure}"}


def _on_the_whole_chain(model: Model, tol: float, options: Options) -> _Attempt:
    """Of a model with groups. Q1 has its exact mean, and the errors of B and P add up in R."""
    pool = Pool(model)
    mandatory, offered = pool.stationary_loads(pool.means)
    load, inflow = mandatory + offered or 1.0, pool.by_class(pool.means)[1] or pool.means.sum() or 1.0
    least = _NEAR_ZERO * np.array([load, inflow, inflow])
    try:
        found = whole_bound.prove(pool, lambda sizes: tol * np.maximum(sizes + [mandatory, 0, 0], least) / 2, options)
    except InputError as fault:
        raise InputError(f"this model with groups has no proved bound: {fault}; solve gives an estimate") from None
    values = headline(Means(mean_beds(model), mandatory, *np.maximum(found.values, 0.0)))
    errors = headline_errors(Means(0.0, MEAN_ROUNDING * mandatory, *found.errors))
    if (reached := _widest(errors, values, _least(load, inflow))) > tol:
        raise _too_wide(reached, tol)
    return BACKWARD, values, errors, {"states": found.states, "periods": found.periods}


def certify(
    model: Model,
    method: str = "exact",
    *,
    tol: float = RELATIVE_TOL,
    max_memory: float = MAX_MEMORY,
    max_periods: int = MAX_PERIODS,
) -> Certificate:
    """Annual Q, B, P and R of the periodic regime, each with a proved bound.

    Parameters
    ----------
    model : Model
        Any: with class changes, steps, a reserve or a bed plan. With constant rates, it is the stationary problem.
        A model with groups needs phase-type stays, fixed beds and at most 100,000 states; its method is "backward".
    method : str
        "backward" bounds the residual of the backward equation, at about the speed of the spectral method. Where its
        modes do not converge, "exact" falls back on "uniformization", with a warning if that will be slow.
    tol : float
        The bound allowed, relative to each value, from 1e-12 to 0.1. A value below a thousandth of the nonmandatory
        arrivals (for Q, of the offered load) is allowed as much as one of that size.
    max_memory : float
        In GB. Work that needs more is refused before it is allocated.
    max_periods : int
        The most periods to iterate.

    Returns
    -------
    Certificate
        With `annual` and `error`.

    Raises
    ------
    InputError
        For a bad argument, or work over the limit on memory.
    ToleranceError
        If the bound cannot be brought within `tol`. Where rounding is the cause, it names a `tol` that works.

    Examples
    --------
    >>> from ctmc_dro import Model, certify
    >>> year = certify(Model.dro_2003())
    >>> round(year.annual.R, 2), year.error.R < 0.01, year.error.kind
    (71026.89, True, 'bound')
    """
    began, short = time.perf_counter(), as_two_classes(Pool(model).model)
    one_of("method", method, METHODS)
    tol, options = number("tol", tol, *_TOLS), Options(max_memory=max_memory, max_periods=max_periods)
    with task("the bound"):
        if short is None and method == LATTICE:
            raise InputError(f"a model with groups is certified by method {BACKWARD} alone")
        if short is None:
            ran, values, errors, stats = _on_the_whole_chain(model, tol, options)
        elif method == LATTICE or (BEYOND_FLOWS and method != BACKWARD):
            ran, values, errors, stats = _within(_on_the_lattice, Rates(short), tol, options)
        else:
            ran, values, errors, stats = _backward_first(Rates(short), tol, options, may_fall_back=method != BACKWARD)
    stats |= {"tol": tol, "seconds": time.perf_counter() - began}
    if BEYOND_FLOWS and ran == BACKWARD:
        warnings.warn(f"method {BACKWARD} cannot give {in_words(BEYOND_FLOWS)}", ModelWarning, stacklevel=2)
    annual, bounds = (dict(zip(HEADLINE_NAMES, each.tolist(), strict=True)) for each in (values, errors))
    return Certificate(model, ran, Averages(**annual), Bounds(**bounds), stats)
