"""Blocks of cells, named as a spreadsheet names them: E9:R13."""

import re
from itertools import groupby

from ctmc_dro.io.tables.cells import Grid, tidy
from ctmc_solvers.kit.core import InputError

_RANGE = re.compile(r"\$?([A-Z]{1,3})\$?(\d+) ?: ?\$?([A-Z]{1,3})\$?(\d+)")


def within(grid: Grid, cells: str) -> Grid:
    from openpyxl.utils import column_index_from_string  # here for start-up time

    if not (found := _RANGE.fullmatch(cells.strip().upper())):
        raise InputError(f"--cells must be a range such as E9:R13, not {cells!r}")
    left, right = sorted(map(column_index_from_string, found.group(1, 3)))
    top, bottom = sorted(map(int, found.group(2, 4)))
    if not (block := tidy([row[left - 1 : right] for row in grid if top <= row[0].line <= bottom])):
        raise InputError(f"the cells {cells} are all blank")
    return block


def _runs(numbers: list[int]) -> list[tuple[int, int]]:
    """The first and last of each stretch of consecutive ones."""
    stretches = ([n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return [(stretch[0], stretch[-1]) for stretch in stretches]


def side_by_side(grid: Grid) -> dict[str, str]:
    """The first words of each block of numbers that blank rows and columns set apart, if any two share their rows."""
    from openpyxl.utils import get_column_letter as letter  # here for start-up time

    found: dict[str, str] = {}
    is_beside = False
    for top, bottom in _runs([row[0].line for row in grid]):
        band, before = [cell for row in grid if top <= row[0].line <= bottom for cell in row if cell.text], len(found)
        for left, right in _runs(sorted({cell.column for cell in band})):
            own = [cell for cell in band if left <= cell.column <= right]
            if any(cell.counts for cell in own) and right > left:
                found[f"{letter(left)}{own[0].line}:{letter(right)}{own[-1].line}"] = own[0].shown
        is_beside |= len(found) > before + 1
    return found if is_beside else {}
