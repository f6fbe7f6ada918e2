"""Replications across cores, and confidence intervals from their spread."""

import math
import time
from collections.abc import Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ctmc_dro.model.model import Model
from ctmc_dro.model.rates import Rates
from ctmc_dro.simulation import engine
from ctmc_dro.simulation.people import Population
from ctmc_dro.solution import Annual, Curves
from ctmc_solvers.errors import Array, number, one_of, whole
from ctmc_solvers.options import MAX_MEMORY, Options, cores
from ctmc_solvers.progress import task

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SECONDS_PER_ARRIVAL = 5e-7


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    annual, curves
        Means over the replications, as in `Solution`.
    annual_half_width, curves_half_width
        The half-width of each mean's interval at `confidence`: an estimate, by Student's t over the replications.
        Intervals on a curve hold point by point, not all at once.
    stats : dict
        The settings and the number of events.
    """

    model: Model
    annual: Annual
    annual_half_width: Annual
    curves: Curves
    curves_half_width: Curves
    confidence: float
    stats: dict[str, Any]

    def to_frame(self) -> "pd.DataFrame":
        """The curves, each with its half-width."""
        import pandas as pd

        widths = {f"{name}_half_width": curve for name, curve in vars(self.curves_half_width).items() if name != "t"}
        return pd.DataFrame(vars(self.curves) | widths)

    def plot(self, ax: Any = None) -> "Figure":
        """Q, Q2, B and P against time with their intervals, on four axes."""
        from ctmc_dro.plots.simulated import plot_simulation

        return plot_simulation(self, ax)


def _replications(population: Population, policy: str, marks: Array, seed: int, count: int) -> Array:
    """Tallies [replication, mark, tally]. Each replication has its own stream, so threads do not change the result."""
    done, stopped, threads = 0.0, False, min(cores(), count)

    def advance(fraction: float) -> None:
        nonlocal done
        done += fraction / count
        if stopped:
            raise CancelledError

    forecast = _SECONDS_PER_ARRIVAL * population.rates.peak_arrivals.sum() * marks[-1] * count / threads
    with task("simulation", forecast) as tick, ThreadPoolExecutor(threads) as pool:
        streams = np.random.SeedSequence(seed).spawn(count)
        futures = [pool.submit(engine.replicate, population, policy, marks, stream, advance) for stream in streams]
        try:
            while wait(futures, timeout=0.2).not_done:
                tick(min(done, 1.0))
        finally:
            stopped = True
            pool.shutdown(cancel_futures=True)
        return np.array([future.result() for future in futures])


def simulate(
    model: Model, *, years: float = 10, replications: int = 10, warmup: float | None = None, seed: int = 0,
    stays: str = "exponential", cv: float = 1.0, batch: int | Mapping[int, float] = 1, preempt: str = "random",
    points: int = 24, confidence: float = 0.95, max_memory: float = MAX_MEMORY,
) -> Simulation:  # fmt: skip
    """Simulate the system from empty, and measure it after a warm-up.

    Parameters
    ----------
    years, warmup : float
        Years measured, and discarded first, in each replication; both are rounded up to whole periods. The default
        warm-up is twelve times the slowest decay time of a stay.
    seed : int
        The same seed gives the same result, on any number of cores.
    stays : str
        "exponential"; "gamma"; or "four-group", the mixture of gammas of Liu and Wein's section 5.4, with each class's
        group means scaled to the model's mean stay.
    cv : float
        The coefficient of variation of each gamma.
    batch : int or dict
        People in each arrival, or a dict from sizes to probabilities. The rates of people stay the model's.
    preempt : str
        Which nonmandatory detainee gives up a bed: "random", "newest" or "oldest".
    points : int
        The curves are read from the state at 0, 1/points, … of each period.
    """
    began, rates = time.perf_counter(), Rates(model)
    population = Population.of(rates, stays, cv, batch)
    count, points = whole("replications", replications, 2, 1e6), whole("points", points, 1, 1e5)
    confidence, seed = number("confidence", confidence, 0.5, 0.9999), whole("seed", seed)
    periods = math.ceil(number("years", years, 0, 1e12, above=True) / model.period * (1 - 1e-12))
    warmup = 12 * population.longest_memory if warmup is None else number("warmup", warmup, 0, 1e12)
    skipped = math.ceil(warmup / model.period * (1 - 1e-12))
    size = 200 * count * periods * (points + 6) + 500 * sum(rates.ceilings) * cores()
    Options(max_memory=max_memory).require_memory(size, "the simulation", "take fewer points, years or replications")

    t = np.arange(points) * model.period / points
    phases = np.concatenate([t, np.ravel(rates.seasonal_spans)])
    marks, order = np.unique((skipped + np.arange(periods))[:, None] * model.period + phases, return_inverse=True)
    readings = _replications(population, one_of("preempt", preempt, engine.POLICIES), marks, seed, count)
    events = int(readings[:, -1, engine.EVENTS].sum())
    readings = readings[:, order.reshape(periods, -1)]  # [replication, period, phase, tally]
    quantile = float(special.stdtrit(count - 1, (1 + confidence) / 2))

    def interval(samples: Array, unseen: Array | float) -> tuple[Array, Array]:
        """The mean and half-width. The spread says little of an event seen once or never, so `unseen` is a floor."""
        spread = quantile * samples.std(axis=0, ddof=1) / math.sqrt(count)
        return samples.mean(axis=0), np.maximum(spread, -math.log(1 - confidence) * unseen / (count * periods))

    first, second = (readings[:, :, :points, k] for k in (engine.MANDATORY, engine.NONMANDATORY))
    blocked, preempted = population.losses(t, first, second)
    arrivals = rates.arrivals(t)
    units = [1.0, 1.0, 1.0, arrivals[1], arrivals[0] + rates.theta, arrivals.sum(axis=0) + rates.theta]
    samples = [first + second, first, second, blocked, preempted, blocked + preempted]
    curves, widths = zip(*(interval(x.mean(axis=1), unit) for x, unit in zip(samples, units, strict=True)), strict=True)

    whole_period, peak, trough = np.moveaxis(
        (readings[:, :, points + 1 :: 2] - readings[:, :, points::2]).mean(axis=1), 1, 0
    )
    size, blocked, preempted = whole_period[:, [engine.PERSON_YEARS, engine.BLOCKED, engine.PREEMPTED]].T / model.period
    annual = [interval(size, 0.0), *(interval(x, 1 / model.period) for x in (blocked, preempted, blocked + preempted))]
    peak, trough = peak[:, engine.ADMITTED], trough[:, engine.ADMITTED]
    ratio = peak.mean() / trough.mean() if trough.any() else math.nan
    annual.append(
        (np.asarray(ratio), interval((peak - ratio * trough) / (trough.mean() or 1), 0.0)[1])
    )  # the delta method

    stats: dict[str, Any] = {
        "replications": count,
        "years": periods * model.period,
        "warmup": skipped * model.period,
        "seed": seed,
    }
    settings = {"stays": stays, "cv": cv, "batch": str(batch), "preempt": preempt, "events": events}
    means, half_widths = (Annual(*map(float, column)) for column in zip(*annual, strict=True))
    stats |= settings | {"seconds": time.perf_counter() - began}
    return Simulation(model, means, half_widths, Curves(t, *curves), Curves(t, *widths), confidence, stats)
