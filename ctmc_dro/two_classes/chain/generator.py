"""The sparse generator A0 + λ1(t) A1 + λ2(t) A2, assembled from the table of transitions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ctmc_dro.chain.transitions import MOVES, Transition
from ctmc_dro.model.model import Model, require_fixed_beds
from ctmc_dro.two_classes.chain.window import BYTES_PER_ROW, Window
from ctmc_dro.two_classes.rates import Rates, parameters
from ctmc_solvers.kit.core import MAX_MEMORY, Array, InputError, Options, whole
from ctmc_solvers.kit.steady import OUTSIDE, Moves, combine

BYTES_PER_STATE = 400  # the peak while assembling
_ENTRIES_A_STATE = 8  # at most, before equal places are summed
_LARGEST_COUNT = 1e10


def moves(
    rates: Rates, window: Window, start: int, stop: int, top: int | None = None
) -> Iterator[tuple[Transition, Moves]]:
    """Each transition's moves out of states start:stop, with arrivals at unit rate. Q1 does not rise beyond `top`."""
    sources = np.arange(start, stop)
    i, j = window.locate(sources)
    values = {**parameters(rates), "i": i, "j": j}
    for transition in MOVES:
        di, dj = transition.move
        rate = np.broadcast_to(transition.rate(values), len(sources))
        fires = transition.when(values) & (rate > 0)
        if top is not None and di > 0:
            fires &= i < top
        yield transition, Moves(sources[fires], window.index(i[fires] + di, j[fires] + dj), rate[fires])


def inflows(
    rates: Rates, window: Window, start: int, stop: int, leak: bool, top: int | None = None
) -> list[sparse.csr_array]:
    """Rows start:stop of the transposes of A0, A1 and A2. Moves out of the window leak mass, or else do not happen."""
    # What flows into those states comes from their own rows of the window, or from one more on each side.
    near = np.searchsorted(window.starts, [start, stop - 1], side="right") + [-2, 1]
    first, last = window.starts[np.clip(near, 0, len(window.low))]
    entries: list[list[Moves]] = [[], [], []]
    for transition, (sources, targets, rate) in moves(rates, window, first, last, top):
        into = (targets >= start) & (targets < stop)
        out = (sources >= start) & (sources < stop) & (leak | (targets != OUTSIDE))
        entries[transition.part].append(Moves(sources[into], targets[into], rate[into]))
        entries[transition.part].append(Moves(sources[out], sources[out], -rate[out]))

    index = np.int32 if _ENTRIES_A_STATE * window.size <= np.iinfo(np.int32).max else np.int64
    matrices = []
    for part in entries:
        sources, targets, rate = Moves.joined(part)
        places = ((targets - start).astype(index), sources.astype(index))
        matrices.append(sparse.csr_array((rate, places), (stop - start, window.size)))
    return matrices


@dataclass(frozen=True)
class WindowRows:
    """The generator on a window as the back ends take it, with the arrivals grouped by `mix[class, shape]`.

    Mass leaks at the window's edge.
    """

    rates: Rates
    window: Window
    mix: Array
    top: int | None = None

    @property
    def size(self) -> int:
        return self.window.size

    def inflows(self, start: int, stop: int) -> list[sparse.csr_array]:
        fixed, *arrivals = inflows(self.rates, self.window, start, stop, True, self.top)
        constant, *varying = (combine(arrivals, column) for column in self.mix.T)
        return [fixed + constant, *varying]


@dataclass(frozen=True, eq=False)
class Generator:
    """The matrices of A(t) = A0 + λ1(t) A1 + λ2(t) A2, in events a year. Entry [a, b] is the rate from a to b.

    Attributes
    ----------
    model : Model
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
        """The rows of some states.

        Parameters
        ----------
        i, j : int or array of int
            Q1 and Q2.

        Returns
        -------
        ndarray
            The row of each state, or -1 where it has none.

        Examples
        --------
        >>> from ctmc_dro import Model, generator
        >>> print(generator(Model(beds=1, rate1=1, rate2=2, stay1=365, stay2=365)).index([0, 1], [1, 1]))
        [ 0 -1]
        """
        return self._window.index(i, j)

    def at(self, t: float | None = None) -> sparse.csr_array:
        """The whole generator at one time.

        Parameters
        ----------
        t : float, optional
            In years. By default the mean rates are taken.

        Returns
        -------
        scipy.sparse.csr_array

        Examples
        --------
        >>> from ctmc_dro import Model, generator
        >>> print(generator(Model(beds=1, rate1=0, rate2=2, stay1=1, stay2=365), mandatory=(0, 0)).at().toarray())
        [[-1.  1.]
         [ 2. -2.]]
        """
        rates = Rates(self.model)
        arrivals = rates.means if t is None else rates.arrivals(t)
        return combine([self.A0, self.A1, self.A2], np.append(1.0, arrivals))


def _range(name: str, ends: tuple[int, int]) -> tuple[int, int]:
    if np.shape(ends) != (2,):
        raise InputError(f"{name} must be a pair (least, most)")
    least = whole(name, ends[0], 0, _LARGEST_COUNT)
    return least, whole(name, ends[1], least, _LARGEST_COUNT)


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
    model : Model
    mandatory : (int, int), optional
        The least and most Q1. By default from 0 to the beds, or further until the probability left is below 1e-30.
    free_beds : (int, int), optional
        The least and most free beds. By default all.
    leak : bool
        Whether moves out of the window lose their mass. By default they do not happen, so rows sum to zero.
    max_memory : float
        In GB. A larger matrix is refused before it is allocated.

    Returns
    -------
    Generator
        With the SciPy matrices `A0`, `A1` and `A2`, and their `states`.

    Examples
    --------
    >>> from ctmc_dro import Model, generator
    >>> generator(Model.dro_2003(), mandatory=(17000, 18999), free_beds=(0, 99)).A0.shape
    (200000, 200000)
    """
    rates, options = Rates(model), Options(max_memory=max_memory)
    require_fixed_beds(model, "a generator", "take one slot's, with model.replace(beds=…)")
    rows = (0, max(rates.beds, rates.ceilings[0])) if mandatory is None else _range("mandatory", mandatory)
    instead = "ask for a window with mandatory= and free_beds=; solve() needs no matrix"
    options.require_memory(BYTES_PER_ROW * (rows[1] - rows[0]), "the list of rows", instead)
    window = Window.box(rates.beds, rows, None if free_beds is None else _range("free_beds", free_beds))
    if not window.size:
        raise InputError("mandatory and free_beds leave no state in the window")
    options.require_memory(BYTES_PER_STATE * window.size, f"a matrix on {window.size:.3g} states", instead)
    fixed, first, second = (sparse.csr_array(part.T) for part in inflows(rates, window, 0, window.size, leak))
    return Generator(model, fixed, first, second, window)
