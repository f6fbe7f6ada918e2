"""What a fit has to say: remarks on what it corrected, and warnings of what its model leaves out."""

from collections.abc import Iterator

import numpy as np

from ctmc_dro.estimation.groups import Calendar, GroupFit, ModelFit
from ctmc_dro.estimation.people import SECONDS_A_DAY
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array

_FAR, _KOLMOGOROV = 0.05, 1.63  # between two curves of survival; and over √n, what chance exceeds once in a hundred
_UNSEEN = 0.1  # of a mean stay, beyond the longest that was seen
_UNCERTAIN = 0.2  # a standard error, over its mean
_SLIGHT_DRIFT = 0.1  # of the Poisson variance. A season that the shape follows only roughly gives so much
_BY_WEEKDAY = 0.15  # a coefficient of variation
_LOW_PEAK, _FEWEST_STAYS = 0.6, 10  # of the usual peak of the census; and the mean stays that it must span
_MANY_OPEN = 10  # stays that should be open at the end of a log, for none to be no chance


def largest_gap(fit: GroupFit) -> float:
    """Between the fitted survival function and Kaplan and Meier's, while a fair number are still at risk."""
    table = fit.table
    gaps = np.abs(table.survival(fit.stays[0].excess) - table.kaplan_meier)[1:]
    return float(gaps[table.at_risk >= np.sqrt(table.at_risk[0])].max())


def _of_group(fit: GroupFit, period: int) -> Iterator[str]:
    came, best, table = fit.arrivals, fit.stays[0], fit.table
    mean, beyond = best.excess(np.array([0.0, table.days[-1]]))
    if came.limit:
        yield (
            f"it was never admitted with {came.limit:,} or more held, so its arrivals include an estimated "
            f"{came.missed:,.0f} a year who were turned away and are not in the log"
            + f"; that gives it a reserve of {fit.group.reserve:,}"
            * bool(fit.group.reserve)
        )
    if came.takes_beds:
        yield "it often takes the last bed just as someone leaves, so it may be mandatory (--mandatory), or may queue"
    if came.daily.drift > _SLIGHT_DRIFT:
        yield (
            "its rate drifts, for one day's excess of arrivals persists into the next; that adds "
            f"{came.daily.drift:.2f} to the variance of a day's arrivals over their mean, which batches do not "
            "describe, so the model leaves it out and may understate the losses"
        )
    if period != 7 and came.daily.by_weekday > _BY_WEEKDAY:
        yield f"its arrivals vary by {came.daily.by_weekday:.0%} with the weekday, which only --by weekday keeps"
    if (gap := largest_gap(fit)) > max(_FAR, _KOLMOGOROV / np.sqrt(table.ended.sum())):
        yield f"no law fits its stays well: at best, the share still held is off by up to {gap:.2f}"
    if beyond > _UNSEEN * mean:
        yield f"{beyond / mean:.0%} of its mean stay lies beyond the longest stay seen, and so rests on the law alone"
    elif best.mean_error > _UNCERTAIN * mean:
        yield f"its mean stay is uncertain, at {mean:,.3g} days with a standard error of {best.mean_error:,.2g}"


def _looks_full(nights: Array, stay: float) -> bool:
    """With beds for all, the greatest of n separate censuses lies about √(2 log n) deviations above their mean."""
    nights = nights[len(nights) // 4 :]  # the first lack those who came before the log
    if (separate := len(nights) / max(stay, 1.0)) < _FEWEST_STAYS:
        return False
    return bool(nights.max() - nights.mean() < _LOW_PEAK * np.sqrt(2 * np.log(separate) * nights.mean()))


def cautions(fit: ModelFit, calendar: Calendar) -> Iterator[str]:
    for each in fit.groups:
        yield from (f"group {each.group.name!r}: {text}" for text in _of_group(each, calendar.period))
    people, (first, stop) = fit.sample.people, calendar.edges[[0, -1]]
    load = sum(each.group.arrivals_per_year * each.group._law._moments[0] for each in fit.groups) / DAYS
    nights = people.occupancy.at(np.arange(first, stop, SECONDS_A_DAY) + SECONDS_A_DAY - 1)
    stay = load * DAYS / sum(each.group.arrivals_per_year for each in fit.groups)
    if not any(each.arrivals.limit for each in fit.groups) and _looks_full(nights, stay):
        yield (
            f"the number held never passes {nights.max():,} at midnight, which is low for a mean of {load:,.0f}; "
            "if the beds were often full, the log lacks those turned away, and the model understates the losses"
        )
    if load > _MANY_OPEN and people.ended[people.held >= 0].all() and people.left.max() < stop + SECONDS_A_DAY:
        yield (
            f"no stay is open at the end of the log, though about {load:,.0f} should be; if it lists only those who "
            "have left, it lacks the latest long stays, and --until should end it well before its last day"
        )
