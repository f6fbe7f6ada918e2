"""The balance equations on distributed vectors, and the checks of their solution.

Killing the chain at a rate q in a likely state z makes M = -Aᵀ + q e_z e_zᵀ regular. M x = q e_z gives the stationary
law, up to a factor; on a window that leaks, that of the chain which restarts from z. Mᵀ h = 1 gives the mean times to
be killed, which are those to reach z, plus h(z).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ctmc_solvers.backends.petsc.ranks import RANKS, WORLD, Layout, release
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import EPSILON, Array

_MOST_ITERATIONS = 5000
_LAW_RESIDUAL, _REFINED_RESIDUAL = 1e-11, 1e-4  # relative: of the first solve, and of each refinement
_TIMES_RESIDUAL, _UNEVEN = 0.3, 100  # in any state; and how much less is asked of its root mean square
_SPREAD = 0.1
_ROUNDS = 5
_LEAST_GAIN = 4  # of a round; with less, rounding is the limit
_UNIT = EPSILON / 2

# Multigrid takes the same few iterations on any number of ranks, on a window that holds only likely states. On a whole
# chain it fails where the flow mostly drifts, and in many dimensions its coarse levels fill in.
_BLOCK_ILU = {"ksp_type": "bcgs", "pc_type": "bjacobi", "sub_pc_type": "ilu"}
_MULTIGRID = {
    "ksp_type": "gmres",
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": "4",
}


@contextmanager
def _solver(matrix: PETSc.Mat, multigrid: bool) -> Iterator[PETSc.KSP]:
    """PETSc's own options override all."""
    options = PETSc.Options()
    defaults = _MULTIGRID if multigrid and PETSc.Sys.hasExternalPackage("hypre") else _BLOCK_ILU
    defaults = defaults | {"ksp_max_it": str(_MOST_ITERATIONS), "ksp_divtol": "1e30"}
    if options.getString("pc_type", "") == "lu" and PETSc.Sys.hasExternalPackage("mumps"):
        defaults = {"pc_factor_mat_solver_type": "mumps"}
    added = [name for name in defaults if not options.hasName(name)]
    solver = PETSc.KSP().create(WORLD)
    try:
        for name in added:
            options[name] = defaults[name]
        solver.setOperators(matrix)
        solver.setFromOptions()
        if solver.getType() in ("gmres", "bcgs"):
            solver.setPCSide(PETSc.PC.Side.RIGHT)  # so that the residual that it watches is the true one
        solver.setUp()
        solver.getPC().setUpOnBlocks()
        solver.setMonitor(lambda *_: heartbeat())
        yield solver
    except PETSc.Error as error:
        raise ToleranceError(f"PETSc could not solve (error {error.ierr}); check its options") from error
    finally:
        for name in added:
            del options[name]
        solver.destroy()


