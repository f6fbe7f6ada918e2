"""For compiled kernels: the decorators, and arithmetic on vectors of `LANES` numbers."""

from ctmc_solvers.compiled.jit import inlined, kernel, lean_kernel
from ctmc_solvers.compiled.lanes import (
    LANES,
    align_stack,
    fma,
    lane,
    larger,
    load,
    load_next,
    magnitude,
    shuffle,
    splat,
    splat_at,
    store,
    total,
    zeros,
)
