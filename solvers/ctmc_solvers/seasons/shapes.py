"""What the solvers need of anything that multiplies a rate, and the ways in which such shapes combine.

A shape's argument is the phase: time over the period. Its methods start with an underscore because they are no part
of the public interface.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ctmc_solvers.core.types import Array


class Factor:
    """Anything that may multiply a rate. Factors multiply each other, and plain functions of time."""

    def __mul__(self, other: "Factor | Callable[[float], float]") -> "Product":
        return Product((self, other)) if callable(other) else NotImplemented

    def __rmul__(self, other: Callable[[float], float]) -> "Product":
        return Product((other, self)) if callable(other) else NotImplemented


@dataclass(frozen=True)
class Product(Factor):
    """Factors as the user multiplied them. `layout` turns them into a shape."""

    factors: tuple["Factor | Callable[[float], float]", ...]

    def __call__(self, phase: ArrayLike) -> Array:
        """The product of the factors at one argument."""
        return np.prod([factor(phase) for factor in self.factors], axis=0)  # type: ignore[operator,arg-type]


class Shape(Factor, ABC):
    """A non-negative function f of the phase, smooth between its jumps."""

    @abstractmethod
    def __call__(self, phase: ArrayLike) -> Array:
        """f at `phase`; at a jump, the value after it."""

    def _taylor(self, phase: float, width: float, terms: int) -> Array:
        """Taylor coefficients of u ↦ f(phase + u · width), on a stretch without jumps."""
        return self._near(phase + width / 2)._taylor(phase, width, terms)

    @abstractmethod
    def _derivative_bound(self, order: int) -> float:
        """A bound on the size of that derivative of f, between jumps."""

    @property
    @abstractmethod
    def _range(self) -> tuple[float, float]:
        """Bounds on the values."""

    @property
    def _jumps(self) -> Array:
        """The phases in [0, 1) at which f, or a derivative, may jump."""
        return np.empty(0)

    def _near(self, phase: float) -> "Shape":
        """A shape without jumps that equals f on the stretch that holds `phase`."""
        return self


@dataclass(frozen=True, eq=False)
class Piece(Shape):
    """A polynomial, by its Chebyshev `coefficients` on the phases from `start` to `start + width`."""

    start: float
    width: float
    coefficients: Array

    def _standard(self, phase: ArrayLike) -> Array:
        return 2 * np.subtract(phase, self.start) / self.width - 1

    def __call__(self, phase: ArrayLike) -> Array:
        return np.maximum(chebyshev.chebval(self._standard(phase), self.coefficients), 0.0)

    def _taylor(self, phase: float, width: float, terms: int) -> Array:
        found, derivative = np.zeros(terms), self.coefficients
        for m in range(min(terms, len(self.coefficients))):
            found[m] = chebyshev.chebval(self._standard(phase), derivative)
            derivative = chebyshev.chebder(derivative, scl=2 * width / self.width / (m + 1))
        return found

    def _derivative_bound(self, order: int) -> float:
        if order >= len(self.coefficients):
            return 0.0
        return float(np.abs(chebyshev.chebder(self.coefficients, order, 2 / self.width)).sum())  # since |T_k| ≤ 1

    @property
    def _range(self) -> tuple[float, float]:
        middle, swing = float(self.coefficients[0]), float(np.abs(self.coefficients[1:]).sum())
        return max(middle - swing, 0.0), middle + swing


@dataclass(frozen=True, eq=False)
class Rescaled(Shape):
    """u ↦ shape(offset + scale · u). Unless `scale` is one, it serves only the phases from 0 to 1."""

    shape: Shape
    offset: float
    scale: float

    def __call__(self, phase: ArrayLike) -> Array:
        return self.shape(self.offset + np.multiply(self.scale, phase))

    def _taylor(self, phase: float, width: float, terms: int) -> Array:
        return self.shape._taylor(self.offset + self.scale * phase, self.scale * width, terms)

    def _derivative_bound(self, order: int) -> float:
        return self.shape._derivative_bound(order) * self.scale**order

    @property
    def _range(self) -> tuple[float, float]:
        return self.shape._range

    @cached_property
    def _jumps(self) -> Array:
        first = np.mod(self.shape._jumps - self.offset, 1.0)
        turns = np.arange(math.ceil(self.scale) if len(first) else 0)
        phases = np.add.outer(turns, first).ravel() / self.scale
        return np.sort(phases[phases < 1])

    def _near(self, phase: float) -> Shape:
        return Rescaled(self.shape._near(self.offset + self.scale * phase), self.offset, self.scale)


@dataclass(frozen=True, eq=False)
class Multiplied(Shape):
    """The product of two shapes."""

    first: Shape
    second: Shape

    @classmethod
    def of(cls, shapes: list[Shape]) -> Shape:
        return reduce(cls, shapes)

    def __call__(self, phase: ArrayLike) -> Array:
        return self.first(phase) * self.second(phase)

    def _taylor(self, phase: float, width: float, terms: int) -> Array:
        return np.convolve(self.first._taylor(phase, width, terms), self.second._taylor(phase, width, terms))[:terms]

    def _derivative_bound(self, order: int) -> float:
        """By Leibniz's rule."""

        def size(shape: Shape, m: int) -> float:
            return shape._derivative_bound(m) if m else shape._range[1]

        return sum(math.comb(order, m) * size(self.first, m) * size(self.second, order - m) for m in range(order + 1))

    @property
    def _range(self) -> tuple[float, float]:
        least, most = np.multiply(self.first._range, self.second._range).tolist()
        return least, most

    @cached_property
    def _jumps(self) -> Array:
        return np.union1d(self.first._jumps, self.second._jumps)

    def _near(self, phase: float) -> Shape:
        return Multiplied(self.first._near(phase), self.second._near(phase))
