"""Any layout as one long table: a row for each count or person, and a column for each thing said of it.

Where the headings are times, each cell beneath them becomes a row, and those headings a column.
"""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ctmc_dro.io.tables import parsing, sheet, times, vocabulary
from ctmc_dro.io.tables.cells import EMPTY, Cell, Grid
from ctmc_dro.io.tables.column import Column, column_of
from ctmc_dro.io.tables.parts import by_heading
from ctmc_dro.io.tables.sheet import Sheet
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array

_MOST_MELTED = 5_000_000  # cells
_GROUP_DIGITS, _MOST_BEYOND = 3, 10_000
_SIDE = 3  # columns, within which the times down the side of a table stand
_SHORTEST_RUN = 7  # of whole numbers that head columns
_MOST = 0.6  # of the cells in a row or column


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Attributes
    ----------
    values : the column that holds the cells of a table that was wide.
    turned : whether the columns are the file's rows, in a table with no times.
    beyond : cells that outrun the headings, by their line.
    notes : the number of lines of headings and notes.
    """

    columns: list[Column]
    source: str
    values: Column | None = None
    turned: bool = False
    beyond: dict[int, Cell] = field(default_factory=dict)
    notes: int = 0

    def __len__(self) -> int:
        return len(self.columns[0])

    def take(self, rows: Array) -> "Table":
        values = None if self.values is None else self.values.take(rows)
        return replace(self, columns=[column.take(rows) for column in self.columns], values=values)


def _at(row: list[Cell], k: int) -> Cell:
    return row[k] if k < len(row) else EMPTY


def _filled(row: list[Cell]) -> int:
    return sum(bool(cell.text) for cell in row)


def _is_time(cell: Cell) -> bool:
    """A number is not, unless it is written as 10.2003."""
    return bool(cell.times) and not cell.counts or any(how.kind is times.Kind.YEAR_MONTH for how in cell.times)


def _written_headings(row: list[Cell], beside_times: bool) -> list[int]:
    """The places of the commonest kind of time in a row."""
    kinds = Counter(kind for cell in row if _is_time(cell) for kind in {how.kind for how in cell.times})
    kind = max(kinds, key=lambda kind: (kinds[kind], kind is not times.Kind.YEAR))
    places = [k for k, cell in enumerate(row) if any(how.kind is kind for how in cell.times)]
    if kind is times.Kind.YEAR:
        return places if beside_times else []
    are_ages = all(re.fullmatch(r"\d\d? ?- ?\d\d?", row[k].text) for k in places) and not vocabulary.CLOCK(row[0].text)
    return [] if are_ages and beside_times and "00" not in row[places[0]].text else places


def _is_compact_date(number: int) -> bool:
    """As 201901 or 20190131."""
    text = str(number)
    return (
        text[:2] in ("19", "20") and len(text) in (6, 8) and bool(times.readings(f"{text[:4]}-{text[4:6]}-{text[6:]}"))
    )


def _numbered_headings(row: list[Cell], beside_times: bool) -> list[int]:
    """The places of a row's numbers, if they are years, dates, a run, or what its first cell says that they are."""
    places = [k for k, cell in enumerate(row) if cell.counts]
    wholes = [whole for k in places if (whole := row[k].whole) is not None]
    if len(wholes) < max(len(places), 2):
        return []
    steps = {b - a for a, b in pairwise(wholes)}
    are_years = beside_times and steps in ({1}, {-1}) and all(times.year(str(whole)) for whole in wholes)
    is_run = len(wholes) >= _SHORTEST_RUN and min(wholes) <= 12 and steps in ({1}, {1, -11})
    is_named = places[0] > 0 and by_heading(row[places[0] - 1].shown, np.array(wholes)) is not None
    return places if are_years or is_run or is_named or all(map(_is_compact_date, wholes)) else []


def _timed_headings(row: list[Cell], below: Grid) -> list[int]:
    """The places of a row's times, if they head columns of counts."""
    beside_times = sum(any(map(_is_time, other[:_SIDE])) for other in below) > 1
    places = (_written_headings if any(map(_is_time, row)) else _numbered_headings)(row, beside_times)
    counted = [k for k in places if any(_at(other, k).counts or _at(other, k + 1).counts for other in below)]
    if len({row[k].text for k in places}) < 2 or len(counted) < len(places) / 2:
        return []
    # Times beneath show a long table, unless they are headings again, each with counts in the next row.
    again = sum(
        all(_is_time(_at(other, k)) and _at(following, k).counts for k in places)
        for other, following in pairwise(below)
    )
    timed_beneath = sum(_is_time(_at(other, places[-1])) for other in below) - again
    is_wide = timed_beneath <= max(len(below) / 2, 1) and not any(cell.counts for cell in row[: places[0]])
    return places if is_wide else []


