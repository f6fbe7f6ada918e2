"""The approximations side by side, with their errors against the exact solution."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

from ctmc_dro.io.models import with_model
from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, as_two_classes, beds_vary
from ctmc_dro.model.parameters import largest_reserve
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.simplified import simplified
from ctmc_dro.results.differences import EXACT, TWO_CLASS, comparison_rows, comparison_tables
from ctmc_dro.solving.api import DEFAULT_TOL, solve, tol_for
from ctmc_dro.solving.solution import Solution
from ctmc_solvers.kit.core import POINTS, ModelWarning, Resources
from ctmc_solvers.kit.output import Answer, Json, PathLike, Row, Statements, Table, in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ctmc_dro.plots.style import Panels

_SIMPLE_TOL = 1e-7  # of the two-class model, which is cheap: its error then adds nothing to that of the groups


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Answer):
    """The result of `compare`.

    Its frame has a row for each method and measure: the annual value, its error, and the largest pointwise error. The
    largest relative error is over the points at which the exact curve is at least 1% of its peak. `stated("R")` is
    the exact value, and `stated("mol.R")` that of another method.

    Attributes
    ----------
    solutions : dict
        From "exact" and each other method to its `Solution`.
    """

    solutions: dict[str, Solution]

    def plot(self, ax: "Panels" = None) -> "Figure":
        """Every method's Q, Q2, B and P against time.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Four to draw on.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import Model, compare
        >>> compare(Model.dro_2003(), ["mol", "fluid"]).plot().savefig("compare.png")
        """
        from ctmc_dro.plots.curves import plot_curves  # here for start-up time

        return plot_curves(self.solutions, ax)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the inputs, the answer in words, the tables and the figures.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> from ctmc_dro import Model, compare
        >>> compare(Model.dro_2003(), ["mol", "fluid"]).report("compare.html")
        """
        from ctmc_dro.report.comparison import write_report  # here for start-up time

        write_report(self.solutions, path)

    def _statements(self) -> Statements:
        for method, solution in self.solutions.items():
            for name, found in solution._statements():
                yield name if method == EXACT else f"{method}.{name}", found

    def _tables(self) -> list[Table]:
        return comparison_tables(self.solutions)

    def _rows(self) -> list[Row]:
        return comparison_rows(self.solutions)

    def _content(self) -> Json:
        solutions = {name: solution.to_dict() for name, solution in self.solutions.items()}
        return with_model(self.solutions[EXACT].model, {"errors": self._rows(), "solutions": solutions})

    def __repr__(self) -> str:
        return self.to_frame().loc[:, "method":"largest_relative_error"].to_string(index=False)


def compare(
    model: Model,
    methods: Sequence[str] = registry.COMPARED,
    *,
    exact: str = "exact",
    tol: float = DEFAULT_TOL,
    points: int = POINTS,
    **options: Unpack[Resources],
) -> Comparison:
    """Solve a model exactly and by other methods, and measure the differences.

    A model with groups also gets the two-class model that has its arrivals and mean stays, with exponential stays and
    no batches. Its solutions are named "two-class exact", "two-class mol" and so on, and show the error of the model
    beside that of the formula.

    Parameters
    ----------
    model : Model
    methods : sequence of str
        Any of `solve`. Of the default ones, those with no form for the model's reserve or bed plan are left out, with
        a warning.
    exact : str
        The exact method to compare them with.
    tol : float
        As for `solve`. The PSA's stationary solves are held only to 1e-6, which is far below its own error.
    points : int
        The times at which the curves are compared.
    **options
        `backend`, `max_memory` and `max_periods`, as for `solve`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from ctmc_dro import Model, compare
    >>> solutions = compare(Model.dro_2003(), ["fluid"]).solutions
    >>> {name: round(solution.annual.M, 3) for name, solution in solutions.items()}
    {'exact': 1.225, 'fluid': 1.263}
    """
    tol, simple = tol_for(Pool(model).model, tol), simplified(model)
    others, is_simple = registry.find_all(methods), as_two_classes(model) is not None
    if methods is registry.COMPARED and (largest_reserve(model) or beds_vary(model)):
        left_out = in_words([method.name for method in others if not method.plans], "and")
        lacking = "a reserve" if largest_reserve(model) else "a bed plan"
        warnings.warn(f"{left_out} have no form for {lacking}, and are left out", ModelWarning, stacklevel=2)
        others = [method for method in others if method.plans]
    runs = {EXACT: (model, registry.find("exact", exact, exact=True), tol)}
    for method in (method for method in others if is_simple or method.for_groups):
        runs.setdefault(method.name, (model, method, max(tol, method.finest_useful_tol)))
    for method in [] if is_simple else [registry.BY_NAME[EXACT], *others]:
        runs[TWO_CLASS + method.name] = simple, method, max(min(tol, _SIMPLE_TOL), method.finest_useful_tol)
    for case, method, _ in runs.values():
        method.require_form_for(case)
    return Comparison(
        {
            name: solve(case, method.name, tol=each, points=points, **options)
            for name, (case, method, each) in runs.items()
        }
    )
