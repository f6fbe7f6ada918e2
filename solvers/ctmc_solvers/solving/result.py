"""What a solve of a `Chain` returns, and how it is made from what a method gives.

pandas and Matplotlib are imported inside functions for start-up time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ctmc_solvers.core.checks import number, one_of
from ctmc_solvers.core.errors import ErrorKind, Range
from ctmc_solvers.core.exceptions import InputError, OverMemory
from ctmc_solvers.core.types import Array, Stats
from ctmc_solvers.declared.chain import Chain
from ctmc_solvers.declared.matrices import Law
from ctmc_solvers.output.answer import CURVE, TOTAL, Answer, Stated, Statements
from ctmc_solvers.output.figures import draw_curves, draw_marginals
from ctmc_solvers.output.formats import kind_in_words, with_error
from ctmc_solvers.output.tables import Table
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.solving.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result(Answer):
    """A solution of a `Chain`. Each dict has a key for every variable, measure and counter; a counter gives a rate.

    Attributes
    ----------
    method : str
        What ran.
    t : ndarray
        The times. Empty if stationary.
    curves : dict of ndarray
        The expected values at those times.
    means : dict of float
        The stationary values, or the averages over the period. Empty for a transient.
    errors : dict of float, or None
        Absolute errors, which cover `means` and `curves`. None for the PSA, an approximation.
    error : float or None
        The total-variation error from which they follow.
    error_kind : str or None
        "bound" (proved, rounding aside) or "estimate".
    stats : dict
        Work counters, for people to read; its keys may change.
    totals : dict of ndarray
        From the start of a transient to each time: a counter's expected count, and the integral of any other mean.
    total_errors : dict of ndarray
        Their absolute errors.
    """

    method: str
    t: Array
    curves: dict[str, Array]
    means: dict[str, float]
    errors: dict[str, float] | None
    error: float | None
    error_kind: str | None
    stats: Stats
    totals: dict[str, Array]
    total_errors: dict[str, Array]
    _law: Callable[[float], Law] = field(repr=False)
    _chain: Chain = field(repr=False)
    _start_time: float = field(repr=False)

    def _law_at(self, t: float | None) -> Law:
        return self._law(0.0 if t is None else number("t", t, self._start_time) - self._start_time)

    def distribution(self, t: float = 0.0) -> Array:
        """The law at one time over all the chain's states, within `error` and at most `tol` more.

        Parameters
        ----------
        t : float
            Any time from the start; it need not be among those solved for.

        Returns
        -------
        ndarray
            The probability of each of `chain.states`. For a chain with too many, see `law`.

        Examples
        --------
        >>> from ctmc_solvers import stationary
        >>> print(stationary([[-3, 3], [1, -1]]).distribution())
        [0.25 0.75]
        """
        keys, probabilities = self._law_at(t)
        try:
            whole = self._chain._whole
        except OverMemory as error:
            raise InputError(f"distribution lists every state, and {error}. Result.law lists the likely ones") from None
        if keys is whole.keys:
            return probabilities
        return np.bincount(self._chain._places(keys), probabilities, len(whole.keys))

    def law(self, t: float | None = None) -> "pd.Series":
        """The same law, over only the states that the solve kept. The whole chain is not built for it.

        Parameters
        ----------
        t : float, optional
            By default the start.

        Returns
        -------
        pandas.Series
            The probabilities, with a level of the index for each variable. `law.groupby("n").sum()` is a marginal.

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event, transient
        >>> arrivals = Chain({"n": (0, None)}, [Event(1, {"n": 1})])
        >>> print(transient(arrivals, [1]).law(1).loc[0].round(6))  # 1 / e
        0.367879
        """
        import pandas as pd

        keys, probabilities = self._law_at(t)
        box = self._chain._box
        states = pd.DataFrame(box.states(keys), columns=box.names)
        return pd.Series(probabilities, states.set_index(box.names).index, name="probability")

    def to_frame(self) -> "pd.DataFrame":
        """The numbers as a table, with the kind of error and the method in its `attrs`.

        Returns
        -------
        pandas.DataFrame
            A row for each time, or one row if stationary. The columns are `t`, each name, and then `name_error`,
            `name_total` and `name_total_error` where there are such.

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event, transient
        >>> decay = Chain({"n": (0, 8)}, [Event(lambda x: x.n, {"n": -1})], start={"n": 8})
        >>> transient(decay, [0, 1]).to_frame()[["t", "n", "n_total"]].round(3)
             t      n  n_total
        0  0.0  8.000    0.000
        1  1.0  2.943    5.057
        """
        import pandas as pd

        columns = [("t", self.t)] if len(self.t) else []
        groups = [self.curves or self.means, self.errors or {}, self.totals, self.total_errors]
        for suffix, group in zip(("", "_error", "_total", "_total_error"), groups, strict=True):
            columns += [(f"{name}{suffix}", np.broadcast_to(each, len(self.t) or 1)) for name, each in group.items()]
        names, values = zip(*columns, strict=True)  # not a dict, which would lose one of two equal names
        table = pd.DataFrame(np.column_stack(values), columns=list(names))
        table.attrs = {"method": self.method, "error_kind": self.error_kind}
        return table

    def plot(self, names: Sequence[str] | str | None = None) -> "Figure":
        """A panel for each curve; or, if stationary, for the law of each variable.

        Parameters
        ----------
        names : sequence of str, optional
            The curves or variables to show. By default all.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its `savefig`.

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event, Sinusoid, periodic
        >>> events = [Event(lambda x: 6 * (x.n < 40), {"n": 1}, Sinusoid(0.5)), Event(lambda x: 2 * x.n, {"n": -1})]
        >>> periodic(Chain({"n": (0, 40)}, events)).plot().savefig("year.png")
        """
        law = None if len(self.t) else self.law()
        known = list(self.curves if law is None else law.index.names)
        shown = [one_of("names", name, known) for name in ([names] if isinstance(names, str) else names or known)]
        if law is None:
            return draw_curves(self.t, {name: self.curves[name] for name in shown}, self._note())
        return draw_marginals(law, shown, self._note())

    def _note(self) -> str:
        if self.error is None:
            return f"Method {self.method}: an approximation, with no stated error"
        return f"Method {self.method}; total-variation error {self.error:.1e}, {kind_in_words(self.error_kind)}"

    def _statements(self) -> Statements:
        errors = self.errors or {}
        for name, mean in self.means.items():
            yield name, Stated(mean, errors.get(name), self.error_kind)
        for name, curve in self.curves.items():
            yield CURVE.format(name), Stated(curve, errors.get(name), self.error_kind)
        for name, total in self.totals.items():
            yield TOTAL.format(name), Stated(total, self.total_errors[name], self.error_kind)

    def _tables(self) -> list[Table]:
        errors = self.errors or {}
        columns: dict[str, list[str]] = {"": list(self.means or self.curves)}
        if self.means:
            columns["Mean"] = [with_error(mean, errors.get(name)) for name, mean in self.means.items()]
        if self.means and self.curves:
            for title, pick in (("Least of the curve", np.min), ("Greatest", np.max)):
                columns[title] = [with_error(pick(curve), errors.get(name)) for name, curve in self.curves.items()]
        if self.totals:
            last = int(np.argmax(self.t))
            at_last = [with_error(curve[last], errors[name]) for name, curve in self.curves.items()]
            totals = [with_error(total[last], self.total_errors[name][last]) for name, total in self.totals.items()]
            columns |= {f"At t = {self.t[last]:g}": at_last, "Total until then": totals}
        return [Table("Expected values", list(columns), list(zip(*columns.values(), strict=True)), self._note())]


def result_of(outcome: Outcome, chain: Chain, schedule: Schedule, t: Array, start_time: float = 0.0) -> Result:
    """At the times `t`, of which the schedule's time is `start_time` less."""
    measures, since = chain._measures, t - start_time
    curves = measures.evaluate(schedule.weigh(since, outcome.observed)) if len(t) else {}
    means = {} if outcome.averages is None else measures.evaluate(outcome.averages)
    totals = {} if outcome.totals is None else measures.evaluate(outcome.totals)

    error, errors = outcome.error, {}
    for name, (span, size) in measures.ranges(schedule.peaks, outcome.extremes).items() if error else ():
        if outcome.fits_shapes:  # the error of a shape counts against the whole value
            span += size
        errors[name] = error.of_mean(Range(span, size)) if error else 0.0
    horizon = since.max(initial=0.0) * (since > 0)  # one error serves the totals at all times after the start
    return Result(
        method=outcome.method,
        t=t,
        curves=curves,
        means={name: float(mean) for name, mean in means.items()},
        errors=errors if error else None,
        error=error.size if error else None,
        error_kind=(error.kind if outcome.proved else ErrorKind.ESTIMATE).value if error else None,
        stats=outcome.stats,
        totals=totals,
        total_errors={name: errors[name] * horizon for name in totals},
        _law=outcome.law,
        _chain=chain,
        _start_time=start_time,
    )
