"""A long column of dates with clock times, read as fast as its distinct dates and hours.

Cells that differ only in their digits have the same layout. For each layout, the reader of single cells is given one
whole cell for each hour, and each date at midnight. The minutes and seconds are then only added. So there is one
reader, whatever the length of the column, and it sees all of a cell. What it declines here goes to it cell by cell.
"""

import re
from collections.abc import Callable

import numpy as np

from ctmc_dro.io.tables.cells import Cell
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.times import DAY, HOUR, MINUTE, NONE
from ctmc_solvers.kit.core import Array

Read = Callable[[Cell], int]  # the seconds that a cell means, or NONE
_CHUNK = 100_000  # rows, which keeps the copies of their text small
_TO_ZEROS = str.maketrans("123456789", "0" * 9)
_END = "\0"  # of a cell
_CLOCK = re.compile(r"(?<=[\sTt:])(0?0):(00)(?::(00))?")
_MOST_DIGITS = 18  # of a date, that fit one whole number


def _once_each(keys: Array, value: Callable[[int], int]) -> Array:
    """For each key, the value of the first place that has it."""
    import pandas as pd  # here for start-up time

    codes, _ = pd.factorize(keys)  # which numbers them in the order in which they first come
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return np.array([*map(value, firsts.tolist())], dtype=np.int64)[codes]


def _of_one_layout(layout: str, text: str, characters: Array, starts: Array, read: Read) -> Array:
    """Of the cells at these `starts` in the `text`, whose `characters` are also given as numbers."""
    clock = _CLOCK.search(layout)
    if not clock or layout.count("0", 0, clock.start()) > _MOST_DIGITS:
        return np.full(len(starts), NONE)

    def digits(first: int, stop: int) -> Array:
        """As one number for each cell."""
        number = np.zeros(len(starts), dtype=np.int64)
        for place in (k for k in range(first, stop) if layout[k] == "0"):
            number = 10 * number + characters[starts + place] - ord("0")
        return number

    hours, minutes, seconds = (digits(*clock.span(group)) for group in (1, 2, 3))
    midnight = _once_each(
        digits(0, clock.start()), lambda n: read(Cell(text[starts[n] : starts[n] + clock.start()] + "0:00"))
    )
    is_plain = (midnight != NONE) & (hours < DAY // HOUR) & (minutes < MINUTE) & (seconds < MINUTE)
    but_for_hours = np.where(is_plain, midnight + MINUTE * minutes + seconds, 0)

    def hour_meant(n: int) -> int:
        whole = read(Cell(text[starts[n] : starts[n] + len(layout)])) if is_plain[n] else NONE
        rest = whole - int(but_for_hours[n])
        return rest if whole != NONE and rest in range(0, DAY, HOUR) else NONE

    meant = _once_each(np.where(is_plain, hours, -1), hour_meant)
    return np.where(meant == NONE, NONE, but_for_hours + np.maximum(meant, 0))


def _by_layouts(values: Array, read: Read) -> Array:
    import pandas as pd  # here for start-up time

    found = np.full(len(values), NONE)
    try:
        text = _END.join(values.tolist())
    except TypeError:  # a workbook has some cells that are no text
        text = _END.join(map(str, values))
    if text.count(_END) >= len(values):
        return found
    characters = np.frombuffer((text + _END).encode("utf-32-le", "surrogatepass"), np.uint32)
    starts = np.append(0, np.flatnonzero(characters == ord(_END))[:-1] + 1)
    codes, layouts = pd.factorize(np.array(text.translate(_TO_ZEROS).split(_END), dtype=object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for layout, rows in zip(layouts, groups, strict=True):
        found[rows] = _of_one_layout(layout, text, characters, starts[rows], read)
    return found


def each(column: Column, read: Read) -> Array:
    """What `column.each(read, int)` gives."""
    found = np.concatenate([_by_layouts(column.raw[k : k + _CHUNK], read) for k in range(0, len(column), _CHUNK)])
    left = np.flatnonzero((found == NONE) & column.filled)
    found[left] = column.take(left).each(read, int)
    return found
