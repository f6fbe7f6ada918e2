"""A log, with a row for each person: how it is told from a table of counts, and how its arrivals are counted."""

from dataclasses import dataclass

import numpy as np

from ctmc_dro.io.arrivals import folding, ranges, year
from ctmc_dro.io.arrivals.axis import Axis
from ctmc_dro.io.arrivals.calendars import period_for
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.roles import Roles, is_identifier
from ctmc_dro.io.arrivals.selection import joint_codes
from ctmc_dro.io.arrivals.slots import DEVIATIONS, MANY, Slots, whole_slots
from ctmc_dro.io.arrivals.year import YEAR, date_of, month_name
from ctmc_dro.io.tables import vocabulary
from ctmc_dro.io.tables.column import in_order
from ctmc_dro.io.tables.layout import LongTable
from ctmc_dro.io.tables.parts import months_of
from ctmc_dro.io.tables.problems import TableProblem, first_few, listed
from ctmc_dro.io.tables.times import DAY, HOUR, MINUTE, NONE, TimeKind
from ctmc_solvers.kit.core import Array

ADMISSIONS = (
    "a log holds admissions, not those turned away, so where beds were full the demand is higher (see calibrate)"
)
_SLOT = 5 * MINUTE  # the times of a table's slots are multiples of it
_WEEK = 7 * DAY  # dates that are all so far apart are those of slots, not of people
_MOST = 0.5  # of the arrivals. No rule for stragglers may leave out so many
_FEW_DAYS = 10  # of a month, from which its rate is too uncertain to pass without a warning
_THIN = 0.2  # of the usual month: before the log proper, there are only those who were still held when it began


def is_log(table: LongTable, roles: Roles, axis: Axis | None, request: ReadRequest) -> bool:
    """It is if nothing in it is a count.

    Where a number may be one and may not, the times and labels tell, or we ask.
    """
    if request.events and (axis is None or table.values is not None):
        raise TableProblem("--events needs a column with the time at which each person arrived")
    if request.events is not None or axis is None or table.values is not None:
        return bool(request.events)
    if request.column or request.sum:
        return False
    if named_counts := [column for column in roles.counts if vocabulary.says_count(column.name)]:
        are_ones = all((column.counts("point") == 1).all() for column in named_counts)
        return are_ones and axis.end is not None and not request.repeated
    moments, *_ = axis.moments()
    times = moments.values[moments.values != NONE]
    is_bare = len(roles.numbers) == 1 and not any(map(is_identifier, roles.labels)) and not axis.end
    if not roles.counts and moments.kind is TimeKind.DATE and not is_bare:
        return True
    clocks = times % DAY if moments.kind is TimeKind.DATE else 0 * times
    repeats = len(in_order(times if moments.years is None else joint_codes(moments.values, moments.years))) < len(times)
    if not roles.counts:
        are_far_apart = np.diff(np.sort(times)).min(initial=_WEEK) >= _WEEK
        is_shape = (
            is_bare and (are_far_apart or vocabulary.RELATIVE(roles.numbers[0].name)) and len(in_order(clocks)) == 1
        )
        return moments.kind is TimeKind.DATE and not is_shape or repeats
    if len(in_order(clocks % _SLOT)) > 2:  # the times of people, not of slots
        return True
    labels = [label for label in roles.labels if not is_identifier(label)]
    explained = joint_codes(moments.values, *(label.groups[0] for label in labels))
    unexplained = repeats and explained.max() + 1 < len(explained)
    of_people = any(vocabulary.PERSONAL(column.name) for column in (*roles.labels, *roles.numbers))
    if unexplained and (axis.end or of_people and not request.repeated):
        return True
    if len(in_order(clocks)) == 1 and clocks[0] % HOUR not in (0, HOUR - MINUTE, HOUR - 1) and not request.repeated:
        names = listed([column.name for column in roles.counts])
        raise TableProblem(
            f"a row may be one person, or {names} may count them; give --events, or --column", events=True
        )
    return False


