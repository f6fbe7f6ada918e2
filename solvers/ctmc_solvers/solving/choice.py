"""The methods that can solve a chain in time, what each would cost, and the order in which they are tried."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.matrices import Matrices
from ctmc_solvers.dense.transition import SlowMode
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


@dataclass(frozen=True)
class Candidate:
    """A method for one request, with its rough cost and the kind of error that it would state."""

    run: Callable[[], Outcome]
    seconds: float
    bytes_needed: float
    kind: ErrorKind

    @property
    def price(self) -> float:
        if self.kind is ErrorKind.BOUND:
            return self.seconds
        return max(_PROOF_FACTOR * self.seconds, _PROOF_SECONDS)


def for_transient(solver: SparseSolver, law: Array, times: Times) -> list[Candidate]:
    chain, count = solver.chain, len(times.distinct)
    sparse = Candidate(
        run=lambda: solver.transient(law, times),
        seconds=solver.seconds(times.horizon),
        bytes_needed=solver.bytes_needed(1),
        kind=ErrorKind.BOUND,
    )
    if times.horizon == 0:
        return [sparse]
    passes = 1 if times.horizon <= chain.schedule.period else count  # each time may need the matrix of a whole period
    dense = Candidate(
        run=lambda: by_squaring.transient(chain, law, times, solver.options.tol),
        seconds=max(passes * by_squaring.seconds(chain, count // passes), _SWITCH_SECONDS),
        bytes_needed=by_squaring.bytes_needed(chain, count),
        kind=by_squaring.error_kind(chain),
    )
    return [sparse, dense]


def for_periodic(solver: SparseSolver, request: OutputRequest) -> list[Candidate]:
    chain, options, points = solver.chain, solver.options, len(request.times)
    period = chain.schedule.period
    handicap = _PROOF_SECONDS if options.backend == "petsc" else 0.0  # squaring makes no use of it
    dense = Candidate(
        run=lambda: by_squaring.periodic(chain, request.times, options.tol),
        seconds=max(by_squaring.seconds(chain, points), handicap),
        bytes_needed=by_squaring.bytes_needed(chain, points),
        kind=by_squaring.error_kind(chain),
    )
    from_all_starts = Candidate(
        run=lambda: solver.periodic(request, mixing.proved(solver), ErrorKind.BOUND),
        seconds=mixing.proof_seconds(solver) + solver.seconds(period),
        bytes_needed=max(mixing.proof_bytes(solver), solver.bytes_needed(_LAWS_KEPT)),
        kind=ErrorKind.BOUND,
    )
    # Sampling gives up once either of those would be quicker.
    a_period = mixing.SAMPLES * solver.seconds(period)
    instead = [each.seconds / a_period for each in (dense, from_all_starts) if each.bytes_needed <= options.max_bytes]
    most_periods = min([_MIXING_PERIODS * options.max_periods, *instead])
    from_some_starts = Candidate(
        run=lambda: solver.periodic(request, mixing.sampled(solver, most_periods), ErrorKind.ESTIMATE),
        seconds=_USUAL_PERIODS * a_period + solver.seconds(period),
        bytes_needed=solver.bytes_needed(_LAWS_KEPT),
        kind=ErrorKind.ESTIMATE,
    )
    return [dense, from_all_starts, from_some_starts]


def require_memory(chain: Matrices, options: Options, size: float) -> None:
    options.require_memory(size, f"a solve on {chain.size:,} states", "shrink the chain")


def first_to_answer(chain: Matrices, options: Options, candidates: list[Candidate]) -> Outcome:
    """Try those that fit in memory, the cheapest first."""
    require_memory(chain, options, min(each.bytes_needed for each in candidates))
    fitting = [each for each in candidates if each.bytes_needed <= options.max_bytes]
    first, *others = sorted(fitting, key=lambda each: each.price)
    fallbacks = [each for each in others if each.seconds < max(_LONGEST_FALLBACK, first.seconds)]
    failures: list[ToleranceError] = []
    with task("solving the chain"):
        for candidate in [first, *fallbacks]:
            try:
                return candidate.run()
            except ToleranceError as failure:
                failures.append(failure.with_traceback(None))  # which would keep its arrays alive

    if slow := [failure for failure in failures if isinstance(failure, SlowMode)]:
        one, other = map(chain.whole.describe, slow[-1].states)
        advice = "use transient"
        if len(failures) < len(candidates):
            advice += ", or shrink the chain or raise max_memory so that its one-period map can be formed"
        raise ToleranceError(
            f"the chain has a slow mode: {slow[-1]} to forget whether it started near {one} or near {other}; {advice}"
        )
    raise min(failures, key=lambda failure: failure.reached or math.inf)
