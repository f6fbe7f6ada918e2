"""Solves of a large declared chain whose states are shared among MPI ranks."""

from functools import cached_property

import numpy as np

from ctmc_solvers.backends.petsc.balance import SharedBalance
from ctmc_solvers.backends.petsc.ranks import RANKS
from ctmc_solvers.backends.petsc.series import PetscOperator
from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.exceptions import InputError, ToleranceError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.declared.matrices import Law
from ctmc_solvers.declared.shared import Share
from ctmc_solvers.drivers import periodic, transient
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.solving.marching import NAME, Marching
from ctmc_solvers.solving.outcome import Outcome
from ctmc_solvers.uniformization.sparse import FixedSpace
from ctmc_solvers.uniformization.stepping import rounding_bias
from ctmc_solvers.window import probes

_PINS, _LIKELY = 2, 1e-3  # tries at a likely state; and the share of the largest probability that it must have
_RESIDUAL = 1e-3  # over tol and the pin's exit rate, at first: reaching the pin seldom takes many more stays


class Shared:
    """The chain as this rank holds it."""

    def __init__(self, declaration: Declaration, options: Options) -> None:
        self.declaration, self.options = declaration, options
        self.share = Share.of(declaration, options)

    @cached_property
    def observables(self) -> tuple[Array, Array]:
        """This rank's, and their extremes on all."""
        return self.share.observables()

    def means(self, law: Array) -> tuple[Array, Array]:
        """Of the observables; and their extremes."""
        observables, extremes = self.observables
        return RANKS.total(observables @ law), extremes

    def whole_law(self, local: Array) -> Law:
        return Law(RANKS.stack(self.share.keys), self.share.layout.gather(local))

    def local_law(self, law: Law) -> Array:
        numbers, layout = self.share.numbers(law.keys), self.share.layout
        for missing in self.declaration.box.states(law.keys[numbers < 0]):
            raise InputError(
                f"the chain does not reach the state {self.declaration.box.describe(missing)} from its start"
            )
        mine = (layout.start <= numbers) & (numbers < layout.stop)
        return np.bincount(numbers[mine] - layout.start, law.probabilities[mine], len(self.share.keys)).astype(float)

    def stationary(self, levels: Array) -> tuple[Array, float]:
        """This rank's part of the law, and the bound on its error."""
        share, tol = self.share, self.options.tol
        pin = int(share.numbers(probes.likely_state(self.declaration, self.options, levels))[0])
        with task("the stationary law"):
            for _ in range(_PINS):
                inflows, most_terms = share.inflows(levels)
                balance, law = SharedBalance(share.layout, inflows, pin), None
                for enough in (_RESIDUAL * tol * float(RANKS.total(balance.killing.sum())), 0.0):
                    law = np.maximum(np.nan_to_num(balance.law(enough, law), posinf=1.0), 0.0)
                    law /= RANKS.total(law.sum()) or 1.0
                    if not tol < (error := balance.error_bound(law, most_terms)) < np.inf:
                        break
                assert law is not None
                at_pin, most = RANKS.total(law @ balance.is_pin), RANKS.largest(law.max(initial=0.0))
                balance.destroy()
                if error <= tol:
                    return law, error
                if at_pin >= _LIKELY * most:
                    break
                pin = int(RANKS.largest(share.layout.numbers[law == most].max(initial=0)))
        found = f"its error bound is {error:.2g}" if np.isfinite(error) else "no error bound holds"
        raise ToleranceError(f"the PETSc solve misses tol {tol:g}, for {found}", error if np.isfinite(error) else None)


class RankSolver(Marching[Array]):
    """A state is this rank's part of the law."""

    def __init__(self, shared: Shared, schedule: Schedule) -> None:
        super().__init__(schedule, shared.options)
        self.shared = shared
        inflows = [shared.share.inflows(unit)[0] for unit in np.eye(1 + len(schedule.profiles))]
        self.operator = PetscOperator(shared.share.layout, inflows, shared.observables[0])
        self.fastest = float(self.operator.exit_rates.sum())
        self.bias = rounding_bias(self.fastest, 0.0)  # the slowest rate is not known

    @property
    def space(self) -> FixedSpace:
        return FixedSpace(self.operator, communicator=RANKS)

    @property
    def extremes(self) -> Array:
        return self.shared.observables[1]

    def _as_law(self, state: Array) -> Law:
        return self.shared.whole_law(state)

    def transient(self, start: Law, times: transient.Times) -> Outcome:
        law = self.shared.local_law(start)
        with task(NAME) as tick:
            return self._transient(law, RANKS.total(self.operator.observables @ law), times, tick)

    def periodic(self, request: periodic.OutputRequest) -> Outcome:
        declaration, period = self.shared.declaration, self.schedule.period
        found = probes.through_seasons(declaration, self.options, self.schedule)
        law = self.shared.local_law(Law(declaration.box.keys(found.typical[None]), np.ones(1)))
        iteration = periodic.Iteration(law, found.condition(period), periodic.segment_count(self.fastest * period))
        return self._periodic(request, iteration, ErrorKind.ESTIMATE)
