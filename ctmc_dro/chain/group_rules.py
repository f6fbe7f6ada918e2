"""The rules of the chain of any model, stated once: a variable for each phase of each group, and its moves.

The whole chain, its certificate and its exports are all made from these.
"""

import math
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from ctmc_dro.chain.expressions import ALWAYS, ONE, Expression, at_least_one, constant, symbol
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.stays import Phases, kind_of
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import InputError

# A chain has only the states that its moves reach, and a census may fill beds that no arrival would be given. So each
# of its phases also gains people at this rate a year, which is far below rounding.
_NEVER = 1e-100


@dataclass(frozen=True)
class Phase:
    """Of the stay of the group that has this number. Rates are a year."""

    name: str
    group: int
    start: float
    onward: dict[str, float]
    leaving: float


@dataclass(frozen=True)
class Move:
    """At `factor` times the `rate`, in the states `when` it applies; and times the arrival rate of a `group`.

    It `counts` so much towards B0, the first group's blocked; towards P0, its preempted; and so on.
    """

    factor: float
    rate: Expression
    when: Expression
    change: dict[str, int]
    group: int | None = None
    counts: dict[str, int] = field(default_factory=dict)


def total(terms: Iterable[Expression]) -> Expression:
    return reduce(operator.add, listed) if (listed := list(terms)) else constant(0)


def number_in(phases: Iterable[Phase]) -> Expression:
    return total(symbol(phase.name) for phase in phases)


def _falling(count: Expression, factors: int) -> list[Expression]:
    return [count - k if k else count for k in range(factors)]


def _draws(phases: Sequence[Phase], size: int) -> Iterator[tuple[Counter[str], int]]:
    """Each way to put so many people in the phases, and the number of orders that give it."""
    for chosen in combinations_with_replacement([phase.name for phase in phases], size):
        yield (counts := Counter(chosen)), math.factorial(size) // math.prod(map(math.factorial, counts.values()))


def _entries(phases: Sequence[Phase], size: int) -> Iterator[tuple[dict[str, int], float]]:
    """Each way in which so many people may begin their stays, and its chance."""
    starts = {phase.name: phase.start for phase in phases}
    for counts, orders in _draws([phase for phase in phases if phase.start], size):
        yield dict(counts), orders * math.prod(starts[name] ** count for name, count in counts.items())


