"""Speed against other methods, side by side in one run: `make bench`, or `python benchmarks/run.py NAME ...`."""

import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import baselines
from ctmc_dro import Model, calibrate, certify, export, forecast, simulate, solve, stationary, transient
from ctmc_dro.two_classes.chain import observables
from ctmc_dro.two_classes.chain.generator import WindowRows
from ctmc_dro.two_classes.chain.stencil import Stencil
from ctmc_dro.two_classes.exact.lattice.moving_window import LatticeSpace
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.backends import dispatch
from ctmc_solvers.core.options import Options
from ctmc_solvers.uniformization.series import Polynomials, Series
from models import FULL, MONTHLY, NEIGHBOURS, random_neighbour
from plans import SIMULATION, cheapest, derivatives, plans, ten_years
from reading import fitting, reading
from timing import Row, print_rows, timed

# A child's peak memory is read from /proc, for `ru_maxrss` would include this process's, from before the fork.
_MEASURED = """import sys; from ctmc_dro.cli.run import run; run(sys.argv[1:])
print(*[line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line])"""


def command(*arguments: str, **environment: str) -> tuple[dict, float]:
    """The JSON output of a command in a process of its own, and its peak memory in MB."""
    call = [sys.executable, "-c", _MEASURED, *arguments, "--format", "json"]
    lines = subprocess.run(call, capture_output=True, text=True, check=True, env=os.environ | environment).stdout
    return json.loads(lines.splitlines()[0]), int(lines.splitlines()[1]) / 1024


def spectral() -> Iterator[Row]:
    for beds, tol, target in ((21136, 1e-9, 1), (30000, 1e-6, 5), (34526, 1e-6, 5)):
        model = FULL.replace(beds=beds)
        ours, _ = timed(partial(solve, model, tol=tol), 4)
        yield Row(f"{beds:,} beds, exact, tol {tol:g}", SIMULATION, ours, ten_years(model), target, True)


def _median_and_worst(
    label: str,
    models: dict[str, Model],
    targets: tuple[float | None, ...],
    work: Callable[[Model], object] = solve,
    repeats: int = 3,
) -> Iterator[Row]:
    """Each model is set against the simulation of the 2003 model, though some have more events."""
    seconds = {name: timed(partial(work, model), repeats)[0] for name, model in models.items()}
    theirs, worst = ten_years(), max(seconds, key=seconds.__getitem__)
    yield Row(f"{label}, the median", SIMULATION, float(np.median(list(seconds.values()))), theirs, targets[0], True)
    yield Row(f"{label}, the worst", SIMULATION, seconds[worst], theirs, targets[1], True, note=worst)


def neighbours() -> Iterator[Row]:
    yield from _median_and_worst(f"The {len(NEIGHBOURS)} reference neighbours", NEIGHBOURS, (1, 5))
    drawn = {f"seed {seed}": random_neighbour(seed) for seed in range(40)}
    yield from _median_and_worst(f"{len(drawn)} random neighbours", drawn, (None, None))


def bounds() -> Iterator[Row]:
    for name, model in (NEIGHBOURS | {"30,000 beds": FULL.replace(beds=30000)}).items():
        ours, found = timed(partial(certify, model, "backward"))
        sizes = {key: max(value, 1e-3 * model.rate2) for key, value in vars(found.annual).items()}
        worst = max(getattr(found.error, key) / size for key, size in sizes.items())
        yield Row(f"`certify`, {name}", SIMULATION, ours, ten_years(), 10, True, note=f"bound {worst:.0e}")
    drawn = {f"seed {seed}": random_neighbour(seed) for seed in range(40)}
    yield from _median_and_worst(f"`certify`, {len(drawn)} random neighbours", drawn, (None, None), certify, 1)


def tenfold() -> Iterator[Row]:
    for name, full in (("The 2003 model", FULL), ("The monthly model", MONTHLY)):
        seconds, peaks = [], []
        for model in (full.scaled(10), full):
            seconds.append(timed(partial(solve, model), 4)[0])
            tracemalloc.start()
            solve(model)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        yield Row(f"{name} at ten times its scale, time", "full scale", *seconds, 10, True)
        yield Row(f"{name} at ten times its scale, memory allocated", "full scale", *peaks, 10, True, "MB")


