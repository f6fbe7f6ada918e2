"""A fitted model beside its log."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ctmc_dro.plots import style
from ctmc_dro.results.fits import Check
from ctmc_solvers.kit.output import printable

_MODEL, _LOG, _LATER = "#0072B2", "#000000", "#D55E00"
_COLUMNS, _PANEL = 3, (3.7, 3.0)  # of survival curves; and the inches of each
_SHORTEST = 1e-3  # of the mean stay: the start of the axis of days, in a log with times of day


def draw_survival(check: Check, g: int, ax: Axes) -> None:
    """Days are on a logarithmic axis, for stays differ by factors of hundreds."""
    fit = check.fit.groups[g]
    curves = [(fit.table, _LOG, "log, the part fitted" if check.split else "log")]
    curves += [(table, _LATER, "log, the rest") for table in check.later[g : g + 1] if len(table.at_risk)]
    for table, color, label in curves:
        marker = "." if table.unit >= 1 else ""
        ax.plot(
            table.days[1:], table.kaplan_meier[1:], color=color, linewidth=0.9, marker=marker, markersize=3, label=label
        )
    ax.plot(
        fit.table.days[1:],
        fit.table.survival(fit.stays[0].excess)[1:],
        color=_MODEL,
        linestyle="--",
        linewidth=1.8,
        label=fit.stays[0].name,
    )
    ax.set(xscale="log", ylim=(0, 1.02))
    ax.set_xlim(left=max(fit.table.days[1] / 1.2, _SHORTEST * fit.group._law._moments[0]))
    ax.set_title(printable(fit.group.name), parse_math=False)
    style.label(ax, "Days since arrival", "Share still held")
    ax.xaxis.set_major_formatter(lambda days, _: f"{days:,g}")
    style.legend(ax, fontsize=8, loc="best")


def draw_census(check: Check, ax: Axes) -> None:
    low, high = check.band
    ax.fill_between(check.dates, low, high, step="mid", color=_MODEL, alpha=0.25, linewidth=0, label="model, 5% to 95%")
    parts = (
        (~check.is_whole, "#999999", "log, lacking earlier arrivals"),
        (check.is_whole & ~check.is_checked, _LOG, "log, the part fitted"),
        (check.is_checked, _LATER if check.split else _LOG, "log, the rest" if check.split else "log"),
    )
    for days, color, label in parts:
        if days.any():
            ax.plot(check.dates, np.where(days, check.held, np.nan), color=color, linewidth=0.8, label=label)
    if check.is_whole.any():
        low, high = min(low.min(), check.held[check.is_whole].min()), max(high.max(), check.held.max())
        ax.set_ylim(max(low - (high - low + 1) / 3, 0), high + (high - low + 1) / 20)
    style.label(ax, "", "People held at midnight")
    ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    style.legend(ax, fontsize=8, ncols=2, loc="lower right")


def plot_fit(check: Check) -> Figure:
    import matplotlib.pyplot as plt  # here for start-up time

    count = len(check.fit.groups)
    columns, rows = min(max(count, 2), _COLUMNS), -(-count // _COLUMNS)
    figure = plt.figure(figsize=(_PANEL[0] * columns, _PANEL[1] * (rows + 1)), layout="constrained")
    grid = figure.add_gridspec(rows + 1, columns)
    draw_census(check, figure.add_subplot(grid[0, :]))
    for g in range(count):
        draw_survival(check, g, figure.add_subplot(grid[1 + g // columns, g % columns]))
    return figure
