from dataclasses import replace

import pytest

import ctmc_dro
from ctmc_dro import DetentionData, InputError, calibrate, solve


@pytest.mark.slow
def test_the_papers_calibration(cli):
    fit = cli.json("calibrate")
    assert [
        round(fit["parameters"][name], digits)
        for name, digits in (("mandatory_share", 4), ("stay2", 1), ("amplitude", 3))
    ] == [0.3051, 48.0, 0.147]
    assert fit["parameters"]["beds"] == 21133 and abs(fit["residuals"]["B"]) < 0.1
    # B/P = λ2/λ1 in overload, so f = 1 - λ B / (135,237 (B + P)), which moves by this much when B and P move by 500.
    assert fit["uncertainty"]["mandatory_share"] == pytest.approx(238_299 / 135_237 * 500 / 71_000, rel=0.02)


@pytest.mark.slow
def test_the_exact_calibration_says_that_a_second_model_fits():
    with pytest.warns(ctmc_dro.ModelWarning, match="another start gives another fit"):
        fit = calibrate(method="exact")
    (other,) = fit.alternatives
    year = solve(DetentionData.dro_2003()._model(*other.values())).annual
    assert pytest.approx((21133, 28000, 43000, 1.27), rel=2e-5) == (year.Q, year.B, year.P, year.M)
    assert other["mandatory_share"] - fit.parameters["mandatory_share"] > fit.uncertainty["mandatory_share"]
    assert fit.parameters["amplitude"] == pytest.approx(0.1734, abs=3e-4) and fit.parameters["beds"] == 21136


@pytest.mark.slow
def test_an_exact_calibration_finds_the_model_that_made_the_data():
    base = DetentionData(
        detained=(150, 95, 86, 137), population=(7, 3, 18, 14), blocked=70, preempted=70, monthly_ratio=1.2
    )
    year = solve(base._model(43, 0.3, 50, 0.2)).annual
    counts = {
        "detained": (150, 95, 86, 137 - 14 + 70 - year.B + year.Q - 28),
        "population": (7, 3, 18, year.Q - 28),
    }  # the same arrivals
    data = DetentionData(**counts, blocked=year.B, preempted=year.P, monthly_ratio=year.M, released_error=0.1)
    found = calibrate(data, "exact").parameters
    assert list(found.values()) == pytest.approx([43, 0.3, 50, 0.2], rel=2e-3)


@pytest.mark.slow
def test_every_theta_fits_and_hopeless_data_are_refused(cli):
    rows = cli.json("calibrate --method fluid --theta 0,0.5,1")["rows"]
    assert all(abs(row["P_residual"]) < 1 for row in rows) and rows[0]["stay2"] > rows[1]["stay2"] > rows[2]["stay2"]
    for method in ("fluid", "exact"):
        with pytest.raises(InputError, match="no model fits"):
            calibrate(replace(DetentionData.dro_2003(), blocked=90000, preempted=100), method)
