"""Each approximation's error against the exact chain, over scale, load, amplitude and the ratio of stays."""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ctmc_dro.api import APPROXIMATIONS
from ctmc_dro.approx.offered import extreme_load
from ctmc_dro.io.files import PathLike
from ctmc_dro.model.model import Model
from ctmc_dro.model.rates import Rates
from ctmc_dro.studies.compare import errors, tolerance
from ctmc_dro.studies.sweep import Job, run_jobs
from ctmc_solvers.errors import InputError, numbers, one_of
from ctmc_solvers.options import Options

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SCALES = (0.001, 0.01, 0.1, 1.0)
LOADS = ("overloaded", "critical", "underloaded")
AMPLITUDES = (0.15, 0.05, 0.3)
STAY_RATIOS = (1.0, 0.25, 4.0)
SETTING = ["load", "amplitude", "stay_ratio"]
# Pointwise errors are over the curve's peak: where releases stop for part of the year, a plain ratio says nothing.
RELATIVE = {"annual": "annual_relative_error", "largest": "largest_error_over_peak"}
_POINTS = 48


def _case(model: Model, scale: float, load: str, amplitude: float, ratio: float) -> Model:
    """The model at this point. Class 2's rate changes against its stay, so that its offered load is kept."""
    stay2 = model.stay2 * ratio
    case = model.with_profile(None).replace(amplitude=amplitude, stay2=stay2, rate2=model.rate2 / ratio).scaled(scale)
    mean, peak = (extreme_load(Rates(each), 1) for each in (case.with_profile(None), case))
    return case.replace(beds=round({"overloaded": 0.7 * mean, "critical": mean, "underloaded": peak + peak**0.5}[load]))


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The result of `accuracy`.

    Attributes
    ----------
    table : DataFrame
        A row for each point, method and measure, with the columns of `Comparison.to_frame` and any failure.
    """

    table: "pd.DataFrame"

    def orders(self) -> "pd.DataFrame":
        """The order p of error ∝ scale^-p, by least squares in logarithms, where three scales or more give an error.

        Errors within ten times the exact solution's own are left out. `standard_error` shows how well a power fits.
        """
        import pandas as pd

        rows, keys = [], [*SETTING, "method", "measure"]
        for key, group in self.table.groupby(keys, sort=False):
            for kind in ("annual", "largest"):
                size = group[RELATIVE[kind]].abs()
                used = (size > 0) & (group[f"{kind}_error"].abs() > 10 * group["exact_error"])
                if group["scale"][used].nunique() >= 3:
                    (slope, _), spread = np.polyfit(np.log(group["scale"][used]), np.log(size[used]), 1, cov=True)
                    fit = {
                        "error": kind,
                        "order": -slope,
                        "standard_error": spread[0, 0] ** 0.5,
                        "scales": int(used.sum()),
                    }
                    rows.append(dict(zip(keys, key, strict=True)) | fit)
        return pd.DataFrame(rows, columns=[*keys, "error", "order", "standard_error", "scales"])

    def plot(self, measure: str = "R", error: str = "annual", ax: Any = None) -> "Figure":
        """Maps of the "annual" relative error, or the "largest" over the peak, an axis for each method."""
        from ctmc_dro.plots.accuracy import plot_maps

        return plot_maps(self.table, *self._choice(measure, error), ax)

    def plot_convergence(self, measure: str = "R", error: str = "annual", ax: Any = None) -> "Figure":
        """The relative error against scale at the first amplitude and stay ratio, an axis for each load."""
        from ctmc_dro.plots.accuracy import plot_convergence

        return plot_convergence(self.table, *self._choice(measure, error), ax)

    @staticmethod
    def _choice(measure: str, error: str) -> tuple[str, str]:
        error = one_of("error", error, ("annual", "largest"))
        return one_of("measure", measure, list("QBPRM" if error == "annual" else "QBPR")), error


def accuracy(
    model: Model | None = None, *, scales: Sequence[float] = SCALES, loads: Sequence[str] = LOADS,
    amplitudes: Sequence[float] = AMPLITUDES, stay_ratios: Sequence[float] = STAY_RATIOS, crossed: bool = False,
    methods: Sequence[str] = APPROXIMATIONS, tol: float = 1e-7, executor: Executor | None = None,
    checkpoint: PathLike | None = None, **options: Any,
) -> Accuracy:  # fmt: skip
    """Measure the approximations around `model` (2003 by default), whose beds and shape are replaced at each point.

    Parameters
    ----------
    loads
        "overloaded" has 0.7 beds for each unit of mean offered load, "critical" has 1, and "underloaded" has the peak
        load plus its square root.
    stay_ratios
        Factors on the model's nonmandatory stay, at the same offered load.
    crossed : bool
        Whether to take every amplitude with every ratio. By default each varies with the other at its first value.

    The rest is as for `sweep`, on which this runs.
    """
    import pandas as pd

    Options(tol).require_positive_tol()
    model = Model.dro_2003() if model is None else model
    amplitudes, ratios = numbers("amplitudes", amplitudes, 0, 1), numbers("stay_ratios", stay_ratios, 1e-6, 1e6)
    methods = ["exact", *(one_of("methods", method, APPROXIMATIONS) for method in methods)]
    if len(methods) == 1 or not loads:
        raise InputError("methods and loads must each name at least one")
    shapes = [(a, r) for a in amplitudes for r in ratios if crossed or a == amplitudes[0] or r == ratios[0]]
    loads = [one_of("loads", load, LOADS) for load in loads]
    points = [
        (s, load, *shape)
        for s, load, shape in itertools.product(numbers("scales", scales, 1e-12), loads, sorted(shapes))
    ]
    cases = [_case(model, *point) for point in points]
    jobs = [Job(case, method, tolerance(method, tol), _POINTS) for case in cases for method in methods]
    outcomes, rows = iter(run_jobs(jobs, executor, checkpoint, False, options)), []
    for point, case in zip(points, cases, strict=True):
        exact, labels = next(outcomes), dict(zip(["scale", *SETTING], point, strict=True)) | {"beds": case.beds}
        for method, other in zip(methods[1:], outcomes, strict=False):
            if isinstance(exact, str) or isinstance(other, str):
                rows.append(
                    labels | {"method": method, "failure": f"exact: {exact}" if isinstance(exact, str) else other}
                )
            else:
                rows += [labels | {"method": method} | record | {"failure": ""} for record in errors(exact, other)]
    table = pd.DataFrame(rows)
    if "measure" not in table:
        raise InputError(f"every point failed; the first: {rows[0]['failure']}")
    table.attrs["centre"] = (amplitudes[0], ratios[0])
    return Accuracy(table)
