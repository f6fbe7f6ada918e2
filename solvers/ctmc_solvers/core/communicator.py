"""The processes that share a vector. By default there is one."""

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.core.types import Array


class Communicator:
    """As in MPI, the processes that work together. This one has a single member."""

    def stack(self, rows: Array) -> Array:
        """Each member's rows, one under another."""
        return rows

    def total(self, values: ArrayLike) -> Array:
        """The sum of each member's values; the same in all of them, to the last digit."""
        return self.stack(np.asarray(values)[None]).sum(axis=0)


ALONE = Communicator()
