"""A column as times, or as one part of them: its years, say, or its hours."""

import datetime
import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctmc_dro.io.tables import times, timestamps, vocabulary
from ctmc_dro.io.tables.cells import Cell
from ctmc_dro.io.tables.column import FEW, Column
from ctmc_dro.io.tables.times import DAY, HOUR, MINUTE, NONE, TimeKind, TimeReading
from ctmc_solvers.kit.core import Array

_MOST = 0.5  # of a column's cells; the rest may be totals and notes
_UNIX_TIMES = (3e8, 4e9)  # seconds, from 1979 to 2096
_CENTURY_TURNS = 69  # a year of two digits is from 1969 to 2068, as for `strptime`
_LEAST_RUN, _LARGEST = 3, 1e15


@dataclass(frozen=True, eq=False)
class Part:
    """The number in each row under each reading that fits the column best, the likeliest first."""

    column: Column
    readings: dict[TimeReading, Array]

    @property
    def kind(self) -> TimeKind:
        return next(iter(self.readings)).kind

    @property
    def values(self) -> Array:
        return next(iter(self.readings.values()))

    @property
    def name(self) -> str:
        return self.column.name

    def in_order(self, order: str) -> Array:
        """Its values with day and month in that order, if it has such a reading."""
        return next((values for how, values in self.readings.items() if how.order == order), self.values)

    @property
    def has_clock(self) -> bool:
        known = self.values[self.values != NONE]
        return self.kind is TimeKind.DATE and bool(len(known) and np.ptp(known % DAY))

    @property
    def varies(self) -> bool:
        known = self.values[self.values != NONE]
        return bool(len(known) and known.min() < known.max())


def dates_of(years: Array, months: Array, days: Array) -> Array:
    """In seconds; NONE for a day that does not exist. Months count from 1."""
    sound = (years > 0) & (months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)
    first = np.where(sound, 12 * (years - 1970) + months - 1, 0).astype("datetime64[M]")
    found = first.astype("datetime64[D]") + np.where(sound, days - 1, 0).astype("timedelta64[D]")
    is_in_month = found.astype("datetime64[M]") == first
    return np.where(sound & is_in_month, found.astype(np.int64) * DAY, NONE)


def months_of(seconds: Array) -> Array:
    """12 · year + month - 1"""
    return seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) + 12 * 1970


def _number(cell: Cell, how: TimeReading) -> int:
    """A cell with its year also names a month, a quarter or a week; and a date on the 1st, a month."""
    found = cell.times
    if (number := found.get(how, found.get(TimeReading(how.kind)))) is not None:
        return number
    date, month = found.get(TimeReading(TimeKind.DATE)), found.get(TimeReading(TimeKind.YEAR_MONTH))
    if date is not None and (day := times.EPOCH + datetime.timedelta(seconds=date)).day == 1:
        month = 12 * day.year + day.month - 1
    quarter, week = found.get(TimeReading(TimeKind.YEAR_QUARTER)), found.get(TimeReading(TimeKind.YEAR_WEEK))
    implied = {
        TimeKind.YEAR_MONTH: month,
        TimeKind.MONTH: month and month % 12 + 1,
        TimeKind.QUARTER: quarter and quarter % 4 + 1,
        TimeKind.WEEK: week and week % 100,
    }
    return implied.get(how.kind) or NONE


