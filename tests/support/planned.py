"""Brute force for reserves, bed plans and timelines, and a bare simulation. Neither shares the package's code."""

import math
from itertools import pairwise

import numba
import numpy as np
from scipy import sparse, stats
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, gmres

from ctmc_dro import Sinusoid, Steps

FIELDS = ("beds", "rate1", "rate2", "stay1", "stay2")
NUDGE = 1e-10  # of the period: a time this near to a change is after it


class PlannedOracle:
    """The forward equations on every (i, j) up to the most beds. Three more entries sum Q, B and P."""

    def __init__(self, model, timeline=(), start_mandatory=0):
        self.model, self.timeline = model, list(timeline)
        self.shapes = [p or Sinusoid(model.amplitude) for p in (model.profile1, model.profile2)]
        most = {name: max([getattr(model, name), *(row.get(name, 0) for row in timeline)]) for name in FIELDS}
        peak = max(self.level(0, t) for t in np.linspace(0, model.period, 301))
        load = peak * most["rate1"] / (365 / most["stay1"] + model.theta)
        self.top = start_mandatory + (int(stats.poisson.isf(1e-15, load)) + 3 if load else 0)
        self.states = [(i, j) for i in range(self.top + 1) for j in range(max(most["beds"] - i, 0) + 1)]
        self.index = {state: k for k, state in enumerate(self.states)}
        self.i, self.j = np.array(self.states).T
        self.size, self._parts = len(self.states), {}

    def level(self, k, t):
        shape, phase = self.shapes[k], t / self.model.period
        if isinstance(shape, Steps):
            return shape.rates[math.floor(phase * len(shape.rates) + NUDGE) % len(shape.rates)] / np.mean(shape.rates)
        return 1 + shape.amplitude * np.sin(2 * np.pi * (phase - shape.shift))

    def values(self, t, timeline=True):
        model = self.model
        found = {name: getattr(model, name) for name in FIELDS}
        if plan := model.bed_plan:
            found["beds"] = plan[math.floor(t / model.period * len(plan) + NUDGE) % len(plan)]
        for row in self.timeline if timeline else ():
            if row["from"] <= t + NUDGE * model.period:
                found |= {name: row[name] for name in FIELDS if name in row}
        return tuple(found.values())

    def parts(self, values):
        """Transposed, for no arrivals and for each class."""
        if values not in self._parts:
            (s, rate1, rate2, stay1, stay2), size, theta = values, self.size, self.model.theta
            parts = [sparse.lil_array((size + 3, size + 3)) for _ in range(3)]
            for (i, j), k in self.index.items():
                if j and i + j > s:
                    continue
                bumps, admits = i + j == s and j > 0, i + j < s - self.model.reserve
                for part, target, rate in (
                    (1, (i + 1, j - bumps), rate1 * (i < self.top)),
                    (2, (i, j + 1), rate2 * admits),
                    (0, (i - 1, j), i * 365 / stay1),
                    (0, (i, j - 1), j * 365 / stay2),
                    (0, (i - 1, j + (i <= s)), i * theta),
                ):
                    if rate:
                        parts[part][self.index[target], k] += rate
                        parts[part][k, k] -= rate
                parts[0][size, k] = i + j
                parts[2][size + 1, k] = rate2 * (not admits)
                parts[1][size + 2, k] = rate1 * bumps
                parts[0][size + 2, k] = theta * i * (i > s)
            self._parts[values] = [part.tocsr() for part in parts]
        return self._parts[values]

    def slope(self, t, y, values):
        fixed, first, second = self.parts(values)
        return fixed @ y + self.level(0, t) * (first @ y) + self.level(1, t) * (second @ y)

    def close(self, y, beds):
        """The state with no more than these beds, and the number released."""
        kept = np.minimum(self.j, np.maximum(beds - self.i, 0))
        law, released = y[: self.size], y[: self.size] @ (self.j - kept)
        law = np.bincount(np.arange(self.size) - (self.j - kept), law, self.size)
        return np.append(law, y[self.size :] + [0, 0, released]), released

    def run(self, law, times, timeline=True, start=0.0):
        """For each ascending time: the law, the rates (Q, B, P), their sums, and the releases forced so far."""
        model, end = self.model, times[-1]
        counts = [len(p.rates) for p in self.shapes if isinstance(p, Steps)] + [len(model.bed_plan or [0])]
        cuts = [np.arange(math.ceil(end / model.period * n) + 1) * model.period / n for n in counts]
        edges = np.unique(np.concatenate([[start], times, *cuts, [row["from"] for row in self.timeline]]))
        y, forced, found = np.append(law, np.zeros(3)), 0.0, []
        for a, b in pairwise([*edges[(start <= edges) & (edges <= end)], end]):
            values = self.values(a, timeline)
            y, released = self.close(y, values[0])
            forced += released
            if a in times:
                found.append((y[: self.size], self.slope(a, y, values)[self.size :], y[self.size :], forced))
            if b - a > 1e-13 * model.period:
                inside = b - 2 * NUDGE * model.period if len(counts) > 1 else b
                slope = lambda t, y, inside=inside, values=values: self.slope(min(t, inside), y, values)  # noqa: E731
                y = solve_ivp(slope, (a, b), y, "DOP853", rtol=1e-12, atol=1e-15, t_eval=[b]).y[:, -1]
        return found

    def periodic_start(self):
        """The law at t = 0 of the model as given."""

        def cycle(law):
            return self.run(law, [self.model.period], timeline=False)[0][0]

        law = cycle(cycle(np.eye(1, self.size)[0]))
        # The term of rank one fixes the mass, without which the system is singular.
        less_cycle = LinearOperator((self.size,) * 2, lambda x: x - cycle(x) + law * x.sum(), dtype=float)
        return law + gmres(less_cycle, cycle(law) - law, rtol=0, atol=3e-14, restart=40, maxiter=2)[0]

    def year(self):
        """Annual Q, B and P."""
        return self.run(self.periodic_start(), [self.model.period], timeline=False)[0][2] / self.model.period


