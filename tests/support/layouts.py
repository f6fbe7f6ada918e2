"""A known series, written in a random layout: `python tests/support/layouts.py 2000` counts many.

An ordinary layout must give the series back. A damaged one must do so too, or be refused with its cause.
"""

import calendar
import csv
import datetime
import gzip
import io
import tempfile
import zipfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd

from ctmc_dro import InputError, read_profile
from sampling import BATCH, main

MONTH_FORMS = [
    "%Y-%m",
    "%Y_%m",
    "%Y%m",
    "%b-%y",
    "%B %Y",
    "%m/%Y",
    "%YM%m",
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d %b %Y",
]
DAY_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%Y%m%d", "%Y-%m-%dT00:00:00Z", "%a, %d %B %Y"]
STAMP_FORMS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%dT%H:%M:%S+01:00",
    "%m/%d/%Y %I:%M %p",
    "%d/%m/%Y %H:%M:%S",
]
CLOCK_FORMS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%Hh%M"]


class Known(NamedTuple):
    """The `times` and count of each row; the arrivals expected in each slot, the period, and any options needed."""

    headings: list
    times: list
    counts: list
    expected: np.ndarray
    period: float
    options: dict = {}


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def counts_for(random, size):
    return (pick(random, 8, 90, 1500, 60000) * random.uniform(0.6, 1.4, size)).round().astype(int)


