"""The starts that a transient accepts."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.model.units import MOST_PEOPLE
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.window import BYTES_PER_ROW, Window
from ctmc_solvers.kit.core import EXACT, Array, InputError, Options, probabilities, whole

Start: TypeAlias = Distribution | Mapping[tuple[int, int], float] | ArrayLike
FROM_PERIODIC = "the periodic regime"  # describes that start
_BYTES_PER_STATE = 32  # the law, and its states as they are listed


def _pair(state: object) -> tuple[int, int]:
    if not isinstance(state, list | tuple | np.ndarray) or np.shape(state) != (2,):
        raise InputError("start has the wrong shape: give a pair (Q1, Q2), or a 2-D array of probabilities [Q1, Q2]")
    return whole("start Q1", state[0], 0, MOST_PEOPLE), whole("start Q2", state[1], 0, MOST_PEOPLE)


def _states_and_masses(start: object) -> tuple[Array, Array]:
    if isinstance(start, Distribution):
        return start.states, start.probabilities
    if isinstance(start, dict):
        masses = probabilities("start", list(start.values()))
        return np.array([_pair(state) for state in start]), masses
    if not np.iterable(start) or isinstance(start, str) or not any(map(np.iterable, start)):
        return np.array([_pair(start)]), np.ones(1)
    dense = probabilities("start", start)
    if dense.ndim != 2:
        raise InputError(f"start has shape {dense.shape}; a distribution must be a 2-D array [Q1, Q2]")
    return np.argwhere(dense), dense[dense > 0]


def as_distribution(start: Start, beds: int, options: Options) -> Distribution:
    """Check a start: a pair (Q1, Q2), a dict from pairs to probabilities, an array [Q1, Q2], or a Distribution."""
    states, masses = _states_and_masses(start)
    i, j = states[masses > 0].T
    free = np.maximum(beds - i, 0) - j
    if free.min() < 0:
        k = np.argmin(free)
        raise InputError(f"start state ({i[k]}, {j[k]}) cannot occur: with Q2 > 0, Q1 + Q2 is at most the {beds} beds")
    options.require_memory(BYTES_PER_ROW * np.ptp(i), "the start's window", "start from fewer states")
    window = Window.covering(beds, i, free)
    options.require_memory(_BYTES_PER_STATE * window.size, "the start's window", "start from fewer states")
    law = np.bincount(window.index(i, j), masses[masses > 0], window.size)
    return Distribution._with_error(window, law, start._stated if isinstance(start, Distribution) else EXACT)


def describe(start: Distribution) -> str:
    first, second = start.probabilities @ start.states
    means = f"(Q1, Q2) = ({first:.10g}, {second:.10g})"
    return means if np.count_nonzero(start.probabilities) == 1 else f"a distribution with mean {means}"
