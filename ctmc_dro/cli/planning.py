"""The commands that ask how many beds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from ctmc_dro.cli.flags import (
    ExactMethod,
    Form,
    Method,
    Methods,
    Plot,
    SolveTol,
    Tol,
    flag,
    given,
    listed_numbers,
    listed_words,
    shared,
)
from ctmc_dro.cli.output import Format, emit_rows, save_figure, say, show
from ctmc_dro.model.model import Model
from ctmc_dro.solving.api import STUDY_TOL
from ctmc_dro.studies import beds as study
from ctmc_dro.studies import fewest, reserve
from ctmc_dro.studies.newsvendor import newsvendor as choose_beds
from ctmc_solvers.kit.core import Machine

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer()
_CUTS = ",".join(map(str, study.CUTS))
Certify = Annotated[bool, typer.Option("--certify", help="Decide by proved bounds, as certify gives them.")]
ForGroup = Annotated[str | None, flag("The one group that the target is for.  [default: all]", "NAME")]
Cost = Annotated[float, flag("The cost of one bed for a day.", "X")]


@app.command()
@shared
def bed_rule(model: Model, bed_day_cost: Cost = study.BED_DAY_COST, form: Form = Format.table) -> None:
    """Liu and Wein's s*: the peak offered load plus three times its square root, and its cost a year."""
    show(form, study.bed_rule(model, bed_day_cost), model)


@app.command()
@shared
def fewest_beds(
    model: Model,
    machine: Machine,
    releases: Annotated[float | None, flag("The most released a year.", "X")] = None,
    share: Annotated[float | None, flag("The most released, as a share of the nonmandatory.", "X")] = None,
    peak_blocking: Annotated[float | None, flag("The most probability of blocking at any time.", "X")] = None,
    group: ForGroup = None,
    method: Method = "exact",
    certify: Certify = False,
    form: Form = Format.table,
) -> None:
    """The fewest beds that meet one target.

    \b
    Example:
      ctmc-dro fewest-beds --releases 1
    """
    found = fewest.fewest_beds(
        model,
        releases=releases,
        share=share,
        peak_blocking=peak_blocking,
        group=group,
        method=method,
        certify=certify,
        **machine,
    )
    show(form, found, model)


@app.command()
@shared
def cheapest_plan(
    model: Model,
    machine: Machine,
    slots: Annotated[int, flag("Equal parts of the period.", "N")] = 4,
    releases: Annotated[float | None, flag("The most released a year.", "X")] = None,
    share: Annotated[float | None, flag("The most released in each slot, as a share of the nonmandatory.", "X")] = None,
    group: ForGroup = None,
    bed_day_cost: Cost = study.BED_DAY_COST,
    min_beds: Annotated[float, flag("The fewest in any slot.", "N")] = 0,
    proof_solves: Annotated[
        int | None, flag("The most solves to prove that no plan meets --releases more cheaply.  [default: 500]", "N")
    ] = None,
    method: ExactMethod = "exact",
    certify: Certify = False,
    form: Form = Format.table,
    plot: Plot = None,
) -> None:
    """The cheapest beds for each slot that meet one target, beside constant beds and the plan by MOL.

    \b
    Example:
      ctmc-dro cheapest-plan --scale 0.01 --slots 4 --share 0.05 --plot plan.png
    """
    from ctmc_dro.studies.plans.cheapest import cheapest_plan  # here for start-up time

    found = cheapest_plan(
        model, slots, releases=releases, share=share, bed_day_cost=bed_day_cost, min_beds=cast(int, min_beds),
        group=group, method=method, certify=certify, **given(proof_solves=proof_solves), **machine,
    )  # fmt: skip
    show(form, found)
    save_figure(plot, found.plot)


@app.command()
@shared
def best_reserve(
    model: Model,
    machine: Machine,
    block_cost: Annotated[float, flag("The cost of turning one person away.", "X")],
    preempt_cost: Annotated[float, flag("The cost of taking one person's bed.", "X")],
    group: Annotated[str | None, flag("The one group whose reserve is chosen.  [default: all]", "NAME")] = None,
    method: Annotated[str, flag("An exact method, or psa.", "NAME")] = "exact",
    tol: SolveTol = None,
    form: Form = Format.table,
) -> None:
    """The reserve with the least cost of blocking and preempting.

    \b
    Example:
      ctmc-dro best-reserve --block-cost 1000 --preempt-cost 3000
    """
    found = reserve.best_reserve(
        model, block_cost=block_cost, preempt_cost=preempt_cost, group=group, method=method, **given(tol=tol), **machine
    )
    show(form, found, model)


def _releases(table: "pd.DataFrame", title: str, model: Model, form: Format, plot: Path | None) -> None:
    from ctmc_dro.plots.planning import plot_releases  # here for start-up time

    for method, rows in table[table["warning"] != ""].groupby("method"):
        say(f"warning: {method} is outside its range in {len(rows)} rows, first: {rows['warning'].iloc[0]}")
    emit_rows(form, title, table.to_dict("records"), columns=[name for name in table if name != "warning"], model=model)
    save_figure(plot, lambda: plot_releases(table))


@app.command()
@shared
def release_curve(
    model: Model,
    machine: Machine,
    at: Annotated[str | None, flag("Bed counts.  [default: ten, from the model's to s*]", "A,B")] = None,
    methods: Methods = "exact,normal,fluid",
    tol: Tol = STUDY_TOL,
    form: Form = Format.table,
    plot: Plot = None,
) -> None:
    """Releases a year against beds."""
    beds = cast(list[int], listed_numbers("at", at)) if at else None  # the library checks that they are whole
    table = study.release_curve(model, beds, listed_words(methods), tol=tol, **machine)
    _releases(table, "Releases against beds", model, form, plot)


@app.command()
@shared
def shorter_stays(
    model: Model,
    machine: Machine,
    cuts: Annotated[str, flag("Fractions by which both stays shrink.", "A,B")] = _CUTS,
    methods: Methods = "exact,normal",
    bed_day_cost: Cost = study.BED_DAY_COST,
    tol: Tol = STUDY_TOL,
    form: Form = Format.table,
    plot: Plot = None,
) -> None:
    """Shorter stays: the releases at the model's beds, and the beds and money that the rule would save."""
    table = study.shorter_stays(
        model, listed_numbers("cuts", cuts), listed_words(methods), bed_day_cost=bed_day_cost, tol=tol, **machine
    )
    _releases(table, "Releases against stays", model, form, plot)


@app.command()
@shared
def newsvendor(
    model: Model,
    machine: Machine,
    case: Annotated[
        list[str], flag("A weight, and mandatory and nonmandatory arrivals a year. Repeat it for each.", "W,R1,R2")
    ],
    release_cost: Annotated[float, flag("The cost of one release.", "X")],
    idle_bed_day_cost: Annotated[float, flag("The cost of one idle bed for a day.", "X")] = study.BED_DAY_COST,
    method: Method = "exact",
    tol: Tol = STUDY_TOL,
    form: Form = Format.table,
) -> None:
    """The beds with the least expected cost of releases and idle beds, over weighted arrival scenarios.

    \b
    Example:
      ctmc-dro newsvendor --scale 0.01 --case 2,1443,940 --case 1,1600,1400 --release-cost 20000
    """
    cases = [cast(tuple[float, float, float], tuple(listed_numbers("case", text))) for text in case]
    found = choose_beds(
        model,
        cases,
        release_cost=release_cost,
        idle_bed_day_cost=idle_bed_day_cost,
        method=method,
        tol=tol,
        **machine,
    )
    show(form, found, model)
