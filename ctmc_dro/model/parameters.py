"""The numbers of a model by name, as a sweep or a sensitivity varies them. A group's own are named "group.key"."""

from dataclasses import replace
from typing import Any

from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import Model, groups_of
from ctmc_dro.model.stays import Smooth
from ctmc_dro.model.timeline import FIELDS, changed
from ctmc_dro.model.units import STAYS
from ctmc_solvers.kit.core import InputError, number
from ctmc_solvers.kit.output import in_words


def _keys(group: Group) -> dict[str, float]:
    found = {"arrivals_per_year": group.arrivals_per_year, "mean_stay_days": group._law._moments[0]}
    found |= {"cv": group._law.cv} if isinstance(group._law, Smooth) else {}
    return found if group.mandatory else found | {"reserve": group.reserve}


def group_parameters(model: Model) -> dict[str, float]:
    return {f"{group.name}.{key}": value for group in model.groups for key, value in _keys(group).items()}


def _with_key(group: Group, key: str, value: Any) -> Group:
    if key == "mean_stay_days":
        return replace(group, stay=group._law._stretched(number(key, value, *STAYS) / group._law._moments[0]))
    if key == "cv" and isinstance(group._law, Smooth):
        return replace(group, stay=replace(group._law, cv=value))
    return replace(group, **{key: value})


def adjusted(model: Model, **changes: Any) -> Model:
    """As `Model.replace`. With groups, a class's rate or stay scales all of its own, and the reserve is each one's."""
    if not model.groups:
        return model.replace(**changes)
    known, groups = group_parameters(model), {group.name: group for group in model.groups}
    if "reserve" in changes:
        shared = changes.pop("reserve")
        changes = {name: shared for name in known if name.endswith(".reserve")} | changes
    for parameter in [name for name in changes if name in known]:
        name, _, key = parameter.rpartition(".")
        groups[name] = _with_key(groups[name], key, changes.pop(parameter))
    of_classes = {name: number(name, changes.pop(name), 0) for name in FIELDS[1:] if name in changes}
    return changed(model.replace(groups=[*groups.values()], **changes), of_classes)


def largest_reserve(model: Model) -> int:
    return max(group.reserve for group in groups_of(model))


def at_risk(model: Model, group: str | None) -> list[int]:
    """The places of the groups that can be released: that with this name, or all."""
    found = {each.name: place for place, each in enumerate(groups_of(model)) if not each.mandatory}
    if group is None:
        return [*found.values()]
    if not model.groups or not found:
        raise InputError("group is for a model that has nonmandatory groups")
    if group not in found:
        raise InputError(f"group must be one that can be released, {in_words([*map(repr, found)])}; not {group!r}")
    return [found[group]]
