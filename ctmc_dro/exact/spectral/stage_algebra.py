"""Arithmetic on the eight stages of an unknown, which compiled kernels hold as one vector.

In the eigenbasis of the differentiation matrix they are four complex numbers, and collocation is four separate systems.
"""

import numpy as np

from ctmc_dro.exact.spectral.radau import DERIVATIVE, STAGES, eigenbasis
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import fma, inlined, load, shuffle, splat, splat_at


def tables_of(derivative: Array) -> Array:
    """By columns: differentiation, the maps into and out of its eigenbasis; then its eigenvalues."""
    values, into, out = eigenbasis(derivative)
    real = [derivative, np.vstack([into.real, into.imag]), 2 * np.hstack([out.real, -out.imag])]
    eigenvalues = np.append(values.real, values.imag)
    return np.ascontiguousarray(np.vstack([*(matrix.T for matrix in real), eigenvalues]))


TABLES = tables_of(DERIVATIVE)
DIFFERENTIATE, INTO_EIGENBASIS, OUT_OF_EIGENBASIS, EIGENVALUES = range(4)
# Four complex numbers are held as their real parts, then their imaginary parts.
SIGNS = np.array([[-1.0] * 4 + [1.0] * 4, [1.0] * 4 + [0.0] * 4])
swapped, reals, imaginaries = shuffle([4, 5, 6, 7, 0, 1, 2, 3]), shuffle([0, 1, 2, 3] * 2), shuffle([4, 5, 6, 7] * 2)


@inlined
def reciprocal(z: Array) -> Array:
    """Of four complex numbers: each one's conjugate over |z|²."""
    squares = z * z
    return (splat(0.0) - z * load(SIGNS, 0)) / (squares + swapped(squares, squares))


@inlined
def times(tables: Array, table: int, source: Array, m: int) -> Array:
    """Matrix number `table` times vector `m` of `source`."""
    at, row = STAGES * m, STAGES * table
    even, odd = splat_at(source, at) * load(tables, row), splat_at(source, at + 1) * load(tables, row + 1)
    for n in range(2, STAGES, 2):
        even = fma(splat_at(source, at + n), load(tables, row + n), even)
        odd = fma(splat_at(source, at + n + 1), load(tables, row + n + 1), odd)
    return even + odd


@inlined
def product(x: Array, y: Array) -> Array:
    """Of four complex numbers with four others."""
    return fma(swapped(x, x), imaginaries(y, y) * load(SIGNS, 0), x * reals(y, y))
