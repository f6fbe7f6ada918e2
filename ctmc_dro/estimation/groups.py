"""From the people of a log to a model: each group's arrivals, batches, shape and reserve, and then its stays."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctmc_dro.estimation import batch_fit, crowding
from ctmc_dro.estimation.batch_fit import SINGLY, Daily
from ctmc_dro.estimation.life_table import LifeTable
from ctmc_dro.estimation.people import SECONDS_A_DAY, People
from ctmc_dro.estimation.shape_fit import fit_shape
from ctmc_dro.estimation.stay_fit import StayFit, fit_stays
from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import Model
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array, InputError, Profile
from ctmc_solvers.kit.output import rounded

_MANY_MISSED = 20  # batches that should have come. By chance there is about one, and so many once in 1e8 times
_LEAST_OPEN = 0.01  # the share of a slot for which a group is taken to have had room, at the least
_SLIGHT = 1e-3  # a weight that counts only in a slot which has nothing better
_FEWEST_WITH_ROOM = 50  # batches that found room for the largest, for their sizes alone to give the law


@dataclass(frozen=True)
class Calendar:
    """The time in which a log holds every arrival, cut at the `edges` into days or hours.

    Attributes
    ----------
    folded : from a value for each of those, to its mean in each slot of the `period`, and the slots' widths.
    start : the phase of those slots at which the model's t = 0 lies.
    """

    edges: Array
    period: int
    folded: Callable[[Array], tuple[Array, Array]]
    start: float

    def counts(self, times: Array) -> Array:
        return (
            np.bincount((times - self.edges[0]) // (self.edges[1] - self.edges[0]), minlength=len(self.edges) - 1) * 1.0
        )

    @property
    def days(self) -> int:
        return int(np.ptp(self.edges)) // SECONDS_A_DAY

    @property
    def months(self) -> Array | None:
        """Of each day, from 0 to 11, if the period is a year."""
        days = (self.edges[0] // SECONDS_A_DAY + np.arange(self.days)).astype("datetime64[D]")
        return days.astype("datetime64[M]").astype(int) % 12 if self.period == DAYS else None


@dataclass(frozen=True)
class GroupedPeople:
    """The `people` of a log, and the number of each one's group among the `names`, some of which are `mandatory`."""

    people: People
    codes: Array
    names: list[str]
    mandatory: list[bool]

    def of(self, g: int, first: int, stop: int) -> People:
        """Those of one group who came from the time `first` until `stop`."""
        return self.people.take((self.codes == g) & (self.people.came >= first) & (self.people.came < stop))


class Arrivals(NamedTuple):
    """People `a_year`, with a standard `error`. So many of them were `missed`, for the `limit` was held."""

    a_year: float
    error: float
    profile: Profile | None
    batch: tuple[float, ...]
    daily: Daily
    limit: int | None
    missed: float
    takes_beds: bool


class GroupFit(NamedTuple):
    """`stays` has each family that was tried on the `table`, the best first."""

    group: Group
    arrivals: Arrivals
    table: LifeTable
    stays: list[StayFit]


class ModelFit(NamedTuple):
    """`beds_seen` are the most that were held, or that the nonmandatory people had.

    So many stays were `preempted`, and are censored in its `sample`.
    """

    model: Model
    sample: GroupedPeople
    groups: list[GroupFit]
    beds_seen: int
    preempted: int


class _AdmittedSlots(NamedTuple):
    """For each: the `rates` of arrival in a day or an hour, the `shares` of them who were admitted, and its width."""

    rates: Array
    shares: Array
    widths: Array

    @classmethod
    def of(cls, calendar: Calendar, counts: Array, exposure: Array, weights: Array) -> "_AdmittedSlots":
        (admitted, widths), (shares, _), (whole, _) = map(
            calendar.folded, (counts * weights, exposure * weights, weights)
        )
        shares = np.maximum(shares / whole, _LEAST_OPEN)
        return cls(admitted / whole / shares, shares, widths)


