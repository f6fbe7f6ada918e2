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
from ctmc_dro import Model, export, simulate, solve, stationary, transient
from ctmc_dro.chain import measures
from ctmc_dro.chain.generator import WindowRows
from ctmc_dro.chain.stencil import Stencil
from ctmc_dro.exact.lattice import MovingWindow
from ctmc_dro.io.tables import Table, to_markdown
from ctmc_dro.model.rates import Rates
from ctmc_solvers import backends
from ctmc_solvers.options import Options, cores
from ctmc_solvers.series import Polynomials, Series
from timing import Row, timed

FULL = Model.dro_2003()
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
        loop = partial(
            baselines.event_loop, beds, FULL.rate1, FULL.rate2, 365 / FULL.stay1, 365 / FULL.stay2, FULL.amplitude, 10
        )
        ours, _ = timed(partial(solve, FULL.replace(beds=beds), tol=tol), 4)
        yield Row(
            f"{beds:,} beds, exact, tol {tol:g}",
            "10 years in a bare compiled event loop",
            ours,
            timed(loop, 4)[0],
            target,
            True,
        )


def tenfold() -> Iterator[Row]:
    seconds, peaks = [], []
    for model in (FULL.scaled(10), FULL):
        seconds.append(timed(partial(solve, model), 4)[0])
        tracemalloc.start()
        solve(model)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    yield Row("Ten times the full scale, time", "full scale", *seconds, 10, True)
    yield Row("Ten times the full scale, memory allocated", "full scale", *peaks, 10, True, "MB")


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


def storm() -> Iterator[Row]:
    model = FULL.scaled(0.02).with_profile(None)
    with tempfile.TemporaryDirectory() as folder:
        (path,) = export(model, f"{folder}/model.prism")
        for work, formula, target, ours in (
            ("Stationary, 2% scale", 'R{"B"}=? [S]', 30, lambda tol: stationary(model, tol=tol).values.B),
            (
                "A year from empty, 2% scale",
                'R{"B"}=? [I=1]',
                15,
                lambda tol: transient(model, [1], tol=tol).curves.B[0],
            ),
        ):
            (theirs, their_value), (seconds, value) = (
                timed(partial(baselines.storm, str(path), formula), 2),
                timed(partial(ours, 1e-6), 5),
            )
            truth = ours(1e-12)
            note = f"tol 1e-6; B is off by {abs(value / truth - 1):.0e}, Storm's by {abs(their_value / truth - 1):.0e}"
            yield Row(work, "Storm, building included", seconds, theirs, target, note=note)


def stencil() -> Iterator[Row]:
    for scale in (0.01, 0.1, 1):
        rates = Rates(FULL.scaled(scale))
        state = MovingWindow(rates, Options()).guess(0.0, 1e-10)
        window = state.window.aligned(8)
        vector, ours = window.take(state.window, state.law), Stencil(rates, window)
        twin = backends.operator(WindowRows(rates, window, rates.mix), measures.observables(window), "scipy")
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
    ours, year = timed(partial(solve, model), 4)
    theirs, blocked = timed(partial(baselines.whole_chain_ivp, model, 1e-12, 2), 1)
    truth = solve(model, tol=1e-12).annual.B
    note = f"B is off by {abs(year.annual.B / truth - 1):.0e}, SciPy's by {abs(blocked / truth - 1):.0e}"
    yield Row(
        "Periodic solve, 1% scale",
        "`solve_ivp` on the whole chain, rtol 1e-12, two periods",
        ours,
        theirs,
        100,
        note=note,
    )


def simulator() -> Iterator[Row]:
    model = FULL.scaled(0.01).with_profile(None)
    seconds, run = timed(partial(simulate, model, years=200))
    theirs, events = timed(partial(baselines.ciw_events, model, 10), 2)
    ours = seconds / run.stats["events"] * 1e9
    yield Row(
        "One simulated event, 1% scale", "Ciw", ours, theirs / events * 1e9, 100, unit="ns", note=f"{cores()} threads"
    )


def uniformization() -> Iterator[Row]:
    result, memory = command("solve", "--method", "uniformization")
    stats = result["stats"]
    size = stats["largest_window"]
    theirs = timed(partial(baselines.stream, size, 2000))[0] / size / 2000 * 1e9
    ours, note = (
        stats["seconds"] / stats["state_updates"] * 1e9,
        f"{stats['state_updates']:.2g} updates in {stats['seconds']:.0f} s",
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
    tenfold,
    process,
    storm,
    stencil,
    ivp,
    simulator,
    uniformization,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            for row in benchmark():
                rows.append(row.cells())
                print(*rows[-1], sep="; ", file=sys.stderr, flush=True)
    print(to_markdown(Table("", ["Work", "Against", "Ours", "Theirs", "Ratio", "Target"], rows)))
    if len(sys.argv) == 1:
        print(f"Compilation, once: {compilation():.0f} s. {cores()} cores, NumPy {np.__version__}.")
