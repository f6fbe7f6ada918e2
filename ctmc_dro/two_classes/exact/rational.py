"""The stationary law in exact rationals, by a forward recursion in the style of Fischer (1980).

The balance equation at (i, j), eq. 6 (A5), gives P[i+1, j] from levels i and i - 1. So every probability is a linear
form in the s + 1 values of level 0, which the boundary equations 7 (A6) and the total fix. The recursion subtracts,
and is unstable in floating point.
"""

from fractions import Fraction

import numpy as np

from ctmc_dro.chain.transitions import MOVES
from ctmc_dro.model.model import Model, require_fixed_beds, require_two_classes
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array, InputError

State = tuple[int, int]
_MOST_BEDS = 40  # the fractions grow, so that the time goes as about the sixth power


def _jumps(model: Model) -> dict[State, dict[State, Fraction]]:
    """The rates from each state with Q1 ≤ s to each other state."""
    s = model.beds
    require_two_classes(model)
    lambda1, lambda2, theta, stay1, stay2 = (
        Fraction(repr(value)) for value in (model.rate1, model.rate2, model.theta, model.stay1, model.stay2)
    )
    parameters: dict[str, int | Fraction] = {"s": s, "lambda1": lambda1, "lambda2": lambda2, "theta": theta}
    parameters |= {"r": model.reserve, "mu1": int(DAYS) / stay1, "mu2": int(DAYS) / stay2}
    jumps: dict[State, dict[State, Fraction]] = {}
    for i in range(s + 1):
        for j in range(s - i + 1):
            values = parameters | {"i": i, "j": j}
            jumps[i, j] = {(i + t.move[0], j + t.move[1]): t.rate(values) for t in MOVES if t.when(values)}
    return jumps


def _gauss_jordan(rows: list[Array]) -> Array:
    """Solve augmented rows."""
    for k in range(len(rows)):
        lead = next(n for n in range(k, len(rows)) if rows[n][k])
        rows[k], rows[lead] = rows[lead], rows[k]
        pivot = rows[k] / rows[k][k]
        rows = [pivot if n == k else row - row[k] * pivot for n, row in enumerate(rows)]
    return np.array([row[-1] for row in rows])


def stationary_rational(model: Model) -> dict[State, Fraction]:
    """The stationary law at the mean rates, exactly, given that no beds are rented.

    Parameters
    ----------
    model : Model
        With at most 40 beds. Each parameter is read as the decimal that it prints as.

    Returns
    -------
    dict
        From (i, j) to P(Q1 = i, Q2 = j | Q1 ≤ s), as a `fractions.Fraction`.

    Examples
    --------
    >>> from ctmc_dro import Model, stationary_rational
    >>> stationary_rational(Model(beds=1, rate1=1, rate2=2, stay1=365, stay2=182.5))
    {(0, 0): Fraction(3, 10), (0, 1): Fraction(1, 5), (1, 0): Fraction(1, 2)}
    """
    require_fixed_beds(model, "the stationary law", "use solve")
    s = model.beds
    if s > _MOST_BEDS:
        raise InputError(f"beds must be at most {_MOST_BEDS} for exact rationals, not {s}; use stationary()")
    jumps = _jumps(model)
    unit = np.eye(s + 1, dtype=int).astype(object) * Fraction(1)
    forms = {(0, j): unit[j] for j in range(s + 1)}

    def unbalanced(state: State) -> Array:
        """The flow out of a state, less that into it from the states whose forms are known."""
        inflows = (jumps[source][state] * form for source, form in forms.items() if state in jumps[source])
        return sum(jumps[state].values()) * forms[state] - sum(inflows)

    equations = []
    for i in range(s):
        for j in range(s - i):  # the one flow still unknown is a mandatory departure from (i + 1, j)
            forms[i + 1, j] = unbalanced((i, j)) / jumps[i + 1, j][i, j]
        equations.append(np.append(unbalanced((i, s - i)), 0))
    level = _gauss_jordan([*equations, np.append(sum(forms.values()), 1)])
    return {state: form @ level for state, form in forms.items()}
