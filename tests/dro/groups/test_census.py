"""A transient from those who are held today."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from ctmc_dro import Group, InputError, Model, ModelWarning, Solution, read_census, read_scenario, transient
from ctmc_dro.model.model import groups_of
from gallery import ROOT
from group_oracle import Oracle, random_census, random_model, with_batches, with_plan
from simulated_logs import admitted, demand

WARD = ROOT / "examples/ward-groups.toml"
LAWS = {
    "lognormal": ({"mean_days": 20, "cv": 2}, stats.lognorm(np.log(5) ** 0.5, scale=20 / 5**0.5)),
    "gamma": ({"mean_days": 20, "cv": 0.6}, stats.gamma(0.6**-2, scale=20 * 0.6**2)),
    "gamma, wide": ({"mean_days": 20, "cv": 2}, stats.gamma(1 / 4, scale=80)),
}


def rows(*given):
    return [dict(zip(("group", "days_held", "count"), row, strict=False)) for row in given]


@pytest.mark.parametrize(
    "seed", [0, 4, 26, 39, 42, *(pytest.param(k, marks=pytest.mark.slow) for k in [7, 13, *range(50, 66)])]
)
def test_a_random_census_against_brute_force(seed):
    (model, laws), random, times = random_model(seed), np.random.default_rng(seed), [0.01, 0.4]
    model = with_batches(model, random, 2) if seed % 4 == 3 else model
    model = with_plan(model, random) if seed % 4 == 2 else model
    census, oracle = random_census(model.replace(beds=(model.bed_plan or [model.beds])[0]), random), Oracle(model, laws)
    found = [
        transient(model, times, census=census, method=name)
        for name in ["spectral", "uniformization"][: 1 + (not model.bed_plan)]
    ]
    for k, t in enumerate(times):
        for name, *values in oracle.by_group(oracle.law(t, census), t):
            for each, (key, value) in ((each, pair) for each in found for pair in zip("QBP", values, strict=True)):
                assert (
                    abs(getattr(each.group_curves[name], key)[k] - value)
                    <= getattr(each.group_errors[name], key) + 1e-6
                )


@pytest.mark.parametrize(("name", "scale"), [("lognormal", 1), ("gamma", 1), ("gamma, wide", 1), ("lognormal", 1000)])
@pytest.mark.parametrize("mandatory", [False, True])
def test_with_ample_beds_the_law_is_survivors_plus_poisson(name, scale, mandatory):
    keys, law = LAWS[name]
    ages, counts, days = np.array([0.5, 3.5, 40, law.isf(1e-5)]), np.array([4, 9, 6, 1]) * scale, [2, 30]
    group = Group(
        name="a", arrivals_per_year=365 * scale, stay={"kind": name.split(",")[0], **keys}, mandatory=mandatory
    )
    census = rows(*zip("aaaa", ages, counts, strict=True))
    found = transient(Model(beds=100 * scale, groups=[group]), np.divide(days, 365), census=census, method="spectral")
    for k, t in enumerate(days):
        staying, new = law.sf(ages + t) / law.sf(ages), scale * integrate.quad(law.sf, 0, t)[0]
        exact = stats.poisson.pmf(np.arange(60 * scale), new)
        for count, chance in zip(counts, staying, strict=True):
            exact = np.convolve(exact, stats.binom.pmf(np.arange(count + 1), count, chance))
        ours = found._occupancy(t / 365)[: len(exact)]
        assert abs(found.curves.Q[k] - new - counts @ staying) <= found.error.Q
        assert (np.abs(ours - exact[: len(ours)]).sum() + exact[len(ours) :].sum()) / 2 <= found.error.distribution


@pytest.mark.parametrize("name", LAWS)
def test_exact_takes_the_closed_form_where_nobody_is_lost(name):
    (keys, law), ages, days = LAWS[name], np.array([0, 0.001, 90]), [0, 0.01, 30, 400]
    group = Group(name="a", arrivals_per_year=3650, stay={"kind": name.split(",")[0], **keys})
    model = Model(beds=2000, amplitude=0.3, groups=[group])
    found = transient(model, np.divide(days, 365), census=rows(*(("a", age, 70) for age in ages)))
    for k, t in enumerate(days):
        new = integrate.quad(lambda a, t=t: 10 * (1 + 0.3 * np.sin(2 * np.pi * (t - a) / 365)) * law.sf(a), 0, t)[0]
        assert abs(found.curves.Q[k] - new - 70 * (law.sf(ages + t) / law.sf(ages)).sum()) <= found.error.Q < 0.05
    assert found.method == "offered load" and not found.totals.R.any()


@pytest.mark.parametrize(
    ("scale", "first", "second", "timeline"),
    [
        (0.01, 150, 61, [{"from": 0, "beds": 190}, {"from": 0.1, "rate1": 1800}]),
        (0.01, 230, 0, None),
        pytest.param(
            1, 16_000, 4_000, [{"from": 0.1, "rate1": 155_000}, {"from": 0.2, "beds": 26_000}], marks=pytest.mark.slow
        ),
        pytest.param(1, 21_300, 0, None, marks=pytest.mark.slow),
    ],
)
def test_two_classes_in_disguise(scale, first, second, timeline):
    """A class split into two like groups goes to the general modes, and must give what the two-class solver does."""
    plain, times = Model.dro_2003().scaled(scale), [0.004, 0.05, 0.3]
    one, two = groups_of(plain)
    halves = [replace(two, name=name, arrivals_per_year=two.arrivals_per_year / 2) for name in "ab"]
    census = rows(("mandatory", 9, first), ("a", 70, second))
    found = transient(
        Model(beds=plain.beds, amplitude=plain.amplitude, groups=[one, *halves]),
        times,
        census=census,
        timeline=timeline,
    )
    exact = transient(plain, times, start=(first, second), timeline=timeline, tol=1e-7)
    for key in "QBP":
        assert np.abs(getattr(found.curves, key) - getattr(exact.curves, key)).max() <= getattr(found.error, key)
    assert np.abs(found.totals.R - exact.totals.R).max() <= found.total_errors.R
    named = transient(
        plain, times, census=rows(("mandatory", 9, first), ("Nonmandatory", 70, second)), timeline=timeline, tol=1e-7
    )
    assert named.curves.R.tolist() == exact.curves.R.tolist()


@pytest.mark.slow
def test_a_crowded_forecast_against_simulation():
    laws, held, days = {"a": LAWS["lognormal"], "b": LAWS["gamma"]}, {"a": (60.0, 25), "b": (12.0, 15)}, 30
    groups = [
        Group(name=name, arrivals_per_year=450, stay={"kind": kind, **laws[name][0]}, mandatory=name == "a")
        for name, kind in (("a", "lognormal"), ("b", "gamma"))
    ]
    model, random, runs = Model(beds=40, groups=groups), np.random.default_rng(0), []
    for _ in range(1500):
        first = [
            pd.DataFrame(
                {"kind": name, "came": -age, "left": laws[name][1].isf(random.random(n) * laws[name][1].sf(age)) - age}
            )
            for name, (age, n) in held.items()
        ]
        people = admitted(model, pd.concat([*first, demand(model, days, random)], ignore_index=True), random)
        runs.append(((people["kind"] == "b") & (people["left"] > days)).sum())
    found = transient(model, [days / 365], census=rows(*((name, *each) for name, each in held.items())), tol=1e-3)
    assert abs(found.group_curves["b"].Q[0] - np.mean(runs)) < 4 * stats.sem(runs) < 0.5


def test_a_group_that_no_longer_arrives_drains():
    gone = Group(name="gone", arrivals_per_year=0, stay={"kind": "gamma", "mean_days": 10, "cv": 0.5**0.5})
    for method in ("spectral", "uniformization"):
        found = transient(Model(beds=9, groups=[gone]), [5 / 365], census=rows(("gone", 5, 9)), method=method)
        assert abs(found.curves.Q[0] - 9 * 3 / 2 / np.e) <= found.error.Q < 1e-2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("emergency,3,1\nurgent,2,1", "line 3: the model has no group 'urgent'; it has 'emergency', 'elective'"),
        ("emergency,3,1\nelective,-2,1", r"line 3, column 2 \('-2'\): days_held must be a number from 0"),
        ("emergency,,1\nelective,2,1", r"line 2, column 2 \(''\): days_held"),
        ("emergency,3,1.5", "line 2, column 3.*whole number"),
        (
            "elective,3,20\nelective,4,11\nelective,4,1",
            "line 3: with this row there are more nonmandatory people than beds",
        ),
        ("emergency,9000,1", "line 2: under the law of group 'emergency' next to nobody stays 9,000 days"),
        ("emergency,3,1,200", "line 2, column 4.*beyond the headings"),
    ],
)
def test_a_faulty_census_names_its_row(text, message, tmp_path):
    (path := tmp_path / "census.csv").write_text(f"group,days_held,count\n{text}\n")
    with pytest.raises(InputError, match=message):
        transient(read_scenario(WARD), [0.1], census=path)


def test_the_open_stays_of_a_log_are_its_census(tmp_path):
    model = read_scenario(WARD)
    log = pd.DataFrame(
        [
            ("Emergency", "north", "2024-03-01", "2024-03-04"),
            ("Elective", "north", "2024-03-02", ""),
            ("Emergency", "south", "2024-03-03", "2024-03-10"),
            ("Emergency", "south", "2024-03-09", ""),
        ],
        columns=["route", "site", "admitted", "discharged"],
    )
    now, then = read_census(log, model), read_census(log, model, as_of="2024-03-05")
    assert (now.groups.tolist(), now.days_held.tolist(), str(now.date)) == (
        ["elective", "emergency"],
        [8.5, 1.5],
        "2024-03-11",
    )
    pd.concat([log] * 2).to_excel(tmp_path / "log.xlsx", index=False)
    assert read_census(tmp_path / "log.xlsx", model).days_held.tolist() == [8.5, 1.5] * 2
    assert then.days_held.tolist() == [3.5, 2.5]
    listed = read_census(log.drop(columns="discharged"), model, as_of="2024-03-05", end="none")
    assert listed.days_held.tolist() == [4.5, 3.5, 2.5]
    two = read_census(log, Model.dro_2003(), mandatory="emergency")
    assert two.groups.tolist() == ["nonmandatory", "mandatory"]
    with pytest.raises(InputError, match="census is of 2024-03-11, but t = 0 in the timeline is 2024-04-01"):
        transient(model, [0.1], census=log, timeline=[{"from": "2024-04-01", "beds": 9}])
    with pytest.raises(InputError, match="start and census"):
        transient(model, [0.1], "periodic", census=log)
    with pytest.warns(ModelWarning, match="if 'people' counts them"):
        read_census(pd.DataFrame({"group": ["elective"], "days_held": [1], "people": [4]}), model)


def test_the_command_forecasts_from_a_log_through_a_timeline(cli, tmp_path):
    (timeline := tmp_path / "closing.csv").write_text("from,beds\n2025-01-01,25\n")
    log, saved = ROOT / "examples/ward-log.csv", tmp_path / "forecast.json"
    flags = "--as-of 2024-03-31 --beds 45 --tol 1e-2 --times 2024-04-01,2024-04-03 --timeline"
    found = cli.json("transient", WARD, "--census", log, "--output", saved, *flags.split(), timeline)
    people = pd.read_csv(log, skiprows=1).iloc[:, :2].apply(pd.to_datetime)
    held = ((people.iloc[:, 0] < "2024-04-01") & ~(people.iloc[:, 1] < "2024-04-01")).sum()
    assert found["curves"]["t"] == pytest.approx([0, 2 / 365]) and found["curves"]["Q"][0] == pytest.approx(held)
    assert Solution.load(saved).stats["start"] == f"a census of {held} people"


def test_a_batch_preempts_at_once_though_the_census_leaves_beds_free():
    """The third of a batch finds the two free beds taken, and picks one of the four others at random."""
    stay = {"kind": "exponential", "mean_days": 30}
    threes = Group(name="threes", arrivals_per_year=6, stay=stay, mandatory=True, batch=[0, 0, 1])
    others = [Group(name=name, arrivals_per_year=rate, stay=stay) for name, rate in (("a", 5), ("b", 40))]
    model = Model(beds=6, amplitude=0, groups=[threes, *others])
    found = transient(model, [0, 0.01], census=rows(("a", 1, 3), ("b", 1, 1)), method="spectral")
    assert [found.group_curves[name].P[0] for name in "ab"] == pytest.approx([2 * 3 / 4, 2 / 4], abs=1e-7)
