"""Models with groups, fitted to logs that were simulated from known ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import browser
from ctmc_dro import Group, InputError, Model, ModelWarning, Steps, fit_log, read_census, read_scenario, solve
from ctmc_dro.estimation.life_table import LifeTable
from ctmc_dro.estimation.people import People
from ctmc_dro.estimation.stay_fit import fit_stays
from gallery import ROOT
from simulated_logs import FIRST_DAY, simulated_log

DAY = 86_400
LOGNORMAL = {"kind": "lognormal", "mean_days": 20, "cv": 2}
MIXTURE = {"kind": "hyperexponential", "weights": [0.8, 0.2], "means_days": [2, 30]}
WARD = Model(
    beds=70,
    amplitude=0.15,
    groups=[
        Group(name="a", arrivals_per_year=700, stay=LOGNORMAL, mandatory=True),
        Group(name="b", arrivals_per_year=900, stay=MIXTURE, batch=[0.6, 0.3, 0.1], reserve=2),
        Group(name="c", arrivals_per_year=800, stay={"kind": "gamma", "mean_days": 5, "cv": 0.6}),
    ],
)
pytestmark = pytest.mark.filterwarnings("ignore:.*never admitted")


def one_group(**keys):
    return Model(beds=200, groups=[Group(name="a", **({"arrivals_per_year": 4000, "mean_stay_days": 5} | keys))])


def fitted(model, days=730, unit="s", seed=0, drift=None, **options):
    return fit_log(simulated_log(model, days, seed, unit, drift=drift), "kind", **options)


def censored_sample(law, count, unit):
    random = np.random.default_rng(1)
    came = random.uniform(0, 60, count)
    left = came + law.rvs(count, random_state=random)
    ticks = [(np.minimum(each, 60 - 1e-9) * DAY // unit * unit).astype(int) for each in (came, left)]
    return People(ticks[0], ticks[1] - ticks[0], left < 60)


@pytest.mark.parametrize(("name", "family"), [("gamma", stats.gamma), ("lognormal", stats.lognorm)])
def test_the_fit_is_scipys_for_censored_stays(name, family):
    people = censored_sample(family(0.9, scale=15), 1500, 1)
    data = stats.CensoredData.right_censored(people.held / DAY, ~people.ended)
    theirs, table = family(*family.fit(data, floc=0)), LifeTable.of(people)
    ours = next(fit for fit in fit_stays(table) if fit.name == name)
    assert ours.stay._moments == pytest.approx((theirs.mean(), theirs.std() / theirs.mean()), rel=2e-3)
    assert np.abs(table.kaplan_meier - stats.ecdf(data).sf.evaluate(table.days)).max() < 2e-3


def test_whole_days_are_intervals():
    """With stays of about a day, half are recorded as zero or one."""
    people = censored_sample(stats.lognorm(1.0, scale=0.7), 40_000, DAY)
    best = fit_stays(LifeTable.of(people))[0]
    assert best.name == "lognormal" and best.stay.cv == pytest.approx(np.expm1(1) ** 0.5, rel=0.04)
    assert abs(best.stay.mean_days - 0.7 * np.exp(0.5)) < 3 * best.mean_error < 0.03


def test_the_standard_error_of_an_exponential_mean():
    people = censored_sample(stats.expon(scale=30), 2000, 60)
    best, mean = fit_stays(LifeTable.of(people))[0], people.held.sum() / DAY / people.ended.sum()
    assert (best.name, best.stay.mean_days) == ("exponential", pytest.approx(mean, rel=1e-3))
    assert best.mean_error == pytest.approx(mean / people.ended.sum() ** 0.5, rel=0.01)


def test_the_standard_error_of_a_lognormal_mean_that_is_timed_to_the_minute():
    """Its variance is σ² (1 + σ² / 2) / n, in relative terms."""
    days = np.random.default_rng(0).lognormal(4, 0.7, 3000)
    best = fit_stays(LifeTable.of(People(np.zeros(3000, int), (days * 1440).astype(int) * 60, days > 0)))[0]
    assert best.mean_error / best.stay.mean_days == pytest.approx(0.7 * (1.245 / 3000) ** 0.5, rel=0.05)


@pytest.mark.parametrize(("unit", "is_limited"), [("s", False), ("D", False), ("min", True)])
def test_a_log_gives_its_scenario_back(unit, is_limited):
    fit = fit_log(
        simulated_log(WARD, 6 * 365, 1, unit, is_limited), "kind", mandatory="a", beds=None if is_limited else 70
    )
    found = fit.to_frame().set_index("group").loc[[*"abc"]]
    assert found["law"].tolist() == ["lognormal", "two exponentials", "gamma"] and fit.model.beds == 70
    assert (abs(found["arrivals_per_year"] - [700, 900, 800]) < 3 * found["arrivals_error"]).all()
    assert (abs(found["mean_stay_days"] - [20, 7.6, 5]) < 3 * found["mean_stay_error"]).all()
    assert found["batch_dispersion"].tolist() == pytest.approx([1, 1.8, 1], abs=0.15)
    assert {group.name: group.reserve for group in fit.model.groups}["b"] == 2 * is_limited
    assert len(fit.warnings) == 2 * is_limited


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "is_limited"), [("D", False), ("min", True)])
def test_logs_give_their_scenarios_losses_back(unit, is_limited):
    """Only a log that was limited by the beds can show a reserve."""
    groups = [replace(group, reserve=group.reserve * is_limited) for group in WARD.groups]
    model = WARD.replace(groups=groups)
    logs = (simulated_log(model, 8 * 365, seed, unit, is_limited, before=400 * (seed % 2)) for seed in range(8))
    fits = [fit_log(log, "kind", mandatory="a", beds=70, since=FIRST_DAY).model for log in logs]
    true, *found = (solve(each, tol=1e-2).annual.R for each in (model, *fits))
    assert abs(np.mean(found) - true) < 3.5 * stats.sem(found) < 0.3 * true


def test_a_group_that_preempts_is_not_taken_to_be_turned_away():
    with pytest.warns(ModelWarning, match="group 'a': it often takes the last bed"):
        found = fit_log(simulated_log(WARD, 3 * 365, 1, "min", is_limited=True), "kind").to_frame().set_index("group")
    assert found["turned_away_per_year"]["a"] == 0 < found["turned_away_per_year"]["b"]


def test_full_beds_that_dates_cannot_show_get_a_warning():
    with pytest.warns(ModelWarning, match="if the beds were often full"):
        fit_log(simulated_log(WARD, 3 * 365, 1, "D", is_limited=True), "kind", mandatory="a")


@pytest.mark.parametrize("unit", ["s", "D"])
def test_batches_are_told_from_a_drifting_rate(unit):
    pairs = fitted(one_group(batch=[0.5, 0.5]), unit=unit)
    assert pairs.to_frame()["batch_dispersion"][0] == pytest.approx(5 / 3, abs=0.03 if unit == "s" else 0.25)
    assert not pairs.warnings
    noise, logs = np.random.default_rng(0).normal(0, 0.3 * (1 - 0.8**2) ** 0.5, 730), [0.0]
    for each in noise[1:]:
        logs.append(0.8 * logs[-1] + each)
    with pytest.warns(ModelWarning, match="its rate drifts"):
        assert fitted(one_group(), unit=unit, drift=np.exp(logs)).model.groups[0].batch == (1.0,)


def test_people_who_are_all_booked_in_at_seven_are_no_batches():
    log = simulated_log(one_group(arrivals_per_year=900), 730, 0)
    log["admitted"] = log["admitted"].dt.floor("D") + pd.Timedelta("7h") + pd.to_timedelta((log.index == 5) * 1, "s")
    log["released"] += pd.Timedelta("7h1s")
    assert fit_log(log, "kind").model.groups[0].batch == (1.0,)


def test_a_smooth_season_at_full_scale_is_neither():
    fit = fitted(one_group(arrivals_per_year=100_000).replace(amplitude=0.3), days=500, unit="D")
    phases = (np.arange(365) + (fit.origin - FIRST_DAY.date()).days) / 365
    assert fit.model.groups[0].profile(np.arange(365) / 365) == pytest.approx(
        1 + 0.3 * np.sin(2 * np.pi * phases), abs=0.02
    )
    assert fit.model.groups[0].batch == (1.0,) and not fit.warnings


def test_a_week_begins_where_the_log_ends():
    weekdays = one_group(profile=Steps([1, 1, 1, 1, 1, 0, 0])).replace(period=7 / 365)
    fit = fitted(weekdays, days=7 * 30 + 3, by="weekday")  # it ends with a Wednesday
    assert fit.origin.strftime("%A") == "Thursday"
    assert fit.model.groups[0].profile.rates == pytest.approx([1.4, 1.4, 0, 0, 1.4, 1.4, 1.4], abs=0.2)
    with pytest.warns(ModelWarning, match="with the weekday, which only --by weekday keeps"):
        assert fitted(weekdays).model.period == 1


@pytest.mark.slow
def test_small_groups_are_pooled_and_a_census_finds_them():
    log = simulated_log(one_group(arrivals_per_year=900, mean_stay_days=30), 730, 0)
    log.loc[log.index[::45], "kind"], log.loc[log.index[1::45], "kind"] = "rare", ""
    with pytest.warns(ModelWarning, match="are pooled as the group"):
        model = fit_log(log, "kind").model
    assert [group.name for group in model.groups] == ["a", "rare + (blank)"]
    is_open = log["released"].isna()
    assert (read_census(log, model).groups != "a").sum() == (log["kind"][is_open] != "a").sum() > 0
    log["kind"] = [f"k{n % 30}" for n in log.index]
    with pytest.warns(ModelWarning, match="'all others'"):
        assert len(fit_log(log, "kind", mandatory="k3").model.groups) == 20


def test_a_log_of_only_those_who_left_gets_a_warning():
    with pytest.warns(ModelWarning, match="no stay is open"):
        fit_log(simulated_log(one_group(), 730, 0).dropna(), "kind")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "route"}, "nothing is headed 'route'; --groups can be"),
        ({"groups": "admitted"}, "too many for groups"),
        ({"groups": "kind", "mandatory": "z"}, "no row has 'z' under 'kind'"),
        ({"groups": "kind", "mandatory": "x", "class_column": "side"}, "rows of both classes"),
    ],
)
def test_bad_options(options, message):
    log = simulated_log(one_group(arrivals_per_year=300), 365, 0)
    with pytest.raises(InputError, match=message):
        fit_log(log.assign(side=np.where(log.index % 2, "x", "y")), **options)


@pytest.mark.slow
def test_the_check_holds_a_true_model_and_fails_a_false_one():
    log = simulated_log(one_group(arrivals_per_year=3000, mean_stay_days=2), 3 * 365, 0, before=30)
    days = fit_log(log, "kind", since=FIRST_DAY).check()
    end = days["date"][500] + pd.Timedelta("1D")
    assert days["held"][500] == ((log["admitted"] < end) & ~(log["released"] < end)).sum()
    assert days["checked"].sum() == 365 and 0.85 < days[days["checked"]]["inside"].mean() < 0.99
    later = log["admitted"] > FIRST_DAY + pd.Timedelta("730D")
    log.loc[later, "released"] += 1.5 * (log["released"] - log["admitted"])[later]
    days = fit_log(log, "kind", since=FIRST_DAY).check()
    assert days[days["checked"]]["inside"].mean() < 0.1


def test_the_command_writes_the_scenario_and_the_page(cli, tmp_path):
    scenario, page, log = tmp_path / "ward.toml", tmp_path / "fit.html", ROOT / "examples/ward-log.csv"
    cli("from-log --groups admission --by weekday --output", scenario, "--report", page, log)
    assert read_scenario(scenario) == fit_log(log, "admission", by="weekday").model
    assert "inside the model's band on" in cli.err and page.read_text().count("<img") == 3
    assert "give --groups" in cli.refusal("from-log", log, "--report", page, "--output", tmp_path / "other.toml")


@pytest.mark.slow
def test_the_page_fits_a_phone(tmp_path):
    fit_log(ROOT / "examples/ward-log.csv", "admission", by="weekday").report(page := tmp_path / "fit.html")
    seen = "[page.documentElement.scrollWidth, [...page.images].map(image => image.naturalWidth > 0)]"
    width, drawn = browser.probe(page.as_uri(), 375, seen, tmp_path)
    assert width <= 375 and drawn == [True] * 3
