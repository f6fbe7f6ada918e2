"""Counts by day, week, month or quarter as the slots of a 365-day year, which starts where the data do."""

import calendar
import datetime

import numpy as np

from ctmc_dro.io.arrivals.axis import COMMON_YEAR
from ctmc_dro.io.arrivals.slots import Filler, Slots
from ctmc_dro.io.tables.parts import months_of
from ctmc_dro.io.tables.problems import TableProblem
from ctmc_dro.io.tables.times import DAY, EPOCH, MONTH_NAMES
from ctmc_solvers.kit.core import Array

YEAR = 365  # days
LEAST_DAYS = 300  # with fewer, too much of the year would have to be filled
_MONTH_DAYS = np.array([float(calendar.monthrange(COMMON_YEAR, month)[1]) for month in range(1, 13)])
_WEEKS = 52


def date_of(day: int) -> datetime.date:
    """From the days since 1970."""
    return (EPOCH + datetime.timedelta(int(day))).date()


def month_name(key: int, dated: bool = True) -> str:
    return MONTH_NAMES[key % 12] + f" {key // 12}" * dated


def _by_month(months: Array, rates: Array, widths: Array, start: int, what: str) -> Slots:
    """Average rates by calendar month (0-11), from the month `start`."""
    order = (start + np.arange(12)) % 12
    means = np.bincount(months, rates * widths, 12) / np.bincount(months, widths, 12)
    names = [MONTH_NAMES[month] for month in order]
    return Slots(means[order], _MONTH_DAYS[order], names, YEAR, f"12 months from {names[0]}{what}", widths.sum() / YEAR)


def of_months(filler: Filler, keys: Array, dated: bool) -> Slots:
    """The keys are 12 · year + month - 1. Unless they are `dated` by the calendar, every February has 28 days."""

    def widths(keys: Array) -> Array:
        leap = np.array([calendar.isleap(year) for year in (keys // 12).tolist()])
        return _MONTH_DAYS[keys % 12] + (leap & (keys % 12 == 1) & dated)

    first, counts = filler.filled(keys, lambda key: month_name(key, bool(dated)), 12, widths)
    every = first + np.arange(len(counts))
    what = f", averaged from {len(counts)} monthly counts" * (len(counts) > 12)
    start = int(keys.min())  # even if that month is blank or partial, and so not counted
    return _by_month(every % 12, filler.rates(counts, widths(every)), widths(every), start, what)


def of_quarters(filler: Filler, keys: Array, dated: bool) -> Slots:
    """The keys are 4 · year + quarter - 1. Quarters are taken as equal, for a fiscal year's may begin in any month."""
    first, counts = filler.filled(keys, lambda key: f"{key // 4} " * dated + f"Q{key % 4 + 1}", 4, np.ones_like)
    start = int(keys.min())
    place = (first - start + np.arange(len(counts))) % 4
    names = [f"Q{(start + k) % 4 + 1}" for k in range(4)]
    what = f"4 quarters from {names[0]}" + f", averaged from {len(counts)} quarterly counts" * (len(counts) > 4)
    return Slots(np.bincount(place, filler.rates(counts, 1.0)) / np.bincount(place), np.ones(4), names, YEAR, what)


def of_daily_rates(origin: int, rates: Array, by: str | None, what: str) -> Slots:
    """From the day `origin` on.

    One year keeps its days, unless it is wanted `by` week or month; several go by month.
    """
    days = origin + np.arange(len(rates))
    months = months_of(days * DAY)
    is_leap_day = (months % 12 == 1) & (months_of((days - 28) * DAY) == months)
    if by == "month" or by is None and len(rates) not in (YEAR, YEAR + 1):
        if len(absent := np.setdiff1d(np.arange(12), months % 12)):
            raise TableProblem(
                f"its dates never reach {MONTH_NAMES[absent[0]]}; a profile of the year needs every month"
            )
        return _by_month(months % 12, rates, np.ones(len(rates)), int(months[0]), what)
    if len(rates) < (7 * (_WEEKS - 1) + 1 if by == "week" else YEAR):
        raise TableProblem(f"its dates cover only {len(rates)} days of the year; give --by month", by="month")
    kept = np.flatnonzero(~is_leap_day | (len(rates) <= YEAR))
    kept = kept[:YEAR] if len(rates) == YEAR + 1 else kept
    place = np.arange(len(kept)) % YEAR
    slots, widths = (
        (np.minimum(place // 7, _WEEKS - 1), np.append(np.full(_WEEKS - 1, 7.0), 8))
        if by == "week"
        else (place, np.ones(YEAR))
    )
    names = [f"{date_of(days[kept[k]]):%d %b}" for k in range(0, len(widths) * int(widths[0]), int(widths[0]))]
    described = (
        f"52 weeks from {date_of(origin)}, the last of 8 days" if by == "week" else f"365 days from {date_of(origin)}"
    )
    described += ", without the 366th day (29 February, if present)" * (len(rates) == YEAR + 1) + what * (
        len(rates) > YEAR + 1
    )
    return Slots(
        np.bincount(slots, rates[kept]) / np.bincount(slots), widths, names, YEAR, described, len(rates) / YEAR
    )


def of_days(filler: Filler, days: Array, stride: int) -> Slots:
    """Counts of days or of weeks, by the day on which each begins."""
    origin, by = int(days.min()), filler.request.by
    widths = None if stride == 1 else np.ones_like
    first, counts = filler.filled(
        (days - origin) // stride, lambda key: str(date_of(origin + stride * key)), YEAR // stride, widths
    )
    rates, origin = filler.rates(counts, stride), origin + stride * first
    if stride == 7 and len(rates) <= _WEEKS + 1 and by in (None, "week"):
        lengths = np.append(np.full(len(rates) - 1, 7.0), YEAR - 7 * (len(rates) - 1))
        names = [f"{date_of(origin + 7 * k):%d %b}" for k in range(len(rates))]
        return Slots(
            rates, lengths, names, YEAR, f"{len(rates)} weeks from {date_of(origin)}, the last of {lengths[-1]:g} days"
        )
    what = f", averaged from {len(rates):,} {'days' if stride == 1 else 'weeks'}"
    return of_daily_rates(origin, np.repeat(rates, stride), by or ("month" if stride == 7 else None), what)
