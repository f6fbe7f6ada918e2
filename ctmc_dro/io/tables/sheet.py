"""A file or a data frame as its first rows, from which the layout is judged, and as columns from any line on.

A large text file is read by pandas' parser, and a small one cell by cell, which copes with more.
"""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ctmc_dro.io.files import decode
from ctmc_dro.io.tables import blocks, cells, times, workbook
from ctmc_dro.io.tables.cells import HEAD, MOST_WITH_BLANKS, Cell, Grid, IsHeading, plain_value
from ctmc_dro.io.tables.unpack import ZIP, unpacked
from ctmc_solvers.kit.core import Array, InputError
from ctmc_solvers.kit.output import PathLike

if TYPE_CHECKING:
    import pandas as pd

Body = tuple[list[Array], Array]  # the columns, and the line of each row
MOST_ROWS, _MOST_CELLS = 10_000_000, 150_000_000
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_PLAIN = re.compile(r"-?(0|[1-9]\d{0,14})(\.(\d\d?|\d{4,}))?")
_IN_DOUBT = {".": rb"\.\d{3}(?!\d)", ",": rb",\d{3}(?!\d)"}  # as in 1.234, where the mark may group digits
_SMALL = 200_000  # bytes; below it pandas would take longer to import than to read
_HEAD_BYTES = 2_000_000
_SPARE_COLUMNS = 2  # for rows that outrun the first ones
_MANY_VALUES = 0.5  # of a column's first cells are distinct: it is cheaper as numbers than as text


@dataclass(frozen=True)
class Sheet:
    """`body` gives the rows from a line on. A data frame's `first_line` of data is known."""

    head: Grid
    body: Callable[[int], Body]
    source: str
    first_line: int | None = None


def _from_grid(grid: Grid, first_line: int) -> Body:
    rows = [row for row in grid if row[0].line >= first_line]
    values = np.full((max(map(len, grid)), len(rows)), "", dtype=object)
    for n, row in enumerate(rows):
        values[: len(row), n] = [cell.value if cell.text else "" for cell in row]
    return list(values), np.array([row[0].line for row in rows], dtype=int)


def of_grid(grid: Grid, source: str) -> Sheet:
    return Sheet(grid[:HEAD], partial(_from_grid, grid), source)


def _require_size(rows: int, count: int) -> None:
    if rows > MOST_ROWS or count > _MOST_CELLS:
        raise InputError(f"it is over the size limit of {MOST_ROWS:,} rows or {_MOST_CELLS:,} cells")


def _frame(data: bytes, separator: str, first_line: int, width: int, as_numbers: set[int]) -> "pd.DataFrame":
    """Of at least that `width`. pandas may take the columns `as_numbers`, and must leave the others as text."""
    import pandas as pd  # here for start-up time

    start, rows = 0, data.count(b"\n")
    for _ in range(first_line - 1):
        start = data.index(b"\n", start) + 1
    while True:
        _require_size(rows, rows * (width - _SPARE_COLUMNS))
        (file := io.BytesIO(data)).seek(start)
        try:
            with warnings.catch_warnings(action="ignore"):  # of a column that turns to text
                return pd.read_csv(
                    file, sep=separator, header=None, names=range(width), index_col=False, na_filter=False,
                    skip_blank_lines=False, skipinitialspace=True,
                    dtype={k: object for k in range(width) if k not in as_numbers},
                )  # fmt: skip
        except pd.errors.ParserError as error:
            cause = str(error).rpartition("error: ")[2].strip()
        if not (longer := re.fullmatch(r"Expected \d+ fields in line \d+, saw (\d+)", cause)):
            cause = re.sub(r"row (\d+)", lambda at: f"line {int(at[1]) + first_line}", cause)
            raise InputError(f"it cannot be split into cells ({cause})")
        width = int(longer[1]) + _SPARE_COLUMNS


def _by_pandas(data: bytes, separator: str, head: Grid, first_line: int) -> Body:
    rows = [row for row in head if row[0].line >= first_line]
    width = max(map(len, head)) + _SPARE_COLUMNS

    def is_plain(k: int) -> bool:
        """Whether its first cells are many different numbers, with no decimal mark in doubt."""
        column = [row[k] if k < len(row) else cells.EMPTY for row in rows]
        plain = all(_PLAIN.fullmatch(cell.text) and not cell.times for cell in column)
        return plain and len({cell.text for cell in column}) > _MANY_VALUES * len(column)

    as_numbers = set(filter(is_plain, range(width)))
    frame = _frame(data, separator, first_line, width, as_numbers)
    whole = {k for k in as_numbers if frame[k].dtype.kind == "i"}
    in_doubt = (re.search(pattern, data) for mark, pattern in _IN_DOUBT.items() if mark != separator)
    if whole != as_numbers and any(in_doubt):  # only the text of the numbers can settle what such a cell means
        del frame
        frame = _frame(data, separator, first_line, width, whole)
    return [frame.pop(k).to_numpy() for k in [*frame]], np.arange(len(frame), dtype=np.int32) + first_line


