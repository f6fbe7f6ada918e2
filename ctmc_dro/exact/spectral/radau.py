"""One step of the mode equations by collocation at eight Radau points: order 15, and L-stable.

The eight stages of an unknown are one vector. Their equations are solved by defect correction, a mode at a time:
the residual is exact, and the correction comes from the mode's own tridiagonal system with the rates frozen. In the
eigenbasis of the differentiation matrix that system splits into four complex ones, which are solved side by side.
"""

import numpy as np
from numpy.polynomial import legendre

from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array
from ctmc_solvers.jit import kernel
from ctmc_solvers.lanes import (
    LANES,
    align_stack,
    fma,
    lane,
    load,
    load_next,
    magnitude,
    shuffle,
    splat,
    splat_at,
    store,
    total,
    zeros,
)

NODES = np.concatenate([[0.0], (legendre.legroots([0] * (LANES - 1) + [-1, 1]).real[:-1] + 1) / 2, [1.0]])
_MOST_SWEEPS = 30


def _chebyshev(points: Array) -> Array:
    return np.cos(np.multiply.outer(np.arccos(np.clip(2 * points - 1, -1, 1)), np.arange(LANES + 1)))


TO_CHEBYSHEV = np.linalg.inv(_chebyshev(NODES))


def interpolation(points: Array) -> Array:
    """The matrix [point, node] that interpolates values at NODES to `points` in [0, 1]."""
    return _chebyshev(points) @ TO_CHEBYSHEV


def _tables() -> Array:
    """By columns: differentiation, the maps into and out of its eigenbasis; then its eigenvalues."""
    gaps = NODES[:, None] - NODES + np.eye(LANES + 1)
    derivative = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps - np.eye(LANES + 1)
    derivative = (derivative - np.diag(derivative.sum(axis=1)))[1:, 1:]
    values, vectors = np.linalg.eig(derivative)
    upper = values.imag > 0
    into, out = np.linalg.inv(vectors)[upper], vectors[:, upper]
    real = [derivative, np.vstack([into.real, into.imag]), 2 * np.hstack([out.real, -out.imag])]
    return np.vstack([*(matrix.T for matrix in real), np.append(values[upper].real, values[upper].imag)])


_TABLES = np.ascontiguousarray(_tables())
# Four complex numbers are held as their real parts, then their imaginary parts.
_SIGNS = np.array([[-1.0] * 4 + [1.0] * 4, [1.0] * 4 + [0.0] * 4])
_swap, _reals, _imags = shuffle([4, 5, 6, 7, 0, 1, 2, 3]), shuffle([0, 1, 2, 3] * 2), shuffle([4, 5, 6, 7] * 2)


@kernel
def _factor(inverses: Array, shift: Array, arrivals: float, departures: float, mu2: float, nu: float) -> None:
    count, width = inverses.shape[0], inverses.shape[1]
    sign, one = load(_SIGNS, 0), load(_SIGNS, 1)
    for m in range(width):
        for k in range(count):
            down = departures + mu2 * (m - k) if m > 0 else 0.0
            pivot = fma(splat(k * nu + down + (arrivals if m < width - 1 else 0.0)), one, load(shift, 0))
            if m > 0:
                pivot = fma(splat(-arrivals * down), load(inverses, k * width + m - 1), pivot)
            squares = pivot * pivot
            store(inverses, k * width + m, (splat(0.0) - pivot * sign) / (squares + _swap(squares, squares)))


@kernel
def _transform(source: Array, table: Array, target: Array) -> None:
    for m in range(len(source)):
        a, b = splat(0.0), splat(0.0)
        for n in range(0, LANES, 2):
            a = fma(splat_at(source, LANES * m + n), load(table, n), a)
            b = fma(splat_at(source, LANES * m + n + 1), load(table, n + 1), b)
        store(target, m, a + b)


@kernel
def _sweep(
    stages: Array, start: Array, inverses: Array, work: Array, tables: Array, varying: Array, frozen: Array,
    weights: Array,
) -> float:  # fmt: skip
    """Correct every mode once; return the weighted ℓ1 size of the largest correction."""
    align_stack()
    count, width = start.shape
    mean_arrivals, mean_departures, mu1, mu2, nu, scale, speed = frozen[:7]
    arrivals, mandatory, departures, n = load(varying, 0), load(varying, 1), load(varying, 2), load(varying, 3)
    zero, sign, largest = splat(0.0), load(_SIGNS, 0), 0.0
    a, b = work[0], work[1]
    for k in range(count):
        lower, here, higher = stages[k], stages[k + 1], stages[k + 2]  # a mode of zeros lies at each end
        up = splat(np.sqrt(k / scale))
        fed, thinned, back = mandatory * up, splat(mu2) * n * up, splat((mu1 - mu2) * np.sqrt((k + 1) * scale))
        for m in range(width):
            store(b, m, (load(here, m) - splat_at(start, k * width + m)) * splat(speed))
        _transform(b, tables[:LANES], a)
        inflow = zero
        for m in range(width):
            value, flux = load(here, m), zero
            if m < width - 1:
                down = fma(departures + splat(mu2 * (m + 1 - k)), load(here, m + 1), back * load(higher, m + 1))
                flux = fma(arrivals, value, fma(fed, load(lower, m), thinned * load(lower, m + 1))) - down
            store(b, m, (inflow - flux) - fma(splat(k * nu), value, load(a, m)))
            inflow = flux
        _transform(b, tables[LANES : 2 * LANES], a)
        x = zero
        for m in range(width):
            inverse, y = load(inverses, k * width + m), fma(splat(mean_arrivals), x, load(a, m))
            x = fma(_swap(y, y), _imags(inverse, inverse) * sign, y * _reals(inverse, inverse))
            store(a, m, x)
        for m in range(width - 2, -1, -1):
            inverse = load(inverses, k * width + m) * splat(mean_departures + mu2 * (m + 1 - k))
            x = fma(_swap(x, x), _imags(inverse, inverse) * sign, fma(x, _reals(inverse, inverse), load(a, m)))
            store(a, m, x)
        _transform(a, tables[2 * LANES : 3 * LANES], b)
        size = zero
        for m in range(width):
            store(here, m, load(here, m) + load(b, m))
            size = size + magnitude(load(b, m))
        for stage in range(LANES):
            if not weights[k] * lane(size, stage) <= largest:
                largest = weights[k] * lane(size, stage)
        if not largest < np.inf:
            return np.inf
    return largest


