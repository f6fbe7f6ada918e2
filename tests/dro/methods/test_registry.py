"""Every method of the registry does what its entry says."""

import numpy as np
import pytest

from ctmc_dro import InputError, compare, forecast, newsvendor, solve, stationary, transient
from ctmc_dro.chain.problem import Regime
from ctmc_dro.methods.registry import METHODS
from gallery import SMALL, assert_agree

MODEL = SMALL.replace(theta=0.5)
SOLVES = {
    Regime.PERIODIC: lambda method: solve(MODEL, method, points=6),
    Regime.STATIONARY: lambda method: stationary(MODEL, method),
    Regime.TRANSIENT: lambda method: transient(MODEL, [0.2], (10, 5), method),
}
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


@each_method
@pytest.mark.parametrize("regime", Regime)
def test_it_solves_what_it_says_and_refuses_the_rest(method, regime):
    if regime not in method.solves:
        with pytest.raises(InputError, match="must be one of"):
            SOLVES[regime](method.name)
        return
    found, exact = SOLVES[regime](method.name), SOLVES[regime]("exact")
    assert found.kind == regime and (found.error is not None) == method.is_exact
    if method.is_exact:
        assert_agree(found, exact)
    else:  # this model is in overload, where any approximation of the releases should be fair
        assert found.method == method.name
        assert np.mean(found.to_frame()["R"]) == pytest.approx(np.mean(exact.to_frame()["R"]), rel=0.25)


@each_method
def test_the_command_line_offers_it(method, cli):
    command = "solve" if Regime.PERIODIC in method.solves else "stationary"
    assert method.name in "".join(cli(f"{command} --help").split())
    assert (cli.json(f"{command} --scale 0.001 --method {method.name}")["error"] is not None) == method.is_exact


@pytest.mark.parametrize("method", [m for m in METHODS if Regime.PERIODIC in m.solves], ids=lambda method: method.name)
def test_the_studies_take_it(method, tmp_path):
    comparison = compare(MODEL, [method.name], points=6)
    comparison.report(tmp_path / "report.html")
    assert method.label in [text.get_text() for text in comparison.plot().legends[0].texts]
    assert method.summary.replace("'", "&#x27;") in (tmp_path / "report.html").read_text()
    if method.is_exact:
        assert forecast(MODEL, method.name).method == comparison.solutions[method.name].method
    if not method.rented:
        with pytest.raises(InputError, match="idle beds"):
            newsvendor(MODEL, [(1, 100, 100)], release_cost=1e4, method=method.name)
