"""One replication.

Every time in a person's life is drawn on arrival, so a stretch of events can be sorted at once, and the compiled loop
needs no heap. It keeps the nonmandatory detainees in order of entry, in a list that drops those gone lazily.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ctmc_dro.chain.changes import BedPlan
from ctmc_dro.model.pool import Pool
from ctmc_dro.simulation.population import (
    CLASS_CHANGE,
    DEPARTURE,
    LIFE_EVENTS,
    MANDATORY_ARRIVAL,
    NONMANDATORY_ARRIVAL,
    Population,
)
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import inlined, kernel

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
# A model with groups has these too for each. Its years are the times of leaving less those of entry, until a reading.
GROUP_TALLIES = GROUP_HELD, GROUP_YEARS, GROUP_BLOCKED, GROUP_PREEMPTED = range(4)

_ARRIVALS_PER_STRETCH = 40_000  # so that its arrays stay in cache
_ROUNDINGS = 8  # by which the times of a reading and of a change may differ
_SPARSEST_QUEUE = 4  # entries for each detainee, beyond which a random draw would too often find someone gone


@inlined
def _count(by_group: Array, groups: Array, person: int, change: int, now: float, released: int) -> None:
    """Someone enters or leaves, for a `change` of 1 or -1. They may be `released`, as that tally counts."""
    if len(by_group):
        row = groups[person]
        by_group[row, GROUP_HELD] += change
        by_group[row, GROUP_YEARS] -= change * now
        if released:
            by_group[row, released] += 1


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
) -> tuple[int, int, int]:
    """Take the bed of one of the `held` nonmandatory detainees. Returns the queue's new ends, and that person."""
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
            return head, tail, queue[place]


