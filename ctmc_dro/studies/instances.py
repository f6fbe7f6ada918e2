"""A versioned table of small instances with proved error bounds, against which others can test their methods."""

from importlib import resources
from typing import TYPE_CHECKING, Any

from ctmc_dro.api import solve
from ctmc_dro.model.model import Model
from ctmc_solvers.errors import ToleranceError
from ctmc_solvers.progress import task

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = ("beds", "rate1", "rate2", "stay1", "stay2", "amplitude", "theta", "period")
_NUMBERS = (*_FIELDS[1:], *"QBPRM", *(f"{name}_error" for name in "QBPRM"))
_TOL = 1e-11


def regenerate(row: dict[str, Any]) -> dict[str, Any]:
    """The row with its annual values and bounds computed afresh from its parameters."""
    model = Model(**{name: row[name] for name in _FIELDS})
    solution = solve(model, "uniformization" if model.amplitude else "exact", tol=_TOL, points=1)
    assert solution.error is not None
    errors = {f"{name}_error": getattr(solution.error, name) for name in "QBPRM"}
    return row | vars(solution.annual) | errors | {"error_kind": solution.error.kind}


def instances(check: bool = False) -> "pd.DataFrame":
    """The shipped table. With `check`, it is computed afresh, and a value outside the two bounds raises."""
    import pandas as pd

    with resources.files("ctmc_dro.studies").joinpath("instances.csv").open() as file:
        shipped = pd.read_csv(file, converters=dict.fromkeys(_NUMBERS, float))  # exact to the last digit
    if not check:
        return shipped
    rows = []
    with task("benchmark instances") as tick:
        for old in shipped.to_dict("records"):
            rows.append(new := regenerate(old))
            for name in "QBPRM":
                if not (gap := abs(new[name] - old[name])) <= new[f"{name}_error"] + old[f"{name}_error"]:
                    raise ToleranceError(
                        f"instance {old['name']}: {name} is {new[name]!r}, but the table has {old[name]!r}", gap
                    )
            tick(len(rows) / len(shipped))
    return pd.DataFrame(rows)
