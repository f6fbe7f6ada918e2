"""From variables and events to the states that can be reached, their generator, and the rates that are counted."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from ctmc_solvers.core.checks import whole
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import heartbeat, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.matrices import Rewards
from ctmc_solvers.declared.rules import Evaluator, Rule, Variables, describe
from ctmc_solvers.seasons.profiles import Profile

T = TypeVar("T")
_LARGEST_VALUE = 2**53  # of a variable, so that floats hold its moves exactly
_BATCH_VALUES = 2**17  # of variables handled at a time: a megabyte, and far less than a second of work
_BYTES_PER_KEY = 120  # an integer in a Python set, which may be moving to a larger table
_BYTES_PER_MOVE = 30  # a rate and its column, in the batches and in the whole matrix, and as one is added to


@dataclass(frozen=True)
class Event:
    """One kind of jump. A rule is a number, or a function of one state `x`, whose variables are `x.name`.

    Parameters
    ----------
    rate : rule
        Zero wherever the event cannot happen.
    move : dict
        From variables to rules for their change. It may be empty, for an event that is only counted.
    profile : Profile, optional
        A periodic shape that multiplies the rate.
    counter : str or dict, optional
        A name under which the event is counted, or a dict from names to rules for how much it counts.

    Examples
    --------
    >>> from ctmc_solvers import Event, Sinusoid
    >>> admitted = Event(lambda x: 40 * (x.busy < 10), {"busy": 1}, Sinusoid(0.5))
    >>> lost = Event(lambda x: 40 * (x.busy == 10), {}, Sinusoid(0.5), counter="lost")
    """

    rate: Rule
    move: Mapping[str, Rule]
    profile: Profile | None = None
    counter: str | Mapping[str, Rule] | None = None


def named(what: str, given: Mapping[str, T] | None, values: str) -> dict[str, T]:
    """`given`, which may be None, as a dict by names."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{what} must be a dict from names to {values}, not a {type(given).__name__}")
    return dict(given or {})


