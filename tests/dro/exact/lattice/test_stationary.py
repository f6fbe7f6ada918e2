from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from ctmc_dro import InputError, Model, ModelWarning, ToleranceError, solve, stationary, stationary_rational
from gallery import FULL, assert_agree, model_of


@pytest.mark.parametrize("method", ["fischer", "lu"])
@pytest.mark.parametrize("theta", [0, 3])
def test_each_printed_balance_equation_holds(theta, method):
    """Eqs 6-9 at θ = 0, and A5-A8."""
    s, l1, l2, m1, m2 = 7, 60.0, 45.0, 365 / 45, 365 / 20
    law = stationary(
        Model(beds=s, rate1=l1, rate2=l2, stay1=45, stay2=20, theta=theta), method, tol=1e-12
    ).distribution()

    def p(i, j):
        return law.probability(i, j) if min(i, j) >= 0 else 0.0

    def check(left, right):
        assert left == pytest.approx(right, rel=1e-11) and left > 0

    for i in range(s):
        for j in range(s - i):
            inflow = (
                l1 * p(i - 1, j) + l2 * p(i, j - 1) + (i + 1) * m1 * p(i + 1, j) + (i + 1) * theta * p(i + 1, j - 1)
            )
            check((l1 + l2 + i * (m1 + theta) + j * m2) * p(i, j), inflow + (j + 1) * m2 * p(i, j + 1))
        j = s - i
        inflow = l1 * p(i - 1, j) + l1 * p(i - 1, j + 1) + l2 * p(i, j - 1) + (i + 1) * theta * p(i + 1, j - 1)
        check((l1 + i * (m1 + theta) + j * m2) * p(i, j), inflow)
    check((l1 + s * (m1 + theta)) * p(s, 0), l1 * p(s - 1, 0) + l1 * p(s - 1, 1) + (s + 1) * (m1 + theta) * p(s + 1, 0))
    for i in range(s + 1, s + 25):
        check((l1 + i * (m1 + theta)) * p(i, 0), l1 * p(i - 1, 0) + (i + 1) * (m1 + theta) * p(i + 1, 0))


def test_elimination_keeps_the_relative_accuracy_of_the_exact_rationals():
    model = Model(beds=14, rate1=0.5, rate2=0.02, stay1=73, stay2=0.25, theta=0.125)
    exact, law = stationary_rational(model), stationary(model, tol=0).distribution()
    assert sum(exact.values()) == 1 and min(exact.values()) < 1e-60
    for state, value in exact.items():
        assert law.probability(*state) == pytest.approx(float(value), rel=1e-12, abs=0)


def test_rationals_of_one_bed_by_hand():
    # 3 p00 = p10 + 2 p01 and 3 p01 = 2 p00, with Q1 ≤ 1.
    exact = stationary_rational(Model(beds=1, rate1=1, rate2=2, stay1=365, stay2=182.5))
    assert exact == {(0, 0): Fraction(3, 10), (0, 1): Fraction(1, 5), (1, 0): Fraction(1, 2)}
    with pytest.raises(InputError, match="beds"):
        stationary_rational(FULL)


@pytest.mark.parametrize(
    "beds, load, loss, digits",
    [
        (10, 20, 0.5379631686320729, 13),
        (500, 487, 0.0205408672, 8),
        (5000, 10000, 0.5000999201277, 12),
        (1000, 500, 1.6524151277513355e-86, 12),
    ],
)
def test_erlang_loss(cli, beds, load, loss, digits):
    result = cli.json(f"stationary --beds {beds} --rate1 0 --rate2 {load} --stay2 365 --amplitude 0 --tol 0")
    assert result["values"]["B"] / load == pytest.approx(loss, rel=10.0**-digits, abs=0)


def test_equal_stays_make_the_total_an_erlang_system():
    model = FULL.with_profile(None).replace(stay1=48, beds=31000)
    load = (model.rate1 + model.rate2) * 48 / 365
    inverse = 1.0
    for servers in range(1, model.beds + 1):
        inverse = 1 + inverse * servers / load
    solution = stationary(model)
    assert solution.method == "spectral" and abs(solution.values.B - model.rate2 / inverse) <= solution.error.B


def test_a_periodic_jump_chain():
    model = Model(beds=1, rate1=0, rate2=1, stay1=365, stay2=365)
    for method in ("exact", "lu", "uniformization"):
        assert pytest.approx(0.5, abs=1e-9) == stationary(model, method).values.Q


def test_a_seasonal_model_uses_its_mean_rates_and_says_so():
    with pytest.warns(ModelWarning, match="mean rates"):
        solution = stationary(FULL.scaled(0.01))
    assert_agree(solution, stationary(model_of("one-percent-flat")))


def test_a_wide_window_by_every_method(backend):
    model = FULL.replace(beds=30000).scaled(0.01).with_profile(None)
    factored = stationary(model, "lu", backend=backend)
    assert_agree(factored, stationary(model, "fischer"))
    assert_agree(factored, stationary(model, "spectral"))


def test_mandatory_detainees_far_beyond_the_beds():
    solution = stationary(FULL.with_profile(None).replace(beds=100, theta=1))
    n1 = FULL.rate1 / (365 / FULL.stay1 + 1)
    assert pytest.approx((n1, FULL.rate2, n1), rel=1e-12) == (solution.values.Q, solution.values.B, solution.values.P)
    assert solution.quantiles([0.1, 0.9]).tolist() == stats.poisson.ppf([0.1, 0.9], n1).tolist()


@pytest.mark.slow
def test_lu_refuses_a_tolerance_below_its_rounding():
    with pytest.raises(ToleranceError, match="cannot be brought below"):
        stationary(FULL.scaled(0.02).with_profile(None), "lu", tol=1e-13)


def test_the_psa_is_a_stationary_solve_at_each_time(backend):
    from ctmc_dro import Sinusoid

    model = FULL.scaled(0.001).replace(profile2=Sinusoid(0.8, 0.3))
    year = solve(model, "psa", points=5, backend=backend)
    for t, blocked, held in zip(year.curves.t, year.curves.B, year.curves.Q, strict=True):
        rates = {
            "rate1": model.rate1 * (1 + 0.1474 * np.sin(2 * np.pi * t)),
            "rate2": model.rate2 * (1 + 0.8 * np.sin(2 * np.pi * (t - 0.3))),
        }
        frozen = stationary(model.with_profile(None).replace(**rates)).values
        assert (blocked, held) == pytest.approx((frozen.B, frozen.Q), rel=1e-7)
    assert year.error is None and year.stats["orderings"] == (backend == "cholmod")
