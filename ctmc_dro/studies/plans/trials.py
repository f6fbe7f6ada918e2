"""What a plan delivers, by the chain or by the modified offered load, and whether that meets a target."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ctmc_dro.approx import mol
from ctmc_dro.chain.changes import Changes
from ctmc_dro.chain.problem import BLOCKED, PREEMPTED, GroupProblem, Regime
from ctmc_dro.exact.offered import Offered
from ctmc_dro.methods.method import Method
from ctmc_dro.model.model import Model, slots_of
from ctmc_dro.model.pool import Pool
from ctmc_dro.results import assemble, by_group
from ctmc_dro.solving.certificate import is_slow_on_the_lattice
from ctmc_dro.studies.plans.target import Plan, Target
from ctmc_dro.studies.searches import first_within
from ctmc_dro.two_classes.approx.mol import ModifiedOfferedLoad
from ctmc_dro.two_classes.chain.problem import TwoClassProblem
from ctmc_dro.two_classes.exact.certificate.functions import FOR_FORCED
from ctmc_dro.two_classes.exact.certificate.march import BackwardSolver
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import (
    EXACT,
    SMALLEST_TOLERANCE,
    Array,
    ErrorKind,
    Options,
    RoundingLimit,
    StatedError,
    ToleranceError,
    heartbeat,
    interpolate,
    poisson,
)

_RENTED_SAMPLES = 1024  # in a slot, for the mean of rented beds, which is given without an error
_TIGHTER = 30  # each time that a value cannot be told from the target
_LAST_TOL = 10 * SMALLEST_TOLERANCE
_NEAR_ROUNDING = 1e-9  # at a looser tol, rounding can only come from modes that diverge
_FORMULA_SHARE = 1e-5  # of the target, for the quadrature of the formula


def as_plan(beds: Iterable[float] | Array) -> Plan:
    return tuple(round(float(count)) for count in beds)


@dataclass(frozen=True)
class Delivered:
    """The numbers `released` in each slot, with the closing at its start; and the `error` of any sum of them.

    `forced` is the part, a year, that closings release, and `rented` the mean of rented beds.
    """

    released: Array
    error: StatedError = EXACT
    forced: float = 0.0
    rented: float = np.nan


class Trials(ABC):
    """Each plan is solved once. No slot may have fewer beds than `least`."""

    def __init__(self, target: Target, least: int) -> None:
        self.target, self.least, self._units = target, least, target.units

    @abstractmethod
    def delivered(self, plan: Plan) -> Delivered: ...

    def values(self, plan: Plan) -> Array:
        """The releases a year, or the share of each slot."""
        released = self.delivered(plan).released
        return (released if self.target.by_slot else released.sum(keepdims=True)) / self._units

    def met(self, plan: Plan) -> Array:
        """Whether each of the values is within the target."""
        return self.values(plan) <= self.target.most


class ByFormula(Trials):
    """Liu and Wein's modified offered load, slot by slot. It knows of no closings, and of no reserve."""

    def __init__(self, target: Target, least: int) -> None:
        super().__init__(target, least)
        self._known: dict[tuple[int, int], float] = {}
        self._offered = Offered(target.pool) if target.model.groups else None
        self._spans = list(pairwise(target.edges.tolist()))

    def _releases(self, beds: int, t: Array) -> Array:
        """[time, 1]"""
        target = self.target
        if self._offered:
            return mol.measures(target.pool, self._offered, beds, t)[1:, target.places].sum(axis=(0, 1))[:, None]
        return ModifiedOfferedLoad(Rates(target.model.replace(beds=beds, reserve=0)))(t)[:, 1:].sum(
            axis=1, keepdims=True
        )

    def released(self, slot: int, beds: int) -> float:
        if (slot, beds) not in self._known:
            rates, span = self.target.pool, self._spans[slot]
            allowed = _FORMULA_SHARE * self.target.most * self._units.min(keepdims=True) / rates.period
            panels = list(rates.schedule.stretches(*span))
            curve = interpolate(partial(self._releases, beds), panels, allowed, rates.schedule.inset)
            self._known[slot, beds] = max(float(curve.integral(*span)[0]), 0.0)
        return self._known[slot, beds]

    def delivered(self, plan: Plan) -> Delivered:
        return Delivered(np.array([self.released(slot, beds) for slot, beds in enumerate(plan)]))


