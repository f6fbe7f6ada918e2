"""Three changes to Liu and Wein's chain, each declared in `ctmc_solvers`. Time is in years."""

import numpy as np

from ctmc_solvers import Chain, Event, Sinusoid, periodic

BEDS, TOP = 21, 90  # i stops at TOP, far beyond where it is ever likely to be
RATE1, RATE2 = 144.323, 93.976
MU1, MU2 = 365 / 45.8146, 365 / 48
SEASON = Sinusoid(0.1474)


def reserved(kept: int, beds: int = BEDS, theta: float = 0.0) -> Chain:
    """The last `kept` free beds go only to mandatory arrivals. With none kept, this is the paper's own chain."""

    def bumps(x):
        return (x.i + x.j == beds) & (x.j > 0)

    def admitted(x):
        return x.i + x.j < beds - kept

    events = [
        Event(lambda x: RATE1 * (x.i < TOP), {"i": 1, "j": lambda x: -1 * bumps(x)}, SEASON, {"P": bumps}),
        Event(lambda x: RATE2 * admitted(x), {"j": 1}, SEASON),
        Event(lambda x: RATE2 * ~admitted(x), {}, SEASON, "B"),
        Event(lambda x: MU1 * x.i, {"i": -1}),
        Event(lambda x: MU2 * x.j, {"j": -1}),
        Event(lambda x: theta * x.i, {"i": -1, "j": lambda x: x.i <= beds}, counter={"P": lambda x: x.i > beds}),
    ]
    return Chain({"i": (0, TOP), "j": (0, beds)}, events, measures={"Q": lambda x: x.i + x.j})


def pairs() -> Chain:
    """People arrive two at a time, at the same rate of people. A pair may be split."""

    def placed(x):
        return np.clip(BEDS - x.i - x.j, 0, 2)

    def bumped(x):
        return np.minimum(2 - placed(x), x.j)

    events = [
        Event(lambda x: RATE1 / 2 * (x.i < TOP - 1), {"i": 2, "j": lambda x: -bumped(x)}, SEASON, {"P": bumped}),
        Event(RATE2 / 2, {"j": placed}, SEASON, {"B": lambda x: 2 - placed(x)}),
        Event(lambda x: MU1 * x.i, {"i": -1}),
        Event(lambda x: MU2 * x.j, {"j": -1}),
    ]
    return Chain({"i": (0, TOP), "j": (0, BEDS)}, events, measures={"Q": lambda x: x.i + x.j})


def two_phase() -> Chain:
    """A nonmandatory stay is two exponential phases, a then b, of equal mean. Who is preempted is chosen at random."""

    def full(x):
        return x.i + x.a + x.b >= BEDS

    def chance(x, count):
        return full(x) * count / np.maximum(x.a + x.b, 1)

    events = [
        Event(lambda x: RATE1 * (x.i < TOP) * (~full(x) | (x.a + x.b == 0)), {"i": 1}, SEASON),
        Event(lambda x: RATE1 * chance(x, x.a), {"i": 1, "a": -1}, SEASON, "P"),
        Event(lambda x: RATE1 * chance(x, x.b), {"i": 1, "b": -1}, SEASON, "P"),
        Event(lambda x: RATE2 * ~full(x), {"a": 1}, SEASON),
        Event(lambda x: RATE2 * full(x), {}, SEASON, "B"),
        Event(lambda x: MU1 * x.i, {"i": -1}),
        Event(lambda x: 2 * MU2 * x.a, {"a": -1, "b": 1}),
        Event(lambda x: 2 * MU2 * x.b, {"b": -1}),
    ]
    return Chain({"i": (0, TOP), "a": (0, BEDS), "b": (0, BEDS)}, events, measures={"Q": lambda x: x.i + x.a + x.b})


if __name__ == "__main__":
    for name, chain in (("paper", reserved(0)), ("reserved", reserved(2)), ("pairs", pairs()), ("phases", two_phase())):
        year = periodic(chain)
        print(name, *(f"{key} = {year.means[key]:.7f} ± {year.errors[key]:.0e}" for key in "QBP"), sep="   ")
