"""A guess is never silent: files in which more than one reading is possible."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from ctmc_dro import InputError, ModelWarning, read_profile
from gallery import ROOT

LOGS = ROOT / "tests/logs"


def inspected(cli, path, flags):
    """After following any advice; with all that was said on the way."""
    words, said = ["inspect", path, *shlex.split(flags)], ""
    try:
        return cli.json("", *words), cli.err
    except AssertionError:
        said = cli.refusal("", *words)
    return cli.json("", *shlex.split(said.partition("For example: ctmc-dro")[2])), said + cli.err


def reordered(name, folder):
    frame = pd.read_csv(LOGS / name, dtype=str)
    frame.iloc[:, ::-1].to_csv(folder / name, index=False)
    return folder / name


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(
    ("name", "flags", "a_year", "stay", "message"),
    [
        (
            "created.csv",
            "",
            231.7,
            10.03,
            "--time placement_date --end release_date gives 240 a year and a mean stay of 19.6",
        ),
        ("created.csv", "--time placement_date", 240, 19.6, "--end created gives"),
        (
            "end_suggested.csv",
            "",
            240,
            20.63,
            "--time second_in --end second_out gives .* mean stay of 5 ",
        ),
        ("end_suggested.csv", "--time first_in", 240, None, "it gives no stay.*--end review_date gives"),
        ("row_per_charge.csv", "", 300, 8.9, "--person booking_id gives 200 a year and a mean stay of 9.25"),
        ("row_per_charge.csv", "--person booking_id", 200, 9.252, ""),
        ("swapped_dates.csv", "", 300, None, "day and month seem to be swapped"),
        ("swapped_dates.csv", "--end discharged", 300, 4.373, "its own mean is 4.37 days"),
        ("swapped_dates.csv", "--end discharged --missing skip", 300, 21.4, "own mean is 4.37.*10% of the stays"),
        ("shifted_years.csv", "", 1.018, 9.912, "spread thinly"),
        ("shifted_years.csv", "--since 2101 --until 2199", 1.01, 9.912, ""),
        ("day_numbers.csv", "", 120, 11.82, ""),
        ("growth.csv", "", 368.6, None, "only its 3 days.*cannot tell a trend from a season"),
        ("nested_totals.csv", "--sum all", 1220, None, "'B01' is the sum of the others"),
        ("unreported_month.csv", "--sum all", 1430, None, ""),
        ("count_of_ones.csv", "", 240, 9.742, ""),
        ("year_month.csv", "", 1278, None, "--time file_date gives no reading"),
        ("row_all.csv", "--where Age=Old --where Sex=All --where Kind=Urgent", 960, None, ""),
        ("row_all.csv", "--where Age=Old", 1440, None, "--where Kind=All"),
    ],
)
def test_a_sample_in_either_order_of_its_columns(name, flags, a_year, stay, message, is_reversed, cli, tmp_path):
    found, said = inspected(cli, reordered(name, tmp_path) if is_reversed else LOGS / name, flags)
    assert (found["level"], found["mean_stay"] or 0) == pytest.approx((a_year, stay or 0), rel=2e-3)
    assert re.search(message, said, re.DOTALL)


def test_tables_side_by_side_and_a_merged_heading(cli):
    found, said = inspected(cli, LOGS / "side_by_side.csv", "--row North")
    assert found["level"] == 1860 and "--cells A15:N18 gives 378 a year" in said
    said = cli.refusal("inspect", LOGS / "merged_heading.csv")
    assert "more numbers than headings" in said and "For example" not in said
    assert "such as E9:R13" in cli.refusal("inspect --cells 9", LOGS / "side_by_side.csv")


def test_advice_names_no_column_without_evidence(cli, tmp_path):
    log = pd.read_csv(LOGS / "end_suggested.csv").drop(columns=["second_in", "second_out"])
    log.set_axis(["kind", "admitted", "p", "q"], axis=1).to_csv(path := tmp_path / "log.csv", index=False)
    said = cli.refusal("from-log --class-column kind --mandatory A --output", tmp_path / "s.toml", path)
    assert said.strip().endswith("--end COLUMN") and "--end p gives 240 a year and a mean stay of 20.63" in said
    said = cli.refusal("from-log --class-column kind --end p --output", tmp_path / "s.toml", path)
    assert said.strip().endswith("--mandatory VALUE")
    table = pd.DataFrame({"month": pd.period_range("2023-01", periods=12, freq="M").astype(str), "x": 10, "y": 30})
    with pytest.raises(InputError, match="--column x gives 120 a year; --column y gives 360 a year.*column='COLUMN'"):
        read_profile(table)
    with pytest.warns(ModelWarning, match="'arrivals' is taken as the count.*--column charges gives 360"):
        read_profile(table.set_axis(["month", "arrivals", "charges"], axis=1))


def test_a_subtotal_under_each_of_several_boards():
    sites = {"A": {"A": 63, "A1": 20, "A2": 40}, "B": {"B": 500, "B1": 200, "B2": 299}}
    table = pd.DataFrame(
        [
            (f"2023Q{q}", board, site, 10 * n + q)
            for q in range(1, 5)
            for board in sites
            for site, n in sites[board].items()
        ],
        columns=["quarter", "board", "site", "stays"],
    )
    with pytest.warns(ModelWarning, match="'A' is close to the sum of the others under 'A'"):
        read_profile(table[table["site"] != "B"], sum="all")
    table.loc[table["site"] == "A", "stays"] -= 28
    with pytest.raises(InputError, match=r"sum of the others under 'A'.*sum=\['A1', 'A2', 'B1', 'B2'\]"):
        read_profile(table, sum="all")


def test_a_plain_log_with_batches_and_many_columns_gets_no_warning():
    random = np.random.default_rng(0)
    came = pd.Timestamp("2023-01-01") + pd.to_timedelta(np.repeat(np.sort(random.integers(0, 525_600, 900)), 2), "min")
    log = pd.DataFrame({"id": random.permutation(1800), "admitted": came, "age": random.integers(18, 90, 1800)})
    log["released"] = came + pd.to_timedelta(random.exponential(7200, 1800).round(), "min")
    log["nights"] = (log["released"].dt.floor("D") - came.floor("D")).dt.days
    log["born"], log["month"] = came - pd.to_timedelta(365 * log["age"], "D"), came.month_name()
    assert read_profile(log).warnings == ()
    assert read_profile(log.drop(columns="released"), end="nights").mean_stay == pytest.approx(log["nights"].mean())


def test_a_far_date_that_many_stays_share_marks_them_open():
    log = pd.read_csv(LOGS / "count_of_ones.csv")
    marked, blank = (
        log.assign(**{"Outcome Date": log["Outcome Date"].mask(log.index > 235, end)}) for end in ("2099-12-31", "")
    )
    assert read_profile(marked).mean_stay == read_profile(blank).mean_stay
