"""The sparse generator A0 + λ1(t) A1 + λ2(t) A2 of Liu and Wein's eqs 6-9 (A5-A8).

event                   rate    from (i, j) to
mandatory arrival       λ1      (i+1, j), or (i+1, j-1) if i + j = s and j > 0
nonmandatory arrival    λ2      (i, j+1) if i + j < s
mandatory departure     i μ1    (i-1, j)
nonmandatory departure  j μ2    (i, j-1)
class change            i θ     (i-1, j+1) if i ≤ s, else (i-1, 0)
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ctmc_dro.chain.window import Window
from ctmc_dro.model.model import Model
from ctmc_dro.model.rates import Rates
from ctmc_solvers.backends import combine
from ctmc_solvers.errors import Array, InputError, whole
from ctmc_solvers.options import MAX_MEMORY, Options

BYTES_PER_STATE = 400  # the peak while assembling


def moves(
    rates: Rates, window: Window, start: int, stop: int, top: int = -1
) -> Iterator[tuple[int, Array, Array, Array]]:
    """For each event: its matrix (0, 1 or 2), and its sources, targets (-1 outside) and rates on states start:stop.

    There are no mandatory arrivals at Q1 = `top`.
    """
    source = np.arange(start, stop)
    row = np.searchsorted(window.starts, source, side="right") - 1
    i, d = window.first + row, source - window.starts[row] + window.low[row]
    j = np.maximum(rates.beds - i, 0) - d
    for part, rate, to_i, to_j in (
        (1, 1.0 * (i != top), i + 1, j - ((d == 0) & (j > 0))),
        (2, 1.0 * (d > 0), i, j + 1),
        (0, rates.mu1 * i, i - 1, j),
        (0, rates.mu2 * j, i, j - 1),
        (0, rates.theta * i, i - 1, j + (i <= rates.beds)),
    ):
        fires = rate > 0
        yield part, source[fires], window.index(to_i[fires], to_j[fires]), rate[fires]


def inflows(rates: Rates, window: Window, start: int, stop: int, leak: bool, top: int = -1) -> list[sparse.csr_array]:
    """Rows start:stop of the transposes of A0, A1 and A2. Moves out of the window leak mass, or else do not happen."""
    near = np.searchsorted(window.starts, [start, stop - 1], side="right") + [-2, 1]  # one more row on each side
    entries: list[list[tuple[Array, Array, Array]]] = [[], [], []]
    first, last = window.starts[np.clip(near, 0, len(window.low))]
    for part, source, target, rate in moves(rates, window, first, last, top):
        into = (target >= start) & (target < stop)
        out = (source >= start) & (source < stop) & (leak | (target >= 0))
        entries[part] += [(rate[into], target[into], source[into]), (-rate[out], source[out], source[out])]
    index = np.int32 if 8 * window.size < 2**31 else np.int64
    return [
        sparse.csr_array((data, ((rows - start).astype(index), columns.astype(index))), (stop - start, window.size))
        for data, rows, columns in (map(np.concatenate, zip(*part, strict=True)) for part in entries)
    ]


@dataclass(frozen=True)
class WindowRows:
    """The generator on a window as the back ends take it, with the arrivals grouped by `mix[class, level]`.

    Mass leaks at the window's edge.
    """

    rates: Rates
    window: Window
    mix: Array
    top: int = -1

    @property
    def size(self) -> int:
        return self.window.size

    def inflows(self, start: int, stop: int) -> list[sparse.csr_array]:
        fixed, *arrivals = inflows(self.rates, self.window, start, stop, True, self.top)
        parts = [combine(arrivals, column) for column in self.mix.T]
        return [fixed + parts[0], *parts[1:]]


@dataclass(frozen=True, eq=False)
class Generator:
    """The matrices of A(t) = A0 + λ1(t) A1 + λ2(t) A2, in events a year. Entry [a, b] is the rate from a to b.

    Attributes
    ----------
    A0, A1, A2 : scipy.sparse.csr_array
        Departures and class changes; mandatory arrivals at unit rate; nonmandatory arrivals at unit rate.
    """

    model: Model
    A0: sparse.csr_array
    A1: sparse.csr_array
    A2: sparse.csr_array
    _window: Window

    @property
    def states(self) -> Array:
        """(Q1, Q2) of each row, as an array of shape (states, 2)."""
        return np.column_stack(self._window.states())

    def index(self, i: ArrayLike, j: ArrayLike) -> Array:
        """The row of each state (i, j), or -1 where it has none."""
        return self._window.index(i, j)

    def at(self, t: float | None = None) -> sparse.csr_array:
        """A(t) at `t` years; with no time, at the mean rates."""
        rates = Rates(self.model)
        return combine([self.A0, self.A1, self.A2], np.append(1.0, rates.means if t is None else rates.arrivals(t)))


def _range(name: str, ends: tuple[int, int]) -> tuple[int, int]:
    if np.shape(ends) != (2,):
        raise InputError(f"{name} must be a pair (least, most)")
    least = whole(name, ends[0], 0, 1e10)
    return least, whole(name, ends[1], least, 1e10)


def generator(
    model: Model,
    *,
    mandatory: tuple[int, int] | None = None,
    free_beds: tuple[int, int] | None = None,
    leak: bool = False,
    max_memory: float = MAX_MEMORY,
) -> Generator:
    """Assemble the generator, whole or on a window.

    Parameters
    ----------
    mandatory : (int, int), optional
        The least and most Q1. By default from 0 to the beds, or further until the probability left is below 1e-30.
    free_beds : (int, int), optional
        The least and most free beds. By default all.
    leak : bool
        Whether moves out of the window lose their mass. By default they do not happen, so rows sum to zero.
    max_memory : float
        In GB. A larger matrix is refused before it is allocated.
    """
    rates, options = Rates(model), Options(max_memory=max_memory)
    rows = (0, max(rates.beds, rates.ceilings[0])) if mandatory is None else _range("mandatory", mandatory)
    instead = "ask for a window with mandatory= and free_beds=; solve() needs no matrix"
    options.require_memory(64 * (rows[1] - rows[0]), "the list of rows", instead)
    window = Window.box(rates.beds, rows, None if free_beds is None else _range("free_beds", free_beds))
    if not window.size:
        raise InputError("mandatory and free_beds leave no state in the window")
    options.require_memory(BYTES_PER_STATE * window.size, f"a matrix on {window.size:.3g} states", instead)
    fixed, first, second = (sparse.csr_array(part.T) for part in inflows(rates, window, 0, window.size, leak))
    return Generator(model, fixed, first, second, window)
