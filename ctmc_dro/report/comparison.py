"""The page for the periodic regime, exact and approximate."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ctmc_dro.chain.measures import PLOTTED
from ctmc_dro.methods import registry
from ctmc_dro.model.model import beds_in_words
from ctmc_dro.model.units import DAYS
from ctmc_dro.plots import style
from ctmc_dro.plots.curves import plot_curves
from ctmc_dro.report.page import DIGITS, Page, doubt, image, new_figure
from ctmc_dro.results.differences import EXACT, RESOLVED, TWO_CLASS, comparison_tables, differences
from ctmc_dro.results.records import Record
from ctmc_dro.results.tables import curves_table, groups_tables
from ctmc_solvers.kit.output import PathLike, format_error, format_percent, format_value

_LEGEND_COLUMNS = 3


def _on_the_exact(exact: Record) -> Iterator[str]:
    model, annual, error = exact.model, exact.annual, exact.error
    assert error is not None
    shown = {name: format_value(value, getattr(error, name), DIGITS) for name, value in vars(annual).items()}
    cause = "" if exact.forced else " to a mandatory arrival"
    yield (
        f"With {beds_in_words(model)}, {shown['Q']} people are held on average. Each year {shown['R']} are released "
        f"for lack of a bed: {shown['B']} are turned away on arrival, and {shown['P']} lose a bed{cause}. "
        f"The numerical error in the releases is {doubt(error)} {format_error(error.R)} a year."
    )
    if (forced := exact.forced) and forced.annual is not None:
        at_once = format_value(forced.annual, forced.annual_error or 0.0, DIGITS)
        yield f"Of those who lose a bed, {at_once} a year are released at once when beds close."
    if min(annual.R, np.ptp(exact.curves.R)) > RESOLVED * error.R:
        day = exact.curves.t[np.argmax(exact.curves.R)] * DAYS
        yield f"Releases are highest about {day:.3g} days into the {model.period * DAYS:.4g}-day cycle."


def _on_the_approximations(records: Mapping[str, Record]) -> Iterator[str]:
    if simple := records.get(TWO_CLASS + EXACT):
        row = differences(records[EXACT], simple)["R"]
        gap = f", which is off by {format_percent(row['annual_relative_error'], signed=True)}"
        yield (
            f"Two classes with the same means, exponential stays and single arrivals would release "
            f"{format_value(row['annual'], digits=DIGITS)} a year{gap * math.isfinite(row['annual_relative_error'])}."
        )
    misses = {name: differences(records[EXACT], other)["R"] for name, other in records.items() if other.error is None}
    misses = {name: row for name, row in misses.items() if math.isfinite(row["largest_error_over_peak"])}
    ranked = sorted(misses, key=lambda name: misses[name]["largest_error"])
    for word, name in zip(("closest", "furthest"), dict.fromkeys(ranked[:1] + ranked[-1:]), strict=False):
        yearly = format_percent(abs(misses[name]["annual_relative_error"]))
        worst = format_percent(misses[name]["largest_error_over_peak"])
        yield (
            f"The {word} approximation of the releases is {style.method_label(name)}: it is off by {yearly} "
            f"over the year, and by {worst} of the peak at its worst moment."
        )


def _image(records: Mapping[str, Record], measure: str) -> str:
    figure = new_figure()
    panel = figure.subplots()
    plot_curves(records, panel, [measure])
    style.legend_below(
        figure, panel, _LEGEND_COLUMNS - any(name.startswith(TWO_CLASS) for name in records)
    )  # long names
    return image(figure, f"{style.axis_label(measure)} over the cycle, by each method")


def write_report(records: Mapping[str, Record], path: PathLike) -> None:
    """`records` maps "exact" and each other method to its periodic result."""
    exact = records[EXACT]
    shown, inputs = comparison_tables(records), 1 + (TWO_CLASS + EXACT in records)
    Page(
        title=f"{exact.model.name or 'Beds and releases'}: exact solution and approximations",
        sentences=[*_on_the_exact(exact), *_on_the_approximations(records)],
        inputs=shown[:inputs],
        heading="Over the cycle",
        images=[_image(records, measure) for measure in PLOTTED],
        caption=" ".join(
            dict.fromkeys(
                method.summary for method in registry.METHODS if {method.name, TWO_CLASS + method.name} & {*records}
            )
        ),
        tables=[*shown[inputs:], *groups_tables(exact), curves_table(exact)],
        warnings=[text for record in records.values() for text in record.warnings],
        version=exact.version,
    ).write(path)
