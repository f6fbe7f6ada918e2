"""Version 1 of saved results and checkpoints. It is apart from `results` so that writing needs no pydantic."""

from typing import Any, Generic, Literal, TypeVar

from pydantic import FiniteFloat

from ctmc_dro.io.schema import Strict

T = TypeVar("T")


class _Model(Strict):
    beds: int
    rate1: float
    rate2: float
    stay1: float
    stay2: float
    amplitude: float
    theta: float
    period: float
    profile1: dict[str, Any] | None
    profile2: dict[str, Any] | None
    name: str


class _Measures(Strict, Generic[T]):
    Q: T
    B: T
    P: T
    R: T


class _Annual(_Measures[FiniteFloat]):
    M: float | None


class _Error(_Annual):
    kind: Literal["bound", "estimate"]
    distribution: FiniteFloat


class _Values(_Measures[T], Generic[T]):
    Q1: T
    Q2: T


class _Curves(_Values[list[FiniteFloat]]):
    t: list[FiniteFloat]


class Result(Strict):
    format_version: int
    package_version: str
    kind: Literal["periodic", "stationary", "transient"]
    model: _Model
    method: str
    annual: _Annual | None = None
    curves: _Curves | None = None
    values: _Values[FiniteFloat] | None = None
    error: _Error | None
    stats: dict[str, Any]
    warnings: list[str]


class Point(Strict):
    """One file of a sweep's checkpoint."""

    format_version: int
    request: dict[str, Any]
    result: dict[str, Any] | None
    failure: str | None
