import mpmath
import pytest

from ctmc_solvers.numerics import poisson


@pytest.mark.parametrize(
    "servers, load", [(0, 5.0), (3, 0.01), (20, 70.0), (900, 1100.0), (3000, 12358.0), (994_100, 1e6), (993_900, 1e6)]
)
def test_poisson_ratios_against_high_precision(servers, load):
    with mpmath.workdps(40):
        log_mass = servers * mpmath.log(load) - load - mpmath.loggamma(servers + 1)
        term = total = mpmath.mpf(1)
        for k in range(servers, max(servers - 20_000, 0), -1):
            total += (term := term * k / load)
    assert poisson.log_pmf(servers, load) == pytest.approx(float(log_mass), rel=1e-13)
    assert poisson.erlang_loss(servers, load) == pytest.approx(float(1 / total), rel=1e-10)


@pytest.mark.parametrize("deviations", [4.1, 4.6, 8])
def test_the_poisson_tail_of_a_large_mean(deviations):
    mean = 2e6
    count = int(mean + deviations * mean**0.5)
    with mpmath.workdps(30):
        term = mpmath.exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1))
        truth = float(term * mpmath.hyp1f1(1, count + 1, mean, maxterms=10**6))
    assert poisson.at_least(count, mean) == pytest.approx(truth, rel=1e-11, abs=0)
