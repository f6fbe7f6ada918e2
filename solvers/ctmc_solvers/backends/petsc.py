"""The PETSc back end. Each rank assembles and holds only its own rows; whole vectors are gathered on every rank.

Since all ranks see the same vectors, they take the same decisions, and the drivers need know nothing of MPI.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ctmc_solvers.backends.rows import Rows, combine
from ctmc_solvers.core.exceptions import InputError, ToleranceError
from ctmc_solvers.core.types import Array, ArrayMap
from ctmc_solvers.linear.pinned import System, pinned_rows
from ctmc_solvers.uniformization.series import Series
from ctmc_solvers.uniformization.sparse import sum_series
from ctmc_solvers.uniformization.stepping import Expansion

_OVERLAP = 8  # layers of states that neighbouring Schwarz blocks share
_RESTART, _MOST_ITERATIONS = 100, 2000  # of GMRES
_RESIDUAL = 1e-9  # relative; refinement does the rest

WORLD = MPI.COMM_WORLD


def require_real() -> None:
    """Refuse a PETSc whose numbers are not ours."""
    if (kind := np.dtype(PETSc.ScalarType)) != np.float64:
        raise InputError(
            f"backend petsc needs a PETSc built for real numbers in double precision, and this one has {kind}; "
            "point PETSC_DIR at such a build"
        )


class Layout:
    """An even split of the states over the ranks."""

    def __init__(self, size: int) -> None:
        edges = np.arange(WORLD.size + 1) * size // WORLD.size
        self.size = size
        self.counts = np.diff(edges).tolist()
        self.start, self.stop = edges[WORLD.rank : WORLD.rank + 2].tolist()
        self.mine = slice(self.start, self.stop)

    def gather(self, local: Array) -> Array:
        whole = np.empty(self.size)
        WORLD.Allgatherv(np.ascontiguousarray(local), (whole, self.counts))
        return whole

    def matrix(self, rows: sparse.csr_array) -> PETSc.Mat:
        rows.sum_duplicates()
        sizes = (self.stop - self.start, self.size)
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=WORLD)


def _on_arrays(apply: Callable[[PETSc.Vec, PETSc.Vec], None], matrix: PETSc.Mat) -> ArrayMap:
    """A PETSc map from vector to vector, as one on this rank's slices."""
    source, target = matrix.createVecs()

    def call(local: Array) -> Array:
        source.array[:] = local
        apply(source, target)
        return target.array.copy()

    return call


def _release() -> None:
    """Free the objects that earlier steps dropped: on several ranks petsc4py waits for a collective call."""
    PETSc.garbage_cleanup(WORLD)


class PetscOperator:
    """A uniformization operator on distributed matrices."""

    def __init__(self, rows: Rows, observables: Array) -> None:
        _release()
        self.layout = layout = Layout(rows.size)
        parts = rows.inflows(layout.start, layout.stop)
        self.exit_rates = np.array([-part.diagonal(layout.start).min(initial=0.0) for part in parts])
        WORLD.Allreduce(MPI.IN_PLACE, self.exit_rates, MPI.MAX)
        self.products = [_on_arrays(matrix.mult, matrix) for matrix in map(layout.matrix, parts)]
        self.observables = np.ascontiguousarray(observables[:, layout.mine])

    def expand(self, vector: Array, series: Series) -> Expansion:
        total, observed, norms = sum_series(vector[self.layout.mine], series, self.products, self.observables)
        WORLD.Allreduce(MPI.IN_PLACE, observed)
        WORLD.Allreduce(MPI.IN_PLACE, norms)
        return Expansion(self.layout.gather(total), observed, float(norms.max()))


def _solver(matrix: PETSc.Mat) -> PETSc.KSP:
    """GMRES with additive Schwarz, whose blocks MUMPS factors where present. PETSc's own options override all."""
    options = PETSc.Options()
    defaults = {"pc_asm_overlap": str(_OVERLAP), "sub_pc_type": "lu", "sub_ksp_type": "preonly"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        for prefix, kind in (("sub_", "lu"), ("", "asm")):
            if options.getString(f"{prefix}pc_type", kind) == "lu":
                defaults[f"{prefix}pc_factor_mat_solver_type"] = "mumps"
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options[name] = defaults[name]
    try:
        solver = PETSc.KSP().create(WORLD)
        solver.setOperators(matrix)
        solver.setType("gmres")
        solver.setGMRESRestart(_RESTART)
        solver.setTolerances(rtol=_RESIDUAL, max_it=_MOST_ITERATIONS)
        solver.getPC().setType("asm")
        solver.setFromOptions()
        solver.setUp()
        solver.getPC().setUpOnBlocks()
    except PETSc.Error as error:
        raise ToleranceError(f"PETSc could not set up its solver (error {error.ierr}); check its options") from error
    finally:
        for name in added:
            del options[name]
    return solver


def linear_system(rows: Rows, levels: Array, pin: int) -> System:
    """The pinned balance equations, with maps on whole vectors."""
    _release()
    layout = Layout(rows.size)
    inflows = combine(rows.inflows(layout.start, layout.stop), levels)
    matrix = layout.matrix(pinned_rows(inflows, layout.start, pin))
    solver = _solver(matrix)

    def inverse(solve: ArrayMap, right: Array) -> Array:
        try:
            local = solve(right[layout.mine])
        except PETSc.Error as error:  # some preconditioners have no transpose
            raise ToleranceError(f"PETSc could not solve (error {error.ierr}); check its options") from error
        if (reason := solver.getConvergedReason()) < 0:  # PETSc does not raise on divergence
            name = next((key for key, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason), reason)
            raise ToleranceError(
                f"PETSc stopped with {name} after {solver.getIterationNumber()} iterations, at residual "
                f"{solver.getResidualNorm():.2g}; try PETSC_OPTIONS='-pc_type lu'",
                solver.getResidualNorm(),
            )
        return layout.gather(local)

    return System(
        product=lambda law: layout.gather(inflows @ law),
        inverse=partial(inverse, _on_arrays(solver.solve, matrix)),
        transposed_inverse=partial(inverse, _on_arrays(solver.solveTranspose, matrix)),
    )
