import numpy as np
import pytest
from scipy import stats

import rented_beds
from ctmc_dro import Model, Sinusoid, Steps, ToleranceError, solve, stationary, transient
from ctmc_dro.two_classes.exact.charlier.laws import EvolvingLaws
from ctmc_dro.two_classes.exact.charlier.modes import TooFewModes
from gallery import FULL, MONTHLY, SMALL, assert_agree, assert_same_law
from oracle import Oracle
from sampling import count_on_all_cores

slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def charlier_alone(monkeypatch):
    """The general modes, which would take over where these fail, are tested with the groups."""
    monkeypatch.setattr("ctmc_dro.two_classes.exact.general.candidates", lambda _: [])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"beds": 12},
        {"theta": 2, "amplitude": 0.6},
        {"beds": 12, "profile1": Steps([1, 2]), "profile2": Steps([2, 1, 1])},
    ],
)
def test_rented_beds_against_brute_force(changes):
    model = SMALL.with_profile(None).replace(**changes) if "profile1" in changes else SMALL.replace(**changes)
    oracle, year = Oracle(model), solve(model, "spectral", tol=1e-8, points=4)
    (law,) = oracle.periodic([0.25])
    assert law[oracle.i > model.beds].sum() > 0.1
    for name, value in oracle.measures(law, 0.25).items():
        assert abs(getattr(year.curves, name)[1] - value) <= getattr(year.error, name[0]) + 1e-10, name
    levels = [0.05, 0.5, 0.99]
    expected = np.searchsorted(np.cumsum(np.bincount(oracle.i + oracle.j, law)), levels)
    assert year.quantiles(levels, 0.25).tolist() == expected.tolist() and expected[-1] > model.beds


def test_where_every_bed_is_always_rented_all_of_class_2_is_blocked():
    year = solve(FULL.replace(beds=12000), points=4)
    assert year.method == "spectral" and abs(year.annual.B - FULL.rate2) <= year.error.B and year.annual.P == 0
    assert year.quantiles([0.01, 0.9], 0.25).tolist() == stats.poisson.ppf([0.01, 0.9], year.curves.Q1[1]).tolist()


@pytest.mark.parametrize("beds", [1500, 1750, 1850, 2000])
def test_stationary_modes_with_rented_beds(beds):
    model = FULL.scaled(0.1).with_profile(None).replace(beds=beds, theta=0.3)
    modes, lattice = (stationary(model, method, tol=1e-11) for method in ("spectral", "fischer"))
    assert_agree(modes, lattice)


@pytest.mark.parametrize(
    "beds, start",
    [
        (300, (0, 0)),
        (300, (150, 100)),
        (211, (211, 0)),
        (211, (400, 0)),
        (211, {(0, 200): 0.3, (150, 10): 0.5, (260, 0): 0.2}),
    ],
)
def test_transients_from_any_start(beds, start):
    model = FULL.replace(profile1=Sinusoid(0.2, 0.1), theta=1).scaled(0.01).replace(beds=beds)
    assert_agree(*(transient(model, [0.01, 0.4, 1.3], start, way, tol=1e-8) for way in ("uniformization", "spectral")))


def test_the_periodic_law_returns_after_a_period_at_full_scale():
    model = FULL.replace(amplitude=0.25)
    year = solve(model, points=4)
    again = transient(model, [1.25], year.distribution(0))
    assert again.method == "spectral" and abs(again.curves.B[0] - year.curves.B[1]) <= again.error.B + year.error.B


@pytest.mark.parametrize("stay2", [15, 48, 150])
def test_with_spare_beds_the_two_classes_are_independent_and_poisson(stay2):
    year = solve(
        FULL.replace(stay2=stay2, rate2=FULL.rate2 * 48 / stay2, beds=50_000).scaled(0.1), "spectral", points=4
    )
    assert year.stats["closed_form_steps"] > 0
    law = year.distribution(0.25)
    assert law.error_kind == "estimate"  # it did not need the lattice
    truth = stats.poisson.pmf(law.states, [year.curves.Q1[1], year.curves.Q2[1]]).prod(axis=1)
    assert (np.abs(law.probabilities - truth).sum() + 1 - truth.sum()) / 2 <= law.error + 1e-11 < 1e-8


