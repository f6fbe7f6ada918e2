"""The options of a reading, and the account that it gives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ctmc_dro.io.tables.parsing import fold
from ctmc_dro.io.tables.problems import Doubt
from ctmc_dro.io.unsettled import CHOICES
from ctmc_solvers.kit.core import InputError, number, one_of

Names = str | int | Iterable[str | int] | None


@dataclass(frozen=True, kw_only=True)
class ReadRequest:
    """As `read_profile` and `model_from_log` describe them. `mended` reads on as if faulty cells had been put right."""

    row: tuple[str, ...] = ()
    column: str | None = None
    sheet: str | None = None
    cells: str | None = None
    level: bool = False
    decimal: str | None = None
    date_order: str | None = None
    missing: str | None = None
    repeated: str | None = None
    time: tuple[str, ...] = ()
    where: tuple[tuple[str, str], ...] = ()
    since: object = None
    until: object = None
    sum: tuple[str, ...] = ()
    events: bool | None = None
    end: str | None = None
    as_of: object = None
    person: str | None = None
    by: str | None = None
    period_days: float | None = None
    class_column: str | None = None
    groups: str | None = None
    mandatory: tuple[str, ...] = ()
    mended: bool = False


@dataclass
class Account:
    """What a reading has to say: `remarks`, what was `left_out`, `warnings`, and `doubts` that become warnings."""

    remarks: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def copy(self) -> "Account":
        return Account([*self.remarks], [*self.left_out], [*self.warnings], [*self.doubts])


def _names(given: Names) -> tuple[str, ...]:
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given] * (given is not None)
    return tuple(fold(item) if isinstance(item, float) else str(item) for item in items)


def request_of(**given: Any) -> ReadRequest:
    """From a user's keywords."""
    for name, choices in CHOICES.items():
        if given.get(name) is not None:
            one_of(name, given[name], choices)
    if given.get("period_days") is not None:
        given["period_days"] = number("period_days", given["period_days"], above=True)
    where = given.pop("where", None) or {}
    if not isinstance(where, Mapping):
        raise InputError("where must be a dict from columns to values, such as {'site': 'North'}")
    filters = tuple((str(name), value) for name, values in where.items() for value in _names(values))
    given |= {name: _names(given.get(name)) for name in ("row", "time", "sum", "mandatory")}
    labels = ("column", "sheet", "cells", "end", "person", "class_column", "groups")
    given |= {name: str(given[name]) for name in labels if given.get(name) is not None}
    return ReadRequest(where=filters, **given)
