"""The commands that solve one model."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ctmc_dro.chain.problem import Regime
from ctmc_dro.cli.flags import (
    COMPARED,
    ExactMethod,
    Form,
    Method,
    Methods,
    Plot,
    Report,
    SolveTol,
    flag,
    given,
    listed_numbers,
    listed_words,
    method_flag,
    output,
    shared,
)
from ctmc_dro.cli.output import Format, emit, save_figure, say, show
from ctmc_dro.cli.ranks import rank
from ctmc_dro.cli.table_flags import FOR_FILES
from ctmc_dro.io.models import with_model
from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, model_table
from ctmc_dro.model.timeline import FROM, Timeline
from ctmc_dro.results.tables import ROWS_SHOWN, tables, tidy_rows
from ctmc_dro.solving import api
from ctmc_dro.solving.solution import Solution
from ctmc_dro.studies import compare as study
from ctmc_solvers.kit.core import MAX_MEMORY, MAX_PERIODS, POINTS, InputError, Machine
from ctmc_solvers.kit.output import Row, Table, format_error, format_value

_MOST_TIMES = 60  # by default

app = typer.Typer()
Points = Annotated[
    int | None, flag(f"Curves at 0, 1/N, … of the period.  [default: {POINTS}; a table shows {ROWS_SHOWN}]", "N")
]
Output = Annotated[Path | None, output("Save the result as JSON, for Solution.load.")]


def _deliver(solution: Solution, form: Format, path: Path | None, plot: Path | None, rows: int = ROWS_SHOWN) -> None:
    if path and not rank():
        solution.save(path)
    emit(form, tables(solution, rows), solution.to_dict(), tidy_rows(solution))
    save_figure(plot, solution.plot)


def _write_report(result: Solution | study.Comparison, path: Path) -> None:
    if not rank():
        result.report(path)
        say(f"wrote {path}")


def _times(text: str | None, model: Model, timeline: Timeline | None, date_order: str | None) -> list[float]:
    """By default, until the end of the period that holds the timeline's last row, if it has any."""
    if text is not None:
        try:
            return listed_numbers("times", text)
        except InputError:
            if timeline is None or timeline.origin is None:
                raise
        from ctmc_dro.io.timeline import in_years  # here for start-up time

        return in_years(listed_words(text), timeline, date_order)
    if timeline is None:
        raise InputError("Missing option '--times'.")
    periods = (timeline.rows[-1][FROM] if timeline.rows else 0) // model.period + 1
    return np.linspace(0, periods * model.period, int(min(ROWS_SHOWN * periods, _MOST_TIMES)) + 1).tolist()


