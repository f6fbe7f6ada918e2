"""Replications across cores."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from ctmc_dro.model.model import Model, beds_vary, mean_beds, slots_of
from ctmc_dro.model.pool import Pool
from ctmc_dro.simulation import engine
from ctmc_dro.simulation.intervals import Replications
from ctmc_dro.simulation.population import Population
from ctmc_dro.simulation.result import Simulation
from ctmc_solvers.kit.core import MAX_MEMORY, Array, Options, Stats, cores, number, one_of, task, whole
from ctmc_solvers.kit.stepping import even_times, pieces

_WARMUP_DECAYS = 12  # the empty start is then forgotten to about 6e-6
_MOST_REPLICATIONS, _MOST_POINTS, _MOST_YEARS = 1e6, 1e5, 1e12
_CONFIDENCES = (0.5, 0.9999)
_SECONDS_PER_ARRIVAL = 5e-7
_BYTES_PER_READING, _BYTES_PER_PERSON = 280, 500  # with their copies
_WAKE_SECONDS = 0.2  # between two looks at progress


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The settings of `simulate`, which describes them."""

    years: float
    replications: int
    warmup: float | None = None
    seed: int = 0
    stays: str = "exponential"
    cv: float = 1.0
    batch: int | Mapping[int, float] = 1
    preempt: str = "random"
    points: int = 1
    confidence: float = 0.95
    max_memory: float = MAX_MEMORY

    def run(self, pool: Pool, beds: Sequence[int]) -> list[Simulation]:
        """With each number of beds, on common random numbers: the results are not independent of each other.

        Where the model has a bed plan, `beds` holds only its first number.
        """
        began, period = time.perf_counter(), pool.period
        population = Population.of(pool, self.stays, self.cv, self.batch)
        count = whole("replications", self.replications, 2, _MOST_REPLICATIONS)
        t = even_times(period, whole("points", self.points, 1, _MOST_POINTS))
        confidence = number("confidence", self.confidence, *_CONFIDENCES)
        seed = whole("seed", self.seed)
        periods = pieces(number("years", self.years, 0, _MOST_YEARS, above=True), period)
        warmup = _WARMUP_DECAYS * population.slowest_decay
        skipped = pieces(warmup if self.warmup is None else number("warmup", self.warmup, 0, _MOST_YEARS), period)

        phases = np.concatenate([t, np.ravel(pool.seasonal_spans)])
        size = float(_BYTES_PER_READING) * len(beds) * count * periods * len(phases)
        size *= 1 + len(engine.GROUP_TALLIES) * len(pool.model.groups) / len(engine.TALLIES)
        size += _BYTES_PER_PERSON * sum(pool.ceilings) * cores()
        instead = "take fewer points, years or replications"
        Options(max_memory=self.max_memory).require_memory(size, "the simulation", instead)
        read_at, order = np.unique((skipped + np.arange(periods))[:, None] * period + phases, return_inverse=True)
        policy = one_of("preempt", self.preempt, engine.POLICIES)
        tallies = _replications(population, beds, policy, read_at, seed, count)

        settings: Stats = {"replications": count, "years": periods * period, "warmup": skipped * period, "seed": seed}
        settings |= {} if pool.model.groups else {"stays": self.stays, "cv": self.cv}
        settings |= {"batch": str(self.batch), "preempt": policy}
        simulations = []
        for each, readings in zip(beds, tallies, strict=True):
            model = pool.model if pool.model.bed_plan else pool.model.replace(beds=each)
            sample = Replications(readings[:, order.reshape(periods, -1)], t, mean_beds(model), confidence)
            forced = sample.forced(period) if beds_vary(model) else (0.0, 0.0)
            work = {"events": int(readings[:, -1, engine.EVENTS].sum()), "seconds": time.perf_counter() - began}
            estimates = (*sample.annual(period), *sample.curves(population))
            groups = sample.groups(pool) if model.groups else (None, None)
            simulations.append(Simulation(model, *estimates, confidence, settings | work, *forced, *groups))
        return simulations


def _replications(
    population: Population, beds: Sequence[int], policy: str, read_at: Array, seed: int, count: int
) -> Array:
    """Tallies [system, replication, reading, tally]. Each replication has its own stream, so threads change nothing."""
    threads = min(cores(), count)
    done, stopped = 0.0, False

    def advance(fraction: float) -> None:
        nonlocal done
        done += fraction / count
        if stopped:
            raise CancelledError

    forecast = _SECONDS_PER_ARRIVAL * population.pool.peak_arrivals.sum() * read_at[-1] * count / threads
    with task("simulation", forecast) as tick, ThreadPoolExecutor(threads) as workers:
        streams = np.random.SeedSequence(seed).spawn(count)
        futures = [
            workers.submit(engine.replicate, population, beds, policy, read_at, each, advance) for each in streams
        ]
        try:
            while wait(futures, timeout=_WAKE_SECONDS).not_done:
                tick(min(done, 1.0))
        finally:
            stopped = True
            workers.shutdown(cancel_futures=True)
        return np.stack([future.result() for future in futures], axis=1)


def simulate(
    model: Model,
    *,
    years: float = 10,
    replications: int = 10,
    warmup: float | None = None,
    seed: int = 0,
    stays: str = "exponential",
    cv: float = 1.0,
    batch: int | Mapping[int, float] = 1,
    preempt: str = "random",
    points: int = 24,
    confidence: float = 0.95,
    max_memory: float = MAX_MEMORY,
) -> Simulation:
    """Simulate the system person by person from empty, and measure it after a warm-up.

    Parameters
    ----------
    model : Model
    years, warmup : float
        Years measured, and discarded first, in each replication; both are rounded up to whole periods. The default
        warm-up is twelve times the slowest decay time of a stay.
    replications : int
        Independent runs, at least two.
    seed : int
        The same seed gives the same result, on any number of cores.
    stays : str
        "exponential"; "gamma"; or "four-group", the mixture of gammas of Liu and Wein's section 5.4, with each class's
        group means scaled to the model's mean stay. In a model with groups, each has its own law instead.
    cv : float
        The coefficient of variation of each gamma.
    batch : int or dict
        People in each arrival, or a dict from sizes to probabilities. The rates of people stay the model's.
    preempt : str
        Which nonmandatory detainee gives up a bed: "random", "newest" or "oldest".
    points : int
        The curves are read from the state at 0, 1/points, … of each period.
    confidence : float
        Of the intervals.
    max_memory : float
        In GB. Work that needs more is refused before it is allocated.

    Returns
    -------
    Simulation
        With `annual` and `curves`, and the half-widths of their intervals.

    Examples
    --------
    >>> from ctmc_dro import Model, simulate, solve
    >>> model = Model.dro_2003().scaled(0.01)
    >>> run = simulate(model, confidence=0.999)
    >>> abs(run.annual.R - solve(model).annual.R) < run.annual_half_width.R
    True
    """
    pool = Pool(model)
    experiment = Experiment(
        years=years, replications=replications, warmup=warmup, seed=seed, stays=stays, cv=cv, batch=batch,
        preempt=preempt, points=points, confidence=confidence, max_memory=max_memory,
    )  # fmt: skip
    (simulation,) = experiment.run(pool, slots_of(model)[:1])
    return simulation
