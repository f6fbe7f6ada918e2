"""The reserve with the least cost of blocking and preempting.

By coupling, a larger reserve never raises Q2. So it never raises P; and since μ2 Q2 = λ2 + θ Q1 - R, it never lowers R.
The cost is  c_B B + c_P P = (c_P - c_B) P + c_B R:  one part that falls with the reserve, and one that rises.

With groups none of that need hold: a reserve on long stays may lower R. The search is then a local one.
"""

import heapq
from dataclasses import dataclass
from functools import cache
from typing import Unpack

import numpy as np

from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, as_two_classes, slots_of
from ctmc_dro.model.parameters import adjusted, at_risk
from ctmc_dro.model.pool import Pool
from ctmc_dro.results.records import Record
from ctmc_dro.solving.api import DEFAULT_TOL, Resolution, solve_quietly, tol_for
from ctmc_dro.studies.searches import UNPROVED, lowest_valley
from ctmc_solvers.kit.core import ErrorKind, InputError, StatedError, largest, number, task
from ctmc_solvers.kit.output import Answer

_LARGEST_COST = 1e30


@dataclass(frozen=True)
class BestReserve(Answer):
    """The result of `best_reserve`.

    Attributes
    ----------
    method : str
    reserve : int
        No other costs less by more than three times `cost_error`.
    cost, blocked, preempted : float
        A year, with that reserve.
    cost_without, saving : float
        The cost a year with no reserve, and that less `cost`.
    cost_error, error_kind : float and str, or None
        The largest numerical error of the costs compared; None for the PSA.
    is_best : bool
        Whether that claim for `reserve` is proved, which needs two exponential classes. Otherwise it is the bottom of
        the lowest valley that the search saw.
    """

    method: str
    reserve: int
    cost: float
    blocked: float
    preempted: float
    cost_without: float
    saving: float
    cost_error: float | None
    error_kind: str | None
    is_best: bool = True

    _TITLE = "The best reserve"
    _ERRORS = {"cost": "cost_error", "cost_without": "cost_error", "saving": "_saving_error"}

    @property
    def _saving_error(self) -> float | None:
        return self.cost_error and 2 * self.cost_error

    def _note(self) -> str:
        return "Costs and people are expected values a year." + UNPROVED * (not self.is_best)


def best_reserve(
    model: Model,
    *,
    block_cost: float,
    preempt_cost: float,
    group: str | None = None,
    method: str = "exact",
    tol: float = DEFAULT_TOL,
    **options: Unpack[Resolution],
) -> BestReserve:
    """The reserve with the least cost a year, by branch and bound over all reserves from zero to the beds.

    Parameters
    ----------
    model : Model
        Its own reserve is ignored. It may have a bed plan.
    block_cost, preempt_cost : float
        Of one person turned away, and of one who loses a bed. With two classes, a reserve pays only if the second is
        the larger.
    group : str, optional
        The one group whose reserve is chosen. By default all nonmandatory groups get the same. The cost is that of all.
    method : str
        An exact method, or "psa".
    tol, **options
        For `solve`.

    Returns
    -------
    BestReserve

    Examples
    --------
    >>> from ctmc_dro import Model, best_reserve
    >>> best_reserve(Model.dro_2003(), block_cost=1000, preempt_cost=3000).reserve
    87
    """
    costs = np.array(
        [
            number(name, cost, 0, _LARGEST_COST)
            for name, cost in (("block_cost", block_cost), ("preempt_cost", preempt_cost))
        ]
    )
    if not costs.any():
        raise InputError("block_cost and preempt_cost are both zero, so every reserve costs the same")
    most, tol, is_proved = min(slots_of(Pool(model).model)), tol_for(model, tol), as_two_classes(model) is not None
    if not at_risk(model, group):
        raise InputError("every group is mandatory, so none can have a reserve")
    name = f"{group}.reserve" if group else "reserve"
    registry.find("method", method).require_form_for(adjusted(model, beds=model.beds + 1, **{name: 1}))
    errors: list[StatedError] = []

    @cache
    def solved(reserve: int) -> Record:
        solution = solve_quietly(adjusted(model, **{name: reserve}), method, tol=tol, **options)
        if error := solution.error:
            errors.append(StatedError(float(costs @ [error.B, error.P]), ErrorKind(error.kind)))
        return solution

    def cost(reserve: int) -> float:
        return float(costs @ [solved(reserve).annual.B, solved(reserve).annual.P])

    def floor(a: int, b: int | None) -> tuple[float, int, int | None]:
        """The least cost of any reserve between a and b; or, with no b, beyond a."""
        falling = 0.0 if b is None else (costs[1] - costs[0]) * solved(b).annual.P
        return falling + costs[0] * solved(a).annual.R, a, b

    with task("the best reserve"):
        best = 0 if is_proved else lowest_valley(cost, most, with_most=group is not None)
        ranges = [floor(0, None)] if is_proved and costs[1] > costs[0] and most else []
        while ranges and ranges[0][0] < cost(best) - (largest(errors).size or tol * cost(best)):
            _, a, b = heapq.heappop(ranges)
            middle = min(2 * a + 1, most) if b is None else (a + b) // 2
            best = min(best, middle, key=cost)
            for low, high in ((a, middle), (middle, b)):
                if low + 1 < (most + 1 if high is None else high):
                    heapq.heappush(ranges, floor(low, high))
        annual, without = solved(best).annual, cost(0)
    error = largest(errors)
    stated = (error.size, error.kind.value) if errors else (None, None)
    return BestReserve(
        method, best, cost(best), annual.B, annual.P, without, without - cost(best), stated[0], stated[1], is_proved
    )
