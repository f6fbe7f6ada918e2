"""Tables of text, and their forms as CSV, HTML and Markdown. Users' names stay text in every form."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ctmc_solvers.output.formats import escape, format_error, printable

Row = dict[str, Any]  # one row of a tidy table, by its columns' names
_NUMBER = re.compile(r"[-+±<$ ]*[\d.,]*(e[-+]?\d+)?%?( ± \S+)?|inf")
_WHOLE_FROM = 1e7  # seven digits would show it with an exponent
_FORMULA_SIGNS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [all(_NUMBER.fullmatch(row[k]) for row in self.rows) for k in range(len(self.header))]


def _columns(rows: Iterable[Mapping[str, object]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def rows_of(columns: Mapping[str, Iterable[object]]) -> list[Row]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _cell(name: str, value: object) -> str:
    if value is None:
        return "-"
    if type(value) is int:
        return f"{value:,}"
    if isinstance(value, tuple):  # a bed plan
        return "/".join(map(str, value))
    if not isinstance(value, float):
        return str(value)
    if "error" in name:
        return format_error(value)
    if abs(value) >= _WHOLE_FROM:
        return f"{value:,.0f}"
    return f"{value:,.7g}".replace("nan", "-")


def tidy_table(title: str, rows: Sequence[Row], note: str = "", columns: Sequence[str] = ()) -> Table:
    """Rows as they are, with errors rounded up. Of the `columns`, by default all, it has those that hold something."""
    used = [name for name in columns or _columns(rows) if any(row.get(name, "") != "" for row in rows)]
    cells = [[_cell(name, row.get(name)) for name in used] for row in rows]
    return Table(title, [name.replace("_", " ") for name in used], cells, note)


def _csv_cell(value: object) -> object:
    if isinstance(value, tuple):
        return _cell("", value)
    if not isinstance(value, str):
        return value if value == value else None  # NaN is left blank
    guard = "'" if value.lstrip().startswith(_FORMULA_SIGNS) else ""
    return guard + printable(value)


def to_csv(rows: Sequence[Row]) -> str:
    """CSV in full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _columns(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _html_row(tag: str, cells: Sequence[str], numeric: Sequence[bool]) -> str:
    sides = ("right" if is_number else "left" for is_number in numeric)
    parts = (
        f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell, side in zip(cells, sides, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


def to_html(tables: Iterable[Table]) -> str:
    parts = []
    for table in tables:
        numeric = table.numeric
        head = _html_row("th", table.header, numeric)
        body = "".join(_html_row("td", row, numeric) for row in table.rows)
        parts.append(f'<h3>{escape(table.title)}</h3><div style="overflow-x:auto">')
        parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>")
        parts.append(f"<p><small>{escape(table.note)}</small></p>" if table.note else "")
    return "\n".join(parts)


def to_markdown(table: Table) -> str:
    rule = ["--:" if numeric else "---" for numeric in table.numeric]
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (table.header, rule, *table.rows)]
    return "".join(f"| {line} |\n" for line in lines)
