"""Run under `mpiexec`: solves whose states are shared among the ranks, against the same on one process."""

import numpy as np
import own_chains
import pytest
from mpi4py import MPI

import ctmc_dro
import hard_chains
from ctmc_solvers import Chain, Event, InputError, Sinusoid, periodic, stationary, transient
from ctmc_solvers.core.options import Options
from ctmc_solvers.declared import source
from ctmc_solvers.declared.shared import Share


def agree(solve, chain, t=0.0, **options):
    ours, theirs = solve(chain, backend="petsc", **options), solve(chain, **options)
    for part in ("means", "curves"):
        for name, value in getattr(theirs, part).items():
            assert np.abs(getattr(ours, part)[name] - value).max() <= ours.errors[name] + theirs.errors[name], name
    assert np.abs(ours.distribution(t) - theirs.distribution(t)).sum() / 2 <= ours.error + theirs.error
    assert ours.error_kind == theirs.error_kind
    return ours


source.SMALL = 0
kanban = hard_chains.kanban(2)
assert len(Share.of(kanban._declaration(), Options()).keys) < 1.2 * 4600 / MPI.COMM_WORLD.size
assert agree(stationary, kanban).method == "petsc"
agree(transient, kanban, 3, times=[0, 3])
agree(transient, own_chains.reserved(2, top=90), 0.4, times=[0.4], start={"i": 20, "j": 1})
agree(stationary, hard_chains.two_wells(400))
agree(transient, Chain({"n": (0, 1)}, [Event(lambda x: 1 - x.n, {"n": 1})]), 1, times=[1])  # fewer states than ranks
slow = agree(
    periodic, hard_chains.birth_death(30, lambda n: 3 + 0 * n, lambda n: 0.5 * n, Sinusoid(1)), points=4, tol=1e-6
)
assert slow.stats["periods"] > 2  # so that Anderson mixing ran

with pytest.raises(InputError, match="negative.*'n': 40"):  # which only one rank comes upon
    stationary(Chain({"n": (0, 50)}, [Event(lambda x: 39.5 - x.n, {"n": 1})]), backend="petsc")
with pytest.raises(InputError, match="needs every state"):
    transient(hard_chains.queues(0.5), [1], backend="petsc")

model = ctmc_dro.Model.dro_2003().scaled(0.002)
ours, theirs = (ctmc_dro.transient(model, [0.2], (5, 9), backend=name) for name in ("petsc", "scipy"))
assert abs(ours.curves.B[0] - theirs.curves.B[0]) <= ours.error.B + theirs.error.B
assert abs(ours.distribution(0.1).probability(20, 15) - theirs.distribution(0.1).probability(20, 15)) < 2e-9
print("agreed")
