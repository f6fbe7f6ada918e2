"""The mean stay in a log, with stays that are still open counted as censored.

For exponential stays, the estimate of maximum likelihood is all the time held over the number of stays that ended, and
its standard error is that over the square root of this number. Kaplan and Meier's curve shows whether they are so.
"""

from typing import NamedTuple

import numpy as np

from ctmc_dro.io.arrivals import ranges
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.year import date_of
from ctmc_dro.io.tables import parsing
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.problems import TableProblem, first_few
from ctmc_dro.io.tables.times import DAY, MINUTE, NONE
from ctmc_solvers.kit.core import Array

_OPEN = {"open", "active", "current", "ongoing", "present", "nat", "still held", "in custody", "not released"}
_PLACEHOLDER = 200 * 365 * DAY  # an end after the year 2170 is no date, unless people arrive about then
_LONG_AFTER = 20 * 365 * DAY
_FEW_FAULTY = 0.05  # of the stays. If more are left out, the rest may well be misread too
_FAR = 0.1  # between the two curves of survival
_KOLMOGOROV = 1.63  # over √n: chance exceeds it once in a hundred


class Stays(NamedTuple):
    """The seconds for which each row was seen to be held, or -1; and whether it `ended` by the `latest` time."""

    held: Array
    ended: Array
    in_days: bool
    latest: int


class MeanStay(NamedTuple):
    """In days, with its standard error."""

    days: float
    error: float


def are_open(ends: Array, starts: Array) -> Array:
    """An end may be blank; or a mark such as 9999-12-31, which is one date that lies long after every other."""
    last = ends.max(initial=NONE)
    others = max(ends[ends < last].max(initial=NONE), starts.max())
    is_marked = last > others + _LONG_AFTER and np.count_nonzero(ends == last) > 1
    return (ends == NONE) | (ends > max(_PLACEHOLDER, starts.max() + _LONG_AFTER)) | is_marked & (ends == last)


def stays_of(column: Column, ends: Array, starts: Array, rows: Array, request: ReadRequest, account: Account) -> Stays:
    """For these `rows`. Open stays are followed until the latest time in the log, or `as_of`."""
    in_days = not (ends[ends != NONE] % DAY).any() or not (starts[rows] % DAY).any()
    is_open = are_open(ends, starts)
    latest = int(max(ends[~is_open].max(initial=NONE), starts.max()))
    if request.as_of is not None:
        latest = ranges.span_of(request.as_of, "as-of", request.date_order)[1] - 1
    ended = ~is_open & (ends <= latest)
    held = np.full(len(starts), -1)
    last, first = np.where(ended, ends, latest)[rows], starts[rows]
    held[rows] = (last // DAY - first // DAY) * DAY if in_days else last - first

    unread = column.take(marked := rows[(ends[rows] == NONE) & column.filled[rows]])
    faulty = {
        "cannot be read as the end of a stay": marked[
            ~unread.each(lambda cell: parsing.is_missing(cell.text) or cell.text in _OPEN)
        ],
        "is before its arrival": rows[(held[rows] < 0) & ended[rows]],
    }
    faults = [
        f"{first_few(map(column.cell, bad), len(bad))} {fault}; "
        "mend the file, or leave such stays out with --missing skip"
        for fault, bad in faulty.items()
        if len(bad)
    ]
    if faults and request.missing != "skip":
        raise TableProblem(faults, missing="skip")
    if count := sum(map(len, faulty.values())):
        held[np.concatenate([*faulty.values()])] = -1
        account.left_out.append(f"{count:,} stays with a faulty end")
        if count > _FEW_FAULTY * len(rows):
            account.warnings.append(
                f"{count / len(rows):.0%} of the stays have a faulty end, so the others may be wrong too"
            )
    if still := np.count_nonzero((held >= 0) & ~ended):
        account.remarks.append(
            f"{still:,} stays are still open on {date_of(latest // DAY)} (--as-of), and count as censored"
        )
    return Stays(held, ended, in_days, latest)


def _distance(held: Array, ended: Array, mean: float, in_days: bool) -> float:
    """The largest gap between Kaplan and Meier's curve and the exponential one.

    Whole days hide up to a day each way.
    """
    lengths, codes = np.unique(held // MINUTE * MINUTE, return_inverse=True)
    at_risk = np.cumsum(np.bincount(codes)[::-1])[::-1]
    after = np.cumprod(1 - np.bincount(codes, ended) / at_risk)
    before, unit = np.append(1.0, after[:-1]), DAY if in_days else MINUTE
    too_low = np.exp(-(lengths + unit) / mean) - after
    too_high = before - np.exp(-np.maximum(lengths - unit, 0) / mean)
    return float(np.maximum(too_low, too_high)[at_risk >= min(len(held), np.sqrt(len(held)))].max())


def mean_stay(stays: Stays, rows: Array, whose: str, account: Account) -> MeanStay | None:
    """None if no stay has ended."""
    rows = rows[stays.held[rows] >= 0]
    held, ended = stays.held[rows], stays.ended[rows]
    count = int(ended.sum())
    if not count or not held.any():
        account.warnings.append(
            f"{whose}stays have no mean, for {'each ends as it begins' if count else 'none has ended'}"
        )
        return None
    mean = float(held.sum(dtype=float)) / count
    variation = float(held[ended].std() / max(held[ended].mean(), 1))
    if (gap := _distance(held, ended, mean, stays.in_days)) > max(_FAR, _KOLMOGOROV / np.sqrt(count)):
        account.warnings.append(
            f"{whose}stays are far from exponential, as the exact chain takes them: the share still held differs by up "
            f"to {gap:.2f}, and those that ended have a coefficient of variation of {variation:.2f}, not 1; "
            f"fit-log --groups fits other laws, and simulate --stays gamma --cv {max(variation, 0.01):.2g} shows what "
            "that changes"
        )
    found = MeanStay(mean / DAY, max(variation, 1.0) * mean / DAY / np.sqrt(count))
    account.remarks.append(
        f"{whose}mean stay {found.days:,.4g} days, with a standard error of {found.error:.2g}, from {len(held):,} stays"
    )
    return found
