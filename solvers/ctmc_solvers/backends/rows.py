"""The form in which any back end receives a generator."""

from collections.abc import Sequence
from typing import Protocol

from scipy import sparse

from ctmc_solvers.core.types import Array


class Rows(Protocol):
    """A generator A0 + Σ f_k A_k that can be assembled a range of states at a time."""

    @property
    def size(self) -> int: ...

    def inflows(self, start: int, stop: int) -> list[sparse.csr_array]:
        """Rows start:stop of the transposes of A0, A1, …"""


class Assembled:
    """`Rows` of matrices that already exist."""

    def __init__(self, parts: Sequence[sparse.sparray]) -> None:
        self.transposes = [sparse.csr_array(part.T) for part in parts]
        self.size = parts[0].shape[0]

    def inflows(self, start: int, stop: int) -> list[sparse.csr_array]:
        return [matrix[start:stop] for matrix in self.transposes]


def combine(parts: Sequence[sparse.sparray], levels: Array) -> sparse.csr_array:
    """Σ levels[k] · parts[k]"""
    return sparse.csr_array(sum(float(level) * part for level, part in zip(levels, parts, strict=True)))
