"""Numbers with no meaningless digits, and text that is safe to show."""

import html
import math
from collections.abc import Sequence

_AS_ZERO = 20  # a value below its error by this factor rounds to zero in the error's last digit
_FIXED_POINT = range(-4, 15)  # powers of ten that are written out
_FAULTS_SHOWN = 10
_LEAST_SHARE = 5e-6  # rounds to 0.001%


def printable(text: object) -> str:
    """One line, with control characters spelled out so that they cannot act on a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def escape(text: object) -> str:
    """Text for HTML. Dollar signs are set apart, or a notebook would read mathematics between them."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def in_words(items: Sequence[str], conjunction: str = "or") -> str:
    """As in "a, b or c"."""
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def listing(faults: Sequence[str]) -> str:
    """Every problem found, in one message."""
    if len(faults) == 1:
        return faults[0]
    shown = " ".join(f"({k}) {fault.rstrip('.')}." for k, fault in enumerate(faults[:_FAULTS_SHOWN], 1))
    more = f" And {len(faults) - _FAULTS_SHOWN:,} more." if len(faults) > _FAULTS_SHOWN else ""
    return f"{len(faults):,} problems: {shown}{more}"


def _power_of_ten(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def format_value(value: float, error: float = 0.0, digits: int = 7) -> str:
    """A number to at most `digits` digits, and to none that its `error` makes meaningless."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "inf"
    if abs(value) <= error / _AS_ZERO or value == 0:
        return "0"
    power = _power_of_ten(value)
    if error > 0:  # and finite, for the value would else have been taken as zero
        meaningful = power + 1 - _power_of_ten(error)
        digits = max(min(digits, meaningful), 1)
    if power not in _FIXED_POINT:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - power, 0)}f}"


def format_error(error: float) -> str:
    """An error to two digits, rounded up."""
    if not 0 < error < math.inf:
        return format_value(error)
    if error >= 100:
        return f"{math.ceil(error):,}"
    unit = 10.0 ** (_power_of_ten(error) - 1)
    return f"{math.ceil(error / unit) * unit:.2g}"


def with_error(value: float, error: float | None) -> str:
    """To the place of the error's first digit. The error shown is rounded up, and covers the value's rounding too."""
    if not error or not math.isfinite(value + error):
        return f"{value:.6g}" if error is None else f"{value:.15g}" + " ± inf" * math.isinf(error)
    unit = 10.0 ** _power_of_ten(error)
    shown = round(value / unit) * unit
    return f"{shown:.15g} ± {math.ceil((error + abs(shown - value)) / unit) * unit:.0e}"


def kind_in_words(kind: str | None) -> str:
    return "a bound" if kind == "bound" else "an estimate"


def format_percent(share: float, signed: bool = False) -> str:
    if not math.isfinite(share):
        return "-"
    if abs(share) < _LEAST_SHARE:
        return "<0.001%"
    percent = 100 * share
    decimals = 0 if abs(percent) >= 10 else 1 if abs(percent) >= 1 else 3
    return f"{percent:{'+' if signed else ''},.{decimals}f}%"


def rounded(value: float) -> float:
    """To six digits, for an estimate that goes into a file."""
    return float(f"{value:.6g}")
