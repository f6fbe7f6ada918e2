"""Each approximation's error against the exact chain, over scale, load, seasons, stays and class changes."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ctmc_dro.chain.measures import ANNUAL_NAMES, HEADLINE_NAMES
from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, require_fixed_beds, require_no_reserve, require_two_classes
from ctmc_dro.results.differences import EXACT, RELATIVE, differences
from ctmc_dro.results.records import Record
from ctmc_dro.solving.api import STUDY_TOL
from ctmc_dro.studies.grid import GridStudy
from ctmc_dro.studies.jobs import Job, run_jobs
from ctmc_dro.two_classes.approx.offered import peak_load
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import InputError, Options, Profile, Resources, numbers, one_of
from ctmc_solvers.kit.output import Json, PathLike, Row, Table, tidy_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ctmc_dro.plots.style import Panels

SCALES = (0.001, 0.01, 0.1, 1.0)
LOADS = ("overloaded", "critical", "underloaded")
OVERFLOW, SINUSOID = "overflow", "sinusoid"  # a further load, and the usual shape
AMPLITUDES = (0.15, 0.05, 0.3)
STAY_RATIOS = (1.0, 0.25, 4.0)
_OVERLOADED = 0.7  # beds for each unit of mean offered load, as in 2003
_POINTS = 48
_LEAST_SCALE, _RATIO_RANGE = 1e-12, (1e-6, 1e6)
_FEWEST_SCALES = 3  # for a slope with a standard error
_ABOVE_NOISE = 10  # times the exact solution's own error
_Setting = tuple[float, float, float, str]  # the amplitude, the ratio of stays, θ and the shape


def with_load(model: Model, load: str) -> Model:
    """With the beds that this one of the `LOADS` means."""
    flat = Rates(model.with_profile(None))
    mean, peak = peak_load(flat), peak_load(Rates(model))
    beds = {"overloaded": _OVERLOADED * mean, "critical": mean, "underloaded": peak + peak**0.5, OVERFLOW: flat.mean_n1}
    return model.replace(beds=round(beds[load]))


def checked_loads(loads: Sequence[str]) -> list[str]:
    if not loads:
        raise InputError("methods and loads must each name at least one")
    return [one_of("loads", load, (*LOADS, OVERFLOW)) for load in loads]


def checked_scales(scales: Sequence[float]) -> Sequence[float]:
    return numbers("scales", scales, _LEAST_SCALE)


class _Point(NamedTuple):
    scale: float
    load: str
    amplitude: float
    stay_ratio: float
    theta: float
    shape: str

    def model(self, base: Model, profile: Profile | None) -> Model:
        """Class 2's rate changes against its stay, so that its offered load is kept."""
        stays = {"stay2": base.stay2 * self.stay_ratio, "rate2": base.rate2 / self.stay_ratio}
        flat = base.with_profile(None).replace(theta=self.theta, **stays).scaled(self.scale)
        case = flat.with_profile(profile) if profile else flat.replace(amplitude=self.amplitude)
        return with_load(case, self.load)


def _settings(
    seasons: list[tuple[float, str]], ratios: Sequence[float], thetas: Sequence[float], crossed: bool
) -> list[_Setting]:
    """All of them, or those that differ from the first in one respect at most."""
    first = (seasons[0], ratios[0], thetas[0])
    found = [
        (each[0][0], each[1], each[2], each[0][1])
        for each in itertools.product(seasons, ratios, thetas)
        if crossed or sum(a != b for a, b in zip(each, first, strict=True)) <= 1
    ]
    return sorted(found, key=lambda each: (each[3] != SINUSOID, each[3], each[2], each[:2]))


def _order(group: pd.DataFrame, error: str) -> Row | None:
    size = group[RELATIVE[error]].abs()
    used = (size > 0) & (group[f"{error}_error"].abs() > _ABOVE_NOISE * group["exact_error"])
    if group["scale"][used].nunique() < _FEWEST_SCALES:
        return None
    (slope, _), covariance = np.polyfit(np.log(group["scale"][used]), np.log(size[used]), 1, cov=True)
    return {"error": error, "order": -slope, "standard_error": covariance[0, 0] ** 0.5, "scales": int(used.sum())}


