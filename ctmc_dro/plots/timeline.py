"""A transient through its changes: the number detained with its band, the rates of release, and their totals."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctmc_dro.chain.measures import PLOTTED
from ctmc_dro.model.timeline import FIELDS, FROM, fields_of
from ctmc_dro.plots import style
from ctmc_dro.plots.curves import panel_grid, time_axis
from ctmc_dro.plots.style import Panels
from ctmc_dro.results.outlook import BAND, Outlook, course_of
from ctmc_dro.results.tables import total_columns
from ctmc_solvers.kit.core import Array

_LINES: dict[str, style.Keywords] = {
    "R": {"label": "released", "color": "#000000", "linewidth": 1.8},
    "B": {"label": "blocked", "color": "#0072B2", "linestyle": (0, (6, 2))},
    "P": {"label": "preempted", "color": "#D55E00", "linestyle": (0, (6, 2, 1, 2))},
    "forced": {"label": "forced by closing beds", "color": "#009E73", "linestyle": (0, (1, 1.5))},
}
_MOST_LABELLED, _MOST_MARKED = 8, 60  # rows of a timeline


def _in_order(outlook: Outlook, values: Array) -> tuple[Array, Array]:
    """The times, in the unit shown, and the values."""
    t = outlook.record.curves.t
    unit, _ = time_axis(outlook.record.model)
    return unit * np.sort(t), values[np.argsort(t)]


def _detained(outlook: Outlook, panel: Axes) -> str:
    record = outlook.record
    unit, _ = time_axis(record.model)
    panel.plot(*_in_order(outlook, record.curves.Q), label="mean", color="#000000", linewidth=1.4)
    if outlook.band is not None and outlook.band_times is not None:
        label = f"{BAND[0]:.0%} to {BAND[1]:.0%}"
        panel.fill_between(
            unit * outlook.band_times, *outlook.band, label=label, color="#56B4E9", alpha=0.6, linewidth=0
        )
    course, horizon = course_of(record), float(record.curves.t.max())
    starts = np.array([0.0, *(end for _, end in course.pieces(0.0, horizon))])
    panel.step(unit * starts, course.beds(starts), where="post", **style.BEDS)
    return style.axis_label("Q")


def _classes(outlook: Outlook, panel: Axes) -> str:
    curves = outlook.record.curves
    panel.plot(*_in_order(outlook, curves.Q1), label="mandatory, Q1", color="#000000")
    panel.plot(*_in_order(outlook, curves.Q2), label="nonmandatory, Q2", color="#CC79A7", linestyle=(0, (3, 1.5)))
    return "Detained, by class (people)"


def _rates(outlook: Outlook, panel: Axes) -> str:
    for name in ("R", "B", "P"):
        panel.plot(*_in_order(outlook, getattr(outlook.record.curves, name)), **_LINES[name])
    return "Releases (per year)"


def _totals(outlook: Outlook, panel: Axes) -> str:
    totals = total_columns(outlook.record)
    for name, line in _LINES.items():
        if f"total_{name}" in totals:
            panel.plot(*_in_order(outlook, totals[f"total_{name}"]), **line)
    return "Releases since t = 0 (people)"


def _measure(name: str, outlook: Outlook, panel: Axes) -> str:
    panel.plot(*_in_order(outlook, getattr(outlook.record.curves, name)), color="#000000")
    return style.axis_label(name)


# Each draws a panel, and returns its label. A measure that the first four do not show gets its own.
_OTHERS = [partial(_measure, name) for name in PLOTTED if name not in ("Q", "Q1", "Q2", *_LINES)]
PANELS: tuple[Callable[[Outlook, Axes], str], ...] = (_detained, _classes, _rates, _totals, *_OTHERS)


def draw(outlook: Outlook, panel: Axes, number: int) -> str:
    """One of the `PANELS`, with the timeline's changes marked. The last says what each changes."""
    record = outlook.record
    unit, time_label = time_axis(record.model)
    label = PANELS[number](outlook, panel)
    rows = [row for row in record.timeline.rows if row[FROM] <= record.curves.t.max()] if record.timeline else []
    before: dict[str, float | None] = fields_of(record.model) | ({"beds": None} if record.model.bed_plan else {})
    for row in rows[:_MOST_MARKED]:
        changed = [f"{name} {row[name]:,.6g}" for name in FIELDS if name in row and row[name] != before[name]]
        if changed:
            style.mark(
                panel,
                unit * row[FROM],
                ", ".join(changed) * (number == len(PANELS) - 1 and len(rows) <= _MOST_LABELLED),
            )
        before |= row
    if record.timeline and record.timeline.origin:
        time_label = time_label.replace(")", f" since {record.timeline.origin})")
    style.label(panel, time_label, label)
    if panel.get_legend_handles_labels()[0]:
        style.legend(
            panel, loc="lower left", bbox_to_anchor=(0, 1), ncols=2 + (number in (0, 2)), fontsize=8, borderaxespad=0
        )
    return label


def plot_outlook(outlook: Outlook, ax: Panels = None) -> Figure:
    figure, panels = panel_grid(ax, len(PANELS))
    for number, panel in enumerate(panels):
        draw(outlook, panel, number)
    if ax is None:
        name, start = outlook.record.model.name, outlook.record.stats.get("start", "the start")
        style.heading(figure, f"{name}, from {start}" if name else f"From {start}")
    return figure
