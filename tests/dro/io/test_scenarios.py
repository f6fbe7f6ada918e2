import json

import pytest

import ctmc_dro
from ctmc_dro import (
    DetentionData,
    InputError,
    read_scenario,
    solve,
)
from ctmc_solvers.output.tables import to_csv
from gallery import FULL, ROOT
from oracle import Oracle

HOSTILE = "=1+1 <script>document.title='run'</script> [bold]$x^$ \x1b[2J"


@pytest.fixture
def starter(cli, tmp_path):
    cli("init", path := tmp_path / "scenario.toml")
    return path


def test_the_starter_files_and_the_example_are_the_2003_case(cli, starter, tmp_path):
    assert (
        read_scenario(starter)
        == read_scenario(ROOT / "examples/detention-2003.toml")
        == FULL.replace(name="Detention, 2003")
    )
    assert "exists" in cli.refusal("init", starter)
    cli("init --counts", tmp_path / "counts.toml")
    assert ctmc_dro.read_data(tmp_path / "counts.toml") == DetentionData.dro_2003()
    assert ctmc_dro.read_data(ROOT / "examples/counts-2003.toml") == DetentionData.dro_2003()


def test_the_ward_against_brute_force_and_flags_over_the_scenario(cli):
    ward = ROOT / "examples/hospital-ward.toml"
    year, oracle = cli.json("solve --points 7 --scale 0.25", ward), Oracle(read_scenario(ward).scaled(0.25))
    assert (
        abs(year["curves"]["B"][2] - oracle.measures(oracle.periodic([2 / 365])[0], 2 / 365)["B"]) <= year["error"]["B"]
    )
    model = cli.json("solve --method mol --beds 40 --amplitude 0.2", ward)["model"]
    assert (model["beds"], model["amplitude"], model["profile1"], model["stay1"]) == (40, 0.2, None, 4.5)
    cli("solve --method mol", ROOT / "examples/detention-2003-monthly.toml")
    assert "931,557" in cli.err


@pytest.mark.parametrize(
    "old, new, message",
    [
        (
            "mean_stay_days = 48",
            "mean_stay = 48",
            "unknown key nonmandatory.mean_stay; the nearest is nonmandatory.mean_stay_days",
        ),
        ("beds =", "bed =", "unknown key bed; the nearest is beds"),
        ("beds = 21136", "", "beds is missing"),
        ("beds = 21136", 'beds = "many"', "beds must be"),
        ("beds = 21136", "beds = 2.5", "beds must be a whole number"),
        ("= 93976", "= -1", "nonmandatory.arrivals_per_year must be at least 0"),
        ("format_version = 1", "format_version = 4", "upgrade"),
        ("# reserve = 20", "reserve = 20", "reserve needs format_version = 2"),
        ("format_version = 1", "format_version = 2\nbed_plan = [3, 4]", "beds and bed_plan both"),
        ("format_version = 1", "format_version = 2\nreserve = 30000", "reserve 30,000 is above"),
        ("format_version = 1", "", "format_version is missing"),
        ("[mandatory] ", "[mandatory ", "not valid TOML.*line 12"),
        ("# For another", '[profile]\nkind = "constant"\n#', "amplitude has no effect"),
        ("# For another", '[mandatory.profile]\nkind = "steps"\n#', "steps profile takes rates"),
    ],
)
def test_a_fault_in_a_scenario_is_named(starter, old, new, message):
    starter.write_text(starter.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_scenario(starter)


def test_a_scenario_in_a_code_page_is_not_guessed_at(starter):
    text = starter.read_text().replace("Detention, 2003", "Нова")
    starter.write_bytes(text.encode("utf-16"))
    assert read_scenario(starter).name == "Нова"
    starter.write_bytes(text.encode("cp1251"))
    with pytest.raises(InputError, match="line 3 is not UTF-8"):
        read_scenario(starter)


def test_names_stay_text(cli, starter, tmp_path):
    starter.write_text(starter.read_text().replace('"Detention, 2003"', json.dumps(HOSTILE)))
    shown = cli(
        "compare --scale 0.001 --methods mol --plot", tmp_path / "a.svg", "--report", tmp_path / "a.html", starter
    )
    assert "[bold]$x^$ \\x1b[2J" in shown and "\x1b" not in shown
    for page in (
        (tmp_path / "a.html").read_text(),
        read_scenario(starter)._repr_html_(),
        solve(read_scenario(starter), "fluid")._repr_html_(),
    ):
        assert "<script" not in page and "&lt;script&gt;" in page
    assert to_csv([{"name": HOSTILE, "value": -1.5}]).splitlines()[1].startswith("'=1+1") and ",-1.5" in to_csv(
        [{"a": "", "b": -1.5}]
    )
