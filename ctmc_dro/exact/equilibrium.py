"""The stationary law at given arrival rates by the cheapest method in range, and the PSA on those solves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctmc_dro.chain import measures
from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.exact import overflow
from ctmc_dro.exact.choice import Plan
from ctmc_dro.exact.fischer import Conditional, LatticeBalance
from ctmc_dro.exact.spectral.basis import Modes, mode_counts, reconstruct
from ctmc_dro.exact.spectral.steady import steady_modes
from ctmc_dro.model.rates import Rates
from ctmc_solvers import poisson
from ctmc_solvers.cycle import Request
from ctmc_solvers.errors import Array, InputError, ToleranceError
from ctmc_solvers.options import SMALLEST_TOLERANCE, Options
from ctmc_solvers.pointwise import pointwise

METHODS = ("exact", "fischer", "lu", "spectral")
_SPECTRAL_SECONDS = 5e-3


@dataclass(frozen=True)
class Equilibrium:
    observed: Array
    error: float
    plan: Plan
    state: Conditional | Modes

    @property
    def error_kind(self) -> str:
        return "estimate" if self.plan.method == "spectral" else "bound"


class Stationary:
    """Stationary solves of one model, at any arrival rates."""

    def __init__(self, rates: Rates, options: Options, method: str) -> None:
        if method == "spectral":
            options.require_positive_tol()
        if options.tol == 0 and (method == "lu" or options.backend != "scipy"):
            raise InputError("tol 0 needs method fischer on backend scipy: only it keeps tiny values accurate")
        if options.backend != "scipy" and method in ("fischer", "spectral"):
            raise InputError(f"backend {options.backend} runs method lu, not {method}")
        self.rates, self.options, self.method = rates, options, method
        self.lattice = LatticeBalance(rates, options, "exact" if method == "spectral" else method)

    def _charge(self, arrivals: Array) -> float:
        return float(overflow.charge(self.rates, arrivals, arrivals[0] / self.rates.nu))

    def plan(self, arrivals: Array) -> Plan:
        tol, peak = self.options.tol, float(poisson.at_least(self.rates.beds, arrivals[0] / self.rates.nu))
        in_range = tol > 0 and self._charge(arrivals) <= overflow.SHARE * tol
        if self.method == "spectral":
            if not in_range:
                raise ToleranceError(f"{overflow.out_of_range(peak, tol)}; use method exact, or loosen tol", peak)
            return Plan("spectral", "asked for", _SPECTRAL_SECONDS, 0.0)
        method, seconds, size = self.lattice.cost(self.lattice.window(arrivals))
        if self.method != "exact" or self.options.backend != "scipy" or tol == 0:
            reason = "asked for"
        elif not in_range:
            reason = overflow.out_of_range(peak, tol)
        elif seconds < _SPECTRAL_SECONDS:
            reason = "the window is small, so it is cheaper than the spectral method"
        else:
            reason = f"it is the cheapest, and P(Q1 ≥ s), which it ignores, is {peak:.2g}"
            return Plan("spectral", reason, _SPECTRAL_SECONDS, 0.0)
        return Plan(method, reason, seconds, size / 1e9)

    def solve(self, arrivals: Array) -> Equilibrium:
        plan = self.plan(arrivals)
        if plan.method == "spectral":
            try:
                return self._spectral(arrivals, plan)
            except ToleranceError as error:
                if self.method == "spectral":
                    raise ToleranceError(f"the spectral method failed: {error}; use method exact") from error
                plan = replace(plan, reason=f"the spectral method failed: {error}")
        state = self.lattice.solve(arrivals)
        return Equilibrium(state.observed, state.error, replace(plan, method=state.method), state)

    def _modes(self, arrivals: Array, counts: tuple[int, int]) -> tuple[Modes, float]:
        scale = max(arrivals[0] / self.rates.nu, 1.0)
        modes, error = steady_modes(self.rates, arrivals, scale, counts, self.options.tol, self.options)
        return modes, error + self._charge(arrivals)

    def _spectral(self, arrivals: Array, plan: Plan) -> Equilibrium:
        error = np.inf
        for counts in mode_counts(self.rates, self.options.tol):
            modes, error = self._modes(arrivals, counts)
            if error <= self.options.tol:
                law = modes.fine[0]
                nonmandatory = law @ np.arange(modes.first, modes.last + 1) - arrivals[0] / self.rates.nu
                observed = np.array([1.0, nonmandatory, law[-1] * (modes.last == self.rates.beds), 0.0, 0.0])
                return Equilibrium(observed, error, plan, modes)
        raise ToleranceError(f"the Charlier modes leave an error of {error:.2g}", error)

    def joint_law(self, arrivals: Array, solved: Equilibrium) -> Distribution:
        """The joint law: from more modes if they converge, else from the lattice."""
        state, n1, tol = solved.state, arrivals[0] / self.rates.nu, self.options.tol
        if isinstance(state, Modes):
            for counts in mode_counts(self.rates, tol, least=8):
                try:
                    modes, error = self._modes(arrivals, counts)
                except ToleranceError:
                    break
                window, law, more = reconstruct(modes, self.rates.beds, n1, max(n1, 1.0), tol, self.options)
                if error + more <= tol:
                    return Distribution(window, law, error + more, "estimate")
            state = self.lattice.solve(arrivals)
        return Distribution(*state.joint(), state.error)


def psa(rates: Rates, options: Options, request: Request) -> tuple[Array, Array, dict[str, Any]]:
    """Observables at the times asked, their integrals, and statistics. Each is good to about tol times its range."""
    options.require_positive_tol()
    solver = Stationary(rates, replace(options, tol=max(options.tol / 4, SMALLEST_TOLERANCE)), "exact")
    methods: set[str] = set()

    def observe(levels: Array) -> Array:
        solved = solver.solve(rates.mix @ levels)
        methods.add(solved.plan.method)
        return solved.observed

    allowed = max(options.tol, 10 * SMALLEST_TOLERANCE) * np.maximum(measures.ranges(rates), 1)
    allowed[1] += 1e-13 * rates.ceilings[0]  # Q2 may come as a difference of two large means
    allowed[4] = allowed[4] if rates.theta else np.inf
    values, integrals, solves = pointwise(rates.schedule, observe, allowed, request)
    stats = {"stationary_solves": solves, "solved_by": ", ".join(sorted(methods)), "numerical_tol": options.tol}
    return values, integrals, stats | solver.lattice.stats
