"""The greatest probability of blocking over all times, not only over a grid."""

import math

import numpy as np

from ctmc_dro.methods.method import Method
from ctmc_dro.model.model import Model
from ctmc_dro.model.parameters import at_risk
from ctmc_dro.model.pool import HARMONIC_ORDER, Pool
from ctmc_dro.solving.api import solve_at
from ctmc_solvers.kit.core import Array, ErrorKind, Options, StatedError

_BETWEEN_SHARE = 0.1  # of the tolerance, for what may lie between the times tried
_EVEN_POINTS, _POINTS_A_RADIAN = 512, 10  # a period; and of the fastest harmonic, if that gives more
_FEWEST_CELLS = 4  # between two jumps
_FIRST_EVENTS, _WIDENING = 0.2, 1.4  # after a jump, cells start at a fifth of an event and grow by this factor
_SPLIT, _MOST_SPLIT, _ROUNDS = 24, 40, 5  # parts of a cell that may hide the peak; such cells a round; and rounds


def _first_times(rates: Pool) -> list[Array]:
    """For each stretch between jumps, times from its start to just before its end."""
    schedule = rates.schedule
    if schedule.constant:
        return [np.zeros(1)]
    radians = schedule.frequency(HARMONIC_ORDER)
    spacing = rates.period / max(_EVEN_POINTS, _POINTS_A_RADIAN * radians)
    first = _FIRST_EVENTS / (rates.peak_arrivals.sum() + rates.model.theta + (1 / rates.stays).sum())
    ladder = first * _WIDENING ** np.arange(math.log(spacing / first, _WIDENING))
    stretches = []
    for start, stop in schedule.stretches(0.0, rates.period):
        end = stop - schedule.inset
        cells = max(math.ceil((end - start) / spacing), _FEWEST_CELLS)
        even, cell = np.linspace(start, end, cells + 1, retstep=True)
        early = start + ladder[ladder < cell / _WIDENING] if schedule.jumps_at(start) else np.empty(0)
        stretches.append(np.union1d(early, even))
    return stretches


def _ceilings(t: Array, y: Array) -> Array:
    """The most that y can be in each cell, where it is concave: it stays below the chords of the cells beside it."""
    if len(t) <= 2:
        return np.zeros(0)
    widths = np.diff(t)
    slopes = np.diff(y) / widths
    from_left = y[:-1] + np.maximum(np.append(np.inf, slopes[:-1]), 0.0) * widths
    from_right = y[1:] + np.maximum(np.append(-slopes[1:], np.inf), 0.0) * widths
    return np.minimum(from_left, from_right)


def peak_blocking(
    model: Model, method: Method, options: Options, target: float | None, group: str | None = None
) -> tuple[float, StatedError | None]:
    """The largest B(t) / λ2(t) while class 2 arrives, to within the tolerance or until it is clearly not `target`.

    With a `group`, both are its own.
    The error adds the solution's own to an estimate of what lies between the times tried.
    """
    pool, places = Pool(model), at_risk(model, group)

    def arrivals(t: Array) -> Array:
        return pool.arrivals(t)[places].sum(axis=0)

    stretches = [t[arrivals(t) > 0] for t in _first_times(pool)]
    stretches = [t for t in stretches if len(t)]
    if not stretches:  # nobody can be blocked
        return 0.0, StatedError(0.0, ErrorKind.ESTIMATE) if method.is_exact else None
    for _ in range(_ROUNDS):
        times = np.concatenate(stretches)
        solution = solve_at(model, method.name, options, times)
        chances = (solution.group_curves[group] if group and solution.group_curves else solution.curves).B / arrivals(
            times
        )
        curves = np.split(chances, np.cumsum([len(t) for t in stretches[:-1]], dtype=int))
        value = float(chances.max())
        hidden = [_ceilings(t, y) - value for t, y in zip(stretches, curves, strict=True)]
        ranked = np.sort(np.append(np.concatenate(hidden), 0.0))
        missed = float(ranked[-1])
        enough = max(_BETWEEN_SHARE * options.tol, 0.0 if target is None else abs(value - target) / 2)
        if missed <= enough:
            break
        threshold = max(enough, ranked[-_MOST_SPLIT:][0])
        for k, (t, excess) in enumerate(zip(stretches, hidden, strict=True)):
            (cells,) = np.nonzero(excess >= threshold)
            finer = np.union1d(t, np.linspace(t[cells], t[cells + 1], _SPLIT + 1)[1:-1])
            stretches[k] = finer[arrivals(finer) > 0]
    return value, StatedError(missed + solution.error.distribution, ErrorKind.ESTIMATE) if solution.error else None
