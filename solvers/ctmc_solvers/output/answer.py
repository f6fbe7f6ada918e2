"""What every result can do. pandas is imported late, for start-up time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array
from ctmc_solvers.output.files import Json, PathLike, plain, to_json, versioned, write_text
from ctmc_solvers.output.formats import in_words
from ctmc_solvers.output.tables import Row, Table, tidy_table, to_html

if TYPE_CHECKING:
    import pandas as pd

CURVE, TOTAL = "{}(t)", "total_{}"  # the names under which a measure's curve and its running total are stated
_NAMES_SHOWN = 40


class Stated(NamedTuple):
    """A value, and how wrong it may be. The method `stated` of any result gives it.

    Attributes
    ----------
    value : float or ndarray
    error : float, ndarray or None
        The absolute error. None where there is none to state: for an approximation, or a choice such as the beds.
    kind : str or None
        "bound" (proved, rounding aside) or "estimate".
    """

    value: float | Array
    error: float | Array | None = None
    kind: str | None = None


Statements = Iterator[tuple[str, Stated]]


class Answer:
    """The base of every result. By default one is a single row of its public fields; others override four methods.

    `_statements` gives the values with their errors, `_tables` the display, `_rows` the frame and `_content` the JSON.
    """

    _TITLE: ClassVar[str] = ""
    _ERRORS: ClassVar[dict[str, str]] = {}  # from an attribute to the one that holds its error

    def _content(self) -> Json:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _rows(self) -> list[Row]:
        return [self._content()]

    def _note(self) -> str:
        return ""

    def _tables(self) -> list[Table]:
        return [tidy_table(self._TITLE, self._rows(), self._note())]

    def _statements(self) -> Statements:
        for name, value in Answer._content(self).items():
            if isinstance(value, float | int | np.ndarray) and not isinstance(value, bool) and "error" not in name:
                error = getattr(self, self._ERRORS[name]) if name in self._ERRORS else None
                yield name, Stated(value, error, None if error is None else getattr(self, "error_kind", "estimate"))

    def stated(self, name: str) -> Stated:
        """One value, with its error and the kind of that error.

        Parameters
        ----------
        name : str
            A measure, such as "B", gives its average or stationary value; or its curve, if it has only that. "B(t)"
            always gives the curve, and "total_B" the running total. "B_elective" is the part of one group. A name
            that the result lacks gets an error that lists those it has.

        Returns
        -------
        Stated
            A named tuple of `value`, `error` and `kind`.

        Examples
        --------
        >>> from ctmc_solvers import Chain, Event, stationary
        >>> events = [Event(lambda x: 3 * (1 - x.on), {"on": 1}), Event(lambda x: x.on, {"on": -1})]
        >>> value, error, kind = stationary(Chain({"on": (0, 1)}, events)).stated("on")
        >>> round(value, 9), error < 1e-9, kind
        (0.75, True, 'bound')
        """
        names = []
        for known, found in self._statements():
            if known in (name, CURVE.format(name)):
                return found
            names.append(known)
        listed = in_words(names[:_NAMES_SHOWN] + ["others"] * (len(names) > _NAMES_SHOWN), "and")
        raise InputError(f"this result has no {name!r}; it has {listed}")

    def to_frame(self) -> "pd.DataFrame":
        """The result as a table. The description of its class says what the rows are.

        Returns
        -------
        pandas.DataFrame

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

        return pd.DataFrame(self._rows())

    def to_dict(self) -> Json:
        """The form that `save` writes.

        Returns
        -------
        dict
            Of plain dicts, lists and numbers, with None for what is not finite.

        Examples
        --------
        >>> from ctmc_solvers import stationary
        >>> stationary([[-3, 3], [1, -1]]).to_dict()["error_kind"]
        'bound'
        """
        return plain(versioned(self._content()))

    def save(self, path: PathLike) -> None:
        """Write the result as JSON.

        Parameters
        ----------
        path : str or path
            An earlier file is replaced only once the new one is whole.

        Examples
        --------
        >>> from ctmc_solvers import stationary
        >>> stationary([[-3, 3], [1, -1]]).save("result.json")
        """
        write_text(path, to_json(self.to_dict()) + "\n")

    def _repr_html_(self) -> str:
        return to_html(self._tables())
