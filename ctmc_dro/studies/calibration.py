"""Fitting (s, f, m2, α) to a year's counts: Liu and Wein's eq. 35, and with class changes their least squares A35.

Gauss-Newton minimises the relative residuals of Q, B, P and M, with whole beds. Where exact solves are slow and the
system is overloaded, the slopes come from the corrected fluid model; the residuals, and so the fit, stay exact.
It is a local method, so it is run from several starts. Where mandatory detainees often fill the beds, B/P is not
monotone in f, and two quite different fits can be equally good.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ctmc_dro.io.models import with_model
from ctmc_dro.methods import registry
from ctmc_dro.model.data import DetentionData
from ctmc_dro.model.model import Model, model_table
from ctmc_dro.solving.api import STUDY_TOL, Resolution, Settings, forecast, solve_quietly
from ctmc_dro.studies.calibration_starts import first_start, other_starts
from ctmc_dro.studies.gauss_newton import BEDS, SETTLED, LeastSquares, minimise, scales, slopes_of
from ctmc_dro.two_classes.approx.offered import fluid_limit
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, InputError, ModelWarning, Stats, ToleranceError, number, numbers, one_of, task
from ctmc_solvers.kit.output import Answer, Json, Row, Stated, Statements, Table, format_error, format_value

if TYPE_CHECKING:
    import pandas as pd

PARAMETERS = ("beds", "mandatory_share", "stay2", "amplitude")
TARGETS = ("Q", "B", "P", "M")
THETAS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0)
PAPER = "paper"  # Q by the modified offered load, and the rest by its normal form
_GUIDE = "fluid-corrected"
_FEW_BEDS = 1000  # below it the guide is too rough to lead the other starts
_HOPELESS = 0.1  # a relative residual of the guide that no better method will mend
_SAME = 2e-3  # fits closer than this, relative to the parameters' scales, are one fit
_SLOW_SECONDS = 1.0  # for a solve
_UNDEFINED = 1e3  # the residual of a model that has no M


class NoFit(InputError):
    """No parameters reproduce the data."""


@dataclass(frozen=True, eq=False)
class Calibration(Answer):
    """The result of `calibrate`.

    Its frame has a row for each parameter, with its uncertainty; and for each fitted measure, with its residual.

    Attributes
    ----------
    method : str
    model : Model
        The fitted model.
    parameters : dict
        beds (s), mandatory_share (f), stay2 (m2, in days) and amplitude (α).
    uncertainty : dict
        How far each parameter can move while the data move within their errors: a first-order estimate.
    fitted, residuals : dict
        The model's Q, B, P and M, and each less its datum.
    stats : dict
        The number of solves and the seconds that they took.
    alternatives : tuple of dict
        Other `parameters`, found from other starts, that also fit the data within their errors.
    """

    method: str
    model: Model
    parameters: dict[str, float]
    uncertainty: dict[str, float]
    fitted: dict[str, float]
    residuals: dict[str, float]
    stats: Stats
    alternatives: tuple[dict[str, float], ...] = ()

    def _statements(self) -> Statements:
        for name, value in self.parameters.items():
            yield name, Stated(value, self.uncertainty[name], "estimate")

    def _rows(self) -> list[Row]:
        rows: list[Row] = [
            {"name": k, "value": v, "uncertainty": self.uncertainty[k]} for k, v in self.parameters.items()
        ]
        return rows + [{"name": k, "value": v, "residual": self.residuals[k]} for k, v in self.fitted.items()]

    def _tables(self) -> list[Table]:
        parameters = [(k, f"{v:,.6g}", format_error(self.uncertainty[k])) for k, v in self.parameters.items()]
        measures = [(k, format_value(v), f"{self.residuals[k]:+.2g}") for k, v in self.fitted.items()]
        note = "± is how far a parameter moves as the data move within their errors: a first-order estimate."
        return [
            Table(f"Parameters, by {self.method}", ("", "value", "±"), parameters, note),
            Table("Fit", ("", "model", "less the data"), measures),
            model_table(self.model),
        ]

    def _content(self) -> Json:
        return with_model(self.model, vars(self))


def _by_name(names: Sequence[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _parameters(fit: LeastSquares) -> dict[str, float]:
    return _by_name(PARAMETERS, fit.x) | {"beds": int(fit.x[BEDS])}


def _in_words(fit: LeastSquares) -> str:
    return ", ".join(f"{name} {value:.5g}" for name, value in _by_name(PARAMETERS, fit.x).items())


def _near(x: Array, y: Array, reach: Array | float = 0.0) -> bool:
    return bool((np.abs(x - y) <= np.maximum(reach, _SAME * scales(x))).all())


def _is_hopeless(guided: LeastSquares) -> bool:
    return bool(np.abs(guided.residual).max() > _HOPELESS)


class _Calibrator:
    """Fits to one year's data, which count their solves."""

    def __init__(self, data: DetentionData, theta: float, tol: float, options: Resolution) -> None:
        self.data, self.theta, self.tol, self.options = data, theta, tol, options
        self.stats = {"solves": 0, "seconds": 0.0, "unsettled_starts": 0}

    def model(self, x: Array) -> Model:
        beds, share, stay, amplitude = x
        return self.data._model(int(beds), share, stay, amplitude, self.theta)

    def residual(self, method: str, x: Array) -> Array:
        if method == PAPER:
            return np.append(self.residual("mol", x)[0], self.residual("normal", x)[1:])
        solution = solve_quietly(self.model(x), method, tol=self.tol, **self.options)
        self.stats["solves"] += 1
        self.stats["seconds"] += solution.stats["seconds"]
        values = [getattr(solution.annual, name) for name in TARGETS]
        return np.nan_to_num(values / self.data._targets - 1, nan=_UNDEFINED)

    def _is_slow(self, method: str, model: Model) -> bool:
        if not _solves_the_chain(method):
            return False
        return not registry.BY_NAME[method].is_exact or forecast(model, method, tol=self.tol).seconds > _SLOW_SECONDS

    def _slopes(self, method: str, x: Array, at_x: Array) -> Array:
        model = self.model(x)
        if self._is_slow(method, model) and model.beds < fluid_limit(Rates(model)):
            method, at_x = _GUIDE, self.residual(_GUIDE, x)
        return slopes_of(partial(self.residual, method), x, at_x)

    def fit(self, method: str, start: Array) -> LeastSquares:
        return minimise(partial(self.residual, method), partial(self._slopes, method), start)

    def from_other_starts(self, method: str, first_start: Array, first: LeastSquares) -> list[LeastSquares]:
        fits, followed = [], [first_start]
        starts = other_starts(self.data, self.theta, first.x)
        with task("fits from other starts") as tick:
            for done, start in enumerate(starts, 1):
                try:
                    if start[BEDS] >= _FEW_BEDS:  # follow only what the guide finds both new and hopeful
                        guided = self.fit(_GUIDE, start)
                        if _is_hopeless(guided) or any(_near(guided.x, other) for other in followed):
                            continue
                        followed.append(start := guided.x)
                    fits.append(self.fit(method, start))
                except ToleranceError:
                    self.stats["unsettled_starts"] += 1
                tick(done / len(starts))
        return fits

    def refusal(self, method: str, nearest: LeastSquares) -> NoFit:
        worst = int(np.argmax(np.abs(nearest.residual)))
        datum = self.data._targets[worst]
        return NoFit(
            f"no model fits these data by method {method}: the nearest found ({_in_words(nearest)}) gives "
            f"{TARGETS[worst]} = {(1 + nearest.residual[worst]) * datum:.5g}, where the data have {datum:.5g}"
        )


