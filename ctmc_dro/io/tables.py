"""Results as tables of text, for the terminal, notebooks and the report. Users' names stay text in every form."""

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ctmc_dro.model.model import DAYS, Model
from ctmc_dro.solution import Solution
from ctmc_solvers.profiles import Constant, Fourier, Profile, Sinusoid, Steps

MEANINGS = {
    "Q": "detained",
    "Q1": "mandatory detained",
    "Q2": "nonmandatory detained",
    "B": "blocked a year",
    "P": "preempted a year",
    "R": "released a year",
    "M": "admissions, T/4 over 3T/4",
}


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        number = re.compile(r"[-+±<$ ]*[\d.,]*(e[-+]?\d+)?%?|inf")
        return [all(number.fullmatch(row[k]) for row in self.rows) for k in range(len(self.header))]


def printable(text: Any) -> str:
    """One line, with control characters spelled out so that they cannot act on a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def figure(value: float, error: float = 0.0, digits: int = 7) -> str:
    """A number to at most `digits` digits, and to none that its `error` makes meaningless."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "inf"
    if abs(value) <= error / 20 or value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    if error > 0:
        digits = max(min(digits, size + 1 - math.floor(math.log10(min(error, 1e300)))), 1)
    return f"{value:.{digits - 1}e}" if size < -4 or size > 14 else f"{value:,.{max(digits - 1 - size, 0)}f}"


def upward(error: float) -> str:
    """An error to two digits, rounded up."""
    if not 0 < error < math.inf:
        return figure(error)
    unit = 10.0 ** (math.floor(math.log10(error)) - 1)
    return f"{math.ceil(error / unit) * unit:.2g}" if error < 100 else f"{math.ceil(error):,}"


def percent(share: float, signed: bool = False) -> str:
    if not math.isfinite(share):
        return "-"
    if abs(share) < 5e-6:
        return "<0.001%"
    return f"{100 * share:{'+' * signed},.{0 if abs(share) >= 0.1 else 1 if abs(share) >= 0.01 else 3}f}%"


def describe(profile: Profile) -> str:
    match profile:
        case Sinusoid(amplitude, shift):
            return f"sinusoid, amplitude {amplitude:.6g}" + f", shifted {shift:.4g} periods" * bool(shift)
        case Fourier(cos):
            return f"Fourier series, {len(cos)} harmonics"
        case Steps(rates):
            return f"{len(rates)} steps"
    return "constant"


def model_table(model: Model) -> Table:
    shared = Sinusoid(model.amplitude) if model.amplitude else Constant()
    rows = [
        ("arrivals a year", f"{model.rate1:,.10g}", f"{model.rate2:,.10g}"),
        ("mean stay, days", f"{model.stay1:,.10g}", f"{model.stay2:,.10g}"),
        ("shape", describe(model.profile1 or shared), describe(model.profile2 or shared)),
    ]
    if model.theta:
        rows.append(("class changes a year, each", f"{model.theta:,.10g}", ""))
    title = f"{model.name or 'Model'}: {model.beds:,} beds, period {model.period * DAYS:,.6g} days"
    return Table(title, ("", "mandatory", "nonmandatory"), rows)


def _error_of(solution: Solution, name: str) -> float:
    return getattr(solution.error, name[0]) if solution.error else 0.0


def error_note(solution: Solution) -> str:
    if solution.error is None:
        return "An approximation: it has no stated error. Use compare to measure it."
    kind = "bounds (proved, rounding aside)" if solution.error.kind == "bound" else "estimates, not bounds"
    why = f" Method {solution.method}: {solution.stats['reason']}." if "reason" in solution.stats else ""
    return f"Errors are absolute {kind}; total variation {upward(solution.error.distribution)}.{why}"


def solution_tables(solution: Solution, most_rows: int = 12) -> list[Table]:
    """The model, the measures with their errors, and at most `most_rows` evenly spaced points of the curves."""
    tables = [model_table(solution.model)]
    if part := solution._annual or solution._values:
        rows = [
            (name, MEANINGS[name], figure(value, _error_of(solution, name), 12 if solution.error else 7))
            + ((upward(_error_of(solution, name)),) if solution.error else ())
            for name, value in vars(part).items()
        ]
        title = f"{'Annual' if solution._annual else 'Stationary'} values, by {solution.method}"
        tables.append(Table(title, ("", "", "value", "error")[: len(rows[0])], rows, error_note(solution)))
    if solution._curves:
        (_, t), *curves = vars(solution._curves).items()
        stride = 1 if solution.kind == "transient" else -(-len(t) // most_rows)
        rows = [
            (f"{t[k]:.6g}", *(figure(curve[k], _error_of(solution, name)) for name, curve in curves))
            for k in range(0, len(t), stride)
        ]
        title, note = "Through the period", "Q is in people; B, P and R are rates a year."
        if solution.kind == "transient":
            rows.append(("±", *(upward(_error_of(solution, name)) for name, _ in curves)))
            title, note = f"From {solution.stats.get('start', 'the start')}", f"{note} {error_note(solution)}"
        tables.append(Table(title, ("t, years", *(name for name, _ in curves)), rows, note))
    return tables


def solution_records(solution: Solution) -> list[dict[str, Any]]:
    """A record for each time (one if stationary), with the method and the errors."""
    columns = vars(solution._curves) if solution._curves else {k: [v] for k, v in vars(solution._values).items()}
    errors = {f"error_{name}": getattr(solution.error, name, None) for name in ("kind", "Q", "B", "P", "R")}
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, map(float, row), strict=True)) | {"method": solution.method} | errors for row in rows]


def records_table(title: str, records: Sequence[dict[str, Any]], note: str = "") -> Table:
    """Records as they are, with errors rounded up."""

    def cell(name: str, value: Any) -> str:
        if isinstance(value, float):
            return (
                upward(value)
                if "error" in name
                else f"{value:,.0f}"
                if abs(value) >= 1e7
                else f"{value:,.7g}".replace("nan", "-")
            )
        return "-" if value is None else f"{value:,}" if type(value) is int else str(value)

    header = list(dict.fromkeys(name for record in records for name in record))
    rows = [[cell(name, record.get(name)) for name in header] for record in records]
    return Table(title, [name.replace("_", " ") for name in header], rows, note)


def to_csv(records: Sequence[dict[str, Any]]) -> str:
    """CSV in full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
        return None if value != value else value

    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(k for record in records for k in record)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: cell(value) for name, value in record.items()} for record in records)
    return text.getvalue()


def escape(text: Any) -> str:
    """Text for HTML. Dollar signs are set apart, or a notebook would read mathematics between them."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def to_html(tables: Iterable[Table]) -> str:
    parts = []
    for table in tables:
        sides = [f' style="text-align:{"right" if numeric else "left"}"' for numeric in table.numeric]
        head, *body = (
            "<tr>"
            + "".join(f"<{tag}{side}>{escape(cell)}</{tag}>" for cell, side in zip(row, sides, strict=True))
            + "</tr>"
            for tag, row in [("th", table.header), *(("td", row) for row in table.rows)]
        )
        parts.append(f'<h3>{escape(table.title)}</h3><div style="overflow-x:auto">')
        parts.append(f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table></div>")
        parts.append(f"<p><small>{escape(table.note)}</small></p>" if table.note else "")
    return "\n".join(parts)


def to_markdown(table: Table) -> str:
    rule = ["--:" if numeric else "---" for numeric in table.numeric]
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (table.header, rule, *table.rows)]
    return "".join(f"| {line} |\n" for line in lines)
