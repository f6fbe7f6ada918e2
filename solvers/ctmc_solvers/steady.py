"""The stationary law of any finite chain: find its one closed class and a likely state, then solve on that class."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ctmc_solvers import backends, balance, gth
from ctmc_solvers.chain import Chain
from ctmc_solvers.errors import Array, InputError, ToleranceError
from ctmc_solvers.jit import kernel
from ctmc_solvers.options import Options

_WIDEST_BAND = 300


def jump_rates(generator: sparse.csr_array) -> sparse.csr_array:
    rates = sparse.csr_array(generator - sparse.diags_array(generator.diagonal()))
    rates.eliminate_zeros()
    rates.indices, rates.indptr = rates.indices.astype(np.int32), rates.indptr.astype(np.int32)
    return rates


def closed_class(chain: Chain, rates: sparse.csr_array) -> Array:
    """The states that the chain ends up in. Several such classes have no one long-run law."""
    count, labels = csgraph.connected_components(rates, connection="strong")
    jumps = rates.tocoo()
    closed = np.setdiff1d(np.arange(count), labels[jumps.row][labels[jumps.row] != labels[jumps.col]])
    if len(closed) > 1:
        a, b = (dict(zip(chain._names, chain.states[np.argmax(labels == k)].tolist(), strict=True)) for k in closed[:2])
        raise InputError(
            f"the chain has {len(closed)} closed classes, one holding {a} and another {b}, "
            "so its long-run law depends on its start; use transient"
        )
    return np.flatnonzero(labels == closed[0])


@kernel
def _walk(starts: Array, columns: Array, rates: Array, draws: Array, times: Array) -> None:
    state = 0
    for n in range(len(draws)):
        entry, total = starts[state], rates[starts[state] : starts[state + 1]].sum()
        times[state] += (2 * n > len(draws)) / total
        left = draws[n] * total - rates[entry]
        while left > 0 and entry + 1 < starts[state + 1]:
            entry += 1
            left -= rates[entry]
        state = columns[entry]


def _likely_state(rates: sparse.csr_array) -> int:
    """Where a seeded walk spends most time. It affects only the conditioning, and is corrected if poor."""
    times = np.zeros(rates.shape[0])
    _walk(rates.indptr, rates.indices, rates.data, np.random.default_rng(0).random(min(50 * len(times), 10**6)), times)
    return int(np.argmax(times))


def _banded(rates: sparse.csr_array) -> tuple[Array, int]:
    """The states' own order or Cuthill and McKee's, whichever has the narrower band, and that width."""
    jumps = rates.tocoo()
    orders = (np.arange(rates.shape[0]), csgraph.reverse_cuthill_mckee(sparse.csr_matrix(rates)))
    widths = [int(np.abs(place[jumps.row] - place[jumps.col]).max()) for place in map(np.argsort, orders)]
    return orders[int(np.argmin(widths))], min(widths)


class Steady:
    """Stationary solves of one chain at any levels of its shapes. CHOLMOD's ordering is found once."""

    def __init__(self, chain: Chain, options: Options) -> None:
        self.chain, self.options = chain, options
        self.ranks: Array | None = None

    def solve(self, levels: Array) -> tuple[Array, float, str]:
        """The law, its total-variation error, and the method: "gth" (exact but for rounding) or "lu" (an estimate)."""
        generator = backends.combine(self.chain._parts, levels)
        members = closed_class(self.chain, jump_rates(generator))
        law, error, method = np.zeros(generator.shape[0]), 0.0, "gth"
        law[members] = 1.0
        if len(members) > 1:
            inner = generator[members][:, members]
            pin = _likely_state(jump_rates(inner))
            for _ in range(3):
                found, error, method = self._pinned(inner, members, pin)
                if found[pin] > 1e-6 * found.max():
                    break
                pin = int(np.argmax(found))
            law[members] = found
        if error > self.options.tol and (self.options.tol > 0 or method == "lu"):
            raise ToleranceError(f"the stationary error is about {error:.2g}, over tol {self.options.tol:g}", error)
        return law, error, method

    def _pinned(self, generator: sparse.csr_array, members: Array, pin: int) -> tuple[Array, float, str]:
        options, size, rates = self.options, len(members), jump_rates(generator)
        order, width = _banded(rates) if options.backend == "scipy" else (members, size)
        if options.backend != "scipy" or options.tol > 0 and (width > _WIDEST_BAND or gth.memory(size, width) > 1e9):
            options.require_memory(balance.lu_bytes(size), f"sparse LU on {size:,} states", "shrink the chain")
            if options.backend == "cholmod" and self.ranks is None:
                self.ranks = balance.dissection_ranks(self.chain._parts)
            dissected = None if self.ranks is None else np.argsort(self.ranks[members])
            result = balance.balance(backends.Assembled([generator]), np.ones(1), pin, options.backend, dissected)
            error = 10 * result.correction + result.residual / -(result.law @ generator.diagonal()) + 1e-14
            if error <= options.tol or options.backend != "scipy":
                return result.law, error, "lu"
        options.require_memory(gth.memory(size, width), f"elimination on {size:,} states", "loosen tol")
        returns = rates[:, [pin]].toarray().ravel()
        rates.data[rates.indices == pin] = 0.0
        back = np.argsort(order)
        return gth.occupation(rates[order][:, order], returns[order], int(back[pin]))[back], 2e-14, "gth"
