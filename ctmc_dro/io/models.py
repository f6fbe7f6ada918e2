"""The JSON form of models and their profiles."""

from dataclasses import asdict, fields

from ctmc_dro.io.files import Json, plain
from ctmc_dro.model.model import PROFILE_FIELDS, Model
from ctmc_solvers.core.checks import one_of
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.seasons.profiles import PROFILES, Profile

ADDED_FIELDS = ("reserve", "bed_plan")  # in version 2 of each format. They are left out where they are not used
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


def model_to_dict(model: Model) -> Json:
    profiles = {name: profile_to_dict(profile) for name in PROFILE_FIELDS if (profile := getattr(model, name))}
    used = {name: value for name, value in vars(model).items() if value or name not in ADDED_FIELDS}
    return plain(used | profiles)


def version_for(model: Json) -> int:
    """The first version of a format that can hold the model."""
    return 2 if model.keys() & set(ADDED_FIELDS) else 1


def model_from_dict(content: Json) -> Model:
    profiles = {name: profile_from_dict(content[name]) for name in PROFILE_FIELDS if content[name]}
    given: Json = content | profiles
    return Model(**given)
