import itertools

import numpy as np
import pytest
from scipy import stats

import ctmc_dro
from ctmc_dro import Model, newsvendor, solve
from gallery import FULL, SMALL

ERLANG = Model(beds=0, rate1=0, rate2=100, stay1=1, stay2=365)


def erlang(beds, load=100):
    return stats.poisson.pmf(beds, load) / stats.poisson.cdf(beds, load)


@pytest.mark.parametrize("release_cost", [1e5, 2.1e5, 3e5, 1e6])
@pytest.mark.parametrize("amplitude", [0, pytest.param(0.6, marks=pytest.mark.slow)])
def test_the_newsvendor_finds_the_deeper_valley(release_cost, amplitude):
    model, cases = Model(beds=0, rate1=1, rate2=1, stay1=40, stay2=30, amplitude=amplitude), [(9, 5, 10), (1, 130, 60)]
    costs = np.zeros(50)
    for beds, (weight, first, second) in itertools.product(range(50), cases):
        year = solve(model.replace(beds=beds, rate1=first, rate2=second), tol=1e-7, points=48)
        mandatory = stats.poisson.pmf(np.arange(beds + 1), year.curves.Q1[:, None]).mean(axis=0)
        idle = mandatory @ (beds - np.arange(beds + 1)) - year.curves.Q2.mean()
        costs[beds] += weight / 10 * (release_cost * year.annual.R + 365 * 90 * idle)
    found = newsvendor(model, cases, release_cost=release_cost)
    assert found.beds == np.argmin(costs) and found.cost == pytest.approx(costs.min(), rel=1e-6)
    if (release_cost, amplitude) == (3e5, 0):
        assert found.beds == 28 and abs(found.cost - 894_015.896) <= found.cost_error + 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("release_cost, valley", [(7e4, range(3000, 4000)), (1e5, range(30_000, 34_000))])
def test_the_newsvendor_at_full_scale_beats_a_scan(release_cost, valley):
    cases = [(9, FULL.rate1 / 10, FULL.rate2 / 10), (1, FULL.rate1, FULL.rate2)]
    found = newsvendor(FULL, cases, release_cost=release_cost)

    def cost(beds):
        years = [solve(FULL.replace(beds=beds, rate1=first, rate2=second), tol=1e-7) for _, first, second in cases]
        idle = [max(beds - year.annual.Q, 0) for year in years]  # no bed is idle while others are rented
        return np.dot(
            [0.9, 0.1], release_cost * np.array([year.annual.R for year in years]) + 365 * 90 * np.array(idle)
        )

    others = [*range(2700, 3700, 100), *range(26_000, 35_000, 500), found.beds - 1, found.beds + 1]
    assert found.cost <= min(map(cost, others)) + 2 * found.cost_error and found.beds in valley


@pytest.mark.parametrize("release_cost", [1, 300, 50000])
def test_the_newsvendor_against_erlangs_formula(release_cost):
    beds, costs = np.arange(300), 0
    for weight, load in ((0.75, 60), (0.25, 110)):
        lost = load * erlang(beds, load)
        costs += weight * (release_cost * lost + 365 * (beds - load + lost))
    found = newsvendor(ERLANG, [(3, 0, 60), (1, 0, 110)], release_cost=release_cost, idle_bed_day_cost=1)
    assert found.beds == np.argmin(costs) and abs(found.cost - costs.min()) <= found.cost_error + 1e-8


def test_rented_beds_are_not_negative_idle_ones(cli):
    (found,) = cli.json("beds newsvendor --scale 0.001 --amplitude 0 --case 1,144,94 --release-cost 10000")["rows"]
    law = (
        ctmc_dro.stationary(SMALL.with_profile(None).replace(beds=found["beds"], rate1=144, rate2=94))
        .distribution()
        .marginal()
    )
    assert found["idle_beds"] == pytest.approx(law @ np.maximum(found["beds"] - np.arange(len(law)), 0), abs=1e-5)
