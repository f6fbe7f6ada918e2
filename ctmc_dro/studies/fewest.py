"""The fewest beds that meet a target. With two classes, one more bed never raises a loss, so the target is bracketed.

With groups that is not proved: the bed may go to someone who stays long. The same search then finds a number of beds
that meets the target where one fewer does not.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Unpack

import numpy as np

from ctmc_dro.methods import registry
from ctmc_dro.model.model import Model, as_two_classes, require_fixed_beds
from ctmc_dro.model.parameters import adjusted, at_risk, largest_reserve
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.simplified import simplified
from ctmc_dro.solving.api import Settings, solve_quietly
from ctmc_dro.studies import peak
from ctmc_dro.studies.searches import UNPROVED, first_within, one_target
from ctmc_dro.two_classes.approx.offered import peak_load
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import (
    SMALLEST_TOLERANCE,
    InputError,
    Options,
    Resources,
    StatedError,
    ToleranceError,
    largest,
    task,
)
from ctmc_solvers.kit.output import Answer

_FIRST_TOLS = (1e-11, 1e-5)  # the search is loose, for actual errors are far below stated ones
_TIGHTER = 10  # at least, each time that the last two cannot be told from the target
_LAST_TOL = _TIGHTER * SMALLEST_TOLERANCE
_WITH_GROUPS = (1e-5, 1e-3)  # in place of the first tolerances, for close solves are then dear
_GUIDE = "mol"  # a formula that finds the neighbourhood first
_PROVED = "certified"  # in place of a method


@dataclass(frozen=True)
class BedTarget(Answer):
    """The result of `fewest_beds`.

    Attributes
    ----------
    method : str
    beds : int
        The fewest that meet the target.
    value, value_one_fewer : float
        The measure with those beds, and with one fewer (None where no bed beyond the reserve is needed).
    error, error_kind : float and str, or None
        The larger numerical error of the two; None for an approximation.
    is_fewest : bool
        Whether it is proved that no smaller number meets the target either. That needs two exponential classes.
    """

    method: str
    beds: int
    value: float
    value_one_fewer: float | None
    error: float | None
    error_kind: str | None
    is_fewest: bool = True

    _TITLE = "The fewest beds"
    _ERRORS = {"value": "error", "value_one_fewer": "error"}

    def _note(self) -> str:
        return "The value is the target's measure." + UNPROVED * (not self.is_fewest)


class _Measured(NamedTuple):
    value: float
    error: StatedError | None


def _proved(model: Model, unit: float, options: Options) -> _Measured:
    """R in that unit, with about the error that a solve to this tolerance would state."""
    from ctmc_dro.studies.plans.target import Target  # here for start-up time
    from ctmc_dro.studies.plans.trials import ByBound  # here for start-up time

    target = Target(model, slots=1, most=math.inf, by_slot=False)
    found = ByBound(target, 0, registry.BY_NAME["uniformization"], options).delivered((model.beds,))
    return _Measured(float(found.released[0]) / (model.period * unit), 1 / (model.period * unit) * found.error)


def _is_settled(last: list[_Measured], target: float) -> bool:
    """Whether the first meets the target and any second misses it, whatever their errors."""
    margins = (target - last[0].value, *(found.value - target for found in last[1:]))
    return all(found.error is None or margin > found.error.size for found, margin in zip(last, margins, strict=True))


def _result(method: str, beds: int, last: list[_Measured], is_fewest: bool) -> BedTarget:
    """From what was found with those beds, and with one fewer if that is allowed."""
    values = (last[0].value, last[1].value if len(last) > 1 else None)
    if last[0].error is None:
        return BedTarget(method, beds, *values, None, None, is_fewest)
    error = largest(found.error for found in last if found.error)
    return BedTarget(method, beds, *values, error.size, error.kind.value, is_fewest)


def fewest_beds(
    model: Model,
    *,
    releases: float | None = None,
    share: float | None = None,
    peak_blocking: float | None = None,
    group: str | None = None,
    method: str = "exact",
    certify: bool = False,
    **options: Unpack[Settings],
) -> BedTarget:
    """The fewest beds that meet one target.

    An exact method tightens its tolerance until its error cannot change the answer, and raises if it cannot.

    Parameters
    ----------
    model : Model
        Its own beds are ignored, and its reserve is kept. With a bed plan it is refused: see `cheapest_plan`.
    releases : float, optional
        The most released a year.
    share : float, optional
        The most released, as a share of those who arrive nonmandatory or become so.
    peak_blocking : float, optional
        The most probability of blocking at any time while class 2 arrives, either side of a jump included.
    group : str, optional
        The one nonmandatory group for which the target is set. By default it is for all together.
    method : str
        Any of `solve`.
    certify : bool
        Whether to decide by proved bounds, as `certify` gives them. It is for `releases` and `share`, and for two
        exponential classes.
    **options
        For `solve`. `tol` is only the first that is tried.

    Returns
    -------
    BedTarget

    Examples
    --------
    >>> from ctmc_dro import Model, fewest_beds
    >>> fewest_beds(Model.dro_2003().scaled(0.001), releases=5).beds
    41
    """
    name, target = one_target(releases=releases, share=share, peak_blocking=peak_blocking)
    pool, places = Pool(model), at_risk(model, group)
    if short := as_two_classes(model):
        model, group = short, None
    rates, kept = Rates(simplified(model)), largest_reserve(model)
    coming = float(pool.means[places].sum()) if model.groups else rates.mean_nonmandatory
    result = partial(_result, method, is_fewest=not model.groups)
    require_fixed_beds(model, "the fewest beds", "`cheapest-plan` finds the cheapest plan")
    is_peak = peak_blocking is not None
    unit = (coming or 1.0) if share is not None else 1.0
    is_always_met = target >= (1.0 if is_peak else coming / unit)  # even if all are released
    reach = 1.0 if is_peak else max(rates.peak_arrivals.sum(), 1.0) / unit  # the error for each unit of tolerance
    tol = options.pop("tol", float(np.clip(target / reach, *(_WITH_GROUPS if model.groups else _FIRST_TOLS))))
    options.pop("points", None)
    resources: Resources = options

    if certify and is_peak:
        raise InputError("certify proves annual values, so it is for releases or share, not peak_blocking")
    if certify and model.groups:
        raise InputError("with groups the search is not proved, so it has no certify; certify the beds that it finds")
    if certify:
        registry.find("method", method, exact=True)
    guide = None if registry.find("method", method).closed_form else _GUIDE

    @cache
    def measure(beds: int, method: str, tol: float, aim: float | None = None) -> _Measured:
        """A peak is found only as well as it takes to tell it from `aim`. The `beds` are those beyond the reserve."""
        case = adjusted(model, beds=beds, reserve=0) if method == guide else model.replace(beds=beds + kept)
        if is_peak:
            return _Measured(*peak.peak_blocking(case, registry.BY_NAME[method], Options(tol, **resources), aim, group))
        if method == _PROVED:
            return _proved(case, unit, Options(tol, **resources))
        released, error = solve_quietly(case, method, tol=tol, **resources)._released(group)
        return _Measured(released / unit, error and 1 / unit * error)

    def search(method: str, tol: float, guess: int, stride: int) -> int:
        aim = (target,) if is_peak else ()
        return first_within(lambda beds: measure(beds, method, tol, *aim).value, target, guess, stride)

    load = peak_load(rates)
    beds, stride = round(load), round(load**0.5) + 1
    with task("the fewest beds"):
        if guide and is_always_met:
            return result(kept, [measure(0, _PROVED if certify else method, tol)])
        if guide:
            beds, stride = search(guide, tol, beds, stride), stride // 2 + 1
        elif measure(0, method, tol).value <= target:  # a formula may rise at first, while Q1 overfills the beds
            beds = 0
        deciding = _PROVED if certify else method
        if certify:
            beds, stride = search(method, tol, beds, stride), 1
        while True:
            beds = search(deciding, tol, beds, stride)
            last = [measure(n, deciding, tol) for n in (beds, beds - 1) if n >= 0]
            if _is_settled(last, target):
                return result(beds + kept, last)
            error = largest(found.error for found in last if found.error)
            if tol < _TIGHTER * _LAST_TOL:
                place = f"near {beds + kept:,} beds"
                message = f"{place} the {name} is within its error, {error.size:.2g}, of the target"
                raise ToleranceError(message, error.size)
            gap = min(abs(found.value - target) for found in last)
            tol, stride = max(min(tol / _TIGHTER, gap / reach), _LAST_TOL), 1
