"""A model with groups from a log, and the check of that model against the log's own census."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ctmc_dro.estimation.cautions import cautions
from ctmc_dro.estimation.groups import ModelFit, fit_model
from ctmc_dro.estimation.life_table import LifeTable
from ctmc_dro.io.arrivals.group_log import GroupLog, read_groups
from ctmc_dro.io.arrivals.request import Names, request_of
from ctmc_dro.io.arrivals.settling import warn
from ctmc_dro.io.arrivals.source import Data, TableSource
from ctmc_dro.io.arrivals.year import YEAR, date_of
from ctmc_dro.io.models import with_model
from ctmc_dro.io.scenario_text import scenario_text
from ctmc_dro.io.tables.times import DAY
from ctmc_dro.model.model import Model
from ctmc_dro.model.units import DAYS
from ctmc_dro.results import fits
from ctmc_dro.results.outlook import BAND, quantiles
from ctmc_dro.solving.api import solve_quietly
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import Answer, Json, PathLike, Row, Stated, Statements, Table, write_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_BAND_TOL = 1e-2  # so the band's levels are within a hundredth of those stated
_FITTED_SHARE = 2 / 3  # of a log that is long enough to be checked on the rest
_FEWEST_WEEKS, _FEWEST_CHECKED = 8, 28  # to fit a week or a day on; and days to check on
_UNSEEN = 0.25  # standard deviations of the number held. A log's census counts once it lacks fewer people than this


def _first_whole_day(log: GroupLog, fit: ModelFit) -> int:
    """A log lacks those who came before it began: λ E[(stay - t)⁺] of each group are still held t days later."""
    days = np.arange(log.window.stop - log.window.first + 1.0)
    unseen = np.sum([each.group.arrivals_per_year / DAYS * each.stays[0].excess(days) for each in fit.groups], axis=0)
    people = log.sample.people
    is_earlier = (people.came < log.window.first * DAY) & (people.held >= 0)
    lacking = 1 - (is_earlier & (~people.ended | (people.left >= log.window.first * DAY))).sum() / unseen[0]
    return log.window.first + int(np.count_nonzero(lacking * unseen > _UNSEEN * np.sqrt(unseen[0])))


def _held_out(log: GroupLog, beds: int) -> tuple[int, ModelFit] | None:
    """The day on which the log is split, and the fit of its first part. A yearly shape needs a whole year."""
    first, stop = log.window.first, log.window.stop
    split = first + max(
        int(_FITTED_SHARE * (stop - first)), YEAR + 1 if log.window.period == YEAR else 7 * _FEWEST_WEEKS
    )
    if stop - split < max(_FEWEST_CHECKED, (split - first) // 4):
        return None
    try:
        early = log.until(split)
        return split, fit_model(early.sample, early.calendar, beds)
    except InputError:  # a group has too few stays in that part
        return None


def _checked(log: GroupLog, whole: ModelFit) -> fits.Check:
    """With the beds that the log shows, for those that the user gave may be meant as a change."""
    split, fit = _held_out(log, whole.beds_seen) or (None, whole)
    days = np.arange(log.window.first, min(log.window.stop, log.last + 1))
    phases, places = np.unique(
        [log.days_into_period(day + 1, log.origin) for day in days.tolist()], return_inverse=True
    )
    laws = solve_quietly(fit.model.replace(beds=whole.beds_seen), "exact", tol=_BAND_TOL)._laws
    assert laws is not None
    by_phase = [(quantiles(law, BAND), law) for law in laws.occupancies(phases / DAYS)]
    band = np.transpose([ends for ends, _ in by_phase])[:, places]
    chances = np.array([law[low : high + 1].sum() / law.sum() for (low, high), law in by_phase])[places]
    later = []
    if split:
        sample = whole.sample
        later = [LifeTable.of(sample.of(g, split * DAY, log.window.stop * DAY)) for g in range(len(sample.names))]
    return fits.Check(
        fit=fit, later=later, dates=days.astype("datetime64[D]"), band=band, chances=chances, beds=whole.beds_seen,
        held=log.sample.people.occupancy.at((days + 1) * DAY - 1), is_whole=days >= _first_whole_day(log, whole),
        split=date_of(split) if split else None,
    )  # fmt: skip


@dataclass(frozen=True, eq=False)
class LogFit(Answer):
    """The result of `fit_log`.

    Its frame has a row for each group: its arrivals and mean stay with their standard errors, its law, and its batches.

    Attributes
    ----------
    model : Model
    origin : datetime.date
        The model's t = 0 is the start of this day, which is the end of the log.
    summary : str
        What was read, and what was left out.
    warnings : tuple of str
        What was pooled or corrected, and what the model leaves out.
    """

    model: Model
    origin: datetime.date
    summary: str
    warnings: tuple[str, ...]
    _fit: ModelFit = field(repr=False)
    _log: GroupLog = field(repr=False)

    @cached_property
    def _check(self) -> fits.Check:
        return _checked(self._log, self._fit)

    def _tables(self) -> list[Table]:
        return fits.tables(self._fit)

    def _rows(self) -> list[Row]:
        return fits.rows(self._fit)

    def _content(self) -> Json:
        return with_model(self.model, super()._content() | {"origin": self.origin.isoformat(), "rows": self._rows()})

    def _statements(self) -> Statements:
        for row in self._rows():
            for name, error in (("arrivals_per_year", "arrivals_error"), ("mean_stay_days", "mean_stay_error")):
                yield f"{name}_{row['group']}", Stated(row[name], row[error], "estimate")

    def check(self) -> "pd.DataFrame":
        """The log's own census at the end of each day, beside the model's band from 5% to 95%.

        Where the log is long enough, the band is that of a model which was fitted on its first two thirds.

        Returns
        -------
        pandas.DataFrame
            With "date", "held", "low", "high", "inside" and "checked". The last is true of the days that count: those
            after the part that was fitted, if it was split, and after the people from before the log have left.

        Examples
        --------
        >>> from ctmc_dro import fit_log
        >>> days = fit_log("examples/ward-log.csv", "admission", by="weekday").check()
        >>> bool(days[days.checked].inside.mean() > 0.8)
        True
        """
        import pandas as pd  # here for start-up time

        check = self._check
        columns = {"date": check.dates, "held": check.held, "low": check.band[0], "high": check.band[1]}
        return pd.DataFrame(columns | {"inside": check.is_inside, "checked": check.is_checked})

    def plot(self) -> "Figure":
        """Each group's survival curve against Kaplan and Meier's, and the log's census against the model's band.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import fit_log
        >>> fit_log("examples/ward-log.csv", "admission", by="weekday").plot().savefig("fit.png")
        """
        from ctmc_dro.plots.fit import plot_fit  # here for start-up time

        return plot_fit(self._check)

    def report(self, path: PathLike) -> None:
        """Write one self-contained page that shows the fit.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> from ctmc_dro import fit_log
        >>> fit_log("examples/ward-log.csv", "admission", by="weekday").report("fit.html")
        """
        from ctmc_dro.report.fit import write_report  # here for start-up time

        write_report(self._fit, self._check, self.summary, self.warnings, path)

    def save(self, path: PathLike) -> None:
        """Write the model as a scenario, with the summary and the warnings as comments.

        Parameters
        ----------
        path : str or path
            A name that ends in .json gets the whole result as JSON instead.

        Examples
        --------
        >>> from ctmc_dro import fit_log, read_scenario
        >>> fit = fit_log("examples/ward-log.csv", "admission", by="weekday")
        >>> fit.save("fitted.toml")
        >>> read_scenario("fitted.toml") == fit.model
        True
        """
        if Path(path).suffix.lower() == ".json":
            return super().save(path)
        write_text(path, scenario_text(self.model, [*self.summary.split("; "), *self.warnings]))


def fit_log(
    path: Data, groups: str, *, mandatory: Names = None, class_column: str | None = None, beds: int | None = None,
    time: Names = None, end: str | None = None, as_of: object = None, person: str | None = None,
    where: Mapping[str, Names] | None = None, since: object = None, until: object = None, by: str | None = None,
    period_days: float | None = None, sheet: str | None = None, cells: str | None = None, date_order: str | None = None,
    missing: str | None = None,
) -> LogFit:  # fmt: skip
    """Fit a model with groups to a log, with a row for each person: the group, the arrival and the end of the stay.

    Each group gets its arrivals, seasonal shape, batches and law of stay. Stays are fitted by maximum likelihood, with
    open ones censored, and the law is chosen by BIC. Where the log's times show that the beds were full, the arrivals
    include those who were turned away.

    Parameters
    ----------
    path : str, path or pandas.DataFrame
    groups : str
        The column with a value for each group. Values with fewer than 50 stays that ended are pooled.
    mandatory : str or list of str, optional
        The values that are mandatory. With none, nobody is preempted.
    class_column : str, optional
        The column that holds those values, if it is not that of the groups.
    beds : int, optional
        By default, the most held at one time, apart from rented beds.
    time, end, as_of, person, where, since, until, by, period_days, sheet, cells, date_order, missing
        As for `read_profile`.

    Returns
    -------
    LogFit
        With the `model`, and `to_frame`, `check`, `plot`, `report` and `save`.

    Examples
    --------
    >>> from ctmc_dro import fit_log
    >>> fit = fit_log("examples/ward-log.csv", "admission", mandatory="emergency", by="weekday")
    >>> [(group.name, group.mandatory) for group in fit.model.groups]
    [('emergency', True), ('elective', False)]
    """
    if groups is None:
        raise InputError("groups must name the column that has a value for each group")
    request = request_of(
        groups=groups, mandatory=mandatory, class_column=class_column, time=time, end=end, as_of=as_of, person=person,
        where=where, since=since, until=until, by=by, period_days=period_days, sheet=sheet, cells=cells,
        date_order=date_order, missing=missing,
    )  # fmt: skip
    source = TableSource(path, request)
    log, said = source.settled(partial(read_groups, source), "fit-log")
    fit = fit_model(log.sample, calendar := log.calendar, beds)
    said += [f"{source.place}: {text}" for text in cautions(fit, calendar)]
    warn(said)
    return LogFit(
        fit.model, date_of(log.origin), "; ".join([log.summary, *fits.remarks(fit, beds)]), tuple(said), fit, log
    )
