"""Random reserves, bed plans and timelines: `python tests/support/random_plans.py 500` counts many.

Small models are held to brute force, and larger ones by the modes to the lattice.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from ctmc_dro import Model, ToleranceError, sensitivities, solve, stationary, transient
from gallery import assert_agree
from planned import PlannedOracle
from random_models import seasons, tolerances
from sampling import BATCH, chance, count_drawn, log_uniform, main, uniform

METHODS = ("uniformization", "spectral")
DOUBT = 2e-11  # of the oracle, in the law


class Planned(NamedTuple):
    model: Model
    timeline: list
    times: list
    start: object
    tol: float


@st.composite
def cases(draw, least=1.0, most=9.0):
    """With an offered load from `least` to `most`."""
    period = draw(log_uniform(0.02, 5)) if draw(chance(0.4)) else 1.0
    mu1 = draw(log_uniform(1, 15)) / period
    mu2 = mu1 * draw(log_uniform(1 / 3, 3))
    load, mandatory = draw(log_uniform(least, most)), draw(uniform(0.1, 0.8))
    theta = draw(log_uniform(0.05, 1)) * mu1 * draw(chance(0.3))
    beds = uniform(0.2, 1.6).map(lambda share: round(share * load))
    plan = draw(st.lists(beds, min_size=1, max_size=5))
    reserve = round(min(plan) * draw(log_uniform(0.02, 1))) * draw(chance(0.6))
    model = Model(
        bed_plan=plan if len(plan) > 1 else None, beds=max(plan), reserve=reserve, period=period, theta=theta,
        rate1=mandatory * load * (mu1 + theta), rate2=(1 - mandatory) * load * mu2 * (not draw(chance(0.05))),
        stay1=365 / mu1, stay2=365 / mu2, **draw(seasons()),
    )  # fmt: skip
    moments = st.integers(0, 24).map(lambda k: k * period / 12)  # so that times, rows and slots often coincide
    timeline = []
    for since in sorted(draw(st.sets(moments, max_size=3))):
        row = {name: getattr(model, name) * draw(uniform(0, 1.5)) for name in ("rate1", "rate2") if draw(chance(0.5))}
        row |= {
            name: getattr(model, name) * draw(uniform(0.6, 1.3)) for name in ("stay1", "stay2") if draw(chance(0.3))
        }
        timeline.append({"from": since, **row} | ({"beds": max(draw(beds), reserve)} if draw(chance(0.6)) else {}))
    first = round(draw(uniform(0, 1.2)) * mandatory * load)
    start = "periodic" if draw(chance(0.5)) else (first, round(draw(uniform()) * max(plan[0] - first, 0)))
    return Planned(model, timeline, sorted(draw(st.sets(moments, min_size=1, max_size=3))), start, draw(tolerances))


def attempts(counts, kind, call):
    """Only the modes may refuse, and that is counted."""
    found = []
    for method in METHODS:
        try:
            found.append(call(method))
            counts[kind, method, "solved"] += 1
        except ToleranceError:
            assert method == "spectral"
            counts[kind, method, "refused"] += 1
    return found


def near(ours, truth, error, doubt):
    assert np.all(np.abs(np.subtract(ours, truth)) <= np.add(error, doubt)), (ours, truth, error)


def check_curves(solution, truths, sizes):
    ours = np.transpose([solution.curves.Q, solution.curves.B, solution.curves.P])
    error = solution.error
    near(ours, [rates for _, rates, _, _ in truths], [error.Q, error.B, error.P], DOUBT * sizes)


def check_law(solution, t, oracle, truth):
    law = solution.distribution(t)
    ours = np.array([law.probability(*state) for state in oracle.states])
    assert (np.abs(ours - truth).sum() + abs(1 - ours.sum())) / 2 <= law.error + DOUBT


def check(case):
    model, timeline, times, start, tol = case
    oracle, counts = PlannedOracle(model, timeline, 0 if start == "periodic" else start[0]), Counter()
    sizes = np.array([oracle.top + model.beds, *[8 * (model.rate1 + model.rate2) + 40 / model.period] * 2])
    cycle = oracle.periodic_start()

    truths = oracle.run(cycle, np.arange(5) * model.period / 4, timeline=False)
    *_, sums, forced = truths[-1]
    for year in attempts(counts, "periodic", lambda method: solve(model, method, tol=tol, points=4)):
        annual, error = year.annual, year.error
        check_curves(year, truths[:-1], sizes)
        near([annual.Q, annual.B, annual.P], sums / model.period, [error.Q, error.B, error.P], DOUBT * sizes)
        ours = (year.forced.annual, year.forced.annual_error) if year.forced else (0, 0)
        near(ours[0], forced / model.period, ours[1], DOUBT * sizes[1])
        check_law(year, model.period / 4, oracle, truths[1][0])

    truths = oracle.run(cycle if start == "periodic" else np.eye(oracle.size)[oracle.index[start]], times)
    for ahead in attempts(
        counts, "transient", lambda how: transient(model, times, start, how, tol=tol, timeline=timeline)
    ):
        totals, errors, doubt = ahead.totals, ahead.total_errors, DOUBT * sizes[1] * model.period
        check_curves(ahead, truths, sizes)
        near(np.transpose([totals.B, totals.P]), [sums[1:] for *_, sums, _ in truths], [errors.B, errors.P], doubt)
        ours = (ahead.forced.released.sum(), ahead.forced.error.sum()) if ahead.forced else (0, 0)
        near(ours[0], truths[-1][-1], ours[1], doubt)
        check_law(ahead, times[0], oracle, truths[0][0])
    return counts


def check_larger(case):
    model, timeline, times, start, tol = case
    counts, flat = Counter(), model.with_profile(None).replace(beds=model.beds)
    years = attempts(counts, "larger periodic", lambda method: solve(model, method, tol=tol, points=4))
    ahead = attempts(
        counts, "larger transient", lambda how: transient(model, times, start, how, tol=tol, timeline=timeline)
    )
    steady = attempts(
        counts,
        "larger stationary",
        lambda how: stationary(flat, "lu" if how != "spectral" else how, tol=max(tol, 1e-9)),
    )
    for pair in (years, ahead, steady):
        assert_agree(pair[0], pair[-1])
    for name in "BPR":
        errors = sum(getattr(each.total_errors, name) for each in ahead)
        near(getattr(ahead[0].totals, name), getattr(ahead[-1].totals, name), errors, 0)
    return counts


def check_slopes(case):
    """The backward equation against differences on the lattice."""
    ours, theirs = (
        sensitivities(case.model, method, tol=max(case.tol, 1e-7)) for method in ("exact", "uniformization")
    )
    near(ours["derivative"], theirs["derivative"], ours["error"] + theirs["error"], 0)
    return Counter([("sensitivities", "solved")])


def batch(number):
    counts = count_drawn(cases(), check, number, BATCH)
    counts += count_drawn(cases(30, 600), check_larger, number, BATCH // 2)
    return counts + count_drawn(cases(10, 100), check_slopes, number, BATCH // 5)


if __name__ == "__main__":
    main(batch)
