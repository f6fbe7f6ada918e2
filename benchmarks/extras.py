"""The optional back ends on wide windows: `python benchmarks/extras.py cholmod`, and `... petsc` under `mpiexec`."""

import resource
import sys
from functools import partial

from ctmc_dro import Model, stationary
from ctmc_dro.exact.lattice.fischer import LatticeBalance
from ctmc_dro.model.rates import Rates
from ctmc_solvers.core.options import Options
from timing import Row, timed

WIDE = Model.dro_2003().replace(beds=34000, amplitude=0.01)


def cholmod() -> None:
    """Whole stationary solves, assembly included, at points of one PSA: the mean over three, after the first."""
    rates = Rates(WIDE.scaled(0.18))
    solvers = {name: LatticeBalance(rates, Options(backend=name), "lu") for name in ("cholmod", "scipy")}
    first, _ = timed(partial(solvers["cholmod"].solve, rates.arrivals(0.0)), 1)
    seconds = dict.fromkeys(solvers, 0.0)
    for t in (0.25, 0.5, 0.75):
        for name, solver in solvers.items():
            seconds[name] += timed(partial(solver.solve, rates.arrivals(t)), 2)[0] / 3
    note = f"{solvers['scipy'].stats['largest_window']:,} states; the first, with its ordering, {first:.0f} s"
    print(*Row("A PSA point, cholmod", "backend scipy", *seconds.values(), 2, note=note).cells(), sep=" | ")
    print(solvers["cholmod"].stats)


def petsc() -> None:
    from mpi4py import MPI

    solution = stationary(WIDE.scaled(0.36).with_profile(None), backend="petsc", max_memory=16)
    peaks = MPI.COMM_WORLD.gather(round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
    if peaks:
        print(f"{len(peaks)} ranks: {solution.stats}, MB a rank {peaks}, Q {solution.values.Q!r}, {solution.error}")


if __name__ == "__main__":
    {"cholmod": cholmod, "petsc": petsc}[sys.argv[1]]()
