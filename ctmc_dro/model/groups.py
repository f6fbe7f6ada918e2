"""A group of people: how they arrive, how long they stay, and their claim to a bed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np

from ctmc_dro.model.stays import Exponential, Stay, stay_of
from ctmc_dro.model.units import ARRIVALS, DAYS, MOST_PEOPLE, STAYS
from ctmc_solvers.kit.core import InputError, Profile, number, probabilities, whole

MOST_GROUPS = 20
LARGEST_BATCH = 50  # the work of a solve grows in proportion


@dataclass(frozen=True, kw_only=True)
class Group:
    """People who arrive as one Poisson process, singly or in batches, and whose stays have one law.

    The keys are those of a scenario.

    Parameters
    ----------
    name : str
    arrivals_per_year : float
        People, not batches; on average over the period.
    stay : dict
        The law of a stay. Its "kind" is "gamma" or "lognormal", with "mean_days" and "cv"; "hyperexponential", with
        "weights" and "means_days"; or "phase-type", with "start" and the sub-generator "rates_per_day".
    mean_stay_days : float
        In place of `stay`, for an exponential law.
    mandatory : bool
        Whether they always enter, if need be by preempting a random nonmandatory person or by renting a bed.
    reserve : int
        They are admitted only while fewer than the beds less this are held. A mandatory group has none.
    profile : Profile, optional
        The shape of their arrivals over the period. By default it is the model's sinusoid.
    batch : sequence of float
        The chances that 1, 2, 3, … people arrive together, up to 50. Each has a stay of their own, and is admitted or
        not as if they had come one just after another. By default all come singly.

    Examples
    --------
    >>> from ctmc_dro import Group, Model
    >>> emergency = Group(name="emergency", arrivals_per_year=1500, stay={"kind": "gamma", "mean_days": 4.5, "cv": 1.6})
    >>> elective = Group(name="elective", arrivals_per_year=900, mean_stay_days=3, reserve=2)
    >>> ward = Model(beds=30, groups=[emergency, elective])
    """

    name: str
    arrivals_per_year: float
    stay: Stay | Mapping[str, Any] | None = None
    mean_stay_days: InitVar[float | None] = None
    mandatory: bool = False
    reserve: int = 0
    profile: Profile | None = None
    batch: Sequence[float] = ()

    def __post_init__(self, mean_stay_days: float | None) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"the name of a group must be text that is not blank, not {self.name!r}")
        try:
            self._check(mean_stay_days)
        except InputError as fault:
            raise InputError(f"group {self.name!r}: {fault}") from None

    def _check(self, mean_stay_days: float | None) -> None:
        if (self.stay is None) == (mean_stay_days is None):
            raise InputError("give either stay or mean_stay_days")
        given = self.stay if self.stay is not None else Exponential(number("mean_stay_days", mean_stay_days, *STAYS))
        object.__setattr__(self, "stay", stay_of(given))
        object.__setattr__(self, "arrivals_per_year", number("arrivals_per_year", self.arrivals_per_year, *ARRIVALS))
        object.__setattr__(self, "reserve", whole("reserve", self.reserve, 0, MOST_PEOPLE))
        if not isinstance(self.mandatory, bool):
            raise InputError(f"mandatory must be true or false, not {self.mandatory!r}")
        if self.mandatory and self.reserve:
            raise InputError("reserve is for a group that can be turned away, and this one is mandatory")
        if not isinstance(self.profile, Profile | None):
            raise InputError("profile must be a profile, such as a Sinusoid or Steps, or None")
        object.__setattr__(self, "batch", _checked_batch(self.batch))
        if (load := self.arrivals_per_year * self._law._moments[0]) > MOST_PEOPLE * DAYS:
            raise InputError(f"arrivals_per_year and its stay offer a load of {load / DAYS:.3g} beds; the most is 1e9")

    @property
    def _law(self) -> Stay:
        assert isinstance(self.stay, Stay)
        return self.stay


def _checked_batch(given: object) -> tuple[float, ...]:
    if isinstance(given, Mapping) or not np.iterable(given) or any(map(np.iterable, given)):
        raise InputError(f"batch must list the chances of 1, 2, 3, … people, such as [0.8, 0.15, 0.05], not {given!r}")
    given = list(given) or [1.0]
    probabilities("batch", given)  # they are kept as given, so that a saved model is equal to this one
    chances = np.trim_zeros(np.array(given, dtype=float), "b")
    if len(chances) > LARGEST_BATCH:
        raise InputError(f"batch goes up to {len(chances):,} people; the limit is {LARGEST_BATCH}")
    return tuple(chances.tolist())


def checked_groups(given: object) -> tuple[Group, ...]:
    groups = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(group, Group) for group in groups):
        raise InputError("groups must be a list of Groups")
    if len(groups) > MOST_GROUPS:
        raise InputError(f"groups lists {len(groups):,} groups; the limit is {MOST_GROUPS}")
    names = [group.name for group in groups]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"group {name!r}: its name is repeated; each group needs its own")
    return groups