def arrival_times(table: LongTable, axis: Axis, request: ReadRequest, account: Account) -> tuple[Array, Array, str]:
    """The rows that are arrivals, the seconds of all rows, and the order of their dates."""
    moments, *others = axis.moments()
    if others and not np.array_equal(moments.values, others[0].values):
        if moments.kind is TimeKind.DATE and axis.end and len(axis.end.readings) == 1:  # the ends show the order
            moments = next(
                each for each in (moments, *others) if each.how.order in ("any", next(iter(axis.end.readings)).order)
            )
        elif moments.kind is TimeKind.DATE:
            cell = moments.column.cell(int(np.argmax(moments.values != others[0].values)))
            order = min((moments, *others), key=lambda each: np.ptp(each.values[each.values != NONE])).how.order
            raise TableProblem(
                f"{cell} can be read day first or month first; settle it with --date-order dmy or --date-order mdy",
                date_order=order,
            )
    undated = np.flatnonzero(moments.values == NONE)
    column = moments.column.take(undated)
    notes = column.each(lambda cell: vocabulary.is_summary(cell.text) or cell.text in column.headings)
    if len(faulty := np.flatnonzero(~notes)) and request.missing != "skip":
        cells = first_few(map(column.cell, faulty), len(faulty))
        raise TableProblem(
            f"no time of arrival can be read at {cells}; mend the file, or leave such rows out with --missing skip",
            missing="skip",
        )
    if len(undated):
        account.left_out.append(f"{len(undated):,} rows with no time of arrival")
    return np.flatnonzero(moments.values != NONE), moments.values, moments.how.order