@pytest.mark.parametrize("beds, t", [(30000, 0.0), (30000, 0.3), (21136, 0.35)], ids=["free", "full", "rented"])
@pytest.mark.slow
def test_the_joint_law_against_the_lattice(beds, t):
    model = FULL.replace(beds=beds).scaled(0.05)
    one, other = (solve(model, method, tol=1e-8).distribution(t) for method in ("spectral", "uniformization"))
    assert one.error_kind == "estimate" and one.error < 1e-7
    assert_same_law(one, other)


def test_quantiles_use_the_joint_law_when_the_way_to_their_time_misses(monkeypatch):
    solution = solve(SMALL, "spectral", points=1)
    expected = solution.quantiles([0.01, 0.5], 0.3)

    def missing(self, t):
        raise TooFewModes("just missed")

    monkeypatch.setattr(EvolvingLaws, "_modes_at", missing)
    assert solution.quantiles([0.01, 0.5], 0.3).tolist() == expected.tolist()


HARD = [
    pytest.param(FULL.replace(beds=27000).scaled(0.01), 1e-4, id="1%, loose"),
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
    pytest.param(FULL.scaled(0.3), 1e-2, id="30%, loose", marks=slow),
    pytest.param(FULL.replace(beds=15000).scaled(0.05), 1e-7, id="15,000 beds", marks=slow),
    pytest.param(FULL.replace(beds=30000, amplitude=1).scaled(0.05), 1e-6, id="5%, amplitude 1", marks=slow),
    pytest.param(FULL.replace(beds=40000).scaled(0.05), 1e-6, id="40,000 beds", marks=slow),
    pytest.param(FULL.scaled(0.1).with_profile(MONTHLY), 1e-8, id="10%, monthly", marks=slow),
    pytest.param(FULL.replace(stay2=1832, rate2=2462, beds=25000).scaled(0.05), 1e-5, id="5%, m2 = 40 m1", marks=slow),
    pytest.param(FULL.replace(stay2=1.145, rate2=1e6, beds=23000).scaled(0.05), 1e-5, id="5%, m1 = 40 m2", marks=slow),
]


MAY_BE_REFUSED = ("m2 = 40 m1", "m1 = 40 m2", "5%, m1 = 40 m2")


@pytest.mark.parametrize("model, tol", HARD)
def test_on_hard_models_the_modes_are_right_or_refuse(model, tol, request):
    truth, chosen = (
        solve(model, "uniformization", tol=max(tol / 100, 1e-9), points=24),
        solve(model, tol=tol, points=24),
    )
    assert_agree(truth, chosen)
    try:
        assert_agree(truth, solve(model, "spectral", tol=tol, points=24))
    except ToleranceError as refusal:
        assert "spectral method" in str(refusal) and chosen.method != "spectral"
        assert request.node.callspec.id in MAY_BE_REFUSED


@pytest.mark.slow
def test_unstable_modes_are_given_up_early():
    model = Model(beds=1, rate1=0.136, rate2=0, stay1=183, stay2=1708, amplitude=0.886, period=18.5)
    with pytest.raises(ToleranceError, match="spectral method failed"):  # and not for want of periods
        solve(model, "spectral", tol=1e-6, max_periods=100)


@pytest.mark.slow
def test_a_step_that_ends_at_a_jump_keeps_the_smooth_rates_exact():
    assert rented_beds.check(48)[rented_beds.IN_RANGE, "transient", "solved"]


@slow
def test_random_models_with_rented_beds_are_right_and_most_are_answered():
    counts = count_on_all_cores(rented_beds.check, range(30))  # the script runs any number
    assert counts["seeds", "passed"] == 30
    for kind in ("stationary", "periodic", "transient"):
        solved, *others = (counts[rented_beds.IN_RANGE, kind, end] for end in ("solved", "refused", "unchecked"))
        assert solved >= 0.8 * (solved + sum(others)) > 8, counts
