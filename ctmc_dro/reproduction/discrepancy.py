"""One number of the paper beside ours, and the reason for any difference. A difference with no reason is a failure."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

from ctmc_dro.model.data import PAPER_SHARE, DetentionData
from ctmc_dro.model.model import Model
from ctmc_solvers.kit.core import ToleranceError
from ctmc_solvers.kit.output import Row

_HALF_DIGITS = (5e-5, 0.05, 5e-5)  # of f, m2 and α, as Table 2 prints them
_HALF = 0.5001  # of a digit, with room for a tie


def over_rounding(formula: Callable[[Model], float]) -> Callable[[], list[float]]:
    """The values of `formula` at the corners of the box of parameters that round to Table 2."""
    printed, data = Model.dro_2003(), DetentionData.dro_2003()
    centre = (PAPER_SHARE, printed.stay2, printed.amplitude)
    ends = [(value - half, value + half) for value, half in zip(centre, _HALF_DIGITS, strict=True)]
    return lambda: [formula(data._model(printed.beds, *corner)) for corner in itertools.product(*ends)]


@dataclass(frozen=True)
class Number:
    """`printed` is text, so that its last digit shows how far rounding may go.

    Attributes
    ----------
    reason : why the printed value is not the recomputed one, where no calculation can show it.
    rounded : recomputes the value from the paper's rounded inputs, giving one value or the ends of a range.
    note : on the exact value.
    """

    where: str
    quantity: str
    printed: str
    recomputed: float = math.nan
    exact: float = math.nan
    exact_error: float = math.nan
    exact_error_kind: str = ""
    _: KW_ONLY
    reason: str = ""
    rounded: Callable[[], Sequence[float]] | None = None
    note: str = ""

    def _explanation(self) -> str:
        printed = float(self.printed.replace(",", ""))
        digit = 10.0 ** -len(self.printed.partition(".")[2])
        half = _HALF * digit
        if abs(printed - self.recomputed) <= half:
            return "Agrees to the digits printed."
        if self.reason:
            return self.reason
        if self.rounded and min(values := self.rounded()) - half <= printed <= max(values) + half:
            found = " to ".join(dict.fromkeys(f"{value:,.6g}" for value in (min(values), max(values))))
            return f"Recomputed with the paper's rounding of its inputs, it is {found}."
        if not self.rounded and 0 < self.recomputed - printed < digit:
            return "The paper cuts off the last digit."
        raise ToleranceError(
            f"{self.where}, {self.quantity}: the paper has {self.printed} and its formula gives {self.recomputed:.7g}, "
            "which its rounding does not explain"
        )

    def record(self) -> Row:
        labels = {"where": self.where, "quantity": self.quantity, "printed": self.printed}
        values = {name: float(getattr(self, name)) for name in ("recomputed", "exact", "exact_error")}
        reason = f"{self._explanation()} {self.note}".strip()
        return labels | values | {"exact_error_kind": self.exact_error_kind, "reason": reason}
