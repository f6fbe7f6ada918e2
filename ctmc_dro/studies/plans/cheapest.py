"""The public search, and its result."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ctmc_dro.io.models import with_model
from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, as_two_classes
from ctmc_dro.model.parameters import at_risk, largest_reserve
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.units import DAYS, MOST_PEOPLE
from ctmc_dro.solving.api import Settings
from ctmc_dro.studies.beds import BED_DAY_COST
from ctmc_dro.studies.plans import by_releases, by_share
from ctmc_dro.studies.plans.target import Plan, Target
from ctmc_dro.studies.plans.trials import ByBound, ByChain, ByFormula, ByGroups, Trials, as_plan, shifted
from ctmc_dro.studies.searches import first_within, one_target
from ctmc_solvers.kit.core import MEAN_ROUNDING, InputError, Options, Resources, number, task, whole
from ctmc_solvers.kit.output import (
    Answer,
    Json,
    Row,
    Stated,
    Statements,
    Table,
    format_error,
    format_percent,
    format_value,
)
from ctmc_solvers.kit.steady import dispatch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ctmc_dro.plots.style import Panels

PROOF_SOLVES = 500
_MOST_SLOTS = 366
_TOL_SHARE, _FIRST_TOLS = 1e-3, (1e-11, 1e-6)  # of the target; one bed changes more, and actual errors are far smaller
_WITH_GROUPS = (1e-5, 1e-4)  # in place of those, for close solves are then dear
_PROVED = {
    True: "It meets the target, and no plan with fewer bed-days does.",
    False: "It meets the target, and no slot can lose a bed. No cheaper plan was found, but that is not proved.",
}


@dataclass(frozen=True)
class Delivery:
    """What one plan costs, and what it delivers on the exact chain.

    Attributes
    ----------
    beds : tuple of int
    annual_cost : float
    releases, forced : float
        Released a year, and the part of that which closing beds force.
    shares : tuple of float
        For each slot, its releases over those who arrive nonmandatory or become so in it. A closing counts in the slot
        that it begins.
    rented : float
        The mean number of mandatory detainees beyond the beds, who are not in the cost.
    meets_target : bool
    error, share_error, error_kind : float, float and str
        Of `releases` and `forced`; and of any share.
    """

    beds: tuple[int, ...]
    annual_cost: float
    releases: float
    forced: float
    shares: tuple[float, ...]
    rented: float
    meets_target: bool
    error: float
    share_error: float
    error_kind: str


@dataclass(frozen=True, repr=False)
class CheapestPlan(Answer):
    """The result of `cheapest_plan`.

    Its frame has a row for each slot, with the beds and the exact share released of each plan. `stated("releases")`
    is for the plan found, and `stated("constant.releases")` for another.

    Attributes
    ----------
    model : Model
        With the plan found.
    plan, constant, mol : Delivery
        The plan found; the fewest constant beds that meet the target; and the plan that the modified offered load
        takes for the cheapest. That formula has no form for a reserve, and `mol` is then None.
    saving : float
        A year, against the constant beds.
    is_cheapest : bool
        Whether it is proved that no plan costs less. It always is that the plan meets the target, and that no slot
        can lose a bed.
    error_kind : str
        "bound" if every solve behind those claims had a bound. Otherwise they hold as far as the estimates do.
    solves : int
    """

    model: Model
    plan: Delivery
    constant: Delivery
    mol: Delivery | None
    saving: float
    is_cheapest: bool
    error_kind: str
    solves: int

    @property
    def _named(self) -> dict[str, Delivery]:
        return {"plan": self.plan, "constant": self.constant} | ({"mol": self.mol} if self.mol else {})

    def _rows(self) -> list[Row]:
        slots = len(self.plan.beds)
        return [
            {"slot": k + 1, "from": k * self.model.period / slots}
            | {f"{name}_beds": each.beds[k] for name, each in self._named.items()}
            | {f"{name}_share": each.shares[k] for name, each in self._named.items()}
            for k in range(slots)
        ]

    def _tables(self) -> list[Table]:
        named = dict(zip(("cheapest", "constant", "by MOL"), self._named.values(), strict=False))
        slots = [
            (str(row["slot"]), f"{row['from']:.4g}", *(f"{each.beds[k]:,}" for each in named.values()))
            + tuple(format_value(each.shares[k], each.share_error, digits=4) for each in named.values())
            for k, row in enumerate(self._rows())
        ]
        header = ("slot", "from, years", *(f"beds, {name}" for name in named), *(f"share, {name}" for name in named))
        years = [
            (
                name,
                f"{each.annual_cost:,.0f}",
                *(format_value(value, each.error) for value in (each.releases, each.forced)),
            )
            + (format_error(each.error), "yes" if each.meets_target else "no")
            for name, each in named.items()
        ]
        note = f"The plan saves {self.saving:,.0f} a year"
        note += f", {format_percent(self.saving / self.constant.annual_cost)}" if self.saving else ""
        note += f", against constant beds. {_PROVED[self.is_cheapest]} The errors behind this are {self.error_kind}s."
        if self.plan.rented >= 1:
            note += f" It leaves {self.plan.rented:,.0f} mandatory detainees in rented beds on average,"
            note += " at no cost here; --min-beds sets a floor."
        return [
            Table("Beds, and the share released, by slot", header, slots, "Every share is that of the exact chain."),
            Table("A year", ("plan", "cost", "released", "forced by closings", "error", "meets target"), years, note),
        ]

    def plot(self, ax: "Panels" = None) -> "Figure":
        """The beds of each plan beside the offered load, and the share that each releases in each slot.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Two to draw on.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import Model, cheapest_plan
        >>> cheapest_plan(Model.dro_2003().scaled(0.001), 2, share=0.1).plot().savefig("plan.png")
        """
        from ctmc_dro.plots.planning import plot_plans  # here for start-up time

        return plot_plans(self.model, {name: (each.beds, each.shares) for name, each in self._named.items()}, ax)

    def _statements(self) -> Statements:
        for label, each in self._named.items():
            prefix = "" if label == "plan" else f"{label}."
            yield f"{prefix}beds", Stated(np.array(each.beds))
            yield f"{prefix}annual_cost", Stated(each.annual_cost)
            yield f"{prefix}releases", Stated(each.releases, each.error, each.error_kind)
            yield f"{prefix}forced", Stated(each.forced, each.error, each.error_kind)
            yield f"{prefix}shares", Stated(np.array(each.shares), each.share_error, each.error_kind)
        yield "saving", Stated(self.saving)

    def _content(self) -> Json:
        return with_model(self.model, asdict(self))

    def __repr__(self) -> str:
        return f"CheapestPlan(beds={self.plan.beds}, saving={self.saving:,.0f}, is_cheapest={self.is_cheapest})"


def _delivery(trials: ByChain, plan: Plan, bed_day_cost: float) -> Delivery:
    meets = bool(trials.met(plan).all())
    found, period, coming = trials.delivered(plan), trials.target.rates.period, trials.target.nonmandatory
    coming = np.where(coming > MEAN_ROUNDING * coming.sum(), coming, np.nan)
    return Delivery(
        beds=plan,
        annual_cost=DAYS * bed_day_cost * float(np.mean(plan)),
        releases=float(found.released.sum()) / period,
        forced=found.forced,
        shares=tuple((found.released / coming).tolist()),
        rented=found.rented,
        meets_target=meets,
        error=found.error.size / period,
        share_error=float(np.fmax.reduce(found.error.size / coming, initial=0.0)),
        error_kind=found.error.kind.value,
    )


def _by_formula(target: Target, least: int) -> Plan:
    trials, peaks = ByFormula(target, least), target.peaks
    if target.is_surely_met((least,) * target.slots):
        return (least,) * target.slots
    if not target.by_slot:
        return by_releases.local_best(trials)

    def fewest(slot: int, unit: float) -> int:
        """The formula takes each slot alone."""
        guess, stride = max(round(peaks[slot]) - least, 0), math.ceil(target.deviation)
        return least + first_within(lambda n: trials.released(slot, least + n) / unit, target.most, guess, stride)

    return tuple(map(fewest, range(target.slots), target.units))


def _constant(trials: Trials, near: int, stride: int) -> Plan:
    slots = trials.target.slots
    return shifted(trials, (near,) * slots, np.ones(slots, bool), stride)


def _search(trials: Trials, start: Plan, near: int, known: Plan | None, proof_solves: int) -> tuple[Plan, Plan, bool]:
    """The plan; the constant one, which lies `near` so many beds; and whether the first is proved the cheapest."""
    if trials.target.is_surely_met(fewest := (trials.least,) * trials.target.slots):
        return fewest, fewest, True
    constant = _constant(trials, near, 1 if known else math.ceil(trials.target.deviation))
    if trials.target.slots == 1:
        return constant, constant, not trials.target.model.groups
    if trials.target.model.groups:
        found = (
            by_share.least_plan(trials, start) if trials.target.by_slot else by_releases.local_best(trials, constant)
        )
        return by_releases.without_spare_beds(trials, min(found, constant, key=sum)), constant, False
    if trials.target.by_slot:
        return by_share.least_plan(trials, start), constant, True
    best = by_releases.confirmed(trials, known, constant) if known else by_releases.local_best(trials, constant)
    plan, proved = by_releases.proved_best(trials, best, proof_solves)
    return plan, constant, proved


def cheapest_plan(
    model: Model,
    slots: int,
    *,
    releases: float | None = None,
    share: float | None = None,
    group: str | None = None,
    bed_day_cost: float = BED_DAY_COST,
    min_beds: int = 0,
    proof_solves: int = PROOF_SOLVES,
    method: str = "exact",
    certify: bool = False,
    **options: Unpack[Settings],
) -> CheapestPlan:
    """The beds for each slot of the period that meet one target with the fewest bed-days.

    Parameters
    ----------
    model : Model
        Its own beds or bed plan are ignored, and its reserve is kept.
    slots : int
        Equal parts of the period: 4 for quarters.
    releases : float, optional
        The most released a year, with those that closing beds force.
    share : float, optional
        The most released in each slot, as a share of those who arrive nonmandatory or become so in it. For this target
        a plan for two exponential classes is always proved the cheapest. With groups no plan is.
    group : str, optional
        The one nonmandatory group for which the target is set. By default it is for all together.
    bed_day_cost : float
        The cost of one bed for a day.
    min_beds : int
        The fewest in any slot. Rented beds cost nothing here, so a loose target may else leave a slot with no beds.
    proof_solves : int
        The most solves to spend on proving that no plan meets `releases` more cheaply. Only small models allow it.
    method : str
        An exact method. It tightens its tolerance wherever its error could change the answer, and raises if it cannot.
    certify : bool
        Whether to search again from the plan found, with proved bounds. That takes several times as long, and
        needs two exponential classes.
    **options
        For `solve`. `tol` is only the first that is tried.

    Returns
    -------
    CheapestPlan

    Examples
    --------
    >>> from ctmc_dro import Model, cheapest_plan
    >>> found = cheapest_plan(Model.dro_2003().scaled(0.01), 4, share=0.05)
    >>> found.plan.beds, found.constant.beds[0], found.mol.meets_target
    ((335, 349, 325, 293), 353, False)
    """
    name, most = one_target(releases=releases, share=share)
    at_risk(Pool(model).model, group)
    short, reserve = as_two_classes(model), largest_reserve(model)
    target = Target(
        short or model, whole("slots", slots, 1, _MOST_SLOTS), most, name == "share", None if short else group
    )
    if certify and not short:
        raise InputError("certify has no bound for groups with a bed plan")
    cost, least = number("bed_day_cost", bed_day_cost), max(whole("min_beds", min_beds, 0, MOST_PEOPLE), reserve)
    proof_solves = whole("proof_solves", proof_solves)
    if target.by_slot and (empty := np.flatnonzero(target.units <= MEAN_ROUNDING * target.units.sum())).size:
        raise InputError(
            f"nobody arrives nonmandatory in slot {empty[0] + 1}, so it has no share; give releases instead"
        )
    reach = (
        max(target.rates.peak_arrivals.sum(), 1.0) * model.period / target.units.min()
    )  # the error for a unit of tol
    tol = options.pop("tol", float(np.clip(_TOL_SHARE * most / reach, *(_FIRST_TOLS if short else _WITH_GROUPS))))
    options.pop("points", None)
    resources: Resources = options
    checked = Options(tol, **resources)
    dispatch.require(checked.backend)
    trials = (ByChain if short else ByGroups)(target, least, registry.find("method", method, exact=True), checked)

    with task("the cheapest plan"):
        formula = _by_formula(target, least - reserve)
        start = as_plan(np.add(formula, reserve))
        plan, constant, proved = _search(trials, start, max(start), None, proof_solves)
        if certify:
            estimates, trials = trials, ByBound(target, least, registry.BY_NAME["uniformization"], checked)
            plan, constant, proved = _search(trials, plan, constant[0], plan, proof_solves)
            trials.solves += estimates.solves
        found, fixed = _delivery(trials, plan, cost), _delivery(trials, constant, cost)
        by_mol = None if reserve else _delivery(trials, formula, cost)
    saving = fixed.annual_cost - found.annual_cost
    return CheapestPlan(
        model.replace(bed_plan=plan), found, fixed, by_mol, saving, proved, trials.kind.value, trials.solves
    )
