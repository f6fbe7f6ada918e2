"""Error maps, and convergence in scale, from the table of an accuracy study."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ctmc_dro.plots import style
from ctmc_dro.plots.style import Panels
from ctmc_dro.results.differences import RELATIVE

_NAMES = {"annual": "annual error", "largest": "largest error over peak"}
_LEAST, _MOST = 0.01, 100  # percent: the ends of the colour scale
_DARK = 3  # percent, from which a cell needs white text
_LARGEST_SHOWN = 999
# In inches.
_MAP_MARGINS, _PANEL_GAP, _CELL = (2.6, 1.8), 0.3, (0.42, 0.27)
_PANEL, _LEAST_WIDTH = (3.4, 3.9), 7


def _errors(table: pd.DataFrame, measure: str, error: str) -> pd.DataFrame:
    rows = table[table["measure"] == measure]
    return rows.assign(percent=100 * rows[RELATIVE[error]].abs())


def _cell_text(percent: float) -> str:
    if np.isnan(percent):
        return "-"
    if percent < _LEAST:
        return "<.01"
    if percent > _LARGEST_SHOWN:
        return f">{_LARGEST_SHOWN}"
    return f"{percent:.0f}" if round(percent) >= _MOST else f"{percent:.2g}"


def _name(load: str, amplitude: float, ratio: float, theta: float, shape: str) -> str:
    season = f"α {amplitude:g}" if shape == "sinusoid" else shape
    return f"{load}, {season}" + f", stay ×{ratio:g}" * (ratio != 1) + f", θ {theta:g}" * (theta > 0)


def plot_maps(table: pd.DataFrame, measure: str, error: str, ax: Panels = None) -> Figure:
    rows = _errors(table, measure, error)
    methods, scales = rows["method"].unique(), sorted(rows["scale"].unique())
    settings = rows[["load", "amplitude", "stay_ratio", "theta", "shape"]].drop_duplicates()
    names = [_name(*setting) for setting in settings.to_numpy()]
    width = _MAP_MARGINS[0] + len(methods) * (_PANEL_GAP + _CELL[0] * len(scales))
    height = _MAP_MARGINS[1] + _CELL[1] * len(settings)
    figure, panels = style.axes(ax, len(methods), size=(width, height))
    for panel, method in zip(panels, methods, strict=True):
        grid = rows[rows["method"] == method].pivot_table("percent", list(settings), "scale", dropna=False)
        grid = grid.reindex(index=pd.MultiIndex.from_frame(settings), columns=scales).to_numpy(dtype=float)
        positive = np.maximum(grid, _LEAST / 2)  # zero has no logarithm
        image = panel.imshow(positive, cmap="Blues", norm=LogNorm(_LEAST, _MOST), aspect="auto")
        for (y, x), percent in np.ndenumerate(grid):
            color = "white" if percent > _DARK else "black"
            panel.text(x, y, _cell_text(percent), ha="center", va="center", fontsize=7, color=color)
        panel.set_xticks(range(len(scales)), [f"{100 * scale:g}" for scale in scales], fontsize=8)
        panel.set_yticks(range(len(names)), names if panel is panels[0] else [""] * len(names), fontsize=8)
        panel.set_xlabel("Scale (%)")
        panel.set_title(style.method_label(method), fontsize=10)
    figure.colorbar(image, ax=panels, label=f"{measure}: {_NAMES[error]} (%)", extend="both", pad=0.01, format="%g")
    return figure


def plot_convergence(table: pd.DataFrame, measure: str, error: str, ax: Panels = None) -> Figure:
    amplitude, ratio = table.attrs["centre"]
    rows = _errors(table, measure, error)
    for name, value in table.attrs.get("first", {}).items():
        rows = rows[rows[name] == value]
    rows = rows[(rows["amplitude"] == amplitude) & (rows["stay_ratio"] == ratio)].sort_values("scale", kind="stable")
    loads = table["load"].unique()
    figure, panels = style.axes(ax, len(loads), size=(max(_PANEL[0] * len(loads), _LEAST_WIDTH), _PANEL[1]))
    for panel, load in zip(panels, loads, strict=True):
        for method, group in rows[rows["load"] == load].groupby("method", sort=False):
            panel.loglog(100 * group["scale"], group["percent"].where(group["percent"] > 0), **style.line(method))
        style.label(panel, "Scale (%)", f"{measure}: {_NAMES[error]} (%)")
        panel.set_title(f"{load}, α {amplitude:g}", fontsize=10)
    if ax is None:
        style.legend_below(figure, panels[0])
    return figure
