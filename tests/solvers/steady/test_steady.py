import math

import numpy as np
import pytest
from scipy import sparse

import hard_chains
import precise
from ctmc_solvers import (
    ToleranceError,
    stationary,
)
from ctmc_solvers.core.jumps import Jumps
from ctmc_solvers.steady.certificate import error_bound

slow = pytest.mark.slow


def close(result, name, truth, digits=0.0):
    """The error covers the distance from a truth that is itself good to `digits`."""
    value = result.means[name] if result.means else result.curves[name][0]
    return abs(value - truth) <= result.errors[name] + digits


@pytest.mark.parametrize("tol", [1e-9, 0])
@pytest.mark.parametrize("top", [1000, 4000])
def test_the_deeper_of_two_wells(top, tol, backend):
    found = stationary(hard_chains.two_wells(top), tol=tol, backend=backend)
    assert close(found, "n", 0.99 * top) and found.error_kind == "bound"


@pytest.mark.parametrize("strengths, lower", [((200, 220), "u"), pytest.param((220, 200), "v", marks=slow)])
@pytest.mark.slow
def test_the_stronger_gene_wins(strengths, lower):
    assert close(stationary(hard_chains.toggle(strengths)), lower, 2.2204495279915, 1e-13)


def test_a_long_recursion_stays_within_its_allowance():
    top, birth = 20_000, 1.0001
    generator = sparse.diags_array([np.full(top, birth), np.ones(top)], offsets=[1, -1])
    found = stationary(generator - sparse.diags_array(generator.sum(axis=1)), tol=0)
    truth = np.exp(np.arange(top + 1) * math.log1p(birth - 1))
    assert np.abs(found.distribution() - truth / truth.sum()).sum() / 2 <= found.error < 1e-12


def test_the_certificate_covers_a_wrong_law_and_rejects_wrong_times():
    chain = hard_chains.birth_death(30, lambda n: 10, lambda n: n)
    generator, truth = chain.generator(), precise.birth_death([10] * 30, range(1, 31))
    others, times = np.arange(31) != 10, np.zeros(31)
    times[others] = np.linalg.solve(generator.toarray()[others][:, others], -np.ones(30))
    wrong = 0.999 * truth + 0.001 * np.roll(truth, 3)
    distance = np.abs(wrong - truth).sum() / 2
    assert distance <= error_bound(Jumps.of([generator]).matrix(np.ones(1)), wrong, times, 10) < 100 * distance
    assert error_bound(Jumps.of([generator]).matrix(np.ones(1)), truth, times, 10) < 1e-13
    assert error_bound(Jumps.of([generator]).matrix(np.ones(1)), truth, np.minimum(times, times[20]), 10) == np.inf


def test_with_no_room_to_eliminate_a_slow_mode_is_named():
    wells, other = hard_chains.two_wells(60).generator(), hard_chains.polling(5).generator()
    with pytest.raises(ToleranceError, match=r"slow mode.*from \{'state': \d+\} to .*max_memory"):
        stationary(sparse.kronsum(wells, other), max_memory=0.025)


@pytest.mark.parametrize(
    "chain, name, value, method",
    [  # from the Quantitative Verification Benchmark Set (Hartmanns et al., 2019)
        (lambda: hard_chains.tandem(31), "customers", 31.81500388515128, "gth"),
        (lambda: hard_chains.polling(8), "first_waits", 0.14378276964032002, "lu"),
        (lambda: hard_chains.kanban(1), "throughput", 0.0925846346333826, "gth"),
    ],
)
def test_published_values(chain, name, value, method, backend):
    found = stationary(chain(), backend=backend)
    assert close(found, name, value, 1e-9 * value) and found.method == {"scipy": method, "cholmod": "lu"}.get(
        backend, backend
    )


@pytest.mark.slow
def test_iteration_agrees_with_elimination():
    chain = hard_chains.kanban(2)
    iterated, eliminated = stationary(chain), stationary(chain, tol=0)
    assert (iterated.method, eliminated.method) == ("bicgstab", "gth")
    assert np.abs(iterated.distribution() - eliminated.distribution()).sum() / 2 <= iterated.error + eliminated.error
