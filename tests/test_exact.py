"""Transients, distributions, the choice of method, and the spectral method's range."""

import math

import numpy as np
import pytest
from scipy import stats

from ctmc_dro import InputError, Model, Sinusoid, Steps, ToleranceError, forecast, solve, transient
from ctmc_dro.exact import overflow
from ctmc_dro.model.rates import Rates
from gallery import FULL, MONTHLY, SMALL, assert_agree
from oracle import Oracle

slow = pytest.mark.slow


def test_time_zero_is_the_start_and_times_keep_their_order(cli):
    curves = cli.json("transient --scale 0.001 --start 5,16 --times 0.3,0,0.1,0.3")["curves"]
    assert curves["t"] == [0.3, 0, 0.1, 0.3] and curves["Q"][0] == curves["Q"][3]
    assert (curves["Q1"][1], curves["Q2"][1], curves["B"][1]) == pytest.approx((5, 16, SMALL.rate2), rel=1e-15)
    assert cli.json("transient --start 7,2 --times 0")["curves"]["Q"] == [9]


@pytest.mark.parametrize("method", ["uniformization", "spectral"])
def test_one_bed_in_closed_form(method):
    solution = transient(Model(beds=1, rate1=0, rate2=6, stay1=1, stay2=365), [0.1], method=method, tol=1e-12)
    assert abs(solution.curves.Q[0] - 6 / 7 * (1 - math.exp(-0.7))) <= solution.error.Q < 1e-11


def test_no_beds():
    year = solve(SMALL.replace(beds=0))
    np.testing.assert_allclose(year.curves.B, SMALL.rate2 * (1 + 0.1474 * np.sin(2 * np.pi * year.curves.t)))
    assert year.annual.P == 0 and np.array_equal(year.curves.Q, year.curves.Q1)


def test_every_form_of_start_is_the_same_mixture():
    dense = np.zeros((26, 4))
    dense[2, 3], dense[25, 0] = 0.25, 0.75
    mixed = 0.25 * transient(SMALL, [0.05], (2, 3)).curves.R + 0.75 * transient(SMALL, [0.05], (25, 0)).curves.R
    for start in (dense, dense.tolist(), {(2, 3): 0.25, (25, 0): 0.75}):
        assert pytest.approx(mixed, rel=1e-8) == transient(SMALL, [0.05], start).curves.R


@pytest.mark.parametrize(
    "start, fault",
    [
        (np.full((2, 2), 0.5), "mass 2"),
        (np.full(4, 0.25), "shape"),
        (np.full((2, 2, 2), 0.125), "shape"),
        ({(20, 2): 1.0}, r"\(20, 2\) cannot occur"),
        ((1.5, 0), "whole"),
        ([[1.5, -0.5]], "negative"),
        ("ab", "shape"),
        (None, "shape"),
    ],
)
def test_a_bad_start_is_refused(start, fault):
    with pytest.raises(InputError, match=fault):
        transient(SMALL, [1], start)


def test_the_periodic_law_returns_after_a_period():
    year = solve(SMALL, points=4)
    again = transient(SMALL, [1.25], year.distribution(0))
    assert abs(again.curves.B[0] - year.curves.B[1]) <= again.error.B + year.error.B
    assert again.error.distribution > year.error.distribution


def test_quantiles_and_the_joint_law_against_brute_force():
    oracle = Oracle(SMALL)
    (law,), year = oracle.periodic([0.37]), solve(SMALL)
    assert oracle.distance(year.distribution(2.37), law) <= year.distribution(0.37).error < 2e-9
    cumulative = np.cumsum(np.bincount(oracle.i + oracle.j, law))
    assert year.quantiles([0.05, 0.5, 0.99], 0.37).tolist() == np.searchsorted(cumulative, [0.05, 0.5, 0.99]).tolist()
    with pytest.raises(InputError, match="approximation"):
        solve(SMALL, "mol").distribution()


