"""One colour, line and marker for each method, distinct in greyscale and to colour-blind readers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ctmc_dro.chain.measures import BY_NAME
from ctmc_dro.methods import registry
from ctmc_dro.results.differences import TWO_CLASS
from ctmc_solvers.kit.core import Array, InputError, one_of
from ctmc_solvers.kit.output import PathLike, check_output, printable, writing

Panels: TypeAlias = Axes | Sequence[Axes] | Array | None  # a user's axes to draw on
Keywords = dict[str, Any]  # for Matplotlib

SUFFIXES = (".png", ".svg", ".pdf")
SIMULATION = "simulation"
BEDS: Keywords = {"label": "beds", "color": "#999999", "linewidth": 3.5, "alpha": 0.6, "zorder": 1}
_ONE_PANEL = (6.4, 4.2)  # inches
_DPI = 160
_MARKERS = 6  # on a line; and the entries in a row of a legend
_HANDLE_LENGTH = 3.2  # in a legend: enough to show the longest pattern of dashes


class _Look(NamedTuple):
    color: str
    linestyle: str | tuple[int, tuple[float, ...]]
    marker: str
    linewidth: float = 1.3


_EXACT = _Look("#000000", "-", "o", linewidth=1.8)
_SIMPLIFIED, _THIN = _Look("#999999", "-", "P", linewidth=1.8), 0.7  # the two-class model: exact, and by a formula
_SIMULATED = _Look("#56B4E9", "none", "+")
_APPROXIMATE = (  # in the order of the registry
    _Look("#0072B2", (0, (6, 2)), "s"),
    _Look("#D55E00", (0, (6, 2, 1, 2)), "^"),
    _Look("#009E73", (0, (1, 1.5)), "v"),
    _Look("#CC79A7", (0, (3, 1.5)), "D"),
    _Look("#E69F00", (0, (4, 1.5, 1, 1.5, 1, 1.5)), "x"),
    _Look("#882255", (0, (10, 3)), "p"),
    _Look("#777777", (0, (2, 4)), "*"),
)


def method_label(method: str) -> str:
    if method.startswith(TWO_CLASS):
        return TWO_CLASS + method_label(method.removeprefix(TWO_CLASS))
    if known := registry.BY_NAME.get(method):
        return known.label
    return method if method == SIMULATION else f"exact ({method})"  # a saved result may name one that is gone


def line(method: str, points: int = 0, **changes: object) -> Keywords:
    """Arguments for `plot`. Markers of different methods fall on different ones of the `points`."""
    approximations = registry.names(exact=False)
    look, place = _SIMULATED if method == SIMULATION else _EXACT, 0
    if (name := method.removeprefix(TWO_CLASS)) in approximations:
        place = 1 + approximations.index(name)
        look = _APPROXIMATE[(place - 1) % len(_APPROXIMATE)]
    if name != method:
        look = look._replace(marker="", linewidth=_THIN) if place else _SIMPLIFIED
    stride = max(points // _MARKERS, 1)
    markers = {"markersize": 4.5, "markerfacecolor": "none", "markevery": (place * stride // _MARKERS % stride, stride)}
    return {"label": method_label(method), **look._asdict(), **markers, **changes}


def group_line(name: str, place: int, points: int) -> Keywords:
    """Arguments for `plot`, for the group at that place among the model's."""
    look = _APPROXIMATE[place % len(_APPROXIMATE)]
    marker = _APPROXIMATE[(place + place // len(_APPROXIMATE)) % len(_APPROXIMATE)].marker
    return line(
        "exact", points, **look._replace(marker=marker)._asdict(), label=f" {name}"
    )  # a leading _ would hide it


def axis_label(measure: str) -> str:
    return BY_NAME[measure].axis_label


def axes(
    ax: Panels, count: int = 1, columns: int | None = None, size: tuple[float, float] = _ONE_PANEL
) -> tuple[Figure, list[Axes]]:
    """The figure and `count` axes to draw on: those given, or new ones in so many `columns`, by default one row."""
    if ax is None:
        import matplotlib.pyplot as plt  # here for start-up time

        columns = min(columns or count, count)
        rows = -(-count // columns)
        figure = plt.figure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(rows, columns)
        return figure, [figure.add_subplot(grid[k]) for k in range(count)]
    found = list(np.ravel(cast(Array, ax)))
    if len(found) != count:
        raise InputError(f"ax must hold {count} axes for this figure, not {len(found)}")
    return found[0].figure, found


def label(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(True, linewidth=0.4, alpha=0.5)
    ax.spines[["top", "right"]].set_visible(False)
    for axis, scale in ((ax.xaxis, ax.get_xscale()), (ax.yaxis, ax.get_yscale())):
        if scale == "linear":
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}".replace("-", "−")))


def mark(ax: Axes, x: float, text: str = "") -> None:
    """A line at the time of a change, with some words along it."""
    ax.axvline(x, color="#777777", linewidth=0.8, linestyle=(0, (2, 2)), zorder=1)
    if text:
        ax.annotate(
            text, (x, 1), xycoords=ax.get_xaxis_transform(), xytext=(-3, -2), textcoords="offset points",
            rotation=90, ha="right", va="top", fontsize=7, color="#444444",
        )  # fmt: skip


def heading(figure: Figure, text: str) -> None:
    figure.suptitle(printable(text), parse_math=False, wrap=False)


def legend(ax: Axes, **keywords: Any) -> None:
    ax.legend(frameon=False, handlelength=_HANDLE_LENGTH, **keywords)


def legend_below(figure: Figure, ax: Axes, columns: int = _MARKERS) -> None:
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=_HANDLE_LENGTH
    )


def check_type(figures: str) -> None:
    one_of("figures", figures, [suffix[1:] for suffix in SUFFIXES])


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure as PNG, SVG or PDF, and close it."""
    import matplotlib.pyplot as plt  # here for start-up time

    check_output(path, SUFFIXES)
    with writing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=_DPI)
    plt.close(figure)
