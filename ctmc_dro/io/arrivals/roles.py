"""What each column is: a time, a label, a count or another number."""

from dataclasses import dataclass, field

import numpy as np

from ctmc_dro.io.arrivals.request import ReadRequest
from ctmc_dro.io.tables import parsing, times, vocabulary
from ctmc_dro.io.tables.column import SAMPLE, Column
from ctmc_dro.io.tables.layout import LongTable
from ctmc_dro.io.tables.parts import Part, is_running, part_of
from ctmc_dro.io.tables.problems import TableProblem, listed
from ctmc_dro.io.tables.times import NONE, TimeKind, TimeReading

_NUMERIC = 0.5  # of a column's cells
_NEARLY_UNIQUE = 0.9  # of a sample: the column names its rows
_LOG_ROWS = 400  # more than the slots of a year
MONTHS_IN_A_TABLE = 24  # so few rows of large numbers are likelier to be counts
_LONG_RUN, _NEARLY_ALL = 20, 0.9  # no count rises by one so often


@dataclass
class Roles:
    """`numbers` are those that their heading shows are no counts, and `indices` only number the rows."""

    times: list[Part] = field(default_factory=list)
    labels: list[Column] = field(default_factory=list)
    counts: list[Column] = field(default_factory=list)
    numbers: list[Column] = field(default_factory=list)
    indices: list[Column] = field(default_factory=list)

    @property
    def described(self) -> tuple[tuple[str, str], ...]:
        """The name and role of each column, in order."""
        found = [(part.column, f"time: {part.kind}") for part in self.times]
        for role, columns in (
            ("label", self.labels),
            ("count", self.counts),
            ("another number", self.numbers),
            ("row number", self.indices),
        ):
            found += [(column, role) for column in columns]
        found.sort(key=lambda pair: (pair[0].across, pair[0].numbers[0]))
        return tuple(("the headings" if column.across else column.name, role) for column, role in found)


def named(columns: list[Column], wanted: str, flag: str, turned: bool = False) -> Column:
    """By its heading, or else its number."""
    found = [column for column in columns if column.is_named(wanted)]
    found = found or [
        column for column in columns if vocabulary.words_of(column.name) == vocabulary.words_of(wanted) != ""
    ]
    found = found or [
        column for column in columns if str((column.lines if turned else column.numbers)[0]) == wanted.strip()
    ]
    if not found:
        names = [column.name for column in columns]
        raise TableProblem(f"nothing is headed {wanted!r}; --{flag} can be {listed(names)}")
    if len(found) > 1:
        places = listed([str((column.lines if turned else column.numbers)[0]) for column in found])
        raise TableProblem(f"several are headed {wanted!r}; give --{flag} one of the numbers {places}")
    return found[0]


def is_identifier(column: Column) -> bool:
    texts = [cell.text for cell in column.sample]
    return len(texts) > 1 / (1 - _NEARLY_UNIQUE) and len(set(texts)) > _NEARLY_UNIQUE * len(texts)


def _holds_numbers(column: Column) -> bool:
    sample = [cell for cell in column.sample if cell.counts or not vocabulary.is_summary(cell.text)]
    numbers = sum(bool(cell.counts) or isinstance(cell.value, parsing.Unsaved) for cell in sample)
    return numbers > 0 and numbers >= _NUMERIC * len(sample) or not sample and vocabulary.says_count(column.name)


def _heading_of_numbers(column: Column, others: list[Part]) -> str:
    """What whole numbers across the top of a table are, by its corner or by the times down its side."""
    if (
        any(
            words.are(column.name)
            for words in (vocabulary.MONTH, vocabulary.WEEK, vocabulary.HOUR, vocabulary.QUARTER, vocabulary.WEEKDAY)
        )
        and not others
    ):
        return column.name
    kinds = {part.kind for part in others}
    top = np.nanmax(column.counts("point"), initial=0)
    if kinds & {TimeKind.WEEKDAY, TimeKind.DATE, TimeKind.MONTH_DAY}:
        return "hour"
    if kinds & {TimeKind.MONTH, TimeKind.YEAR_MONTH}:
        return "year" if top > 1900 else "day"
    if TimeKind.YEAR in kinds:
        return "month" if top == 12 else "week" if top in (52, 53) else "slot"
    if top > 1900:
        return "year" if top < 2100 else "date"
    return (
        column.name
        if vocabulary.DAY.are(column.name)
        else "hour"
        if (top, column.counts("point")[0]) == (23, 0)
        else "slot"
    )


