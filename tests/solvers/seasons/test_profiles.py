"""Every kind of profile: what the solvers ask of it agrees with its own values."""

import dataclasses
import json
import math

import numpy as np
import pytest
from scipy import integrate

import ctmc_dro
import ctmc_solvers
from ctmc_solvers import Constant, Fourier, Sinusoid, Steps
from ctmc_solvers.seasons.profiles import PROFILES
from gallery import ROOT, SMALL

SAMPLES = {
    "constant": Constant(),
    "sinusoid": Sinusoid(1, 0.3),
    "fourier": Fourier((0.2, 0.1), (0.3, -0.25)),
    "steps": Steps([2, 0, 1], [1, 2, 4]),
}
each_kind = pytest.mark.parametrize("kind", PROFILES)


def integral(shape, function, start, end):
    jumps = [turn + jump for turn in range(math.floor(start), math.ceil(end)) for jump in shape._jumps]
    return integrate.quad(function, start, end, points=jumps or None, limit=400, epsabs=1e-13, epsrel=1e-13)[0]


@each_kind
def test_it_has_mean_one_and_the_right_integral_and_response(kind):
    shape = SAMPLES[kind]
    assert shape._integral(1.0) == pytest.approx(1)
    assert shape._integral(0.35) == pytest.approx(integral(shape, shape, 0, 0.35))
    filtered = integral(shape, lambda u: shape(u) * np.exp(6 * (u - 0.35)), -7, 0.35)
    assert shape._response(6.0, 0.35) == pytest.approx(filtered)


@each_kind
def test_its_range_taylor_series_and_slope(kind):
    shape, phases = SAMPLES[kind], np.arange(20_000) / 20_000
    assert shape._range == pytest.approx((shape(phases).min(), shape(phases).max()), abs=1e-6)
    series = np.polynomial.Polynomial(shape._taylor(0.5, 0.02, 20))
    assert series(0.7) == pytest.approx(shape(0.514), abs=1e-12)
    assert abs(series.deriv()(0.7)) / 0.02 <= shape._derivative_bound(1) + 1e-9


@each_kind
def test_it_is_public_and_goes_through_files(kind, tmp_path):
    shape = SAMPLES[kind]
    name = type(shape).__name__
    assert getattr(ctmc_dro, name) is getattr(ctmc_solvers, name) is PROFILES[kind]
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in dataclasses.asdict(shape).items())
    scenario = (ROOT / "examples/detention-2003.toml").read_text() + f'[mandatory.profile]\nkind = "{kind}"\n{keys}'
    (path := tmp_path / "scenario.toml").write_text(scenario)
    assert ctmc_dro.read_scenario(path).profile1 == shape
    ctmc_dro.solve(SMALL.with_profile(shape), tol=1e-4).save(path := tmp_path / "year.json")
    assert ctmc_dro.Solution.load(path).model.profile2 == shape
