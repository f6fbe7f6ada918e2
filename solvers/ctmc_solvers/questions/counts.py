"""The variance of a count.

With amounts a_1, a_2, … counted by time t, N² = Σ a_i² + 2 Σ_{i<j} a_i a_j. The first sum is another counter. For the
second, give the chain a number of marks. Beside each counted event put a copy that adds a mark, at c · amount times
its rate. Also kill the chain, at just the rate that makes marks and killing together as frequent in every state. Both
then thin every path alike, by a factor that is P(no mark), so

    P(two marks) = P(no mark) · c² · E Σ_{i<j} a_i a_j.

That is an ordinary transient of a chain twice as large, with the usual error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.core.checks import one_of
from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.options import MAX_MEMORY, Options
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.chain import Chain
from ctmc_solvers.declared.event import CheckedEvent, Event, distinct_profiles
from ctmc_solvers.declared.matrices import Law
from ctmc_solvers.output.answer import Answer
from ctmc_solvers.output.figures import draw_curves
from ctmc_solvers.output.tables import Row, rows_of
from ctmc_solvers.questions.derived import move_of, move_to, value, where
from ctmc_solvers.rules import bounds
from ctmc_solvers.rules.arithmetic import Operand
from ctmc_solvers.rules.variables import Variables
from ctmc_solvers.solving.api import prepare, solve_transient

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOL = 1e-11  # the variance is a difference, whose error is this times the square of the most that could be counted
_MARKS, _TWO, _KILLED = " marks", 2, 3  # a name that no rule can use; and the two values that end a path
_THINNING = 2.0  # at most, in logarithms. The error is least there, for it grows as exp(K) / K²
_BEYOND_THE_WINDOW = 2.0  # a counter's rate is taken to stay within this factor of the most that a window held,
_LOOSEST = 5.0  # unless it is proved to stay within this factor more


@dataclass(frozen=True)
class Moments(Answer):
    """The mean and variance of a count, from the start to each time. Its frame has a row for each time.

    Attributes
    ----------
    t, mean, variance : ndarray
        The times, and the moments.
    mean_error, variance_error : ndarray
        Their absolute errors.
    error_kind : str
        "bound" (proved, rounding aside) or "estimate".
    """

    t: Array
    mean: Array
    variance: Array
    mean_error: Array
    variance_error: Array
    error_kind: str

    _TITLE = "Moments of the count"
    _ERRORS = {"mean": "mean_error", "variance": "variance_error"}

    def _rows(self) -> list[Row]:
        return rows_of(self._content() | {"error_kind": [self.error_kind] * len(self.t)})

    def plot(self) -> "Figure":
        """The mean and the variance against time.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event, count_moments
        >>> calls = Chain({"n": (0, 0)}, [Event(3, {}, counter="calls")])
        >>> count_moments(calls, "calls", [1, 2, 3]).plot().savefig("moments.png")
        """
        return draw_curves(self.t, {"mean": self.mean, "variance": self.variance}, self._TITLE)


def _with_squares(chain: Chain, events: list[CheckedEvent], counter: str, options: Options) -> Chain:
    """It counts the amounts, their squares, and those below zero."""

    def copy(event: CheckedEvent) -> Event:
        amount = event.counters.get(counter)
        counted = {} if amount is None else {
            " sum": lambda x: value(amount, x),
            " squares": lambda x: value(amount, x) ** 2,
            " negative": lambda x: value(amount, x) < 0,
        }  # fmt: skip
        return Event(event.rate.rule, move_of(event), event.profile, counted)

    return chain._derived([copy(event) for event in events], {}, options)


def _is_bounded(squared: Chain) -> bool:
    """Whether the rules give the rate of counting an upper end."""
    declaration = squared._declaration()
    assert declaration
    known = bounds.of_nodes(declaration.tape)
    counted = [
        each
        for (name, _), each in zip(declaration.rewards, declaration.traced_rewards[1:], strict=True)
        if name == " sum"
    ]
    return all(each is not None and np.isfinite(known[each.number].high) for each in counted)


def _marked(chain: Chain, events: list[CheckedEvent], counter: str, most: Array, c: float, options: Options) -> Chain:
    """`most[shape]` is the largest rate of counting under that shape."""
    ending = move_to(chain._box, chain._start)  # so that each end is one state

    def marks(x: Variables) -> Operand:
        return getattr(x, _MARKS)

    def counting(event: CheckedEvent, x: Variables) -> Operand:
        rate = value(event.rate, x)
        return where(rate != 0, lambda: c * rate * value(event.counters[counter], x))

    def copies(event: CheckedEvent) -> list[Event]:
        plain = Event(lambda x: (marks(x) < _TWO) * value(event.rate, x), move_of(event), event.profile)
        if counter not in event.counters:
            return [plain]
        first = Event(lambda x: (marks(x) == 0) * counting(event, x), move_of(event) | {_MARKS: 1}, event.profile)
        second = Event(lambda x: (marks(x) == 1) * counting(event, x), ending | {_MARKS: 1}, event.profile)
        return [plain, first, second]

    def killing(shape: int) -> Event:
        profile = [None, *distinct_profiles(events)][shape]
        counted = [event for event in events if event.profile == profile and counter in event.counters]

        def rate(x: Variables) -> Operand:
            marking = (marks(x) < _TWO) * sum(counting(event, x) for event in counted)
            return (marks(x) < _KILLED) * np.maximum(c * most[shape] - marking, 0.0)

        return Event(rate, ending | {_MARKS: lambda x: _KILLED - marks(x)}, profile)

    derived = [*(each for event in events for each in copies(event)), *map(killing, np.flatnonzero(most).tolist())]
    measures = {" none": lambda x: marks(x) == 0, " two": lambda x: marks(x) == _TWO}
    return chain._derived(derived, measures, options, {_MARKS: (0, _KILLED)})


def _unmarked(law: Law, chain: Chain, marked: Chain) -> Law:
    states = chain._box.states(law.keys)
    return Law(marked._box.keys(np.pad(states, ((0, 0), (1, 0)))), law.probabilities)


def count_moments(
    chain: Chain,
    counter: str,
    times: ArrayLike,
    start: Mapping[str, int] | ArrayLike | None = None,
    *,
    tol: float = _TOL,
    max_memory: float = MAX_MEMORY,
    start_time: float = 0.0,
) -> Moments:
    """The mean and the variance of what a counter counts, from the start to each time.

    Parameters
    ----------
    chain, times, start, max_memory, start_time
        As for `transient`.
    counter : str
        Its amounts must not be negative.
    tol : float
        The total-variation error of the solves. The variance's is a few times that, times the square of the count
        that the counter's highest rate would give by the last time.

    Returns
    -------
    Moments

    Examples
    --------
    Batches of three arrive at rate 2, so the variance at t = 5 is 2 · 5 · 3²:

    >>> from ctmc_solvers import Chain, Event, count_moments
    >>> source = Chain({"n": (0, 0)}, [Event(2, {}, counter={"arrived": 3})])
    >>> moments = count_moments(source, "arrived", [5])
    >>> print(moments.mean.round(6), moments.variance.round(6))
    [30.] [90.]
    """
    options = Options(tol, max_memory=max_memory)
    chain = prepare(chain, options)
    declaration = chain._declaration()
    events = declaration.events if declaration else []
    if not (counters := list(dict.fromkeys(name for event in events for name in event.counters))):
        raise InputError("the chain has no counter; give one to an Event")
    one_of("counter", counter, counters)
    law = chain._first_law(start)

    squared = _with_squares(chain, events, counter, options)
    first, outcome, schedule = solve_transient(squared, times, law, options, start_time)
    if first.totals[" negative"].max() > 0:
        raise InputError(f"counter {counter} has negative amounts; count the gains and the losses apart")
    mean, mean_error = first.totals[" sum"], first.total_errors[" sum"]
    weights = squared._measures.weights[squared._measures.names.index(" sum")]
    most, kind = weights @ outcome.extremes[1], ErrorKind(first.error_kind)
    if outcome.seen is not None:  # on a window
        likely = _BEYOND_THE_WINDOW * weights @ outcome.seen[1]
        if not (_is_bounded(squared) and (most <= _LOOSEST * likely).all()):
            most, kind = likely, ErrorKind.ESTIMATE

    pairs = pairs_error = np.zeros(len(mean))
    if largest_count := float(most @ schedule.peaks) * float(first.t.max() - start_time):
        c = _THINNING / largest_count
        marked = _marked(chain, events, counter, most, c, options)
        second, solved, _ = solve_transient(marked, times, _unmarked(law, chain, marked), options, start_time)
        assert solved.error
        none, two = second.curves[" none"], second.curves[" two"]
        pairs = two / none / c**2
        pairs_error = ((two + solved.error.size) / (none - solved.error.size) / c**2 - pairs) * (first.t > start_time)
        kind &= solved.error.kind

    variance = np.maximum(first.totals[" squares"] + 2 * pairs - mean**2, 0.0)
    error = first.total_errors[" squares"] + 2 * pairs_error + mean_error * (2 * mean + mean_error)
    return Moments(first.t, mean, variance, mean_error, error, kind.value)
