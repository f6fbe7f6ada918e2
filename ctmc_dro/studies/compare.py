"""The approximations side by side, with their errors against the exact solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ctmc_dro.api import APPROXIMATIONS, EXACT, METHODS, POINTS, solve
from ctmc_dro.io.files import PathLike
from ctmc_dro.io.tables import Table, error_note, figure, model_table, percent, to_html, upward
from ctmc_dro.model.model import Model
from ctmc_dro.solution import Solution
from ctmc_solvers.errors import one_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MEASURES = ("Q", "B", "P", "R", "M")
_RESOLVED = 100  # a relative error is given only against an exact value this many times its own error
_PSA_TOL = 1e-6  # far below the PSA's own error, and much cheaper than the default at full scale


def errors(exact: Solution, other: Solution) -> list[dict[str, Any]]:
    """A record for each measure: the annual value of `other`, and its distances from `exact`.

    The largest relative error is over the points at which the exact curve is at least 1% of its peak.
    """
    records = []
    for name in MEASURES:
        value, truth, doubt = getattr(other.annual, name), getattr(exact.annual, name), getattr(exact.error, name)
        largest = relative = of_peak = math.nan
        if name != "M":
            curve = getattr(exact.curves, name)
            gaps = np.abs(getattr(other.curves, name) - curve)
            counted = curve > max(curve.max() / 100, _RESOLVED * doubt)
            largest = float(gaps.max())
            relative = float((gaps[counted] / curve[counted]).max()) if counted.any() else math.nan
            of_peak = largest / float(curve.max()) if counted.any() else math.nan
        records.append(
            {
                "measure": name,
                "annual": value,
                "annual_error": value - truth,
                "annual_relative_error": value / truth - 1 if truth > _RESOLVED * doubt else math.nan,
                "largest_error": largest,
                "largest_relative_error": relative,
                "largest_error_over_peak": of_peak,
                "exact_error": doubt,
                "exact_error_kind": exact.error and exact.error.kind,
            }
        )
    return records


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. `solutions` maps "exact" and each other method to its `Solution`."""

    solutions: dict[str, Solution]

    def _records(self) -> list[dict[str, Any]]:
        exact = self.solutions["exact"]
        return [{"method": name} | row for name, other in self.solutions.items() for row in errors(exact, other)]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each method and measure: the annual value, its error, and the largest pointwise error."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def _tables(self) -> list[Table]:
        exact = self.solutions["exact"]
        found = {name: errors(exact, other) for name, other in self.solutions.items()}
        values = [
            (name, *(figure(row["annual"], row["exact_error"] * (name == "exact")) for row in rows))
            for name, rows in found.items()
        ]
        values.insert(1, ("  its error", *(upward(row["exact_error"]) for row in found.pop("exact"))))
        annual = [
            (name, *(percent(row["annual_relative_error"], True) for row in rows)) for name, rows in found.items()
        ]
        largest = [
            (name, *(percent(row["largest_relative_error"]) for row in rows[:-1])) for name, rows in found.items()
        ]
        key = "Q detained; B blocked, P preempted and R released a year; M seasonal ratio of admissions."
        where = (
            f"Over {len(exact.curves.t)} times, where the exact value is at least 1% of its peak. "
            "A dash marks an exact value too close to zero to divide by."
        )
        return [
            model_table(exact.model),
            Table("Annual values", ("method", *MEASURES), values, f"{key} {error_note(exact)}"),
            Table("Annual error against exact", ("method", *MEASURES), annual),
            Table("Largest pointwise error", ("method", *(f"{name}(t)" for name in MEASURES[:-1])), largest, where),
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Every method's Q, Q2, B and P against time, on four axes."""
        from ctmc_dro.plots.curves import plot_curves

        return plot_curves(self.solutions, ax)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the inputs, the answer in words, the tables and the figures."""
        from ctmc_dro.report import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        return to_html(self._tables())

    def __repr__(self) -> str:
        return self.to_frame().iloc[:, :7].to_string(index=False)


def compare(
    model: Model, methods: Sequence[str] = APPROXIMATIONS, *, exact: str = "exact", tol: float = 1e-9,
    points: int = POINTS, **options: Any,
) -> Comparison:  # fmt: skip
    """Solve `model` by the `exact` method and by each of `methods`. Other arguments go to `solve`.

    The PSA's stationary solves are held to 1e-6, or to `tol` if that is looser.
    """
    methods = [one_of("methods", method, METHODS) for method in ([methods] if isinstance(methods, str) else methods)]
    solutions = {"exact": solve(model, one_of("exact", exact, EXACT), tol=tol, points=points, **options)}
    for method in methods:
        if method not in solutions:
            solutions[method] = solve(model, method, tol=tolerance(method, tol), points=points, **options)
    return Comparison(solutions)


def tolerance(method: str, tol: float) -> float:
    return max(tol, _PSA_TOL) if method == "psa" else tol
