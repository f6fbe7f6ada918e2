"""Tables as agencies publish them: their times, the choice of a series, the messages and the limits."""

import calendar
import gzip
import shlex
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import layouts
from ctmc_dro import InputError, ModelWarning, read_profile, read_scenario
from ctmc_dro.io.tables import unpack
from gallery import ROOT

TABLES = ROOT / "tests/tables"
YEAR = [310, 290, 340, 380, 420, 470, 500, 480, 410, 370, 330, 300]
HOURS = [3, 2, 2, 1, 1, 2, 4, 7, 10, 12, 13, 13, 12, 12, 11, 11, 11, 10, 10, 9, 8, 6, 5, 4]
MONTHS, WEEKDAYS = calendar.month_abbr[1:], calendar.day_abbr[:]
FLAT = np.array(calendar.mdays[1:])
SOLVE = "solve --method mol --scale 0.001 --level --profile"
pytestmark = pytest.mark.filterwarnings("ignore:.*far from exponential")


def text(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def long(heading, *columns):
    return text(heading.split(","), *zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "table.csv").write_text(content)
        return read_profile(path, level=True, **options)

    return read


def assert_reads(series, expected, period):
    np.testing.assert_allclose(series.to_frame()["arrivals"], expected, rtol=1e-12)
    assert series.period_days == period and series.level == pytest.approx(np.sum(expected))


@pytest.mark.parametrize(
    ("name", "flags", "slots", "total", "days"),
    [
        ("event_log.csv", "", FLAT, 365, 365),
        ("stays.csv", "--repeated sum", 2 * FLAT, 730, 365),
        ("dates_only.csv", "", 2 * FLAT, 730, 365),
        ("total_hidden.csv", "--column 2", YEAR, 4600, 365),
        ("fytd_year.csv", "--column Count --repeated sum", [200] * 12, 2400, 365),
        ("plain_year.csv", "--column Count --repeated sum", [200] * 12, 2400, 365),
        ("quarters.csv", "", [400, 200, 100, 300], 1000, 365),
        ("year_month.csv", "", YEAR, 4600, 365),
        ("hours.csv", "", HOURS, 179, 1),
        ("hourly_day.csv", "--period-days 1", HOURS, 179, 1),
        ("opening_hours.csv", "", [0] * 8 + HOURS[8:18] + [0] * 6, 115, 1),
        ("bands.csv", "", [16, 8, 4, 20], 48, 1),
        ("mixed_totals.csv", "--repeated sum", YEAR, 4600, 365),
        ("month_gap.csv", "", YEAR, 4600, 365),
        ("month_gap.csv", "--until 2023-11", YEAR, 4600, 365),
        ("mon_yy_one.csv", "", [310, 280, *YEAR[2:]], 4590, 365),  # February 2024 has 29 days
        ("numbered_months.csv", "", YEAR, 4600, 365),
        ("second_date_iso.csv", "", YEAR, 4600, 365),
        ("quoted_thousands.csv", "", None, 16300, 365),
        ("exponent.csv", "", [1310] * 12, 15720, 365),
        ("hourly_week.csv", "", HOURS * 7, 7 * 179, 7),
        ("weekday_hour.csv", "--period-days 7", HOURS * 7, 7 * 179, 7),
        ("half_hours.csv", "--period-days 7", np.repeat(([0] * 7 + HOURS[7:21] + [0] * 3) * 5 + [0] * 48, 2), 1490, 7),
        ("eight_weeks.csv", "--period-days 7", range(10, 17), 91, 7),
        ("two_filters.csv", "--row North --row Urgent", YEAR, 4600, 365),
        ("two_filters.csv", "--where site=North --where type=Urgent", YEAR, 4600, 365),
        ("gzip.csv.gz", "", YEAR, 4600, 365),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sample_table(name, flags, slots, total, days, cli):
    model = cli.json(SOLVE, TABLES / name, *flags.split())["model"]
    assert model["period"] * 365 == pytest.approx(days)
    assert (model["rate1"] + model["rate2"]) * model["period"] == pytest.approx(total)
    found = np.multiply(model["profile1"]["rates"], model["profile1"]["widths"] or 1)
    assert slots is None or found == pytest.approx(list(slots))
    assert ("looks partial" in cli.err) == ((name, flags) == ("month_gap.csv", ""))


@pytest.mark.parametrize(
    ("name", "flags", "message", "works"),
    [
        ("total_hidden.csv", "", "several series: 'Total admissions', 'Deaths'", True),
        ("total_unlisted.csv", "", "'Total', 'Police', 'Border'", True),
        ("total_unlisted.csv", "--sum Total,Police", "would add 'Total' to its parts", True),
        ("two_filters.csv", "", "2 problems", True),
        ("year_to_date.csv", "", "January to September are all zero", True),
        ("hours.csv", "--period-days 365", "give --period-days 1", True),
        ("eight_weeks.csv", "", "too few for a profile of the year", True),
        ("merged_heading.csv", "", "more numbers than headings", False),
        ("formula.xlsx", "", "line 7, column 1 ('=200+260') is a formula with no saved value", False),
    ],
)
def test_a_sample_is_refused_with_a_command_that_works(name, flags, message, works, cli):
    said = cli.refusal(SOLVE, TABLES / name, *flags.split())
    assert message in said and ("For example: ctmc-dro solve" in said) == works
    if works:
        cli("", *shlex.split(said.partition("For example: ctmc-dro")[2]))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("comma", r"line 2 \(beds = 1,200\).*comma"),
        ("profile_string", r"write \[profile\]"),
        ("windows_path", "backslash"),
    ],
)
def test_a_slip_in_a_scenario(name, message):
    with pytest.raises(InputError, match=message):
        read_scenario(TABLES / f"{name}.toml")


def test_a_scenario_has_every_option_and_its_messages_name_keys(tmp_path):
    for name in ("two_filters.csv", "hours.csv"):
        shutil.copy(TABLES / name, tmp_path)
    classes = "".join(
        f"[{name}]\narrivals_per_year = 5\nmean_stay_days = 2\n" for name in ("mandatory", "nonmandatory")
    )

    def scenario(profile, version=2):
        (path := tmp_path / "ward.toml").write_text(
            f"format_version = {version}\nbeds = 9\n{classes}[profile]\n{profile}"
        )
        return read_scenario(path)

    keys = 'file = "two_filters.csv"\nlevel = true\ntime = "month"\nsince = 2023-01-01\nwhere = {site = "North"}\n'
    assert scenario(keys + 'sum = ["Urgent", "Planned"]').rate1 == pytest.approx(4600)
    assert scenario('file = "hours.csv"', version=1).period == 1 / 365
    with pytest.raises(
        InputError, match=r"""the key row or the key where, or add them with sum = "all".*row = 'Urgent'"""
    ):
        scenario(keys)
    with pytest.raises(InputError, match="profile.time needs format_version = 2"):
        scenario(keys, version=1)


DATES = pd.date_range("2023-01-01", "2023-12-31")
STARTS = pd.date_range("2023-01-01", periods=12, freq="MS")
FISCAL = YEAR[9:] + YEAR[:9]
TWICE = [2 * n for n in YEAR]
OTHER = [n // 3 + k for k, n in enumerate(YEAR)]
REST = np.subtract(YEAR, OTHER).tolist()
LAYOUTS = {
    "a column for each year":
        (long("Month,2021,2022,Change", MONTHS, OTHER, np.subtract(TWICE, OTHER), [1] * 12), {}, YEAR, 365),
    "one of those years": (long("Month,FY2021,FY2022", MONTHS, OTHER, YEAR), {"column": "FY2022"}, YEAR, 365),
    "a row for each year, newest first": (text(["Year", *MONTHS, "Total"], [2022, *TWICE, 9200],
        [2021, *[0.0] * 11, 0], ["Average", *YEAR, 4600]), {"since": 2021}, YEAR, 365),
    "years and month numbers":
        (text(["Year", *range(1, 13)], [2021, *OTHER], [2022, *np.subtract(TWICE, OTHER)]), {}, YEAR, 365),
    "years in merged cells":
        (long("Year,Month,n", [2021, *[""] * 11, 2022, *[""] * 11], MONTHS * 2, YEAR * 2), {}, YEAR, 365),
    "years as sections":
        ("Month,n\n" + "".join(f"{y}\n" + text(*zip(MONTHS, YEAR, strict=True)) for y in (2021, 2022)), {}, YEAR, 365),
    "groups as sections, with a total": ("Month,n\n" + "".join(f"{g}\n" + text(*zip(MONTHS, n, strict=True)) for g,
        n in (("Men", OTHER), ("Women", REST), ("Total", YEAR))), {"repeated": "sum"}, YEAR, 365),
    "groups in merged cells": (long("Site,Month,n", ["North", *[""] * 11, "South", *[""] * 11], MONTHS * 2,
        YEAR + OTHER), {"row": "North"}, YEAR, 365),
    "sexes under merged months": (text(["", *(cell for m in MONTHS for cell in (m, ""))],
        ["Site", *["Men", "Women"] * 12], ["North", *np.ravel([OTHER, REST], "F")]), {"sum": "all"}, YEAR, 365),
    "headings with no corner": (text(MONTHS, ["North", *YEAR]), {}, YEAR, 365),
    "tables one under another":
        ("".join(text(["", *(f"{m} {y}" for m in MONTHS)], ["Arrivals", *YEAR]) for y in (2021, 2022)), {}, YEAR, 365),
    "quarterly subtotals":
        (long("Period,n", [*MONTHS[:3], "Q1", *MONTHS[3:], "2023"], [*YEAR[:3], 940, *YEAR[3:], 4600]), {}, YEAR, 365),
    "notes beside months": (long("Month,n", [*MONTHS[:10], "Nov (p)", "Dec*"], YEAR), {}, YEAR, 365),
    "a report date beside the month": (long("month,published,n", STARTS.strftime("%Y-%m"),
        (STARTS + pd.Timedelta(days=45)).date, YEAR), {}, YEAR, 365),
    "a period's start and end":
        (long("from,to,n", STARTS.date, (STARTS + pd.offsets.MonthEnd()).date, YEAR), {}, YEAR, 365),
    "a running total": (long("Month,Detained,Running total", MONTHS, YEAR, np.cumsum(YEAR)), {}, YEAR, 365),
    "another number": (long("Month,Admissions,Mean age,Total beds", MONTHS, YEAR, [40] * 12, [99] * 12), {}, YEAR, 365),
    "a fiscal year, newest first": (long("FY,Month,n", [2023] * 12 + [2022] * 12, (MONTHS[9:] + MONTHS[:9])[::-1] * 2,
        FISCAL[::-1] * 2), {}, FISCAL, 365),
    "a fiscal year and a range": (long("FY,Month,n", [2022] * 12 + [2023] * 12, (MONTHS[9:] + MONTHS[:9]) * 2,
        TWICE + FISCAL), {"since": "2022-10"}, FISCAL, 365),
    "a name with 'all' in it": (long("m,Site,n", MONTHS * 3, ["All Saints"] * 12 + ["City"] * 12 + ["All sites"] * 12,
        OTHER + REST + YEAR), {"sum": "all"}, YEAR, 365),
    "two values of one filter": (long("m,Site,n", MONTHS * 3, np.repeat(["a", "b", "c"], 12), OTHER + REST + TWICE),
        {"where": {"site": ["a", "b"]}}, YEAR, 365),
    "year, month and day": (long("year,month,day,n", DATES.year, DATES.month, DATES.day, DATES.month), {"by": "month"},
        FLAT * np.arange(1, 13), 365),
    "days down and months across": (text(["Day", *MONTHS],
        *([d, *(5 if d <= n else "" for n in FLAT)] for d in range(1, 32))), {}, [5] * 365, 365),
    "a year of hours":
        (long("time,n", pd.date_range("2023-01-01", periods=8760, freq="60min"), HOURS * 365), {}, [179] * 365, 365),
    "a year of hours, as a day": (long("time,n", pd.date_range("2023-01-01 05:00", periods=8000, freq="60min"),
        np.resize(np.roll(HOURS, -5), 8000)), {"by": "hour"}, HOURS, 1),
    "a year of days, as a week":
        (long("date,n", DATES.date, DATES.day_of_week + 1), {"period_days": 7}, [7, 1, 2, 3, 4, 5, 6], 7),
    "working days": (long("date,n", (work := pd.bdate_range("2023-01-02", periods=40)).date, work.day_of_week + 1),
        {"period_days": 7}, [1, 2, 3, 4, 5, 0, 0], 7),
    "hours down and weekdays across":
        (text(["Hour", *WEEKDAYS], *([h, *[n] * 7] for h, n in enumerate(HOURS))), {}, HOURS * 7, 7),
    "weekdays down and hours across": (text(["", *range(24)], *([day, *HOURS] for day in WEEKDAYS)), {}, HOURS * 7, 7),
    "dates down and hours across": (text(["Date", *(f"{h}:00" for h in range(24))],
        *([day, *HOURS] for day in DATES.date[:9])), {"period_days": 1}, HOURS, 1),
    "weekday and hour in one":
        (long("when,n", [f"{d} {h:02}:00" for d in WEEKDAYS for h in range(24)], HOURS * 7), {}, HOURS * 7, 7),
    "weekday numbers": (long("day_of_week,n", range(1, 8), range(11, 18)), {}, range(11, 18), 7),
    "hours 1 to 24": (long("hour ending,n", range(1, 25), HOURS), {}, HOURS, 1),
    "hours with am and pm":
        (long("hour,n", [f"{h % 12 or 12} {'ap'[h // 12]}m" for h in range(24)], HOURS), {}, HOURS, 1),
    "a day from 06:00": (long("time,n", [f"{(h + 6) % 24:02}:00" for h in range(24)], HOURS), {}, HOURS, 1),
    "a night": (long("time,n", ["22:00", "23:00", "00:00", "01:00"], [1, 2, 3, 4]), {}, [3, 4, *[0] * 20, 1, 2], 1),
    "shifts across midnight":
        (long("shift,n", ["06:00-14:00", "14:00-22:00", "22:00-06:00"], [8, 16, 4]), {}, [3, 8, 16, 1], 1),
    "bands that end at :59": (long("band,n", ["00:00-07:59", "08:00-23:59"], [8, 32]), {}, [8, 32], 1),
    "bands of whole hours": (long("hours,n", ["0-5", "6-11", "12-17", "18-23"], [1, 2, 3, 4]), {}, [1, 2, 3, 4], 1),
    "bands with am and pm": (long("time,n", ["8-11am", "11-1pm", "1pm to 5pm"], [3, 4, 8]), {}, [0, 3, 4, 8, 0], 1),
    "quarters by their months": (long("quarter,n", ["Oct-Dec 2022", "Jan-Mar 2023", "Apr-Jun 2023", "Jul-Sep 2023"],
        [1, 2, 3, 4]), {}, [1, 2, 3, 4], 365),
    "fiscal quarters": (long("period,n", [f"{y} Q{q}" for y in ("2019/20", "2020/21") for q in range(1, 5)],
        [1, 2, 3, 4, 3, 4, 5, 6]), {}, [2, 3, 4, 5], 365),
    "labels taken as equal slots":
        (long("shift,n", ["early", "late", "night"], [1, 2, 3]), {"time": "none"}, [1, 2, 3], None),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout(name, read):
    content, options, expected, period = LAYOUTS[name]
    assert_reads(read(content, **options), list(expected), period)


@pytest.mark.parametrize(
    ("content", "options", "messages"),
    [
        (long("month,n", [f"2019~{m}" for m in range(1, 13)], YEAR), {},
            ["not understood: line 2, column 1 ('2019~1')"]),
        (long("shift,n", ["early", "late", "night"], [1, 2, 3]), {}, ["not understood", "--time none"]),
        (long("month,n", np.arange(12) / 12 + 2019, YEAR), {"column": "n"}, ["not understood"]),
        (text(["", *(f"okres {m}" for m in range(12))], ["a", *YEAR]), {}, ["not understood", "okres 0"]),
        (long("year,n", range(2010, 2022), YEAR), {}, ["one count a year"]),
        (long("month,n", [*MONTHS, "Jan 2o24"], [*YEAR, 5]), {}, ["line 14, column 1 ('Jan 2o24')"]),
        (long("month,n", MONTHS, ["x1", *YEAR[1:5], "?!", "N/A", *YEAR[7:]]), {},
            ["2 problems", "line 2", "line 7", "July has no count", "Once it is mended"]),
        (long("month,when,n", STARTS.strftime("%Y-%m"), (STARTS + pd.Timedelta(days=45)).date, YEAR), {},
            ["several columns hold times", "--time month"]),
        (long("m,Area,n", MONTHS * 3, np.repeat(["North", "South", "England"], 12), OTHER + REST + YEAR),
            {"repeated": "sum"}, ["'England' is the sum of the others", "--sum North --sum South"]),
        (long("m,Area,n", MONTHS * 2, np.repeat(["a", "b"], 12), OTHER + REST)[:-11], {"sum": "all"},
            ["not every series has every time"]),
        (long("m,Area,n", MONTHS, ["a"] * 12, YEAR), {"where": {"area": "b"}, "row": "c"},
            ["no row has 'b' under 'Area', which holds 'a'", "labelled 'c'"]),
        (long("time,n", ["08:00", "09:00", "11:00", "12:00"], [1, 2, 3, 4]), {}, ["10:00 is missing"]),
        (long("band,n", ["00:00-12:00", "08:00-24:00"], [1, 2]), {}, ["08:00 comes twice"]),
        (long("month,n", MONTHS, YEAR), {"since": "2019"}, ["no year"]),
        (long("month,n", STARTS.date, YEAR), {"since": "2030"}, ["run from 2023-01-01 to 2023-12-01"]),
        (long("month,n", STARTS.date, YEAR), {"until": "soon"}, ["--until must be a date"]),
        (long("month,n", STARTS.date, YEAR), {"by": "hour"}, ["cannot be counted --by hour"]),
        (long("day,x7", DATES.strftime("%Y-%m-%d 09:30"), DATES.day), {}, ["a row may be one person", "--events"]),
    ],
    ids=lambda value: value[0][:30] if isinstance(value, list) else "",
)  # fmt: skip
def test_what_is_in_doubt_is_refused_with_every_cause(content, options, messages, read):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    assert all(message in str(caught.value) for message in messages), caught.value


@pytest.mark.parametrize("lost", ["", "NaN", "about 0", "полночь"])
def test_a_count_that_lost_its_hour_is_not_taken_as_closed(read, lost):
    with pytest.raises(InputError, match="00:00 never appears.*line 2, column 2"):
        read(long("hour,n", [lost, *range(1, 24)], HOURS))
    assert read(long("hour,n", [*range(24), "Unknown"], [*HOURS, 9])).level == 179
    assert read(long("hour,n", [*range(8, 18), ""], [5] * 10 + [50])).level == 50


def test_a_year_a_quarter_and_a_count_are_no_date(read):
    rows = "".join(f"{year}\t{q}\t{4 + q}\n" for year in (2006, 2007) for q in range(1, 5))
    for mark in "\t ":
        assert_reads(read(f"Year\tQuarter\tDetained\n{rows}".replace("\t", mark)), [5, 6, 7, 8], 365)


def test_a_total_above_the_counts_warns(read):
    with pytest.warns(ModelWarning, match="some may be lost"):
        read(long("month,n", [*MONTHS, "Total"], [*YEAR, 5000]))


def test_shares_and_weights_give_a_shape_but_a_running_total_does_not(read):
    assert_reads(read(long("month,share", MONTHS, [f"{n / 100}%" for n in YEAR])), np.divide(YEAR, 100), 365)
    assert_reads(read(long("date,weight", DATES.date, DATES.month)), DATES.month.to_numpy(), 365)
    with pytest.raises(InputError, match="running total"):
        read(long("month,Cumulative admissions", MONTHS, np.cumsum(YEAR)))


def test_a_year_may_head_the_counts(read):
    assert "'2003' as 52 equal weeks" in read(long("week,2003", range(1, 53), [30] * 52)).summary


def test_hours_alone_are_no_counts(read):
    with pytest.raises(InputError, match="no counts"):
        read(long("hour", range(24)))


def test_a_log_with_a_spreadsheets_day_numbers(read):
    days = np.repeat(44927 + np.arange(365), 2)  # 2023
    assert_reads(read(long("arrived,age", days, 20 + np.arange(730) % 50)), 2 * FLAT, 365)
    census = long("Date,Adults in shelter", DATES.date, 44000 + DATES.month)  # as large as day numbers, but counts
    assert_reads(read(census, by="month"), FLAT * (44000 + np.arange(1, 13)), 365)


def test_dates_of_six_digits(read):
    assert_reads(
        read(long("date,calls", DATES.strftime("%y%m%d"), DATES.month), by="month"), FLAT * np.arange(1, 13), 365
    )
    with pytest.raises(InputError, match="date"):
        read(long("date,calls", DATES.strftime("%d%m%y"), DATES.month))


def test_a_blank_first_month_does_not_move_the_year(read):
    series = read(long("month,n", pd.period_range("2021-01", periods=24, freq="M"), ["", *YEAR[1:], *YEAR]))
    assert_reads(series, YEAR, 365)
    assert "1 blank slot" in series.summary


def test_partial_slots_are_noticed(read):
    months = pd.period_range("2021-01", periods=24, freq="M")
    for counts, name in (
        ([40, *YEAR[1:], *YEAR], "January 2021"),
        ([*YEAR, *YEAR[:3], 50, *[0] * 8], "April 2022 to December 2022"),
    ):
        with pytest.warns(ModelWarning, match=f"{name} looks partial"):
            assert_reads(read(long("month,n", months, counts)), YEAR, 365)
    assert read(long("month,n", months, [*YEAR, *YEAR[:11], 20]), until=2022).level == 4460
    with pytest.warns(ModelWarning, match="December has only 20.*it is kept"):
        assert read(long("month,n", MONTHS, [*YEAR[:11], 20])).level == 4320
    assert read(long("month,n", months, np.arange(1, 25) * 100)).warnings == ()  # growth is not a partial start


def test_a_frame_or_a_series():
    periods = pd.Series(YEAR, pd.period_range("2023-01", periods=12, freq="M"))
    zoned = pd.Series(YEAR, STARTS.tz_localize("UTC"), name="admissions")
    tidy = pd.DataFrame(
        {"month": STARTS.repeat(2), "sex": pd.Categorical(["m", "f"] * 12), "n": np.ravel([OTHER, REST], "F")}
    )
    for data, options in (
        (periods, {}),
        (zoned.astype("Int64"), {}),
        (tidy, {"sum": "all"}),
        (tidy.set_index(["month", "sex"])["n"], {"repeated": "sum"}),
        (tidy.pivot(index="sex", columns="month", values="n"), {"sum": ["m", "f"]}),
        (pd.DataFrame([YEAR, YEAR], [2021, 2022], MONTHS), {}),
        (pd.Series(STARTS.repeat(YEAR).to_period("M")), {}),
    ):
        assert_reads(read_profile(data, level=True, **options), YEAR, 365)
    assert_reads(read_profile(pd.Series(YEAR), level=True), YEAR, None)
    with pytest.raises(InputError, match="the data: .*For example: row='m'"):
        read_profile(tidy)


def test_a_large_table_is_read_as_a_small_one_is(read):
    hours = pd.date_range("2021-01-01", periods=3 * 8760, freq="60min")
    body = long(
        "when,site,n",
        np.repeat(hours.strftime("%d/%m/%Y %H:%M"), 2),
        ["a", "b"] * len(hours),
        np.repeat(np.resize(HOURS, len(hours)), 2),
    )
    assert_reads(read(f"A title\n\n{body}Total,,9\nSource: ours\n", row="b"), 179 * FLAT, 365)
    with pytest.raises(InputError, match=r"line 40001, column 3 \('1o'\)"):
        lines = body.split("\n")
        read("\n".join([*lines[:40000], lines[40000].rpartition(",")[0] + ",1o", *lines[40001:]]), sum="all")


def test_archives_and_the_limit_on_size(tmp_path, monkeypatch):
    content = long("month,n", MONTHS, YEAR)
    with zipfile.ZipFile(path := tmp_path / "tables.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("a.csv", "more/b.csv", "README.txt", "__MACOSX/._a.csv"):
            archive.writestr(name, content)
        archive.writestr("large.csv", content + " " * 9000)
    with pytest.raises(InputError, match="several files.*'a.csv', 'more/b.csv', 'large.csv'.*--sheet a.csv"):
        read_profile(path)
    monkeypatch.setattr(unpack, "LARGEST_TABLE", 5000)
    assert_reads(read_profile(path, sheet="b", level=True), YEAR, 365)
    (packed := tmp_path / "large.gz").write_bytes(gzip.compress(b"1\n" * 9000))
    (plain := tmp_path / "large.csv").write_bytes(b"1\n" * 9000)
    for file, options in ((path, {"sheet": "large"}), (packed, {}), (plain, {})):
        with pytest.raises(InputError, match="over the size limit"):
            read_profile(file, **options)
    packed.write_bytes(gzip.compress(content.encode())[:-12])
    with pytest.raises(InputError, match="not a readable archive"):
        read_profile(packed)


def test_one_look(cli, tmp_path):
    out = cli("inspect", TABLES / "second_date_iso.csv", "--fit", "sinusoid", "--plot", tmp_path / "look.png")
    assert "time: month of a year" in out and "July" in out and (tmp_path / "look.png").stat().st_size > 10_000
    found = cli.json("inspect", TABLES / "stays.csv")
    assert found["level"] == 730 and found["mean_stay"] == pytest.approx(24.79, abs=0.01) and len(found["rows"]) == 12
    assert ["days_held", "another number"] in found["columns"] and "far from exponential" in cli.err


@pytest.mark.parametrize("examples", [25, pytest.param(300, marks=pytest.mark.slow)])
def test_a_known_series_in_random_layouts(examples):
    counts = layouts.batch(examples // 100, examples)
    assert counts["cases", "drawn"] == examples and counts["damaged", "refused"] > examples / 2
