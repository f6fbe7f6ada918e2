"""The recipes of the architecture page, followed on a copy of the source."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import ctmc_dro as dro
from gallery import ROOT

pytestmark = pytest.mark.slow

WARD = {"beds": 12, "rate1": 60, "rate2": 80, "stay1": 40, "stay2": 30, "amplitude": 0.3}
WEIGHTED = """
Measure(
    name="W", meaning="weighted releases", label="Weighted", unit=PER_YEAR,
    reward=counted("B") + 3 * counted("P"), formula=lambda m: m.B + 3 * m.P,
    range=lambda most: up_to(most.B + 3 * most.P),
),
"""


def recipe(title):
    section = (ROOT / "docs/architecture.md").read_text().partition(f"### {title}\n")[2].partition("\n##")[0]
    return re.findall(r"^```text\n(.*?)^```", section, re.MULTILINE | re.DOTALL)


class Copy:
    def __init__(self, root):
        self.root = root
        for package in ("ctmc_dro", "solvers"):  # with the times of the files, so that the compiled kernels still hold
            shutil.copytree(ROOT / package, root / package)

    def insert(self, path, code, before):
        text = (self.root / path).read_text()
        assert text.count(before) == 1
        (self.root / path).write_text(text.replace(before, code + before))

    def add_measure(self, row):
        self.insert("ctmc_dro/chain/measures.py", row, before=")\n# fmt: on")

    def run(self, program):
        """The value that the program gives to `found`."""
        start = f"import json, ctmc_dro as dro\nassert dro.__file__.startswith({str(self.root)!r})\n"
        whole = f"{start}model = dro.Model(**{WARD})\n{textwrap.dedent(program)}\nprint(json.dumps(found))"
        env = os.environ | {"PYTHONPATH": f"{self.root}{os.pathsep}{self.root / 'solvers'}", "MPLBACKEND": "Agg"}
        done = subprocess.run([sys.executable, "-c", whole], cwd=self.root, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])


@pytest.fixture
def copy(tmp_path):
    return Copy(tmp_path)


EVERYWHERE = """
    year = dro.solve(model)
    year.save("year.json")
    slopes = dro.sensitivities(model).set_index(["parameter", "measure"])
    dro.export(model, "model.prism")
    simulated = dro.simulate(model, seed=1).stated(NAME)
    found = {
        "solved": year.stated(NAME),
        "loaded": dro.Solution.load("year.json").stated(NAME),
        "certified": dro.certify(model).stated(NAME),
        "simulated": simulated,
        "slope": slopes.derivative["rate2", NAME],
        "panels": [axis.get_ylabel() for axis in year.plot().axes],
        "columns": list(year.to_frame()),
        "export": open("model.prism").read(),
    }
"""


def idle_beds(model, points=24):
    """From the laws themselves. The mean over equal steps is exact to rounding for a smooth periodic curve."""
    year = dro.solve(model, tol=1e-11)
    laws = [year.distribution(k / points) for k in range(points)]
    return np.mean([law.probabilities @ np.maximum(model.beds - law.states.sum(axis=1), 0) for law in laws])


def weighted_releases(model):
    annual = dro.solve(model, tol=1e-11).annual
    return annual.B + 3 * annual.P


@pytest.mark.parametrize(("name", "in_prism"), [("I", "idle"), ("W", "weighted")])  # PRISM reserves both letters
def test_a_new_measure_is_everywhere(copy, name, in_prism):
    if name == "I":
        copy.add_measure(*recipe("Add a measure"))
        copy.insert("ctmc_dro/chain/measures.py", ", s", before="\nfrom ctmc_solvers.kit.core")
    else:
        copy.add_measure(WEIGHTED)
    found = copy.run(EVERYWHERE.replace("NAME", repr(name)))

    true, model = idle_beds if name == "I" else weighted_releases, dro.Model(**WARD)
    expected = true(model)
    for source in ("solved", "loaded", "certified"):
        value, error, kind = found[source]
        assert kind == "bound" and abs(value - expected) <= error + 1e-8 and error < 1e-4
    assert abs(found["simulated"][0] - expected) < 2 * found["simulated"][1] < 0.3 * expected
    slope = (true(model.replace(rate2=80.1)) - true(model.replace(rate2=79.9))) / 0.2
    assert found["slope"] == pytest.approx(slope, rel=1e-4)
    assert any(f", {name} (" in label for label in found["panels"])
    assert name in found["columns"] and f'rewards "{in_prism}"' in found["export"]


def test_a_new_method_is_everywhere(copy):
    formula, entry = recipe("Add a method")
    (copy.root / "ctmc_dro/two_classes/approx/pooled.py").write_text(formula)
    registry = "ctmc_dro/methods/registry.py"
    copy.insert(registry, "from ctmc_dro.two_classes.approx.pooled import Pooled\n", before="\nMETHODS = (")
    copy.insert(registry, entry, before=")\n\n# What `compare`")
    found = copy.run("""
        from ctmc_dro.cli.run import run
        flat = model.replace(amplitude=0)
        assert run(["solve", "--amplitude", "0", "--method", "pooled", "--output", "full.json"]) == 0
        found = [
            dro.solve(flat, "pooled").annual.B,
            dro.compare(flat, ["pooled"]).solutions["pooled"].annual.B,
            dro.sweep(flat, {"beds": [12]}, ["pooled"]).B[0],
            dro.Solution.load("full.json").annual.B,
        ]
    """)
    ward = 80 - (12 - 60 * 40 / 365) * 365 / 30
    detention = 93976 - (21136 - 144323 * 45.8146 / 365) * 365 / 48
    assert found == pytest.approx([ward, ward, ward, detention], rel=1e-9)


def test_a_new_profile_is_everywhere(copy):
    profiles = "solvers/ctmc_solvers/seasons/profiles.py"
    copy.insert(profiles, *recipe("Add a profile"), before="PROFILES: dict")
    copy.insert(profiles, '"twice": Twice, ', before='"steps": Steps}')
    (copy.root / "ward.toml").write_text("""
        format_version = 1
        beds = 12
        mandatory = { arrivals_per_year = 60, mean_stay_days = 40 }
        nonmandatory = { arrivals_per_year = 80, mean_stay_days = 30 }
        profile = { kind = "twice", depth = 0.4 }
    """)
    found = copy.run("""
        ward = dro.read_scenario("ward.toml")
        dro.solve(ward).save("year.json")
        again = dro.Solution.load("year.json").model
        found = [dro.solve(again).annual.R, dro.solve(again, "spectral", tol=1e-7).annual.R, dro.certify(ward).annual.R]
    """)
    same = dro.Model(**WARD).with_profile(dro.Fourier(cos=[0, 0.4], sin=[0, 0]))
    assert found == pytest.approx(3 * [dro.solve(same).annual.R], rel=1e-5)
