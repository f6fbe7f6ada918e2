"""Saved results and checkpoints. Their measures come from the table."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, FiniteFloat

from ctmc_dro.chain.measures import COUNTED, HEADLINE, MEASURES, Measure
from ctmc_dro.io.schema import Strict, with_keys
from ctmc_dro.results.records import ALWAYS_SAVED
from ctmc_solvers.kit.output import Json


def _keyed_by(measures: Sequence[Measure], kind: Any) -> type[Strict]:
    required = {measure.name: kind for measure in measures if measure.name in ALWAYS_SAVED}
    optional = {measure.name: kind for measure in measures if measure.name not in ALWAYS_SAVED}
    return with_keys(required, optional)


if TYPE_CHECKING:  # a checker cannot follow classes that are made at run time
    _Headline = Strict
    _Values = Strict
    _Series = Strict
    _Totals = Strict
    _TotalErrors = Strict
else:
    _Headline = _keyed_by(HEADLINE, FiniteFloat)
    _Values = _keyed_by(MEASURES, FiniteFloat)
    _Series = _keyed_by(MEASURES, list[FiniteFloat])
    _Totals = _keyed_by(COUNTED, list[FiniteFloat])
    _TotalErrors = _keyed_by(COUNTED, FiniteFloat)


class _Pool(Strict):
    beds: int
    amplitude: float
    period: float
    name: str
    bed_plan: list[int] | None = None


class _Model(_Pool):
    rate1: float
    rate2: float
    stay1: float
    stay2: float
    theta: float
    profile1: Json | None
    profile2: Json | None
    reserve: int = 0


class _Group(Strict):
    name: str
    arrivals_per_year: float
    stay: Json
    mandatory: bool
    reserve: int
    profile: Json | None
    batch: list[float] = [1.0]


class _GroupsModel(_Pool):
    groups: list[_Group]


class _OfGroup(Strict):
    Q: FiniteFloat
    B: FiniteFloat
    P: FiniteFloat


class _GroupCurves(Strict):
    Q: list[FiniteFloat]
    B: list[FiniteFloat]
    P: list[FiniteFloat]


class _Annual(_Headline):
    M: float | None


class _Error(_Annual):
    kind: Literal["bound", "estimate"]
    distribution: FiniteFloat


class _Curves(_Series):
    t: list[FiniteFloat]


class _Forced(Strict):
    t: list[FiniteFloat]
    beds: list[int]
    released: list[FiniteFloat]
    error: list[FiniteFloat]
    annual: FiniteFloat | None
    annual_error: FiniteFloat | None


class _Timeline(Strict):
    origin: date | None = Field(strict=False)  # JSON has it as text
    rows: list[Json]


class SavedResult(Strict):
    format_version: int
    package_version: str
    kind: Literal["periodic", "stationary", "transient"]
    model: _Model
    method: str
    annual: _Annual | None = None
    curves: _Curves | None = None
    values: _Values | None = None
    error: _Error | None
    stats: Json
    warnings: list[str]
    forced: _Forced | None = None
    timeline: _Timeline | None = None
    totals: _Totals | None = None
    total_errors: _TotalErrors | None = None


class GroupsResult(SavedResult):
    model: _GroupsModel  # type: ignore[assignment]
    groups: dict[str, _OfGroup] | None = None
    group_curves: dict[str, _GroupCurves] | None = None
    group_errors: dict[str, _OfGroup] | None = None


class SavedPoint(Strict):
    """One file of a sweep's checkpoint."""

    format_version: int
    request: Json
    result: Json | None
    failure: str | None
