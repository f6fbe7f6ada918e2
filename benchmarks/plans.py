"""Reserves, bed plans, timelines and the studies of them, at full scale. `run.py` runs these."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import baselines
from ctmc_dro import Model, cheapest_plan, sensitivities, solve, transient
from models import FULL, MONTHLY
from timing import Row, timed

SIMULATION = "10 years in a bare compiled event loop"
SURGE = [
    {"from": 0, "beds": 21136},
    {"from": 0.4, "rate1": 200000, "rate2": 150000},
    {"from": 0.75, "beds": 30000},
    {"from": 1.2, "beds": 23500, "rate1": 150000, "rate2": 100000},
]


def ten_years(model: Model = FULL) -> float:
    """The seconds that the event loop takes on this model, with a sinusoid for its seasons."""
    rates = (model.rate1, model.rate2, 365 / model.stay1, 365 / model.stay2)
    return timed(partial(baselines.event_loop, model.beds, *rates, FULL.amplitude, 10), 4)[0]


def monthly(mean: int, swing: int) -> Model:
    return FULL.replace(bed_plan=np.round(mean + swing * np.sin(2 * np.pi * (np.arange(12) - 1) / 12)))


def plans() -> Iterator[Row]:
    for name, work in {
        "20 beds reserved": partial(solve, FULL.replace(reserve=20)),
        "2,000 beds reserved": partial(solve, FULL.replace(reserve=2000)),
        "A monthly plan of 20,000 to 24,000 beds": partial(solve, monthly(22000, 2000)),
        "A monthly plan of 27,500 to 34,500 beds": partial(solve, monthly(31000, 3500)),
        "Two years from the periodic regime, four rows": partial(transient, FULL, [2], "periodic", timeline=SURGE),
    }.items():
        yield Row(name, SIMULATION, timed(work, 4)[0], ten_years(), 5, True)


def derivatives() -> Iterator[Row]:
    for name, model in {
        "the 2003 model": FULL,
        "30,000 beds": FULL.replace(beds=30000),
        "monthly arrivals": MONTHLY,
        "20 beds reserved": FULL.replace(reserve=20),
        "a monthly plan": monthly(22000, 2000),
        "a monthly plan near the load": monthly(31000, 3500),
    }.items():
        in_turn = [[timed(partial(each, model), 1)[0] for each in (sensitivities, solve)] for _ in range(9)]
        ours, theirs = np.median(in_turn, axis=0)  # for the machine's speed drifts within seconds
        yield Row(f"All sensitivities, {name}", "one solve", ours, theirs, 4, True)


def cheapest() -> Iterator[Row]:
    for name, model, target in (
        ("5% a quarter", FULL, {"share": 0.05}),
        ("1,000 releases", FULL, {"releases": 1000}),
        ("20,000 releases", FULL, {"releases": 20000}),
        ("monthly arrivals and 5,000 releases", MONTHLY, {"releases": 5000}),
    ):
        ours, found = timed(partial(cheapest_plan, model, 4, **target), 1)
        theirs, _ = timed(partial(solve, found.model))
        yield Row(
            f"The cheapest quarterly plan, {name}",
            "one solve of it",
            ours,
            theirs,
            100,
            True,
            note=f"{found.solves} solves",
        )
