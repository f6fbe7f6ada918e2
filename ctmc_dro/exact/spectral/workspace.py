"""Arrays that are kept from step to step, for fresh memory costs more than the work that is done in it."""

import math

from ctmc_dro.exact.spectral.mesh import REACH
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import zeros


class Workspace:
    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def __call__(self, name: str, *shape: int) -> Array:
        """With the stages as a last axis."""
        size = math.prod(shape)
        if len(self._buffers.get(name, ())) < size + REACH:  # `gather` reads a little past the end
            self._buffers[name] = zeros(size + size // 2 + REACH)
        return self._buffers[name][:size].reshape(*shape, STAGES)
