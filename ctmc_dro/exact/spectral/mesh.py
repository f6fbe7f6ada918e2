"""The levels N at which the modes are kept: each one near the beds or a reserve, and ever fewer away from them.

The levels are gathered in cells, each with one *node*. Between nodes a mode is the polynomial through the nearest
eight, and the equations are summed over each cell, so that what leaves one cell enters the next (finite volumes).
Where the cells are single levels, that is the chain itself.
"""

from typing import NamedTuple

import numpy as np

from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import inlined, kernel

REACH = 4  # nodes on each side of a level, through which it is interpolated
_WIDE_REACH = 7  # the same, from one mesh to another. That is done at every step of a moving frame
_PHANTOMS = np.arange(1.0, _WIDE_REACH + 2)  # the distances of the nodes that are added beyond each end
# A polynomial's slope at N is g(N + ½) - g(N - ½), where g has these weights on the eight levels around it.
_SLOPE_FLUX = np.array([-3, 29, -139, 533, 533, -139, 29, -3]) / 840


class Stencils(NamedTuple):
    """For each cell. Weights are on the nodes from REACH below its own to REACH above.

    Attributes
    ----------
    totals, sizes : N at its node, and its number of levels.
    masses : the node's weight in a sum over all levels.
    is_exact : whether it and the next are single levels.
    mean, last, beyond : the weights for its mean, its last level, and the level after that.
    before : those for the level before its node.
    face : those for the flux through its upper end, as the whole mesh moves down by one level.
    zigzag : the seventh divided difference about that end, scaled to give one where the signs alternate.
    to_last, to_beyond : how far those two levels lie from its node to the next, from 0 to 1.
    """

    totals: Array
    sizes: Array
    masses: Array
    is_exact: Array
    mean: Array
    last: Array
    beyond: Array
    before: Array
    face: Array
    zigzag: Array
    to_last: Array
    to_beyond: Array


@inlined
def _lagrange(places: Array, lowest: int, n: int, point: float, count: int = 2 * REACH) -> float:
    """The weight at a `point` of the n-th of `count` nodes, whose `places` begin at `lowest`."""
    above, below = 1.0, 1.0
    for j in range(count):
        if j != n:
            above *= point - places[lowest + j]
            below *= places[lowest + n] - places[lowest + j]
    return above / below


@kernel
def _weights(starts: Array, places: Array) -> Array:
    """The `mean`, `last`, `beyond`, `before`, `face` and `zigzag` of `Stencils`."""
    found = np.zeros((6, len(starts) - 1, 2 * REACH + 1))
    for m in range(len(starts) - 1):
        own, end = m + len(_PHANTOMS), starts[m + 1]
        for n in range(2 * REACH):
            for level in range(starts[m], end):
                is_above = int(level >= places[own])
                found[0, m, n + is_above] += _lagrange(places, own - REACH + is_above, n, level) / (end - starts[m])
            found[1, m, n + 1] = _lagrange(places, own - REACH + 1, n, end - 1)
            found[2, m, n + 1] = _lagrange(places, own - REACH + 1, n, end)
            found[3, m, n] = _lagrange(places, own - REACH, n, places[own] - 1)
            for j in range(2 * REACH):
                found[4, m, n + 1] += _SLOPE_FLUX[j] * _lagrange(places, own - REACH + 1, n, end - REACH + j)
            gaps = places[own - REACH + 1 + n] - places[own - REACH + 1 : own + REACH + 1]
            found[5, m, n + 1] = 1 / np.prod(gaps + (gaps == 0))
        found[5, m] *= np.sign(found[5, m, REACH]) / np.abs(found[5, m]).sum()
    return found


@kernel
def _interpolated(places: Array, first: int, values: Array, points: Array) -> Array:
    found = np.zeros((len(values), len(points)))
    for p, point in enumerate(points):
        lowest = np.searchsorted(places, point, side="right") - _WIDE_REACH
        if 0 <= lowest <= len(places) - 2 * _WIDE_REACH:
            for n in range(max(first - lowest, 0), min(first + values.shape[1] - lowest, 2 * _WIDE_REACH)):
                weight = _lagrange(places, lowest, n, point, 2 * _WIDE_REACH)
                for row in range(len(values)):
                    found[row, p] += weight * values[row, lowest + n - first]
    return found


class Mesh:
    """Of cells with these `starts`, and then the end. A *range* is the cells from a `first`. Modes are zero outside."""

    def __init__(self, starts: Array) -> None:
        self.starts, self.sizes = starts, np.diff(starts)
        self.totals = starts[:-1] + self.sizes // 2
        self._places = np.concatenate([-_PHANTOMS[::-1], self.totals, self.totals[-1] + _PHANTOMS])
        mean, last, beyond, before, face, zigzag = _weights(starts, self._places)
        nodes = np.clip(np.arange(len(mean))[:, None] + np.arange(-REACH, REACH + 1), 0, len(mean) - 1)
        gaps = np.diff(self.totals, append=starts[-1])
        self._stencils = Stencils(
            totals=self.totals.astype(float),
            sizes=self.sizes.astype(float),
            masses=np.bincount(nodes.ravel(), (mean * self.sizes[:, None]).ravel()),
            is_exact=gaps + self.sizes == 2,
            mean=mean,
            last=last,
            beyond=beyond,
            before=before,
            face=face,
            zigzag=zigzag,
            to_last=(starts[1:] - 1 - self.totals) / gaps,
            to_beyond=(starts[1:] - self.totals) / gaps,
        )

    def cell(self, level: int) -> int:
        """The nearest, for a level beyond the ends."""
        return max(int(self.starts[:-1].searchsorted(level, side="right")) - 1, 0)

    def stencils(self, first: int, width: int) -> Stencils:
        return Stencils(*(each[first : first + width] for each in self._stencils))

    def interpolated(self, first: int, values: Array, levels: Array) -> Array:
        """`values[row, node]` on a range, as [row, level]. The `levels` need not be whole."""
        return _interpolated(self._places, first + len(_PHANTOMS), np.ascontiguousarray(values), levels.astype(float))
