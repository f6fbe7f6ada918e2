"""One column of a long table. Whatever is asked of its cells is worked out once for each distinct value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctmc_dro.io.tables import parsing
from ctmc_dro.io.tables.cells import Cell, plain_value
from ctmc_solvers.kit.core import Array

SAMPLE = 400  # rows, spread through the table, from which a column's type is judged
FEW = 3000  # values are read one by one, and more by pandas


def _as_value(value: object) -> object:
    return plain_value(value.astype("datetime64[s]").item() if isinstance(value, np.datetime64) else value)


def in_order(values: Array) -> Array:
    """The distinct values. `np.unique` hashes them, which is very slow for evenly spaced times."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]


@dataclass(frozen=True, eq=False)
class Column:
    """The `raw` values, with the line and the column number of each in the file.

    Attributes
    ----------
    headings : the cells above it.
    across : whether it came from a row of headings, in a table that was wide.
    """

    name: str
    headings: tuple[str, ...]
    raw: Array
    lines: Array
    numbers: Array
    across: bool = False

    def __len__(self) -> int:
        return len(self.raw)

    def take(self, rows: Array) -> "Column":
        def taken(values: Array) -> Array:
            """One number for all rows is held only once."""
            return np.broadcast_to(values[:1], len(rows)) if len(values) and not values.strides[0] else values[rows]

        return replace(self, raw=self.raw[rows], lines=taken(self.lines), numbers=taken(self.numbers))

    def cell(self, row: int | np.integer) -> Cell:
        return Cell(_as_value(self.raw[row]), int(self.lines[row]), int(self.numbers[row]))

    @cached_property
    def filled(self) -> Array:
        if self.raw.dtype == object:
            return np.asarray((self.raw != "") & (self.raw == self.raw))
        return np.asarray(self.raw == self.raw)

    @cached_property
    def sample(self) -> list[Cell]:
        """Of the cells that hold something, and are not marked as missing."""
        rows = np.flatnonzero(self.filled)
        spread = rows if len(rows) <= SAMPLE else np.sort(np.random.default_rng(0).choice(rows, SAMPLE, replace=False))
        return [cell for cell in map(self.cell, spread) if not parsing.is_missing(cell.text)]

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        if len(self) > FEW:
            import pandas as pd  # here for start-up time

            return pd.factorize(self.raw, use_na_sentinel=False)
        places: dict[object, int] = {}
        codes = np.array([places.setdefault(value, len(places)) for value in self.raw], dtype=int)
        return codes, self.raw[np.unique(codes, return_index=True)[1]]

    @property
    def codes(self) -> Array:
        """A number for each row, which is the same where the cells are."""
        return self._factors[0]

    @property
    def distinct_count(self) -> int:
        return len(self._factors[1])

    @cached_property
    def distinct(self) -> list[Cell]:
        return [Cell(_as_value(value)) for value in self._factors[1]]

    def each(self, function: Callable[[Cell], object], dtype: type = bool) -> Array:
        """The function of every row's cell."""
        return np.array([function(cell) for cell in self.distinct], dtype=dtype)[self._factors[0]]

    @cached_property
    def groups(self) -> tuple[Array, list[str]]:
        """A number for each row that is the same where the text is, and the name of each number."""
        places: dict[str, int] = {}
        codes = self.each(lambda cell: places.setdefault(cell.text, len(places)), int)
        names = {cell.text: cell.shown for cell in reversed(self.distinct)}
        return codes, [names[text] for text in places]

    def counts(self, mark: str) -> Array:
        """The numbers under that decimal mark; NaN for anything else."""
        if self.raw.dtype.kind in "iuf":
            return self.raw.astype(float)
        return self.each(lambda cell: cell.counts.get(mark, np.nan), float)

    def is_named(self, wanted: str) -> bool:
        return parsing.fold(wanted) in (parsing.fold(self.name), *self.headings)


def column_of(name: str, headings: tuple[str, ...], raw: Array, lines: Array, number: int) -> Column:
    return Column(name, headings, raw, lines, np.broadcast_to(number, len(raw)))
