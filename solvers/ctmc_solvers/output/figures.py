"""Plain figures of curves and of laws. Matplotlib is imported late, for start-up time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PANEL_INCHES, _MOST_COLUMNS = (4.0, 2.8), 3
_FEW_POINTS = 24  # they are marked, for a line between them is no more than a guide
_SHOWN_TAIL = 1e-5  # of a variable's law, on each side


def _panels(count: int, caption: str) -> "Figure":
    from matplotlib.figure import Figure

    rows = -(-count // _MOST_COLUMNS)
    columns = -(-count // rows)
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * max(columns, 1.5), height * rows), layout="constrained")
    for place in range(count):
        figure.add_subplot(rows, columns, place + 1).spines[["top", "right"]].set_visible(False)
    figure.suptitle(caption, fontsize="medium")
    return figure


def draw_curves(t: Array, curves: Mapping[str, Array], caption: str) -> "Figure":
    if not len(t):
        raise InputError("this result has no curves to draw; ask for some times")
    figure, order = _panels(len(curves), caption), np.argsort(t)
    for axes, (name, curve) in zip(figure.axes, curves.items(), strict=True):
        axes.plot(t[order], curve[order], marker="o" if len(order) <= _FEW_POINTS else None)
        axes.set(xlabel="Time", ylabel=name)
    return figure


def draw_marginals(law: "pd.Series", names: Sequence[str], caption: str) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    figure = _panels(len(names), caption)
    for axes, name in zip(figure.axes, names, strict=True):
        marginal = law.groupby(level=name).sum()
        shown = marginal[(marginal.cumsum() > _SHOWN_TAIL) & (marginal[::-1].cumsum()[::-1] > _SHOWN_TAIL)]
        axes.vlines(shown.index, 0, shown.to_numpy(), linewidth=float(np.clip(120 / len(shown), 1, 8)))
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axes.set(xlabel=name, ylabel="Probability", ylim=(0, None))
    return figure
