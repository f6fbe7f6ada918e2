"""Brute force on the whole chain. It reads a model's fields, and shares no other code with the package."""

import numpy as np
from scipy import linalg, sparse, stats
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

from ctmc_dro import Sinusoid, Steps


class Oracle:
    def __init__(self, model, start_mandatory=0):
        self.model, s = model, model.beds
        self.shapes = [p or Sinusoid(model.amplitude) for p in (model.profile1, model.profile2)]
        mu1, mu2 = 365 / model.stay1, 365 / model.stay2
        peak = max(self.level(0, t) for t in np.linspace(0, model.period, 301)) * model.rate1 / (mu1 + model.theta)
        top = start_mandatory + (int(stats.poisson.isf(1e-15, peak)) + 3 if peak else 0)
        self.states = [(i, j) for i in range(top + 1) for j in range(max(s - i, 0) + 1)]
        self.index = {state: k for k, state in enumerate(self.states)}
        self.parts = np.zeros((3, len(self.states), len(self.states)))
        for (i, j), k in self.index.items():
            for part, target, rate in (
                (1, (i + 1, j - 1) if i + j == s and j else (i + 1, j), model.rate1 * (i < top)),
                (2, (i, j + 1), model.rate2 * (i + j < s - model.reserve)),
                (0, (i - 1, j), i * mu1),
                (0, (i, j - 1), j * mu2),
                (0, (i - 1, j + 1) if i <= s else (i - 1, 0), i * model.theta),
            ):
                if rate:
                    self.parts[part, k, self.index[target]] += rate
                    self.parts[part, k, k] -= rate
        self.i, self.j = np.array(self.states).T

    def level(self, k, t):
        shape, phase = self.shapes[k], t / self.model.period
        if isinstance(shape, Steps):
            return shape.rates[int(phase * len(shape.rates) + 1e-9) % len(shape.rates)] / np.mean(shape.rates)
        return 1 + shape.amplitude * np.sin(2 * np.pi * (phase - shape.shift))

    def generator(self, t):
        return self.parts[0] + self.level(0, t) * self.parts[1] + self.level(1, t) * self.parts[2]

    def measures(self, law, t=None):
        model, full = self.model, self.i + self.j >= self.model.beds
        first, second = (1, 1) if t is None else (self.level(0, t), self.level(1, t))
        blocked = second * model.rate2 * law[self.i + self.j >= model.beds - model.reserve].sum()
        preempted = first * model.rate1 * law[full & (self.j > 0)].sum() + model.theta * law @ (
            self.i * (self.i > model.beds)
        )
        return {
            "Q": law @ (self.i + self.j),
            "Q1": law @ self.i,
            "Q2": law @ self.j,
            "B": blocked,
            "P": preempted,
            "R": blocked + preempted,
        }

    def vector(self, distribution):
        """A package distribution on these states, and the mass that it puts elsewhere."""
        law = np.array([distribution.probability(*state) for state in self.states])
        return law, 1 - law.sum()

    def distance(self, distribution, law):
        ours, elsewhere = self.vector(distribution)
        return (np.abs(ours - law).sum() + abs(elsewhere)) / 2

    @staticmethod
    def fixed_point(rates):
        """The stationary law of a matrix of rates or probabilities, by dense elimination without subtraction."""
        rates = np.maximum(rates, 0)
        for k in range(len(rates) - 1, 0, -1):
            rates[:k, k] /= rates[k, :k].sum()
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
        law = np.ones(len(rates))
        for k in range(1, len(rates)):
            law[k] = law[:k] @ rates[:k, k]
        return law / law.sum()

    def stationary(self):
        return self.fixed_point(self.parts.sum(axis=0))

    def _slots(self):
        return int(np.lcm.reduce([len(p.rates) for p in self.shapes if isinstance(p, Steps)] or [0]))

    def _stepwise(self):
        return all(isinstance(p, Steps) or p.amplitude == 0 for p in self.shapes)

    def advance(self, law, start, end):
        """Carry a law, or the rows of a matrix, forward in time."""
        width = self.model.period / (self._slots() or 1)
        edges = [
            start,
            *(k * width for k in range(int(start / width + 1e-9) + 1, int(np.ceil(end / width - 1e-9)))),
            end,
        ]
        for a, b in zip(edges, edges[1:], strict=False):
            if self._stepwise():
                law = law @ linalg.expm(self.generator((a + b) / 2) * (b - a))
            elif b > a:

                def change(t, y, b=b, shape=law.shape):
                    return (y.reshape(shape) @ self.generator(min(t, b - 1e-8 * width) if self._slots() else t)).ravel()

                law = (
                    solve_ivp(change, (a, b), law.ravel(), "DOP853", rtol=1e-13, atol=1e-15).y[:, -1].reshape(law.shape)
                )
        return law

    def periodic(self, times):
        """The laws of the periodic regime: from the one-period matrix, or for sinusoids by harmonic balance."""
        size, period = len(self.states), self.model.period
        if self._slots():
            law = self.fixed_point(self.advance(np.eye(size), 0, period))
            return [self.advance(law, 0, t) for t in times]
        wave = sum(
            p.amplitude * np.exp(-2j * np.pi * p.shift) / 2j * part
            for p, part in zip(self.shapes, self.parts[1:], strict=True)
        )
        mean, speed, ratios = self.parts.sum(axis=0), 2j * np.pi / period, []
        ratio = np.zeros((size, size))
        for k in range(70, 0, -1):  # p_k = p_{k-1} R_k, from  ikω p_k = p_k Ā + p_{k-1} W + p_{k+1} W*
            ratio = wave @ linalg.inv(k * speed * np.eye(size) - mean - ratio @ wave.conj())
            ratios.append(ratio)
        balance = mean + 2 * (ratio @ wave.conj()).real
        balance[:, 0] = 1.0
        harmonics = [spsolve(sparse.csc_array(balance.T), np.eye(size)[0]) if size > 1 else np.ones(1)]
        for ratio in reversed(ratios):
            harmonics.append(harmonics[-1] @ ratio)
        return [2 * (np.exp(speed * t * np.arange(len(harmonics))) @ harmonics).real - harmonics[0].real for t in times]

    def annual(self):
        """Q, B and P: by the trapezoid rule, which is exact for the harmonics; or slot by slot, by Van Loan's block."""
        period, slots, size = self.model.period, self._slots(), len(self.states)
        times = np.arange(slots or 80) * period / (slots or 80)
        laws = self.periodic(times)
        for k, t in enumerate(times if slots else ()):
            block = np.zeros((size + 1, size + 1))
            block[0, 1:], block[1:, 1:] = laws[k], self.generator(t) * period / slots
            laws[k] = linalg.expm(block)[0, 1:]
        found = [self.measures(law, t) for law, t in zip(laws, times, strict=True)]
        return {name: np.mean([each[name] for each in found]) for name in "QBP"}
