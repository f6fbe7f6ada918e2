"""Each row of the table of measures: its formula is the mean of its reward, and its range covers that reward."""

import json

import numpy as np
import pytest

from by_the_tables import reward_of
from ctmc_dro import Model, Solution, Steps, simulate, solve, stationary, transient
from ctmc_dro.chain.expressions import ONE
from ctmc_dro.chain.measures import HEADLINE, MEASURES, PEOPLE, Means, Measure, up_to
from ctmc_dro.chain.problem import Regime
from ctmc_dro.chain.transitions import i, j, s
from ctmc_dro.methods import registry
from ctmc_dro.results import assemble
from ctmc_dro.results.records import error_of
from ctmc_dro.two_classes.chain.problem import TwoClassProblem
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.options import Options
from oracle import Oracle

MODEL = Model(beds=9, rate1=70, rate2=60, stay1=45, stay2=52, theta=1.5, amplitude=0.4, profile2=Steps([1, 3]))
FLAT = MODEL.with_profile(None)
# The means that no measure of the table uses yet.
SPARE = [
    Measure(name=name, meaning="", label="", unit=PEOPLE, reward=reward, formula=formula, range=lambda _: up_to(50))
    for name, reward, formula in (
        ("full", [(i + j >= s, ONE)], lambda m: m.full),
        ("idle", [(i + j < s, s - i - j)], lambda m: m.s - m.Q1 - m.Q2 + m.rented),
    )
]
each_measure = pytest.mark.parametrize("measure", MEASURES, ids=lambda measure: measure.name)


@pytest.fixture(scope="module")
def oracle():
    return Oracle(MODEL)


@pytest.fixture(scope="module")
def periodic_law(oracle):
    return oracle.periodic([0.25])[0]


@pytest.mark.parametrize("method", registry.names(Regime.PERIODIC, exact=True))
def test_each_periodic_measure_is_the_mean_of_its_reward(method, oracle, periodic_law):
    year = solve(MODEL, method, points=4)
    for measure in MEASURES:
        truth = periodic_law @ reward_of(measure, MODEL, oracle.states, 0.25)
        assert abs(getattr(year.curves, measure.name)[1] - truth) <= error_of(year.error, measure.name) + 1e-10


@pytest.mark.parametrize("method", registry.names(Regime.STATIONARY, exact=True))
def test_each_stationary_measure_is_the_mean_of_its_reward(method):
    oracle, found = Oracle(FLAT), stationary(FLAT, method)
    for measure in MEASURES:
        truth = oracle.stationary() @ reward_of(measure, FLAT, oracle.states)
        assert abs(getattr(found.values, measure.name) - truth) <= error_of(found.error, measure.name) + 1e-12


@pytest.mark.parametrize("model", [MODEL, FLAT], ids=["seasonal", "flat"])
@pytest.mark.parametrize("method", registry.names(exact=True))
def test_the_spare_means_are_right_too(model, method):
    oracle, rates, t = Oracle(model), Rates(model), np.array([0.25])
    outcome = registry.BY_NAME[method].solve(TwoClassProblem(rates, Options(), t))
    for measure in SPARE:
        truth = oracle.periodic(t)[0] @ reward_of(measure, model, oracle.states)
        assert measure.formula(Means(model.beds, rates.n1(t), *outcome.curves)) == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("measure", HEADLINE, ids=lambda measure: measure.name)
def test_the_range_covers_the_reward(measure, oracle):
    most = assemble._ceilings(TwoClassProblem(Rates(MODEL), Options(), np.zeros(1)), ErrorKind.BOUND)
    rewards = np.array([reward_of(measure, MODEL, oracle.states, t) for t in (0.25, 0.75)])
    within_a_level = max(np.ptp(rewards[:, oracle.i == level], axis=1).max() for level in set(oracle.i))
    assert within_a_level <= measure.range(most).span and np.abs(rewards).max() <= measure.range(most).size


def test_the_simulator_gives_every_measure():
    run, year = simulate(MODEL, years=300, points=4, confidence=0.9999), solve(MODEL, points=4)
    for part, measures in (("annual", HEADLINE), ("curves", MEASURES)):
        for name in (measure.name for measure in measures):
            gap = np.abs(getattr(getattr(run, part), name) - getattr(getattr(year, part), name))
            assert np.all(gap <= getattr(getattr(run, f"{part}_half_width"), name)), (part, name)


@each_measure
def test_a_measure_is_shown_and_saved(measure, cli, tmp_path):
    assert measure.meaning in cli("stationary --scale 0.001")
    solution = transient(MODEL, [0.1])
    solution.save(path := tmp_path / "result.json")
    value = getattr(solution.curves, measure.name).tolist()
    assert json.loads(path.read_text())["curves"][measure.name] == value
    assert (
        getattr(Solution.load(path).curves, measure.name).tolist()
        == value
        == solution.to_frame()[measure.name].tolist()
    )
