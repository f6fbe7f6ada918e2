"""Between Charlier modes and the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain.window import Window
from ctmc_dro.model.rates import Rates
from ctmc_solvers import poisson
from ctmc_solvers.errors import Array
from ctmc_solvers.options import Options


@dataclass(frozen=True, eq=False)
class Modes:
    """a_k(N) as [k, N - first], twice: `fine` is the answer; `coarse`, with fewer modes and longer steps, checks it."""

    first: int
    coarse: Array
    fine: Array
    step: float = 0.0

    @property
    def last(self) -> int:
        return self.first + self.fine.shape[1] - 1

    def on(self, first: int, last: int) -> "Modes":
        """The same modes on another range of N, padded with zeros or cut."""
        low, high = max(first, self.first), min(last, self.last) + 1
        pair = [np.zeros((len(modes), last - first + 1)) for modes in (self.coarse, self.fine)]
        for new, old in zip(pair, (self.coarse, self.fine), strict=True):
            new[:, low - first : high - first] = old[:, low - self.first : high - self.first]
        return Modes(first, pair[0], pair[1], self.step)

    def modes_needed(self, mean: float, scale: float, tol: float) -> int:
        """About how many modes the joint law takes: they fall as powers of the correlation of Q1 and N."""
        totals = np.arange(self.fine.shape[1])
        variance = self.fine[0] @ (totals - self.fine[0] @ totals) ** 2
        correlation = abs(self.fine[1] @ totals) * np.sqrt(scale / max(mean * variance, 1e-100))
        return int(np.log(tol) / np.log(np.clip(correlation, 1e-3, 0.999)))

    @property
    def occupancy(self) -> Array:
        """P(N = 0), P(N = 1), …"""
        return np.concatenate([np.zeros(self.first), np.maximum(self.fine[0], 0.0)])


def mode_counts(rates: Rates, tol: float, least: int = 1) -> Sequence[tuple[int, int]]:
    """The (coarse, fine) numbers of modes to try, in order."""
    feedback = abs(rates.mu1 - rates.mu2) / (rates.nu + rates.mu2) if rates.means[0] else 0.0
    digits_per_mode = -np.log10(0.5 * feedback + 1e-30)
    # More modes than beds would describe Q1 > s, where the equations are wrong. `reconstruct` has its own check.
    most = 140 if least > 1 else int(np.clip(0.8 * rates.beds - 1, 1, 18))
    first = max(least, min(int(np.ceil(-np.log10(tol) / digits_per_mode)), 8, most))
    rungs = sorted({min(count, most) for count in (3, 5, 8, 12, 18, 28, 44, 70, 100, 140)})
    counts = [first, *(count for count in rungs if count > first + 1)]
    return [
        (count, count + (1 if feedback < 0.1 and least == 1 else max(2, count // 4)))
        for count in counts
        if count <= most
    ]


def rounding(rates: Rates, width: int) -> float:
    """An allowance for rounding: flows err at random over the range of N, and the slowest stay forgets it."""
    return 6e-16 * (width**0.5 * 10 + float(rates.peak_arrivals.sum()) / min(rates.nu, rates.mu2) / width**0.5)


def phantom(rates: Rates, empty: Array, mean: Array | float, scale: float) -> float:
    """The error that the modes `empty[k, …]` at N = 0 betray, where Q1 has this `mean`.

    The mode equations also hold states with Q2 < 0, whose mass grows when class 2 is scarce. More modes agree on it,
    so comparing them does not show it. It collects at N = 0 as mandatory detainees in an empty system, who should
    number zero. Their departures are a flow that the modes get wrong, and the slowest stay forgets it.
    """
    held = float(np.abs(mean * empty[0] + np.sqrt(scale) * empty[1]).max())
    return 3 * held * abs(rates.mu1 - rates.mu2) / min(rates.nu, rates.mu2)


def _polynomials(i: Array, mean: float, scale: float, count: int) -> Array:
    """Charlier polynomials [k, i], scaled so that a_k(N) = Σ_i P(i, N) χ_k(i)."""
    values = np.zeros((count + 1, len(i)))  # the spare last row stands for k = -1
    values[0] = 1.0
    for k in range(count - 1):
        values[k + 1] = (i - mean - k) * values[k] - mean * np.sqrt(k / scale) * values[k - 1]
        values[k + 1] /= np.sqrt((k + 1) * scale)
    return values[:count]


def project(window: Window, law: Array, mean: float, scale: float, counts: tuple[int, int]) -> Modes:
    """The modes of a law on the lattice, about the Poisson law of that `mean`."""
    row, total = window.spread(np.arange(len(window.low))), window.beds - window.free_beds()
    first = int(total.min())
    fine = np.array(
        [np.bincount(total - first, law * chi[row]) for chi in _polynomials(window.rows, mean, scale, counts[1])]
    )
    return Modes(first, fine[: counts[0]], fine)


@np.errstate(all="ignore")  # modes that diverge show as an infinite error
def reconstruct(
    modes: Modes, beds: int, mean: float, scale: float, tol: float, options: Options
) -> tuple[Window, Array, float]:
    """The joint law that the modes stand for, and an estimate of its total-variation error."""
    first, last = (int(end) for end in poisson.span(mean, 6 - np.log(tol)))
    i = np.arange(first, last + 1)
    options.require_memory(64 * len(i) * modes.fine.shape[1], "the joint distribution")
    count = len(modes.fine) if mean > 0 else 1
    norms = (scale / max(mean, 1e-300)) ** np.arange(count)
    basis = (_polynomials(i, mean, scale, count) * poisson.pmf(i, mean)).T * norms
    coarse, fine = (basis[:, : len(a)] @ a[:count, ::-1] for a in (modes.coarse, modes.fine))
    window = Window.box(beds, (first, last), (beds - modes.last, beds - modes.first))
    law = np.maximum(fine[window.spread(window.rows) - first, window.free_beds() - (beds - modes.last)], 0.0)
    error = np.abs(fine - coarse).sum() + abs(np.abs(fine).sum() - law.sum()) + abs(1 - law.sum())
    return window, law / law.sum(), float(error) if np.isfinite(error) else np.inf