@app.command()
@shared
def solve(
    model: Model,
    machine: Machine,
    method: Method = "exact",
    tol: SolveTol = None,
    points: Points = None,
    max_periods: Annotated[int, flag("The most periods to iterate.", "N")] = MAX_PERIODS,
    form: Form = Format.table,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """The periodic regime: annual values, curves and their errors.

    \b
    Examples:
      ctmc-dro solve --beds 30000 --plot year.png
      ctmc-dro solve --scale 0.01 --method psa --format json
    """
    count = POINTS if points is None else points
    solution = api.solve(model, method, **given(tol=tol), points=count, max_periods=max_periods, **machine)
    _deliver(solution, form, output, plot, points or ROWS_SHOWN)


@app.command()
@shared
def certify(
    model: Model,
    method: Annotated[str, flag("backward, uniformization, or exact for the first that answers.", "NAME")] = "exact",
    tol: Annotated[float | None, flag("The bound allowed, relative to each value.  [default: 1e-06]", "X")] = None,
    max_memory: Annotated[float, flag("Refuse work that needs more.", "GB")] = MAX_MEMORY,
    max_periods: Annotated[int, flag("The most periods to iterate.", "N")] = MAX_PERIODS,
    form: Form = Format.table,
) -> None:
    """Annual Q, B, P and R with a proved bound, in a few times as long as solve takes for an estimate.

    \b
    Examples:
      ctmc-dro certify --beds 30000
      ctmc-dro certify --amplitude 0 --reserve 20 --format json
    """
    from ctmc_dro.solving import certificate  # here for start-up time

    found = certificate.certify(model, method, max_memory=max_memory, max_periods=max_periods, **given(tol=tol))
    show(form, found)


@app.command()
@shared
def stationary(
    model: Model,
    machine: Machine,
    method: Annotated[str, method_flag(Regime.STATIONARY)] = "exact",
    tol: Annotated[
        float | None,
        flag("Total-variation error allowed, from 1e-13; 0 keeps every state.  [default: as for solve]", "X"),
    ] = None,
    form: Form = Format.table,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """The stationary regime at the mean arrival rates.

    \b
    Example (Erlang's loss formula):
      ctmc-dro stationary --beds 10 --rate1 0 --rate2 20 --stay2 365 --amplitude 0 --tol 0
    """
    if plot and method in registry.names(Regime.STATIONARY, exact=False):
        raise InputError(f"--plot draws the stationary distribution, which method {method} does not give")
    _deliver(api.stationary(model, method, **given(tol=tol), **machine), form, output, plot)


@app.command()
@shared
def transient(
    model: Model,
    machine: Machine,
    reading: dict[str, Any],
    times: Annotated[
        str | None,
        flag("In years, in any order; or dates.  [default: with a timeline or census, twelve a period]", "A,B"),
    ] = None,
    start: Annotated[str, flag("Mandatory and nonmandatory detainees at t = 0; or periodic.", "I,J")] = "0,0",
    census: Annotated[
        Path | None, flag("Who is held at t = 0: a table of group, days_held and count; or a log's open stays.", "FILE")
    ] = None,
    groups: Annotated[str | None, flag("Census: the column that gives each person's group.", "LABEL")] = None,
    mandatory: Annotated[
        list[str] | None, flag("Census, for two classes: a value there that is mandatory.", "VALUE")
    ] = None,
    timeline: Annotated[
        Path | None,
        flag("A table of changes: from (years or dates), and any of beds, rate1, rate2, stay1, stay2.", "FILE"),
    ] = None,
    origin: Annotated[
        str | None,
        flag("Timeline: the date at t = 0.  [default: that of a census from a log, or else its first]", "DATE"),
    ] = None,
    method: Annotated[str, method_flag(Regime.TRANSIENT)] = "exact",
    tol: SolveTol = None,
    form: Form = Format.table,
    plot: Plot = None,
    output: Output = None,
    report: Report = None,
) -> None:
    """The measures and running totals at given times, from a known state, a census or the periodic regime.

    \b
    Examples:
      ctmc-dro transient --scale 0.01 --start 100,50 --times 0.1,0.5,2
      ctmc-dro transient --timeline examples/surge.csv --start periodic --plot surge.png --report surge.html
      ctmc-dro transient examples/ward-groups.toml --census examples/ward-census.csv --tol 1e-3
    """
    held, changes = None, None
    options = {file: {name: reading[name] for name in names if name in reading} for file, names in FOR_FILES.items()}
    if census:
        from ctmc_dro.io.census import read_census  # here for start-up time

        held = read_census(census, model, groups=groups, mandatory=mandatory, on_read=say, **options["census"])
    elif groups or mandatory:
        raise InputError("--groups and --mandatory need --census")
    if timeline:
        from ctmc_dro.io.timeline import read_timeline  # here for start-up time

        changes = read_timeline(
            timeline, origin=origin or (held.date if held else None), on_read=say, **options["timeline"]
        )
    elif origin:
        raise InputError("--origin needs --timeline")
    dated = changes or (Timeline(origin=held.date) if held else None)
    t = _times(times, model, dated, reading.get("date_order"))
    is_periodic = start.strip().lower() == api.PERIODIC_START
    state = api.PERIODIC_START if is_periodic else listed_numbers("start, unless it is periodic,", start)
    solution = api.transient(model, t, state, method, timeline=changes, census=held, **given(tol=tol), **machine)
    _deliver(solution, form, output, plot)
    if report:
        _write_report(solution, report)


@app.command()
@shared
def compare(
    model: Model,
    machine: Machine,
    methods: Methods = COMPARED,
    method: Annotated[str, method_flag(exact=True, purpose="The method to compare with: ")] = "exact",
    tol: SolveTol = None,
    points: Annotated[int, flag("Times at which the curves are compared.", "N")] = POINTS,
    form: Form = Format.table,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """The approximations beside the exact solution, with their annual and largest pointwise errors.

    A model with groups also gets the two-class exponential model that has the same means.

    \b
    Example:
      ctmc-dro compare --scale 0.01 --plot compare.png --report compare.html
    """
    names = registry.COMPARED if methods == COMPARED else listed_words(methods)
    result = study.compare(model, names, exact=method, **given(tol=tol), points=points, **machine)
    show(form, result)
    save_figure(plot, result.plot)
    if report:
        _write_report(result, report)


def _by_parameter(title: str, rows: list[Row], value: str, error: str, note: str) -> Table:
    """A line for each parameter, with each measure and its error."""
    lines: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        cells = format_value(row[value], row[error]), format_error(row[error])
        lines.setdefault((row["parameter"], f"{row['at']:,.7g}"), []).extend(cells)
    header = ("", "at", *(text for name in dict.fromkeys(row["measure"] for row in rows) for text in (name, "±")))
    return Table(title, header, [(*key, *cells) for key, cells in lines.items()], note)


@app.command()
@shared
def sensitivities(
    model: Model, machine: Machine, method: ExactMethod = "exact", tol: SolveTol = None, form: Form = Format.table
) -> None:
    """The derivative and elasticity of annual Q, B, P and R in every parameter, and the effect of one more bed.

    \b
    Example:
      ctmc-dro sensitivities --bed-plan 21000,23000,22000,20000
    """
    from ctmc_dro.studies.sensitivity import sensitivities  # here for start-up time

    rows = sensitivities(model, method, **given(tol=tol), **machine).to_dict("records")
    units = "Rates are a year, stays in days, and the period in years. For beds it is the exact effect of one more."
    shown = [
        model_table(model),
        _by_parameter("Change for one unit", rows, "derivative", "error", f"{units} Errors are estimates."),
        _by_parameter("Elasticity", rows, "elasticity", "elasticity_error", "The change in percent, for one percent."),
    ]
    emit(form, shown, with_model(model, {"rows": rows}), rows)
