"""Simulated curves with their confidence intervals."""

from typing import Any

from matplotlib.figure import Figure

from ctmc_dro.plots import style
from ctmc_dro.plots.curves import PANELS, time_axis, title
from ctmc_dro.simulation.simulate import Simulation


def plot_simulation(simulation: Simulation, ax: Any = None) -> Figure:
    figure, panels = style.axes(ax, 2, 2, (9.5, 6.6))
    unit, time_label = time_axis(simulation.model)
    for panel, name in zip(panels, PANELS, strict=True):
        mean, width = getattr(simulation.curves, name), getattr(simulation.curves_half_width, name)
        panel.errorbar(unit * simulation.curves.t, mean, width, capsize=2, **style.style("simulation"))
        style.label(panel, time_label, style.LABELS[name])
    if ax is None:
        style.heading(figure, title(simulation.model, f"simulated, with {simulation.confidence:.0%} intervals"))
    return figure
