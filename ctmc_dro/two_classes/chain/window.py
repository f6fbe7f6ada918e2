"""A set of states, held as one range of free beds for each number of mandatory detainees.

The state (i, j) has d = max(s - i - j, 0) free beds. States are numbered by i, then by d.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.steady import OUTSIDE

BYTES_PER_ROW = 64  # at the peak of making a window
_FAR = 2**60  # the lower end of an empty row, where a minimum is taken


def _swept_minimum(values: Array, before: int, after: int) -> Array:
    """With `before` more places at the start and `after` at the end, the least value that can be shifted to each."""
    from scipy.ndimage import minimum_filter1d  # here for start-up time

    length = before + after + 1
    padded = np.concatenate([np.full(before, _FAR), values, np.full(after, _FAR)])
    return minimum_filter1d(padded, length, mode="constant", cval=_FAR, origin=after - length // 2)


@dataclass(frozen=True, eq=False)
class Window:
    """Row r holds the states with i = first + r and low[r] ≤ d < high[r]. An empty row has both at zero."""

    beds: int
    first: int
    low: Array
    high: Array

    @classmethod
    def clipped(cls, beds: int, first: int, low: Array, high: Array) -> "Window":
        """The part of these ranges that lies in the state space."""
        if first < 0:
            low, high, first = low[-first:], high[-first:], 0
        room = np.maximum(beds - first - np.arange(len(low)), 0)
        low = np.maximum(low, 0)
        high = np.minimum(high, room + 1)
        used = low < high
        rows = np.flatnonzero(used)
        keep = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0, 0)
        return cls(beds, first + int(keep.start), (low * used)[keep], (high * used)[keep])

    @classmethod
    def box(cls, beds: int, rows: tuple[int, int], free: tuple[int, int] | None = None) -> "Window":
        """The states with i and d in these ranges, ends included."""
        count = rows[1] - rows[0] + 1
        low, high = free or (0, beds)
        return cls.clipped(beds, rows[0], np.full(count, low), np.full(count, high + 1))

    @classmethod
    def covering(cls, beds: int, i: Array, d: Array) -> "Window":
        """The smallest window with these states."""
        first = int(i.min())
        low, high = _empty_rows(int(i.max()) - first + 1)
        np.minimum.at(low, i - first, d)
        np.maximum.at(high, i - first, d + 1)
        return cls.clipped(beds, first, low, high)

    @classmethod
    def union(cls, windows: Sequence["Window"]) -> "Window":
        first = min(window.first for window in windows)
        last = max(window.last for window in windows)
        low, high = _empty_rows(last - first + 1)
        for window in windows:
            rows = slice(window.first - first, window.last - first + 1)
            low[rows] = np.minimum(low[rows], window._open_low)
            high[rows] = np.maximum(high[rows], window.high)
        return cls.clipped(windows[0].beds, first, low, high)

    @property
    def last(self) -> int:
        return self.first + len(self.low) - 1

    @property
    def rows(self) -> Array:
        return np.arange(self.first, self.last + 1)

    @cached_property
    def widths(self) -> Array:
        return self.high - self.low

    @cached_property
    def starts(self) -> Array:
        """The number of each row's first state, and last the number of states."""
        return np.concatenate([[0], np.cumsum(self.widths)])

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def _open_low(self) -> Array:
        return np.where(self.widths > 0, self.low, _FAR)

    @property
    def outline(self) -> Array:
        """How far the window reaches in the directions -i, +i, -d and +d."""
        return np.array([-self.first, self.last, -self._open_low.min(), self.high.max() - 1])

    def spread(self, per_row: Array) -> Array:
        """One value a row, repeated for each of its states."""
        return np.repeat(per_row, self.widths)

    def free_beds(self) -> Array:
        """d of every state."""
        return np.arange(self.size) + self.spread(self.low - self.starts[:-1])

    def states(self) -> tuple[Array, Array]:
        """i and j of every state."""
        i = self.spread(self.rows)
        return i, np.maximum(self.beds - i, 0) - self.free_beds()

    def locate(self, numbers: Array) -> tuple[Array, Array]:
        """i and j of the states with these numbers."""
        row = np.searchsorted(self.starts, numbers, side="right") - 1
        i = self.first + row
        d = numbers - self.starts[row] + self.low[row]
        return i, np.maximum(self.beds - i, 0) - d

    def index(self, i: ArrayLike, j: ArrayLike) -> Array:
        """The number of each state (i, j), or -1 outside the window."""
        row = np.subtract(i, self.first)
        safe = np.clip(row, 0, len(self.low) - 1)
        d = np.maximum(np.subtract(self.beds, i), 0) - j
        inside = (row == safe) & (d >= self.low[safe]) & (d < self.high[safe])
        return np.where(inside, self.starts[safe] + d - self.low[safe], OUTSIDE)

    def take(self, other: "Window", values: Array) -> Array:
        """`values` on the states of `other`, moved to this window's; what lies outside is dropped."""
        first, last = max(self.first, other.first), min(self.last, other.last)
        result = np.zeros(self.size)
        if first <= last:
            here, there = (slice(first - window.first, last - window.first + 1) for window in (self, other))
            low = np.maximum(self.low[here], other.low[there])
            counts = np.maximum(np.minimum(self.high[here], other.high[there]) - low, 0)
            d = np.arange(counts.sum()) + np.repeat(low + counts - np.cumsum(counts), counts)  # of each shared state
            source = d + np.repeat(other.starts[there] - other.low[there], counts)
            target = d + np.repeat(self.starts[here] - self.low[here], counts)
            result[target] = values[source]
        return result

    def where(self, wanted: Array) -> "Window":
        """The smallest window with the states flagged."""
        flagged = np.flatnonzero(wanted)
        ends = np.searchsorted(flagged, self.starts)  # of each row among the flagged
        to_free_beds = self.low - self.starts[:-1]
        low = flagged[np.minimum(ends[:-1], len(flagged) - 1)] + to_free_beds
        high = flagged[ends[1:] - 1] + to_free_beds + 1
        return Window.clipped(self.beds, self.first, np.where(np.diff(ends) > 0, low, _FAR), high)

    def grown(self, margins: Sequence[int] | Array) -> "Window":
        """The window swept by these margins in the directions -i, +i, -d and +d."""
        down, up, fuller, emptier = (int(margin) for margin in margins)
        low = _swept_minimum(self._open_low, down, up)
        high = -_swept_minimum(np.where(self.widths > 0, -self.high, _FAR), down, up)
        return Window.clipped(self.beds, self.first - down, low - fuller, high + emptier)

    def aligned(self, lanes: int) -> "Window":
        """The window with each range rounded outwards to a multiple of `lanes`."""
        return Window.clipped(self.beds, self.first, self.low // lanes * lanes, -(-self.high // lanes) * lanes)


def _empty_rows(count: int) -> tuple[Array, Array]:
    return np.full(count, _FAR), np.zeros(count, dtype=np.int64)