@kernel
def _resample(start: Array, stages: Array, table: Array, target: Array) -> None:
    """Apply `table[node, lane]` to each unknown's start and stages."""
    for m in range(start.size):
        x = splat_at(start, m) * load(table, 0)
        for n in range(LANES):
            x = fma(splat_at(stages, LANES * m + n), load(table, n + 1), x)
        store(target, m, x)


@kernel
def _norms(start: Array, stages: Array, combination: Array, weights: Array) -> float:
    """The largest weighted ℓ1 norm, over modes, of one combination of the nodes."""
    largest, width = 0.0, start.shape[1]
    for k in range(len(start)):
        norm = 0.0
        for m in range(width):
            norm += abs(combination[0] * start[k, m] + total(load(stages, k * width + m) * load_next(combination, 0)))
        largest = max(largest, weights[k] * norm)
    return largest


_HOLD = np.zeros((LANES + 1, LANES))
_HOLD[0] = 1.0
_HALVES = [np.ascontiguousarray(interpolation((half + NODES[1:]) / 2).T) for half in range(2)]


class Collocation:
    """The modes over one step: `start[k, N - first]`, and `stages[k, N - first, stage]` at NODES[1:].

    Its buffer is reused from step to step, because fresh memory costs as much as a sweep.
    """

    def __init__(self, rates: Rates, scale: float, weights: Array) -> None:
        self.rates, self.scale, self.weights = rates, scale, weights
        self.remainder = 0.0  # what further sweeps would still have corrected
        self._buffer = zeros(0)

    def begin(self, start: Array) -> None:
        """Start a step from these modes, guessing that they stay as they are."""
        count, width = start.shape
        if len(self._buffer) < (2 * count + 4) * width:
            self._buffer = zeros((3 * count + 6) * width)
        blocks = self._buffer[: (2 * count + 4) * width].reshape(-1, width, LANES)
        self._padded, self._work, self._inverses = (
            blocks[: count + 2],
            blocks[count + 2 : count + 4],
            blocks[count + 4 :],
        )
        self._padded[0] = self._padded[-1] = 0.0
        self.start, self.stages = np.ascontiguousarray(start), self._padded[1:-1]
        _resample(self.start, self.stages, _HOLD, self.stages)

    def guess_from(self, whole: "Collocation", half: int) -> Array:
        """Guess the lower modes from a step of which this is one half. Returns the guess of mode 0."""
        _resample(whole.start, whole.stages, _HALVES[half], self.stages)
        return self.stages[0].copy()

    def solve(self, first: int, drive: Array, length: float, tol: float) -> bool:
        """Correct the stages until they are within `tol`, if they converge. `drive` holds λ1, λ2 and n at NODES."""
        rates, (lambda1, lambda2, n) = self.rates, drive[:, 1:]
        varying = np.array([lambda1 + lambda2, lambda1, rates.mu1 * n + rates.mu2 * (first - n), n])
        arrivals, departures = (varying[::2, 3] + varying[::2, 4]) / 2
        frozen = np.array([arrivals, departures, rates.mu1, rates.mu2, rates.nu, self.scale, 1 / length])
        _factor(self._inverses, _TABLES[-1] / length, arrivals, departures, rates.mu2, rates.nu)
        # While Q1 is below the scale, a mode of the same size stands for more probability.
        gain = np.log(max(self.scale / max(n.max(), 1.0), 1.0)) / 2
        weights = self.weights * np.exp(np.minimum(gain * np.arange(len(self.weights)), 300))
        previous = np.inf
        for _ in range(_MOST_SWEEPS):
            size = _sweep(self._padded, self.start, self._inverses, self._work, _TABLES, varying, frozen, weights)
            ratio = min(size / previous, 0.9) if previous < np.inf else 0.5
            rounded = size < 1e-15 or previous / 2 < size < 1e-13
            self.remainder = 0.0 if rounded else 3 * size * ratio / (1 - ratio)  # the ratio is rough at first
            if self.remainder <= tol:
                return True
            if size > 1e3:
                break
            previous = size
        self._buffer = zeros(0)  # it may hold infinities
        return False

    def roughness(self) -> float:
        """The weighted ℓ1 norm of the polynomial's last Chebyshev coefficient."""
        return _norms(self.start, self.stages, TO_CHEBYSHEV[-1], self.weights)
