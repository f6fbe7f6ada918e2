"""Liu and Wein's square-root rule for beds, and the effect of beds and stays on releases."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, mean_beds, require_fixed_beds, require_no_reserve, require_two_classes
from ctmc_dro.model.units import DAYS
from ctmc_dro.solving.api import STUDY_TOL, Settings, solve_quietly
from ctmc_dro.two_classes.approx import offered
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import number, numbers, task
from ctmc_solvers.kit.output import Answer, Row

if TYPE_CHECKING:
    import pandas as pd

BED_DAY_COST = 90.0  # dollars: the 2004 figure that Liu and Wein use
CUTS = (0, 0.01, 0.1, 0.2, 0.3, 0.35, 0.4)
_DEEPEST_CUT = 0.999
_CURVE_POINTS = 10


@dataclass(frozen=True)
class BedRule(Answer):
    """The result of `bed_rule`, which is an approximation with no stated error.

    Attributes
    ----------
    peak_load : float
        The largest mean number detained, were there beds for all.
    beds : float
        s*, the peak load plus three times its square root.
    annual_cost, added_cost : float
        Of s* beds for a year, and of those beyond the model's, or beyond the mean of its bed plan.
    """

    peak_load: float
    beds: float
    annual_cost: float
    added_cost: float

    _TITLE = "The square-root rule"

    def _note(self) -> str:
        return "A rule of thumb, with no stated error; fewest-beds gives the exact beds for a target."


def bed_rule(model: Model, bed_day_cost: float = BED_DAY_COST) -> BedRule:
    """Liu and Wein's rule of thumb for the beds needed, by their eqs 37-41 (A34), for any profile.

    Parameters
    ----------
    model : Model
    bed_day_cost : float
        The cost of one bed for a day.

    Returns
    -------
    BedRule

    Examples
    --------
    >>> from ctmc_dro import Model, bed_rule
    >>> round(bed_rule(Model.dro_2003()).beds, 1)
    34527.5
    """
    peak = offered.peak_load(Rates(model))
    require_no_reserve(model, "the square-root rule", "use `fewest-beds`")
    beds = offered.square_root_beds(peak)
    cost = DAYS * number("bed_day_cost", bed_day_cost)
    return BedRule(peak, beds, cost * beds, cost * (beds - mean_beds(model)))


def _releases(
    label: str, cases: Iterable[tuple[Row, Model]], methods: Sequence[str], settings: Settings
) -> "pd.DataFrame":
    import pandas as pd  # here for start-up time

    names = [method.name for method in registry.find_all(methods)]
    work = [(labels, model, name) for labels, model in cases for name in names]
    settings.setdefault("tol", STUDY_TOL)
    rows = []
    with task(label) as tick:
        for labels, model, name in work:
            solution = solve_quietly(model, name, **settings)
            found = {
                "method": name,
                "R": solution.annual.R,
                "R_error": solution.error and solution.error.R,
                "error_kind": solution.error and solution.error.kind,
                "warning": "; ".join(solution.warnings),
            }
            rows.append(labels | found)
            tick(len(rows) / len(work))
    return pd.DataFrame(rows)


def release_curve(
    model: Model,
    beds: Sequence[int] | None = None,
    methods: Sequence[str] = ("exact", "normal", "fluid"),
    **options: Unpack[Settings],
) -> "pd.DataFrame":
    """Releases a year against beds.

    Parameters
    ----------
    model : Model
    beds : sequence of int, optional
        By default ten values from the model's to s*.
    methods : sequence of str
        Any of `solve`.
    **options
        For `solve`. `tol` is 1e-7 unless given.

    Returns
    -------
    pandas.DataFrame
        A row for each number of beds and method, with R, its error, and any warning.

    Examples
    --------
    >>> from ctmc_dro import Model, release_curve
    >>> release_curve(Model.dro_2003(), [30000], ["exact", "normal"])[["method", "R"]].round()
       method        R
    0   exact  11789.0
    1  normal  10413.0
    """
    require_fixed_beds(Rates(model).model, "the curve against beds", "sweep bed_plan")
    if beds is None:
        enough = bed_rule(model.replace(reserve=0)).beds + model.reserve
        beds = np.unique(np.linspace(model.beds, enough, _CURVE_POINTS).round()).tolist()
    models = [model.replace(beds=count) for count in numbers("beds", beds)]
    return _releases("releases against beds", (({"beds": each.beds}, each) for each in models), methods, options)


def with_shorter_stays(model: Model, cut: float) -> Model:
    require_two_classes(model)
    return model.replace(stay1=model.stay1 * (1 - cut), stay2=model.stay2 * (1 - cut))


def shorter_stays(
    model: Model,
    cuts: Sequence[float] = CUTS,
    methods: Sequence[str] = ("exact", "normal"),
    *,
    bed_day_cost: float = BED_DAY_COST,
    **options: Unpack[Settings],
) -> "pd.DataFrame":
    """The effect of shorter stays, as in Liu and Wein's section 5.5.

    Parameters
    ----------
    model, methods, **options
        As for `release_curve`.
    cuts : sequence of float
        Fractions by which both stays shrink.
    bed_day_cost : float
        The cost of one bed for a day.

    Returns
    -------
    pandas.DataFrame
        A row for each cut and method: the releases R at the model's beds, the rule's beds s*, and what they save.

    Examples
    --------
    >>> from ctmc_dro import Model, shorter_stays
    >>> print(shorter_stays(Model.dro_2003(), [0.01], ["exact"])["annual_saving"].round(-5).item())
    10800000.0
    """
    cases = []
    for cut in numbers("cuts", cuts, 0, _DEEPEST_CUT):
        shorter = with_shorter_stays(model, cut)
        by_rule = {}
        if not model.reserve:  # for which the rule has no form
            before, after = (bed_rule(each, bed_day_cost) for each in (model, shorter))
            by_rule = {"rule_beds": after.beds, "annual_saving": before.annual_cost - after.annual_cost}
        cases.append(({"cut": cut, **by_rule}, shorter))
    return _releases("releases against stays", cases, methods, options)