def test_with_spare_beds_the_modes_give_independent_poisson_laws():
    year = solve(FULL.scaled(0.01).replace(beds=700), "spectral", tol=1e-6, points=4)
    law = year.distribution(0.25)
    truth = stats.poisson.pmf(law.states, [year.curves.Q1[1], year.curves.Q2[1]]).prod(axis=1)
    assert np.abs(law.probabilities - truth).sum() / 2 <= law.error < 3e-6


def test_too_few_periods_raise_with_the_residual():
    with pytest.raises(ToleranceError, match="residual") as caught:
        solve(SMALL.replace(stay2=900, rate2=1), max_periods=1)
    assert caught.value.reached > 1e-9
    with pytest.raises(ToleranceError, match="^the periodic regime was not reached"):
        solve(FULL, max_periods=1)
    with pytest.raises(ToleranceError, match="rounding"):
        solve(FULL, "uniformization", tol=1e-13)


def test_a_short_period_converges_by_acceleration():
    model = Model(beds=6, rate1=20, rate2=30, stay1=45, stay2=48, amplitude=0.9, period=1 / 365)
    year, oracle = solve(model, tol=1e-8, points=2), Oracle(model)
    assert year.stats["periods"] < 300  # plain iteration takes about 48 · ln(1e10) = 1,100
    assert (
        abs(year.curves.B[1] - oracle.measures(oracle.periodic([model.period / 2])[0], model.period / 2)["B"])
        <= year.error.B
    )


def test_the_choice_is_reported_and_a_named_method_is_never_replaced():
    assert [forecast(model).method for model in (FULL, SMALL, FULL.replace(amplitude=0.1734))] == [
        "spectral", "uniformization", "spectral+uniformization",
    ]  # fmt: skip
    assert "P(Q1 ≥ s)" in solve(SMALL).stats["reason"]
    with pytest.raises(ToleranceError, match=r"P\(Q1 ≥ s\) reaches 0.021"):
        solve(FULL.scaled(0.1), "spectral")


@pytest.mark.parametrize("amplitude", [0.1474, 0.5, 1])
@pytest.mark.parametrize("beds", [15000, 20000, 21136, 25000, 30000, 40000])
def test_no_plan_is_spectral_where_mandatory_detainees_may_fill_the_beds(beds, amplitude):
    for scale in (0.05, 0.2, 1):
        model = FULL.replace(beds=beds, amplitude=amplitude).scaled(scale)
        peak = model.rate1 * model.stay1 / 365 * (1 + amplitude / math.hypot(1, 2 * math.pi * model.stay1 / 365))
        chance = stats.poisson.sf(model.beds - 1, peak)
        assert chance < 1e-10 if forecast(model).method == "spectral" else chance > 1e-13


BOUNDARY = [
    pytest.param(FULL.replace(beds=27000).scaled(0.01), 1e-4, id="1%, near the edge"),
    pytest.param(FULL.replace(beds=40000, amplitude=1).scaled(0.005), 1e-7, id="amplitude 1"),
    pytest.param(FULL.replace(beds=32000, theta=4).scaled(0.005).with_profile(MONTHLY), 1e-9, id="monthly, theta"),
    pytest.param(FULL.replace(beds=33000, profile2=Steps([3, 0, 1])).scaled(0.005), 1e-7, id="two shapes"),
    pytest.param(
        Model(beds=60, rate1=150, rate2=500, stay1=45, stay2=20, amplitude=0.4, theta=3), 1e-9, id="known to blow up"
    ),
    pytest.param(Model(beds=70, rate1=3000, rate2=150, stay1=3, stay2=120, amplitude=0.3), 1e-7, id="m2 = 40 m1"),
    pytest.param(Model(beds=70, rate1=80, rate2=5000, stay1=120, stay2=3, amplitude=0.3), 1e-7, id="m1 = 40 m2"),
    pytest.param(FULL.scaled(0.05), 1e-7, id="5%", marks=slow),
    pytest.param(FULL.scaled(0.15), 1e-9, id="15%", marks=slow),
    pytest.param(FULL.scaled(0.3), 1e-2, id="30%, near the edge", marks=slow),
    pytest.param(FULL.replace(beds=15000).scaled(0.05), 1e-7, id="15,000 beds", marks=slow),
    pytest.param(FULL.replace(beds=30000, amplitude=1).scaled(0.05), 1e-6, id="5%, amplitude 1", marks=slow),
    pytest.param(FULL.replace(beds=40000).scaled(0.05), 1e-6, id="40,000 beds", marks=slow),
    pytest.param(FULL.scaled(0.1).with_profile(MONTHLY), 1e-8, id="10%, monthly", marks=slow),
    pytest.param(FULL.replace(stay2=1832, rate2=2462, beds=25000).scaled(0.05), 1e-5, id="5%, m2 = 40 m1", marks=slow),
    pytest.param(FULL.replace(stay2=1.145, rate2=1e6, beds=23000).scaled(0.05), 1e-5, id="5%, m1 = 40 m2", marks=slow),
]


