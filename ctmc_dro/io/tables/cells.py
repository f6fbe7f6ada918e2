"""A text file or a workbook as rows of cells."""

import csv
import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import islice, pairwise
from numbers import Real

from ctmc_dro.io.files import decode
from ctmc_dro.io.tables import parsing, times
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import PathLike

HEAD = 200  # rows, from which the layout of a table is judged
_TIMED_HEADINGS = 3  # so many times in a row are no accident of the split
MOST_CELLS = 1_000_000  # of a text that is read cell by cell; each takes some 300 bytes
MOST_WITH_BLANKS = 3 * MOST_CELLS  # of a workbook, or of such a text once its short rows are filled
_SAMPLE_WIDTH = 5000  # characters of a line, from which the separator is judged
_SPACE_HANDICAP = 0.7  # a space splits dates and grouped numbers into parts that also read as numbers
_LONGEST_SHOWN = 60  # characters
_SEPARATORS = {"\t": "tabs", "|": "pipes", ";": "semicolons", ",": "commas", "  ": "spaces", " ": "spaces"}


@dataclass(frozen=True, eq=False)
class Cell:
    value: object = ""
    line: int = 0
    column: int = 0
    place: str = ""  # for messages, where it is not from a file

    @cached_property
    def text(self) -> str:
        return parsing.fold(self.value)

    @cached_property
    def counts(self) -> dict[str, float]:
        """Its value under each decimal mark that fits."""
        if isinstance(self.value, float):
            return dict.fromkeys(parsing.MARKS, self.value) if self.text else {}
        return {} if isinstance(self.value, parsing.Unsaved) else parsing.counts(self.text)

    @cached_property
    def whole(self) -> int | None:
        found = re.fullmatch(r"(\d{1,9})([.,]0{1,2})?", self.text)
        return int(found[1]) if found else None

    @cached_property
    def times(self) -> times.Readings:
        return times.readings(self.value) if self.text else {}

    @property
    def shown(self) -> str:
        return self.text if isinstance(self.value, float) else " ".join(str(self.value).split())[:_LONGEST_SHOWN]

    def __str__(self) -> str:
        return f"{self.place or f'line {self.line}, column {self.column}'} ({self.shown!r})"


Grid = list[list[Cell]]
EMPTY = Cell()
IsHeading = Callable[[list[Cell]], bool]  # tells the row of headings, where a table is known to have one


def split(lines: list[str], separator: str) -> Grid:
    if separator == "  ":
        lines, separator = [re.sub(r"\s{2,}", "\t", line.strip()) + "\n" for line in lines], "\t"
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    grid, line = [], 1
    try:
        for row in reader:
            grid.append([Cell(value, line, column) for column, value in enumerate(row, 1)])
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split into cells ({error})") from None
    return grid


def separator_of(lines: list[str], is_heading: IsHeading | None) -> str:
    """The separator under which the rows that hold data read best as counts and times."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    sample = [line[:_SAMPLE_WIDTH] for line in lines if line.strip()][:HEAD]
    grids = {separator: split(sample, separator) for separator in _SEPARATORS}
    for separator, grid in grids.items():
        if is_heading and any(map(is_heading, grid)):
            return separator

    def holds_data(row: list[Cell], separator: str) -> bool:
        """A log may hold only dates. "January 2010" alone may be a month and its count."""
        timed = [cell for cell in row if is_time(cell)] if separator != " " else []
        dated = any(how.kind is times.TimeKind.DATE for cell in timed for how in cell.times)
        return dated or len(timed) >= _TIMED_HEADINGS or any(cell.counts for cell in row)

    def is_time(cell: Cell) -> bool:
        """Not what a wrong separator leaves, such as "2021,Feb", or "2006 1 7" for a year, a quarter and a count."""
        return bool(cell.times) and not re.search(r",\S|[\t|;]|^[\d ]+$", str(cell.value))

    counted = {s: [row for row in grid if holds_data(row, s)] for s, grid in grids.items()}
    read = {s: sum(len(c.text) for row in rows for c in row if c.counts or is_time(c)) for s, rows in counted.items()}
    best = max(read, key=lambda separator: read[separator] * (_SPACE_HANDICAP if separator == " " else 1))
    data = counted[best]
    if data and all(len(row) == 1 and row[0].counts for row in data):
        # "1,250" is one number, unless a heading or a running index shows it to be two.
        for separator in (",", " "):
            rows = [row for row in grids[separator] if row[0].line >= data[0][0].line and row[0].counts]
            above = [row for row in grids[separator] if row[0].line < data[0][0].line][-1:]
            index = [row[0].whole or 0 for row in rows]
            running = all(b - a in (1, -11) for a, b in pairwise(index))  # -11 is from December to January
            widths = {len(row) for row in rows}
            headed = separator == "," and {len(row) for row in above} == widths
            if len(widths) == 1 and widths != {1} and (running or headed):
                return separator
    return best


def _cell_count(text: str, separator: str) -> int:
    """Blank cells included. Spaces that only pad a cell do not count, and the counting stops at the limit."""
    if " " not in separator:
        return text.count(separator) + text.count("\n")
    ends = re.finditer(rf"\S(?={separator}|[ \t]*$)", text, re.MULTILINE)
    return sum(1 for _ in islice(ends, MOST_CELLS + 1))


def of_text(data: bytes, path: PathLike, is_heading: IsHeading | None) -> tuple[Grid, str]:
    """Cell by cell. The size is checked before any is made."""
    text, encoding = decode(data, path)
    first_lines = [line[0] + "\n" for line in islice(re.finditer(r"^.*\S.*", text, re.MULTILINE), HEAD)]
    separator = separator_of(first_lines, is_heading) if first_lines else ","
    if text.count("\n") > MOST_CELLS or _cell_count(text, separator) > MOST_CELLS:
        advice = " for a table set out with spaces; save it as CSV" if " " in separator else ""
        raise InputError(f"it has over {MOST_CELLS:,} cells, the limit{advice}")
    grid = split([line + "\n" for line in text.split("\n")], separator)
    return grid, described(encoding, separator, grid)


def described(encoding: str, separator: str, grid: Grid) -> str:
    columns = f", separated by {_SEPARATORS.get(separator, separator)}" if max(map(len, grid)) > 1 else ""
    return f"{encoding.removesuffix('-sig')} text{columns}"


def plain_value(value: object) -> object:
    """Text, a float or a time."""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return value if value == value else ""  # pandas has a missing time
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else value if isinstance(value, str) else str(value)


def tidy(grid: Grid) -> Grid:
    """Without blank rows, or blank cells at the end of a row."""
    grid = [row for row in grid if any(cell.text for cell in row)]
    for row in grid:
        while not row[-1].text:
            row.pop()
    return grid
