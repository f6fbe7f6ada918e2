"""A model: a pool of beds and the groups of people who share it, or Liu and Wein's two classes written short."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ctmc_dro.model.groups import Group, checked_groups
from ctmc_dro.model.stays import kind_of
from ctmc_dro.model.units import ARRIVALS, DAYS, MOST_PEOPLE, STAYS
from ctmc_solvers.kit.core import Constant, InputError, Profile, Sinusoid, number, whole
from ctmc_solvers.kit.output import Table, to_html

PROFILE_FIELDS = ("profile1", "profile2")
_CLASS_NUMBERS = ("rate1", "rate2", "stay1", "stay2")
CLASS_FIELDS = (*_CLASS_NUMBERS, *PROFILE_FIELDS, "theta", "reserve")  # which a model with groups has not
RANGES = {
    "rate1": ARRIVALS,
    "rate2": ARRIVALS,
    "stay1": STAYS,
    "stay2": STAYS,
    "amplitude": (0, 1),
    "theta": (0, 1e12),
    "period": (1e-9, 1e6),
}
_LARGEST_SCALE = 1e12
MOST_SLOTS = 10_000  # of a bed plan: the hours of a year fit
_SLOTS_SHOWN = 12


@dataclass(frozen=True, kw_only=True)
class Model:
    """A pool of beds shared by mandatory (class 1) and nonmandatory (class 2) arrivals.

    A mandatory arrival always enters: it takes a free bed, else preempts a nonmandatory detainee, else gets a rented
    bed. A nonmandatory arrival is blocked when no bed is free.

    Give any `groups`, each with its own law of stay. Or give `rate1`, `rate2`, `stay1` and `stay2`, which is the short
    way to write one mandatory and one nonmandatory group with exponential stays.

    Parameters
    ----------
    beds : int
        s, the number of beds. Give this or a `bed_plan`; with a plan, it holds the plan's largest number.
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
    reserve : int
        r, the beds kept for mandatory arrivals: a nonmandatory arrival is admitted only if Q1 + Q2 < s - r.
    bed_plan : sequence of int, optional
        The beds in equal slots of the period. When beds close, the nonmandatory detainees beyond them are released.
    groups : sequence of Group, optional
        In place of the two classes' rates, stays, profiles and reserve. Up to 20.

    Examples
    --------
    >>> from ctmc_dro import Model, Steps
    >>> ward = Model(beds=30, rate1=1500, rate2=900, stay1=4.5, stay2=3, period=7 / 365, profile2=Steps([1, 0], [5, 2]))
    >>> Model(bed_plan=[70, 80, 60, 55], reserve=3, rate1=433, rate2=282, stay1=46, stay2=48).beds
    80
    """

    beds: int = None  # type: ignore[assignment]  # a plan fills it in
    rate1: float = None  # type: ignore[assignment]  # with groups these four stay None
    rate2: float = None  # type: ignore[assignment]
    stay1: float = None  # type: ignore[assignment]
    stay2: float = None  # type: ignore[assignment]
    amplitude: float = 0.0
    theta: float = 0.0
    period: float = 1.0
    profile1: Profile | None = None
    profile2: Profile | None = None
    name: str = ""
    reserve: int = 0
    bed_plan: Sequence[int] | None = None
    groups: Sequence[Group] = ()

    def __post_init__(self) -> None:
        self._check_beds()
        object.__setattr__(self, "groups", checked_groups(self.groups))
        for field, (low, high) in RANGES.items():
            if not (self.groups and field in _CLASS_NUMBERS):
                object.__setattr__(self, field, number(field, getattr(self, field), low, high))
        if self.groups:
            self._check_groups()
        else:
            self._check_classes()
        if not isinstance(self.name, str):
            raise InputError(f"name must be text, not {self.name!r}")

    def _check_classes(self) -> None:
        for k, bed_days in ((1, self.rate1 * self.stay1), (2, self.rate2 * self.stay2)):
            if bed_days > MOST_PEOPLE * DAYS:
                raise InputError(f"rate{k} and stay{k} offer a load of {bed_days / DAYS:.3g} beds; the most is 1e9")
        for field in PROFILE_FIELDS:
            if not isinstance(getattr(self, field), Profile | None):
                raise InputError(f"{field} must be a profile, such as a Sinusoid or Steps, or None")
        if self.amplitude and self.profile1 and self.profile2:
            raise InputError("amplitude has no effect when both classes have a profile; set it to 0")

    def _check_groups(self) -> None:
        for field in CLASS_FIELDS:
            if getattr(self, field) is not None and (field in _CLASS_NUMBERS or getattr(self, field)):
                raise InputError(f"{field} is for a model of two classes; this one has groups, each with its own keys")
        if self.amplitude and all(group.profile for group in self.groups):
            raise InputError("amplitude has no effect when every group has a profile; set it to 0")
        for group in self.groups:
            if group.reserve > (fewest := min(slots_of(self))):
                raise InputError(f"group {group.name!r}: reserve {group.reserve:,} is above the {fewest:,} beds")

    def _check_beds(self) -> None:
        if self.bed_plan is not None:
            plan = _checked_plan(self.bed_plan)
            if self.beds is not None and self.beds != max(plan):
                raise InputError("beds and bed_plan both give the beds; leave one out")
            object.__setattr__(self, "bed_plan", plan)
            object.__setattr__(self, "beds", max(plan))
        elif self.beds is None:
            raise InputError("beds must be given, or a bed_plan")
        object.__setattr__(self, "beds", whole("beds", self.beds, 0, MOST_PEOPLE))
        object.__setattr__(self, "reserve", whole("reserve", self.reserve, 0, MOST_PEOPLE))
        for slot, beds in enumerate(slots_of(self), 1):
            if self.reserve > beds:
                place = f" in slot {slot} of the bed plan" if self.bed_plan else ""
                raise InputError(f"reserve {self.reserve:,} is above the {beds:,} beds{place}")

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
            Any of the parameters of `Model`. `beds` and `bed_plan` each take the place of the other.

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
        if changes.get("bed_plan") is not None:
            changes.setdefault("beds", None)
        elif "beds" in changes:
            changes["bed_plan"] = None
        return replace(self, **changes)

    def scaled(self, scale: float) -> "Model":
        """A larger or smaller system with the same load on each bed.

        Parameters
        ----------
        scale : float
            Multiplies all arrivals; and the beds and the reserves, which are then rounded.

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
        groups = [
            replace(group, arrivals_per_year=group.arrivals_per_year * scale, reserve=round(group.reserve * scale))
            for group in self.groups
        ]
        return self.replace(
            beds=round(self.beds * scale),
            bed_plan=self.bed_plan and [round(beds * scale) for beds in self.bed_plan],
            reserve=round(self.reserve * scale),
            **({"groups": groups} if groups else {"rate1": self.rate1 * scale, "rate2": self.rate2 * scale}),
        )

    def with_profile(self, profile: Profile | None) -> "Model":
        """A copy in which all arrivals follow one shape.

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
        if self.groups:
            return self.replace(amplitude=0.0, groups=[replace(group, profile=profile) for group in self.groups])
        return self.replace(amplitude=0.0, profile1=profile, profile2=profile)

    def _repr_html_(self) -> str:
        return to_html([model_table(self)])


def _checked_plan(plan: object) -> tuple[int, ...]:
    try:
        slots = list(plan) if isinstance(plan, Iterable) and not isinstance(plan, str | bytes | dict | set) else []
    except TypeError:  # an array of no dimensions
        slots = []
    if not 0 < len(slots) <= MOST_SLOTS:
        raise InputError(f"bed_plan must list the beds of 1 to {MOST_SLOTS:,} slots, such as [70, 80, 60, 55]")
    return tuple(whole(f"bed_plan slot {slot}", beds, 0, MOST_PEOPLE) for slot, beds in enumerate(slots, 1))


def slots_of(model: Model) -> tuple[int, ...]:
    """The beds in each slot. Without a plan, the period is one slot."""
    return tuple(model.bed_plan or [model.beds])


def mean_beds(model: Model) -> float:
    """Over the period."""
    slots = slots_of(model)
    return sum(slots) / len(slots)


def beds_vary(model: Model) -> bool:
    return min(slots_of(model)) < model.beds


def require_fixed_beds(model: Model, what: str, instead: str) -> None:
    if beds_vary(model):
        raise InputError(f"{what} has no form for a bed plan; {instead}")


def require_two_classes(model: Model) -> None:
    if model.groups:
        raise InputError(
            "this needs a model of two exponential classes, given by rate1, rate2, stay1 and stay2; "
            "a model with groups has no form of it"
        )


def require_no_reserve(model: Model, what: str, instead: str) -> None:
    if any(group.reserve for group in groups_of(model)):
        raise InputError(f"{what} has no form for a reserve; {instead}")


def beds_in_words(model: Model) -> str:
    beds = f"{min(slots_of(model)):,} to {model.beds:,} beds" if beds_vary(model) else f"{model.beds:,} beds"
    return f"{beds} ({model.reserve:,} reserved)" if model.reserve else beds


def groups_of(model: Model) -> Sequence[Group]:
    """Its own, or those that its two classes stand for. A class change is not among a group's keys."""
    return model.groups or (
        Group(
            name="mandatory", arrivals_per_year=model.rate1, mean_stay_days=model.stay1, profile=model.profile1,
            mandatory=True,
        ),
        Group(
            name="nonmandatory", arrivals_per_year=model.rate2, mean_stay_days=model.stay2, profile=model.profile2,
            reserve=model.reserve,
        ),
    )  # fmt: skip


