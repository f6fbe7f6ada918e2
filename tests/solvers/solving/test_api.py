import numpy as np
import pytest
from scipy import integrate, linalg, sparse, stats

from ctmc_solvers import Chain, Event, Fourier, InputError, Sinusoid, Steps, periodic, psa, stationary, transient

SHAPES = [Sinusoid(1, 0.3), Fourier((0.2, 0.1), (0.3, -0.25)), Steps([2, 0, 1], [1, 2, 4])]


def servers(shape, rate=30.0, top=70, period=2.0):
    events = [Event(lambda x: rate * (x.n < top), {"n": 1}, shape, "arrivals"), Event(lambda x: 3.0 * x.n, {"n": -1})]
    return Chain({"n": (0, top)}, events, period=period)


def offered(shape, t, since):
    jumps = [2 * (k + edge) for k in range(-8, 3) for edge in (0, 1 / 7, 3 / 7)]
    return integrate.quad(
        lambda u: 30 * shape(u / 2) * np.exp(3 * (u - t)), since, t, points=jumps, limit=400, epsabs=1e-13, epsrel=1e-13
    )[0]


@pytest.mark.parametrize("shape", SHAPES)
def test_an_infinite_server_queue_is_poisson(shape, backend):
    chain = servers(shape)
    path, cycle = transient(chain, [2.7, 0.4], backend=backend), periodic(chain, points=4, backend=backend)
    assert np.abs(path.curves["n"] - [offered(shape, 2.7, 0), offered(shape, 0.4, 0)]).max() <= path.errors["n"] < 1e-6
    truth = stats.poisson.pmf(np.arange(71), offered(shape, 0.5, -14))
    assert np.abs(cycle.distribution(0.5) - truth).sum() / 2 <= cycle.error + 1e-9
    assert abs(cycle.means["arrivals"] - 30) <= cycle.errors["arrivals"]
    assert path.error_kind == cycle.error_kind == "bound"
    frozen = psa(chain, points=4, backend=backend)
    np.testing.assert_allclose(frozen.curves["n"], 10 * shape(frozen.t / 2), atol=1e-7)
    assert frozen.errors is None and frozen.means["n"] == pytest.approx(10)


def test_a_plain_scipy_generator(backend):
    rates = np.random.default_rng(0).random((30, 30)) ** 8
    rates[:, 29] = 0  # a state that is never entered
    matrix = rates - np.diag(rates.sum(axis=1))
    steady = stationary(sparse.csr_matrix(matrix), backend=backend)
    assert np.abs(steady.distribution() - linalg.expm(500 * matrix)[0]).sum() / 2 <= steady.error + 1e-12
    path = transient(sparse.csr_matrix(matrix), [0.7], {"state": 29}, backend=backend)
    assert np.abs(path.distribution(0.7) - linalg.expm(0.7 * matrix)[29]).sum() / 2 <= path.error


def test_a_law_that_spans_thousands_of_orders_of_magnitude(backend):
    found = stationary(servers(None, rate=30000, top=5000), backend=backend).distribution()
    assert found[-1] == pytest.approx(0.5000999201277, rel=1e-11)


@pytest.mark.parametrize(
    "matrix, cause",
    [
        ([[-1, 1, 0], [1, -1, 0]], "square"),
        ([[1, -1], [2, -2]], "negative rate -1 from state 0 to 1"),
        ([[-1, 1], [2, -1]], "row 1 .* sums to 1"),
        ([[-1, np.nan], [1, -1]], "finite"),
        ([[-2, 1, 1], [0, 0, 0], [0, 0, 0]], "2 closed classes"),
    ],
)
def test_an_invalid_generator_is_refused(matrix, cause):
    with pytest.raises(InputError, match=cause):
        stationary(sparse.csr_array(np.array(matrix)))
