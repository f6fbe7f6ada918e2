"""The people of a log, and the number of them held through time. Times are whole seconds since 1970."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctmc_solvers.kit.core import Array

SECONDS_A_DAY = 86_400


class Occupancy(NamedTuple):
    """So many are held from each of the ascending `times` until the next. Before the first there is nobody."""

    times: Array
    levels: Array

    def at(self, times: Array) -> Array:
        """After all that happens then."""
        return np.append(0, self.levels)[np.searchsorted(self.times, times, side="right")]

    def mean_of(self, by_level: Array, edges: Array) -> Array:
        """The time average of `by_level[number held]`, between each of the `edges` and the next."""
        times = np.concatenate([[min(edges[0], self.times[0]) - 1], self.times, [max(edges[-1], self.times[-1]) + 1]])
        integrals = np.append(0.0, np.cumsum(by_level[np.append(0, self.levels)] * np.diff(times)))
        return np.diff(np.interp(edges, times, integrals)) / np.diff(edges)


@dataclass(frozen=True)
class People:
    """Each `came`, and was seen to be `held` for so long: -1 if that is not known. Some stays `ended` then."""

    came: Array
    held: Array
    ended: Array

    def take(self, rows: Array) -> "People":
        return People(self.came[rows], self.held[rows], self.ended[rows])

    def until(self, stop: int) -> "People":
        """As a log that was drawn up just before then would have them. Those who came later have no stay."""
        held = np.maximum(np.minimum(self.held, stop - 1 - self.came), -1)
        return replace(self, held=held, ended=self.ended & (self.left < stop))

    @property
    def left(self) -> Array:
        return self.came + self.held

    @cached_property
    def occupancy(self) -> Occupancy:
        """Whoever leaves at the moment that another comes has left first."""
        is_seen = self.held >= 0
        events = np.sort(np.concatenate([2 * self.came[is_seen] + 1, 2 * self.left[is_seen & self.ended]]))
        times, levels = events >> 1, np.cumsum(2 * (events & 1) - 1)
        is_last = np.append(np.diff(times) > 0, True)[: len(times)]
        return Occupancy(times[is_last], levels[is_last])
