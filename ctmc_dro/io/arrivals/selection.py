"""The rows that were asked for, by their labels."""

from dataclasses import replace

import numpy as np

from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.roles import named
from ctmc_dro.io.tables import parsing, times
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.layout import LongTable
from ctmc_dro.io.tables.problems import TableProblem, listed
from ctmc_solvers.kit.core import Array

_BY_HAND = 100_000  # rows: a longer table was not laid out by hand
_MOSTLY_DISTINCT = 0.9  # of a sample of its cells: such a column holds times or names, and no labels


def is_carried_down(column: Column) -> bool:
    """Whether its blanks repeat the label above, as under merged cells: no label then comes twice in a row."""
    if column.filled.all() or not column.filled[0] or column.filled.mean() > 1 / 2:
        return False
    codes = column.groups[0][column.filled]
    return bool((np.diff(codes) != 0).all()) and not any(cell.counts or cell.times for cell in column.sample)


def with_labels_carried_down(table: LongTable) -> LongTable:
    columns = [
        column.take(np.maximum.accumulate(np.where(column.filled, np.arange(len(column)), 0)))
        if column is not table.columns[-1] and not column.across and is_carried_down(column)
        else column
        for column in table.columns
    ]
    return replace(table, columns=columns)


def labelled(column: Column, *wanted: str) -> Array:
    """The rows with one of these labels. A year matches however it is written."""
    texts = {parsing.fold(each) for each in wanted}
    years = {int(text) for text in texts if text.isdecimal() and times.year(text)}
    if column.raw.dtype.kind in "iuf":
        return np.isin(column.raw, [value for text in texts for value in parsing.counts(text).values()])
    return column.each(lambda cell: cell.text in texts or bool(years) and times.year(cell.text) in years)


def _is_label_like(column: Column) -> bool:
    """Whether a search for a label should go through it: a column of timestamps or of names is long, and has none."""
    return len(column) <= _BY_HAND or len({cell.text for cell in column.sample}) < _MOSTLY_DISTINCT * len(column.sample)


def labels_in(columns: list[Column]) -> list[str]:
    worded = [
        column
        for column in columns
        if not all(cell.counts or cell.times for cell in column.sample)
        or all(times.year(cell.text) for cell in column.sample)
    ]
    return [name for column in worded for name in column.groups[1] if name]


def _matching(table: LongTable, wanted: str, flag: str) -> Array:
    """For --row; or for --column, in a table that was wide."""
    columns = [column for column in table.columns if _is_label_like(column)]
    if table.values is not None:
        columns = [column for column in columns if column.across == (flag == "column")]
    rows = np.any([labelled(column, wanted) for column in columns] + [np.zeros(len(table), bool)], axis=0)
    if not rows.any() and table.values is not None:
        joined = [
            " ".join(filter(None, texts))
            for texts in zip(*(column.each(lambda cell: cell.text, object) for column in columns), strict=True)
        ]
        rows = np.array(joined or [""] * len(table)) == parsing.fold(wanted)
        rows = (
            rows
            if rows.any()
            else (table.values.lines if flag == "row" else table.values.numbers).astype(str) == wanted.strip()
        )
    if not rows.any():
        names = labels_in(columns)
        advice = (
            f"--{flag} can be {listed(names)}" if names else f"its series are {'column' if flag == 'row' else 'row'}s"
        )
        raise TableProblem(f"no series is labelled {wanted!r} by --{flag}; {advice}")
    return rows


def filtered(table: LongTable, request: ReadRequest, account: Account) -> LongTable:
    """By --where, --row, and in a table that was wide --column."""
    kept, faults = np.ones(len(table), bool), []
    by_name: dict[str, list[str]] = {}
    for name, value in request.where:
        by_name.setdefault(name, []).append(value)
    for name, values in by_name.items():
        column = named(table.columns, name, "where")
        kept &= labelled(column, *values)
        for value in values:
            if not labelled(column, value).any():
                faults.append(f"no row has {value!r} under {column.name!r}, which holds {listed(column.groups[1])}")
    across = [request.column] if request.column and (table.values is not None or table.turned) else []
    for flag, labels in (("row", () if table.turned else request.row), ("column", across)):
        for label in labels:
            try:
                kept &= _matching(table, label, flag)
            except TableProblem as problem:
                faults += problem.texts
    if faults or not kept.any():
        raise TableProblem(faults or "no row passes every filter")
    if kept.all():
        return table
    lines = table.columns[0].lines if table.values is None else table.values.lines
    if dropped := (len(table) - int(kept.sum()) if table.values is None else len(set(lines)) - len(set(lines[kept]))):
        account.left_out.append(f"{dropped:,} rows that the filters drop")
    return table.take(np.flatnonzero(kept))


def joint_codes(*parts: Array) -> Array:
    """A number for each row, which is the same where every part is."""
    codes = np.zeros(len(parts[0]), dtype=np.int64)
    for part in parts:
        distinct, inverse = np.unique(part, return_inverse=True)
        codes = np.unique(codes * len(distinct) + inverse, return_inverse=True)[1]
    return codes
