"""A model that was fitted to a log, as the text of a scenario."""

from collections.abc import Iterator, Sequence

from ctmc_dro.io.models import profile_to_dict
from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import Model, groups_of
from ctmc_dro.model.stays import Exponential, kind_of
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.output import printable, to_json


def _quoted(text: str) -> str:
    """As TOML has it, which differs from JSON beyond the first 65,536 characters."""
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text) + '"'


def _keys(group: Group, table: str) -> Iterator[str]:
    yield f"arrivals_per_year = {group.arrivals_per_year!r}"
    if isinstance(stay := group._law, Exponential):
        yield f"mean_stay_days = {stay.mean_days!r}"
    else:
        keys = {"kind": kind_of(stay), **vars(stay)}
        yield f"stay = {{ {', '.join(f'{key} = {to_json(value)}' for key, value in keys.items())} }}"
    if group.reserve:
        yield f"reserve = {group.reserve}"
    if len(group.batch) > 1:
        yield f"batch = {to_json(group.batch)}"
    if group.profile:
        yield from ("", f"[{table}.profile]")
        yield from (
            f"{key} = {to_json(value)}" for key, value in profile_to_dict(group.profile).items() if value is not None
        )


def scenario_text(model: Model, remarks: Sequence[str]) -> str:
    """The model has no bed plan, and no shape but its groups' own. The `remarks` become comments."""
    lines = [*(f"# {printable(remark)}" for remark in remarks), f"format_version = {3 if model.groups else 1}"]
    lines += [f"beds = {model.beds}", f"period_days = {model.period * DAYS:.12g}"]
    for group in groups_of(model):
        if model.groups:
            lines += ["", "[[groups]]", f"name = {_quoted(group.name)}", *["mandatory = true"] * group.mandatory]
        else:
            lines += ["", f"[{group.name}]"]
        lines += _keys(group, "groups" if model.groups else group.name)
    return "\n".join(lines) + "\n"
