"""Models with groups, held to stored values, brute force, closed forms and the simulator.

The modes take half a minute to compile, so all that uses them is slow.
"""

import json
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import random_groups
from ctmc_dro import Group, Model, Steps, ToleranceError, read_scenario, simulate, solve, stationary, transient
from ctmc_dro.chain.problem import GroupProblem, Regime
from ctmc_dro.exact import ample
from ctmc_dro.model.pool import Pool
from ctmc_solvers.core.options import Options
from group_oracle import Oracle, random_model, with_batches, with_plan

ROOT = Path(__file__).parents[3]
CASES = {case["name"]: case for case in json.loads((ROOT / "tests/groups.json").read_text())}
SCARCE = json.loads((ROOT / "tests/scarce.json").read_text())
ICU = ROOT.parent / "shared/inputs"
SMALL = ["long-tails", "regular-stays", "triage", "few-short-electives", "batches"]
ORACLE = 2e-6  # its own error
slow = pytest.mark.slow


def stored(name, tmp_path):
    (path := tmp_path / "scenario.toml").write_text(CASES[name]["scenario"])
    return read_scenario(path)


def smooth(kind, mean, cv):
    return {"kind": kind, "mean_days": mean, "cv": cv}


@slow
@pytest.mark.parametrize(
    ("name", "method", "tol"),
    [(name, method, 1e-6) for name in SMALL for method in ("spectral", "uniformization")]
    + [("closing-beds", "exact", 1e-6), ("four-groups", "exact", 1e-6), ("four-groups-30000", "exact", 1e-6)],
)
def test_stored_values(name, method, tol, tmp_path):
    case, found = CASES[name], solve(stored(name, tmp_path), method, tol=tol, points=4)
    assert found.error.distribution <= tol
    pairs = [(found.annual, found.error, case["annual"])]
    pairs += [(found.groups[g], found.group_errors[g], values) for g, values in case.get("groups", {}).items()]
    for means, errors, values in pairs:
        for key, value in values.items():
            assert abs(getattr(means, key) - value) <= getattr(errors, key) + case["rtol"] * value
    if "curves" in case:
        assert pytest.approx(case["curves"]["Q"], abs=found.error.Q + 1e-6) == found.curves.Q


def agrees_with_brute_force(seed, method, tol, *changes):
    """False for a refusal."""
    (model, laws), t = random_model(seed), 0.9
    for change in changes:
        model = change(model, np.random.default_rng(seed))
    try:
        found = transient(model, [t], method=method, tol=tol)
    except ToleranceError:
        return False
    oracle = Oracle(model, laws)
    law = oracle.law(t)
    for name, *values in oracle.by_group(law, t):
        for key, value in zip("QBP", values, strict=True):
            allowed = getattr(found.group_errors[name], key) + ORACLE * (1 + value)
            assert abs(getattr(found.group_curves[name], key)[0] - value) <= allowed, (seed, name, key)
    held, solved = np.bincount(oracle.states.sum(axis=1), law, 200), found._occupancy(t)
    assert np.abs(held[: len(solved)] - solved).sum() / 2 <= found.error.distribution + ORACLE, seed
    return True


@pytest.mark.parametrize("seed", [3, 9])
def test_the_whole_chain_against_brute_force(seed):
    assert agrees_with_brute_force(seed, "uniformization", 1e-7)


IN_BATCHES = partial(with_batches, largest=3)


@pytest.mark.parametrize("seed", [1, 7])
def test_the_whole_chain_with_batches_against_brute_force(seed):
    assert agrees_with_brute_force(seed, "uniformization", 1e-7, IN_BATCHES)


@slow
@pytest.mark.parametrize("seed", [0, 3, 6, 8, 9, 12, 15, 21])
@pytest.mark.parametrize("changes", [[with_plan], [IN_BATCHES, with_plan]], ids=["plan", "batches and plan"])
def test_the_modes_with_batches_and_closing_beds_against_brute_force(seed, changes):
    assert agrees_with_brute_force(seed, "spectral", 1e-5, *changes)


