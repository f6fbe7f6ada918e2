import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ctmc_dro import InputError, Steps, accuracy, solve, sweep
from gallery import SMALL


def test_a_sweep_records_failures_and_resumes(tmp_path):
    model = SMALL.replace(stay2=1)
    with ThreadPoolExecutor(2) as pool:
        settings = {"methods": ["exact", "spectral"], "executor": pool, "checkpoint": tmp_path}
        first = sweep(model, {"beds": [21, 2.5]}, **settings)
        second = sweep(model.replace(name="renamed"), {"beds": [21, 2.5, 70]}, **settings)
    assert first["B"][0] == solve(model).annual.B
    assert "spectral method failed" in first["failure"][1] and "whole" in first["failure"][2]
    assert second[:4].equals(first) and second["failure"][4] == ""  # equal seconds: nothing was redone
    next(tmp_path.iterdir()).write_text("{")
    with pytest.raises(InputError, match="delete that file"):
        sweep(model, {"beds": [21, 70]}, ["exact", "spectral"], checkpoint=tmp_path)


@pytest.mark.slow
def test_a_killed_sweep_loses_and_redoes_nothing(tmp_path):
    line = "sweep --scale 0.004 --vary beds=80,85,90,95,100,105,110,115 --vary theta=0,1"
    line += " --workers 1 --format json --checkpoint"
    command = [sys.executable, "-m", "ctmc_dro", *line.split(), tmp_path]
    with subprocess.Popen(command) as child:
        while len(list(tmp_path.glob("*.json"))) < 2 and child.poll() is None:
            time.sleep(0.02)
        child.kill()
    saved = {path: path.read_bytes() for path in tmp_path.glob("*.json")}
    rows = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["rows"]
    assert 2 <= len(saved) < 16 == len(rows) == len(list(tmp_path.glob("*.json"))) and not any(
        row["failure"] for row in rows
    )
    assert all(path.read_bytes() == content for path, content in saved.items())


@pytest.mark.slow
def test_the_accuracy_study(cli, tmp_path):
    line = "accuracy --scales 0.3,1,3 --loads overloaded --amplitudes 0.05 --stay-ratios 1"
    line += " --methods fluid-corrected --workers 1 --out"
    study = cli.json(line, tmp_path)
    (order,) = (row for row in study["orders"] if (row["measure"], row["error"]) == ("R", "annual"))
    assert order["order"] == pytest.approx(1, abs=0.02)  # a few idle beds, whatever the scale
    assert {"errors.csv", "orders.csv", "map-R-annual.png", "convergence.png"} <= {
        path.name for path in tmp_path.iterdir()
    }


@pytest.mark.slow
def test_the_accuracy_study_takes_overflow_class_changes_and_a_shape(cli, tmp_path):
    grid = {"scales": [0.001], "loads": ["overflow"], "amplitudes": [0.2], "stay_ratios": [1], "methods": ["mol"]}
    rows = accuracy(**grid, thetas=[0, 2], profiles={"two": Steps([1, 3])}).table.query("measure == 'R'")
    settings = [[0.2, 0, "sinusoid", 18], [0.2, 2, "sinusoid", 14], [0, 0, "two", 18]]
    assert rows[["amplitude", "theta", "shape", "beds"]].to_numpy().tolist() == settings
    model = SMALL.replace(beds=18).with_profile(Steps([1, 3]))
    exact, mol = (solve(model, method).annual.R for method in ("exact", "mol"))
    assert rows["annual_relative_error"].iloc[-1] == pytest.approx(mol / exact - 1, abs=1e-5)
    with pytest.raises(InputError, match="profiles must be a dict"):
        accuracy(**grid, profiles=[Steps([1, 3])])
    assert "--profile" in cli.refusal("accuracy --own-shape --out", tmp_path)