def _limit(calendar: Calendar, everyone: People, times: Array, levels_after: Array) -> tuple[int | None, Array]:
    """The most held after any of a group's admissions, if so many were held for too long for that to be chance.

    Until the log first shows so many, some beds may hold people from before it. So those days get a slight weight.
    """
    limit, occupancy = int(levels_after.max()), everyone.occupancy
    exposure, evenly = (
        occupancy.mean_of(crowding.admitted_shares(occupancy, limit, SINGLY), calendar.edges),
        np.ones(len(calendar.edges) - 1),
    )
    rates, shares, widths = _AdmittedSlots.of(calendar, calendar.counts(times), exposure, evenly)
    if np.average(rates * (1 - shares), weights=widths) * len(exposure) < _MANY_MISSED:
        return None, evenly
    return limit, np.where(calendar.edges[:-1] > times[np.argmax(levels_after)], 1.0, _SLIGHT)


def _arrivals(calendar: Calendar, own: People, everyone: People | None) -> Arrivals:
    """`everyone` is given if the beds may have limited this group, and the log would show it."""
    (times, sizes), counts = np.unique(own.came, return_counts=True), calendar.counts(own.came)
    limit, takes_beds, exposure, weights = None, False, np.ones(len(counts)), np.ones(len(counts))
    if everyone:
        found = crowding.found_held(everyone, times)
        if not (takes_beds := crowding.takes_beds(everyone, times, found + sizes)):
            limit, weights = _limit(calendar, everyone, times, found + sizes)
        if limit and (has_room := limit - found >= sizes.max()).sum() >= _FEWEST_WITH_ROOM:
            sizes = sizes[has_room]
    ties = batch_fit.of_ties(sizes, len(own.came) * crowding.tick_of(own) / np.ptp(calendar.edges))
    if everyone and limit:
        shares = crowding.admitted_shares(everyone.occupancy, limit, ties or SINGLY)
        exposure = everyone.occupancy.mean_of(shares, calendar.edges)

    by_day = counts.reshape(calendar.days, -1).sum(axis=1), exposure.reshape(calendar.days, -1).mean(axis=1)
    daily = batch_fit.daily(*by_day, calendar.months)
    batch = ties if limit and ties else batch_fit.batch_law(ties, daily)  # full beds cut batches, and their dispersion
    dispersion = batch_fit.dispersion_of(batch) + daily.drift

    rates, shares, widths = _AdmittedSlots.of(calendar, counts, exposure, weights)
    offered, admitted = rates * widths, rates * shares * widths
    in_slots = (counts @ weights) * admitted / admitted.sum()
    a_year = float(offered.sum() / widths.sum()) * len(counts) / calendar.days * DAYS
    error = a_year * math.sqrt(dispersion * (offered**2 / np.maximum(in_slots, 1)).sum()) / offered.sum()
    profile = fit_shape(rates, widths, in_slots, dispersion, calendar.start)
    missed = a_year * (1 - admitted.sum() / offered.sum())
    return Arrivals(a_year, error, profile, batch, daily, limit, missed, takes_beds)


def fit_model(sample: GroupedPeople, calendar: Calendar, beds: int | None) -> ModelFit:
    """Only those who came within the `calendar` are fitted, for any from before it were kept by staying long."""
    everyone, span, arrivals = sample.people, calendar.edges[[0, -1]].tolist(), []
    shows_order = crowding.shows_order(everyone)
    for g, (name, mandatory) in enumerate(zip(sample.names, sample.mandatory, strict=True)):
        own = sample.of(g, *span)
        if not (own.ended & (own.held > 0)).any():
            raise InputError(f"group {name!r} has no stay that lasted and has ended, so its stays cannot be fitted")
        arrivals.append(_arrivals(calendar, own, everyone if shows_order and not mandatory else None))

    seen = int(everyone.occupancy.levels.max())
    if any(each.limit for each in arrivals):
        is_mandatory = np.array(sample.mandatory)[sample.codes]
        seen = crowding.beds_seen(everyone, is_mandatory)
        sample = replace(sample, people=crowding.with_preemptions_censored(everyone, is_mandatory, seen))

    fits = []
    for g, came in enumerate(arrivals):
        stays = fit_stays(table := LifeTable.of(sample.of(g, *span)))
        group = Group(
            name=sample.names[g],
            mandatory=sample.mandatory[g],
            arrivals_per_year=rounded(came.a_year),
            stay=stays[0].stay,
            reserve=max(seen - (came.limit or seen), 0),
            profile=came.profile,
            batch=came.batch,
        )
        fits.append(GroupFit(group, came, table, stays))
    model = Model(
        beds=seen if beds is None else beds, period=calendar.period / DAYS, groups=[fit.group for fit in fits]
    )
    return ModelFit(model, sample, fits, seen, int(everyone.ended.sum() - sample.people.ended.sum()))
