"""Which columns give the time of a row, and that time put together from its parts."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ctmc_dro.io.arrivals import rivals
from ctmc_dro.io.arrivals.request import ReadRequest
from ctmc_dro.io.arrivals.roles import Roles, named
from ctmc_dro.io.tables import times, vocabulary
from ctmc_dro.io.tables.column import Column, in_order
from ctmc_dro.io.tables.parts import Part, dates_of, months_of, part_of
from ctmc_dro.io.tables.problems import TableProblem, first_few
from ctmc_dro.io.tables.times import DAY, HOUR, MINUTE, NONE, TimeKind, TimeReading
from ctmc_solvers.kit.core import Array

NO_TIME = "none"
COMMON_YEAR = 2001  # stands in where no year is given; it begins on a Monday
_IN_A_DAY = (TimeKind.BAND, TimeKind.CLOCK, TimeKind.HOUR)
_IN_A_WEEK = (TimeKind.WEEKDAY_CLOCK, TimeKind.WEEKDAY, *_IN_A_DAY)
_BY_PRIORITY = (
    TimeKind.DATE, TimeKind.MONTH_DAY, TimeKind.YEAR_WEEK, TimeKind.WEEK, TimeKind.YEAR_MONTH, TimeKind.MONTH,
    TimeKind.YEAR_QUARTER, TimeKind.QUARTER, *_IN_A_WEEK, TimeKind.DAY, TimeKind.SLOT, TimeKind.YEAR,
)  # fmt: skip
_COMPLETED_BY = {
    TimeKind.MONTH_DAY: (TimeKind.YEAR,),
    TimeKind.YEAR_WEEK: (TimeKind.WEEKDAY,),
    TimeKind.WEEK: (TimeKind.YEAR, TimeKind.WEEKDAY),
    TimeKind.YEAR_MONTH: (TimeKind.DAY,),
    TimeKind.MONTH: (TimeKind.YEAR, TimeKind.DAY),
    TimeKind.QUARTER: (TimeKind.YEAR,),
}
_WEEKS_A_MONTH = 6
_LONGEST_STAY = 1e12  # seconds. A larger number is no length, and could overflow
_NEARLY_ALL = 0.95  # of the rows


@dataclass(frozen=True)
class RowTimes:
    """The time of each row under one reading.

    Attributes
    ----------
    years : where they stand apart from a month or a quarter, and so may be fiscal ones.
    lengths : of bands, in seconds.
    spans_years : whether those years are written as 2019/20.
    """

    how: TimeReading
    values: Array
    column: Column
    years: Array | None = None
    lengths: Array | None = None
    spans_years: bool = False

    @property
    def kind(self) -> TimeKind:
        return self.how.kind

    def take(self, rows: Array) -> "RowTimes":
        years, lengths = (None if each is None else each[rows] for each in (self.years, self.lengths))
        return replace(self, values=self.values[rows], column=self.column.take(rows), years=years, lengths=lengths)


@dataclass(frozen=True)
class Axis:
    """The `main` part, those that complete it, and a log's `end` of the stay."""

    main: Part
    others: tuple[Part, ...] = ()
    end: Part | None = None

    @property
    def parts(self) -> tuple[Part, ...]:
        return (self.main, *self.others)

    def _other(self, *kinds: TimeKind) -> Part | None:
        return next((part for part in self.others if part.kind in kinds), None)

    def moments(self) -> list[RowTimes]:
        """Under each reading of the main part. A row whose time is not whole has NONE."""
        known = np.all([part.values != NONE for part in self.others], axis=0)
        found = [self._joined(how, values) for how, values in self.main.readings.items()]
        return [replace(each, values=np.where(known, each.values, NONE)) if self.others else each for each in found]

    def _joined(self, how: TimeReading, given: Array) -> RowTimes:
        year, day, weekday, clock = (
            self._other(*kinds) for kinds in ([TimeKind.YEAR], [TimeKind.DAY], [TimeKind.WEEKDAY], _IN_A_DAY)
        )
        kind, values, years = how.kind, given, None if year is None else year.values
        if day and kind is TimeKind.YEAR_MONTH:
            kind, values = TimeKind.DATE, dates_of(values // 12, values % 12 + 1, day.values)
        elif day and kind is TimeKind.MONTH:
            kind, values = (
                TimeKind.MONTH_DAY,
                np.where(
                    dates_of(0 * values + times.LEAP_YEAR, values, day.values) != NONE, 100 * values + day.values, NONE
                ),
            )
        if kind is TimeKind.MONTH_DAY and years is not None:
            kind, values, years = TimeKind.DATE, dates_of(years, values // 100, values % 100), None
        if kind is TimeKind.WEEK and (years is not None or weekday):
            kind, values, years = TimeKind.YEAR_WEEK, 100 * (COMMON_YEAR if years is None else years) + values, None
        if kind is TimeKind.YEAR_WEEK and weekday:
            kind, values = TimeKind.DATE, mondays(values) + DAY * weekday.values

        lengths = None
        if kind in _IN_A_DAY and not (kind is TimeKind.HOUR and given.max() > 24):
            kind, (values, lengths) = TimeKind.CLOCK, _seconds(self.main)
        elif clock and kind in (TimeKind.DATE, TimeKind.WEEKDAY):
            seconds, lengths = _seconds(clock)
            start = values // DAY * DAY if kind is TimeKind.DATE else values * DAY
            kind, values = (
                kind if kind is TimeKind.DATE else TimeKind.WEEKDAY_CLOCK,
                np.where(values == NONE, NONE, start + seconds),
            )
        spans_years = bool(year and any(mark in year.column.sample[0].text for mark in "/-–"))
        values = values if values is given else np.where(given == NONE, NONE, values)
        return RowTimes(TimeReading(kind, how.order), values, self.main.column, years, lengths, spans_years)


def mondays(weeks: Array) -> Array:
    """Of ISO weeks, which are given as 100 · year + week. The first holds 4 January."""
    fourth = dates_of(weeks // 100, np.ones_like(weeks), np.full_like(weeks, 4)) // DAY
    return (fourth - weekday_of(fourth) + 7 * (weeks % 100 - 1)) * DAY


def weekday_of(days: Array) -> Array:
    """From the days since 1970, which began on a Thursday."""
    return (days + 3) % 7


def _seconds(part: Part) -> tuple[Array, Array | None]:
    """The time of day at which each row begins; and for bands, how long it lasts."""
    values = np.where(part.values == NONE, part.values.max(), part.values)
    if part.kind is TimeKind.BAND:
        starts, ends = np.divmod(values, 2 * DAY)
        inner = set(ends[ends < ends.max()].tolist())
        is_inclusive = (
            bool(inner) and not inner & set(starts.tolist()) and {end + HOUR for end in inner} <= set(starts.tolist())
        )
        return starts, (ends + HOUR * is_inclusive - starts - 1) % DAY + 1  # 0-3, 4-7, … name their last hour
    seconds = values * (HOUR if part.kind is TimeKind.HOUR else 1)
    if seconds.max() == DAY and seconds.min() > 0:  # 1 to 24 name the end of each hour
        seconds = seconds - np.diff(in_order(seconds)).min(initial=HOUR)
    return seconds, None


def _carried_down(part: Part) -> Part:
    """A blank repeats the time above it, as under a merged cell."""
    filled = part.column.filled
    if filled.all() or not filled[0]:
        return part
    above = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0))
    return Part(part.column, {how: values[above] for how, values in part.readings.items()})


def month_of(part: Part) -> Array:
    """From 0, of dates or of months."""
    if part.kind is TimeKind.DATE:
        return months_of(np.where(part.values == NONE, 0, part.values)) % 12
    if part.kind is TimeKind.MONTH_DAY:
        return part.values // 100 - 1
    return part.values % 12 if part.kind is TimeKind.YEAR_MONTH else part.values - 1


def _follows(later: Part, earlier: Part) -> bool:
    return rivals.share_following(later, earlier) > _NEARLY_ALL


def _main(parts: list[Part], roles: Roles, request: ReadRequest) -> tuple[Part, Part | None]:
    """The time of arrival, and the end of the stay if that is plain."""
    parts = [part for part in parts if not vocabulary.ASIDE(part.name)] or parts
    parts = [
        part for part in parts if part.varies or part.kind is TimeKind.DATE and vocabulary.START(part.name)
    ] or parts
    if any(part.kind in (TimeKind.MONTH, TimeKind.YEAR_MONTH) for part in parts):
        parts = [part for part in parts if part.kind is not TimeKind.WEEK or part.values.max() > _WEEKS_A_MONTH]
    if request.period_days in (1, 7) and not any(part.kind is TimeKind.DATE for part in parts):
        parts = [part for part in parts if part.kind in _IN_A_WEEK] or parts
    ends = [
        part
        for part in parts
        if part.kind is TimeKind.DATE and vocabulary.END(part.name) and not vocabulary.START(part.name)
    ]
    starts = [part for part in parts if part not in ends]
    if not any(part.kind in (TimeKind.DATE, TimeKind.YEAR_MONTH) or part.kind is TimeKind.DAY for part in starts):
        starts, ends = parts, []
    first = min(_BY_PRIORITY.index(part.kind) for part in starts)
    finest = [part for part in starts if _BY_PRIORITY.index(part.kind) == first]
    named_starts = [part for part in finest if vocabulary.START(part.name)]
    main, *rest = named_starts or finest
    rest = [part for part in rest if not rivals.are_same(part, main)]
    if len(rest) == 1 and not ends and not named_starts and _follows(rest[0], main):
        ends, rest = rest, []
    if rest and main.kind not in _IN_A_DAY:
        raise rivals.which_time([main, *rest], roles, request)
    for other in starts:  # a month beside as many dates must be theirs
        is_month = (
            other.kind is TimeKind.YEAR_MONTH or other.kind is TimeKind.MONTH and not other.column.sample[0].counts
        )
        if (
            main.kind is TimeKind.DATE
            and is_month
            and other.varies
            and (month_of(main) == month_of(other)).mean() < 1 / 2
        ):
            raise rivals.which_time([other, main], roles, request)
    ends = [part for part in ends if _follows(part, main)]
    return main, ends[0] if len(ends) == 1 else None


def _completing(main: Part, parts: list[Part]) -> list[Part]:
    found = []
    for kind in _COMPLETED_BY.get(main.kind, ()):
        fitting = [part for part in parts if part.kind is kind and not vocabulary.ASIDE(part.name)]
        if kind is TimeKind.YEAR:  # a calendar year is the surer. One year that only names a series changes nothing
            fitting = [part for part in fitting if part.varies or part.column.across == main.column.across]
            fitting.sort(key=lambda part: "f" in part.name.lower())
        found += [part for part in fitting if kind is not TimeKind.DAY or part.values.max() <= 31][:1]
    names_days = main.kind in (TimeKind.DATE, TimeKind.WEEKDAY) or any(
        part.kind in (TimeKind.DAY, TimeKind.WEEKDAY) for part in found
    )
    clocks = [
        part
        for part in parts
        if part.kind in _IN_A_DAY and part.varies and not vocabulary.END(part.name.lower().replace("ending", ""))
    ]
    clocks = [
        part
        for part in clocks
        if not vocabulary.OF_A_PERSON(part.name.lower().replace("hours", ""))
        and (part.kind is not TimeKind.HOUR or part.values.max() <= 24)
    ]
    if names_days and clocks and not main.has_clock:
        found.append(min(clocks, key=lambda part: (not vocabulary.START(part.name), _IN_A_DAY.index(part.kind))))
    return found


def _not_understood(column: Column) -> TableProblem:
    shown = first_few(column.sample, len(column.sample))
    advice = "write them as 2019-01, 2019-01-31, 2019Q1, Mon or 08:00; or, for equal slots, give --time none"
    return TableProblem(f"the times are not understood: {shown}; {advice}", time=(NO_TIME,))


def _without_times(roles: Roles) -> Axis | None:
    """A running number may be the time. Any other label is taken for a time that is not understood."""
    numbers = [column for column in roles.counts + roles.numbers if len(roles.counts + roles.numbers) > 1]
    suspects = [column for column in numbers if any(words.are(column.name) for words in _TIME_HEADINGS)]
    suspects += [
        column
        for column in roles.labels
        if len({cell.text for cell in column.sample if not vocabulary.is_summary(cell.text)}) > 1
    ]
    if timely := [
        column for column in suspects if vocabulary.TIME(column.name) or times.is_time_like(column.sample[0].text)
    ]:
        raise _not_understood(timely[0])
    if suspects and not any(column.distinct_count <= len(column) / 2 for column in suspects[:1]):
        raise _not_understood(suspects[0])
    if suspects:
        raise TableProblem(
            f"it has no times, and its rows differ in {suspects[0].name!r}; "
            "keep some with --row or --where, or take them all as equal slots with --time none",
            time=(NO_TIME,),
        )
    if not roles.indices:
        return None
    numbered = roles.indices[0].counts("point")
    return Axis(
        Part(
            roles.indices[0],
            {TimeReading(TimeKind.SLOT): np.where(np.isnan(numbered), NONE, np.nan_to_num(numbered).astype(int))},
        )
    )


_TIME_HEADINGS = (
    vocabulary.YEAR,
    vocabulary.QUARTER,
    vocabulary.MONTH,
    vocabulary.WEEK,
    vocabulary.WEEKDAY,
    vocabulary.DAY,
    vocabulary.HOUR,
    vocabulary.SLOT,
    vocabulary.DATE,
    vocabulary.TIME,
)


def days_a_unit(lengths: Column) -> float:
    """Of a column of lengths of stay. They are in days, unless its heading says otherwise."""
    words = set(vocabulary.words_of(lengths.name).split())
    return HOUR / DAY if words & {"hours", "hrs"} else MINUTE / DAY if words & {"minutes", "mins"} else 1.0


def _ended_after(axis: Axis, lengths: Column) -> Part:
    seconds = np.round(lengths.counts("point") * days_a_unit(lengths) * DAY)
    is_known, ends = np.abs(seconds) < _LONGEST_STAY, {}
    for moments in axis.moments():
        later = moments.values + np.where(is_known, seconds, 0).astype(np.int64)
        ends[moments.how] = np.where(is_known & (moments.values != NONE), later, NONE)
    return Part(lengths, ends)


def _named(roles: Roles, name: str, flag: str) -> Part | Column:
    """Numbers are a spreadsheet's day numbers if they can be. Other numbers may be lengths of stay, for the end."""
    columns = [part.column for part in roles.times] + roles.labels + roles.counts + roles.numbers + roles.indices
    column = named(columns, name, flag)
    if found := next((part for part in roles.times if part.column is column), None) or part_of(column, None, "date"):
        return found
    if flag == "end" and not column.sample:
        return Part(column, {TimeReading(TimeKind.DATE): np.full(len(column), NONE)})
    if flag != "end" or column in roles.labels:
        raise TableProblem(_not_understood(column).texts)
    return column


def axis_of(roles: Roles, request: ReadRequest) -> Axis | None:
    """None for equal slots."""
    if request.time == (NO_TIME,):
        return None
    if not roles.times and not request.time:
        return _without_times(roles)
    end = _named(roles, request.end, "end") if request.end and request.end != NO_TIME else None
    parts = [part for part in roles.times if part is not end]
    chosen = [cast(Part, _named(roles, name, "time")) for name in request.time]
    if chosen:
        main = min(chosen, key=lambda part: _BY_PRIORITY.index(part.kind))
        later = [part for part in parts if part is not main and vocabulary.END(part.name) and _follows(part, main)]
        plain_end = later[0] if len(later) == 1 else None
    elif not parts:
        raise TableProblem("--end names the only column of times")
    else:
        main, plain_end = _main(parts, roles, request)
    others = _completing(main, [part for part in (chosen if len(chosen) > 1 else parts) if part is not main])
    if any(part.kind is not TimeKind.YEAR for part in others) and not vocabulary.START(main.name):
        main = _carried_down(main)
    others = [_carried_down(part) if part.kind is TimeKind.YEAR else part for part in others]
    axis = Axis(main, tuple(others), None if request.end else plain_end)
    return replace(axis, end=_ended_after(axis, end) if isinstance(end, Column) else end) if end is not None else axis
