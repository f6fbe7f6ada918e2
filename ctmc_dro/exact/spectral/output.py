"""The observables within a step of collocation, from their values at its Radau points."""

from dataclasses import dataclass

import numpy as np

from ctmc_dro.exact.spectral import radau
from ctmc_solvers.kit.core import Array, Schedule

NODES = len(radau.NODES)
_WEIGHTS = {parts * NODES: np.tile(radau.QUADRATURE / parts, parts) for parts in (1, 2)}
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(NODES - 1)


@dataclass(frozen=True)
class CollocationOutput:
    """The shapes `levels[node, shape]` and `values[node, observable]` at the Radau points of each equal part of a step.

    `kept` is what the adjoint needs of the step, where that was asked for.
    """

    start: float
    end: float
    levels: Array
    values: Array
    schedule: Schedule
    kept: object = None

    def at(self, times: Array) -> Array:
        parts = len(self.values) // NODES
        position = parts * (times - self.start) / (self.end - self.start)
        part = np.clip(np.ceil(position) - 1, 0, parts - 1).astype(int)
        weights = radau.interpolation(position - part)
        return np.einsum("tn,tno->to", weights, self.values.reshape(parts, NODES, -1)[part])

    def integral(self, start: float, end: float) -> Array:
        if (start, end) == (self.start, self.end):
            return (self.levels.T * _WEIGHTS[len(self.values)]) @ self.values * (end - start)
        middle = (self.start + self.end) / 2
        edges = np.array([start, min(max(middle, start), end), end])  # Gauss's rule on each half
        radii = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + radii * (1 + _GAUSS_POINTS)).ravel()
        return (self.schedule(times).T * (radii * _GAUSS_WEIGHTS).ravel()) @ self.at(times)
