"""Every search at the ends of its range, against brute force."""

import pytest

from ctmc_dro import Model, ToleranceError, best_reserve, cheapest_plan, fewest_beds, newsvendor
from gallery import FULL
from planned import PlannedOracle

CHANGING = Model(beds=3, reserve=3, rate1=20, rate2=30, stay1=40, stay2=30, amplitude=0.3, theta=2)


def released(model, beds):
    _, blocked, preempted = PlannedOracle(model.replace(beds=beds)).year()
    return blocked + preempted


def test_a_proved_search_checks_an_answer_that_is_the_reserve(cli):
    """By brute force R(60) is 306.848753, just over the target."""
    found = cli.json("beds fewest --scale 0.003 --reserve 60 --theta 2 --releases 306.8485 --certify")
    assert [row["beds"] for row in found["rows"]] == [61]


@pytest.mark.parametrize("certify", [False, True])
@pytest.mark.parametrize("beds", [3, 4])
@pytest.mark.slow
def test_a_target_on_either_side_of_the_least_beds(beds, certify):
    exact = released(CHANGING, beds)
    for target, needed in ((exact + 1e-6, beds), (exact - 1e-6, beds + 1)):
        found = fewest_beds(CHANGING, releases=target, certify=certify, tol=1e-3)
        assert found.beds == needed and found.value + found.error < target
        assert cheapest_plan(CHANGING, 1, releases=target, certify=certify, tol=1e-3).plan.beds == (needed,)


def test_a_target_that_cannot_be_told_from_the_least_beds_is_refused():
    erlang = Model(beds=0, rate1=0, rate2=1, stay1=1, stay2=365)
    with pytest.raises(ToleranceError, match="near 0 beds|near 1 beds"):
        fewest_beds(erlang, share=1 - 1e-15)


@pytest.mark.parametrize("certify", [False, True])
@pytest.mark.parametrize("target", [{"share": 1}, {"releases": 30}, {"releases": 1e6}], ids=str)
@pytest.mark.parametrize("reserve", [0, 2])
def test_a_target_that_allows_every_release_needs_no_beds(reserve, target, certify):
    model = CHANGING.replace(reserve=reserve, theta=0)
    found = cheapest_plan(model, 3, certify=certify, **target)
    assert found.plan.beds == (reserve,) * 3 and found.plan.meets_target and found.is_cheapest
    assert found.plan.releases == pytest.approx(30, abs=found.plan.error)
    assert fewest_beds(model, certify=certify, **target).beds == reserve


def test_the_same_at_full_scale_and_for_the_peak():
    assert cheapest_plan(FULL.replace(theta=1), 4, share=1).plan.beds == (0,) * 4
    assert cheapest_plan(FULL, 2, releases=FULL.rate2, min_beds=100).plan.beds == (100, 100)
    assert fewest_beds(FULL, share=1).beds == fewest_beds(CHANGING.replace(reserve=0), peak_blocking=1).beds == 0


@pytest.mark.parametrize("preempt_cost, reserve", [(1.01, 0), (1e6, 3)])
def test_the_best_reserve_may_be_none_or_all(preempt_cost, reserve):
    model = CHANGING.replace(theta=0)
    years = [PlannedOracle(model.replace(reserve=each)).year() for each in range(4)]
    costs = [blocked + preempt_cost * preempted for _, blocked, preempted in years]
    assert best_reserve(model, block_cost=1, preempt_cost=preempt_cost).reserve == costs.index(min(costs)) == reserve


def test_the_newsvendor_may_take_the_least_beds():
    assert newsvendor(CHANGING, [(1, 20, 30)], release_cost=1e-3).beds == CHANGING.reserve
