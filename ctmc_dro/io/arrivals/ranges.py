"""A range of dates, from --since and --until. Each end takes in the whole of the day, month, quarter or year named."""

import numpy as np

from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.tables import parsing, times
from ctmc_dro.io.tables.parts import dates_of
from ctmc_dro.io.tables.problems import TableProblem
from ctmc_dro.io.tables.times import DAY, TimeKind, TimeReading
from ctmc_solvers.kit.core import Array

_FOR_EVER = 10**15  # seconds


def first_seconds(months: Array | int) -> Array:
    """Of months that are given as 12 · year + month - 1."""
    months = np.asarray(months)
    return dates_of(months // 12, months % 12 + 1, np.ones_like(months))


def span_of(given: object, flag: str, date_order: str | None) -> tuple[int, int]:
    """The seconds at which it begins, and ends."""
    text = parsing.fold(given)
    found = times.readings(str(given) if isinstance(given, np.datetime64) else given)
    dates = {
        at for how, at in found.items() if how.kind is TimeKind.DATE and how.order in ("any", date_order or how.order)
    }
    if len(dates) == 1:
        (at,) = dates
        return at, at + (1 if at % DAY else DAY)
    for kind, length in ((TimeKind.YEAR_MONTH, 1), (TimeKind.YEAR_QUARTER, 3)):
        if (number := found.get(TimeReading(kind))) is not None:
            return int(first_seconds(number * length)), int(first_seconds((number + 1) * length))
    if text.isdecimal() and len(text) == len("2019"):
        return int(first_seconds(12 * int(text))), int(first_seconds(12 * int(text) + 12))
    raise TableProblem(
        f"--{flag} must be a date, month, quarter or year, such as 2019-01-31, 2019-01, 2019Q1 or 2019; not {given!r}"
    )


def range_of(request: ReadRequest) -> tuple[int, int]:
    start = -_FOR_EVER if request.since is None else span_of(request.since, "since", request.date_order)[0]
    end = _FOR_EVER if request.until is None else span_of(request.until, "until", request.date_order)[1]
    return start, end


def is_asked(request: ReadRequest) -> bool:
    return request.since is not None or request.until is not None


def within(starts: Array, request: ReadRequest, account: Account) -> Array:
    """The rows whose slots begin in the range."""
    start, end = range_of(request)
    (rows,) = np.nonzero((starts >= start) & (starts < end))
    if not len(rows):
        first, last = (np.datetime64(int(each), "s").astype("datetime64[D]") for each in (starts.min(), starts.max()))
        raise TableProblem(f"no row lies within --since and --until; its times run from {first} to {last}")
    if len(rows) < len(starts):
        account.left_out.append(f"{len(starts) - len(rows):,} rows outside the dates asked for")
    return rows
