"""Profiles fitted to the rates of consecutive slots."""

import numpy as np

from ctmc_solvers.errors import Array, InputError, whole
from ctmc_solvers.profiles import Fourier, Profile, Sinusoid, Steps

FITS = ("steps", "fourier", "sinusoid")


def fit_profile(rates: Array, widths: Array, fit: str, harmonics: int) -> Profile:
    """The steps themselves, or the smooth shape whose averages over the slots are nearest to them in least squares."""
    steps = Steps(tuple(rates), None if np.ptp(widths) == 0 else tuple(widths))
    if fit == "steps":
        return steps
    count = 1 if fit == "sinusoid" else whole("harmonics", harmonics, 1, 24)
    if 2 * count >= len(rates):
        raise InputError(
            f"{len(rates)} slots fix at most {(len(rates) - 1) // 2} harmonics, not {count}; see --harmonics"
        )
    shares, speeds = np.diff(steps._edges)[:, None], 2j * np.pi * np.arange(1, count + 1)
    averages = np.diff(np.exp(np.outer(steps._edges, speeds)), axis=0) / (speeds * shares)
    design = np.hstack([averages.real, averages.imag]) * np.sqrt(shares)
    cos, sin = np.split(np.linalg.lstsq(design, (steps._levels - 1) * np.sqrt(shares[:, 0]), rcond=None)[0], 2)
    try:
        if fit == "fourier":
            return Fourier(tuple(cos), tuple(sin))
        return Sinusoid(float(np.hypot(cos[0], sin[0])), float(np.arctan2(-cos[0], sin[0]) / (2 * np.pi)) % 1)
    except InputError:
        raise InputError(f"the best {fit} fit falls below zero; use --fit steps, or other --harmonics") from None
