"""Periodic shapes of mean one, which multiply a rate. Their argument is the phase: time over the period.

A profile's methods start with an underscore because they are no part of the public interface. The solvers use them.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ctmc_solvers.core.checks import number, numbers
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import TINY, Array
from ctmc_solvers.seasons.shapes import Piece, Shape

SNAP = 1e-12  # a phase this close below a jump is at the jump, so that 5/12 starts the sixth month
_NARROWEST_SLOT = 1e-9  # of the period: well above SNAP
_LARGEST_HARMONIC = 2  # no shape of mean one that is never negative has a larger coefficient
_BELOW_ZERO = 1e-14  # how far rounding may take a shape that touches zero
_DECAYS_KEPT = 16


@dataclass(frozen=True)
class Profile(Shape):
    """A non-negative periodic shape f of mean one. The fields of a subclass are its keys in files."""

    @abstractmethod
    def _integral(self, phase: ArrayLike) -> Array:
        """The integral of f from 0 to `phase`."""

    @abstractmethod
    def _response(self, decay: float, phase: ArrayLike) -> Array:
        """The periodic solution of y' = f - decay · y."""

    @property
    @abstractmethod
    def _description(self) -> str:
        """A few words for a table."""


class Harmonics(Profile):
    """f(u) = 1 + Re Σ z_k exp(2πiku). A subclass gives the z_k, and the rest follows."""

    @property
    @abstractmethod
    def _amplitudes(self) -> Array:
        """z_1, z_2, …"""

    @cached_property
    def _speeds(self) -> Array:
        return 2j * np.pi * np.arange(1, len(self._amplitudes) + 1)

    def _waves(self, phase: ArrayLike) -> Array:
        """The terms of the sum, along the last axis."""
        return np.exp(np.multiply.outer(np.mod(phase, 1.0), self._speeds)) * self._amplitudes

    def __call__(self, phase: ArrayLike) -> Array:
        return np.maximum(1 + self._waves(phase).real.sum(axis=-1), 0.0)

    def _integral(self, phase: ArrayLike) -> Array:
        terms = (self._waves(phase) - self._amplitudes) / self._speeds
        return phase + terms.real.sum(axis=-1)

    def _response(self, decay: float, phase: ArrayLike) -> Array:
        terms = self._waves(phase) / (decay + self._speeds)
        return np.maximum(1 / decay + terms.real.sum(axis=-1), 0.0)

    def _taylor(self, phase: float, width: float, terms: int) -> Array:
        ratios = np.outer(1 / np.arange(1, terms), self._speeds * width)  # of each term of exp to the one before
        higher = np.cumprod(ratios, axis=0) @ self._waves(phase)
        return np.concatenate([[self(phase)], higher.real])

    def _derivative_bound(self, order: int) -> float:
        return float(np.abs(self._amplitudes) @ np.abs(self._speeds) ** order)

    @cached_property
    def _range(self) -> tuple[float, float]:
        # f' is a polynomial in exp(2πiu) and its reciprocal, so the turning points are among the angles of its roots.
        slopes = self._amplitudes * self._speeds
        slopes = np.where(np.abs(slopes) > TINY, slopes, 0)
        roots = np.roots(np.concatenate([slopes[::-1], [0], slopes.conj()]))
        turns = np.angle(roots) / (2 * np.pi)
        values = 1 + self._waves(np.append(turns, 0.0)).real.sum(axis=-1)
        return float(values.min()), float(values.max())


@dataclass(frozen=True)
class Constant(Harmonics):
    """The shape of a rate that does not vary.

    Examples
    --------
    >>> from ctmc_solvers import Constant
    >>> print(Constant()(0.3))
    1.0
    """

    @cached_property
    def _amplitudes(self) -> Array:
        return np.empty(0, dtype=complex)

    @property
    def _description(self) -> str:
        return "constant"


@dataclass(frozen=True)
class Sinusoid(Harmonics):
    """The shape 1 + amplitude · sin(2π (phase - shift)).

    Parameters
    ----------
    amplitude : float
        From 0 to 1.
    shift : float
        In periods, from -1 to 1.

    Examples
    --------
    >>> from ctmc_solvers import Sinusoid
    >>> print(Sinusoid(0.2)([0, 0.25, 0.75]))
    [1.  1.2 0.8]
    """

    amplitude: float
    shift: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "amplitude", number("amplitude", self.amplitude, 0, 1))
        object.__setattr__(self, "shift", number("shift", self.shift, -1, 1))

    @cached_property
    def _amplitudes(self) -> Array:
        return np.array([-1j * self.amplitude * np.exp(-2j * np.pi * self.shift)])

    @property
    def _description(self) -> str:
        shifted = f", shifted {self.shift:.4g} periods" if self.shift else ""
        return f"sinusoid, amplitude {self.amplitude:.6g}{shifted}"


