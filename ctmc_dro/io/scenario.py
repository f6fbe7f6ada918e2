"""Scenario files: a model in TOML, with units in the key names."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ctmc_dro.io.arrivals import ArrivalSeries, read_profile
from ctmc_dro.io.files import BACKSLASH, Json, PathLike, read_toml, to_json
from ctmc_dro.io.models import ADDED_FIELDS, profile_from_dict, profile_to_dict
from ctmc_dro.io.schema import Strict, validate, with_keys
from ctmc_dro.io.unsettled import Unsettled
from ctmc_dro.model.model import DAYS, RANGES, Model
from ctmc_dro.text.formats import printable
from ctmc_solvers.core.checks import number
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.seasons.profiles import PROFILES

FORMAT_VERSION = 2
_PROFILE_TABLES = ("profile", "mandatory.profile", "nonmandatory.profile")
_SELECTION = ("time", "where", "since", "until", "sum", "events", "end", "as_of", "by")
_ADDED = (*ADDED_FIELDS, *(f"{table}.{key}" for table in _PROFILE_TABLES for key in _SELECTION))  # in version 2

# The keys of a profile that is given in place: its kind, and the fields of each kind, which are numbers or lists.
_INLINE: dict[str, object] = {"kind": str} | {
    field.name: float if field.type in (float, int) else list[float]
    for profile in PROFILES.values()
    for field in fields(profile)
}
if TYPE_CHECKING:  # a checker cannot follow a class that is made at run time
    _InlineProfile = Strict
else:
    _InlineProfile = with_keys({}, _INLINE)


class _Profile(_InlineProfile):
    """The other keys are the arguments of `read_profile`."""

    file: str | None = None
    row: Any = None
    column: Any = None
    sheet: str | None = None
    fit: str | None = None
    harmonics: int | None = None
    level: bool | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: str | None = None
    repeated: str | None = None
    time: str | list[str] | None = None
    where: dict[str, Any] | None = None
    since: Any = None
    until: Any = None
    sum: str | list[str] | None = None
    events: bool | None = None
    end: str | None = None
    as_of: Any = None
    by: str | None = None


class _Class(Strict):
    arrivals_per_year: float
    mean_stay_days: float
    profile: _Profile | None = None


class _Mandatory(_Class):
    class_changes_per_year: float = 0.0


class _Scenario(Strict):
    format_version: int
    name: str = ""
    beds: float | None = None
    bed_plan: list[float] | None = None
    reserve: float = 0
    period_days: float = DAYS
    amplitude: float = 0.0
    profile: _Profile | None = None
    mandatory: _Mandatory
    nonmandatory: _Class


# Where each of the model's fields stands in a file, for messages.
_KEYS = {
    "rate1": "mandatory.arrivals_per_year",
    "rate2": "nonmandatory.arrivals_per_year",
    "stay1": "mandatory.mean_stay_days",
    "stay2": "nonmandatory.mean_stay_days",
    "theta": "mandatory.class_changes_per_year",
}

STARTER = """\
# A scenario for ctmc-dro, filled in with Liu and Wein's model of 2003. Use it as: ctmc-dro solve THIS_FILE
format_version = 1
name = "Detention, 2003"        # optional

beds = 21136
# With format_version = 2:
# bed_plan = [21000, 23000, 22000, 20000]   # in place of beds: those of equal slots of the period
# reserve = 20                  # beds that only mandatory arrivals may take
period_days = 365               # optional; a year has 365 days
amplitude = 0.1474              # optional, 0 to 1: rates vary as 1 + amplitude * sin(2 pi t / period)

[mandatory]                     # always admitted, if need be by preempting or by renting a bed
arrivals_per_year = 144323
mean_stay_days = 45.8146
class_changes_per_year = 0      # optional: for each mandatory detainee, changes to nonmandatory

[nonmandatory]                  # blocked when no bed is free
arrivals_per_year = 93976
mean_stay_days = 48

