"""The states within some jumps of others."""

import numpy as np
from numba import uint64

from ctmc_solvers.compiled.jit import lean_kernel
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.catalogue import NONE, Catalogue, Store, expand
from ctmc_solvers.declared.declaration import CompiledEvents

_DONE, _FOUND, _SEEDS, _LEFT = range(4)  # how far `_spread` has got: in the queue, among the seeds, and in margin


@lean_kernel
def _spread(
    store: Store, compiled: CompiledEvents, seeds: Array, margins: Array, queue: Array, met: Array, at: Array
) -> bool:
    """Breadth first, where each seed joins in when the margin left is its own. False if it needs a state expanded."""
    rows, targets = store.rows, store.targets
    while at[_LEFT] >= 0:
        found = at[_FOUND]
        while at[_SEEDS] < len(seeds) and margins[at[_SEEDS]] == at[_LEFT]:
            seed = seeds[at[_SEEDS]]
            queue[found] = seed
            found += not met[seed]
            met[seed] = True
            at[_SEEDS] += 1
        at[_FOUND] = found
        front = queue[at[_DONE] : found]
        expand(store, compiled, front)
        for state in front:
            if rows[uint64(state), 0] == NONE:
                return False
        for state in front[: len(front) if at[_LEFT] else 0]:
            for jump in range(uint64(rows[uint64(state), 0]), uint64(rows[uint64(state), 1])):
                if not met[uint64(targets[jump])]:
                    met[targets[jump]], queue[found] = True, targets[jump]
                    found += 1
        at[_DONE], at[_FOUND] = at[_FOUND], found
        at[_LEFT] -= 1
    return True


def around(catalogue: Catalogue, seeds: Array, margins: Array) -> Array:
    """The states that some seed reaches in at most its margin of jumps: expanded, and in lexicographic order."""
    wide = np.flatnonzero(margins > margins.min())  # the few that need sorting
    order = np.concatenate([wide[np.argsort(-margins[wide])], np.flatnonzero(margins == margins.min())])
    seeds, margins = seeds[order], margins[order].astype(np.int64)
    at = np.array([0, 0, 0, margins[0]])
    queue, met = np.empty(0, np.int32), np.empty(0, bool)
    while True:
        if (room := len(catalogue.store.keys)) > len(met):
            so_far, queue, met = queue[: at[_FOUND]], np.empty(room + 1, np.int32), np.zeros(room, bool)
            queue[: len(so_far)], met[so_far] = so_far, True
        if _spread(catalogue.store, catalogue.declaration.compiled, seeds, margins, queue, met, at):
            return catalogue.in_order(queue[: at[_FOUND]])
        catalogue.expand(queue[at[_DONE] : at[_FOUND]])
        heartbeat()