@slow
def test_random_models_by_the_modes_are_right_and_nine_in_ten_are_answered():
    assert np.mean([agrees_with_brute_force(seed, "spectral", 1e-4) for seed in range(30)]) >= 0.9


@slow
@pytest.mark.parametrize("beds", [8, 300, 20_000])
def test_erlangs_formula_holds_for_any_stays(beds):
    laws = {"a": smooth("lognormal", 5, 1.5), "b": smooth("gamma", 20, 0.6)}
    groups = [Group(name=n, arrivals_per_year=0.52 * beds * 365 / s["mean_days"], stay=s) for n, s in laws.items()]
    found = stationary(Model(beds=beds, groups=groups))
    law = stats.poisson.pmf(np.arange(beds + 1), 1.04 * beds) / stats.poisson.cdf(beds, 1.04 * beds)
    for group in groups:
        means, errors = found.groups[group.name], found.group_errors[group.name]
        assert abs(means.B - law[-1] * group.arrivals_per_year) <= errors.B
        assert abs(means.Q - 0.52 * beds * (1 - law[-1])) <= errors.Q
    assert found.quantiles([0.3])[0] == np.searchsorted(law.cumsum(), 0.3)


@slow
@pytest.mark.parametrize(
    ("stay", "law"),
    [
        (smooth("gamma", 30, 2), stats.gamma(1 / 4, scale=120)),
        (smooth("lognormal", 30, 1), stats.lognorm(np.log(2) ** 0.5, scale=30 / 2**0.5)),
    ],
)
@pytest.mark.parametrize("mandatory", [False, True])
def test_with_ample_beds_the_number_held_is_poisson(stay, law, mandatory):
    group = Group(name="all", arrivals_per_year=3650, stay=stay, mandatory=mandatory)
    found = transient(Model(beds=1000, groups=[group], amplitude=0.5), [0.4])
    mean, _ = integrate.quad(lambda age: 10 * (1 + 0.5 * np.sin(2 * np.pi * (0.4 - age / 365))) * law.sf(age), 0, 146)
    solved = found._occupancy(0.4)
    assert np.abs(solved - stats.poisson.pmf(np.arange(len(solved)), mean)).sum() / 2 <= found.error.distribution
    assert abs(found.curves.Q[0] - mean) <= found.error.Q


@slow
def test_stays_that_are_not_phase_type_against_the_simulator():
    first = Group(name="first", arrivals_per_year=900, stay=smooth("gamma", 40, 1.8), mandatory=True)
    second = Group(name="second", arrivals_per_year=700, stay=smooth("lognormal", 25, 0.7), profile=Steps([1, 2]))
    model = Model(beds=150, groups=[first, second], amplitude=0.3)
    found, run = solve(model, tol=1e-3), simulate(model, years=400, confidence=0.999)
    for name, means in found.groups.items():
        for key, value in vars(means).items():
            allowed = getattr(found.group_errors[name], key) + getattr(run.groups_half_width[name], key)
            assert abs(value - getattr(run.groups[name], key)) <= allowed


@pytest.mark.parametrize("name", ["long-tails", "triage", "closing-beds", "batches"])
def test_the_simulator_against_stored_values(name, tmp_path):
    run = simulate(stored(name, tmp_path), years=40 if name == "triage" else 300, confidence=0.999, points=1)
    for group, values in CASES[name]["groups"].items():
        for key, value in values.items():
            half_width = getattr(run.groups_half_width[group], key)
            assert abs(getattr(run.groups[group], key) - value) <= half_width <= 0.1 * value + 0.02


def test_two_exponential_groups_are_the_two_classes():
    short = Model(beds=9, rate1=40, rate2=60, stay1=40, stay2=25, amplitude=0.3, reserve=1)
    first = Group(name="first", arrivals_per_year=40, mean_stay_days=40, mandatory=True)
    second = Group(name="second", arrivals_per_year=60, mean_stay_days=25, reserve=1)
    found, expected = solve(Model(beds=9, groups=[first, second], amplitude=0.3), tol=1e-9), solve(short)
    assert found.annual == expected.annual
    assert pytest.approx(40 * 40 / 365) == found.groups["first"].Q
    assert (found.groups["second"].B, found.groups["second"].P) == (expected.annual.B, expected.annual.P)