# For another shape, remove amplitude and add [profile] for both classes,
# or [mandatory.profile] and [nonmandatory.profile] for one each. Give it in place:
# [profile]
# kind = "steps"
# rates = [3, 4, 5, 4]          # relative rates of equal slots; widths = [...] makes them unequal
#
# or read it from a table, with the options of --profile:
# [profile]
# file = "arrivals.csv"         # relative to this file
# row = "Total"
"""


def _series(given: Json, folder: Path, period_days: float | None) -> ArrivalSeries:
    if "file" not in given:
        return ArrivalSeries(profile_from_dict(given), None, None, "")
    if extra := sorted(_INLINE.keys() & given.keys()):
        raise InputError(f"a profile takes file or {extra[0]}, not both")
    if not (name := given.pop("file")).isprintable():
        raise InputError(f"file is {name!r}, for {BACKSLASH}")
    try:
        return read_profile(folder / name, period_days=period_days, **given)
    except Unsettled as error:
        raise InputError(error.with_scenario_keys()) from None


def _shaped(model: Model, scenario: _Scenario, folder: Path, on_read: Callable[[str], None] | None) -> Model:
    """Unless the scenario gives the period, it follows the first table that has one."""
    period_days = scenario.period_days if "period_days" in scenario.model_fields_set else None
    profiles = (scenario.profile, scenario.mandatory.profile, scenario.nonmandatory.profile)
    faults = []
    for only, table, profile in zip((None, 1, 2), _PROFILE_TABLES, profiles, strict=True):
        try:
            if profile:
                series = _series(profile.model_dump(exclude_none=True), folder, period_days)
                period_days = period_days or series.period_days
                model = series.apply(model.replace(period=(period_days or DAYS) / DAYS), only)
                if on_read and series.summary:
                    on_read(series.summary)
        except InputError as error:
            faults.append(f"[{table}] {error}")
    if faults:
        raise InputError(" ".join(faults))
    return model


def scenario_text(model: Model, remarks: Sequence[str]) -> str:
    """For a model whose classes each have a profile, with no reserve or bed plan."""
    lines = [*(f"# {printable(remark)}" for remark in remarks), "format_version = 1", f"beds = {model.beds}"]
    lines.append(f"period_days = {model.period * DAYS:.12g}")
    classes = (
        ("mandatory", model.rate1, model.stay1, model.profile1),
        ("nonmandatory", model.rate2, model.stay2, model.profile2),
    )
    for name, rate, stay, profile in classes:
        assert profile is not None
        lines += [
            "",
            f"[{name}]",
            f"arrivals_per_year = {rate!r}",
            f"mean_stay_days = {stay!r}",
            "",
            f"[{name}.profile]",
        ]
        lines += [f"{key} = {to_json(value)}" for key, value in profile_to_dict(profile).items() if value is not None]
    return "\n".join(lines) + "\n"


def read_scenario(path: PathLike, on_read: Callable[[str], None] | None = None) -> Model:
    """Read a model from a TOML scenario.

    Parameters
    ----------
    path : str or path
        A file such as `ctmc-dro init` writes.
    on_read : callable, optional
        Gets the summary of each arrival table that the scenario refers to.

    Returns
    -------
    Model

    Examples
    --------
    >>> from ctmc_dro import read_scenario
    >>> read_scenario("examples/detention-2003.toml").beds
    21136
    """
    scenario = validate(_Scenario, read_toml(path), path, FORMAT_VERSION, _ADDED)
    first, second = scenario.mandatory, scenario.nonmandatory
    shortest, longest = RANGES["period"]
    try:
        if (scenario.beds is None) == (scenario.bed_plan is None):
            raise InputError("beds is missing" if scenario.beds is None else "beds and bed_plan both give the beds")
        model = Model(
            beds=cast(int, scenario.beds),  # it checks that these are whole
            bed_plan=cast(list[int], scenario.bed_plan),
            reserve=cast(int, scenario.reserve),
            rate1=first.arrivals_per_year,
            rate2=second.arrivals_per_year,
            stay1=first.mean_stay_days,
            stay2=second.mean_stay_days,
            theta=first.class_changes_per_year,
            amplitude=scenario.amplitude,
            period=number("period_days", scenario.period_days, shortest * DAYS, longest * DAYS) / DAYS,
            name=scenario.name,
        )
        if scenario.amplitude and (scenario.profile or first.profile and second.profile):
            raise InputError("amplitude has no effect when both classes have a profile; remove it")
        model = _shaped(model, scenario, Path(path).parent, on_read)
    except InputError as error:
        field, _, rest = str(error).partition(" ")
        raise InputError(f"{path}: {_KEYS.get(field, field)} {rest}") from None
    return model
