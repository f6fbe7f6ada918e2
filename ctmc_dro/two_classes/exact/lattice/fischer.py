"""The methods "fischer" and "lu": the stationary law on the lattice, with a proved bound.

Above s there is one state a level, so those levels are a Poisson tail in closed form, and the rest is the chain
conditioned on Q1 ≤ s. That is solved on a window: by elimination over the levels of Q1 without subtraction, in the
style of Fischer (1980), or where the window is wide by sparse LU. With r the residual of the result in the whole
chain, its error is at most t* ‖r‖ (see `two_classes.chain.mixing`).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ctmc_dro.model.pool import NEGLIGIBLE
from ctmc_dro.two_classes.chain import generator, mixing, observables
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.guess import likely_window, nonmandatory_cap
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.chain.window import BYTES_PER_ROW, Window
from ctmc_dro.two_classes.exact.equilibrium import Equilibrium, for_problem
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import GB, Array, InputError, Options, StatedError, ToleranceError, poisson
from ctmc_solvers.kit.steady import (
    Moves,
    TruncatedLaw,
    banded_gth,
    dispatch,
    dissection_ranks,
    elimination_first,
    superlu,
    truncated,
)
from ctmc_solvers.kit.stepping import ASKED_FOR, Candidate, Plan

FISCHER, LU = "fischer", "lu"
_ROUNDING = 2e-14  # an allowance, in total variation
_LU_ROUNDING = 1e-15  # the residual that LU leaves, over the arrival rate

# Fitted, so that the first window nearly always does: the events in which its rim loses its own mass, and a margin.
_EVENTS_A_LOSS, _EXTRA_DEPTH = 50, 4.5
_MOST_ATTEMPTS = 12
_FIRST_GROWTH, _SPARE = 12, 4  # a window that leaks grows by this fraction of its extent, doubling, and these states
_ROWS_GROWTH = 3  # and by this much less in Q1, whose law is known
_LEAK_SHARE = 1 / 4  # of the residual; below it, rounding is the cause, and a wider window would not help
_PETSC_SHARE = 1 / 10  # of the residual allowed, at which its iteration stops
_PETSC_SECONDS, _PETSC_BYTES = 6e-6, 800  # for each state of a rank, with multigrid
_REGION_MARGIN = 2  # states, around the windows of the period


@dataclass(frozen=True)
class ConditionalLaw:
    """The law given Q1 ≤ s, and a bound on the total-variation error of the whole law. It serves as `Laws`."""

    window: Window
    law: Array
    reserve: int
    n1: float
    error: float
    method: str

    @property
    def observed(self) -> Array:
        window, beds = self.window, self.window.beds
        within = float(poisson.at_most(beds, self.n1))
        all_mandatory = float(poisson.at_least(beds, self.n1))
        i, j = window.states()
        preemptible = window.starts[:-1][(window.low == 0) & (window.high > 0) & (window.rows < beds)]
        observed = np.ones(len(observables.OBSERVABLES))
        observed[observables.NONMANDATORY] = within * self.law @ j
        observed[observables.PREEMPTIBLE] = within * self.law[preemptible].sum()
        observed[observables.ALL_MANDATORY] = all_mandatory
        observed[observables.OVERFLOWING] = self.n1 * all_mandatory
        observed[observables.RENTED] = poisson.mean_excess(beds, self.n1)
        blocking = (window.free_beds() <= self.reserve) & (i < beds)
        observed[observables.BLOCKING] = within * self.law[blocking].sum() + all_mandatory
        return observed

    def joint(self, t: float) -> Distribution:
        """The whole law, with the Poisson tail written out."""
        beds = self.window.beds
        first, last = poisson.ends(self.n1, NEGLIGIBLE)
        if last <= beds:
            return Distribution(self.window, self.law, self.error)
        window = Window.box(beds, (max(first, beds + 1), last))
        if first <= beds:
            window = Window.union([self.window, window])
        i = window.spread(window.rows)
        within = window.take(self.window, self.law) * poisson.at_most(beds, self.n1)
        return Distribution(window, np.where(i > beds, poisson.pmf(i, self.n1), within), self.error)

    def occupancies(self, times: Array) -> Iterator[Array]:
        return (self.joint(t).marginal() for t in times)


def require_backend(options: Options, method: str) -> None:
    if options.backend != "scipy" and method != LU:
        raise InputError(f"backend {options.backend} runs method {LU}, not {method}")


class LatticeBalance:
    """Stationary solves of one model at any arrival rates, which share CHOLMOD's ordering.

    `method` is FISCHER or LU, or None to choose for each window.
    """

    def __init__(self, rates: Rates, options: Options, method: str | None = None) -> None:
        if options.tol == 0 and (method == LU or options.backend != "scipy"):
            raise InputError("tol 0 needs method fischer on backend scipy: only it keeps tiny values accurate")
        if method:
            require_backend(options, method)
        self.rates, self.options, self.method = rates, options, method
        self.relaxation = mixing.relaxation_time(rates)
        self.stats = {"solves": 0, "largest_window": 0, "orderings": 0}
        self._region: Window | None = None
        self._ranks = np.empty(0, dtype=int)

    def candidate(self, arrivals: Array) -> Candidate[Equilibrium]:
        def run(plan: Plan) -> Equilibrium:
            found = self.solve(arrivals)
            plan = replace(plan, method=found.method)  # a wider window may have changed it
            return Equilibrium(found.observed, StatedError(found.error), plan, found, self.stats)

        return Candidate(self._plan(self._first_window(arrivals)), run)

    def _first_window(self, arrivals: Array) -> Window:
        rates, tol = self.rates, self.options.tol
        n1, n2 = rates.stationary_loads(arrivals)
        if tol == 0:
            last = rates.beds if n1 else 0
            self.options.require_memory(BYTES_PER_ROW * last, "keeping every state (tol 0)", "set a tol")
            return Window.box(rates.beds, (0, last))
        losses = 1 + arrivals.sum() * self.relaxation / _EVENTS_A_LOSS
        depth = float(np.log(losses) - np.log(tol)) + _EXTRA_DEPTH
        first, last = (min(end, rates.beds) for end in poisson.ends(n1, depth))
        return likely_window(rates, n1, n2, depth, (first, last))

    def _plan(self, window: Window) -> Plan:
        band = int(window.widths.max()) + 2 if len(window.low) > 1 else 1
        size = banded_gth.factor_bytes(window.size, band) + generator.BYTES_PER_STATE * window.size
        lu_floor = _LU_ROUNDING * self.rates.peak_arrivals.sum() * self.relaxation
        eliminate = elimination_first(self.options, quick=banded_gth.is_quick(band, size), lu_floor=lu_floor)
        if self.method == FISCHER or self.method is None and eliminate:
            return Plan(FISCHER, ASKED_FOR, banded_gth.seconds(window.size, band), size / GB)
        if self.options.backend == "petsc":
            shared = window.size / dispatch.ranks()
            return Plan(LU, ASKED_FOR, _PETSC_SECONDS * shared, _PETSC_BYTES * shared / GB)
        return Plan(LU, ASKED_FOR, superlu.lattice_seconds(window.size), superlu.lattice_bytes(window.size) / GB)

    def solve(self, arrivals: Array) -> ConditionalLaw:
        """On ever wider windows, until the error is within the tolerance."""
        rates, tol = self.rates, self.options.tol
        n1, n2 = rates.stationary_loads(arrivals)
        within = float(poisson.at_most(rates.beds, n1))
        window = self._first_window(arrivals)
        likely = _nearest_state(rates, window, n1, n2)
        least = np.inf
        for attempt in range(_MOST_ATTEMPTS):
            plan = self._plan(window)
            self.options.require_memory(GB * plan.memory, f"a stationary solve on {window.size:,} states")
            self.stats["solves"] += 1
            self.stats["largest_window"] = max(self.stats["largest_window"], window.size)
            solver = self._eliminate if plan.method == FISCHER else self._factorise
            found = solver(window, arrivals, int(window.index(*likely)))
            error = within * found.residual * self.relaxation + _ROUNDING
            if error <= tol or tol == 0:
                return ConditionalLaw(window, found.law, rates.reserve, n1, error, plan.method)
            least = min(least, error)
            if found.leak < _LEAK_SHARE * found.residual and attempt:
                break
            i, j = window.locate(np.array([np.argmax(found.law)]))
            likely = (int(i[0]), int(j[0]))
            window = _widened(window, attempt, can_rise=n1 > 0)
        raise ToleranceError(f"the stationary error cannot be brought below {least:.2g}; loosen tol", least)

    def _eliminate(self, window: Window, arrivals: Array, pin: int) -> TruncatedLaw:
        levels = np.append(1.0, arrivals)
        found = generator.moves(self.rates, window, 0, window.size, top=window.beds)
        moves = Moves.joined([each._replace(rates=levels[transition.part] * each.rates) for transition, each in found])
        return truncated.by_elimination(moves, window.size, pin)

    def _factorise(self, window: Window, arrivals: Array, pin: int) -> TruncatedLaw:
        rows = generator.WindowRows(self.rates, window, arrivals[:, None], top=window.beds)
        if self.options.backend == "petsc":
            return truncated.by_petsc(rows, pin, _PETSC_SHARE * self.options.tol / self.relaxation)
        order = self._order(window) if self.options.backend == "cholmod" else None
        return truncated.by_lu(rows, pin, self.options.backend, order)

    def _order(self, window: Window) -> Array:
        """The window's states in the nested-dissection order of one region, which holds every window of the period."""
        region = self._region
        if region is None or Window.union([region, window]).size > region.size:
            seasons = np.unique(self.rates.arrivals(self.rates.grid).T, axis=0)
            region = Window.union([window, *map(self._first_window, seasons)]).grown([_REGION_MARGIN] * 4)
            needed = 2 * generator.BYTES_PER_STATE * region.size  # the matrices, and their symmetric pattern
            self.options.require_memory(needed, f"CHOLMOD's ordering of {region.size:,} states", "use backend scipy")
            self._ranks = dissection_ranks(generator.inflows(self.rates, region, 0, region.size, leak=True))
            self._region = region
            self.stats["orderings"] += 1
        return np.argsort(self._ranks[region.index(*window.states())])


def _nearest_state(rates: Rates, window: Window, n1: float, n2: float) -> tuple[int, int]:
    i = int(np.clip(n1, window.first, window.last))
    row = i - window.first
    held = min(n2, float(nonmandatory_cap(rates, n1, i)))
    free = int(np.clip(window.beds - i - int(held), window.low[row], window.high[row] - 1))
    return i, window.beds - i - free


def _widened(window: Window, attempt: int, can_rise: bool) -> Window:
    rows = (_SPARE + len(window.low) * 2**attempt // _FIRST_GROWTH) // _ROWS_GROWTH
    columns = _SPARE + window.widths.max() * 2**attempt // _FIRST_GROWTH
    up = min(rows, window.beds - window.last) if can_rise else 0
    return window.grown([rows, up, columns, columns])


def candidates(method: str, problem: TwoClassProblem) -> list[Candidate[TwoClassOutcome]]:
    balance = LatticeBalance(problem.rates, problem.options, method)
    return for_problem(problem, balance.candidate(problem.rates.means))
