"""A grid of parameters and methods, as one table."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ctmc_dro.chain.measures import ANNUAL_NAMES
from ctmc_dro.methods import registry
from ctmc_dro.model.model import RANGES, Model, beds_vary
from ctmc_dro.model.parameters import adjusted, group_parameters
from ctmc_dro.results.records import Record
from ctmc_dro.results.tables import of_groups
from ctmc_dro.solving.api import DEFAULT_TOL, tol_for
from ctmc_dro.studies.jobs import Job, run_jobs
from ctmc_solvers.kit.core import InputError, Options, Resources, one_of
from ctmc_solvers.kit.output import PathLike, Row

PARAMETERS = ("scale", "beds", "bed_plan", "reserve", *RANGES)
_MOST_POINTS = 1_000_000


def _model_at(model: Model, point: Mapping[str, Any]) -> Model:
    changes = dict(point)
    model = model.scaled(changes.pop("scale", 1))
    if "amplitude" in changes:
        model = model.with_profile(None)
    return adjusted(model, **changes)


def _values(name: str, values: Any) -> list[Any]:
    if name != "bed_plan":
        return np.ravel(values).tolist()
    if not np.iterable(values) or not all(np.iterable(plan) for plan in values):
        raise InputError("the values of bed_plan must each be a plan, as in [[70, 80], [60, 90]]")
    return [tuple(np.ravel(plan).tolist()) for plan in values]


def _forced(outcome: Record | str) -> Row:
    """Zero where no beds close; NaN where the method does not count them."""
    if not isinstance(outcome, Record) or outcome.error is None:
        return {"forced": np.nan, "forced_error": np.nan}
    forced = outcome.forced
    return {"forced": forced.annual if forced else 0.0, "forced_error": forced.annual_error if forced else 0.0}


def _columns(outcome: Record | str) -> Row:
    record = outcome if isinstance(outcome, Record) else None
    annual, error = record and record.annual, record and record.error
    return {
        **{name: getattr(annual, name, np.nan) for name in ANNUAL_NAMES},
        **{f"{name}_error": getattr(error, name, np.nan) for name in ANNUAL_NAMES},
        "error_kind": getattr(error, "kind", ""),
        "solved_by": record.method if record else "",
        "seconds": record.stats["seconds"] if record else np.nan,
        "warning": "; ".join(record.warnings) if record else "",
        "failure": "" if record else outcome,
        **of_groups(record.groups if record else None),
        **{f"{name}_error": value for name, value in of_groups(record.group_errors if record else None).items()},
    }


def sweep(
    model: Model,
    grid: Mapping[str, Sequence[float] | Sequence[Sequence[int]]],
    methods: Sequence[str] = ("exact",),
    *,
    tol: float = DEFAULT_TOL,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    retry_failed: bool = False,
    **options: Unpack[Resources],
) -> pd.DataFrame:
    """Solve every combination of some parameters by every method. A point that fails does not stop the rest.

    Parameters
    ----------
    model : Model
    grid : dict
        From "scale", "bed_plan" or a numeric field of `Model` to its values. The scale applies first. A group's
        own are "name.arrivals_per_year", "name.mean_stay_days", "name.cv" and "name.reserve". With groups, a class's
        rate or stay scales all of its groups, and "reserve" is that of each nonmandatory one.
    methods : sequence of str
        Any of `solve`.
    tol : float
        As for `solve`.
    executor : concurrent.futures.Executor, optional
        By default a new process for each core, so a script needs the usual `if __name__ == "__main__":` guard.
    checkpoint : str or path, optional
        A folder in which each point is saved as it ends. Points found there are not solved again.
    retry_failed : bool
        Whether failures found in the checkpoint are tried again.
    **options
        `backend`, `max_memory` and `max_periods`, as for `solve`.

    Returns
    -------
    pandas.DataFrame
        A row for each point and method, with the annual values, their errors, and any warning or failure. With a
        bed plan it also has the releases `forced` by closing beds; and with groups, each one's values.

    Examples
    --------
    >>> from ctmc_dro import Model, sweep
    >>> sweep(Model.dro_2003(), {"beds": [21136, 30000]})[["beds", "R"]].round()
        beds        R
    0  21136  71027.0
    1  30000  11789.0
    """
    tol = Options(tol_for(model, tol)).tol
    names = [method.name for method in registry.find_all(methods)]
    known = (*PARAMETERS, *group_parameters(model))
    axes = {one_of("a swept parameter", name, known): _values(name, values) for name, values in grid.items()}
    planned = "bed_plan" in axes or beds_vary(model)
    if planned and "beds" in axes:
        raise InputError("beds cannot be swept where a bed plan gives them; sweep bed_plan, or leave the plan out")
    if not 0 < np.prod([len(names), *map(len, axes.values())], dtype=float) <= _MOST_POINTS:
        raise InputError(f"the grid and methods must give from 1 to {_MOST_POINTS:,} points")

    labels: list[Row] = []
    outcomes: dict[int, Record | str] = {}
    jobs: dict[int, Job] = {}
    for k, (*values, method) in enumerate(itertools.product(*axes.values(), names)):
        point: Row = dict(zip(axes, values, strict=True))
        labels.append(point | {"method": method})
        try:
            jobs[k] = Job(_model_at(model, point), method, tol)
        except InputError as error:
            outcomes[k] = str(error)
    outcomes.update(zip(jobs, run_jobs(list(jobs.values()), executor, checkpoint, retry_failed, options), strict=True))
    return pd.DataFrame(
        [row | _columns(outcomes[k]) | (_forced(outcomes[k]) if planned else {}) for k, row in enumerate(labels)]
    )
