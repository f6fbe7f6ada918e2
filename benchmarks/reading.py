"""Reading large logs and tables, against pandas' own parsers. Each run is a process of its own, for its peak memory."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from timing import Row

PANDAS = "`pandas.read_csv` and `to_datetime`"
# Both sides import all that they need before the clock starts, and memory is counted beyond that.
_MEASURED = """import sys, time, warnings, pandas as pd
import scipy.optimize
from ctmc_dro import fit_log, read_profile
from timing import peak_megabytes
warnings.simplefilter("ignore")
path, before, began = sys.argv[1], peak_megabytes(), time.perf_counter()
{}
print([time.perf_counter() - began, peak_megabytes() - before])"""
_THEIRS = "frame = pd.read_csv(path); times = [pd.to_datetime(frame[name], format={!r}) for name in {!r}]"


def _measured(code: str, path: Path, repeats: int = 3) -> np.ndarray:
    """The least seconds and megabytes."""
    call = [sys.executable, "-c", _MEASURED.format(code), str(path)]
    runs = [subprocess.run(call, capture_output=True, check=True, cwd=Path(__file__).parent) for _ in range(repeats)]
    return np.min([json.loads(run.stdout) for run in runs], axis=0)


def write_log(path: Path, rows: int, form: str, groups: int = 0) -> None:
    """Three years of arrivals, with the latest stays still open."""
    random = np.random.default_rng(0)
    came = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.sort(random.integers(0, 1095 * 86400, rows)), unit="s")
    days, kinds = random.exponential(20, rows), random.integers(groups or 1, size=rows)
    days *= random.lognormal(0, 0.3 * kinds)  # each group has a longer tail than the last
    left = came + pd.to_timedelta((86400 * days).round(), unit="s")
    log = {"id": np.arange(rows), "admitted": came, "released": left.where(left < "2024-01-01")}
    log |= {"class": np.char.add("g", kinds.astype(str)) if groups else random.choice(["mandatory", "other"], rows)}
    log |= {"age": random.integers(18, 80, rows)}
    pd.DataFrame(log).to_csv(path, index=False, date_format=form)


def _against_pandas(work: str, path: Path, options: str, form: str, columns: list[str]) -> Iterator[Row]:
    ours, theirs = _measured(f"read_profile(path, {options})", path), _measured(_THEIRS.format(form, columns), path)
    yield Row(f"{work}, time", PANDAS, ours[0], theirs[0], 3, True)
    yield Row(f"{work}, memory", PANDAS, ours[1], theirs[1], 3, True, "MB")


def reading() -> Iterator[Row]:
    iso, ends = "%Y-%m-%d %H:%M:%S", ["admitted", "released"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, form in (("ISO times", iso), ("US times", "%m/%d/%Y %H:%M"), ("dates alone", "%Y-%m-%d")):
            write_log(path, 1_000_000, form)
            yield from _against_pandas(f"A log of a million stays, {name}", path, "", form, ends)

        for name, rows in (("a million", 1_000_000), ("three million", 3_000_000)):
            costs = []
            for size in (rows, rows // 10):
                write_log(path, size, iso)
                costs.append(_measured("read_profile(path)", path))
            yield Row(f"A log of {name} stays, time", "a tenth of it", costs[0][0], costs[1][0], 12, True)
            yield Row(f"A log of {name} stays, memory", "a tenth of it", costs[0][1], costs[1][1], 12, True, "MB")

        times = pd.date_range("2021-01-01", periods=210_240, freq="5min")
        counts = np.random.default_rng(0).poisson(30, len(times))
        pd.DataFrame({"time": times, "calls": counts}).to_csv(path, index=False)
        yield from _against_pandas("Two years of five-minute counts (4.8 MB)", path, "", iso, ["time"])


def fitting() -> Iterator[Row]:
    """Five groups, each with its own law of stay."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, form in (("ISO times", "%Y-%m-%d %H:%M:%S"), ("dates alone", "%Y-%m-%d")):
            write_log(path, 1_000_000, form, groups=5)
            ours, theirs = (
                _measured("fit_log(path, 'class', mandatory='g0')", path),
                _measured("read_profile(path)", path),
            )
            work = f"Fitting five groups to a million stays, {name}"
            yield Row(f"{work}, time", "reading them", ours[0], theirs[0], 3, True)
            yield Row(f"{work}, memory", "reading them", ours[1], theirs[1], 3, True, "MB")
