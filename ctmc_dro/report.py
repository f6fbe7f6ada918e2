"""A comparison as one self-contained HTML page: no scripts, and nothing fetched."""

import base64
import html
import io
import math
from importlib import resources

import numpy as np
from matplotlib.figure import Figure

from ctmc_dro.io.files import PathLike, write_text
from ctmc_dro.io.tables import escape, figure, percent, printable, solution_tables, to_html, upward
from ctmc_dro.model.model import DAYS
from ctmc_dro.plots import style
from ctmc_dro.plots.curves import PANELS, plot_curves
from ctmc_dro.solution import Solution
from ctmc_dro.studies.compare import Comparison, errors

_METHODS = (
    "Exact is the Markov chain itself. PSA treats each moment as if its arrival rates had always held. MOL, normal and "
    "fluid are the approximations of Liu and Wein: the modified offered load, its normal form, and a model with all "
    "beds always full. Corrected fluid adds the beds lost to a growing mandatory population."
)


def _answer(comparison: Comparison) -> list[str]:
    """The result in plain words."""
    exact = comparison.solutions["exact"]
    model, annual, error = exact.model, exact.annual, exact.error
    assert error is not None
    shown = {name: figure(getattr(annual, name), getattr(error, name), 4) for name in "QBPR"}
    doubt = f"{'at most' if error.kind == 'bound' else 'an estimated'} {upward(error.R)} a year"
    said = [
        f"With {model.beds:,} beds, {shown['Q']} people are held on average. Each year {shown['R']} are released for "
        f"lack of a bed: {shown['B']} are turned away on arrival, and {shown['P']} lose a bed to a mandatory arrival. "
        f"The numerical error in the releases is {doubt}."
    ]
    if annual.R > 100 * error.R and np.ptp(exact.curves.R) > 100 * error.R:
        day = exact.curves.t[np.argmax(exact.curves.R)] * DAYS
        said.append(f"Releases are highest about {day:.3g} days into the {model.period * DAYS:.4g}-day cycle.")
    misses = {name: errors(exact, other)[3] for name, other in comparison.solutions.items() if other.error is None}
    misses = {name: row for name, row in misses.items() if math.isfinite(row["largest_error_over_peak"])}
    ranked = sorted(misses, key=lambda name: misses[name]["largest_error"])
    for word, name in zip(("closest", "furthest"), dict.fromkeys(ranked[:1] + ranked[-1:]), strict=False):
        yearly, worst = abs(misses[name]["annual_relative_error"]), misses[name]["largest_error_over_peak"]
        said.append(
            f"The {word} approximation of the releases is {style.style(name)['label']}: it is off by {percent(yearly)} "
            f"over the year, and by {percent(worst)} of the peak at its worst moment."
        )
    return said


def _image(solutions: dict[str, Solution], measure: str) -> str:
    drawing = Figure(figsize=(4.9, 4.0), layout="constrained")
    panel = drawing.subplots()
    plot_curves(solutions, panel, [measure])
    style.legend_below(drawing, panel, 3)
    drawing.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{style.LABELS[measure]} over the cycle, by each method" src="{source}">'


def write_report(comparison: Comparison, path: PathLike) -> None:
    exact = comparison.solutions["exact"]
    inputs, *tables = comparison._tables()
    title = f"{exact.model.name or 'Beds and releases'}: exact solution and approximations"
    warnings = "".join(f"<li>{escape(text)}</li>" for other in comparison.solutions.values() for text in other.warnings)
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{html.escape(printable(title))}</title>
<style>{resources.files("ctmc_dro").joinpath("report.css").read_text()}</style></head>
<body><main><h1>{escape(title)}</h1>
<h2>The answer</h2>{"".join(f"<p>{escape(text)}</p>" for text in _answer(comparison))}
<h2>Inputs</h2>{to_html([inputs])}
<h2>Over the cycle</h2><div class="figures">{"".join(_image(comparison.solutions, name) for name in PANELS)}</div>
<p><small>{_METHODS}</small></p>
<h2>Tables</h2>{to_html([*tables, solution_tables(exact)[-1]])}
{f"<h2>Cautions</h2><ul>{warnings}</ul>" if warnings else ""}
<p><small>Computed by ctmc-dro {escape(exact.version)}, on the model of Liu and Wein.</small></p>
</main></body></html>
"""
    write_text(path, page)