@pytest.mark.parametrize("model, tol", BOUNDARY)
def test_across_the_boundary_each_method_is_right_or_refuses(model, tol):
    truth, chosen = (
        solve(model, "uniformization", tol=max(tol / 100, 1e-9), points=24),
        solve(model, tol=tol, points=24),
    )
    assert_agree(truth, chosen)
    try:
        assert_agree(truth, solve(model, "spectral", tol=tol, points=24))
    except ToleranceError as refusal:
        assert "spectral method" in str(refusal) and chosen.method != "spectral"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"amplitude": 0.8, "beds": 37000},
        {"stay2": 12, "rate2": 4e5},
        {"stay2": 400},
        {"stay2": 400, "rate2": 300},
        {"stay2": 1800, "rate2": 0, "amplitude": 0.01, "beds": 24500},
    ],
)
def test_the_charge_for_overflow_covers_its_effect_and_is_not_idle(changes):
    model = FULL.replace(**{"beds": 26500} | changes).scaled(0.01)
    charge = overflow.Overflow.of(Rates(model), 1.0).charges.max()
    truth, modes = (
        solve(model, method, tol=tol) for method, tol in (("uniformization", 1e-7), ("spectral", 4.1 * charge))
    )
    assert_agree(truth, modes)
    laws = [
        [np.pad(law, (0, 999 - len(law))) for law in map(year._laws.occupancy, (0.36, 0.5))] for year in (truth, modes)
    ]
    assert charge / 300 < np.abs(np.subtract(*laws)).sum(axis=1).max() / 2 < charge


@pytest.mark.parametrize("start", [(0, 0), (150, 100)])
def test_spectral_transients(start):
    model = FULL.replace(beds=30000, profile1=Sinusoid(0.2, 0.1), theta=1).scaled(0.01)
    assert_agree(
        *(transient(model, [0.01, 0.4, 1.3], start, method, tol=1e-8) for method in ("uniformization", "spectral"))
    )


def test_a_transient_hands_over_and_back():
    model = FULL.replace(beds=23000).scaled(0.04)
    both = transient(model, [0.3, 1.35, 1.9], tol=1e-6)
    assert both.method == "spectral+uniformization"
    assert_agree(both, transient(model, [0.3, 1.35, 1.9], method="uniformization", tol=1e-7))


@pytest.mark.filterwarnings("error:.*will take about")
def test_work_past_the_memory_limit_is_refused_and_hours_are_announced():
    with pytest.raises(InputError, match="GB.*max_memory"):
        solve(FULL.replace(beds=300_000).scaled(10), "uniformization")
    with pytest.raises(RuntimeWarning, match="will take about .* (hours|days)"):
        solve(FULL.scaled(0.01).replace(stay1=1e-4, rate1=5e8))


def test_quantiles_use_more_modes_when_the_way_to_their_time_misses(monkeypatch):
    from ctmc_dro.exact.evolution import Evolution
    from ctmc_dro.exact.spectral.flow import TooFewModes

    solution, state_at = solve(FULL, points=1), Evolution.state_at
    expected = solution.quantiles([0.01, 0.5], 0.3)

    def missing(self, run, t, joint=False):
        if not joint:
            raise TooFewModes("just missed")
        return state_at(self, run, t, joint)

    monkeypatch.setattr(Evolution, "state_at", missing)
    assert solution.quantiles([0.01, 0.5], 0.3).tolist() == expected.tolist()