def _holds_counts(row: list[Cell]) -> bool:
    return _filled(row) > 1 and any(cell.counts and not times.year(cell.text) for cell in row)


def _is_title(row: list[Cell]) -> bool:
    """It may hold one number, as in "Table, 12"."""
    return sum(bool(cell.counts) for cell in row) < 2


def _wide_heading(head: Grid) -> tuple[int, list[int]] | None:
    """The row of times above the first counts, and their places."""
    best: tuple[int, list[int]] | None = None
    for n, row in enumerate(head):
        places = _timed_headings(row, head[n + 1 :])
        is_finer = best is not None and n == best[0] + 1 and len(places) == len(best[1])
        if len(places) > (len(best[1]) if best else 0) or is_finer:
            best = n, places
        elif not places and _holds_counts(row) and (best or any(map(_is_time, row)) or not _is_title(row)):
            break
    return best


def _first_row(head: Grid) -> int:
    """Of the data in a long table: the one after the headings."""
    data = [row for row in head if any(cell.counts or cell.times for cell in row)]
    if not data:
        raise InputError("it holds no counts or dates")
    width = Counter(map(_filled, data)).most_common(1)[0][0]
    places = range(max(map(len, data)))
    timed = [k for k in places if sum(_is_time(_at(row, k)) for row in data) >= max(len(data) / 2, 2)]
    counted = [k for k in places if k not in timed and sum(bool(_at(row, k).counts) for row in data) >= len(data) / 3]

    of_years = {k for k in timed if sum(bool(times.year(_at(row, k).text)) for row in data) >= len(data) / 2}

    def is_timed(row: list[Cell], k: int) -> bool:
        """A year above dates is a title."""
        return _is_time(_at(row, k)) and (k in of_years or not times.year(_at(row, k).text))

    def fits(row: list[Cell]) -> bool:
        held = any(is_timed(row, k) for k in timed) if timed else any(_at(row, k).counts for k in counted)
        names_years = vocabulary.TIME.are(row[0].text) and all(times.year(cell.text) for cell in row if cell.counts)
        return held and _filled(row) >= min(width, 2) and not names_years

    def heads(row: list[Cell]) -> bool:
        words = [_at(row, k).text for k in counted or timed]
        named = any(text and (timed or not parsing.may_be_a_count(text)) for text in words)
        return (
            named
            and not fits(row)
            and not any(_is_time(_at(row, k)) for k in timed)
            and all(not cell.counts or times.year(cell.text) for cell in row)
        )

    first, seen = None, 0
    for n, row in enumerate(head):
        if heads(row) and (not seen or _filled(row) >= max(_MOST * width, 2)):
            first, seen = n + 1, 0
        elif fits(row):
            first, seen = n if first is None else first, seen + 1
            if seen > 1:
                break
    return first or 0


def _columns(found: Sheet, first: int) -> list[Column]:
    """From that row of the head on. Each is named by the last cell above it that is not a unit."""
    if first >= len(found.head):
        raise InputError("it holds no counts beneath its headings")
    raws, lines = found.body(found.first_line or found.head[first][0].line)
    headings = [row for row in found.head[:first] if len(row) > 1] or found.head[:first]  # a lone cell is a title
    columns = []
    for k, raw in enumerate(raws):
        above = [cell for row in headings if (cell := _at(row, k)).text]
        named = [cell for cell in above if not parsing.is_missing(cell.text) and cell.text[0] not in "(["] or above
        name = named[-1].shown if named else f"column {k + 1}"
        columns.append(column_of(name, tuple(cell.text for cell in above), raw, lines, k + 1))
    return columns


def _sections(columns: list[Column], titles: Grid, wide: bool = False) -> tuple[Array, Array]:
    """The rows that hold one cell of words, or nothing; and for every row, the last such words up to it."""
    filled = np.array([column.filled for column in columns]).sum(axis=0, dtype=np.int32).ravel()
    apart = filled == 0
    above = [row for row in titles[-2:] if _filled(row) == 1]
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


def _beyond(columns: list[Column], width: int) -> dict[int, Cell]:
    """Short whole numbers past the headings, as when 1,234 is not quoted in a file of commas."""
    cells = [column.cell(n) for column in columns[width:] for n in np.flatnonzero(column.filled)[:_MOST_BEYOND]]
    return {cell.line: cell for cell in reversed(cells) if cell.whole is not None and len(cell.text) <= _GROUP_DIGITS}


