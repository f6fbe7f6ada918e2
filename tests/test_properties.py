import pytest

import properties


@pytest.mark.parametrize(
    "seed",
    [
        *range(26),
        170,
        238,
        270,
        289,
        798,
        1033,
        1379,
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(26, 120)),
    ],
)
def test_error_claims_hold_on_a_random_model(seed):
    assert sum(count for key, count in properties.check(seed).items() if key[-1] == "solved") >= 2


@pytest.mark.parametrize("seed", range(8, 20))
def test_back_ends_agree_on_a_random_model(seed, backend):
    assert properties.check(seed, [backend])["stationary", "lu", backend, "solved"]
