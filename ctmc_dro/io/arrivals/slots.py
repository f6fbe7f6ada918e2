"""From dated counts to the slots of one period, in a 365-day year that starts where the data do."""

import calendar
import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ctmc_dro.io.arrivals.layout import Entry
from ctmc_dro.io.arrivals.parsing import MONTH_NAMES, WEEKDAYS, Label
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array

_COMMON_YEAR, _LEAP_YEAR = 2001, 2004  # stand in where no year is given
_MONTH_DAYS = np.array([float(calendar.monthrange(_COMMON_YEAR, month)[1]) for month in range(1, 13)])
_LEAST_DAYS = 300  # with fewer, too much of the year would have to be filled
_MOST_SLOTS = 200_000
DATE_ORDERS = ("dmy", "mdy")
_ORDERS = ("any", "my", "md", *DATE_ORDERS)


@dataclass(frozen=True)
class Slots:
    """Arrivals per unit of width in each slot. Widths are in days, unless the slots are bare and `days` is None."""

    rates: Array
    widths: Array
    days: float | None
    description: str
    remarks: list[str]


@dataclass
class Calendar:
    """Lays out one reading of the times, with the user's rules for gaps and repeats."""

    entries: list[Entry]
    values: Array
    missing: str | None
    repeated: str | None
    remarks: list[str] = field(default_factory=list)

    def _fill(self, keys: list[int], name: Callable[[int], str], cycle: int = 1) -> tuple[int, Array]:
        """The first key, and a count for it and each after, through at least one whole `cycle`."""
        found: dict[int, list[int]] = {}
        for n, key in enumerate(keys):
            found.setdefault(key, []).append(n)
        present = [key for key, places in found.items() if any(self.entries[n].cell.text for n in places)]
        first, last = min(found), max(found)
        if cycle > 1 and max(present) - min(present) >= cycle:  # blanks at either end of several years are no gaps
            first, last = min(present), max(present)
        if last - first > _MOST_SLOTS:
            raise InputError(f"its times run from {name(first)} to {name(last)}, over {_MOST_SLOTS:,} slots")
        counts = np.full(max(last - first + 1, cycle), np.nan)
        for key in range(first, first + len(counts)):
            places = found.get(key, [])
            if len(places) > 1 and not self.repeated:
                a, b = (self.entries[n].time for n in places[:2])
                raise InputError(
                    f"{name(key)} comes twice, at {a} and {b}; combine them with --repeated sum or --repeated mean, "
                    "or pick one series with --row or --column"
                )
            bad = next((n for n in places if not self.values[n] >= 0), None)
            if places and bad is None:
                counts[key - first] = self.values[places].sum() / (len(places) if self.repeated == "mean" else 1)
            elif not self.missing:
                cell = self.entries[bad].cell if bad is not None and self.entries[bad].cell.text else None
                fault = (
                    f"has {'a negative' if self.values[bad] < 0 else 'no'} count at {cell}" if cell else "is missing"
                )
                raise InputError(f"{name(key)} {fault}; mend the file, or give --missing zero or --missing interpolate")
        gaps = np.flatnonzero(np.isnan(counts))
        if len(gaps) > len(counts) / 2:
            raise InputError(f"{len(gaps)} of its {len(counts)} slots have no count, too many for --missing to fill")
        if len(gaps):
            self.remarks.append(
                f"{len(gaps)} filled by --missing {self.missing}, the first {name(first + int(gaps[0]))}"
            )
        if repeats := len(keys) - len(found):
            self.remarks.append(f"{repeats} repeats combined by their {self.repeated}")
        return first, counts

    def _rates(self, counts: Array, widths: Array | float) -> Array:
        rates = counts / widths
        known = np.flatnonzero(~np.isnan(rates))
        filled = np.interp(np.arange(len(rates)), known, rates[known], period=len(rates))
        return np.where(np.isnan(rates), filled if self.missing == "interpolate" else 0.0, rates)

    def _by_month(self, months: Array, rates: Array, widths: Array, what: str) -> Slots:
        """Average rates by calendar month (0-11), from the first month given."""
        order = (months[0] + np.arange(12)) % 12
        means = np.bincount(months, rates * widths) / np.bincount(months, widths)
        return Slots(
            means[order], _MONTH_DAYS[order], 365, f"12 months from {MONTH_NAMES[months[0]]}{what}", self.remarks
        )

    def months(self, labels: list[Label]) -> Slots:
        start, dated = labels[0].number, all(label.year for label in labels)
        if dated:
            keys = [12 * (label.year or 0) + label.number - 1 for label in labels]
        else:
            # A year that stands apart may be a fiscal one: it starts at the month where it changes.
            years = [entry.year or 0 for entry in self.entries]
            turns = {label.number for label, (a, b) in zip(labels[1:], pairwise(years), strict=True) if b > a}
            if len(turns) == 1:
                start = turns.pop()
            elif len(set(years)) > 1:
                start = 1
            keys = [
                12 * year + start - 1 + (label.number - start) % 12 for year, label in zip(years, labels, strict=True)
            ]
            dated = start == 1 and all(years)
        first, counts = self._fill(keys, lambda key: MONTH_NAMES[key % 12] + f" {key // 12}" * dated, 12)
        years_of, months = np.divmod(first + np.arange(len(counts)), 12)
        leap = np.array([calendar.isleap(year) for year in years_of])
        widths = _MONTH_DAYS[months] + (leap & (months == 1) & dated)
        what = f", averaged from {len(counts)} monthly counts" * (len(counts) > 12)
        return self._by_month(months, self._rates(counts, widths), widths, what)

    def dates(self, labels: list[Label]) -> Slots:
        years = [label.year or entry.year for label, entry in zip(labels, self.entries, strict=True)]
        if not all(years):  # the year turns when the month goes back; February is a leap one only if its 29th is there
            turned = np.cumsum([0] + [b.number < a.number for a, b in pairwise(labels)])
            leaps = [turn for turn, label in zip(turned, labels, strict=True) if (label.number, label.day) == (2, 29)]
            years = (turned + (_LEAP_YEAR - leaps[0] if leaps else _COMMON_YEAR)).tolist()
        try:
            dates = [
                datetime.date(year or 0, label.number, label.day) for year, label in zip(years, labels, strict=True)
            ]
        except ValueError as error:
            raise InputError(f"a date does not exist ({error})") from None
        days = [date.toordinal() for date in dates]
        stride = int(np.median(np.diff(np.unique(days)))) if len(set(days)) > 1 else 1
        if 28 <= stride <= 31:
            return self.months([Label("month", date.month, date.year) for date in dates])
        if stride not in (1, 7):
            raise InputError(f"its dates are about {stride} days apart; give a row for each day, week or month")
        origin = min(days)
        if odd := next((entry for entry, day in zip(self.entries, days, strict=True) if (day - origin) % stride), None):
            raise InputError(f"{odd.time} is not a whole number of weeks after the first date")
        return self._days([(day - origin) // stride for day in days], origin, stride)

    def _days(self, keys: list[int], origin: int, stride: int) -> Slots:
        def date(key: int) -> datetime.date:
            return datetime.date.fromordinal(origin + stride * key)

        unit, span = "days" if stride == 1 else "weeks", stride * (max(keys) + 1)
        if span < _LEAST_DAYS and (span, stride) != (7, 1):
            raise InputError(f"its dates cover {span} days from {date(0)}; a profile needs a year, or one week of days")
        first, counts = self._fill(keys, lambda key: str(date(key)), 7 if span == 7 else 365 // stride)
        rates, origin = self._rates(counts, stride), origin + stride * first
        if span == 7:
            return Slots(rates, np.ones(7), 7, f"7 days from {date(0)}", self.remarks)
        every = [datetime.date.fromordinal(origin + day) for day in range(stride * len(rates))]
        if stride == 1 and len(rates) in (365, 366):
            kept = np.flatnonzero([(day.month, day.day) != (2, 29) or len(rates) == 365 for day in every])[:365]
            self.remarks += ["the 366th day (29 February, if present) is left out"] * (len(rates) == 366)
            return Slots(rates[kept], np.ones(365), 365, f"365 days from {every[0]}", self.remarks)
        if stride == 7 and len(rates) <= 53:
            widths = np.append(np.full(len(rates) - 1, 7.0), 365 - 7 * (len(rates) - 1))
            return Slots(
                rates, widths, 365, f"{len(rates)} weeks from {every[0]}, the last of {widths[-1]:g} days", self.remarks
            )
        months = np.array([day.month - 1 for day in every])
        return self._by_month(
            months, np.repeat(rates, stride), np.ones(len(every)), f", averaged from {len(rates)} {unit}"
        )

    def numbered(self, labels: list[Label]) -> Slots:
        """Weeks, weekdays and bare slots, which are all of equal length."""
        kind = labels[0].kind
        years = [label.year or entry.year for label, entry in zip(labels, self.entries, strict=True)]
        if kind == "week" and len(set(years)) > 1 and all(years):
            try:
                mondays = [
                    datetime.date.fromisocalendar(y or 0, label.number, 1)
                    for y, label in zip(years, labels, strict=True)
                ]
            except ValueError as error:
                raise InputError(f"its weeks are not ISO weeks ({error}); give each week's date") from None
            return self.dates([Label("date", day.month, day.year, day.day) for day in mondays])
        start = labels[0].number
        cycle = {"weekday": 7, "week": max(52, *(label.number for label in labels))}.get(kind, 0)
        keys = [
            start + (label.number - start) % cycle if cycle and label.number < start else label.number
            for label in labels
        ]
        is_bare = kind == "slot" and self.entries[0].time is self.entries[0].cell
        base = 1 if is_bare else 0  # messages count bare slots from one
        _, counts = self._fill(
            keys, lambda key: WEEKDAYS[key % 7] if kind == "weekday" else f"{kind} {key + base}", cycle or 1
        )
        days = {"weekday": 7.0, "week": 365.0}.get(kind)
        width = days / len(counts) if days else 1.0
        what = f"7 days from {WEEKDAYS[start]}" if kind == "weekday" else f"{len(counts)} equal {kind}s"
        return Slots(
            self._rates(counts, 7.0 if kind == "week" else width), np.full(len(counts), width), days, what, self.remarks
        )


def lay_out(
    entries: list[Entry], values: Array, date_order: str | None, missing: str | None, repeated: str | None
) -> Slots:
    """Try each order of day, month and year that fits every time. Exactly one must give a whole period."""
    orders = [order for order in _ORDERS if all({order, "any"} & entry.readings.keys() for entry in entries)]
    if "any" in orders:
        orders = ["any"]
    elif date_order:
        orders = [order for order in orders if order == date_order or order not in DATE_ORDERS]
    if not orders:
        odd = next(
            e for e in entries if not {"any", date_order or next(iter(entries[0].readings), "")} & set(e.readings)
        )
        raise InputError(f"{odd.time} does not fit the other dates' order of day and month; see --date-order")
    found, faults = {}, []
    for order in orders:
        labels = [entry.readings.get(order) or entry.readings["any"] for entry in entries]
        layout = Calendar(entries, values, missing, repeated)
        try:
            slots = {"month": layout.months, "date": layout.dates}.get(labels[0].kind, layout.numbered)(labels)
        except InputError as fault:
            faults.append(f"read as {order}, {fault}" if len(orders) > 1 else str(fault))
        else:
            found[slots.description, slots.rates.tobytes()] = (order, slots)
    unclear = next((entry.time for entry in entries if len(set(entry.readings.values())) > 1), entries[0].time)
    if len(found) > 1:
        raise InputError(f"{unclear} can be read day first or month first; settle it with --date-order dmy or mdy")
    if not found:
        raise InputError(
            "; ".join(faults) + " (--date-order picks the reading)" * ("dmy" in orders and "mdy" in orders)
        )
    order, slots = found.popitem()[1]
    if faults and order in DATE_ORDERS:
        slots.remarks.append(f"dates such as {unclear.shown} are {order}, the only order in which they make a year")
    return slots
