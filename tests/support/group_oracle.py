"""Small random models with groups, and their forward equations written out state by state."""

from collections import Counter
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise, product

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm

from ctmc_dro import Group, Model, Steps

MOST_RENTED = 14  # the random models' mandatory loads are at most 2.5, so more than this is rarer than 1e-8


def random_stay(random, mean):
    """As a scenario gives it, and as a start and a sub-generator."""
    kind = random.integers(4)
    if kind == 0:
        return {"kind": "exponential", "mean_days": mean}, [1.0], [[-1 / mean]]
    if kind == 1:
        return {"kind": "gamma", "mean_days": mean, "cv": 0.5**0.5}, [1.0, 0.0], np.array([[-2, 2], [0, -2]]) / mean
    if kind == 2:
        share, longer = random.uniform(0.1, 0.5), random.uniform(2, 10)
        weights, means = [1 - share, share], mean / (1 - share + share * longer) * np.array([1, longer])
        return (
            {"kind": "hyperexponential", "weights": weights, "means_days": means.tolist()},
            weights,
            np.diag(-1 / means),
        )
    start, rates = random.dirichlet([1, 1]), np.array([[-1, random.uniform(0, 0.9)], [random.uniform(0, 0.2), -0.5]])
    rates *= np.linalg.solve(-rates.T, start).sum() / mean
    return {"kind": "phase-type", "start": start.tolist(), "rates_per_day": rates.tolist()}, start, rates


def random_model(seed):
    """A model, and each group's start and sub-generator. Only the first group may be mandatory."""
    random = np.random.default_rng(seed)
    beds, groups, laws = int(random.integers(1, 8)), [], []
    for number in range(count := random.integers(1, 4)):
        mandatory, mean = bool(number == 0 and random.random() < 0.6), random.uniform(10, 60)
        load = min(random.uniform(0.5, 1.6) * beds / count, 1.6 if mandatory else np.inf)
        stay, *law = random_stay(random, mean)
        reserve = 0 if mandatory else int(random.integers(min(beds, 2) + 1))
        profile = Steps(random.uniform(0.5, 1, 3).tolist()) if number and random.random() < 0.5 else None
        arrivals = 365 * load / mean
        groups.append(
            Group(
                name=f"g{number}",
                arrivals_per_year=arrivals,
                stay=stay,
                mandatory=mandatory,
                reserve=reserve,
                profile=profile,
            )
        )
        laws.append(law)
    return Model(beds=beds, groups=groups, amplitude=random.uniform(0, 0.5)), laws


def with_batches(model, random, largest):
    """Most groups get some, with any chances; or all of one size."""

    def chances():
        size = random.integers(1, largest + 1)
        return (random.dirichlet(np.ones(size)) if random.random() < 0.7 else np.eye(size)[-1]).tolist()

    return model.replace(groups=[replace(group, batch=chances()) for group in model.groups])


def random_census(model, random):
    """Often with the beds full, and sometimes with some rented."""
    first, second = ([group for group in model.groups if group.mandatory == side] for side in (True, False))
    mandatory = int(random.integers(model.beds + 3)) * bool(first)
    free = max(model.beds - mandatory, 0) * bool(second)
    held = [first[random.integers(len(first))] for _ in range(mandatory)]
    held += [second[random.integers(len(second))] for _ in range(min(free, random.integers(2 * free + 1)))]
    days = [random.exponential(2 * group.stay._moments[0]) * random.integers(2) for group in held]
    return [{"group": group.name, "days_held": age, "count": 1} for group, age in zip(held, days, strict=True)]


def with_plan(model, random):
    """In thirds of the period."""
    fewest = max(group.reserve for group in model.groups)
    return model.replace(bed_plan=np.maximum(model.beds * random.uniform(0.5, 1.3, 3), fewest).astype(int).tolist())


