"""The two promises: programs and stored files from a release keep working. `make surface` pins additions."""

import dataclasses
import inspect
import json
import re
import shutil
from concurrent.futures import Executor

import pytest
import typer

import ctmc_dro
import ctmc_solvers
from ctmc_dro import Model, Sinusoid, Solution, Steps
from ctmc_dro.cli.run import app
from gallery import ROOT
from public import RETURNED, named

PINNED, STORED = ROOT / "tests/surface.json", ROOT / "tests/stored"


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def members(name, item):
    if inspect.isfunction(item) or inspect.isclass(item) and item not in RETURNED and not issubclass(item, Exception):
        yield name + signature(item)
    else:
        yield name
    if inspect.isclass(item) and not issubclass(item, Exception):
        fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        for member in sorted({*fields, *dir(item)}):
            value = getattr(item, member, None)
            if not member.startswith("_") and value not in (tuple.count, tuple.index):
                yield f"{name}.{member}" + (signature(value) if inspect.isroutine(value) else "")


def commands(name, command):
    yield f"{name}: " + " ".join(sorted(parameter.opts[0] for parameter in command.params))
    for child, each in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {child}", each)


def surface():
    lines = [line for name, item in named().items() for line in members(name, item)]
    return sorted([*lines, *commands("ctmc-dro", typer.main.get_command(app))])


def extends(new, old):
    """Whether `new` only adds flags to a command, or defaults, or arguments with defaults: last, or by keyword."""
    if old.startswith("ctmc-dro"):
        return new.partition(":")[0] == old.partition(":")[0] and set(old.split()) <= set(new.split())
    if "*, " in old:
        positional, star, keywords = new.partition("*, ")
        for name in set(re.findall(r"(\w+)=", keywords)) - set(re.findall(r"\w+", old)):
            keywords = re.sub(rf"\b{name}=[^,()]+, ", "", keywords)
        new = positional + star + keywords
    for required in re.findall(r"[( ](\w+)(?=[,)])", old):
        new = re.sub(rf"(?<=[( ]){required}=[^,)]+", required, new)
    return new == old or old.endswith(")") and bool(re.fullmatch(re.escape(old[:-1]) + r"(, \w+=[^,]+)+\)", new))


def pin():
    PINNED.write_text(json.dumps(sorted({*surface(), *json.loads(PINNED.read_text())}), indent=0) + "\n")


def test_the_public_names_and_flags_are_pinned_and_all_that_was_pinned_still_works():
    now, pinned = surface(), json.loads(PINNED.read_text())
    assert [line for line in now if line not in pinned] == []
    assert [old for old in pinned if not any(extends(new, old) for new in now)] == []


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs/reference.md").read_text()
    assert [
        name
        for name in ctmc_dro.__all__ + ctmc_solvers.__all__
        if f"`{name}`" not in page and f"dro.{name}" not in page
    ] == []


def test_the_version_flag(cli):
    assert cli("--version") == f"ctmc-dro {ctmc_dro.__version__}\n"


def test_a_stored_scenario_and_counts_open():
    shapes = {"profile1": Sinusoid(0.5, 0.125), "profile2": Steps([1, 3], [2, 5])}
    expected = Model(
        beds=9, rate1=250, rate2=400, stay1=6, stay2=5, theta=0.5, period=73 / 365, name="Clínica", **shapes
    )
    assert ctmc_dro.read_scenario(STORED / "scenario-1.toml") == expected
    assert ctmc_dro.read_data(STORED / "counts-1.toml") == ctmc_dro.DetentionData.dro_2003()


def test_a_stored_plan_opens_and_its_checkpoint_resumes(tmp_path):
    model = ctmc_dro.read_scenario(STORED / "scenario-2.toml")
    assert model == Model(bed_plan=[9, 5], reserve=1, rate1=25, rate2=40, stay1=60, stay2=50)
    shutil.copytree(STORED / "checkpoint-2", tmp_path / "runs")
    table = ctmc_dro.sweep(model, {"reserve": [1]}, executor=Executor(), checkpoint=tmp_path / "runs")
    assert table["forced"][0] == pytest.approx(Solution.load(STORED / "periodic-2.json").forced.annual)


@pytest.mark.parametrize("name", ["periodic-1", "stationary-1", "transient-1", "periodic-2", "transient-2"])
def test_a_stored_result_opens_whole(name):
    path, kind = STORED / f"{name}.json", name[:-2]
    assert Solution.load(path).to_dict() == json.loads(path.read_text()) and Solution.load(path).kind == kind


def test_a_result_of_a_method_since_removed_opens_whole(tmp_path):
    saved = json.loads((STORED / "periodic-1.json").read_text()) | {"method": "spectral+uniformization"}
    (path := tmp_path / "year.json").write_text(json.dumps(saved))
    assert Solution.load(path).to_dict() == saved and "spectral+uniformization" in Solution.load(path)._repr_html_()


def test_a_stored_checkpoint_resumes_without_solving(tmp_path):
    shutil.copytree(STORED / "checkpoint-1", tmp_path / "runs")
    model = ctmc_dro.read_scenario(STORED / "scenario-1.toml")
    # The base class cannot run anything.
    table = ctmc_dro.sweep(
        model, {"beds": [9]}, ["exact", "spectral"], executor=Executor(), checkpoint=tmp_path / "runs"
    )
    assert (
        table["B"][0] == pytest.approx(Solution.load(STORED / "periodic-1.json").annual.B)
        and "P(Q1" in table["failure"][1]
    )
