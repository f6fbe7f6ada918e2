from ctmc_solvers.core.errors import ErrorKind, Range, StatedError, largest

BOUND, ESTIMATE = StatedError(3.0, ErrorKind.BOUND), StatedError(1.0, ErrorKind.ESTIMATE)


def test_an_error_is_a_bound_only_if_all_its_parts_are():
    assert StatedError(9.0, ErrorKind.BOUND) == BOUND + -2 * BOUND
    assert BOUND + ESTIMATE == ESTIMATE + BOUND == StatedError(4.0, ErrorKind.ESTIMATE)
    assert largest([BOUND, ESTIMATE]) == StatedError(3.0, ErrorKind.ESTIMATE) and largest([BOUND]) == BOUND


def test_a_mean_is_off_by_the_span_of_its_reward_and_by_the_rounding_of_its_size():
    assert StatedError(0.25).of_mean(Range(span=8, size=0)) == 2
    assert 0 < StatedError(0.25).of_mean(Range(span=0, size=8)) < 1e-12
