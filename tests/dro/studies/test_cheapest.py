"""The cheapest plan, and the best reserve."""

import numpy as np
import pytest

import every_plan
from ctmc_dro import InputError, Model, Steps, best_reserve, cheapest_plan, fewest_beds, simulate, solve
from sampling import count_drawn

FULL = Model.dro_2003()
SMALL = Model(beds=1, rate1=14, rate2=24, stay1=45, stay2=50).with_profile(Steps([2, 0.5, 1]))


@pytest.mark.parametrize("target", [{"share": 0.15}, {"releases": 14}], ids=str)
@pytest.mark.slow
def test_the_plan_is_the_cheapest_of_all(target):
    assert list(every_plan.check((SMALL, 3, target))) == [(*target, "proved", "cheapest")]


@pytest.mark.slow
def test_random_small_models_against_exhaustive_search():
    counts = count_drawn(every_plan.cases(), lambda case: every_plan.check(case, proof_solves=0), 0, 12)
    assert not any("missed" in key for key in counts) and counts["cases", "drawn"] == 12


@pytest.mark.slow
def test_a_slot_is_given_up_where_that_is_cheapest_unless_there_is_a_floor():
    model = FULL.scaled(0.01)
    free, floored = (cheapest_plan(model, 4, releases=600, min_beds=floor) for floor in (0, 150))
    assert min(free.plan.beds) == 0 and free.plan.rented > 40 and "rented beds" in free._repr_html_()
    assert min(floored.plan.beds) >= 150 and 0 <= floored.saving < free.saving


def test_what_is_reported_of_each_plan(cli):
    line = "beds plan --scale 0.002 --slots 2 --share 0.1 --bed-day-cost 100"
    found, model = cli.json(line), FULL.scaled(0.002)
    assert found["saving"] == 36500 * (found["constant"]["beds"][0] - np.mean(found["plan"]["beds"]))
    assert (
        found["is_cheapest"]
        and max(found["plan"]["shares"]) <= 0.1
        and found["model"]["bed_plan"] == found["plan"]["beds"]
    )
    for name in ("plan", "constant", "mol"):
        year = solve(model.replace(bed_plan=found[name]["beds"]))
        assert abs(found[name]["releases"] - year.annual.R) <= found[name]["error"] + year.error.R
        assert found[name]["forced"] == pytest.approx(year.forced.annual if year.forced else 0, abs=1e-4)
    for slot, beds in enumerate(
        found["mol"]["beds"]
    ):  # by the formula's own curve, it is the least that meets the target
        curves = [solve(model.replace(beds=n), "mol", points=400).curves for n in (beds, beds - 1)]
        coming = model.rate2 * (1 + 0.1474 * 2 / np.pi * (1 - 2 * slot))
        enough, short = (each.R[200 * slot : 200 * slot + 200].mean() / coming for each in curves)
        assert enough <= 0.1 < short


def test_one_slot_is_the_fewest_beds():
    found = cheapest_plan(SMALL.replace(reserve=1), 1, releases=3)
    assert found.plan.beds == (fewest_beds(SMALL.replace(reserve=1), releases=3).beds,) and found.mol is None


@pytest.mark.slow
def test_a_full_scale_plan_meets_its_target_in_the_simulator():
    found = cheapest_plan(FULL, 4, share=0.2)
    run = simulate(found.model, years=6, confidence=0.999)
    assert abs(run.annual.R - 0.2 * FULL.rate2) < run.annual_half_width.R < 0.03 * run.annual.R
    assert found.saving > 0 and not found.mol.meets_target


def test_a_bad_request_for_a_plan():
    for options, message in (
        ({"slots": 2}, "exactly one target: releases or share"),
        ({"slots": 0, "share": 0.1}, "slots must be at least 1"),
        ({"slots": 2, "share": 0.1, "min_beds": 1.5}, "min_beds must be a whole"),
        ({"slots": 2, "share": 0.1, "method": "mol"}, "method must be one of exact"),
    ):
        with pytest.raises(InputError, match=message):
            cheapest_plan(SMALL, **options)
    with pytest.raises(InputError, match="nobody arrives nonmandatory in slot 2"):
        cheapest_plan(SMALL.with_profile(Steps([1, 0])), 2, share=0.1)


@pytest.mark.parametrize("beds", [{"beds": 12}, {"bed_plan": [12, 9]}], ids=str)
def test_the_best_reserve_is_the_best_of_all(beds):
    model = Model(rate1=50, rate2=60, stay1=40, stay2=45, theta=0.4, **beds)
    years = [solve(model.replace(reserve=r)).annual for r in range(min(model.bed_plan or [12]) + 1)]
    chosen = set()
    for block, preempt in ((1, 0.5), (1, 1.5), (1, 3), (1, 8), (0, 1)):
        costs = [block * year.B + preempt * year.P for year in years]
        found = best_reserve(model, block_cost=block, preempt_cost=preempt)
        assert found.reserve == np.argmin(costs) and found.saving == pytest.approx(costs[0] - min(costs), abs=1e-6)
        chosen.add(found.reserve)
    assert len(chosen) >= 4


@pytest.mark.slow
def test_the_best_full_scale_reserve(cli):
    (found,) = cli.json("beds reserve --block-cost 1000 --preempt-cost 3000")["rows"]
    years = [solve(FULL.replace(reserve=found["reserve"] + k)).annual for k in (-1, 0, 1)]
    assert np.argmin([year.B + 3 * year.P for year in years]) == 1
    run = simulate(FULL.replace(reserve=found["reserve"]), years=6, confidence=0.999)
    assert abs(run.annual.B - found["blocked"]) < run.annual_half_width.B
    assert abs(run.annual.P - found["preempted"]) < run.annual_half_width.P
