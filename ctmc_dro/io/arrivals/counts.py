"""One series of counts from a table, with the time of each."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctmc_dro.io.arrivals import decimal_mark
from ctmc_dro.io.arrivals.axis import Axis, RowTimes
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.roles import Roles
from ctmc_dro.io.arrivals.selection import joint_codes, labelled
from ctmc_dro.io.arrivals.series_choice import ALL, Stack, chosen_series, to_sum
from ctmc_dro.io.tables import parsing, times, vocabulary
from ctmc_dro.io.tables.cells import Cell
from ctmc_dro.io.tables.column import SAMPLE, Column, in_order
from ctmc_dro.io.tables.layout import LongTable
from ctmc_dro.io.tables.problems import TableProblem, first_few
from ctmc_dro.io.tables.times import NONE, TimeKind, TimeReading
from ctmc_solvers.kit.core import Array

_GROUP_DIGITS = 3
_USUAL_SLOTS = (4, 7, 12, 24, 52, 53, 365, 366)
_ROUNDED_SUM = 1e-3  # of published counts against their total
_MAY_BE_CLOSED = {TimeKind.CLOCK, TimeKind.BAND, TimeKind.HOUR, TimeKind.WEEKDAY, TimeKind.WEEKDAY_CLOCK}
_SUBTOTALS = {TimeKind.YEAR, TimeKind.QUARTER, TimeKind.YEAR_QUARTER}


@dataclass(frozen=True)
class Counts:
    """The `values`, with NaN for those missing, and the cells that they came from.

    Values that share a time are combined by their `repeated` sum or mean, or else refused. `doubt` says why a
    time that never appears may have been lost, rather than closed.
    """

    name: str
    values: Array
    cells: Column
    repeated: str | None
    doubt: str = ""

    def take(self, rows: Array) -> "Counts":
        return replace(self, values=self.values[rows], cells=self.cells.take(rows))


def _bare_rows(series: Column, roles: Roles) -> Array:
    """Where there are no times: from the first number to the last, less those labelled as totals."""
    (near,) = np.nonzero(series.each(lambda cell: bool(cell.counts) or parsing.may_be_a_count(cell.text)))
    rows = np.zeros(len(series), bool)
    rows[near.min(initial=len(rows)) : near.max(initial=0) + 1] = True
    for label in roles.labels:
        is_summary = label.each(lambda cell: vocabulary.is_summary(cell.text))
        rows &= ~is_summary | is_summary[rows].all()
    return rows


def _not_understood(axis: Axis, rows: Array, is_added: Array) -> list[str]:
    """Of the `rows` that have a count but no time. A total or a subtotal is no fault.

    Nor is a note, for a lost row would show as a gap: unless it stands among rows that are added.
    """

    def is_faulty(cell: Cell, is_added: bool) -> bool:
        if (
            vocabulary.is_summary(cell.text)
            or times.year(cell.text)
            or {how.kind for how in cell.times} & _SUBTOTALS - {axis.main.kind}
        ):
            return False
        return times.is_time_like(cell.text) or bool(cell.times) or cell.text.startswith("#") or is_added

    faults = []
    whole = np.all([part.values[rows] != NONE for part in axis.parts], axis=0)
    for part in axis.parts:
        unread = (part.values[rows] == NONE) | whole & (part is axis.main)
        column = part.column.take(rows[unread])
        always, if_added = (column.each(partial(is_faulty, is_added=each)) for each in (False, True))
        if len(faulty := np.flatnonzero(always | if_added & is_added[unread])):
            cells = dict.fromkeys(str(column.cell(row)) for row in faulty[:SAMPLE])
            advice = "; see --date-order" if next(iter(part.readings)).order != "any" else ""
            merged = ", or the row has more numbers than headings" * part.column.across
            kind = f"an {part.kind}" if part.kind is TimeKind.HOUR else f"a {part.kind}"
            faults.append(f"{first_few(cells, len(cells))} cannot be read as {kind} like the others{merged}{advice}")
    return faults


def _untimed(axis: Axis, series: Column, rows: Array, values: Array, total: float) -> str:
    """The cells of those `rows` that may have lost their time: no label or sum shows them to be totals."""
    is_total = np.zeros(len(rows), bool)
    for part in axis.parts:
        column = part.column.take(rows)
        is_total |= column.each(lambda cell: vocabulary.is_summary(cell.text))
        is_total |= column.across & (part.values[rows] == NONE)  # a further column of a wide table
    lost = rows[~is_total & (values > 0)]
    if not len(lost) or np.isclose(values[~is_total].sum(), total, rtol=_ROUNDED_SUM):
        return ""
    return f"no time can be read for the count at {first_few(map(series.cell, lost), len(lost))}"


def _in_others(axis: Axis, rows: Array, whole: LongTable) -> str:
    """A time of day or a weekday that these `rows` lack, though other rows of the `whole` table have it."""
    for part in axis.parts:
        if part.kind in _MAY_BE_CLOSED:
            held = {cell.text for cell in part.column.take(rows).distinct}
            everywhere = next(column for column in whole.columns if column.name == part.name)
            for cell in everywhere.distinct:
                if cell.text not in held and (cell.times or cell.whole is not None):
                    return f"another series has {cell.shown!r}"
    return ""


def _note_totals(series: Column, rows: Array, total: float, mark: str, account: Account) -> None:
    """Of numbers that stand among the counts, but have no time."""
    part = series.take(rows)
    account.left_out.append(first_few(map(part.cell, range(len(rows))), len(rows)))
    if len(rows) == 1:
        agrees = np.isclose(part.counts(mark)[0], total, rtol=_ROUNDED_SUM)
        account.remarks.append(
            f"the number after the counts, {part.cell(0).shown}, {'is' if agrees else 'is NOT'} their sum"
        )
        if not agrees and part.counts(mark)[0] > total:
            account.warnings.append(f"{part.cell(0)} is more than the sum of the counts, so some may be lost")


def _one_series(stack: Stack, chosen: list[Column], request: ReadRequest, account: Account) -> str | None:
    """Keep the rows of one series, or of those to add. Returns how rows of the same time are combined."""
    names = [name for label in stack.labels for name in label.groups[1]] if request.sum else []
    wanted = to_sum(request.sum, [*names, *(column.name for column in chosen)])
    by_label = [name for name in wanted if name != ALL and not any(column.is_named(name) for column in chosen)]
    if by_label:
        stack.keep_named(by_label)
    several = len(request.where) > len(dict(request.where))
    if not (by_label or several or request.repeated or request.sum == (ALL,)):
        stack.keep_the_only_one(request, account)
        return None

    stack.drop_totals(account)
    for label in stack.varying():
        is_headed = vocabulary.YEAR.are(label.name) or vocabulary.DATE.are(label.name)
        strange = [
            cell for cell in label.sample if times.is_time_like(cell.text) and not cell.times and not cell.counts
        ]
        if is_headed and strange:
            raise TableProblem(f"the times under {label.name!r} are not understood: {first_few(strange, len(strange))}")
    if request.repeated == "mean" and not request.sum:
        return "mean"
    if not by_label and not several:
        stack.require_no_unnamed_total(account)
    if not request.repeated and request.sum != (ALL,):  # only the labels that were named may be added over
        names = [*by_label, *(value for _, value in request.where)]
        named = [label for label in stack.labels if labelled(label, *names).any()]
        rest = replace(stack, times=joint_codes(stack.times, *(label.groups[0] for label in named)))
        rest.keep_the_only_one(request, account)
        stack.kept = rest.kept
    varying = stack.varying()
    series = joint_codes(stack.times, *(label.groups[0] for label in varying))
    copies = np.bincount(series[stack.kept], minlength=series.max() + 1)[series]
    if request.repeated == "mean":
        stack.values = stack.values / np.maximum(copies, 1)
    if copies[stack.kept].max(initial=0) > 1 and not request.repeated:
        return None
    _require_every_part(stack, series, chosen[0], request, account)
    return "sum"


def _require_every_part(stack: Stack, series: Array, cells: Column, request: ReadRequest, account: Account) -> None:
    """A table may leave out the rows that would hold zero, or it may have lost some."""
    (rows,) = np.nonzero(stack.kept)
    rows = rows[np.unique(series[rows], return_index=True)[1]]
    parts = np.bincount(stack.times[rows])[stack.times[rows]]
    if request.missing == "zero" or not len(parts) or not np.ptp(parts):
        return
    short = cells.cell(rows[np.argmin(parts)])
    text = f"not every series has every time: that of line {short.line} has {parts.min()} of {parts.max()}"
    if not request.repeated:
        raise TableProblem(f"{text}; if the others had no arrivals then, give --missing zero", missing="zero")
    account.warnings.append(f"{text}, and the others are taken as zero")


def _cut_at_commas(table: LongTable, lines: Array) -> list[str]:
    """Short whole numbers past the headings on these lines, as when 1,234 is not quoted in a file of commas."""
    faults = []
    for column in table.beyond:
        part = column.take(np.flatnonzero(column.filled & np.isin(column.lines, lines)))
        rows = np.flatnonzero(part.each(lambda cell: cell.whole is not None and len(cell.text) <= _GROUP_DIGITS))
        faults += [f"{part.cell(n)} lies beyond the headings; put numbers that hold commas in quotes" for n in rows[:1]]
    return faults


def counts_of(
    table: LongTable, whole: LongTable, roles: Roles, axis: Axis | None, request: ReadRequest, account: Account
) -> tuple[Counts, list[RowTimes]]:
    """From the filtered rows of the `whole` table. The times come under each reading that fits them."""
    chosen = chosen_series(table, roles, request, account)
    if axis:
        readings = axis.moments()
        timed = readings[0].values != NONE
    else:
        timed = _bare_rows(chosen[0], roles)
        readings = [RowTimes(TimeReading(TimeKind.SLOT), np.cumsum(timed), chosen[0])]
    used = [part.column for part in axis.parts] if axis else []
    labels = [
        column
        for column in (*roles.labels, *(part.column for part in roles.times), *roles.numbers)
        if column not in (*used, *chosen)
    ]
    first = readings[0]
    moment = joint_codes(*(each for each in (first.values, first.years, first.lengths) if each is not None))
    rough = np.sum([np.fmax(*(column.counts(mark) for mark in parsing.MARKS)) for column in chosen], axis=0)
    stack = Stack(
        moment,
        rough,
        labels,
        timed & (first.lengths != times.DAY if first.lengths is not None and np.ptp(first.lengths) else True),
    )
    repeated = _one_series(stack, chosen, request, account)
    weights = np.divide(stack.values, rough, out=np.ones_like(rough), where=np.abs(rough) > 0)

    rows = np.flatnonzero(stack.kept)
    series = [column.take(rows) for column in chosen]
    mark = decimal_mark.mark_of(series, whole, request, account)
    values = np.sum([column.counts(mark) for column in series], axis=0) * weights[rows]
    lines = in_order(series[0].lines)
    is_apart = (
        ~timed
        & ~np.isnan(rough)
        & (
            np.isin(chosen[0].lines, lines)
            if table.values is not None and not any(part.kind is TimeKind.YEAR for part in (axis.parts if axis else ()))
            else True
        )
    )
    faults = _cut_at_commas(table, lines)[:1]
    doubt = ""
    if axis:
        is_total = (
            np.any(
                [label.each(lambda cell: vocabulary.is_summary(cell.text)) for label in roles.labels] + [~is_apart],
                axis=0,
            )
            if is_apart.any()
            else ~is_apart
        )
        if axis.main.column.across:  # the line that was chosen may itself be one of totals
            is_total = is_total & ~np.isin(chosen[0].lines, lines)
        among = np.flatnonzero(is_apart & ~is_total)
        faults += _not_understood(axis, among, among < rows.max(initial=0) if repeated else among < 0)
        doubt = _untimed(axis, chosen[0], among, rough[among], float(np.nansum(values))) or _in_others(
            axis, rows, whole
        )
    in_cells = [] if request.mended else [fault for column in series for fault in decimal_mark.faults_in(column, mark)]
    if faults or in_cells:
        raise TableProblem(faults + in_cells, **({} if faults else {"mended": True}))
    if request.mended:
        faulty = np.any(
            [
                ~np.isfinite(column.counts(mark)) & ~column.each(lambda cell: parsing.is_missing(cell.text))
                for column in series
            ],
            axis=0,
        )
        values[faulty] = np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 1.0
    if is_apart.any():
        _note_totals(chosen[0], np.flatnonzero(is_apart), float(np.nansum(values)), mark, account)

    if (
        not axis
        and len(values) - 1 in _USUAL_SLOTS
        and np.isclose(values[-1], values[:-1].sum(), decimal_mark.EXACT_SUM, 0)
    ):
        account.left_out.append(f"{series[0].cell(-1)}, the sum of the numbers before it")
        rows, values = rows[:-1], values[:-1]
    if len(rows) < 2:
        raise TableProblem(
            "it holds only one count; a profile needs at least two"
            if len(rows)
            else "it holds no counts beside its times"
        )
    name = " + ".join(column.name for column in chosen)
    if vocabulary.RUNNING(name) and not request.column and not request.sum:
        text = f"{name!r} seems to be a running total; give the count of each slot, or else confirm it with --column"
        raise TableProblem(text, column=name)
    if table.values is not None:
        shown = [
            label.cell(rows[0]).shown
            for label in labels
            if label not in stack.varying() and not label.cell(rows[0]).counts
        ]
        name = " ".join(filter(None, shown)) or ("the sum" if repeated else name)
    return Counts(name, values, chosen[0].take(rows), repeated, doubt), [each.take(rows) for each in readings]
