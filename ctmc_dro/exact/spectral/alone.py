"""Class 1 by itself, with no limit on beds. With batches or a census its law is not Poisson's, and so has modes.

They are stepped beside those of both classes, and tell them what passes to and from the rented beds.
"""

import numpy as np

from ctmc_dro.chain.split import Split
from ctmc_dro.exact.spectral.frame import STILL
from ctmc_dro.exact.spectral.known import Known, Renting
from ctmc_dro.exact.spectral.step import Collocation


def with_renting(known: Known, step: Collocation, beds: int) -> Known:
    """From a `step` of class 1 alone, whose cells are single levels near the `beds`."""
    totals, law = step.cells.totals, step.at_nodes(0)
    if step.frame is not STILL or totals[-1] < beds - step.classes.largest_batch:
        return known
    masses = step.cells.masses[:, None] * law
    rented, rented_mean = (totals > beds) @ masses, ((totals > beds) * totals) @ masses
    full, first_rented = (totals == beds) @ law, (totals == beds + 1) @ law
    split = Split(full, first_rented, 1 - rented, known.loads - rented_mean, rented, rented_mean)
    nearly_full = np.cumsum((totals == beds - np.arange(step.classes.largest_batch)[:, None]) @ law, axis=0)
    crossings = step.crossings(int(totals.searchsorted(beds, side="right")) - 1)
    return known._replace(split=split, renting=Renting(nearly_full, *crossings))
