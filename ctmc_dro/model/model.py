"""The parameters of the two-class priority loss queue of Liu and Wein."""

from dataclasses import dataclass, replace
from typing import Any

from ctmc_dro.text.tables import Table, to_html
from ctmc_solvers.core.checks import number, whole
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.seasons.profiles import Constant, Profile, Sinusoid

DAYS = 365.0
PROFILE_FIELDS = ("profile1", "profile2")
MOST_PEOPLE = 1e9  # beds, or offered load. With these ranges no product of parameters overflows
RANGES = {
    "rate1": (0, 1e15),
    "rate2": (0, 1e15),
    "stay1": (1e-9, 1e12),
    "stay2": (1e-9, 1e12),
    "amplitude": (0, 1),
    "theta": (0, 1e12),
    "period": (1e-9, 1e6),
}
_LARGEST_SCALE = 1e12


@dataclass(frozen=True, kw_only=True)
class Model:
    """A pool of beds shared by mandatory (class 1) and nonmandatory (class 2) arrivals.

    A mandatory arrival always enters: it takes a free bed, else preempts a nonmandatory detainee, else gets a rented
    bed. A nonmandatory arrival is blocked when no bed is free. Stays are exponential.

    Parameters
    ----------
    beds : int
        s, the number of beds.
    rate1, rate2 : float
        Mean arrivals a year.
    stay1, stay2 : float
        Mean stays in days. A year has 365.
    amplitude : float
        α, from 0 to 1. A class with no profile of its own arrives at its mean rate times 1 + α sin(2πt / period).
    theta : float
        θ, the changes from mandatory to nonmandatory per mandatory detainee a year.
    period : float
        T, the length of the cycle in years.
    profile1, profile2 : Profile, optional
        The shape of each class's arrivals over the period.
    name : str
        A label for tables and figures.

    Examples
    --------
    >>> from ctmc_dro import Model, Steps
    >>> ward = Model(beds=30, rate1=1500, rate2=900, stay1=4.5, stay2=3, period=7 / 365, profile2=Steps([1, 0], [5, 2]))
    """

    beds: int
    rate1: float
    rate2: float
    stay1: float
    stay2: float
    amplitude: float = 0.0
    theta: float = 0.0
    period: float = 1.0
    profile1: Profile | None = None
    profile2: Profile | None = None
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "beds", whole("beds", self.beds, 0, MOST_PEOPLE))
        for field, (low, high) in RANGES.items():
            object.__setattr__(self, field, number(field, getattr(self, field), low, high))
        for k, bed_days in ((1, self.rate1 * self.stay1), (2, self.rate2 * self.stay2)):
            if bed_days > MOST_PEOPLE * DAYS:
                raise InputError(f"rate{k} and stay{k} offer a load of {bed_days / DAYS:.3g} beds; the most is 1e9")
        for field in PROFILE_FIELDS:
            if not isinstance(getattr(self, field), Profile | None):
                raise InputError(f"{field} must be a profile, such as a Sinusoid or Steps, or None")
        if self.amplitude and self.profile1 and self.profile2:
            raise InputError("amplitude has no effect when both classes have a profile; set it to 0")
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, not {self.name!r}")

    @classmethod
    def dro_2003(cls) -> "Model":
        """Liu and Wein's fit to 2003 (their Table 2), with the mandatory stay of their eq. 34 unrounded.

        Returns
        -------
        Model

        Examples
        --------
        >>> from ctmc_dro import Model
        >>> Model.dro_2003().beds
        21136
        """
        return cls(beds=21136, rate1=144323, rate2=93976, stay1=45.8146, stay2=48, amplitude=0.1474)

    def replace(self, **changes: Any) -> "Model":
        """A copy with some fields changed.

        Parameters
        ----------
        **changes
            Any of the parameters of `Model`.

        Returns
        -------
        Model

        Examples
        --------
        >>> from ctmc_dro import Model
        >>> Model.dro_2003().replace(beds=30000).beds
        30000
        """
        if unknown := sorted(changes.keys() - vars(self).keys()):
            raise InputError(f"a model has no field {unknown[0]}; it has {', '.join(vars(self))}")
        return replace(self, **changes)

    def scaled(self, scale: float) -> "Model":
        """A larger or smaller system with the same load on each bed.

        Parameters
        ----------
        scale : float
            Multiplies both rates, and the beds, which are then rounded.

        Returns
        -------
        Model

        Examples
        --------
        >>> from ctmc_dro import Model
        >>> Model.dro_2003().scaled(0.01).beds
        211
        """
        scale = number("scale", scale, 0, _LARGEST_SCALE, above=True)
        return self.replace(beds=round(self.beds * scale), rate1=self.rate1 * scale, rate2=self.rate2 * scale)

    def with_profile(self, profile: Profile | None) -> "Model":
        """A copy in which both classes follow one shape.

        Parameters
        ----------
        profile : Profile or None
            None makes the rates constant.

        Returns
        -------
        Model

        Examples
        --------
        >>> from ctmc_dro import Model, Steps
        >>> Model.dro_2003().with_profile(Steps([3, 4, 5, 4])).amplitude
        0.0
        """
        return self.replace(amplitude=0.0, profile1=profile, profile2=profile)

    def _repr_html_(self) -> str:
        return to_html([model_table(self)])


def shapes_of(model: Model) -> tuple[Profile, Profile]:
    """The shape that each class follows."""
    shared = Sinusoid(model.amplitude) if model.amplitude else Constant()
    return model.profile1 or shared, model.profile2 or shared


def model_table(model: Model) -> Table:
    rows = [
        ("arrivals a year", f"{model.rate1:,.10g}", f"{model.rate2:,.10g}"),
        ("mean stay, days", f"{model.stay1:,.10g}", f"{model.stay2:,.10g}"),
        ("shape", *(shape._description for shape in shapes_of(model))),
    ]
    if model.theta:
        rows.append(("class changes a year, each", f"{model.theta:,.10g}", ""))
    title = f"{model.name or 'Model'}: {model.beds:,} beds, period {model.period * DAYS:,.6g} days"
    return Table(title, ("", "mandatory", "nonmandatory"), rows)
