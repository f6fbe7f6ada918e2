"""Releases against beds, and against shorter stays."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ctmc_dro.plots import style
from ctmc_solvers.errors import InputError


def plot_releases(table: pd.DataFrame, ax: Any = None) -> Figure:
    """Draw a table from `release_curve` or `shorter_stays`, with a line for each method."""
    if not {"method", "R"} <= set(table) or not {"beds", "cut"} & set(table):
        raise InputError("table must come from release_curve or shorter_stays")
    figure, (panel,) = style.axes(ax)
    column, unit, name = ("beds", 1, "Beds, s") if "beds" in table else ("cut", 100, "Cut in mean stays (%)")
    for method, rows in table.sort_values(column, kind="stable").groupby("method", sort=False):
        panel.plot(unit * rows[column], rows["R"].where(rows["R"] >= 0), **style.style(method))
    style.label(panel, name, style.LABELS["R"])
    panel.legend(frameon=False, handlelength=3.2)
    return figure
