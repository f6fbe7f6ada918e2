"""A sheet of an .xlsx workbook as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ctmc_dro.io.tables import parsing
from ctmc_dro.io.tables.cells import HEAD, MOST_WITH_BLANKS, Cell, Grid, IsHeading, plain_value
from ctmc_dro.io.tables.problems import TableProblem, listed
from ctmc_solvers.kit.core import InputError

_DATES_IN_NOTES = 10
_LARGEST_UNPACKED = 150_000_000  # bytes
_STRICT = b"purl.oclc.org/ooxml/"  # in the namespaces of ISO 29500 Strict, which openpyxl does not know
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def _require_cells(count: int) -> None:
    if count > MOST_WITH_BLANKS:
        raise InputError(f"it has over {MOST_WITH_BLANKS:,} cells, a workbook's limit; save it as CSV")


def _is_wanted(title: str, state: str, sheet: str | None) -> bool:
    return state == "visible" if sheet is None else parsing.fold(title) == parsing.fold(sheet)


def _inspected(data: bytes, sheet: str | None) -> bool:
    """Whether the sheets to be read have formulas. Their size is checked first, for openpyxl is slow to show it."""
    from openpyxl.reader.excel import ExcelReader  # here for start-up time

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_UNPACKED:
        raise InputError(f"unpacked, it is over the size limit of {_LARGEST_UNPACKED / 1e6:g} MB; save it as CSV")
    if any(_STRICT in archive.read(name) for name in {"_rels/.rels", "xl/workbook.xml"} & {*archive.namelist()}):
        raise InputError("it is a Strict Open XML workbook, which cannot be read; save it as a plain .xlsx or CSV")
    reader = ExcelReader(io.BytesIO(data), read_only=True)
    reader.read_manifest()
    reader.read_workbook()
    count, has_formulas = 0, False
    for page, relation in reader.parser.find_sheets():
        if _is_wanted(page.name, page.state, sheet) and relation.target in archive.namelist():
            content = archive.read(relation.target)
            _require_cells(count := count + sum(map(content.count, (b"</c>", b":c>", b"</row>", b":row>"))))
            has_formulas = has_formulas or bool(_FORMULA.search(content))
    return has_formulas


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


def _holds_data(grid: Grid) -> bool:
    """A sheet of notes may have a number, or a few dates."""
    cells = [cell for row in grid for cell in row]
    numbers = sum(bool(cell.counts) or isinstance(cell.value, parsing.Unsaved) for cell in cells)
    return numbers > 1 or sum(bool(cell.times) for cell in cells) > _DATES_IN_NOTES


def _as_cells(rows: list[list[object]]) -> Grid:
    return [[Cell(value, line, column) for column, value in enumerate(row, 1)] for line, row in enumerate(rows, 1)]


def _read(data: bytes, sheet: str | None, is_heading: IsHeading | None) -> tuple[Grid, str]:
    import openpyxl  # here for start-up time

    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if _inspected(data, sheet) else None
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    tables, count = {}, 0
    for page in (page for page in book.worksheets if _is_wanted(page.title, page.sheet_state, sheet)):
        rows = []
        for row in _rows(page, formulas[page.title] if formulas else None):
            _require_cells(count := count + len(row) + 1)  # now with the blanks, which the file leaves out
            rows.append(row)
        head = _as_cells(rows[:HEAD])
        if any(map(is_heading, head)) if is_heading else _holds_data(head):
            tables[page.title] = rows
    if not tables and not sheet:
        raise InputError("no sheet has the headings" if is_heading else "no sheet holds numbers")
    if len(tables) != 1:
        found = "several sheets hold numbers" if tables else f"no sheet named {sheet!r} holds numbers"
        names = [*(tables or book.sheetnames)]
        raise TableProblem(f"{found}; choose with --sheet among {listed(names)}", sheet=names[0])
    title, rows = tables.popitem()
    return _as_cells(rows), f"sheet {title!r}"


def cells_of(data: bytes, sheet: str | None, is_heading: IsHeading | None) -> tuple[Grid, str]:
    """Of the `sheet` that is named, or else of the one that holds a table; and a few words on which that was."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(data, sheet, is_heading)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one exception for a damaged file
        raise InputError(f"it is not a readable .xlsx workbook ({type(error).__name__})") from None
