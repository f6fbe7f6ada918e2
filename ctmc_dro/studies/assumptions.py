"""Where exponential stays and single arrivals are safe: their error in the releases, against the exact chain."""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ctmc_dro.model.groups import LARGEST_BATCH
from ctmc_dro.model.model import Model, groups_of, require_fixed_beds, require_no_reserve, require_two_classes
from ctmc_dro.model.stays import CVS
from ctmc_dro.results.records import Record
from ctmc_dro.solving.api import GROUPS_TOL
from ctmc_dro.studies.accuracy import LOADS, SCALES, checked_loads, checked_scales, with_load
from ctmc_dro.studies.grid import GridStudy
from ctmc_dro.studies.jobs import Job, run_jobs
from ctmc_solvers.kit.core import InputError, Options, Resources, numbers, whole
from ctmc_solvers.kit.output import PathLike, Row, Table, tidy_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ctmc_dro.plots.style import Panels

VARIATIONS, BATCHES = (0.5, 2.0), (2, 4)
_TOL = GROUPS_TOL / 3  # so that the few releases of an underloaded model can still be told from their error
_LOOSER, _LOOSEST = 30, 0.1  # on the tol of a point that is refused, when it is tried again
_RESOLVED = 5  # times its error, for R to be divided by


class _Case(NamedTuple):
    scale: float
    load: str
    preemption: bool
    cv: float
    batch: int

    def model(self, base: Model) -> Model:
        """Each class is a group with gamma stays. With no preemption, neither is mandatory."""
        short = with_load(base.scaled(self.scale), self.load)
        groups = [
            replace(
                group,
                stay={"kind": "gamma", "mean_days": group._law._moments[0], "cv": self.cv},
                mandatory=group.mandatory and self.preemption,
                batch=np.eye(self.batch)[-1].tolist(),
            )
            for group in groups_of(short)
        ]
        return Model(beds=short.beds, amplitude=short.amplitude, period=short.period, groups=groups)


@dataclass(frozen=True, eq=False)
class Assumptions(GridStudy):
    """The result of `assumptions`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each point. `R` is its releases a year, and `simple_R` those with exponential stays and single
        arrivals; each has its error. `relative_error` is the second over the first, less one, and is known to within
        `relative_error_doubt`. It is NaN where `R` is under five times its error, or after a `failure`.
    """

    _ERRORS = {"R": "R_error", "simple_R": "simple_R_error", "relative_error": "relative_error_doubt"}
    _KINDS = "error_kind"

    def _tables(self) -> list[Table]:
        columns = (
            "scale",
            "load",
            "preemption",
            "cv",
            "batch",
            "R",
            "R_error",
            "simple_R",
            "relative_error",
            "failure",
        )
        note = "simple_R has exponential stays and single arrivals; the relative error is its own."
        return [tidy_table("Releases a year", self._rows(), note, columns)]

    def plot(self, ax: "Panels" = None) -> "Figure":
        """Maps of the relative error, with preemption and without.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Two to draw on.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import assumptions
        >>> assumptions(scales=[0.0002], loads=["critical"], cvs=[], batches=[2]).plot().savefig("assumptions.png")
        """
        from ctmc_dro.plots.accuracy import plot_assumptions  # here for start-up time

        return plot_assumptions(self.table, ax)


def _row(true: Record | str, simple: Record | str) -> Row:
    if isinstance(true, str) or isinstance(simple, str):
        return {"relative_error": np.nan, "failure": true if isinstance(true, str) else simple}
    assert true.error and simple.error
    is_resolved = true.annual.R > _RESOLVED * true.error.R
    ratio, least = (simple.annual.R / true.annual.R, true.annual.R - true.error.R) if is_resolved else (np.nan, np.nan)
    return {
        "R": true.annual.R,
        "R_error": true.error.R,
        "simple_R": simple.annual.R,
        "simple_R_error": simple.error.R,
        "error_kind": "bound" if true.error.kind == simple.error.kind == "bound" else "estimate",
        "relative_error": ratio - 1,
        "relative_error_doubt": (simple.error.R + ratio * true.error.R) / least,
        "failure": "",
    }


def assumptions(
    model: Model | None = None,
    *,
    scales: Sequence[float] = SCALES,
    loads: Sequence[str] = LOADS,
    cvs: Sequence[float] = VARIATIONS,
    batches: Sequence[int] = BATCHES,
    tol: float = _TOL,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    **options: Unpack[Resources],
) -> Assumptions:
    """Measure the error in the releases from taking stays as exponential, and arrivals as single.

    Each point is solved with preemption, and also with both classes nonmandatory.

    Parameters
    ----------
    model : Model, optional
        Of two classes, by default that of 2003. Its beds are replaced at each point.
    scales, loads
        As for `accuracy`.
    cvs : sequence of float
        Coefficients of variation of gamma stays, each tried with single arrivals.
    batches : sequence of int
        People in every batch, each tried with exponential stays.
    tol, executor, checkpoint, **options
        As for `sweep`. A point that is refused is tried again with thirty times the `tol`.

    Returns
    -------
    Assumptions

    Examples
    --------
    >>> from ctmc_dro import assumptions
    >>> table = assumptions(scales=[0.0002], loads=["critical"], cvs=[], batches=[2]).table
    >>> table["relative_error"].round(2).tolist()
    [-0.1, -0.18]
    """
    Options(tol).require_positive_tol()
    model = Model.dro_2003() if model is None else model
    require_two_classes(model)
    require_no_reserve(model, "the accuracy study", "use compare")
    require_fixed_beds(model, "the accuracy study", "use compare")
    if model.theta:
        raise InputError("theta must be 0 for this study, for groups have no class changes")
    changes = [(cv, 1) for cv in (numbers("cvs", cvs, *CVS) if len(cvs) else ())]
    changes += [(1.0, whole("batches", size, 1, LARGEST_BATCH)) for size in batches]
    if not changes:
        raise InputError("cvs and batches must have at least one value between them")
    grid = itertools.product(checked_scales(scales), checked_loads(loads), (True, False), changes)
    points = [_Case(scale, load, preemption, cv, size) for scale, load, preemption, (cv, size) in grid]
    cases = [each.model(model) for point in points for each in (point, point._replace(cv=1.0, batch=1))]
    found = run_jobs([Job(case, "exact", tol) for case in cases], executor, checkpoint, False, options)
    failed = [k for k, each in enumerate(found) if isinstance(each, str)]
    looser = [Job(cases[k], "exact", min(_LOOSER * tol, _LOOSEST)) for k in failed]
    for k, again in zip(failed, run_jobs(looser, executor, checkpoint, False, options), strict=True):
        found[k] = again
    pairs = zip(points, cases[::2], found[::2], found[1::2], strict=True)
    return Assumptions(
        pd.DataFrame([point._asdict() | {"beds": case.beds} | _row(*pair) for point, case, *pair in pairs])
    )
