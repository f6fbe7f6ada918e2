"""Error maps, and convergence in scale, from the table of an accuracy study."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ctmc_dro.plots import style
from ctmc_dro.plots.style import Panels
from ctmc_dro.results.differences import RELATIVE
from ctmc_solvers.kit.core import Array

_NAMES = {"annual": "annual error", "largest": "largest error over peak"}
_LEAST, _MOST = 0.01, 100  # percent: the ends of the colour scale
_DARK = 3  # percent, from which a cell needs white text
_LARGEST_SHOWN = 999
# In inches.
_MAP_MARGINS, _PANEL_GAP, _CELL = (2.6, 1.8), 0.3, (0.42, 0.27)
_PANEL, _LEAST_WIDTH, _TITLE_WIDTH = (3.4, 3.9), 7, 1.4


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


def _draw_map(panel: Axes, percents: Array, scales: list[float], names: list[str], signed: bool = False) -> AxesImage:
    positive = np.maximum(np.abs(percents), _LEAST / 2)  # zero has no logarithm
    image = panel.imshow(positive, cmap="Blues", norm=LogNorm(_LEAST, _MOST), aspect="auto")
    for (y, x), size in np.ndenumerate(positive):
        sign = ("−" if percents[y, x] < 0 else "+") * bool(signed and size >= _LEAST)
        color = "white" if size > _DARK else "black"
        panel.text(x, y, sign + _cell_text(size), ha="center", va="center", fontsize=7, color=color)
    panel.set_xticks(range(len(scales)), [f"{100 * scale:g}" for scale in scales], fontsize=8)
    panel.set_yticks(range(len(names)), names, fontsize=8)
    panel.set_xlabel("Scale (%)")
    return image


def plot_assumptions(table: pd.DataFrame, ax: Panels = None) -> Figure:
    settings, scales = table[["load", "cv", "batch"]].drop_duplicates(), sorted(table["scale"].unique())
    names = [
        f"{load}, " + (f"batches of {size}" if size > 1 else f"cv {cv:g}") for load, cv, size in settings.to_numpy()
    ]
    width = _MAP_MARGINS[0] + 2 * max(_PANEL_GAP + _CELL[0] * len(scales), _TITLE_WIDTH)
    figure, panels = style.axes(ax, 2, size=(width, _MAP_MARGINS[1] + _CELL[1] * len(settings)))
    for panel, preemption in zip(panels, (True, False), strict=True):
        rows = table[table["preemption"] == preemption]
        grid = rows.pivot_table("relative_error", list(settings), "scale", dropna=False)
        percents = 100 * grid.reindex(index=pd.MultiIndex.from_frame(settings), columns=scales).to_numpy(dtype=float)
        image = _draw_map(panel, percents, scales, names if preemption else [""] * len(names), signed=True)
        panel.set_title("With preemption" if preemption else "Without", fontsize=10)
    figure.colorbar(image, ax=panels, label="Error in R of the simple model (%)", extend="both", pad=0.01, format="%g")
    return figure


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
        image = _draw_map(panel, grid, scales, names if panel is panels[0] else [""] * len(names))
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
