"""The commands that simulate, fit, or run many solves."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from ctmc_dro.chain.measures import ANNUAL_NAMES
from ctmc_dro.cli.flags import (
    COMPARED,
    Form,
    Methods,
    Plot,
    SolveTol,
    Tol,
    flag,
    given,
    listed,
    listed_numbers,
    listed_words,
    shared,
)
from ctmc_dro.cli.output import Format, emit, emit_rows, save_figure, say, show
from ctmc_dro.io.models import with_model
from ctmc_dro.model.model import Model
from ctmc_dro.model.units import DAYS
from ctmc_dro.solving.api import STUDY_TOL
from ctmc_dro.studies import calibration
from ctmc_solvers.kit.core import MAX_MEMORY, InputError, Machine
from ctmc_solvers.kit.output import make_folder, to_csv, write_text

_MAPS = (("R", "annual"), ("R", "largest"), ("B", "largest"), ("Q", "annual"))  # that `accuracy` draws

app = typer.Typer()
Workers = Annotated[int | None, flag("Local processes.  [default: one a core]", "N")]
Mpi = Annotated[bool, typer.Option("--mpi", help="Use the ranks of: mpiexec python -m mpi4py.futures -m ctmc_dro ...")]
Checkpoint = Annotated[Path | None, flag("A folder that keeps each finished point; run again to resume.", "DIR")]


def _plan(item: str) -> object:
    """As in 70/80/60."""
    return [int(beds) if float(beds).is_integer() else beds for beds in map(float, item.split("/"))]


def _batch_size(item: str) -> tuple[int, float]:
    """As in 3:0.25. The library checks that the size is whole."""
    size, _, chance = item.partition(":")
    return cast(int, float(size)), float(chance or 1)


@app.command()
@shared
def simulate(
    model: Model,
    years: Annotated[float, flag("Years measured in each replication.", "X")] = 10,
    replications: Annotated[int, flag("Independent runs.", "N")] = 10,
    warmup: Annotated[
        float | None, flag("Years discarded first.  [default: twelve times a stay's slowest decay]", "X")
    ] = None,
    seed: Annotated[int, flag("The same seed gives the same result.", "N")] = 0,
    stays: Annotated[str, flag("exponential, gamma or four-group.", "NAME")] = "exponential",
    cv: Annotated[float, flag("Coefficient of variation of gamma or four-group stays.", "X")] = 1.0,
    batch: Annotated[
        str, flag("People in each arrival: 2 for pairs, or sizes with probabilities, as 1:0.7,3:0.3.", "N")
    ] = "1",
    preempt: Annotated[str, flag("Who gives up a bed: random, newest or oldest.", "NAME")] = "random",
    points: Annotated[int, flag("Curves at 0, 1/N, … of the period.", "N")] = 12,
    confidence: Annotated[float, flag("Of the intervals.", "X")] = 0.95,
    max_memory: Annotated[float, flag("Refuse work that needs more than this many GB.", "GB")] = MAX_MEMORY,
    form: Form = Format.table,
    plot: Plot = None,
) -> None:
    """Simulate the system person by person, with confidence intervals.

    \b
    Example:
      ctmc-dro simulate --scale 0.1 --stays four-group --cv 2 --preempt oldest
    """
    from ctmc_dro.simulation.simulate import simulate  # here for start-up time

    pairs = listed("batch", batch, _batch_size)
    run = simulate(
        model, years=years, replications=replications, warmup=warmup, seed=seed, stays=stays, cv=cv, batch=dict(pairs),
        preempt=preempt, points=points, confidence=confidence, max_memory=max_memory,
    )  # fmt: skip
    show(form, run)
    save_figure(plot, run.plot)


@app.command()
@shared
def calibrate(
    machine: Machine,
    counts: Annotated[Path | None, typer.Argument(help="TOML counts; see init --counts.")] = None,
    method: Annotated[str, flag("paper (eqs 17, 20, 32, 33), exact, or any method of solve.", "NAME")] = "paper",
    theta: Annotated[str, flag("Class changes a year. Several values give the family of fits.", "A,B")] = "0",
    tol: Tol = STUDY_TOL,
    form: Form = Format.table,
) -> None:
    """Fit beds, mandatory share, nonmandatory stay and amplitude to a year's counts (by default, those of 2003).

    \b
    Examples:
      ctmc-dro calibrate --method exact
      ctmc-dro calibrate --theta 0,0.5,1,2
    """
    from ctmc_dro.io.counts import read_data  # here for start-up time

    data = read_data(counts) if counts else None
    thetas = listed_numbers("theta", theta)
    if len(thetas) > 1:
        records = calibration.calibration_family(data, method, thetas=thetas, tol=tol, **machine).to_dict("records")
        note = "Each row that has numbers fits the data, which therefore cannot tell theta."
        columns = ("theta", *calibration.PARAMETERS, *(f"{name}_residual" for name in calibration.TARGETS), "failure")
        emit_rows(form, f"Fits over theta, by {method}", records, note, columns)
        return
    show(form, calibration.calibrate(data, method, theta=thetas[0], tol=tol, **machine))


@contextmanager
def _executor(workers: int | None, mpi: bool, backend: str) -> Iterator[Executor]:
    from ctmc_dro.studies.jobs import local_processes  # here for start-up time

    if mpi and backend == "petsc":
        raise InputError("--mpi gives each rank its own points, and --backend petsc shares one over all; choose one")
    if mpi:
        try:
            from mpi4py.futures import MPIPoolExecutor  # optional
        except ImportError as error:
            raise InputError(f"--mpi needs mpi4py ({error}); run: pip install mpi4py") from error
    with MPIPoolExecutor(workers) if mpi else local_processes(workers) as executor:
        yield executor


@app.command()
@shared
def sweep(
    model: Model,
    machine: Machine,
    vary: Annotated[
        list[str],
        flag("A flag and its values, as beds=200,250 or bed-plan=70/80,60/90. Repeat it for a grid.", "NAME=A,B"),
    ],
    methods: Methods = "exact",
    tol: SolveTol = None,
    checkpoint: Checkpoint = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Try the checkpoint's failures again.")] = False,
    workers: Workers = None,
    mpi: Mpi = False,
    form: Form = Format.table,
) -> None:
    """Solve a grid of parameters and methods. A failed point is recorded, and the rest go on.

    \b
    Example:
      ctmc-dro sweep --scale 0.01 --vary beds=200,250,300 --methods exact,mol --checkpoint runs --format csv
    """
    from ctmc_dro.studies.sweep import sweep  # here for start-up time

    parts = [item.partition("=") for item in vary]
    grid: dict[str, Any] = {
        name.replace("bed-plan", "bed_plan"): listed(f"--vary {name}", values, _plan if "plan" in name else float)
        for name, _, values in parts
    }
    if len(grid) < len(vary):
        raise InputError("--vary names a parameter twice")
    if "period-days" in grid:
        grid["period"] = [days / DAYS for days in grid.pop("period-days")]
    with _executor(workers, mpi, machine["backend"]) as executor:
        table = sweep(
            model, grid, listed_words(methods), **given(tol=tol), executor=executor, checkpoint=checkpoint,
            retry_failed=retry_failed, **machine,
        )  # fmt: skip
    columns = (*grid, "method", *ANNUAL_NAMES, "forced", "R_error", "error_kind", "failure")
    emit_rows(
        form, "Annual values", table.to_dict("records"), "CSV and JSON hold every error and warning.", columns, model
    )
    if failed := int((table["failure"] != "").sum()):
        say(f"warning: {failed} of {len(table)} points failed")


@app.command()
@shared
def accuracy(
    model: Model,
    machine: Machine,
    out: Annotated[Path, flag("The folder for tables, figures and the checkpoint.", "DIR")] = Path("out/accuracy"),
    scales: Annotated[str | None, flag("[default: 0.001,0.01,0.1,1]", "A,B")] = None,
    loads: Annotated[str | None, flag("Also overflow.  [default: overloaded,critical,underloaded]", "A,B")] = None,
    amplitudes: Annotated[str | None, flag("[default: 0.15,0.05,0.3]", "A,B")] = None,
    stay_ratios: Annotated[str | None, flag("Factors on the nonmandatory stay.  [default: 1,0.25,4]", "A,B")] = None,
    thetas: Annotated[str | None, flag("Rates of class change.  [default: the model's]", "A,B")] = None,
    own_shape: Annotated[
        bool, typer.Option("--own-shape", help="Try the model's profile too, as from --profile.")
    ] = False,
    crossed: Annotated[bool, typer.Option("--crossed", help="Take every season with every ratio and theta.")] = False,
    methods: Methods = COMPARED,
    tol: Tol = STUDY_TOL,
    workers: Workers = None,
    mpi: Mpi = False,
    figures: Annotated[str, flag("png, svg or pdf.", "TYPE")] = "png",
    form: Form = Format.table,
) -> None:
    """Each approximation's error against exact, over scale, load, seasons, stays and theta. It resumes if stopped.

    \b
    Example:
      ctmc-dro accuracy --scales 0.001,0.003,0.01 --amplitudes 0.15 --stay-ratios 1
    """
    from ctmc_dro.plots.style import check_type  # here for start-up time
    from ctmc_dro.studies.accuracy import accuracy  # here for start-up time

    grid = given(
        scales=listed_numbers("scales", scales) if scales else None,
        loads=listed_words(loads) if loads else None,
        amplitudes=listed_numbers("amplitudes", amplitudes) if amplitudes else None,
        stay_ratios=listed_numbers("stay_ratios", stay_ratios) if stay_ratios else None,
        thetas=listed_numbers("thetas", thetas) if thetas else None,
        profiles={"own shape": model.profile1} if own_shape else None,
        methods=listed_words(methods) if methods else None,
    )
    if own_shape and (model.profile1 is None or model.profile1 != model.profile2):
        raise InputError("--own-shape needs one profile for both classes; give --profile FILE")
    check_type(figures)
    with _executor(workers, mpi, machine["backend"]) as executor:
        checkpoint = make_folder(out) / "checkpoint"
        study = accuracy(model, **grid, crossed=crossed, tol=tol, executor=executor, checkpoint=checkpoint, **machine)
    content = study._content()
    write_text(out / "errors.csv", to_csv(content["rows"]))
    write_text(out / "orders.csv", to_csv(content["orders"]))
    for measure, error in _MAPS:
        save_figure(out / f"map-{measure}-{error}.{figures}", partial(study.plot, measure, error))
    save_figure(out / f"convergence.{figures}", study.plot_convergence)
    tables = [replace(table, note=f"All errors are in {out}.") for table in study._tables()]
    emit(form, tables, with_model(model, content), content["rows"])
    if failed := int((study.table["failure"] != "").sum()):
        say(f"warning: {failed} comparisons failed; see the failure column")


@app.command()
@shared
def assumptions(
    model: Model,
    machine: Machine,
    out: Annotated[Path, flag("The folder for the table, the map and the checkpoint.", "DIR")] = Path(
        "out/assumptions"
    ),
    scales: Annotated[str | None, flag("[default: 0.001,0.01,0.1,1]", "A,B")] = None,
    loads: Annotated[str | None, flag("Also overflow.  [default: overloaded,critical,underloaded]", "A,B")] = None,
    cvs: Annotated[str | None, flag("Of gamma stays.  [default: 0.5,2]", "A,B")] = None,
    batches: Annotated[str | None, flag("People in every batch.  [default: 2,4]", "A,B")] = None,
    tol: Annotated[float | None, flag("Total-variation error allowed in each solve.  [default: 3.3e-05]", "X")] = None,
    workers: Workers = None,
    mpi: Mpi = False,
    form: Form = Format.table,
) -> None:
    """The error in the releases from exponential stays and single arrivals, over scale and load. It resumes if stopped.

    \b
    Example:
      ctmc-dro assumptions --scales 0.001 --loads critical --cvs 2 --batches 2
    """
    from ctmc_dro.studies.assumptions import assumptions  # here for start-up time

    texts = {"scales": scales, "cvs": cvs, "batches": batches}
    grid = given(loads=listed_words(loads) if loads else None, tol=tol)
    grid |= {name: listed_numbers(name, text) for name, text in texts.items() if text}
    with _executor(workers, mpi, machine["backend"]) as executor:
        study = assumptions(model, **grid, executor=executor, checkpoint=make_folder(out) / "checkpoint", **machine)
    write_text(out / "errors.csv", to_csv(study._rows()))
    save_figure(out / "map.png", study.plot)
    show(form, study, model)


@app.command()
def paper(
    out: Annotated[Path, flag("The folder to write.", "DIR")] = Path("out/paper"),
    figures: Annotated[str, flag("png, svg or pdf.", "TYPE")] = "png",
    form: Form = Format.table,
) -> None:
    """Redo Liu and Wein's tables, figures and numbers, with exact answers beside them, in about two minutes."""
    from ctmc_dro.reproduction.paper import paper  # here for start-up time

    records = paper(out, figures=figures).to_dict("records")
    columns = ("where", "quantity", "printed", "recomputed", "exact", "exact_error", "exact_error_kind")
    emit_rows(form, "The paper's numbers", records, f"The reasons, tables and figures are in {out}.", columns)