def _checked(measure: str, error: str) -> tuple[str, str]:
    one_of("error", error, RELATIVE)
    return one_of("measure", measure, ANNUAL_NAMES if error == "annual" else HEADLINE_NAMES), error


@dataclass(frozen=True, eq=False)
class Accuracy(GridStudy):
    """The result of `accuracy`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each point, method and measure, with the columns of `Comparison.to_frame` and any failure.
    """

    _ERRORS, _KINDS = {"annual_error": "exact_error", "largest_error": "exact_error"}, "exact_error_kind"

    def _content(self) -> Json:
        return super()._content() | {"orders": self.orders().to_dict("records")}

    def _tables(self) -> list[Table]:
        releases = self.table[self.table["measure"] == "R"].groupby(["load", "method"], sort=False)
        worst = releases[list(RELATIVE.values())].agg(lambda errors: errors.abs().max())
        return [tidy_table("The worst relative error of R", worst.reset_index().to_dict("records"))]

    def orders(self) -> pd.DataFrame:
        """The order p of error ∝ scale^-p, by least squares in logarithms, where three scales or more give an error.

        Errors within ten times the exact solution's own are left out.

        Returns
        -------
        pandas.DataFrame
            A row for each setting, method, measure and error. `standard_error` shows how well a power fits.

        Examples
        --------
        >>> from ctmc_dro import accuracy
        >>> grid = {"loads": ["overloaded"], "amplitudes": [0.05], "stay_ratios": [1], "methods": ["fluid-corrected"]}
        >>> orders = accuracy(scales=[0.3, 1, 3], **grid).orders()
        >>> print(orders.query("measure == 'R' and error == 'annual'")["order"].round(1).item())
        1.0
        """
        keys = [*_Point._fields[1:], "method", "measure"]
        rows = [
            dict(zip(keys, key, strict=True)) | fit
            for key, group in self.table.groupby(keys, sort=False)
            for error in RELATIVE
            if (fit := _order(group, error))
        ]
        return pd.DataFrame(rows, columns=[*keys, "error", "order", "standard_error", "scales"])

    def plot(self, measure: str = "R", error: str = "annual", ax: "Panels" = None) -> "Figure":
        """Maps of the error over scale and setting.

        Parameters
        ----------
        measure : str
            "Q", "B", "P" or "R"; for the annual error, also "M".
        error : str
            "annual", for the relative error of the annual value; or "largest", for the largest error over the peak.
        ax : Matplotlib axes, optional
            One for each method.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import accuracy
        >>> study = accuracy(scales=[0.001], amplitudes=[0.1], stay_ratios=[1], methods=["mol"])
        >>> study.plot("B", "largest").savefig("map.png")
        """
        from ctmc_dro.plots.accuracy import plot_maps  # here for start-up time

        return plot_maps(self.table, *_checked(measure, error), ax)

    def plot_convergence(self, measure: str = "R", error: str = "annual", ax: "Panels" = None) -> "Figure":
        """The error against scale, at the first amplitude, stay ratio and θ.

        Parameters
        ----------
        measure, error : str
            As for `plot`.
        ax : Matplotlib axes, optional
            One for each load.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import accuracy
        >>> study = accuracy(scales=[0.001, 0.002], amplitudes=[0.1], stay_ratios=[1], methods=["mol"])
        >>> study.plot_convergence().savefig("convergence.png")
        """
        from ctmc_dro.plots.accuracy import plot_convergence  # here for start-up time

        return plot_convergence(self.table, *_checked(measure, error), ax)


def _rows(exact: Record | str, other: Record | str) -> list[Row]:
    if isinstance(exact, str):
        return [{"failure": f"exact: {exact}"}]
    if isinstance(other, str):
        return [{"failure": other}]
    return [row | {"failure": ""} for row in differences(exact, other).values()]


