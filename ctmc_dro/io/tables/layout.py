"""Any layout as one long table: a row for each count or person, and a column for each thing said of it.

Where the headings are times, each cell beneath them becomes a row, and those headings a column.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ctmc_dro.io.tables import parsing, sheet, times, vocabulary
from ctmc_dro.io.tables.cells import EMPTY, Cell, Grid, IsHeading
from ctmc_dro.io.tables.column import Column, column_of
from ctmc_dro.io.tables.headings import MOST, cell_at, filled_count, first_row, is_time, runs_across, wide_heading
from ctmc_dro.io.tables.sheet import Sheet
from ctmc_solvers.kit.core import Array, InputError

_MOST_MELTED = 5_000_000  # cells


@dataclass(frozen=True)
class LongTable:
    """Columns of equal length.

    Attributes
    ----------
    values : the column that holds the cells of a table that was wide.
    turned : whether the columns are the file's rows, in a table with no times.
    beyond : the columns that outrun the headings, with all the rows of the file.
    notes : the number of lines of headings and notes.
    """

    columns: list[Column]
    source: str
    values: Column | None = None
    turned: bool = False
    beyond: list[Column] = field(default_factory=list)
    notes: int = 0

    def __len__(self) -> int:
        return len(self.columns[0])

    def take(self, rows: Array) -> "LongTable":
        values = None if self.values is None else self.values.take(rows)
        return replace(self, columns=[column.take(rows) for column in self.columns], values=values)


def _columns(found: Sheet, first: int) -> list[Column]:
    """From that row of the head on. Each is named by the last cell above it that is not a unit."""
    if first >= len(found.head):
        raise InputError("it holds no counts beneath its headings")
    raws, lines = found.body(found.first_line or found.head[first][0].line)
    headings = [row for row in found.head[:first] if len(row) > 1] or found.head[:first]  # a lone cell is a title
    columns = []
    for k, raw in enumerate(raws):
        above = [cell for row in headings if (cell := cell_at(row, k)).text]
        named = [cell for cell in above if not parsing.is_missing(cell.text) and cell.text[0] not in "(["] or above
        name = named[-1].shown if named else f"column {k + 1}"
        columns.append(column_of(name, tuple(cell.text for cell in above), raw, lines, k + 1))
    return columns


def _sections(columns: list[Column], titles: Grid, wide: bool = False) -> tuple[Array, Array]:
    """The rows that hold one cell of words, or nothing; and for every row, the last such words up to it."""
    filled = np.array([column.filled for column in columns]).sum(axis=0, dtype=np.int32).ravel()
    apart = filled == 0
    above = [row for row in titles[-2:] if filled_count(row) == 1]
    names: Array = np.full(1, above[-1][-1].value if above else "", dtype=object)
    alone = np.flatnonzero(filled == 1) if wide or (filled > 1).sum() > 1 else np.empty(0, dtype=int)
    texts: dict[int, object] = {}
    for column in columns:
        part = column.take(alone[column.filled[alone]])
        rows = alone[column.filled[alone]]
        words = part.each(
            lambda cell: (
                bool(times.year(cell.text)) or not (cell.counts or cell.times or parsing.may_be_a_count(cell.text))
            )
        )
        texts |= dict(zip(rows[words].tolist(), part.raw[words], strict=True))
    apart[[*texts]] = True
    starts = sorted(row for row in texts if not str(texts[row]).startswith("("))  # that ends the label above it
    names = np.append(names, np.array([texts[row] for row in starts], dtype=object))
    return apart, names[np.searchsorted(starts, np.arange(len(filled)), side="right")]


def _with_sections(columns: list[Column], names: Array, apart: Array) -> list[Column]:
    """Without the rows that are `apart`, and with their words as a column if they tell rows from each other."""
    if apart.any():
        rows = np.flatnonzero(~apart)
        columns, names = [column.take(rows) for column in columns], names[rows]
    if len(names) and (names != names[0]).any():
        columns = [*columns, column_of("section", (), names, columns[0].lines, 1)]
    return columns


def _long(found: Sheet) -> LongTable:
    first = sum(row[0].line < found.first_line for row in found.head) if found.first_line else first_row(found.head)
    columns = _columns(found, first)
    timed = any(is_time(cell) for row in found.head[first:] for cell in row)
    width = len(found.head[first - 1]) if first and timed else 0
    beyond = [column for column in columns[width:] if width > 1 and column.filled.any()]
    apart, names = _sections(columns, found.head[:first])
    columns = _with_sections([column for column in columns if column.filled.any()], names, apart)
    return LongTable(columns, found.source, beyond=beyond, notes=first + int(apart.sum()))


def _rejoined(cells: Array, first: int) -> Array:
    """Mend rows whose label stands alone on the line before, as in text taken from a PDF. Counts begin at `first`."""
    cells = np.column_stack([cells, np.full(len(cells), "", dtype=object)])
    alone = (
        np.flatnonzero((cells[:-1, 0] != "") & (cells[:-1, 1:] == "").all(axis=1)) if first == 1 else np.empty(0, int)
    )
    for n in alone:
        start = Cell(cells[n + 1, 0])
        if start.counts and not times.year(start.text) and cells[n + 1, 1] != "":
            cells[n + 1] = [cells[n, 0], *cells[n + 1, :-1]]
            cells[n, 0] = ""
    return cells


def _spread(row: list[Cell], width: int, merged: bool) -> Array:
    """A row of headings. If its cells may be `merged`, a blank repeats the one before."""
    values = np.array(
        [cell_at(row, k).value if cell_at(row, k).text else "" for k in range(width)] + [""], dtype=object
    )[:-1]
    return values[np.maximum.accumulate(np.where(values != "", np.arange(width), 0))] if merged else values


def _wide(found: Sheet, top: int, places: list[int]) -> LongTable:
    head, heading = found.head, found.head[top]
    first = top + 1
    while (
        first < len(head)
        and filled_count(head[first]) > len(places)
        and not any(c.counts for c in head[first][places[0] :])
        and not any(parsing.may_be_a_count(c.text) for c in head[first][places[0] :])
    ):
        first += 1  # further headings, as of sex under each month
    if (
        places[0] == 0
        and first < len(head)
        and len(head[first]) > len(heading)
        and not parsing.may_be_a_count(head[first][0].text)
    ):
        heading, places = [EMPTY, *heading], [k + 1 for k in places]  # the headings lack their corner
    columns = _columns(found, first)
    if len(columns) * len(columns[0]) > _MOST_MELTED:
        raise InputError(f"it has over {_MOST_MELTED:,} cells, the limit for a wide table")
    cells, lines = (
        _rejoined(np.column_stack([column.raw.astype(object) for column in columns]), places[0]),
        columns[0].lines,
    )
    names = [cell_at(heading, k).shown or (columns[k].name if k < len(columns) else "") for k in range(cells.shape[1])]
    columns = [
        column_of(name or f"column {k + 1}", (parsing.fold(name),), cells[:, k], lines, k + 1)
        for k, name in enumerate(names)
    ]
    width = len(columns)

    # The headings may come again further down, with other times.
    headings = np.tile(_spread(heading, width, merged=first > top + 1), (len(cells), 1))
    heading_lines = np.full(len(cells), heading[-1].line)
    again = columns[places[0]].each(is_time) & columns[places[-1]].each(is_time)
    for n in np.flatnonzero(again):
        headings[n:], heading_lines[n:] = cells[n], lines[n]
    apart, sections = _sections(columns, head[:top], wide=True)
    apart |= again

    def holds_counts(k: int) -> bool:
        sample, is_inner = columns[k].sample, places[0] <= k <= places[-1]
        is_outer = k > places[-1] or vocabulary.TOTAL(names[k]) and k < places[0]
        return is_inner or is_outer and bool(sample) and sum(bool(cell.counts) for cell in sample) >= MOST * len(sample)

    melted = np.array([k for k in range(width) if holds_counts(k)])
    labels = [column for k, column in enumerate(columns) if k not in melted and column.filled[~apart].any()]
    labels = _with_sections([*labels, columns[places[0]]], sections, apart)
    del labels[-2 if labels[-1].name == "section" else -1]
    rows = np.flatnonzero(~apart)
    down, across = np.repeat(rows, len(melted)), np.tile(melted, len(rows))
    corner = next((cell.shown for cell in heading[: places[0]][::-1] if cell.text), "")

    made = [column.take(np.repeat(np.arange(len(rows)), len(melted))) for column in labels]
    made.append(Column(corner, (), headings[down, across], heading_lines[down], across + 1, across=True))
    for row in (*head[max(top - 2, 0) : top], *head[top + 1 : first]):
        if any(cell.text for cell in row[places[0] :]) and (filled_count(row) > 1 or times.year(row[-1].text)):
            values = _spread(row, width, merged=True)[across]
            made.append(
                Column(f"line {row[0].line}", (), values, np.full(len(down), row[0].line), across + 1, across=True)
            )
    values_column = Column("counts", (), cells[down, across], lines[down], across + 1)
    return LongTable(
        made, found.source, values_column, beyond=columns[len(heading) + 1 :], notes=first + int(apart.sum())
    )


def _turned(found: Sheet) -> LongTable:
    head = [row for row in found.head if len(row) > 1]
    grid = [
        [Cell(cell_at(row, k).value, k + 1, n + 1) for n, row in enumerate(head)] for k in range(max(map(len, head)))
    ]
    table = _long(sheet.of_grid(grid, found.source))
    lines = np.array([row[0].line for row in head])
    columns = [replace(column, lines=lines[column.numbers - 1], numbers=column.lines) for column in table.columns]
    columns = [each if each.headings else replace(each, name=f"row {each.lines[0]}") for each in columns]
    return replace(table, columns=columns, turned=True, beyond=[])


def headed(found: Sheet, is_heading: IsHeading) -> LongTable | None:
    """A table that is known by its row of headings, if it has one. Words alone after its last row are notes."""
    top = next((k for k, row in enumerate(found.head) if is_heading(row)), None)
    if top is None:
        return None
    heading = found.head[top]
    raws, lines = found.body(heading[0].line + 1)
    columns = [
        column_of(cell.shown, (cell.text,), raws[k], lines, k + 1) for k, cell in enumerate(heading) if cell.text
    ]
    filled = np.sum([column.filled for column in columns], axis=0)
    is_data = (filled > 1) | np.any([~np.isnan(np.fmax(*map(each.counts, parsing.MARKS))) for each in columns], axis=0)
    is_data |= (filled > 0) & (np.cumsum(is_data[::-1])[::-1] > 0)
    for k in range(len(heading), len(raws)):
        if len(rows := np.flatnonzero((extra := column_of("", (), raws[k], lines, k + 1)).filled & is_data)):
            raise InputError(f"{extra.cell(rows[0])} lies beyond the headings")
    notes = top + 1 + int(np.count_nonzero(filled[~is_data]))
    return LongTable(columns, found.source, notes=notes).take(np.flatnonzero(is_data))


def table_of(found: Sheet, by_row: bool = False, by_column: bool = False) -> LongTable:
    """Whether the user chose a series `by_row` or `by_column` tells the way of a table that has no times."""
    if not found.head:
        raise InputError("it is empty")
    if wide := wide_heading(found.head):
        return _wide(found, *wide)
    return _turned(found) if runs_across(found.head, by_row, by_column) else _long(found)
