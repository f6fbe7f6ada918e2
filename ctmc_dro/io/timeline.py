"""A timeline from a table, a data frame or a list of rows, by years or by dates."""

import datetime
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

from ctmc_dro.io.files import LARGEST_INPUT
from ctmc_dro.io.tables import parsing
from ctmc_dro.io.tables.cells import EMPTY, Cell, Grid
from ctmc_dro.io.tables.parsing import MARKS
from ctmc_dro.io.tables.sheet import read_cells
from ctmc_dro.io.tables.times import DATE_ORDERS, EPOCH, SHEET_DAYS, SHEET_EPOCH, TimeKind
from ctmc_dro.io.tables.unpack import unpacked
from ctmc_dro.model.timeline import FIELDS, FROM, Timeline, checked, years_since
from ctmc_solvers.kit.core import InputError, one_of
from ctmc_solvers.kit.output import PathLike, in_words, listing

if TYPE_CHECKING:
    import pandas as pd

TimelineLike: TypeAlias = "Timeline | PathLike | pd.DataFrame | Iterable[Mapping[str, object]]"
_CALENDAR_YEARS = (1900, 2200)  # numbers all within these are years of the calendar, not years elapsed
_UNITS = {FROM: "years?|dates?", "stay1": "days?", "stay2": "days?", "rate1": "(per|a)?year", "rate2": "(per|a)?year"}
_COMMENT = re.compile(r"#(?!\S*[!?]$|n/a$)")  # but not a spreadsheet's error, such as #REF!
_REMARKS = re.compile(r"notes?|comments?|remarks?|labels?|names?|descriptions?|events?|reasons?")


def _field(cell: Cell) -> str | None:
    """The column that a heading names, as in "Rate 1" or "stay1 (days)". Another unit is not taken."""
    text = re.sub(r"[\W_]", "", cell.text)
    return next((name for name in (FROM, *FIELDS) if re.fullmatch(f"{name}({_UNITS.get(name, '')})?", text)), None)


def _is_heading(row: list[Cell]) -> bool:
    return (
        len(row) > 1
        and FROM in map(_field, row)
        and not any(cell.counts for cell in row if cell.text not in ("1", "2"))
    )


def _columns(grid: Grid, aligned: bool) -> list[dict[str, Cell]]:
    """The cells of each row, by field. In a table that is only `aligned` by spaces, a blank cannot be placed."""
    top = next((k for k, row in enumerate(grid) if _is_heading(row)), None)
    if top is None:
        raise InputError(f"no row of headings has {FROM!r} and any of {in_words(FIELDS)}")
    heading, fields = grid[top], [_field(cell) for cell in grid[top]]
    body = [row for row in grid[top + 1 :] if not _COMMENT.match(row[0].text) and not _is_footnote(row)]
    faults = [f"{cell} repeats a column" for k, cell in enumerate(heading) if fields[k] and fields[k] in fields[:k]]
    for k, cell in enumerate(heading):
        is_index = k == 0 and not cell.text  # as pandas and R write
        holds_numbers = any(row[k].counts for row in body if k < len(row))
        if not fields[k] and holds_numbers and not is_index and not _REMARKS.fullmatch(cell.text):
            faults.append(f"{cell} is not one of {in_words(FIELDS)}; rates are a year, and stays in days")
    for row in body:
        if any(cell.counts for cell in row[len(heading) :]) or aligned and len(row) < len(heading):
            faults.append(f"line {row[0].line} has {len(row)} cells, under {len(heading)} headings")
    if not body or not set(FIELDS) & set(fields):
        faults.append(f"it needs a row, and a column of {in_words(FIELDS)}")
    if faults:
        raise InputError(listing(faults))
    blank = [Cell("", row[0].line) for row in body]
    return [
        {name: row[k] if k < len(row) else empty for k, name in enumerate(fields) if name}
        for row, empty in zip(body, blank, strict=True)
    ]


def _is_footnote(row: list[Cell]) -> bool:
    """Words alone, or a rule."""
    if any(cell.counts or cell.times for cell in row):
        return False
    filled = [cell for cell in row if cell.text]
    return not filled[0].text[:1].isdecimal() and not any(cell.text[:1].isdecimal() for cell in filled[1:])


