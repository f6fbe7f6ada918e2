"""A text file or a workbook as rows of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ctmc_dro.io.arrivals import parsing
from ctmc_dro.io.files import PathLike, decode
from ctmc_solvers.core.exceptions import InputError

_MOST_CELLS = 1_000_000
_MOST_WITH_BLANKS = 3 * _MOST_CELLS
_SAMPLE_LINES, _SAMPLE_WIDTH = 200, 5000  # from which the separator is judged
_SPACE_HANDICAP = 0.7  # a space splits dates and grouped numbers into parts that also read as numbers
_LONGEST_SHOWN = 60  # characters
_LARGEST_UNPACKED = 50_000_000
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
            return dict.fromkeys(("point", "comma"), self.value)
        return parsing.counts(self.text)

    @cached_property
    def whole(self) -> int | None:
        found = re.fullmatch(r"(\d{1,9})([.,]0{1,2})?", self.text)
        return int(found[1]) if found else None

    @cached_property
    def labels(self) -> dict[str, parsing.Label]:
        return parsing.labels(self.value) if self.text else {}

    @property
    def shown(self) -> str:
        return self.text if isinstance(self.value, float) else " ".join(str(self.value).split())[:_LONGEST_SHOWN]

    def __str__(self) -> str:
        return f"{self.place or f'line {self.line}, column {self.column}'} ({self.shown!r})"


Grid = list[list[Cell]]
EMPTY = Cell()
IsHeading = Callable[[list[Cell]], bool]  # tells the row of headings, where a table is known to have one


def _split(lines: list[str], separator: str) -> Grid:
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


def _separator(lines: list[str], is_heading: IsHeading | None) -> str:
    """The separator under which the rows that hold counts read best as counts and dates."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    sample = [line[:_SAMPLE_WIDTH] for line in lines if line.strip()][:_SAMPLE_LINES]
    grids = {separator: _split(sample, separator) for separator in _SEPARATORS}
    for separator, grid in grids.items():
        if is_heading and any(map(is_heading, grid)):
            return separator
    counted = {s: [row for row in grid if any(cell.counts for cell in row)] for s, grid in grids.items()}
    read = {s: sum(len(c.text) for row in rows for c in row if c.counts or c.labels) for s, rows in counted.items()}
    best = max(read, key=lambda separator: read[separator] * (_SPACE_HANDICAP if separator == " " else 1))
    data = counted[best]
    if data and all(len(row) == 1 for row in data):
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
    separator = _separator(lines, is_heading) if text.strip() else ","
    if text.count(separator) + len(lines) > _MOST_CELLS:
        raise InputError(f"it has over {_MOST_CELLS:,} cells, the limit")
    grid = _split(lines, separator)
    columns = f", separated by {_SEPARATORS.get(separator, separator)}" if max(map(len, grid)) > 1 else ""
    return grid, f"{encoding.removesuffix('-sig')} text{columns}"


def _workbook(data: bytes, sheet: str | None, is_heading: IsHeading | None) -> tuple[Grid, str]:
    import openpyxl  # here for start-up time

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_UNPACKED:
        raise InputError(f"unpacked, it is over the size limit of {_LARGEST_UNPACKED / 1e6:g} MB")
    if any(_STRICT in archive.read(name) for name in {"_rels/.rels", "xl/workbook.xml"} & {*archive.namelist()}):
        raise InputError("it is a Strict Open XML workbook, which cannot be read; save it as a plain .xlsx or CSV")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    grids, size = {}, 0
    for page in book.worksheets:
        if page.sheet_state == "visible" if sheet is None else parsing.fold(page.title) == parsing.fold(sheet):
            page.reset_dimensions()
            grid: Grid = []
            for line, row in enumerate(page.iter_rows(values_only=True), 1):
                if (size := size + len(row) + 1) > _MOST_WITH_BLANKS:
                    raise InputError(f"it has over {_MOST_CELLS:,} cells, the limit")
                grid.append([Cell(_value(value), line, column) for column, value in enumerate(row, 1)])
            if any(map(is_heading, grid)) if is_heading else sum(bool(cell.counts) for row in grid for cell in row) > 1:
                grids[page.title] = grid
    if not grids and not sheet:
        raise InputError("no sheet has the headings" if is_heading else "no sheet holds numbers")
    if len(grids) != 1:
        found = "several sheets hold numbers" if grids else f"no sheet named {sheet!r} holds numbers"
        raise InputError(f"{found}; choose with --sheet among {', '.join(map(repr, grids or book.sheetnames))}")
    title, grid = grids.popitem()
    return grid, f"sheet {title!r}"


def _value(value: object) -> object:
    if isinstance(value, datetime.date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def read_cells(data: bytes, path: PathLike, sheet: str | None, is_heading: IsHeading | None = None) -> tuple[Grid, str]:
    """The rows that are not blank, and a description of the source."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, or is encrypted; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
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
    grid = [row for row in grid if any(cell.text for cell in row)]
    for row in grid:
        while not row[-1].text:
            row.pop()
    if len(grid) * max(map(len, grid), default=0) > _MOST_WITH_BLANKS:
        raise InputError(f"it has over {_MOST_CELLS:,} cells, the limit")
    return grid, source
