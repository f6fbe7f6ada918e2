import datetime

import openpyxl
import pandas as pd
import pytest

from ctmc_dro import InputError, Model, ModelWarning, read_timeline, transient

ROWS = ({"from": 0, "beds": 21136, "rate1": 144323.5}, {"from": 0.4, "rate1": 180000}, {"from": 1.2, "beds": 900})
MODEL = Model(beds=6, reserve=2, rate1=20, rate2=30, stay1=40, stay2=30)


def read(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "timeline.csv").write_bytes(text.encode(encoding))
    return read_timeline(path, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "windows-1252"])
@pytest.mark.parametrize(
    "text",
    [
        "from,beds,rate1\n0,21136,144323.5\n0.4,,180000\n1.2,900\n",
        "Für 2004\r\nFrom;Beds;Rate 1\r\n0;21.136;144.323,5\r\n0,4;-;180.000\r\n1,2;900;\r\n\r\nSource: ours\r\n",
        'note,rate_1,"from (years)",beds\nstart,"144,323.5",0,"21,136"\nsurge 2,1.8e5,.4,N/A\nend,,1.2,900.0',
        "from\tbeds\trate1\n# a comment, 3\n0\t21 136\t144323.5\n0.4\t\t180000\n1.2\t900\t\n",
        "from   beds  rate1\n0      21136  144323.5\n0.4    -      180000\n1.2    900    -\n",
        "| from | beds | rate1 |\n|---|--:|--:|\n| 0 | 21136 | 144323.5 |\n| 0.4 | | 180000 |\n| 1.2 | 900 | |\n",
        ",from,beds,rate1\n0,0.0,21136.0,144323.5\n1,0.4,,180000.0\n2,1.2,900.0,\n",
        "from,beds,rate1\n2025-01-01,21136,144323.5\n2025-05-27,,180000\n2026-03-15,900,\n",
        "from,beds,rate1\n45658,21136,144323.5\n45804,,180000\n46096,900,\n",
        "from,beds,rate1\n1/1/2025,21136,144323.5\n5/27/2025,,180000\n3/15/2026 0:00,900,\n",
        "from;beds;rate1\n01.01.2025;21136;144323,5\n27.05.2025;;180000\n15.03.2026;900;\n",
        'from,beds,rate1\nJan 2025,21136,144323.5\n"May 27, 2025",,180000\n15-Mar-26,900,\n',
    ],
)
def test_a_timeline_as_people_write_it(text, encoding, tmp_path):
    assert read(tmp_path, text, encoding).rows == ROWS


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1, 2, 3])
    sheet = book.create_sheet("plan")
    for row in (
        ["Our plan"],
        ["from", "beds"],
        [datetime.datetime(2025, 1, 1), 5],
        [datetime.datetime(2025, 1, 2, 12), 7],
    ):
        sheet.append(row)
    book.save(tmp_path / "plan.xlsx")
    assert read_timeline(tmp_path / "plan.xlsx").rows == ({"from": 0, "beds": 5}, {"from": 1.5 / 365, "beds": 7})


def test_where_time_begins(tmp_path):
    said = []
    text = "from,beds\n01/05/2025,5\n01/10/2025,7"
    assert read(tmp_path, text, date_order="dmy", on_read=said.append).rows[1]["from"] == 153 / 365
    assert "2025-05-01; --origin moves it" in said[0]
    assert read(tmp_path, text, date_order="mdy", origin="2025-01-01").rows[0]["from"] == 4 / 365
    assert [row["from"] for row in read(tmp_path, "from,beds\n2025,5\n2026.5,7").rows] == [0, 1.5]


@pytest.mark.parametrize(
    ("text", "messages"),
    [
        ("from,beds\n0,5\n0.5,6\n0.4,7", ["line 4: the rows are out of order"]),
        ("from,beds\n2025-03-01,5\n2025-02-01,6", ["line 3", "2025-02-01 does not come after 2025-03-01"]),
        ("from,beds\n0,5\n0,6", ["line 3: the rows are out of order"]),
        (
            "from,beds,stay1\n0,-5,1\n1,6.5,1\n2,3,0",
            ["3 problems", "line 2: beds", "line 3: beds must be a whole", "line 4: stay1"],
        ),
        ("from,beds\n-1,5", ["line 2: from must be at least 0"]),
        ("from,beds\n0,many\n1,5%", ["line 2, column 2 ('many')", "line 3, column 2"]),
        ("from,beds\n#REF!,5\n1,6", ["line 2, column 1 ('#REF!')"]),
        ("from,beds\n0,5\nsoon,6", ["line 3, column 1 ('soon')"]),
        ("from,beds\n2025-01-01,5\n0.5,6", ["line 3, column 1 ('0.5') is not a date"]),
        ("from,beds\n2025-01-01,5\n2025-02-30,6", ["line 3, column 1"]),
        ("from,beds\n01/05/2025,5\n01/10/2025,7", ["--date-order"]),
        ("from;rate1\n0;1,500\n1;1,700", ["--decimal"]),
        ("from,beds\n0,21,136", ["line 2 has 3 cells"]),
        ("from  beds  rate1\n0     5     6\n1           7", ["line 3 has 2 cells"]),
        ("from,beds,theta,stay1 (years)\n0,5,1,2", ["('theta') is not one of", "('stay1 (years)')"]),
        ("from,beds,beds\n0,5,6", ["repeats a column"]),
        ("when,beds\n0,5", ["no row of headings has 'from'"]),
        ("from,beds\n", ["needs a row"]),
        ("", ["no row of headings"]),
    ],
)
def test_a_fault_is_named_with_its_place(text, messages, tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert all(message in str(caught.value) for message in ["timeline.csv", *messages]), caught.value


def test_beds_below_the_reserve_name_their_line(tmp_path):
    with pytest.raises(InputError, match="timeline.csv: line 3: reserve 2 is above the 1 beds"):
        transient(MODEL, [1], timeline=read(tmp_path, "from,beds\n0,5\n0.5,1"))
    with pytest.raises(InputError, match="timeline row 2: 'bed' is not one of"):
        transient(MODEL, [1], timeline=[{"from": 0}, {"from": 1, "bed": 3}])


def test_every_form_of_a_timeline_is_the_same(tmp_path):
    frame = pd.DataFrame({"from": pd.to_datetime(["2025-01-01", "2025-05-27"]), "beds": [None, 3], "rate2": [40, None]})
    frame.to_csv(path := tmp_path / "timeline.csv", index=False)
    rows = [{"from": 0, "rate2": 40}, {"from": 0.4, "beds": 3}]
    found = {
        transient(MODEL, [1], timeline=form).totals.R[0]
        for form in (rows, frame, frame.set_index("from"), path, str(path))
    }
    assert len(found) == 1 and found != {transient(MODEL, [1]).totals.R[0]}


def test_a_timeline_that_never_applies_is_noticed():
    with pytest.warns(ModelWarning, match="begins at 150, after the last time"):
        transient(MODEL, [1], timeline=[{"from": 150, "beds": 3}])


def test_the_command_takes_dates_and_has_default_times(cli, tmp_path):
    (path := tmp_path / "timeline.csv").write_text("from;beds\n01/05/2025;5\n01/10/2025;3")
    line = "transient --scale 0.0003 --start periodic --date-order dmy --timeline"
    assert cli.json(line, path, "--times", "02/05/2025")["curves"]["t"] == [1 / 365]
    found = cli.json(line, path)
    assert (
        len(found["totals"]["R"]) == 13 and found["timeline"]["origin"] == "2025-05-01" and found["format_version"] == 2
    )
