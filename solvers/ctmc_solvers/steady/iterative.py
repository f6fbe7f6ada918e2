"""A stationary law and the mean times to reach a likely state, by two iterations side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from ctmc_solvers.core.options import cores
from ctmc_solvers.core.progress import finished, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear import krylov
from ctmc_solvers.linear.krylov import KrylovIteration
from ctmc_solvers.steady import certificate

_TIMES_RESIDUAL = 0.3  # in any state. Then the bound is at most twice what exact times would give
_LAW_RESIDUAL = 1e-3  # over tol and the flow through the pin, so that the first round nearly always does
_SECONDS_A_RATE, _SECONDS_A_STATE = 2e-9, 8e-9  # fitted
_ROUNDS = 4  # each starts from the true residual, from which the iteration's own drifts
_LEAST_GAIN = 2  # of a round; with less, rounding is the limit


def seconds(rates: int, states: int) -> float:
    """Of one iteration, roughly."""
    return _SECONDS_A_RATE * rates + _SECONDS_A_STATE * states


def bytes_needed(rates: int, states: int) -> int:
    """For the two iterations, and the transposed rates."""
    return 2 * krylov.BYTES_PER_STATE * states + 3 * krylov.BYTES_PER_RATE * rates


class _Pair:
    """The two systems. Each step gives a correction from the true residual, in at most `most` iterations in all."""

    def __init__(self, rates: sparse.csr_array, pin: int, most: int, pool: ThreadPoolExecutor) -> None:
        self.rates, self.pin, self.most = rates, pin, most
        self.exits = rates @ np.ones(rates.shape[0])
        backward = pool.submit(KrylovIteration, rates, self.exits, pin)
        forward = pool.submit(lambda: KrylovIteration(sparse.csr_array(rates.T), self.exits, pin))
        self.backward, self.forward = finished(backward), finished(forward)

    @property
    def exhausted(self) -> bool:
        return max(self.forward.iterations, self.backward.iterations) >= self.most

    def _correction(self, iteration: KrylovIteration, residual: Array, enough: Callable[[], bool]) -> Array:
        iteration.begin(residual)
        while not enough() and iteration.iterations < self.most:
            iteration.advance()
            if not np.isfinite(iteration.total):
                break
        return iteration.solution()

    def better_law(self, law: Array, allowed: float) -> Array:
        """Its residual may be `allowed` times the flow through the pin."""
        target = allowed * law[self.pin] * self.exits[self.pin]
        with np.errstate(all="ignore"):
            residual = law @ self.rates - self.exits * law
            law = law + self._correction(self.forward, residual, lambda: self.forward.total <= target)
            law = np.maximum(np.nan_to_num(law, posinf=1.0), 0.0)
            return law / law.sum()

    def better_times(self, times: Array) -> Array:
        with np.errstate(all="ignore"):
            residual = 1 + self.rates @ times - self.exits * times
            if np.abs(np.delete(residual, self.pin)).max() <= 2 * _TIMES_RESIDUAL:
                return times
            return times + self._correction(self.backward, residual, lambda: self.backward.largest <= _TIMES_RESIDUAL)


def law_and_times(rates: sparse.csr_array, pin: int, tol: float, most: int) -> tuple[Array, Array, float]:
    """Also the bound on the law's error, which is infinite if `most` iterations leave the times too far off."""
    size = rates.shape[0]
    law, times, error = np.eye(1, size, pin)[0], np.zeros(size), np.inf
    allowed = _LAW_RESIDUAL * tol
    with task("BiCGStab"), ThreadPoolExecutor(min(cores(), 2)) as pool:
        pair = _Pair(rates, pin, most, pool)
        try:
            for _ in range(_ROUNDS):
                work = [pool.submit(pair.better_law, law, allowed), pool.submit(pair.better_times, times)]
                law, times = map(finished, work)
                before, error = error, certificate.error_bound(rates, law, times, pin)
                stalled = np.isfinite(before) and error > before / _LEAST_GAIN
                if error <= tol or stalled or pair.exhausted:
                    break
                if np.isfinite(error):
                    allowed *= tol / error / _ROUNDS
        finally:
            pair.most = 0  # so that the threads stop after Ctrl-C
    return law, times, error
