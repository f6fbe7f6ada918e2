"""An order in which to eliminate states, and the entries that elimination fills in, counted before any is stored.

Moves are taken both ways, so the pattern is that of a Cholesky factor, which follows from the elimination tree
(Davis, Direct Methods for Sparse Linear Systems, 2006, section 4.1).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ctmc_solvers.compiled.jit import kernel
from ctmc_solvers.core.progress import heartbeat, interruptible
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear.superlu import MINIMUM_DEGREE, NO_PIVOTING

ORDERING_BYTES = 110  # for each move and each state, at the peak of `minimum_degree`, measured
_ROWS_AT_A_TIME = 2048  # between two looks at the limit on entries, and at Ctrl-C


def both_ways(rates: sparse.csr_array) -> sparse.csr_array:
    """Ones where there is a move either way."""
    pattern = sparse.csr_array(rates + rates.T)
    pattern.data[:] = 1.0
    return pattern


def minimum_degree(rates: sparse.csr_array) -> Array:
    """The states in SuperLU's minimum-degree order.

    SciPy gives that order only with a factorisation, so ask for an incomplete one that drops everything.
    """
    from scipy.sparse.linalg import spilu  # here for start-up time

    pattern = both_ways(rates)
    dominant = sparse.csc_matrix(pattern + sparse.diags_array(1 + 2 * pattern.sum(axis=1)))
    panel = 1  # its work space is that many vectors
    factors = interruptible(
        lambda: spilu(
            dominant, drop_tol=1.0, fill_factor=1.0, permc_spec=MINIMUM_DEGREE, panel_size=panel, **NO_PIVOTING
        )
    )
    return np.argsort(factors.perm_c)


@kernel
def row_pattern(k: int, starts: Array, columns: Array, parents: Array, marks: Array, stack: Array) -> int:
    """The earlier states that row k meets: the paths up the tree from its neighbours. It also extends the tree.

    They are left in `stack` from the place returned, each before its parent. `marks` must not yet hold k.
    """
    top = len(stack)
    marks[k] = k
    for j in columns[starts[k] : starts[k + 1]]:
        length = 0
        while j < k and marks[j] != k:
            marks[j] = k
            stack[length] = j
            length += 1
            if parents[j] < 0:
                parents[j] = k
            j = parents[j]
        while length:  # move the path to the top of the stack
            top -= 1
            length -= 1
            stack[top] = stack[length]
    return top


@kernel
def _count(
    starts: Array, columns: Array, parents: Array, marks: Array, stack: Array, counts: Array, depths: Array, begin: int,
    end: int,
) -> int:  # fmt: skip
    """Add rows `begin` to `end` to the `counts` and `depths`, and return their entries."""
    entries = 0
    for k in range(begin, end):
        for j in stack[row_pattern(k, starts, columns, parents, marks, stack) :]:
            counts[j] += 1
            depths[k] = max(depths[k], depths[j] + 1)
            entries += 1
    return entries


@dataclass(frozen=True)
class Fill:
    """What eliminating states in `order` takes. The other fields number the states in that order.

    Attributes
    ----------
    pattern : of the moves, both ways.
    counts : of the later states that each is joined to when its turn comes.
    depth : of the elimination tree, which is the longest chain of results that depend on each other.
    """

    order: Array
    pattern: sparse.csr_array
    counts: Array
    depth: int

    @classmethod
    def of(cls, rates: sparse.csr_array, order: Array, most_entries: float) -> "Fill | None":
        """None if one factor would have over `most_entries`."""
        size = len(order)
        pattern = both_ways(rates[order][:, order])
        pattern.indptr = pattern.indptr.astype(np.int64)
        pattern.indices = pattern.indices.astype(np.int64)
        parents, marks, stack = np.full((3, size), -1)
        counts, depths = np.zeros((2, size), dtype=np.int64)
        entries = 0
        for begin in range(0, size, _ROWS_AT_A_TIME):
            heartbeat()
            end = min(begin + _ROWS_AT_A_TIME, size)
            entries += _count(pattern.indptr, pattern.indices, parents, marks, stack, counts, depths, begin, end)
            if entries > most_entries:
                return None
        return cls(order, pattern, counts, int(depths.max()))

    @property
    def entries(self) -> int:
        """In each of the two factors."""
        return int(self.counts.sum())

    @property
    def updates(self) -> float:
        """The products that are added to an entry."""
        return float(np.square(self.counts, dtype=float).sum())
