"""The time to reach a set of states, and which of several sets is reached first.

Its workers are imported inside functions for start-up time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.core.checks import number
from ctmc_solvers.core.errors import Range
from ctmc_solvers.core.options import MAX_MEMORY, MAX_PERIODS, TOL, Options
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.chain import Chain, Matrix
from ctmc_solvers.output.answer import CURVE, Answer, Stated, Statements
from ctmc_solvers.output.figures import draw_curves
from ctmc_solvers.output.files import Json
from ctmc_solvers.output.tables import Row, Table, rows_of, tidy_table
from ctmc_solvers.rules.variables import Rule
from ctmc_solvers.solving.api import prepare, solve_transient

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ctmc_solvers.questions.absorption import Absorption


@dataclass(frozen=True, eq=False)
class Passage(Answer):
    """The first passage to some targets. `mean` and `probabilities` take a solve of their own, when first read.

    Its frame has a row for each time, and `stated` knows "cdf", "mean", and for a target such as "full", its curve
    "full" and "probability_full".

    Attributes
    ----------
    t, cdf : ndarray
        The times asked for, and the probability that some target has been reached by each.
    curves : dict of ndarray
        The part of that for which each target was the first.
    cdf_error, cdf_error_kind : float, str
        The absolute error of both, and whether it is a "bound" or an "estimate".
    """

    t: Array
    cdf: Array
    curves: dict[str, Array]
    cdf_error: float
    cdf_error_kind: str
    _solve: Callable[[], "Absorption"] = field(repr=False)
    _ends: dict[str, str] = field(repr=False)

    @cached_property
    def _absorption(self) -> "Absorption":
        return self._solve()

    @property
    def mean(self) -> float:
        """The mean time from the start to a target. Infinite if the chain may never reach one."""
        return self._absorption.mean

    @property
    def mean_error(self) -> float:
        """Its absolute error."""
        return self._absorption.mean_error.size

    @property
    def probabilities(self) -> dict[str, float]:
        """That each target is the first to be reached, at any time."""
        return {name: self._absorption.probabilities[end] for name, end in self._ends.items()}

    @property
    def probability_error(self) -> float:
        """The absolute error of each."""
        return self._absorption.error.size

    @property
    def error_kind(self) -> str:
        """Whether those two errors are each a "bound", or else an "estimate"."""
        return (self._absorption.error.kind & self._absorption.mean_error.kind).value

    _TITLE = "The probability that a target has been reached"

    def _statements(self) -> Statements:
        yield "cdf", Stated(self.cdf, self.cdf_error, self.cdf_error_kind)
        for name, curve in self.curves.items():
            yield CURVE.format(name), Stated(curve, self.cdf_error, self.cdf_error_kind)
        yield from self._in_the_end()

    def _in_the_end(self) -> Statements:
        yield "mean", Stated(self.mean, self.mean_error, self.error_kind)
        for name, chance in self.probabilities.items():
            yield f"probability_{name}", Stated(chance, self.probability_error, self.error_kind)

    def _content(self) -> Json:
        later = ("mean", "mean_error", "probabilities", "probability_error", "error_kind")
        return super()._content() | {name: getattr(self, name) for name in later}

    def _rows(self) -> list[Row]:
        columns = {"t": self.t, "cdf": self.cdf} | {f"cdf_{name}": curve for name, curve in self.curves.items()}
        return [row | {"cdf_error": self.cdf_error, "error_kind": self.cdf_error_kind} for row in rows_of(columns)]

    def _tables(self) -> list[Table]:
        """The mean is solved for only where there is nothing else to show, for it may be slow or refused."""
        if len(self.t):
            return super()._tables()
        rows = [{"name": name} | found._asdict() for name, found in self._in_the_end()]
        return [tidy_table("The first passage", rows)]

    def plot(self) -> "Figure":
        """The distribution of the time, and each target's part of it if there are several.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event, first_passage
        >>> arrivals = Chain({"n": (0, None)}, [Event(2, {"n": 1})])
        >>> first_passage(arrivals, lambda x: x.n == 3, times=[0.5, 1, 2, 4]).plot().savefig("passage.png")
        """
        parts = self.curves if len(self.curves) > 1 else {}
        return draw_curves(self.t, {"any target": self.cdf} | parts, self._TITLE)


def first_passage(
    chain: Chain | Matrix,
    targets: Rule | str | ArrayLike | Mapping[str, Rule | str | ArrayLike],
    times: ArrayLike = (),
    start: Mapping[str, int] | ArrayLike | None = None,
    *,
    tol: float = TOL,
    max_memory: float = MAX_MEMORY,
    max_periods: int = MAX_PERIODS,
    start_time: float = 0.0,
) -> Passage:
    """The time until the chain first is in a target: its mean and distribution, and the absorption probabilities.

    Parameters
    ----------
    chain, start, max_memory, start_time
        As for `transient`.
    targets : rule, str, or dict of those
        A rule that is true in the states of each target; an array over the states; or the name of a measure that is
        not zero there, such as a PRISM label. A lone target is named "target". A state that is in several counts for
        the first.
    times : sequence of float
        At which the distribution is wanted.
    tol : float
        The error allowed in any probability.
    max_periods : int
        Where rates vary, the most periods for which a large chain is followed to find the mean.

    Returns
    -------
    Passage

    Examples
    --------
    A fair game from 3, which ends at 0 or at 10:

    >>> from ctmc_solvers import Chain, Event, first_passage
    >>> game = Chain({"n": (0, None)}, [Event(1, {"n": 1}), Event(lambda x: x.n > 0, {"n": -1})], start={"n": 3})
    >>> end = first_passage(game, {"ruin": lambda x: x.n == 0, "win": lambda x: x.n == 10}, times=[5])
    >>> round(end.mean, 9), round(end.probabilities["win"], 9), end.error_kind
    (10.5, 0.3, 'bound')
    """
    from ctmc_solvers.questions import absorption, stopping

    options = Options(tol, max_memory=max_memory, max_periods=max_periods)
    chain = prepare(chain, options)
    options.require_positive_tol()
    start_time = number("start_time", start_time, -np.inf)
    named = dict(targets) if isinstance(targets, Mapping) else {"target": targets}
    stopped = stopping.stopped(chain, named, chain._first_law(start), options)
    ends = {name: stopping.end_name(name) for name in named}

    asked = slice(0 if np.iterable(times) and not np.size(times) else None)
    result, outcome, _ = solve_transient(
        stopped.chain, [start_time] if asked.stop == 0 else times, stopped.start, options, start_time
    )
    curves = {name: result.curves[end][asked] for name, end in ends.items()}
    assert outcome.error
    return Passage(
        t=result.t[asked],
        cdf=np.sum([*curves.values()], axis=0),
        curves=curves,
        cdf_error=outcome.error.of_mean(Range(span=1.0, size=1.0)),
        cdf_error_kind=outcome.error.kind.value,
        _solve=lambda: absorption.solve(stopped, options, start_time),
        _ends=ends,
    )
