"""The balance equations π A = 0, with one likely state pinned: its equation is replaced by x_pin = 1.

What is left is an M-matrix, which needs no pivoting. On a window that leaks, this is the chain that restarts from the
pin whenever it leaves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctmc_solvers.core.types import Array, ArrayMap

_MOST_REFINEMENTS = 8
_SETTLED = 1e-14  # a correction that is only rounding
_LEAST_GAIN = 10  # of one correction over the next, below which refinement has stalled


@dataclass(frozen=True)
class PinnedSystem:
    """The map x ↦ x A, and the inverses of the pinned matrix and of its transpose."""

    product: ArrayMap
    inverse: ArrayMap
    transposed_inverse: ArrayMap


def pinned_rows(inflows: sparse.csr_array, start: int, pin: int) -> sparse.csr_array:
    """Rows of -Aᵀ from `start`, with the pin's row, if among them, replaced by the identity's."""
    is_pin = np.arange(start, start + inflows.shape[0]) == pin
    unit = sparse.diags_array(is_pin * 1.0, offsets=start, shape=inflows.shape)
    return sparse.csr_array(unit - sparse.diags_array(1.0 - is_pin) @ inflows)


def refine(system: PinnedSystem, size: int, pin: int) -> Array:
    """The solution of mass one, by iterative refinement. It may have negative entries."""
    law = np.eye(1, size, pin)[0]
    previous = np.inf
    for _ in range(_MOST_REFINEMENTS):
        residual = system.product(law)
        residual[pin] = 0.0
        change = system.inverse(residual)
        with np.errstate(all="ignore"):  # an unlikely pin makes the rest overflow
            law = law + change
            mass = law.sum()
            law /= mass
            correction = float(np.abs(change).sum() / abs(mass))
        if correction < _SETTLED or not correction < previous / _LEAST_GAIN:
            break
        previous = correction
    return law
