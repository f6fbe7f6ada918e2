"""Error maps, and convergence in scale."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ctmc_dro.plots import style
from ctmc_dro.studies.accuracy import RELATIVE

_NAMES = {"annual": "annual error", "largest": "largest error over peak"}


def _errors(table: pd.DataFrame, measure: str, error: str) -> pd.DataFrame:
    rows = table[table["measure"] == measure]
    return rows.assign(percent=100 * rows[RELATIVE[error]].abs())


def plot_maps(table: pd.DataFrame, measure: str, error: str, ax: Any = None) -> Figure:
    rows = _errors(table, measure, error)
    methods, scales = rows["method"].unique(), sorted(rows["scale"].unique())
    settings = rows[["load", "amplitude", "stay_ratio"]].drop_duplicates()
    size = (2.6 + len(methods) * (0.3 + 0.42 * len(scales)), 1.8 + 0.27 * len(settings))
    figure, panels = style.axes(ax, 1, len(methods), size)
    for panel, method in zip(panels, methods, strict=True):
        grid = rows[rows["method"] == method].pivot_table("percent", list(settings), "scale", dropna=False)
        grid = grid.reindex(index=pd.MultiIndex.from_frame(settings), columns=scales).to_numpy(dtype=float)
        image = panel.imshow(np.maximum(grid, 1e-9), cmap="Blues", norm=LogNorm(0.01, 100), aspect="auto")
        for (y, x), value in np.ndenumerate(grid):
            text = (
                "-"
                if np.isnan(value)
                else "<.01"
                if value < 0.01
                else ">999"
                if value > 999
                else f"{value:.{2 + (value >= 99.5)}g}"
            )
            panel.text(x, y, text, ha="center", va="center", fontsize=7, color="white" if value > 3 else "black")
        panel.set_xticks(range(len(scales)), [f"{100 * scale:g}" for scale in scales], fontsize=8)
        names = [f"{load}, α {amplitude:g}, stay ×{ratio:g}" for load, amplitude, ratio in settings.to_numpy()]
        panel.set_yticks(range(len(names)), names if panel is panels[0] else [""] * len(names), fontsize=8)
        panel.set_xlabel("Scale (%)")
        panel.set_title(style.style(method)["label"], fontsize=10)
    figure.colorbar(image, ax=panels, label=f"{measure}: {_NAMES[error]} (%)", extend="both", pad=0.01, format="%g")
    return figure


def plot_convergence(table: pd.DataFrame, measure: str, error: str, ax: Any = None) -> Figure:
    amplitude, ratio = table.attrs["centre"]
    rows = _errors(table, measure, error)
    rows = rows[(rows["amplitude"] == amplitude) & (rows["stay_ratio"] == ratio)].sort_values("scale", kind="stable")
    loads = table["load"].unique()
    figure, panels = style.axes(ax, 1, len(loads), (max(3.4 * len(loads), 7), 3.9))
    for panel, load in zip(panels, loads, strict=True):
        for method, group in rows[rows["load"] == load].groupby("method", sort=False):
            panel.loglog(100 * group["scale"], group["percent"].where(group["percent"] > 0), **style.style(method))
        style.label(panel, "Scale (%)", f"{measure}: {_NAMES[error]} (%)")
        panel.set_title(f"{load}, α {amplitude:g}", fontsize=10)
    if ax is None:
        style.legend_below(figure, panels[0])
    return figure