def _long(found: Sheet) -> Table:
    first = sum(row[0].line < found.first_line for row in found.head) if found.first_line else _first_row(found.head)
    columns = _columns(found, first)
    timed = any(_is_time(cell) for row in found.head[first:] for cell in row)
    beyond = _beyond(columns, len(found.head[first - 1])) if first and timed and len(found.head[first - 1]) > 1 else {}
    apart, names = _sections(columns, found.head[:first])
    columns = _with_sections([column for column in columns if column.filled.any()], names, apart)
    return Table(columns, found.source, beyond=beyond, notes=first + int(apart.sum()))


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
    values = np.array([_at(row, k).value if _at(row, k).text else "" for k in range(width)] + [""], dtype=object)[:-1]
    return values[np.maximum.accumulate(np.where(values != "", np.arange(width), 0))] if merged else values


def _wide(found: Sheet, top: int, places: list[int]) -> Table:
    head, heading = found.head, found.head[top]
    first = top + 1
    while (
        first < len(head)
        and _filled(head[first]) > len(places)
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
    names = [_at(heading, k).shown or (columns[k].name if k < len(columns) else "") for k in range(cells.shape[1])]
    columns = [
        column_of(name or f"column {k + 1}", (parsing.fold(name),), cells[:, k], lines, k + 1)
        for k, name in enumerate(names)
    ]
    width = len(columns)

    # The headings may come again further down, with other times.
    headings = np.tile(_spread(heading, width, merged=first > top + 1), (len(cells), 1))
    heading_lines = np.full(len(cells), heading[-1].line)
    again = columns[places[0]].each(_is_time) & columns[places[-1]].each(_is_time)
    for n in np.flatnonzero(again):
        headings[n:], heading_lines[n:] = cells[n], lines[n]
    apart, sections = _sections(columns, head[:top], wide=True)
    apart |= again

    def holds_counts(k: int) -> bool:
        sample, is_inner = columns[k].sample, places[0] <= k <= places[-1]
        is_outer = k > places[-1] or vocabulary.TOTAL(names[k]) and k < places[0]
        return (
            is_inner or is_outer and bool(sample) and sum(bool(cell.counts) for cell in sample) >= _MOST * len(sample)
        )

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
        if any(cell.text for cell in row[places[0] :]) and (_filled(row) > 1 or times.year(row[-1].text)):
            values = _spread(row, width, merged=True)[across]
            made.append(
                Column(f"line {row[0].line}", (), values, np.full(len(down), row[0].line), across + 1, across=True)
            )
    values_column = Column("counts", (), cells[down, across], lines[down], across + 1)
    return Table(
        made, found.source, values_column, beyond=_beyond(columns, len(heading) + 1), notes=first + int(apart.sum())
    )


def _runs_across(head: Grid, by_row: bool, by_column: bool) -> bool:
    """Whether the series of a table with no times are its rows."""
    down = [[_at(row, k) for row in head] for k in range(max(map(len, head)))]
    if any(
        sum(map(_is_time, column)) > 1
        or vocabulary.TIME(next((c.text for c in column if c.text), ""))
        and len(head) > len(down)
        for column in down
    ):
        return False
    most_down, most_across = (max(sum(bool(cell.counts) for cell in line) for line in lines) for lines in (down, head))
    return by_row and most_across >= min(most_down, 3) if by_row != by_column else most_across > most_down


def _turned(found: Sheet) -> Table:
    head = [row for row in found.head if len(row) > 1]
    grid = [[Cell(_at(row, k).value, k + 1, n + 1) for n, row in enumerate(head)] for k in range(max(map(len, head)))]
    table = _long(sheet.of_grid(grid, found.source))
    lines = np.array([row[0].line for row in head])
    columns = [replace(column, lines=lines[column.numbers - 1], numbers=column.lines) for column in table.columns]
    columns = [each if each.headings else replace(each, name=f"row {each.lines[0]}") for each in columns]
    return replace(table, columns=columns, turned=True, beyond={})


def table_of(found: Sheet, by_row: bool = False, by_column: bool = False) -> Table:
    """Whether the user chose a series `by_row` or `by_column` tells the way of a table that has no times."""
    if not found.head:
        raise InputError("it is empty")
    if wide := _wide_heading(found.head):
        return _wide(found, *wide)
    return _turned(found) if _runs_across(found.head, by_row, by_column) else _long(found)
