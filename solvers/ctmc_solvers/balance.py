"""The balance equations π A = 0 by sparse LU or PETSc, with every answer checked by its residual.

One likely state is pinned: its equation is replaced by x_pin = 1. What is left is an M-matrix, which needs no
pivoting. On a window that leaks, this is the chain that restarts from the pin whenever it leaves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctmc_solvers import backends
from ctmc_solvers.errors import Array, ToleranceError
from ctmc_solvers.progress import interruptible, task

Map = Callable[[Array], Array]


@dataclass(frozen=True)
class Balance:
    """A stationary law; half the ℓ1 norm of its residual, leak included; the leak; and the last refinement."""

    law: Array
    residual: float
    leak: float
    correction: float


def lu_bytes(states: float) -> float:
    """The memory of a sparse LU on a two-dimensional lattice, fitted to measurements."""
    return states * (600 + 80 * np.log2(states + 1))


def lu_seconds(states: float) -> float:
    return 5e-6 * states + 2e-8 * states**1.5


def dissection_ranks(parts: Sequence[sparse.sparray]) -> Array:
    """Each state's place in CHOLMOD's nested dissection of the moves in `parts`.

    A generator is not symmetric, so LU does the rest.
    """
    cholmod = backends.load("cholmod")
    pattern = sparse.csr_array(sum(map(abs, parts)))
    symmetric = sparse.csc_matrix(pattern + pattern.T + sparse.identity(pattern.shape[0]))
    if hasattr(cholmod, "analyze"):  # scikit-sparse 0.4
        return np.argsort(cholmod.analyze(symmetric, mode="simplicial", ordering_method="nesdis").P())
    return np.argsort(cholmod.nesdis(sparse.csc_array(symmetric)))


def pinned(inflows: sparse.csr_array, start: int, pin: int) -> sparse.csr_array:
    """Rows of -Aᵀ from `start`, with the pin's row, if among them, replaced by the identity's."""
    count = inflows.shape[0]
    is_pin = np.arange(start, start + count) == pin
    unit = sparse.diags_array(is_pin * 1.0, offsets=start, shape=inflows.shape)
    return sparse.csr_array(unit - sparse.diags_array(1.0 - is_pin) @ inflows)


def factorise(matrix: sparse.csr_array, order: Array | None = None) -> Map:
    """The inverse of an M-matrix by SuperLU, in the `order` given or else by minimum degree."""
    from scipy.sparse.linalg import splu

    ordered = sparse.csc_array(matrix if order is None else matrix[order][:, order])
    settings = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    try:
        with task("sparse LU", lu_seconds(matrix.shape[0])):
            lu = interruptible(lambda: splu(ordered, "MMD_AT_PLUS_A" if order is None else "NATURAL", **settings))
    except RuntimeError as error:
        raise ToleranceError(f"sparse LU failed: {error}") from error
    if order is None:
        return lu.solve
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return lambda right: lu.solve(right[order])[back]


def balance(rows: backends.Rows, levels: Array, pin: int, backend: str, order: Array | None = None) -> Balance:
    """Solve with the shapes frozen at `levels`, refining until the correction stops shrinking."""
    if backend == "petsc":
        product, inverse = backends.load("petsc").linear_system(rows, levels, pin)
    else:
        inflows = backends.combine(rows.inflows(0, rows.size), levels)
        product, inverse = inflows.dot, factorise(pinned(inflows, 0, pin), order)
    law = np.eye(1, rows.size, pin)[0]
    correction = np.inf
    for _ in range(8):
        right = product(law)
        right[pin] = 0.0
        change, previous = inverse(right), correction
        mass = (law + change).sum()
        law, correction = (law + change) / mass, float(np.abs(change).sum() / abs(mass))
        if correction < 1e-14 or not correction < previous / 10:
            break
    if not np.isfinite(law).all() or law.min() < -1e-10:
        raise ToleranceError(f"the {backend} solve gave no probability law: its least entry is {law.min():.2g}")
    law = np.maximum(law, 0.0)
    law /= law.sum()
    residual = product(law)
    leak = abs(float(residual.sum()))
    return Balance(law, (float(np.abs(residual).sum()) + leak) / 2, leak, correction)