def _decimal_mark(rows: list[dict[str, Cell]], source: str) -> str:
    """By a number that fits only one mark; else by the separator, or by beds being whole."""
    numbers = [cell for row in rows for cell in row.values() if not cell.times or cell.counts]
    shown = {mark for cell in numbers if len(cell.counts) == 1 for mark in cell.counts}
    unclear = next((cell for cell in numbers if len(set(cell.counts.values())) > 1), None)
    grouped_beds = any(re.fullmatch(r"[1-9]\d{0,2},\d{3}", row.get("beds", EMPTY).text) for row in rows)
    if len(shown) == 1 or unclear is None:
        return max(shown, default="point")
    if not shown and (source.endswith("commas") or grouped_beds):
        return "point"
    either = " or ".join(f"{value:g}" for value in unclear.counts.values())
    raise InputError(f"{unclear} may be {either}; settle it with --decimal point or --decimal comma")


def _dates(cell: Cell) -> dict[str, datetime.datetime]:
    """What it may mean, by the order of its parts. A month or a quarter means its first day."""
    found = {}
    for (kind, order), number in cell.times.items():
        if kind is TimeKind.DATE:
            found[order] = EPOCH + datetime.timedelta(seconds=number)
        elif kind in (TimeKind.YEAR_MONTH, TimeKind.YEAR_QUARTER):
            year, month = divmod(number * (1 if kind is TimeKind.YEAR_MONTH else 3), 12)
            found[order] = datetime.datetime(year, month + 1, 1)
    return found


def read_dates(cells: Sequence[Cell], date_order: str | None = None) -> list[datetime.datetime]:
    """In the one order of day and month that fits them all."""
    options = [_dates(cell) for cell in cells]
    if faults := [f"{cell} is not a date" for cell, found in zip(cells, options, strict=True) if not found]:
        raise InputError(listing(faults))
    readings = set()
    for order in [one_of("date_order", date_order, DATE_ORDERS)] if date_order else DATE_ORDERS:
        dates = [found.get("any") or found.get(order) for found in options]
        if all(dates):
            readings.add(tuple(filter(None, dates)))
    if len(readings) == 1:
        return list(readings.pop())
    odd = next(cell for cell, found in zip(cells, options, strict=True) if found.keys() & set(DATE_ORDERS))
    problem = "may have the day or the month first" if readings else "and the other dates fit no one order"
    raise InputError(f"{odd} {problem}; give --date-order dmy or mdy, or write dates as 2003-10-01")


def _in_years(
    cells: list[Cell], mark: str, origin: datetime.date | None, date_order: str | None, remarks: list[str]
) -> tuple[list[float], datetime.date | None]:
    """The column "from", and the date at t = 0."""
    if not any(_dates(cell) and not cell.counts for cell in cells):
        if faults := [f"{cell} is not a time in years or a date" for cell in cells if mark not in cell.counts]:
            raise InputError(listing(faults))
        years = [cell.counts[mark] for cell in cells]
        if _CALENDAR_YEARS[0] <= min(years) and max(years) <= _CALENDAR_YEARS[1]:
            zero = origin.year + years_since(origin.replace(month=1, day=1), origin) if origin else years[0]
            remarks.append(f"from holds calendar years, with t = 0 at {zero:g}")
            years = [year - zero for year in years]
        if not SHEET_DAYS[0] < min(years) <= max(years) < SHEET_DAYS[1]:
            return years, origin
        remarks.append("from holds a spreadsheet's day numbers")
        dates = [EPOCH + datetime.timedelta(days - SHEET_EPOCH) for days in years]
    else:
        dates = read_dates(cells, date_order)
    if origin is None:
        origin = min(dates).date()
        remarks.append(f"t = 0, where the seasonal shape and any bed plan begin, is {origin}; --origin moves it")
    if early := [
        f"{cell} is before the origin, {origin}" for cell, at in zip(cells, dates, strict=True) if at.date() < origin
    ]:
        raise InputError(listing(early))
    return [years_since(origin, date) for date in dates], origin


