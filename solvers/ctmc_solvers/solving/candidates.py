"""The methods that can solve a chain in time, what each would cost, and the order in which they are tried."""

import math
from collections.abc import Callable
from functools import partial

from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.options import GB, Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.matrices import Matrices
from ctmc_solvers.dense.transition import SlowMode
from ctmc_solvers.drivers.choice import Candidate, Plan, first_to_answer
from ctmc_solvers.drivers.periodic import STATES_KEPT, OutputRequest
from ctmc_solvers.drivers.transient import Times
from ctmc_solvers.solving import by_squaring, mixing
from ctmc_solvers.solving.by_uniformization import VECTORS, SparseSolver
from ctmc_solvers.solving.outcome import Outcome

_PROOF_SECONDS, _PROOF_FACTOR = 3.0, 3.0  # a bound is worth this wait, or this many times the wait for an estimate
_SWITCH_SECONDS = 1.0  # below it, a transient keeps to uniformization
_LONGEST_FALLBACK = 3600.0  # seconds; beyond it, the first method's refusal is of more use
_USUAL_PERIODS = 4  # that a chain takes to forget its start
_MIXING_PERIODS = 20  # for each of `max_periods`; unlike the iteration, forgetting cannot be sped up
_LAWS_KEPT = STATES_KEPT // VECTORS  # the periodic driver's vectors, counted in laws being carried


def _candidate(
    name: str, run: Callable[[], Outcome], seconds: float, size: float, kind: ErrorKind
) -> Candidate[Outcome]:
    """It needs `size` bytes. The methods fail for unrelated causes, so no refusal is decisive."""
    return Candidate(Plan(name, "it is the cheapest", seconds, size / GB), lambda _: run(), kind, decisive=())


def for_transient(solver: SparseSolver, law: Array, times: Times) -> list[Candidate[Outcome]]:
    chain, count = solver.chain, len(times.distinct)
    sparse = _candidate(
        name="uniformization",
        run=lambda: solver.transient(law, times),
        seconds=solver.seconds(times.horizon),
        size=solver.bytes_needed(1),
        kind=ErrorKind.BOUND,
    )
    if times.horizon == 0:
        return [sparse]
    passes = 1 if times.horizon <= chain.schedule.period else count  # each time may need the matrix of a whole period
    dense = _candidate(
        name="squaring",
        run=lambda: by_squaring.transient(chain, law, times, solver.options.tol),
        seconds=max(passes * by_squaring.seconds(chain, count // passes), _SWITCH_SECONDS),
        size=by_squaring.bytes_needed(chain, count),
        kind=by_squaring.error_kind(chain),
    )
    return [sparse, dense]


def for_periodic(solver: SparseSolver, request: OutputRequest) -> list[Candidate[Outcome]]:
    chain, options, points = solver.chain, solver.options, len(request.times)
    period = chain.schedule.period
    handicap = _PROOF_SECONDS if options.backend == "petsc" else 0.0  # squaring makes no use of it
    dense = _candidate(
        name="squaring",
        run=lambda: by_squaring.periodic(chain, request.times, options.tol),
        seconds=max(by_squaring.seconds(chain, points), handicap),
        size=by_squaring.bytes_needed(chain, points),
        kind=by_squaring.error_kind(chain),
    )
    from_all_starts = _candidate(
        name="uniformization",
        run=lambda: solver.periodic(request, mixing.proved(solver), ErrorKind.BOUND),
        seconds=mixing.proof_seconds(solver) + solver.seconds(period),
        size=max(mixing.proof_bytes(solver), solver.bytes_needed(_LAWS_KEPT)),
        kind=ErrorKind.BOUND,
    )
    # Sampling gives up once either of those would be quicker.
    a_period = mixing.SAMPLES * solver.seconds(period)
    instead = [each.plan.seconds / a_period for each in _fitting([dense, from_all_starts], options)]
    most_periods = min([_MIXING_PERIODS * options.max_periods, *instead])
    from_some_starts = _candidate(
        name="uniformization",
        run=lambda: solver.periodic(request, mixing.sampled(solver, most_periods), ErrorKind.ESTIMATE),
        seconds=_USUAL_PERIODS * a_period + solver.seconds(period),
        size=solver.bytes_needed(_LAWS_KEPT),
        kind=ErrorKind.ESTIMATE,
    )
    return [dense, from_all_starts, from_some_starts]


def require_memory(chain: Matrices, options: Options, size: float) -> None:
    options.require_memory(size, f"a solve on {chain.size:,} states", "shrink the chain")


def _fitting(candidates: list[Candidate[Outcome]], options: Options) -> list[Candidate[Outcome]]:
    return [each for each in candidates if each.plan.memory <= options.max_memory]


def _refusal(chain: Matrices, offered: int, failures: list[ToleranceError]) -> ToleranceError:
    """The slow mode, if one was found; otherwise the nearest miss. Of the methods `offered`, some may be untried."""
    slow = [failure for failure in failures if isinstance(failure, SlowMode)]
    if not slow:
        return min(failures, key=lambda failure: failure.reached or math.inf)
    one, other = map(chain.whole.describe, slow[-1].states)
    advice = "use transient"
    if len(failures) < offered:
        advice += ", or shrink the chain or raise max_memory so that its one-period map can be formed"
    return ToleranceError(
        f"the chain has a slow mode: {slow[-1]} to forget whether it started near {one} or near {other}; {advice}"
    )


def solve(chain: Matrices, options: Options, candidates: list[Candidate[Outcome]]) -> Outcome:
    """Try those that fit in memory, the cheapest first."""
    require_memory(chain, options, GB * min(each.plan.memory for each in candidates))
    first, *others = sorted(_fitting(candidates, options), key=lambda each: each.price(_PROOF_SECONDS, _PROOF_FACTOR))
    fallbacks = [each for each in others if each.plan.seconds < max(_LONGEST_FALLBACK, first.plan.seconds)]
    with task("solving the chain"):
        return first_to_answer([first, *fallbacks], partial(_refusal, chain, len(candidates)))
