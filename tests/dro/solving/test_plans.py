"""Reserves, bed plans and timelines, by every method."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import ctmc_dro as dro
import random_plans
from ctmc_dro import InputError, Model, ModelWarning, Solution, Steps, simulate, solve, stationary, transient
from gallery import ROOT, assert_agree, assert_same_law
from optional import installed, need
from planned import PlannedOracle, simulated
from sampling import count_drawn

CASES = {case["name"]: case for case in json.loads((ROOT / "tests/plans.json").read_text())}
FULL = Model.dro_2003()
SMALL = Model(bed_plan=[9, 4, 7], reserve=1, rate1=30, rate2=35, stay1=40, stay2=50, amplitude=0.4, theta=1)
SURGE = [
    {"from": 0.4, "rate1": 180000, "rate2": 130000},
    {"from": 0.75, "beds": 27000, "stay2": 40},
    {"from": 1.3, "beds": 23000},
]
exactly = pytest.mark.parametrize("method", ["uniformization", "spectral"])


def flags(case):
    return [f"--{name}={value}" for name, value in case["model"].items()]


@exactly
@pytest.mark.parametrize("name", CASES)
def test_a_reference_case(name, method, cli, tmp_path):
    case = CASES[name]
    if case["kind"] == "exact":
        found = cli.json(f"solve --method {method}", *flags(case))
    else:
        rows = [",".join(case["timeline"][0]), *(",".join(map(str, row.values())) for row in case["timeline"])]
        (path := tmp_path / "timeline.csv").write_text("\n".join(rows))
        times = ",".join(map(str, case["times"]))
        found = cli.json(f"transient --method {method} --start periodic --times {times} --timeline", path, *flags(case))
    assert found["method"] == method
    for part in case.keys() & {"annual", "curves", "totals"}:
        for measure, value in case[part].items():
            np.testing.assert_allclose(found[part][measure], value, rtol=case["rtol"])


@pytest.mark.parametrize("examples", [8, pytest.param(60, marks=pytest.mark.slow)])
def test_random_plans_against_brute_force(examples):
    counts = count_drawn(random_plans.cases(), random_plans.check, examples, examples)
    assert counts["periodic", "uniformization", "solved"] == counts["cases", "drawn"]
    assert counts["transient", "spectral", "solved"] > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ctmc_dro.ModelWarning")
def test_the_modes_agree_with_the_lattice_on_larger_plans():
    counts = count_drawn(random_plans.cases(30, 600), random_plans.check_larger, 0, 30)
    assert counts["larger periodic", "spectral", "solved"] > 15


@pytest.mark.parametrize("reserve", [1, 7, 8, 9, 16, 30])
def test_a_reserve_by_every_stationary_method(reserve, backend):
    model = Model(beds=30, reserve=reserve, rate1=90, rate2=170, stay1=40, stay2=45, theta=0.7)
    found = stationary(model, "lu", backend=backend)
    assert_agree(found, stationary(model, "fischer"))
    assert_agree(found, stationary(model, "spectral"))
    assert transient(model, [4], method="uniformization").curves.B[0] == pytest.approx(found.values.B, rel=1e-8)


def test_a_reserve_with_equal_stays_is_a_birth_and_death_chain():
    """Guard channels. Q1 cannot reach the beds, so N alone is a Markov chain."""
    beds, reserve, first, second = 400, 6, 150.0, 260.0
    model = Model(beds=beds, reserve=reserve, rate1=first, rate2=second, stay1=365, stay2=365)
    n = np.arange(beds)
    law = np.append(1, np.cumprod((first + second * (n < beds - reserve)) / (n + 1)))
    law /= law.sum()
    for method in ("fischer", "spectral"):
        found = stationary(model, method).values
        assert pytest.approx((second * law[beds - reserve :].sum(), first * law[-1]), rel=1e-8) == (found.B, found.P)


def test_a_reserve_in_exact_fractions():
    model = Model(beds=4, reserve=2, rate1=1, rate2=9, stay1=100, stay2=200)
    law, within = stationary(model, tol=0).distribution(), stats.poisson.cdf(4, 100 / 365)
    for state, chance in dro.stationary_rational(model).items():
        assert law.probability(*state) == pytest.approx(within * float(chance), rel=1e-12)


@pytest.mark.extras
def test_a_plan_on_petsc():
    need(installed("petsc4py"))
    assert_agree(solve(SMALL, "uniformization", backend="petsc", tol=1e-6), solve(SMALL))


@exactly
def test_a_time_at_a_change_is_after_it(method):
    model = Model(beds=30, rate1=0, rate2=10, stay1=10, stay2=3650)
    ahead = transient(
        model, [0, 0.1 - 1e-9, 0.1], (0, 25), method, timeline=[{"from": 0, "beds": 20}, {"from": 0.1, "beds": 5}]
    )
    assert ahead.curves.Q[[0, 2]] == pytest.approx([20, 5]) and ahead.forced.beds.tolist() == [10, 15]
    assert ahead.forced.released == pytest.approx([5, ahead.curves.Q[1] - 5])
    assert pytest.approx([5, 5, ahead.curves.Q[1]]) == ahead.totals.P
    assert ahead.distribution(0).probability(0, 20) == 1 and ahead.quantiles(0.5, 0.1) == 5


@exactly
def test_a_periodic_start_repeats_the_year(method):
    model = SMALL.scaled(8)
    year, ahead = solve(model, method, points=3), transient(model, [0, 1 / 3, 1, 2], "periodic", method)
    assert ahead.curves.R[:3] == pytest.approx(year.curves.R[[0, 1, 0]], abs=ahead.error.R + year.error.R)
    assert ahead.totals.R[[0, 2, 3]] == pytest.approx(year.annual.R * np.arange(3), abs=3 * ahead.total_errors.R)
    assert ahead.forced.released.sum() == pytest.approx(2 * year.forced.annual)
    assert transient(model, [0], "periodic", method).curves.Q[0] == pytest.approx(year.curves.Q[0])


@pytest.mark.slow
def test_the_totals_of_a_wide_start_are_those_of_its_parts():
    model, start = SMALL.scaled(12), {(5, 20): 0.3, (90, 10): 0.7}
    mixed, whole = (transient(model, [0.5, 1], start, method) for method in ("spectral", "uniformization"))
    assert mixed.stats["starts"] == 2 and pytest.approx(whole.totals.R, abs=1e-5) == mixed.totals.R
    assert mixed.forced.released == pytest.approx(whole.forced.released, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("t", [0.0, 0.25, 0.26, 0.6])
def test_the_joint_law_behind_the_modes_goes_through_changes(t):
    model, rows = (
        FULL.scaled(0.08).replace(bed_plan=[2200, 2600, 2300, 2100], reserve=5),
        [{"from": 0.55, "rate2": 9000}],
    )
    for solved in (
        lambda how: solve(model, how, tol=1e-6),
        lambda how: transient(model, [1], "periodic", how, tol=1e-6, timeline=rows),
    ):
        ours = solved("spectral").distribution(t)
        assert ours.error_kind == "estimate"
        assert_same_law(ours, solved("uniformization").distribution(t))


def test_the_psa_takes_each_slots_beds():
    model = SMALL.replace(amplitude=0).with_profile(Steps([1, 2, 3]))
    with pytest.warns(ModelWarning, match="counts no releases forced"):
        found = solve(model, "psa", points=3)
    flat = model.with_profile(None)
    each = [
        stationary(flat.replace(beds=s, rate1=30 * f, rate2=35 * f)).values.R
        for s, f in zip([9, 4, 7], [0.5, 1, 1.5], strict=True)
    ]
    assert pytest.approx(each) == found.curves.R and pytest.approx(np.mean(each)) == found.annual.R


@pytest.mark.parametrize("preempt", ["random", "newest", "oldest"])
def test_the_simulator_follows_a_plan(preempt):
    year, run = solve(SMALL, points=6), simulate(SMALL, years=1500, points=6, confidence=0.9999, preempt=preempt)
    assert run.model == SMALL and abs(run.forced - year.forced.annual) < run.forced_half_width < 0.05 * run.forced
    for name in "QBP":
        assert abs(getattr(run.annual, name) - getattr(year.annual, name)) < getattr(run.annual_half_width, name)
        assert (
            np.abs(getattr(run.curves, name) - getattr(year.curves, name)) <= getattr(run.curves_half_width, name)
        ).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"reserve": 40},
        {"bed_plan": np.round(24000 + 3000 * np.sin(np.arange(12) * np.pi / 6))},
        {"bed_plan": [21000, 19000], "reserve": 9, "theta": 0.5},
    ],
    ids=["reserve", "monthly", "both"],
)
def test_full_scale_within_the_simulators_interval(changes):
    model = FULL.replace(**changes)
    year, run = solve(model), simulate(model, years=8, confidence=0.999)
    for name in "QBPR":
        assert abs(getattr(run.annual, name) - getattr(year.annual, name)) < getattr(run.annual_half_width, name)
    assert abs(run.forced - (year.forced.annual if year.forced else 0)) <= run.forced_half_width


@pytest.mark.slow
def test_a_full_scale_timeline_within_a_simulations_interval():
    times, model = [0.6, 0.8, 1.35, 2], FULL.replace(reserve=10)
    ahead, runs = transient(model, times, "periodic", timeline=SURGE), simulated(model, SURGE, times, 40)
    table = ahead.to_frame()[["Q", "total_B", "total_P", "total_forced"]]
    assert (np.abs(table - runs.mean(axis=0)) <= 4 * stats.sem(runs)).all(axis=None)
    assert table["total_forced"].iloc[-1] > 1000 and stats.sem(runs)[-1, 1] < 2e-3 * table["total_B"].iloc[-1]


def test_the_oracle_can_tell_a_wrong_plan():
    ours = solve(SMALL).annual
    assert PlannedOracle(SMALL).year() == pytest.approx([ours.Q, ours.B, ours.P], rel=1e-8)
    assert PlannedOracle(SMALL.replace(bed_plan=[9, 7, 4])).year()[2] != pytest.approx(ours.P, rel=1e-3)


def test_beds_and_a_plan_take_each_others_place():
    assert SMALL.beds == 9 and SMALL.replace(beds=5).bed_plan is None and FULL.replace(bed_plan=[3, 4]).beds == 4
    assert (SMALL.scaled(10).bed_plan, SMALL.scaled(10).reserve) == ((90, 40, 70), 10)
    assert SMALL == Model(**vars(SMALL)) == pickle.loads(pickle.dumps(SMALL)) and hash(SMALL) == hash(SMALL.replace())
    assert solve(FULL.replace(bed_plan=[21136] * 3)).annual == solve(FULL).annual


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --bed-plan 70,-1,60", "bed_plan slot 2 must be at least 0"),
        ("solve --bed-plan 70,80,60.5", "bed_plan slot 3 must be a whole number"),
        ("solve --bed-plan 70,,60", "(item 2)"),
        ("solve --bed-plan 70,2,60 --reserve 3", "reserve 3 is above the 2 beds in slot 2"),
        ("solve --beds 5 --reserve 6", "reserve 6 is above the 5 beds"),
        ("solve --reserve 1.5", "reserve must be a whole number"),
        ("solve --reserve -1", "reserve must be at least 0"),
        ("solve --beds 5 --bed-plan 5,4", "both give the beds"),
        ("transient --times 1 --start stationary", "unless it is periodic"),
        ("transient --times 1 --origin 2003-10-01", "needs --timeline"),
        *(
            (f"solve --reserve 1 --method {name}", f"{name} has no form for a reserve")
            for name in ("mol", "normal", "fluid", "fluid-corrected")
        ),
        ("solve --bed-plan 5,4 --method fluid", "fluid has no form for a bed plan"),
        ("compare --bed-plan 5,4 --methods psa,mol", "mol has no form for a bed plan"),
        ("stationary --bed-plan 5,4", "no form for a bed plan"),
        ("export --bed-plan 5,4 --output x.mtx", "no form for a bed plan"),
        ("export --bed-plan 5,4 --output x.prism", "no form for a bed plan"),
        ("beds rule --reserve 2", "no form for a reserve"),
        ("beds fewest --bed-plan 5,4 --releases 1", "no form for a bed plan"),
        ("beds fewest --reserve 2 --releases 1 --method mol", "no form for a reserve"),
        ("beds curve --bed-plan 5,4", "no form for a bed plan"),
        ("beds newsvendor --bed-plan 5,4 --case 1,2,3 --release-cost 1", "no form for a bed plan"),
        ("accuracy --reserve 2", "no form for a reserve"),
        ("sweep --bed-plan 5,4 --vary beds=3,4", "beds cannot be swept"),
    ],
)
def test_a_refusal_names_its_cause(line, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in cli.refusal(line)


def test_what_has_one_number_of_beds_refuses_a_plan():
    for call in (dro.generator, dro.stationary_rational):
        with pytest.raises(InputError, match="no form for a bed plan"):
            call(SMALL)


def test_an_export_has_the_reserve_and_the_beds_of_its_time(tmp_path):
    (path,) = dro.export(SMALL, tmp_path / "chain.prism", t=0.5)
    assert "const int s = 4;" in (text := path.read_text()) and "const int r = 1;" in text and "i + j < s - r" in text


def test_searches_keep_the_reserve():
    model = SMALL.replace(beds=9, reserve=3)
    found = dro.fewest_beds(model, releases=12)
    releases = [solve(model.replace(beds=found.beds - fewer)).annual.R for fewer in (0, 1)]
    assert releases[0] <= 12 < releases[1] and found.value == pytest.approx(releases[0], abs=found.error)
    assert dro.fewest_beds(model, releases=1e3).beds == 3 == dro.newsvendor(model, [(1, 30, 35)], release_cost=1).beds


def test_compare_leaves_out_the_formulas_and_shows_closings_apart(cli, tmp_path):
    out = cli(
        "compare --scale 0.001 --bed-plan 25,18 --plot",
        tmp_path / "plan.png",
        "--report",
        page := tmp_path / "plan.html",
    )
    assert (
        "are left out" in cli.err and "Releases forced by closing beds" in out and "\npsa" in out and "\nmol" not in out
    )
    assert "released at once when beds close" in page.read_text()


def test_a_sweep_over_plans_resumes(tmp_path):
    grid = {"bed_plan": [[9, 4], [5, 5]], "reserve": [0, 1]}
    with ThreadPoolExecutor(1) as pool:
        first, again = (dro.sweep(SMALL, grid, executor=pool, checkpoint=tmp_path) for _ in range(2))
    assert first.equals(again) and first["forced"].tolist()[2:] == [0, 0]
    assert first["forced"][1] == solve(SMALL.replace(bed_plan=[9, 4])).forced.annual


def test_the_figure_and_the_page_of_a_timeline(tmp_path):
    rows = [{"from": "2024-01-01", "rate1": 30}, {"from": "2024-05-26", "beds": 3, "rate2": 60}]
    ahead = transient(SMALL, ["2024-03-01", "2024-12-31"], "periodic", timeline=rows)
    assert ahead.curves.t.tolist() == [60 / 365, 1]
    detained, _, _, totals = ahead.plot().axes
    (band,) = detained.collections
    assert band.get_paths()[0].vertices[:, 1].max() == ahead._outlook.band.max() >= 9
    assert (
        totals.lines[0].get_ydata()[-1] == pytest.approx(ahead.totals.R[-1]) and len(totals.lines[0].get_xdata()) > 100
    )
    assert [text.get_text() for text in totals.texts][-1] == "beds 3, rate2 60"
    ahead.save(tmp_path / "ahead.json")
    for each in (ahead, Solution.load(tmp_path / "ahead.json")):
        each.report(page := tmp_path / "ahead.html")
        assert "by 2024-12-31" in page.read_text() and page.read_text().count("<img") == 4
