"""A whole declared chain, built so that each MPI rank finds and holds only its share of the states.

While states are being found, a hash of the key decides whose each is. Then they are sorted into ranges.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ctmc_solvers.backends.petsc.ranks import RANKS, WORLD, Layout
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import heartbeat, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.box import sortable
from ctmc_solvers.declared.catalogue import Catalogue
from ctmc_solvers.declared.declaration import Declaration

_BATCH = 2**14  # states, whose jumps then stay in the cache
_MIXER = np.uint64(0xD6E8FEB86659FD93)  # odd, and not the catalogue's, whose slots must stay evenly used
_NO_LIMIT = 1e30  # bytes. The ranks check the memory together
_SAMPLES = 1000  # of each rank's keys, from which the ranges are chosen
_BYTES_PER_JUMP, _BYTES_PER_STATE = 50, 250  # at the peak of a solve, besides the observables


def _together(error: InputError | None) -> None:
    """If one rank has found a fault, all raise it, and none is left waiting."""
    for found in filter(None, WORLD.allgather(error)):
        raise found


def _expanded(declaration: Declaration, options: Options, keys: Array) -> Catalogue:
    """A catalogue whose first states are these, and whose others are their targets. Every rank must call it."""
    catalogue, error = Catalogue(declaration, options), None
    try:
        catalogue.expand(catalogue.numbers(keys))
    except InputError as found:
        error = found
    _together(error)
    heartbeat()
    return catalogue


def _to_owners(keys: Array, owners: Array) -> Array:
    order = np.argsort(owners, kind="stable")
    return RANKS.send(keys[order], np.bincount(owners, minlength=WORLD.size))[0]


def _hashed_owners(keys: Array) -> Array:
    mixed = np.zeros(len(keys), np.uint64)
    for word in keys.T.astype(np.uint64):
        mixed = (mixed ^ word ^ (word >> np.uint64(31))) * _MIXER
    return ((mixed >> np.uint64(40)) % np.uint64(WORLD.size)).astype(np.int16)


def _explore(declaration: Declaration, options: Options) -> Array:
    """This rank's keys."""
    mine, done, jumps = Catalogue(declaration, options.within(options.tol, _NO_LIMIT)), 0, 0
    start = declaration.box.keys(declaration.start[None])
    mine.numbers(start[_hashed_owners(start) == WORLD.rank])
    per_state = _BYTES_PER_STATE + 8 * len(declaration.rewards)
    while True:
        waiting, size, needed = RANKS.largest(
            [mine.size - done, mine.size, per_state * mine.size + _BYTES_PER_JUMP * jumps]
        )
        options.require_memory(needed, f"a rank's share of {size:,} states or more", "use more ranks")
        if not waiting:
            return mine.store.keys[: mine.size]
        batch = mine.store.keys[done : min(done + _BATCH, mine.size)]
        found = _expanded(declaration, options, batch)
        targets = found.store.keys[len(batch) : found.size]
        mine.numbers(_to_owners(targets, _hashed_owners(targets)))
        done, jumps = done + len(batch), jumps + found.jump_count


@dataclass(frozen=True)
class Share:
    """`keys` ascend, and `splitters` are the least that each later rank may have."""

    declaration: Declaration
    options: Options
    keys: Array
    splitters: Array
    layout: Layout

    @classmethod
    def of(cls, declaration: Declaration, options: Options) -> "Share":
        if declaration.box.unbounded.any():
            raise InputError("backend petsc needs every state; give each variable an upper end, or use backend scipy")
        with task("finding the states"):
            keys = _explore(declaration, options)
        samples = np.sort(sortable(RANKS.stack(keys[:: 1 + len(keys) // _SAMPLES])))
        splitters = samples[np.arange(1, WORLD.size) * len(samples) // WORLD.size]
        keys = _to_owners(keys, np.searchsorted(splitters, sortable(keys), side="right").astype(np.int16))
        layout = Layout(np.cumsum([0, *WORLD.allgather(len(keys))]))
        return cls(declaration, options, keys[np.argsort(sortable(keys))], splitters, layout)

    def numbers(self, keys: Array) -> Array:
        """Of these states among all, or -1 for one that the chain does not reach. Every rank must call it."""
        order = np.argsort(sortable(keys))
        counts = np.diff([0, *np.searchsorted(sortable(keys[order]), self.splitters), len(keys)])
        asked, coming = RANKS.send(keys[order], counts)
        places = np.searchsorted(sortable(self.keys), sortable(asked))
        known = places < len(self.keys)
        known[known] = (self.keys[places[known]] == asked[known]).all(axis=1)
        numbers = np.empty(len(keys), np.int64)
        numbers[order] = RANKS.send(np.where(known, self.layout.start + places, -1), coming)[0]
        return numbers

    def _rows(self, levels: Array) -> Iterator[sparse.csr_array]:
        for first in range(0, int(RANKS.largest(len(self.keys))), _BATCH):
            batch = self.keys[first : first + _BATCH]
            found = _expanded(self.declaration, self.options, batch)
            jumps = found.jumps_among(np.arange(len(batch)), self.numbers(found.store.keys[: found.size]))
            shape = (len(batch), self.layout.size)
            rates = sparse.csr_array((jumps.at(levels), jumps.targets, jumps.starts.astype(np.int32)), shape)
            if len(batch):
                exits = sparse.csr_array(
                    (rates.sum(axis=1), self.layout.start + first + np.arange(len(batch)), np.arange(len(batch) + 1)),
                    shape,
                )
                yield rates - exits

    def inflows(self, levels: Array) -> tuple[PETSc.Mat, int]:
        """The generator's transpose at these levels of the shapes; and the most jumps into or out of a state."""
        with task("building the generator"):
            rows = sparse.csr_array(
                sparse.vstack([sparse.csr_array((0, self.layout.size)), *self._rows(levels)], format="csr")
            )
        generator = self.layout.matrix(rows)
        columns = np.sort(rows.indices)
        del rows
        targets = np.flatnonzero(np.diff(columns, prepend=-1))
        arriving = self.layout.scattered(columns[targets].astype(np.int64), np.diff(targets, append=len(columns)) * 1.0)
        del columns
        inflows = generator.transpose(PETSc.Mat())
        generator.destroy()
        return inflows, int(RANKS.largest(arriving.max(initial=len(self.declaration.events))))

    def observables(self) -> tuple[Array, Array]:
        """This rank's, and the extremes of all."""
        observables, error = np.empty((0, 0)), None
        try:
            observables = self.declaration.observe(self.keys)
        except InputError as found:
            error = found
        _together(error)
        least, most = observables.min(axis=1, initial=np.inf), observables.max(axis=1, initial=-np.inf)
        return observables, np.array([-RANKS.largest(-least), RANKS.largest(most)])
