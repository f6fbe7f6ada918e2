"""A record as tables of text, and as tidy rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ctmc_dro.chain.measures import COUNTED, HEADLINE_NAMES, MEANINGS, MEASURES
from ctmc_dro.chain.problem import GROUP_MEASURES, Regime
from ctmc_dro.model.model import model_table
from ctmc_dro.model.timeline import in_time, timeline_table
from ctmc_dro.results.records import Annual, OfGroup, Record, Values, by_group, error_of
from ctmc_solvers.kit.core import SNAP, ErrorKind
from ctmc_solvers.kit.output import Row, Table, format_error, format_value, in_words

ROWS_SHOWN = 12  # of a periodic curve, by default
FORCED = "of P and R, forced by closing beds"
_RANDOM_VICTIM = (
    "Whoever is preempted is chosen at random. That choice can matter as much as the stays: simulate --preempt tries "
    "others."
)
_CLOSINGS_SHOWN = 24
_EXACT_DIGITS, _DIGITS = 12, 7  # at most: of an exact value, and of any other


def error_note(record: Record) -> str:
    if record.error is None:
        return "An approximation: it has no stated error. Use compare to measure it."
    kind = (
        "bounds (proved, rounding aside)"
        if ErrorKind(record.error.kind) is ErrorKind.BOUND
        else "estimates, not bounds"
    )
    why = f" Method {record.method}: {record.stats['reason']}." if "reason" in record.stats else ""
    return f"Errors are absolute {kind}; total variation {format_error(record.error.distribution)}.{why}"


def _units_note() -> str:
    units = dict.fromkeys(measure.unit for measure in MEASURES)
    groups = {unit: [measure.name for measure in MEASURES if measure.unit == unit] for unit in units}
    return "; ".join(f"{in_words(names, 'and')}: {unit}" for unit, names in groups.items()) + "."


def _means_table(record: Record, title: str, means: Annual | Values) -> Table:
    rows = []
    for name, value in vars(means).items():
        error = error_of(record.error, name)
        shown = (format_value(value, error, _EXACT_DIGITS), format_error(error))
        rows.append((name, MEANINGS[name], *(shown if record.error else [format_value(value, digits=_DIGITS)])))
    if (forced := record.forced) and forced.annual is not None and forced.annual_error is not None:
        shown = (format_value(forced.annual, forced.annual_error, _EXACT_DIGITS), format_error(forced.annual_error))
        rows.append(("", FORCED, *shown))
    header = ("", "", "value", "error") if record.error else ("", "", "value")
    return Table(f"{title} values, by {record.method}", header, rows, error_note(record))


def _time_heading(record: Record) -> str:
    return "date" if record.timeline and record.timeline.origin else "t, years"


def _time(record: Record, t: float) -> str:
    return in_time(t, record.timeline.origin if record.timeline else None)


def curves_table(record: Record, most_rows: int = ROWS_SHOWN) -> Table:
    """Every time of a transient, or at most `most_rows` evenly spaced ones of the period."""
    t, names = record.curves.t, [measure.name for measure in MEASURES]
    errors = {name: error_of(record.error, name) for name in names}
    is_transient = record.kind == Regime.TRANSIENT
    rows = [
        (_time(record, t[k]), *(format_value(getattr(record.curves, name)[k], errors[name]) for name in names))
        for k in range(0, len(t), 1 if is_transient else -(-len(t) // most_rows))
    ]
    header = (_time_heading(record), *names)
    if not is_transient:
        return Table("Through the period", header, rows, _units_note())
    rows.append(("±", *map(format_error, errors.values())))
    return Table(
        f"From {record.stats.get('start', 'the start')}", header, rows, f"{_units_note()} {error_note(record)}"
    )


def totals_tables(record: Record) -> list[Table]:
    """One table, or none where the record has no totals."""
    if not record.totals or not record.total_errors:
        return []
    totals, errors = vars(record.totals), vars(record.total_errors)
    rows = [
        (_time(record, t), *(format_value(total[k], errors[name]) for name, total in totals.items()))
        for k, t in enumerate(record.curves.t)
    ]
    rows.append(("±", *map(format_error, errors.values())))
    note = "Expected numbers of people." + " P and R include those forced out by closing beds." * bool(record.forced)
    return [Table("Totals since t = 0", (_time_heading(record), *totals), rows, note)]


def closings_tables(record: Record) -> list[Table]:
    """One table, or none where no beds close."""
    if not (forced := record.forced):
        return []
    rows = [
        (_time(record, t), f"{beds:,}", format_value(released, error), format_error(error))
        for t, beds, released, error in zip(forced.t, forced.beds, forced.released, forced.error, strict=True)
    ]
    note = "Released at once, so in the sums of P and R but not in their curves."
    if len(rows) > _CLOSINGS_SHOWN:
        note += f" These are the first of {len(rows):,} closings; JSON has all."
    header = (_time_heading(record), "beds closed", "released", "error")
    return [Table("Releases forced by closing beds", header, rows[:_CLOSINGS_SHOWN], note)]


def groups_tables(record: Record) -> list[Table]:
    """One table, or none where the model has no groups. A transient shows its last time."""
    if record.groups:
        title, values = "By group", by_group(record.groups)
    elif record.group_curves:
        last = int(np.argmax(record.curves.t))
        title = f"By group, at t = {_time(record, record.curves.t[last])}"
        values = {
            name: {key: curve[last] for key, curve in vars(each).items()} for name, each in record.group_curves.items()
        }
    else:
        return []
    errors = by_group(record.group_errors)
    is_preempted = any(found["P"] > 0 for found in values.values())
    return [group_table(title, values, errors, _RANDOM_VICTIM * is_preempted)]


def group_table(title: str, values: Mapping[str, Row], errors: Mapping[str, Row], note: str = "") -> Table:
    """Each is by group, and then by measure. An approximation has no `errors`."""
    rows = []
    for name, found in values.items():
        if errors:
            pairs = ((format_value(found[key], errors[name][key]), format_error(errors[name][key])) for key in found)
            rows.append((name, *(text for pair in pairs for text in pair)))
        else:
            rows.append((name, *(format_value(value, digits=_DIGITS) for value in found.values())))
    header = [text for key in GROUP_MEASURES for text in (f"{key}, {MEANINGS[key]}", "±")[: 1 + bool(errors)]]
    return Table(title, ("", *header), rows, note)


def input_tables(record: Record) -> list[Table]:
    return [model_table(record.model), *([timeline_table(record.timeline)] if record.timeline else [])]


def result_tables(record: Record, most_rows: int = ROWS_SHOWN) -> list[Table]:
    if record.kind == Regime.STATIONARY:
        return [_means_table(record, "Stationary", record.values), *groups_tables(record)]
    if record.kind == Regime.TRANSIENT:
        return [curves_table(record), *totals_tables(record), *groups_tables(record), *closings_tables(record)]
    annual = _means_table(record, "Annual", record.annual)
    return [annual, *groups_tables(record), *closings_tables(record), curves_table(record, most_rows)]


def tables(record: Record, most_rows: int = ROWS_SHOWN) -> list[Table]:
    """The model, the measures with their errors, and the curves."""
    return [*input_tables(record), *result_tables(record, most_rows)]


def of_groups(groups: Mapping[str, OfGroup[Any]] | None) -> Row:
    return {f"{key}_{name}": value for name, each in (groups or {}).items() for key, value in vars(each).items()}


def columns(record: Record) -> Row:
    """The curves; or the stationary values, each as a column of one. Those of the groups follow."""
    if record.kind == Regime.STATIONARY:
        return {name: [value] for name, value in (vars(record.values) | of_groups(record.groups)).items()}
    return vars(record.curves) | of_groups(record.group_curves)


def total_columns(record: Record) -> Row:
    """Of a transient: the running totals, and of those the releases forced by closing beds."""
    if not record.totals:
        return {}
    found = {f"total_{measure.name}": getattr(record.totals, measure.name) for measure in COUNTED}
    if forced := record.forced:
        so_far = np.searchsorted(forced.t, record.curves.t + SNAP * record.model.period, side="right")
        found["total_forced"] = np.append(0.0, np.cumsum(forced.released))[so_far]
    return found


def tidy_rows(record: Record) -> list[Row]:
    """A row for each time (one if stationary), with the method and the errors."""
    stated = ("kind", *HEADLINE_NAMES)
    shared = {"method": record.method} | {f"error_{name}": getattr(record.error, name, None) for name in stated}
    shared |= (
        {f"error_total_{name}": error for name, error in vars(record.total_errors).items()}
        if record.total_errors
        else {}
    )
    shared |= {f"error_{name}": error for name, error in of_groups(record.group_errors).items()}
    if record.forced and record.forced.annual is not None:
        shared["annual_forced"] = record.forced.annual
    found, totals = columns(record), total_columns(record)
    return [
        {name: float(column[k]) for name, column in found.items()}
        | shared
        | {name: float(column[k]) for name, column in totals.items()}
        for k in range(len(next(iter(found.values()))))
    ]
