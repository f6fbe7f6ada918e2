"""The studies, comparisons, certificates and exports of models with groups."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, sparse, stats

import ctmc_solvers
from ctmc_dro import (
    Group,
    InputError,
    Model,
    Steps,
    assumptions,
    best_reserve,
    certify,
    cheapest_plan,
    compare,
    export,
    fewest_beds,
    read_scenario,
    sensitivities,
    simulate,
    solve,
    stationary,
    sweep,
)
from ctmc_dro.model.simplified import simplified
from gallery import ROOT

slow = pytest.mark.slow
CASES = {case["name"]: case for case in json.loads((Path(__file__).parents[2] / "groups.json").read_text())}
REGULAR = {"kind": "gamma", "mean_days": 20, "cv": 0.5**0.5}
LONG = Group(name="long", arrivals_per_year=30, mean_stay_days=40)
SHORT = Group(name="short", arrivals_per_year=70, mean_stay_days=6, batch=[0.6, 0.4])
WARD = Model(beds=5, groups=[LONG, SHORT], amplitude=0.3)
ERLANG = Model(beds=4, groups=[LONG, Group(name="regular", arrivals_per_year=25, stay=REGULAR)])
URGENT = WARD.replace(groups=[replace(LONG, arrivals_per_year=8, mandatory=True), SHORT])


def erlang_loss(beds, load):
    return stats.poisson.pmf(beds, load) / stats.poisson.cdf(beds, load)


def released(model, group=None):
    found = solve(model, tol=1e-7, points=1)
    return found.groups[group].B + found.groups[group].P if group else found.annual.R


@pytest.mark.parametrize(("group", "arrivals"), [(None, 55), ("regular", 25)])
def test_the_fewest_beds_by_erlangs_formula(group, arrivals):
    losses = erlang_loss(np.arange(20), (30 * 40 + 25 * 20) / 365)
    for target, most in ({"releases": 2}, 2 / arrivals), ({"share": 0.02}, 0.02), ({"peak_blocking": 0.1}, 0.1):
        found = fewest_beds(ERLANG, **target, group=group)
        assert (found.beds, found.is_fewest) == (np.argmax(losses <= most), False)


def test_the_best_reserve_of_one_group_against_every_one():
    """Turning long stays away frees beds for many short ones."""
    costs = [released(WARD.replace(groups=[replace(LONG, reserve=r), SHORT])) for r in range(6)]
    found = best_reserve(WARD, block_cost=1, preempt_cost=1, group="long")
    assert found.reserve == np.argmin(costs) > 0 and not found.is_best
    assert found.cost == pytest.approx(min(costs), abs=found.cost_error)


@slow
@pytest.mark.parametrize("target", [{"releases": 9}, {"share": 0.12, "group": "short"}])
def test_a_plan_meets_its_target_and_no_slot_can_lose_a_bed(target):
    model = WARD.replace(amplitude=0.6)
    found = cheapest_plan(model, 2, **target)
    assert found.plan.meets_target and not found.is_cheapest and found.saving >= 0 and found.plot().axes
    assert found.plan.releases == pytest.approx(released(found.model, target.get("group")), abs=found.plan.error)
    if "releases" in target:
        assert all(released(model.replace(bed_plan=found.plan.beds - unit)) > 9 for unit in np.eye(2, dtype=int))
    else:
        assert max(found.plan.shares) <= 0.12


def test_sensitivities_against_erlangs_formula():
    table = sensitivities(ERLANG, tol=1e-7).set_index(["parameter", "measure"])
    load = (30 * 40 + 25 * 20) / 365
    loss = erlang_loss(4, load)
    slope = loss * (4 / load - 1 + loss)  # in the load
    expected = {
        "long.arrivals_per_year": loss + 55 * slope * 40 / 365,
        "regular.mean_stay_days": 55 * slope * 25 / 365,
        "beds": 55 * (erlang_loss(5, load) - loss),
        "amplitude": 0,
        "period": 0,
    }
    for name, value in expected.items():
        assert abs(table["derivative"][name, "R"] - value) <= table["error"][name, "R"] <= 0.02 * abs(value) + 0.01, (
            name
        )


def test_a_sweep_varies_one_group_and_a_whole_class():
    with ThreadPoolExecutor(1) as executor:
        table = sweep(ERLANG, {"long.mean_stay_days": [10, 40], "rate2": [110]}, executor=executor)
    expected = 50 * erlang_loss(4, (60 * np.array([10, 40]) + 50 * 20) / 365)
    assert (np.abs(table["B_regular"] - expected) <= table["B_regular_error"]).all()


def test_the_modified_offered_load_has_the_true_stays():
    group = Group(name="all", arrivals_per_year=3650, stay={"kind": "lognormal", "mean_days": 30, "cv": 1})
    found, law = (
        solve(Model(beds=300, groups=[group], amplitude=0.5), "mol", points=4),
        stats.lognorm(np.log(2) ** 0.5, scale=30 / 2**0.5),
    )
    load, _ = integrate.quad(
        lambda age: 10 * (1 + 0.5 * np.cos(2 * np.pi * age / 365)) * law.sf(age), 0, 5000, limit=300
    )
    assert found.error is None and found.curves.B[1] == pytest.approx(1.5 * 3650 * erlang_loss(300, load), rel=1e-4)


def test_compare_puts_the_error_of_the_model_beside_that_of_the_formulas(tmp_path):
    model = URGENT.with_profile(Steps([1, 3]))
    with pytest.warns(ctmc_solvers.ModelWarning):
        found = compare(model, points=2)
    solutions = found.solutions
    assert [*solutions][:5] == ["exact", "psa", "mol", "two-class exact", "two-class psa"]
    simple = Model(beds=5, rate1=8, rate2=70, stay1=40, stay2=6).with_profile(Steps([1, 3]))
    assert pytest.approx(solve(simple).annual.R, rel=1e-6) == solutions["two-class exact"].annual.R
    assert pytest.approx(solutions["two-class mol"].curves.P, rel=1e-7) == solutions["mol"].curves.P
    busy = stationary(model.with_profile(None).scaled(1.5).replace(beds=5), tol=1e-8)
    assert solutions["psa"].curves.B[1] == pytest.approx(busy.values.B, rel=1e-3)
    found.report(page := tmp_path / "page.html")
    assert "exponential stays and single arrivals would release" in page.read_text()


def test_the_simplified_model_keeps_the_arrivals_of_each_class():
    stepped = [replace(LONG, profile=Steps([1, 3])), replace(SHORT, profile=Steps([2, 1, 0]), reserve=3)]
    simple, t = simplified(Model(beds=5, groups=stepped)), np.array([0.1, 0.4, 0.6, 0.9])
    assert simple.rate2 * simple.profile2(t) == pytest.approx([15 + 140, 15 + 70, 45 + 70, 45])
    assert (simple.rate1, simple.stay2, simple.reserve) == (0, pytest.approx((30 * 40 + 70 * 6) / 100), 2)


@slow
@pytest.mark.parametrize("name", ["triage", "batches"])
def test_a_certificate_against_stored_values(name, tmp_path):
    (path := tmp_path / "scenario.toml").write_text(CASES[name]["scenario"])
    found = certify(read_scenario(path))
    for key, value in CASES[name]["annual"].items():
        error = getattr(found.error, key)
        assert abs(getattr(found.annual, key) - value) <= error + CASES[name]["rtol"] * value and error <= 1e-6 * max(
            value, 10
        )


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_a_certificate_holds_erlangs_value(tol):
    found = certify(ERLANG, tol=tol)
    assert abs(found.annual.B - 55 * erlang_loss(4, (30 * 40 + 25 * 20) / 365)) <= found.error.B <= tol * found.annual.B


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (ERLANG.scaled(100), "over 100,000 states"),
        (ERLANG.replace(bed_plan=[3, 4]), "bed plan"),
        (ERLANG.replace(groups=[replace(LONG, stay=REGULAR | {"cv": 2})]), "not phase-type"),
    ],
)
def test_certify_says_why_it_cannot(model, why):
    with pytest.raises(InputError, match=why):
        certify(model)


def test_the_exports_have_the_stationary_values(tmp_path):
    """The PRISM model goes through a reader that knows nothing of groups."""
    model = URGENT.with_profile(None).replace(beds=3)
    expected = stationary(model, tol=1e-9)
    (path,), (matrix,) = export(model, tmp_path / "pool.prism"), export(model, tmp_path / "pool.npz")
    means = ctmc_solvers.stationary(ctmc_solvers.read_prism(path)).means
    assert [means[name] for name in ("Q", "B_1", "preempted")] == pytest.approx(
        [*map(vars(expected.values).get, "QBP")]
    )
    generator, states = sparse.load_npz(matrix).toarray(), np.load(matrix)["states"]
    law = np.linalg.lstsq(np.vstack([generator.T, np.ones(len(states))]), np.eye(len(states) + 1)[-1])[0]
    assert law @ states == pytest.approx([expected.groups[name].Q for name in ("long", "short")])


@slow
def test_at_constant_rates_and_without_preemption_only_batches_make_the_simple_model_wrong():
    base = Model(beds=1, rate1=20, rate2=15, stay1=45, stay2=30)
    with ThreadPoolExecutor(1) as executor:
        study = assumptions(base, scales=[1], loads=["critical"], cvs=[0.5], batches=[2], executor=executor)
    errors = study.table.set_index(["preemption", "batch"])["relative_error"]
    assert abs(errors[False, 1]) < 1e-3 < abs(errors[True, 1]) and (errors[:, 2] < -0.1).all() and study.plot().axes


@pytest.mark.slow
def test_the_psa_and_the_best_reserve_of_the_four_groups_at_full_scale():
    model = read_scenario(ROOT / "examples/detention-2003-four-groups.toml")
    assert pytest.approx(66_308, rel=0.1) == solve(model, "psa").annual.R
    found = best_reserve(model, block_cost=1, preempt_cost=5, tol=1e-3)
    kept = model.replace(groups=[replace(g, reserve=found.reserve * (not g.mandatory)) for g in model.groups])
    run = simulate(kept, years=4, replications=6, confidence=0.999, points=1)
    assert abs(found.blocked - run.annual.B) <= run.annual_half_width.B and found.saving > 0.5 * found.cost_without
