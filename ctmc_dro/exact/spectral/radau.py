"""Polynomials through 0 and the eight Radau points of [0, 1]. Collocation there has order 15, and is L-stable."""

import numpy as np
from numpy.polynomial import legendre

from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import LANES

STAGES = LANES  # so that one vector holds a value at every Radau point
NODES = np.concatenate([[0.0], (legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real[:-1] + 1) / 2, [1.0]])


def _chebyshev(points: Array) -> Array:
    return np.cos(np.multiply.outer(np.arccos(np.clip(2 * points - 1, -1, 1)), np.arange(STAGES + 1)))


TO_CHEBYSHEV = np.linalg.inv(_chebyshev(NODES))


def interpolation(points: Array) -> Array:
    """The matrix [point, node] that interpolates values at NODES to `points` in [0, 1]."""
    return _chebyshev(points) @ TO_CHEBYSHEV


def _differentiation() -> Array:
    """The slopes at NODES[1:] of the polynomial that is zero at 0, from its values there (barycentric form)."""
    gaps = NODES[:, None] - NODES + np.eye(STAGES + 1)
    derivative = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps - np.eye(STAGES + 1)
    return (derivative - np.diag(derivative.sum(axis=1)))[1:, 1:]


DERIVATIVE = _differentiation()
INTEGRAL = np.linalg.inv(DERIVATIVE)  # from 0 to each of NODES[1:], of the values there
QUADRATURE = np.append(0.0, INTEGRAL[-1])  # Radau's weights on NODES


def eigenbasis(derivative: Array) -> tuple[Array, Array, Array]:
    """One of each pair of conjugate eigenvalues, and the maps into and out of the basis of their vectors."""
    values, vectors = np.linalg.eig(derivative)
    upper = values.imag > 0
    return values[upper], np.linalg.inv(vectors)[upper], vectors[:, upper]


EIGENVALUES, INTO_EIGENBASIS, OUT_OF_EIGENBASIS = eigenbasis(DERIVATIVE)

# For a polynomial that is known only at the stages, NODES[1:]: its value at 0; at all NODES; and its slopes.
TO_START = -TO_CHEBYSHEV[-1, 1:] / TO_CHEBYSHEV[-1, 0]
TO_NODES = np.column_stack([TO_START, np.eye(STAGES)])
STAGE_DERIVATIVE = DERIVATIVE - np.outer(DERIVATIVE.sum(axis=1), TO_START)