def monthly(random):
    start, years = int(random.integers(1, 13)), int(random.integers(1, 4))
    first = 12 * int(random.integers(1998, 2024)) + start - 1
    dates = [datetime.date(key // 12, key % 12 + 1, 1) for key in range(first, first + 12 * years)]
    counts, style = counts_for(random, len(dates)), pick(random, "one", "one", "apart", "fiscal", "bare")
    name = pick(random, "%b", "%B", "%m", "%-m")
    lengths = np.array([calendar.monthrange(date.year, date.month)[1] for date in dates])
    usual = np.array([calendar.mdays[date.month] for date in dates])
    if style == "bare" and years == 1:
        headings, times, lengths = ["Month"], [[f"{date:{'%B' if name[-1] == 'm' else name}}"] for date in dates], usual
    elif style == "fiscal" and start > 1:
        form = pick(random, "{b}", "FY{b}", "{a}/{c:02}", "FY {a}-{c:02}")
        spans = [dates[0].year + k // 12 for k in range(len(dates))]
        times = [
            [form.format(a=a, b=a + 1, c=(a + 1) % 100), f"{date:%b}"] for a, date in zip(spans, dates, strict=True)
        ]
        headings, lengths = ["Fiscal Year", "Month"], usual
    elif style == "apart":
        headings, times = ["year", "month"], [[str(date.year), f"{date:{name}}"] for date in dates]
    else:
        form = pick(random, *MONTH_FORMS)
        headings, times = [pick(random, "Month", "Period", "date")], [[f"{date:{form}}"] for date in dates]
    expected = counts.reshape(-1, 12).sum(axis=0) / lengths.reshape(-1, 12).sum(axis=0) * usual[:12]
    return Known(headings, times, counts, expected, 365)


def quarterly(random):
    first = 4 * int(random.integers(1998, 2024)) + int(random.integers(4))
    keys = range(first, first + 4 * int(random.integers(1, 5)))
    form = pick(
        random,
        ["{y}Q{q}"],
        ["Q{q} {y}"],
        ["{y}-Q{q}"],
        ["FY{y} Q{q}"],
        ["{y}", "Q{q}"],
        ["{y}", "{q}"],
        ["{y}-{m:02}-01"],
    )
    times = [[part.format(y=key // 4, q=key % 4 + 1, m=3 * (key % 4) + 1) for part in form] for key in keys]
    counts = counts_for(random, len(keys))
    return Known(["Year", "Quarter"][-len(form) :], times, counts, counts.reshape(-1, 4).mean(axis=0), 365)


def first_day(random):
    return datetime.datetime(
        int(pick(random, 2001, 2009, 2013, 2021)), int(random.integers(1, 13)), 1
    )  # no leap day follows


def daily(random):
    days, form = pick(random, 365, 7 * int(random.integers(5, 20))), pick(random, *DAY_FORMS)
    start, counts = first_day(random), counts_for(random, days)
    times = [[f"{start + datetime.timedelta(k):{form}}"] for k in range(days)]
    if days == 365:
        return Known(["Date"], times, counts, counts, 365)
    return Known(["Date"], times, counts, counts.reshape(-1, 7).mean(axis=0), 7, {"period_days": 7})


def of_a_day(random):
    style, form = pick(random, "hours", "clock", "bands"), pick(random, *CLOCK_FORMS)
    minutes = np.arange(0, 1441, 60 if style == "hours" else pick(random, 30, 60, 120))
    if style == "bands":
        minutes = np.union1d([0, 480, 1440], random.choice(minutes, 4))
    clocks = [f"{datetime.datetime(2000, 1, 1) + datetime.timedelta(minutes=int(m)):{form}}" for m in minutes]
    times = [
        [str(k)] if style == "hours" else [clocks[k] + f"-{clocks[k + 1]}" * (style == "bands")]
        for k in range(len(minutes) - 1)
    ]
    counts = counts_for(random, len(times))
    return Known(["Hour" if style == "hours" else "Time"], times, counts, counts, 1)


def of_a_week(random):
    style, weeks = pick(random, "weekdays", "by hour", "stamps", "date and hour"), 1
    start, name = first_day(random), pick(random, "%a", "%A")
    if style == "weekdays":
        headings, times = ["Day"], [[f"{start + datetime.timedelta(k):{name}}"] for k in range(7)]
    else:
        weeks = 1 if style == "by hour" else int(random.integers(2, 5))
        forms = {
            "by hour": [name, "%-H"],
            "stamps": [pick(random, *STAMP_FORMS)],
            "date and hour": ["%Y-%m-%d", pick(random, "%H:%M", "%-H")],
        }[style]
        times = [[f"{start + datetime.timedelta(hours=k):{form}}" for form in forms] for k in range(168 * weeks)]
        headings = ["Day", "Hour"] if len(forms) > 1 else ["Time"]
    counts = counts_for(random, len(times))
    return Known(
        headings, times, counts, counts.reshape(weeks, -1).mean(axis=0), 7, {"period_days": 7} if weeks > 1 else {}
    )


def as_log(random):
    """Rows, and what they should give."""
    start, form = first_day(random), pick(random, *STAMP_FORMS, *DAY_FORMS[:5])
    days = [start + datetime.timedelta(k) for k in range(365)]
    counts = random.poisson(pick(random, 2, 15), 365) + 1
    came = [
        day + datetime.timedelta(minutes=int(m))
        for day, n in zip(days, counts, strict=True)
        for m in random.integers(0, 1440, n)
    ]
    columns = {
        pick(random, "arrived", "Admission Date", "BookInDateTime", "timestamp"): [f"{at:{form}}" for at in came]
    }
    left = [at + datetime.timedelta(random.exponential(9)) for at in came]
    for name, values in {
        pick(random, "discharged", "Release Date", "book_out"): [f"{at:{form}}" * (at < days[-1]) for at in left],
        "Age": random.integers(18, 90, len(came)),
        "patient_id": random.permutation(len(came)) + 70000,
        "Sex": random.choice(["F", "M"], len(came)),
        "Date of birth": [f"{at - datetime.timedelta(int(random.integers(7000, 15000))):%Y-%m-%d}" for at in came],
    }.items():
        if random.random() < 0.5:
            columns[name] = values
    names = list(random.permutation(list(columns)))
    body = [[str(cell) for cell in row] for row in zip(*map(columns.get, names), strict=True)]
    body = pick(random, body, body[::-1], [body[k] for k in random.permutation(len(body))])
    months = np.array([(day.month - start.month) % 12 for day in days])
    return [names, *body], Known([], [], [], np.bincount(months, counts), 365)


def as_table(random, known, written):
    """Long or wide, with or without other series and totals. Returns the rows, and the options that find the series."""
    times, counts = known.times, list(known.counts)
    if random.random() < 0.3 and known.period == 365:
        times, counts = times[::-1], counts[::-1]
    other, third = ([int(n * random.uniform(0.3, 0.9)) for n in counts] for _ in range(2))
    series, options = {"North": counts}, {}
    company = pick(random, "alone", "alone", "another", "with a total", "in parts", "in parts with a total")
    if company.startswith("in parts"):
        series = {"Men": other, "Women": np.subtract(counts, other)} | ({"Total": counts} if "total" in company else {})
        options = {"sum": pick(random, "all", ["Men", "Women"])}
    elif company != "alone":
        series = {"South": other, "North": counts, "East": third} | (
            {"Total": np.add(counts, other) + third} if "total" in company else {}
        )
    shape = pick(random, "columns", "stacked", "wide") if len(times) <= 400 else pick(random, "columns", "stacked")
    if shape == "columns":
        names = [pick(random, "Arrivals", "count", "Detained")] if company == "alone" else list(series)
        rows = [
            [*known.headings, *names],
            *([*time, *map(written, ns)] for time, *ns in zip(times, *series.values(), strict=True)),
        ]
        if random.random() < 0.3:
            rows.append(["Total", *[""] * (len(known.headings) - 1), *(written(sum(each)) for each in series.values())])
        options = options or ({"column": "North"} if len(series) > 1 else {})
    elif shape == "stacked":
        body = [[*time, name, written(n)] for name, each in series.items() for time, n in zip(times, each, strict=True)]
        body = (
            body
            if random.random() < 0.5
            else [body[k] for k in np.argsort(np.tile(np.arange(len(times)), len(series)), kind="stable")]
        )
        rows = [[*known.headings, "Site", pick(random, "n", "Admissions")], *body]
        options = options or (pick(random, {"row": "North"}, {"where": {"Site": "North"}}) if len(series) > 1 else {})
    else:
        total = random.random() < 0.5
        rows = [
            [heading, *(time[k] for time in times), *["Total"] * (total and k == len(times[0]) - 1)]
            for k, heading in enumerate(known.headings)
        ]
        rows += [[name, *map(written, each), *[written(sum(each))] * total] for name, each in series.items()]
        options = options or ({"row": "North"} if len(series) > 1 else {})
    if shape != "wide" and random.random() < 0.2:
        rows = [[*row, "2026-01-15" if k else "Extracted"] for k, row in enumerate(rows)]
    if shape != "wide" and random.random() < 0.2:
        rows = [[str(k - 1) if k else "", *row] for k, row in enumerate(rows)]
    return rows, options


def saved(random, rows, separator, folder):
    """A path or a data frame."""
    form = pick(random, "text", "text", "text", "gzip", "zip", "xlsx", "frame")
    if form == "frame" and len({*map(len, rows)}) == 1 and separator != ",":
        return pd.DataFrame(rows[1:], columns=rows[0])
    if random.random() < 0.4:
        rows = [["Arrivals, as reported"], [pick(random, "Updated October 2025", "FY 2025", "October 2025")], [], *rows]
    if random.random() < 0.4:
        rows = [*rows, [], ["Source: annual report, 2025"]]
    if form == "xlsx" and len(rows) < 800:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([int(plain) if (plain := cell.replace(",", "")).isdecimal() else cell for cell in row])
        book.save(path := folder / "table.xlsx")
        return path
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=pick(random, "\n", "\r\n")).writerows(rows)
    data = text.getvalue().encode(pick(random, "utf-8", "utf-8", "utf-8-sig", "utf-16"))
    (path := folder / "table").write_bytes(gzip.compress(data) if form == "gzip" else data)
    if form == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("data/table.csv", data)
    return path


def damaged(random, rows):
    """One row is lost or doubled, or one cell is spoilt."""
    rows, n = [list(row) for row in rows], int(random.integers(2, len(rows) - 1)) if len(rows) > 3 else len(rows) - 1
    how = pick(random, "lost", "doubled", "spoilt", "blank") if len(rows) > 8 else "spoilt"
    if how in ("lost", "doubled"):
        rows[n : n + 1] = [rows[n]] * 2 * (how == "doubled")
    else:
        k = random.integers(len(rows[n]))
        rows[n][k] = f"{rows[n][k]}o?7" * (how == "spoilt")
    return rows


def check(seed, damage=False):
    random = np.random.default_rng(seed)
    family = pick(random, monthly, monthly, monthly, quarterly, daily, of_a_day, of_a_week, *[as_log] * (not damage))
    separator = pick(random, ",", ",", ";", "\t", "|")
    if family is as_log:
        (rows, known), options = as_log(random), {}
    else:
        known, mark = family(random), pick(random, "", "", "," if separator == "," else " ")
        rows, options = as_table(random, known, lambda n: f"{n:,}".replace(",", mark))
    with tempfile.TemporaryDirectory() as folder:
        data = saved(random, damaged(random, rows) if damage else rows, separator, Path(folder))
        try:
            series = read_profile(data, level=True, **known.options, **options)
        except InputError as error:
            assert damage and any(cause in str(error) for cause in CAUSES), (seed, str(error))
            return Counter([("damaged", "refused")])
    if damage and any("some may be lost" in text for text in series.warnings):
        return Counter([("damaged", "warned")])
    found = series.to_frame()["arrivals"]
    is_right = (
        series.period_days == known.period
        and len(found) == len(known.expected)
        and np.allclose(found, known.expected, rtol=1e-12)
    )
    assert is_right, (seed, series.summary)
    return Counter([("damaged" if damage else family.__name__, "read rightly")])


CAUSES = (
    "line ",
    "is missing",
    "several series",
    "no series is labelled",
    "no row has",
    "not every series",
    "too few",
    "never appears",
    "comes twice",
)


def batch(number, examples=BATCH):
    seeds = range(number * BATCH, number * BATCH + examples)
    return sum((check(seed) + check(seed, damage=True) for seed in seeds), Counter({("cases", "drawn"): examples}))


if __name__ == "__main__":
    main(batch)
