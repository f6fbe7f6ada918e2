"""How the states are shared among the ranks, and what the ranks tell each other."""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc
from scipy import sparse

from ctmc_solvers.core.communicator import Communicator
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array

WORLD = MPI.COMM_WORLD


def require_real() -> None:
    """Refuse a PETSc whose numbers are not ours."""
    if (kind := np.dtype(PETSc.ScalarType)) != np.float64:
        raise InputError(
            f"backend petsc needs a PETSc built for real numbers in double precision, and this one has {kind}; "
            "point PETSC_DIR at such a build"
        )


def release() -> None:
    """Free the objects that were dropped: on several ranks petsc4py waits for a collective call."""
    PETSc.garbage_cleanup(WORLD)


class Ranks(Communicator):
    """All of them."""

    def stack(self, rows: Array) -> Array:
        return np.concatenate(WORLD.allgather(rows))

    def largest(self, values: ArrayLike) -> Array:
        return self.stack(np.array([values])).max(axis=0)

    def send(self, values: Array, counts: Array) -> tuple[Array, Array]:
        """The first `counts[0]` rows go to rank 0, and so on. Returns the rows received, and how many from each."""
        coming = np.empty(WORLD.size, np.int64)
        WORLD.Alltoall(counts.astype(np.int64), coming)
        received = np.empty((coming.sum(), *values.shape[1:]), values.dtype)
        width = int(np.prod(values.shape[1:]))
        WORLD.Alltoallv([np.ascontiguousarray(values), counts * width], [received, coming * width])
        return received, coming


RANKS = Ranks()


class Layout:
    """Rank r has the states from `edges[r]` to `edges[r + 1]`."""

    def __init__(self, edges: Array) -> None:
        self.edges, self.size = edges, int(edges[-1])
        self.start, self.stop = edges[WORLD.rank : WORLD.rank + 2].tolist()
        self.mine = slice(self.start, self.stop)

    @classmethod
    def even(cls, size: int) -> "Layout":
        return cls(np.arange(WORLD.size + 1) * size // WORLD.size)

    @property
    def numbers(self) -> Array:
        return np.arange(self.start, self.stop)

    def gather(self, local: Array) -> Array:
        whole = np.empty(self.size)
        WORLD.Allgatherv(np.ascontiguousarray(local), (whole, np.diff(self.edges).tolist()))
        return whole

    def scattered(self, numbers: Array, values: Array) -> Array:
        """This rank's part of the vector to which each rank gives `values`, at ascending `numbers`."""
        counts = np.diff(np.searchsorted(numbers, self.edges))
        (numbers, _), (values, _) = RANKS.send(numbers, counts), RANKS.send(values, counts)
        return np.bincount(numbers - self.start, values, self.stop - self.start).astype(float)

    def vector(self, local: Array) -> PETSc.Vec:
        """It shares the array's memory."""
        return PETSc.Vec().createWithArray(local, (len(local), self.size), comm=WORLD)

    def matrix(self, rows: sparse.csr_array) -> PETSc.Mat:
        rows.sum_duplicates()
        sizes = (self.stop - self.start, self.size)
        starts, columns = (each.astype(PETSc.IntType, copy=False) for each in (rows.indptr, rows.indices))
        return PETSc.Mat().createAIJ((sizes, sizes), csr=(starts, columns, rows.data), comm=WORLD)
