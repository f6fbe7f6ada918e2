"""Many solves on any executor, each saved as it ends."""

import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from ctmc_dro.io.checkpoint import Checkpoint
from ctmc_dro.io.models import model_to_dict
from ctmc_dro.model.model import Model
from ctmc_dro.model.stays import Smooth
from ctmc_dro.results.records import Record
from ctmc_dro.solving.api import solve_quietly
from ctmc_solvers.kit.core import InputError, Options, Resources, ToleranceError, cores, progress, whole
from ctmc_solvers.kit.output import Json, PathLike, to_json
from ctmc_solvers.kit.steady import dispatch

_MOST_WORKERS = 4096
_MOST_ON_WINDOWS = 61  # workers; its process pool refuses more


@dataclass(frozen=True)
class Job:
    model: Model
    method: str
    tol: float
    points: int = 1

    @property
    def request(self) -> Json:
        """What fixes the result. The model's name does not."""
        return vars(self) | {"model": model_to_dict(self.model.replace(name="")), "tol": float(self.tol)}

    @property
    def effort(self) -> tuple[float, int]:
        """For ordering jobs. A stay's distance from the exponential law costs more than the size of the model does."""
        variations = [group.stay.cv for group in self.model.groups or () if isinstance(group.stay, Smooth)]
        return max((abs(math.log(cv)) for cv in variations), default=0.0), self.model.beds


def _work(job: Job, resources: Resources) -> Record | str:
    try:
        with progress.listening(lambda *_: nullcontext(lambda _: None)):
            solution = solve_quietly(job.model, job.method, tol=job.tol, points=job.points, **resources)
        return replace(solution, _laws=None)  # which are large, and not wanted
    except Exception as error:
        return str(error) if isinstance(error, InputError | ToleranceError) else f"{type(error).__name__}: {error}"


def _start_worker(stop: Connection) -> None:
    """One thread a worker, and Ctrl-C is the parent's to handle. A worker ends once the other end of `stop` closes."""
    os.environ["CTMC_THREADS"] = "1"
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        with suppress(EOFError, OSError):
            stop.recv()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def local_processes(workers: int | None = None) -> Iterator[Executor]:
    """A pool whose workers outlive neither a failure in the block nor a killed parent."""
    count = cores() if workers is None else whole("workers", workers, 1, _MOST_WORKERS)
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    context = multiprocessing.get_context("spawn")
    stop, keep_going = context.Pipe(duplex=False)
    with stop, keep_going:
        pool = ProcessPoolExecutor(count, context, _start_worker, (stop,))
        try:
            yield pool
        except BaseException:
            keep_going.close()  # a point may take minutes; do not wait for it
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _require_no_launcher(backend: str) -> None:
    """Every rank would run the whole sweep, and their workers would each take the launcher's rank for their own."""
    if backend == "petsc" and os.environ.keys() & {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"}:
        raise InputError(
            "a sweep cannot use backend petsc under mpiexec; run it without mpiexec, "
            "or give each rank its own points with --mpi and the default backend"
        )


def run_jobs(
    jobs: Sequence[Job],
    executor: Executor | None,
    checkpoint: PathLike | None,
    retry_failed: bool,
    resources: Resources,
) -> list[Record | str]:
    """Each job's result, or the text of its failure."""
    backend = Options(**resources).backend
    if executor is None or isinstance(executor, ProcessPoolExecutor):
        _require_no_launcher(backend)
    dispatch.require(backend)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    keys = [to_json(job.request) for job in jobs]
    distinct = dict(zip(keys, jobs, strict=True))
    done = {key: store.get(job.request) for key, job in distinct.items()} if store else {}
    pending = [key for key in distinct if done.get(key) is None or retry_failed and isinstance(done[key], str)]
    pending.sort(key=lambda key: distinct[key].effort, reverse=True)  # so that the workers end together
    with progress.task("sweep") as tick, nullcontext(executor) if executor else local_processes() as pool:
        futures = {pool.submit(_work, distinct[key], resources): key for key in pending}
        try:
            for count, future in enumerate(as_completed(futures), 1):
                key = futures[future]
                try:
                    done[key] = outcome = future.result()
                except BrokenExecutor as error:  # no fault of this point's, so it is not saved
                    done[key] = f"not run, because a worker died (out of memory, or no `__main__` guard?): {error}"
                else:
                    if store:
                        store.put(distinct[key].request, outcome)
                tick(count / len(futures))
        finally:
            for future in futures:
                future.cancel()
    return [done[key] or "" for key in keys]
