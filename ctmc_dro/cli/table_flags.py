"""The flags that say how to read a table: for --profile, a timeline, a census, and the commands of `data`."""

from typing import Annotated, Any

import typer

from ctmc_solvers.kit.core import InputError

# Those that apply to the files of other flags. The rest are for --profile alone.
FOR_FILES = {
    "timeline": ("sheet", "decimal", "date_order"),
    "census": ("time", "end", "as_of", "person", "where", "sheet", "cells", "decimal", "date_order", "missing"),
}


def _flag(text: str, metavar: str) -> object:
    return typer.Option(help=text, metavar=metavar)


def _filters(items: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for item in items:
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {item!r}; --row {item} looks in every column")
        found.setdefault(name, []).append(value)
    return found


def table_flags(
    row: Annotated[
        list[str] | None, _flag("Keep the rows with this label, or a line. Repeat it for more.", "LABEL")
    ] = None,
    column: Annotated[str | None, _flag("The column to read, by label or number.", "LABEL")] = None,
    sheet: Annotated[str | None, _flag("The sheet of a workbook, or the file in an archive.", "NAME")] = None,
    cells: Annotated[str | None, _flag("The block to read, where a sheet holds several tables.", "E9:R13")] = None,
    where: Annotated[
        list[str] | None, _flag("Keep the rows with this value there. Repeat it for more.", "COLUMN=VALUE")
    ] = None,
    sum: Annotated[list[str] | None, _flag("The series to add, or all. A total is never added.", "A,B")] = None,
    time: Annotated[list[str] | None, _flag("The column of times; none for equal slots.", "LABEL")] = None,
    since: Annotated[str | None, _flag("The first day, month, quarter or year to read.", "DATE")] = None,
    until: Annotated[str | None, _flag("The last to read.", "DATE")] = None,
    events: Annotated[bool | None, typer.Option("--events/--counts", help="Whether each row is one person.")] = None,
    end: Annotated[
        str | None, _flag("A log's column with the end or the length of each stay, or none.", "LABEL")
    ] = None,
    person: Annotated[str | None, _flag("A log's column that names people, to merge their rows.", "LABEL")] = None,
    as_of: Annotated[str | None, _flag("The day until which a log followed open stays.", "DATE")] = None,
    by: Annotated[str | None, _flag("Count by month, week, day, weekday or hour.", "SLOT")] = None,
    level: Annotated[bool, typer.Option("--level", help="Take the total arrival rate from it too.")] = False,
    fit: Annotated[str | None, _flag("The shape: steps (default), fourier or sinusoid.", "NAME")] = None,
    harmonics: Annotated[int | None, _flag("Terms of the Fourier fit (default 3).", "N")] = None,
    decimal: Annotated[str | None, _flag("The decimal mark, point or comma.", "NAME")] = None,
    date_order: Annotated[str | None, _flag("The order within a date, dmy or mdy.", "ORDER")] = None,
    missing: Annotated[
        str | None, _flag("A missing, N/A or negative count is zero, or interpolate; skip a log's faulty rows.", "HOW")
    ] = None,
    repeated: Annotated[str | None, _flag("For a slot that comes twice: sum or mean.", "HOW")] = None,
) -> dict[str, Any]:
    """Those that were given, as keywords of `read_profile`."""
    found = locals() | {"level": level or None, "where": where and _filters(where)}
    return {name: value for name, value in found.items() if value is not None and value not in ([], ())}
