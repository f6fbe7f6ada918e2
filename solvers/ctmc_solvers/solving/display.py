"""A result as a table, a figure, and a notebook's display. Its imports come late, for start-up time."""

import math
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ctmc_solvers.core.checks import one_of
from ctmc_solvers.core.types import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES, _MOST_COLUMNS = (4.0, 2.8), 3
_FEW_POINTS = 24  # they are marked, for a line between them is no more than a guide
_SHOWN_TAIL = 1e-5  # of a variable's law, on each side


class Shown(Protocol):
    """What is read of a `Result`."""

    @property
    def method(self) -> str: ...
    @property
    def t(self) -> Array: ...
    @property
    def curves(self) -> dict[str, Array]: ...
    @property
    def means(self) -> dict[str, float]: ...
    @property
    def errors(self) -> dict[str, float] | None: ...
    @property
    def error(self) -> float | None: ...
    @property
    def error_kind(self) -> str | None: ...
    @property
    def totals(self) -> dict[str, Array]: ...
    @property
    def total_errors(self) -> dict[str, Array]: ...
    def law(self, t: float | None = None) -> "pd.Series": ...


def _caption(result: Shown) -> str:
    if result.error is None:
        return f"Method {result.method}: an approximation, with no stated error"
    kind = "a bound" if result.error_kind == "bound" else "an estimate"
    return f"Method {result.method}; total-variation error {result.error:.1e}, {kind}"


def frame(result: Shown) -> "pd.DataFrame":
    import pandas as pd

    rows = max(len(result.t), 1)
    columns = [("t", result.t)] if len(result.t) else []
    groups = [result.curves or result.means, result.errors or {}, result.totals, result.total_errors]
    for suffix, group in zip(("", "_error", "_total", "_total_error"), groups, strict=True):
        columns += [(f"{name}{suffix}", np.broadcast_to(values, rows)) for name, values in group.items()]
    names, values = zip(*columns, strict=True)  # not a dict, which would lose one of two equal names
    table = pd.DataFrame(np.column_stack(values), columns=list(names))
    table.attrs = {"method": result.method, "error_kind": result.error_kind}
    return table


def _with_error(value: float, error: float | None) -> str:
    """To the place of the error's first digit. The error shown is rounded up, and covers the value's rounding too."""
    if not error:
        return f"{value:.6g}" if error is None else f"{value:.15g}"
    unit = 10.0 ** math.floor(math.log10(error))
    shown = round(value / unit) * unit
    return f"{shown:.15g} ± {math.ceil((error + abs(shown - value)) / unit) * unit:.0e}"


def html(result: Shown) -> str:
    errors = result.errors or {}
    columns: dict[str, dict[str, str]] = {}
    if result.means:
        columns["Mean"] = {name: _with_error(mean, errors.get(name)) for name, mean in result.means.items()}
    if result.means and result.curves:
        for title, pick in (("Least of the curve", np.min), ("Greatest", np.max)):
            columns[title] = {k: _with_error(pick(curve), errors.get(k)) for k, curve in result.curves.items()}
    if result.totals:
        last = int(np.argmax(result.t))
        columns[f"At t = {result.t[last]:g}"] = {k: _with_error(v[last], errors[k]) for k, v in result.curves.items()}
        columns["Total until then"] = {
            k: _with_error(v[last], result.total_errors[k][last]) for k, v in result.totals.items()
        }
    head = "".join(f"<th>{title}</th>" for title in ["", *columns])
    rows = (
        f"<tr><th>{escape(str(name))}</th>{''.join(f'<td>{column[name]}</td>' for column in columns.values())}</tr>"
        for name in result.means or result.curves
    )
    return f"<p>{_caption(result)}</p><table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"


def _draw_curve(axes: "Axes", result: Shown, name: str) -> None:
    order = np.argsort(result.t)
    axes.plot(result.t[order], result.curves[name][order], marker="o" if len(order) <= _FEW_POINTS else None)
    axes.set(xlabel="Time", ylabel=name)


def _draw_marginal(axes: "Axes", law: "pd.Series", name: str) -> None:
    from matplotlib.ticker import MaxNLocator

    marginal = law.groupby(level=name).sum()
    shown = marginal[(marginal.cumsum() > _SHOWN_TAIL) & (marginal[::-1].cumsum()[::-1] > _SHOWN_TAIL)]
    axes.vlines(shown.index, 0, shown.to_numpy(), linewidth=float(np.clip(120 / len(shown), 1, 8)))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.set(xlabel=name, ylabel="Probability", ylim=(0, None))


def figure(result: Shown, names: Sequence[str] | None) -> "Figure":
    from matplotlib.figure import Figure

    law = None if len(result.t) else result.law()
    known = list(result.curves if law is None else law.index.names)
    names = [one_of("names", name, known) for name in names] if names else known
    rows = -(-len(names) // _MOST_COLUMNS)
    columns = -(-len(names) // rows)
    width, height = _PANEL_INCHES
    drawn = Figure(figsize=(width * max(columns, 1.5), height * rows), layout="constrained")
    for place, name in enumerate(names, 1):
        axes = drawn.add_subplot(rows, columns, place)
        if law is None:
            _draw_curve(axes, result, name)
        else:
            _draw_marginal(axes, law, name)
        axes.spines[["top", "right"]].set_visible(False)
    drawn.suptitle(_caption(result), fontsize="medium")
    return drawn
