"""The records of a result. Their fields come from the table of measures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ctmc_dro.chain.measures import ANNUAL, COUNTED, HEADLINE, MEASURES, Quantity, error_name
from ctmc_dro.chain.problem import Regime
from ctmc_dro.model.model import Model
from ctmc_dro.model.timeline import Timeline
from ctmc_dro.version import __version__
from ctmc_solvers.kit.core import Array, ErrorKind, StatedError, Stats

T = TypeVar("T")
Class = TypeVar("Class", bound=type)

PARTS: dict[str, tuple[str, ...]] = {
    Regime.PERIODIC: ("annual", "curves"),
    Regime.STATIONARY: ("values",),
    Regime.TRANSIENT: ("curves",),
}
# Every saved result has these. Any other measure is left out where it has no value, so older files still open.
ALWAYS_SAVED = ("Q", "Q1", "Q2", "B", "P", "R", "M")


class _ByMeasure(Generic[T]):
    """Tells a type checker that each measure is an attribute of type T."""

    if TYPE_CHECKING:

        def __init__(self, **fields: object) -> None: ...

        def __getattr__(self, name: str) -> T: ...


def _with_fields(quantities: Sequence[Quantity], kind: object, eq: bool = True) -> Callable[[Class], Class]:
    """Make a frozen dataclass with a field for each quantity. They follow the first field of its own, if any."""

    def build(cls: Class) -> Class:
        own = list(cls.__annotations__.items())
        cls.__annotations__ = dict([*own[:1], *((quantity.name, kind) for quantity in quantities), *own[1:]])
        meanings = "; ".join(f"{quantity.name}, {quantity.meaning}" for quantity in quantities)
        cls.__doc__ = cls.__doc__ and cls.__doc__.format(measures=meanings)
        dataclass(frozen=True, eq=eq)(cls)
        return cls

    return build


@_with_fields(ANNUAL, float)
class Annual(_ByMeasure[float]):
    """Averages over the period (Liu and Wein's eqs 1-5): {measures}.

    M compares the twelfths of the period centred on those times. It is NaN where the second admits none.
    """


@_with_fields(HEADLINE, float)
class Averages(_ByMeasure[float]):
    """Certified averages over the period: {measures}."""


@dataclass(frozen=True)
class Bounds(Averages):
    """The absolute error of each average. Its `kind` is always "bound"."""

    kind: str = ErrorKind.BOUND.value


@_with_fields(MEASURES, float)
class Values(_ByMeasure[float]):
    """Stationary means: {measures}."""


@_with_fields(MEASURES, Array, eq=False)
class Curves(_ByMeasure[Array]):
    """Arrays over the times `t`, in years: {measures}."""

    t: Array


@_with_fields(COUNTED, Array, eq=False)
class Totals(_ByMeasure[Array]):
    """Expected counts from t = 0 to each time of a transient: the integrals of B, P and R.

    P and R include the releases forced by beds that closed, up to and at that time.
    """


@_with_fields(COUNTED, float)
class TotalErrors(_ByMeasure[float]):
    """The absolute error of each total, at any time. It is of the kind of the solution's `error`."""


@dataclass(frozen=True, eq=False)
class Forced:
    """The releases forced by beds that close. Annual and total P and R include them; the curves do not.

    Attributes
    ----------
    t, beds, released, error : ndarray
        For each closing: its time, the beds closed, the expected number released, and the absolute error of that.
    annual, annual_error : float or None
        The same for a year of the periodic regime. None for a transient.
    """

    t: Array
    beds: Array
    released: Array
    error: Array
    annual: float | None
    annual_error: float | None


@_with_fields(ANNUAL, float)
class Error(_ByMeasure[float]):
    """Absolute errors of the numerical solution, in: {measures}.

    Each covers the annual value and every point of the curve, and that of Q also covers Q1 and Q2. That of M is NaN
    where there is no M, and infinite where its denominator may be zero.

    Attributes
    ----------
    kind : str
        "bound" (proved, rounding aside) or "estimate".
    distribution : float
        The total-variation error from which the others follow; for the spectral method, that of Q's law.
    """

    kind: str
    distribution: float


@dataclass(frozen=True, eq=False)
class OfGroup(Generic[T]):
    """For one group: Q, the number held; and B and P, those blocked and preempted a year."""

    Q: T
    B: T
    P: T


def error_of(error: Error | None, name: str) -> float:
    """The error of any measure; zero if none is stated."""
    return getattr(error, error_name(name)) if error else 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """All that is saved of a solution. `Solution` describes the fields."""

    model: Model
    kind: str
    method: str
    error: Error | None
    stats: Stats
    warnings: tuple[str, ...] = ()
    version: str = __version__
    _annual: Annual | None = None
    _curves: Curves | None = None
    _values: Values | None = None
    forced: Forced | None = None
    timeline: Timeline | None = None
    totals: Totals | None = None
    total_errors: TotalErrors | None = None
    groups: dict[str, OfGroup[float]] | None = None
    group_curves: dict[str, OfGroup[Array]] | None = None
    group_errors: dict[str, OfGroup[float]] | None = None

    def _released(self, group: str | None) -> tuple[float, StatedError | None]:
        """A year, of one group or of all; and the error."""
        if group is None or self.groups is None:
            return self.annual.R, StatedError(self.error.R, ErrorKind(self.error.kind)) if self.error else None
        own, error = self.groups[group], self.group_errors and self.group_errors[group]
        return own.B + own.P, StatedError(
            error.B + error.P, ErrorKind(self.error.kind)
        ) if error and self.error else None

    def _part(self, name: str) -> Any:
        if name not in PARTS[self.kind]:
            raise AttributeError(f"a {self.kind} solution has no {name}; it has {' and '.join(PARTS[self.kind])}")
        return getattr(self, f"_{name}")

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


def by_group(groups: Mapping[str, object] | None) -> dict[str, dict[str, Any]]:
    """Each group's `OfGroup` as a plain dict."""
    return {name: vars(each) for name, each in (groups or {}).items()}
