"""Version 1 of saved results and checkpoints. Its measures come from the table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from pydantic import FiniteFloat

from ctmc_dro.chain.measures import HEADLINE, MEASURES, Measure
from ctmc_dro.io.files import Json
from ctmc_dro.io.schema import Strict, with_keys
from ctmc_dro.results.records import ALWAYS_SAVED


def _keyed_by(measures: Sequence[Measure], kind: Any) -> type[Strict]:
    required = {measure.name: kind for measure in measures if measure.name in ALWAYS_SAVED}
    optional = {measure.name: kind for measure in measures if measure.name not in ALWAYS_SAVED}
    return with_keys(required, optional)


if TYPE_CHECKING:  # a checker cannot follow classes that are made at run time
    _Headline = Strict
    _Values = Strict
    _Series = Strict
else:
    _Headline = _keyed_by(HEADLINE, FiniteFloat)
    _Values = _keyed_by(MEASURES, FiniteFloat)
    _Series = _keyed_by(MEASURES, list[FiniteFloat])


class _Model(Strict):
    beds: int
    rate1: float
    rate2: float
    stay1: float
    stay2: float
    amplitude: float
    theta: float
    period: float
    profile1: Json | None
    profile2: Json | None
    name: str


class _Annual(_Headline):
    M: float | None


class _Error(_Annual):
    kind: Literal["bound", "estimate"]
    distribution: FiniteFloat


class _Curves(_Series):
    t: list[FiniteFloat]


class Result(Strict):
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


class Point(Strict):
    """One file of a sweep's checkpoint."""

    format_version: int
    request: Json
    result: Json | None
    failure: str | None
