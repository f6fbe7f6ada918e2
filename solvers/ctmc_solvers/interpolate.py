"""Adaptive piecewise Chebyshev interpolation of a vector function, and its integrals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ctmc_solvers.errors import Array, ToleranceError

_DEGREE = 32
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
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
            values[inside] = chebyshev.chebval((2 * x[inside] - a - b) / (b - a), self.coefficients[panel]).T
        return values

    def integral(self, start: float, end: float) -> Array:
        total = np.zeros(self.coefficients[0].shape[1])
        for a, b, coefficients in zip(self.edges, self.edges[1:], self.coefficients, strict=False):
            if start < b and a < end:
                limits = (2 * np.clip([start, end], a, b) - a - b) / (b - a)
                total += np.diff(chebyshev.chebval(limits, chebyshev.chebint(coefficients)))[:, 0] * (b - a) / 2
        return total


def interpolate(
    function: Callable[[Array], Array], panels: Sequence[tuple[float, float]], allowed: Array, inset: float = 0.0
) -> Interpolant:
    """Fit `function`, which maps points to rows, until the last coefficients are within `allowed` of zero.

    Each panel is tried at degrees 8, 16 and 32 on nested points, then halved. Points stay `inset` short of the end of
    a panel given, where the function may jump. A jump elsewhere is closed in until its width is negligible.
    """
    narrowest = 1e-11 * (panels[-1][1] - panels[0][0])
    pending = [(a, b, b - inset) for a, b in reversed(panels)]
    edges, fitted = [panels[0][0]], []
    while pending:
        a, b, last = pending.pop()
        points = np.minimum((a + b) / 2 + (b - a) / 2 * _NODES, last)
        values = np.empty((_DEGREE + 1, len(allowed)))
        for stride, fresh in ((4, slice(0, None, 4)), (2, slice(2, None, 4)), (1, slice(1, None, 2))):
            values[fresh] = function(points[fresh])
            coefficients = chebyshev.chebfit(_NODES[::stride], values[::stride], _DEGREE // stride)
            if (np.abs(coefficients[-3:]) <= allowed).all() or b - a < narrowest:
                edges.append(b)
                fitted.append(coefficients)
                break
        else:
            pending += [((a + b) / 2, b, last), (a, (a + b) / 2, last)]
            if len(fitted) > len(panels) + _MOST_PANELS or not np.isfinite(values).all():
                raise ToleranceError("the curves are too rough to interpolate within tolerance; loosen tol")
    return Interpolant(np.array(edges), fitted)
