"""The commands that read arrivals, and solve nothing."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ctmc_dro.cli.flags import Form, Plot, Report, flag, output, shared
from ctmc_dro.cli.output import Format, emit, print_tables, save_figure, say
from ctmc_dro.io.models import profile_to_dict
from ctmc_dro.model.model import model_table
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.output.files import write_text

app = typer.Typer()
File = Annotated[Path, typer.Argument(help="CSV, TSV or xlsx, alone or in gzip or zip.")]
Period = Annotated[float | None, flag("7 or 1 folds it onto a week or a day.  [default: that of its times]", "DAYS")]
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
def inspect(
    file: File, reading: dict[str, Any], period_days: Period = None, form: Form = Format.table, plot: Plot = None
) -> None:
    """Show what is read from a table or a log of arrivals, as --profile would read it.

    \b
    Examples:
      ctmc-dro inspect examples/border-patrol-fy2003.csv --plot arrivals.png
      ctmc-dro inspect examples/ward-log.csv --where admission=elective --by weekday
    """
    from ctmc_dro.io.arrivals import read_profile  # here for start-up time

    reading["level"] = True
    series = read_profile(file, period_days=period_days, **reading)
    rows = series._rows()
    content = {name: value for name, value in vars(series).items() if not name.startswith("_")}
    content |= {"profile": profile_to_dict(series.profile), "columns": series._roles, "rows": rows}
    emit(form, series._tables(), content, rows)

    def draw() -> Any:
        from ctmc_dro.plots.arrivals import plot_arrivals  # here for start-up time

        return plot_arrivals(rows, series.profile, file.name)

    save_figure(plot, draw)


def _fit_groups(
    file: Path, groups: str, options: dict[str, Any], output: Path, plot: Path | None, report: Path | None
) -> None:
    from ctmc_dro.results.fits import verdict  # here for start-up time
    from ctmc_dro.studies.log_fit import fit_log  # here for start-up time

    fit = fit_log(file, groups, **options)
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
def from_log(
    file: File,
    reading: dict[str, Any],
    output: Annotated[Path, output("The scenario to write.", ".toml")] = Path("scenario.toml"),
    groups: Annotated[
        str | None, flag("The column with a value for each group; each gets its own law of stay and batches.", "LABEL")
    ] = None,
    class_column: Annotated[str | None, flag("The column that tells the two classes apart.", "LABEL")] = None,
    mandatory: Annotated[
        list[str] | None, flag("A value there that is mandatory. Repeat it for more.", "VALUE")
    ] = None,
    beds: Annotated[float | None, flag("[default: the most held at one time]", "N")] = None,
    period_days: Period = None,
    plot: Plot = None,
    report: Report = None,
) -> None:
    """Write a whole scenario from a log, with a row for each person: the class, the arrival and the end of the stay.

    It has two classes with exponential stays, unless you give --groups. Then --report or --plot shows the fit.

    \b
    Examples:
      ctmc-dro from-log examples/ward-log.csv --groups admission --by weekday --output ward.toml --report fit.html
      ctmc-dro from-log examples/ward-log.csv --class-column admission --mandatory emergency --by weekday
    """
    from ctmc_dro.io.arrivals.from_log import model_from_log  # here for start-up time
    from ctmc_dro.io.scenario_text import scenario_text  # here for start-up time

    if unused := [name for name in reading if name not in _FOR_A_LOG]:
        raise InputError(
            f"--{unused[0].replace('_', '-')} is for a table of counts; a log's rows are chosen with --where"
        )
    if output.exists():
        raise InputError(f"{output} already exists; name another file with --output")
    options = {
        "class_column": class_column,
        "mandatory": mandatory,
        "beds": beds,
        "period_days": period_days,
        **reading,
    }
    if groups is not None:
        return _fit_groups(file, groups, options, output, plot, report)
    if plot or report:
        raise InputError("--plot and --report show the fit of groups; give --groups")
    said: list[str] = []
    model = model_from_log(file, on_read=said.append, **options)
    say(said[0])
    write_text(output, scenario_text(model, said[0].split("; ")))
    print_tables([model_table(model)])
    say(f"wrote {output}")
