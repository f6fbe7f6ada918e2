"""How large the cells of a mesh may be, where the law has layers at the beds and the reserves: the *edges*.

A cell's size is the `fineness` times the distance within which the law may change much. That is at most √N, as for
Poisson's law, and about half the distance d from an edge. A layer that has left an edge has a variance of at least
d times a number that we call its *dispersion*. With the relative drift v that is (2 - v) / v.
"""

import math
from typing import NamedTuple

import numpy as np

from ctmc_dro.exact.spectral.mesh import Mesh
from ctmc_dro.model.pool import Pool
from ctmc_solvers.kit.core import TINY, Array
from ctmc_solvers.kit.kernels import kernel

_GRADING = 0.55  # of the distance from an edge
_STEEPEST = 0.21  # the most that a cell may be of that distance. Where cells grow faster, the interpolation oscillates
MOST_DISPERSION = 40.0  # for a drift of 5%. Stays that are not exponential cause so much at any rates
_AFTER_A_CHANGE = 1.5  # the least dispersion, where the beds or the mean rates may change at once
_WORTH_A_CHANGE = 0.8  # the share of the nodes that a coarser mesh may have, for interpolating adds an error
_BATCHES_DEEP = 2  # the law is lumpy so far from an edge
_SMOOTHED = 100.0  # the variance from which a layer is smooth
_FADED = 18.0  # lumps that have faded by exp(-18) do not count


class Grain(NamedTuple):
    """What is known of a law's sharpest features.

    Attributes
    ----------
    marks : each level that was lately an edge, and the variance that its layer has gained since.
    fading : the exponent by which lumps have faded. Batches cause them, as they leave N = 0 together.
    """

    dispersion: float = MOST_DISPERSION
    marks: tuple[tuple[int, float], ...] = ()
    fading: float = math.inf

    @property
    def is_lumpy(self) -> bool:
        return self.fading < _FADED

    @property
    def is_smooth(self) -> bool:
        """Enough to have a slope between two levels."""
        return not self.is_lumpy and all(variance >= _SMOOTHED for _, variance in self.marks)

    def marked(self, levels: list[int]) -> "Grain":
        return self._replace(marks=tuple((dict(self.marks) | dict.fromkeys(levels, 0.0)).items()))


class Stir(NamedTuple):
    """In some time: the variance and the mean that N would gain with beds for all, and its moves by just one."""

    variance: float
    drift: float
    single_moves: float


@kernel
def _cell_starts(top: int, edges: Array, depth: int, fineness: float, dispersion: float) -> Array:
    """From the top down, so that all meshes of one fineness are the same near the beds."""
    starts = [top + 1]
    while starts[-1] > 0:
        level = starts[-1] - 1
        distance = max(np.abs(edges - level).min() - depth, 0)
        scale = min(math.sqrt(level), _GRADING * distance, math.sqrt(distance * dispersion))
        starts.append(starts[-1] - max(int(min(fineness * scale, _STEEPEST * distance)), 1))
    return np.array(starts[::-1])


def least_dispersion(pool: Pool, has_changes: bool) -> float:
    """For the fastest drift that the seasons can cause."""
    arrivals = pool.arrivals(pool.grid).sum(axis=0)
    found = min((arrivals.max() + arrivals.min()) / (np.ptp(arrivals) + TINY), MOST_DISPERSION)
    return min(found, _AFTER_A_CHANGE) if has_changes else found or MOST_DISPERSION


class Meshes:
    """Those of one `fineness`, for the levels up to a `top`. Their dispersions double, from about the `least`."""

    def __init__(self, top: int, edges: Array, largest_batch: int, least: float, fineness: float) -> None:
        self.top, self.edges = top, np.unique([top, *np.clip(edges, 0, top)])
        self.largest_batch, self.least, self.fineness = largest_batch, least, fineness
        self._made: dict[tuple[float, ...], Mesh] = {}

    def of(self, grain: Grain) -> Mesh:
        halvings = math.ceil(math.log2(MOST_DISPERSION / min(max(grain.dispersion, 1.0), MOST_DISPERSION)))
        rounded = (
            0.0 if grain.is_lumpy else self.least if grain.marks else max(MOST_DISPERSION / 2**halvings, self.least)
        )
        marks = sorted(level for level, _ in grain.marks)
        if (key := (rounded, *marks)) not in self._made:
            edges, depth = np.append(self.edges, marks).astype(int), _BATCHES_DEEP * (self.largest_batch - 1)
            starts = _cell_starts(self.top, edges, depth, self.fineness, rounded)
            same = (mesh for mesh in self._made.values() if np.array_equal(mesh.starts, starts))
            self._made[key] = next(same, None) or Mesh(starts)
        return self._made[key]

    def instead(self, mesh: Mesh, grain: Grain, low: int, high: int) -> Mesh:
        """Of a `mesh`, for the levels from `low` to `high`. It is kept unless it is too coarse, or much too fine."""
        wanted = self.of(grain)
        has, needs = (each.cell(high) - each.cell(low) for each in (mesh, wanted))
        return mesh if _WORTH_A_CHANGE * has <= needs <= has else wanted

    def _dispersion_after(self, dispersion: float, low: int, high: int, stir: Stir) -> float:
        """Each event adds one to a layer's variance, and a drift downwards adds to its distance."""
        if high >= self.edges[0] and len(self.edges) > 1:  # layers may leave a reserve both ways, at many speeds
            return self.least
        distances = [max(self.edges[0] - level, 0) for level in (low, high)]
        ratios = [(dispersion * each + stir.variance) / max(each - stir.drift, TINY**0.5) for each in distances]
        return min(*ratios, MOST_DISPERSION)

    def after(self, grain: Grain, low: int, high: int, early: Stir, whole: Stir) -> Grain:
        """A step, for a law on the levels from `low` to `high`. The stir is that of its `early` part, and of it all."""
        dispersion = min(self._dispersion_after(grain.dispersion, low, high, each) for each in (early, whole))
        marks = tuple((level, had + whole.variance) for level, had in grain.marks if had + whole.variance < level / 2)
        fading = grain.fading + whole.single_moves * (1 - math.cos(2 * math.pi / self.largest_batch))
        return Grain(self.least if marks else dispersion, marks, 0.0 if low < self.largest_batch - 1 else fading)
