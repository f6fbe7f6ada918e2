"""Stationary solves of a chain that may have transient states, at any levels of its shapes."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ctmc_solvers.backends.cholmod import dissection_ranks
from ctmc_solvers.core.exceptions import InputError, ToleranceError, rounding_refusal
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.progress import heartbeat, task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.matrices import Matrices
from ctmc_solvers.steady.irreducible import GTH, Answer, Irreducible, least_bytes


def jump_rates(generator: sparse.csr_array) -> sparse.csr_array:
    """The generator without its diagonal."""
    rates = sparse.csr_array(generator - sparse.diags_array(generator.diagonal()))
    rates.eliminate_zeros()
    rates.indices = rates.indices.astype(np.int32)  # as SciPy's graph routines want them
    rates.indptr = rates.indptr.astype(np.int32)
    return rates


def closed_class(chain: Matrices, rates: sparse.csr_array) -> Array:
    """The states that the chain ends up in. Several such classes have no one long-run law."""
    count, labels = csgraph.connected_components(rates, connection="strong")
    sources = np.repeat(labels, np.diff(rates.indptr))
    left = sources[sources != labels[rates.indices]]
    closed = np.setdiff1d(np.arange(count), left)
    if len(closed) > 1:
        a, b = (chain.describe(int(np.argmax(labels == k))) for k in closed[:2])
        raise InputError(
            f"the chain has {len(closed)} closed classes, one holding {a} and another {b}, "
            "so its long-run law depends on its start; use transient"
        )
    return np.flatnonzero(labels == closed[0])


class StationarySolver:
    """CHOLMOD's ordering is found once, and serves all levels."""

    def __init__(self, chain: Matrices, options: Options) -> None:
        self.chain, self.options = chain, options
        needed = least_bytes(chain.entries - chain.size, chain.size)
        options.require_memory(needed, f"a stationary solve on {chain.size:,} states", "shrink the chain")

    @cached_property
    def _ranks(self) -> Array:
        return dissection_ranks(self.chain.parts)

    def solve(self, levels: Array) -> Answer:
        law = np.zeros(self.chain.size)
        rates = jump_rates(self.chain.generator(levels))
        members = closed_class(self.chain, rates)
        if len(members) == 1:
            law[members] = 1.0
            return Answer(law, 0.0, GTH)
        if len(members) < len(law):
            rates = rates[members][:, members]
        ranks = self._ranks[members] if self.options.backend == "cholmod" else None
        solver = Irreducible(rates, self.options, ranks)
        errors = {}
        with task("the stationary law"):
            for answer in solver.answers():
                if answer.error <= self.options.tol or self.options.tol == 0:
                    law[members] = answer.law
                    return Answer(law, answer.error, answer.method)
                errors[answer.method] = answer.error
                heartbeat()
        raise self._refusal(errors, solver.slow_mode and members[list(solver.slow_mode)])

    def _refusal(self, errors: dict[str, float], slow_mode: Array | None) -> Exception:
        least = min(errors.values(), default=np.inf)
        if GTH in errors:
            return rounding_refusal(least, "chain")
        no_room = (
            f"elimination on {self.chain.size:,} states needs over the limit of {self.options.max_memory:g} GB; "
            "raise max_memory, or shrink the chain"
        )
        if not errors:
            return InputError(no_room)
        found = f"its error bound is {least:.2g}" if np.isfinite(least) else "no error bound holds"
        if slow_mode is not None:
            target, source = map(self.chain.describe, slow_mode)
            found += f": the chain has a slow mode, and takes too long to go from {source} to {target}"
        message = f"the {' and '.join(errors)} solve misses tol {self.options.tol:g}, for {found}. And {no_room}"
        return ToleranceError(message, least if np.isfinite(least) else None)
