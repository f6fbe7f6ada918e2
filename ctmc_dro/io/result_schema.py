"""Version 1 of the saved-result format. It is apart from `results` so that writing needs no pydantic."""

from typing import Any, Literal

from pydantic import FiniteFloat, create_model

from ctmc_dro.io.schema import Strict


def _table(name: str, keys: str, kind: Any, /, **others: Any) -> Any:
    fields: dict[str, Any] = dict.fromkeys(keys.split(), (kind, ...)) | {k: (v, ...) for k, v in others.items()}
    return create_model(name, __base__=Strict, **fields)


_Profile = dict[str, Any] | None
_MODEL = "rate1 rate2 stay1 stay2 amplitude theta period"

Result = create_model(
    "Result",
    __base__=Strict,
    format_version=(int, ...),
    package_version=(str, ...),
    kind=(Literal["periodic", "stationary", "transient"], ...),
    model=(_table("Model", _MODEL, float, beds=int, profile1=_Profile, profile2=_Profile, name=str), ...),
    method=(str, ...),
    annual=(_table("Annual", "Q B P R", FiniteFloat, M=float | None) | None, None),
    curves=(_table("Curves", "t Q Q1 Q2 B P R", list[FiniteFloat]) | None, None),
    values=(_table("Values", "Q Q1 Q2 B P R", FiniteFloat) | None, None),
    error=(
        _table("Error", "Q B P R distribution", FiniteFloat, kind=Literal["bound", "estimate"], M=float | None) | None,
        ...,
    ),
    stats=(dict[str, Any], ...),
    warnings=(list[str], ...),
)


class Point(Strict):
    """One file of a sweep's checkpoint."""

    format_version: int
    request: dict[str, Any]
    result: dict[str, Any] | None
    failure: str | None
