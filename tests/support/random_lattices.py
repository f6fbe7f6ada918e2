"""Random chains on lattices, solved on windows, against SciPy's solves on all their states.

`python tests/support/random_lattices.py 1000` checks that many, and prints the counts.
"""

import warnings
from collections import Counter
from unittest import mock

import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import linalg

from ctmc_solvers import Chain, Event, Steps, ToleranceError, periodic, stationary, transient
from ctmc_solvers.core.options import Options
from ctmc_solvers.declared import source
from ctmc_solvers.window.growth import GrowingWindow
from sampling import BATCH, count_drawn, main

TOPS = {1: 900, 2: 45, 3: 11}
RATES = {
    "constant": lambda n, top: 1,
    "linear": lambda n, top: 3 * n / top,
    "saturating": lambda n, top: np.minimum(n, top // 5) * 5 / top,
    "repressed": lambda n, top: 1 / (1 + (4 * n / top) ** 4),
    "threshold": lambda n, top: n > top // 3,
}


@st.composite
def cases(draw):
    """Each variable has arrivals and departures. Further events jump further, move several, or empty one."""
    count = draw(st.integers(1, 3))
    top, variable = TOPS[count], st.integers(0, count - 1)
    sizes = st.floats(-2, 0.5).map(lambda power: top * 10**power)
    units = np.eye(count, dtype=int).tolist()
    events = [("constant", 0, draw(sizes), unit, draw(st.booleans())) for unit in units]
    events += [("linear", k, top * draw(st.floats(0.3, 3)), [-x for x in unit], False) for k, unit in enumerate(units)]
    moves = st.lists(st.sampled_from([-3, -1, 0, 1, 1, 2, 7]), min_size=count, max_size=count)
    events += draw(st.lists(st.tuples(st.sampled_from([*RATES]), variable, sizes, moves, st.booleans()), max_size=3))
    events += draw(
        st.lists(
            st.tuples(st.just("threshold"), variable, st.sampled_from([1e-6, 0.5]), st.none(), st.just(False)),
            max_size=1,
        )
    )
    levels = [3.0, *draw(st.lists(st.sampled_from([0.0, 1.0, 8.0]), min_size=1, max_size=2))]
    start = draw(st.lists(st.integers(0, top), min_size=count, max_size=count))
    return events, levels, start, draw(st.sampled_from([1e-3, 1e-6, 1e-9]))


def declare(events, levels, start):
    names, top = "abc"[: len(start)], TOPS[len(start)]

    def event(kind, k, size, move, seasonal):
        def rate(x):
            fits = 1
            for name, by in zip(names, move or (), strict=False):
                fits = fits * (getattr(x, name) + by >= 0) * (getattr(x, name) + by <= top)
            return size * RATES[kind](getattr(x, names[k]), top) * fits

        changes = dict(zip(names, move, strict=True)) if move else {names[k]: lambda x: -getattr(x, names[k])}
        return Event(rate, changes, Steps(levels) if seasonal else None, "events")

    with mock.patch.object(source, "SMALL", 0):
        return Chain(
            dict.fromkeys(names, (0, top)),
            [event(*each) for each in events],
            start=dict(zip(names, start, strict=True)),
        )


def check(case):
    events, levels, start, tol = case
    chain, counts = declare(events, levels, start), Counter()
    slots = [chain.generator((k + 0.5) / len(levels)).T / len(levels) for k in range(len(levels))]

    def a_period(law):
        for slot in slots:
            law = linalg.expm_multiply(slot, law)
        return law

    def distance(law, truth):
        return np.abs(law - truth).sum() / 2 - 2e-12  # SciPy's own error

    truth = a_period(np.eye(1, len(chain.states), chain.index(**dict(zip("abc", start, strict=False))))[0])
    found = transient(chain, [1], tol=tol)
    assert found.error_kind == "bound" and distance(found.distribution(1), truth) <= found.error <= tol
    assert abs(found.curves["a"][0] - truth @ chain.states[:, 0]) <= found.errors["a"] + 1e-9
    counts["transient", "solved"] += 1

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        steady = stationary(sparse.csr_array(chain.generator()), tol=0).distribution()
    grown = GrowingWindow(chain._declaration(), Options(tol), np.ones(1 + len(chain._seasons.varying))).settle()
    law = np.bincount(chain._places(grown.keys), grown.law, len(steady))
    assert distance(law, steady) <= grown.error.size <= tol
    counts["stationary", "solved"] += 1

    try:
        found = periodic(chain, points=1, tol=tol, max_periods=60)
    except ToleranceError:
        return counts + Counter([("periodic", "refused")])
    truth = found.distribution(0)
    for _ in range(200):
        truth, before = a_period(truth), truth
        if np.abs(truth - before).sum() < max(1e-3 * found.error, 1e-13):
            break
    assert distance(found.distribution(0), truth) <= found.error <= tol
    return counts + Counter([("periodic", "solved")])


def batch(number, examples=BATCH):
    return count_drawn(cases(), check, number, examples)


if __name__ == "__main__":
    main(batch)
