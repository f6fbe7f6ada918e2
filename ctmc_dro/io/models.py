"""The JSON form of models and their profiles."""

from collections.abc import Sequence
from dataclasses import asdict, fields

from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import CLASS_FIELDS, PROFILE_FIELDS, Model
from ctmc_dro.model.stays import kind_of
from ctmc_solvers.kit.core import PROFILES, InputError, Profile, one_of
from ctmc_solvers.kit.output import Json, plain

# The version of each format that added these fields. They are left out where they are not used.
ADDED_FIELDS = {"reserve": 2, "bed_plan": 2, "groups": 3}
_KINDS = {cls: kind for kind, cls in PROFILES.items()}


def profile_to_dict(profile: Profile) -> Json:
    return {"kind": _KINDS.get(type(profile), type(profile).__name__.lower()), **asdict(profile)}


def profile_from_dict(content: Json) -> Profile:
    given = dict(content)
    kind = one_of("profile kind", given.pop("kind", None), PROFILES)
    try:
        return PROFILES[kind](**given)
    except TypeError:
        takes = ", ".join(field.name for field in fields(PROFILES[kind])) or "no other key"
        raise InputError(f"a {kind} profile takes {takes}; it was given {', '.join(given) or 'none'}") from None


def _group_to_dict(group: Group) -> Json:
    stay = {"kind": kind_of(group._law), **asdict(group._law)}
    used = {key: value for key, value in vars(group).items() if key != "batch" or len(value) > 1}
    return used | {"stay": stay, "profile": group.profile and profile_to_dict(group.profile)}


def model_to_dict(model: Model) -> Json:
    if model.groups:
        shared = {name: value for name, value in vars(model).items() if name not in CLASS_FIELDS}
        return plain(shared | {"groups": [*map(_group_to_dict, model.groups)]})
    profiles = {name: profile_to_dict(profile) for name in PROFILE_FIELDS if (profile := getattr(model, name))}
    used = {name: value for name, value in vars(model).items() if value or name not in ADDED_FIELDS}
    return plain(used | profiles)


def version_for(model: Json) -> int:
    """The first version of a format that can hold the model."""
    return max(ADDED_FIELDS.get(name, 1) for name in [*model, ""])


def with_model(model: Model, content: Json) -> Json:
    """The JSON of a result of this model."""
    written = model_to_dict(model)
    head = {"format_version": version_for(written), "model": written}
    return head | content | head  # it comes first, and takes the place of a `Model` in the content


def _with_profiles(content: Json, names: Sequence[str]) -> Json:
    return content | {name: profile_from_dict(content[name]) for name in names if content.get(name)}


def model_from_dict(content: Json) -> Model:
    groups = [Group(**_with_profiles(group, ["profile"])) for group in content.get("groups", ())]
    fields: Json = _with_profiles(content, PROFILE_FIELDS) | {"groups": groups}
    return Model(**fields)
