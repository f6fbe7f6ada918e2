"""Finding one series in a table. A wide table is turned on its side, so that all the rest sees a long one."""

from dataclasses import dataclass, field
from itertools import zip_longest

from ctmc_dro.io.arrivals import parsing, time_axis
from ctmc_dro.io.arrivals.cells import EMPTY, Cell, Grid
from ctmc_dro.io.arrivals.parsing import Label
from ctmc_dro.io.arrivals.time_axis import Readings
from ctmc_solvers.core.exceptions import InputError

_MOST_LISTED, _MOST_NOTED, _MOST_NAMED = 30, 6, 3  # choices in a message; numbers, and series, left out
_LONGEST_COUNT = 11  # characters, of a mistyped count
_GROUP_DIGITS = 3


@dataclass(frozen=True)
class Entry:
    """One count, with the cell that gives its time and the year, if that stands apart."""

    cell: Cell
    time: Cell
    readings: Readings
    year: int | None = None


@dataclass
class Series:
    """`sums` pairs each series of the table that has a total with that total, the chosen series first."""

    name: str
    entries: list[Entry]
    sums: list[tuple[list[Cell], list[Cell]]]
    notes: list[str] = field(default_factory=list)


def _columns(rows: Grid) -> Grid:
    return [list(column) for column in zip_longest(*rows, fillvalue=EMPTY)]


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(repr, names[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")


def _may_be_a_count(cell: Cell) -> bool:
    """Whether it is marked as missing, or looks like a mistyped number."""
    text = cell.text
    return bool(text) and (parsing.is_missing(text) or len(text) <= _LONGEST_COUNT and text[0].isdigit())


def _rejoined(grid: Grid, first: int) -> Grid:
    """Mend rows whose label stands alone on the line before, as in text taken from a PDF. Counts begin at `first`."""
    mended = []
    for before, row in zip([[], *grid], grid, strict=False):
        lost_its_label = first == 1 and len(before) == 1 < len(row) and row[0].counts and not parsing.year(row[0].text)
        mended.append([before[0], *row] if lost_its_label else row)
    return mended


class Table:
    """Columns of cells, with time running down. In a wide table these are the file's rows."""

    def __init__(self, grid: Grid, row: str | None, column: str | None) -> None:
        long = _columns(grid)
        wide = _columns(long)
        _, down = time_axis.find_times(long)
        _, across = time_axis.find_times(wide)
        self.wide = len(across) > len(down)
        if not down and not across:
            most = [max(sum(bool(cell.counts) for cell in line) for line in lines) for lines in (long, wide)]
            self.wide = row is not None if (row is None) != (column is None) else most[1] > most[0]
        self.columns = wide if self.wide else long
        if self.wide and across:
            self.columns = _columns(_columns(_rejoined(grid, min(across))))
        self.time, self.times = time_axis.find_times(self.columns)
        self.nouns = ("row", "column") if self.wide else ("column", "row")
        self.wanted, self.filter = (row, column) if self.wide else (column, row)
        self.rows = _columns(self.columns)
        self.places = self._places()
        self.notes: list[str] = []

    def _places(self) -> list[int]:
        """The rows that hold the series."""
        others = [[cell for k, cell in enumerate(row) if k != self.time] for row in self.rows]
        numeric = [n for n, row in enumerate(others) if any(cell.counts for cell in row)]
        if not numeric:
            raise InputError("it holds no counts")
        if self.times:
            worded = [n for n in range(numeric[0]) if n not in self.times and any(cell.text for cell in others[n])]
            return [n for n in self.times if n > max(worded, default=-1)]  # a date above the headings is a title
        near = [n for n, row in enumerate(others) if any(map(_may_be_a_count, row))]
        ends = numeric + near
        return [n for n in range(min(ends), max(ends) + 1) if not self._is_summary(n)]

    def _is_summary(self, n: int) -> bool:
        """Whether a row is labelled as a total, by its own cells or, in a wide table, by the headings above."""
        return any(parsing.is_summary(cell.text) for cell in self.rows[n])

    def headings(self, k: int) -> list[Cell]:
        above = [cell for cell in self.columns[k][: self.places[0]] if cell.text]
        after = [cell for cell in self.columns[k][self.places[-1] + 1 :] if cell.text and not cell.counts]
        named = [cell for cell in above + after if not cell.counts or parsing.year(cell.text)]
        return (named or above) if self.wide else above[-1:]

    def number(self, k: int) -> int:
        return max(cell.line for cell in self.columns[k]) if self.wide else k + 1

    def name(self, k: int) -> str:
        return " ".join(cell.shown for cell in self.headings(k)) or f"{self.nouns[0]} {self.number(k)}"

    def year(self, k: int) -> int | None:
        return next(filter(None, (parsing.year(cell.text) for cell in self.headings(k))), None)

    def keep_matching(self) -> None:
        """In a table of several series one under another, keep the rows of the one asked for."""
        if self.filter is not None:
            wanted = parsing.fold(self.filter)
            kept = [n for n in self.places if any(cell.text == wanted for cell in self.rows[n])]
            if len(kept) < 2:
                raise InputError(
                    f"no series is labelled {self.filter!r} by --{self.nouns[1]}; its series are {self.nouns[0]}s"
                )
            self.notes.append(f"{len(self.places) - len(kept)} {self.nouns[1]}s not labelled {self.filter!r}")
            self.kept = kept
        else:
            self.kept = self.places

    def candidates(self) -> tuple[list[int], list[int] | None, list[int] | None]:
        """The columns of counts; and the years and the days of the month, where they have columns of their own."""
        found = [
            k for k, column in enumerate(self.columns) if k != self.time and any(column[n].counts for n in self.kept)
        ]
        years = days = None
        for k, column in enumerate(self.columns if self.times else []):
            if k == self.time or found == [k]:
                continue
            if years is None and (years := time_axis.years_in(column, self.kept)):
                found = [other for other in found if other != k]
            elif time_axis.is_headed(column, "day") and all(column[n].whole for n in self.kept):
                days = [column[n].whole or 0 for n in self.kept]
                found = [other for other in found if other != k]
            elif self._is_index(column) and not self._asked(k):
                found = [other for other in found if other != k]
        return found, years, days

    def _is_index(self, column: list[Cell]) -> bool:
        return time_axis.is_running([column[n] for n in self.kept]) or time_axis.is_headed(column, "month")

    def _asked(self, k: int) -> bool:
        labels = [parsing.fold(self.name(k)), *(cell.text for cell in self.headings(k))]
        return self.wanted is not None and parsing.fold(self.wanted) in labels

    def choose(self, found: list[int]) -> list[int]:
        """One column, or one for each year."""
        noun, names = self.nouns[0], [self.name(k) for k in found]
        if self.wanted is None:
            chosen = [k for k in found if not parsing.is_summary(parsing.fold(self.name(k)))] or found
        else:
            by_number = [k for k in found if str(self.number(k)) == self.wanted.strip()]
            chosen = [k for k in found if self._asked(k)] or by_number
            if not chosen:
                raise InputError(f"no {noun} of counts is labelled {self.wanted!r}; --{noun} can be {_some(names)}")
        years = {self.year(k) for k in chosen}
        rest = {tuple(cell.text for cell in self.headings(k) if not parsing.year(cell.text)) for k in chosen}
        if len(chosen) > 1 and (None in years or len(years) < len(chosen) or len(rest) > 1):
            listed = _some(
                [f"{self.name(k)} ({noun} {self.number(k)})" if self.wanted else self.name(k) for k in chosen]
            )
            raise InputError(f"it holds several series: {listed}; choose one by label or number with --{noun}")
        if others := [name for k, name in zip(found, names, strict=True) if k not in chosen]:
            self.notes.append(f"other series ({_some(others) if len(others) <= _MOST_NAMED else len(others)})")
        return sorted(chosen, key=lambda k: self.year(k) or 0)

    def totals(self, k: int) -> list[Cell]:
        """Numbers in a column that follow its counts."""
        return [cell for cell in self.columns[k][self.places[-1] + 1 :] if cell.counts]

    def check_shape(self, chosen: list[int]) -> None:
        """Refuse rows that outrun the headings, as when 1,234 is not quoted in a file of commas."""
        if not self.times or not self.wide and self.places[0] == 0:
            return
        if self.wide:
            headings, *lines = (self.columns[k] for k in (self.time, *chosen))
        else:
            headings, *lines = (self.rows[n] for n in (self.places[0] - 1, *self.kept))
        width = max(n for n, cell in enumerate(headings) if cell.text) + self.wide
        for line in lines if width > 0 else []:
            for cell in line[width + 1 :]:
                if cell.whole is not None and len(cell.text) <= _GROUP_DIGITS:
                    raise InputError(f"{cell} lies beyond the headings; put numbers that hold commas in quotes")


def find_series(grid: Grid, row: str | None, column: str | None) -> Series:
    if not grid:
        raise InputError("it is empty")
    table = Table(grid, row, column)
    if not table.places:
        raise InputError("it holds no counts beside its dates")
    table.keep_matching()
    found, years, days = table.candidates()
    if not found:
        raise InputError("it holds no counts beside its dates")
    chosen = table.choose(found)
    table.check_shape(chosen)
    entries = []
    for k in chosen:
        for count, n in enumerate(table.kept):
            cell = table.columns[k][n]
            year = years[count] if years else table.year(k) if len(chosen) > 1 else None
            readings = table.times.get(n, {"any": Label("slot", count)})
            if days and (label := readings.get("any")) and label.kind == "month":
                readings = parsing.labels(
                    f"{year or label.year or ''} {parsing.MONTH_NAMES[label.number - 1]} {days[count]}"
                )
            entries.append(Entry(cell, table.columns[table.time][n] if table.times else cell, readings, year))
    used = set(table.places)
    skipped = [
        cell
        for k in chosen
        for n, cell in enumerate(table.columns[k])
        if n > table.places[0] and n not in used and cell.counts
    ]
    table.notes += map(str, skipped[:_MOST_NOTED])
    if len(skipped) > _MOST_NOTED:
        table.notes.append(f"{len(skipped) - _MOST_NOTED} more numbers")
    if wordy := sum(not any(cell.counts for cell in line) for line in grid):
        table.notes.append(f"{wordy} line{'s' * (wordy > 1)} of headings or notes")
    order = [*chosen, *(k for k in found if k not in chosen)]
    sums = [([table.columns[k][n] for n in table.kept], table.totals(k)) for k in order]
    return Series(" and ".join(map(table.name, chosen)), entries, sums, table.notes)
