"""The cheapest plan that holds the releases a year.

Above the mandatory population, the releases appear to be convex in the beds. There SLSQP finds the neighbourhood, and
exchanges of beds between slots finish. Beds that only mandatory detainees would fill save no release, so a loose
target may be met most cheaply by giving some slots up; each such choice has a search of its own. A small problem
ends with branch and bound, which proves the result.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from ctmc_dro.studies.plans.target import Plan
from ctmc_dro.studies.plans.trials import Trials, as_plan, shifted
from ctmc_solvers.kit.core import Array

_MOST_ITERATIONS = 30
_SCALES = (1.5, 0.5, 0.2)  # of the beds, in standard deviations; they set the length of SLSQP's first steps
_UNEVEN = 0.03  # the worth of a bed may differ so much between slots, besides what whole beds cause
_WORTH_EXCHANGES, _FEWEST_EXCHANGES = 50_000, 2  # steps times the beds in all: in a large plan one bed is worth few
_SETTLED = 0.05  # beds in all: SLSQP stops once a step gains less
_SMALLEST = 1e-4  # of the target; fewer releases may be lost in their error
_REACH = 4  # beds in each slot, within which SLSQP has come to the best plan
_ALL_SUBSETS = 6  # slots, up to which every set of them is tried; beyond, only runs of neighbours
_LONGEST_RUN = 3  # of slots that an exchange moves together
_PLANS_A_TRIAL = 10  # that branch and bound rules out, at best; with more plans than that allows, it is not begun
_PLENTY = 8  # standard deviations above the peak load


def _releases(trials: Trials, beds: Array | Plan) -> float:
    return float(trials.values(as_plan(beds))[0])


def _meets(trials: Trials, beds: Array | Plan) -> bool:
    return bool(trials.met(as_plan(beds))[0])


def _smooth(trials: Trials, start: Plan, free: Array, most_beds: int, scale: float) -> tuple[Plan, bool]:
    """The real beds that are cheapest, with the logarithm of the releases taken as linear around each whole plan.

    Also whether a bed is worth about the same in every slot there, as it is at the best plan.
    """
    target, base = trials.target, np.array(start, dtype=float)
    units = np.eye(len(start))[free]

    def margin(beds: Array) -> float:
        return -math.log(max(_releases(trials, beds) / target.most, _SMALLEST))

    def nearest(z: Array) -> Array:
        return np.clip(np.round(base + scale * z @ units), trials.least, most_beds)

    gradients: dict[Plan, Array] = {}

    def gradient(z: Array) -> Array:
        beds = nearest(z)
        gradients[as_plan(beds)] = found = scale * np.array([margin(beds + unit) - margin(beds) for unit in units])
        return found

    def constraint(z: Array) -> float:
        """A line search moves little, so the last gradient serves for the fractions of a bed."""
        slopes = next(reversed(gradients.values())) if gradients else gradient(z)
        return margin(nearest(z)) + float(slopes @ (z - (nearest(z) - base)[free] / scale))

    bounds = [((trials.least - beds) / scale, (most_beds - beds) / scale) for beds in base[free]]
    path = [np.zeros(len(units))]

    def watch(z: Array) -> None:
        path.append(z.copy())
        if np.abs(path[-1] - path[-2]).max() * scale < _REACH / 2 and abs(path[-1].sum() - path[-2].sum()) * scale < 1:
            raise StopIteration

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), suppress(StopIteration):  # of its bounds
        minimize(
            np.sum, path[0], jac=np.ones_like, method="SLSQP", bounds=bounds, callback=watch,
            constraints={"type": "ineq", "fun": constraint, "jac": gradient},
            options={"maxiter": _MOST_ITERATIONS, "ftol": _SETTLED / scale / len(units)},
        )  # fmt: skip
    if not np.isfinite(path[-1]).all():
        return start, False
    beds = nearest(path[-1])
    worth = next(reversed(gradients.values()))[beds[free] > trials.least]
    balanced = not len(worth) or np.ptp(worth) < (_UNEVEN + 1 / target.deviation) * worth.mean()
    return as_plan(beds), bool(balanced)


def _nearly_best(trials: Trials, start: Plan, free: Array, most_beds: int) -> Plan:
    """SLSQP may step onto a plateau, where nobody or everybody is released. Then it begins again, with less haste."""
    deviation = trials.target.deviation
    best = shifted(trials, start, free, math.ceil(deviation))
    for scale in _SCALES:
        found, balanced = _smooth(trials, best, free, max(most_beds, *best), scale * deviation)
        best = min(shifted(trials, found, free, 1), best, key=sum)
        if balanced:
            break
    return best


def _one_fewer(trials: Trials, plan: Plan) -> list[Plan]:
    return [as_plan(plan - unit) for unit in np.eye(len(plan))[np.array(plan) > trials.least]]


def without_spare_beds(trials: Trials, plan: Plan) -> Plan:
    """From a plan that meets the target to one from which no slot can lose a bed."""
    while fewer := next((each for each in _one_fewer(trials, plan) if trials.met(each).all()), None):
        plan = fewer
    return plan


def _sets(slots: int, longest: int) -> list[tuple[int, ...]]:
    if slots <= _ALL_SUBSETS:
        return [chosen for size in range(1, slots) for chosen in combinations(range(slots), size)]
    return [tuple((k + n) % slots for n in range(size)) for size in range(1, longest + 1) for k in range(slots)]


def _exchanged(trials: Trials, plan: Plan) -> Plan | None:
    """A plan with as many beds that meets the target, by steps that each lower the releases."""
    beds, units = np.array(plan), np.eye(len(plan), dtype=int)
    sets = _sets(len(plan), _LONGEST_RUN)
    pairs = [(a, b) for a in sets for b in sets if len(a) == len(b) and not {*a} & {*b}]
    moves = np.array([units[[*a]].sum(axis=0) - units[[*b]].sum(axis=0) for a, b in pairs]).reshape(-1, len(plan))
    for _ in range(max(_WORTH_EXCHANGES // max(sum(plan), 1), _FEWEST_EXCHANGES)):
        if _meets(trials, beds):
            break
        here = _releases(trials, beds)
        up = np.array([_releases(trials, beds + unit) - here for unit in units])
        down = np.array([_releases(trials, np.maximum(beds - unit, trials.least)) - here for unit in units])
        possible = moves[(beds + moves >= trials.least).all(axis=1)]
        slopes = possible @ np.where(beds > trials.least, (up - down) / 2, up)
        if here + _REACH * slopes.min(initial=0.0) > trials.target.most:  # a convex function lies above its tangent
            return None
        possible = possible[slopes < 0]
        likely = possible[np.argsort((possible > 0) @ up + (possible < 0) @ down)[: len(plan)]]
        move = next((move for move in likely if _releases(trials, beds + move) < here), None)
        if move is None:
            return None
        while (beds + 3 * move >= trials.least).all() and _releases(trials, beds + 3 * move) < _releases(
            trials, beds + move
        ):
            beds, move = beds + move, 2 * move
        beds = beds + move
    return as_plan(beds) if _meets(trials, beds) else None


def _trimmed(trials: Trials, plan: Plan) -> Plan:
    """From a plan that meets the target to one from which no slot can lose a bed, nor can any exchange save one."""
    while fewer := _one_fewer(trials, plan):
        better = next((each for each in fewer if _meets(trials, each)), None)
        if better:
            better = shifted(trials, better, np.not_equal(better, plan), 1)
        else:
            better = _exchanged(trials, min(fewer, key=lambda each: _releases(trials, each)))
        if better is None:
            break
        plan = better
    return plan


def _choices(trials: Trials) -> Iterator[tuple[float, Array]]:
    """The slots that keep their beds, with a rough floor under the beds in all.

    The target fixes the mean of Q2, by the balance of flows, and a slot that is kept holds Q1 too.
    """
    target = trials.target
    if target.model.groups:  # which have no such balance
        yield -np.inf, np.ones(target.slots, dtype=bool)
        return
    rates, slots, length = target.rates, target.slots, target.rates.period / target.slots
    coming, mandatory = target.nonmandatory, target.mandatory / length
    held = (coming.sum() / rates.period - target.most) / rates.mu2
    for given_up in [(), *_sets(slots, slots - 1)]:
        free = ~np.isin(np.arange(slots), given_up)
        surely_lost = np.maximum(coming - trials.least * (1 + rates.mu2 * length), 0.0)[~free].sum()
        if surely_lost <= target.most * rates.period and (mandatory[~free] > trials.least - target.deviation).all():
            yield slots * held + (mandatory - np.sqrt(mandatory))[free].sum(), free


def local_best(trials: Trials, known: Plan | None = None) -> Plan:
    """It costs no more than a `known` plan that meets the target."""
    peaks = trials.target.peaks + trials.target.rates.reserve
    start = as_plan(np.maximum(peaks, trials.least))
    plenty = math.ceil(max(start) + _PLENTY * (math.sqrt(peaks.max()) + 1))
    choices = sorted(_choices(trials), key=lambda choice: choice[0])
    found = [known] if known else []
    for floor, free in choices:
        if found and floor >= min(map(sum, found)):
            break
        if free.all() or _meets(trials, np.where(free, plenty, trials.least)):
            found.append(_nearly_best(trials, as_plan(np.where(free, start, trials.least)), free, plenty))
    close = [plan for plan in found if sum(plan) <= min(map(sum, found)) + 2 * len(start)]
    return min((_trimmed(trials, plan) for plan in close), key=lambda plan: (sum(plan), _releases(trials, plan)))


def confirmed(trials: Trials, plan: Plan, other: Plan) -> Plan:
    """From a plan that other trials found; or, if these say that it misses the target, from an `other` one."""
    return _trimmed(trials, plan) if _meets(trials, plan) else local_best(trials, other)


def proved_best(trials: Trials, plan: Plan, most_trials: int) -> tuple[Plan, bool]:
    """By branch and bound over the plans with one bed fewer: none in a box meets the target unless its top corner does.

    Also whether that ended within `most_trials`.
    """
    spare = sum(plan) - 1 - trials.least * len(plan)
    if spare >= 0 and math.comb(spare + len(plan) - 1, spare) > _PLANS_A_TRIAL * most_trials:
        return plan, False

    def everything() -> list[tuple[Array, Array]]:
        return [(np.full(len(plan), trials.least), np.full(len(plan), sum(plan)))]

    boxes = everything()
    tried: set[Plan] = set()
    while boxes and len(tried) < most_trials:
        (low, high), total = boxes.pop(), sum(plan) - 1
        high = np.minimum(high, total - (low.sum() - low))
        low = np.maximum(low, total - (high.sum() - high))
        if (low > high).any():
            continue
        tried.add(as_plan(high))
        if not _meets(trials, high):
            continue
        if high.sum() == total:
            plan = _trimmed(trials, as_plan(high))
            boxes = everything()
            continue
        longest = np.arange(len(plan)) == np.argmax(high - low)
        middle = (low + high) // 2
        boxes += [(low, np.where(longest, middle, high)), (np.where(longest, middle + 1, low), high)]
    return plan, not boxes
