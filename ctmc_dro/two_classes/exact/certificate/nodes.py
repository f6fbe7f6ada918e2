"""Polynomials on a step, in the fraction x of it that lies between their time and its end.

u has degree 8, and the inputs are replaced by polynomials of degree 7. So a residual has degree 15, and its values at
16 Chebyshev points fix it at all times.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from ctmc_dro.exact.spectral import radau
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import LANES

INPUTS, CHECKS = ((chebyshev.chebpts1(count) + 1) / 2 for count in (LANES, 2 * LANES))
# |y - its interpolant at INPUTS| ≤ this · length^8 · max |y^(8)|
REMAINDER = 2 / 4 ** len(INPUTS) / math.factorial(len(INPUTS))


def _basis(nodes: Array) -> list[Chebyshev]:
    """Lagrange's polynomials."""
    return [Chebyshev.fit(nodes, row, len(nodes) - 1, domain=(0, 1)) for row in np.eye(len(nodes))]


def _absolute_integrals() -> Array:
    """Of Lagrange's polynomials for CHECKS. Each changes sign only at the other points."""
    ends = np.concatenate([[0.0], CHECKS, [1.0]])
    return np.array([np.abs(np.diff(each.integ()(ends))).sum() for each in _basis(CHECKS)])


ABSOLUTE_INTEGRALS = _absolute_integrals()  # ∫ |p| dx ≤ these · |p(CHECKS)|
INPUTS_AT_CHECKS, INPUTS_AT_STAGES = (
    np.array([each(points) for each in _basis(INPUTS)]) for points in (CHECKS, radau.NODES[1:])
)
TO_CHEBYSHEV = np.array([each.coef for each in _basis(CHECKS)])
# For `times`: from the stages less the end, to values and to slopes in x, at each half of CHECKS.
TABLES = np.array(
    [[each.deriv(order)(half) for each in _basis(radau.NODES)[1:]] for half in np.split(CHECKS, 2) for order in (0, 1)]
)
