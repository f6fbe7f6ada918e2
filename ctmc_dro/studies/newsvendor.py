"""The choice of beds under uncertain arrivals that Liu and Wein propose in their section 5.3.

The cost may have a valley for each scenario. But one more bed never raises the releases R, nor lowers the idle beds I:
on the same arrivals and departures it holds at most one more detainee. So between a and b beds the cost is at least
that of R(b) and I(a), and the search drops a range only where that passes the best cost found.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Unpack

import numpy as np

from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, require_fixed_beds, require_two_classes
from ctmc_dro.model.units import DAYS
from ctmc_dro.solving.api import STUDY_TOL, Resolution, solve_quietly
from ctmc_dro.solving.solution import Solution
from ctmc_dro.studies.beds import BED_DAY_COST, bed_rule
from ctmc_dro.studies.searches import cheapest
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import EXACT, Array, ErrorKind, InputError, StatedError, largest, number, task
from ctmc_solvers.kit.output import Answer, in_words
from ctmc_solvers.kit.stepping import over_period

_QUADRATURE = 1e-12  # the error allowed in the rented beds, over the most mandatory detainees


@dataclass(frozen=True)
class BedChoice(Answer):
    """The result of `newsvendor`.

    Attributes
    ----------
    method : str
    beds : int
        No other number costs less, to within twice `cost_error`.
    cost, releases, idle_beds : float
        Expected over the scenarios, the first two a year.
    cost_error, error_kind : float and str, or None
        The largest numerical error of the costs compared; None for an approximation.
    """

    method: str
    beds: int
    cost: float
    releases: float
    idle_beds: float
    cost_error: float | None
    error_kind: str | None

    _TITLE = "The cheapest beds"
    _ERRORS = {"cost": "cost_error"}

    def _note(self) -> str:
        return "Cost and releases are expected values a year."


def _idle_beds(solution: Solution, rented: Callable[[Rates, Array], Array]) -> float:
    """s - Q counts a rented bed as minus one idle bed, so their time average is added back."""
    rates = Rates(solution.model)
    allowed = np.array([_QUADRATURE * (rates.ceilings[0] + 1)])
    curve = over_period(rates.schedule, lambda t: rented(rates, t)[:, None], allowed)
    return max(rates.beds - solution.annual.Q + float(curve.integral(0, rates.period)[0]) / rates.period, 0.0)


def newsvendor(
    model: Model,
    scenarios: Sequence[tuple[float, float, float]],
    *,
    release_cost: float,
    idle_bed_day_cost: float = BED_DAY_COST,
    method: str = "exact",
    tol: float = STUDY_TOL,
    **options: Unpack[Resolution],
) -> BedChoice:
    """The beds with the least expected cost a year of releases and of idle beds.

    Parameters
    ----------
    model : Model
        Its beds and arrival rates are replaced, and its reserve is kept. With a bed plan it is refused.
    scenarios : sequence of (weight, rate1, rate2)
        The weights are scaled to sum to one.
    release_cost, idle_bed_day_cost : float
        Of one person released, and of one empty bed for a day.
    method : str
        Any of `solve` but "normal" and "fluid", which do not count idle beds rightly.
    tol, **options
        For `solve`.

    Returns
    -------
    BedChoice

    Examples
    --------
    >>> from ctmc_dro import Model, newsvendor
    >>> model = Model(beds=0, rate1=1, rate2=1, stay1=40, stay2=30)
    >>> newsvendor(model, [(9, 5, 10), (1, 130, 60)], release_cost=300_000).beds
    28
    """
    if not len(scenarios) or any(np.shape(scenario) != (3,) for scenario in scenarios):
        raise InputError("scenarios must each be three numbers: weight, rate1, rate2")
    weights = np.array([number("a scenario's weight", weight, above=True) for weight, _, _ in scenarios])
    weights /= weights.sum()
    require_two_classes(model)
    require_fixed_beds(model, "the newsvendor", "it chooses one number of beds")
    models = [model.replace(rate1=first, rate2=second) for _, first, second in scenarios]
    release_cost = number("release_cost", release_cost, above=True)
    idle_cost = DAYS * number("idle_bed_day_cost", idle_bed_day_cost, above=True)
    costs = np.array([release_cost, idle_cost])
    rented = registry.find("method", method).rented
    if rented is None:
        able = [name for name in registry.names() if registry.BY_NAME[name].rented]
        raise InputError(f"method {method} does not count idle beds rightly; use {in_words(able)}")

    errors: list[StatedError] = []  # of the cost, for each number of beds tried

    @cache
    def expected(beds: int) -> Array:
        """The releases and the idle beds."""
        solutions = [solve_quietly(each.replace(beds=beds), method, tol=tol, **options) for each in models]
        means = weights @ [(solution.annual.R, _idle_beds(solution, rented)) for solution in solutions]
        parts = [
            float(weight) * StatedError(release_cost * error.R + idle_cost * error.Q, ErrorKind(error.kind))
            for weight, solution in zip(weights, solutions, strict=True)
            if (error := solution.error)
        ]
        if parts:
            errors.append(sum(parts, EXACT))
        return means

    enough = round(max(bed_rule(each.replace(reserve=0)).beds for each in models))
    with task("the cheapest beds"):
        beds = model.reserve + cheapest(lambda beyond: expected(model.reserve + beyond) * costs, enough)
    means, error = expected(beds), largest(errors)
    releases, idle = means.tolist()
    stated = (error.size, error.kind.value) if errors else (None, None)
    return BedChoice(method, beds, float(means @ costs), releases, idle, *stated)
