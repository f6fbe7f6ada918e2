"""The JSON form of results: what `--format json` prints and `Solution.save` writes."""

import math

import numpy as np

from ctmc_dro.chain.measures import MEANINGS
from ctmc_dro.io.files import Json, PathLike, plain, read_json, to_json, write_text
from ctmc_dro.io.models import model_from_dict, model_to_dict
from ctmc_dro.results.records import ALWAYS_SAVED, PARTS, Annual, Curves, Error, Record, Values
from ctmc_solvers.core.exceptions import InputError

FORMAT_VERSION = 1
_OPTIONAL = MEANINGS.keys() - ALWAYS_SAVED


def _written(part: Annual | Curves | Values | Error) -> Json:
    return {name: value for name, value in vars(part).items() if name not in _OPTIONAL or not np.isnan(value).all()}


def to_dict(record: Record) -> Json:
    content = {
        "format_version": FORMAT_VERSION,
        "package_version": record.version,
        "kind": record.kind,
        "model": model_to_dict(record.model),
        "method": record.method,
        **{part: _written(getattr(record, part)) for part in PARTS[record.kind]},
        "error": record.error and _written(record.error),
        "stats": record.stats,
        "warnings": record.warnings,
    }
    return plain(content)


def _with_nan(part: Json) -> Json:
    """JSON has no NaN, so it was written as null or left out."""
    return {name: math.nan if value is None else value for name, value in part.items()}


def _curves(part: Json, path: PathLike) -> Curves:
    length = len(part["t"])
    curves = {name: np.full(length, math.nan) if curve is None else np.array(curve) for name, curve in part.items()}
    if any(len(curve) != length for curve in curves.values()):
        raise InputError(f"{path}: the curves differ in length")
    return Curves(**curves)


def from_dict(content: object, path: PathLike) -> Record:
    from ctmc_dro.io import result_schema, schema  # here for start-up time

    result = schema.validate(result_schema.Result, content, path, FORMAT_VERSION).model_dump()
    kind = result["kind"]
    if (found := tuple(part for part in ("annual", "curves", "values") if result[part])) != PARTS[kind]:
        raise InputError(f"{path}: a {kind} result holds {PARTS[kind]}, not {found}")
    annual, curves, values, error = (result[part] for part in ("annual", "curves", "values", "error"))
    if error and error["M"] is None and annual and annual["M"] is not None:
        error["M"] = math.inf  # which JSON lacks too
    try:
        model = model_from_dict(result["model"])
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None
    return Record(
        model=model,
        kind=kind,
        method=result["method"],
        error=error and Error(**_with_nan(error)),
        stats=result["stats"],
        warnings=tuple(result["warnings"]),
        version=result["package_version"],
        _annual=annual and Annual(**_with_nan(annual)),
        _curves=curves and _curves(curves, path),
        _values=values and Values(**_with_nan(values)),
    )


def save(record: Record, path: PathLike) -> None:
    write_text(path, to_json(to_dict(record)) + "\n")


def load(path: PathLike) -> Record:
    return from_dict(read_json(path), path)
