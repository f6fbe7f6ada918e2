"""Counts as consecutive slots: with the user's rules for gaps and repeats, and an eye for a partial first or last
one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ctmc_dro.io.arrivals.axis import RowTimes
from ctmc_dro.io.arrivals.counts import Counts
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.tables.problems import TableProblem, first_few
from ctmc_solvers.kit.core import Array

Namer = Callable[[int], str]  # of a slot, by its key
MOST_SLOTS = 5_000_000
_PARTIAL = 0.5  # of the least that any other slot has against the same slot of other cycles
_PARTIAL_ALONE = 0.25  # of the least other slot, where there is only one cycle
DEVIATIONS = 5  # of a Poisson count, for a shortfall that is not chance
MANY = 20  # expected arrivals, for none to be no chance


@dataclass(frozen=True)
class Slots:
    """Arrivals per unit of width in each slot, and its name. The period is so many `days`; None for bare numbers.

    A shape of the year may be the mean of several `years`.
    """

    rates: Array
    widths: Array
    names: list[str]
    days: float | None
    description: str
    years: float = 1.0


@dataclass
class Filler:
    """Lays out one reading of the times."""

    counts: Counts
    moments: RowTimes
    request: ReadRequest
    account: Account

    def take(self, rows: Array) -> "Filler":
        return replace(self, counts=self.counts.take(rows), moments=self.moments.take(rows))

    def gathered(self, keys: Array, name: Namer, first: int, size: int) -> tuple[Array, Array]:
        """The count of each key from `first` on, or NaN; and whether any row has that key."""
        if size > MOST_SLOTS:
            raise TableProblem(
                f"its times run from {name(first)} to {name(first + size - 1)}, over {MOST_SLOTS:,} slots"
            )
        inside = (keys >= first) & (keys < first + size)
        places, values = keys[inside] - first, self.counts.values[inside]
        copies = np.bincount(places, minlength=size)
        if copies.max() > 1 and not self.counts.repeated:
            twice = np.flatnonzero(copies > 1)
            a, b = (self.moments.column.cell(row) for row in np.flatnonzero(keys == first + twice[0])[:2])
            others = f", as do {len(twice) - 1:,} more" * (len(twice) > 1)
            events = ", or give --events if each row is one person" * int(copies.max() > 2)
            text = (
                f"{name(first + twice[0])} comes twice, at {a} and {b}{others}; "
                f"combine them with --repeated sum or --repeated mean{events}"
            )
            raise TableProblem(text, repeated="sum" if name(first)[-1].isdecimal() or len(twice) < size / 2 else "mean")
        if repeats := len(places) - np.count_nonzero(copies):
            self.account.remarks.append(f"{repeats:,} repeats combined by their {self.counts.repeated}")
        sums = np.bincount(places, np.where(values >= 0, values, np.nan), size)
        return np.where(
            copies, sums / (np.maximum(copies, 1) if self.counts.repeated == "mean" else 1), np.nan
        ), copies > 0

    def require_no_gaps(self, gaps: Array, size: int, keys: Array, name: Namer) -> None:
        """`gaps` are the keys of those among so many slots that have no count."""
        if not len(gaps):
            return
        if not self.request.missing:
            faults = first_few((f"{name(key)} {self._fault(keys, key)}" for key in gaps.tolist()), len(gaps))
            how = "zero" if len(gaps) > size / 10 else "interpolate"
            raise TableProblem(f"{faults}; mend the file, or give --missing zero or --missing interpolate", missing=how)
        if len(gaps) > size / 2 and not (self.request.missing == "zero" and size > MANY * MANY):
            raise TableProblem(f"{len(gaps):,} of its {size:,} slots have no count, too many for --missing to fill")
        self.account.remarks.append(
            f"{len(gaps):,} filled by --missing {self.request.missing}, the first {name(int(gaps[0]))}"
        )

    def _fault(self, keys: Array, key: int) -> str:
        bad = np.flatnonzero((keys == key) & ~(self.counts.values >= 0))
        if not len(bad) or not (cell := self.counts.cells.cell(bad[0])).text:
            return "is missing"
        return f"has {'a negative' if self.counts.values[bad[0]] < 0 else 'no'} count at {cell}"

    def filled(
        self, keys: Array, name: Namer, cycle: int = 1, widths: Callable[[Array], Array] | None = None
    ) -> tuple[int, Array]:
        """The first key, and a count or NaN for it and each after, through at least one whole `cycle`.

        With the `widths` of any keys, a partial first or last slot is looked for.
        """
        present = keys[self.counts.cells.filled]
        first, last = int(keys.min()), int(keys.max())
        if cycle > 1 and len(present) and np.ptp(present) >= cycle:  # blanks at either end of several years are no gaps
            if blanks := last - first - int(np.ptp(present)):
                self.account.left_out.append(f"{blanks:,} blank slot{'s' * (blanks > 1)} at the ends")
            first, last = int(present.min()), int(present.max())
        counts, _ = self.gathered(keys, name, first, max(last - first + 1, cycle))
        if widths:
            low, high = whole_slots(
                counts,
                widths(first + np.arange(len(counts))),
                cycle,
                lambda k: name(first + k),
                self.request,
                self.account,
            )
            first, counts = first + low, counts[low:high]
        self.require_no_gaps(first + np.flatnonzero(np.isnan(counts)), len(counts), keys, name)
        return first, counts

    def rates(self, counts: Array, widths: Array | float) -> Array:
        rates = counts / widths
        known = np.flatnonzero(~np.isnan(rates))
        between = np.interp(np.arange(len(rates)), known, rates[known], period=len(rates))
        return np.where(np.isnan(rates), 0.0 if self.request.missing == "zero" else between, rates)


def _against_other_cycles(rates: Array, cycle: int) -> Array:
    """For each slot, the mean rate of the same slot in the other cycles; NaN where there is none."""
    known, place = ~np.isnan(rates), np.arange(len(rates)) % cycle
    sums, numbers = np.bincount(place, np.nan_to_num(rates)), np.bincount(place, known)
    others = numbers[place] - known
    return np.divide(sums[place] - np.nan_to_num(rates), others, out=np.full(len(rates), np.nan), where=others > 0)


def _is_partial(counts: Array, widths: Array, cycle: int) -> bool:
    """Whether the last slot is far lower, against the other cycles, than any slot that it has no part in judging."""
    usual = _against_other_cycles(counts / widths, cycle) * widths
    ratios = np.divide(counts, usual, out=np.full(len(counts), np.nan), where=usual > 0)
    others = ratios[1:-1][~np.isnan(ratios[1:-1])]
    if not len(others):
        others = np.ones(1)
    expected = usual[-1] * min(others.min(), 1.0)
    return bool(counts[-1] < _PARTIAL * expected and expected - counts[-1] > DEVIATIONS * np.sqrt(expected))


def _unreported(counts: Array, widths: Array, cycle: int) -> int:
    """How many slots at the end hold nothing or are partial, and can be spared."""
    size = len(counts)
    while size > cycle and counts[size - 1] == 0 and (counts[(size - 1) % cycle : size - 1 : cycle] >= MANY).all():
        size -= 1
    return len(counts) - size + int(size > cycle and _is_partial(counts[:size], widths[:size], cycle))


def _check_one_cycle(counts: Array, widths: Array, name: Namer, request: ReadRequest, account: Account) -> None:
    zeros = len(counts) - len(np.trim_zeros(counts, "b"))
    before = counts[: len(counts) - zeros]
    if zeros and len(before) and (before > 0).all() and np.median(before) >= MANY and request.missing != "zero":
        which = name(len(before)) + f" to {name(len(counts) - 1)}" * (zeros > 1)
        text = (
            f"{which} {'are all' if zeros > 1 else 'is'} zero, as in a year that is not yet fully reported; "
            "if nobody arrived then, give --missing zero"
        )
        raise TableProblem(text, missing="zero")
    rates = counts / widths
    for k in (0, len(counts) - 1):
        expected = np.nanmin(np.append(rates[1:-1], np.inf)) * widths[k]
        if 0 < counts[k] < _PARTIAL_ALONE * expected < np.inf and expected - counts[k] > DEVIATIONS * np.sqrt(expected):
            account.warnings.append(
                f"{name(k)} has only {counts[k]:,.10g}, far fewer than any other slot, so it may be partial; it is kept"
            )


def whole_slots(
    counts: Array, widths: Array, cycle: int, name: Namer, request: ReadRequest, account: Account
) -> tuple[int, int]:
    """The range of the slots to keep.

    One that is partial is left out if other cycles have it, unless a date range holds it.
    """
    low, high = 0, len(counts)
    if request.until is None:
        high -= _unreported(counts, widths, cycle)
    if request.since is None:
        low += _unreported(counts[:high][::-1], widths[:high][::-1], cycle)
    for start, stop, flag in ((0, low, "since"), (high, len(counts), "until")):
        if start < stop:
            which = name(start) + f" to {name(stop - 1)}" * (stop - start > 1)
            account.warnings.append(
                f"{which} looks partial, with {np.nansum(counts[start:stop]):,.10g} arrivals, and is left out; "
                f"a date range (--{flag}) keeps it or leaves it out as you say"
            )
    if len(counts) <= cycle + (cycle > 12):
        _check_one_cycle(counts, widths, name, request, account)
    return low, high
