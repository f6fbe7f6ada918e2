"""Which row or column of a table holds the times, and what they are."""

import datetime
import re
from collections import Counter
from itertools import pairwise

from ctmc_dro.io.arrivals import words
from ctmc_dro.io.arrivals.cells import Cell
from ctmc_dro.io.arrivals.words import Label

Readings = dict[str, Label]
_HEADINGS = {
    "month": r"(fiscal |calendar )?(month|mo|mon|mm|mes|mois|monat|mese|maand)([ _]?(no\.?|num|number))?",
    "week": r"(iso[ _]?|epi[ _]?)?(week|wk)([ _]?(no\.?|num|number))?",
    "day": r"day|dd",
    "year": r"(fiscal[ _]?|calendar[ _]?)?(year|yr)|fy|yyyy|ano|annee|jahr",
    "date": r".*\bdate\b.*|month|period",
    "slot": r"slot|day|hour|period|quarter|day of (week|year)",
}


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
    values = [-9 if cell.whole is None else cell.whole for cell in cells if cell.counts]
    return (
        len(values) > 2 and 0 <= min(values) <= 1 and all(b - a == 1 or (a, b) == (12, 1) for a, b in pairwise(values))
    )


def _numbered(column: list[Cell], may_be_index: bool) -> dict[int, Readings]:
    """Times that are written as plain numbers."""
    wholes = {k: cell.whole for k, cell in enumerate(column) if cell.whole is not None}
    if len(wholes) < 2:
        return {}
    low, high = min(wholes.values()), max(wholes.values())
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", str(n)) for n in wholes.values()) and may_be_index:
        return {k: words.labels(f"{str(n)[:4]}-{str(n)[4:6]}-{str(n)[6:]}") for k, n in wholes.items()}
    if is_headed(column, "date") and low > 10_000 and high < 80_000 and may_be_index:  # a spreadsheet's day numbers
        return {k: words.labels(datetime.date(1899, 12, 30) + datetime.timedelta(n)) for k, n in wholes.items()}
    for kind, least, most in (("month", 1, 12), ("week", 0, 53), ("slot", 0, 10**5)):
        if least <= low and high <= most and may_be_index and is_headed(column, kind):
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
            score = (count, ("slot", "weekday", "week", "month", "date").index(kind))
            if count > 1 and score > best[0]:
                best = (score, k, {n: readings for n, readings in found.items() if kind in kinds[n]})
    return best[1:]


def years_in(column: list[Cell], places: list[int]) -> list[int] | None:
    """The year at each place, if this is a column of years. A blank repeats the year before, as under a merged cell."""
    found = [words.year(column[n].text) for n in places]
    if found[0] is None or any(year is None and column[n].text for year, n in zip(found, places, strict=True)):
        return None
    years = [found[0]]
    for year in found[1:]:
        years.append(year or years[-1])
    changes = [b - a for a, b in pairwise(years) if a != b]
    return years if is_headed(column, "year") or set(changes) <= {1} and len(changes) <= len(years) / 12 else None
