"""Random declared chains, held to exact fractions and mpmath.

Every method is tried on each chain, not only the one that would be chosen.
`python tests/support/random_chains.py 2000` counts many.
"""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

import precise
from ctmc_solvers import Chain, Event, Sinusoid, Steps, ToleranceError, periodic, stationary, transient
from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.jumps import Jumps
from ctmc_solvers.core.options import Options
from ctmc_solvers.declared.matrices import Matrices
from ctmc_solvers.drivers.periodic import OutputRequest
from ctmc_solvers.solving import by_squaring, mixing
from ctmc_solvers.solving.by_uniformization import SparseSolver
from ctmc_solvers.solving.outcome import Outcome
from ctmc_solvers.solving.result import result_of
from ctmc_solvers.steady.irreducible import Irreducible
from sampling import BATCH, count_drawn, main

FAMILIES = ("decomposable", "far apart", "opened by a season", "smooth", "wells")
MOST_EVENTS = 3000  # beyond them, the methods that follow each event are left out
tolerances = st.sampled_from([1e-9, 1e-4, 1e-6, 1e-11])


def sizes(least, most):
    """Floats from 10^least to 10^most."""
    return st.builds(lambda digits, power: digits * 10.0**power, st.floats(1, 10), st.integers(least, most - 1))


@dataclass
class Case:
    """Rates between states as [fixed or seasonal, from, to]."""

    rates: np.ndarray
    shape: dict
    tol: float
    periods: int

    def chain(self):
        size = self.rates.shape[1]
        profile = Steps(self.shape["levels"]) if "levels" in self.shape else Sinusoid(self.shape["amplitude"])
        events = [
            Event(lambda x, column=part[:, to]: column[x.n], {"n": lambda x, to=to: to - x.n}, shape)
            for part, shape in zip(self.rates, (None, profile), strict=True)
            for to in range(size)
        ]
        return Chain({"n": (0, size - 1)}, events)


@st.composite
def cases(draw, family):
    """A ring through all states, and further moves. Moves between blocks of states are the slow ones."""
    size = draw(st.integers(2, 4 if family == "smooth" else 8))
    blocks = sorted(draw(st.lists(st.integers(0, 2), min_size=size, max_size=size)))
    fast = sizes(-6, 6) if family == "far apart" else sizes(-1, 1 if family == "smooth" else 2)
    slow = sizes(-6, 6) if family == "far apart" else sizes(-12, -1)
    pairs = st.tuples(st.integers(0, size - 1), st.integers(0, size - 1))
    rates = np.zeros((2, size, size))
    for a, b in [(k, (k + 1) % size) for k in range(size)] + draw(st.lists(pairs, min_size=size, max_size=3 * size)):
        between = blocks[a] != blocks[b]
        seasonal = draw(st.booleans()) or between and family == "opened by a season"
        rates[int(seasonal), a, b] = draw(slow if between else fast) * (a != b)
    if family == "smooth":
        shape = {"amplitude": draw(st.one_of(st.just(1.0), st.floats(0.01, 1)))}
    else:
        others = draw(st.lists(st.one_of(st.just(0.0), st.floats(0.01, 5)), min_size=1, max_size=3))
        shape = {"levels": draw(st.permutations([6.0, *others, *[0.0] * (family == "opened by a season")]))}
    return Case(rates, shape, draw(tolerances), draw(st.sampled_from([0, 2, 1000, 10**7])))


@st.composite
def wells(draw):
    """Births and deaths whose drift turns several times, over passes with probabilities down to 1e-1000 and less."""
    stretches = st.tuples(st.integers(1, 120), sizes(-6, 6), sizes(-6, 6))
    lengths, births, deaths = np.array(draw(st.lists(stretches, min_size=2, max_size=4))).T
    if draw(st.booleans()):  # a mirror image, so that the two ends weigh the same
        lengths, births, deaths = (
            np.r_[lengths, lengths[::-1]],
            np.r_[births, deaths[::-1]],
            np.r_[deaths, births[::-1]],
        )
    return np.repeat(births, lengths.astype(int)), np.repeat(deaths, lengths.astype(int)), draw(tolerances)


