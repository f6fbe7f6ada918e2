"""The decimal mark: 1,234 may be a thousand and more, or one and a bit."""

import numpy as np

from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.tables import parsing
from ctmc_dro.io.tables.cells import Cell
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.layout import LongTable
from ctmc_dro.io.tables.parsing import MARKS
from ctmc_dro.io.tables.problems import TableProblem, first_few
from ctmc_solvers.kit.core import Array

EXACT_SUM = 1e-9  # relative: a total that is the sum, but for the rounding of floats
_SAME_SHAPE = 1e-12
_MOST_LINES = 500  # whose totals are tried


def _shown(cells: list[Cell]) -> set[str]:
    """The marks under which alone some number can be read."""
    return {mark for cell in cells if len(cell.counts) == 1 and not cell.times for mark in cell.counts}


def _adding_up(values: Array) -> bool:
    """Whether the last or the first number is the sum of the others."""
    known = values[~np.isnan(values)]
    return len(known) > 2 and bool(np.isclose(2 * known[[0, -1]], known.sum(), rtol=EXACT_SUM, atol=0).any())


def _by_the_table(chosen: list[Column], whole: LongTable) -> set[str]:
    """By a number that fits only one mark, first in the series and then anywhere; or by totals that add up."""
    columns = [whole.values] if whole.values is not None else whole.columns
    for some in (chosen, columns):
        if shown := _shown([cell for each in some if each.raw.dtype == object for cell in each.distinct]):
            return shown
    if whole.values is not None:
        columns = [
            whole.values.take(np.flatnonzero(whole.values.lines == line))
            for line in np.unique(whole.values.lines)[:_MOST_LINES]
        ]
    fits = [{mark for mark in MARKS if _adding_up(column.counts(mark))} for column in columns]
    return {mark for marks in fits if len(marks) == 1 for mark in marks}


def mark_of(chosen: list[Column], whole: LongTable, request: ReadRequest, account: Account) -> str:
    """For the `chosen` series of the `whole` table."""
    if request.decimal:
        return request.decimal
    texts = [column for column in chosen if column.raw.dtype == object]
    differ = [
        (column, np.flatnonzero(column.each(lambda cell: len(set(cell.counts.values())) > 1))) for column in texts
    ]
    unclear = next((column.cell(rows[0]) for column, rows in differ if len(rows)), None)
    if unclear is None:
        return max(_shown([cell for column in texts for cell in column.distinct]), default="point")
    if len(shown := _by_the_table(texts, whole)) == 1:
        return shown.pop()
    point, comma = (np.sum([column.counts(mark) for column in chosen], axis=0) for mark in MARKS)
    if not shown and whole.source.endswith("commas") and "," in unclear.text and not np.nansum(point % 1):
        return "point"  # where commas separate cells, they do not mark decimals
    grouping = max(MARKS, key=unclear.counts.__getitem__)
    if request.level or not np.allclose(
        point * np.nansum(comma), comma * np.nansum(point), rtol=_SAME_SHAPE, atol=0, equal_nan=True
    ):
        either = " or ".join(f"{value:g}" for value in unclear.counts.values())
        raise TableProblem(
            f"{unclear} may be {either}; settle it with --decimal point or --decimal comma", decimal=grouping
        )
    account.remarks.append(
        f"{unclear.shown} is taken as {unclear.counts[grouping]:g}; the shape is the same either way"
    )
    return grouping


def faults_in(column: Column, mark: str) -> list[str]:
    """Cells that are neither a number nor marked as missing."""
    (rows,) = np.nonzero(~np.isfinite(column.counts(mark)) & column.filled)
    part = column.take(rows)

    def cause(cell: Cell) -> str:
        if isinstance(cell.value, parsing.Unsaved):
            return "is a formula with no saved value; open the workbook in a spreadsheet program, and save it"
        if cell.counts and mark not in cell.counts:
            return f"does not fit a decimal {mark}; correct it, or give another --decimal"
        return "" if parsing.is_missing(cell.text) else "is not a number; correct it, or write N/A and give --missing"

    causes = part.each(cause, object)
    places = {text: np.flatnonzero(causes == text) for text in dict.fromkeys(causes) if text}
    return [
        f"{first_few(map(part.cell, rows), len(rows))}{', each of which' * (len(rows) > 1)} {text}"
        for text, rows in places.items()
    ]
