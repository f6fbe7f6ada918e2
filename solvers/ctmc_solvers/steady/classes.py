"""The stationary law of a chain that may have transient states: that of its one closed class."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ctmc_solvers.core.exceptions import InputError, ToleranceError, rounding_refusal
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import heartbeat, interruptible, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.steady.irreducible import GTH, Answer, Irreducible

Describe = Callable[[int], str]


def closed_classes(rates: sparse.csr_array) -> tuple[Array, Array]:
    """The number of each state's communicating class, and those of the classes that no jump leaves."""
    count, labels = interruptible(lambda: csgraph.connected_components(rates, connection="strong"))
    if count == 1:
        return labels, labels[:1]
    sources = np.repeat(labels, np.diff(rates.indptr))
    return labels, np.setdiff1d(np.arange(count), sources[sources != labels[rates.indices]])


def closed_class(rates: sparse.csr_array, describe: Describe, leaks: Array | None = None) -> Array | None:
    """The states that the chain ends up in; None if each class has `leaks`. Several have no one long-run law."""
    labels, closed = closed_classes(rates)
    if leaks is not None:
        closed = np.setdiff1d(closed, labels[leaks > 0])
    if len(closed) > 1:
        a, b = (describe(int(np.argmax(labels == k))) for k in closed[:2])
        raise InputError(
            f"the chain has {len(closed)} closed classes, one holding {a} and another {b}, "
            "so its long-run law depends on its start; use transient"
        )
    return np.flatnonzero(labels == closed[0]) if len(closed) else None


def solve(
    rates: sparse.csr_array, members: Array, options: Options, describe: Describe, ranks: Array | None = None
) -> Answer:
    """On the class of these `members`. `ranks` is CHOLMOD's order of all states, if it is used."""
    law = np.zeros(rates.shape[0])
    if len(members) == 1:
        law[members] = 1.0
        return Answer(law, 0.0, GTH)
    if len(members) < len(law):
        rates = rates[members][:, members]
    solver = Irreducible(rates, options, None if ranks is None else ranks[members])
    errors = {}
    with task("the stationary law"):
        for answer in solver.answers():
            if answer.error <= options.tol or options.tol == 0:
                law[members] = answer.law
                return Answer(law, answer.error, answer.method)
            errors[answer.method] = answer.error
            heartbeat()
    slow_mode = solver.slow_mode and [describe(members[index]) for index in solver.slow_mode]
    raise _refusal(errors, slow_mode, len(law), options)


def _refusal(errors: dict[str, float], slow_mode: list[str] | None, size: int, options: Options) -> Exception:
    least = min(errors.values(), default=np.inf)
    if GTH in errors:
        return rounding_refusal(least, "chain")
    no_room = (
        f"elimination on {size:,} states needs over the limit of {options.max_memory:.3g} GB; "
        "raise max_memory, or shrink the chain"
    )
    if not errors:
        return InputError(no_room)
    found = f"its error bound is {least:.2g}" if np.isfinite(least) else "no error bound holds"
    if slow_mode:
        target, source = slow_mode
        found += f": the chain has a slow mode, and takes too long to go from {source} to {target}"
    message = f"the {' and '.join(errors)} solve misses tol {options.tol:g}, for {found}. And {no_room}"
    return ToleranceError(message, least if np.isfinite(least) else None)
