"""The phases of one class, and their mean occupancy through time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ctmc_dro.exact.spectral import radau
from ctmc_dro.model.pool import HARMONIC_ORDER
from ctmc_dro.model.stays import Phases
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array, Schedule
from ctmc_solvers.kit.kernels import kernel

_STEPS_A_STRETCH, _STEPS_A_RADIAN = 6, 2  # for the periodic occupancy, which is then exact to rounding


@kernel
def _substitute(starts: Array, rows: Array, entries: Array, shifts: Array, right: Array) -> None:
    """Solve x (shift - T) = right in place, for each shift. T is upper triangular, and is given by columns."""
    for column in range(right.shape[1]):
        for n in range(len(shifts)):
            value, pivot = right[n, column], shifts[n]
            for entry in range(starts[column], starts[column + 1]):
                if rows[entry] == column:
                    pivot -= entries[entry]
                else:
                    value += right[n, rows[entry]] * entries[entry]
            right[n, column] = value / pivot


class Cohort(NamedTuple):
    """Those of one class who are held at t = 0: the `chances[row, phase]` of each of the `counts[row]`."""

    chances: Array
    counts: Array

    @property
    def held(self) -> Array:
        """The mean number in each phase."""
        return self.counts @ self.chances


class ClassPhases:
    """Of members who arrive at the rates `mix` @ (1, f_1, …) and whose stays have these `laws`. Rates are a year.

    Every inflow also has a trickle that holds so many `phantoms`, so that no mean is ever zero.

    Attributes
    ----------
    starts, belongs : [member, phase]: the chance to start in each phase, and whether it is the member's.
    rates, exits : the sub-generator S, and the rates r = -S 1 at which stays end.
    """

    def __init__(self, mix: Array, laws: list[Phases], phantoms: float) -> None:
        self.mix, self.means, self.blocks = mix, mix.sum(axis=1), [DAYS * law.rates for law in laws]
        self.starts = linalg.block_diag(*(law.start for law in laws))
        self.belongs = linalg.block_diag(*(np.ones(len(law.start)) for law in laws))
        self.rates = linalg.block_diag(*self.blocks)
        self.exits = np.maximum(-self.rates.sum(axis=1), 0.0)
        self._rotation, triangle = None, self.rates
        if np.tril(self.rates, -1).any():  # a stay may come back to a phase
            triangles, rotations = zip(*(linalg.schur(block, "complex") for block in self.blocks), strict=True)
            self._rotation, triangle = linalg.block_diag(*rotations), linalg.block_diag(*triangles)
        self._triangle = sparse.csc_array(triangle, dtype=complex)
        usual = (self.means if self.means.any() else self.means + 1) @ self.starts
        self._trickle = phantoms * usual / self.resolved(np.zeros(1), usual[None]).real.sum()

    def inflow(self, arrivals: Array) -> Array:
        """Into each phase, from the `arrivals[…, member]`."""
        return arrivals @ self.starts + self._trickle

    def exit_rate(self, held: Array) -> float:
        """The mean over those `held` in each phase."""
        return float(held @ self.exits / held.sum())

    def resolved(self, shifts: Array, rows: Array) -> Array:
        """Each of the `rows` times (shift - S)⁻¹, for its own shift."""
        rotation, triangle = self._rotation, self._triangle
        found = np.array(rows if rotation is None else rows @ rotation, dtype=complex)
        _substitute(triangle.indptr, triangle.indices, triangle.data, shifts.astype(complex), found)
        return found if rotation is None else found @ rotation.conj().T

    def steady(self, arrivals: Array, culled: float = 0.0) -> Array:
        """The mean number in each phase, if each member arrives at a constant rate and is `culled` at another."""
        return self.resolved(np.array([culled]), self.inflow(arrivals[None]))[0].real

    def through(self, start: Array, length: float, inflow: Array, culled: float = 0.0) -> Array:
        """Solve  y' = y S + inflow - culled · y  by collocation. Both y and the `inflow` are [stage, phase]."""
        slope = inflow + start @ self.rates - culled * start
        change = self.resolved(radau.EIGENVALUES / length + culled, radau.INTO_EIGENBASIS @ slope)
        return start + 2 * (radau.OUT_OF_EIGENBASIS @ change).real

    def periodic(self, schedule: Schedule) -> Array:
        """The mean number in each phase at t = 0, were there beds for all: y = y exp(S T) + those who came since."""
        period, came = schedule.period, np.zeros(len(self.exits))
        if schedule.constant:
            return self.steady(self.means)
        radians = schedule.frequency(HARMONIC_ORDER) / period
        for start, stop in schedule.stretches(0.0, period):
            count = _STEPS_A_STRETCH + math.ceil(_STEPS_A_RADIAN * radians * (stop - start))
            length = (stop - start) / count
            for now in start + length * np.arange(count):
                arrivals = schedule.within(now + length * radau.NODES[1:], start, stop) @ self.mix.T
                came = self.through(came, length, self.inflow(arrivals))[-1]
        return np.maximum(np.linalg.solve(np.eye(len(came)) - self.staying(period).T, came), 0.0)

    def staying(self, time: float) -> Array:
        """exp(S · time)"""
        return linalg.block_diag(*(linalg.expm(block * time) for block in self.blocks))

    def shared_years(self) -> Array:
        """For each member, ∫ S²: the mean time for which two who came together both stay."""
        found = []
        for block, start, own in zip(self.blocks, self.starts, self.belongs.astype(bool), strict=True):
            found.append(linalg.solve_continuous_lyapunov(block.T, -np.outer(start[own], start[own])).sum())
        return np.array(found)
