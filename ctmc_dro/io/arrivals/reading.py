"""The steps from a file to a profile, and the account of what was read."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ctmc_dro.io.arrivals import calendars, cross_checks, logs, rivals, stays
from ctmc_dro.io.arrivals.counts import Counts, counts_of
from ctmc_dro.io.arrivals.log import Log, figures
from ctmc_dro.io.arrivals.request import Account, Names, ReadRequest, request_of
from ctmc_dro.io.arrivals.series import ArrivalSeries
from ctmc_dro.io.arrivals.settling import Found, warn
from ctmc_dro.io.arrivals.slots import Slots
from ctmc_dro.io.arrivals.source import Data, TableSource
from ctmc_dro.io.tables.problems import TableProblem
from ctmc_dro.io.tables.times import DAY, TimeKind
from ctmc_dro.model.fitting import FITS, HARMONICS, fit_profile
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import InputError, one_of


def _of_log(log: Log) -> tuple[Slots, stays.MeanStay | None, Account]:
    request, account, readings = log.request, log.account, log.axis.moments()
    account.remarks.append(logs.ADMISSIONS)
    if request.events is None and not (readings[0].kind is TimeKind.DATE and np.ptp(log.seconds[log.every] % DAY)):
        account.doubts += rivals.other_counts(None, log.opened.roles, "column")
    if readings[0].kind is not TimeKind.DATE:  # months, say: each row counts one in its slot
        counts = Counts("", np.ones(len(log.every)), log.axis.main.column.take(log.every), "sum")
        slots, account = calendars.slots_of(counts, [each.take(log.every) for each in readings], request, account)
        return slots, None, account
    stay = stays.mean_stay(log.held(log.rows), log.rows, "", account) if log.axis.end else None
    return log.window.slots(log.seconds[log.rows], request.by), stay, account


def require_period(slots: Slots, request: ReadRequest) -> None:
    if slots.days and request.period_days and not math.isclose(slots.days, request.period_days):
        text = (
            f"it gives {slots.description}, but the period is {request.period_days:g} days; "
            f"give --period-days {slots.days:g}"
        )
        raise TableProblem(text, period_days=float(slots.days))


def _series(source: TableSource, fit: str, harmonics: int, request: ReadRequest) -> Found[ArrivalSeries]:
    opened, account = source.opened(request)
    axis, stay = opened.axis, None
    if logs.is_log(opened.table, opened.roles, axis, request) and axis:
        slots, stay, account = _of_log(Log(opened, axis, request, account))
        name = f"one arrival a row, at {axis.main.name!r},"
    else:
        account.doubts += [] if axis or request.time else rivals.day_numbers(opened.roles)
        counts, readings = counts_of(opened.table, opened.whole, opened.roles, axis, request, account)
        slots, account = calendars.slots_of(counts, readings, request, account)
        name = repr(counts.name)
        if request.by and request.by not in slots.description.replace("slots of a", "hour").replace(
            "7 days", "weekday"
        ):
            raise TableProblem(f"it gives {slots.description}, which cannot be counted --by {request.by}")
    require_period(slots, request)
    cross_checks.trend(slots, account)
    profile = fit_profile(slots.rates, slots.widths, fit, harmonics)
    total = float(slots.rates @ slots.widths)
    shape = f"shape: {profile._description}, at the level of {'the counts' if request.level else 'the model'}"
    summary = source.summary(opened.whole, f"read {name} as {slots.description}, total {total:,.10g}; {shape}", account)
    level, (mean, error) = total if request.level else None, stay or (None, None)
    series = ArrivalSeries(profile, slots.days, level, summary, mean, error, (), slots, opened.roles.described)
    return Found(series, figures(total * DAYS / slots.days, mean) if slots.days else f"{total:,.10g} in all", account)


def read_profile(
    path: Data, *, row: Names = None, column: str | int | None = None, sheet: str | None = None,
    fit: str = "steps", harmonics: int | None = None, level: bool = False, decimal: str | None = None,
    date_order: str | None = None, missing: str | None = None, repeated: str | None = None,
    time: Names = None, where: Mapping[str, Names] | None = None, since: object = None, until: object = None,
    sum: str | Iterable[str] | None = None, events: bool | None = None, end: str | None = None, as_of: object = None,
    by: str | None = None, period_days: float | None = None, cells: str | None = None, person: str | None = None,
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
        Of a log: the column with the end or the length of each stay, or "none"; and the day until which open stays were
        followed, by default the latest in it.
    by : str, optional
        "month", "week", "day", "weekday" or "hour": the slots in which to count a log, or daily or finer counts.
    period_days : float, optional
        That of the model. 7 or 1 folds a long series onto a week or a day. By default it follows the data.
    cells : str, optional
        A block of the file, such as "E9:R13", where it holds several tables.
    person : str, optional
        Of a log: the column that names a person. Rows with one value there and one time of arrival are one stay.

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
        as_of=as_of, by=by, period_days=period_days, cells=cells, person=person,
    )  # fmt: skip
    if one_of("fit", fit, FITS) != "fourier" and harmonics is not None:
        raise InputError("harmonics is for fit fourier")
    source, terms = TableSource(path, request), HARMONICS if harmonics is None else harmonics
    series, said = source.settled(partial(_series, source, fit, terms), "read-profile")
    warn(said)
    return replace(series, warnings=tuple(said))
