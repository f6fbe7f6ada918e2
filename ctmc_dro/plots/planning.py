"""Releases against beds, and against shorter stays."""

import pandas as pd
from matplotlib.figure import Figure

from ctmc_dro.plots import style
from ctmc_dro.plots.style import Panels
from ctmc_solvers.core.exceptions import InputError


def plot_releases(table: pd.DataFrame, ax: Panels = None) -> Figure:
    """Draw the releases a year, with a line for each method.

    Parameters
    ----------
    table : pandas.DataFrame
        From `release_curve` or `shorter_stays`.
    ax : Matplotlib axes, optional
        One to draw on.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from ctmc_dro import Model, plot_releases, release_curve
    >>> plot_releases(release_curve(Model.dro_2003(), [22000, 26000], ["exact", "fluid"])).savefig("releases.png")
    """
    if not {"method", "R"} <= set(table) or not {"beds", "cut"} & set(table):
        raise InputError("table must come from release_curve or shorter_stays")
    figure, (panel,) = style.axes(ax)
    column, unit, name = ("beds", 1, "Beds, s") if "beds" in table else ("cut", 100, "Cut in mean stays (%)")
    for method, rows in table.sort_values(column, kind="stable").groupby("method", sort=False):
        panel.plot(unit * rows[column], rows["R"].where(rows["R"] >= 0), **style.line(method))
    style.label(panel, name, style.axis_label("R"))
    style.legend(panel)
    return figure
