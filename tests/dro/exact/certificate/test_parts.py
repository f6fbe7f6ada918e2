"""Each step of the proof against brute force, and attempts to fool the whole."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from scipy import integrate, special, stats

from ctmc_dro import Fourier, Model, Sinusoid, Steps, solve
from ctmc_dro.exact.spectral.radau import NODES
from ctmc_dro.two_classes.exact.certificate import collocation, quadrature
from ctmc_dro.two_classes.exact.certificate.barriers import MEAN_WEIGHT, Barriers
from ctmc_dro.two_classes.exact.certificate.cycle import Cycle
from ctmc_dro.two_classes.exact.certificate.functions import BLOCKED_AND_PREEMPTED, ValueFunction
from ctmc_dro.two_classes.exact.certificate.nodes import CHECKS
from ctmc_dro.two_classes.exact.certificate.stretches import stretches_of
from ctmc_dro.two_classes.rates import Rates
from gallery import CASES, FULL
from planned import PlannedOracle
from random_bounds import noise, with_fixed_steps

WARD = Model(beds=14, rate1=50, rate2=70, stay1=40, stay2=55, amplitude=0.6, theta=0.8, reserve=2)
VARIANTS = {
    "sinusoid": WARD,
    "short stays": WARD.replace(stay2=12, rate2=300),
    "long stays": WARD.replace(stay2=400, rate2=15, beds=30),
    "steps and a plan": WARD.with_profile(Steps([3, 0, 1])).replace(bed_plan=(30, 6, 18, 17)),
    "rented beds": WARD.replace(beds=4, theta=9, rate1=150),
}


def charlier(k, i, n, scale):
    """From its explicit sum."""
    terms = [special.comb(k, m) * (-n) ** (k - m) * special.perm(i, m) for m in range(k + 1)]
    return sum(terms) / np.sqrt(special.factorial(k) * scale**k)


@pytest.mark.parametrize("shape", [Sinusoid(0.8, 0.3), Fourier([0.2, 0.1], [0, 0.3]), Steps([1, 0, 4], [1, 2, 1])])
def test_the_inputs_are_those_of_the_model_and_within_their_limits(shape):
    rates = Rates(WARD.replace(amplitude=0, profile1=shape, profile2=Steps([2, 1]), period=0.7))
    for stretch in stretches_of(rates):
        t = np.linspace(stretch.start, stretch.end, 11)[1:-1]
        found = stretch.inputs(t)
        assert found == pytest.approx(np.vstack([rates.arrivals(t), rates.n1(t)]), abs=1e-11)
        assert (np.ptp(found, axis=1) <= stretch.derivative_bound(1, t[0]) * np.ptp(t) + 1e-12).all()
        assert (np.abs(found[:, -1] - found[:, 0]) <= stretch.change_after(t[0], np.ptp(t)) + 1e-12).all()


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.slow
def test_each_barrier_holds_on_the_true_law(name):
    model, oracle = VARIANTS[name], PlannedOracle(VARIANTS[name])
    stretches = stretches_of(Rates(model))
    barriers = Barriers(stretches, depth=1.0)  # shallow, so that the oracle's tails do not count
    times = [each.start + share * (each.end - each.start) for each in stretches for share in (0.001, 0.6)]
    means = []
    for k, (law, *_) in enumerate(oracle.run(oracle.periodic_start(), times)):
        found = barriers.during(stretches[k // 2], times[k], times[k])
        powers = np.exp(found.heights[:, None] - found.slopes[:, None] * (oracle.i + oracle.j))
        means.append(2 * len(found.slopes) * powers @ np.where(law > 1e-12, law, 0))
        assert np.maximum(powers.max(axis=0), 1) @ np.where(law > 1e-12, law, 0) <= MEAN_WEIGHT
    assert 0.5 < np.max(means) <= 2  # and they are not idle


def test_the_bound_of_a_step_covers_the_residual_on_the_chain_at_every_time():
    """f + ∂U/∂t + G U, from the oracle's generator and a difference in time."""
    rates, oracle, count = Rates(WARD), PlannedOracle(WARD), 3
    cycle = Cycle(stretches_of(rates), BLOCKED_AND_PREEMPTED, 25.0)
    stretch, ones = cycle.stretches[3], np.ones(WARD.beds + 1)
    end = ValueFunction(0, np.random.default_rng(1).normal(size=(2, count, WARD.beds + 1)) / 100)
    length = stretch.end - stretch.start
    step = collocation.solve(stretch, stretch.start, length, end, cycle.rewards, ones, cycle.scale, np.zeros(2))
    checked, inside = cycle.check(step), oracle.i <= WARD.beds
    nodal = np.concatenate([end.u[..., None], step.stages[:, 1:-1]], axis=-1)
    series = np.polynomial.chebyshev.chebfit(2 * NODES - 1, nodal.reshape(-1, len(NODES)).T, 8)

    def function(t):
        u = np.polynomial.chebyshev.chebval(2 * (stretch.end - t) / length - 1, series).reshape(nodal.shape[:-1])
        u = (u - u[..., -1:])[..., np.minimum(oracle.i + oracle.j, WARD.beds)]
        return sum(u[:, k] * charlier(k, oracle.i, rates.n1(t), cycle.scale) for k in range(count))

    times = stretch.start + length * (np.arange(60) + 0.5) / 60
    unexplained = np.zeros(2)
    for t, (law, *_) in zip(times, oracle.run(oracle.periodic_start(), list(times)), strict=True):
        fixed, first, second = oracle.parts(oracle.values(t))
        backward = (fixed + oracle.level(0, t) * first + oracle.level(1, t) * second).T[: oracle.size]
        slopes = (function(t + 1e-6) - function(t - 1e-6)) / 2e-6
        total = slopes + (backward @ np.vstack([function(t).T, [0, 0], [1, 0], [0, 1]])).T
        total[1] += rates.arrivals(t)[0] * (oracle.i == WARD.beds)  # which the answer takes back
        for reward, k in np.ndindex(2, count + 1):
            constant = Chebyshev.fit(CHECKS, checked.constants[reward, k], 15)((stretch.end - t) / length)
            total[reward] -= constant * charlier(k, oracle.i, rates.n1(t), cycle.scale)
        unexplained += np.abs(total[:, inside]) @ law[inside] * length / len(times)
    bound = checked.in_time + checked.by_cut
    assert (unexplained <= bound).all() and (bound <= 50 * unexplained).all(), (unexplained, bound)


