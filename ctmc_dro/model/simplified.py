"""The two-class model that has a model's means: exponential stays, single arrivals, and one group in each class."""

import numpy as np

from ctmc_dro.model.model import Model, as_two_classes
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.timeline import fields_of
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import SNAP, Array, Profile, Schedule, Steps

_SLOTS = 120  # of the steps that stand for a sum of different shapes, where one of them varies smoothly


def _shape(pool: Pool, members: Array) -> Profile | None:
    """Of the sum of their arrivals."""
    if len({pool.shapes[g] for g in members}) <= 1:
        return next((pool.groups[g].profile for g in members), None)
    schedule = Schedule(tuple(pool.shapes[g] for g in members), 1.0)
    edges = np.union1d(np.linspace(0, 1, _SLOTS + 1 if schedule.smooth else 2), schedule.jumps)
    edges = edges[np.append(np.diff(edges) > SNAP, True)]
    arrived = pool.means[members] @ [np.diff(shape._integral(edges)) for shape in (pool.shapes[g] for g in members)]
    return Steps(tuple(np.maximum(arrived, 0.0) / np.diff(edges)), tuple(np.diff(edges)))


def simplified(model: Model) -> Model:
    """Each class keeps its arrivals through time and its mean stay. The reserve is the mean over arrivals."""
    if short := as_two_classes(model):
        return short
    pool, fields = Pool(model), fields_of(model)
    first, second = (np.flatnonzero((pool.mandatory == side) & (pool.means > 0)) for side in (True, False))
    profiles = {"profile1": _shape(pool, first), "profile2": _shape(pool, second)}
    usual = DAYS * float(pool.stays.mean())  # for a class that is empty
    return model.replace(
        groups=(),
        rate1=fields["rate1"],
        rate2=fields["rate2"],
        stay1=fields["stay1"] or usual,
        stay2=fields["stay2"] or usual,
        reserve=round(np.average(pool.reserves[second], weights=pool.means[second])) if len(second) else 0,
        amplitude=0.0 if all(profiles.values()) else model.amplitude,
        **profiles,
    )
