"""One replication.

Every time in a person's life is drawn on arrival, so a stretch of events can be sorted at once, and the compiled loop
needs no heap. It keeps the nonmandatory detainees in order of entry, in a list that drops those gone lazily.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ctmc_dro.chain.course import Course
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
# Two more kinds of event: one copies the tallies into the readings, and one sets the beds.
READING, NEW_BEDS = len(LIFE_EVENTS), len(LIFE_EVENTS) + 1
NOT_HELD, AS_MANDATORY, AS_NONMANDATORY = range(3)  # a person's status

# The present numbers; counts so far; and integrals over time, of Q, Q1, whether the beds are full, and those rented.
TALLIES = (
    MANDATORY, NONMANDATORY, BEDS,
    BLOCKED, PREEMPTED, FORCED, ADMITTED, EVENTS,
    PERSON_YEARS, MANDATORY_YEARS, FULL_YEARS, RENTED_YEARS,
) = range(12)  # fmt: skip

_ARRIVALS_PER_STRETCH = 40_000  # so that its arrays stay in cache
_ROUNDINGS = 8  # by which the times of a reading and of a change may differ
_SPARSEST_QUEUE = 4  # entries for each detainee, beyond which a random draw would too often find someone gone


@inlined
def _without_gone(queue: Array, tail: int, status: Array) -> int:
    kept = 0
    for place in range(tail):
        if status[queue[place]] == AS_NONMANDATORY:
            queue[kept] = queue[place]
            kept += 1
    return kept


@inlined
def _release(
    queue: Array, head: int, tail: int, status: Array, held: int, policy: int, random: np.random.Generator
) -> tuple[int, int]:
    """Take the bed of one of the `held` nonmandatory detainees, and return the queue's new ends."""
    if policy == _RANDOM and tail > _SPARSEST_QUEUE * held:
        tail = _without_gone(queue, tail, status)
    while True:
        if policy == _RANDOM:
            place = int(random.random() * tail)
        elif policy == _NEWEST:
            place = tail = tail - 1
        else:
            place, head = head, head + 1
        if status[queue[place]] == AS_NONMANDATORY:
            status[queue[place]] = NOT_HELD
            return head, tail


@kernel
def play(
    times: Array, kinds: Array, people: Array, status: Array, queue: Array, tail: int, reserve: int, policy: int,
    now: float, tally: Array, readings: Array, random: np.random.Generator,
) -> int:  # fmt: skip
    """Apply the events, and return the new length `tail` of the `queue`.

    The "person" of a reading is its row, and that of new beds is their number.
    """
    mandatory, nonmandatory, beds = int(tally[MANDATORY]), int(tally[NONMANDATORY]), int(tally[BEDS])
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
        elif kind == NEW_BEDS:
            tally[BEDS] = beds = person
            while nonmandatory > 0 and mandatory + nonmandatory > beds:
                head, tail = _release(queue, head, tail, status, nonmandatory, policy, random)
                nonmandatory -= 1
                tally[PREEMPTED] += 1
                tally[FORCED] += 1
        elif kind == MANDATORY_ARRIVAL:
            if held == beds and nonmandatory > 0:
                head, tail = _release(queue, head, tail, status, nonmandatory, policy, random)
                nonmandatory -= 1
                tally[PREEMPTED] += 1
            status[person] = AS_MANDATORY
            mandatory += 1
            tally[ADMITTED] += 1
            tally[EVENTS] += 1
        else:  # someone arrives nonmandatory, or becomes so
            mandatory -= kind == CLASS_CHANGE
            if mandatory + nonmandatory < beds - reserve * (kind == NONMANDATORY_ARRIVAL):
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

    def __init__(self, beds: int, policy: str, readings: int, reserve: int = 0) -> None:
        self.reserve, self.policy = reserve, POLICIES.index(policy)
        self.status = np.empty(0, dtype=np.int8)
        self.queue = np.empty(0, dtype=np.int64)
        self.tally = np.zeros(len(TALLIES))
        self.tally[BEDS] = beds
        self.readings = np.empty((readings, len(TALLIES)))

    def apply(self, events: tuple[Array, Array, Array], people: int, now: float, random: np.random.Generator) -> None:
        """Apply a stretch's times, kinds and persons. It concerns so many `people`, with the newcomers last."""
        status, queue = np.zeros(people, dtype=np.int8), np.empty(people, dtype=np.int64)
        status[: len(self.status)] = self.status
        queue[: len(self.queue)] = self.queue
        tail = play(
            *events, status, queue, len(self.queue), self.reserve, self.policy, now, self.tally, self.readings, random
        )
        self.status = status
        self.queue = queue[:tail][status[queue[:tail]] == AS_NONMANDATORY]

    def keep(self, kept: Array, numbers: Array) -> None:
        """Forget all people but those `kept`, who get new `numbers`."""
        self.status = self.status[kept]
        self.queue = numbers[self.queue]


def _in_order(by_kind: Sequence[Array], course: Course, start: float, end: float) -> tuple[Array, Array, Array]:
    """The times, kinds and persons of the events from `start` until `end`, given each kind's time for each person."""
    due = [np.flatnonzero((times >= start) & (times < end)) for times in by_kind]
    when = [times[who] for times, who in zip(by_kind, due, strict=True)]
    if len(course.plan.jumps):
        turns = np.arange(start // course.period, end // course.period + 2)
        changes = np.add.outer(turns * course.period, course.plan.jumps).ravel()
        early = (
            changes - course.plan.inset - _ROUNDINGS * np.spacing(changes)
        )  # so that a reading at a change comes after it
        within = (early >= start) & (early < end)
        when.append(early[within])
        due.append(course.beds(changes[within]) if within.any() else np.empty(0, dtype=int))
    times = np.concatenate(when)
    kinds = np.repeat(np.arange(len(due), dtype=np.int8), [len(who) for who in due])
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

    There is a system for each number of `beds` at t = 0, which a bed plan then changes. All meet the same people, for
    drawing them is most of the work.
    """
    rates, random = population.rates, np.random.default_rng(seed)
    horizon = np.nextafter(read_at[-1], np.inf)
    most_held = (
        min(max(*beds, rates.beds), rates.ceilings[1]) + rates.ceilings[0]
    )  # each stretch goes through them all once
    stretches = max(math.ceil(horizon * rates.peak_arrivals.sum() / max(_ARRIVALS_PER_STRETCH, most_held)), 1)
    systems = [System(count, policy, len(read_at), rates.reserve) for count in beds]
    course = Course(rates)
    lives = np.empty((len(LIFE_EVENTS), 0))
    now = end = 0.0
    for stretch in range(1, stretches + 1):
        start = end
        end = horizon if stretch == stretches else horizon * stretch / stretches
        lives = np.concatenate([lives, population.lives(random, start, end)], axis=1)
        events = _in_order([*lives, read_at], course, start, end)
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
