"""A census from a table of groups and days held, or from the open stays of a log."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from ctmc_dro.io.arrivals import decimal_mark, grouping, ranges, selection
from ctmc_dro.io.arrivals.log import Log
from ctmc_dro.io.arrivals.request import Account, Names, ReadRequest, request_of
from ctmc_dro.io.arrivals.roles import named
from ctmc_dro.io.arrivals.settling import Found, warn
from ctmc_dro.io.arrivals.source import Data, Opened, TableSource
from ctmc_dro.io.arrivals.year import date_of
from ctmc_dro.io.tables import layout, vocabulary
from ctmc_dro.io.tables.cells import Cell
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.parsing import fold
from ctmc_dro.io.tables.problems import Doubt, TableProblem, first_few, listed
from ctmc_dro.io.tables.times import DAY, TimeKind
from ctmc_dro.model.census import LONGEST_HELD, Census
from ctmc_dro.model.model import Model, groups_of
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.units import MOST_PEOPLE
from ctmc_solvers.kit.core import Array, InputError

CensusLike: TypeAlias = "Census | Data | Iterable[Mapping[str, object]]"
_GROUP, _DAYS, _COUNT = "group", "days held", "count"  # as the words of a heading


def _is_heading(row: list[Cell]) -> bool:
    return _DAYS in (vocabulary.words_of(cell.shown) for cell in row)


def _names(model: Model) -> dict[str, str]:
    """Each group's, by its own text and by that of each value which was pooled in it."""
    names = [group.name for group in groups_of(model)]
    return {fold(part): name for name in names for part in name.split(grouping.JOINED)} | {
        fold(name): name for name in names
    }


def _groups_in(column: Column, model: Model, otherwise: str | None = None) -> Array:
    """For each row. A value that names no group is left as it is, unless it is to go to the group `otherwise`."""
    (codes, values), names, exact = grouping.values_in(column), _names(model), {g.name for g in groups_of(model)}
    return np.array(
        [value if value in exact else names.get(fold(value), otherwise or value) for value in values] or [""]
    )[codes]


def _numbers(column: Column, mark: str, most: float, wanted: str, is_whole: bool = False) -> Array:
    values = column.counts(mark)
    if len(bad := np.flatnonzero(~((values >= 0) & (values <= most)) | is_whole & (values % 1 != 0))):
        raise TableProblem(f"{first_few(map(column.cell, bad), len(bad))}: {wanted}")
    return values


def _of_table(
    source: TableSource, whole: layout.LongTable, model: Model, request: ReadRequest
) -> Found[tuple[Census, str]]:
    account = Account()
    table = selection.filtered(whole, request, account) if len(whole) else whole
    columns = {vocabulary.words_of(column.name): column for column in table.columns}
    if len(columns) < len(table.columns):
        raise TableProblem(f"a heading comes twice among {listed([column.name for column in table.columns])}")
    if _GROUP not in columns and not request.groups:
        raise TableProblem(
            f"a census needs the column 'group'; it has {listed([column.name for column in table.columns])}"
        )
    labels = named(table.columns, request.groups, "groups") if request.groups else columns[_GROUP]
    mark = decimal_mark.mark_of([columns[name] for name in (_DAYS, _COUNT) if name in columns], whole, request, account)
    days = _numbers(columns[_DAYS], mark, LONGEST_HELD, f"days_held must be a number from 0 to {LONGEST_HELD:,.0f}")
    counts = np.ones(len(days))
    if _COUNT in columns:
        counts = _numbers(columns[_COUNT], mark, MOST_PEOPLE, "count must be a whole number of people", is_whole=True)
    unread = [column for name, column in columns.items() if name not in (_DAYS, _COUNT) and column is not labels]
    account.left_out += [f"the column {column.name!r}" for column in unread]
    for column in unread if _COUNT not in columns else ():
        if vocabulary.says_count(column.name):
            account.warnings.append(f"each row is taken as one person; if {column.name!r} counts them, head it 'count'")
    census = Census(_groups_in(labels, model), days, counts.astype(int), None, labels.lines, f"{source.place}: line")
    return _found(source, whole, census, account)


def _column_of_groups(opened: Opened, rows: Array, model: Model, request: ReadRequest) -> Column | None:
    """That whose values name the most of these rows' groups. None where there is only one group."""
    if request.groups:
        return named(opened.table.columns, request.groups, "groups")
    if len(names := _names(model)) == 1:
        return None
    columns = [*opened.roles.labels, *opened.roles.numbers, *opened.roles.counts]
    named_rows = [selection.labelled(column.take(rows), *request.mandatory, *names).sum() for column in columns]
    best = [column for column, count in zip(columns, named_rows, strict=True) if count == max(named_rows) > 0]
    if len({column.take(rows).groups[0].tobytes() for column in best}) == 1:
        return best[0]
    question = f"name with --groups the column that holds the groups {listed([*dict.fromkeys(names.values())])}"
    raise (
        Doubt(question, [{"groups": column.name} for column in best or columns]) if columns else TableProblem(question)
    )


