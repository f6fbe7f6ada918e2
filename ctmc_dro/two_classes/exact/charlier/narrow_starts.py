"""The modes need a Q1 that is not much wider than a Poisson law. A wider start is a mixture of such starts."""

import numpy as np

from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_solvers.kit.core import EPSILON

_WIDEST_VARIANCE = 1.5  # of Q1 in a part, over a Poisson law's. At 2 the Charlier series stops converging
_FURTHEST_DEVIATIONS = 10.0  # from its mean; a Poisson law holds nothing further out


def narrow_starts(law: Distribution) -> list[tuple[float, Distribution]]:
    """The weights and the parts, found by halving ranges of Q1."""
    window, counts = law._window, law._window.rows
    row = window.spread(np.arange(len(counts)))
    masses = np.bincount(row, law.probabilities, len(counts))
    pending = [np.flatnonzero(masses)]
    found = []
    while pending:
        rows = pending.pop()
        weight = float(masses[rows].sum())
        shares = masses[rows] / weight
        mean = shares @ counts[rows]
        squares = (counts[rows] - mean) ** 2 / (mean + 1)
        outlying = shares @ (squares > _FURTHEST_DEVIATIONS**2) > EPSILON
        if shares @ squares > _WIDEST_VARIANCE or outlying:
            upper = 2 * rows > rows[0] + rows[-1]
            pending += [rows[upper], rows[~upper]]
        else:
            found.append((weight, rows))
    if len(found) == 1:
        return [(1.0, law)]
    parts = [(weight, window.where((row >= rows[0]) & (row <= rows[-1]))) for weight, rows in found]
    return [(weight, Distribution(part, part.take(window, law.probabilities) / weight)) for weight, part in parts]
