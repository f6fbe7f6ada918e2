"""From the first rows of a sheet: where its headings end, whether they are times, and which way its series run."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from ctmc_dro.io.tables import parsing, times, vocabulary
from ctmc_dro.io.tables.cells import EMPTY, Cell, Grid
from ctmc_dro.io.tables.parts import by_heading
from ctmc_solvers.kit.core import InputError

_SIDE = 3  # columns, within which the times down the side of a table stand
_SHORTEST_RUN = 7  # of whole numbers that head columns
MOST = 0.6  # of the cells in a row or column


def cell_at(row: list[Cell], k: int) -> Cell:
    return row[k] if k < len(row) else EMPTY


def filled_count(row: list[Cell]) -> int:
    return sum(bool(cell.text) for cell in row)


def is_time(cell: Cell) -> bool:
    """A number is not, unless it is written as 10.2003."""
    return bool(cell.times) and not cell.counts or any(how.kind is times.TimeKind.YEAR_MONTH for how in cell.times)


def _written_headings(row: list[Cell], beside_times: bool) -> list[int]:
    """The places of the commonest kind of time in a row."""
    kinds = Counter(kind for cell in row if is_time(cell) for kind in {how.kind for how in cell.times})
    kind = max(kinds, key=lambda kind: (kinds[kind], kind is not times.TimeKind.YEAR))
    places = [k for k, cell in enumerate(row) if any(how.kind is kind for how in cell.times)]
    if kind is times.TimeKind.YEAR:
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
    beside_times = sum(any(map(is_time, other[:_SIDE])) for other in below) > 1
    places = (_written_headings if any(map(is_time, row)) else _numbered_headings)(row, beside_times)
    counted = [k for k in places if any(cell_at(other, k).counts or cell_at(other, k + 1).counts for other in below)]
    if len({row[k].text for k in places}) < 2 or len(counted) < len(places) / 2:
        return []
    # Times beneath show a long table, unless they are headings again, each with counts in the next row.
    again = sum(
        all(is_time(cell_at(other, k)) and cell_at(following, k).counts for k in places)
        for other, following in pairwise(below)
    )
    timed_beneath = sum(is_time(cell_at(other, places[-1])) for other in below) - again
    is_wide = timed_beneath <= max(len(below) / 2, 1) and not any(cell.counts for cell in row[: places[0]])
    return places if is_wide else []


def _holds_counts(row: list[Cell]) -> bool:
    return filled_count(row) > 1 and any(cell.counts and not times.year(cell.text) for cell in row)


def _is_title(row: list[Cell]) -> bool:
    """It may hold one number, as in "Table, 12"."""
    return sum(bool(cell.counts) for cell in row) < 2


def wide_heading(head: Grid) -> tuple[int, list[int]] | None:
    """The row of times above the first counts, and their places."""
    best: tuple[int, list[int]] | None = None
    for n, row in enumerate(head):
        places = _timed_headings(row, head[n + 1 :])
        is_finer = best is not None and n == best[0] + 1 and len(places) == len(best[1])
        if len(places) > (len(best[1]) if best else 0) or is_finer:
            best = n, places
        elif not places and _holds_counts(row) and (best or any(map(is_time, row)) or not _is_title(row)):
            break
    return best


def first_row(head: Grid) -> int:
    """Of the data in a long table: the one after the headings."""
    data = [row for row in head if any(cell.counts or cell.times for cell in row)]
    if not data:
        raise InputError("it holds no counts or dates")
    width = Counter(map(filled_count, data)).most_common(1)[0][0]
    places = range(max(map(len, data)))
    timed = [k for k in places if sum(is_time(cell_at(row, k)) for row in data) >= max(len(data) / 2, 2)]
    counted = [
        k for k in places if k not in timed and sum(bool(cell_at(row, k).counts) for row in data) >= len(data) / 3
    ]

    of_years = {k for k in timed if sum(bool(times.year(cell_at(row, k).text)) for row in data) >= len(data) / 2}

    def is_timed(row: list[Cell], k: int) -> bool:
        """A year above dates is a title."""
        return is_time(cell_at(row, k)) and (k in of_years or not times.year(cell_at(row, k).text))

    def fits(row: list[Cell]) -> bool:
        held = any(is_timed(row, k) for k in timed) if timed else any(cell_at(row, k).counts for k in counted)
        names_years = vocabulary.TIME.are(row[0].text) and all(times.year(cell.text) for cell in row if cell.counts)
        return held and filled_count(row) >= min(width, 2) and not names_years

    def heads(row: list[Cell]) -> bool:
        words = [cell_at(row, k).text for k in counted or timed]
        named = any(text and (timed or not parsing.may_be_a_count(text)) for text in words)
        return (
            named
            and not fits(row)
            and not any(is_time(cell_at(row, k)) for k in timed)
            and all(not cell.counts or times.year(cell.text) for cell in row)
        )

    first, seen = None, 0
    for n, row in enumerate(head):
        if heads(row) and (not seen or filled_count(row) >= max(MOST * width, 2)):
            first, seen = n + 1, 0
        elif fits(row):
            first, seen = n if first is None else first, seen + 1
            if seen > 1:
                break
    return first or 0


def runs_across(head: Grid, by_row: bool, by_column: bool) -> bool:
    """Whether the series of a table with no times are its rows."""
    down = [[cell_at(row, k) for row in head] for k in range(max(map(len, head)))]
    if any(
        sum(map(is_time, column)) > 1
        or vocabulary.TIME(next((c.text for c in column if c.text), ""))
        and len(head) > len(down)
        for column in down
    ):
        return False
    most_down, most_across = (max(sum(bool(cell.counts) for cell in line) for line in lines) for lines in (down, head))
    return by_row and most_across >= min(most_down, 3) if by_row != by_column else most_across > most_down