@slow
def test_with_no_beds_all_who_can_be_are_blocked():
    groups = [
        Group(name=name, arrivals_per_year=50, stay=smooth("gamma", 9, 1.5), mandatory=name == "a") for name in "ab"
    ]
    found = solve(Model(beds=0, groups=groups, amplitude=0.3))
    assert pytest.approx((50 * 9 / 365, 50, 0), abs=found.error.B) == (found.annual.Q, found.annual.B, found.annual.P)


@slow
def test_a_load_that_falls_to_nothing_and_a_chain_with_no_mode_to_add():
    """In both, the error is that of the steps."""
    stay = smooth("gamma", 9, 1.5)
    first = Group(name="a", arrivals_per_year=300, stay=stay, mandatory=True)
    falling = Model(beds=20, groups=[first, Group(name="b", arrivals_per_year=500, stay=stay)], amplitude=1)
    times = np.linspace(0, 1, 25)
    rough, fine = (transient(falling, times, tol=tol) for tol in (1e-3, 5e-5))
    assert pytest.approx(fine.curves.B, abs=rough.error.B) == rough.curves.B

    first = Group(name="a", arrivals_per_year=3.3, stay=smooth("gamma", 46, 0.5**0.5), mandatory=True)
    second = Group(name="b", arrivals_per_year=17.3, mean_stay_days=23.6)
    third = Group(name="c", arrivals_per_year=11, mean_stay_days=32.4, profile=Steps([1, 1, 0]))
    tiny = Model(beds=2, groups=[first, second, third], amplitude=0.002)
    found, whole = solve(tiny, "spectral"), solve(tiny, "uniformization", tol=1e-8)
    assert pytest.approx(whole.group_curves["b"].P, abs=found.group_errors["b"].P) == found.group_curves["b"].P


@slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(749, id="two erratic solves agree by chance"),
        pytest.param(1061, id="the polynomials at the beds are dependent to rounding"),
    ],
)
def test_hard_random_scenarios_are_right_or_refused(seed):
    assert random_groups.check(seed)


@slow
def test_random_small_scenarios_against_the_whole_chain():
    counts = sum(map(random_groups.check, range(40)), Counter())
    assert sum(count for (_, end), count in counts.items() if end == "solved") >= 38


@slow
@pytest.mark.parametrize("seed", [0, 2, 3, 6])
def test_random_large_scenarios_against_the_simulator(seed):
    model = random_groups.large(seed)
    random_groups.assert_agrees_with_the_simulator(model, solve(model, tol=1e-3))


@slow
def test_a_change_that_only_the_next_period_shows_is_counted():
    """Mixing periods can leave a law of N that seems periodic for one period, while its phases are not."""
    stay = {"kind": "hyperexponential", "weights": [0.8043, 0.1957], "means_days": [1.7024, 27.2864]}
    model = Model(beds=1, period=7 / 365, amplitude=0.2902, groups=[Group(name="a", arrivals_per_year=40.2, stay=stay)])
    found, whole = solve(model, "spectral"), solve(model, "uniformization", tol=1e-9)
    assert pytest.approx(whole.curves.Q, abs=found.group_errors["a"].Q) == found.curves.Q


@slow
@pytest.mark.parametrize("case", SCARCE, ids=lambda case: case["name"])
def test_the_modes_solve_two_classes_where_the_second_is_scarce_and_short(case):
    found = solve(Model(**case["model"]), "spectral", tol=1e-6)
    for key, value in case["annual"].items():
        assert abs(getattr(found.annual, key) - value) <= getattr(found.error, key) + case["rtol"] * value


