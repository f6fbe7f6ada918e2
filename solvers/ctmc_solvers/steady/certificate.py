"""A bound on the error of a stationary law, whatever solver gave it.

Fix a state z. Suppose that h ≥ 0, h(z) = 0, and (A h)(x) ≤ -c < 0 in every other state. By Dynkin's formula h / c
bounds the mean time to reach z. For any f between 0 and 1, the solution of Poisson's equation A g = π f - f with
g(z) = 0 is the expected integral of f - π f until then, so |g| ≤ h / c. Hence for any law p,

    |p f - π f| = |p A g| ≤ Σ_x |(p A)(x)| h(x) / c,

and that bounds the total-variation error. h may come from any rough solve, for its conditions are checked here.
"""

import numpy as np
from scipy import sparse

from ctmc_solvers.compiled.jit import inlined, kernel
from ctmc_solvers.core.types import EPSILON, Array

_UNIT = EPSILON / 2  # the largest relative error of one operation
_UNDERFLOW = 1e-300  # more than a state's flows can lose to underflow


@inlined
def _add(sums: Array, lost: Array, state: int, term: float) -> None:
    """Knuth's two-sum: what rounding takes from `sums[state]` goes into `lost[state]`."""
    total = sums[state] + term
    added = total - sums[state]
    lost[state] += (sums[state] - (total - added)) + (term - added)
    sums[state] = total


@kernel
def _bound(starts: Array, columns: Array, rates: Array, law: Array, times: Array, pin: int) -> float:
    """The residual p A is summed exactly, so that only the rounding of each flow is left to allow for."""
    size = len(law)
    residual, lost, traffic = np.zeros(size), np.zeros(size), np.zeros(size)
    least_fall = np.inf  # c
    for x in range(size):
        drift = spread = 0.0  # (A h)(x), and the sum of the sizes of its terms
        for n in range(starts[x], starts[x + 1]):
            y = columns[n]
            change = rates[n] * (times[y] - times[x])
            drift += change
            spread += abs(change)
            flow = law[x] * rates[n]
            _add(residual, lost, x, -flow)
            _add(residual, lost, y, flow)
            traffic[x] += flow
            traffic[y] += flow
        if x != pin:
            roundings = starts[x + 1] - starts[x] + 2  # the sum's, and each term's own two
            least_fall = min(least_fall, -drift - roundings * _UNIT * spread)
    if not least_fall > 0:
        return np.inf
    weighted = 0.0
    for x in range(size):
        weighted += (abs(residual[x] + lost[x]) + _UNIT * traffic[x] + _UNDERFLOW) * times[x]
    return weighted / least_fall


def error_bound(rates: sparse.csr_array, law: Array, times: Array, pin: int) -> float:
    """The bound for `law`, where `times` is a guess at the mean times to reach `pin`; infinite if they fail."""
    if not (np.isfinite(times).all() and np.isfinite(law).all()):
        return np.inf
    times = np.maximum(times, 0.0)
    times[pin] = 0.0
    return float(_bound(rates.indptr, rates.indices, rates.data, law, times, pin)) + abs(1 - float(law.sum()))
