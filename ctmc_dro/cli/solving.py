"""The commands that solve one model."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ctmc_dro import api
from ctmc_dro.cli.flags import ALL_APPROXIMATIONS, Form, Method, Methods, Plot, Tol, flag, listed, output, shared
from ctmc_dro.cli.output import Format, emit, save_figure, say
from ctmc_dro.cli.ranks import rank
from ctmc_dro.io.results import model_to_dict
from ctmc_dro.io.tables import solution_records, solution_tables
from ctmc_dro.model.model import Model
from ctmc_dro.solution import Solution
from ctmc_solvers.errors import InputError
from ctmc_solvers.options import MAX_PERIODS

app = typer.Typer()
Points = Annotated[
    int | None, flag(f"Curves at 0, 1/N, … of the period.  [default: {api.POINTS}; a table shows 12]", "N")
]
Output = Annotated[Path | None, output("Save the result as JSON, for Solution.load.")]


def _deliver(solution: Solution, form: Format, path: Path | None, plot: Path | None, rows: int = 12) -> None:
    if path and not rank():
        solution.save(path)
    emit(form, solution_tables(solution, rows), solution.to_dict(), solution_records(solution))
    save_figure(plot, solution.plot)


@app.command()
@shared
def solve(
    model: Model,
    options: dict[str, Any],
    method: Method = "exact",
    tol: Tol = 1e-9,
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
    count = api.POINTS if points is None else points
    solution = api.solve(model, method, tol=tol, points=count, max_periods=max_periods, **options)
    _deliver(solution, form, output, plot, points or 12)


@app.command()
@shared
def stationary(
    model: Model,
    options: dict[str, Any],
    method: Annotated[str, flag("As for solve; also fischer or lu.", "NAME")] = "exact",
    tol: Annotated[float, flag("Total-variation error allowed, from 1e-13; 0 keeps every state.", "X")] = 1e-9,
    form: Form = Format.table,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """The stationary regime at the mean arrival rates.

    \b
    Example (Erlang's loss formula):
      ctmc-dro stationary --beds 10 --rate1 0 --rate2 20 --stay2 365 --amplitude 0 --tol 0
    """
    if plot and method in api.APPROXIMATIONS:
        raise InputError(f"--plot draws the stationary distribution, which method {method} does not give")
    _deliver(api.stationary(model, method, tol=tol, **options), form, output, plot)


@app.command()
@shared
def transient(
    model: Model,
    options: dict[str, Any],
    times: Annotated[str, flag("Times in years, in any order.", "A,B")],
    start: Annotated[str, flag("Mandatory and nonmandatory detainees at t = 0.", "I,J")] = "0,0",
    method: Annotated[str, flag("exact (chooses), uniformization or spectral.", "NAME")] = "exact",
    tol: Tol = 1e-9,
    form: Form = Format.table,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """The measures at given times, from a known state.

    \b
    Example:
      ctmc-dro transient --scale 0.01 --start 100,50 --times 0.1,0.5,2
    """
    solution = api.transient(model, listed("times", times), listed("start", start), method, tol=tol, **options)
    _deliver(solution, form, output, plot)


@app.command()
@shared
def compare(
    model: Model,
    options: dict[str, Any],
    methods: Methods = ALL_APPROXIMATIONS,
    method: Annotated[
        str, flag("The exact method to compare with: exact, uniformization or spectral.", "NAME")
    ] = "exact",
    tol: Tol = 1e-9,
    points: Annotated[int, flag("Times at which the curves are compared.", "N")] = api.POINTS,
    form: Form = Format.table,
    plot: Plot = None,
    report: Annotated[Path | None, output("Write a self-contained page.", ".html", ".htm")] = None,
) -> None:
    """The approximations beside the exact solution, with their annual and largest pointwise errors.

    \b
    Example:
      ctmc-dro compare --scale 0.01 --plot compare.png --report compare.html
    """
    from ctmc_dro.studies import compare as study

    result = study.compare(model, listed("methods", methods, str), exact=method, tol=tol, points=points, **options)
    solutions = {name: solution.to_dict() for name, solution in result.solutions.items()}
    records = result._records()
    emit(form, result._tables(), {"model": model_to_dict(model), "errors": records, "solutions": solutions}, records)
    save_figure(plot, result.plot)
    if report and not rank():
        result.report(report)
        say(f"wrote {report}")