def _large_text(data: bytes, path: PathLike) -> Sheet | None:
    """None if its cells are set apart by spaces, which pandas would split otherwise than a small file's."""
    encoding = "utf-8"
    has_lone_returns = b"\r" in data and data.count(b"\r") > data.count(b"\r\n")
    if not data.isascii() or b"\x00" in data or data.endswith(b"\x1a") or has_lone_returns:
        text, encoding = decode(data, path)
        data = text.encode()
        del text
    lines = [
        line + "\n"
        for line in data[:_HEAD_BYTES].decode(errors="ignore").replace("\r", "").split("\n")[:-1][: 2 * HEAD]
    ]
    separator = cells.separator_of(lines, None) if any(map(str.strip, lines)) else " "
    if " " in separator:
        return None
    rows = data.count(b"\n")
    _require_size(rows, rows + data.count(separator.encode()))
    head = cells.tidy(cells.split(lines, separator))[:HEAD]
    return Sheet(head, partial(_by_pandas, data, separator, head), cells.described(encoding, separator, head))


def read_cells(data: bytes, path: PathLike, sheet: str | None, is_heading: IsHeading | None = None) -> tuple[Grid, str]:
    """The rows that are not blank, and a description of the source."""
    if data.startswith(_OLD_WORKBOOK):
        raise InputError("it is an old .xls workbook, or is encrypted; save it as .xlsx or CSV")
    if data.startswith(ZIP):
        grid, source = workbook.cells_of(data, sheet, is_heading)
    elif sheet is not None:
        raise InputError("--sheet is for workbooks, and this is a text file")
    else:
        grid, source = cells.of_text(data, path, is_heading)
    grid = cells.tidy(grid)
    if len(grid) * max(map(len, grid), default=0) > MOST_WITH_BLANKS:
        raise InputError(f"with the blanks that fill its short rows it has over {MOST_WITH_BLANKS:,} cells, the limit")
    return grid, source


def of_file(path: PathLike, sheet: str | None, block: str | None = None, is_heading: IsHeading | None = None) -> Sheet:
    data, packing, sheet = unpacked(path, sheet)
    is_text = sheet is None and not data.startswith((ZIP, _OLD_WORKBOOK))
    found = _large_text(data, path) if is_text and len(data) > _SMALL and not block else None
    if found is None:
        grid, source = read_cells(data, path, sheet, is_heading)
        found = of_grid(blocks.within(grid, block), f"cells {block} of {source}") if block else of_grid(grid, source)
    return Sheet(found.head, found.body, packing + found.source)


def _column(values: "pd.Series") -> Array:
    import pandas as pd  # here for start-up time

    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_localize(None)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufM":
        return values.to_numpy()
    codes, distinct = pd.factorize(values)
    return np.array([*map(plain_value, distinct), ""], dtype=object)[codes]


def of_frame(data: "pd.DataFrame | pd.Series") -> Sheet:
    """Its index is a column too, unless it only numbers the rows."""
    import pandas as pd  # here for start-up time

    frame = data.to_frame("" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    index = frame.index
    numbers_rows = index.nlevels == 1 and index.name is None and index.dtype.kind == "i" and not _are_years(index)
    levels = [] if numbers_rows else [index.get_level_values(k).to_series() for k in range(index.nlevels)]
    columns = [_column(each) for each in (*levels, *(frame.iloc[:, k] for k in range(frame.shape[1])))]
    names = [frame.columns.get_level_values(k) for k in range(frame.columns.nlevels)]
    headings = [] if isinstance(frame.columns, pd.RangeIndex) and frame.columns.name is None else names
    rows = [[*(level.name for level in levels), *row] for row in headings]
    rows += [
        [pd.Timestamp(value) if isinstance(value, np.datetime64) else value for value in row]
        for row in zip(*(column[:HEAD] for column in columns), strict=True)
    ]
    head = [[Cell(plain_value(value), line, k) for k, value in enumerate(row, 1)] for line, row in enumerate(rows, 1)]
    first = len(headings) + 1
    return Sheet(
        cells.tidy(head), lambda _: (columns, first + np.arange(len(frame))), f"a {type(data).__name__}", first
    )


def _are_years(index: "pd.Index") -> bool:
    return len(index) < HEAD and all(times.year(str(value)) for value in index)
