"""What is known of a step before it is taken, at its Radau points: the rates, and the law of Q1."""

from dataclasses import dataclass

import numpy as np

from ctmc_dro.chain.split import Split
from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.output import CollocationOutput
from ctmc_dro.two_classes.chain.mandatory import Mandatory
from ctmc_dro.two_classes.chain.observables import from_totals
from ctmc_solvers.kit.core import Array, Schedule

NODES = len(radau.NODES)
WHOLE, HALVES = slice(0, NODES), slice(NODES, 3 * NODES)
FRACTIONS = np.concatenate([radau.NODES, radau.NODES / 2, (1 + radau.NODES) / 2])


@dataclass(frozen=True)
class Forcing:
    """A step from `start` to `end`, at the Radau points of the `WHOLE` and then of its `HALVES`.

    `levels[node]` holds the shapes, and `rates[:, node]` λ1, λ2 and n = E[Q1].
    """

    start: float
    end: float
    levels: Array
    rates: Array
    split: Split
    schedule: Schedule
    beds: int

    @classmethod
    def of(cls, mandatory: Mandatory, start: float, end: float, stop: float) -> "Forcing":
        """`stop` ends the stretch without jumps. At a jump the step needs the rates from before it."""
        rates = mandatory.rates
        times = start + (end - start) * FRACTIONS
        levels = rates.schedule.within(times, start, stop)
        mean = mandatory.mean(times)
        known = np.concatenate([rates.mix @ levels.T, [mean]])
        return cls(start, end, levels, known, mandatory.split(times, mean), rates.schedule, rates.beds)

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def n1(self) -> Array:
        return self.rates[2]

    def output(self, of_total: Array, kept: object = None) -> CollocationOutput:
        """The observables at the points of the halves, as in `from_totals`."""
        values = from_totals(self.beds, self.split, of_total, HALVES)
        return CollocationOutput(self.start, self.end, self.levels[HALVES], values, self.schedule, kept)
