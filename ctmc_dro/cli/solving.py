"""The commands that solve one model."""

from pathlib import Path
from typing import Annotated

import typer

from ctmc_dro.chain.problem import Regime
from ctmc_dro.cli.flags import (
    COMPARED,
    Form,
    Method,
    Methods,
    Plot,
    Tol,
    flag,
    listed_numbers,
    listed_words,
    method_flag,
    output,
    shared,
)
from ctmc_dro.cli.output import Format, emit, save_figure, say
from ctmc_dro.cli.ranks import rank
from ctmc_dro.io.models import model_to_dict
from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model
from ctmc_dro.results.differences import comparison_rows, comparison_tables
from ctmc_dro.results.tables import ROWS_SHOWN, tables, tidy_rows
from ctmc_dro.solving import api
from ctmc_dro.solving.solution import Solution
from ctmc_dro.studies import compare as study
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.options import MAX_PERIODS, POINTS, TOL, Machine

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


@app.command()
@shared
def solve(
    model: Model,
    machine: Machine,
    method: Method = "exact",
    tol: Tol = TOL,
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
    solution = api.solve(model, method, tol=tol, points=count, max_periods=max_periods, **machine)
    _deliver(solution, form, output, plot, points or ROWS_SHOWN)


@app.command()
@shared
def stationary(
    model: Model,
    machine: Machine,
    method: Annotated[str, method_flag(Regime.STATIONARY)] = "exact",
    tol: Annotated[float, flag("Total-variation error allowed, from 1e-13; 0 keeps every state.", "X")] = TOL,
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
    _deliver(api.stationary(model, method, tol=tol, **machine), form, output, plot)


@app.command()
@shared
def transient(
    model: Model,
    machine: Machine,
    times: Annotated[str, flag("Times in years, in any order.", "A,B")],
    start: Annotated[str, flag("Mandatory and nonmandatory detainees at t = 0.", "I,J")] = "0,0",
    method: Annotated[str, method_flag(Regime.TRANSIENT)] = "exact",
    tol: Tol = TOL,
    form: Form = Format.table,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """The measures at given times, from a known state.

    \b
    Example:
      ctmc-dro transient --scale 0.01 --start 100,50 --times 0.1,0.5,2
    """
    t, state = listed_numbers("times", times), listed_numbers("start", start)
    solution = api.transient(model, t, state, method, tol=tol, **machine)
    _deliver(solution, form, output, plot)


@app.command()
@shared
def compare(
    model: Model,
    machine: Machine,
    methods: Methods = COMPARED,
    method: Annotated[str, method_flag(exact=True, purpose="The method to compare with: ")] = "exact",
    tol: Tol = TOL,
    points: Annotated[int, flag("Times at which the curves are compared.", "N")] = POINTS,
    form: Form = Format.table,
    plot: Plot = None,
    report: Annotated[Path | None, output("Write a self-contained page.", ".html", ".htm")] = None,
) -> None:
    """The approximations beside the exact solution, with their annual and largest pointwise errors.

    \b
    Example:
      ctmc-dro compare --scale 0.01 --plot compare.png --report compare.html
    """
    result = study.compare(model, listed_words(methods), exact=method, tol=tol, points=points, **machine)
    solutions = {name: solution.to_dict() for name, solution in result.solutions.items()}
    rows = comparison_rows(result.solutions)
    content = {"model": model_to_dict(model), "errors": rows, "solutions": solutions}
    emit(form, comparison_tables(result.solutions), content, rows)
    save_figure(plot, result.plot)
    if report and not rank():
        result.report(report)
        say(f"wrote {report}")
