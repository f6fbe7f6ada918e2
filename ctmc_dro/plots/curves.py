"""The measures against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ctmc_dro.model.model import DAYS, Model
from ctmc_dro.model.rates import Rates
from ctmc_dro.plots import style
from ctmc_dro.solution import Solution

PANELS = ("Q", "Q2", "B", "P")


def time_axis(model: Model) -> tuple[float, str]:
    """The factor from years to the unit shown, and the axis label."""
    return (DAYS, "Time (days)") if model.period < 0.25 else (1.0, "Time (years)")


def title(model: Model, detail: str = "") -> str:
    return ", ".join(filter(None, (model.name[:60], f"{model.beds:,} beds", detail)))


def plot_curves(solutions: Mapping[str, Solution], ax: Any = None, measures: Sequence[str] = PANELS) -> Figure:
    """A panel for each measure, with a line for each method."""
    figure, panels = style.axes(ax, -(-len(measures) // 2), min(len(measures), 2), (9.5, 6.6))
    first = next(iter(solutions.values()))
    unit, time_label = time_axis(first.model)
    for panel, name in zip(panels, measures, strict=True):
        for method, solution in solutions.items():
            order = np.argsort(solution.curves.t)
            t, values = solution.curves.t[order], getattr(solution.curves, name)[order]
            if solution.kind == "periodic" and not len(Rates(solution.model).schedule.jumps):  # close the cycle
                t, values = np.append(t, solution.model.period), np.append(values, values[0])
            panel.plot(unit * t, values, **style.style(method, len(t)))
        style.label(panel, time_label, style.LABELS[name])
    if ax is None:
        style.heading(figure, title(first.model))
        style.legend_below(figure, panels[0])
    return figure


def plot_solution(solution: Solution, ax: Any = None) -> Figure:
    if solution.kind != "stationary":
        return plot_curves({solution.method: solution}, ax)
    law = solution._exact_laws().occupancy(0.0)
    first, last = np.flatnonzero(law > 1e-4 * law.max())[[0, -1]]
    figure, (panel,) = style.axes(ax)
    panel.stairs(law[first : last + 1], np.arange(first, last + 2) - 0.5, fill=True, color="0.35")
    panel.locator_params(axis="x", integer=True, nbins=6)
    style.label(panel, style.LABELS["Q"], "Probability")
    if ax is None:
        style.heading(figure, title(solution.model, "stationary"))
    return figure
