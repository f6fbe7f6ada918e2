"""Transition matrices by scaling and squaring, whose cost grows only as the logarithm of the rates.

A piece of time is cut into N = 2^k steps, each mapped by Taylor's series of degree m for the non-negative matrix
A + Λ I. At constant rates the relative error of every entry is then at most C^(m+1) / (N^m (m + 1)!), where
C = states + Λ · length (Shao, Gao and Xue, SIAM J. Matrix Anal. Appl. 35, 2014). N puts that far below rounding, and
a relative error η in every entry of a matrix moves its fixed point by at most 2 η · states (O'Cinneide, 1993).

Where the rates vary smoothly, the matrix U(t) of one step is a smooth function of its start t. It is held at Chebyshev
points, and squaring becomes U(t) U(t + step), by interpolation. That error can only be estimated.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.matrices import Matrices
from ctmc_solvers.dense.transition import compose, normalise, power
from ctmc_solvers.uniformization.sparse import exit_rates

_DEGREE = 4  # m
_TRUNCATION = 1e-19  # the relative error allowed to the series, over the whole horizon
_FREEZING = 1e-15  # and to holding smooth rates at their values in the middle of the shortest step
_LEVEL_ROUNDING = 2e-14  # over the size of a shape: the relative error that its rounding leaves in a matrix
_ROUNDING, _FIXED_ROUNDINGS = 4e-15, 5  # fitted to exact fractions, with a margin; the rest grows as √states

_LONGEST_PIECE, _SHORTEST_PIECE = 1 / 16, 1e-10  # in periods, where the rates are smooth
_MOST_PIECES = 5000  # in one stretch
_LONGER = 1.25  # after a piece that passed

# Fitted costs.
_STACKS, _SINGLE_MATRICES = 7, 4  # that are held at once, besides the parts of the generator
_SECONDS_A_CALL, _SECONDS_AN_ENTRY, _SECONDS_A_PRODUCT = 3e-5, 6e-9, 7e-11
_SMOOTH_CALLS, _SMOOTH_PASSES = 9, 3  # factors on the first two, for interpolation
_SQUARINGS, _SMOOTH_PIECES = 35, 60  # that a piece, and a period, usually take
_LENGTHS_A_STRETCH = 3  # between evenly spaced times: the first, the last, and all the others


@dataclass(frozen=True)
class RateResolution:
    """For smooth rates: the Chebyshev `points`, and the `relative` size allowed to their last coefficients.

    An entry may also be off by `relative` times the step over `relaxation`, the time for which an error is kept.
    """

    points: int
    relative: float
    relaxation: float

    @cached_property
    def nodes(self) -> Array:
        return (1 - np.cos(np.linspace(0, np.pi, self.points))) / 2

    @cached_property
    def to_coefficients(self) -> Array:
        return np.linalg.inv(chebvander(2 * self.nodes - 1, self.points - 1))

    def interpolate(self, stack: Array, fractions: Array) -> Array:
        weights = chebvander(2 * fractions - 1, self.points - 1) @ self.to_coefficients
        return np.tensordot(weights, stack, 1)


def rounding(chain: Matrices) -> float:
    """An allowance for rounding, in total variation. It acts as a relative change of about 1e-15 in each rate."""
    return _ROUNDING * (_FIXED_ROUNDINGS + math.sqrt(chain.size))


def _columns(chain: Matrices) -> int:
    return chain.size + chain.shapes * len(chain.observables)


def bytes_needed(chain: Matrices, points: int) -> float:
    return 8.0 * chain.size * _columns(chain) * (_STACKS * points + chain.shapes + _SINGLE_MATRICES)


def seconds(chain: Matrices, points: int, times: int) -> float:
    """A rough time for one period, with results at so many `times`. It serves only to choose a method."""
    stretches = len(chain.schedule.jumps) + 1
    call, entry = _SECONDS_A_CALL, _SECONDS_AN_ENTRY
    if chain.schedule.smooth:
        pieces = stretches + times + _SMOOTH_PIECES
        call, entry = _SMOOTH_CALLS * call, _SMOOTH_PASSES * entry
    else:
        pieces = stretches + min(times, _LENGTHS_A_STRETCH * stretches)
    entry += _SECONDS_A_PRODUCT * chain.size
    return pieces * _SQUARINGS * (call + points * chain.size * _columns(chain) * entry)


class _Propagator(NamedTuple):
    levels: Array
    length: float
    matrix: Array


class Squaring:
    """The transition matrices of a chain, whose further columns integrate each shape times each observable.

    `horizon` is the longest time to be mapped. `resolution` is needed only where a shape is smooth.
    """

    def __init__(self, chain: Matrices, horizon: float, resolution: RateResolution | None) -> None:
        self.schedule, self.size = chain.schedule, chain.size
        self.horizon, self.resolution = horizon, resolution
        observables = chain.observables
        self.parts = np.zeros((chain.shapes, self.size, _columns(chain)))
        for k, part in enumerate(chain.parts):
            first = self.size + k * len(observables)
            self.parts[k, :, : self.size] = part.toarray()
            self.parts[k, :, first : first + len(observables)] = observables.T
        self.fastest = float(self.schedule.peaks @ exit_rates(chain.parts))  # Λ
        self._piece_length = _LONGEST_PIECE * self.schedule.period
        self._last: _Propagator | None = None

    def _identity(self) -> Array:
        return np.eye(*self.parts.shape[1:])

    def across(self, start: float, end: float) -> Array:
        """The matrix from `start` to `end`."""
        period = self.schedule.period
        if end <= start:
            return self._identity()
        if end - start > 2 * period and not self.schedule.constant:
            periods, rest = divmod(end - start, period)
            start %= period
            whole = power(self.across(start, start + period), int(periods))
            return compose(whole, self.across(start, start + rest))
        stretch = self._smooth if self.resolution else self._constant
        return reduce(compose, (stretch(*ends) for ends in self.schedule.stretches(start, end)))

    def _squarings(self, length: float) -> int:
        """k, from the bound in the module's docstring."""
        size = self.size + self.fastest * length  # C
        allowed = _TRUNCATION * length / self.horizon * math.factorial(_DEGREE + 1)
        count = ((_DEGREE + 1) * math.log2(size) - math.log2(allowed)) / _DEGREE
        if self.resolution:  # freezing the rates errs by about C / N²
            count = max(count, math.log2(size / _FREEZING) / 2)
        return math.ceil(count)

    def _shortest(self, levels: Array, step: float) -> Array:
        """The matrices of one step at each row of `levels`, by Horner's rule. Rescaling stands for exp(-Λ step)."""
        unit = self._identity()
        shifted = step * (np.tensordot(levels, self.parts, 1) + self.fastest * unit)
        result = np.broadcast_to(unit, shifted.shape)
        growth = 1.0  # the same series for Λ alone, which acts on the integrals
        for k in range(_DEGREE, 0, -1):
            result = shifted[..., : self.size] @ result
            result[..., self.size :] += growth * shifted[..., self.size :]
            result = unit + result / k
            growth = 1 + step * self.fastest * growth / k
        return normalise(result)

    def _constant(self, start: float, end: float) -> Array:
        levels, length = self.schedule((start + end) / 2), end - start
        last = self._last  # evenly spaced times ask for the same matrix again, but for the rounding of those times
        if last and (last.levels == levels).all() and abs(last.length - length) <= 2 * np.spacing(end):
            return last.matrix
        count = self._squarings(length)
        shortest = self._shortest(levels, math.ldexp(length, -count))
        self._last = _Propagator(levels, length, power(shortest, 2**count))
        return self._last.matrix

    def _smooth(self, start: float, stop: float) -> Array:
        """In pieces as long as the resolution allows."""
        result, now = self._identity(), start
        for _ in range(_MOST_PIECES):
            count = math.ceil((stop - now) / self._piece_length)
            end = stop if count == 1 else now + (stop - now) / count
            if (piece := self._piece(now, end)) is None:
                self._piece_length = (end - now) / 2
                if self._piece_length < _SHORTEST_PIECE * self.schedule.period:
                    break
                continue
            self._piece_length = min(_LONGER * self._piece_length, _LONGEST_PIECE * self.schedule.period)
            result, now = compose(result, piece), end
            if now == stop:
                return result
        raise ToleranceError(f"the chain's map changes too sharply near t = {now:.6g} to be interpolated; loosen tol")

    def _piece(self, start: float, end: float) -> Array | None:
        """None if some step's matrices are too rough. They are held for starts from `start` to `end` less the step."""
        resolution, length = self.resolution, end - start
        assert resolution
        count = self._squarings(length)
        step = math.ldexp(length, -count)
        middles = start + resolution.nodes * (length - step) + step / 2
        levels = self.schedule.within(middles, start, end)
        smallest = min(size for size in levels.max(axis=0) if size > 0)
        relative = resolution.relative + _LEVEL_ROUNDING / smallest
        stack = self._shortest(levels, step)
        for _ in range(count):
            chances = stack[..., : self.size]
            tail = np.abs(np.tensordot(resolution.to_coefficients[-2:], chances, 1)).max(axis=0)
            if (tail > relative * (chances.max(axis=0) + step / resolution.relaxation)).any():
                return None
            # Where the two halves of each doubled step start, as fractions of the present range of starts.
            first = resolution.nodes * (length - 2 * step) / (length - step)
            second = first + step / (length - step)
            stack = compose(resolution.interpolate(stack, first), resolution.interpolate(stack, second))
            step *= 2
        return stack[0]
