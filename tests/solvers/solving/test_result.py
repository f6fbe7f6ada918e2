import math
import re

import numpy as np
import pytest

from ctmc_solvers import Chain, InputError, Sinusoid, Steps, periodic, psa, stationary, transient
from hard_chains import infinite_server, queues


@pytest.mark.parametrize("rate, method", [(3.0, "uniformization"), (3e9, "squaring")])
def test_totals_by_either_method(rate, method):
    chain = Chain.from_generator([[0, 0], [1, -1]], {Steps([1, 1]): [[-rate, rate], [0, 0]]}, measures={"<on>": [0, 1]})
    found = transient(chain, [7.5, 0, 0.2])
    truth = rate / (rate + 1) * (found.t + np.expm1(-(rate + 1) * found.t) / (rate + 1))
    assert found.method == method and (np.abs(found.totals["<on>"] - truth) <= found.total_errors["<on>"]).all()
    frame = found.to_frame()
    assert list(frame) == ["t", "<on>", "<on>_error", "<on>_total", "<on>_total_error"]
    assert frame["<on>_total"].tolist() == found.totals["<on>"].tolist() and frame.attrs["error_kind"] == "bound"
    assert "&lt;on&gt;" in found._repr_html_() and "a bound" in found._repr_html_()


def test_the_display_shows_only_digits_that_hold():
    found = transient(infinite_server(100), [1], tol=1e-4)
    shown, error = re.search(r">([^<>]+) ± ([^<>]+)</td>", found._repr_html_()).groups()
    assert abs(float(shown) + 100 * math.expm1(-1)) <= float(error) and abs(
        float(shown) - found.curves["n"][0]
    ) + found.errors["n"] <= float(error)
    assert len(shown) < 9


def test_each_kind_of_result_is_drawn():
    seasonal = infinite_server(9, 2, Sinusoid(0.5))
    year = periodic(seasonal)
    assert [axes.get_ylabel() for axes in year.plot().axes] == ["n", "in", "out"]
    assert year.plot("out").axes[0].lines[0].get_ydata().tolist() == year.curves["out"].tolist()
    assert "approximation" in psa(seasonal, tol=1e-4)._repr_html_() and len(year.to_frame()) == 120
    steady = stationary(queues(0.5, 0.2))
    first, *_ = steady.plot().axes[1].collections[0].get_segments()
    assert first[1] == pytest.approx([0, 0.8]) and steady.to_frame()["n0"].tolist() == pytest.approx([1])
    with pytest.raises(InputError, match="names must be one of n0, n1"):
        steady.plot("n")
