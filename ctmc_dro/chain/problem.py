"""What a method is asked of any model, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

import numpy as np

from ctmc_dro.chain.changes import NO_CHANGES, Changes, Closing
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.timeline import Timeline
from ctmc_solvers.kit.core import Array, Options, StatedError, Stats

GROUP_MEASURES = ("Q", "B", "P")  # in the order of the first axis of a `GroupOutcome`'s arrays
HELD, BLOCKED, PREEMPTED = range(3)


class Regime(StrEnum):
    """Users see the values, as `Solution.kind`."""

    PERIODIC = "periodic"
    STATIONARY = "stationary"
    TRANSIENT = "transient"


@dataclass(frozen=True)
class GroupProblem:
    """A transient starts empty, from its pool's census or `from_periodic`, and may have a `timeline`.

    A stationary problem has constant rates. `slots` are equal parts of the period, over which integrals are wanted
    besides the seasonal spans.
    """

    pool: Pool
    options: Options
    times: Array
    regime: Regime
    slots: int = 0
    timeline: Timeline = NO_CHANGES
    from_periodic: bool = False

    @cached_property
    def changes(self) -> Changes:
        return Changes(self.pool.model, self.timeline)

    @cached_property
    def greatest(self) -> Pool:
        """With the most beds, the most arrivals and the longest stays that occur."""
        return Pool(self.changes.greatest, self.pool) if self.timeline.rows else self.pool

    @property
    def is_transient(self) -> bool:
        return self.regime is Regime.TRANSIENT

    @property
    def horizon(self) -> float:
        return float(self.times.max()) if self.is_transient else self.pool.period


@dataclass(frozen=True, kw_only=True)
class GroupOutcome:
    """A method's answer.

    Attributes
    ----------
    curves : [measure, group, time].
    integrals : [measure, group, span]: over the pool's `spans`; for a transient, from 0 to each time.
    error : in the law of the number held; and in each of the curves, over its entry in `ranges`. An approximation
        has none, nor any `occupancies`; it may have `cautions`.
    occupancies : P(Q = 0), P(Q = 1), … at each of some ascending times up to the horizon.
    closings : of beds, in order. Their releases are in the integrals of P, but not in its curve.
    """

    curves: Array
    integrals: Array
    method: str
    error: StatedError | None = None
    occupancies: Callable[[Array], Iterator[Array]] | None = None
    cautions: tuple[str, ...] = ()
    closings: tuple[Closing, ...] = ()
    stats: Stats = field(default_factory=dict)


def ranges(pool: Pool) -> Array:
    """[measure, group]: the most that each can be in any state of any weight."""
    mandatory, others = pool.ceilings
    preempting = pool.peak_arrivals[pool.mandatory].sum() * pool.present
    held = np.where(pool.mandatory, mandatory, min(pool.beds, others + mandatory))
    return np.array([held, pool.peak_arrivals * ~pool.mandatory, preempting * ~pool.mandatory])
