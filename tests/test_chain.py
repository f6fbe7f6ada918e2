"""The generator, windows, and the stencil against its SciPy twin."""

import numpy as np
import pytest

from ctmc_dro import InputError, Sinusoid, generator
from ctmc_dro.chain import measures
from ctmc_dro.chain.generator import WindowRows
from ctmc_dro.chain.stencil import Stencil
from ctmc_dro.chain.window import Window
from ctmc_dro.model.rates import Rates
from ctmc_solvers import backends
from ctmc_solvers.series import Polynomials, Series
from gallery import FULL, SMALL, model_of
from oracle import Oracle


def test_the_generator_is_the_one_built_state_by_state():
    model = model_of("class-change")
    oracle = Oracle(model)
    ours = generator(model, mandatory=(0, oracle.i.max()))
    rows = ours.index(oracle.i, oracle.j)
    assert np.array_equal(ours.states[rows], oracle.states) and len(ours.states) == len(rows)
    np.testing.assert_allclose(ours.at(0.3).toarray()[np.ix_(rows, rows)], oracle.generator(0.3), atol=1e-11)


def test_a_window_is_a_block_of_the_whole_generator():
    whole = generator(SMALL)
    leaking, closed = (generator(SMALL, mandatory=(9, 24), free_beds=(0, 4), leak=leak) for leak in (True, False))
    rows = whole.index(*leaking.states.T)
    np.testing.assert_allclose(leaking.at().toarray(), whole.at().toarray()[np.ix_(rows, rows)])
    assert np.abs(closed.at().sum(axis=1)).max() < 1e-12 < -leaking.at().sum(axis=1).min()
    assert closed.index(3, 3) == -1


def test_the_whole_chain_at_full_scale_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match=r"5.95e\+08 states needs about 238 GB.*window"):
        generator(FULL.replace(beds=34500))


def ragged(random, beds, rows):
    low = np.maximum(np.cumsum(random.integers(-4, 5, rows)) + random.integers(0, 20), 0)
    low = np.minimum(low, np.maximum(rows - 6 - np.arange(rows), 0))
    high = low + random.integers(1, 90, rows) * (random.random(rows) > 0.05)
    return Window.clipped(beds, max(beds - rows + 6, 0), low, high)


@pytest.mark.parametrize("degree", [0, 4, 8])
@pytest.mark.parametrize("rows, threads, own_shapes", [(12, 1, False), (60, 1, True), (1100, 3, False)])
def test_the_stencil_is_its_scipy_twin(degree, rows, threads, own_shapes, monkeypatch):
    monkeypatch.setenv("CTMC_THREADS", str(threads))
    random = np.random.default_rng(rows + degree)
    model = FULL.scaled(0.1).replace(theta=2.0 * (degree != 4), profile2=Sinusoid(0.9, 0.2) if own_shapes else None)
    rates, window = Rates(model), ragged(random, model.beds, rows).aligned(8)
    ours = Stencil(rates, window)
    assert len(ours._threads(32)) == threads + 1
    twin = backends.operator(WindowRows(rates, window, rates.mix), measures.observables(window), "scipy")
    np.testing.assert_allclose(ours.exit_rates, twin.exit_rates)
    series = Series.plan(Polynomials.fit(rates.schedule, 0.1, 0.003, degree), ours.exit_rates, 1e-14)
    vector = random.random(window.size)
    got, expected = ours.expand(vector, series), twin.expand(vector, series)
    np.testing.assert_allclose(got.vector, expected.vector, rtol=1e-11, atol=1e-15)
    np.testing.assert_allclose(got.observed, expected.observed, rtol=1e-11, atol=1e-13)


def test_window_operations_match_sets_of_states():
    random = np.random.default_rng(1)
    first, second = ragged(random, 200, 50), ragged(random, 200, 70)

    def cells(window):
        return list(zip(window.spread(window.rows).tolist(), window.free_beds().tolist(), strict=True))

    values = dict(zip(cells(second), random.random(second.size), strict=True))
    assert first.take(second, np.array(list(values.values()))).tolist() == [
        values.get(cell, 0) for cell in cells(first)
    ]
    assert set(cells(first)) | set(values) <= set(cells(Window.union([first, second])))
    swept = {(i + a, d + b) for i, d in cells(first) for a in range(-2, 4) for b in range(-1, 5)}
    assert {(i, d) for i, d in swept if 0 <= d <= max(200 - i, 0)} <= set(cells(first.grown([2, 3, 1, 4])))


def test_any_range_of_rows_can_be_assembled_alone():
    rates = Rates(model_of("class-change"))
    rows = WindowRows(rates, Window.box(30, (5, 40), (0, 9)), rates.mix)
    for whole, part in zip(rows.inflows(0, rows.size), rows.inflows(37, 141), strict=True):
        assert (whole[37:141] != part).nnz == 0
