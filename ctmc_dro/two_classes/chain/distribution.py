"""The joint law of (Q1, Q2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ctmc_dro.chain.transitions import nonmandatory_kept
from ctmc_dro.two_classes.chain.window import Window
from ctmc_solvers.kit.core import EXACT, Array, ErrorKind, InputError, StatedError, whole
from ctmc_solvers.kit.output import (
    Answer,
    Json,
    Stated,
    Statements,
    Table,
    format_error,
    kind_in_words,
    rows_of,
    tidy_table,
)
from ctmc_solvers.kit.steady import OUTSIDE

if TYPE_CHECKING:
    import pandas as pd

_LARGEST_COUNT = 1e15
_STATES_SHOWN = 10
_LARGEST_DENSE = 1e8  # entries


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Answer):
    """The joint law of (Q1, Q2) on the states that matter. `Solution.distribution` gives it.

    Attributes
    ----------
    probabilities : ndarray
        One for each row of `states`. They sum to one; the mass outside the window is part of `error`.
    error : float
        The total-variation distance from the true law.
    error_kind : str
        "bound" (proved, rounding aside) or "estimate".
    """

    _window: Window
    probabilities: Array
    error: float = 0.0
    error_kind: str = ErrorKind.BOUND.value

    @classmethod
    def _with_error(cls, window: Window, probabilities: Array, error: StatedError) -> "Distribution":
        return cls(window, probabilities, error.size, error.kind.value)

    @property
    def _stated(self) -> StatedError:
        return StatedError(self.error, ErrorKind(self.error_kind))

    @property
    def states(self) -> Array:
        """(Q1, Q2) of each state, as an array of shape (states, 2)."""
        return np.column_stack(self._window.states())

    def probability(self, i: int, j: int) -> float:
        """The probability of one state.

        Parameters
        ----------
        i, j : int
            Q1 and Q2.

        Returns
        -------
        float
            0 for a state outside the window.

        Examples
        --------
        >>> from ctmc_dro import Model, stationary
        >>> law = stationary(Model(beds=1, rate1=0, rate2=3, stay1=1, stay2=365)).distribution()
        >>> round(law.probability(0, 1), 12)
        0.75
        """
        index = int(self._window.index(whole("i", i, 0, _LARGEST_COUNT), whole("j", j, 0, _LARGEST_COUNT)))
        return 0.0 if index == OUTSIDE else float(self.probabilities[index])

    def marginal(self, of: str = "Q") -> Array:
        """The law of one count.

        Parameters
        ----------
        of : str
            "Q1", "Q2", or their sum "Q".

        Returns
        -------
        ndarray
            The probabilities that it is 0, 1, 2, …

        Examples
        --------
        >>> from ctmc_dro import Model, stationary
        >>> print(stationary(Model(beds=2, rate1=0, rate2=2, stay1=1, stay2=365)).distribution().marginal())
        [0.2 0.4 0.4]
        """
        if of not in ("Q", "Q1", "Q2"):
            raise InputError(f"of must be Q, Q1 or Q2, not {of!r}")
        i, j = self._window.states()
        return np.bincount({"Q": i + j, "Q1": i, "Q2": j}[of], self.probabilities)

    def to_array(self) -> Array:
        """The law as a dense table, which a large model's is too large for.

        Returns
        -------
        ndarray
            P(Q1 = i, Q2 = j) at [i, j].

        Examples
        --------
        >>> from ctmc_dro import Model, stationary
        >>> print(stationary(Model(beds=2, rate1=0, rate2=2, stay1=1, stay2=365)).distribution().to_array())
        [[0.2 0.4 0.4]]
        """
        i, j = self._window.states()
        shape = (int(i.max()) + 1, int(j.max()) + 1)
        if shape[0] * shape[1] > _LARGEST_DENSE:
            raise InputError(f"a dense array would have shape {shape}; use states and probabilities, or to_frame()")
        dense = np.zeros(shape)
        dense[i, j] = self.probabilities
        return dense

    def to_frame(self) -> "pd.DataFrame":
        """The law as a tidy table.

        Returns
        -------
        pandas.DataFrame
            A row for each state, with columns Q1, Q2 and probability.

        Examples
        --------
        >>> from ctmc_dro import Model, stationary
        >>> stationary(Model(beds=1, rate1=0, rate2=3, stay1=1, stay2=365)).distribution().to_frame()
           Q1  Q2  probability
        0   0   1         0.75
        1   0   0         0.25
        """
        import pandas as pd  # here for start-up time

        i, j = self._window.states()
        return pd.DataFrame({"Q1": i, "Q2": j, "probability": self.probabilities})

    def _content(self) -> Json:
        return {"states": self.states} | super()._content()

    def _statements(self) -> Statements:
        yield "probabilities", Stated(self.probabilities, self.error, self.error_kind)

    def _tables(self) -> list[Table]:
        likeliest = np.argsort(-self.probabilities)[:_STATES_SHOWN]
        (i, j), chances = self.states[likeliest].T.tolist(), self.probabilities[likeliest].tolist()
        note = f"The total-variation error is {format_error(self.error)}, {kind_in_words(self.error_kind)}."
        title = f"The likeliest of {self._window.size:,} states"
        return [tidy_table(title, rows_of({"Q1": i, "Q2": j, "probability": chances}), note)]

    def __repr__(self) -> str:
        return f"Distribution({self._window.size:,} states, error {self.error_kind} {self.error:.2g})"


def mixture(weights: Sequence[float], laws: Sequence[Distribution]) -> Distribution:
    window = Window.union([law._window for law in laws])
    probabilities, error = np.zeros(window.size), EXACT
    for weight, law in zip(weights, laws, strict=True):
        probabilities += weight * window.take(law._window, law.probabilities)
        error += weight * law._stated
    return Distribution._with_error(window, probabilities, error)


def with_beds(window: Window, law: Array, beds: int) -> tuple[Window, Array, float]:
    """The law once the beds have changed to `beds`, on a window of its own; and the mean number that this releases."""
    if beds == window.beds:
        return window, law, 0.0
    i, j = window.states()
    kept = nonmandatory_kept(beds, i, j)
    after = Window.covering(beds, i, np.maximum(beds - i, 0) - kept)
    return after, np.bincount(after.index(i, kept), law, after.size), float(law @ (j - kept))
