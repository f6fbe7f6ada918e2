"""Annual Q, B, P and R with a proved bound."""

import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ctmc_dro.chain.measures import MEANINGS
from ctmc_dro.exact import whole_bound
from ctmc_dro.io.models import model_to_dict, version_for
from ctmc_dro.model.model import Model, as_two_classes, model_table
from ctmc_dro.model.pool import Pool
from ctmc_dro.solving.api import forecast, solve_quietly
from ctmc_dro.two_classes.exact.certificate.functions import BLOCKED_AND_PREEMPTED
from ctmc_dro.two_classes.exact.certificate.march import BackwardSolver, ProvedRewards
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.core.checks import number, one_of
from ctmc_solvers.core.errors import MEAN_ROUNDING, ErrorKind
from ctmc_solvers.core.exceptions import InputError, ModelWarning, RoundingLimit, ToleranceError
from ctmc_solvers.core.options import MAX_MEMORY, MAX_PERIODS, SMALLEST_TOLERANCE, Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array, Stats
from ctmc_solvers.output.formats import format_error, format_value
from ctmc_solvers.output.tables import Row, Table, to_html

RELATIVE_TOL = 1e-6
BACKWARD, LATTICE = "backward", "uniformization"
METHODS = ("exact", BACKWARD, LATTICE)
_NEAR_ZERO = 1e-3  # of the arrivals, or of their load: a smaller value gets the error allowed to one of that size
_TOLS = (1e-12, 0.1)
_GUESS_TOL, _GUESS_MARGIN = 1e-5, 0.9  # a rough solve tells the sizes, and so the absolute errors to aim for
_MOST_DIGITS = 12
_POWERS_OF_TEN = (1e-11, 1e-10, 1e-9, 1e-8, 1e-7, RELATIVE_TOL)  # that are tried, where rounding stops a tighter tol
_LONG_WAIT = 30.0  # seconds


@dataclass(frozen=True)
class Averages:
    """Over the period: Q, the number detained; and B, P and R, those blocked, preempted and released a year."""

    Q: float
    B: float
    P: float
    R: float


@dataclass(frozen=True)
class Bounds(Averages):
    """The absolute error of each average. Its `kind` is always "bound"."""

    kind: str = ErrorKind.BOUND.value


