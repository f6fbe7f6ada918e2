"""The page: the answer in plain words, then the inputs, figures and tables."""

import base64
import html
import io
import math
from collections.abc import Iterator, Mapping
from importlib import resources

import numpy as np
from matplotlib.figure import Figure

from ctmc_dro.chain.measures import PLOTTED
from ctmc_dro.io.files import PathLike, write_text
from ctmc_dro.methods import registry
from ctmc_dro.model.model import DAYS
from ctmc_dro.plots import style
from ctmc_dro.plots.curves import plot_curves
from ctmc_dro.results.differences import EXACT, RESOLVED, comparison_tables, differences
from ctmc_dro.results.records import Record
from ctmc_dro.results.tables import curves_table
from ctmc_dro.text.formats import escape, format_error, format_percent, format_value, printable
from ctmc_dro.text.tables import to_html
from ctmc_solvers.core.errors import Kind

_DIGITS = 4  # in a sentence
_IMAGE_SIZE, _LEGEND_COLUMNS = (4.9, 4.0), 3  # inches: two fit side by side, and one fits a phone

_PAGE = """\
<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{plain_title}</title>
<style>{css}</style></head>
<body><main><h1>{title}</h1>
<h2>The answer</h2>{answer}
<h2>Inputs</h2>{inputs}
<h2>Over the cycle</h2><div class="figures">{images}</div>
<p><small>{methods}</small></p>
<h2>Tables</h2>{tables}
{cautions}
<p><small>Computed by ctmc-dro {version}, on the model of Liu and Wein.</small></p>
</main></body></html>
"""


def _on_the_exact(exact: Record) -> Iterator[str]:
    model, annual, error = exact.model, exact.annual, exact.error
    assert error is not None
    shown = {name: format_value(value, getattr(error, name), _DIGITS) for name, value in vars(annual).items()}
    doubt = "at most" if Kind(error.kind) is Kind.BOUND else "an estimated"
    yield (
        f"With {model.beds:,} beds, {shown['Q']} people are held on average. Each year {shown['R']} are released for "
        f"lack of a bed: {shown['B']} are turned away on arrival, and {shown['P']} lose a bed to a mandatory arrival. "
        f"The numerical error in the releases is {doubt} {format_error(error.R)} a year."
    )
    if min(annual.R, np.ptp(exact.curves.R)) > RESOLVED * error.R:
        day = exact.curves.t[np.argmax(exact.curves.R)] * DAYS
        yield f"Releases are highest about {day:.3g} days into the {model.period * DAYS:.4g}-day cycle."


def _on_the_approximations(records: Mapping[str, Record]) -> Iterator[str]:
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
    figure = Figure(figsize=_IMAGE_SIZE, layout="constrained")
    panel = figure.subplots()
    plot_curves(records, panel, [measure])
    style.legend_below(figure, panel, _LEGEND_COLUMNS)
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{style.axis_label(measure)} over the cycle, by each method" src="{source}">'


def write_report(records: Mapping[str, Record], path: PathLike) -> None:
    """`records` maps "exact" and each other method to its periodic result."""
    exact = records[EXACT]
    inputs, *tables = comparison_tables(records)
    title = f"{exact.model.name or 'Beds and releases'}: exact solution and approximations"
    sentences = [*_on_the_exact(exact), *_on_the_approximations(records)]
    summaries = dict.fromkeys(method.summary for method in registry.METHODS if method.name in records)
    cautions = "".join(f"<li>{escape(text)}</li>" for record in records.values() for text in record.warnings)
    page = _PAGE.format(
        plain_title=html.escape(printable(title)),
        css=resources.files(__package__).joinpath("page.css").read_text(),
        title=escape(title),
        answer="".join(f"<p>{escape(text)}</p>" for text in sentences),
        inputs=to_html([inputs]),
        images="".join(_image(records, measure) for measure in PLOTTED),
        methods=escape(" ".join(summaries)),
        tables=to_html([*tables, curves_table(exact)]),
        cautions=f"<h2>Cautions</h2><ul>{cautions}</ul>" if cautions else "",
        version=escape(exact.version),
    )
    write_text(path, page)
