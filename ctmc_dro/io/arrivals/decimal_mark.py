"""The decimal mark: 1,234 may be a thousand and more, or one and a bit."""

import numpy as np

from ctmc_dro.io.arrivals import parsing
from ctmc_dro.io.arrivals.cells import Cell
from ctmc_dro.io.arrivals.layout import Series
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array

MARKS = ("point", "comma")
EXACT_SUM = 1e-9  # relative: a total that is the sum, but for the rounding of floats
_ROUNDED_SUM = 1e-3  # or of the published counts
_SAME_SHAPE = 1e-12


def _values(cells: list[Cell], mark: str) -> Array:
    return np.array([cell.counts.get(mark, np.nan) for cell in cells])


def _adds_up(cells: list[Cell], totals: list[Cell], mark: str) -> bool:
    return bool(np.isclose(_values(totals, mark), np.nansum(_values(cells, mark)), rtol=EXACT_SUM, atol=0).any())


def _settled(series: Series) -> set[str]:
    """The marks that the table itself shows: by a number that fits only one, or a total that adds up under only one."""
    for sums in (series.sums[:1], series.sums):
        numbers = [cell for cells, totals in sums for cell in cells + totals]
        if shown := {mark for cell in numbers if len(cell.counts) == 1 for mark in cell.counts}:
            return shown
    fits = [{mark for mark in MARKS if _adds_up(*pair, mark)} for pair in series.sums]
    return {mark for marks in fits if len(marks) == 1 for mark in marks}


def _same_shape(cells: list[Cell]) -> bool:
    """Whether the two marks give series in proportion."""
    point, comma = (_values(cells, mark) for mark in MARKS)
    return np.allclose(point * np.nansum(comma), comma * np.nansum(point), rtol=_SAME_SHAPE, atol=0, equal_nan=True)


def read_counts(series: Series, decimal: str | None, level: bool, remarks: list[str]) -> Array:
    """The series as numbers, with NaN for those missing."""
    cells = [entry.cell for entry in series.entries]
    for cell in cells:
        if not cell.counts and not parsing.is_missing(cell.text) or not np.isfinite(list(cell.counts.values())).all():
            raise InputError(f"{cell} is not a number; correct it, or write N/A and give --missing")
    if decimal is None:
        shown = _settled(series)
        unclear = next((cell for cell in cells if len(set(cell.counts.values())) > 1), None)
        decimal = min(shown, default="point")
        if unclear and len(shown) != 1:
            if level or not _same_shape(cells):
                either = " or ".join(f"{value:g}" for value in unclear.counts.values())
                raise InputError(f"{unclear} may be {either}; settle it with --decimal point or --decimal comma")
            decimal = max(MARKS, key=unclear.counts.__getitem__)
            remarks.append(f"{unclear.shown} is taken as {unclear.counts[decimal]:g}; the shape is the same either way")
    if odd := next((cell for cell in cells if cell.counts and decimal not in cell.counts), None):
        raise InputError(f"{odd} does not fit a decimal {decimal}; correct it, or give another --decimal")
    own, totals = series.sums[0]
    if len(totals) == 1 and decimal in totals[0].counts:
        agrees = np.isclose(totals[0].counts[decimal], np.nansum(_values(own, decimal)), rtol=_ROUNDED_SUM)
        remarks.append(f"the number after the counts, {totals[0].shown}, {'is' if agrees else 'is NOT'} their sum")
    return _values(cells, decimal)
