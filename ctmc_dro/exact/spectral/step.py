"""One step of collocation: the sweeps that solve its equations, and what is observed at its stages."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ctmc_dro.chain.problem import HELD, PREEMPTED
from ctmc_dro.exact.spectral import corrections, equations, radau, settling
from ctmc_dro.exact.spectral.coefficients import Coefficients
from ctmc_dro.exact.spectral.couplings import Tables
from ctmc_dro.exact.spectral.equations import PARTS, System
from ctmc_dro.exact.spectral.mesh import REACH, Stencils
from ctmc_dro.exact.spectral.radau import STAGES
from ctmc_dro.exact.spectral.stage_algebra import TABLES
from ctmc_dro.exact.spectral.state import State
from ctmc_dro.exact.spectral.support import with_mass
from ctmc_solvers.kit.core import TINY, Array

# Class 2's reference is updated so often at most, until a correction is so many times what the sweeps may leave.
_MOST_UPDATES, _UPDATED_UNTIL = 8, 100.0
_FIRST_DEGREES = 2  # that those sweeps correct
_HOPELESS = 10.0  # a correction to a law of mass one


class Collocation(Coefficients):
    """It is to be settled before it is observed, but for its start."""

    def _factors(self) -> corrections.Factors:
        tables, degrees = self.couplings.tables, self.index.degrees
        starts, decays = np.empty(len(tables.compositions), dtype=np.int64), np.empty(len(tables.compositions))
        entries = corrections.share(self.system, tables, starts, decays) * self.width
        above, below = self.space("neighbours", 2, entries // STAGES + 1).reshape(2, -1)
        factors = corrections.Factors(starts, decays, self.space("pivots", entries), above, below)
        blocks, work = np.empty((len(corrections.BLOCKS), degrees, degrees)), self.space("small", degrees * degrees)
        corrections.factor(self.system, tables, self.cells, TABLES, factors, blocks, work)
        return factors

    @property
    def _fixed(self) -> tuple[System, Tables, Stencils, Array]:
        return self.system, self.couplings.tables, self.cells, TABLES

    def _scratch(self) -> tuple[Array, Array, Array]:
        space, degrees = self.space, self.index.degrees
        work = space("work", PARTS, degrees + 1, self.width + 2 * REACH)
        work[:, :, :REACH] = work[:, :, -REACH:] = 0.0
        return work, space("change", degrees, self.width), space("small", degrees)

    def settle(self, allowed: float) -> float:
        """As `settling.settle`. The first sweeps also show what class 2's reference should be."""
        space, index, sizes, ends = self.space, self.index, np.zeros(self.index.size), self.couplings.ends
        fixed = *self._fixed, self._factors()
        changing = self.start, self._with_shadows, sizes, *self._scratch()

        def sweep(degrees: int) -> Array:
            self.sweeps += 1
            if not self.batches:
                corrections.sweep(*fixed, 0, ends[degrees - 1], *changing)
                return sizes
            for degree, (begin, end) in enumerate(pairwise([0, *ends[:degrees]])):
                self.batches.update(degree, self.stages)
                corrections.sweep(*fixed, begin, end, *changing)
            return sizes

        for _ in range(_MOST_UPDATES if len(self.reference[0]) > 1 else 0):
            if not (size := sweep(min(len(index.tiers), _FIRST_DEGREES))[0]) < _HOPELESS:
                return np.inf
            self._follow(*self._reading.of_class(self.stages[0], slice(1, None)))
            if size < _UPDATED_UNTIL * allowed:
                break
        rows = [tier.rows.stop for tier in index.tiers]
        return settling.settle(sweep, self.stages, self.weights, rows, allowed, partial(space, "mixed"))

    def at_nodes(self, rows: int | Array, columns: int | slice = slice(None)) -> Array:
        """Part of the modes, with the start before the stages."""
        return np.concatenate([self.start[rows, columns, None], self.stages[rows, columns]], axis=-1)

    def _found_at_beds(self, rows: Array) -> Array:
        """Modes of degree one at the last node, as a mandatory arrival finds them."""
        found = self.at_nodes(rows, -1)
        if self.batches and self.is_at_beds and not self.classes.is_single:
            self.batches.update(1, self.stages)
            more = self.batches.by_mandatory[rows - self.index.tiers[1].rows.start]
            found += more / (self.system.arrivals[0, 0] + TINY) @ radau.TO_NODES
        return found

    def observed(self) -> Array:
        """[row, member, Radau point]: the mean number held, the chance that an arrival is blocked, and the chance that
        a mandatory arrival preempts one of them."""
        held, blocked, preempting = self._reading.of_class(self.at_nodes(0), slice(None))
        shares = self.classes.phases[1].belongs @ np.vstack([self.state.references[1], self.reference]).T
        shares /= shares.sum(axis=0)
        found, singles = np.array([shares * held, blocked, shares * preempting]), self.index.singles[1]
        if len(singles) and len(shares) > 1:
            count, parts = singles.shape[1], self.index.group_parts
            over_others = self.top.over_others[self.couplings.tops.index((1, count)), :count] @ radau.TO_NODES
            found[HELD] += parts @ (self.cells.masses @ self.at_nodes(singles[:, 0]))
            found[PREEMPTED] += parts @ (over_others * self._found_at_beds(singles)).sum(axis=1)
        return found

    def crossings(self, node: int) -> tuple[Array, list[Array]]:
        """Of class 1 alone, above that `node`: as in `Renting`."""
        found = np.zeros((2, self.index.size, STAGES))
        if 0 <= node < self.width - 1:
            if self.batches:
                self.batches.node = node
                for degree in range(len(self.index.tiers)):
                    self.batches.update(degree, self.stages)
            equations.crossings(*self._fixed, self.start, self._with_shadows, *self._scratch()[:2], node, found)
        return found, self.batches.at_beds if self.batches else []

    def end(self, observed: Array) -> State:
        return replace(
            self.state,
            first=self.first,
            modes=with_mass(self.stages[..., -1].copy(), self.known.split.within[-1], self.cells.masses),
            recurrence=np.array([each[..., -1] for each in self.basis]),
            references=(self.known.means[-1], self.reference[-1]),
            observed=observed,
            offered=self.known.offered[-1],
            culled=self.state.culled + self.culled * self.known.length,
        )
