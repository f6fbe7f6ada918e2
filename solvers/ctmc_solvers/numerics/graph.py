"""Distances in a graph of jumps."""

import numpy as np
from numba import uint64

from ctmc_solvers.compiled.jit import kernel
from ctmc_solvers.core.jumps import OUTSIDE
from ctmc_solvers.core.types import Array

UNREACHED = -1


@kernel
def distances(starts: Array, targets: Array, inside: Array) -> Array:
    """The fewest jumps from a state that is `inside`, to each state."""
    distance, queue, found = np.empty(len(inside), np.int32), np.empty(len(inside), np.int32), 0
    for state in range(len(inside)):
        distance[state] = 0 if inside[state] else UNREACHED
        if inside[state]:
            queue[found] = state
            found += 1
    done = 0
    while done < found:
        state = uint64(queue[done])
        for jump in range(uint64(starts[state]), uint64(starts[state + uint64(1)])):
            target = targets[jump]
            if target != OUTSIDE and distance[uint64(target)] == UNREACHED:
                distance[target], queue[found] = distance[state] + 1, target
                found += 1
        done += 1
    return distance
