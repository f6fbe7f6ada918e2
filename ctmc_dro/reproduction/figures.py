"""Liu and Wein's figures, with the exact chain laid over them. The data of their Figure 2 were not published."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ctmc_dro.chain.generator import moves
from ctmc_dro.chain.window import Window
from ctmc_dro.model.rates import Rates
from ctmc_dro.plots import style
from ctmc_dro.plots.curves import plot_curves
from ctmc_dro.plots.planning import plot_releases
from ctmc_dro.reproduction.evidence import FIGURE_5_SHARE, Evidence
from ctmc_dro.studies.beds import bed_rule


def state_space(evidence: Evidence, ax: Any = None) -> Figure:
    """Figure 1, drawn from the generator's own events at three beds."""
    figure, (panel,) = style.axes(ax, size=(7.5, 5))
    window = Window.box(3, (0, 5))
    states = np.column_stack(window.states())
    events = moves(Rates(evidence.model.replace(beds=3, theta=0)), window, 0, window.size)
    for (_, sources, targets, _), name in zip(events, ("λ₁", "λ₂", "{i}μ₁", "{j}μ₂"), strict=False):
        for a, b in zip(states[sources[targets >= 0]], states[targets[targets >= 0]], strict=True):
            side = np.array([a[1] - b[1], b[0] - a[0]]) / np.linalg.norm(b - a)
            bumps = bool(np.all(a != b))
            arrow = {
                "arrowstyle": "-|>",
                "shrinkA": 13,
                "shrinkB": 13,
                "color": "black",
                "linestyle": "--" if bumps else "-",
            }
            panel.annotate("", b + 0.04 * side, a + 0.04 * side, arrowprops=arrow | {"linewidth": 0.9})
            text = name.format(i=a[0], j=a[1]).replace("1μ", "μ")
            panel.text(*((a + b) / 2 + 0.17 * side), text, ha="center", va="center", fontsize=9)
    full = states.sum(axis=1) >= 3
    for where, shade, name in ((~full, "white", "a bed is free"), (full, "0.75", "all beds taken: class 2 is blocked")):
        panel.scatter(*states[where].T, s=330, facecolor=shade, edgecolor="black", label=name, zorder=3)
    panel.plot([], [], "k--", linewidth=0.9, label="preemption")
    panel.text(5.3, 0, "…", va="center")
    panel.set(xlim=(-0.5, 5.7), ylim=(-0.5, 3.4), aspect="equal", yticks=range(4), title="States and rates with 3 beds")
    style.label(panel, style.LABELS["Q1"], style.LABELS["Q2"])
    panel.grid(False)
    panel.legend(frameon=False, markerscale=0.6)
    return figure


def through_the_year(evidence: Evidence, ax: Any = None) -> Figure:
    return plot_curves(evidence.year, ax, ("Q1", "Q2", "B", "P"))


def releases_and_beds(evidence: Evidence, ax: Any = None) -> Figure:
    figure, (panel,) = style.axes(ax)
    plot_releases(evidence.releases, panel)
    runs = evidence.robustness.query("case == 'exponential'")
    panel.errorbar(runs["beds"], runs["R"], runs["R_half_width"], **style.style("simulation") | {"markersize": 11})
    panel.axvline(bed_rule(evidence.model).beds, color="0.5", linewidth=0.8, label="s* of eq. 39")
    panel.legend(frameon=False, handlelength=3.2, loc="upper center")
    return figure


def beds_and_arrivals(evidence: Evidence, ax: Any = None) -> Figure:
    figure, (panel,) = style.axes(ax, size=(7, 4.6))
    rule = style.style("normal") | {"marker": "", "label": "s* of eq. 40"}
    exact = style.style("exact") | {
        "linewidth": 0.7,
        "label": f"exact: fewest beds to release under {FIGURE_5_SHARE:.2%}",
    }
    for rate1, rows in evidence.planning.groupby("rate1"):
        solved = rows.dropna()
        panel.plot(solved["rate2"], solved["exact_beds"], **exact)
        panel.plot(rows["rate2"], rows["rule_beds"], **rule)
        end = rows[["rate2", "rule_beds"]].iloc[-1]
        panel.annotate(f"λ₁ = {rate1:,.0f}", tuple(end), (6, 0), textcoords="offset points", va="center", fontsize=9)
    style.label(panel, "Nonmandatory arrivals, λ₂ (per year)", "Beds required")
    panel.legend(handles=[Line2D([], [], **look) for look in (exact, rule)], frameon=False, handlelength=3.2)
    panel.locator_params(axis="x", nbins=5)
    return figure


def robustness(evidence: Evidence, ax: Any = None) -> Figure:
    figure, (panel,) = style.axes(ax, size=(7, 4.6))
    plot_releases(evidence.releases.query("method == 'exact'"), panel)
    cases = evidence.robustness.query("case != 'exponential'").groupby("case", sort=False)
    looks = zip(("none", ":", "--", "-.", (0, (8, 3)), (0, (2, 4))), "+^svDp", strict=True)
    for (case, rows), (line, marker) in zip(cases, looks, strict=True):
        look = {
            "label": f"simulated, {case}",
            "linestyle": line,
            "marker": marker,
            "markersize": 10 if line == "none" else 5,
        }
        panel.errorbar(rows["beds"], rows["R"], rows["R_half_width"], **style.style("simulation") | look)
    panel.legend(frameon=False, handlelength=3.2)
    return figure


def releases_and_stays(evidence: Evidence, ax: Any = None) -> Figure:
    return plot_releases(evidence.stays, ax)


FIGURES: dict[int, Callable[[Evidence], Figure]] = {
    1: state_space,
    3: through_the_year,
    4: releases_and_beds,
    5: beds_and_arrivals,
    6: robustness,
    7: releases_and_stays,
}