@dataclass(frozen=True)
class Fourier(Harmonics):
    """The shape 1 + Σ cos[k-1] · cos(2πk phase) + sin[k-1] · sin(2πk phase), which must not fall below zero.

    Parameters
    ----------
    cos, sin : sequence of float
        The coefficients of harmonics 1, 2, …; as many of each.

    Examples
    --------
    >>> from ctmc_solvers import Fourier
    >>> print(Fourier(cos=[0, 0.5], sin=[0.25, 0])([0, 0.25]))
    [1.5  0.75]
    """

    cos: tuple[float, ...]
    sin: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("cos", "sin"):
            checked = numbers(name, getattr(self, name), -_LARGEST_HARMONIC, _LARGEST_HARMONIC)
            object.__setattr__(self, name, checked)
        if len(self.cos) != len(self.sin):
            raise InputError(f"cos has {len(self.cos)} terms and sin has {len(self.sin)}; they must match")
        if self._range[0] < -_BELOW_ZERO:
            raise InputError(f"the Fourier profile falls to {self._range[0]:.3g}; a rate cannot be negative")

    @cached_property
    def _amplitudes(self) -> Array:
        return np.array(self.cos) - 1j * np.array(self.sin)

    @property
    def _description(self) -> str:
        return f"Fourier series, {len(self.cos)} harmonics"


@dataclass(frozen=True)
class Steps(Profile):
    """A piecewise constant shape.

    Parameters
    ----------
    rates : sequence of float
        The relative rate in each slot. They are scaled so that the shape has mean one.
    widths : sequence of float, optional
        The relative width of each slot. By default they are equal.

    Examples
    --------
    >>> from ctmc_solvers import Steps
    >>> print(Steps([1, 3])([0, 0.5]))
    [0.5 1.5]
    """

    rates: tuple[float, ...]
    widths: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", numbers("profile rates", self.rates, 0, 1 / TINY))
        if max(self.rates) < TINY:
            raise InputError("profile rates are all zero; at least one must be positive")
        if self.widths is not None:
            widths = numbers("profile widths", self.widths, 0, 1 / TINY)
            object.__setattr__(self, "widths", widths)
            if len(widths) != len(self.rates):
                raise InputError(f"the profile has {len(self.rates)} rates but {len(widths)} widths")
            if min(widths) <= _NARROWEST_SLOT * sum(widths):
                raise InputError("profile widths must each be over 1e-9 of the period")

    @cached_property
    def _edges(self) -> Array:
        widths = self.widths or (1.0,) * len(self.rates)
        edges = np.cumsum((0.0, *widths))
        return edges / edges[-1]

    @cached_property
    def _levels(self) -> Array:
        return np.array(self.rates) / (np.diff(self._edges) @ self.rates)

    def _locate(self, phase: ArrayLike) -> tuple[Array, Array, Array]:
        """Whole periods, the slot, and the phase since the slot began."""
        turns = np.floor(np.add(phase, SNAP))
        rest = np.subtract(phase, turns)
        slot = self._edges[1:-1].searchsorted(rest + SNAP, side="right")
        return turns, slot, np.maximum(rest - self._edges[slot], 0.0)

    def __call__(self, phase: ArrayLike) -> Array:
        _, slot, _ = self._locate(phase)
        return self._levels[slot]

    def _integral(self, phase: ArrayLike) -> Array:
        turns, slot, since = self._locate(phase)
        areas = self._levels * np.diff(self._edges)
        before = np.cumsum(areas) - areas
        return turns + before[slot] + self._levels[slot] * since

    def _response(self, decay: float, phase: ArrayLike) -> Array:
        _, slot, since = self._locate(phase)
        kept = self._slot_responses(decay)[slot] * np.exp(-decay * since)
        return kept - self._levels[slot] * np.expm1(-decay * since) / decay

    @cached_property
    def _responses(self) -> dict[float, Array]:
        return {}

    def _slot_responses(self, decay: float) -> Array:
        """`_response` at the start of each slot. A solve asks for the same few decays at every step."""
        if (known := self._responses.get(decay)) is not None:
            return known
        widths = np.diff(self._edges)
        gains = -self._levels * np.expm1(-decay * widths) / decay
        in_one_period = float(gains @ np.exp(-decay * (1 - self._edges[1:])))
        starts = [in_one_period / -math.expm1(-decay)]  # a geometric series over the earlier periods
        for gain, kept in zip(gains.tolist(), np.exp(-decay * widths).tolist(), strict=True):
            starts.append(starts[-1] * kept + gain)
        if len(self._responses) > _DECAYS_KEPT:
            self._responses.clear()
        self._responses[decay] = known = np.array(starts)
        return known

    def _taylor(self, phase: float, width: float, terms: int) -> Array:
        return self(phase + width / 2) * np.eye(1, terms)[0]

    def _derivative_bound(self, order: int) -> float:
        return 0.0

    def _near(self, phase: float) -> Shape:
        return Piece(phase, 1.0, np.array([self(phase)]))

    @property
    def _range(self) -> tuple[float, float]:
        return float(self._levels.min()), float(self._levels.max())

    @property
    def _description(self) -> str:
        return f"{len(self.rates)} steps"

    @cached_property
    def _jumps(self) -> Array:
        return self._edges[:-1][self._levels != np.roll(self._levels, 1)]


# By the `kind` that names each in scenarios and saved results.
PROFILES: dict[str, type[Profile]] = {"constant": Constant, "sinusoid": Sinusoid, "fourier": Fourier, "steps": Steps}