def accuracy(
    model: Model | None = None,
    *,
    scales: Sequence[float] = SCALES,
    loads: Sequence[str] = LOADS,
    amplitudes: Sequence[float] = AMPLITUDES,
    stay_ratios: Sequence[float] = STAY_RATIOS,
    thetas: Sequence[float] | None = None,
    profiles: Mapping[str, Profile] | None = None,
    crossed: bool = False,
    methods: Sequence[str] = registry.COMPARED,
    tol: float = STUDY_TOL,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    **options: Unpack[Resources],
) -> Accuracy:
    """Measure the approximations against the exact chain, over a grid of models.

    Parameters
    ----------
    model : Model, optional
        By default that of 2003. Its beds and shape are replaced at each point.
    scales : sequence of float
        As for `Model.scaled`.
    loads : sequence of str
        "overloaded" has 0.7 beds for each unit of mean offered load, "critical" has 1, and "underloaded" has the peak
        load plus its square root. "overflow" has the mean mandatory load, so beds are rented for part of the year.
    amplitudes : sequence of float
        Of the sinusoid.
    stay_ratios : sequence of float
        Factors on the model's nonmandatory stay, at the same offered load.
    thetas : sequence of float, optional
        Rates of class change; by default the model's own.
    profiles : dict, optional
        Shapes to try besides the sinusoids, by name. Their rows have that `shape`, and an `amplitude` of 0.
    crossed : bool
        Whether to take every season with every ratio and θ. By default each varies with the others at their first.
    methods : sequence of str
        Approximations.
    tol, executor, checkpoint, **options
        As for `sweep`.

    Returns
    -------
    Accuracy

    Examples
    --------
    >>> from ctmc_dro import accuracy
    >>> study = accuracy(scales=[1], loads=["critical"], amplitudes=[0.15], stay_ratios=[1], methods=["mol"])
    >>> print(study.table.set_index("measure")["annual_relative_error"]["R"].round(2))
    -0.13
    """
    Options(tol).require_positive_tol()
    model = Model.dro_2003() if model is None else model
    require_two_classes(model)
    require_no_reserve(model, "the accuracy study", "use compare")
    require_fixed_beds(model, "the accuracy study", "use compare")
    amplitudes = numbers("amplitudes", amplitudes, 0, 1)
    ratios = numbers("stay_ratios", stay_ratios, *_RATIO_RANGE)
    others = registry.find_all(methods, exact=False)
    if not others:
        raise InputError("methods and loads must each name at least one")
    loads = checked_loads(loads)
    thetas, profiles = numbers("thetas", [model.theta] if thetas is None else thetas, 0), profiles or {}
    if not isinstance(profiles, Mapping) or not all(isinstance(each, Profile) for each in profiles.values()):
        raise InputError("profiles must be a dict from names to profiles, such as Steps")
    if SINUSOID in profiles:
        raise InputError(f"the name {SINUSOID!r} is taken; give that profile another")
    seasons = [(amplitude, SINUSOID) for amplitude in amplitudes] + [(0.0, name) for name in profiles]
    grid = itertools.product(checked_scales(scales), loads, _settings(seasons, ratios, thetas, crossed))
    points = [_Point(scale, load, *setting) for scale, load, setting in grid]
    cases = [point.model(model, profiles.get(point.shape)) for point in points]

    solved = [registry.BY_NAME[EXACT], *others]
    jobs = [Job(case, each.name, max(tol, each.finest_useful_tol), _POINTS) for case in cases for each in solved]
    outcomes = iter(run_jobs(jobs, executor, checkpoint, retry_failed=False, resources=options))
    rows = []
    for point, case in zip(points, cases, strict=True):
        exact = next(outcomes)
        for method in others:
            labels = point._asdict() | {"beds": case.beds, "method": method.name}
            rows += [labels | row for row in _rows(exact, next(outcomes))]
    table = pd.DataFrame(rows)
    if "measure" not in table:
        raise InputError(f"every point failed; the first: {rows[0]['failure']}")
    table.attrs["centre"] = (amplitudes[0], ratios[0])
    table.attrs["first"] = {"theta": thetas[0], "shape": SINUSOID}
    return Accuracy(table)