def calibration() -> Iterator[Row]:
    yield Row("`calibrate`, exact", SIMULATION, timed(partial(calibrate, method="exact"))[0], ten_years(), 15, True)


def joint_law() -> Iterator[Row]:
    year = solve(FULL.replace(beds=30000))
    ours = max(timed(partial(year.distribution, month / 12), 2)[0] for month in range(12))
    yield Row("The joint law with 30,000 beds, the worst of 12 times", SIMULATION, ours, ten_years(), None, True)


def forecasts() -> Iterator[Row]:
    """Every benchmark model that takes over a second, and slower ones by each method."""
    models = [*NEIGHBOURS.values(), *map(random_neighbour, range(40)), MONTHLY.scaled(10)]
    models += [FULL.replace(beds=30000, stay2=48 * factor, rate2=FULL.rate2 / factor) for factor in (0.25, 4)]
    work = [(model, "exact") for model in models]
    lattices = [FULL.scaled(0.1), FULL.replace(beds=15000), FULL.replace(beds=30000).scaled(0.1), MONTHLY.scaled(0.3)]
    work += [(model, "uniformization") for model in lattices]
    for method in ("exact", "uniformization"):
        solve(FULL.scaled(0.1), method)  # a forecast leaves out compilation
    pairs = [(timed(partial(solve, *each), 1)[0], forecast(*each).seconds) for each in work]
    slow = [sorted(pair, reverse=True) for pair in pairs if pair[0] > 1]
    worst = max(slow, key=lambda pair: pair[0] / pair[1])
    yield Row(f"The worst of {len(slow)} forecasts: the longer of it and the time", "the shorter", *worst, 3, True)


def process() -> Iterator[Row]:
    ours, theirs = (
        timed(partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True), 6)[0]
        for arguments in (["-m", "ctmc_dro", "solve"], ["-c", "import scipy.linalg"])
    )
    yield Row("A whole `ctmc-dro solve` process", '`python -c "import scipy.linalg"`', ours, theirs, 5, True)
    _, (result, memory) = timed(partial(command, "solve", "--scale", "0.1"), 2)  # the first may compile
    yield Row(
        "`solve --scale 0.1`, peak memory",
        "the limit",
        memory,
        300,
        1,
        True,
        "MB",
        f"{result['stats']['seconds']:.1f} s",
    )


def _fastest_within(accuracy: float, truth: float, settings: dict[str, Callable[[], float]]) -> tuple[float, str]:
    """The time of the fastest setting whose relative error is within `accuracy`, and a note of which that is."""
    tried = {name: timed(work, 1) for name, work in settings.items()}
    errors = {name: abs(value / truth - 1) for name, (_, value) in tried.items()}
    best = min((name for name in tried if errors[name] <= accuracy), key=lambda name: tried[name][0])
    return timed(settings[best])[0], f"{best}, off by {errors[best]:.0e}"


def storm() -> Iterator[Row]:
    model = FULL.scaled(0.02).with_profile(None)

    def steady(tol: float) -> float:
        return stationary(model, tol=tol).values.B

    def after_a_year(tol: float) -> float:
        return transient(model, [1], tol=tol).curves.B[0]

    with tempfile.TemporaryDirectory() as folder:
        (path,) = export(model, f"{folder}/model.prism")
        for work, question, ours, accuracy, target in (
            ("Stationary B", "S", steady, 1e-6, 30),
            ("Stationary B", "S", steady, 1e-4, None),
            ("B after a year from empty", "I=1", after_a_year, 1e-6, 15),
        ):
            ask, truth = partial(baselines.storm, str(path), f'R{{"B"}}=? [{question}]'), ours(1e-12)
            theirs, how = _fastest_within(
                accuracy, truth, {name: partial(ask, name) for name in baselines.STORM_SOLVERS}
            )
            seconds, note = _fastest_within(accuracy, truth, {f"tol {accuracy:.0e}": partial(ours, accuracy)})
            yield Row(f"{work}, 2% scale", f"Storm, building included ({how})", seconds, theirs, target, note=note)


