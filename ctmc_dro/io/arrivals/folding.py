"""Counts by day or by time of day, folded onto one week or one day.

A time of day, or a weekday, that never appears is closed, and has no arrivals. One that appears only sometimes is
missing at the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctmc_dro.io.arrivals.axis import weekday_of
from ctmc_dro.io.arrivals.slots import Filler, Slots
from ctmc_dro.io.arrivals.year import date_of
from ctmc_dro.io.tables.column import in_order
from ctmc_dro.io.tables.problems import TableProblem
from ctmc_dro.io.tables.times import DAY, HOUR, MINUTE, WEEKDAYS
from ctmc_solvers.kit.core import Array

MONDAY = 4 * DAY  # the first of 1970, which stands in where there are no dates


def clock(seconds: int) -> str:
    return f"{seconds % DAY // HOUR:02}:{seconds % HOUR // MINUTE:02}"


@dataclass(frozen=True)
class Days:
    """`counts[day, slot]` from the day `origin`, with NaN for what was not observed.

    `begins` marks the slots at which a band begins or ends; the others are parts of the one before.
    """

    origin: int
    counts: Array
    closed_days: Array
    begins: Array
    dated: bool = True

    @property
    def step(self) -> int:
        return DAY // self.counts.shape[1]


def _in_equal_steps(filler: Filler, seconds: Array) -> tuple[Filler, Array, int, Array]:
    """With each band cut into steps that divide them all. Also the step, and the times of day of the bands' ends."""
    lengths = filler.moments.lengths
    if lengths is None:
        gaps = np.diff(in_order(seconds))
        step = int(np.gcd.reduce(np.append(gaps, DAY)))
        if step < MINUTE or len(gaps) and step < min(gaps.min(), DAY):
            text = (
                "its times are not evenly spaced; "
                "if each row is one person, give --events, and else give bands such as 08:00-12:00"
            )
            raise TableProblem(text, **({"events": True} if filler.moments.kind == "date" else {}))
        return filler, seconds - seconds.min() % step, step, np.arange(0, DAY, step)
    edges = np.unique(np.concatenate([seconds, seconds + lengths, [0]]) % DAY)
    step = int(np.gcd.reduce(np.append(edges, DAY)))
    pieces = lengths // step
    rows = np.repeat(np.arange(len(seconds)), pieces)
    later = np.arange(len(rows)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    counts = filler.counts.take(rows)
    cut = replace(
        filler, counts=replace(counts, values=counts.values / pieces[rows]), moments=filler.moments.take(rows)
    )
    return cut, seconds[rows] + step * later, step, edges


def days_of(filler: Filler, seconds: Array, cycle: int | None = None) -> Days:
    """Times without dates lie in a `cycle` of so many days."""
    filler, seconds, step, edges = _in_equal_steps(filler, seconds)
    origin, per_day = int(seconds.min() // DAY), DAY // step
    keys = (seconds - origin * DAY) // step
    keys, size = (keys % (cycle * per_day), cycle) if cycle else (keys, int(keys.max()) // per_day + 1)

    def name(key: int) -> str:
        day = origin + key // per_day
        which = "" if cycle == 1 else WEEKDAYS[weekday_of(np.array(day))] if cycle else str(date_of(day))
        return f"{which} {clock(key * step) * (per_day > 1)}".strip()

    counts, present = (each.reshape(size, per_day) for each in filler.gathered(keys, name, 0, size * per_day))
    weekdays = np.arange(size) % 7
    seen = np.array([present[weekdays == k].any(axis=0) for k in range(min(size, 7))])[weekdays]
    if size < 14:  # too few to tell a day's own hours from a gap in them
        open_from, open_until = (np.logical_or.accumulate(each, axis=1) for each in (seen, seen[:, ::-1]))
        inner = (
            open_from
            & open_until[:, ::-1]
            & (present.any(axis=0) if size > 1 or filler.moments.lengths is not None else True)
        )
        runs_on = present[:, :1] & present[:, -1:] & (present.mean(axis=1, keepdims=True) < 3 / 4)  # through the night
        runs_on &= size > 1 or bool(keys[0])
        seen = (
            seen
            | inner & ~runs_on
            | (present.sum(axis=0) > max(size / 2, 1)) & seen.any(axis=1, keepdims=True) & (not cycle)
        )
    place = np.arange(counts.size).reshape(counts.shape)
    observed = (place >= keys.min()) & (place <= keys.max()) | bool(cycle)
    gaps = np.isnan(counts) & seen & observed
    filler.require_no_gaps(place[gaps], int((seen & observed).sum()), keys, name)
    if not seen.all():
        absent = name(int(place[~seen][0]))
        if filler.counts.doubt and filler.request.missing != "zero":
            text = f"{absent} never appears, and {filler.counts.doubt}"
            raise TableProblem(f"{text}; mend the file, or give --missing zero if nobody arrived then", missing="zero")
        between = ~seen & np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
        if size == 1 and between.any() and filler.request.missing != "zero":
            gap = name(int(place[between][0]))
            filler.account.warnings.append(f"the day has a gap from {gap}, taken as closed; or some may be lost")
        filler.account.remarks.append(f"times that never appear, such as {absent}, are taken as closed")
    counts[~seen | gaps & (filler.request.missing == "zero")] = 0.0
    return Days(origin, counts, np.asarray(~seen.any(axis=1)), np.isin(np.arange(0, DAY, step), edges), not cycle)


def _mean(counts: Array) -> Array:
    """Over the first axis. A slot that was never observed lies between its neighbours."""
    known = (~np.isnan(counts)).sum(axis=0)
    (seen,) = np.nonzero(known)
    means = np.nansum(counts, axis=0)[seen] / known[seen]
    return np.interp(np.arange(len(known)), seen, means, period=len(known))


def daily_totals(days: Days) -> tuple[int, Array]:
    """The first whole day, and the count of each. A missing slot gets the mean of its time of day."""
    unseen = np.isnan(days.counts)
    first, last = int(unseen[0, 0]), len(unseen) - int(unseen[-1, -1])
    return days.origin + first, np.where(unseen, _mean(days.counts), days.counts).sum(axis=1)[first:last]


def folded(days: Days, period: int, by: str | None) -> Slots:
    """Onto a `period` of 1 or 7 days. A day is the mean of those that are open."""
    counts, step, begins = days.counts, days.step, days.begins
    if period == 1:
        counts = counts[~days.closed_days]
    elif len(counts) < period and set(weekday_of(days.origin + np.arange(len(counts), period)).tolist()) != {5, 6}:
        raise TableProblem(
            f"its dates cover only {len(counts)} days, which make no week",
            **({"period_days": 1.0} if step < DAY else {}),
        )
    padding = np.full((-len(counts) % period, counts.shape[1]), np.nan if len(counts) > period else 0.0)
    means = _mean(np.vstack([counts, padding]).reshape(-1, period * counts.shape[1]))
    if by in ("hour", "weekday"):
        wanted = HOUR if by == "hour" else DAY
        if wanted % step:
            raise TableProblem(f"its counts are too coarse for --by {by}")
        begins = np.arange(0, DAY, step) % wanted == 0
    (starts,) = np.nonzero(np.tile(begins, period))
    widths = np.diff(starts, append=len(means)) * 1.0
    sums = np.add.reduceat(means, starts)
    widths /= widths[0] if np.ptp(widths) == 0 else HOUR / step

    weekdays = [WEEKDAYS[k] for k in weekday_of(days.origin + starts * step // DAY)]
    names = [
        f"{day[:3] if period > 1 else ''} {clock(start * step)}".strip() if len(starts) > 7 or period == 1 else day
        for day, start in zip(weekdays, starts.tolist(), strict=True)
    ]
    first = f" from {date_of(days.origin) if days.dated and len(counts) == period else weekdays[0]}" * (period > 1)
    what = "7 days" if len(starts) == period else f"{len(starts)} slots of a {'week' if period > 1 else 'day'}"
    averaged = f", averaged from {len(counts):,} days" * (len(counts) > period)
    return Slots(sums / widths, widths, names, period, what + first + averaged)


def from_slot(slots: Slots, name: str) -> Slots:
    """The same cycle, begun at the slot of that name."""
    k = slots.names.index(name)
    names = slots.names[k:] + slots.names[:k]
    return replace(
        slots,
        rates=np.roll(slots.rates, -k),
        widths=np.roll(slots.widths, -k),
        names=names,
        description=f"{slots.description} from {name}",
    )
