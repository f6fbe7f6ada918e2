"""Small chains in exact fractions and in mpmath. It takes plain matrices, and shares no code with the package."""

from fractions import Fraction
from itertools import pairwise

import mpmath
import numpy as np

DIGITS = 60
_mpf = np.frompyfunc(mpmath.mpf, 1, 1)


def null_vector(generator):
    """The x of sum one with x · generator = 0, by Gauss-Jordan elimination in the entries' own arithmetic."""
    size = len(generator)
    rows = [[*column, 0] for column in generator.T[1:]] + [[generator[0, 0] * 0 + 1] * (size + 1)]
    rows = np.array(rows, dtype=object)
    for k in range(size):
        pivot = k + np.argmax(np.abs(rows[k:, k]))
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] = rows[k] / rows[k, k]
        for other in set(range(size)) - {k}:
            rows[other] = rows[other] - rows[other, k] * rows[k]
    return rows[:, -1]


def with_diagonal(rates):
    return rates - np.diag(rates.sum(axis=1))


def stationary(*rates):
    """Of the sum of these matrices of rates."""
    return null_vector(with_diagonal(sum(np.frompyfunc(Fraction, 1, 1)(part) for part in rates))).astype(float)


def birth_death(births, deaths):
    """By detailed balance."""
    weights = [Fraction(1)]
    for birth, death in zip(births, deaths, strict=True):
        weights.append(weights[-1] * Fraction(birth) / Fraction(death))
    total = sum(weights)
    return np.array([float(weight / total) for weight in weights])


class Seasonal:
    """Rates `fixed + f(t) · varying` of period one, with a further state that integrates `reward`.

    f takes the `levels` in equal slots, scaled to mean one, or else is 1 + `amplitude` · sin 2πt.
    """

    def __init__(self, fixed, varying, reward, levels=None, amplitude=None):
        self.size, self.levels, self.amplitude = len(fixed), levels, amplitude
        with mpmath.workdps(DIGITS):
            self.fixed, self.varying = (np.pad(with_diagonal(_mpf(part)), (0, 1)) for part in (fixed, varying))
            self.fixed[:-1, -1] = _mpf(reward)

    def _slots(self, start, end):
        count, result = len(self.levels), np.eye(self.size + 1, dtype=object)
        edges = [start, *(mpmath.mpf(k) / count for k in range(count) if start < mpmath.mpf(k) / count < end), end]
        for a, b in pairwise(edges):
            level = mpmath.mpf(self.levels[int((a + b) / 2 * count)]) * count / mpmath.fsum(self.levels)
            exponential = mpmath.expm(mpmath.matrix(((self.fixed + level * self.varying) * (b - a)).tolist()))
            result = result @ np.array(exponential.tolist(), dtype=object)
        return result

    def _taylor(self, start, end):
        """The forward equations, by Taylor series to 35 digits."""
        speed = float(np.abs(self.fixed + 2 * self.varying)[:, :-1].sum(axis=1).max()) + 2 * np.pi
        steps = int(speed * float(end - start) / 4) + 1
        result, h = np.eye(self.size + 1, dtype=object)[:-1], (end - start) / steps
        for step in range(steps):
            angle, terms, wave = 2 * mpmath.pi * (start + step * h), [result], []
            while len(terms) < 8 or np.abs(terms[-1]).max() + np.abs(terms[-2]).max() > 1e-35:
                k = len(wave)
                wave.append(mpmath.sin(angle + k * mpmath.pi / 2) * (2 * mpmath.pi * h) ** k / mpmath.factorial(k))
                mixed = terms[-1] + np.tensordot(np.array(wave[::-1]), np.array(terms), 1) * self.amplitude
                terms.append((terms[-1] @ self.fixed + mixed @ self.varying) * (h / (k + 1)))
            result = sum(terms)
        return np.vstack([result, np.eye(self.size + 1, dtype=object)[-1]])

    def solve(self, periods):
        """The periodic laws at t = 0 and 1/2, the mean reward, and the law at `periods` + 1/2 from the first state."""
        with mpmath.workdps(DIGITS):
            across, half = self._slots if self.levels else self._taylor, mpmath.mpf(0.5)
            first = across(mpmath.mpf(0), half)
            whole = first @ across(half, mpmath.mpf(1))
            moves = whole[:-1, :-1]
            law = null_vector(with_diagonal(moves - np.diag(np.diag(moves))))
            later = np.linalg.matrix_power(moves, periods)[0] @ first[:-1, :-1]
            laws = np.array([law, law @ first[:-1, :-1]])
            return laws.astype(float), float(law @ whole[:-1, -1]), later.astype(float)
