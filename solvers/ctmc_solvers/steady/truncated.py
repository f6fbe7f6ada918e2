"""The stationary law of a chain on a two-dimensional window, which restarts from a likely state when it leaves.

Each solver also gives the residual in the whole chain. The caller knows how fast that mixes, and so has a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctmc_solvers.backends.rows import Rows
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.jumps import OUTSIDE
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear import superlu
from ctmc_solvers.linear.pinned import refine
from ctmc_solvers.steady import banded_gth

_MOST_NEGATIVE = 1e-10  # an entry further below zero is no rounding error


class Moves(NamedTuple):
    """Jumps between numbered states, as three arrays of one length."""

    sources: Array
    targets: Array
    rates: Array

    @classmethod
    def joined(cls, parts: Sequence["Moves"]) -> "Moves":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class TruncatedLaw:
    """A stationary law; half the ℓ1 norm of its residual, leak included; and the leak."""

    law: Array
    residual: float
    leak: float


def by_elimination(moves: Moves, size: int, pin: int) -> TruncatedLaw:
    """Nothing cancels, so the only residual is the flow out of the window."""
    sources, targets, rates = moves
    leaks = targets == OUTSIDE
    restarts = leaks | (targets == pin)
    inner = sparse.csr_array((rates[~restarts], (sources[~restarts], targets[~restarts])), (size, size))
    law = banded_gth.occupation(inner, np.bincount(sources[restarts], rates[restarts], size), pin)
    leak = float(law[sources[leaks]] @ rates[leaks])
    return TruncatedLaw(law, leak, leak)


def _require_law(least: float, backend: str) -> None:
    if not least >= -_MOST_NEGATIVE:
        raise ToleranceError(f"the {backend} solve gave no probability law: its least entry is {least:.2g}")


def by_lu(rows: Rows, pin: int, backend: str, order: Array | None = None) -> TruncatedLaw:
    """For `rows` of one constant matrix. The residual is computed afresh, rounding and all."""
    (inflows,) = rows.inflows(0, rows.size)
    law = refine(superlu.factorise(inflows, pin, order, superlu.lattice_seconds(rows.size)), rows.size, pin)
    _require_law(float(np.min(law, initial=0.0) if np.isfinite(law).all() else np.nan), backend)
    law = np.maximum(law, 0.0)
    law /= law.sum()
    residual = inflows @ law
    leak = abs(float(residual.sum()))
    return TruncatedLaw(law, (float(np.abs(residual).sum()) + leak) / 2, leak)


def by_petsc(rows: Rows, pin: int, enough: float) -> TruncatedLaw:
    """The same on all ranks together, to a residual that is `enough`. Only the finished law is gathered."""
    from ctmc_solvers.backends.petsc import balance  # optional
    from ctmc_solvers.backends.petsc.ranks import RANKS, Layout

    layout = Layout.even(rows.size)
    system = balance.SharedBalance(layout, layout.matrix(*rows.inflows(layout.start, layout.stop)), pin, multigrid=True)
    law = system.law(enough)
    _require_law(-float(RANKS.largest(-law.min(initial=0.0))), "petsc")
    law = np.maximum(law, 0.0)
    law /= RANKS.total(law.sum())
    residual = system.residual(law)
    system.destroy()
    size, leak = np.abs(RANKS.total([np.abs(residual).sum(), residual.sum()])).tolist()
    return TruncatedLaw(layout.gather(law), (size + leak) / 2, leak)
