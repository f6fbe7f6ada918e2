"""The modes at constant rates: one banded solve."""

import math

import numpy as np
from scipy.linalg import LinAlgError, lapack

from ctmc_dro.chain.split import poisson_split
from ctmc_dro.two_classes.chain.guess import free_bed_depth, nonmandatory_cap, reserve_depth
from ctmc_dro.two_classes.exact.charlier.basis import source
from ctmc_dro.two_classes.exact.charlier.modes import (
    EXTRA_DEPTH,
    NO_MASS,
    ModeCounts,
    Modes,
    no_modes,
    rounding,
    spurious_mass_error,
)
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, Options, ToleranceError, poisson

_TOP_DEPTH = 48.0  # the high modes magnify a cut above the law in both solutions alike, so it must be below rounding
_RESERVE_MARGIN = 2  # on how far the law should reach into a reserve
_EDGE = 4  # the lowest values of N, which show whether the range is deep enough
_EDGE_SHARE = 0.1  # of the tolerance, for what lies below the range
_MOST_WIDENINGS = 12
_BYTES_PER_ENTRY = 64  # for each N and pair of modes: the band, and LAPACK's copy with room for pivoting


def _solve(rates: Rates, arrivals: Array, totals: Array, scale: float, entering: Array, mass: float, pin: int) -> Array:
    """Modes [k, N] on the range `totals`, with the source `entering[k]` at its top and this `mass` in mode 0.

    The equations fix the modes up to a multiple of their solution without a source. So that of mode 0 at `pin`, a
    likely N, is dropped, and the mass sets the multiple.
    """
    count = len(entering)
    n = arrivals[0] / rates.nu
    k, total = np.arange(count), totals[:, None]
    lower = np.sqrt((k + 1) / scale) * (k < count - 1)  # from the scaling of a mode, as it feeds the one above
    upper = np.sqrt(k * scale)  # and the one below
    can_rise, can_fall = total < totals[-1], total > totals[0]
    # The flux J out of each unknown (N, k): into which mode, through which face, and how much.
    fluxes = [
        (0, 0, (arrivals[0] + arrivals[1] * (total < rates.threshold)) * can_rise),
        (1, 0, arrivals[0] * lower * can_rise),
        (0, -1, -(rates.mu1 * n + rates.mu2 * (total - n - k)) * can_fall),
        (-1, -1, -(rates.mu1 - rates.mu2) * upper * can_fall),
        (1, -1, rates.mu2 * n * lower * can_fall),
    ]
    middle = count + 1
    diagonals: Array = np.zeros((2 * middle + 1, len(totals), count))
    diagonals[middle] = -rates.nu * k
    for mode, face, flux in fluxes:
        diagonals[middle + mode + face * count] -= flux
        diagonals[middle + mode + (face + 1) * count] += flux
    # LAPACK wants columns together, with room above for pivoting. Few diagonals are used, so only those are copied.
    padded = np.zeros((3 * middle + 1, len(totals) * count), order="F")
    band = padded[middle:]
    for used in {middle + mode + face * count for mode in (-1, 0, 1) for face in (-1, 0, 1)}:
        band[used] = diagonals[used].ravel()
    row = pin * count  # which becomes that of the identity
    columns = np.arange(max(row - middle, 0), min(row + middle + 1, band.shape[1]))
    band[middle + row - columns, columns] = columns == row
    right = np.zeros((band.shape[1], 2))
    right[-count:, 1] = -entering
    right[row] = 1.0, 0.0
    *_, solution, singular = lapack.dgbsv(middle, middle, padded, right, overwrite_ab=True)
    if singular or not np.isfinite(solution).all():
        raise LinAlgError
    free, driven = solution.T.reshape(2, -1, count).swapaxes(1, 2)
    return np.ascontiguousarray(driven + (mass - driven[0].sum()) / free[0].sum() * free)


def steady_modes(
    rates: Rates, arrivals: Array, scale: float, counts: ModeCounts, tol: float, options: Options
) -> tuple[Modes, float]:
    """The stationary modes at these arrival rates, and an estimate of the error in the law of N."""
    n1, n2 = rates.stationary_loads(arrivals)
    split = poisson_split(rates.beds, np.array([n1]))
    if (mass := float(split.within[0])) < NO_MASS:
        return no_modes(rates.beds, counts), mass
    depth = EXTRA_DEPTH - math.log(tol)
    low, _ = poisson.ends(n1 + n2, depth)
    _, high = poisson.ends(n1 + n2, _TOP_DEPTH)
    first = min(low, rates.beds - int(free_bed_depth(rates, n1, n2, depth)))
    likeliest = n1 + min(n2, float(nonmandatory_cap(rates, n1, n1)))
    if rates.reserve:
        high = min(high, int(max(likeliest, rates.threshold) + _RESERVE_MARGIN * reserve_depth(rates, n1, _TOP_DEPTH)))
    last = min(high + _EDGE // 2, rates.beds)
    entering = source(rates, split, arrivals[:1], np.array([n1]), scale, counts.fine)[:, 0] * (last == rates.beds)
    for _ in range(_MOST_WIDENINGS):
        totals = np.arange(max(first, 0), last + 1)
        options.require_memory(_BYTES_PER_ENTRY * len(totals) * counts.fine**2, "the spectral solve")
        pin = int(np.clip(likeliest, totals[0], last)) - totals[0]
        try:
            coarse, fine = (_solve(rates, arrivals, totals, scale, entering[:count], mass, pin) for count in counts)
        except LinAlgError:
            break
        below = np.abs(fine[0, :_EDGE]).max() * len(totals) * (first > 0)
        if below < _EDGE_SHARE * tol:
            at_top = np.abs(fine[0, -_EDGE:]).max() * len(totals) if last > rates.threshold else np.inf
            above = min(2 * poisson.at_least(last, n1 + n2), at_top) * (last < rates.beds)
            spurious = spurious_mass_error(rates, fine[:, 0], n1, scale) * (first <= 0)
            apart = np.abs(fine[0] - coarse[0]).sum()
            error = apart + below + above + spurious + rounding(rates, fine[0])
            return Modes(int(totals[0]), coarse, fine), float(error)
        first -= len(totals) // 2 + 2 * _EDGE
    raise ToleranceError("the Charlier modes do not converge for this model")