def _solves_the_chain(method: str) -> bool:
    return method != PAPER and not registry.BY_NAME[method].closed_form


def _distinct(fits: list[LeastSquares], errors: Array) -> list[LeastSquares]:
    """Those that the data can tell from each earlier one."""
    kept: list[LeastSquares] = []
    for fit in fits:
        if not any(_near(other.x, fit.x, np.nan_to_num(other.spread(errors), posinf=0.0)) for other in kept):
            kept.append(fit)
    return kept


def calibrate(
    data: DetentionData | None = None,
    method: str = PAPER,
    *,
    theta: float = 0.0,
    tol: float = STUDY_TOL,
    **options: Unpack[Resolution],
) -> Calibration:
    """Fit the beds, the mandatory share of noncriminals, their stay and the amplitude to a year's counts.

    If another start gives another fit, there is a `ModelWarning`, and the result has it among its `alternatives`.

    Parameters
    ----------
    data : DetentionData, optional
        By default those of 2003.
    method : str
        "paper" takes Q from eq. 17, and B, P and M from eqs 20, 32 and 33. Or any method of `solve`.
    theta : float
        Class changes per mandatory detainee a year, which are not fitted.
    tol, **options
        For `solve`.

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If no model fits the data within their errors.

    Examples
    --------
    >>> from ctmc_dro import calibrate
    >>> round(calibrate(method="fluid").parameters["mandatory_share"], 3)
    0.305
    """
    data = DetentionData.dro_2003() if data is None else data
    fitter = _Calibrator(data, number("theta", theta), tol, options)
    one_of("method", method, (PAPER, *registry.names()))

    start = first_start(data, fitter.theta)
    if _solves_the_chain(method):  # a cheap fit first, which also shows hopeless data before any slow solve
        guided = fitter.fit(_GUIDE, start)
        if _is_hopeless(guided) and guided.x[BEDS] >= _FEW_BEDS:
            raise fitter.refusal(_GUIDE, guided)
        start = guided.x
    first = fitter.fit(method, start)
    fits = [first, *fitter.from_other_starts(method, start, first)]

    targets = data._targets
    errors = np.array([data.population_error, data.released_error, data.released_error, data.ratio_error]) / targets
    good = [fit for fit in fits if fit.within(errors)]
    if not good:
        raise fitter.refusal(method, min(fits, key=lambda fit: fit.size))
    if start[BEDS] < _FEW_BEDS:  # in a larger system the residuals of good fits differ only by the rounding of the beds
        good.sort(key=lambda fit: max(fit.size, SETTLED))
    best, *others = _distinct(good, errors)
    for other in others:
        warnings.warn(f"another start gives another fit to these data: {_in_words(other)}", ModelWarning, stacklevel=2)
    return Calibration(
        method=method,
        model=fitter.model(best.x),
        parameters=_parameters(best),
        uncertainty=_by_name(PARAMETERS, best.spread(errors)),
        fitted=_by_name(TARGETS, (best.residual + 1) * targets),
        residuals=_by_name(TARGETS, best.residual * targets),
        stats=fitter.stats,
        alternatives=tuple(map(_parameters, others)),
    )


