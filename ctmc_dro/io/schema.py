"""Checks shared by the versioned file formats."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import PathLike, in_words, listing


class Strict(BaseModel):
    """A table with no unknown keys, and no text where a number belongs."""

    model_config = ConfigDict(extra="forbid", strict=True)


T = TypeVar("T", bound=BaseModel)
_SAME_TABLE = 0.2  # added to the likeness of a key in the same table


def with_keys(required: Mapping[str, Any], optional: Mapping[str, Any]) -> type[Strict]:
    """A table whose keys, with their types, are known only at run time."""
    fields: dict[str, Any] = {name: (kind, ...) for name, kind in required.items()}
    fields |= {name: (kind | None, None) for name, kind in optional.items()}
    return create_model("Table", __base__=Strict, **fields)


def _keys(schema: object, prefix: str = "") -> list[str]:
    """Every dotted key of a schema."""
    if not (isinstance(schema, type) and issubclass(schema, BaseModel)):
        return [key for member in get_args(schema) for key in _keys(member, prefix)]
    fields = schema.model_fields.items()
    return [key for name, field in fields for key in (prefix + name, *_keys(field.annotation, f"{prefix}{name}."))]


def _nearest(key: str, known: list[str]) -> str:
    def likeness(other: str) -> float:
        table, _, name = key.lower().rpartition(".")
        other_table, _, other_name = other.rpartition(".")
        return difflib.SequenceMatcher(None, name, other_name).ratio() + _SAME_TABLE * (table == other_table)

    return max(known, key=likeness)


def _in_words(schema: type[BaseModel], key: str, fault: Mapping[str, Any]) -> str:
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key}; the nearest is {_nearest(key, _keys(schema))}"
    if fault["type"] == "model_type" and key:
        holds = (
            f', with the line file = "{fault["input"]}"'
            if key.endswith("profile") and isinstance(fault["input"], str)
            else ""
        )
        return f"{key} must be a table: write [{key}] below the other keys{holds}"
    problem = "is missing" if fault["type"] == "missing" else fault["msg"].replace("Input should", "must")
    return f"{key or 'the content'} {problem}"


def _has(content: object, key: str) -> bool:
    """Whether it has that dotted key."""
    name, _, rest = key.partition(".")
    return isinstance(content, dict) and name in content and (not rest or _has(content[name], rest))


def faults_in(schema: type[T], error: ValidationError) -> str:
    """Each names its key."""
    faults: dict[str, Mapping[str, Any]] = {}
    for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
        parts = [str(part) for part in fault["loc"] if "[" not in str(part) and part != "str"]  # not a union's
        faults.setdefault(".".join(parts), fault)
    return listing([_in_words(schema, key, fault) for key, fault in faults.items()])


def validate(
    schema: type[T], content: object, path: PathLike, version: int, added: Mapping[str, int] | None = None
) -> T:
    """Check a file of any version up to `version`. `added` gives the version in which each later key came."""
    found = content.get("format_version") if isinstance(content, dict) else None
    if type(found) is int and found > version:
        raise InputError(f"{path} has format_version {found}, and this release reads up to {version}; upgrade ctmc-dro")
    try:
        checked = schema.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path}: {faults_in(schema, error)}") from None
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path}: format_version must be {in_words([*map(str, range(1, version + 1))])}")
    for key, since in sorted((added or {}).items(), key=lambda pair: -pair[1]):
        if found < since and _has(content, key):
            raise InputError(f"{path}: {key} needs format_version = {since}")
    return checked