@slow
@pytest.mark.parametrize("run", [solve, stationary, lambda *given, **more: transient(given[0], [0.5, 0.1], **more)])
def test_a_scarce_ward_with_a_reserve_and_months_against_the_lattice(run):
    model = Model(
        beds=120, rate1=950, rate2=1100, stay1=40, stay2=3, reserve=2, profile2=Steps([1, 2, 1]), amplitude=0.2
    )
    found, lattice = run(model, method="spectral", tol=1e-6), run(model, method="exact", tol=1e-10)
    assert "sweeps" in found.stats and lattice.error.kind == "bound"
    ours, theirs = (each.values if run is stationary else each.curves for each in (found, lattice))
    for key in "QBP":
        assert pytest.approx(getattr(theirs, key), abs=getattr(found.error, key)) == getattr(ours, key)
    assert np.array_equal(found.quantiles([0.1, 0.6], 0.1), lattice.quantiles([0.1, 0.6], 0.1))
    laws = [each.distribution(0.1).marginal() for each in (found, lattice)]
    assert laws[0][:120] == pytest.approx(laws[1][:120], abs=1e-5)


@slow
@pytest.mark.parametrize(
    ("demand", "beds", "phases", "deaths"),
    [
        ("do-nothing", 45, 8, 5887),
        ("current-strategy", 45, 8, 2521),
        ("current-strategy", 76, 8, 2172),
        ("current-strategy", 100, 8, 1931),
        ("current-strategy", 45, 6, 2350),
        ("current-strategy-flattened", 45, 8, 2296),
        ("current-strategy-flattened", 100, 6, 1152),
    ],
)
def test_the_deaths_that_wood_et_al_simulated(demand, beds, phases, deaths):
    """Their Table 3 has means of 1,000 runs, each with its demand scaled by a normal factor of deviation 1/12."""
    if not (path := ICU / f"icu-{demand}.csv").exists():
        pytest.skip("their file of demand is not part of the project")
    rates, (nodes, weights), found = pd.read_csv(path).iloc[:, 1].tolist(), np.polynomial.hermite_e.hermegauss(3), []
    for scale in 1 + nodes / 12:
        stay, mean = smooth("gamma", phases, phases**-0.5), 365 * scale * np.mean(rates)
        group = Group(name="all", arrivals_per_year=mean, stay=stay, profile=Steps(rates))
        model = Model(beds=beds, period=len(rates) / 365, groups=[group])
        found.append(0.99 * transient(model, [model.period]).totals.B[0])
    mean = np.average(found, weights=weights)
    assert abs(mean - deaths) <= 3 * np.sqrt((np.cov(found, aweights=weights, ddof=0) + mean) / 1000)


@pytest.mark.parametrize("mandatory", [False, True])
def test_where_nobody_is_lost_each_group_holds_its_offered_load(mandatory):
    group = Group(name="all", arrivals_per_year=3650, stay=smooth("gamma", 30, 2), mandatory=mandatory)
    found = solve(
        Model(beds=100 if mandatory else 600, groups=[replace(group, profile=Steps([3, 1]))]), tol=1e-6, points=5
    )
    edges = np.append(0, 73 + 182.5 * np.arange(60))  # the ages at which the rate was changed, seen from t = 0.2
    within = 30 * stats.gamma(5 / 4, scale=120).cdf(edges) + edges * stats.gamma(1 / 4, scale=120).sf(edges)
    mean = np.diff(within) @ np.resize([15, 5], 60)
    solved = found._occupancy(0.2)
    assert found.method == "offered load" and found.annual.R == 0 and abs(found.curves.Q[1] - mean) <= found.error.Q
    assert np.abs(solved - stats.poisson.pmf(np.arange(len(solved)), mean)).sum() / 2 <= found.error.distribution
    assert abs(found.annual.Q - 300) <= found.error.Q
    assert (
        mandatory
        or ample.solve(GroupProblem(Pool(found.model.replace(beds=430)), Options(1e-6), np.zeros(1), Regime.PERIODIC))
        is None
    )