def _family_row(fit: Calibration) -> Row:
    uncertainties = {f"{name}_uncertainty": value for name, value in fit.uncertainty.items()}
    residuals = {f"{name}_residual": value for name, value in fit.residuals.items()}
    return fit.parameters | uncertainties | residuals | {"alternatives": len(fit.alternatives)}


def calibration_family(
    data: DetentionData | None = None,
    method: str = PAPER,
    *,
    thetas: Sequence[float] = THETAS,
    **options: Unpack[Settings],
) -> "pd.DataFrame":
    """A fit for each θ. With θ there are five unknowns and four data, so the data cannot choose among them.

    Parameters
    ----------
    data, method, **options
        As for `calibrate`.
    thetas : sequence of float
        Class changes per mandatory detainee a year.

    Returns
    -------
    pandas.DataFrame
        A row for each θ: the parameters, their uncertainties and the residuals; or why nothing fits.

    Examples
    --------
    >>> from ctmc_dro import calibration_family
    >>> print(calibration_family(method="fluid", thetas=[0, 1])["stay2"].round(1).tolist())
    [48.0, 47.5]
    """
    import pandas as pd  # here for start-up time

    rows: list[Row] = []
    thetas = numbers("thetas", thetas)
    with task("fits over theta") as tick:
        for theta in thetas:
            try:
                rows.append({"theta": theta} | _family_row(calibrate(data, method, theta=theta, **options)))
            except NoFit as error:
                rows.append({"theta": theta, "failure": str(error)})
            tick(len(rows) / len(thetas))
    return pd.DataFrame(rows)