class Rules:
    """Of a pool with fixed beds, whose stays are all phase-type. Groups that are never there are left out."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.by_group = pool, {g: [*self._phases(pool, g)] for g in np.flatnonzero(pool.present).tolist()}
        self.phases = [phase for phases in self.by_group.values() for phase in phases]
        self.first = [phase for phase in self.phases if pool.mandatory[phase.group]]
        self.second = [phase for phase in self.phases if not pool.mandatory[phase.group]]
        self.held, self.mandatory, self.others = map(number_in, (self.phases, self.first, self.second))

    @staticmethod
    def _phases(pool: Pool, g: int) -> Iterator[Phase]:
        group = pool.groups[g]
        if not isinstance(law := group._law._phases, Phases):
            kind = kind_of(group._law)
            raise InputError(
                f"group {group.name!r}: its {kind} stay is not phase-type, so the model is no finite chain"
            )
        names = [f"g{g}_{k}" for k in range(len(law.start))]
        for name, start, rates in zip(names, law.start, DAYS * law.rates, strict=True):
            onward = {other: rate for other, rate in zip(names, rates.tolist(), strict=True) if rate > 0}
            yield Phase(name, g, float(start), onward, max(-float(rates.sum()), 0.0))

    @property
    def arrival_moves(self) -> int:
        """About their number, without listing them."""
        found = 0
        for g, phases in self.by_group.items():
            victims, starts = len(self.second) * self.pool.mandatory[g], sum(phase.start > 0 for phase in phases)
            sizes = range(1, len(self.pool.groups[g].batch) + 1)
            found += sum(math.comb(size + starts - 1, size) * math.comb(size + int(victims), size) for size in sizes)
        return found

    def _victims(self, size: int) -> Iterator[tuple[Counter[str], Expression, Expression]]:
        """Of a mandatory batch: each set, its chance (which is hypergeometric), and when so many are needed."""
        lacking = self.held + size - self.pool.beds
        yield Counter(), ONE, (lacking <= 0) | (self.others == 0)
        for count in range(1, size + 1):
            needed = (lacking == count) & (self.others >= count) | (lacking > count) & (self.others == count)
            ways = at_least_one(reduce(operator.mul, _falling(self.others, count)))
            for taken, orders in _draws(self.second, count):
                factors = [each for name, number in taken.items() for each in _falling(symbol(name), number)]
                yield taken, reduce(operator.mul, factors) * orders / ways, needed

    def _mandatory_arrivals(self, g: int, most: int) -> Iterator[Move]:
        places, owners = [*self.pool.places[g], 0.0], {phase.name: phase.group for phase in self.second}
        for size in (np.flatnonzero(self.pool.groups[g].batch) + 1).tolist():
            for taken, chance, needed in self._victims(size):
                leaving = {name: -number for name, number in taken.items()}
                counts = Counter(f"P{owners[name]}" for name in taken.elements())
                for entering, share in _entries(self.by_group[g], size):
                    factor, when = (places[size - 1] - places[size]) * share, needed & (self.mandatory + size <= most)
                    yield Move(factor, chance, when, entering | leaving, g, dict(counts))

    def _other_arrivals(self, g: int) -> Iterator[Move]:
        """So many enter if the batch is just that large; or if it is no smaller, and they take the last beds."""
        places, limit = [*self.pool.places[g], 0.0], self.pool.beds - int(self.pool.reserves[g])
        for size in range(1, len(self.pool.groups[g].batch) + 1):
            yield Move(places[size - 1], ONE, self.held + size > limit, {}, g, {f"B{g}": 1})
            for entering, share in _entries(self.by_group[g], size):
                yield Move((places[size - 1] - places[size]) * share, ONE, self.held + size < limit, entering, g)
                yield Move(places[size - 1] * share, ONE, self.held + size == limit, entering, g)

    def moves(self, most: int) -> list[Move]:
        """Mandatory arrivals who would take Q1 above the `most` are left out."""
        found: list[Move] = []
        for g in self.by_group:
            found += self._mandatory_arrivals(g, most) if self.pool.mandatory[g] else self._other_arrivals(g)
        for phase in self.phases:
            own = symbol(phase.name)
            found.append(Move(phase.leaving, own, ALWAYS, {phase.name: -1}))
            found += [Move(rate, own, ALWAYS, {phase.name: -1, other: 1}) for other, rate in phase.onward.items()]
        for phase in (phase for phase in self.phases if self.pool.held[phase.group]):
            has_bed = self.held < self.pool.beds
            fits = (has_bed | (self.others == 0)) & (self.mandatory < most) if phase in self.first else has_bed
            found.append(Move(_NEVER, ONE, fits, {phase.name: 1}))
        return [move for move in found if move.factor > 0]

    def first_law(self) -> dict[tuple[int, ...], float]:
        """The chance of each state at t = 0. Each person's phase follows from their age, apart from all others."""
        law = {(0,) * len(self.phases): 1.0}
        for g, phases in self.by_group.items():
            (ages, counts), stay = self.pool.ages(g), self.pool.groups[g]._law._phases
            assert stay is not None
            for chances in np.repeat(stay.after(ages), counts, axis=0).tolist():
                before, law = law, defaultdict(float)
                for k, chance in enumerate(chances, self.phases.index(phases[0])):
                    for state, mass in before.items() if chance else ():
                        law[(*state[:k], state[k] + 1, *state[k + 1 :])] += mass * chance
        return law

    def ends(self, most: int) -> dict[str, int]:
        """The greatest value of each variable."""
        return {phase.name: most if phase in self.first else self.pool.beds for phase in self.phases} or {"nobody": 0}
