"""Adaptive piecewise Chebyshev interpolation of a vector function, and its integrals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.types import Array, ArrayMap

DEGREE = 32
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
# Every fourth node, every second, then all: for each stride, the nodes that are new.
_NESTED = ((4, slice(0, None, 4)), (2, slice(2, None, 4)), (1, slice(1, None, 2)))
_TAIL = 3  # coefficients that must be small; one or two may vanish by symmetry
_NARROWEST = 1e-11  # of the whole range: a jump inside such a panel adds nothing to an integral
_MOST_PANELS = 4000


@dataclass(frozen=True)
class Interpolant:
    """Chebyshev coefficients [term, component] on each panel between consecutive `edges`."""

    edges: Array
    coefficients: list[Array]

    def __call__(self, x: Array) -> Array:
        panels = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.coefficients) - 1)
        values = np.empty((len(x), self.coefficients[0].shape[1]))
        for panel in np.unique(panels):
            a, b = self.edges[panel : panel + 2]
            inside = panels == panel
            standard = (2 * x[inside] - a - b) / (b - a)
            values[inside] = chebyshev.chebval(standard, self.coefficients[panel]).T
        return values

    def integral(self, start: float, end: float) -> Array:
        total = np.zeros(self.coefficients[0].shape[1])
        for a, b, coefficients in zip(self.edges, self.edges[1:], self.coefficients, strict=False):
            if start < b and a < end:
                limits = (2 * np.clip([start, end], a, b) - a - b) / (b - a)
                antiderivative = chebyshev.chebval(limits, chebyshev.chebint(coefficients))
                total += np.diff(antiderivative)[:, 0] * (b - a) / 2
        return total


def interpolate(
    function: ArrayMap, panels: Sequence[tuple[float, float]], allowed: Array, inset: float = 0.0
) -> Interpolant:
    """Fit `function`, which maps points to rows, until the last coefficients are within `allowed` of zero.

    Each panel is tried at degrees 8, 16 and 32 on nested points, then halved. Points stay `inset` short of the end of
    a panel given, where the function may jump. A jump elsewhere is closed in until its width is negligible.
    """
    narrowest = _NARROWEST * (panels[-1][1] - panels[0][0])
    pending = [(a, b, b - inset) for a, b in reversed(panels)]
    edges = [panels[0][0]]
    fitted = []
    while pending:
        a, b, last = pending.pop()
        middle = (a + b) / 2
        points = np.minimum(middle + (b - a) / 2 * _NODES, last)
        values = np.empty((DEGREE + 1, len(allowed)))
        for stride, fresh in _NESTED:
            values[fresh] = function(points[fresh])
            coefficients = chebyshev.chebfit(_NODES[::stride], values[::stride], DEGREE // stride)
            if (np.abs(coefficients[-_TAIL:]) <= allowed).all() or b - a < narrowest:
                edges.append(b)
                fitted.append(coefficients)
                break
        else:
            pending += [(middle, b, last), (a, middle, last)]
            if len(fitted) > len(panels) + _MOST_PANELS or not np.isfinite(values).all():
                raise ToleranceError("the curves are too rough to interpolate within tolerance; loosen tol")
    return Interpolant(np.array(edges), fitted)
