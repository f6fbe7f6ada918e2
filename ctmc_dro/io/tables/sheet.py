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

from ctmc_dro.io.files import PathLike, decode
from ctmc_dro.io.tables import cells, times
from ctmc_dro.io.tables.cells import HEAD, Cell, Grid, plain_value
from ctmc_dro.io.tables.unpack import ZIP, unpacked
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array

if TYPE_CHECKING:
    import pandas as pd

Body = tuple[list[Array], Array]  # the columns, and the line of each row
MOST_ROWS, _MOST_CELLS = 10_000_000, 150_000_000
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


def _by_pandas(data: bytes, separator: str, head: Grid, first_line: int) -> Body:
    import pandas as pd  # here for start-up time

    rows = [row for row in head if row[0].line >= first_line]
    width = max(map(len, head)) + _SPARE_COLUMNS

    def is_plain(k: int) -> bool:
        """Whether pandas may take it for numbers: there are many, and no decimal mark is in doubt."""
        texts = [row[k].text if k < len(row) else "" for row in rows]
        plain = all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.(\d\d?|\d{4,}))?", text) for text in texts)
        return plain and len(set(texts)) > _MANY_VALUES * len(texts)

    start = 0
    for _ in range(first_line - 1):
        start = data.index(b"\n", start) + 1
    (file := io.BytesIO(data)).seek(start)
    try:
        with warnings.catch_warnings(action="ignore"):  # of a column that turns to text
            frame = pd.read_csv(
                file, sep=separator, header=None, names=range(width), index_col=False, na_filter=False,
                skip_blank_lines=False, skipinitialspace=True,
                    dtype={k: object for k in range(width) if not is_plain(k)},
            )  # fmt: skip
    except pd.errors.ParserError as error:
        cause = re.sub(
            r"(line|row) (\d+)", lambda at: f"line {int(at[2]) + first_line - (at[1] == 'line')}", str(error)
        )
        raise InputError(f"it cannot be split into cells ({cause.rpartition('error: ')[2].strip()})") from None
    return [frame.pop(k).to_numpy() for k in range(width)], np.arange(len(frame), dtype=np.int32) + first_line


def _large_text(data: bytes, path: PathLike) -> Sheet | None:
    """None if its cells are set apart by spaces, which pandas would split otherwise than a small file's."""
    encoding = "utf-8"
    if not data.isascii() or b"\x00" in data or data.endswith(b"\x1a") or data.count(b"\r") > data.count(b"\n"):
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
    if rows > MOST_ROWS or rows + data.count(separator.encode()) > _MOST_CELLS:
        raise InputError(f"it is over the size limit of {MOST_ROWS:,} rows or {_MOST_CELLS:,} cells")
    head = cells.tidy(cells.split(lines, separator))[:HEAD]
    return Sheet(head, partial(_by_pandas, data, separator, head), cells.described(encoding, separator, head))


def of_file(path: PathLike, sheet: str | None) -> Sheet:
    data, packing, sheet = unpacked(path, sheet)
    is_text = sheet is None and not data.startswith((ZIP, cells.OLD_WORKBOOK))
    found = _large_text(data, path) if is_text and len(data) > _SMALL else None
    found = found or of_grid(*cells.read_cells(data, path, sheet))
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
