"""`certify` against brute force: `python tests/support/random_bounds.py 2000` counts many.

Each model is also given a spoilt u, whose bound must still cover.
"""

from collections import Counter

import numpy as np
from hypothesis import strategies as st

import random_models
import random_plans
from ctmc_dro import ToleranceError, certify
from ctmc_dro.two_classes.exact.certificate import collocation
from ctmc_dro.two_classes.exact.certificate.cycle import Cycle
from ctmc_dro.two_classes.exact.certificate.functions import BLOCKED_AND_PREEMPTED, BackwardStep, ValueFunction
from ctmc_dro.two_classes.exact.certificate.junction import carried_back
from ctmc_dro.two_classes.exact.certificate.stretches import stretches_of
from ctmc_dro.two_classes.rates import Rates
from oracle import Oracle
from planned import PlannedOracle
from sampling import BATCH, count_drawn, main

DOUBT = 2e-11  # of the oracles, in the law
relative_tols = st.integers(3, 8).map(lambda digits: 10.0**-digits)


def with_fixed_steps(model, modes, steps, turns=3, spoil=None, window=None, depth=25.0):
    """B and P, and their bounds, from a u with no control of its errors. `spoil` may change the stages of each step."""
    rewards = BLOCKED_AND_PREEMPTED
    cycle = Cycle(stretches_of(Rates(model)), rewards, depth)
    after = ValueFunction(0, np.zeros((2, 1, 1)))
    with np.errstate(all="ignore"):
        for stretch in cycle.stretches[::-1] * turns:
            passage, following, beds = None, cycle.following[stretch], stretch.rates.beds
            edges = np.linspace(stretch.end, stretch.start, steps + 1)
            for end, start in zip(edges[:-1], edges[1:], strict=True):
                weights = cycle.barriers.during(stretch, start, end)
                first, last = window or weights.window(depth, beds)
                values = ValueFunction(
                    first, carried_back(after, np.arange(first, last + 1), modes, following, rewards)
                )
                sizes = weights.on(first, last, beds)[1:-1]
                step = collocation.solve(stretch, start, end - start, values, rewards, sizes, cycle.scale, np.zeros(2))
                after, following = step.at_start, stretch
                if spoil:
                    ends, stages = values.u.copy(), step.stages.copy()
                    spoil(ends, stages[:, 1:-1])
                    step = BackwardStep(stretch, start, end - start, ValueFunction(first, ends), stages)
                passage = cycle.extended(passage, step, cycle.check(step))
            cycle.keep(passage)
        return cycle.answer()


def noise(size, seed=0):
    random = np.random.default_rng(seed)

    def spoil(ends, stages):
        ends += size * random.standard_normal(ends.shape)
        stages += size * random.standard_normal(stages.shape)

    return spoil


def check(model, tol, truth, doubt, group):
    """The `truth` holds Q, B and P, and `doubt` their errors."""
    counts, truth, doubt = Counter(), np.append(truth, sum(truth[1:])), np.append(doubt, sum(doubt[1:]))
    for method in ("backward", "exact"):
        try:
            found = certify(model, method, tol=tol)
        except ToleranceError:
            counts[group, method, "refused"] += 1
            continue
        values, errors = (np.array([getattr(part, name) for name in "QBPR"]) for part in (found.annual, found.error))
        assert (np.abs(values - truth) <= errors + doubt).all(), (found, truth)
        counts[group, method, "answered"] += 1
        if method == "backward":
            counts[group, "exact", "answered"] += 1
            break

    random = np.random.default_rng(int(truth[0] * 1e6))
    spoil = noise(10 ** random.uniform(-8, -2)) if random.random() < 0.5 else None
    values, errors = with_fixed_steps(
        model, *random.integers(1, [7, 3, 4]).tolist(), spoil, depth=random.uniform(1, 12)
    )
    assert (np.abs(values - truth[1:3]) <= errors + doubt[1:3]).all(), (values, errors, truth)
    return counts + Counter([(group, "spoilt", "covered")])


def check_planned(case):
    model, tol = case[0].model, case[1]
    oracle = PlannedOracle(model)
    sizes = np.array([oracle.top + model.beds, *[8 * (model.rate1 + model.rate2) + 40 / model.period] * 2])
    return check(model, tol, oracle.year(), DOUBT * sizes, "plans")


def check_extreme(case):
    model, tol = case[0].model, case[1]
    apart = max(model.stay1 / model.stay2, model.stay2 / model.stay1)
    sizes = np.array([40, *[5 * (model.rate1 + model.rate2) + 40 * model.theta] * 2])
    annual = Oracle(model).annual()
    return check(model, tol, [annual[name] for name in "QBP"], (DOUBT + 3e-15 * apart) * sizes, "extremes")


def batch(number, examples=BATCH):
    planned = count_drawn(st.tuples(random_plans.cases(1, 25), relative_tols), check_planned, number, examples * 3 // 4)
    return planned + count_drawn(st.tuples(random_models.cases(), relative_tols), check_extreme, number, examples // 4)


if __name__ == "__main__":
    main(batch)