@dataclass(frozen=True)
class ObservedDays:
    """The days, since 1970, from `first` until `stop` in which a log holds every arrival; and the `period` to count
    by.
    """

    first: int
    stop: int
    period: int
    by_hour: bool

    def holds(self, seconds: Array) -> Array:
        return (seconds >= self.first * DAY) & (seconds < self.stop * DAY)

    def slots(self, seconds: Array, by: str | None) -> Slots:
        step = HOUR if self.by_hour else DAY
        size = (self.stop - self.first) * (DAY // step)
        return self.folded(
            np.bincount((seconds[self.holds(seconds)] - self.first * DAY) // step, minlength=size) * 1.0, by
        )

    def folded(self, counts: Array, by: str | None) -> Slots:
        """From those of each of its days, or hours."""
        step = HOUR if self.by_hour else DAY
        if self.period == YEAR:
            return year.of_daily_rates(self.first, counts, by or "month", f", from {len(counts):,} days")
        days = folding.Days(
            self.first,
            counts.reshape(-1, DAY // step),
            np.zeros(self.stop - self.first, bool),
            np.ones(DAY // step, bool),
        )
        return folding.folded(days, self.period, None)


def _month_start(month: int) -> int:
    return int(ranges.first_seconds(month)) // DAY


def _without_thin_ends(days: Array, request: ReadRequest, account: Account) -> Array:
    """Leave out the months at either end that hold only stragglers, or mistyped dates."""
    months = months_of(days * DAY)
    first, counts = int(months.min()), np.bincount(months - months.min())
    usual = np.median(counts[months - first])  # that of the month in which the median person came
    (full,) = np.nonzero(counts >= _THIN * usual)
    low, high = max(full[0] - 1, 0), min(full[-1] + 2, len(counts))  # the month beside them may be partial
    is_sure = usual >= MANY and high - low >= 12
    if not is_sure:  # only those set apart by an empty year
        occupied = np.flatnonzero(counts)
        runs = np.split(occupied, np.flatnonzero(np.diff(occupied) > 12) + 1)
        longest = max(runs, key=lambda run: counts[run].sum())
        low, high = longest[0], longest[-1] + 1
        if counts[longest].sum() < _MOST * len(days):
            low, high = 0, len(counts)
            account.warnings.append(
                f"its {len(days):,} arrivals are spread thinly over {high // 12} years from {month_name(first)}; "
                "all are kept, but if the years were moved to hide identities, only the stays can be trusted"
            )
    elif full[-1] - full[0] >= 11:
        low, high = (full[0] if low else 0), (full[-1] + 1 if high < len(counts) else high)
    low, high = (low if request.since is None else 0), (high if request.until is None else len(counts))
    kept = (months >= first + low) & (months < first + high)
    if not kept.all():
        account.warnings.append(
            f"{np.count_nonzero(~kept):,} arrivals lie outside {month_name(first + low)} to "
            f"{month_name(first + high - 1)}, "
            "in months too thin to be whole, and are left out; --since and --until set the dates"
        )
    return days[kept]


def _to_whole_months(first: int, stop: int, rate: float, account: Account) -> tuple[int, int]:
    """A log begins and ends with a month, unless the days without arrivals there are too many for chance."""
    months = months_of(np.array([first, stop - 1]) * DAY).tolist()
    ends = []
    for day, edge, month, word in (
        (first, _month_start(months[0]), months[0], "begins"),
        (stop, _month_start(months[1] + 1), months[1], "ends"),
    ):
        is_partial = abs(edge - day) * rate > DEVIATIONS
        if is_partial:
            days_in_it = abs(_month_start(month + (word == "begins")) - day)
            is_slight = days_in_it < _FEW_DAYS and months[1] - months[0] < 12  # no other year has that month
            (account.warnings if is_slight else account.remarks).append(
                f"{month_name(month)} is partial, for the log {word} on {date_of(day - (word == 'ends'))}; "
                f"only its {f'{days_in_it} ' * is_slight}days in the log count"
            )
        ends.append(day if is_partial else edge)
    return ends[0], ends[1]


def window_of(seconds: Array, request: ReadRequest, account: Account) -> ObservedDays:
    days = _without_thin_ends(seconds // DAY, request, account)
    has_clock = bool(np.ptp(seconds % DAY))
    first, stop = int(days.min()), int(days.max()) + 1
    rate = len(days) / (stop - first)
    since, until = (end // DAY for end in ranges.range_of(request))
    period = period_for(stop - first, has_clock, request, f"its arrivals, from {date_of(first)},")
    if period == YEAR:
        first, stop = _to_whole_months(first, stop, rate, account)
    first = since if 0 <= (first - since) * rate <= DEVIATIONS else max(first, since)
    stop = until if 0 <= (until - stop) * rate <= DEVIATIONS else min(stop, max(until, first + 1))

    if period == YEAR:  # by month, with the days of each that are in the log
        months = months_of(np.arange(first, stop) * DAY)
        starts = np.flatnonzero(np.diff(months, prepend=-1))
        cycle, name = 12, lambda k: month_name(int(months[0]) + k)
    else:
        starts, cycle, name = np.arange(stop - first), 7, lambda k: str(date_of(first + k))
    counts = (
        np.add.reduceat(np.bincount(days[(days >= first) & (days < stop)] - first, minlength=stop - first), starts)
        * 1.0
    )
    widths = np.diff(starts, append=stop - first) * 1.0
    low, high = (
        whole_slots(counts, widths, cycle, name, request, account)
        if len(counts) > cycle or period == YEAR
        else (0, len(counts))
    )
    (empty,) = np.nonzero((counts == 0) & (np.median(counts / widths) * widths >= MANY))
    empty = empty[(empty >= low) & (empty < high)]
    if period == YEAR and len(empty) and request.missing != "zero":
        months_named = first_few(map(name, empty.tolist()), len(empty))
        text = f"nobody arrives in {months_named}; if that is so, give --missing zero, and else a range of dates"
        raise TableProblem(text, missing="zero")
    edges = first + np.append(starts, stop - first)
    return ObservedDays(
        int(edges[low]), int(edges[high]), period, period == 1 or period == 7 and has_clock and request.by != "weekday"
    )
