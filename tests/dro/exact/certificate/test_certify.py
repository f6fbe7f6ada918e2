"""`certify` as a user calls it."""

import json

import numpy as np
import pytest
from scipy import stats

import random_bounds
from ctmc_dro import (
    Fourier,
    InputError,
    Model,
    ModelWarning,
    Steps,
    ToleranceError,
    certify,
    cheapest_plan,
    fewest_beds,
    solve,
)
from ctmc_dro.studies.fewest import _proved
from ctmc_solvers.core.options import Options
from gallery import CASES, FULL, MONTHLY, ROOT, SMALL, model_of
from planned import PlannedOracle
from sampling import count_on_all_cores

KNOWN = [name for name, case in CASES.items() if case["kind"] in ("exact", "stationary")]


def assert_covers(found, truth, doubt):
    for name in "QBPR":
        assert abs(getattr(found.annual, name) - truth[name]) <= getattr(found.error, name) + doubt[name], name


@pytest.mark.parametrize("name", KNOWN)
def test_the_reference_values(name):
    case = CASES[name]
    model = model_of(name) if case["kind"] == "exact" else model_of(name).with_profile(None)
    found, truth = certify(model), case.get("annual") or case["values"]
    truth = {"Q": truth.get("Q1", 0) + truth.get("Q2", 0), "R": truth["B"] + truth["P"]} | truth
    assert_covers(found, truth, {key: case["rtol"] * abs(value) for key, value in truth.items()})
    assert found.error.kind == "bound" and (found.method == "backward" or model.beds < 100)
    for key in "QBPR":
        assert getattr(found.error, key) <= 1e-6 * max(truth[key], 1e-3 * (model.rate1 + model.rate2))


@pytest.mark.parametrize("case", json.loads((ROOT / "tests/plans.json").read_text())[:3], ids=lambda case: case["name"])
def test_reserves_and_plans_by_brute_force(case, cli):
    found = cli.json("certify --method backward", *(f"--{name}={value}" for name, value in case["model"].items()))
    for name, truth in case["annual"].items():
        assert abs(found["annual"][name] - truth) <= found["error"][name] + case["rtol"] * truth < 2e-6 * truth


@pytest.mark.parametrize(
    "model",
    [
        FULL.replace(beds=30000),
        FULL.replace(theta=1.0, beds=18500),
        FULL.replace(reserve=200),
        FULL.replace(bed_plan=(20000, 24000, 19000, 22000), reserve=5).with_profile(MONTHLY),
        FULL.with_profile(Fourier([0.1, 0.1], [0.2, 0.05])),
        FULL.replace(rate1=0, beds=12000),
        FULL.replace(beds=0),
        FULL.scaled(0.05).replace(period=7 / 365, beds=1520),
    ],
    ids=["30,000 beds", "theta", "reserve", "plan and steps", "Fourier", "one class", "no beds", "a week"],
)
def test_it_agrees_with_the_forward_modes(model):
    found, year = certify(model, "backward"), solve(model, "spectral")
    assert_covers(found, vars(year.annual), vars(year.error))


def test_erlangs_formula():
    found = certify(Model(beds=1000, rate1=0, rate2=990, stay1=1, stay2=365), "backward", tol=1e-9)
    blocked = 990 * stats.poisson.pmf(1000, 990) / stats.poisson.cdf(1000, 990)
    assert abs(found.annual.B - blocked) <= found.error.B + 1e-11 < 1e-9 * blocked


@pytest.mark.slow
def test_where_the_modes_diverge_it_refuses_or_takes_the_lattice():
    model = Model(beds=4, rate1=3, rate2=200, stay1=300, stay2=5, amplitude=0.5)
    with pytest.raises(ToleranceError, match="backward method failed.*use method exact"):
        certify(model, "backward")
    found, (Q, B, P) = certify(model), PlannedOracle(model).year()
    assert found.method == "uniformization" and "backward method failed" in found.stats["reason"]
    assert_covers(found, {"Q": Q, "B": B, "P": P, "R": B + P}, dict.fromkeys("QBPR", 1e-8))


