import numpy as np
import pytest

import random_plans
from ctmc_dro import Model, Steps, sensitivities, simulate, solve
from ctmc_dro.studies import sensitivity
from ctmc_dro.two_classes.exact.workload import Workload
from planned import PlannedOracle
from sampling import count_drawn

FULL = Model.dro_2003()
TINY = Model(bed_plan=[9, 4, 7], reserve=1, rate1=20, rate2=35, stay1=40, stay2=44, amplitude=0.4, theta=1)


def by_parameter(model, method="exact", **options):
    return sensitivities(model, method, **options).set_index(["parameter", "measure"]).sort_index()


def annual(model):
    found = solve(model, tol=1e-10).annual
    return np.array([found.B, found.P, found.Q, found.R])


@pytest.fixture
def no_differences(monkeypatch):
    monkeypatch.setattr(sensitivity.Study, "_by_differences", lambda *_: pytest.fail("the adjoint did not serve"))


@pytest.mark.slow
def test_one_more_bed_at_the_preset(cli, no_differences):
    rows = {(row["parameter"], row["measure"]): row for row in cli.json("sensitivity")["rows"]}
    assert rows["beds", "R"]["derivative"] == pytest.approx(-7.6004, abs=5e-5) and rows["beds", "R"]["error"] < 1e-3
    assert {name for name, _ in rows} == {"rate1", "rate2", "stay1", "stay2", "amplitude", "theta", "period", "beds"}
    assert rows["rate2", "R"]["elasticity"] == pytest.approx(rows["rate2", "R"]["derivative"] * 93976 / 71026.8858)


@pytest.mark.slow
def test_every_row_against_brute_force(no_differences):
    table, base = by_parameter(TINY), PlannedOracle(TINY).year()
    for name in table.index.unique("parameter"):
        if name.startswith("beds") or name == "reserve":
            more = [beds + name.endswith(str(slot)) for slot, beds in enumerate(TINY.bed_plan, 1)]
            truth = PlannedOracle(TINY.replace(bed_plan=more, reserve=1 + (name == "reserve"))).year() - base
        else:
            step = 1e-4 * getattr(TINY, name)
            up, down = (PlannedOracle(TINY.replace(**{name: getattr(TINY, name) + k * step})).year() for k in (1, -1))
            truth = (up - down) / (2 * step)
        rows = table.loc[name].loc[["Q", "B", "P"]]
        assert (abs(rows["derivative"] - truth) <= rows["error"] + 1e-7 * base.max() / rows["at"]).all(), name
        assert (rows["error"] < 1e-4).all()


CLOSING = Model(bed_plan=[6, 17], rate1=16.5, rate2=32.7, stay1=176, stay2=219, amplitude=0)
PAUSING = Model(bed_plan=[2] * 5, rate1=371, rate2=2199, stay1=1, stay2=1.5, amplitude=0, period=0.02)


@pytest.mark.parametrize(
    "model, tol",
    [(CLOSING, 1e-3), (PAUSING.replace(profile2=Steps([1, 1, 1, 1, 0])), 1e-6)],
    ids=["where beds close", "where u is nearly flat"],
)
def test_the_backward_equation_settles_from_any_start(model, tol, no_differences, monkeypatch):
    step = 1e-4 * model.rate1
    up, down = (PlannedOracle(model.replace(rate1=model.rate1 + k * step)).year() for k in (1, -1))
    for first in range(len(model.bed_plan)):
        monkeypatch.setattr(Workload, "first_segment_backward", lambda *_, first=first: first)
        rows = by_parameter(model, tol=tol).loc["rate1"].loc[["Q", "B", "P"]]
        assert (abs(rows["derivative"] - (up - down) / (2 * step)) <= rows["error"]).all()


MODELS = {
    "rented beds": FULL.scaled(0.01).replace(beds=180, theta=0.5),
    "free beds, in closed form": FULL.scaled(0.05).replace(beds=1600, theta=0.3),
    "within a reserve, in closed form": FULL.scaled(0.1).replace(beds=3000, reserve=1400),
    "a plan": FULL.scaled(0.03).replace(bed_plan=[600, 1100, 450], reserve=4),
    "a plan with no seasons": FULL.scaled(0.01).replace(bed_plan=[260, 330], amplitude=0),
    "a weekly ward": Model(
        beds=90, rate1=2500, rate2=4000, stay1=6, stay2=5, period=7 / 365, profile2=Steps([1, 0], [5, 2])
    ),
}


@pytest.mark.parametrize(
    "name", [name if name == "rented beds" else pytest.param(name, marks=pytest.mark.slow) for name in MODELS]
)
def test_the_backward_equation_against_differences(name, no_differences):
    model = MODELS[name]
    table, base = by_parameter(model), annual(model)
    for parameter in ("rate1", "rate2", "stay1", "stay2", "amplitude", "theta", "period"):
        at = getattr(model, parameter)
        step = 2e-5 * max(at, 1 if parameter in ("amplitude", "theta") else 0)
        near, far = (annual(model.replace(**{parameter: at + k * step})) - base for k in (1, 2))
        rows = table.loc[parameter]
        slope = (4 * near - far) / (2 * step)
        assert (
            abs(rows["derivative"] - slope) <= rows["error"] + 2e-5 * np.abs(slope).max() + 1e-12 * base.max() / step
        ).all(), parameter
        assert (rows["error"] * step < 1e-9 * base.max()).all()


@pytest.mark.parametrize("beds", [[180, 260, 200, 230], [330, 350, 340, 320]], ids=["soon forgotten", "remembered"])
@pytest.mark.slow
def test_one_more_bed_in_each_slot(beds):
    model = FULL.scaled(0.01).replace(bed_plan=beds)
    table = by_parameter(model, "spectral", tol=1e-7)
    for slot in (1, 4):
        truth = annual(model.replace(bed_plan=beds + np.eye(4)[slot - 1])) - annual(model)
        rows = table.loc[f"beds in slot {slot}"]
        assert (abs(rows["derivative"] - truth) <= rows["error"]).all() and (rows["error"] < 5e-3).all()


def test_erlangs_formula_has_its_known_derivative():
    """With E the loss probability and a the load, dE/da = (s/a - 1 + E) E."""
    table = by_parameter(Model(beds=10, rate1=0, rate2=20, stay1=300, stay2=365))
    loss, row = 0.537963168632, table.loc["rate2", "B"]
    assert abs(row["derivative"] - (loss + 20 * (10 / 20 - 1 + loss) * loss)) <= row["error"] < 1e-5
    assert np.isnan(table["elasticity"]["rate2", "P"]) and table["derivative"]["period", "B"] == 0


@pytest.mark.slow
def test_random_models_against_differences_on_the_lattice():
    assert count_drawn(random_plans.cases(10, 100), random_plans.check_slopes, 0, 4)["sensitivities", "solved"] == 4


@pytest.mark.slow
def test_a_full_scale_derivative_within_the_simulators_interval():
    slope = by_parameter(FULL)["derivative"]["stay2", "R"]
    up, down = (simulate(FULL.replace(stay2=48 + k), years=6, confidence=0.999) for k in (2, -2))
    width = np.hypot(up.annual_half_width.R, down.annual_half_width.R) / 4
    assert abs((up.annual.R - down.annual.R) / 4 - slope) < width < slope / 3
