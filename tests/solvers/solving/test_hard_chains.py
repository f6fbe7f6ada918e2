import math
import warnings

import numpy as np
import pytest
from scipy import linalg, sparse

import hard_chains
import precise
import random_chains
from ctmc_solvers import (
    Chain,
    Event,
    ModelWarning,
    Sinusoid,
    Steps,
    ToleranceError,
    periodic,
    stationary,
    transient,
)

slow = pytest.mark.slow


def close(result, name, truth, digits=0.0):
    """The error covers the distance from a truth that is itself good to `digits`."""
    value = result.means[name] if result.means else result.curves[name][0]
    return abs(value - truth) <= result.errors[name] + digits


@pytest.mark.parametrize("number", [0, pytest.param(1, marks=slow)])
@pytest.mark.parametrize(
    "family", [pytest.param(family, marks=[slow] * (family == "smooth")) for family in random_chains.FAMILIES]
)
def test_random_chains(family, number):
    counts = random_chains.run(family, number, 20 if number else 6)
    for kind in ("stationary", "periodic", "transient")[: 1 if family == "wells" else 3]:
        assert counts[kind, "solved"] >= 0.9 * counts["cases", "drawn"] > 0


@pytest.mark.parametrize("extra", [0, 12])
def test_a_slow_mode_that_only_the_day_opens(extra):
    found = periodic(hard_chains.outage(extra), points=2)
    assert abs(found.curves["down"][0] - 5.343024156e-8) <= found.errors["down"] + 1e-17 and found.error_kind == "bound"


def test_a_slow_mode_in_a_chain_too_large_for_its_map_is_named():
    with pytest.raises(ToleranceError, match=r"slow mode.*'down': 0.*'down': 1|slow mode.*'down': 1.*'down': 0"):
        periodic(hard_chains.outage(60), max_memory=0.05, max_periods=100)


def test_a_chain_too_large_for_its_map_gets_an_estimate():
    chain = hard_chains.birth_death(3000, lambda n: 40, lambda n: 4 * np.minimum(n, 200), Sinusoid(0.5), period=20)
    found, lag = periodic(chain, points=4, tol=1e-7), 2 * math.pi / 20 / 4
    assert abs(found.curves["n"][1] - 10 * (1 + 0.5 / (1 + lag**2))) <= found.errors["n"]
    assert found.error_kind == "estimate"


@pytest.mark.slow
def test_seasonal_wells_are_refused_and_constant_ones_solved():
    with pytest.raises(ToleranceError, match="slow mode"):
        periodic(hard_chains.two_wells(420, Steps([1, 1.1])), points=2)
    assert close(periodic(hard_chains.two_wells()), "n", 990)


@pytest.mark.parametrize(
    "fast, profile, tol, kind",
    [
        (100, None, 1e-4, "bound"),
        (100, None, 1e-9, "estimate"),
        (1e9, Steps([1, 0, 3]), 1e-12, "bound"),
        (1e7, Sinusoid(1), 1e-9, "estimate"),
    ],
)
def test_stiffness_costs_nothing(fast, profile, tol, kind):
    chain = hard_chains.wear(fast, 1e-6, profile)
    found = periodic(chain, points=4, tol=tol)
    assert close(found, "worn", 0.5) and found.error_kind == kind
    assert close(transient(chain, [1e6], tol=tol), "worn", (1 - math.exp(-2)) / 2)


@pytest.mark.parametrize("rate", [3, 1e4, 1e10])
def test_a_stiff_smooth_switch_in_closed_form(rate):
    """The two rates sum to a constant, so the chance of being on is the sinusoid through a low-pass filter."""
    on, off = (
        Event(lambda x: rate * (1 - x.n), {"n": 1}, Sinusoid(1)),
        Event(lambda x: rate * x.n, {"n": -1}, Sinusoid(1, 0.5)),
    )
    found, lag = periodic(Chain({"n": (0, 1)}, [on, off]), points=8, tol=1e-11), math.pi / rate
    truth = 0.5 + (np.sin(2 * np.pi * found.t) - lag * np.cos(2 * np.pi * found.t)) / (2 * (1 + lag**2))
    assert np.abs(found.curves["n"] - truth).max() <= found.errors["n"]


@pytest.mark.parametrize("profile", [None, Sinusoid(0.5), Steps([0, 1])])
def test_one_state_and_an_absorbing_one(profile):
    assert close(periodic(Chain({"n": (3, 3)}, [Event(2, {}, profile, "ticks")])), "ticks", 2)
    assert close(periodic(Chain({"n": (0, 1)}, [Event(lambda x: 1e-4 * (x.n == 0), {"n": 1}, profile)])), "n", 1)


def test_a_token_passed_round_seventy_flags():
    names = [f"f{k}" for k in range(70)]
    events = [
        Event(lambda x, k=k: (k + 1) * getattr(x, names[k]), {names[k]: -1, names[(k + 1) % 70]: 1}) for k in range(70)
    ]
    chain = Chain(dict.fromkeys(names, (0, 1)), events, start={"f0": 1})
    assert close(stationary(chain), "f4", 1 / 5 / sum(1 / k for k in range(1, 71)))
    assert transient(chain, [0]).curves["f0"][0] == 1 and chain.states[0, -1] == 1


def test_a_generator_in_single_precision():
    rates = np.random.default_rng(0).random((40, 40), dtype=np.float32) * (1 - np.eye(40, dtype=np.float32))
    generator = sparse.csr_array(rates - np.diag(rates.sum(axis=1)))
    truth = linalg.null_space(precise.with_diagonal(rates.astype(float)).T)[:, 0]
    np.testing.assert_allclose(stationary(generator).distribution(), truth / truth.sum(), rtol=1e-12)


def test_setting_the_seasons_aside_gives_a_warning():
    with pytest.warns(ModelWarning, match="mean rates"):
        stationary(hard_chains.wear())
    with warnings.catch_warnings(action="error"):
        stationary(hard_chains.hill())
