"""The compiled step against SciPy's products, under every way of cutting the work."""

import numpy as np
import pytest
from scipy import sparse

from ctmc_solvers import Fourier, Sinusoid
from ctmc_solvers.core.jumps import OUTSIDE, Jumps
from ctmc_solvers.seasons.schedule import Schedule
from ctmc_solvers.uniformization import vectorised
from ctmc_solvers.uniformization.series import Polynomials, Series
from ctmc_solvers.uniformization.sparse import SparseOperator

SHAPES = (Sinusoid(0.9), Fourier([0.2, 0.3], [0.1, 0]))


def part(rng, size, offsets, scattered):
    bands = sparse.diags_array([rng.integers(0, 3, size - abs(k)) * 9.5 for k in offsets], offsets=offsets)
    sources = rng.integers(0, size, scattered)
    targets = np.clip(sources + rng.integers(-offsets[-1], offsets[-1], scattered), 0, size - 1)
    rates = sparse.csr_array(bands + sparse.csr_array((rng.random(scattered), (sources, targets)), (size, size)))
    return rates - sparse.diags_array(rates.sum(axis=1))


@pytest.mark.parametrize("size, reach", [(3, 2), (33, 9), (2000, 31), (2001, 70), (1500, 1400)])
@pytest.mark.parametrize("shapes, degree", [(0, 0), (1, 0), (1, 4), (2, 8)])
@pytest.mark.parametrize("threads", [1, 3])
def test_it_sums_the_same_series(size, reach, shapes, degree, threads, monkeypatch):
    monkeypatch.setenv("CTMC_THREADS", str(threads))
    for name, value in {"_UPDATES_PER_WAIT": 1, "_CACHED_SLICES": 20, "_BLOCK_SLICES": 3, "_MOST_DEPTH": 7}.items():
        monkeypatch.setattr(vectorised, name, value)
    rng = np.random.default_rng(size)
    parts = [part(rng, size + 1, [-reach, -1, 1, reach], size // 2) for _ in range(1 + shapes)]
    starts, targets, rates, kinds = Jumps.of(parts)  # the last state is left out, so that the rest leak
    end = starts[size]
    jumps = Jumps(starts[:-1], np.where(targets == size, OUTSIDE, targets)[:end], rates[:end], kinds[:end])
    observables = np.array([np.ones(size), rng.random(size), rng.random(size) < 0.01])
    ours = vectorised.VectorOperator(jumps, 1 + shapes, observables)
    theirs = SparseOperator([sparse.csr_array(each)[:size, :size] for each in parts], observables)
    np.testing.assert_allclose(ours.exit_rates, theirs.exit_rates)

    series = Series.plan(Polynomials.fit(Schedule(SHAPES[:shapes], 3.0), 0.3, 0.2, degree), ours.exit_rates, 1e-13)
    law = rng.dirichlet(np.ones(size))
    found, truth = ours.expand(law, series), theirs.expand(law, series)
    np.testing.assert_allclose(found.vector, truth.vector, atol=1e-14)
    np.testing.assert_allclose(found.observed, truth.observed, atol=1e-12)
    assert (found.norm, found.lost) == pytest.approx((truth.norm, 1 - truth.vector.sum()), abs=1e-12)
    assert found.lost > 1e-6
