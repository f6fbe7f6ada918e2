import math

import numpy as np
import pytest

from ctmc_dro import InputError, Model, solve, transient
from gallery import SMALL
from oracle import Oracle


def test_time_zero_is_the_start_and_times_keep_their_order(cli):
    curves = cli.json("transient --scale 0.001 --start 5,16 --times 0.3,0,0.1,0.3")["curves"]
    assert curves["t"] == [0.3, 0, 0.1, 0.3] and curves["Q"][0] == curves["Q"][3]
    assert (curves["Q1"][1], curves["Q2"][1], curves["B"][1]) == pytest.approx((5, 16, SMALL.rate2), rel=1e-15)
    assert cli.json("transient --start 7,2 --times 0")["curves"]["Q"] == [9]


@pytest.mark.parametrize("method", ["uniformization", "spectral"])
def test_one_bed_in_closed_form(method):
    solution = transient(Model(beds=1, rate1=0, rate2=6, stay1=1, stay2=365), [0.1], method=method, tol=1e-12)
    assert abs(solution.curves.Q[0] - 6 / 7 * (1 - math.exp(-0.7))) <= solution.error.Q < 1e-11


def test_no_beds():
    year = solve(SMALL.replace(beds=0))
    np.testing.assert_allclose(year.curves.B, SMALL.rate2 * (1 + 0.1474 * np.sin(2 * np.pi * year.curves.t)))
    assert year.annual.P == 0 and np.array_equal(year.curves.Q, year.curves.Q1)


def test_every_form_of_start_is_the_same_mixture():
    dense = np.zeros((26, 4))
    dense[2, 3], dense[25, 0] = 0.25, 0.75
    mixed = 0.25 * transient(SMALL, [0.05], (2, 3)).curves.R + 0.75 * transient(SMALL, [0.05], (25, 0)).curves.R
    for start in (dense, dense.tolist(), {(2, 3): 0.25, (25, 0): 0.75}):
        assert pytest.approx(mixed, rel=1e-8) == transient(SMALL, [0.05], start).curves.R


@pytest.mark.parametrize(
    "start, fault",
    [
        (np.full((2, 2), 0.5), "mass 2"),
        (np.full(4, 0.25), "shape"),
        (np.full((2, 2, 2), 0.125), "shape"),
        ({(20, 2): 1.0}, r"\(20, 2\) cannot occur"),
        ((1.5, 0), "whole"),
        ([[1.5, -0.5]], "negative"),
        ("ab", "shape"),
        (None, "shape"),
    ],
)
def test_a_bad_start_is_refused(start, fault):
    with pytest.raises(InputError, match=fault):
        transient(SMALL, [1], start)


def test_the_periodic_law_returns_after_a_period():
    year = solve(SMALL, points=4)
    again = transient(SMALL, [1.25], year.distribution(0))
    assert abs(again.curves.B[0] - year.curves.B[1]) <= again.error.B + year.error.B
    assert again.error.distribution > year.error.distribution


def test_quantiles_and_the_joint_law_against_brute_force():
    oracle = Oracle(SMALL)
    (law,), year = oracle.periodic([0.37]), solve(SMALL)
    assert oracle.distance(year.distribution(2.37), law) <= year.distribution(0.37).error < 2e-9
    cumulative = np.cumsum(np.bincount(oracle.i + oracle.j, law))
    assert year.quantiles([0.05, 0.5, 0.99], 0.37).tolist() == np.searchsorted(cumulative, [0.05, 0.5, 0.99]).tolist()
    with pytest.raises(InputError, match="approximation"):
        solve(SMALL, "mol").distribution()
