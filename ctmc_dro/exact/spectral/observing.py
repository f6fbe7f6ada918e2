"""What is read from the modes of a step: for each member of class 2, its number and its chances of release."""

import numpy as np

from ctmc_dro.exact.spectral.classes import Classes
from ctmc_dro.exact.spectral.known import Known
from ctmc_dro.exact.spectral.mesh import Stencils
from ctmc_solvers.kit.core import TINY, Array


class Observer:
    """Of the law of N on the `cells`, in a frame that has `moved`. Where beds are sure to be free, none is `lost`."""

    def __init__(self, classes: Classes, known: Known, cells: Stencils, moved: Array, may_lose: bool) -> None:
        self.known, self.tops, self.members = known, cells.totals[-1] + moved, len(classes.limits)
        (first, second), totals = classes.places, cells.totals
        ahead = np.clip(classes.limits[:, None] - totals, 0, second.shape[1]).astype(int)  # those whom a batch gets in
        behind = np.cumsum(np.column_stack([second, 0 * second[:, 0]])[:, ::-1], axis=1)[:, ::-1]
        blocked = np.take_along_axis(behind, ahead, axis=1)
        at_beds = totals + np.arange(first.shape[1])[:, None] >= classes.pool.beds
        self._sums = cells.masses * np.vstack([totals[-1] - totals, may_lose * blocked, may_lose * at_beds])
        arrivals = known.arrivals[0] + TINY**0.5
        self._places = classes.both * (arrivals @ first).T / arrivals.sum(axis=1)  # [j, Radau point]
        self._nearly_full = known.renting.nearly_full if known.renting else known.split.full[None]

    def of_class(self, law: Array, times: slice) -> tuple[Array, Array, Array]:
        """At those of the Radau points: E[Q2], each member's chance to be blocked, and that of preempting."""
        split, sums = self.known.split, self._sums @ law
        held = self.tops[times] * split.within[times] - sums[0] - split.within_mean[times]
        with_victims = sums[1 + self.members :] - self._nearly_full[:, times]
        return (
            held,
            sums[1 : 1 + self.members] + split.rented[times],
            (self._places[:, times] * with_victims).sum(axis=0),
        )
