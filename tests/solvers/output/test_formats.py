from ctmc_solvers.output.formats import format_error, format_value


def test_numbers_show_no_meaningless_digits_and_errors_round_up():
    assert [
        format_value(1234.56789, 0.02),
        format_value(1234.56789),
        format_value(1e-12, 1e-9),
        format_error(1.01e-7),
    ] == [
        "1,234.57",
        "1,234.568",
        "0",
        "1.1e-07",
    ]