def as_two_classes(model: Model) -> Model | None:
    """The short form of a model that has at most one group in each class, with exponential stays and no batches.

    None for any other model.
    """
    if not model.groups:
        return model
    fields: dict[str, Any] = {"rate1": 0.0, "rate2": 0.0, "groups": ()}
    fields |= dict.fromkeys(("stay1", "stay2"), model.groups[0]._law._moments[0])
    for group in model.groups:
        k, phases = 1 if group.mandatory else 2, group._law._phases
        if phases is None or len(phases.start) > 1 or len(group.batch) > 1 or f"profile{k}" in fields:
            return None
        fields |= {f"rate{k}": group.arrivals_per_year, f"stay{k}": group._law._moments[0]}
        fields |= {f"profile{k}": group.profile} | ({} if group.mandatory else {"reserve": group.reserve})
    return model.replace(**fields)


def shapes_of(model: Model) -> list[Profile]:
    """The shape that each group follows."""
    shared = Sinusoid(model.amplitude) if model.amplitude else Constant()
    own = [group.profile for group in model.groups] or [model.profile1, model.profile2]
    return [profile or shared for profile in own]


def _class_rows(model: Model) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    rows: list[tuple[str, ...]] = [
        ("arrivals a year", f"{model.rate1:,.10g}", f"{model.rate2:,.10g}"),
        ("mean stay, days", f"{model.stay1:,.10g}", f"{model.stay2:,.10g}"),
        ("shape", *(shape._description for shape in shapes_of(model))),
    ]
    if model.theta:
        rows.append(("class changes a year, each", f"{model.theta:,.10g}", ""))
    return ("", "mandatory", "nonmandatory"), rows


