"""Random scenarios with groups: small ones held to the whole chain, and large ones to the simulator.

`python tests/support/random_groups.py 1000` checks so many small ones.
"""

import math
from collections import Counter
from functools import partial

import numpy as np

from ctmc_dro import Group, Model, Steps, ToleranceError, simulate, solve, transient
from ctmc_dro.chain.problem import GroupProblem, Regime
from ctmc_dro.exact import whole_chain
from ctmc_dro.model.pool import Pool
from ctmc_solvers.core.options import Options
from group_oracle import random_census, random_stay, with_batches
from sampling import main

MOST_STATES = 8000
SIMULATED_ARRIVALS = 2e6


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def smooth_stay(random, mean):
    kind = ["exponential", "gamma", "gamma", "lognormal", "lognormal"][random.integers(5)]
    return {"kind": kind, "mean_days": mean} | ({} if kind == "exponential" else {"cv": log_uniform(random, 0.5, 3)})


def scenario(random, beds, count, stay):
    """With a load of 0.7 to 1.5 a bed. Stays are 1 to 10 days in a weekly period, and 10 to 100 in a yearly one."""
    weekly, load, groups = random.random() < 0.5, beds * random.uniform(0.7, 1.5), []
    for number, share in enumerate(random.dirichlet(np.full(count, 2.0))):
        mean, mandatory = log_uniform(random, 1, 10) * (1 if weekly else 10), bool(random.random() < 0.45)
        has_reserve, has_steps = not mandatory and random.random() < 0.3, random.random() < 1 / 3
        groups.append(
            Group(
                name=f"g{number}",
                arrivals_per_year=load * share * 365 / mean,
                stay=stay(random, mean),
                mandatory=mandatory,
                reserve=min(int(random.integers(1, 2 + beds**0.5)), beds) * has_reserve,
                profile=Steps(random.uniform(0.5, 1.5, 7 if weekly else 12).tolist()) if has_steps else None,
            )
        )
    amplitude = random.uniform(0, 0.5) * any(group.profile is None for group in groups)
    return Model(beds=beds, groups=groups, amplitude=amplitude, period=7 / 365 if weekly else 1.0)


def large(seed):
    random = np.random.default_rng(seed)
    return scenario(random, int(log_uniform(random, 10, 30_000)), random.integers(1, 7), smooth_stay)


def large_in_batches(seed):
    return with_batches(large(seed), np.random.default_rng(seed), 10)


def small(seed):
    """The first that has few enough states, and is not the two-class model. Every fifth has batches of up to four."""
    random = np.random.default_rng(seed)
    while True:
        model = scenario(
            random, int(random.integers(1, 22)), random.integers(1, 4), lambda *given: random_stay(*given)[0]
        )
        model = with_batches(model, random, 4) if seed % 5 == 4 else model
        states = whole_chain.size(GroupProblem(Pool(model), Options(1e-8), np.zeros(1), Regime.PERIODIC))
        if states <= MOST_STATES and any(group.stay._phases.start.size > 1 for group in model.groups):
            return model


def check(seed):
    """Every third has a tight tol. Every fourth is a transient from empty, and every fourth one from a census."""
    model, tol = small(seed), 1e-6 if seed % 3 == 2 else 1e-4
    run = partial(transient, model, np.linspace(0, 1.5 * model.period, 13)) if seed % 4 == 3 else partial(solve, model)
    if seed % 4 == 1:
        times = np.array([0, 0.003, 0.02, 0.1, 0.5, 1.5]) * model.period
        run = partial(transient, model, times, census=random_census(model, np.random.default_rng(seed)))
    try:
        found = run(method="spectral", tol=tol)
    except ToleranceError:
        return Counter({(f"tol {tol:g}", "refused"): 1})
    whole = run(method="uniformization", tol=tol / 30)
    for name, curves in found.group_curves.items():
        for key, curve in vars(curves).items():
            allowed = getattr(found.group_errors[name], key) + getattr(whole.group_errors[name], key)
            assert np.abs(curve - getattr(whole.group_curves[name], key)).max() <= allowed, (seed, name, key)
    return Counter({(f"tol {tol:g}", "solved"): 1})


def assert_agrees_with_the_simulator(model, found):
    years = int(np.clip(SIMULATED_ARRIVALS / sum(group.arrivals_per_year for group in model.groups), 1, 2000))
    years = max(years, math.ceil(20 * model.period), 2)
    run = simulate(model, years=years, confidence=0.9999, points=1)
    for name, means in found.groups.items():
        for key, value in vars(means).items():
            allowed = getattr(found.group_errors[name], key) + getattr(run.groups_half_width[name], key)
            unseen = 10 / years * (key != "Q")  # so rare a loss may not occur at all in the run
            assert abs(value - getattr(run.groups[name], key)) <= allowed + unseen, (name, key)


if __name__ == "__main__":
    main(check, cases_a_seed=1)
