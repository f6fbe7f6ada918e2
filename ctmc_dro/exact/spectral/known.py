"""What is known of a step before it is taken."""

from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.split import Split, poisson_split, within_the_beds
from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.classes import PHANTOMS, Classes
from ctmc_dro.exact.spectral.state import State
from ctmc_solvers.kit.core import Array


class Renting(NamedTuple):
    """What class 1 does at the beds, where it is not Poisson. A step of that class alone gives it.

    Attributes
    ----------
    nearly_full : [j, Radau point]: P(s - j ≤ Q1 ≤ s).
    crossings : [0 or 1, composition, stage]: the flows from Q1 = s to s + 1, and back.
    passing : for each degree, as `Batches.at_beds`.
    """

    nearly_full: Array
    crossings: Array
    passing: list[Array]


class Known(NamedTuple):
    """At its Radau points, or at the stages, which are those after the first.

    Attributes
    ----------
    shapes : [point, shape].
    arrivals : [point, member], for each class.
    means : [point, phase], of class 1; `loads`, their sums; and the `split` of its law at the beds.
    offered : [stage, phase], as in `State`.
    """

    length: float
    shapes: Array
    arrivals: list[Array]
    means: Array
    loads: Array
    split: Split
    offered: Array
    renting: Renting | None = None

    @classmethod
    def of(cls, classes: Classes, state: State, start: float, end: float, stop: float) -> "Known":
        """`stop` ends the stretch without jumps. A Q1 that is not Poisson is so far taken to be within the beds."""
        shapes = classes.pool.schedule.within(start + (end - start) * radau.NODES, start, stop)
        arrivals = [shapes @ each.mix.T for each in classes.phases]
        phases, held = classes.phases[0], state.references[0]
        means = np.vstack([held, phases.through(held, end - start, phases.inflow(arrivals[0][1:]))])
        loads = np.maximum(means.sum(axis=1), PHANTOMS[0])
        split = poisson_split(classes.pool.beds, loads) if classes.is_poisson else within_the_beds(loads)
        phases, offered = classes.phases[1], np.tile(state.offered, (len(loads) - 1, 1))
        if classes.settles:  # nothing else needs it
            offered = phases.through(state.offered, end - start, phases.inflow(arrivals[1][1:]))
        return cls(end - start, shapes, arrivals, means, loads, split, offered)