def _in_a_wide_table(table: LongTable, values: Column, request: ReadRequest) -> Roles:
    roles = Roles(counts=[values])
    for column in table.columns:
        is_top = column.across and not column.name.startswith("line ")
        part = part_of(column, request.date_order, _heading_of_numbers(column, roles.times) if is_top else None)
        years = column.each(lambda cell: times.year(cell.text) or NONE, int)
        if not is_top and (part is None or part.kind is TimeKind.YEAR) and (years != NONE).any():
            named_years = column.each(
                lambda cell: not cell.text or bool(times.year(cell.text)) or vocabulary.is_summary(cell.text)
            )
            part = Part(column, {TimeReading(TimeKind.YEAR): years}) if named_years.all() or part else None
        if part:
            roles.times.append(part)
        else:
            roles.labels.append(column)
    return roles


def roles_of(table: LongTable, whole: LongTable, request: ReadRequest) -> Roles:
    """Of the rows that are left of the `whole` table."""
    if table.values is not None:
        return _in_a_wide_table(table, table.values, request)
    roles = Roles()
    wanted = [name for name in (request.column, *request.sum, *(request.row if table.turned else ())) if name]
    numeric = [column for column in table.columns if _holds_numbers(column)]
    for column, unfiltered in zip(table.columns, whole.columns, strict=True):
        asked = column in numeric and any(column.is_named(name) for name in wanted)
        part = None if asked else part_of(column, request.date_order)
        is_clock = bool(part) and vocabulary.HOUR.are(column.name) and is_running(column.counts("point"))
        if (
            part
            and not is_clock
            and numeric == [column]
            and part.kind is not TimeKind.DATE
            and all(cell.counts for cell in column.sample)
        ):
            part = (
                part
                if any(other.kind is TimeKind.DATE for other in roles.times) and part.kind is not TimeKind.YEAR
                else None
            )
        if part:
            roles.times.append(part)
        elif column not in numeric:
            roles.labels.append(column)
        elif not asked and len(numeric) > 1 and _numbers_rows(unfiltered, column is numeric[0]):
            roles.indices.append(column)
        elif not asked and vocabulary.OF_A_PERSON(column.name) and not vocabulary.ARRIVALS(column.name):
            roles.numbers.append(column)
        else:
            roles.counts.append(column)
    if not roles.times:
        _find_day_numbers(roles, wanted)
    return roles


def _find_day_numbers(roles: Roles, wanted: list[str]) -> None:
    """With no other times, a spreadsheet's day numbers under "arrived" or "released" are dates.

    In a short table they may as well be counts, unless there are two columns, and one is never before the other.
    """
    headed = [each for each in roles.counts + roles.numbers if vocabulary.START(each.name) or vocabulary.END(each.name)]
    headed = [each for each in headed if not vocabulary.TOTAL(each.name) and not any(map(each.is_named, wanted))]
    found = [part for column in headed if (part := part_of(column, None, "date"))]
    pairs = [(start, end) for start in found for end in found if end is not start and vocabulary.END(end.name)]
    are_stays = any(((end.values >= start.values) | (end.values == NONE)).all() for start, end in pairs)
    found = [part for part in found if are_stays or not vocabulary.says_count(part.name)]
    if found and len(found[0].values) > (MONTHS_IN_A_TABLE if are_stays else _LOG_ROWS):
        for part in found:
            (roles.counts if part.column in roles.counts else roles.numbers).remove(part.column)
        roles.times += found


def _numbers_rows(column: Column, is_first: bool) -> bool:
    is_count = vocabulary.TOTAL(column.name) or not is_first and vocabulary.says_count(column.name)
    if is_count or not is_identifier(column) and len(column) > SAMPLE:
        return False
    values = column.counts("point")
    values = values[~np.isnan(values)]
    return (
        is_running(values)
        or is_first
        and len(values) > _LONG_RUN
        and (np.diff(values) == 1).mean() > _NEARLY_ALL  # some rows were cut out
        or is_first
        and bool(column.headings)
        and vocabulary.INDEX.are(column.name)
        and len(set(values)) == len(values)
    )
