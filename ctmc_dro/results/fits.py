"""The fit of a log and its check, as rows, tables and sentences."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ctmc_dro.estimation.batch_fit import dispersion_of
from ctmc_dro.estimation.cautions import largest_gap
from ctmc_dro.estimation.groups import GroupFit, ModelFit
from ctmc_dro.estimation.life_table import LifeTable
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.output import Row, Table, format_error


@dataclass(frozen=True, kw_only=True)
class Check:
    """The number `held` at the end of each of the `dates`, and the `band[low or high, date]` of the model of a `fit`.

    Attributes
    ----------
    chances : the model's, of a number within the band. They are over 90%, for the band's ends are whole numbers.
    is_whole : whether the log then holds nearly all who were there.
    split, later : if the fit is of a first part, the day after it; and each group's stays from then on.
    """

    fit: ModelFit
    beds: int
    dates: Array
    held: Array
    band: Array
    chances: Array
    is_whole: Array
    split: datetime.date | None
    later: list[LifeTable]

    @property
    def is_inside(self) -> Array:
        return (self.band[0] <= self.held) & (self.held <= self.band[1])

    @property
    def is_checked(self) -> Array:
        return self.is_whole & (self.dates >= np.datetime64(self.split) if self.split else True)


def _row(fit: GroupFit) -> Row:
    group, came, best = fit.group, fit.arrivals, fit.stays[0]
    mean, cv = group._law._moments
    return {
        "group": group.name,
        "mandatory": group.mandatory,
        "stays": int(fit.table.at_risk[0]),
        "ended": int(fit.table.ended.sum()),
        "arrivals_per_year": group.arrivals_per_year,
        "arrivals_error": came.error,
        "turned_away_per_year": came.missed,
        "law": best.name,
        "mean_stay_days": mean,
        "mean_stay_error": best.mean_error,
        "cv": cv,
        "largest_gap": largest_gap(fit),
        "mean_batch": float(np.arange(1, len(group.batch) + 1) @ np.array(group.batch)),
        "batch_dispersion": dispersion_of(came.batch),
        "drift": came.daily.drift,
    }


def rows(fit: ModelFit) -> list[Row]:
    return [_row(each) for each in fit.groups]


def tables(fit: ModelFit) -> list[Table]:
    lines = [
        (
            row["group"], f"{row['stays']:,}", f"{row['arrivals_per_year']:,.5g}", format_error(row["arrivals_error"]),
            row["law"], f"{row['mean_stay_days']:,.4g}", format_error(row["mean_stay_error"]), f"{row['cv']:.2f}",
            f"{row['largest_gap']:.3f}", f"{row['mean_batch']:.2f}",
        )
        for row in rows(fit)
    ]  # fmt: skip
    header = ("group", "stays", "arrivals a year", "±", "law of stay", "mean, days", "±", "cv", "gap", "mean batch")
    note = (
        "Each ± is one standard error, and so an estimate; it takes the law to be the right one. The gap is the "
        "largest between the fitted share still held and Kaplan and Meier's."
    )
    behind = [{each.name: each.criterion - group.stays[0].criterion for each in group.stays} for group in fit.groups]
    laws = sorted(
        {name for each in behind for name in each}, key=lambda name: sum(each.get(name, 0) for each in behind)
    )
    by_law = [(law, *(f"{each[law]:,.1f}" if law in each else "" for each in behind)) for law in laws]
    criterion = "The least Bayesian information criterion wins. A lead of under 6 is weak evidence."
    names = [each.group.name for each in fit.groups]
    return [
        Table("The fit", header, lines, note),
        Table("BIC, less that of the best law", ("law", *names), by_law, criterion),
    ]


def remarks(fit: ModelFit, beds: int | None) -> Iterator[str]:
    if beds is None:
        yield f"a log does not give the beds, so they are the {fit.beds_seen:,} held at most (--beds sets them)"
    if fit.preempted:
        yield f"{fit.preempted:,} stays ended as a mandatory person took the last bed, and count as censored"
    if not any(each.arrivals.limit for each in fit.groups):
        yield "a log holds admissions, not those turned away, and here they are taken as the whole demand"


def verdict(check: Check) -> str:
    """The share of days inside the band."""
    if not (days := check.is_checked).any():
        return "The log is too short to check its census, for on every day it lacks many who came before it began."
    fitted = (
        f"A model fitted only to the log before {check.split} was checked on the days from then on."
        if check.split
        else "The log is too short to split, so the model is checked on the days to which it was fitted."
    )
    return (
        f"{fitted} The log's own census is inside the model's band on {check.is_inside[days].mean():.0%} of those "
        f"{days.sum():,} days, where the model expects {check.chances[days].mean():.0%}."
    )
