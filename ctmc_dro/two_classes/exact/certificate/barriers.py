"""Proved limits on the law of N, as a weight ω(t, N) ≥ 1 whose mean is at most `MEAN_WEIGHT`.

A barrier is a level ℓ(t) for which  E exp(κ (ℓ - N)) ≤ 2.  It lies below the law if κ > 0, and above it if κ < 0. With
β = μ1 / μ2 - 1 and g = μ2 (e^κ - 1) / κ, that holds while

    κ ℓ' ≤ λ (1 - e^-κ) - g κ ℓ - g n (e^κβ - 1),

and, for κ > 0, while ℓ keeps a margin below the number at which class 2 is blocked ("Barriers" in docs/proofs.md).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctmc_dro.two_classes.exact.certificate.stretches import LAMBDA1, LAMBDA2, MEAN, Stretch
from ctmc_solvers.kit.core import TINY, Array
from ctmc_solvers.kit.kernels import kernel

MEAN_WEIGHT = 2.0
_CELLS = 2048  # a period; within one, each input is replaced by its worst value
_SLOPES = np.array([1 / 3, 1, 3, 9, 27, -1 / 3, -1, -3])  # κ, over the best for a normal law; steep ones serve overload
_STEEPEST, _STEEPEST_TILT = 3.0, 30.0  # κ, and κβ; beyond them a barrier gains nothing
_AT_A_CLOSING = math.log(3 / 2)  # a closing may add 1 to a mean of 2, and this takes it back
_MOST_TURNS, _SETTLED = 5000, 0.01  # periods to follow the levels; every turn gives true ones
_LOG_SHARE = math.log(2 * len(_SLOPES))  # ω = max(1, each exponential over twice their number), so E ω ≤ 1 + 1


@dataclass(frozen=True)
class Weights:
    """The barriers that hold throughout some time: each `slope` κ, and its `height` κℓ less `_LOG_SHARE`."""

    slopes: Array
    heights: Array

    def window(self, depth: float, beds: int) -> tuple[int, int]:
        """The first and last N at which ω^-½ may be over exp(-depth)."""
        edges = (self.heights - 2 * depth) / self.slopes
        first = int(np.clip(edges[self.slopes > 0].max(), 0, beds))
        return first, int(np.clip(np.ceil(edges[self.slopes < 0].min()), first, beds))

    def on(self, first: int, last: int, beds: int) -> Array:
        """ω^-½ for N from first - 1 to last + 1. Each end holds for all N beyond it, up to the beds."""
        logs = self.heights[:, None] - self.slopes[:, None] * np.arange(first - 1, last + 2)
        logs[self.slopes < 0, 0] = logs[self.slopes > 0, -1] = 0.0  # those that fall further out
        weights = np.exp(-np.maximum(logs.max(axis=0), 0.0) / 2)
        weights[0] *= first > 0
        weights[-1] *= last < beds
        return weights


@kernel
def _follow(targets: Array, kept: Array, caps: Array, floors: Array, closings: Array, heights: Array) -> None:
    """One barrier's least κℓ in each cell. In a cell it moves towards its target, and a share of the gap is `kept`.

    It is raised to the `floors`, which hold by Q1's law alone, and lowered to the `caps` and at `closings`.
    """
    height = floors[0]
    for _ in range(_MOST_TURNS):
        before = height
        for cell in range(len(targets)):
            start = min(max(height, floors[cell]), caps[cell])
            height = min(targets[cell] + (start - targets[cell]) * kept[cell], caps[cell])
            heights[cell] = max(min(start, height), floors[cell])
            if closings[cell] < np.inf:
                height = min(height, closings[cell]) - _AT_A_CLOSING
        if abs(height - before) < _SETTLED * (1 - kept.prod()):
            break


class Barriers:
    """For the periodic regime. The slopes are chosen to make windows of that `depth` narrow."""

    def __init__(self, stretches: Sequence[Stretch], depth: float) -> None:
        rates, period = stretches[0].rates, stretches[-1].end
        counts = [math.ceil(_CELLS * (each.end - each.start) / period) for each in stretches]
        starts = [
            np.linspace(each.start, each.end, count + 1)[:-1] for each, count in zip(stretches, counts, strict=True)
        ]
        self._cells = {each: (sum(counts[:k]), counts[k]) for k, each in enumerate(stretches)}
        lengths = np.repeat([each.end - each.start for each in stretches] / np.array(counts), counts)
        beds = np.repeat([each.rates.beds for each in stretches], counts)
        inputs = np.hstack([each.inputs(t) for each, t in zip(stretches, starts, strict=True)])
        changes = np.hstack(
            [each.change_after(t, (each.end - each.start) / len(t)) for each, t in zip(stretches, starts, strict=True)]
        )
        least, most = np.maximum(inputs - changes, 0.0), inputs + changes

        beta = rates.mu1 / rates.mu2 - 1
        variance = rates.means.sum() / rates.mu2 + rates.mean_n1 * beta**2 / 2 + 1
        steepest = min(_STEEPEST, _STEEPEST_TILT / (abs(beta) + TINY))
        self.slopes = np.clip(_SLOPES * math.sqrt(2 * depth / variance), -steepest, steepest)
        self._heights = np.empty((len(self.slopes), len(beds)))
        for kappa, heights in zip(self.slopes, self._heights, strict=True):
            worst = least if kappa > 0 else most
            g, entering = rates.mu2 * math.expm1(kappa) / kappa, -math.expm1(-kappa)
            tilt = (most if kappa * beta > 0 else least)[MEAN] * math.expm1(kappa * beta)
            targets = (worst[LAMBDA1] + worst[LAMBDA2]) * entering / g - tilt
            floors, never = worst[MEAN] * entering, np.full(len(beds), np.inf)  # from N ≥ Q1
            if kappa > 0:
                rented = rates.theta * (beds + 1 / kappa) * math.expm1(kappa)
                lost = (most[LAMBDA1] + most[LAMBDA2]) * entering + rented
                caps = kappa * (beds - rates.reserve) - np.log(np.maximum(lost / g, 1.0))
                closings = np.where(np.roll(beds, -1) < beds, kappa * np.roll(beds, -1), np.inf)
            else:
                floors, caps, closings = np.minimum(floors, kappa * beds), never, never  # from N ≤ max(s, Q1)
            _follow(targets, np.exp(-g * lengths), caps, floors, closings, heights)

    def during(self, stretch: Stretch, start: float, end: float) -> Weights:
        offset, count = self._cells[stretch]
        cells_a_year = count / (stretch.end - stretch.start)
        low = min(int((start - stretch.start) * cells_a_year), count - 1)
        high = min(int((end - stretch.start) * cells_a_year), count - 1)
        return Weights(self.slopes, self._heights[:, offset + max(low, 0) : offset + high + 1].min(axis=1) - _LOG_SHARE)
