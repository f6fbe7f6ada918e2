"""One replication.

Every time in a person's life is drawn on arrival, so a stretch of events can be sorted at once, and the compiled loop
needs no heap. It keeps the nonmandatory detainees in order of entry, in a list that drops those gone lazily.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ctmc_dro.simulation.population import (
    CLASS_CHANGE,
    DEPARTURE,
    LIFE_EVENTS,
    MANDATORY_ARRIVAL,
    NONMANDATORY_ARRIVAL,
    Population,
)
from ctmc_solvers.compiled.jit import inlined, kernel
from ctmc_solvers.core.types import Array

POLICIES = ("random", "newest", "oldest")
_RANDOM, _NEWEST, _OLDEST = range(len(POLICIES))
READING = len(LIFE_EVENTS)  # one more kind of event: it copies the tallies into the readings
NOT_HELD, AS_MANDATORY, AS_NONMANDATORY = range(3)  # a person's status

# The present numbers; counts so far; and integrals over time, of Q, Q1, whether the beds are full, and those rented.
TALLIES = (
    MANDATORY, NONMANDATORY,
    BLOCKED, PREEMPTED, ADMITTED, EVENTS,
    PERSON_YEARS, MANDATORY_YEARS, FULL_YEARS, RENTED_YEARS,
) = range(10)  # fmt: skip

_ARRIVALS_PER_STRETCH = 40_000  # so that its arrays stay in cache
_SPARSEST_QUEUE = 4  # entries for each detainee, beyond which a random draw would too often find someone gone


@inlined
def _without_gone(queue: Array, tail: int, status: Array) -> int:
    kept = 0
    for place in range(tail):
        if status[queue[place]] == AS_NONMANDATORY:
            queue[kept] = queue[place]
            kept += 1
    return kept


@kernel
def play(
    times: Array, kinds: Array, people: Array, status: Array, queue: Array, tail: int, beds: int, policy: int,
    now: float, tally: Array, readings: Array, random: np.random.Generator,
) -> int:  # fmt: skip
    """Apply the events, and return the new length `tail` of the `queue`. A reading's "person" is its row."""
    mandatory, nonmandatory = int(tally[MANDATORY]), int(tally[NONMANDATORY])
    head = 0
    for n in range(len(times)):
        kind, person = kinds[n], people[n]
        held = mandatory + nonmandatory
        elapsed = times[n] - now
        now = times[n]
        tally[PERSON_YEARS] += held * elapsed
        tally[MANDATORY_YEARS] += mandatory * elapsed
        tally[FULL_YEARS] += (held >= beds) * elapsed
        tally[RENTED_YEARS] += max(mandatory - beds, 0) * elapsed

        if kind == READING:
            tally[MANDATORY], tally[NONMANDATORY] = mandatory, nonmandatory
            for k in range(len(tally)):
                readings[person, k] = tally[k]
        elif kind == DEPARTURE:  # of someone who may have been released already
            mandatory -= status[person] == AS_MANDATORY
            nonmandatory -= status[person] == AS_NONMANDATORY
            tally[EVENTS] += status[person] != NOT_HELD
            status[person] = NOT_HELD
        elif kind == MANDATORY_ARRIVAL:
            if held == beds and nonmandatory > 0:
                if policy == _RANDOM and tail > _SPARSEST_QUEUE * nonmandatory:
                    tail = _without_gone(queue, tail, status)
                while True:
                    if policy == _RANDOM:
                        place = int(random.random() * tail)
                    elif policy == _NEWEST:
                        place = tail = tail - 1
                    else:
                        place, head = head, head + 1
                    if status[queue[place]] == AS_NONMANDATORY:
                        break
                status[queue[place]] = NOT_HELD
                nonmandatory -= 1
                tally[PREEMPTED] += 1
            status[person] = AS_MANDATORY
            mandatory += 1
            tally[ADMITTED] += 1
            tally[EVENTS] += 1
        else:  # someone arrives nonmandatory, or becomes so
            mandatory -= kind == CLASS_CHANGE
            if mandatory + nonmandatory < beds:
                status[person] = AS_NONMANDATORY
                nonmandatory += 1
                queue[tail] = person
                tail += 1
                tally[ADMITTED] += kind == NONMANDATORY_ARRIVAL
            else:
                status[person] = NOT_HELD
                tally[BLOCKED if kind == NONMANDATORY_ARRIVAL else PREEMPTED] += 1
            tally[EVENTS] += 1
    tally[MANDATORY], tally[NONMANDATORY] = mandatory, nonmandatory
    return tail


