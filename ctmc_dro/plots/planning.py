"""Releases against beds and against shorter stays, and bed plans side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ctmc_dro.exact.offered import Offered
from ctmc_dro.model.model import Model
from ctmc_dro.model.pool import Pool
from ctmc_dro.plots import style
from ctmc_dro.plots.curves import time_axis
from ctmc_dro.plots.style import Panels
from ctmc_dro.two_classes.approx.offered import total_load
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import InputError

_TWO_PANELS = (9.5, 3.9)  # inches
_PLANS: dict[str, style.Keywords] = {
    "plan": {"label": "cheapest plan", "color": "#000000", "linewidth": 1.8},
    "constant": {"label": "constant beds", "color": "#0072B2", "linestyle": (0, (6, 2))},
    "mol": {"label": "plan by MOL", "color": "#D55E00", "linestyle": (0, (6, 2, 1, 2))},
}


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


def plot_plans(model: Model, plans: Mapping[str, tuple[Sequence[int], Sequence[float]]], ax: Panels = None) -> Figure:
    """`plans` holds the beds of each, and the share that it releases in each slot."""
    figure, (left, right) = style.axes(ax, 2, size=_TWO_PANELS)
    pool, (unit, time_label) = Pool(model), time_axis(model)
    load = Offered(pool)(pool.grid).sum(axis=0) if model.groups else total_load(Rates(model), pool.grid)
    left.plot(unit * pool.grid, load, label="offered load", color="#999999", linewidth=1)
    for name, (beds, shares) in plans.items():
        edges = np.linspace(0, unit * model.period, len(beds) + 1)
        left.stairs(beds, edges, baseline=None, **_PLANS[name])
        right.stairs(100 * np.array(shares), edges, baseline=None, **_PLANS[name])
    style.label(left, time_label, "Beds")
    style.label(right, time_label, "Share released in the slot, exact (%)")
    if ax is None:
        style.legend_below(figure, left)
    return figure