@dataclass(frozen=True, repr=False)
class Certificate:
    """The result of `certify`.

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

    def to_dict(self) -> dict[str, Any]:
        """The content of `ctmc-dro certify --format json`.

        Returns
        -------
        dict

        Examples
        --------
        >>> from ctmc_dro import Model, certify
        >>> certify(Model.dro_2003()).to_dict()["error"]["kind"]
        'bound'
        """
        model = model_to_dict(self.model)
        return {"format_version": version_for(model)} | asdict(self) | {"model": model}

    def _rows(self) -> list[Row]:
        return [
            {"measure": name, "value": value, "error": getattr(self.error, name), "error_kind": self.error.kind}
            for name, value in asdict(self.annual).items()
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

    def _repr_html_(self) -> str:
        return to_html(self._tables())

    def __repr__(self) -> str:
        return f"Certificate(method={self.method!r}, annual={self.annual}, error={self.error})"


class _FlowBalance(NamedTuple):
    """Those who come nonmandatory are released or depart, so  Q = E[Q1] + (inflow - R) / μ2  on average."""

    mandatory: float
    inflow: float
    mu2: float

    def with_occupancy(self, found: ProvedRewards) -> tuple[Array, Array]:
        """Q, B, P and R from B and P, and their errors."""
        releases = np.maximum(found.values, 0.0)
        detained = self.mandatory + max(self.inflow - releases.sum(), 0.0) / self.mu2
        error = found.errors.sum() / self.mu2 + MEAN_ROUNDING * (self.mandatory + self.inflow / self.mu2)
        return np.array([detained, *releases, releases.sum()]), np.array([error, *found.errors, found.errors.sum()])


def _guess(model: Model, options: Options) -> Array:
    """Of Q, B, P and R; zeros if there is no quick one."""
    try:
        annual = solve_quietly(model, "spectral", tol=_GUESS_TOL, max_memory=options.max_memory).annual
    except ToleranceError:
        return np.zeros(4)
    return np.array([annual.Q, annual.B, annual.P, annual.R])


_Attempt = tuple[str, Array, Array, Stats]  # the method; Q, B, P and R; their errors


def _backward(rates: Rates, allowed: Array, options: Options) -> _Attempt:
    """The errors of B and P add up in R, and in Q."""
    balance = _FlowBalance(rates.mean_n1, rates.mean_nonmandatory, rates.mu2)
    both = min(allowed[3], allowed[0] * rates.mu2)
    tols = allowed[1:3] * min(both / allowed[1:3].sum(), 1.0)
    found = BackwardSolver(rates, BLOCKED_AND_PREEMPTED, tols, options).run()
    return BACKWARD, *balance.with_occupancy(found), found.stats


def _on_the_lattice(rates: Rates, allowed: Array, options: Options) -> _Attempt:
    """An error there is the total-variation error times a range, which a first solve tells exactly."""
    tol = float(allowed[1:].min() / max(rates.peak_arrivals.sum(), 1.0))
    while True:
        tol = float(np.clip(tol, SMALLEST_TOLERANCE, _TOLS[1]))
        year = solve_quietly(
            rates.model, LATTICE, tol=tol, max_memory=options.max_memory, max_periods=options.max_periods
        )  # fmt: skip
        assert year.error is not None
        values, errors = (np.array([getattr(part, name) for name in "QBPR"]) for part in (year.annual, year.error))
        if (excess := np.max(errors / allowed)) <= 1 or tol == SMALLEST_TOLERANCE:
            return year.method, values, errors, {"total_variation": year.error.distribution}
        tol = min(tol, year.error.distribution) / (2 * excess)


def _within(
    attempt: Callable[[Rates, Array, Options], _Attempt], rates: Rates, tol: float, options: Options
) -> _Attempt:
    """If the guess at the values was too high, the attempt is made again with those that it found."""
    inflow = rates.mean_nonmandatory or rates.means[0] or 1.0
    least = _NEAR_ZERO * np.array([rates.mean_n1 + inflow / rates.mu2, inflow, inflow, inflow])
    sizes = _guess(rates.model, options)
    for _ in range(2):
        method, sizes, errors, stats = attempt(rates, _GUESS_MARGIN * tol * np.maximum(sizes, least), options)
        if (reached := float(np.max(errors / np.maximum(sizes, least)))) <= tol:
            return method, sizes, errors, stats
    raise ToleranceError(f"the bound is {reached:.2g} of a value, over tol {tol:.2g}; loosen tol", reached)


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
    (mandatory, offered), inflow = (
        pool.stationary_loads(pool.means),
        pool.by_class(pool.means)[1] or pool.means.sum() or 1.0,
    )
    least = _NEAR_ZERO * np.array([mandatory + offered or 1.0, inflow, inflow])
    try:
        found = whole_bound.prove(pool, lambda sizes: tol * np.maximum(sizes + [mandatory, 0, 0], least) / 2, options)
    except InputError as fault:
        raise InputError(f"this model with groups has no proved bound: {fault}; solve gives an estimate") from None
    (held, *lost), errors = np.maximum(found.values, 0.0), found.errors + [MEAN_ROUNDING * mandatory, 0, 0]
    values = np.array([mandatory + held, *lost, sum(lost)])
    return BACKWARD, values, np.append(errors, errors[1:].sum()), {"states": found.states, "periods": found.periods}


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
        elif method == LATTICE:
            ran, values, errors, stats = _within(_on_the_lattice, Rates(short), tol, options)
        else:
            ran, values, errors, stats = _backward_first(Rates(short), tol, options, may_fall_back=method != BACKWARD)
    stats |= {"tol": tol, "seconds": time.perf_counter() - began}
    return Certificate(model, ran, Averages(*values.tolist()), Bounds(*errors.tolist()), stats)
