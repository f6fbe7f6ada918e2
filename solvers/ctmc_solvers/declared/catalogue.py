"""The states found so far, numbered in the order of finding, and the jumps from those that have been expanded."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numba import uint64

from ctmc_solvers.compiled.jit import inlined, lean_kernel
from ctmc_solvers.compiled.lanes import prefetch
from ctmc_solvers.compiled.threads import in_parts
from ctmc_solvers.core.jumps import OUTSIDE, Jumps
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.box import HIGH, LOW, MASK, SHIFT, WORD, sortable
from ctmc_solvers.declared.declaration import END_CHANGE, FIRST_CHANGE, RATE, SHAPE, CompiledEvents, Declaration
from ctmc_solvers.rules.program import run

NONE = -1  # in an empty slot, and for the first jump of a state that is not yet expanded
STATES, JUMPS = range(2)  # in `Store.used`
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio (Knuth's multiplicative hashing)
_LEAST_LONGER = 1.1
_AHEAD = 16  # states; the memory that they will need is asked for so much earlier
_FIRST_ROOM, _LONGER = 4096, 4  # the arrays of jumps grow by this factor, so that little is copied
_BATCH = 2**16  # states that are expanded between two looks at Ctrl-C and at the memory
_BYTES_PER_JUMP, _BYTES_PER_STATE = 14, 64  # besides the key; the rows and slots may have room for twice as many
_WHILE_GROWING = 2  # an array is held twice as it moves


class Store(NamedTuple):
    """`slots` is a hash table of state numbers, with linear probing. `rows[state]` is its first jump, and their end."""

    keys: Array
    slots: Array
    rows: Array
    targets: Array
    rates: Array
    shapes: Array
    used: Array
    registers: Array  # work space: for the program,
    fresh: Array  # and for the keys of one state's targets


@inlined
def _slot(slots: Array, keys: Array, n: int) -> int:
    """Where to begin looking for key number n."""
    mixed = uint64(0)
    for word in range(keys.shape[1]):
        mixed ^= uint64(keys[n, word])
        for _ in range(2):  # the fields of a key may lie at either end of its words
            mixed = (mixed ^ (mixed >> uint64(32))) * _MIXER
    return (mixed >> uint64(32)) & uint64(len(slots) - 1)


@inlined
def _number(keys: Array, slots: Array, used: Array, new: Array, n: int) -> int:
    """The number of the state with key n of the `new`, which is added if it is not known."""
    slot, last = _slot(slots, new, n), uint64(len(slots) - 1)
    while slots[slot] != NONE:
        same = True
        for word in range(keys.shape[1]):
            same &= keys[uint64(slots[slot]), word] == new[n, word]
        if same:
            return slots[slot]
        slot = (slot + uint64(1)) & last
    slots[slot] = used[STATES]
    for word in range(keys.shape[1]):
        keys[used[STATES], word] = new[n, word]
    used[STATES] += 1
    return slots[slot]


@lean_kernel
def _add(keys: Array, slots: Array, used: Array, new: Array, numbers: Array) -> None:
    for n in range(len(new)):
        prefetch(slots, _slot(slots, new, min(n + _AHEAD, len(new) - 1)))
        numbers[n] = _number(keys, slots, used, new, n)


@lean_kernel
def expand(store: Store, compiled: CompiledEvents, queue: Array) -> int:
    """Expand the states of the `queue`, and return how far it got: to the first not yet found, or until room ran out.

    A state that the program declines, or in which an event is invalid, is left for `Declaration.fire`.
    """
    keys, slots, rows, targets, rates, shapes, used, registers, new = store
    program, events, changes, fields, usable = compiled
    code, tables = program.code, program.tables
    for place in range(len(queue)):
        state, first = queue[place], used[JUMPS]
        if state >= used[STATES]:
            return place
        if rows[state, 0] != NONE or not usable:
            continue
        if used[STATES] + len(events) > len(keys) or first + len(events) > len(rates):
            return place
        for k in range(len(fields)):
            registers[k] = ((keys[state, fields[k, WORD]] >> fields[k, SHIFT]) & fields[k, MASK]) + fields[k, LOW]
        valid, count = run(code, tables, registers), 0
        for event in range(len(events) if valid else 0):
            rate = registers[uint64(events[event, RATE])]
            if rate == 0:
                continue
            valid &= 0 < rate < np.inf
            moved = False
            for word in range(keys.shape[1]):
                new[count, word] = keys[state, word]
            for n in range(events[event, FIRST_CHANGE], events[event, END_CHANGE]):
                k, change = uint64(changes[n, 0]), registers[uint64(changes[n, 1])]
                valid &= change == np.floor(change)
                valid &= fields[k, LOW] - registers[k] <= change <= fields[k, HIGH] - registers[k]
                if valid and change != 0:
                    new[count, fields[k, WORD]] += int(change) << fields[k, SHIFT]
                    moved = True
            if moved:
                prefetch(slots, _slot(slots, new, count))
                rates[first + count], shapes[first + count] = rate, events[event, SHAPE]
                count += 1
        if valid:
            for n in range(count):  # so that all of these are on their way at once
                prefetch(keys, slots[_slot(slots, new, n)] * keys.shape[1])
            for n in range(count):
                targets[first + n] = _number(keys, slots, used, new, n)
            rows[state, 0], rows[state, 1] = first, first + count
            used[JUMPS] = first + count
    return len(queue)


@lean_kernel
def _arrange(store: Store, places: Array, numbers: Array, jumps: Jumps, first: int, last: int) -> None:
    """Copy the rows of the states that have a place, with the numbers of their targets, in ascending order.

    They are read in the order in which they lie, for a write to a distant address holds nothing up.
    """
    rows, old_targets, old_rates, old_shapes = store.rows, store.targets, store.rates, store.shapes
    starts, targets, rates, shapes = jumps
    for state in range(first, last):
        if state + _AHEAD < last:
            prefetch(starts, places[state + _AHEAD])
        if places[state] == OUTSIDE:
            continue
        begin, end, start = uint64(rows[state, 0]), uint64(rows[state, 1]), starts[uint64(places[state])]
        for jump in range(begin, end):
            target, rank = numbers[uint64(old_targets[jump])], start
            for other in range(begin, end):
                its = numbers[uint64(old_targets[other])]
                rank += (its < target) | ((its == target) & (other < jump))
            targets[uint64(rank)], rates[uint64(rank)], shapes[uint64(rank)] = target, old_rates[jump], old_shapes[jump]


def _longer(array: Array, length: int, used: int) -> Array:
    """Pages that are not written take no memory."""
    longer = np.empty((length, *array.shape[1:]), dtype=array.dtype)
    longer[:used] = array[:used]
    return longer


class Catalogue:
    """Of one solve. It raises `InputError` rather than outgrow the memory that the `options` allow."""

    def __init__(self, declaration: Declaration, options: Options) -> None:
        self.declaration, self.options = declaration, options
        keys, rows = np.empty((0, declaration.box.words), np.int64), np.empty((0, 2), np.int64)
        jumps = (np.empty(0, np.int32), np.empty(0), np.empty(0, np.int16))
        work = (
            declaration.compiled.program.registers.copy(),
            np.empty((len(declaration.events) + 1, keys.shape[1]), np.int64),
        )
        self.store = Store(keys, np.empty(0, np.int32), rows, *jumps, np.zeros(2, np.int64), *work)
        self.explored = 0  # every state below this number is expanded
        self.make_room(1)

    @property
    def size(self) -> int:
        return int(self.store.used[STATES])

    @property
    def jump_count(self) -> int:
        return int(self.store.used[JUMPS])

    @property
    def bytes_used(self) -> float:
        per_state = _BYTES_PER_STATE + 8 * self.declaration.box.words
        return _WHILE_GROWING * (per_state * self.size + _BYTES_PER_JUMP * self.jump_count)

    def require_memory(self, besides: float = 0.0) -> None:
        names = np.array(self.declaration.box.names)[self.declaration.box.unbounded]
        instead = f"see whether {' or '.join(names)} escapes to infinity" if len(names) else "narrow the variables"
        self.options.require_memory(self.bytes_used + besides, f"a chain of {self.size:,} states or more", instead)

    def make_room(self, more: int) -> None:
        """For so many more states, and as many jumps."""
        self.require_memory()
        store, size, count = self.store, self.size, self.jump_count
        # The memory is looked at only when room runs out, so give little more than would fit.
        fitting = max(self.options.max_bytes / max(self.bytes_used, 1.0), _LEAST_LONGER)
        if count + more > len(store.rates):
            length = max(int(min(_LONGER, fitting) * (count + more)), _FIRST_ROOM)
            for name in ("targets", "rates", "shapes"):
                self.store = store = store._replace(**{name: _longer(getattr(store, name), length, count)})
        if size + more > len(store.keys):
            length = max(2 ** (size + more).bit_length(), _FIRST_ROOM)
            keys, rows = _longer(store.keys, length, size), _longer(store.rows, length, size)
            rows[size:] = NONE
            self.store = store = store._replace(keys=keys, rows=rows, slots=np.full(2 * length, NONE, np.int32))
            _add(keys, store.slots, np.zeros(2, np.int64), keys[:size], np.empty(size, np.int32))

    def numbers(self, keys: Array) -> Array:
        """Of the states with these keys, which are added if they are new."""
        numbers = np.empty(len(keys), np.int32)
        for first in range(0, len(keys), _BATCH):
            batch = slice(first, first + _BATCH)
            self.make_room(len(keys[batch]))
            _add(self.store.keys, self.store.slots, self.store.used, keys[batch], numbers[batch])
        return numbers

    def expand(self, queue: Array) -> int:
        """Expand the states with these distinct numbers, up to the first that is not yet found. Returns its place."""
        compiled, done = self.declaration.compiled, 0
        while (done := done + expand(self.store, compiled, queue[done:])) < len(queue) and queue[done] < self.size:
            self.make_room(len(compiled.events))
        left = queue[:done][self.store.rows[queue[:done], 0] == NONE]
        for batch in self.declaration.box.batches(len(left)):
            self._expand_by_the_rules(left[batch])
        return done

    def _expand_by_the_rules(self, numbers: Array) -> None:
        sources, keys, rates, shapes = self.declaration.fire(self.declaration.box.states(self.store.keys[numbers]))
        targets = self.numbers(keys)
        moved = targets != numbers[sources]
        self.make_room(len(targets))
        edges = self.jump_count + np.searchsorted(sources[moved], np.arange(len(numbers) + 1))
        store, new = self.store, slice(edges[0], edges[-1])
        store.targets[new], store.rates[new], store.shapes[new] = targets[moved], rates[moved], shapes[moved]
        store.rows[numbers] = np.column_stack([edges[:-1], edges[1:]])
        store.used[JUMPS] = edges[-1]

    def explore(self, count: float) -> bool:
        """Breadth first, until `count` states are expanded. True if no state is left: they are the whole chain."""
        while self.explored < min(self.size, count):
            heartbeat()
            end = int(min(self.explored + _BATCH, count))
            self.explored += self.expand(np.arange(self.explored, end, dtype=np.int32))
            self.require_memory()
        return self.explored == self.size

    def in_order(self, numbers: Array) -> Array:
        """The same states, in lexicographic order."""
        return numbers[np.argsort(sortable(self.store.keys[numbers]))]

    def jumps_among(self, members: Array, numbers: Array | None = None) -> Jumps:
        """Of expanded states. A target gets its place among the `members`, unless all states are given `numbers`."""
        places = np.full(self.size, OUTSIDE, np.int32)
        places[members] = np.arange(len(members))
        numbers = places if numbers is None else numbers.astype(np.int32)
        rows = np.take(self.store.rows, members, axis=0)
        starts = np.append(0, np.cumsum(rows[:, 1] - rows[:, 0]))
        jumps = Jumps(starts, *(np.empty(starts[-1], kind) for kind in (np.int32, float, np.int16)))
        in_parts(partial(_arrange, self.store, places, numbers, jumps), self.size, threaded=len(members) > _BATCH)
        return jumps
