"""Running under `mpiexec`: only rank 0 prints or writes, and a failure on one rank ends all."""

import os
import sys
import time

_HEAD_START = 3  # seconds, that rank 0 has to report a failure


def asked_for(backend: str) -> bool:
    """Whether the command line names this back end. It is needed before the line has been parsed."""
    return f"--backend={backend}" in sys.argv or ("--backend", backend) in zip(sys.argv, sys.argv[1:], strict=False)


def rank() -> int:
    """This process's rank, which the launcher gives even before MPI is loaded.

    Without PETSc, processes that a launcher started are separate jobs, and each prints its own result.
    """
    if mpi := sys.modules.get("mpi4py.MPI"):
        return mpi.COMM_WORLD.rank
    return int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK") or 0) * asked_for("petsc")


def complain(text: str) -> None:
    """Print a failure once. Where all ranks failed alike, rank 0 prints it and ends the job before the others wake."""
    if rank():
        time.sleep(_HEAD_START)
    print(f"rank {rank()}: {text}" if rank() else text, file=sys.stderr, flush=True)


def abort(status: int) -> None:
    """End every rank, if there are others."""
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(status)
