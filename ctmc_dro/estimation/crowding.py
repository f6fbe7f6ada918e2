"""What full beds hid from a log: the arrivals who were turned away, and the rest of each stay that was cut short.

A group was *limited* if it was never admitted beyond some number held, though many of it should have come while so
many were. Its rate of maximum likelihood is then its admissions over the time in which it could be admitted. A stay
that ends just as a mandatory person takes the last bed was preempted, and is censored there. Both need times of day.
"""

from dataclasses import replace

import numpy as np

from ctmc_dro.estimation.people import Occupancy, People
from ctmc_solvers.kit.core import Array

_MANY_SWAPS = 10
_MOST_EVENTS = 0.05  # in a tick of the log's clock. With more, their order is too often unknown


def tick_of(people: People) -> int:
    """The seconds by which the times of arrival go up."""
    return max(int(np.gcd.reduce(people.came - people.came[0])), 1)


def shows_order(people: People) -> bool:
    """Whether the log's clock is fine enough to tell how many were held as each person came."""
    tick = max(tick_of(people), int(np.gcd.reduce(people.held[people.ended])))
    return 2 * len(people.came) * tick < _MOST_EVENTS * np.ptp(people.came)


def found_held(everyone: People, times: Array) -> Array:
    """The number held at each of these times of arrival, before any who came then, and after any who left."""
    came = np.sort(everyone.came[everyone.held >= 0])
    return np.maximum(everyone.occupancy.at(times) - came.searchsorted(times, "right") + came.searchsorted(times), 0)


def takes_beds(everyone: People, times: Array, levels_after: Array) -> bool:
    """Whether those who came at these times often took the last bed just as someone left it, as by preempting."""
    last_beds = times[levels_after == levels_after.max()]
    swaps = np.isin(last_beds, everyone.left[everyone.ended & (everyone.held > 0)]).sum()
    return bool(swaps > max(_MANY_SWAPS, 3 * _MOST_EVENTS * len(last_beds)))


def admitted_shares(occupancy: Occupancy, limit: int, batch: tuple[float, ...]) -> Array:
    """By the number held: the share of a group's arrivals who get in, E[min(b, room)] / E[b]."""
    at_least = np.cumsum(batch[::-1])[::-1]
    by_room = np.append(0.0, np.cumsum(at_least)) / at_least.sum()
    return by_room[np.clip(limit - np.arange(occupancy.levels.max() + 1), 0, len(batch))]


def beds_seen(everyone: People, is_mandatory: Array) -> int:
    """The most held while any nonmandatory person was. Mandatory people alone may exceed it, in rented beds."""
    times, levels = everyone.occupancy
    return int(levels[everyone.take(~is_mandatory).occupancy.at(times) > 0].max(initial=0))


def with_preemptions_censored(everyone: People, is_mandatory: Array, beds: int) -> People:
    rows = np.flatnonzero(everyone.ended & ~is_mandatory & (everyone.held >= 0))
    rows = rows[everyone.occupancy.at(everyone.left[rows]) >= beds]
    ended = everyone.ended.copy()
    ended[rows[np.isin(everyone.left[rows], everyone.came[is_mandatory])]] = False
    return replace(everyone, ended=ended)