def _of_log(source: TableSource, model: Model, request: ReadRequest) -> Found[tuple[Census, str]]:
    opened, account = source.opened(request)
    if opened.axis is None or opened.axis.moments()[0].kind is not TimeKind.DATE:
        raise TableProblem("a census needs the columns 'group' and 'days_held', or else the dates of a log")
    if opened.axis.end is None and request.as_of is not None and request.end == "none":  # a list of those now held
        log = Log(opened, opened.axis, request, account)
        now = ranges.span_of(request.as_of, "as-of", request.date_order)[1] - 1
        rows, in_days = log.every[log.seconds[log.every] <= now], not (log.seconds[log.every] % DAY).any()
    else:
        held = (log := Log.with_stays(opened, request, account)).held(log.every)
        rows, in_days, now = np.flatnonzero((held.held >= 0) & ~held.ended), held.in_days, held.latest
    if not len(rows):
        raise TableProblem(f"no stay is open on {date_of(now // DAY)}; --as-of takes the census of an earlier day")
    # With dates alone, the census is that of the end of its day, and a person came in the middle of theirs.
    days = now // DAY - log.seconds[rows] // DAY + 1 / 2 if in_days else (now - log.seconds[rows]) / DAY

    names = [group.name for group in groups_of(model)]
    column = _column_of_groups(opened, rows, model, request)
    if column is None:
        groups = np.full(len(rows), names[0])
    elif request.mandatory and not model.groups:
        groups = np.where(grouping.mandatory_values(column, request.mandatory)[rows], *names)
    else:
        groups = _groups_in(column.take(rows), model, grouping.OTHERS if grouping.OTHERS in names else None)
    account.remarks += [f"by {column.name!r}"] if column else []
    account.remarks.append(f"t = 0 is the end of {date_of(now // DAY)}")
    if not Pool(model).schedule.constant:
        account.remarks.append(
            "the scenario's seasonal shapes are taken to begin then, as those from fit-log --groups do"
        )
    lines = opened.table.columns[0].lines[rows]
    census = Census(groups, days, np.ones(len(rows), int), date_of(now // DAY + 1), lines, f"{source.place}: line")
    return _found(source, opened.whole, census, account)


def _found(source: TableSource, whole: layout.LongTable, census: Census, account: Account) -> Found[tuple[Census, str]]:
    total = int(census.counts.sum())
    figures = f"{total:,} people, held for {census.counts @ census.days_held / max(total, 1):,.4g} days on average"
    return Found((census, source.summary(whole, f"read a census of {figures}", account)), figures, account)


def _read(source: TableSource, model: Model, request: ReadRequest) -> Found[tuple[Census, str]]:
    try:
        found = source.sheet(request.sheet, request.cells, _is_heading)
    except InputError:  # no sheet of a workbook has those headings. Any other fault comes again
        return _of_log(source, model, request)
    whole = layout.headed(found, _is_heading)
    return _of_log(source, model, request) if whole is None else _of_table(source, whole, model, request)


def read_census(
    path: "Data | Iterable[Mapping[str, object]]", model: Model, *, groups: str | None = None, mandatory: Names = None,
    time: Names = None, end: str | None = None, as_of: object = None, person: str | None = None,
    where: Mapping[str, Names] | None = None, sheet: str | None = None, cells: str | None = None,
    decimal: str | None = None, date_order: str | None = None, missing: str | None = None,
    on_read: Callable[[str], None] | None = None,
) -> Census:  # fmt: skip
    """Read who is held at the start of a `transient`, and for how long each has been.

    Parameters
    ----------
    path : str, path, pandas.DataFrame or list of dict
        A table with the columns "group", "days_held" and optionally "count"; or a log, whose open stays are taken.
    model : Model
        Its groups are those that may be named. Two classes are named "mandatory" and "nonmandatory".
    groups : str, optional
        The column that gives each person's group. In a log it is by default the one that holds their names.
    mandatory : str or list of str, optional
        For a log and a model of two classes: the values there that are mandatory.
    time, end, as_of, person, where, sheet, cells, decimal, date_order, missing
        As for `read_profile`. `as_of` is the day of the census. A list of those now held, with only the dates on which
        they came, needs `as_of` and `end="none"`.
    on_read : callable, optional
        Gets a summary of what was read.

    Returns
    -------
    Census
        For `transient`.

    Examples
    --------
    >>> from ctmc_dro import read_census, read_scenario
    >>> census = read_census("examples/ward-census.csv", read_scenario("examples/ward-groups.toml"))
    >>> int(census.counts.sum())
    26
    """
    request = request_of(
        groups=groups, mandatory=mandatory, time=time, end=end, as_of=as_of, person=person, where=where, sheet=sheet,
        cells=cells, decimal=decimal, date_order=date_order, missing=missing, level=True,
    )  # fmt: skip
    if isinstance(path, list | tuple):
        if not all(isinstance(row, Mapping) for row in path):
            raise InputError("census must be a file, a data frame, or a list such as [{'group': 'a', 'days_held': 3}]")
        import pandas as pd  # here for start-up time

        path = pd.DataFrame([{_COUNT: 1, **row} for row in path], columns=None if path else [_GROUP, _DAYS])
    source = TableSource(path, request)
    (census, summary), said = source.settled(partial(_read, source, Pool(model).model), None)
    warn(said)
    if on_read:
        on_read(summary)
    return census
