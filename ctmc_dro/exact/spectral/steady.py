"""The modes at constant rates: one banded solve."""

import numpy as np
from scipy.linalg import LinAlgError, solve_banded

from ctmc_dro.chain.guess import free_bed_depth
from ctmc_dro.exact.spectral.basis import Modes, phantom, rounding
from ctmc_dro.model.rates import Rates
from ctmc_solvers import poisson
from ctmc_solvers.errors import Array, ToleranceError
from ctmc_solvers.options import Options


def _solve(rates: Rates, arrivals: Array, totals: Array, scale: float, count: int, pin: int) -> Array:
    """Modes [k, N] on the range `totals`, with no flux through its ends."""
    n, k, total = arrivals[0] / rates.nu, np.arange(count), totals[:, None]
    lower, upper = np.sqrt((k + 1) / scale) * (k < count - 1), np.sqrt(k * scale)
    # The flux J out of each unknown (N, k): into which mode, through which face, and how much.
    fluxes = [
        (0, 0, arrivals.sum() * (total < totals[-1])),
        (1, 0, arrivals[0] * lower * (total < totals[-1])),
        (0, -1, -(rates.mu1 * n + rates.mu2 * (total - n - k)) * (total > totals[0])),
        (-1, -1, -(rates.mu1 - rates.mu2) * upper * (total > totals[0])),
        (1, -1, rates.mu2 * n * lower * (total > totals[0])),
    ]
    middle = count + 1
    band: Array = np.zeros((2 * middle + 1, len(totals), count))
    band[middle] = -rates.nu * k
    for mode, face, flux in fluxes:
        band[middle + mode + face * count] -= flux
        band[middle + mode + (face + 1) * count] += flux
    band = band.reshape(len(band), -1)
    row = pin * count
    columns = np.arange(max(row - middle, 0), min(row + middle + 1, band.shape[1]))
    band[middle + row - columns, columns] = columns == row
    modes = solve_banded((middle, middle), band, np.eye(1, band.shape[1], row)[0]).reshape(-1, count).T
    return np.ascontiguousarray(modes / modes[0].sum())


def steady_modes(
    rates: Rates, arrivals: Array, scale: float, counts: tuple[int, int], tol: float, options: Options
) -> tuple[Modes, float]:
    """The stationary modes at these arrival rates, and an estimate of the error in the law of N."""
    n1 = arrivals[0] / rates.nu
    n2 = (arrivals[1] + rates.theta * n1) / rates.mu2
    depth = 6 - np.log(tol)
    low, high = (int(end) for end in poisson.span(n1 + n2, depth))
    first, last = min(low, rates.beds - int(free_bed_depth(rates, n1, n2, depth))), min(high + 2, rates.beds)
    for _ in range(12):
        totals = np.arange(max(first, 0), last + 1)
        options.require_memory(64 * len(totals) * counts[1] ** 2, "the spectral solve")
        pin = int(np.clip(n1 + n2, totals[0], last)) - totals[0]
        try:
            coarse, fine = (_solve(rates, arrivals, totals, scale, count, pin) for count in counts)
        except (LinAlgError, ValueError):
            break
        edge = np.abs(fine[0, :4]).max() * len(totals) * (first > 0)
        if edge < tol / 10:
            edge += 2 * poisson.at_least(last, n1 + n2) * (last < rates.beds)
            edge += phantom(rates, fine[:, 0], n1, scale) * (first <= 0)
            error = np.abs(fine[0] - coarse[0]).sum() + edge + rounding(rates, len(totals))
            return Modes(int(totals[0]), coarse, fine), float(error)
        first -= len(totals) // 2 + 8
    raise ToleranceError("the Charlier modes do not converge for this model")
