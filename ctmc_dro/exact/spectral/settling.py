"""When a step's sweeps have settled, and Anderson's mixing for those that are slow to (Anderson, 1965).

A sweep treats each composition by itself. Where stays have phases of very different speeds, the directions are
strongly coupled, and plain sweeps converge slowly or not at all.
"""

from collections.abc import Callable

import numpy as np

from ctmc_solvers.kit.core import TINY, Array

DEPTH = 10  # the sweeps that are mixed
_MOST_SWEEPS = 40
_DIVERGED = 1e3  # a correction this large, for a law of mass one
_SLOW_RATIO = 0.45  # of one correction to the last
_LEAST_RATIO = 0.15  # for the smooth part of the error goes first, and far faster than the rest
_MARGIN = 1.5  # on the sum of the corrections still to come
_TO_COME = 1.5  # that sum over the last correction, where their ratio is not known
_ROUNDED, _NEARLY_ROUNDED = 1e-14, 1e-8  # high polynomials magnify rounding, which then shows as stalled corrections
_STALLED, _MOST_STALLS = 0.95, 3
_RIDGE = 1e-13


class _Mixer:
    """Of `stages[mode, …]`, in place. It keeps the results and the weighted corrections in `room[2, DEPTH, …]`."""

    def __init__(self, stages: Array, weights: Array, room: Array) -> None:
        self.stages, self.weights = stages.reshape(len(weights), -1), weights[:, None]
        self.results, self.corrections = room.reshape(2, DEPTH, *self.stages.shape)
        self.products, self.count = np.empty((DEPTH, DEPTH)), 0
        self.corrections[0] = self.stages

    def mix(self) -> None:
        """After a sweep: take the combination of its results so far whose correction would be the least."""
        slot, self.count = self.count % DEPTH, self.count + 1
        kept = min(self.count, DEPTH)
        self.results[slot] = self.stages
        self.corrections[slot] -= self.stages
        self.corrections[slot] *= self.weights
        flat = self.corrections.reshape(DEPTH, -1)
        self.products[slot, :kept] = self.products[:kept, slot] = flat[:kept] @ flat[slot]
        norms = np.sqrt(self.products.diagonal()[:kept]) + TINY**0.25
        gram = self.products[:kept, :kept] / np.outer(norms, norms) + _RIDGE * np.eye(kept)
        shares = np.linalg.solve(gram, 1 / norms) / norms
        np.dot(shares / shares.sum(), self.results[:kept].reshape(kept, -1), out=self.stages.reshape(-1))
        self.corrections[self.count % DEPTH] = self.stages


def settle(
    sweep: Callable[[int], Array], stages: Array, weights: Array, ends: list[int], allowed: float,
    room: Callable[..., Array],
) -> float:  # fmt: skip
    """Sweep until what is left of the error is `allowed`, and return that; or infinity, if the sweeps fail.

    `sweep` corrects the `stages` of so many degrees, whose rows have these `ends`, and gives the size of each mode's
    correction. The highest degrees weigh least, so they settle first, and are then left alone.
    """
    before, stalls, mixer, active, settled = np.inf, 0, None, len(ends), 0.0
    for _ in range(_MOST_SWEEPS):
        sizes = sweep(active)
        by_degree = np.add.reduceat((weights * sizes)[: ends[active - 1]], [0, *ends[: active - 1]]).tolist()
        if not (size := sum(by_degree)) < _DIVERGED:
            break
        ratio = max(size / before, _LEAST_RATIO) if before < np.inf else 0.0
        to_come = _MARGIN * (ratio / (1 - ratio) if 0 < ratio < _SLOW_RATIO and not mixer else _TO_COME)
        if (left := settled + to_come * size) <= allowed or size < _ROUNDED:
            return left
        stalls += ratio > _STALLED and size < _NEARLY_ROUNDED
        if stalls >= _MOST_STALLS and sizes[0] <= allowed:
            return allowed
        if mixer:
            mixer.mix()
        else:
            while active > 1 and settled + to_come * by_degree[-1] <= allowed / 2:
                active, settled = active - 1, settled + to_come * by_degree.pop()
            if ratio > _SLOW_RATIO:
                rows = stages[: ends[active - 1]]
                mixer = _Mixer(rows, weights[: len(rows)], room(2 * DEPTH, *rows.shape[:-1]))
        before = sum(by_degree)
    return np.inf