def _group_rows(model: Model) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    rows: list[tuple[str, ...]] = []
    for group, shape in zip(model.groups, shapes_of(model), strict=True):
        mean, cv = group._law._moments
        claim = "mandatory" if group.mandatory else f"reserve {group.reserve:,}" if group.reserve else ""
        law = kind_of(group._law) + ("" if kind_of(group._law) == "exponential" else f", cv {cv:.3g}")
        rows.append((group.name, claim, f"{group.arrivals_per_year:,.10g}", f"{mean:,.7g}", law, shape._description))
    header: tuple[str, ...] = ("group", "", "arrivals a year", "mean stay, days", "law", "shape")
    if any(len(group.batch) > 1 for group in model.groups):
        sizes = (sum(size * chance for size, chance in enumerate(group.batch, 1)) for group in model.groups)
        return (*header, "mean batch"), [(*row, f"{size:.4g}") for row, size in zip(rows, sizes, strict=True)]
    return header, rows


def model_table(model: Model) -> Table:
    header, rows = (_group_rows if model.groups else _class_rows)(model)
    title = f"{model.name or 'Model'}: {beds_in_words(model)}, period {model.period * DAYS:,.6g} days"
    note = ""
    if plan := model.bed_plan:
        listed = "; ".join(f"{beds:,}" for beds in plan[:_SLOTS_SHOWN]) + "; …" * (len(plan) > _SLOTS_SHOWN)
        note = f"Beds in {len(plan):,} equal slots: {listed}."
    return Table(title, header, rows, note)
