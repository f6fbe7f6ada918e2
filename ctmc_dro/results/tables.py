"""A record as tables of text, and as tidy rows."""

from ctmc_dro.chain.measures import HEADLINE, MEANINGS, MEASURES
from ctmc_dro.chain.problem import Regime
from ctmc_dro.model.model import model_table
from ctmc_dro.results.records import Annual, Record, Values, error_of
from ctmc_dro.text.formats import format_error, format_value, in_words
from ctmc_dro.text.tables import Row, Table
from ctmc_solvers.core.errors import Kind

ROWS_SHOWN = 12  # of a periodic curve, by default
_EXACT_DIGITS, _DIGITS = 12, 7  # at most: of an exact value, and of any other


def error_note(record: Record) -> str:
    if record.error is None:
        return "An approximation: it has no stated error. Use compare to measure it."
    kind = "bounds (proved, rounding aside)" if Kind(record.error.kind) is Kind.BOUND else "estimates, not bounds"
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
    header = ("", "", "value", "error") if record.error else ("", "", "value")
    return Table(f"{title} values, by {record.method}", header, rows, error_note(record))


def curves_table(record: Record, most_rows: int = ROWS_SHOWN) -> Table:
    """Every time of a transient, or at most `most_rows` evenly spaced ones of the period."""
    t, names = record.curves.t, [measure.name for measure in MEASURES]
    errors = {name: error_of(record.error, name) for name in names}
    is_transient = record.kind == Regime.TRANSIENT
    rows = [
        (f"{t[k]:.6g}", *(format_value(getattr(record.curves, name)[k], errors[name]) for name in names))
        for k in range(0, len(t), 1 if is_transient else -(-len(t) // most_rows))
    ]
    header = ("t, years", *names)
    if not is_transient:
        return Table("Through the period", header, rows, _units_note())
    rows.append(("±", *map(format_error, errors.values())))
    return Table(
        f"From {record.stats.get('start', 'the start')}", header, rows, f"{_units_note()} {error_note(record)}"
    )


def tables(record: Record, most_rows: int = ROWS_SHOWN) -> list[Table]:
    """The model, the measures with their errors, and the curves."""
    model = model_table(record.model)
    if record.kind == Regime.STATIONARY:
        return [model, _means_table(record, "Stationary", record.values)]
    if record.kind == Regime.TRANSIENT:
        return [model, curves_table(record)]
    return [model, _means_table(record, "Annual", record.annual), curves_table(record, most_rows)]


def columns(record: Record) -> Row:
    """The curves; or the stationary values, each as a column of one."""
    if record.kind == Regime.STATIONARY:
        return {name: [value] for name, value in vars(record.values).items()}
    return vars(record.curves)


def tidy_rows(record: Record) -> list[Row]:
    """A row for each time (one if stationary), with the method and the errors."""
    stated = ("kind", *(measure.name for measure in HEADLINE))
    shared = {"method": record.method} | {f"error_{name}": getattr(record.error, name, None) for name in stated}
    found = columns(record)
    return [dict(zip(found, map(float, row), strict=True)) | shared for row in zip(*found.values(), strict=True)]
