"""A whole model from one log: each class's arrivals, seasons and mean stay."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ctmc_dro.estimation.people import People
from ctmc_dro.io.arrivals import cross_checks, logs, selection, stays
from ctmc_dro.io.arrivals.log import Log
from ctmc_dro.io.arrivals.reading import require_period
from ctmc_dro.io.arrivals.request import Account, Names, ReadRequest, request_of
from ctmc_dro.io.arrivals.roles import is_identifier, named
from ctmc_dro.io.arrivals.settling import Found, warn
from ctmc_dro.io.arrivals.source import Data, Opened, TableSource
from ctmc_dro.io.tables import vocabulary
from ctmc_dro.io.tables.problems import TableProblem, listed
from ctmc_dro.model.fitting import HARMONICS, fit_profile
from ctmc_dro.model.model import Model
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array

_CLASS_HEADINGS = vocabulary.Words(r"class|mandatory|priority")
_MANDATORY = vocabulary.Words(r"mandatory|yes|y|true|1")
_PREEMPTED = "nonmandatory stays are those seen, which preemption may have cut short"


def _are_mandatory(opened: Opened, rows: Array, request: ReadRequest, account: Account) -> Array:
    columns = [
        column
        for column in (*opened.roles.labels, *opened.roles.numbers, *opened.roles.counts)
        if not is_identifier(column)
    ]
    if request.class_column is None:
        plain = [column for column in columns if _CLASS_HEADINGS.are(column.name)]
        if len(plain) != 1:
            names = [
                column.name
                for column in sorted(columns, key=lambda each: (each.distinct_count < 2, each.distinct_count))
            ]
            text = f"give the column that tells the two classes apart with --class-column, among {listed(names)}"
            raise (
                TableProblem(text, class_column=names[0])
                if names
                else TableProblem("no column tells two classes apart")
            )
    column = (
        plain[0] if request.class_column is None else named(opened.table.columns, request.class_column, "class-column")
    ).take(rows)
    names = column.groups[1]
    is_plain = "mandatory" in (vocabulary.words_of(name) for name in (column.name, *names))
    wanted = request.mandatory or tuple(name for name in names if is_plain and _MANDATORY.are(name))
    if not wanted or not all(selection.labelled(column, name).any() for name in wanted):
        text = f"give the values of {column.name!r} that are mandatory with --mandatory, among {listed(names)}"
        raise TableProblem(text, mandatory=(next(filter(None, names)),))
    found = selection.labelled(column, *wanted)
    if found.all():
        raise TableProblem(f"every row is mandatory by {column.name!r}, so the log says nothing of the other class")
    others = [
        name
        for name, count in zip(names, np.bincount(column.groups[0][~found], minlength=len(names)), strict=True)
        if count
    ]
    account.remarks.append(f"by {column.name!r}, {listed(wanted)} is mandatory and {listed(others)} is not")
    return found


def _model(source: TableSource, beds: int | None, request: ReadRequest) -> Found[tuple[Model, str]]:
    opened, account = source.opened(request)
    log = Log.with_stays(opened, request, account)
    window, rows, seconds = log.window, log.rows, log.seconds
    mandatory = _are_mandatory(opened, rows, request, account)
    held = log.held(log.every)

    fields: dict[str, object] = {"period": window.period / DAYS}
    for k, (name, own) in enumerate((("mandatory", rows[mandatory]), ("nonmandatory", rows[~mandatory])), 1):
        slots, stay = window.slots(seconds[own], request.by), stays.mean_stay(held, own, f"{name} ", account)
        require_period(slots, request)
        if stay is None:
            raise TableProblem(account.warnings[-1])
        rate = float(slots.rates @ slots.widths) * DAYS / window.period
        fields |= {
            f"rate{k}": rate,
            f"stay{k}": stay.days,
            f"profile{k}": fit_profile(slots.rates, slots.widths, "steps", HARMONICS),
        }
    if beds is None:
        beds = int(People(seconds, held.held, held.ended).occupancy.levels.max())
        account.remarks.append(
            f"a log does not give the beds, so they are the {beds:,} held at most (--beds sets them)"
        )
    account.remarks += [logs.ADMISSIONS, _PREEMPTED]
    cross_checks.trend(window.slots(seconds[rows], request.by), account)
    read = f"read {len(rows):,} arrivals at {log.axis.main.name!r} as {slots.description}"
    model = Model(beds=beds, **fields)  # type: ignore[arg-type]
    return Found((model, source.summary(opened.whole, read, account)), log.figures(held), account)


def model_from_log(
    path: Data, *, class_column: str | None = None, mandatory: Names = None, beds: int | None = None,
    time: Names = None, end: str | None = None, as_of: object = None, where: Mapping[str, Names] | None = None,
    since: object = None, until: object = None, by: str | None = None, period_days: float | None = None,
    sheet: str | None = None, date_order: str | None = None, missing: str | None = None,
    on_read: Callable[[str], None] | None = None, cells: str | None = None, person: str | None = None,
) -> Model:  # fmt: skip
    """The model that a log gives, with a row for each person: the class, the arrival and the end of the stay.

    A log holds admissions, not those turned away, and stays as preemption left them. Where the beds were often full,
    the model therefore understates the demand; `calibrate` corrects for that.

    Parameters
    ----------
    path : str, path or pandas.DataFrame
    class_column : str, optional
        The column that tells the classes apart. One headed "class" or "mandatory" needs no naming.
    mandatory : str or list of str, optional
        Its values that are mandatory. All others are nonmandatory.
    beds : int, optional
        By default, the most held at one time.
    time, end, as_of, where, since, until, by, period_days, sheet, date_order, missing, cells, person
        As for `read_profile`.
    on_read : callable, optional
        Gets a summary of what was read, with the standard errors of the stays.

    Returns
    -------
    Model

    Examples
    --------
    >>> from ctmc_dro import model_from_log
    >>> model = model_from_log("examples/ward-log.csv", class_column="admission", mandatory="emergency", by="weekday")
    >>> round(model.stay1), round(model.stay2), round(365 * model.period)
    (4, 3, 7)
    """
    request = request_of(
        class_column=class_column, mandatory=mandatory, time=time, end=end, as_of=as_of, where=where, since=since,
        until=until, by=by, period_days=period_days, sheet=sheet, date_order=date_order, missing=missing,
        cells=cells, person=person,
    )  # fmt: skip
    source = TableSource(path, request)
    (model, summary), said = source.settled(partial(_model, source, beds), "model-from-log")
    warn(said)
    if on_read:
        on_read(summary)
    return model
