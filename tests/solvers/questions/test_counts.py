import math

import numpy as np
import pytest
from scipy import linalg

from ctmc_solvers import Chain, Event, InputError, Sinusoid, count_moments, transient
from hard_chains import infinite_server


def covers(moments, mean, variance):
    return (np.abs(moments.mean - mean) <= moments.mean_error).all() and (
        np.abs(moments.variance - variance) <= moments.variance_error
    ).all()


@pytest.mark.slow
def test_a_loss_system_against_the_block_exponential():
    """Van Loan's matrix gives the factorial moments of the lost arrivals."""
    events = [Event(lambda x: 9 * (x.n < 4), {"n": 1}), Event(lambda x: 9 * (x.n == 4), {}, counter="lost")]
    chain = Chain({"n": (0, 4)}, [*events, Event(lambda x: 2 * x.n, {"n": -1})])
    blocks = np.kron(np.eye(3), chain.generator().toarray()) + np.kron(np.eye(3, k=1), np.diag([0, 0, 0, 0, 9]))
    _, first, pairs = np.array([linalg.expm(t * blocks)[2].reshape(3, 5).sum(axis=1) for t in (0, 0.5, 6)]).T
    found = count_moments(chain, "lost", [0, 0.5, 6], {"n": 2})
    assert covers(found, first, first + 2 * pairs - first**2)
    assert found.error_kind == "bound" and found.variance_error.max() < 1e-6


@pytest.mark.parametrize("counter, kind", [("in", "bound"), ("out", "estimate")])
def test_seasonal_arrivals_and_departures_are_poisson(counter, kind):
    chain = infinite_server(200, 3.0, Sinusoid(0.6))
    mean = transient(chain, [0.8, 2], start_time=0.3, tol=1e-12).totals[counter]
    found = count_moments(chain, counter, [0.8, 2], start_time=0.3)
    assert covers(found, mean, mean) and found.error_kind == kind and found.variance_error.max() < 1e-3


def test_amounts_and_rules_that_fail_where_nothing_happens():
    """Five lamps burn out. The n-th last counts 1 / n."""
    burn = Event(
        lambda x: sum(vars(x).values()), {"n": -1}, counter={"cost": lambda x: {k: 1 / k for k in range(1, 6)}[x.n]}
    )
    found = count_moments(Chain({"n": (0, 5)}, [burn], start={"n": 5}), "cost", [0.7], [0, 0, 0, 0, 0.5, 0.5])
    out = -math.expm1(-0.7)
    chances = [math.comb(n, k) * out**k * (1 - out) ** (n - k) / 2 for n in (4, 5) for k in range(n + 1)]
    costs = np.array([sum(1 / (n - j) for j in range(k)) for n in (4, 5) for k in range(n + 1)])
    assert covers(found, costs @ chances, costs**2 @ chances - (costs @ chances) ** 2)


@pytest.mark.parametrize(
    "chain, counter, cause",
    [
        (lambda: infinite_server(1), "n", "counter must be one of in, out"),
        (lambda: [[-1, 1], [1, -1]], "n", "has no counter"),
        (lambda: Chain({"n": (0, 0)}, [Event(1, {}, counter={"gain": -1})]), "gain", "negative amounts"),
    ],
)
def test_what_has_no_count_is_refused(chain, counter, cause):
    with pytest.raises(InputError, match=cause):
        count_moments(chain(), counter, [1])
