"""Liu and Wein's fluid approximation, which holds all beds full (eq. 22, A21).

So  Q2 = s - n1,  and the releases are what that leaves over:  R = λ2 + θ n1 - μ2 (s - n1).
"""

from collections.abc import Iterator

from ctmc_dro.two_classes.approx.approximation import Approximation
from ctmc_dro.two_classes.approx.offered import class2_inflow, fluid_limit
from ctmc_dro.two_classes.approx.split import normal_tail, split
from ctmc_solvers.kit.core import Array


class Fluid(Approximation):
    def __call__(self, t: Array) -> Array:
        rates = self.rates
        n1 = rates.n1(t)
        nonmandatory = rates.beds - n1
        released = class2_inflow(rates, t, n1) - rates.mu2 * nonmandatory
        return split(rates, t, nonmandatory, released, *normal_tail(rates, n1))

    def cautions(self, n1: Array, rows: Array) -> Iterator[str]:
        beds, limit = self.rates.beds, fluid_limit(self.rates)
        if beds >= limit:
            yield f"it is meant for fewer than {max(limit, 0):,.0f} beds (eq. 24), not {beds:,}"
        if n1.max() > beds:
            yield "mandatory detainees alone overfill the beds, so its Q2 is negative"
        yield from super().cautions(n1, rows)
