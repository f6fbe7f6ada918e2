"""A reading uses the whole of every cell, and does not depend on the size of the file. Limits are met at once."""

import gzip
import io
import tracemalloc
import zipfile
from decimal import Decimal
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layouts
from ctmc_dro import InputError, Model, read_profile, read_timeline, transient
from ctmc_dro.io.tables import column, parts, sheet, timestamps
from ctmc_dro.io.tables.times import TimeKind, TimeReading
from gallery import ROOT

START = pd.Timestamp("2023-01-02")
FORMS = {
    "no leading zero": lambda t: f"{t:%Y-%m-%d} {t.hour}:{t:%M}",
    "a comma": lambda t: f"{t:%Y-%m-%d, %H:%M}",
    "p.m.": lambda t: f"{t:%Y-%m-%d %I:%M} {'ap'[t.hour >= 12]}.m.",
    "PM with seconds": lambda t: f"{t:%Y-%m-%d %I:%M:%S}\u202f{'AP'[t.hour >= 12]}M",
    "PM in brackets": lambda t: f"{t:%Y-%m-%d %I:%M} ({'AP'[t.hour >= 12]}M)",
    "a clock in brackets": lambda t: f"{t:%Y-%m-%d [%H:%M]}",
    "at": lambda t: f"{t:%B} {t.day}, {t.year} at {(t.hour - 1) % 12 + 1}:{t:%M}{'ap'[t.hour >= 12]}m",
    "a zone": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.250{'+02:00' if t.day % 2 else 'Z'}",
    "day first": lambda t: f"{t.day}/{t.month}/{t:%y %H:%M}",
    "SAS": lambda t: f"{t:%d%b%Y:%H:%M:%S}".upper(),
    "a few others": lambda t: f"{t:%Y-%m-%d %H:%M}" if t.minute else f"{t:%Y-%m-%d %I} {'ap'[t.hour >= 12]}.m.",
}
# Either side of the rows of the head, of the sample, of a column read cell by cell, and of 200 kB.
SIZES = [190, 210, 390, 410, 2900, 3100, 7000]


def write_log(path, rows, form):
    """The true arrivals by hour of the day, and the true mean stay."""
    random = np.random.default_rng(rows)
    minutes, stays = np.sort(random.integers(0, 28 * 1440, rows)), random.integers(1, 480, rows)
    came, left = (START + pd.to_timedelta(each, "min") for each in (minutes, minutes + stays))
    pd.DataFrame({"arrived": map(form, came), "discharged": map(form, left)}).to_csv(path, index=False)
    return np.bincount(came.hour, minlength=24) / 28, stays.mean() / 1440


@pytest.mark.parametrize(
    "name, sizes",
    [*((name, SIZES[4:6]) for name in FORMS), ("p.m.", SIZES)]
    + [pytest.param(name, [*SIZES, 99_000, 101_000], marks=pytest.mark.slow) for name in FORMS],
    ids=str,
)
def test_a_log_of_any_length_gives_its_true_hours_and_stays(name, sizes, tmp_path):
    for rows in sizes:
        hours, stay = write_log(tmp_path / "log.csv", rows, FORMS[name])
        found = read_profile(tmp_path / "log.csv", by="hour")
        assert found.mean_stay == pytest.approx(stay, rel=1e-12), rows
        assert found.to_frame()["arrivals"].to_numpy() == pytest.approx(hours), rows


TEMPLATES = st.builds(
    "".join,
    st.tuples(
        st.sampled_from(["20##-0#-1#", "1#/0#/2#", "# Jan 202#", "2#JAN2#", "Mon, Feb 2# 2024", "1# Mar", "202#", "x"]),
        st.sampled_from([" ", "T", ", ", ":", " at ", "  ", " (", ""]),
        st.sampled_from(["#:##", "1#:##", "2#:0#", "0#:5#:##", "0#:00:0#.###", "#", "1#h3#", ""]),
        st.sampled_from(["", "", " pm", " a.m.", "PM", "Z", "+0#:00", " EST", " (p)", ")", " pm (late)", " ?", "\0"]),
    ),
)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(TEMPLATES, min_size=1, max_size=4), st.sampled_from(["any", "dmy", "mdy"]))
def test_cells_read_together_are_as_each_read_alone(templates, order):
    random = np.random.default_rng(0)
    texts = ["".join(str(random.integers(10)) if c == "#" else c for c in each) for each in templates * 25]
    raw = np.array([*texts, "", 3.5, START], dtype=object)
    cells = column.column_of("arrived", (), raw, np.arange(len(raw)), 1)
    read = partial(parts._number, how=TimeReading(TimeKind.DATE, order))
    assert timestamps.each(cells, read).tolist() == cells.each(read, int).tolist()