def assert_within(law, truth, error):
    assert np.abs(law - truth).sum() / 2 <= error + 2e-16  # the truth is rounded to floats


def attempt(counts, name, solve, check):
    try:
        found = solve()
    except ToleranceError:
        counts[name, "refused"] += 1
        return
    check(found)
    counts[name, "solved"] += 1


def check_stationary(counts, chain, truth, tol):
    def check(found):
        assert found.error <= tol and found.error_kind == "bound"
        assert_within(found.distribution(), truth, found.error)
        assert abs(found.means["n"] - truth @ np.arange(len(truth))) <= found.errors["n"]

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        attempt(counts, "stationary", lambda: stationary(chain, tol=tol), check)
        np.testing.assert_allclose(stationary(chain, tol=0).distribution(), truth, rtol=1e-12, atol=1e-305)
    solver = Irreducible(Jumps.of([chain.generator()]).matrix(np.ones(1)), Options(tol))
    for answer in (solver.by_lu(), solver.by_iteration(300)):  # their bounds must hold even where they are too wide
        assert_within(answer.law, truth, answer.error)
        counts[f"stationary by {answer.method} alone", "solved" if answer.error <= tol else "refused"] += 1


def check_wells(births, deaths, tol):
    counts, up, down = Counter(), np.append(births, 0), np.append(0, deaths)
    events = [Event(lambda x: np.take(up, x.n), {"n": 1}), Event(lambda x: down[x.n], {"n": -1})]
    check_stationary(counts, Chain({"n": (0, len(births))}, events), precise.birth_death(births, deaths), tol)
    return counts


def check_case(case):
    counts, chain, tol, size = Counter(), case.chain(), case.tol, case.rates.shape[1]
    check_stationary(counts, chain, precise.stationary(*case.rates), tol)
    laws, mean, later = precise.Seasonal(*case.rates, np.arange(size, dtype=float), **case.shape).solve(case.periods)
    matrices = Matrices(chain._whole, chain._seasons.repeating(tol))
    solver, request = SparseSolver(matrices, Options(tol)), OutputRequest(np.array([0, 0.5]), [(0.0, 1.0)])

    def check_cycle(found):
        found = result_of(found, chain, matrices.schedule, request.times) if isinstance(found, Outcome) else found
        assert found.error <= tol and abs(found.means["n"] - mean) <= found.errors["n"]
        assert np.abs(found.curves["n"] - laws @ np.arange(size)).max() <= found.errors["n"]
        assert_within(found.distribution(0), laws[0], found.error)
        assert_within(found.distribution(0.5), laws[1], found.error + tol)

    def check_path(found):
        assert found.error <= tol and abs(found.curves["n"][0] - later @ np.arange(size)) <= found.errors["n"]
        assert_within(found.distribution(case.periods + 0.5), later, found.error)

    attempt(counts, "periodic", lambda: periodic(chain, points=2, tol=tol), check_cycle)
    attempt(counts, "transient", lambda: transient(chain, [case.periods + 0.5], tol=tol), check_path)
    attempt(
        counts,
        "periodic by squaring alone",
        lambda: by_squaring.periodic(matrices, request.times, tol),
        check_cycle,
    )
    if solver.fastest < MOST_EVENTS:
        for name, near in (("all starts", mixing.proved), ("random starts", lambda it: mixing.sampled(it, 60))):
            solve = lambda near=near: solver.periodic(request, near(solver), ErrorKind.BOUND)  # noqa: E731
            attempt(counts, f"periodic from {name} alone", solve, check_cycle)
    return counts


def run(family, number, examples):
    """Check so many chains of one family, drawn from the seed `number`."""
    if family == "wells":
        return count_drawn(wells(), lambda case: check_wells(*case), number, examples)
    return count_drawn(cases(family), check_case, number, examples)


def batch(number):
    return run(FAMILIES[number % len(FAMILIES)], number, BATCH)


if __name__ == "__main__":
    main(batch)
