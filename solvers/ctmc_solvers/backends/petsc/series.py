"""Uniformization on distributed matrices and vectors."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ctmc_solvers.backends.petsc.ranks import RANKS, Layout, release
from ctmc_solvers.backends.rows import Rows
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import TINY, Array
from ctmc_solvers.uniformization.series import Series
from ctmc_solvers.uniformization.stepping import Expansion

_FLUSH_EVERY = 8  # terms


class PetscOperator:
    """The twin of `SparseOperator`, from the transposes of A0, A1, … Vectors and observables are this rank's parts."""

    def __init__(self, layout: Layout, inflows: Iterable[PETSc.Mat], observables: Array) -> None:
        release()
        self.layout, self.inflows, self.observables = layout, list(inflows), observables
        self.exit_rates = np.array([-min(matrix.getDiagonal().min()[1], 0.0) for matrix in self.inflows])

    @classmethod
    def of(cls, rows: Rows, observables: Array) -> "PetscOperator":
        layout = Layout.even(rows.size)
        return cls(layout, map(layout.matrix, rows.inflows(layout.start, layout.stop)), observables)

    def expand(self, vector: Array, series: Series) -> Expansion:
        terms, _, lags = series.coefficients.shape
        arrays = np.zeros((lags + 3, len(vector)))
        arrays[0] = vector
        *ring, mixed, total = map(self.layout.vector, arrays)
        history = deque(ring)  # v_k, v_{k-1}, …, and last the room for v_{k+1}
        observed = np.empty((terms, len(self.observables)))
        for k, weight in enumerate(series.weights):
            *earlier, following = history
            observed[k] = self.observables @ earlier[0].array_r
            if weight:
                total.axpy(weight, earlier[0])
            if k == terms - 1:
                break
            self.inflows[0].mult(earlier[0], following)
            for matrix, coefficients in zip(self.inflows[1:], series.coefficients[k], strict=True):
                mixed.set(0.0)
                mixed.maxpy(coefficients, earlier)  # g_k
                matrix.multAdd(mixed, following, following)
            following.aypx(1 / series.rate, earlier[0])
            if k % _FLUSH_EVERY == 0:  # round away what would become denormal, and slow
                following.shift(TINY)
                following.shift(-TINY)
                heartbeat()
            history.rotate()
        norm = max(each.norm(PETSc.NormType.NORM_1) for each in ring)
        found = Expansion(arrays[-1].copy(), RANKS.total(observed), norm, lost=1 - total.sum())
        for each in (*ring, mixed, total):
            each.destroy()
        return found


class WholeOperator:
    """For a chain that every rank holds whole in any case: it takes and gives whole vectors."""

    def __init__(self, rows: Rows, observables: Array) -> None:
        self.layout = Layout.even(rows.size)
        self.shared = PetscOperator.of(rows, np.ascontiguousarray(observables[:, self.layout.mine]))
        self.exit_rates = self.shared.exit_rates

    def expand(self, vector: Array, series: Series) -> Expansion:
        found = self.shared.expand(vector[self.layout.mine], series)
        return replace(found, vector=self.layout.gather(found.vector))
