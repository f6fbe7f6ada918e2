"""The table of transitions is the paper's chain, and every compiled kernel is held to the table."""

from collections import Counter

import numpy as np
import pytest
from scipy import linalg

import by_the_tables
from by_the_tables import generator_of, states_of
from ctmc_dro import Model, stationary, transient
from ctmc_dro.chain import transitions
from ctmc_dro.chain.transitions import i, j, s
from ctmc_dro.simulation import engine, population
from ctmc_dro.two_classes.rates import Rates
from oracle import Oracle

MODELS = {
    "rented beds": Model(beds=9, rate1=70, rate2=60, stay1=45, stay2=52, theta=1.5),
    "spare beds": Model(beds=22, rate1=30, rate2=110, stay1=40, stay2=55),
    "a reserve": Model(beds=14, reserve=3, rate1=50, rate2=90, stay1=45, stay2=50, theta=0.5),
}
START, SOON, FOR_EVER = (3, 5), 0.11, 30.0


def simulated_jumps(model, state):
    """What the simulator's loop does with each event that can come next, and the rate of that event."""
    mandatory, nonmandatory = state
    newcomer = mandatory + nonmandatory
    for kind, person, rate in (
        (population.MANDATORY_ARRIVAL, newcomer, model.rate1),
        (population.NONMANDATORY_ARRIVAL, newcomer, model.rate2),
        (population.DEPARTURE, 0, mandatory * 365 / model.stay1),
        (population.DEPARTURE, mandatory, nonmandatory * 365 / model.stay2),
        (population.CLASS_CHANGE, 0, mandatory * model.theta),
    ):
        if rate:
            system = engine.BedSystem(Rates(model), model.beds, "random", 0)
            system.status = np.repeat([engine.AS_MANDATORY, engine.AS_NONMANDATORY], state).astype(np.int8)
            system.queue = np.arange(mandatory, newcomer)
            system.tally[[engine.MANDATORY, engine.NONMANDATORY]] = state
            event = (np.ones(1), np.array([kind], dtype=np.int8), np.array([person]))
            system.apply(event, np.ones(newcomer + 1, dtype=np.int8), 0.0, np.random.default_rng(0))
            counts_as = "B" * int(system.tally[engine.BLOCKED]) + "P" * int(system.tally[engine.PREEMPTED])
            yield (int(system.tally[engine.MANDATORY]), int(system.tally[engine.NONMANDATORY])), rate, counts_as


def by_jumps(model, t, jumps=by_the_tables.jumps):
    """The law of Q at time t, and the rates counted then."""
    states = states_of(model)
    law = linalg.expm(t * generator_of(model, jumps))[states.index(START)]
    counted = Counter()
    for state, chance in zip(states, law, strict=True):
        for _, rate, counts_as in jumps(model, state):
            counted[counts_as] += chance * rate
    return np.bincount(np.sum(states, axis=1), law), counted["B"], counted["P"]


def by_method(model, t, method):
    if t == FOR_EVER:
        solution = stationary(model, method, tol=1e-11)
        return solution._occupancy(0.0), solution.values.B, solution.values.P
    solution = transient(model, [t], START, method, tol=1e-10)
    return solution._occupancy(t), solution.curves.B[0], solution.curves.P[0]


KERNELS = {
    "the stencil": (SOON, lambda model, t: by_method(model, t, "uniformization")),
    "the sweeps of the modes": (SOON, lambda model, t: by_method(model, t, "spectral")),
    "the stationary modes": (FOR_EVER, lambda model, t: by_method(model, t, "spectral")),
    "banded elimination": (FOR_EVER, lambda model, t: by_method(model, t, "fischer")),
    "the simulator": (SOON, lambda model, t: by_jumps(model, t, simulated_jumps)),
}


def distance(model, kernel):
    t, run = KERNELS[kernel]
    (ours, *our_counts), (truth, *counts) = run(model, t), by_jumps(model, t)
    gap = np.abs(np.pad(ours, (0, 200 - len(ours))) - np.pad(truth, (0, 200 - len(truth)))).sum()
    return max(gap, np.abs(np.subtract(our_counts, counts)).max() / model.rate2)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_follows_the_table(kernel, model):
    assert distance(MODELS[model], kernel) < 1e-9


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_that_is_left_behind_by_a_new_rule_is_caught(kernel, monkeypatch):
    reserved = {"nonmandatory arrival": i + j < s - 1, "blocked arrival": i + j >= s - 1}
    table = [each._replace(when=reserved.get(each.name, each.when)) for each in transitions.TRANSITIONS]
    monkeypatch.setattr(by_the_tables, "TRANSITIONS", table)
    assert distance(MODELS["rented beds"], kernel) > 1e-3


@pytest.mark.parametrize("model", MODELS)
def test_the_table_is_the_chain_that_the_oracle_builds(model):
    oracle = Oracle(MODELS[model])
    below_top = np.flatnonzero(oracle.i < oracle.i.max())
    table = generator_of(oracle.model)[: len(oracle.states), : len(oracle.states)]
    np.testing.assert_allclose(table[below_top], oracle.generator(0)[below_top], atol=1e-12)


def test_an_expression_prints_with_the_brackets_that_it_needs():
    assert str((i - (j + 1)) * s > 0) == "(i - (j + 1)) * s > 0" and ((i - (j + 1)) * s)({"i": 7, "j": 2, "s": 3}) == 12
    with pytest.raises(TypeError, match="join conditions with &"):
        _ = i > 0 and j > 0