class Box:
    """All values of the variables. A state's key is its place among them, in lexicographic order."""

    def __init__(self, variables: Mapping[str, tuple[int, int]]) -> None:
        variables = named("variables", variables, "(least, most)")
        if not variables or any(np.shape(ends) != (2,) for ends in variables.values()):
            raise InputError("variables must map each name to its (least, most) value")
        low = {k: whole(f"the least {k}", ends[0], -_LARGEST_VALUE, _LARGEST_VALUE) for k, ends in variables.items()}
        high = {k: whole(f"the most {k}", ends[1], low[k], _LARGEST_VALUE) for k, ends in variables.items()}
        self.names = list(variables)
        self.low = np.array([*low.values()])
        self.high = np.array([*high.values()])
        sizes = [high[name] - low[name] + 1 for name in variables]
        self.kind = np.int64 if math.prod(sizes) < 2**63 else object  # Python's integers have no limit
        self.strides = np.array([math.prod(sizes[k + 1 :]) for k in range(len(sizes))], dtype=self.kind)
        self.sizes = np.array(sizes, dtype=self.kind)

    def keys(self, states: Array) -> Array:
        return (states - self.low).astype(self.kind, copy=False) @ self.strides

    def states(self, keys: Array) -> Array:
        return (keys[:, None] // self.strides % self.sizes).astype(np.int64, copy=False) + self.low

    def start(self, given: Mapping[str, int] | None) -> int:
        """The key of the state with these values, and the least value of each variable left out."""
        values = named("start", given, "values")
        if unknown := values.keys() - self.names:
            raise InputError(f"start sets {min(unknown)}, which is not among the variables")
        ranges = zip(self.names, self.low.tolist(), self.high.tolist(), strict=True)
        state = [whole(f"start {name}", values.get(name, low), low, high) for name, low, high in ranges]
        return int(self.keys(np.array([state]))[0])

    def batches(self, count: int) -> Iterable[slice]:
        size = max(_BATCH_VALUES // len(self.names), 1)
        return (slice(first, min(first + size, count)) for first in range(0, count, size))


class _CheckedEvent:
    """Applies one event to arrays of states, and refuses what no chain can do."""

    def __init__(self, event: Event, what: str, box: Box) -> None:
        if not isinstance(event, Event) or not isinstance(event.profile, Profile | None):
            raise InputError(f"{what} must be an Event, with a Profile or None for its profile")
        move = named(f"the move of {what}", event.move, "changes")
        if unknown := move.keys() - box.names:
            raise InputError(f"{what} moves {min(unknown)}, which is not among the variables")
        counter = {event.counter: 1.0} if isinstance(event.counter, str) else event.counter
        counters = named(f"the counter of {what}, unless it is one name,", counter, "amounts")
        self.what, self.box, self.profile = what, box, event.profile
        self.rate = Evaluator(event.rate, box.names, f"the rate of {what}")
        self.moves = {box.names.index(k): Evaluator(move[k], box.names, f"the move of {k} in {what}") for k in move}
        self.counters = {k: Evaluator(counters[k], box.names, f"counter {k} of {what}") for k in counters}

    def _refuse(self, bad: Array, states: Array, fault: str) -> None:
        if bad.any():
            raise InputError(f"{self.what} {fault} in state {describe(self.box.names, states[np.argmax(bad)])}")

    def fire(self, states: Array, keys: Array) -> tuple[Array, Array, Array]:
        """Where the event can happen, its rates there, and the keys of its targets."""
        box, rates = self.box, self.rate(states)
        self._refuse(~(np.isfinite(rates) & (rates >= 0)), states, "has a negative or non-finite rate")
        where = np.flatnonzero(rates)
        sources, targets = states[where], keys[where]
        for k, move in self.moves.items() if len(where) else ():
            change = move(sources)
            self._refuse(change != np.round(change), sources, "moves by a fraction")
            outside = (change < box.low[k] - sources[:, k]) | (change > box.high[k] - sources[:, k])
            self._refuse(outside, sources, "leaves the variables' ranges; its rate must be zero")
            targets = targets + change.astype(np.int64).astype(box.kind, copy=False) * box.strides[k]
        return where, rates[where], targets


def _variable(name: str, state: Variables) -> object:
    return getattr(state, name)


class Declaration:
    """A chain as the user gave it."""

    def __init__(self, box: Box, events: Sequence[Event], measures: Mapping[str, Rule] | None) -> None:
        if not np.iterable(events):
            raise InputError(f"events must be a list of Events, not a {type(events).__name__}")
        self.box = box
        self.events = [_CheckedEvent(event, f"events[{n}]", box) for n, event in enumerate(events)]
        self.profiles = tuple(dict.fromkeys(event.profile for event in self.events if event.profile))
        self.shapes = [None, *self.profiles]
        rules: dict[str, Rule] = {name: partial(_variable, name) for name in box.names}
        rules |= named("measures", measures, "rules")
        self.measures = {name: Evaluator(rule, box.names, f"measure {name}") for name, rule in rules.items()}
        self.counted = [(name, self.shapes.index(event.profile)) for event in self.events for name in event.counters]
        if clash := [name for name, _ in self.counted if name in rules]:
            raise InputError(f"counter {clash[0]} has the name of a variable or measure")

    def _bytes(self, states: int, moves: int) -> float:
        """At the peak of building. The rewards are copied once."""
        columns = len(self.box.names) + 2 * (len(self.measures) + len(set(self.counted)) + 1)
        return states * (_BYTES_PER_KEY + 8 * columns) + _BYTES_PER_MOVE * (moves + states * len(self.shapes))

    def reachable(self, start: int, options: Options) -> Array:
        """The keys of the states that the events reach from `start`, ascending."""
        box = self.box
        seen, pending = {start}, [start]
        moves = 0
        with task("finding the states"):
            while pending:
                batch = next(iter(box.batches(len(pending))))
                keys = np.array(pending[-batch.stop :], dtype=box.kind)
                del pending[-batch.stop :]
                states = box.states(keys)
                for event in self.events:
                    _, _, targets = event.fire(states, keys)
                    found = set(targets.tolist()) - seen
                    seen |= found
                    pending += found
                    moves += len(targets)
                    what = f"a chain of {len(seen):,} states or more"
                    options.require_memory(self._bytes(len(seen), moves), what, "narrow the variables")
                heartbeat()
        return np.sort(np.fromiter(seen, box.kind, len(seen)))

    def assemble(self, keys: Array) -> tuple[Array, list[sparse.csr_array], Rewards]:
        """The states [state, variable], the generator of each shape, and the rewards."""
        size = len(keys)
        states = np.empty((size, len(self.box.names)), dtype=np.int64)
        rewards = {key: np.zeros(size) for key in [*((name, 0) for name in self.measures), *self.counted]}
        blocks = []
        with task("building the generator") as tick:
            for batch in self.box.batches(size):
                states[batch] = self.box.states(keys[batch])
                blocks.append(self._rows(batch, states[batch], keys, rewards))
                tick(batch.stop / size)
        for name, measure in self.measures.items():
            given_whole = not callable(measure.rule)
            for batch in [slice(size)] if given_whole else self.box.batches(size):
                rewards[name, 0][batch] = measure(states[batch])
        return states, [sparse.csr_array(sparse.vstack(rows)) for rows in zip(*blocks, strict=True)], rewards

    def _rows(self, batch: slice, states: Array, keys: Array, rewards: Rewards) -> list[sparse.csr_array]:
        """One batch of rows of each shape's generator. What the events count is added to the rewards."""
        shape = (len(states), len(keys))
        index = np.int32 if len(keys) <= np.iinfo(np.int32).max else np.int64
        parts = [sparse.csr_array(shape) for _ in self.shapes]
        for event in self.events:
            sources, rates, targets = event.fire(states, keys[batch])
            columns = np.minimum(np.searchsorted(keys, targets), len(keys) - 1)
            if (keys[columns] != targets).any():
                raise InputError(f"a rule of {event.what} gave two different values for one state")
            level = self.shapes.index(event.profile)
            moved = columns != batch.start + sources
            places = (sources[moved].astype(index), columns[moved].astype(index))
            parts[level] = parts[level] + sparse.csr_array((rates[moved], places), shape)
            for name, amount in event.counters.items() if len(sources) else ():
                rewards[name, level][batch][sources] += rates * amount(states[sources])
        return [part - sparse.diags_array(part.sum(axis=1), offsets=batch.start, shape=shape) for part in parts]
