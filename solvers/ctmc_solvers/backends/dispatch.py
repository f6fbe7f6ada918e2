"""Hands work to the back end named. The optional ones are probed only when asked for."""

import importlib
from typing import NamedTuple

from ctmc_solvers.backends.rows import Rows
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array
from ctmc_solvers.uniformization.sparse import SparseOperator
from ctmc_solvers.uniformization.stepping import Operator


class _Extra(NamedTuple):
    modules: tuple[str, ...]
    packages: str
    install: str


# scikit-sparse 0.5 needs a newer SuiteSparse than Debian 12 has.
_EXTRAS = {
    "cholmod": _Extra(
        ("sksparse.cholmod",),
        "scikit-sparse",
        'apt install libsuitesparse-dev g++; pip install "scikit-sparse==0.4.16" (0.5 needs SuiteSparse 7.4)',
    ),
    "petsc": _Extra(
        ("mpi4py.MPI", "petsc4py.PETSc"), "petsc4py and mpi4py", 'in the project folder, pip install ".[petsc]"'
    ),
}


def require(backend: str) -> None:
    """Check that a back end can run, or say how to install it."""
    if extra := _EXTRAS.get(backend):
        try:
            for module in extra.modules:
                importlib.import_module(module)
        except ImportError as error:
            message = f"backend {backend} needs {extra.packages} ({error}); to install: {extra.install}"
            raise InputError(message) from error
    if backend == "petsc":
        from ctmc_solvers.backends.petsc.ranks import require_real  # optional

        require_real()


def operator(rows: Rows, observables: Array, backend: str) -> Operator:
    """A uniformization operator on the matrices of `backend`, for whole vectors."""
    if backend == "petsc":
        from ctmc_solvers.backends.petsc.series import WholeOperator  # optional

        return WholeOperator(rows, observables)
    return SparseOperator([part.T for part in rows.inflows(0, rows.size)], observables)


def ranks() -> int:
    """That share a solve by PETSc."""
    from ctmc_solvers.backends.petsc.ranks import WORLD  # optional

    return WORLD.size
