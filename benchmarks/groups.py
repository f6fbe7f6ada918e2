"""The general modes against simulation: part of `make bench`. Name functions below as arguments to run only those."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import ciw
import numpy as np
import pandas as pd

import random_groups
from ctmc_dro import Group, Model, Steps, ToleranceError, read_scenario, solve, transient
from ctmc_dro.model.model import groups_of
from models import EXAMPLES, FULL, random_neighbour
from plans import SIMULATION, ten_years
from timing import Row, peak_megabytes, print_rows, timed

FOUR = read_scenario(EXAMPLES / "detention-2003-four-groups.toml")
PATIENCE = 30  # seconds, after which a solve is stopped, and counts as not answered
SCARCE = [
    (3000, 23800, 13700),
    (600, 4400, 8200),
    (3000, 21900, 41000),
]  # beds and arrivals, for stays of 40 and 4 days


def seconds(model: Model, **options: object) -> float:
    """Infinite for a refusal, or a solve that was stopped."""

    def stop(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(PATIENCE)
    try:
        found = timed(partial(solve, model, **options), 1)[0]
    except (ToleranceError, TimeoutError) as failure:
        print(f"{model.beds} beds: {failure!r}", file=sys.stderr)
        found = np.inf
    signal.alarm(0)
    return found


def family(
    label: str, models: list[Model], median: float | None, worst: float | None, **options: object
) -> Iterator[Row]:
    solve(FOUR.scaled(0.01), tol=1e-2)  # compiles
    times, theirs = np.array([seconds(model, **options) for model in models]), ten_years()
    answered = times[np.isfinite(times)]
    note = f"{len(answered)} of {len(models)} answered within {PATIENCE} s"
    yield Row(f"{label}, the median", SIMULATION, float(np.median(times)), theirs, median, True)
    yield Row(f"{label}, the slowest answer", SIMULATION, answered.max(), theirs, worst, True, note=note)


def four_groups() -> Iterator[Row]:
    """With the beds and the seasons of the random neighbours."""
    models = [
        FOUR.replace(
            beds=other.beds, amplitude=other.amplitude, groups=[replace(g, profile=other.profile1) for g in FOUR.groups]
        )
        for other in map(random_neighbour, range(10))
    ]
    yield from family("The four groups, 10 neighbours, tol 1e-6", models, 5, 15, tol=1e-6)
    yield Row("Those, the peak memory", "1 GB", peak_megabytes(), 1000, 1, True, "MB")


def scenarios() -> Iterator[Row]:
    yield from family("24 random scenarios, tol 1e-4", [*map(random_groups.large, range(24))], 5, None)


def batches() -> Iterator[Row]:
    pairs = Model(beds=FULL.beds, amplitude=FULL.amplitude, groups=[replace(g, batch=[0, 1]) for g in groups_of(FULL)])
    solve(pairs.scaled(0.01), tol=1e-2)  # compiles
    yield Row("The 2003 model in pairs, tol 1e-6", SIMULATION, seconds(pairs, tol=1e-6), ten_years(), 5, True)
    models = [*map(random_groups.large_in_batches, range(12))]
    yield from family("12 random scenarios with batches of up to ten, tol 1e-4", models, 15, None)


def scarce() -> Iterator[Row]:
    given = [Model(beds=s, rate1=first, rate2=second, stay1=40, stay2=4, amplitude=0.2) for s, first, second in SCARCE]
    yield from family("3 scarce wards, tol 1e-6", given, None, 20, tol=1e-6, method="spectral")
    large = [model.scaled(FULL.beds / model.beds) for model in given]
    yield from family("Those at full scale", large, None, 20, tol=1e-6, method="spectral")


def census() -> Iterator[Row]:
    """The groups have their shares of the periodic regime, and the ages that steady arrivals would give."""
    random, held = np.random.default_rng(0), solve(FOUR).group_curves
    counts = np.array([held[group.name].Q[0] for group in FOUR.groups])
    rows = [
        pd.DataFrame({"group": group.name, "days_held": random.exponential(group.stay.mean_days, count)})
        for group, count in zip(FOUR.groups, random.multinomial(20_000, counts / counts.sum()), strict=True)
    ]
    for beds in (FOUR.beds, 25_000, 30_000):
        model = FOUR.replace(beds=beds)
        ours = timed(partial(transient, model, np.linspace(0, 1, 13), census=pd.concat(rows)), 2)[0]
        work = f"A year from a census of 20,000 in the four groups, {beds:,} beds"
        yield Row(work, "the periodic solve", ours, timed(partial(solve, model), 2)[0], 5, True)


def intensive_care() -> Iterator[Row]:
    """Wood et al.'s unit of 45 beds, with stays of eight phases of a day, and three scales of its uncertain demand.

    ICU_DEMAND may name one of their files of daily demand. Without it, the demand is a wave of the same size.
    """
    days = np.arange(306)
    wave = 45 * np.exp(-(((days - 110) / 43) ** 2))
    demand = pd.read_csv(path).iloc[:, 1].to_numpy(float) if (path := os.environ.get("ICU_DEMAND")) else wave
    stay, period = {"kind": "gamma", "mean_days": 8, "cv": 8**-0.5}, len(demand) / 365

    def ours() -> None:
        for scale in 1 + np.polynomial.hermite_e.hermegauss(3)[0] / 12:
            group = Group(
                name="all", arrivals_per_year=365 * scale * demand.mean(), stay=stay, profile=Steps(demand.tolist())
            )
            transient(Model(beds=45, period=period, groups=[group]), [period])

    def one_run() -> None:
        arrivals = ciw.dists.PoissonIntervals(demand.tolist(), (days + 1).tolist(), len(demand))
        network = ciw.create_network(
            arrival_distributions=[arrivals],
            service_distributions=[ciw.dists.Gamma(8, 1)],
            number_of_servers=[45],
            queue_capacities=[0],
        )
        ciw.Simulation(network).simulate_until_max_time(len(demand))

    yield Row("An intensive care unit", "1,000 runs in Ciw", timed(ours, 2)[0], 1000 * timed(one_run, 10)[0], 100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_rows([four_groups, scarce, census, intensive_care, scenarios, batches], sys.argv[1:])
