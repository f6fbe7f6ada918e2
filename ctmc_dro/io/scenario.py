"""Scenario files: a model in TOML, with units in the key names."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from pydantic import ValidationError

from ctmc_dro.io.arrivals import ArrivalSeries, read_profile
from ctmc_dro.io.files import BACKSLASH, read_toml
from ctmc_dro.io.models import ADDED_FIELDS, profile_from_dict
from ctmc_dro.io.schema import Strict, faults_in, validate, with_keys
from ctmc_dro.io.unsettled import Unsettled
from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import RANGES, Model
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import PROFILES, InputError, number
from ctmc_solvers.kit.output import Json, PathLike

FORMAT_VERSION = 3
_PROFILE_TABLES = ("profile", "mandatory.profile", "nonmandatory.profile")
_SELECTION = ("time", "where", "since", "until", "sum", "events", "end", "as_of", "by")
_ADDED = ADDED_FIELDS | {f"{table}.{key}": 2 for table in _PROFILE_TABLES for key in _SELECTION}
_ADDED |= {f"{table}.{key}": 3 for table in _PROFILE_TABLES for key in ("cells", "person")}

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
    cells: str | None = None
    person: str | None = None


class _Class(Strict):
    arrivals_per_year: float
    mean_stay_days: float
    profile: _Profile | None = None


class _Mandatory(_Class):
    class_changes_per_year: float = 0.0


class _Group(Strict):
    name: str
    arrivals_per_year: float
    mean_stay_days: float | None = None
    stay: Json | None = None
    mandatory: bool = False
    reserve: float = 0
    profile: _Profile | None = None
    batch: list[float] = [1.0]


class _Pool(Strict):
    format_version: int
    name: str = ""
    beds: float | None = None
    bed_plan: list[float] | None = None
    period_days: float = DAYS
    amplitude: float = 0.0
    profile: _Profile | None = None


class _Scenario(_Pool):
    reserve: float = 0
    mandatory: _Mandatory
    nonmandatory: _Class


class _WithGroups(_Pool):
    groups: list[Json]  # each is checked apart, so that a fault can name its group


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
#
# With format_version = 3, any [[groups]] may take the place of the two classes, each with its own law of stay:
# [[groups]]
# name = "emergency"
# mandatory = true
# arrivals_per_year = 1500
# stay = { kind = "lognormal", mean_days = 4.5, cv = 1.6 }
# batch = [0.8, 0.15, 0.05]     # optional: the chances that 1, 2, 3, ... people arrive together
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


Shaping = Callable[[ArrivalSeries, Model], Model]


def _shaped(
    model: Model,
    scenario: _Pool,
    profiles: dict[str, tuple[_Profile | None, Shaping]],
    folder: Path,
    on_read: Callable[[str], None] | None,
) -> Model:
    """With the shared profile, and then the `profiles`, which are by their places in the file.

    Unless the scenario gives the period, it follows the first table that has one.
    """
    period_days = scenario.period_days if "period_days" in scenario.model_fields_set else None
    faults = []
    for place, (profile, apply) in {"[profile]": (scenario.profile, ArrivalSeries.apply), **profiles}.items():
        try:
            if profile:
                series = _series(profile.model_dump(exclude_none=True), folder, period_days)
                period_days = period_days or series.period_days
                model = apply(series, model.replace(period=(period_days or DAYS) / DAYS))
                if on_read and series.summary:
                    on_read(series.summary)
        except InputError as error:
            faults.append(f"{place} {error}")
    if faults:
        raise InputError(" ".join(faults))
    return model


def _pool_fields(scenario: _Pool, own_profiles: Sequence[_Profile | None], whose: str) -> dict[str, Any]:
    """The model checks that the beds are whole."""
    if (scenario.beds is None) == (scenario.bed_plan is None):
        raise InputError("beds is missing" if scenario.beds is None else "beds and bed_plan both give the beds")
    if scenario.amplitude and (scenario.profile or all(own_profiles)):
        raise InputError(f"amplitude has no effect when {whose} a profile; remove it")
    shortest, longest = RANGES["period"]
    period = number("period_days", scenario.period_days, shortest * DAYS, longest * DAYS) / DAYS
    return scenario.model_dump(include={"beds", "bed_plan", "amplitude", "name"}) | {"period": period}


def _of_classes(scenario: _Scenario, folder: Path, on_read: Callable[[str], None] | None) -> Model:
    first, second = scenario.mandatory, scenario.nonmandatory
    model = Model(
        **_pool_fields(scenario, [first.profile, second.profile], "both classes have"),
        reserve=cast(int, scenario.reserve),
        rate1=first.arrivals_per_year,
        rate2=second.arrivals_per_year,
        stay1=first.mean_stay_days,
        stay2=second.mean_stay_days,
        theta=first.class_changes_per_year,
    )
    profiles: dict[str, tuple[_Profile | None, Shaping]] = {
        "[mandatory.profile]": (first.profile, partial(ArrivalSeries.apply, only=1)),
        "[nonmandatory.profile]": (second.profile, partial(ArrivalSeries.apply, only=2)),
    }
    return _shaped(model, scenario, profiles, folder, on_read)


def _checked_group(table: Json, place: int) -> _Group:
    try:
        return _Group.model_validate(table)
    except ValidationError as error:
        raise InputError(f"group {table.get('name', place)!r}: {faults_in(_Group, error)}") from None


def _for_group(place: int, series: ArrivalSeries, model: Model) -> Model:
    groups = list(model.groups)
    (groups[place],) = series.apply(model.replace(groups=[groups[place]], amplitude=0.0)).groups
    return model.replace(groups=groups)


def _of_groups(scenario: _WithGroups, folder: Path, on_read: Callable[[str], None] | None) -> Model:
    tables = [_checked_group(table, place) for place, table in enumerate(scenario.groups, 1)]
    if not tables:
        raise InputError("groups must list at least one group")
    groups = [Group(**table.model_dump(exclude={"profile"})) for table in tables]
    model = Model(**_pool_fields(scenario, [table.profile for table in tables], "every group has"), groups=groups)
    profiles: dict[str, tuple[_Profile | None, Shaping]] = {
        f"group {table.name!r}: profile:": (table.profile, partial(_for_group, place))
        for place, table in enumerate(tables)
    }
    return _shaped(model, scenario, profiles, folder, on_read)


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
    content = read_toml(path)
    if "groups" in content and (extra := sorted(content.keys() & {"mandatory", "nonmandatory", "reserve"})):
        raise InputError(f"{path}: {extra[0]} is for two classes; with [[groups]], each group has its own keys")
    scenario = validate(_WithGroups if "groups" in content else _Scenario, content, path, FORMAT_VERSION, _ADDED)
    try:
        if isinstance(scenario, _WithGroups):
            return _of_groups(scenario, Path(path).parent, on_read)
        return _of_classes(cast(_Scenario, scenario), Path(path).parent, on_read)
    except InputError as error:
        field, _, rest = str(error).partition(" ")
        raise InputError(f"{path}: {_KEYS.get(field, field)} {rest}") from None
