import pytest

from ctmc_dro import Model, ToleranceError, solve
from gallery import FULL, MONTHLY, SMALL
from oracle import Oracle


def test_too_few_periods_raise_with_the_residual():
    with pytest.raises(ToleranceError, match="residual") as caught:
        solve(SMALL.replace(stay2=900, rate2=1), max_periods=1)
    assert caught.value.reached > 1e-9
    with pytest.raises(ToleranceError, match="^the periodic regime was not reached"):
        solve(FULL, max_periods=1)
    with pytest.raises(ToleranceError, match="rounding"):
        solve(FULL, "uniformization", tol=1e-13)


@pytest.mark.slow
def test_a_short_period_converges_by_acceleration():
    model = Model(beds=6, rate1=20, rate2=30, stay1=45, stay2=48, amplitude=0.9, period=1 / 365)
    year, oracle = solve(model, tol=1e-8, points=2), Oracle(model)
    assert year.stats["periods"] < 300  # plain iteration takes about 48 · ln(1e10) = 1,100
    assert (
        abs(year.curves.B[1] - oracle.measures(oracle.periodic([model.period / 2])[0], model.period / 2)["B"])
        <= year.error.B
    )


def test_the_window_stays_near_the_law_after_a_jump_in_the_rates():
    stats = solve(FULL.with_profile(MONTHLY).scaled(0.05), "uniformization").stats
    assert stats["largest_window"] < 250_000  # the law fills about 130,000 states, of a chain with 560,000