@pytest.fixture
def as_if_large(monkeypatch):
    """Every way of reading that is kept for large files then serves small ones."""

    def lower():
        for module, name in ((sheet, "_SMALL"), (column, "FEW"), (parts, "FEW")):
            monkeypatch.setattr(module, name, 0)
        monkeypatch.setattr(timestamps, "_CHUNK", 97)

    return lower


def reading(path, **options):
    try:
        series = read_profile(path, level=True, **options)
    except InputError as refusal:
        return str(refusal)
    return series.summary, series.warnings, series.to_frame().round(9).to_dict("list")


@pytest.mark.parametrize("path", sorted((ROOT / "tests/tables").glob("*.csv")), ids=lambda path: path.name)
def test_a_table_reads_the_same_as_if_it_were_large(path, as_if_large):
    small = reading(path)
    as_if_large()
    assert reading(path) == small


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 100), marks=pytest.mark.slow)], ids=str)
def test_random_layouts_as_if_they_were_large(seeds, as_if_large):
    as_if_large()
    for seed in seeds:
        assert layouts.check(seed) + layouts.check(seed, damage=True)


@pytest.mark.parametrize(
    "late, options",
    [
        ("1.234", {}),
        ("1.234", {"decimal": "comma"}),
        ("1.000", {"decimal": "comma"}),
        ("7;;;;a note", {}),
        ("7;234", {}),
        ("7\r2024-01-01;5", {}),
    ],
)
def test_a_cell_far_below_the_first_rows(late, options, as_if_large, tmp_path):
    counts = [*map(str, range(100, 464)), late]
    days = pd.date_range("2023-01-01", periods=365)
    rows = [f"{day:%Y-%m-%d};{count}\n" for day, count in zip(days, counts, strict=True)]
    (path := tmp_path / "days.csv").write_bytes("".join(["date;arrivals\n", *rows]).encode())
    small = reading(path, **options)
    as_if_large()
    assert reading(path, **options) == small


def test_a_decimal_is_a_number_and_no_text():
    counts = [Decimal("125.500"), *(Decimal(n) for n in range(100, 111))]
    assert read_profile(pd.DataFrame({"arrivals": counts}), level=True).to_frame()["arrivals"][0] == 125.5
    timeline = pd.DataFrame({"from": [Decimal("0.250")], "stay1": [Decimal("1.500")]})
    found = transient(Model(beds=1, rate1=1, rate2=1, stay1=1, stay2=1), [1], timeline=timeline)
    assert found.timeline.rows == ({"from": 0.25, "stay1": 1.5},)


def refused_within(megabytes, read, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read()
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def test_a_timeline_is_held_to_its_limit_packed_or_not(tmp_path):
    text = b"from,beds\n" + b"1,2\n" * 15_000_000
    (tmp_path / "plain").write_bytes(text)
    (tmp_path / "gzip").write_bytes(gzip.compress(text, 1))
    with zipfile.ZipFile(tmp_path / "zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("beds.csv", text)
    for name in ("plain", "gzip", "zip"):
        refused_within(45, partial(read_timeline, tmp_path / name), "over the size limit of 5 MB")


@pytest.mark.parametrize(
    "text, cause",
    [
        ("day  arrivals\n" + "1  2\n" * 1_100_000, "1,000,000 cells, the limit for a table set out with spaces"),
        ("day,arrivals\n" + "1,2\n" * 100_000 + "," * 2000, "size limit of 10,000,000 rows or 150,000,000 cells"),
    ],
    ids=["spaces", "one long row"],
)
def test_too_many_cells_are_refused_before_they_are_made(text, cause, tmp_path):
    (tmp_path / "table").write_text(text)
    refused_within(60, partial(read_profile, tmp_path / "table"), cause)


@pytest.mark.parametrize("rows, cause", [(1_100_000, "3,000,000 cells"), (3_200_000, "size limit of 150 MB")])
def test_a_large_workbook_is_refused_before_it_is_parsed(rows, cause, tmp_path, monkeypatch):
    openpyxl.Workbook().save(empty := io.BytesIO())
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(tmp_path / "large.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith("sheet1.xml"):
                content = b"<worksheet><sheetData>%b</sheetData></worksheet>" % (
                    b"<row><c><v>10</v></c><c><v>20</v></c><c></c></row>" * rows
                )
            target.writestr(name, content, zipfile.ZIP_DEFLATED, 1)
    monkeypatch.setattr(openpyxl, "load_workbook", pytest.fail)
    with pytest.raises(InputError, match=cause):
        read_profile(tmp_path / "large.xlsx")