@numba.njit
def _events(edges, values, amplitude, reserve, theta, i, j, seed):
    np.random.seed(seed)
    found, blocked, preempted, forced = np.zeros((len(values), 4)), 0, 0, 0
    for k in range(len(values)):
        beds, rate1, rate2, mu1, mu2 = values[k]
        kept = min(j, max(int(beds) - i, 0))
        forced, j, t, peak = forced + j - kept, kept, edges[k], (rate1 + rate2) * (1 + amplitude)
        while True:
            total = peak + (mu1 + theta) * i + mu2 * j
            t -= math.log(1 - np.random.random()) / total
            if t > edges[k + 1]:
                break
            u = np.random.random() * total - peak
            if u >= 0:
                if u >= (mu1 + theta) * i:
                    j -= 1
                    continue
                if u >= mu1 * i:
                    j, preempted = (j + 1, preempted) if i <= beds else (j, preempted + 1)
                i -= 1
                continue
            u = (u + peak) / (1 + amplitude * math.sin(2 * math.pi * t))
            if u < rate1:
                bumps = i + j == beds and j > 0
                i, j, preempted = i + 1, j - bumps, preempted + bumps
            elif u < rate1 + rate2:
                j, blocked = (j + 1, blocked) if i + j < beds - reserve else (j, blocked + 1)
        found[k] = i + j, blocked, preempted + forced, forced
    return found


def simulated(model, timeline, times, replications, warm_up=2.0):
    """[replication, time, (Q, total B, total P, total forced)] for a yearly sinusoid, from its periodic regime.

    No time may be that of a change.
    """
    edges = np.unique([-warm_up, 0, *times, *(row["from"] for row in timeline)])
    values = []
    for t in edges[:-1]:
        now = {name: getattr(model, name) for name in FIELDS}
        for row in timeline:
            now |= {name: row[name] for name in FIELDS if name in row and row["from"] <= t}
        values.append([now["beds"], now["rate1"], now["rate2"], 365 / now["stay1"], 365 / now["stay2"]])
    load = int(model.rate1 * model.stay1 / 365)
    arguments = (edges, np.array(values, dtype=float), model.amplitude, model.reserve, model.theta, load, 0)
    runs = np.array([_events(*arguments, seed) for seed in range(replications)])
    return runs[:, np.searchsorted(edges, times) - 1] - runs[:, :1] * [0, 1, 1, 1]