class Oracle:
    """A batch is so many single arrivals in a row, and beds close one at a time. All else is `solve_ivp`."""

    def __init__(self, model, laws):
        self.model, groups = model, model.groups
        self.owner = np.concatenate([[g] * len(start) for g, (start, _) in enumerate(laws)])
        self.start = np.concatenate([start for start, _ in laws])
        self.rates = 365 * block_diag(*(rates for _, rates in laws))
        self.mandatory = np.array([groups[g].mandatory for g in self.owner])
        self.most = model.beds + MOST_RENTED * len(groups[0].batch)
        first = [each for each in product(range(self.most + 1), repeat=self.mandatory.sum()) if sum(each) <= self.most]
        second = [
            each for each in product(range(model.beds + 1), repeat=(~self.mandatory).sum()) if sum(each) <= model.beds
        ]
        self.states = np.array([a + b for a in first for b in second if not sum(b) or sum(a + b) <= model.beds], int)
        self.places = {state: place for place, state in enumerate(map(tuple, self.states.tolist()))}
        self.one, self.held = np.eye(len(self.owner), dtype=int), self.states.sum(axis=1)
        self.numbers = np.array([self.states[:, self.owner == g].sum(axis=1) for g in range(len(groups))])
        self.stays = self._matrix(self._departures)
        self.stays -= sparse.diags_array(self.stays.sum(axis=0))

    def _matrix(self, moves):
        entries = [(0, 0, 0)]
        for place, state in enumerate(self.states):
            entries += [(rate, self.places[tuple(state + change)], place) for change, rate in moves(state) if rate > 0]
        rates, to, at = np.transpose(entries)
        return sparse.csr_array((rates, (to.astype(int), at.astype(int))), (len(self.states),) * 2)

    def _departures(self, state):
        for a in np.flatnonzero(state):
            yield -self.one[a], -state[a] * self.rates[a].sum()
            yield from ((self.one[b] - self.one[a], state[a] * rate) for b, rate in enumerate(self.rates[a]))

    def _release(self, beds, state):
        """Of one person at random, if more than the `beds` are held."""
        others = state * ~self.mandatory
        if state.sum() <= beds or not others.any():
            return [(0, 1.0)]
        return [(-self.one[b], others[b] / others.sum()) for b in np.flatnonzero(others)]

    def _arrival(self, g, beds, state):
        group = self.model.groups[g]
        if (state @ self.mandatory >= self.most) if group.mandatory else (state.sum() >= beds - group.reserve):
            return [(0, 1.0)]
        victims = self._release(beds - 1, state)
        return [
            (self.one[a] + gone, self.start[a] * chance)
            for a in np.flatnonzero(self.owner == g)
            for gone, chance in victims
        ]

    @cache  # noqa: B019
    def _parts(self, beds):
        """Of each group, at one person a year."""
        found = []
        for g, group in enumerate(self.model.groups):
            single, part = self._matrix(partial(self._arrival, g, beds)), 0 * self.stays
            after = none = sparse.eye_array(len(self.states))
            for chance in group.batch:
                after = single @ after
                part = part + chance * (after - none)
            found.append(part / np.dot(group.batch, np.arange(1, len(group.batch) + 1)))
        return found

    def _arrivals(self, t):
        usual = 1 + self.model.amplitude * np.sin(2 * np.pi * t)
        shapes = [usual if group.profile is None else group.profile(t) for group in self.model.groups]
        return np.array([group.arrivals_per_year for group in self.model.groups]) * shapes

    def _beds(self, t):
        return (self.model.bed_plan or [self.model.beds] * 3)[int(3 * t + 1e-9) % 3]

    def of_census(self, rows):
        """Each person is added in turn, in the phases that a matrix exponential gives."""
        law, names = {(0,) * len(self.owner): 1.0}, [group.name for group in self.model.groups]
        for row in np.repeat(rows, [each["count"] for each in rows]) if rows else ():
            weights = self.start * (self.owner == names.index(row["group"])) @ expm(self.rates * row["days_held"] / 365)
            before, law = law, Counter()
            for (state, mass), a in product(before.items(), np.flatnonzero(weights > 0)):
                law[tuple((state + self.one[a]).tolist())] += mass * weights[a] / weights.sum()
        return np.array([law.get(state, 0.0) for state in self.places])

    def law(self, t, census=()):
        """The shapes and the beds jump at thirds of a year."""
        law, edges = self.of_census(census), np.append(np.arange(0, t - 1e-9, 1 / 3), t)
        for a, b in pairwise(edges):
            release = self._matrix(partial(self._release, self._beds(a)))
            for _ in range(self.model.beds):
                law = release @ law

            parts = (*self._parts(self._beds(a)), self.stays)

            def slope(now, p, inside=(a + 1e-11, b - 1e-11), parts=parts):
                rates = [*self._arrivals(np.clip(now, *inside)), 1]
                return sum(rate * (part @ p) for rate, part in zip(rates, parts, strict=True))

            law = solve_ivp(slope, (a, b), law, "DOP853", rtol=1e-9, atol=1e-12, t_eval=[b]).y[:, 0]
        return law

    def by_group(self, law, t):
        """Each one's Q; B, as those who come less those who enter; and P, as what it loses to the first group."""
        arrivals, groups = self._arrivals(t), self.model.groups
        gains = [
            rate * self.numbers @ (part @ law) for rate, part in zip(arrivals, self._parts(self._beds(t)), strict=True)
        ]
        for g, group in enumerate(groups):
            losses = (0.0, 0.0) if group.mandatory else (arrivals[g] - gains[g][g], -gains[0][g] * groups[0].mandatory)
            yield group.name, self.numbers[g] @ law, *losses
