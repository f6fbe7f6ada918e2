"""The commands that read arrivals, and solve nothing."""

from inspect import unwrap
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from ctmc_dro.cli.flags import Form, Plot, Report, flag, output, shared
from ctmc_dro.cli.output import Format, print_tables, save_figure, say, show
from ctmc_dro.model.model import model_table
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import write_text

app = typer.Typer()
File = Annotated[Path, typer.Argument(help="CSV, TSV or xlsx, alone or in gzip or zip.")]
Period = Annotated[float | None, flag("7 or 1 folds it onto a week or a day.  [default: that of its times]", "DAYS")]
Scenario = Annotated[Path, output("The scenario to write.", ".toml")]
ClassColumn = Annotated[str | None, flag("The column that tells the two classes apart.", "LABEL")]
Mandatory = Annotated[
    list[str] | None, flag("A value of the groups or classes that is mandatory. Repeat it for more.", "VALUE")
]
Beds = Annotated[float | None, flag("[default: the most held at one time]", "N")]
_GROUPS = flag("The column with a value for each group; each gets its own law of stay and batches.", "LABEL")
_SCENARIO = Path("scenario.toml")
_FOR_A_LOG = (
    "time",
    "end",
    "as_of",
    "where",
    "since",
    "until",
    "by",
    "sheet",
    "date_order",
    "missing",
    "cells",
    "person",
)


@app.command()
@shared
def read_profile(
    file: File, reading: dict[str, Any], period_days: Period = None, form: Form = Format.table, plot: Plot = None
) -> None:
    """Show what is read from a table or a log of arrivals, as --profile would read it.

    \b
    Examples:
      ctmc-dro read-profile examples/border-patrol-fy2003.csv --plot arrivals.png
      ctmc-dro read-profile examples/ward-log.csv --where admission=elective --by weekday
    """
    from ctmc_dro.io.arrivals import read_profile  # here for start-up time

    reading["level"] = True
    series = read_profile(file, period_days=period_days, **reading)
    show(form, series)
    save_figure(plot, lambda: series.plot(file.name))


def _for_a_log(reading: dict[str, Any], output: Path) -> dict[str, Any]:
    if unused := [name for name in reading if name not in _FOR_A_LOG]:
        raise InputError(
            f"--{unused[0].replace('_', '-')} is for a table of counts; a log's rows are chosen with --where"
        )
    if output.exists():
        raise InputError(f"{output} already exists; name another file with --output")
    return reading


@app.command()
@shared
def fit_log(
    file: File,
    reading: dict[str, Any],
    groups: Annotated[str, _GROUPS],
    mandatory: Mandatory = None,
    class_column: ClassColumn = None,
    beds: Beds = None,
    period_days: Period = None,
    output: Scenario = _SCENARIO,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Fit groups with their own stays to a log, which has a row for each person, and write the scenario.

    \b
    Example:
      ctmc-dro fit-log examples/ward-log.csv --groups admission --by weekday --output ward.toml --report fit.html
    """
    from ctmc_dro.results.fits import verdict  # here for start-up time
    from ctmc_dro.studies.log_fit import fit_log  # here for start-up time

    fit = fit_log(
        file, groups, mandatory=mandatory, class_column=class_column, beds=cast(int, beds), period_days=period_days,
        **_for_a_log(reading, output),
    )  # fmt: skip
    say(fit.summary)
    fit.save(output)
    print_tables([model_table(fit.model), *fit._tables()])
    say(f"wrote {output}; --tol 1e-2 solves it quickest, and the log's own sampling error is usually larger than that")
    if plot or report:
        say(verdict(fit._check))
    save_figure(plot, fit.plot)
    if report:
        fit.report(report)
        say(f"wrote {report}")


@app.command()
@shared
def model_from_log(
    file: File,
    reading: dict[str, Any],
    class_column: ClassColumn = None,
    mandatory: Mandatory = None,
    beds: Beds = None,
    period_days: Period = None,
    output: Scenario = _SCENARIO,
) -> None:
    """Write a scenario of two classes with exponential stays from a log, which has a row for each person.

    \b
    Example:
      ctmc-dro model-from-log examples/ward-log.csv --class-column admission --mandatory emergency --by weekday
    """
    from ctmc_dro.io.arrivals.from_log import model_from_log  # here for start-up time
    from ctmc_dro.io.scenario_text import scenario_text  # here for start-up time

    said: list[str] = []
    model = model_from_log(
        file, mandatory=mandatory, class_column=class_column, beds=cast(int, beds), period_days=period_days,
        on_read=said.append, **_for_a_log(reading, output),
    )  # fmt: skip
    say(said[0])
    write_text(output, scenario_text(model, said[0].split("; ")))
    print_tables([model_table(model)])
    say(f"wrote {output}")


@app.command(hidden=True)
@shared
def from_log(
    file: File,
    reading: dict[str, Any],
    groups: Annotated[str | None, _GROUPS] = None,
    class_column: ClassColumn = None,
    mandatory: Mandatory = None,
    beds: Beds = None,
    period_days: Period = None,
    output: Scenario = _SCENARIO,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """An earlier name of model-from-log; and with --groups, of fit-log."""
    if groups is not None:
        return unwrap(fit_log)(file, reading, groups, mandatory, class_column, beds, period_days, output, plot, report)
    if plot or report:
        raise InputError("--plot and --report show the fit of groups; give --groups")
    unwrap(model_from_log)(file, reading, class_column, mandatory, beds, period_days, output)
