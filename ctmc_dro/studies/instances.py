"""A versioned table of small instances with proved error bounds, against which others can test their methods."""

from importlib import resources
from typing import TYPE_CHECKING

from ctmc_dro.chain.measures import ANNUAL_NAMES
from ctmc_dro.model.model import RANGES, Model
from ctmc_dro.solving.api import solve
from ctmc_solvers.kit.core import ToleranceError, task
from ctmc_solvers.kit.output import Row

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = (*RANGES, *ANNUAL_NAMES, *(f"{name}_error" for name in ANNUAL_NAMES))
_TOL = 1e-11


def regenerate(row: Row) -> Row:
    """The row with its annual values and bounds computed afresh from its parameters."""
    model = Model(**{name: row[name] for name in ("beds", *RANGES)})
    solution = solve(model, "uniformization" if model.amplitude else "exact", tol=_TOL, points=1)
    assert solution.error is not None
    errors = {f"{name}_error": getattr(solution.error, name) for name in ANNUAL_NAMES}
    return row | vars(solution.annual) | errors | {"error_kind": solution.error.kind}


def _require_agreement(old: Row, new: Row) -> None:
    for name in ANNUAL_NAMES:
        if name in old and not (gap := abs(new[name] - old[name])) <= new[f"{name}_error"] + old[f"{name}_error"]:
            message = f"instance {old['name']}: {name} is {new[name]!r}, but the table has {old[name]!r}"
            raise ToleranceError(message, gap)


def instances(check: bool = False) -> "pd.DataFrame":
    """The table of exact benchmark instances.

    Parameters
    ----------
    check : bool
        Whether to compute it afresh. A value that is further from the shipped one than their two bounds then raises
        `ToleranceError`.

    Returns
    -------
    pandas.DataFrame
        A row for each instance: its parameters, its annual values, and a proved bound on each.

    Examples
    --------
    >>> from ctmc_dro import instances
    >>> print(instances().set_index("name")["B"]["2003-at-0.01"].round(6))
    333.566686
    """
    import pandas as pd  # here for start-up time

    with resources.files(__package__).joinpath("instances.csv").open() as file:
        shipped = pd.read_csv(file, converters=dict.fromkeys(_NUMBERS, float))  # exact to the last digit
    if not check:
        return shipped
    rows = []
    with task("benchmark instances") as tick:
        for old in shipped.to_dict("records"):
            rows.append(regenerate(old))
            _require_agreement(old, rows[-1])
            tick(len(rows) / len(shipped))
    return pd.DataFrame(rows)
