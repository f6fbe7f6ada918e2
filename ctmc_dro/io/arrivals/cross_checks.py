"""A reading held to the rest of its file. Each check only warns, or adds a doubt."""

import numpy as np

from ctmc_dro.io.arrivals.axis import days_a_unit, month_of
from ctmc_dro.io.arrivals.request import Account
from ctmc_dro.io.arrivals.roles import Roles
from ctmc_dro.io.arrivals.selection import joint_codes
from ctmc_dro.io.arrivals.slots import Slots
from ctmc_dro.io.arrivals.year import YEAR
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.parts import Part, months_of
from ctmc_dro.io.tables.problems import Doubt, Options
from ctmc_dro.io.tables.times import DAY, NONE, TimeKind
from ctmc_solvers.kit.core import Array

_SAMPLE = 20_000  # rows, which bound the work on a long log
_FEW = 0.01  # of the rows. So few may be at fault without changing a result much
_MOST = 0.5  # of the rows. A column that agrees with the dates so often is taken to describe them
_NAMES_PEOPLE = 0.1  # the distinct values of a column over its rows, where a person has up to ten rows
_BEYOND_CHANCE = 4  # on the repeats that chance would give
_LEAST_TREND, _TREND_VARIANCES = 0.25, 16  # of the mean rate over a year; and a slope of four standard errors


def _sampled(seconds: Array, rows: Array) -> Array:
    """All the `rows` of some evenly spaced days."""
    stride = -(-len(rows) // _SAMPLE) | 1  # it is odd, so that every weekday is likely to come
    return rows[(seconds[rows] // DAY - seconds[rows[0]] // DAY) % stride == 0]


def _pairs(codes: Array) -> float:
    """Of rows that have the same code."""
    counts = np.bincount(codes)
    return float(counts @ (counts - 1)) / 2


def repeated_people(columns: list[Column], seconds: Array, rows: Array, account: Account) -> None:
    """One of the `columns` names people if it has many values, which repeat at one time of arrival beyond chance."""
    rows = _sampled(seconds, rows)
    times, found = joint_codes(seconds[rows]), []
    if len(rows) - times.max() - 1 < _FEW * len(rows):
        return
    for column in columns:
        filled = (part := column.take(rows)).filled
        if filled.mean() > _MOST and part.distinct_count > _NAMES_PEOPLE * len(rows):
            people = part.codes[filled]
            both = joint_codes(times[filled], people)
            by_chance = _pairs(times[filled]) * _pairs(people) / max(_pairs(0 * people), 1.0)
            repeats = len(both) - both.max() - 1
            if repeats >= _FEW * len(rows) and _pairs(both) > _BEYOND_CHANCE * (by_chance + 1):
                found.append((column.name, repeats / len(rows)))
    if found:
        name, share = found[0]
        choices: list[Options] = [{"person": "none"}, *({"person": name} for name, _ in found)]
        question = (
            f"{share:.0%} of the rows repeat another's {name!r} and time of arrival, so one person may have several "
            "rows; each row is counted, unless --person merges them"
        )
        account.doubts.append(Doubt(question, choices, choices[0]))


def months(main: Part, roles: Roles, seconds: Array, rows: Array, account: Account) -> None:
    """A column of months that is mostly that of the dates should always be."""
    for part in (
        part for part in roles.times if part.kind in (TimeKind.MONTH, TimeKind.YEAR_MONTH, TimeKind.MONTH_DAY)
    ):
        both = rows[part.values[rows] != NONE]
        theirs, dates = month_of(part)[both], seconds[both].astype("datetime64[s]")
        differ = theirs != months_of(seconds[both]) % 12
        if len(both) and _FEW < differ.mean() < _MOST:
            days = (dates.astype("datetime64[D]") - dates.astype("datetime64[M]")).astype(int)
            is_swapped = (days == theirs)[differ].mean() > _MOST
            account.warnings.append(
                f"{part.name!r} gives another month than {main.name!r} in {differ.sum():,} rows, the first at "
                f"{main.column.cell(both[np.argmax(differ)])}"
                + "; day and month seem to be swapped in those rows, so mend them"
                * bool(is_swapped)
            )


def lengths_beside(roles: Roles, days: Array, rows: Array) -> Column | None:
    """A column that gives the `days` of most of these `rows`' stays, to within one."""
    some = slice(None, None, -(-len(rows) // _SAMPLE) or 1)
    for column in roles.numbers + roles.counts:
        theirs = column.take(rows[some]).counts("point") * days_a_unit(column)
        agree = np.abs(theirs - days[some]) <= 1
        if len(rows) and agree.mean() > _MOST and min(np.ptp(each[agree]) for each in (theirs, days[some])) > 2:
            return column
    return None


def lengths(column: Column, days: Array, rows: Array, account: Account) -> None:
    """That column, where it does not agree."""
    theirs = column.take(rows).counts("point") * days_a_unit(column)
    if (differ := np.abs(theirs - days) > 1).mean() > _FEW:
        account.warnings.append(
            f"{column.name!r} is not the time between the dates in {differ.sum():,} rows, the first at "
            f"{column.cell(rows[np.argmax(differ)])}; its own mean is {np.nanmean(theirs):,.3g} days, "
            f"and --end {column.name!r} takes the stays from it"
        )


def trend(slots: Slots, account: Account) -> None:
    """A shape of the year that a straight line fits better than a sinusoid does."""
    if slots.days != YEAR or len(slots.rates) < 12 or not slots.rates.any():
        return
    middles = (np.cumsum(slots.widths) - slots.widths / 2) / slots.widths.sum()
    shape, angles = slots.rates / slots.rates.mean(), 2 * np.pi * middles

    def fitted(*terms: Array) -> tuple[Array, float]:
        design = np.column_stack([np.ones(len(shape)), *terms])
        coefficients = np.linalg.lstsq(design, shape, rcond=None)[0]
        return coefficients, float(np.square(design @ coefficients - shape).sum())

    ((_, slope), left), (_, left_by_season) = fitted(middles), fitted(np.cos(angles), np.sin(angles))
    is_clear = slope**2 * middles.var() * len(shape) > _TREND_VARIANCES * left / (len(shape) - 2)
    if abs(slope) < _LEAST_TREND or not is_clear or left > left_by_season:
        return
    change = f"arrivals {'rise' if slope > 0 else 'fall'} steadily from {slots.names[0]} to {slots.names[-1]}"
    if slots.years < 2:
        account.warnings.append(f"{change}; under two years cannot tell a trend from a season, and it is taken as one")
    else:
        account.remarks.append(f"{change}, as a trend over the years would make them, and this is taken as a season")
