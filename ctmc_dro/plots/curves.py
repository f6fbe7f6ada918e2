"""The measures against time, and the law of the number detained."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctmc_dro.chain.measures import PLOTTED
from ctmc_dro.chain.problem import GROUP_MEASURES, Regime
from ctmc_dro.model.model import Model, beds_in_words, beds_vary, slots_of
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.units import DAYS
from ctmc_dro.plots import style
from ctmc_dro.plots.style import Panels
from ctmc_dro.results.records import Curves, Forced, Record
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.output import format_value

_COLUMNS, _WIDTH, _ROW_HEIGHT = 2, 9.5, 3.3  # of the panels; in inches
_SHORT_PERIOD = 0.25  # years, below which time is shown in days
_LONGEST_NAME = 60  # characters, that fit in a title
_LONGEST_LABEL, _GROUPS_A_ROW = 36, 3  # characters, and entries, that fit in a legend
_METHODS_A_ROW = 6  # more come only with the long names of a simplified model
_MOST_CLOSINGS = 12  # whose labels fit in a panel
_VISIBLE = 1e-4  # of the largest probability


def panel_grid(ax: Panels, count: int) -> tuple[Figure, list[Axes]]:
    return style.axes(ax, count, _COLUMNS, (_WIDTH, _ROW_HEIGHT * -(-count // _COLUMNS)))


def time_axis(model: Model) -> tuple[float, str]:
    """The factor from years to the unit shown, and the axis label."""
    return (DAYS, "Time (days)") if model.period < _SHORT_PERIOD else (1.0, "Time (years)")


def _title(model: Model, detail: str = "") -> str:
    return ", ".join(filter(None, (model.name[:_LONGEST_NAME], beds_in_words(model), detail)))


def _points(record: Record, curve: Array) -> tuple[Array, Array]:
    order = np.argsort(record.curves.t)
    t, values = record.curves.t[order], curve[order]
    continuous = not len(Pool(record.model).schedule.jumps) and not beds_vary(record.model)
    if record.kind == Regime.PERIODIC and continuous:  # close the cycle
        return np.append(t, record.model.period), np.append(values, values[0])
    return t, values


def _draw_plan(panel: Axes, measure: str, model: Model, forced: Forced | None, unit: float) -> None:
    """A bed plan beside Q; and beside P, the numbers that its closings release, which no rate shows."""
    plan = slots_of(model)
    if measure == "Q" and beds_vary(model):
        edges = np.linspace(0, unit * model.period, len(plan) + 1)
        panel.stairs(plan, edges, baseline=None, **style.BEDS)
    if measure == "P" and forced and len(forced.t) <= _MOST_CLOSINGS:
        for t, released, error in zip(forced.t, forced.released, forced.error, strict=True):
            style.mark(panel, unit * t, f"{format_value(released, error, 3)} at once")


def plot_curves(records: Mapping[str, Record], ax: Panels = None, measures: Sequence[str] = PLOTTED) -> Figure:
    """A panel for each measure, with a line for each method."""
    figure, panels = panel_grid(ax, len(measures))
    first = next(iter(records.values()))
    model = first.model
    unit, time_label = time_axis(model)
    for panel, measure in zip(panels, measures, strict=True):
        for method, record in records.items():
            t, values = _points(record, getattr(record.curves, measure))
            panel.plot(unit * t, values, **style.line(method, len(t)))
        if first.kind == Regime.PERIODIC:
            _draw_plan(panel, measure, model, first.forced, unit)
        style.label(panel, time_label, style.axis_label(measure))
    if ax is None:
        style.heading(figure, _title(model))
        style.legend_below(figure, panels[0], _METHODS_A_ROW if len(records) <= _METHODS_A_ROW else _GROUPS_A_ROW)
    return figure


def plot_groups(record: Record, ax: Panels = None) -> Figure:
    """The total held; and each group's Q, B and P. A mandatory group loses nobody, so it has only its Q."""
    summed = ["Q", *(name for name in PLOTTED if name not in ("Q2", *GROUP_MEASURES))]
    figure, (first, *others) = panel_grid(ax, len(summed) + len(GROUP_MEASURES))
    panels = others[: len(GROUP_MEASURES)]
    model, (unit, time_label) = record.model, time_axis(record.model)
    for panel, measure in zip([first, *others[len(panels) :]], summed, strict=True):
        t, values = _points(record, getattr(record.curves, measure))
        panel.plot(unit * t, values, **style.line(record.method, len(t)))
        style.label(panel, time_label, style.axis_label(measure))
    for panel, measure in zip(panels, GROUP_MEASURES, strict=True):
        for k, (group, curves) in enumerate(zip(model.groups, (record.group_curves or {}).values(), strict=True)):
            if measure == "Q" or not group.mandatory:
                t, values = _points(record, getattr(curves, measure))
                panel.plot(unit * t, values, **style.group_line(group.name[:_LONGEST_LABEL], k, len(t)))
        style.label(panel, time_label, style.axis_label(measure).replace(",", " by group,", 1))
    if ax is None:
        style.heading(figure, _title(model))
        style.legend_below(figure, panels[0], columns=_GROUPS_A_ROW)
    return figure


def plot_intervals(model: Model, means: Curves, half_widths: Curves, confidence: float, ax: Panels = None) -> Figure:
    """Simulated curves."""
    figure, panels = panel_grid(ax, len(PLOTTED))
    unit, time_label = time_axis(model)
    for panel, measure in zip(panels, PLOTTED, strict=True):
        mean, half_width = getattr(means, measure), getattr(half_widths, measure)
        panel.errorbar(unit * means.t, mean, half_width, capsize=2, **style.line(style.SIMULATION))
        _draw_plan(panel, measure, model, None, unit)
        style.label(panel, time_label, style.axis_label(measure))
    if ax is None:
        style.heading(figure, _title(model, f"simulated, with {confidence:.0%} intervals"))
    return figure


def plot_occupancy(model: Model, law: Array, ax: Panels = None) -> Figure:
    """The stationary `law` of Q."""
    first, last = np.flatnonzero(law > _VISIBLE * law.max())[[0, -1]]
    figure, (panel,) = style.axes(ax)
    panel.stairs(law[first : last + 1], np.arange(first, last + 2) - 0.5, fill=True, color="0.35")
    panel.locator_params(axis="x", integer=True, nbins=6)
    style.label(panel, style.axis_label("Q"), "Probability")
    if ax is None:
        style.heading(figure, _title(model, "stationary"))
    return figure
