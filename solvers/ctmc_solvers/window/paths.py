"""Sample paths of a declared chain, at rates that are held constant on short panels of time.

They steer the solves on a window, and no number that a user gets comes from them.
"""

import numpy as np

from ctmc_solvers.compiled.jit import kernel
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import heartbeat
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.box import MASK, SHIFT, WORD
from ctmc_solvers.declared.catalogue import NONE, Catalogue, Store, expand
from ctmc_solvers.declared.declaration import CompiledEvents, Declaration

_EVENTS_A_CALL = 100_000  # for each path, between two looks at Ctrl-C
_EVENTS_A_STATE = 5  # a new state takes as long as so many events, and is counted as them
_MOST_REMEMBERED = 500_000  # states; then the catalogue is begun afresh
_BYTES_SHARE = 1 / 4  # or when it takes this share of the memory
_AT_RANDOM = 0.3  # the share of a scattering path's jumps that ignore its direction, so that it gets round obstacles


@kernel
def _follow(
    store: Store, compiled: CompiledEvents, rng: np.random.Generator, levels: Array, lengths: Array,
    states: Array, panels: Array, elapsed: Array, ends: Array,
) -> int:  # fmt: skip
    """Gillespie's method. A path waits where it needs a state expanded. Returns the events."""
    keys, rows, targets, rates, shapes = store.keys, store.rows, store.targets, store.rates, store.shapes
    events = 0
    for path in range(len(states)):
        state, panel, now = states[path], panels[path], elapsed[path]
        for _ in range(_EVENTS_A_CALL):
            if rows[state, 0] == NONE:
                states[path] = state
                expand(store, compiled, states[path : path + 1])
            if rows[state, 0] == NONE or panel == len(lengths):
                break
            total = 0.0
            for jump in range(rows[state, 0], rows[state, 1]):
                total += rates[jump] * levels[panel, shapes[jump]]
            now -= np.log(1 - rng.random()) / total
            if not now < lengths[panel]:
                for word in range(keys.shape[1]):
                    ends[panel, path, word] = keys[state, word]
                panel, now = panel + 1, 0.0
                continue
            left, jump = total * rng.random(), rows[state, 0]
            while (left := left - rates[jump] * levels[panel, shapes[jump]]) >= 0 and jump + 1 < rows[state, 1]:
                jump += 1
            state = targets[jump]
            events += 1
        states[path], panels[path], elapsed[path] = state, panel, now
    return events


@kernel
def _climb(
    store: Store, compiled: CompiledEvents, rng: np.random.Generator, directions: Array, extents: Array,
    states: Array, steps: Array, heights: Array, summits: Array,
) -> None:  # fmt: skip
    """Each path mostly takes the jump that leads furthest in its direction, whatever the rate, and notes its summit."""
    keys, rows, targets, fields = store.keys, store.rows, store.targets, compiled.fields
    for path in range(len(states)):
        while steps[path] > 0:
            expand(store, compiled, states[path : path + 1])
            first, end = rows[states[path], 0], rows[states[path], 1]
            if first == NONE:
                break
            steps[path] = steps[path] - 1 if end > first else 0
            best, at_random = -np.inf, rng.random() < _AT_RANDOM
            for jump in range(first, end):
                height = 0.0
                for k in range(len(fields)):
                    value = (keys[targets[jump], fields[k, WORD]] >> fields[k, SHIFT]) & fields[k, MASK]
                    height += directions[path, k] * (1 - abs(1 - value / extents[k]))  # it falls beyond the extent
                if height > heights[path]:
                    heights[path] = height
                    for word in range(keys.shape[1]):
                        summits[path, word] = keys[targets[jump], word]
                if (merit := rng.random() if at_random else height) > best:
                    best, states[path] = merit, targets[jump]


class Paths:
    """Independent paths from the states with these `keys`. The seed is fixed, so that a solve can be repeated."""

    def __init__(self, declaration: Declaration, options: Options, keys: Array) -> None:
        self.declaration, self.options = declaration, options
        self.catalogue = Catalogue(declaration, options)
        self.rng = np.random.default_rng(0)
        self.numbers = self.catalogue.numbers(keys)
        self.events = 0

    @property
    def keys(self) -> Array:
        return self.catalogue.store.keys[self.numbers]

    def _resume(self) -> None:
        heartbeat()
        catalogue = self.catalogue
        if catalogue.size > _MOST_REMEMBERED or catalogue.bytes_used > _BYTES_SHARE * self.options.max_bytes:
            keys, self.catalogue = self.keys, Catalogue(self.declaration, self.options)
            self.numbers = self.catalogue.numbers(keys)
        self.catalogue.expand(np.unique(self.numbers))

    def follow(self, levels: Array, lengths: Array, most_events: float = np.inf) -> Array | None:
        """The states [panel, path, variable] at the end of each panel; None if `most_events` pass first, in all."""
        count, box = len(self.numbers), self.declaration.box
        panels, elapsed = np.zeros(count, np.int64), np.zeros(count)
        ends = np.empty((len(lengths), count, box.words), np.int64)
        while panels.min() < len(lengths):
            if self.events > most_events:
                return None
            self._resume()
            store, compiled = self.catalogue.store, self.declaration.compiled
            known = self.catalogue.size
            self.events += _follow(store, compiled, self.rng, levels, lengths, self.numbers, panels, elapsed, ends)
            self.events += _EVENTS_A_STATE * (self.catalogue.size - known)
        return box.states(ends.reshape(-1, box.words)).reshape(len(lengths), count, -1)

    def scatter(self, extents: Array, steps: Array) -> None:
        """Send each path in a random direction by so many `steps`, up to `extents` above the least values."""
        directions = self.rng.standard_normal((len(steps), len(extents)))
        directions[1::2] = -directions[: len(steps) - 1 : 2]  # so that both ends of every variable are tried
        steps, heights, summits = steps.astype(np.int64), np.full(len(steps), -np.inf), self.keys
        while steps.any():
            self._resume()
            store, compiled = self.catalogue.store, self.declaration.compiled
            _climb(store, compiled, self.rng, directions, extents, self.numbers, steps, heights, summits)
        self.numbers = self.catalogue.numbers(summits)
