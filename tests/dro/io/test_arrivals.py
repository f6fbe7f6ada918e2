"""Arrival tables as people save them."""

import calendar
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from ctmc_dro import InputError, Steps, read_profile
from gallery import ROOT, SMALL

COUNTS = [1200, 950, 800, 1500, 1400, 1750, 1300, 1250, 990, 1010, 1100, 1050]


NUMBERS = [10, 11, 12, *range(1, 10)]


MONTHS = [calendar.month_name[n] for n in NUMBERS]


DATES = [datetime.date(2002 + (n < 10), n, 1) for n in NUMBERS]


DAYS = np.array([calendar.mdays[n] for n in NUMBERS])


EXPECTED = Steps(COUNTS / DAYS, DAYS)


USBP = ROOT.parent / "shared/inputs/usbp_monthly_encounters_fy2003.csv"


def long(labels=MONTHS, counts=COUNTS, separator=",", header="month,count"):
    return (
        header.replace(",", separator)
        + "\n"
        + "".join(f"{a}{separator}{b}\n" for a, b in zip(labels, counts, strict=True))
    )


def wide(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def dated(form):
    return long([date.strftime(form) for date in DATES])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profile(path, **options)

    return read


def assert_same(profile, expected):
    np.testing.assert_allclose(profile._levels, expected._levels, rtol=1e-12)
    np.testing.assert_allclose(profile._edges, expected._edges, rtol=1e-12)


GROUPED = [f"{count:,}" for count in COUNTS]


FORMS = {
    "clean": long(),
    **{name: long(header="mes,año").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"separated by {mark!r}": long(separator=mark) for mark in ("\t", ";", "|", " ", "   ", " , ")},
    **{
        f"dates as {form}": dated(form)
        for form in ("%b", "%b-%y", "%B %Y", "%Y-%m", "%m/%Y", "%YM%m", "%Y%m", "%m/%y", "%m.%Y")
    },
    **{
        f"dates as {form}": dated(form)
        for form in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", '"%b %d, %Y"', "%Y-%m-%dT00:00:00Z")
    },
    "line ends": long().replace("\n", "\r"),
    "small counts": long(counts=[count / 10 if count % 10 else count // 10 for count in COUNTS]),
    "capitals": long().upper(),
    "German": long(["Okt", "Nov", "Dez", "Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep"]),
    "numbered months": long(NUMBERS),
    "newest first": long(DATES[::-1], COUNTS[::-1]),
    "no header": long().split("\n", 1)[1],
    "declared separator": "sep=;\n" + long(separator=";"),
    "decimal commas": long(counts=[f"{count / 100:.2f}".replace(".", ",") for count in COUNTS], separator=";"),
    "grouped, with a total": long(counts=[f'"{text}"' for text in GROUPED]) + f'Total,"{sum(COUNTS):,}"\n',
    "grouped by spaces": long(counts=[text.replace(",", "\u202f") for text in GROUPED]),
    "titles and notes": "Arrivals, by month\nOctober 2003\n\n"
    + long().replace("\n", ",,\n\n")
    + "Source: annual report, 2004\n",
    "an index column": ",month,count\n"
    + "".join(f"{k},{m},{c}\n" for k, (m, c) in enumerate(zip(MONTHS, COUNTS, strict=True))),
    "a fiscal year column": long([f"2003,{month}" for month in MONTHS], header="fiscal year,month,count"),
    "a calendar year column": long([f"{date.year},{date.month}" for date in DATES], header="year,month,count"),
    "wide": wide(["place", *MONTHS, "Total"], ["here", *COUNTS, sum(COUNTS)]),
    "wide, bare": wide(MONTHS, COUNTS, separator="\t"),
    "wide, two years": wide(["year", *MONTHS], [2002, *(c - 100 for c in COUNTS)], [2003, *(c + 100 for c in COUNTS)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_profile(read, form):
    series = read(FORMS[form])
    assert_same(series.profile, EXPECTED)
    assert "12 months from October" in series.summary and series.period_days == 365


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(str, COUNTS)),
        wide(COUNTS),
        "count\n" + "\n".join(map(str, [*COUNTS, sum(COUNTS)])),
        long(range(1, 13), header="n,count"),
    ],
)
def test_bare_numbers_are_equal_slots(read, content):
    assert_same(read(content).profile, Steps(COUNTS))


def test_choosing_a_series(read):
    other = COUNTS[::-1]
    stacked = "place,month,count\n" + "".join(
        f"{place},{m},{c}\n"
        for place, counts in (("a", other), ("b", COUNTS))
        for m, c in zip(MONTHS, counts, strict=True)
    )
    for content, flag, choice in (
        (wide(["", *MONTHS], ["a", *other], ["b", *COUNTS]), "row", "B"),
        (long(counts=[f"{a},{b}" for a, b in zip(other, COUNTS, strict=True)], header="month,a,b"), "column", 3),
        (stacked, "row", "b"),
        (wide(["Total", *MONTHS, "place"], [14300, *other, "a"], [14300, *COUNTS, "b"]), "row", "b"),
    ):
        assert_same(read(content, **{flag: choice}).profile, EXPECTED)
        with pytest.raises(InputError, match=f"--{flag}"):
            read(content)


def changed(value):
    return long(counts=[*COUNTS[:3], value, *COUNTS[4:]])


@pytest.mark.parametrize(
    "content, message, option, january",
    [
        (long(counts=GROUPED, separator=";"), r"line 2, column 2 \('1,200'\).*--decimal", {"decimal": "point"}, 1500),
        (changed("N/A"), "January has no count at line 5.*--missing", {"missing": "zero"}, 0),
        (
            changed(-4),
            "January has a negative count at line 5.*--missing",
            {"missing": "interpolate"},
            31 * (800 / 31 + 50) / 2,
        ),
        (long().replace("January,1500\n", ""), "January is missing.*--missing", {"missing": "zero"}, 0),
        (long() + "January,500\n", "January comes twice, at line 5.*line 14.*--repeated", {"repeated": "sum"}, 2000),
    ],
)
def test_what_is_ambiguous_is_named_with_the_option_that_settles_it(read, content, message, option, january):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **option).profile.rates[3] * 31 == pytest.approx(january)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("just words\n", "no counts"),
        (changed("15oo"), r"line 5, column 2 \('15oo'\) is not a number"),
        (long(counts=GROUPED), "several series|quotes"),
        (long(counts=[0] * 12), "all zero"),
        (long(["03/04/2003", "04/04/2003", "05/04/2003"], [1, 2, 3]), "--date-order"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 broken", "workbook"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_days_and_weeks(read):
    days = [datetime.date(2003, 10, 1) + datetime.timedelta(n) for n in range(7305)]
    counts = [day.month + day.year % 2 for day in days]
    year = read(long([day.strftime("%d/%m/%Y") for day in days[:366]], counts[:366]))
    assert year.profile.rates == tuple(counts[:151] + counts[152:366]) and "29 February" in year.summary
    np.testing.assert_allclose(read(long(days, counts)).profile.rates, np.add(NUMBERS, 0.5), atol=0.01)
    weeks = read(long(days[:364:7], range(1, 53)), level=True)
    assert weeks.profile.widths == (7,) * 51 + (8,) and weeks.level == pytest.approx(52 * 53 / 2 + 52 / 7)


def test_weekdays_need_a_weekly_model(read):
    week = read(long(["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"], range(7)), level=True)
    with pytest.raises(InputError, match="--period-days 7"):
        week.apply(SMALL)
    model = week.apply(SMALL.replace(period=7 / 365))
    assert model.rate1 + model.rate2 == pytest.approx(3 * 365) and model.rate1 / model.rate2 == pytest.approx(
        144.323 / 93.976
    )


def test_smooth_fits_recover_the_shape_that_made_the_counts(read):
    edges = 2 * np.pi * (np.cumsum([0, *DAYS]) / 365 - 0.1)
    content = long(counts=np.diff(edges - 0.4 * np.cos(edges)).tolist())
    wave = read(content, fit="sinusoid").profile
    assert (wave.amplitude, wave.shift) == pytest.approx((0.4, 0.1))
    np.testing.assert_allclose(read(content, fit="fourier").profile(np.arange(9) / 9), wave(np.arange(9) / 9))
    with pytest.raises(InputError, match="below zero"):
        read(long(counts=[100] + [0] * 11), fit="fourier", missing="zero")


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Arrivals"], [], ["month", "count"], *zip(DATES, COUNTS, strict=True), ["Total", "=SUM(B4:B15)"]):
        book.active.append(row)
    book.save(path := tmp_path / "table.xlsx")
    assert_same(read_profile(path).profile, EXPECTED)
    book.create_sheet("Other").append([1, 2, 3])
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_profile(path)
    assert read_profile(path, sheet="other").profile == Steps([1, 2, 3])


@pytest.mark.skipif(not USBP.exists(), reason="the published file is not part of the project")
def test_the_border_patrols_file_as_published(cli):
    model = cli.json("solve --method fluid --level --profile", USBP, "--row", "Monthly Total")["model"]
    assert "12 months from October, total 931,557" in cli.err and model["rate1"] + model["rate2"] == pytest.approx(
        931_557
    )
    assert model["profile1"]["rates"] == list(read_profile(ROOT / "examples/border-patrol-fy2003.csv").profile.rates)
    assert read_profile(USBP, row="Big Bend", level=True).level == pytest.approx(10_319)
    assert "'Tucson'" in cli.refusal("solve --profile", USBP)


def test_a_strict_workbook_is_refused_by_name(tmp_path):
    book, plain = openpyxl.Workbook(), io.BytesIO()
    for month in range(1, 13):
        book.active.append([month, 10 * month])
    book.save(plain)
    strict = {
        b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
        b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
    }
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path := tmp_path / "strict.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for old, new in strict.items():
                content = content.replace(old, new)
            target.writestr(name, content)
    with pytest.raises(InputError, match="Strict Open XML.*save it as"):
        read_profile(path)
