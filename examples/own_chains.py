"""Three changes to Liu and Wein's chain, and a call centre, each declared in `ctmc_solvers`.

The detention chains are in years. `scale` multiplies their arrivals and beds; at 1 they have 2e8 states.
"""

import numpy as np

from ctmc_solvers import Chain, Event, Sinusoid, Steps, periodic

BEDS, RATE1, RATE2 = 21_136, 144_323, 93_976
MU1, MU2 = 365 / 45.8146, 365 / 48
SEASON = Sinusoid(0.1474)


def reserved(kept: int, scale: float = 0.001, theta: float = 0.0, top: int | None = None) -> Chain:
    """The last `kept` free beds go only to mandatory arrivals. With none kept, this is the paper's own chain.

    Mandatory detainees beyond the beds get rented ones, so i has no upper end unless a `top` is given.
    """
    beds, rate1, rate2 = round(scale * BEDS), scale * RATE1, scale * RATE2

    def bumps(x):
        return (x.i + x.j == beds) & (x.j > 0)

    def admitted(x):
        return x.i + x.j < beds - kept

    events = [
        Event(lambda x: rate1 * (x.i < (top or np.inf)), {"i": 1, "j": lambda x: -1 * bumps(x)}, SEASON, {"P": bumps}),
        Event(lambda x: rate2 * admitted(x), {"j": 1}, SEASON),
        Event(lambda x: rate2 * ~admitted(x), {}, SEASON, "B"),
        Event(lambda x: MU1 * x.i, {"i": -1}),
        Event(lambda x: MU2 * x.j, {"j": -1}),
        Event(lambda x: theta * x.i, {"i": -1, "j": lambda x: x.i <= beds}, counter={"P": lambda x: x.i > beds}),
    ]
    return Chain({"i": (0, top), "j": (0, beds)}, events, measures={"Q": lambda x: x.i + x.j})


def pairs(scale: float = 0.001) -> Chain:
    """People arrive two at a time, at the same rate of people. A pair may be split."""
    beds, rate1, rate2 = round(scale * BEDS), scale * RATE1, scale * RATE2

    def placed(x):
        return np.clip(beds - x.i - x.j, 0, 2)

    def bumped(x):
        return np.minimum(2 - placed(x), x.j)

    events = [
        Event(rate1 / 2, {"i": 2, "j": lambda x: -bumped(x)}, SEASON, {"P": bumped}),
        Event(rate2 / 2, {"j": placed}, SEASON, {"B": lambda x: 2 - placed(x)}),
        Event(lambda x: MU1 * x.i, {"i": -1}),
        Event(lambda x: MU2 * x.j, {"j": -1}),
    ]
    return Chain({"i": (0, None), "j": (0, beds)}, events, measures={"Q": lambda x: x.i + x.j})


def two_phase(scale: float = 0.001) -> Chain:
    """A nonmandatory stay is two exponential phases, a then b, of equal mean. Who is preempted is chosen at random."""
    beds, rate1, rate2 = round(scale * BEDS), scale * RATE1, scale * RATE2

    def full(x):
        return x.i + x.a + x.b >= beds

    def chance(x, count):
        return full(x) * count / np.maximum(x.a + x.b, 1)

    events = [
        Event(lambda x: rate1 * (~full(x) | (x.a + x.b == 0)), {"i": 1}, SEASON),
        Event(lambda x: rate1 * chance(x, x.a), {"i": 1, "a": -1}, SEASON, "P"),
        Event(lambda x: rate1 * chance(x, x.b), {"i": 1, "b": -1}, SEASON, "P"),
        Event(lambda x: rate2 * ~full(x), {"a": 1}, SEASON),
        Event(lambda x: rate2 * full(x), {}, SEASON, "B"),
        Event(lambda x: MU1 * x.i, {"i": -1}),
        Event(lambda x: 2 * MU2 * x.a, {"a": -1, "b": 1}),
        Event(lambda x: 2 * MU2 * x.b, {"b": -1}),
    ]
    return Chain({"i": (0, None), "a": (0, beds), "b": (0, beds)}, events, measures={"Q": lambda x: x.i + x.a + x.b})


def call_centre(agents: int, demand=None) -> Chain:
    """In hours. Callers who find no agent wait, and may hang up; half of those then call again."""
    calls, service, patience, redial = 600, 12, 20, 4  # an hour: the mean of new calls, and each caller's rates
    demand = demand or Steps([1, 1, 5, 9, 7, 8, 4, 2])

    def waiting(x):
        return max(x.calls - agents, 0)

    events = [
        Event(calls, {"calls": 1}, demand),
        Event(lambda x: service * min(x.calls, agents), {"calls": -1}),
        Event(lambda x: patience * waiting(x) / 2, {"calls": -1}, counter="lost"),
        Event(lambda x: patience * waiting(x) / 2, {"calls": -1, "redialling": 1}),
        Event(lambda x: redial * x.redialling, {"calls": 1, "redialling": -1}),
    ]
    return Chain({"calls": (0, None), "redialling": (0, None)}, events, measures={"waiting": waiting}, period=24)


if __name__ == "__main__":
    for name, chain in (("paper", reserved(0)), ("reserved", reserved(2)), ("pairs", pairs()), ("phases", two_phase())):
        year = periodic(chain)
        print(name, *(f"{key} = {year.means[key]:.7f} ± {year.errors[key]:.0e}" for key in "QBP"), sep="   ")