@pytest.mark.parametrize(
    "model, method, tol",
    [
        (FULL, "backward", 1e-12),
        (FULL, "exact", 1e-12),
        pytest.param(FULL.replace(beds=32300), "exact", 1e-10, marks=pytest.mark.slow),
    ],
)
def test_where_rounding_stops_it_the_refusal_names_a_tol_that_works(model, method, tol):
    with pytest.raises(ToleranceError, match=f"rounding stops .* tol {10 * tol:g} works"):
        certify(model, method, tol=tol)
    assert certify(model, tol=10 * tol).method == "backward"


def test_a_proved_search_that_rounding_stops_does_not_turn_to_the_lattice():
    with pytest.raises(ToleranceError, match="rounding stops"):
        _proved(FULL, 1.0, Options(1e-13))


def test_a_slow_fallback_says_why(monkeypatch):
    monkeypatch.setattr("ctmc_dro.solving.certificate._LONG_WAIT", 0)
    with pytest.warns(ModelWarning, match="backward method failed.*uniformization takes over"):
        certify(Model(beds=4, rate1=3, rate2=200, stay1=300, stay2=5, amplitude=0.5))


def test_limits_and_bad_input():
    with pytest.raises(ToleranceError, match="max_periods"):
        certify(FULL.replace(beds=30000, period=0.02), "backward", max_periods=2)
    for arguments, cause in (({"tol": 0}, "tol"), ({"method": "mol"}, "method"), ({"max_memory": 1e-5}, "max_memory")):
        with pytest.raises(InputError, match=cause):
            certify(FULL, **arguments)
    with pytest.raises(InputError, match="must be a Model"):
        certify("2003")


def test_the_commands(cli):
    found = cli.json("certify --reserve 1", ROOT / "examples/hospital-ward.toml")
    assert found["error"]["kind"] == "bound" and found["model"]["reserve"] == 1 and set(found["annual"]) == set("QBPR")
    assert "71,026.88" in cli("certify")
    assert cli.json("beds fewest --scale 0.002 --share 0.1 --certify")["rows"][0]["error_kind"] == "bound"


@pytest.mark.slow
def test_the_fewest_beds_can_be_proved():
    model = FULL.scaled(0.2)
    estimated, proved = (fewest_beds(model, releases=300, certify=each) for each in (False, True))
    assert (estimated.error_kind, proved.error_kind, proved.beds) == ("estimate", "bound", estimated.beds)
    assert proved.value + proved.error < 300 < proved.value_one_fewer - proved.error
    with pytest.raises(InputError, match="peak_blocking"):
        fewest_beds(SMALL, peak_blocking=0.1, certify=True)
    with pytest.raises(InputError, match="method"):
        fewest_beds(SMALL, releases=1, method="mol", certify=True)


@pytest.mark.parametrize("target", [{"share": 0.05}, {"releases": 40}], ids=["share", "releases"])
@pytest.mark.slow
def test_the_cheapest_plan_can_be_proved(target):
    model = FULL.scaled(0.005).with_profile(Steps([3, 2]))
    estimated, proved = (cheapest_plan(model, 2, **target, proof_solves=0, certify=each) for each in (False, True))
    assert (estimated.error_kind, proved.error_kind, proved.plan.beds) == ("estimate", "bound", estimated.plan.beds)
    ours, theirs = proved.plan, estimated.plan
    assert np.abs(np.subtract(ours.shares, theirs.shares)).max() <= ours.share_error + theirs.share_error
    assert abs(ours.forced - theirs.forced) <= ours.error + theirs.error and ours.forced > 0
    assert ours.rented == pytest.approx(theirs.rented, abs=1e-6)


@pytest.mark.slow
def test_a_few_random_models():
    assert random_bounds.batch(0, 4)["cases", "drawn"] == 4


@pytest.mark.slow
def test_random_models():
    counts = count_on_all_cores(random_bounds.batch, range(2))
    assert counts["seeds", "passed"] == 2 and counts["plans", "exact", "answered"] == 30
