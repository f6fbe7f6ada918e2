"""The JSON form of results: what `--format json` prints and `Solution.save` writes."""

import math
from typing import Any

import numpy as np

from ctmc_dro.chain.measures import MEANINGS
from ctmc_dro.io.files import read_json
from ctmc_dro.io.models import ADDED_FIELDS, model_from_dict, model_to_dict, version_for
from ctmc_dro.model import timeline
from ctmc_dro.results.records import (
    ALWAYS_SAVED,
    PARTS,
    Annual,
    Curves,
    Error,
    Forced,
    OfGroup,
    Record,
    TotalErrors,
    Totals,
    Values,
    by_group,
)
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import Json, PathLike, plain

FORMAT_VERSION = 3
_GROUP_PARTS = ("groups", "group_curves", "group_errors")
_ADDED = dict.fromkeys(("forced", "timeline", "totals", "total_errors"), 2) | dict.fromkeys(_GROUP_PARTS, 3)
_ADDED |= {f"model.{name}": version for name, version in ADDED_FIELDS.items()}
_OPTIONAL = MEANINGS.keys() - ALWAYS_SAVED


def _written(part: Annual | Curves | Values | Error | Totals | TotalErrors) -> Json:
    return {name: value for name, value in vars(part).items() if name not in _OPTIONAL or not np.isnan(value).all()}


def _added_parts(record: Record) -> Json:
    """Those of later versions that the record has."""
    rows = record.timeline
    parts: Json = {
        "totals": record.totals and _written(record.totals),
        "total_errors": record.total_errors and _written(record.total_errors),
        "forced": record.forced and vars(record.forced),
        "timeline": rows and {"origin": rows.origin and rows.origin.isoformat(), "rows": rows.rows},
    }
    parts |= {part: by_group(getattr(record, part)) for part in _GROUP_PARTS}
    return {name: part for name, part in parts.items() if part}


def to_dict(record: Record) -> Json:
    """In the first version that can hold it."""
    model, added = model_to_dict(record.model), _added_parts(record)
    content = {
        "format_version": max([version_for(model), *(_ADDED[part] for part in added)]),
        "package_version": record.version,
        "kind": record.kind,
        "model": model,
        "method": record.method,
        **{part: _written(getattr(record, part)) for part in PARTS[record.kind]},
        **added,
        "error": record.error and _written(record.error),
        "stats": record.stats,
        "warnings": record.warnings,
    }
    return plain(content)


def _with_nan(part: Json) -> Json:
    """JSON has no NaN, so it was written as null or left out."""
    return {name: math.nan if value is None else value for name, value in part.items()}


def _columns(part: Json, length: int, name: str) -> Json:
    columns = {key: np.full(length, math.nan) if column is None else np.array(column) for key, column in part.items()}
    if any(len(column) != length for column in columns.values()):
        raise InputError(f"the {name} differ in length")
    return columns


def _forced(part: Json) -> Forced:
    a_year = {name: part.pop(name) for name in ("annual", "annual_error")}
    return Forced(**_columns(part, len(part["t"]), "lists of forced releases"), **a_year)


def _groups(result: Json, part: str, times: int) -> Any:
    found = result[part]
    if [*found] != [group["name"] for group in result["model"]["groups"]]:
        raise InputError(f"{part} does not list the groups of the model")
    if part == "group_curves":
        found = {name: _columns(each, times, "curves of the groups") for name, each in found.items()}
    return {name: OfGroup(**each) for name, each in found.items()}


def from_dict(content: object, path: PathLike) -> Record:
    from ctmc_dro.io import result_schema, schema  # here for start-up time

    has_groups = isinstance(content, dict) and isinstance(content.get("model"), dict) and "groups" in content["model"]
    form = result_schema.GroupsResult if has_groups else result_schema.SavedResult
    result = schema.validate(form, content, path, FORMAT_VERSION, _ADDED).model_dump()
    kind = result["kind"]
    if (found := tuple(part for part in ("annual", "curves", "values") if result[part])) != PARTS[kind]:
        raise InputError(f"{path}: a {kind} result holds {PARTS[kind]}, not {found}")
    annual, curves, values, error = (result[part] for part in ("annual", "curves", "values", "error"))
    if error and error["M"] is None and annual and annual["M"] is not None:
        error["M"] = math.inf  # which JSON lacks too
    forced, rows, totals, total_errors = (result[part] for part in ("forced", "timeline", "totals", "total_errors"))
    times = len(curves["t"]) if curves else 0
    try:
        return Record(
            model=model_from_dict(result["model"]),
            kind=kind,
            method=result["method"],
            error=error and Error(**_with_nan(error)),
            stats=result["stats"],
            warnings=tuple(result["warnings"]),
            version=result["package_version"],
            _annual=annual and Annual(**_with_nan(annual)),
            _curves=curves and Curves(**_columns(curves, times, "curves")),
            _values=values and Values(**_with_nan(values)),
            forced=forced and _forced(forced),
            timeline=rows and timeline.checked(rows["rows"], rows["origin"]),
            totals=totals and Totals(**_columns(totals, times, "totals and the curves")),
            total_errors=total_errors and TotalErrors(**_with_nan(total_errors)),
            **{part: _groups(result, part, times) for part in _GROUP_PARTS if result.get(part)},
        )
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None


def load(path: PathLike) -> Record:
    return from_dict(read_json(path), path)
