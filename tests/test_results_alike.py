"""Every result has a frame, a dict, a file and a display, and one way to find a value with its error."""

import json
import math
from functools import cache

import numpy as np
import pytest

import ctmc_dro as dro
import ctmc_solvers as cs
from ctmc_solvers.output.answer import Answer
from gallery import ROOT
from public import RETURNED

pytestmark = pytest.mark.filterwarnings("ignore::ctmc_dro.ModelWarning")

WARD = dro.Model(beds=6, rate1=20, rate2=40, stay1=40, stay2=30, amplitude=0.3)
FLAT = WARD.replace(amplitude=0)
GROUPS = dro.Model(beds=3, groups=[dro.Group(name="all", arrivals_per_year=365, mean_stay_days=2)])
ARRIVALS = cs.Chain({"n": (0, None)}, [cs.Event(2, {"n": 1}, counter="came")])
SWITCH = cs.Chain({"on": (0, 1)}, [cs.Event(lambda x: 3 * (1 - x.on), {"on": 1}), cs.Event(lambda x: x.on, {"on": -1})])
LOG = ROOT / "examples/ward-log.csv"

MAKERS = {
    "solve": lambda: dro.solve(WARD),
    "approximation": lambda: dro.solve(WARD, "mol"),
    "stationary": lambda: dro.stationary(FLAT),
    "groups": lambda: dro.stationary(GROUPS),
    "transient": lambda: dro.transient(WARD, [0.1, 0.5]),
    "distribution": lambda: made("stationary").distribution(),
    "certify": lambda: dro.certify(WARD),
    "forecast": lambda: dro.forecast(WARD),
    "simulate": lambda: dro.simulate(WARD, seed=1),
    "compare": lambda: dro.compare(WARD, ["mol"]),
    "accuracy": lambda: dro.accuracy(
        scales=[3e-4], loads=["critical"], amplitudes=[0.1], stay_ratios=[1], methods=["mol"]
    ),
    "assumptions": lambda: dro.assumptions(scales=[1e-4], loads=["overloaded"], cvs=[0.5**0.5], batches=[2]),
    "bed_rule": lambda: dro.bed_rule(WARD),
    "fewest_beds": lambda: dro.fewest_beds(FLAT, share=0.1),
    "newsvendor": lambda: dro.newsvendor(FLAT, [(1, 20, 40)], release_cost=20_000),
    "cheapest_plan": lambda: dro.cheapest_plan(WARD, slots=2, share=0.2),
    "best_reserve": lambda: dro.best_reserve(FLAT, block_cost=1, preempt_cost=5),
    "calibrate": lambda: dro.calibrate(method="fluid"),
    "read_profile": lambda: dro.read_profile(LOG, by="weekday"),
    "fit_log": lambda: dro.fit_log(LOG, "admission", by="weekday"),
    "chain stationary": lambda: cs.stationary(SWITCH),
    "chain transient": lambda: cs.transient(ARRIVALS, [0.5, 1]),
    "count_moments": lambda: cs.count_moments(ARRIVALS, "came", [0.5, 1]),
    "first_passage": lambda: cs.first_passage(ARRIVALS, lambda x: x.n == 1, [0.5, 1]),
}
SLOW = ("accuracy", "assumptions", "calibrate", "fit_log")


@cache
def made(name):
    return MAKERS[name]()


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MAKERS])
def test_it_has_a_frame_a_dict_a_file_and_a_display(name, tmp_path):
    result = made(name)
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail) == result.to_dict()
    assert result.to_dict()["format_version"] >= 1
    assert len(result.to_frame()) > 0
    assert "<td" in result._repr_html_()
    for known, found in result._statements():
        value, error, kind = result.stated(known)
        np.testing.assert_array_equal(value, found.value)
        assert kind in ("bound", "estimate", None) and (error is None or kind is not None)
    with pytest.raises(dro.InputError, match="has no 'nothing'; it has "):
        result.stated("nothing")


@pytest.mark.slow
def test_no_kind_of_result_is_left_out():
    assert {kind for kind in RETURNED if issubclass(kind, Answer)} == {type(made(name)) for name in MAKERS}


@pytest.mark.parametrize(
    "name",
    ["solve", "transient", "simulate", "compare", "cheapest_plan", "read_profile", "chain transient", "count_moments",
     "first_passage"],
)  # fmt: skip
def test_one_with_curves_has_a_plot(name):
    assert all(axis.has_data() for axis in made(name).plot().axes[:1])


TIMES = np.array([0.5, 1])
ERLANG = (8 / 6) / (1 + 2 + 2 + 8 / 6)  # three beds, and a load of two


@pytest.mark.parametrize(
    ("name", "key", "expected"),
    [
        ("groups", "B", 365 * ERLANG),
        ("groups", "B_all", 365 * ERLANG),
        ("stationary", "Q1", 20 * 40 / 365),
        ("chain stationary", "on", 0.75),
        ("chain transient", "n", 2 * TIMES),
        ("chain transient", "n(t)", 2 * TIMES),
        ("chain transient", "total_n", TIMES**2),
        ("count_moments", "variance", 2 * TIMES),
        ("first_passage", "cdf", 1 - np.exp(-2 * TIMES)),
        ("first_passage", "mean", 0.5),
    ],
)
def test_the_stated_error_covers_a_closed_form(name, key, expected):
    value, error, kind = made(name).stated(key)
    assert np.all(np.abs(value - expected) <= error) and np.max(error) < 0.1 and kind is not None


def test_one_spelling_finds_the_same_value_in_every_kind_of_solve():
    value, error, kind = made("solve").stated("R")
    assert (value, error, kind) == (made("solve").annual.R, made("solve").error.R, "bound")
    for name, of_kind in [("certify", "bound"), ("compare", "bound"), ("simulate", "estimate")]:
        other = made(name).stated("R")
        assert other.kind == of_kind and math.isclose(other.value, value, abs_tol=2 * (other.error + error))
    assert made("compare").stated("mol.R") == made("approximation").stated("R")
    assert made("approximation").stated("R")[1:] == (None, None)
