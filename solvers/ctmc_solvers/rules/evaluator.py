"""A user's rule, evaluated so that it means for each state what it would mean for that state alone.

It is tried on all states at once, with values that refuse whatever might mix states. If it needs more than they allow,
it is run state by state, once for each combination of the variables that it reads.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import Array
from ctmc_solvers.rules.arithmetic import One, Operand, PerState
from ctmc_solvers.rules.inspection import guarded
from ctmc_solvers.rules.variables import Rule, Variables

_MOST_REMEMBERED = 20_000  # results of a rule run state by state: enough for any table, and under 3 MB


def describe(names: Sequence[str], state: Array) -> str:
    return str(dict(zip(names, state.tolist(), strict=True)))


class Evaluator:
    """Maps states [state, variable] to the value of `rule`, which messages call `what`."""

    def __init__(self, rule: Rule | ArrayLike, names: Sequence[str], what: str) -> None:
        self.rule: Operand = guarded(rule, names)
        self.names, self.what = list(names), what
        self._statewise = True
        self.read: list[int] = []  # the variables that the rule has read in any state so far
        self._known: dict[tuple[int, ...], float] = {}  # by the values of those variables

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_known": {}}

    def __call__(self, states: Array) -> Array:
        if not callable(self.rule):
            return self._numbers(self.rule, len(states))
        with np.errstate(all="ignore"):  # `np.where` also computes the branch that it drops; the result is checked
            if self._statewise:
                try:
                    return self._at_once(states)
                except Exception:  # if the fault is the rule's own, it comes again, with the state that shows it
                    self._statewise = False
            return np.array([self._recalled(state) for state in states], dtype=float)

    def _numbers(self, value: object, count: int) -> Array:
        try:
            if value is None or np.asarray(value).dtype.kind in "cSU":
                raise TypeError(f"{value!r} is not a real number")
            return np.broadcast_to(np.asarray(value, dtype=float), count)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self.what} must give one number for each state: {error}") from None

    def _at_once(self, states: Array) -> Array:
        value = self.rule(Variables(self.names, lambda k: PerState(states[:, self._noted(k)])))
        return self._numbers(value.values if isinstance(value, PerState) else value, len(states))

    def _recalled(self, state: Array) -> float:
        """Two states that agree in all that the rule reads take the same path through it."""
        values = state.tolist()
        if (known := self._known.get(tuple(values[k] for k in self.read))) is not None:
            return known
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        result = self._alone(state)
        self._known[tuple(values[k] for k in self.read)] = result
        return result

    def _noted(self, variable: int) -> int:
        if variable not in self.read:
            self.read.append(variable)
            self._known.clear()
        return variable

    def _alone(self, state: Array) -> float:
        heartbeat()
        try:
            value = self.rule(Variables(self.names, lambda k: np.array([state[self._noted(k)]]).view(One)))
        except Exception as error:
            fault = f"{type(error).__name__}: {error}"
            raise InputError(f"{self.what} fails in state {describe(self.names, state)} with {fault}") from error
        return float(self._numbers(value, 1)[0])
