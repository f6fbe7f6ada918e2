"""A generator A0 + Σ f_k A_k as one list of jumps, from which each solver makes the form that it needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctmc_solvers.core.types import Array

OUTSIDE = -1  # the target of a jump that leaves the states at hand


class Jumps(NamedTuple):
    """The jumps from state x are those from `starts[x]` to `starts[x + 1]`. Shape 0 is the constant one."""

    starts: Array
    targets: Array
    rates: Array
    shapes: Array

    @classmethod
    def of(cls, parts: Sequence[sparse.sparray]) -> "Jumps":
        """From the generators A0, A1, …"""
        entries = [sparse.coo_array(part) for part in parts]
        sources, targets, rates = (
            np.concatenate([getattr(e, name) for e in entries]) for name in ("row", "col", "data")
        )
        shapes = np.repeat(np.arange(len(parts), dtype=np.int16), [each.nnz for each in entries])
        kept = np.flatnonzero((sources != targets) & (rates != 0))
        kept = kept[np.lexsort((targets[kept], sources[kept]))]
        starts = np.searchsorted(sources[kept], np.arange(parts[0].shape[0] + 1))
        return cls(starts, targets[kept].astype(np.int32), rates[kept], shapes[kept])

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def sources(self) -> Array:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def at(self, levels: Array) -> Array:
        """The rate of each jump, with the shapes at these levels."""
        return self.rates if (levels == 1).all() else self.rates * levels[self.shapes]

    def matrix(self, levels: Array) -> sparse.csr_array:
        """The rates among the states, with no diagonal. It may share memory with the jumps."""
        rates, targets = self.at(levels), self.targets
        starts = self.starts.astype(np.int32 if len(rates) < 2**31 else np.int64)
        if len(rates) and (rates.min() == 0 or targets.min() == OUTSIDE):
            kept = (rates != 0) & (targets != OUTSIDE)
            starts = np.append(0, np.cumsum(kept))[self.starts].astype(starts.dtype)
            rates, targets = rates[kept], targets[kept]
        matrix = sparse.csr_array((rates, targets, starts), shape=(self.size, self.size))
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return matrix

    def generator(self, levels: Array) -> sparse.csr_array:
        rates = self.matrix(levels)
        return sparse.csr_array(rates - sparse.diags_array(rates @ np.ones(self.size)))

    def leaks(self, levels: Array) -> Array:
        """Each state's rate of leaving the states at hand."""
        leaving = np.flatnonzero(self.targets == OUTSIDE)
        sources = np.searchsorted(self.starts, leaving, side="right") - 1
        return np.bincount(sources, self.rates[leaving] * levels[self.shapes[leaving]], self.size)
