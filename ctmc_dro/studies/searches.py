"""Searches over whole numbers, where each value costs a solve. SciPy's are for real arguments."""

import heapq
import math
from collections.abc import Callable
from itertools import count, pairwise

import numpy as np

from ctmc_solvers.kit.core import Array, InputError, ToleranceError, number
from ctmc_solvers.kit.output import in_words

UNPROVED = " With groups, it is not proved that no other number does better."

_MOST_PROBES = 200
_BISECT_EVERY, _BISECT_FROM = 4, 8  # probes, and the width of the bracket: interpolation may creep from one side
_TRISECT_EVERY = 3  # probes: parabolas may too
_RISES = 3
_CELLS_A_DEVIATION = 4  # a cost is smoothed by Poisson laws, so no valley is as narrow as a quarter of √n


def first_within(value: Callable[[int], float], target: float, guess: int, stride: int) -> int:
    """The least n ≥ 0 at which the falling `value` is within `target`: bracket it, then interpolate its logarithm."""
    over, within = -1, None  # the greatest n known to be over the target, and the least known to be within it
    n = guess
    for probe in range(1, _MOST_PROBES + 1):
        if value(n) <= target:
            within = n
        else:
            over = n
        if within == over + 1:
            return within
        if within is None:
            n, stride = over + stride, 2 * stride
        elif over < 0 and within > stride:
            n, stride = within - stride, 2 * stride
        elif over < 0 or value(within) <= 0 or probe % _BISECT_EVERY == 0 and within - over > _BISECT_FROM:
            n = (over + within + 1) // 2
        else:
            share = math.log(value(over) / target) / math.log(value(over) / value(within))
            n = min(max(round(over + share * (within - over)), over + 1), within - 1)
    raise ToleranceError("the search for the fewest beds did not end")


def _descend(cost: Callable[[int], float], a: int, b: int, c: int) -> int:
    """The bottom of a valley, from a ≤ b ≤ c with the least cost at b: by parabolas and trisection."""
    for probe in count(1):
        if max(b - a, c - b) <= 1:
            break
        left, right = (b - a) * (cost(c) - cost(b)), (c - b) * (cost(a) - cost(b))
        n = round(b + ((c - b) * right - (b - a) * left) / (2 * (left + right))) if left + right > 0 else a
        wider = 1 if c - b > b - a else -1
        if not a < n < c or probe % _TRISECT_EVERY == 0:
            n = b + wider * max(max(b - a, c - b) // 3, 1)
        if n == b:
            n += wider
        if cost(n) < cost(b):
            a, b, c = (b, n, c) if n > b else (a, n, b)
        else:
            a, c = (a, n) if n > b else (n, c)
    return b


def lowest_valley(cost: Callable[[int], float], most: int, with_most: bool) -> int:
    """The bottom of that which 0, 1, 3, 7, … show to be the lowest, `with_most` or not. There may be a lower one.

    They end once the cost has risen thrice in a row, for a huge reserve is the hardest model to solve.
    """
    tried = [0]
    while tried[-1] < most:
        tried.append(min(2 * tried[-1] + 1, most))
        if len(tried) > _RISES and (np.diff([*map(cost, tried[-_RISES - 1 :])]) > 0).all():
            break
    tried += [most] * (with_most and tried[-1] < most)
    place = tried.index(min(tried, key=cost))
    return _descend(cost, tried[max(place - 1, 0)], tried[place], tried[min(place + 1, len(tried) - 1)])


def cheapest(parts: Callable[[int], Array], enough: int) -> int:
    """The n ≥ 0 with the least sum of `parts(n)`, of which the first falls and the second rises without limit.

    By branch and bound: between a and b the sum is at least the first part at b plus the second at a.
    """

    def cost(n: int) -> float:
        return float(parts(n).sum())

    def with_floor(a: int, b: int) -> tuple[float, int, int]:
        return parts(b)[0] + parts(a)[1], a, b

    tried = [0, max(enough, 1)]
    while parts(tried[-1])[1] < min(map(cost, tried)):  # still more may pay
        tried.append(tried[-1] + math.isqrt(tried[-1]) * len(tried))
    best = min(map(cost, tried))
    ranges = sorted(with_floor(a, b) for a, b in pairwise(tried))  # a heap
    narrow = []
    while ranges and ranges[0][0] < best:
        floor, a, b = heapq.heappop(ranges)
        if b - a <= max(math.isqrt(a) // _CELLS_A_DEVIATION, 1):
            narrow.append((floor, a, b))
            continue
        middle = (a + b) // 2
        tried.append(middle)
        best = min(best, cost(middle))
        heapq.heappush(ranges, with_floor(a, middle))
        heapq.heappush(ranges, with_floor(middle, b))

    # What is left is sampled finely enough to show each valley in it.
    tried.sort()
    open_ends = {end for floor, *ends in narrow if floor < best for end in ends}
    triples = zip([0, *tried[:-1]], tried, [*tried[1:], tried[-1]], strict=True)
    valleys = [(a, b, c) for a, b, c in triples if b in open_ends and cost(b) <= min(cost(a), cost(c))]
    return min([*tried, *(_descend(cost, *valley) for valley in valleys)], key=cost)


def one_target(**targets: float | None) -> tuple[str, float]:
    given = {name: value for name, value in targets.items() if value is not None}
    if len(given) != 1:
        raise InputError(f"give exactly one target: {in_words(list(targets))}")
    name, target = given.popitem()
    return name, number(name, target, 0, math.inf if name == "releases" else 1, above=True)
