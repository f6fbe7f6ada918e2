"""What every method returns."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.model.model import Model
from ctmc_dro.version import __version__
from ctmc_solvers.errors import Array, InputError, number, numbers

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Annual:
    """Averages over the period (Liu and Wein's eqs 1-5).

    Attributes
    ----------
    Q : mean number detained.
    B, P, R : arrivals blocked, detainees preempted, and their sum (released), a year.
    M : admissions in the twelfth of the period centred on T/4, over those in the twelfth centred on 3T/4.
        It is NaN where the second twelfth admits none.
    """

    Q: float
    B: float
    P: float
    R: float
    M: float


@dataclass(frozen=True)
class Values:
    """Stationary means: the numbers detained (all, mandatory, nonmandatory), and the rates B, P and R a year."""

    Q: float
    Q1: float
    Q2: float
    B: float
    P: float
    R: float


@dataclass(frozen=True, eq=False)
class Curves:
    """The measures of `Values` as arrays over the times `t`, in years."""

    t: Array
    Q: Array
    Q1: Array
    Q2: Array
    B: Array
    P: Array
    R: Array


@dataclass(frozen=True)
class Error:
    """Absolute errors of the numerical solution. Each covers the annual value and every point of the curve.

    Attributes
    ----------
    kind : "bound" (proved, rounding aside) or "estimate".
    Q : also covers Q1 and Q2.
    M : NaN where there is no M, and infinite where its denominator may be zero.
    distribution : the total-variation error from which the others follow; for the spectral method, that of Q's law.
    """

    kind: str
    Q: float
    B: float
    P: float
    R: float
    M: float
    distribution: float


class Laws(Protocol):
    def joint(self, t: float) -> Distribution: ...

    def occupancy(self, t: float) -> Array: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The result of `solve`, `stationary` or `transient`.

    Attributes
    ----------
    model : Model
        The model solved.
    kind : str
        "periodic", "stationary" or "transient".
    method : str
        What really ran.
    error : Error or None
        None for an approximation.
    stats : dict
        Work counters and the reason for the method, for people to read; its keys may change.
    warnings : tuple of str
    version : str
        The version of this package that computed it.
    """

    model: Model
    kind: str
    method: str
    error: Error | None
    stats: dict[str, Any]
    warnings: tuple[str, ...] = ()
    version: str = __version__
    _annual: Annual | None = None
    _curves: Curves | None = None
    _values: Values | None = None
    _laws: Laws | None = None

    def _part(self, name: str) -> Any:
        if (part := getattr(self, f"_{name}")) is None:
            has = " and ".join(other for other in ("annual", "curves", "values") if getattr(self, f"_{other}"))
            raise AttributeError(f"a {self.kind} solution has no {name}; it has {has}")
        return part

    @property
    def annual(self) -> Annual:
        """Averages over the period, for a periodic solution."""
        return self._part("annual")

    @property
    def curves(self) -> Curves:
        """The measures in time, for a periodic or transient solution."""
        return self._part("curves")

    @property
    def values(self) -> Values:
        """The measures, for a stationary solution."""
        return self._part("values")

    def _exact_laws(self) -> Laws:
        if self._laws is None:
            why = "it is an approximation" if self.error is None else "a saved result does not keep it; solve its model"
            raise InputError(f"this {self.method} solution has no distribution: {why}")
        return self._laws

    def distribution(self, t: float = 0.0) -> Distribution:
        """The joint law of (Q1, Q2) at `t` years, with its own error."""
        return self._exact_laws().joint(number("t", t))

    def quantiles(self, levels: ArrayLike, t: float = 0.0) -> Array:
        """For each level, the least n with P(Q(t) ≤ n) ≥ level. One within the error of a jump may be off by one."""
        margin = self.error.distribution if self.error else 0.0
        wanted = numbers("levels", levels, margin, 1 - margin)
        cumulative = np.cumsum(self._exact_laws().occupancy(number("t", t)))
        return np.searchsorted(cumulative / cumulative[-1], wanted).reshape(np.shape(levels))

    def to_frame(self) -> "pd.DataFrame":
        """The curves, a row for each time; or the stationary values in one row."""
        import pandas as pd

        return pd.DataFrame(vars(self._curves) if self._curves else [vars(self._values)])

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, as plain dicts and lists."""
        from ctmc_dro.io.results import to_dict

        return to_dict(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the JSON form. An earlier file is replaced only once the new one is whole."""
        from ctmc_dro.io.results import save

        save(self, path)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Solution":
        """Read what `save`, `--output` or `--format json` wrote."""
        from ctmc_dro.io.results import load

        return load(path)

    def plot(self, ax: Any = None) -> "Figure":
        """Q, Q2, B and P against time, on four axes; for a stationary solution, the law of Q on one."""
        from ctmc_dro.plots.curves import plot_solution

        return plot_solution(self, ax)

    def _repr_html_(self) -> str:
        from ctmc_dro.io.tables import solution_tables, to_html

        return to_html(solution_tables(self))

    def __repr__(self) -> str:
        shown = self._annual or self._values or f"{len(self.curves.t)} times"
        return f"Solution({self.kind}, {self.method}, {shown}, {self.error or 'an approximation'})"
