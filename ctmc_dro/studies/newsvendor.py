"""The choice of beds under uncertain arrivals that Liu and Wein propose in their section 5.3."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ctmc_dro.api import EXACT, METHODS, quietly
from ctmc_dro.model.model import DAYS, Model
from ctmc_dro.model.rates import Rates
from ctmc_dro.studies.beds import BED_DAY_COST, bed_rule
from ctmc_solvers import poisson
from ctmc_solvers.errors import Array, InputError, number, one_of
from ctmc_solvers.pointwise import over_period
from ctmc_solvers.progress import task


@dataclass(frozen=True)
class BedChoice:
    """The result of `newsvendor`.

    Attributes
    ----------
    beds : one more or one fewer costs no less, to within `cost_error`.
    cost, releases, idle_beds : expected over the scenarios, the first two a year.
    cost_error, error_kind : None for an approximation.
    """

    method: str
    beds: int
    cost: float
    releases: float
    idle_beds: float
    cost_error: float | None
    error_kind: str | None


def _rented(rates: Rates) -> float:
    """The time average of E[(Q1 - s)⁺]."""

    def rented(t: Array) -> Array:
        n1 = rates.n1(t)
        return (n1 * poisson.at_least(rates.beds, n1) - rates.beds * poisson.at_least(rates.beds + 1, n1))[:, None]

    allowed = np.array([1e-12 * (rates.ceilings[0] + 1)])
    return float(over_period(rates.schedule, rented, allowed).integral(0, rates.period)[0]) / rates.period


def _least(cost: Callable[[int], float], guess: int, stride: int) -> int:
    """A local minimum over n ≥ 0: walk downhill to a bracket, then close it by parabolas and halving."""
    a, b, c = max(guess - stride, 0), guess, guess + stride
    while cost(c) < cost(b):
        a, b, c = b, c, c + 2 * (c - b)
    while a < b and cost(a) < cost(b):
        a, b, c = max(a - 2 * (b - a), 0), a, b
    for count in range(1000):
        if max(b - a, c - b) <= 1:
            break
        left, right = (b - a) * (cost(c) - cost(b)), (c - b) * (cost(a) - cost(b))
        n = round(b + ((c - b) * right - (b - a) * left) / (2 * (left + right))) if left + right > 0 else a
        wider = 1 if c - b > b - a else -1
        if not a < n < c or count % 3 == 2:
            n = b + wider * max(max(b - a, c - b) // 3, 1)
        n += wider * (n == b)
        if cost(n) < cost(b):
            a, b, c = (b, n, c) if n > b else (a, n, b)
        else:
            a, c = (a, n) if n > b else (n, c)
    return b


def newsvendor(
    model: Model, scenarios: Sequence[tuple[float, float, float]], *, release_cost: float,
    idle_bed_day_cost: float = BED_DAY_COST, method: str = "exact", tol: float = 1e-7, **options: Any,
) -> BedChoice:  # fmt: skip
    """The beds with the least expected cost a year of releases and of idle beds.

    Each scenario is (weight, rate1, rate2), and the weights are scaled to sum to one. `release_cost` is for one person,
    and `idle_bed_day_cost` for one empty bed a day. Other arguments go to `solve`.
    """
    if not len(scenarios) or any(np.shape(scenario) != (3,) for scenario in scenarios):
        raise InputError("scenarios must each be three numbers: weight, rate1, rate2")
    weights = np.array([number("a scenario's weight", scenario[0], above=True) for scenario in scenarios])
    weights /= weights.sum()
    models = [model.replace(rate1=first, rate2=second) for _, first, second in scenarios]
    costs = [
        number("release_cost", release_cost, above=True),
        DAYS * number("idle_bed_day_cost", idle_bed_day_cost, above=True),
    ]
    if one_of("method", method, METHODS) in ("normal", "fluid"):
        raise InputError(f"method {method} does not count idle beds rightly; use mol, fluid-corrected, psa or exact")

    @cache
    def outcome(beds: int, method: str) -> tuple[Array, Array, str | None]:
        """Expected (releases, idle beds), their errors, and the kind of error."""
        found = [quietly(each.replace(beds=beds), method, tol=tol, **options) for each in models]
        means = [(one.annual.R, beds - one.annual.Q + _rented(Rates(one.model))) for one in found]
        errors = [(one.error.R, one.error.Q) if one.error else (0, 0) for one in found]
        return weights @ means, weights @ errors, max((one.error.kind for one in found if one.error), default=None)

    def search(method: str, guess: int, stride: int) -> int:
        return _least(lambda beds: float(outcome(beds, method)[0] @ costs), guess, stride)

    with task("the cheapest beds"):
        beds = round(float(weights @ [bed_rule(each).peak_load for each in models]))
        stride = round(beds**0.5) + 1
        if method in (*EXACT, "psa"):
            beds = search("fluid-corrected", beds, stride)
        beds = search(method, beds, stride)
    means, errors, kind = outcome(beds, method)
    return BedChoice(
        method,
        beds,
        float(means @ costs),
        means[0].item(),
        means[1].item(),
        float(errors @ costs) if kind else None,
        kind,
    )
