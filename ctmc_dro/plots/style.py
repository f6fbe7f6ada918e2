"""One colour, line and marker for each method, distinct in greyscale and to colour-blind readers."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ctmc_dro.io.files import PathLike, check_output, writing
from ctmc_dro.io.tables import printable
from ctmc_solvers.errors import InputError, one_of

SUFFIXES = (".png", ".svg", ".pdf")
_STYLES: dict[str, tuple[str, str, Any, str]] = {
    "exact": ("exact", "#000000", "-", "o"),
    "psa": ("PSA", "#0072B2", (0, (6, 2)), "s"),
    "mol": ("MOL", "#D55E00", (0, (6, 2, 1, 2)), "^"),
    "normal": ("normal", "#009E73", (0, (1, 1.5)), "v"),
    "fluid": ("fluid", "#CC79A7", (0, (3, 1.5)), "D"),
    "fluid-corrected": ("corrected fluid", "#E69F00", (0, (4, 1.5, 1, 1.5, 1, 1.5)), "x"),
    "simulation": ("simulation", "#56B4E9", "none", "+"),
}
LABELS = {
    "Q": "Detained, Q (people)",
    "Q1": "Mandatory, Q1 (people)",
    "Q2": "Nonmandatory, Q2 (people)",
    "B": "Blocked, B (per year)",
    "P": "Preempted, P (per year)",
    "R": "Released, R (per year)",
}


def style(method: str, points: int = 0) -> dict[str, Any]:
    """Arguments for `plot`. Markers of different methods fall on different ones of the `points`."""
    key = method if method in _STYLES else "exact"
    label, color, line, marker = _STYLES[key]
    stride = max(points // 6, 1)
    return {
        "label": label if method in _STYLES else f"exact ({method})",
        "color": color,
        "linestyle": line,
        "linewidth": 1.8 if key == "exact" else 1.3,
        "marker": marker,
        "markersize": 4.5,
        "markerfacecolor": "none",
        "markevery": (list(_STYLES).index(key) * stride // 6 % stride, stride),
    }


def axes(ax: Any, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2)) -> tuple[Figure, list[Any]]:
    """The figure and the axes to draw on: those given, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(rows, columns, figsize=size, layout="constrained")
    found = list(np.ravel(ax))
    if len(found) != rows * columns:
        raise InputError(f"ax must hold {rows * columns} axes for this figure, not {len(found)}")
    return found[0].figure, found


def label(ax: Any, x: str, y: str) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(True, linewidth=0.4, alpha=0.5)
    ax.spines[["top", "right"]].set_visible(False)
    for axis, scale in ((ax.xaxis, ax.get_xscale()), (ax.yaxis, ax.get_yscale())):
        if scale == "linear":
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}".replace("-", "−")))


def heading(figure: Figure, text: str) -> None:
    figure.suptitle(printable(text), parse_math=False, wrap=False)


def legend_below(figure: Figure, ax: Any, columns: int = 6) -> None:
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False, handlelength=3.2
    )


def check_type(figures: str) -> None:
    one_of("figures", figures, [suffix[1:] for suffix in SUFFIXES])


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure as PNG, SVG or PDF, and close it."""
    import matplotlib.pyplot as plt

    check_output(path, SUFFIXES)
    with writing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=160)
    plt.close(figure)
