"""A pool as the modes see it: two classes of phases, and about how many are in each."""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from ctmc_dro.exact.spectral.directions import Balanced
from ctmc_dro.exact.spectral.frame import STILL, Frame
from ctmc_dro.exact.spectral.levels import Basis, TopLevel, polynomials
from ctmc_dro.exact.spectral.phases import ClassPhases, Cohort
from ctmc_dro.exact.spectral.weight import SettledWeight, Weight, weight
from ctmc_dro.model.model import Model
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.stays import Exponential, Phases
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.kernels import zeros

# People who are added to each reference, so that it has shares when the class is empty. That of class 1 must be true.
PHANTOMS = (1e-14, 0.2)
_LEAST_MEAN = 0.3  # of the weight, so that its polynomials change slowly while class 1 fills
_FIT_SHARE = 1 / 20  # of tol
_FASTER = 2.0  # the mean stay of class 1 over the longest in class 2, from which the weight may be `SettledWeight`
_SELDOM_FULL = 0.9  # the mean load over the beds that class 2 may take, up to which it may be too, with no widening
_WIDER = 2.0  # its widening. With 1 or 4 the worst of the scarce models converged more slowly


class Classes:
    """Groups that are never there are left out. A class with no group has one stand-in, which never arrives.

    Attributes
    ----------
    phases, cohorts : of each class.
    places : of each class, as in `Pool`.
    greatest : the pool with the most beds, the most arrivals and the longest stays of any stage.
    is_single, is_poisson : whether class 1 arrives singly; and whether it also starts with no census.
    limits : the number held from which each member of class 2 is turned away.
    widening : None for the plain `weight`. Else the variance added to the law of class 2 in it, over λ1 / μ2.
    misfit : an estimate of the error from stays that are not phase-type. A relative error in the load moves the law
        of N by that times the root of the load.
    """

    def __init__(self, pool: Pool, greatest: Pool, tol: float, widening: float | None = None) -> None:
        self.pool, self.greatest, self.widening = pool, greatest, widening
        gain = 1 + math.sqrt(sum(greatest.stationary_loads(greatest.peak_arrivals)) + pool.held.sum())
        present = np.flatnonzero(pool.present)
        fits = {g: pool.fitted(g, _FIT_SHARE * tol / gain, greatest.peak_arrivals.sum()) for g in present.tolist()}
        self.misfit = gain * max((fit.misfit for fit in fits.values()), default=0.0)
        self._laws, self._stays = {g: fit.phases for g, fit in fits.items()}, pool.stays
        self._set_members(pool, [present[pool.mandatory[present] == side] for side in (True, False)])
        self.cohorts = [self._cohort(own) for own in self.members]

    def _cohort(self, members: Array) -> Cohort:
        if not len(members):
            return Cohort(np.zeros((0, 1)), np.zeros(0))
        ages, counts = zip(*map(self.pool.ages, members), strict=True)
        each = [self._laws[g].after(own) for g, own in zip(members, ages, strict=True)]
        return Cohort(linalg.block_diag(*each), np.concatenate(counts))

    def _set_members(self, pool: Pool, members: list[Array]) -> None:
        self.pool, self.members, self.both = pool, members, all(map(len, members))
        self.phases, self.places, speeds = [], [], self._stays / pool.stays
        for own, phantoms in zip(members, PHANTOMS, strict=True):
            laws = [Phases(self._laws[g].start, speeds[g] * self._laws[g].rates) for g in own]
            stand_in = Exponential(DAYS * float(pool.stays.min()))._phases
            self.phases.append(ClassPhases(pool.mix[own] if laws else 0 * pool.mix[:1], laws or [stand_in], phantoms))
            places = pool.places[own] if laws else np.ones((1, 1))
            self.places.append(places[:, places.any(axis=0)])
        self.is_single, self.largest_batch = self.places[0].shape[1] == 1, max(each.shape[1] for each in self.places)
        self.is_poisson = self.is_single and not pool.held[members[0]].any()
        self.limits = pool.beds - (pool.reserves[members[1]] if len(members[1]) else np.zeros(1, int))

    def changed(self, model: Model) -> "Classes":
        """For a stage, in which each class's arrivals and stays may be scaled. That changes none of the directions."""
        _ = self.balanced, self.dispersions, self.exit_rates  # which the copy keeps
        found = copy.copy(self)
        found._set_members(Pool(model, self.pool), self.members)
        return found

    def alone(self) -> "Classes":
        """Class 1, with beds for all."""
        found, beds = copy.copy(self), max(self.greatest.ceilings[0], self.greatest.beds) + 2 * self.largest_batch
        groups = [replace(group, reserve=0) for group in self.pool.groups]
        found._set_members(
            Pool(self.pool.model.replace(beds=beds, groups=groups), self.pool), [self.members[0], np.zeros(0, int)]
        )
        found.widening, found.dispersions = None, np.array([self.dispersions[0], 1.0])
        found.cohorts = [self.cohorts[0], found._cohort(found.members[1])]
        found.typical = [self.typical[0], found.phases[1].steady(found.phases[1].means)]
        found.balanced = [self.balanced[0], Balanced(found.phases[1], found.typical[1], False, found.cohorts[1])]
        return found

    @property
    def follows_first(self) -> bool:
        """Whether the phases of class 1 need modes. If it is alone and Poisson, its whole law is known."""
        return self.both or not self.is_poisson

    @property
    def companions(self) -> list[Array]:
        """[class][member]: the mean number before an arrival in their batch, which is also that after them."""
        return [places @ np.arange(places.shape[1]) for places in self.places]

    @property
    def moves(self) -> Array:
        """[3, member of either class]: one; the mean size of an arrival's batch; and their chance to come alone."""
        second = [places[:, 1] if places.shape[1] > 1 else 0.0 for places in self.places]
        singly = np.concatenate([places[:, 0] - later for places, later in zip(self.places, second, strict=True)])
        return np.array([np.ones(len(singly)), 1 + 2 * np.concatenate(self.companions), singly])

    @cached_property
    def dispersions(self) -> Array:
        """Of each class: the variance of its number over the mean, at constant rates and with beds for all.

        The variance exceeds the mean by Σ λ E[b (b - 1)] / E[b] ∫ S², over groups with the survival functions S.
        """
        found = np.ones(2)
        for side, (phases, companions) in enumerate(zip(self.phases, self.companions, strict=True)):
            if companions.any():
                found[side] += (
                    phases.means @ (2 * companions * phases.shared_years()) / phases.steady(phases.means).sum()
                )
        return found

    @cached_property
    def memory(self) -> float:
        """The time, in years, in which the chain forgets its start by a factor e, at the slowest."""
        return max((self.pool.groups[g]._law._slowest_decay for g in np.concatenate(self.members)), default=DAYS) / DAYS

    def culled(self, mandatory: float, held: float) -> Array:
        """Class 2 in each phase, at mean rates, if about so many of it are `held`.

        When the beds are full for a share b of the time, λ2 (1 - b) enter and λ1 b are preempted (Liu and Wein).
        """
        second = self.phases[1]

        def steady(full: float) -> Array:
            return second.steady(second.means * (1 - full), mandatory * full / (held + PHANTOMS[1]))

        def excess(full: float) -> float:
            return float(steady(full).sum()) - held - PHANTOMS[1]

        return steady(optimize.brentq(excess, 0, 1, xtol=1e-6) if excess(0) > 0 > excess(1) else float(excess(0) > 0))

    @cached_property
    def typical(self) -> list[Array]:
        """Each class in each phase, about: for class 2, halfway between the shares offered and those held.

        With a census, it is halfway between that and the census as it is over about one stay.
        """
        first, offered = (each.steady(each.means) for each in self.phases)
        room = max(self.limits.max() - first.sum(), math.sqrt(first.sum()))
        held = self.culled(self.phases[0].means.sum(), min(room, offered.sum()))
        found = [first, (held + offered * held.sum() / offered.sum()) / 2]
        for side, (phases, cohort) in enumerate(zip(self.phases, self.cohorts, strict=True)):
            if len(cohort.counts):
                later = phases.resolved(np.array([phases.exit_rate(found[side])]), cohort.held[None])[0].real
                found[side] = (found[side] + later * cohort.counts.sum() / later.sum()) / 2
        return found

    @cached_property
    def exit_rates(self) -> list[float]:
        return [*map(ClassPhases.exit_rate, self.phases, self.typical)]

    @property
    def settles(self) -> bool:
        return self.widening is not None

    @property
    def other_widenings(self) -> list[float]:
        """Those that may make a better weight than the plain one.

        Class 2 has its own law where beds are mostly free; and a wider one where all of it is much the faster.
        """
        slowest = max((self.pool.groups[g]._law._moments[0] for g in self.members[1]), default=0.0) / DAYS
        if self.both and self.greatest.means @ self.greatest.stays < _SELDOM_FULL * self.limits.min():
            return [0.0]
        return [_WIDER] if self.both and _FASTER * slowest * self.exit_rates[0] < 1 else []

    @cached_property
    def balanced(self) -> list[Balanced]:
        return [*map(Balanced, self.phases, self.typical, (False, len(self.members[1]) > 1), self.cohorts)]

    def weight(
        self, means: Array, offered: Array, totals: Array, degrees: int, frame: Frame = STILL, is_exact: bool = False
    ) -> Weight:
        """Where Q1 has these `means` at the stages, and class 2 would have those `offered` were there beds for all."""
        extra = 1 + (self.widening or 0.0) * self.phases[0].means.sum() / self.exit_rates[1]
        extra += (self.dispersions[1] - 1) * self.typical[1].sum()
        settled = SettledWeight(np.maximum(offered, 0.0), extra, int(self.limits.max())) if self.settles else None
        first, last = totals[[0, -1]] - frame.offset
        means = np.hypot(means, _LEAST_MEAN)
        return weight(means, self.dispersions[0], settled, first, last, degrees, frame.shifts[:, 1:], is_exact)

    def basis(
        self, means: Array, offered: Array, totals: Array, degrees: int, frame: Frame = STILL
    ) -> tuple[Basis, TopLevel | None]:
        """For that weight. With one class, N gives Q1, and one polynomial is enough."""
        if not self.both:
            basis = Basis(zeros(degrees, len(totals)), zeros(degrees, len(totals)))
            basis.a[0] = bool(len(self.members[0])) * (totals[:, None] + frame.moved[1:])
            return basis, None
        basis, level = polynomials(self.weight(means, offered, totals, degrees, frame), totals - frame.offset, degrees)
        basis.a[:] += frame.shifts[0, 1:]
        return basis, level
