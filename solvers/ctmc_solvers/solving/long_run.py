"""Stationary solves of a chain at any levels of its shapes: on the whole chain where that fits, else on a window."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ctmc_solvers.backends.cholmod import dissection_ranks
from ctmc_solvers.core.errors import StatedError
from ctmc_solvers.core.exceptions import InputError, OverMemory, ToleranceError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.chain import Chain
from ctmc_solvers.declared.matrices import Law, Whole, extremes_of
from ctmc_solvers.steady import classes
from ctmc_solvers.steady.irreducible import PETSC, least_bytes
from ctmc_solvers.window.growth import GrowingWindow

if TYPE_CHECKING:
    from ctmc_solvers.solving.by_ranks import Shared


@dataclass(frozen=True)
class Stationary:
    """A law, the means of the observables, and their extremes over its states."""

    law: Law
    observed: Array
    extremes: Array
    error: StatedError
    method: str


class StationarySolver:
    """CHOLMOD's ordering is found once, and serves all levels."""

    def __init__(self, chain: Chain, options: Options) -> None:
        self.chain, self.options = chain, options

    @cached_property
    def whole(self) -> Whole | None:
        """None if it does not fit in memory."""
        chain, options = self.chain, self.options
        can_grow = chain._windowed is not None and options.tol > 0 and options.backend == "scipy"
        if chain._windowed and chain._box.unbounded.any():
            if not can_grow:
                raise InputError("tol 0 and the other back ends need every state; give each variable an upper end")
            return None
        try:
            whole = chain._whole_within(options)
            needed = least_bytes(len(whole.jumps.rates), len(whole.keys))
            options.require_memory(needed, f"a stationary solve on {len(whole.keys):,} states", "shrink the chain")
        except OverMemory:
            if can_grow:
                return None
            raise
        return whole

    @cached_property
    def _ranks(self) -> Array | None:
        if self.whole is None or self.options.backend != "cholmod":
            return None
        return dissection_ranks([self.whole.jumps.generator(np.ones(1 + len(self.chain._seasons.varying)))])

    @cached_property
    def _shared(self) -> "Shared":
        from ctmc_solvers.solving.by_ranks import Shared  # optional

        assert self.chain._windowed
        return Shared(self.chain._windowed.declaration(), self.options)

    def solve(self, levels: Array) -> Stationary:
        if not (self.options.backend == "petsc" and self.chain._windowed and self.options.tol > 0):
            return self._on_one_rank(levels)
        try:
            law, error = self._shared.stationary(levels)
        except ToleranceError as refusal:
            try:  # each rank alone, which can eliminate, and can name the classes
                return StationarySolver(self.chain, replace(self.options, backend="scipy")).solve(levels)
            except OverMemory:
                raise refusal from None
        observed, extremes = self._shared.means(law)
        return Stationary(self._shared.whole_law(law), observed, extremes, StatedError(error), PETSC)

    def _on_one_rank(self, levels: Array) -> Stationary:
        if (whole := self.whole) is None:
            return self._on_a_window(levels)
        rates = whole.jumps.matrix(levels)
        members = classes.closed_class(rates, whole.describe)
        assert members is not None
        answer = classes.solve(rates, members, self.options, whole.describe, self._ranks)
        law = Law(whole.keys, answer.law)
        return Stationary(law, whole.observables @ answer.law, whole.extremes, StatedError(answer.error), answer.method)

    def _on_a_window(self, levels: Array) -> Stationary:
        assert self.chain._windowed
        declaration = self.chain._windowed.declaration()
        found = GrowingWindow(declaration, self.options, levels).settle()
        observables = declaration.observe(found.keys)
        law = Law(found.keys, found.law)
        return Stationary(law, observables @ found.law, extremes_of(observables), found.error, found.method)
