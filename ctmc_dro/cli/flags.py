"""The flags that commands share, and the way they become a model and solver options."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from ctmc_dro.chain.problem import Regime
from ctmc_dro.cli.output import Format, say
from ctmc_dro.cli.ranks import rank
from ctmc_dro.cli.table_flags import FOR_FILES, table_flags
from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model
from ctmc_dro.model.parameters import adjusted
from ctmc_dro.model.units import DAYS
from ctmc_dro.solving.api import GROUPS_TOL
from ctmc_solvers.kit.core import MAX_MEMORY, TOL, InputError, Machine, number
from ctmc_solvers.kit.output import check_output, in_words

T = TypeVar("T")


def flag(text: str, metavar: str | None = None) -> object:
    return typer.Option(help=text, metavar=metavar)


def output(text: str, *suffixes: str) -> object:
    """A flag for a file to write. Its path is checked before any work is done."""

    def check(path: Path | None) -> Path | None:
        if path and not rank():
            check_output(path, suffixes)
        return path

    return typer.Option(help=text, metavar="FILE", callback=check)


def method_flag(regime: Regime = Regime.PERIODIC, exact: bool | None = None, purpose: str = "") -> object:
    return flag(f"{purpose}{in_words(registry.names(regime, exact=exact))}. The first chooses an exact method.", "NAME")


Form = Annotated[Format, typer.Option("--format", help="What to print on standard output.")]
Plot = Annotated[Path | None, output("Write a figure: .png, .svg or .pdf.", ".png", ".svg", ".pdf")]
COMPARED = ",".join(registry.COMPARED)
Report = Annotated[Path | None, output("Write a self-contained page.", ".html", ".htm")]
Method = Annotated[str, method_flag()]
ExactMethod = Annotated[str, method_flag(exact=True)]
Methods = Annotated[str, flag("Methods, separated by commas.", "A,B")]
_TOLS = f"[default: {TOL:g}; with groups, {GROUPS_TOL:g}]"
SolveTol = Annotated[
    float | None, flag(f"Total-variation error allowed in the state distribution, from 1e-13.  {_TOLS}", "X")
]
Tol = Annotated[float, flag("Total-variation error allowed in the state distribution, from 1e-13.", "X")]


def listed_words(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def listed_numbers(name: str, text: str) -> list[float]:
    return listed(name, text, float)


def listed(name: str, text: str, parse: Callable[[str], T]) -> list[T]:
    """The items of a comma-separated flag."""
    items = []
    for place, item in enumerate(listed_words(text), 1):
        try:
            items.append(parse(item))
        except ValueError:
            raise InputError(f"{name} must be numbers separated by commas, not {text!r} (item {place})") from None
    return items


def given(**flags: object) -> dict[str, Any]:
    """Those that the user set, as keywords."""
    return {name: value for name, value in flags.items() if value is not None}


def model_flags(
    reading: dict[str, Any],
    scenario: Annotated[Path | None, typer.Argument(help="A TOML scenario, in place of the 2003 preset.")] = None,
    scale: Annotated[
        float, flag("Multiplies the rates and beds of the preset or scenario; other flags apply after it.", "X")
    ] = 1.0,
    beds: Annotated[float | None, flag("Beds, s.  [2003: 21136]", "N")] = None,
    bed_plan: Annotated[str | None, flag("The beds in equal slots of the period, in place of --beds.", "A,B")] = None,
    reserve: Annotated[float | None, flag("Beds that only mandatory arrivals may take.  [2003: 0]", "N")] = None,
    rate1: Annotated[float | None, flag("Mandatory arrivals a year.  [2003: 144323]", "X")] = None,
    rate2: Annotated[float | None, flag("Nonmandatory arrivals a year.  [2003: 93976]", "X")] = None,
    stay1: Annotated[float | None, flag("Mean mandatory stay in days.  [2003: 45.8146]", "DAYS")] = None,
    stay2: Annotated[float | None, flag("Mean nonmandatory stay in days.  [2003: 48]", "DAYS")] = None,
    amplitude: Annotated[float | None, flag("Relative amplitude of the sinusoid, 0 to 1.  [2003: 0.1474]", "X")] = None,
    theta: Annotated[float | None, flag("Class changes per mandatory detainee a year.  [2003: 0]", "X")] = None,
    period_days: Annotated[
        float | None, flag("Length of the cycle.  [2003: 365; with --profile, that of its times]", "DAYS")
    ] = None,
    profile: Annotated[
        Path | None,
        flag("A table or log of arrivals (CSV, TSV, xlsx, gzip or zip) whose shape replaces the sinusoid.", "FILE"),
    ] = None,
) -> Model:
    if reading and not profile:
        raise InputError(f"--{next(iter(reading)).replace('_', '-')} needs --profile")
    if profile and amplitude:
        raise InputError("amplitude and --profile both give the shape; leave one out")
    if reading.get("level") and (rate1, rate2) != (None, None):
        raise InputError("--level and --rate1 or --rate2 both give the level; leave one out")
    if beds is not None and bed_plan is not None:
        raise InputError("--beds and --bed-plan both give the beds; leave one out")
    model = Model.dro_2003()
    if scenario:
        from ctmc_dro.io.scenario import read_scenario  # here for start-up time

        model = read_scenario(scenario, on_read=say)
    model = model.scaled(scale)
    if amplitude is not None:
        model = model.with_profile(None)
    period = None if period_days is None else number("period-days", period_days, above=True) / DAYS
    model = adjusted(
        model,
        **given(
            beds=beds,
            bed_plan=None if bed_plan is None else listed_numbers("bed-plan", bed_plan),
            reserve=reserve,
            rate1=rate1,
            rate2=rate2,
            stay1=stay1,
            stay2=stay2,
            amplitude=amplitude,
            theta=theta,
            period=period,
        ),
    )
    if profile:
        from ctmc_dro.io.arrivals import read_profile  # here for start-up time

        is_set = scenario or period_days is not None
        series = read_profile(profile, period_days=(period_days or model.period * DAYS) if is_set else None, **reading)
        say(series.summary)
        model = series.apply(
            model if is_set or not series.period_days else model.replace(period=series.period_days / DAYS)
        )
    return model


def solver_flags(
    backend: Annotated[
        str, flag("scipy, cholmod (ordering for sparse LU) or petsc (under mpiexec).", "NAME")
    ] = "scipy",
    max_memory: Annotated[float, flag("Refuse work that needs more than this many GB.", "GB")] = MAX_MEMORY,
) -> Machine:
    return Machine(backend=backend, max_memory=max_memory)


_GROUPS: dict[str, Callable[..., Any]] = {"reading": table_flags, "model": model_flags, "machine": solver_flags}


def shared(command: Callable[..., None]) -> Callable[..., None]:
    """Expand a command's parameters `model`, `reading` and `machine` into the flags that build them.

    A model takes the flags of `reading` for its profile. A command with a timeline or a census takes some of them too.
    """
    own = inspect.signature(command).parameters
    used = [name for name in ("model", "reading", "machine") if name in own or name == "reading" and "model" in own]
    groups = {
        name: [each for each in inspect.signature(_GROUPS[name]).parameters.values() if each.name != "reading"]
        for name in used
    }
    parameters = [parameter for name, parameter in own.items() if name not in groups]
    parameters += [parameter for group in groups.values() for parameter in group]

    @functools.wraps(command)
    def expanded(**flags: object) -> None:
        given = {name: {each.name: flags.pop(each.name) for each in group} for name, group in groups.items()}
        built = {name: _GROUPS[name](**given[name]) for name in used if name != "model"}
        if "model" in used:
            reading = built.pop("reading")
            files = [names for file, names in FOR_FILES.items() if flags.get(file)]
            for_files = {name: value for name, value in reading.items() if any(name in names for names in files)}
            if not given["model"]["profile"]:
                reading = {name: value for name, value in reading.items() if name not in for_files}
            built |= {"model": _GROUPS["model"](reading, **given["model"])}
            built |= {"reading": for_files} if "reading" in own else {}
        command(**built, **flags)

    signature = inspect.Signature([parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters])
    expanded.__signature__ = signature  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