@kernel
def play(
    times: Array, kinds: Array, people: Array, groups: Array, status: Array, queue: Array, tail: int, reserves: Array,
    policy: int, now: float, tally: Array, by_group: Array, readings: Array, random: np.random.Generator,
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
            for g in range(len(by_group)):
                at = len(tally) + g * by_group.shape[1]
                for k in range(by_group.shape[1]):
                    readings[person, at + k] = by_group[g, k]
                readings[person, at + GROUP_YEARS] += by_group[g, GROUP_HELD] * now
        elif kind == DEPARTURE:  # of someone who may have been released already
            mandatory -= status[person] == AS_MANDATORY
            nonmandatory -= status[person] == AS_NONMANDATORY
            tally[EVENTS] += status[person] != NOT_HELD
            _count(by_group, groups, person, -int(status[person] != NOT_HELD), now, 0)
            status[person] = NOT_HELD
        elif kind == NEW_BEDS:
            tally[BEDS] = beds = person
            while nonmandatory > 0 and mandatory + nonmandatory > beds:
                head, tail, victim = _release(queue, head, tail, status, nonmandatory, policy, random)
                _count(by_group, groups, victim, -1, now, GROUP_PREEMPTED)
                nonmandatory -= 1
                tally[PREEMPTED] += 1
                tally[FORCED] += 1
        elif kind == MANDATORY_ARRIVAL:
            if held == beds and nonmandatory > 0:
                head, tail, victim = _release(queue, head, tail, status, nonmandatory, policy, random)
                _count(by_group, groups, victim, -1, now, GROUP_PREEMPTED)
                nonmandatory -= 1
                tally[PREEMPTED] += 1
            status[person] = AS_MANDATORY
            mandatory += 1
            _count(by_group, groups, person, 1, now, 0)
            tally[ADMITTED] += 1
            tally[EVENTS] += 1
        else:  # someone arrives nonmandatory, or becomes so
            mandatory -= kind == CLASS_CHANGE
            if mandatory + nonmandatory < beds - reserves[groups[person]] * (kind == NONMANDATORY_ARRIVAL):
                status[person] = AS_NONMANDATORY
                nonmandatory += 1
                queue[tail] = person
                tail += 1
                _count(by_group, groups, person, 1, now, 0)
                tally[ADMITTED] += kind == NONMANDATORY_ARRIVAL
            else:
                status[person] = NOT_HELD
                tally[BLOCKED if kind == NONMANDATORY_ARRIVAL else PREEMPTED] += 1
                _count(by_group, groups, person, 0, now, GROUP_BLOCKED)
            tally[EVENTS] += 1
    tally[MANDATORY], tally[NONMANDATORY] = mandatory, nonmandatory
    return tail


class BedSystem:
    """One number of beds: each person's status, the nonmandatory detainees in order of entry, and the tallies."""

    def __init__(self, pool: Pool, beds: int, policy: str, readings: int) -> None:
        self.reserves, self.policy = pool.reserves, POLICIES.index(policy)
        self.status = np.empty(0, dtype=np.int8)
        self.queue = np.empty(0, dtype=np.int64)
        self.tally = np.zeros(len(TALLIES))
        self.tally[BEDS] = beds
        self.by_group = np.zeros((len(pool.model.groups), len(GROUP_TALLIES)))
        self.readings = np.empty((readings, len(TALLIES) + self.by_group.size))

    def apply(self, events: tuple[Array, Array, Array], groups: Array, now: float, random: np.random.Generator) -> None:
        """Apply a stretch's times, kinds and persons. It concerns people of these `groups`, the newcomers last."""
        status, queue = np.zeros(len(groups), dtype=np.int8), np.empty(len(groups), dtype=np.int64)
        status[: len(self.status)] = self.status
        queue[: len(self.queue)] = self.queue
        tail = play(
            *events, groups, status, queue, len(self.queue), self.reserves, self.policy, now, self.tally, self.by_group,
            self.readings, random,
        )  # fmt: skip
        self.status = status
        self.queue = queue[:tail][status[queue[:tail]] == AS_NONMANDATORY]

    def keep(self, kept: Array, numbers: Array) -> None:
        """Forget all people but those `kept`, who get new `numbers`."""
        self.status = self.status[kept]
        self.queue = numbers[self.queue]


def _in_order(by_kind: Sequence[Array], plan: BedPlan, start: float, end: float) -> tuple[Array, Array, Array]:
    """The times, kinds and persons of the events from `start` until `end`, given each kind's time for each person."""
    due = [np.flatnonzero((times >= start) & (times < end)) for times in by_kind]
    when = [times[who] for times, who in zip(by_kind, due, strict=True)]
    if len((schedule := plan.schedule).jumps):
        turns = np.arange(start // schedule.period, end // schedule.period + 2)
        changes = np.add.outer(turns * schedule.period, schedule.jumps).ravel()
        early = changes - schedule.inset - _ROUNDINGS * np.spacing(changes)  # a reading at a change comes after it
        within = (early >= start) & (early < end)
        when.append(early[within])
        due.append(plan.at(changes[within]) if within.any() else np.empty(0, dtype=int))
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
    pool, random = population.pool, np.random.default_rng(seed)
    horizon = np.nextafter(read_at[-1], np.inf)
    most_held = min(max(*beds, pool.beds), pool.ceilings[1]) + pool.ceilings[0]  # each stretch goes through them all
    stretches = max(math.ceil(horizon * pool.peak_arrivals.sum() / max(_ARRIVALS_PER_STRETCH, most_held)), 1)
    systems = [BedSystem(pool, count, policy, len(read_at)) for count in beds]
    lives, groups = np.empty((len(LIFE_EVENTS), 0)), np.empty(0, dtype=np.int8)
    plan, now, end = BedPlan(pool.model), 0.0, 0.0
    for stretch in range(1, stretches + 1):
        start = end
        end = horizon if stretch == stretches else horizon * stretch / stretches
        new_lives, new_groups = population.lives(random, start, end)
        lives, groups = np.concatenate([lives, new_lives], axis=1), np.concatenate([groups, new_groups])
        events = _in_order([*lives, read_at], plan, start, end)
        for system in systems:
            system.apply(events, groups, now, random)
        now = float(events[0].max(initial=now))

        kept = np.flatnonzero(np.any([system.status for system in systems], axis=0))
        numbers = np.empty(lives.shape[1], dtype=np.int64)
        numbers[kept] = np.arange(len(kept))
        lives, groups = lives.take(kept, axis=1), groups[kept]
        for system in systems:
            system.keep(kept, numbers)
        advance(1 / stretches)
    return np.array([system.readings for system in systems])
