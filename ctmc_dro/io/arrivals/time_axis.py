"""Which row or column of a table holds the times, and what they are."""

import datetime
import re
from collections import Counter
from itertools import pairwise

from ctmc_dro.io.arrivals import parsing
from ctmc_dro.io.arrivals.cells import Cell
from ctmc_dro.io.arrivals.parsing import Label

Readings = dict[str, Label]
_HEADINGS = {
    "month": r"(fiscal |calendar )?(month|mo|mon|mm|mes|mois|monat|mese|maand)([ _]?(no\.?|num|number))?",
    "week": r"(iso[ _]?|epi[ _]?)?(week|wk)([ _]?(no\.?|num|number))?",
    "day": r"day|dd",
    "year": r"(fiscal[ _]?|calendar[ _]?)?(year|yr)|fy|yyyy|ano|annee|jahr",
    "date": r".*\bdate\b.*|month|period",
    "slot": r"slot|day|hour|period|quarter|day of (week|year)",
}
_SHEET_DAY_ZERO, _SHEET_DAYS = datetime.date(1899, 12, 30), range(10_001, 80_000)  # from 1927 to 2119
_NUMBERED = {"month": range(1, 13), "week": range(54), "slot": range(100_001)}
_FINENESS = ("slot", "weekday", "week", "month", "date")  # of two columns with as many times, the later kind wins


def heading(column: list[Cell]) -> str:
    """The last text above a column's first number."""
    above = ""
    for cell in column:
        if cell.counts:
            break
        above = cell.text or above
    return above


def is_headed(column: list[Cell], kind: str) -> bool:
    return bool(re.fullmatch(_HEADINGS[kind], heading(column)))


def is_running(cells: list[Cell]) -> bool:
    """Whether the numbers count up by one from 0 or 1, or run round the months."""
    numbers = [cell for cell in cells if cell.counts]
    values = [cell.whole for cell in numbers if cell.whole is not None]
    if len(values) < max(len(numbers), 3) or min(values) > 1:
        return False
    return all(b - a == 1 or (a, b) == (12, 1) for a, b in pairwise(values))


def _numbered(column: list[Cell], may_be_index: bool) -> dict[int, Readings]:
    """Times that are written as plain numbers."""
    wholes = {k: cell.whole for k, cell in enumerate(column) if cell.whole is not None}
    if len(wholes) < 2 or not may_be_index:
        return {}
    values = wholes.values()
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", str(n)) for n in values):  # as 200310 or 20031001
        return {k: parsing.labels(f"{str(n)[:4]}-{str(n)[4:6]}-{str(n)[6:]}") for k, n in wholes.items()}
    if is_headed(column, "date") and all(n in _SHEET_DAYS for n in values):
        return {k: parsing.labels(_SHEET_DAY_ZERO + datetime.timedelta(n)) for k, n in wholes.items()}
    for kind, allowed in _NUMBERED.items():
        if is_headed(column, kind) and all(n in allowed for n in values):
            return {k: {"any": Label(kind, n)} for k, n in wholes.items()}
    return {}


def find_times(columns: list[list[Cell]]) -> tuple[int, dict[int, Readings]]:
    """The column that holds the most times, and the readings of each by position. (-1, {}) if there is none."""
    numeric = [k for k, column in enumerate(columns) if any(cell.counts for cell in column)]
    best: tuple[tuple[int, int], int, dict[int, Readings]] = ((0, 0), -1, {})
    for k, column in enumerate(columns):
        found = {n: cell.labels for n, cell in enumerate(column) if cell.labels}
        if len(found) < 2:
            found = _numbered(column, len(numeric) > 1)
        if not found and numeric[:1] == [k] and len(numeric) > 1 and is_running(column):
            found = {n: {"any": Label("slot", cell.whole)} for n, cell in enumerate(column) if cell.whole is not None}
        kinds = {n: {label.kind for label in readings.values()} for n, readings in found.items()}
        for kind, count in Counter(kind for each in kinds.values() for kind in each).items():
            score = (count, _FINENESS.index(kind))
            if count > 1 and score > best[0]:
                best = (score, k, {n: readings for n, readings in found.items() if kind in kinds[n]})
    return best[1:]


def years_in(column: list[Cell], places: list[int]) -> list[int] | None:
    """The year at each place, if this is a column of years. A blank repeats the year before, as under a merged cell."""
    found = [parsing.year(column[n].text) for n in places]
    if found[0] is None or any(year is None and column[n].text for year, n in zip(found, places, strict=True)):
        return None
    years = [found[0]]
    for year in found[1:]:
        years.append(year or years[-1])
    changes = [b - a for a, b in pairwise(years) if a != b]
    looks_like_years = set(changes) <= {1} and len(changes) <= len(years) / 12
    return years if is_headed(column, "year") or looks_like_years else None
