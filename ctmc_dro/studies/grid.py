"""The result of a study over a grid, which is one table."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ctmc_solvers.kit.output import Answer, Json, Row, Stated, Statements


@dataclass(frozen=True, eq=False)
class GridStudy(Answer):
    """Here `_ERRORS` goes from a column to the one that holds its error."""

    table: pd.DataFrame

    _KINDS: ClassVar[str]  # the column that has the kind of each row's errors

    def _rows(self) -> list[Row]:
        return self.table.to_dict("records")

    def _content(self) -> Json:
        return {"rows": self._rows()}

    def _statements(self) -> Statements:
        table = self.table.reindex(columns=list({*self._ERRORS, *self._ERRORS.values(), self._KINDS}))
        kind = "bound" if (table[self._KINDS].dropna() == "bound").all() else "estimate"
        for name, error in self._ERRORS.items():
            yield name, Stated(table[name].to_numpy(float), table[error].to_numpy(float), kind)
