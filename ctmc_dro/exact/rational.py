"""The stationary law in exact rationals, by a forward recursion in the style of Fischer (1980).

The balance equation at (i, j), eq. 6 (A5), gives P[i+1, j] from levels i and i - 1. So every probability is a linear
form in the s + 1 values of level 0, which the boundary equations 7 (A6) and the total fix. The recursion subtracts,
and is unstable in floating point.
"""

from fractions import Fraction

import numpy as np

from ctmc_dro.model.model import DAYS, Model
from ctmc_solvers.errors import Array, InputError

_MOST_BEDS = 40


def stationary_rational(model: Model) -> dict[tuple[int, int], Fraction]:
    """P(Q1 = i, Q2 = j | Q1 ≤ s) at the mean rates, exactly, with each parameter read as the decimal it prints as."""
    s = model.beds
    if s > _MOST_BEDS:
        raise InputError(f"beds must be at most {_MOST_BEDS} for exact rationals, not {s}; use stationary()")
    lambda1, lambda2, theta = (Fraction(repr(value)) for value in (model.rate1, model.rate2, model.theta))
    mu1, mu2 = (int(DAYS) / Fraction(repr(stay)) for stay in (model.stay1, model.stay2))
    unit = np.eye(s + 1, dtype=int).astype(object) * Fraction(1)
    forms = {(0, j): unit[j] for j in range(s + 1)}

    def p(i: int, j: int) -> Array:
        return forms.get((i, j), 0 * unit[0])

    def unbalanced(i: int, j: int) -> Array:
        """Flow out of (i, j), less the flow in by any event but a mandatory departure."""
        full = i + j == s
        out = lambda1 + lambda2 * (not full) + i * (mu1 + theta) + j * mu2
        arrivals = lambda1 * (p(i - 1, j) + full * p(i - 1, j + 1)) + lambda2 * p(i, j - 1)
        return out * p(i, j) - arrivals - (i + 1) * theta * p(i + 1, j - 1) - (j + 1) * mu2 * p(i, j + 1)

    equations = []
    for i in range(s):
        for j in range(s - i):
            forms[i + 1, j] = unbalanced(i, j) / ((i + 1) * mu1)
        equations.append(np.append(unbalanced(i, s - i), 0))
    level = _solve([*equations, np.append(sum(forms.values()), 1)])
    return {state: form @ level for state, form in forms.items()}


def _solve(rows: list[Array]) -> Array:
    """Gauss-Jordan elimination on augmented rows."""
    for k in range(len(rows)):
        lead = next(n for n in range(k, len(rows)) if rows[n][k])
        rows[k], rows[lead] = rows[lead], rows[k]
        pivot = rows[k] / rows[k][k]
        rows = [pivot if n == k else row - row[k] * pivot for n, row in enumerate(rows)]
    return np.array([row[-1] for row in rows])
