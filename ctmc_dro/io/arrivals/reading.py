"""The steps from a file to a profile, and the account of what was read."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ctmc_dro.io.arrivals import calendars, logs, selection, stays
from ctmc_dro.io.arrivals.axis import Axis, axis_of
from ctmc_dro.io.arrivals.counts import Counts, counts_of
from ctmc_dro.io.arrivals.request import Account, Names, Request, request_of, settled
from ctmc_dro.io.arrivals.roles import Roles, roles_of
from ctmc_dro.io.arrivals.series import ArrivalSeries
from ctmc_dro.io.arrivals.slots import Slots
from ctmc_dro.io.files import PathLike
from ctmc_dro.io.tables import layout, sheet
from ctmc_dro.io.tables.layout import Table
from ctmc_dro.io.tables.problems import Problem
from ctmc_dro.io.tables.times import Kind
from ctmc_dro.io.unsettled import flags
from ctmc_dro.model.fitting import FITS, HARMONICS, fit_profile
from ctmc_solvers.core.checks import one_of
from ctmc_solvers.core.exceptions import InputError, ModelWarning

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "PathLike | pd.DataFrame | pd.Series"


@dataclass(frozen=True)
class Opened:
    """The `whole` table; the rows of it that were asked for; and what their columns are."""

    whole: Table
    table: Table
    roles: Roles
    axis: Axis | None


class Source:
    """A file or a data frame. It is read once, though it may be tried with several requests."""

    def __init__(self, data: Data) -> None:
        self.data, self.is_file = data, isinstance(data, str | os.PathLike)
        if not self.is_file and not hasattr(data, "iloc"):
            raise InputError(f"path must be a file, a DataFrame or a Series, not {type(data).__name__}")
        self.place = str(data) if self.is_file else "the data"
        self._table = cache(self._load)

    def _load(self, name: str | None, by_row: bool, by_column: bool) -> Table:
        found = sheet.of_file(self.data, name) if self.is_file else sheet.of_frame(self.data)
        return selection.with_labels_carried_down(layout.table_of(found, by_row, by_column))

    def command(self, name: str, request: Request) -> list[str]:
        """The command line that makes this request; none for a data frame."""
        given = {each.name: value for each in fields(request) if (value := getattr(request, each.name)) != each.default}
        return ["ctmc-dro", name, self.place, *flags(given)] if self.is_file else []

    def opened(self, request: Request, first: Request) -> tuple[Opened, Account]:
        """The `first` request tells the way of a table that has no times."""
        whole, account = self._table(request.sheet, bool(first.row), bool(first.column)), Account()
        table = selection.filtered(whole, request, account)
        roles = roles_of(table, whole, request)
        if whole.notes:
            account.left_out.append(f"{whole.notes:,} line{'s' * (whole.notes > 1)} of headings or notes")
        return Opened(whole, table, roles, axis_of(roles, request)), account


def _of_log(
    opened: Opened, axis: Axis, request: Request, account: Account
) -> tuple[Slots, stays.MeanStay | None, Account]:
    rows, seconds, order = logs.arrival_times(opened.table, axis, request, account)
    account.remarks.append(logs.ADMISSIONS)
    readings = axis.moments()
    if readings[0].kind is not Kind.DATE:  # months, say: each row counts one in its slot
        counts = Counts("", np.ones(len(rows)), axis.main.column.take(rows), "sum")
        slots, account = calendars.slots_of(counts, [each.take(rows) for each in readings], request, account)
        return slots, None, account
    window = logs.window_of(seconds[rows], request, account)
    rows = rows[window.holds(seconds[rows])]
    held = stays.stays_of(axis.end, seconds, rows, order, request, account) if axis.end else None
    stay = stays.mean_stay(held, rows, "", account) if held else None
    return window.slots(seconds[rows], request.by), stay, account


def require_period(slots: Slots, request: Request) -> None:
    if slots.days and request.period_days and not math.isclose(slots.days, request.period_days):
        text = (
            f"it gives {slots.description}, but the period is {request.period_days:g} days; "
            f"give --period-days {slots.days:g}"
        )
        raise Problem(text, period_days=float(slots.days))


def summary_of(source: Source, opened: Opened, read: str, account: Account) -> str:
    left_out = f"left out: {', '.join(account.left_out) or 'nothing'}"
    return "; ".join([f"{source.place} ({opened.whole.source}): {read}", *account.remarks, left_out])


def series_of(source: Source, request: Request, first: Request, fit: str, harmonics: int) -> ArrivalSeries:
    opened, account = source.opened(request, first)
    axis, stay = opened.axis, None
    if logs.is_log(opened.table, opened.roles, axis, request) and axis:
        slots, stay, account = _of_log(opened, axis, request, account)
        name = f"one arrival a row, at {axis.main.name!r},"
    else:
        counts, readings = counts_of(opened.table, opened.whole, opened.roles, axis, request, account)
        slots, account = calendars.slots_of(counts, readings, request, account)
        name = repr(counts.name)
        if request.by and request.by not in slots.description.replace("slots of a", "hour").replace(
            "7 days", "weekday"
        ):
            raise Problem(f"it gives {slots.description}, which cannot be counted --by {request.by}")
    require_period(slots, request)
    profile = fit_profile(slots.rates, slots.widths, fit, harmonics)
    total = float(slots.rates @ slots.widths)
    shape = f"shape: {profile._description}, at the level of {'the counts' if request.level else 'the model'}"
    summary = summary_of(source, opened, f"read {name} as {slots.description}, total {total:,.10g}; {shape}", account)
    said = tuple(f"{source.place}: {text}" for text in account.warnings)
    mean, error = stay or (None, None)
    return ArrivalSeries(
        profile, slots.days, total if request.level else None, summary, mean, error, said, slots, opened.roles.described
    )


def read_profile(
    path: Data, *, row: Names = None, column: str | int | None = None, sheet: str | None = None,
    fit: str = "steps", harmonics: int | None = None, level: bool = False, decimal: str | None = None,
    date_order: str | None = None, missing: str | None = None, repeated: str | None = None,
    time: Names = None, where: Mapping[str, Names] | None = None, since: object = None, until: object = None,
    sum: str | Iterable[str] | None = None, events: bool | None = None, end: str | None = None, as_of: object = None,
    by: str | None = None, period_days: float | None = None,
) -> ArrivalSeries:  # fmt: skip
    """Read a seasonal shape from a table of counts, long or wide, or from a log with a row for each person.

    Parameters
    ----------
    path : str, path, pandas.DataFrame or pandas.Series
        A file may be CSV, TSV or xlsx, alone or in gzip or zip.
    row, column, sheet : str or int, optional
        Choose a series, by label or number, where there are several. `row` may be a list, of labels that must all fit.
    fit : str
        "steps", "fourier" or "sinusoid".
    harmonics : int, optional
        The terms of a Fourier fit; 3 by default.
    level : bool
        Whether the counts give the arrival rate as well as its shape.
    decimal : str, optional
        "point" or "comma".
    date_order : str, optional
        "dmy" or "mdy".
    missing : str, optional
        "zero" or "interpolate", for a slot that is absent, N/A or negative. "skip" leaves out faulty rows of a log.
    repeated : str, optional
        "sum" or "mean", for a slot that comes twice.
    time : str or list of str, optional
        The column of times, or those that make them up. "none" takes the rows as equal slots.
    where : dict, optional
        From a column to the value that a row must have there, or to several, whose series are added.
    since, until : str or date, optional
        The first and last day, month, quarter or year to read.
    sum : str or list of str, optional
        The series to add, or "all". A total is never added to its parts.
    events : bool, optional
        Whether each row is one person, where the table leaves that in doubt.
    end, as_of : str, optional
        Of a log: the column with the end of each stay, or "none"; and the day until which open stays were followed, by
        default the latest in it.
    by : str, optional
        "month", "week", "day", "weekday" or "hour": the slots in which to count a log, or daily or finer counts.
    period_days : float, optional
        That of the model. 7 or 1 folds a long series onto a week or a day. By default it follows the data.

    Returns
    -------
    ArrivalSeries
        With the `profile`, a `summary` of what was read, and `apply`.

    Raises
    ------
    InputError
        If anything is in doubt. The message lists every problem found, and options that settle them.

    Examples
    --------
    >>> from ctmc_dro import read_profile
    >>> round(read_profile("examples/border-patrol-fy2003.csv", fit="sinusoid").profile.amplitude, 2)
    0.22
    >>> read_profile("examples/ward-log.csv", where={"admission": "elective"}, by="weekday").period_days
    7
    """
    request = request_of(
        row=row, column=column, sheet=sheet, level=bool(level), decimal=decimal, date_order=date_order, missing=missing,
        repeated=repeated, time=time, where=where, since=since, until=until, sum=sum, events=events, end=end,
        as_of=as_of, by=by, period_days=period_days,
    )  # fmt: skip
    if one_of("fit", fit, FITS) != "fourier" and harmonics is not None:
        raise InputError("harmonics is for fit fourier")
    source, terms = Source(path), HARMONICS if harmonics is None else harmonics
    series = settled(
        lambda each: series_of(source, each, request, fit, terms),
        request,
        source.place,
        source.command("inspect", request),
    )
    for text in series.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    return series