def _timeline(
    rows: list[dict[str, Cell]],
    places: list[str],
    mark: str,
    origin: datetime.date | str | None,
    date_order: str | None,
    remarks: list[str],
) -> Timeline:
    zero = None if origin is None else read_dates([Cell(origin, place="origin")], date_order)[0].date()
    values: list[dict[str, object]] = [{} for _ in rows]
    faults = []
    for row, found in zip(rows, values, strict=True):
        for name, cell in row.items():
            if name != FROM and mark in cell.counts and "%" not in cell.text:
                found[name] = cell.counts[mark]
            elif name != FROM and not parsing.is_missing(cell.text):
                faults.append(
                    f"{cell} is not a number"
                    + f" with a decimal {mark}" * (mark not in cell.counts and bool(cell.counts))
                )
            elif name != FROM and any(map(str.isalpha, cell.text)):
                remarks.append(f"{cell} changes nothing")
    try:
        years, zero = _in_years([row[FROM] for row in rows], mark, zero, date_order, remarks)
        timeline = checked([{FROM: t, **found} for t, found in zip(years, values, strict=True)], zero, places)
    except InputError as fault:
        raise InputError(listing([*faults, str(fault)])) from None
    if faults:
        raise InputError(listing(faults))
    return timeline


def read_timeline(
    path: PathLike,
    *,
    origin: datetime.date | str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    on_read: Callable[[str], None] | None = None,
) -> Timeline:
    """Read the changes that a transient goes through.

    Parameters
    ----------
    path : str or path
        A table (CSV, TSV or xlsx) with the column "from", in years or as dates, and any of "beds", "rate1", "rate2",
        "stay1" and "stay2". A blank cell leaves its value as it was.
    origin : date or str, optional
        The date at t = 0, where the seasonal shape begins. By default that of the first row. A year has 365 days.
    sheet, decimal, date_order
        As for `read_profile`. Each is needed only where the file leaves a doubt.
    on_read : callable, optional
        Gets a summary of what was read.

    Returns
    -------
    Timeline
        For `transient`.

    Examples
    --------
    >>> from ctmc_dro import read_timeline
    >>> read_timeline("examples/surge.csv").rows[2]
    {'from': 1.0, 'beds': 26000}
    """
    remarks: list[str] = []
    try:
        data, _, sheet = unpacked(path, sheet, LARGEST_INPUT)
        grid, source = read_cells(data, path, sheet, _is_heading)
        rows = _columns(grid, aligned=source.endswith("spaces"))
        mark = one_of("decimal", decimal, MARKS) if decimal else _decimal_mark(rows, source)
        timeline = _timeline(rows, [f"line {row[FROM].line}" for row in rows], mark, origin, date_order, remarks)
    except InputError as fault:
        raise InputError(f"{path}: {str(fault).removeprefix(f'{path} ')}") from None
    if on_read:
        on_read("; ".join([f"{path}: {len(rows)} rows of {in_words([*rows[0]], 'and')}, from {source}", *remarks]))
    return Timeline(timeline.rows, timeline.origin, tuple(f"{path}: {place}" for place in timeline._places))


def as_timeline(given: TimelineLike) -> Timeline:
    """From any of the forms that `transient` takes."""
    if isinstance(given, Timeline):
        return checked(given.rows, given.origin, given._places)
    if isinstance(given, str | os.PathLike):
        return read_timeline(given)
    if hasattr(given, "columns"):  # a data frame, whose blanks are NaN
        frame: pd.DataFrame = given if FROM in given.columns else given.reset_index()  # type: ignore[union-attr]
        given = frame.astype(object).where(frame.notna(), None).to_dict("records")
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise InputError("timeline must be a file, a data frame, or a list of dicts such as {'from': 0.5, 'beds': 90}")
    rows = cast(list[Mapping[str, object]], list(given))  # `checked` sees to that
    starts = [row.get(FROM) if isinstance(row, Mapping) else None for row in rows]
    if not rows or not all(isinstance(start, str | datetime.date) for start in starts):
        return checked(rows)
    cells = [Cell(start, place=f"timeline row {k}") for k, start in enumerate(starts, 1)]
    years, origin = _in_years(cells, "point", None, None, [])
    return checked([{**row, FROM: t} for row, t in zip(rows, years, strict=True)], origin)


def in_years(times: Sequence[object], timeline: Timeline, date_order: str | None = None) -> list[float]:
    """Times that were given as dates."""
    dates = read_dates([Cell(time, place="times") for time in times], date_order)
    if timeline.origin is None:
        raise InputError("times can be dates only with a timeline by dates, or an origin")
    if min(dates).date() < timeline.origin:
        raise InputError(f"times must not be before t = 0, which is {timeline.origin}")
    return [years_since(timeline.origin, date) for date in dates]
