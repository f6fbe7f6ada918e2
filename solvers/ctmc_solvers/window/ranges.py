"""Bounds on the means of the observables from any state of a window, which turn an error in the law into theirs.

An error that a step makes lies on the window's states and those one jump beyond. It changes a later mean of f by its
size times the range of E[f(X_t) | X_s = x] over those states. If f lies in an interval, so does that. If only
|f| ≤ a + b · y, where y are the variables without an upper end, bound the rate at which each of them rises by
α + B y. Then E y(t) ≤ z(t) by Grönwall's inequality, where z' = α + B z starts from the largest y of those states.
"""

import numpy as np
from scipy.linalg import expm

from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.rules import bounds

_LOOSEST = 1e4  # of z over its start; beyond it the bound would say nothing, and an estimate serves better


def _reach(
    declaration: Declaration, known: list[bounds.RuleBounds], peaks: Array, seen: Array, time: float
) -> Array | None:
    """z(time), or None if the variables' growth has no such bound. `seen` is their largest values."""
    box, count = declaration.box, len(declaration.box.names)
    system, longest = np.zeros((count + 1, count + 1)), np.zeros(count)  # acts on (z, 1)
    for rate, moves, shape in zip(declaration.traced_rates, declaration.traced_moves, declaration.shapes, strict=True):
        for k in filter(box.unbounded.__getitem__, moves):
            move = moves[k]
            rise = np.inf if move is None else known[move.number].high
            if rise <= 0:
                continue
            if rate is None or not np.isfinite(rise * known[rate.number].constant):
                return None
            system[k] += peaks[shape] * rise * np.append(known[rate.number].slopes, known[rate.number].constant)
            longest[k] = max(longest[k], rise)
    start = np.where(box.unbounded, seen - box.low + longest, 0.0)
    with np.errstate(all="ignore"):
        reach = (expm(time * system) @ np.append(start, 1.0))[:-1]
    return reach if (reach <= _LOOSEST * (1 + start.max())).all() else None


def proved(declaration: Declaration, peaks: Array, seen: Array, time: float) -> tuple[Array, Array]:
    """The extremes of each observable's mean within `time`, and which are proved. The others are those `seen`."""
    known = bounds.of_nodes(declaration.tape)
    reach = _reach(declaration, known, peaks, seen[1, 1 : 1 + len(declaration.box.names)], time)
    extremes, is_proved = seen.copy(), np.zeros(seen.shape[1], dtype=bool)
    for k, symbol in enumerate(declaration.traced_rewards):
        if symbol is None:
            continue
        low, high, constant, slopes = known[symbol.number]
        size = constant if not slopes.any() else np.inf if reach is None else constant + slopes @ reach
        if np.isfinite(size):
            extremes[:, k], is_proved[k] = (max(low, -size), min(high, size)), True
    return extremes, is_proved
