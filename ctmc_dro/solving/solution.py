"""What every method returns: a record, with its distributions and the ways to show and save it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.chain.problem import Regime
from ctmc_dro.io import results
from ctmc_dro.model.model import beds_vary
from ctmc_dro.results import outlook, tables
from ctmc_dro.results.records import Record
from ctmc_dro.results.statements import statements
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.problem import Laws, TwoClassProblem
from ctmc_dro.two_classes.chain.starts import FROM_PERIODIC
from ctmc_solvers.kit.core import Array, InputError, number, numbers
from ctmc_solvers.kit.output import Answer, Json, PathLike, Statements, Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ctmc_dro.plots.style import Panels


@dataclass(frozen=True)
class LawsAtAnyTime:
    """A method's laws, which cover one horizon and take the start as exact, made fit for any time that is asked."""

    problem: TwoClassProblem
    laws: Laws | None  # None for a transient that was asked only about t = 0

    def _within_horizon(self, t: float) -> float:
        horizon = self.problem.horizon
        if not self.problem.is_transient:
            return t % horizon
        if t > horizon:
            raise InputError(f"t must be at most {horizon:g}, the last time solved; not {t:g}")
        return t

    def joint(self, t: float) -> Distribution:
        t, start = self._within_horizon(t), self.problem.start
        if start is not None and t == 0:
            return self.problem.settled_start[0]
        assert self.laws is not None
        law = self.laws.joint(t)
        if start is None:
            return law
        return Distribution._with_error(law._window, law.probabilities, law._stated + start._stated)

    def occupancies(self, times: Array) -> Iterator[Array]:
        times = np.array([self._within_horizon(t) for t in times])
        if self.problem.start is not None:
            yield from (self.problem.settled_start[0].marginal() for _ in times[times == 0])
            times = times[times > 0]
        if len(times):
            assert self.laws is not None
            yield from self.laws.occupancies(times)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Record, Answer):
    """The result of `solve`, `stationary` or `transient`. It is saved without its distributions.

    Attributes
    ----------
    annual, curves, values
        The measures: averaged over the period, through time, or stationary. Each kind has those that fit it.
    totals, total_errors
        Of a transient: the expected numbers blocked, preempted and released from t = 0 to each time, and their errors.
    forced : Forced or None
        The releases forced by closing beds, which P and R include. None where no beds close.
    groups, group_curves, group_errors : dict or None
        For a model with groups, from the name of each to its Q, B and P: the annual or stationary values, the arrays
        over `curves.t`, and the absolute errors of both.
    model, timeline
        What was solved. The timeline is None unless a transient had one.
    kind : str
        "periodic", "stationary" or "transient".
    method : str
        What really ran.
    error : Error or None
        The absolute error of each measure, and its `kind`. None for an approximation.
    stats : dict
        Work counters and the reason for the method, for people to read; its keys may change.
    warnings : tuple of str
    version : str
        The version of this package that computed it.
    """

    _laws: Laws | None = None
    _again: Callable[[Array], "Solution"] | None = None  # solves a transient at other times

    @property
    def _has_changes(self) -> bool:
        planned = self.timeline is not None or beds_vary(self.model) or self.stats.get("start") == FROM_PERIODIC
        return self.kind == Regime.TRANSIENT and planned

    def _occupancy(self, t: float) -> Array:
        (law,) = self._exact_laws().occupancies(np.array([t]))
        return law

    @cached_property
    def _outlook(self) -> outlook.Outlook:
        """A transient in enough detail to draw. A saved one has only the times that were asked for."""
        if self._again is None:
            return outlook.Outlook(self)
        detailed = self._again(outlook.times_to_draw(self))
        return outlook.with_band(detailed, detailed._exact_laws())

    def _exact_laws(self) -> Laws:
        if self._laws is None:
            why = "it is an approximation" if self.error is None else "a saved result does not keep it; solve its model"
            raise InputError(f"this {self.method} solution has no distribution: {why}")
        return self._laws

    def distribution(self, t: float = 0.0) -> Distribution:
        """The joint law of (Q1, Q2) at one time. Only an exact method has it.

        Parameters
        ----------
        t : float
            In years. For a transient, at most the last time solved.

        Returns
        -------
        Distribution
            With its own error.

        Examples
        --------
        >>> from ctmc_dro import Model, solve
        >>> law = solve(Model.dro_2003().scaled(0.001)).distribution(0.25)
        >>> round(law.probability(15, 6), 4), law.error_kind
        (0.0131, 'bound')
        """
        return self._exact_laws().joint(number("t", t))

    def quantiles(self, levels: ArrayLike, t: float = 0.0) -> Array:
        """Quantiles of the number detained. Only an exact method has them.

        Parameters
        ----------
        levels : float or array of float
            Probabilities. The law at `t` is found again, within the error and at most `tol` more, and the counts are
            those of some level as near to each.
        t : float
            In years.

        Returns
        -------
        ndarray
            For each level, the least n with P(Q(t) ≤ n) ≥ level.

        Examples
        --------
        >>> from ctmc_dro import Model, solve
        >>> print(solve(Model.dro_2003().replace(beds=34000)).quantiles([0.05, 0.95], t=0.75))
        [27465 28012]
        """
        margin = self.error.distribution if self.error else 0.0
        wanted = numbers("levels", levels, margin, 1 - margin)
        return outlook.quantiles(self._occupancy(number("t", t)), wanted).reshape(np.shape(levels))

    def to_frame(self) -> "pd.DataFrame":
        """The measures as a table.

        Returns
        -------
        pandas.DataFrame
            The curves, a row for each time; or the stationary values in one row. A transient with a timeline, a bed
            plan or a periodic start also has its totals. A group's columns are Q_name, B_name and P_name.

        Examples
        --------
        >>> from ctmc_dro import Model, solve
        >>> solve(Model.dro_2003(), points=2).to_frame()[["t", "B"]].round(1)
             t        B
        0  0.0  28192.2
        1  0.5  27826.5
        """
        import pandas as pd  # here for start-up time

        return pd.DataFrame(tables.columns(self) | (tables.total_columns(self) if self._has_changes else {}))

    @staticmethod
    def load(path: PathLike) -> "Solution":
        """Read a saved result, from this release or an earlier one.

        Parameters
        ----------
        path : str or path
            What `save`, `--output` or `--format json` wrote.

        Returns
        -------
        Solution
            Whole, but for its distributions.

        Examples
        --------
        >>> from ctmc_dro import Model, Solution, solve
        >>> solve(Model.dro_2003()).save("year.json")
        >>> Solution.load("year.json").model.beds
        21136
        """
        return Solution(**vars(results.load(path)))

    def plot(self, ax: "Panels" = None) -> "Figure":
        """Q, Q2, B and P against time; for a stationary solution, the law of Q.

        A transient with a timeline, a bed plan or a periodic start is solved again at enough times to draw. Its figure
        marks each change, and shows a band of quantiles of Q and the running totals. Otherwise, a model with groups
        has a line for each group.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Four to draw on; or one, for a stationary solution.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import Model, solve
        >>> solve(Model.dro_2003()).plot().savefig("year.png")
        """
        from ctmc_dro.plots import curves, timeline  # here for start-up time

        if self.kind == Regime.STATIONARY:
            return curves.plot_occupancy(self.model, self._occupancy(0.0), ax)
        if self._has_changes:
            return timeline.plot_outlook(self._outlook, ax)
        if self.group_curves:
            return curves.plot_groups(self, ax)
        return curves.plot_curves({self.method: self}, ax)

    def report(self, path: PathLike) -> None:
        """Write a transient as one self-contained HTML page. For the periodic regime, `compare` has such a page.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> from ctmc_dro import Model, transient
        >>> transient(Model.dro_2003(), [1, 2], "periodic", timeline="examples/surge.csv").report("surge.html")
        """
        from ctmc_dro.report.transient import write_report  # here for start-up time

        if self.kind != Regime.TRANSIENT:
            raise InputError(f"a {self.kind} solution has no report of its own; use compare(model).report(path)")
        write_report(self, self._outlook, path)

    def _statements(self) -> Statements:
        return statements(self)

    def _tables(self) -> list[Table]:
        return tables.tables(self)

    def _content(self) -> Json:
        return results.to_dict(self)

    def __repr__(self) -> str:
        shown = self._annual or self._values or f"{len(self.curves.t)} times"
        return f"Solution({self.kind}, {self.method}, {shown}, {self.error or 'an approximation'})"