@pytest.mark.parametrize("negligible", [1e-12, np.inf])
def test_the_quadrature_is_within_its_bound(negligible):
    """E[Q1] sweeps past the beds within the step, so one panel is far too few."""
    rates = Rates(FULL.replace(beds=18000, amplitude=0.9, theta=0.01))
    stretch = stretches_of(rates)[1]
    length = stretch.end - stretch.start
    pieces = [quadrature.CheckedStep(stretch.start, length, np.tile(1e3 * CHECKS**3, (2, 1, 1)))]
    value, error = quadrature.over_steps(stretch, pieces, BLOCKED_AND_PREEMPTED, 18000.0, np.full(2, negligible))

    def blocked(t):
        rented = stats.poisson.sf(18000, rates.n1(t))
        return 1e3 * ((stretch.end - t) / length) ** 3 * (1 - rented) + rates.arrivals(t)[1] * rented

    truth, _ = integrate.quad(blocked, stretch.start, stretch.end, epsabs=1e-9, epsrel=1e-12, limit=500)
    assert abs(value[0] - truth) <= error[0] + 1e-8
    assert error[0] < 1e-7 if negligible < 1 else abs(value[0] - truth) > 1e-6


@pytest.fixture(scope="module")
def truth():
    return PlannedOracle(WARD).year()[1:]


def covered(found, truth):
    values, errors = found
    assert (np.abs(values - truth) <= errors).all(), (values, errors, truth)
    return errors.max()


@pytest.mark.slow
def test_a_perturbed_solution_widens_the_bound(truth):
    bounds = [covered(with_fixed_steps(WARD, 10, 4, spoil=noise(size)), truth) for size in (0, 1e-7, 1e-4, 1e-1)]
    assert bounds[0] < 1e-4 and (np.diff(np.log10(bounds)) > 1).all()


def test_a_smooth_bias_moves_the_answer_but_not_out_of_the_bound(truth):
    def scaled(ends, stages):
        ends *= 1.01
        stages *= 1.01

    values, errors = with_fixed_steps(WARD, 10, 4, spoil=scaled)
    assert (np.abs(values - truth) > 1e-2).all() and covered((values, errors), truth) < 100 * np.abs(
        values - truth
    ).max()


def test_too_few_modes_widen_the_bound(truth):
    bounds = [covered(with_fixed_steps(WARD, modes, 4), truth) for modes in (10, 4, 1)]
    assert bounds[0] < 1e-2 * bounds[1] < 1e-3 * bounds[2]


def test_a_guess_that_is_not_forgotten_and_a_narrow_window_widen_the_bound(truth):
    assert covered(with_fixed_steps(WARD, 10, 4, turns=1), truth) > 1e-2
    assert covered(with_fixed_steps(WARD, 10, 4, window=(9, 12)), truth) > 1


@pytest.mark.slow
def test_coarse_steps_widen_the_bound_at_full_scale():
    case = CASES["neighbour-deep-seasons"]
    truth = np.array([case["annual"][name] for name in "BP"])
    bounds = [covered(with_fixed_steps(Model(**case["model"]), 3, steps, turns=2), truth) for steps in (12, 1)]
    assert bounds[0] < 1e-2 * bounds[1]


@pytest.mark.parametrize("modes, rate2", [(2, 0), (12, 0), (6, 30)])
@pytest.mark.slow
def test_the_false_solution_with_a_negative_q2_does_not_fool_it(modes, rate2):
    """Class 1 stays far the longer, and class 2 is scarce: from N = 0 up, the modes grow where Q2 < 0."""
    model = Model(beds=60, rate1=12.5, rate2=rate2, stay1=4 * 365, stay2=40, amplitude=0.2)
    year = solve(model, "uniformization", tol=1e-10)
    found = with_fixed_steps(model, modes, 2, turns=6, window=(0, 60))
    assert covered(found, [year.annual.B, year.annual.P]) > 1e-3
