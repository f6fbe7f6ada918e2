"""The simplest seasonal shape that the counts support. Noise that is kept as a season would add to the losses."""

import math
from contextlib import suppress

import numpy as np
from scipy import special

from ctmc_dro.model.fitting import HARMONICS, fit_profile
from ctmc_solvers.kit.core import TINY, Array, Constant, Fourier, InputError, Profile, Steps
from ctmc_solvers.kit.output import rounded

_HOURS_A_WEEK = 168
_SLIVER = 1e-6  # of the period: a slot is not cut so near to its end


def _steps(rates: Array, widths: Array, start: float) -> Steps:
    """The cycle that begins at that phase of theirs."""
    edges = np.cumsum(np.append(0.0, widths))
    begin = start * edges[-1]
    cuts = np.sort(np.append((edges[:-1] - begin) % edges[-1], [0.0, edges[-1]]))
    cuts = cuts[np.append(np.diff(cuts) > _SLIVER * edges[-1], True)]
    slots = np.searchsorted(edges, (begin + (cuts[:-1] + cuts[1:]) / 2) % edges[-1]) - 1
    lengths = tuple(map(rounded, np.diff(cuts)))
    return Steps(
        tuple(map(rounded, rates[slots] / np.average(rates, weights=widths))),
        lengths if len(set(lengths)) > 1 else None,
    )


def _begun_at(shape: Profile, start: float) -> Profile | None:
    if isinstance(shape, Fourier):
        turned = (np.array(shape.cos) - 1j * np.array(shape.sin)) * np.exp(
            2j * np.pi * start * np.arange(1, len(shape.cos) + 1)
        )
        return Fourier(*(tuple((np.trunc(1e6 * part) / 1e6).tolist()) for part in (turned.real, -turned.imag)))
    if isinstance(shape, Steps):
        return _steps(np.array(shape.rates), np.array(shape.widths or [1.0] * len(shape.rates)), start)
    return None


def fit_shape(rates: Array, widths: Array, counts: Array, dispersion: float, start: float) -> Profile | None:
    """Of slots whose `rates` were found from these `counts`; begun at the phase `start`. None for a constant rate.

    It is chosen by BIC among a constant, up to three harmonics, and the slots themselves. The deviance is Poisson's,
    over the `dispersion`, and each parameter costs the logarithm of the number of slots.
    """
    shapes: list[tuple[Profile, int]] = [(Constant(), 0), (fit_profile(rates, widths, "steps", 0), len(rates) - 1)]
    if len(rates) == _HOURS_A_WEEK:
        shapes.append((Steps(tuple(rates.reshape(7, -1).mean(axis=1))), 6))
    for count in range(1, min(HARMONICS + 1, len(rates) // 2)):
        with suppress(InputError):  # it would fall below zero
            shapes.append((fit_profile(rates, widths, "fourier", count), 2 * count))
    edges = np.cumsum(np.append(0.0, widths)) / widths.sum()
    exposure = np.where(rates > 0, counts / (rates + TINY), widths * counts.sum() / (rates @ widths))

    def criterion(shape: Profile, parameters: int) -> float:
        means = exposure * np.average(rates, weights=widths) * np.diff(shape._integral(edges)) / np.diff(edges)
        return 2 * special.kl_div(counts, means + TINY).sum() / dispersion + parameters * math.log(len(rates))

    return _begun_at(min(shapes, key=lambda each: criterion(*each))[0], start)
