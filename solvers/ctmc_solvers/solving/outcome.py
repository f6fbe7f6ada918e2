"""What any method gives, from which a `Result` is made."""

from collections.abc import Callable
from dataclasses import dataclass

from ctmc_solvers.core.errors import StatedError
from ctmc_solvers.core.types import Array, Stats
from ctmc_solvers.declared.matrices import Law


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Times are those of the schedule, which starts at zero.

    Attributes
    ----------
    observed : [time, observable].
    averages : [shape, observable], of the shapes times the observables over the period. None for a transient.
    totals : [time, shape, observable], their integrals from the start. Only for a transient.
    error : in total variation. None for an approximation.
    extremes : the least and the greatest value of each observable, between which that error may act.
    seen, proved : on a window, their extremes on its states; and whether `extremes` are proved to hold beyond it.
    fits_shapes : whether the error includes that of the shapes themselves, which polynomials stood for.
    """

    method: str
    observed: Array
    averages: Array | None = None
    totals: Array | None = None
    error: StatedError | None
    extremes: Array
    seen: Array | None = None
    proved: bool = True
    stats: Stats
    law: Callable[[float], Law]
    fits_shapes: bool = False
