import numpy as np
import pytest

from ctmc_solvers import Fourier, Sinusoid, Steps
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.uniformization.series import Polynomials

SHAPES = [Sinusoid(1, 0.3), Fourier((0.2, 0.1), (0.3, -0.25)), Steps([2, 0, 1], [1, 2, 4])]


def test_a_polynomial_is_within_its_remainder_which_falls_at_its_order():
    schedule, u = Schedule((SHAPES[1],), 1.0), np.linspace(0, 1, 200)
    fits = [Polynomials.fit(schedule, 0.1, length, 4) for length in (0.01, 0.005)]
    for fit in fits:
        worst = np.abs(np.polynomial.polynomial.polyval(u, fit.powers[0]) - SHAPES[1](0.1 + u * fit.duration)).max()
        assert fit.remainder[0] / 2 < worst <= fit.remainder[0] + 1e-15
    assert np.log2(fits[0].remainder[0] / fits[1].remainder[0]) == pytest.approx(5, abs=0.2)