def _written(column: Column, date_order: str | None) -> dict[TimeReading, Array]:
    """Times that are written as such."""
    if column.raw.dtype.kind == "M":
        return {TimeReading(TimeKind.DATE): column.raw.astype("datetime64[s]").view(np.int64)}
    sample = [cell for cell in column.sample if not vocabulary.is_summary(cell.text)]
    seen = {how for cell in sample for how in cell.times if how.order in ("any", date_order or how.order)}
    seen -= {TimeReading(how.kind) for how in seen if how.order != "any"}
    fits = {how: sum(_number(cell, how) != NONE for cell in sample) for how in seen}
    if not fits or max(fits.values()) < _MOST * len(sample):
        return {}
    best = sorted(
        (how for how in seen if fits[how] == max(fits.values())),
        key=lambda how: ([*TimeKind].index(how.kind), how.order),
    )
    best = [how for how in best if how.kind is TimeKind.YEAR] or best  # as 2010-11 and 2011-12
    best = [how for how in best if how.kind is TimeKind.BAND and vocabulary.CLOCK(column.name)] or best  # as 8-12
    if (
        best[0].kind is TimeKind.BAND
        and not vocabulary.CLOCK(column.name)
        and column.headings
        and not re.search("[:hm]", sample[0].text)
    ):
        return {}  # bands of age
    best = [
        how
        for how in best
        if how.kind is best[0].kind or {how.kind, best[0].kind} == {TimeKind.YEAR_MONTH, TimeKind.MONTH_DAY}
    ]
    is_many = len(column) > FEW and best[0].kind is TimeKind.DATE and any(":" in cell.text for cell in sample)
    each = partial(timestamps.each, column) if is_many else partial(column.each, dtype=int)
    found = {how: each(partial(_number, how=how)) for how in best}
    most = max(np.count_nonzero(values != NONE) for values in found.values())
    found = {how: values for how, values in found.items() if np.count_nonzero(values != NONE) == most}

    if (days := found.get(TimeReading(TimeKind.MONTH_DAY))) is not None:  # 01 October, 02 November, … number the months
        month, day = np.divmod(days[days != NONE], 100)
        if len(set(month)) >= _LEAST_RUN and day.max() <= 12 and len(set((day - month) % 12)) == 1:
            return {TimeReading(TimeKind.MONTH): np.where(days != NONE, days // 100, NONE)}
    return found


def is_running(values: Array) -> bool:
    """Whether the numbers count up by one from 0 or 1, or run round the months."""
    steps = np.diff(values)
    return (
        len(values) >= _LEAST_RUN
        and values.min() in (0, 1)
        and bool(((steps == 1) | (steps == -11) & (values[1:] == 1)).all())
    )


def by_heading(name: str, n: Array) -> tuple[TimeKind, Array] | None:
    """What whole numbers are under such a heading."""
    low, high = n.min(), n.max()
    for words, kind, least, most in (
        (vocabulary.MONTH, TimeKind.MONTH, 1, 12),
        (vocabulary.QUARTER, TimeKind.QUARTER, 1, 4),
        (vocabulary.WEEK, TimeKind.WEEK, 0, 53),
        (vocabulary.HOUR, TimeKind.HOUR, 0, 10_000),
        (vocabulary.DAY, TimeKind.DAY, 0, 9_999),
        (vocabulary.YEAR, TimeKind.YEAR, 1900, 2100),
    ):
        if words.are(name) and least <= low and high <= most:
            return kind, n
    if vocabulary.WEEKDAY.are(name) and low >= 0 and high - (low > 0) <= 6:
        return TimeKind.WEEKDAY, n - (low > 0)
    if (
        re.search(r"(^| )time( of day)?$", vocabulary.words_of(name))
        and 100 <= high <= 2400
        and low >= 0
        and (n % 100 < MINUTE).all()
    ):
        return TimeKind.CLOCK, n // 100 * HOUR + n % 100 * MINUTE
    is_counted = any(
        words.are(name) for words in (vocabulary.SLOT, vocabulary.QUARTER, vocabulary.WEEK, vocabulary.MONTH)
    )
    return (TimeKind.SLOT, n) if is_counted and 0 <= low <= 1000 and high <= 100_000 else None


def _year_first(n: Array) -> Array | None:
    """Dates such as 990131, unless they would lie as close together with the year last."""
    first, middle, last = n // 10_000, n // 100 % 100, n % 100

    def dates(years: Array, months: Array, days: Array) -> Array:
        return dates_of(years + np.where(years < _CENTURY_TURNS, 2000, 1900), months, days)

    found, *others = dates(first, middle, last), dates(last, middle, first), dates(last, first, middle)
    is_rival = any(NONE not in other and np.ptp(other) <= np.ptp(found) for other in others if NONE not in found)
    return None if NONE in found or is_rival else found


def _as_numbers(name: str, numbers: Array) -> tuple[TimeKind, Array] | None:
    low, high, n = numbers.min(), numbers.max(), numbers.astype(np.int64)
    whole, dated = bool((n == numbers).all()), vocabulary.DATE(name) or vocabulary.START(name) or vocabulary.END(name)
    if (
        whole
        and not vocabulary.says_count(name)
        and (vocabulary.TIME(name) or dated or not vocabulary.OF_A_PERSON(name))
    ):
        if 1900_00 < low <= high < 2100_00:
            if vocabulary.WEEK(name) and (n % 100 <= 53).all():
                return TimeKind.YEAR_WEEK, n
            if ((n % 100 >= 1) & (n % 100 <= 12)).all():
                return TimeKind.YEAR_MONTH, n // 100 * 12 + n % 100 - 1
        if (
            1900_00_00 < low <= high < 2100_00_00
            and ((found := dates_of(n // 10_000, n // 100 % 100, n % 100)) != NONE).mean() > 1 - _MOST / 10
        ):
            return TimeKind.DATE, found
    is_headed = vocabulary.DATE(name) or vocabulary.words_of(name) in ("month", "period", "day", "week")
    if is_headed and times.SHEET_DAYS[0] < low <= high < times.SHEET_DAYS[1]:
        return TimeKind.DATE, np.round((numbers - times.SHEET_EPOCH) * DAY).astype(np.int64)
    if whole and vocabulary.DATE(name) and 10_00_00 < low <= high < 100_00_00 and (short := _year_first(n)) is not None:
        return TimeKind.DATE, short
    for unit in (1, 1000):
        if (dated or vocabulary.TIME(name)) and _UNIX_TIMES[0] < low / unit <= high / unit < _UNIX_TIMES[1]:
            return TimeKind.DATE, n // unit
    return by_heading(name, n) if whole else None


def _years(column: Column) -> Array | None:
    """If it is headed so; or else, if they rise by one and no faster than monthly rows would."""
    sample = [cell for cell in column.sample if not vocabulary.is_summary(cell.text) or times.year(cell.text)]
    if not sample or sum(bool(times.year(cell.text)) for cell in sample) < max(_MOST * len(sample), 1):
        return None
    found = column.each(lambda cell: times.year(cell.text) or NONE, int)
    steps = np.diff(found[found != NONE])
    steady = set(np.abs(steps)) <= {0, 1} and np.count_nonzero(steps) <= len(found) / 12
    unnamed = steady and not vocabulary.says_count(column.name) and all(times.year(cell.text) for cell in sample)
    return found if vocabulary.YEAR.are(column.name) or unnamed else None


def part_of(column: Column, date_order: str | None, name: str | None = None) -> Part | None:
    """None if it holds no times. Plain numbers are times only by their heading, for which `name` may stand."""
    if found := _written(column, date_order):
        return Part(column, found)
    if (years := _years(column)) is not None:
        return Part(column, {TimeReading(TimeKind.YEAR): years})
    sample = np.array([cell.counts["point"] for cell in column.sample if "point" in cell.counts])
    name = column.name if name is None else name
    if (
        not len(sample)
        or len(sample) < _MOST * len(column.sample)
        or not np.abs(sample).max() < _LARGEST
        or not _as_numbers(name, sample)
    ):
        return None
    numbers = column.counts("point")
    known = np.abs(numbers) < _LARGEST
    if not (plain := _as_numbers(name, numbers[known])):
        return None
    values = np.full(len(column), NONE)
    values[known] = plain[1]
    return Part(column, {TimeReading(plain[0]): values})
