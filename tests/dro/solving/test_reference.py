"""The reference values, and the claim that each reported error covers the true one."""

import numpy as np
import pytest

from ctmc_dro import solve, stationary, transient
from ctmc_dro.results.records import error_of
from gallery import CASES, FULL, assert_agree, assert_same_law, model_of

ZERO = 1e-11  # at 15,000 beds the stored P is rounding error: 1e-16 of the arrival rate


SMALL_EXACT = [name for name, case in CASES.items() if case["model"]["beds"] <= 211 and case["kind"] != "psa"]


def run(name, tol, **options):
    case, model = CASES[name], model_of(name)
    if case["kind"] == "stationary":
        return stationary(model, tol=tol, **options)
    if case["kind"] == "transient":
        return transient(model, case["times"], case["start"], tol=tol, **options)
    return solve(model, case["kind"], tol=tol, points=12, **options)


def gaps(name, solution):
    for part in ("values", "annual", "curves"):
        for key, expected in CASES[name].get(part, {}).items():
            yield key, np.abs(getattr(getattr(solution, part), key) - np.array(expected)).max(), np.abs(expected).max()


def assert_matches(name, solution):
    for key, gap, size in gaps(name, solution):
        assert gap <= CASES[name]["rtol"] * size or max(gap, size) < ZERO, key


@pytest.mark.parametrize("name", CASES)
def test_every_case_is_within_its_tolerance(name):
    assert_matches(name, run(name, 1e-11 if CASES[name]["model"]["beds"] <= 211 else 1e-9))


@pytest.mark.parametrize("tol", [1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("neighbour-")])
def test_the_error_of_the_modes_covers_the_difference(name, tol):
    solution = run(name, tol)
    assert solution.method == "spectral"
    for key, gap, _ in gaps(name, solution):
        assert gap <= error_of(solution.error, key), key


@pytest.mark.parametrize("name", ["three-beds", "class-change-flat", "class-change", "from-full", "scale-0.005-psa"])
def test_every_backend_gives_the_reference(name, backend):
    assert_matches(name, run(name, 1e-10, backend=backend))


@pytest.mark.parametrize("name", SMALL_EXACT)
def test_the_error_covers_the_true_one_at_every_tolerance(name):
    for tol in 10.0 ** -np.arange(3, 12):
        solution = run(name, tol)
        assert solution.error.distribution <= tol and solution.error.kind == "bound"
        for key, gap, size in gaps(name, solution):
            assert key == "t" or gap <= error_of(solution.error, key) + 2e-12 * size, (key, tol)


def test_annual_values_do_not_depend_on_the_points():
    for method in ("exact", "psa", "mol"):
        few, many = (solve(model_of("class-change"), method, points=points) for points in (1, 37))
        assert few.annual == many.annual


@pytest.mark.slow
def test_the_two_exact_methods_agree_at_full_scale():
    lattice, modes = solve(FULL, "uniformization", points=12), solve(FULL, "spectral", points=12)
    assert (lattice.error.kind, modes.error.kind) == ("bound", "estimate")
    assert_agree(lattice, modes)
    assert_matches("full-scale", lattice)
    assert_same_law(lattice.distribution(0.3), modes.distribution(0.3))


def test_the_front_where_the_beds_fill_is_resolved():
    """Uniformization over the first month gives 2828.12276 ± 0.00011. The stored curve is coarser there."""
    solution = run("full-scale-30000", 1e-9)
    assert abs(solution.curves.B[1] - 2828.12276) <= solution.error.B + 0.00011