class ByChain(Trials):
    """`met` tightens the tolerance until the error cannot change its answer, and raises if it cannot."""

    def __init__(self, target: Target, least: int, method: Method, options: Options) -> None:
        super().__init__(target, least)
        self.method, self.options = method, options
        self.solves, self.kind = 0, ErrorKind.BOUND  # the weakest so far
        self._known: dict[Plan, tuple[float, Delivered]] = {}

    def _delivered(self, model: Model, options: Options) -> Delivered:
        slots, rates = self.target.slots, Rates(model)
        problem = TwoClassProblem(rates, options, np.zeros(1), slots=slots, hurried=True)
        outcome = self.method.solve(problem)
        record = assemble.record(problem, Regime.PERIODIC, self.method.name, outcome)
        assert record.error is not None
        released = outcome.integrals[[BLOCKED, PREEMPTED], -slots:].sum(axis=0)
        error = StatedError(record.error.R * rates.period, ErrorKind(record.error.kind))
        forced = record.forced.annual if record.forced else None
        return Delivered(released, error, forced or 0.0, float(outcome.integrals[-1, 0]) / rates.period)

    def solve(self, plan: Plan, tol: float) -> Delivered:
        """To `tol` or better."""
        if plan not in self._known or self._known[plan][0] > tol:
            found = self._delivered(self.target.model.replace(bed_plan=plan), replace(self.options, tol=tol))
            self._known[plan] = tol, found
            self.solves, self.kind = self.solves + 1, self.kind & found.error.kind
            heartbeat()
        return self._known[plan][1]

    def delivered(self, plan: Plan) -> Delivered:
        return self.solve(plan, self.options.tol)

    def met(self, plan: Plan) -> Array:
        if self.target.is_surely_met(plan):
            return np.ones(len(self._units), dtype=bool)
        while (
            np.abs(self.values(plan) - self.target.most) <= (error := self.delivered(plan).error.size / self._units)
        ).any():
            tol, _ = self._known[plan]
            if tol <= _LAST_TOL:
                beds = ", ".join(map(str, plan))
                raise ToleranceError(
                    f"with the beds {beds}, the target is within the error, {error.max():.2g}", error.max()
                )
            self.solve(plan, max(tol / _TIGHTER, _LAST_TOL))
        return super().met(plan)


class ByBound(ByChain):
    """Every error is proved: by the backward equation, or where that fails by the `method`, which is the lattice's."""

    def _delivered(self, model: Model, options: Options) -> Delivered:
        slots, rates = self.target.slots, Rates(model)
        rewards = np.zeros((slots + 1, slots, 3))  # all releases in each slot; then the forced ones in all
        rewards[range(slots), range(slots)] = rewards[-1, :, FOR_FORCED] = 1.0
        allowed = options.tol * max(rates.peak_arrivals.sum(), 1.0) / slots
        try:
            found = BackwardSolver(rates, rewards, np.full(slots + 1, allowed), options).run()
        except ToleranceError as failure:
            is_too_tight = isinstance(failure, RoundingLimit) and options.tol < _NEAR_ROUNDING
            if is_too_tight and is_slow_on_the_lattice(rates.model):
                message = f"rounding stops the bound before it reaches {allowed:.2g} releases a year"
                raise RoundingLimit(f"{message}; loosen tol or the target, or search without certify") from None
            return super()._delivered(model, options)
        *released, forced = np.maximum(found.values, 0.0).tolist()
        error = StatedError(float(max(found.errors[:-1].sum(), found.errors[-1])) * rates.period)
        return Delivered(rates.period * np.array(released), error, forced, _rented(model, rates.n1))


class ByGroups(ByChain):
    """The forced releases are those of all groups. With mandatory batches, the rented beds are not given."""

    def _delivered(self, model: Model, options: Options) -> Delivered:
        pool, slots = Pool(model), self.target.slots
        problem = GroupProblem(pool, options, np.zeros(1), Regime.PERIODIC, slots)
        assert self.method.for_groups is not None
        outcome = self.method.for_groups(problem)
        record = by_group.record(problem, outcome)
        _, error = record._released(self.target.group)
        assert error is not None
        released = outcome.integrals[1:, self.target.places, -slots:].sum(axis=(0, 1))
        rented = (
            _rented(model, lambda t: pool.by_class(self._offered(t))[0]) if pool.largest_batches[0] == 1 else np.nan
        )
        return Delivered(released, pool.period * error, (record.forced and record.forced.annual) or 0.0, rented)

    @cached_property
    def _offered(self) -> Offered:
        return Offered(self.target.pool)


def _rented(model: Model, n1: Callable[[Array], Array]) -> float:
    """Their mean over the period, where Q1 is Poisson with that mean."""
    count = _RENTED_SAMPLES * len(slots_of(model))
    times = model.period * (np.arange(count) + 1 / 2) / count
    return float(poisson.mean_excess(Changes(model).beds(times), n1(times)).mean())


def shifted(trials: Trials, plan: Plan, free: Array, stride: int) -> Plan:
    """The least plan that meets the target, among those with the same number added to each `free` slot."""
    base = np.array(plan)
    zero = int(base[free].max()) - trials.least  # beds taken from each, at which all have the least

    def moved(n: int) -> Plan:
        return as_plan(np.where(free, np.maximum(base + n - zero, trials.least), base))

    def worst(n: int) -> float:
        trials.met(moved(n))
        return float(trials.values(moved(n)).max())

    return moved(first_within(worst, trials.target.most, zero, stride))
