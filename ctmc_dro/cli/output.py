"""What the commands print: results on standard output; notes and warnings on standard error."""

import sys
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from ctmc_dro.cli.ranks import rank
from ctmc_dro.io.models import with_model
from ctmc_dro.model.model import Model
from ctmc_solvers.kit.output import Answer, Json, Row, Table, printable, tidy_table, to_csv, to_json, versioned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE_WIDTH, _WIDEST_TEXT = 120, 44  # characters: off a terminal, and of a column that can wrap
_COLUMN_GAP = 3


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def say(text: str) -> None:
    if not rank():
        print(printable(text), file=sys.stderr, flush=True)


def print_tables(tables: Sequence[Table]) -> None:
    """Numbers are never cut to fit a narrow terminal; text wraps."""
    from rich import box  # here for start-up time
    from rich.console import Console  # here for start-up time
    from rich.table import Table as Grid  # here for start-up time
    from rich.text import Text  # here for start-up time

    console = Console(highlight=False, width=None if sys.stdout.isatty() else _PAGE_WIDTH)
    for table in tables:
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for k, (name, numeric) in enumerate(zip(table.header, table.numeric, strict=True)):
            longest = max((len(printable(row[k])) for row in table.rows), default=0)
            width = max(longest if numeric else min(longest, _WIDEST_TEXT), *map(len, name.split() or [""]))
            grid.add_column(Text(name), justify="right" if numeric else "left", width=width, overflow="fold")
        for row in table.rows:
            grid.add_row(*(Text(printable(cell)) for cell in row))
        console.print(Text(printable(table.title), style="bold"))
        Console(width=sum(column.width or 0 for column in grid.columns) + _COLUMN_GAP * len(grid.columns)).print(grid)
        if table.note:
            console.print(Text(printable(table.note), style="dim"))
        console.print()


def emit(form: Format, tables: Sequence[Table], content: Json, rows: Sequence[Row]) -> None:
    """Print a result as its tables, as one JSON object, or as the CSV of its rows."""
    if rank():
        return
    if form == Format.json:
        print(to_json(versioned(content)))
    elif form == Format.csv:
        print(to_csv(rows), end="")
    else:
        print_tables(tables)


def show(form: Format, result: Answer, model: Model | None = None) -> None:
    """With a `model`, the JSON has that and the result's rows, for a result that does not keep its model."""
    rows = result._rows()
    emit(form, result._tables(), with_model(model, {"rows": rows}) if model else result._content(), rows)


def emit_rows(
    form: Format,
    title: str,
    rows: Sequence[Row],
    note: str = "",
    columns: Sequence[str] = (),
    model: Model | None = None,
) -> None:
    """Print a tidy table. The terminal shows only the `columns`; JSON and CSV have all."""
    content = {"rows": rows}
    emit(form, [tidy_table(title, rows, note, columns)], with_model(model, content) if model else content, rows)


def save_figure(path: Path | None, draw: Callable[[], "Figure"]) -> None:
    if path and not rank():
        from ctmc_dro.plots.style import save  # here for start-up time

        save(draw(), path)
        say(f"wrote {path}")
