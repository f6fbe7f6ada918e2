"""Means and confidence intervals of the measures, from the spread of the replications."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ctmc_dro.chain.measures import HEADLINE, MEASURES, PER_YEAR, Means
from ctmc_dro.model.pool import Pool
from ctmc_dro.results.by_group import by_name
from ctmc_dro.results.records import Annual, Curves, OfGroup
from ctmc_dro.simulation import engine
from ctmc_dro.simulation.population import Population
from ctmc_solvers.kit.core import Array


@dataclass(frozen=True)
class Replications:
    """`readings[replication, period, phase, tally]`, at the times `t` and then at the ends of the seasonal spans."""

    readings: Array
    t: Array
    mean_beds: float
    confidence: float

    def _interval(self, samples: Array, one_event: Array | float) -> tuple[Array, Array]:
        """The mean and half-width, by Student's t.

        The spread says little of an event seen once or never. So the rule of three sets a floor, from the worth of
        `one_event` in one period.
        """
        count, periods = self.readings.shape[:2]
        quantile = float(special.stdtrit(count - 1, (1 + self.confidence) / 2))
        spread = quantile * samples.std(axis=0, ddof=1) / math.sqrt(count)
        floor = -math.log(1 - self.confidence) * one_event / (count * periods)
        return samples.mean(axis=0), np.maximum(spread, floor)

    def curves(self, population: Population) -> tuple[Curves, Curves]:
        """The means and their half-widths, from the states found at the times `t`."""
        pool, t = population.pool, self.t
        s = self.readings[:, :, : len(t), engine.BEDS]
        i = self.readings[:, :, : len(t), engine.MANDATORY]
        j = self.readings[:, :, : len(t), engine.NONMANDATORY]
        found = Means(s, i, j, *population.losses(s, t, i, j), full=1.0 * (i + j >= s), rented=np.maximum(i - s, 0))
        first, second = pool.by_class(pool.arrivals(t))
        if_full = Means(s[0, 0], 0.0, 0.0, B=second, P=first + pool.model.theta, full=1.0, rented=0.0)
        means, half_widths = {}, {}
        for measure in MEASURES:
            samples = np.mean(measure.formula(found), axis=1)
            one_event = measure.formula(if_full) if measure.unit == PER_YEAR else 1.0
            means[measure.name], half_widths[measure.name] = self._interval(samples, one_event)
        return Curves(t=t, **means), Curves(t=t, **half_widths)

    @property
    def _growth(self) -> Array:
        """Of each tally over each span, as [replication, span, tally]."""
        ends = self.readings[:, :, len(self.t) :]
        return (ends[:, :, 1::2] - ends[:, :, ::2]).mean(axis=1)

    def forced(self, period: float) -> tuple[float, float]:
        """The releases a year that closing beds force, and their half-width."""
        mean, half_width = self._interval(self._growth[:, 0, engine.FORCED] / period, 1 / period)
        return float(mean), float(half_width)

    def groups(self, pool: Pool) -> tuple[dict[str, OfGroup[float]], dict[str, OfGroup[float]]]:
        """Each group's annual means, and their half-widths."""
        a_year = (
            self._growth[:, 0, len(engine.TALLIES) :].reshape(len(self.readings), len(pool.groups), -1) / pool.period
        )
        samples = a_year[..., [engine.GROUP_YEARS, engine.GROUP_BLOCKED, engine.GROUP_PREEMPTED]].swapaxes(1, 2)
        means, half_widths = self._interval(samples, np.outer([0, 1, 1], ~pool.mandatory) / pool.period)
        return by_name(pool, means), by_name(pool, half_widths)

    def annual(self, period: float) -> tuple[Annual, Annual]:
        """The means and their half-widths, from the tallies' growth over each span."""
        growth = self._growth
        a_year = growth[:, 0].T / period
        averages = Means(
            s=self.mean_beds,
            Q1=a_year[engine.MANDATORY_YEARS],
            Q2=a_year[engine.PERSON_YEARS] - a_year[engine.MANDATORY_YEARS],
            B=a_year[engine.BLOCKED],
            P=a_year[engine.PREEMPTED],
            full=a_year[engine.FULL_YEARS],
            rented=a_year[engine.RENTED_YEARS],
        )
        means, half_widths = {}, {}
        for measure in HEADLINE:
            one_event = 1 / period if measure.unit == PER_YEAR else 0.0
            mean, half_width = self._interval(np.asarray(measure.formula(averages)), one_event)
            means[measure.name], half_widths[measure.name] = float(mean), float(half_width)

        peak, trough = growth[:, 1, engine.ADMITTED], growth[:, 2, engine.ADMITTED]
        ratio = float(peak.mean() / trough.mean()) if trough.any() else math.nan
        _, ratio_half_width = self._interval((peak - ratio * trough) / (trough.mean() or 1), 0.0)  # the delta method
        return Annual(**means, M=ratio), Annual(**half_widths, M=float(ratio_half_width))
