"""Which exact method to run, and what it should cost."""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.chain.guess import likely_window
from ctmc_dro.exact import lattice
from ctmc_dro.exact.overflow import Overflow, out_of_range
from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array, InputError, ToleranceError
from ctmc_solvers.options import Options

BOTH = "spectral+uniformization"
_SAMPLES = 8
# Seconds on the machine of docs/performance.md. They are constants, so that the choice is the same everywhere.
_UPDATE, _SMALL_UPDATE, _PETSC_UPDATE, _LATTICE_STEP = 1.9e-9, 4e-9, 3e-8, 2e-3
_SPECTRAL_STEP, _SPECTRAL_UNKNOWN = 1.5e-3, 2.5e-6


@dataclass(frozen=True)
class Plan:
    """What an exact solve will run, and why.

    Attributes
    ----------
    method : str
        As in `Solution.method`.
    reason : str
    seconds, memory : float
        Forecasts of the time, compilation aside, and of the working memory in GB. Expect them within a factor of three.
    """

    method: str
    reason: str
    seconds: float
    memory: float


def _loads(rates: Rates, t: Array, start: Distribution | None) -> tuple[Array, Array]:
    if start is None:
        return rates.n1(t), rates.unlimited2(t)
    first, second = start.probabilities @ start.states
    lag = (second - rates.unlimited2(0.0)) * np.exp(-rates.mu2 * t)
    return rates.n1(t, first), np.maximum(rates.unlimited2(t) + lag, 0.0)


def _periods(rates: Rates, tol: float) -> float:
    """Roughly how many periods the periodic regime takes. A guess is exact for a system that is never full."""
    load = rates.n1(rates.grid) + rates.unlimited2(rates.grid)
    if (load + 6 * np.sqrt(load)).max() < rates.beds:
        return 1.1
    turnover = rates.mu2 + rates.means.sum() * max(1 - rates.beds / max(load.max(), 1e-9), 0.0) ** 2 / 4
    return 1.05 + min(-math.log(tol) / (turnover * rates.period) / 2, 30.0)


def _lattice_cost(
    rates: Rates, options: Options, spans: list[tuple[float, float]], start: Distribution | None
) -> Array:
    """Seconds and bytes for one pass over these spans of time."""
    from ctmc_dro.chain.stencil import bytes_per_state

    lengths = np.cumsum([0.0, *(b - a for a, b in spans)])
    along = lengths[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    which = np.searchsorted(lengths, along) - 1
    t = np.array(spans)[which, 0] + along - lengths[which]
    n1, n2 = _loads(rates, t, start)
    depth = lattice.depth(rates, options.tol / rates.period)
    sizes = np.array([likely_window(rates, a, b, depth).aligned(8).size for a, b in zip(n1, n2, strict=True)])
    top1, top2 = (
        n1 + 8 * np.sqrt(n1),
        np.minimum(n2 + 8 * np.sqrt(n2), np.maximum(rates.beds - n1 + 8 * np.sqrt(n1), 0)),
    )
    events = rates.arrivals(t).sum(axis=0) + rates.nu * top1 + rates.mu2 * top2
    each = _PETSC_UPDATE if options.backend == "petsc" else np.where(sizes > 24_000, _UPDATE, _SMALL_UPDATE)
    steps = lengths[-1] / rates.period * (len(rates.schedule.jumps) + 8 * rates.schedule.smooth)
    seconds = 1.5 * float(np.mean(sizes * events * each)) * lengths[-1] + steps * _LATTICE_STEP
    return np.array([seconds, 1.3 * sizes.max() * (bytes_per_state(rates.schedule.smooth) + 100)])


def _spectral_cost(rates: Rates, horizon: float, start: Distribution | None) -> Array:
    t = np.linspace(0, horizon, 49)
    load = np.add(*_loads(rates, t, start))
    width = np.where(load > rates.beds + 6 * np.sqrt(load), min(rates.beds, 150), 14 * np.sqrt(load) + 20)
    travel = np.abs(np.diff(2 * np.sqrt(np.minimum(load, rates.beds)))).sum()  # in standard deviations
    steps = 10 + travel + horizon / rates.period * (24 * rates.schedule.smooth + 12 * len(rates.schedule.jumps))
    return np.array([steps * (_SPECTRAL_STEP + _SPECTRAL_UNKNOWN * 4 * width.mean()), 1e4 * width.max()])


def plans(rates: Rates, method: str, options: Options, overflow: Overflow, start: Distribution | None) -> list[Plan]:
    """The plans to try, in order. Only "exact" has more than one: a method named by the user is never replaced."""
    horizon, tol, peak = float(overflow.times[-1]), options.tol, overflow.peak
    passes = _periods(rates, tol) if start is None else 1.0

    def plan(name: str, reason: str, cost: Array) -> Plan:
        return Plan(name, reason, float(cost[0] * passes), float(cost[1]) / 1e9)

    modes = _spectral_cost(rates, horizon, start)
    if method == "spectral":
        if options.backend == "petsc":
            raise InputError("backend petsc runs the lattice methods, not the spectral one")
        if overflow.intervals(tol):
            raise ToleranceError(f"{out_of_range(peak, tol)}; use method exact, or loosen tol", peak)
        return [plan(method, "asked for", modes)]
    whole = _lattice_cost(rates, options, [(0.0, horizon)], start)
    if method == "uniformization" or options.backend == "petsc":
        return [plan("uniformization", "asked for" if method != "exact" else "the back end is PETSc", whole)]
    fallback = plan("uniformization", "the spectral method failed", whole)
    if not overflow.intervals(tol):
        if whole[0] < modes[0]:
            return [plan("uniformization", "the window is small, so it is cheaper than the spectral method", whole)]
        return [
            plan("spectral", f"it is the cheapest, and P(Q1 ≥ s), which it ignores, is at most {peak:.2g}", modes),
            fallback,
        ]
    intervals = overflow.intervals(tol / 30)
    share = sum(b - a for a, b in intervals) / horizon
    if share < 0.9 and whole[0] > 0.5:
        part = _lattice_cost(rates, options, intervals, start) + 4 * modes
        if part[0] < 0.8 * whole[0]:
            reason = f"P(Q1 ≥ s) reaches {peak:.2g}, and matters {share:.0%} of the time; the lattice covers that part"
            return [plan(BOTH, reason, part), fallback]
    return [plan("uniformization", out_of_range(peak, tol), whole)]
