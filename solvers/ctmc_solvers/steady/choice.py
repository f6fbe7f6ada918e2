"""Elimination without subtraction (GTH), or a linear solve (LU)? Every stationary solve asks here."""

from ctmc_solvers.core.options import Options


def elimination_first(options: Options, *, quick: bool, gth_floor: float = 0.0, lu_floor: float = 0.0) -> bool:
    """Whether to go to elimination straight away.

    Elimination needs no check and keeps tiny probabilities accurate, but LU is the faster on wide chains. `quick` is
    the elimination's own verdict on its cost. A floor is the least error that rounding lets that method state.
    """
    if options.tol == 0:
        return True
    if options.backend != "scipy":  # the other back ends are there to run LU
        return False
    if lu_floor > options.tol:
        return True
    return quick and gth_floor <= options.tol
