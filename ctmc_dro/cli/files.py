"""The commands that write files for other uses."""

from pathlib import Path
from typing import Annotated, cast

import typer

from ctmc_dro.chain.measures import ANNUAL_NAMES
from ctmc_dro.cli.flags import Form, flag, listed_numbers, output, shared
from ctmc_dro.cli.output import Format, emit_rows, say
from ctmc_dro.io import export as exporting
from ctmc_dro.io.prism import DIALECTS
from ctmc_dro.model.model import Model
from ctmc_dro.studies import instances as shipped
from ctmc_solvers.kit.core import MAX_MEMORY, InputError
from ctmc_solvers.kit.output import to_csv, write_text

app = typer.Typer()


def _ends(name: str, text: str | None) -> tuple[int, int] | None:
    """The library checks that they are two, and whole."""
    return cast(tuple[int, int], tuple(listed_numbers(name, text))) if text else None


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
    counts: Annotated[
        bool, typer.Option("--counts", help="Write counts for calibrate, in place of a scenario.")
    ] = False,
) -> None:
    """Write a commented starter scenario, filled in with the 2003 model."""
    from ctmc_dro.io.counts import starter  # here for start-up time
    from ctmc_dro.io.scenario import STARTER  # here for start-up time

    if path.exists():
        raise InputError(f"{path} already exists; name another file")
    write_text(path, starter() if counts else STARTER)
    say(f"wrote {path}")


@app.command()
@shared
def export(
    model: Model,
    output: Annotated[Path, output("The file: .mtx (Matrix Market), .npz (SciPy), or .prism or .sm (PRISM).")],
    at: Annotated[
        float | None, flag("Take the rates and beds of this time, in years.  [default: the mean rates]", "T")
    ] = None,
    mandatory: Annotated[str | None, flag("A window: the least and most mandatory detainees.", "A,B")] = None,
    free_beds: Annotated[str | None, flag("A window: the least and most free beds.", "A,B")] = None,
    max_memory: Annotated[float, flag("Refuse a matrix that needs more than this many GB.", "GB")] = MAX_MEMORY,
    dialect: Annotated[
        str, flag('storm, or prism to leave out the reward "P", which PRISM rejects.', "NAME")
    ] = "storm",
) -> None:
    """Write the constant-rate chain for other tools.

    \b
    Example:
      ctmc-dro export --scale 0.01 --output chain.mtx
    """
    written = exporting.export(
        model,
        output,
        t=at,
        mandatory=_ends("mandatory", mandatory),
        free_beds=_ends("free_beds", free_beds),
        max_memory=max_memory,
        dialect=dialect,
    )
    say(f"wrote {' and '.join(map(str, written))}, at {'the mean rates' if at is None else f'the rates of t = {at:g}'}")
    if output.suffix.lower() in exporting.PRISM_SUFFIXES:
        say(DIALECTS[dialect])


@app.command()
def instances(
    output: Annotated[Path | None, output("Write the regenerated table.", ".csv")] = None, form: Form = Format.table
) -> None:
    """Regenerate the table of exact benchmark instances, and check it against the one shipped."""
    rows = shipped.instances(check=True).to_dict("records")
    if output:
        write_text(output, to_csv(rows))
    note = "Every value agrees with the shipped table, within the two error bounds."
    emit_rows(form, "Exact benchmark instances", rows, note, ("name", "beds", *ANNUAL_NAMES, "R_error"))
