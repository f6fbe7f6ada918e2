"""A command has the name of its function and keeps any earlier one, and its help puts the model first."""

import re

import pytest

import ctmc_dro
from ctmc_dro.cli.run import app
from gallery import ROOT

SHOWN = [command.name or command.callback.__name__.replace("_", "-") for command in app.registered_commands
         if not command.hidden]  # fmt: skip
WARD = "--beds 6 --rate1 20 --rate2 40 --amplitude 0"


def test_each_command_is_a_public_function():
    assert {name.replace("-", "_") for name in SHOWN} - set(ctmc_dro.__all__) == {"init"}


@pytest.mark.parametrize(
    ("earlier", "name", "flags"),
    [
        ("beds rule", "bed-rule", WARD),
        ("beds fewest", "fewest-beds", f"{WARD} --share 0.1"),
        ("beds reserve", "best-reserve", f"{WARD} --block-cost 1 --preempt-cost 5"),
        ("sensitivity", "sensitivities", WARD),
        ("inspect", "read-profile", str(ROOT / "examples/border-patrol-fy2003.csv")),
    ],
)
def test_an_earlier_name_prints_the_same(cli, earlier, name, flags):
    assert cli(f"{earlier} {flags} --format csv") == cli(f"{name} {flags} --format csv") != ""


def test_the_help_begins_with_the_model_and_ends_with_tables(cli):
    sections = dict(re.findall(r"^([A-Z][^\n:]*):\n((?:  .*\n)+)", cli("solve --help"), re.MULTILINE))
    titles = list(sections)
    assert titles[:2] == ["Arguments", "The model"] and titles[-1].startswith("Reading a table")
    assert "--beds" in sections["The model"] and "--tol" in sections["Method and accuracy"]
    assert "--date-order" in sections[titles[-1]]