def stencil() -> Iterator[Row]:
    for scale in (0.01, 0.1, 1):
        rates = Rates(FULL.scaled(scale))
        state = LatticeSpace(rates, Options()).guess(0.0, 1e-10)
        window = state.window.aligned(8)
        vector, ours = window.take(state.window, state.law), Stencil(rates, window)
        twin = dispatch.operator(WindowRows(rates, window, rates.mix), observables.on_window(rates, window), "scipy")
        series = Series.plan(
            Polynomials.fit(rates.schedule, 0.0, 500 / ours.exit_rates.sum(), 4), ours.exit_rates, 1e-14
        )
        each = [
            timed(partial(op.expand, vector, series))[0] / window.size / len(series.weights) * 1e9
            for op in (ours, twin)
        ]
        yield Row(f"One state update, {scale:.0%} scale", "the same step with SciPy CSR products", *each, 8, unit="ns")


def ivp() -> Iterator[Row]:
    model = FULL.scaled(0.01)
    truth, states = solve(model, tol=1e-12).annual.B, baselines.likely_states(model, 1e-12)
    settings = {
        f"{method}, rtol {rtol:g}, {1 + warm_up:g} years": baselines.ivp(model, states, method, rtol, warm_up)
        for method, rtols in (("RK23", [1e-4, 1e-7]), ("RK45", [1e-4, 1e-7]), ("DOP853", [1e-4, 1e-7]), ("BDF", [1e-9]))
        for rtol in rtols
        for warm_up in (0.1, 0.25, 0.5)
    }
    theirs, how = _fastest_within(1e-9, truth, settings)
    ours, note = _fastest_within(1e-9, truth, {"tol 1e-9": lambda: solve(model, "uniformization").annual.B})
    against = f"`solve_ivp` on the {len(states):,} likely states ({how})"
    yield Row("Annual B by uniformization, 1% scale", against, ours, theirs, 100, note=note)


def simulator() -> Iterator[Row]:
    model = FULL.scaled(0.01).with_profile(None)
    seconds, run = timed(partial(simulate, model, years=200))
    theirs = min(baselines.ciw_event(model, 10) for _ in range(2))
    yield Row("One simulated event, 1% scale", "Ciw", seconds / run.stats["events"] * 1e9, theirs * 1e9, 100, unit="ns")


def uniformization() -> Iterator[Row]:
    result, memory = command("solve", "--method", "uniformization")
    stats = result["stats"]
    size = stats["largest_window"]
    theirs = timed(partial(baselines.stream, size, 2000))[0] / size / 2000 * 1e9
    ours, note = (
        stats["seconds"] / stats["state_updates"] * 1e9,
        f"{stats['state_updates']:.2g} updates in {stats['seconds']:.0f} s; forecast {stats['forecast_seconds']:.0f} s",
    )
    yield Row(
        "Full-scale uniformization, per update",
        f"`a = b + c·x` on {size:,} elements",
        ours,
        theirs,
        3,
        True,
        "ns",
        note,
    )
    yield Row("Full-scale uniformization, peak memory", "the limit", memory, 500, 1, True, "MB")


def compilation() -> float:
    """How much longer the first solves take with no cached kernels."""
    with tempfile.TemporaryDirectory() as cache:

        def solves() -> None:
            for arguments in (["solve"], ["solve", "--scale", "0.01"], ["stationary", "--scale", "0.01"]):
                command(*arguments, NUMBA_CACHE_DIR=cache)

        return timed(solves, 1)[0] - timed(solves, 1)[0]


BENCHMARKS: list[Callable[[], Iterator[Row]]] = [
    spectral,
    neighbours,
    bounds,
    tenfold,
    plans,
    derivatives,
    cheapest,
    calibration,
    joint_law,
    forecasts,
    process,
    reading,
    fitting,
    storm,
    stencil,
    ivp,
    simulator,
    uniformization,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_rows(BENCHMARKS, sys.argv[1:])
    if len(sys.argv) == 1:
        print(f"Compilation, once: {compilation():.0f} s. NumPy {np.__version__}.")
