"""Large and infinite chains, against closed forms and against solves on all their states."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import own_chains
import pytest
from scipy import integrate, stats
from scipy.sparse.linalg import expm_multiply

import hard_chains
import random_lattices
from ctmc_solvers import Chain, Event, InputError, Sinusoid, Steps, ToleranceError, periodic, psa, stationary, transient
from ctmc_solvers.declared import source
from hard_chains import infinite_server, queues

slow = pytest.mark.slow


def distance(law, truth):
    """In total variation, from a law on the whole numbers."""
    exact = truth.pmf(law.index.to_numpy())
    return (np.abs(law.to_numpy() - exact).sum() + 1 - exact.sum()) / 2


@pytest.fixture
def windows_only(monkeypatch):
    monkeypatch.setattr(source, "SMALL", 0)


@pytest.mark.parametrize("arrivals, tol", [(0.01, 1e-9), (50, 1e-12), (3000, 1e-3), (20_000, 1e-9)])
def test_an_unbounded_transient_has_a_bound(arrivals, tol):
    t = np.array([0, 0.01, 0.7, 3])
    found, mean = transient(infinite_server(arrivals), t, tol=tol), -arrivals * np.expm1(-t)
    assert found.error_kind == "bound" and found.error <= tol
    assert distance(found.law(3), stats.poisson(mean[-1])) <= found.error + 1e-11 * (arrivals > 1000)  # SciPy's own
    assert np.abs(found.curves["n"] - mean).max() <= found.errors["n"] < 100 * tol * (arrivals + 10)
    for name, truth in (("in", arrivals * t), ("out", arrivals * t - mean), ("n", arrivals * t - mean)):
        assert (np.abs(found.totals[name] - truth) <= found.total_errors[name]).all()


def test_the_bound_covers_a_mean_that_the_lost_mass_carries():
    """A spark is too rare to be kept, but grows a thousandfold."""
    fire = Chain({"n": (0, None)}, [Event(1e-9, {"n": 1}), Event(lambda x: x.n, {"n": 1})])
    found = transient(fire, [7], tol=1e-3)
    assert found.error_kind == "bound" and abs(found.curves["n"][0] - 1e-9 * math.expm1(7)) <= found.errors["n"]


@pytest.mark.parametrize(
    "opening, rising, amplitude, tol", [(70, 110_000, 0.015, 1e-6), (30, 60_000, 0.03, 1e-5), (200, 90_000, 0.01, 1e-7)]
)
def test_the_bound_holds_where_a_window_first_meets_a_seasonal_rate(opening, rising, amplitude, tol):
    """Given the time at which the gate opened, y is Poisson."""
    falling, end, w = 1000, 0.1, 2 * np.pi
    events = [
        Event(lambda x: opening * (x.gate == 0), {"gate": 1}),
        Event(lambda x: rising * x.gate, {"y": 1}, Sinusoid(amplitude)),
        Event(lambda x: falling * x.y, {"y": -1}),
    ]
    found = transient(Chain({"gate": (0, 1), "y": (0, None)}, events), [end], tol=tol)

    def steady(t):
        return rising / falling + rising * amplitude * (falling * np.sin(w * t) - w * np.cos(w * t)) / (
            falling**2 + w**2
        )

    def opened_at(t):
        mean = steady(end) - steady(t) * np.exp(-falling * (end - t))
        return opening * np.exp(-opening * t) * stats.poisson.pmf(np.arange(300), max(mean, 0))

    truth, _ = integrate.quad_vec(opened_at, 0, end, epsabs=1e-13, epsrel=0, points=[0.08, 0.095, 0.099])
    law = found.law(end)
    gaps = [law[0].sum() - np.exp(-opening * end), *(law[1].reindex(range(300), fill_value=0) - truth)]
    assert np.abs(gaps).sum() / 2 <= found.error <= tol


def test_a_range_that_cannot_be_proved_makes_an_estimate():
    found = transient(infinite_server(5, measures={"square": lambda x: x.n**2}), [1])
    mean = -5 * math.expm1(-1)
    assert found.error_kind == "estimate" and "square" in found.stats["note"]
    assert abs(found.curves["square"][0] - mean - mean**2) <= found.errors["square"]


@pytest.mark.parametrize("arrivals, service", [(40, 8), (5000, 3), (30, 0.2), (4000, 400)])
def test_an_unbounded_periodic_regime(arrivals, service):
    found = periodic(infinite_server(arrivals, service, Sinusoid(0.8)), points=12)
    mean = arrivals / service + (0.8 * arrivals * np.exp(2j * np.pi * found.t) / (service + 2j * np.pi)).imag
    assert found.error_kind == "estimate" and np.abs(found.curves["n"] - mean).max() <= found.errors["n"] < 1e-5
    assert distance(found.law(0.25), stats.poisson(mean[3])) <= found.error + 1e-9


@pytest.mark.parametrize("load", [0.0, 0.5, 0.99, pytest.param(0.9999, marks=slow)])
def test_an_unbounded_queue_grows_its_window(load):
    found = stationary(queues(load))
    assert found.error_kind == ("estimate" if load else "bound")
    assert distance(found.law(), stats.geom(1 - load, loc=-1)) <= found.error + 1e-12 <= 1.01e-9
    assert abs(found.means["n0"] - load / (1 - load)) <= found.errors["n0"]


def test_windows_in_more_dimensions_and_far_from_the_start():
    found = stationary(queues(0.7, 0.3, 0.1))
    assert abs(found.means["n0"] - 7 / 3) <= found.errors["n0"] < 1e-6
    found = stationary(infinite_server(1e5))
    assert abs(found.means["n"] - 1e5) <= found.errors["n"] < 1e-3 and found.stats["states"] < 20_000


def test_a_heavy_tail():
    """π(n) is proportional to (n + 1)^-5."""
    events = [Event(1.0, {"n": 1}), Event(lambda x: (x.n > 0) * ((x.n + 1) / max(x.n, 1)) ** 5, {"n": -1})]
    found = stationary(Chain({"n": (0, None)}, events))
    assert distance(found.law(), stats.zipf(5, loc=-1)) <= found.error
    assert abs(found.means["n"] - (stats.zipf.mean(5) - 1)) <= found.errors["n"]


def test_the_psa_of_an_unbounded_chain():
    found = psa(queues(0.6, profile=Steps([1, 2])), points=2)
    assert found.curves["n0"] == pytest.approx([0.4 / 0.6, 0.8 / 0.2], rel=1e-8)


@slow
def test_a_well_that_the_start_does_not_find_is_not_missed():
    genes = [
        Event(lambda x: 2 + 80 / (1 + (x.v / 16) ** 4), {"u": 1}),
        Event(lambda x: 2 + 88 / (1 + (x.u / 16) ** 4), {"v": 1}),
        Event(lambda x: x.u, {"u": -1}),
        Event(lambda x: x.v, {"v": -1}),
    ]
    found = stationary(Chain({"u": (0, None), "v": (0, None)}, genes, start={"u": 80}))
    capped = [
        Event(lambda x, e=e, k=k: e.rate(x) * (getattr(x, k) < 200), e.move) for e, k in zip(genes, "uv", strict=False)
    ]
    truth = stationary(Chain({"u": (0, 200), "v": (0, 200)}, [*capped, *genes[2:]]), tol=0)
    assert abs(found.means["u"] - truth.means["u"]) <= found.errors["u"] + truth.errors["u"] and found.means["u"] < 40
    genes[0] = Event(genes[0].rate, {"u": 1}, Sinusoid(0.1))
    with pytest.raises(ToleranceError, match="slow mode"):
        periodic(Chain({"u": (0, None), "v": (0, None)}, genes, start={"u": 80}), max_periods=20)


@pytest.mark.parametrize(
    "chain, name, value", [(hard_chains.outage, "down", 5.343024156e-8), (hard_chains.wear, "worn", 0.5)]
)
def test_a_slow_mode_is_found_by_the_probes(chain, name, value, windows_only):
    found = periodic(chain(), tol=1e-4 if name == "worn" else 1e-9, max_periods=20)
    assert abs(found.curves[name][0] - value) <= found.errors[name] + 1e-9 * value


def test_an_unbounded_chain_that_dies_out():
    events = [Event(lambda x: 0.5 * x.n, {"n": 1}), Event(lambda x: x.n, {"n": -1})]
    found = stationary(Chain({"n": (0, None)}, events, start={"n": 30}))
    assert found.means["n"] <= found.errors["n"] and found.law().loc[0] == 1


@slow
@pytest.mark.parametrize(
    "solve",
    [
        lambda: stationary(queues(1.5)),
        lambda: stationary(queues(1.0)),
        lambda: stationary(queues(0.5, 1.1), max_memory=0.5),
        lambda: stationary(
            Chain(
                {"n": (0, None)}, [Event(lambda x: 2 * x.n, {"n": 1}), Event(lambda x: x.n, {"n": -1})], start={"n": 3}
            )
        ),
        lambda: periodic(queues(30, profile=Sinusoid(0.5))),
        lambda: transient(Chain({"n": (1, None)}, [Event(lambda x: x.n, {"n": 1})]), [40]),
        lambda: transient(Chain({"n": (1, None)}, [Event(lambda x: x.n**2, {"n": 1})]), [0.3]),
        lambda: transient(Chain({"n": (1, None)}, [Event(1, {"n": lambda x: x.n})]), [50]),
        lambda: Chain({"n": (0, None)}, [Event(1, {"n": 1})], max_memory=0.1).states,
    ],
)
def test_a_chain_that_escapes_says_so(solve):
    with pytest.raises((InputError, ToleranceError), match="escapes? to infinity"):
        solve()


@pytest.mark.parametrize(
    "chain, t",
    [(lambda: hard_chains.kanban(2), 9), (lambda: hard_chains.polling(7), 2), (lambda: hard_chains.tandem(40), 1)],
)
@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_a_window_against_the_matrix_exponential(chain, t, tol, windows_only):
    chain = chain()
    found = transient(chain, [t], tol=tol)
    assert "many" in repr(chain) and found.error_kind == "bound"
    truth = expm_multiply(t * chain.generator().T, np.eye(1, len(chain.states))[0])
    assert np.abs(found.distribution(t) - truth).sum() / 2 <= found.error + 1e-12
    mixed = transient(chain, [1], truth.clip(0) / truth.clip(0).sum(), tol=tol)
    assert np.abs(mixed.distribution(1) - expm_multiply(chain.generator().T, truth)).sum() / 2 <= mixed.error + 1e-12


def test_rules_that_cannot_be_compiled_and_keys_of_several_words():
    events = [Event(lambda x: 9 * math.exp(-x.a), {"a": 1}), Event(lambda x: x.a, {"a": -1})]
    events += [Event(2, {"c": 1}), Event(lambda x: x.c, {"c": -1})]
    wide = transient(Chain({"a": (0, None), "b": (0, 2**52), "c": (0, None)}, events), [1.5])
    narrow = transient(
        Chain({"a": (0, 30)}, [Event(lambda x: 9 * math.exp(-x.a) * (x.a < 30), {"a": 1}), events[1]]), [1.5]
    )
    assert abs(wide.curves["a"] - narrow.curves["a"]) <= wide.errors["a"] + narrow.errors["a"]
    assert abs(wide.curves["c"] + 2 * math.expm1(-1.5)) <= wide.errors["c"]


def test_the_whole_chain_is_built_only_when_asked_for():
    chain = own_chains.reserved(100, scale=1, top=30_000)
    found = transient(chain, [0.001], {"i": 18_000, "j": 3000}, max_memory=0.2)
    assert "many" in repr(chain) and found.error_kind == "bound" and found.law(0.001).sum() == pytest.approx(1)
    with pytest.raises(InputError, match="Result.law"):
        transient(infinite_server(1, max_memory=0.02), [1]).distribution(1)


@pytest.mark.parametrize("function", [abs, lambda n: int(n)], ids=["compiled", "not compiled"])
@pytest.mark.slow
def test_a_chain_keeps_the_values_that_its_rules_had(function):
    chains = []
    for service in (1.0, 2.0):
        events = [Event(6, {"n": 1}), Event(lambda x: service * function(x.n), {"n": -1})]  # noqa: B023
        chains.append(Chain({"n": (0, None)}, events))
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda chain: transient(chain, [30]).curves["n"][0], pickle.loads(pickle.dumps(chains)))
    assert list(found) == pytest.approx([6, 3])


SERVICE = 1.0


def by_reference(x):
    return SERVICE * int(x.n)


@pytest.mark.slow
def test_a_rule_that_changes_is_refused(monkeypatch):
    chain = Chain({"n": (0, None)}, [Event(6, {"n": 1}), Event(by_reference, {"n": -1})])
    monkeypatch.setitem(globals(), "SERVICE", 2.0)
    with pytest.raises(InputError, match="other values than when"):
        transient(chain, [1])


def test_a_fault_far_from_the_start_is_named_when_it_is_reached():
    chain = Chain({"n": (0, None)}, [Event(lambda x: 1e4 * (1 - 2 * (x.n == 50_000)), {"n": 1})])
    assert transient(chain, [1]).curves["n"] == pytest.approx(1e4)
    with pytest.raises(InputError, match="negative.*50000"):
        transient(chain, [6])


@pytest.mark.parametrize(
    "solve, name, value, within",
    [  # from the Quantitative Verification Benchmark Set (Hartmanns et al., 2019), but for the second
        (lambda: transient(hard_chains.tandem(255), [0.2]), "customers", 203.8965572, 1e-7),
        (lambda: stationary(hard_chains.tandem(255)), "customers", 255.82809698042, 1e-10),
        pytest.param(lambda: stationary(hard_chains.kanban(5)), "throughput", 0.3071247593, 3.5e-11, marks=slow),
    ],
)
def test_published_values_of_large_chains(solve, name, value, within):
    found = solve()
    assert (
        found.error_kind == "bound" and abs((found.means or found.curves)[name] - value) <= within + found.errors[name]
    )


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 4))])
def test_random_lattices(seed):
    counts = random_lattices.batch(seed, 20 if seed else 6)
    assert counts["transient", "solved"] == counts["cases", "drawn"] and counts["stationary", "solved"]


def test_a_rare_reset_far_from_the_law():
    reset = Event(1e-6, {"n": lambda x: -x.n})
    found = stationary(Chain({"n": (0, None)}, [Event(900, {"n": 1}), Event(lambda x: x.n, {"n": -1}), reset]))
    assert abs(found.means["n"] - 900 / (1 + 1e-6)) <= found.errors["n"] < 1e-5
