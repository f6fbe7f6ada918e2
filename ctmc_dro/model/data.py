"""Liu and Wein's Table 1, and what their section 4 derives from it."""

from dataclasses import dataclass, fields

import numpy as np

from ctmc_dro.model.model import Model
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import TINY, Array, InputError, number

GROUPS = ("mexican_criminals", "mexican_noncriminals", "otm_criminals", "otm_noncriminals")
CRIMINAL = np.array([True, False, True, False])
PAPER_SHARE = 0.3051  # f in Liu and Wein's Table 2
_LARGEST_COUNT = 1e12


@dataclass(frozen=True, kw_only=True)
class DetentionData:
    """A year's counts in the form of Liu and Wein's Table 1. OTM is "other than Mexican".

    Parameters
    ----------
    detained, population : four numbers each
        People detained at some time in the year, and the average daily population, of Mexican criminals, Mexican
        noncriminals, OTM criminals and OTM noncriminals.
    blocked, preempted : float
        People released before entering detention, and from it.
    monthly_ratio : float
        Admissions in the busiest month over those in the slowest.
    population_error, released_error, ratio_error : float
        How far the total population, each of `blocked` and `preempted`, and the ratio may be from the truth.

    Examples
    --------
    >>> from ctmc_dro import DetentionData
    >>> counts = DetentionData(
    ...     detained=(727, 473, 430, 684), population=(34, 13, 93, 71), blocked=280, preempted=430, monthly_ratio=1.27
    ... )
    """

    detained: tuple[float, float, float, float]
    population: tuple[float, float, float, float]
    blocked: float
    preempted: float
    monthly_ratio: float
    population_error: float = 0.5
    released_error: float = 500.0
    ratio_error: float = 0.005

    def __post_init__(self) -> None:
        for name in ("detained", "population"):
            if np.shape(values := getattr(self, name)) != (4,):
                raise InputError(f"{name} must hold four numbers: {', '.join(GROUPS)}")
            checked = tuple(
                number(f"{group} {name}", v, 0, _LARGEST_COUNT) for group, v in zip(GROUPS, values, strict=True)
            )
            object.__setattr__(self, name, checked)
        for field in fields(self)[2:]:
            object.__setattr__(
                self, field.name, number(field.name, getattr(self, field.name), 0, _LARGEST_COUNT, above=True)
            )
        for group, admitted, population in zip(GROUPS, self._admitted, self.population, strict=True):
            if admitted < 0 or (admitted == 0) != (population == 0):
                raise InputError(f"{group}: detained must exceed a positive population, or both be zero")
        if self.monthly_ratio < 1:
            raise InputError(f"monthly_ratio is a maximum over a minimum, so at least 1; not {self.monthly_ratio:g}")
        if not any(self.population):
            raise InputError("population is zero in every group")

    @classmethod
    def dro_2003(cls) -> "DetentionData":
        """Fiscal 2003: Bjerke (2004) and the Office of Immigration Statistics (2004), by way of Liu and Wein.

        Returns
        -------
        DetentionData

        Examples
        --------
        >>> from ctmc_dro import DetentionData
        >>> sum(DetentionData.dro_2003().population)
        21133.0
        """
        return cls(
            detained=(72720, 47251, 43028, 68433),
            population=(3396, 1326, 9290, 7121),
            blocked=28000,
            preempted=43000,
            monthly_ratio=1.27,
        )

    @property
    def _admitted(self) -> Array:
        """New admissions: those detained, less those already there on the first day."""
        return np.subtract(self.detained, self.population)

    @property
    def _arrivals(self) -> Array:
        """With the blocked, who are counted as OTM noncriminals."""
        return self._admitted + [0, 0, 0, self.blocked]

    @property
    def _stays(self) -> Array:
        """Observed mean stays in days, by Little's law. Those of noncriminals are cut short by preemption."""
        return DAYS * np.array(self.population) / np.maximum(self._admitted, TINY)

    @property
    def _targets(self) -> Array:
        """Q, B, P and M: the right sides of eq. 35."""
        return np.array([sum(self.population), self.blocked, self.preempted, self.monthly_ratio])

    def _model(self, beds: int, share: float, stay2: float, amplitude: float, theta: float = 0.0) -> Model:
        """The model in which criminals and a `share` f of noncriminals are mandatory, with m1 by eq. 34."""
        others = self._arrivals[~CRIMINAL].sum()
        rate1 = self._arrivals[CRIMINAL].sum() + share * others
        # Liu and Wein round the criminals' stays to a tenth of a day, and their results rest on that.
        bed_days = self._arrivals[CRIMINAL] @ self._stays[CRIMINAL].round(1) + share * others * stay2
        stay1 = bed_days / rate1 if rate1 else stay2
        return Model(
            beds=beds,
            rate1=rate1,
            rate2=(1 - share) * others,
            stay1=stay1,
            stay2=stay2,
            amplitude=amplitude,
            theta=theta,
        )

    def _groups(self, share: float, stay2: float) -> tuple[Array, Array]:
        """Section 5.4: the weights [class, group] of the four groups, and their uncensored mean stays in days."""
        weights = self._arrivals * np.array([np.where(CRIMINAL, 1, share), np.where(CRIMINAL, 0, 1)])
        weights /= weights.sum(axis=1, keepdims=True)
        return weights, self._stays * np.where(CRIMINAL, 1, stay2 / (weights[1] @ self._stays))
