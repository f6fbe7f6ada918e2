import pytest

from ctmc_solvers.core.progress import Countdown


def test_the_time_left_moves_from_the_forecast_to_the_measured_pace():
    countdown = Countdown(10.0)
    left = [countdown.left(now / 40, now) for now in (0, 1, 10, 30)]  # the work really takes 40 s
    assert left[0] == 10 < left[1] < 15 and left[2:] == pytest.approx([30, 10])