class System:
    """One number of beds: each person's status, the nonmandatory detainees in order of entry, and the tallies."""

    def __init__(self, beds: int, policy: str, readings: int) -> None:
        self.beds, self.policy = beds, POLICIES.index(policy)
        self.status = np.empty(0, dtype=np.int8)
        self.queue = np.empty(0, dtype=np.int64)
        self.tally = np.zeros(len(TALLIES))
        self.readings = np.empty((readings, len(TALLIES)))

    def apply(self, events: tuple[Array, Array, Array], people: int, now: float, random: np.random.Generator) -> None:
        """Apply a stretch's times, kinds and persons. It concerns so many `people`, with the newcomers last."""
        status, queue = np.zeros(people, dtype=np.int8), np.empty(people, dtype=np.int64)
        status[: len(self.status)] = self.status
        queue[: len(self.queue)] = self.queue
        tail = play(
            *events, status, queue, len(self.queue), self.beds, self.policy, now, self.tally, self.readings, random
        )
        self.status = status
        self.queue = queue[:tail][status[queue[:tail]] == AS_NONMANDATORY]

    def keep(self, kept: Array, numbers: Array) -> None:
        """Forget all people but those `kept`, who get new `numbers`."""
        self.status = self.status[kept]
        self.queue = numbers[self.queue]


def _in_order(by_kind: Sequence[Array], start: float, end: float) -> tuple[Array, Array, Array]:
    """The times, kinds and persons of the events from `start` until `end`, given each kind's time for each person."""
    due = [np.flatnonzero((times >= start) & (times < end)) for times in by_kind]
    times = np.concatenate([times[who] for times, who in zip(by_kind, due, strict=True)])
    kinds = np.repeat(np.arange(len(by_kind), dtype=np.int8), [len(who) for who in due])
    order = np.argsort(times)
    return times[order], kinds[order], np.concatenate(due)[order]


def replicate(
    population: Population,
    beds: Sequence[int],
    policy: str,
    read_at: Array,
    seed: np.random.SeedSequence,
    advance: Callable[[float], None],
) -> Array:
    """Start empty at t = 0, and return the tallies [system, reading, tally] at the ascending times `read_at`.

    There is a system for each number of `beds`. All meet the same people, for drawing them is most of the work.
    """
    rates, random = population.rates, np.random.default_rng(seed)
    horizon = np.nextafter(read_at[-1], np.inf)
    most_held = min(max(beds), rates.ceilings[1]) + rates.ceilings[0]  # each stretch goes through them all once
    stretches = max(math.ceil(horizon * rates.peak_arrivals.sum() / max(_ARRIVALS_PER_STRETCH, most_held)), 1)
    systems = [System(count, policy, len(read_at)) for count in beds]
    lives = np.empty((len(LIFE_EVENTS), 0))
    now = end = 0.0
    for stretch in range(1, stretches + 1):
        start = end
        end = horizon if stretch == stretches else horizon * stretch / stretches
        lives = np.concatenate([lives, population.lives(random, start, end)], axis=1)
        events = _in_order([*lives, read_at], start, end)
        for system in systems:
            system.apply(events, lives.shape[1], now, random)
        now = float(events[0].max(initial=now))

        kept = np.flatnonzero(np.any([system.status for system in systems], axis=0))
        numbers = np.empty(lives.shape[1], dtype=np.int64)
        numbers[kept] = np.arange(len(kept))
        lives = lives.take(kept, axis=1)
        for system in systems:
            system.keep(kept, numbers)
        advance(1 / stretches)
    return np.array([system.readings for system in systems])
