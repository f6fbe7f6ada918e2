"""A text file or a workbook as rows of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

from ctmc_dro.io.files import PathLike, decode
from ctmc_dro.io.tables import parsing, times
from ctmc_dro.io.tables.problems import Problem, listed
from ctmc_dro.io.tables.unpack import ZIP
from ctmc_solvers.core.exceptions import InputError

HEAD = 200  # rows, from which the layout of a table is judged
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_DATES_IN_NOTES = 10
_TIMED_HEADINGS = 3  # so many times in a row are no accident of the split
_MOST_CELLS = 1_000_000
_MOST_WITH_BLANKS = 3 * _MOST_CELLS
_SAMPLE_WIDTH = 5000  # characters of a line, from which the separator is judged
_SPACE_HANDICAP = 0.7  # a space splits dates and grouped numbers into parts that also read as numbers
_LONGEST_SHOWN = 60  # characters
_LARGEST_UNPACKED = 150_000_000
_STRICT = b"purl.oclc.org/ooxml/"  # in the namespaces of ISO 29500 Strict, which openpyxl does not know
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
        dated = any(how.kind is times.Kind.DATE for cell in timed for how in cell.times)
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


def _text(data: bytes, path: PathLike, is_heading: IsHeading | None) -> tuple[Grid, str]:
    text, encoding = decode(data, path)
    lines = [line + "\n" for line in text.split("\n")]
    separator = separator_of(lines, is_heading) if text.strip() else ","
    if text.count(separator) + len(lines) > _MOST_CELLS:
        raise InputError(f"it has over {_MOST_CELLS:,} cells, the limit")
    grid = split(lines, separator)
    return grid, described(encoding, separator, grid)


def described(encoding: str, separator: str, grid: Grid) -> str:
    columns = f", separated by {_SEPARATORS.get(separator, separator)}" if max(map(len, grid)) > 1 else ""
    return f"{encoding.removesuffix('-sig')} text{columns}"


def _rows(page: Any, formulas: Any) -> Iterator[list[object]]:
    """The values of a sheet. `formulas` is the same sheet with its formulas in their place, if it has any."""
    page.reset_dimensions()
    if formulas is None:
        yield from ([plain_value(value) for value in row] for row in page.iter_rows(values_only=True))
        return
    formulas.reset_dimensions()
    for cells, written in zip(page.iter_rows(), formulas.iter_rows(values_only=True), strict=False):
        yield [
            parsing.Unsaved(formula)
            if cell.value is None and formula and cell.data_type == "n"
            else plain_value(cell.value)
            for cell, formula in zip(cells, written, strict=False)
        ]


def _workbook(data: bytes, sheet: str | None, is_heading: IsHeading | None) -> tuple[Grid, str]:
    import openpyxl  # here for start-up time

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_UNPACKED:
        raise InputError(f"unpacked, it is over the size limit of {_LARGEST_UNPACKED / 1e6:g} MB")
    if any(_STRICT in archive.read(name) for name in {"_rels/.rels", "xl/workbook.xml"} & {*archive.namelist()}):
        raise InputError("it is a Strict Open XML workbook, which cannot be read; save it as a plain .xlsx or CSV")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    grids, size = {}, 0
    for page in book.worksheets:
        if page.sheet_state == "visible" if sheet is None else parsing.fold(page.title) == parsing.fold(sheet):
            grid: Grid = []
            for line, row in enumerate(_rows(page, formulas[page.title] if formulas else None), 1):
                if (size := size + len(row) + 1) > _MOST_WITH_BLANKS:
                    raise InputError(f"it has over {_MOST_WITH_BLANKS:,} cells, a workbook's limit; save it as CSV")
                grid.append([Cell(value, line, column) for column, value in enumerate(row, 1)])
            if any(map(is_heading, grid[:HEAD])) if is_heading else _holds_data(grid[:HEAD]):
                grids[page.title] = grid
    if not grids and not sheet:
        raise InputError("no sheet has the headings" if is_heading else "no sheet holds numbers")
    if len(grids) != 1:
        found = "several sheets hold numbers" if grids else f"no sheet named {sheet!r} holds numbers"
        names = [*(grids or book.sheetnames)]
        raise Problem(f"{found}; choose with --sheet among {listed(names)}", sheet=names[0])
    title, grid = grids.popitem()
    return grid, f"sheet {title!r}"


def _holds_data(grid: Grid) -> bool:
    """A sheet of notes may have a number, or a few dates."""
    cells = [cell for row in grid for cell in row]
    numbers = sum(bool(cell.counts) or isinstance(cell.value, parsing.Unsaved) for cell in cells)
    return numbers > 1 or sum(bool(cell.times) for cell in cells) > _DATES_IN_NOTES


def plain_value(value: object) -> object:
    """Text, a float or a time."""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return value if value == value else ""  # pandas has a missing time
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else value if isinstance(value, str) else str(value)


def tidy(grid: Grid) -> Grid:
    """Without blank rows, or blank cells at the end of a row."""
    grid = [row for row in grid if any(cell.text for cell in row)]
    for row in grid:
        while not row[-1].text:
            row.pop()
    return grid


def read_cells(data: bytes, path: PathLike, sheet: str | None, is_heading: IsHeading | None = None) -> tuple[Grid, str]:
    """The rows that are not blank, and a description of the source."""
    if data.startswith(OLD_WORKBOOK):
        raise InputError("it is an old .xls workbook, or is encrypted; save it as .xlsx or CSV")
    if data.startswith(ZIP):
        try:
            with warnings.catch_warnings(action="ignore"):
                grid, source = _workbook(data, sheet, is_heading)
        except InputError:
            raise
        except Exception as error:  # openpyxl has no one exception for a damaged file
            raise InputError(f"it is not a readable .xlsx workbook ({type(error).__name__})") from None
    elif sheet is not None:
        raise InputError("--sheet is for workbooks, and this is a text file")
    else:
        grid, source = _text(data, path, is_heading)
    grid = tidy(grid)
    if len(grid) * max(map(len, grid), default=0) > _MOST_WITH_BLANKS:
        raise InputError(f"it has over {_MOST_CELLS:,} cells, the limit")
    return grid, source
