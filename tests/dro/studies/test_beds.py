import itertools

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import ctmc_dro
from ctmc_dro import Model, Steps, fewest_beds, solve
from ctmc_dro.methods.registry import BY_NAME
from ctmc_dro.studies.peak import peak_blocking
from ctmc_dro.two_classes.approx.offered import total_load
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.core.options import Options
from gallery import FULL, SMALL
from oracle import Oracle

ERLANG = Model(beds=0, rate1=0, rate2=100, stay1=1, stay2=365)


def erlang(beds, load=100):
    return stats.poisson.pmf(beds, load) / stats.poisson.cdf(beds, load)


@pytest.mark.parametrize("method", ["exact", "mol"])
@pytest.mark.parametrize("target", [{"releases": 0.37}, {"share": 0.0037}, {"peak_blocking": 0.0037}])
def test_the_fewest_beds_of_an_erlang_system(method, target):
    assert fewest_beds(ERLANG, method=method, **target).beds == np.argmax(erlang(np.arange(200)) <= 0.0037)


def test_the_fewest_beds_against_a_scan(cli):
    scan = [solve(SMALL.replace(beds=beds), tol=1e-6, points=200) for beds in range(36, 46)]
    assert cli.json("beds fewest --scale 0.001 --releases 5")["rows"][0]["beds"] == 36 + np.argmax(
        [year.annual.R <= 5 for year in scan]
    )
    peaks = [(year.curves.B / SMALL.rate2 / (1 + 0.1474 * np.sin(2 * np.pi * year.curves.t))).max() for year in scan]
    assert fewest_beds(SMALL, peak_blocking=0.04).beds == 36 + np.argmax(np.less_equal(peaks, 0.04))
    assert fewest_beds(SMALL, releases=1000).beds == 0


@pytest.mark.parametrize("points", [1, pytest.param(7, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "rate, stay, days, profile, target",
    [
        (2000, 0.5, 7, Steps([1, 10, 1], [50, 2, 116]), 0.069),
        (600, 5, 365, Steps([1] * 6 + [3] + [1] * 5), 0.05),
        (900, 2, 365, Steps([1, 400, 0, 1], [7000, 1, 30, 3000]), 0.2),
        (170, 14, 7, Steps([1, 400, 0], [300, 0.01, 900]), 0.004),  # too short a slot for a single event
    ],
)
@pytest.mark.slow
def test_the_peak_of_blocking_just_before_a_jump(rate, stay, days, profile, target, points):
    """With one class, the system is fullest at the end of some slot. Brute force tries each."""
    model = Model(beds=0, rate1=0, rate2=rate, stay1=1, stay2=stay, period=days / 365, profile2=profile)
    widths = np.array(profile.widths or np.ones(len(profile.rates)))
    widths, levels = widths / widths.sum(), np.array(profile.rates) * widths.sum() / (widths @ profile.rates)

    def peak(beds):
        maps = []
        for level, width in zip(levels, widths, strict=True):
            rates = np.diag(np.full(beds, rate * level), 1) + np.diag(np.arange(1, beds + 1) * 365 / stay, -1)
            maps.append(linalg.expm((rates - np.diag(rates.sum(axis=1))) * width * model.period))
        law = np.linalg.matrix_power(np.linalg.multi_dot(maps), 256)[0]
        at_ends = np.array(list(itertools.accumulate(maps, np.matmul, initial=law)))[1:, -1]
        return at_ends[levels > 0].max()

    found = fewest_beds(model, peak_blocking=target, points=points)
    truth = peak(found.beds), peak(found.beds - 1)
    assert truth[0] <= target < truth[1]
    assert (found.value, found.value_one_fewer) == pytest.approx(truth, abs=found.error)


def test_a_peak_inside_a_slot_and_between_grid_points():
    """Mandatory arrivals stop as the others surge, so the system is fullest a little after the jump."""
    shapes = {"profile1": Steps([1, 0]), "profile2": Steps([1, 3])}
    model = Model(beds=16, rate1=500, rate2=4000, stay1=3, stay2=0.3, **shapes)
    oracle, (value, error) = Oracle(model), peak_blocking(model, BY_NAME["exact"], Options(1e-9), None)
    (law,), full = oracle.periodic([0.5]), oracle.i + oracle.j >= model.beds
    later = optimize.minimize_scalar(
        lambda t: -law @ linalg.expm(t * oracle.generator(0.75)) @ full, bounds=(0, 0.01), options={"xatol": 1e-10}
    )
    assert 1e-4 < later.x < 5e-3 and abs(value + later.fun) <= error.size < 2e-9


def test_the_peak_load_is_the_highest_of_several():
    """The higher peak is the briefer, and comes between two jumps."""
    shapes = {"profile1": Steps([0, 1, 0], [4000, 1, 6000]), "profile2": Steps([1, 0, 3, 0], [4001, 1, 1, 5998])}
    model = Model(beds=0, rate1=40, rate2=90_000, stay1=0.1, stay2=0.004, **shapes)
    t = np.linspace(0.399, 0.402, 300_001)
    assert ctmc_dro.bed_rule(model).peak_load == pytest.approx(total_load(Rates(model), t).max(), rel=1e-4)


@pytest.mark.slow
def test_the_fewest_beds_of_2003():
    assert 34470 <= fewest_beds(FULL, releases=1).beds <= 34480


def test_the_saving_of_shorter_stays(cli):
    (row,) = cli.json("beds stays --cuts 0.01 --methods fluid")["rows"]
    assert round(row["annual_saving"] / 1e6, 2) == 10.80
    assert cli.json("beds rule --bed-day-cost 1")["rows"][0]["annual_cost"] == pytest.approx(365 * 34527.5, rel=1e-5)
