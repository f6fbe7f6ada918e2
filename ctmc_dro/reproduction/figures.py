"""Liu and Wein's figures, with the exact chain laid over them. The data of their Figure 2 were not published."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ctmc_dro.chain.transitions import Transition
from ctmc_dro.plots import style
from ctmc_dro.plots.curves import plot_curves
from ctmc_dro.plots.planning import plot_releases
from ctmc_dro.reproduction.computations import FIGURE_5_SHARE, Computations
from ctmc_dro.studies.beds import bed_rule
from ctmc_dro.two_classes.chain.generator import moves
from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array

_BEDS, _MOST_MANDATORY = 3, 5  # in Figure 1
_ARROW_OFFSET, _TEXT_OFFSET = 0.04, 0.17  # to the left of each move, so that opposite ones do not overlap
_SYMBOLS = {"lambda1": "λ₁", "lambda2": "λ₂", "i * mu1": "{i}μ₁", "j * mu2": "{j}μ₂"}


def _draw_move(panel: Axes, source: Array, target: Array, transition: Transition) -> None:
    left = np.array([source[1] - target[1], target[0] - source[0]]) / np.linalg.norm(target - source)
    arrow: style.Keywords = {"arrowstyle": "-|>", "shrinkA": 13, "shrinkB": 13, "color": "black", "linewidth": 0.9}
    arrow["linestyle"] = "--" if transition.counts_as else "-"
    panel.annotate("", target + _ARROW_OFFSET * left, source + _ARROW_OFFSET * left, arrowprops=arrow)
    rate = str(transition.rate)
    text = _SYMBOLS.get(rate, rate).format(i=source[0], j=source[1]).replace("1μ", "μ")
    x, y = (source + target) / 2 + _TEXT_OFFSET * left
    panel.text(x, y, text, ha="center", va="center", fontsize=9)


def state_space(computed: Computations, ax: style.Panels = None) -> Figure:
    """Figure 1, drawn from the table of transitions."""
    figure, (panel,) = style.axes(ax, size=(7.5, 5))
    window = Window.box(_BEDS, (0, _MOST_MANDATORY))
    states = np.column_stack(window.states())
    rates = Rates(computed.model.replace(beds=_BEDS, theta=0))
    for transition, (sources, targets, _) in moves(rates, window, 0, window.size, top=_MOST_MANDATORY):
        for source, target in zip(states[sources], states[targets], strict=True):
            _draw_move(panel, source, target, transition)
    full = states.sum(axis=1) >= _BEDS
    for where, shade, name in ((~full, "white", "a bed is free"), (full, "0.75", "all beds taken: class 2 is blocked")):
        panel.scatter(
            states[where, 0], states[where, 1], s=330, facecolor=shade, edgecolor="black", label=name, zorder=3
        )
    panel.plot([], [], "k--", linewidth=0.9, label="preemption")
    panel.text(5.3, 0, "…", va="center")
    panel.set(xlim=(-0.5, 5.7), ylim=(-0.5, 3.4), aspect="equal", yticks=range(4), title="States and rates with 3 beds")
    style.label(panel, style.axis_label("Q1"), style.axis_label("Q2"))
    panel.grid(False)
    panel.legend(frameon=False, markerscale=0.6)
    return figure


def through_the_year(computed: Computations, ax: style.Panels = None) -> Figure:
    return plot_curves(computed.year, ax, ("Q1", "Q2", "B", "P"))


def releases_and_beds(computed: Computations, ax: style.Panels = None) -> Figure:
    figure, (panel,) = style.axes(ax)
    plot_releases(computed.releases, panel)
    runs = computed.robustness.query("case == 'exponential'")
    panel.errorbar(runs["beds"], runs["simulated"], runs["R_half_width"], **style.line(style.SIMULATION, markersize=11))
    panel.axvline(bed_rule(computed.model).beds, color="0.5", linewidth=0.8, label="s* of eq. 39")
    style.legend(panel, loc="upper center")
    return figure


def beds_and_arrivals(computed: Computations, ax: style.Panels = None) -> Figure:
    figure, (panel,) = style.axes(ax, size=(7, 4.6))
    rule = style.line("normal", marker="", label="s* of eq. 40")
    exact = style.line("exact", linewidth=0.7, label=f"exact: fewest beds to release under {FIGURE_5_SHARE:.2%}")
    for rate1, rows in computed.planning.groupby("rate1"):
        solved = rows.dropna()
        panel.plot(solved["rate2"], solved["exact_beds"], **exact)
        panel.plot(rows["rate2"], rows["rule_beds"], **rule)
        end = rows[["rate2", "rule_beds"]].iloc[-1]
        panel.annotate(f"λ₁ = {rate1:,.0f}", tuple(end), (6, 0), textcoords="offset points", va="center", fontsize=9)
    style.label(panel, "Nonmandatory arrivals, λ₂ (per year)", "Beds required")
    style.legend(panel, handles=[Line2D([], [], **look) for look in (exact, rule)])
    panel.locator_params(axis="x", nbins=5)
    return figure


def robustness(computed: Computations, ax: style.Panels = None) -> Figure:
    figure, (panel,) = style.axes(ax, size=(7, 4.6))
    plain = computed.robustness.query("case == 'exponential'")
    panel.plot(plain["beds"], plain["R"], **style.line("exact", label=" two exponential classes"))
    style.label(panel, "Beds, s", style.axis_label("R"))
    cases = computed.robustness.query("case != 'exponential'").groupby("case", sort=False)
    for place, (case, rows) in enumerate(cases):
        panel.plot(rows["beds"], rows["R"], **style.group_line(str(case), place, 0))
    runs = computed.robustness.query("case != 'exponential'").dropna()
    look = style.line(style.SIMULATION, label=" simulated, with 95% intervals", color="black", markersize=10, zorder=3)
    panel.errorbar(runs["beds"], runs["simulated"], runs["R_half_width"], capsize=3, **look)
    style.legend(panel)
    return figure


def releases_and_stays(computed: Computations, ax: style.Panels = None) -> Figure:
    return plot_releases(computed.stays, ax)


FIGURES: dict[int, Callable[[Computations], Figure]] = {
    1: state_space,
    3: through_the_year,
    4: releases_and_beds,
    5: beds_and_arrivals,
    6: robustness,
    7: releases_and_stays,
}
