"""From counts and their times to the slots of one period, whatever the kind of the times."""

from dataclasses import replace

import numpy as np

from ctmc_dro.io.arrivals import folding, ranges, year
from ctmc_dro.io.arrivals.axis import COMMON_YEAR, RowTimes, mondays
from ctmc_dro.io.arrivals.counts import Counts
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.slots import Filler, Slots
from ctmc_dro.io.arrivals.year import LEAST_DAYS, YEAR, date_of
from ctmc_dro.io.tables.column import in_order
from ctmc_dro.io.tables.parts import dates_of, months_of
from ctmc_dro.io.tables.problems import TableProblem
from ctmc_dro.io.tables.times import DATE_ORDERS, DAY, HOUR, LEAP_YEAR, NONE, WEEKDAYS, TimeKind
from ctmc_solvers.kit.core import Array

_DAILY = 20 * HOUR  # times so far apart are days, though the clocks change
_MONTHLY, _QUARTERLY = range(28, 32), range(89, 93)  # days


def _in_range(filler: Filler, starts: Array, keys: Array) -> tuple[Filler, Array]:
    """Those rows, and their `keys`, that lie in the dates asked for."""
    if not ranges.is_asked(filler.request):
        return filler, keys
    rows = ranges.within(starts, filler.request, filler.account)
    return filler.take(rows), keys[rows]


def _oldest_first(filler: Filler, cycle: int) -> Filler:
    """Times that run round a cycle begin with the first row; or with the last, if they run backwards."""
    moments = filler.moments
    steps = np.diff(moments.values) % cycle
    backwards = np.count_nonzero(steps == cycle - 1) > max(np.count_nonzero(steps == 1), np.count_nonzero(steps) / 2)
    rows = np.arange(len(steps) + 1)[:: -1 if backwards else 1]
    if moments.years is not None:
        rows = rows[np.argsort(moments.years[rows], kind="stable")]
    return filler.take(rows)


def _start_of_year(numbers: Array, years: Array, cycle: int) -> int:
    """A year that stands apart may be a fiscal one. It starts where it changes; or else so as to leave fewest gaps."""
    turns = set(numbers[1:][np.diff(years) > 0].tolist())
    if not turns:
        return int(numbers[0])

    def span(start: int) -> int:
        return int(np.ptp(cycle * years + (numbers - start) % cycle))

    steps = np.diff(numbers) % cycle
    first = turns.pop() if len(turns) == 1 and np.isin(steps, (0, 1)).mean() > 1 / 2 else 1
    is_in_order = first > 1 and np.count_nonzero(steps == 1) > np.count_nonzero(steps) / 2  # not by the alphabet
    return first if is_in_order else min(range(1, cycle + 1), key=lambda start: (span(start), start != first))


def _round_the_year(filler: Filler, cycle: int) -> Slots:
    """Months or quarters, whose years stand apart or are not given."""
    filler = _oldest_first(filler, cycle)
    numbers, years, length = filler.moments.values, filler.moments.years, 12 // cycle
    start = int(numbers[0]) if years is None else _start_of_year(numbers, years, cycle)
    keys = cycle * (0 if years is None else years) + start - 1 + (numbers - start) % cycle
    if years is None:
        _require_no_range(filler.request)
    elif ranges.is_asked(filler.request):
        by_years = all(each is None or str(each).isdecimal() for each in (filler.request.since, filler.request.until))
        ends_in_it = start > 1 and not filler.moments.spans_years
        filler.account.remarks += ["a fiscal year is taken to end in the year that names it"] * (
            ends_in_it and not by_years
        )
        filler, keys = _in_range(
            filler, ranges.first_seconds(12 * years if by_years else length * keys - 12 * ends_in_it), keys
        )
    return (year.of_months if cycle == 12 else year.of_quarters)(filler, keys, start == 1 and years is not None)


def _require_no_range(request: ReadRequest) -> None:
    if ranges.is_asked(request):
        raise TableProblem("its times have no year, so --since and --until cannot apply")


def period_for(span: int, has_clock: bool, request: ReadRequest, what: str) -> int:
    """In days, for dates that `span` so many: as asked, or as they plainly are."""
    asked = request.period_days or {"weekday": 7, "hour": 1}.get(request.by or "", YEAR if request.by else None)
    if (
        asked == 7
        and request.by in (None, "hour", "weekday")
        or asked == 1
        and has_clock
        and request.by in (None, "hour")
    ):
        return int(asked)
    if request.by in ("hour", "weekday"):
        raise TableProblem("--by hour needs times of day, and a period of 1 or 7 days; --by weekday needs one of 7")
    if span >= LEAST_DAYS or span == 7 or span == 1 and has_clock:
        return min(span, YEAR) if span < LEAST_DAYS else YEAR
    folds = "--period-days 7 folds them onto a week" + ", and --period-days 1 onto a day" * has_clock
    fold = 7.0 if span >= 7 or not has_clock else 1.0
    raise TableProblem(f"{what} cover {span} days, too few for a profile of the year; {folds}", period_days=fold)


