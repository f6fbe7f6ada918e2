"""The error claims, on random models and on hard ones."""

from collections import Counter
from functools import partial

import pytest
from scipy import stats

import edge_of_range
import random_models
from ctmc_dro import Model, ToleranceError, stationary
from sampling import count_drawn, hard_models

KINDS = ("stationary", "periodic", "transient")


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(number, marks=pytest.mark.slow) for number in range(quick, quick + slow))]


@pytest.mark.parametrize("number", seeds(1, 8))
def test_error_claims_hold_on_random_models(number):
    counts = count_drawn(random_models.cases(), random_models.check, number, 14)
    assert all(counts[kind, "exact", "scipy", "solved"] >= 0.9 * counts["cases", "drawn"] > 0 for kind in KINDS), counts


@pytest.mark.parametrize("case", hard_models("brute force"))
def test_error_claims_hold_on_a_hard_model(case):
    assert sum(count for key, count in random_models.check(case).items() if key[-1] == "solved") >= 2


def test_back_ends_agree_on_random_models(backend):
    counts = count_drawn(random_models.cases(), partial(random_models.check, backends=[backend]), 100, 12)
    assert counts["stationary", "lu", backend, "solved"] == counts["cases", "drawn"] > 0


def assert_a_quarter_are_answered(counts, cases):
    """A refusal checks nothing."""
    assert all(counts[kind, "solved"] >= cases / 4 > 0 for kind in KINDS), counts


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 8, 16])
def test_spectral_errors_hold_on_hard_models(first):
    cases = hard_models("edge of range")[first : first + 8]
    assert_a_quarter_are_answered(sum(map(edge_of_range.check, cases), Counter()), len(cases))


@pytest.mark.parametrize("number", seeds(0, 3))
def test_spectral_errors_hold_at_the_edge_of_its_range(number):
    counts = count_drawn(edge_of_range.cases(), edge_of_range.check, number, 40)
    assert_a_quarter_are_answered(counts, counts["cases", "drawn"])


@pytest.mark.slow
@pytest.mark.parametrize("beds, load", [(61, 30), (112, 53), (3000, 2600)])
def test_long_staying_mandatory_detainees_alone_are_poisson(beds, load):
    """With no class 2, Q is the offered load. The modes also have a false solution, with all its mass at N = 0."""
    model = Model(beds=beds, rate1=load / 4, rate2=0, stay1=4 * 365, stay2=40)
    for method in ("exact", "spectral"):
        try:
            solution = stationary(model, method, tol=1e-3)
        except ToleranceError:
            assert method == "spectral"
            continue
        assert abs(solution.values.Q - load) <= solution.error.Q
        assert solution.quantiles([0.5]) == stats.poisson.ppf(0.5, load)
