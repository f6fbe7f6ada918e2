"""Logs, with a row for each person."""

import calendar
import shlex

import numpy as np
import pandas as pd
import pytest

from ctmc_dro import InputError, ModelWarning, model_from_log, read_profile, read_scenario

pytestmark = pytest.mark.filterwarnings("error::ctmc_dro.ModelWarning")
START = pd.Timestamp("2021-01-01")


def log(people=6000, days=730, stay=lambda random, n: random.exponential(60, n), seed=0):
    random = np.random.default_rng(seed)
    came = START + pd.to_timedelta(np.sort(random.uniform(0, days, people)), "D").floor("s")
    left = came + pd.to_timedelta(stay(random, people), "D").floor("s")
    return pd.DataFrame({
        "id": random.permutation(people),
        "book_in": came,
        "book_out": left.where(left < START + pd.Timedelta(days=days)),
        "custody": random.choice(["Mandatory", "Discretionary", "Other"], people),
        "age": random.integers(18, 70, people),
    })  # fmt: skip


def arrivals(data, **options):
    return read_profile(data, **options).to_frame()["arrivals"].to_numpy()


def test_it_is_counted_by_each_kind_of_slot():
    frame = log(days=728)  # 104 weeks, from a Friday
    came = frame["book_in"].dt
    assert arrivals(frame, by="hour") == pytest.approx(np.bincount(came.hour) / 728)
    assert arrivals(frame, by="weekday") == pytest.approx(np.bincount((came.day_of_week - 4) % 7) / 104)
    assert arrivals(frame, period_days=7) == pytest.approx(
        np.bincount((came.day_of_week - 4) % 7 * 24 + came.hour) / 104
    )
    frame = log()
    came = frame["book_in"].dt
    assert arrivals(frame) == pytest.approx(np.bincount(came.month - 1) / 2)
    assert arrivals(frame, by="week") == pytest.approx(np.bincount(np.minimum((came.day_of_year - 1) // 7, 51)) / 2)
    assert arrivals(frame, since=2022, where={"custody": "other"}) == pytest.approx(
        np.bincount(came.month[(came.year == 2022) & (frame["custody"] == "Other")] - 1)
    )


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S", "%Y-%m-%dT%H:%M:%S-05:00", "%d%b%Y:%H:%M:%S"],
)
def test_a_file_gives_what_its_frame_does(form, tmp_path):
    frame = log()
    frame.to_csv(path := tmp_path / "log.csv", index=False, date_format=form)
    ours, theirs = read_profile(path, by="hour"), read_profile(frame, by="hour")
    assert ours.profile == theirs.profile and ours.mean_stay == theirs.mean_stay
    assert "not those turned away" in ours.summary and "calibrate" in ours.summary


def test_the_date_and_the_time_may_stand_apart():
    frame = log()
    apart = pd.DataFrame(
        {"Date": frame["book_in"].dt.strftime("%Y-%m-%d"), "Time": frame["book_in"].dt.strftime("%H:%M"), "Ward": 3}
    )
    assert arrivals(apart, by="hour") == pytest.approx(arrivals(frame, by="hour"))


def test_open_stays_are_censored():
    """Three stays of 10, 20 and 30 days, and one that has lasted 40 when the log ends."""
    frame = pd.DataFrame(
        {
            "in": ["2021-01-01", "2021-02-01", "2021-12-01", "2021-11-21"],
            "out": ["2021-01-11", "2021-02-21", "2021-12-31", None],
        }
    )
    assert read_profile(frame).mean_stay == pytest.approx(100 / 3)
    assert read_profile(frame.fillna("9999-12-31"), as_of="2022-01-30").mean_stay == pytest.approx(130 / 3)
    assert read_profile(frame, end="none").mean_stay is None


@pytest.mark.parametrize("in_days", [False, True])
def test_the_mean_stay_is_within_its_error_where_that_of_ended_stays_is_not(in_days):
    frame = log(20000, 365, lambda random, n: random.exponential(120, n))
    if in_days:
        frame = frame.assign(book_in=frame["book_in"].dt.floor("D"), book_out=frame["book_out"].dt.floor("D"))
    series = read_profile(frame)
    assert abs(series.mean_stay - 120) < 3 * series.mean_stay_error < 4
    assert (frame["book_out"] - frame["book_in"]).dt.days.mean() < 90


@pytest.mark.parametrize("shape", [0.4, 4])
def test_stays_far_from_exponential_are_noticed(shape):
    with pytest.warns(ModelWarning, match="far from exponential"):
        read_profile(log(stay=lambda random, n: random.gamma(shape, 20 / shape, n)))


def test_a_partial_month_counts_only_its_days():
    days = pd.date_range("2021-01-20", "2022-03-09")
    series = read_profile(pd.Series(days.repeat(4)))
    assert series.to_frame()["arrivals"].tolist() == [4 * n for n in calendar.mdays[1:]]
    assert "January 2021 is partial" in series.summary and "March 2022 is partial" in series.summary


def test_those_who_came_before_the_log_began_are_left_out():
    frame = log()
    earlier = frame[:60].assign(book_in=START - pd.to_timedelta(np.arange(1, 61) * 9, "D"))
    with pytest.warns(ModelWarning, match="60 arrivals lie outside January 2021 to December 2022"):
        assert arrivals(pd.concat([earlier, frame]), end="none") == pytest.approx(arrivals(frame))


def test_every_fault_of_a_log_is_listed(cli, tmp_path):
    frame = log(900).astype({"book_in": str, "book_out": str})
    frame.loc[3, "book_in"], frame.loc[5, "book_in"] = "2021-02-30 10:00:00", ""
    frame.assign(transfer=frame["book_in"]).rename(columns={"transfer": "copy"}).to_csv(
        path := tmp_path / "log.csv", index=False
    )
    said = cli.refusal("inspect", path)
    assert "line 5, column 2 ('2021-02-30 10:00:00'), line 7" in said
    assert "2 rows with no time of arrival" in cli(
        "", *shlex.split(said.partition("For example: ctmc-dro")[2]), "--format", "json"
    )
    frame = log(900)
    frame.loc[7, "book_out"] = START - pd.Timedelta(days=3)
    with pytest.raises(InputError, match="line 9, column 3 .* is before its arrival"):
        read_profile(frame)
    with pytest.raises(InputError, match="nobody arrives in June 2021"):
        read_profile(log().query("not '2021-06-01' <= book_in < '2021-07-01'"))
    with pytest.raises(InputError, match="several columns hold times: 'book_in', 'facility_in'"):
        read_profile(log().assign(facility_in=lambda frame: frame["book_in"] + pd.Timedelta(days=2)))


def test_one_command_writes_the_scenario(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (frame := log()).to_csv("log.csv.gz", index=False)
    said = cli.refusal("from-log log.csv.gz")
    assert said.endswith("For example: ctmc-dro from-log log.csv.gz --class-column custody\n")
    cli("from-log log.csv.gz --class-column custody")
    assert "not those turned away" in cli.err and "# a log holds admissions" in (tmp_path / "scenario.toml").read_text()
    model = read_scenario("scenario.toml")
    assert model == model_from_log(frame, class_column="custody", mandatory="Mandatory")
    assert model.rate1 == pytest.approx(
        (frame["custody"] == "Mandatory").sum() / 2
    ) and model.rate1 + model.rate2 == pytest.approx(3000)
    assert (model.stay1, model.stay2) == pytest.approx((60, 60), rel=0.06)
    held = [((frame["book_in"] <= t) & ~(frame["book_out"] <= t)).sum() for t in frame["book_in"]]
    assert model.beds == max(held)
    assert "already exists" in cli.refusal("from-log log.csv.gz --class-column custody")
    assert cli.json("solve scenario.toml --method mol")["annual"]["Q"] == pytest.approx(3000 * 60 / 365, rel=0.05)