def _dated(filler: Filler, seconds: Array) -> Slots:
    filler, seconds = _in_range(filler, seconds, seconds)
    gaps, request = np.diff(in_order(seconds)), filler.request
    is_finer = len(gaps) > 0 and bool(np.median(gaps) < _DAILY) and len(in_order(seconds % DAY)) > 1
    has_clock = filler.moments.lengths is not None or is_finer
    days = seconds // DAY
    stride = int(np.median(np.diff(in_order(days)))) if np.ptp(days) and not has_clock else 1
    if stride in _MONTHLY:
        return year.of_months(filler, months_of(seconds), dated=True)
    if stride in _QUARTERLY:
        return year.of_quarters(filler, months_of(seconds) // 3, dated=True)
    if stride not in (1, 7):
        raise TableProblem(f"its dates are about {stride} days apart; give a row for each day, week, month or quarter")
    if len(odd := np.flatnonzero((days - days.min()) % stride)):
        raise TableProblem(f"{filler.moments.column.cell(odd[0])} is not a whole number of weeks after the first date")
    span = -(-int(np.ptp(seconds) + 1) // DAY) if has_clock else int(np.ptp(days)) + stride
    if stride == 7 and span < LEAST_DAYS:
        raise TableProblem(f"its weeks cover {span} days from {date_of(days.min())}; a profile needs a year")
    period = YEAR if stride == 7 else period_for(span, has_clock, request, f"its dates, from {date_of(days.min())},")
    if period < YEAR:
        return folding.folded(folding.days_of(filler, seconds if has_clock else days * DAY), period, request.by)
    if not has_clock:
        return year.of_days(filler, days, stride)
    origin, totals = folding.daily_totals(folding.days_of(filler, seconds))
    return year.of_daily_rates(origin, totals, request.by, f", averaged from {len(totals):,} days")


def _days_of_no_year(filler: Filler) -> Slots:
    """The year turns when the month goes back. February is a leap one only if its 29th is there."""
    _require_no_range(filler.request)
    if np.count_nonzero(np.diff(filler.moments.values) < 0) > len(filler.moments.values) / 2:
        rows = np.arange(len(filler.moments.values))[::-1]
        filler = filler.take(rows)
    months, days = np.divmod(filler.moments.values, 100)
    turned = (
        np.cumsum(np.diff(months, prepend=months[0]) < 0) if np.count_nonzero(np.diff(months) < 0) < 12 else 0 * months
    )
    leap = turned[(months == 2) & (days == 29) & filler.counts.cells.filled]
    seconds = dates_of(turned + (LEAP_YEAR - leap[0] if len(leap) else COMMON_YEAR), months, days)
    rows = np.flatnonzero((seconds != NONE) | filler.counts.cells.filled)
    if (seconds[rows] == NONE).any():
        raise TableProblem("29 February comes in years that cannot both be leap years; give the years")
    return _dated(filler.take(rows), seconds[rows])


def _numbered(filler: Filler) -> Slots:
    """Weeks, weekdays and bare slots, which are all of equal length."""
    kind, request = filler.moments.kind, filler.request
    numbers = filler.moments.values % 100 if kind is TimeKind.YEAR_WEEK else filler.moments.values
    is_week = kind in (TimeKind.WEEK, TimeKind.YEAR_WEEK)
    cycle = 7 if kind is TimeKind.WEEKDAY else max(52, int(numbers.max())) if is_week else 0
    if cycle:
        filler = _oldest_first(replace(filler, moments=replace(filler.moments, values=numbers)), cycle)
        numbers = filler.moments.values
        numbers = np.where(numbers < numbers[0], numbers[0] + (numbers - numbers[0]) % cycle, numbers)
    word = "week" if is_week else {TimeKind.DAY: "day", TimeKind.HOUR: "hour", TimeKind.YEAR: "year"}.get(kind, "slot")

    def name(key: int) -> str:
        return (
            WEEKDAYS[key % 7]
            if kind is TimeKind.WEEKDAY
            else f"{word} {(key - 1) % cycle + 1 if key > cycle > 0 else key}"
        )

    first, counts = filler.filled(numbers, name, cycle or 1)
    size = len(counts)
    known = {
        TimeKind.WEEKDAY: 7,
        TimeKind.HOUR: size / 24,
        TimeKind.DAY: size if size < LEAST_DAYS else None,
        TimeKind.YEAR: YEAR * size,
    }
    days = YEAR if is_week else known.get(kind)
    if kind is TimeKind.YEAR and request.period_days is None or kind is TimeKind.YEAR and request.period_days == YEAR:
        raise TableProblem("it has one count a year, which shows no seasons; a profile needs months, weeks or the like")
    width = YEAR / size if is_week else 1.0
    what = f"7 days from {name(first)}" if kind is TimeKind.WEEKDAY else f"{size} equal {word}s"
    return Slots(
        filler.rates(counts, 7.0 if is_week else 1.0),
        np.full(size, width),
        [name(first + k) for k in range(size)],
        days,
        what,
    )


def _within_a_week(filler: Filler) -> Slots:
    """Times of day, with weekdays or without."""
    seconds, request = filler.moments.values, filler.request
    if filler.moments.kind is TimeKind.WEEKDAY_CLOCK:
        weekdays = _oldest_first(
            replace(filler, moments=replace(filler.moments, values=seconds // DAY)), 7
        ).moments.values
        first = int(weekdays[0]) * DAY
        days = folding.days_of(filler, folding.MONDAY + first + (seconds - first) % (7 * DAY), cycle=7)
        return folding.folded(days, 1 if request.period_days == 1 else 7, request.by)
    slots = folding.folded(folding.days_of(filler, folding.MONDAY + seconds, cycle=1), 1, request.by)
    begins = folding.clock(int(seconds[0]))
    wraps = np.count_nonzero(np.diff(seconds) < 0) == 1 and seconds[-1] < seconds[0] and len(seconds) > 2
    is_whole = len(in_order(seconds)) == len(slots.names) and filler.moments.lengths is None
    return folding.from_slot(slots, begins) if wraps and is_whole else slots


def _laid_out(filler: Filler) -> Slots:
    kind, values = filler.moments.kind, filler.moments.values
    if (values == NONE).any():
        raise TableProblem(f"{filler.moments.column.cell(int(np.argmax(values == NONE)))} does not fit the other dates")
    if kind is TimeKind.DATE:
        return _dated(filler, values)
    if kind is TimeKind.MONTH_DAY:
        return _days_of_no_year(filler)
    if kind is TimeKind.YEAR_WEEK and (np.ptp(values // 100) or ranges.is_asked(filler.request)):
        if len(odd := np.flatnonzero((values % 100 == 0) | (mondays(values) >= mondays(values // 100 * 100 + 101)))):
            raise TableProblem(f"{filler.moments.column.cell(odd[0])} is not an ISO week; give each week's date")
        return _dated(filler, mondays(values))
    if kind in (TimeKind.YEAR_MONTH, TimeKind.YEAR_QUARTER):
        length, lay_out = (1, year.of_months) if kind is TimeKind.YEAR_MONTH else (3, year.of_quarters)
        filler, values = _in_range(filler, ranges.first_seconds(length * values), values)
        return lay_out(filler, values, True)
    if kind in (TimeKind.MONTH, TimeKind.QUARTER):
        return _round_the_year(filler, 12 if kind is TimeKind.MONTH else 4)
    _require_no_range(filler.request)
    return _within_a_week(filler) if kind in (TimeKind.CLOCK, TimeKind.WEEKDAY_CLOCK) else _numbered(filler)


def _regularity(moments: RowTimes) -> tuple[bool, float]:
    """Whether the times make most of a year, and the share of their gaps that are the usual one."""
    values = in_order(moments.values)
    if moments.kind is TimeKind.MONTH_DAY:
        values = dates_of(0 * values + LEAP_YEAR, values // 100, values % 100)
    days = values * 30 if moments.kind is TimeKind.YEAR_MONTH else values // DAY
    gaps = np.diff(days, append=days[-1] + 1)
    return bool(np.ptp(days) >= LEAST_DAYS and np.median(gaps) < 100), float(
        np.mean(np.abs(gaps / max(np.median(gaps), 1) - 1) < 1 / 8)
    )


def slots_of(counts: Counts, readings: list[RowTimes], request: ReadRequest, account: Account) -> tuple[Slots, Account]:
    """Under the likeliest reading of the times that gives a whole period. If day and month both could be first, ask."""
    found: dict[tuple[str, bytes], tuple[RowTimes, Slots, Account]] = {}
    faults = []
    for moments in readings:
        try:
            filler = Filler(counts, moments, request, account.copy())
            slots = _laid_out(filler)
            found.setdefault((slots.description, slots.rates.tobytes()), (moments, slots, filler.account))
        except TableProblem as fault:
            faults.append((moments, fault))
    differ = np.flatnonzero(readings[0].values != readings[-1].values)
    unclear = readings[0].column.cell(int(differ[0]) if len(differ) else 0)
    orders = [moments.how.order for moments, _, _ in found.values()]
    if not found:
        moments, problem = max(faults, key=lambda fault: _regularity(fault[0])) if len(faults) > 1 else faults[0]
        if len(faults) > 1 and moments.how.order in DATE_ORDERS:
            texts = [f"read as {moments.how.order} (see --date-order), {text}" for text in problem.texts]
            raise TableProblem(texts, **problem.settled_by)
        raise problem
    if orders[0] in DATE_ORDERS and len(orders) > 1:
        best = max((moments for moments, _, _ in found.values()), key=_regularity)
        text = f"{unclear} can be read day first or month first; settle it with --date-order dmy or --date-order mdy"
        raise TableProblem(text, date_order=best.how.order)
    _, slots, account = next(iter(found.values()))
    if faults and orders[0] in DATE_ORDERS:
        account.remarks.append(
            f"dates such as {unclear.shown} are {orders[0]}, the only order in which they make a period"
        )
    return slots, account
