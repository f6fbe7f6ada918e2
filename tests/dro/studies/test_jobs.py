import multiprocessing
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from ctmc_dro import solve, stationary, transient
from ctmc_dro.studies.jobs import local_processes
from gallery import FULL


def work(beds):
    """Enough states for the stencil's threads, then the modes, then elimination."""
    model = FULL.replace(beds=beds).scaled(0.05)
    return [transient(model, [0.01], (900, 100), "uniformization"), solve(FULL.replace(beds=beds)), stationary(model)]


def digest(solutions):
    return [solution.to_frame().to_dict() for solution in solutions]


@pytest.mark.parametrize("how", ["threads", "fork", "spawn"])
@pytest.mark.slow
def test_solves_in_a_users_pool(how):
    expected = [digest(work(beds)) for beds in (21500, 22000)]
    with (
        ThreadPoolExecutor(2) if how == "threads" else ProcessPoolExecutor(2, multiprocessing.get_context(how)) as pool
    ):
        found = list(pool.map(work, (21500, 22000)))
    assert list(map(digest, found)) == expected and found[0][1].quantiles(0.5) > 21000


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    module, asked = sys.modules["ctmc_dro.studies.jobs"], []
    monkeypatch.setattr(module, "ProcessPoolExecutor", lambda count, *_: asked.append(count) or ThreadPoolExecutor(1))
    monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    with local_processes(200):
        assert asked == [61]


def test_a_failure_does_not_wait_for_the_workers():
    with pytest.raises(KeyboardInterrupt), local_processes(1) as pool:
        pool.submit(int).result()
        endless = pool.submit(time.sleep, 1e6)
        while not endless.running():
            time.sleep(0.01)
        raise KeyboardInterrupt
    assert isinstance(endless.exception(), BrokenExecutor)
