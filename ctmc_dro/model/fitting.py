"""Profiles fitted to the rates of consecutive slots."""

import numpy as np

from ctmc_solvers.kit.core import Array, Fourier, InputError, Profile, Sinusoid, Steps, whole

FITS = ("steps", "fourier", "sinusoid")
HARMONICS, _MOST_HARMONICS = 3, 24  # by default, and at most


def _least_squares(steps: Steps, count: int) -> tuple[Array, Array]:
    """The coefficients of cos and sin whose series has averages over the slots nearest to the steps, by width."""
    widths = np.diff(steps._edges)
    speeds = 2j * np.pi * np.arange(1, count + 1)
    averages = np.diff(np.exp(np.outer(steps._edges, speeds)), axis=0) / (speeds * widths[:, None])
    design = np.hstack([averages.real, averages.imag]) * np.sqrt(widths[:, None])
    coefficients = np.linalg.lstsq(design, (steps._levels - 1) * np.sqrt(widths), rcond=None)[0]
    return coefficients[:count], coefficients[count:]


def fit_profile(rates: Array, widths: Array, fit: str, harmonics: int) -> Profile:
    """The steps themselves, or the smooth shape that is nearest to them."""
    steps = Steps(tuple(rates), None if np.ptp(widths) == 0 else tuple(widths))
    if fit == "steps":
        return steps
    count = 1 if fit == "sinusoid" else whole("harmonics", harmonics, 1, _MOST_HARMONICS)
    most = (len(rates) - 1) // 2
    if count > most:
        raise InputError(f"{len(rates)} slots fix at most {most} harmonics, not {count}; see --harmonics")
    cos, sin = _least_squares(steps, count)
    try:
        if fit == "fourier":
            return Fourier(tuple(cos), tuple(sin))
        amplitude = float(np.hypot(cos[0], sin[0]))
        shift = float(np.arctan2(-cos[0], sin[0]) / (2 * np.pi)) % 1
        return Sinusoid(amplitude, shift)
    except InputError:
        raise InputError(f"the best {fit} fit falls below zero; use --fit steps, or other --harmonics") from None