class SharedBalance:
    """For `inflows`, the transpose of a generator, which it alters. Arrays are this rank's parts."""

    def __init__(self, layout: Layout, inflows: PETSc.Mat, pin: int, multigrid: bool = False) -> None:
        release()
        self.layout, self.matrix, self.multigrid = layout, inflows, multigrid
        inflows.scale(-1.0)
        self.exits = inflows.getDiagonal().array.copy()
        self.is_pin = layout.numbers == pin
        self.killing = self.is_pin * (float(RANKS.total(self.exits @ self.is_pin)) or 1.0)
        inflows.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)  # a state may have no way out
        inflows.setDiagonal(layout.vector(self.exits + self.killing))

    def _product(self, matrix: PETSc.Mat, values: Array) -> Array:
        product = np.empty_like(values)
        matrix.mult(self.layout.vector(values), self.layout.vector(product))
        release()
        return product

    def _inverse(self, solver: PETSc.KSP, right: Array, rtol: float) -> Array:
        solution = np.zeros_like(right)
        solver.setTolerances(rtol=rtol, atol=0.0)
        solver.solve(self.layout.vector(right), self.layout.vector(solution))
        release()
        if (reason := solver.getConvergedReason()) < 0 and not self._helped(solver, right, solution):
            name = next((key for key, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason), reason)
            raise ToleranceError(  # PETSc does not raise on divergence
                f"PETSc stopped with {name} after {solver.getIterationNumber()} iterations, at residual "
                f"{solver.getResidualNorm():.2g}; try PETSC_OPTIONS='-pc_type lu'",
                solver.getResidualNorm(),
            )
        return solution

    def _helped(self, solver: PETSc.KSP, right: Array, solution: Array) -> bool:
        """Whether a solve that stopped short came near enough for another round to go on from it."""
        left = right - self._product(solver.getOperators()[0], solution)
        return bool(RANKS.total(left @ left) < _REFINED_RESIDUAL**2 * RANKS.total(right @ right))

    def residual(self, law: Array) -> Array:
        """law · A"""
        return self.killing * law - self._product(self.matrix, law)

    def law(self, enough: float, guess: Array | None = None) -> Array:
        """Refined until its residual off the pin is `enough` in ℓ1, or stalls. It may have negative entries."""
        # BiCGStab breaks down on a residual that is zero in most states, so every state starts with some weight.
        law = self.is_pin + _SPREAD / self.layout.size * np.random.default_rng(WORLD.rank).random(len(self.exits))
        law = law if guess is None else guess
        right, before = self.residual(law) * ~self.is_pin, np.inf
        with _solver(self.matrix, self.multigrid) as solver, np.errstate(all="ignore"):
            for rtol in [_LAW_RESIDUAL] * (guess is None) + [_REFINED_RESIDUAL] * _ROUNDS:
                law = law + self._inverse(solver, right, rtol)
                law /= RANKS.total(law.sum())
                right = self.residual(law) * ~self.is_pin
                size = float(RANKS.total(np.abs(right).sum()))
                floor = EPSILON * float(RANKS.total(np.abs(law) @ self.exits))
                if size <= max(enough, floor) or not size < before / _LEAST_GAIN:
                    break
                before = size
        return law

    @cached_property
    def _outflows(self) -> PETSc.Mat:
        return self.matrix.transpose(PETSc.Mat())

    @cached_property
    def times(self) -> Array:
        """Roughly, the mean times to reach the pin."""
        times = np.zeros(len(self.exits))
        with _solver(self._outflows, self.multigrid) as solver:
            for _ in range(_ROUNDS):
                right = 1 - self._product(self._outflows, times)
                worst = float(RANKS.largest(np.abs(right).max(initial=0.0)))
                if not worst > 2 * _TIMES_RESIDUAL:
                    break
                times += self._inverse(solver, right, _TIMES_RESIDUAL / worst / _UNEVEN)
        return np.maximum(times - RANKS.total(times @ self.is_pin), 0.0) * ~self.is_pin

    def error_bound(self, law: Array, most_terms: int) -> float:
        """That of `steady.certificate`, where no state has over `most_terms` jumps in or out.

        A sum of k terms errs by at most k units of the sum of their sizes, and so did each exit rate.
        """
        times, slack = self.times, 2 * (most_terms + 2) * _UNIT
        fall = self._product(self._outflows, times)  # -A h, off the pin
        fall -= slack * (2 * self.exits * times + np.abs(fall))
        least_fall = -float(RANKS.largest(-fall[~self.is_pin].min(initial=np.inf)))
        if not least_fall > 0:
            return np.inf
        residual = np.abs(self.residual(law))
        weighted = RANKS.total((residual + slack * (2 * self.exits * law + residual)) @ times)
        return float(weighted / least_fall + abs(1 - RANKS.total(law.sum())))

    def destroy(self) -> None:
        self.matrix.destroy()
        if outflows := vars(self).pop("_outflows", None):
            outflows.destroy()
