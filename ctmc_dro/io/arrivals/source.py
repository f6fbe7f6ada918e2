"""A file or a data frame, as the rows that a request asks for and the roles of their columns."""

import os
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from ctmc_dro.io.arrivals import selection, settling
from ctmc_dro.io.arrivals.axis import Axis, axis_of
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.roles import Roles, roles_of
from ctmc_dro.io.tables import blocks, layout, sheet, vocabulary
from ctmc_dro.io.tables.cells import IsHeading
from ctmc_dro.io.tables.layout import LongTable
from ctmc_dro.io.tables.problems import Doubt, Options
from ctmc_dro.io.unsettled import Unsettled, flags
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import PathLike

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
Data: TypeAlias = "PathLike | pd.DataFrame | pd.Series"


@dataclass(frozen=True)
class Opened:
    """The `whole` table; the rows of it that were asked for; and what their columns are."""

    whole: LongTable
    table: LongTable
    roles: Roles
    axis: Axis | None


class TableSource:
    """It is read once, though it may be tried with several requests after the `first`."""

    def __init__(self, data: Data, first: ReadRequest) -> None:
        self.data, self.first, self.is_file = data, first, isinstance(data, str | os.PathLike)
        if not self.is_file and not hasattr(data, "iloc"):
            raise InputError(f"path must be a file, a DataFrame or a Series, not {type(data).__name__}")
        self.place = str(data) if self.is_file else "the data"
        self.sheet, self._table, self._roles = cache(self._read), cache(self._laid_out), cache(self._filtered)

    def _read(self, name: str | None, cells: str | None, is_heading: IsHeading | None = None) -> sheet.Sheet:
        return sheet.of_file(self.data, name, cells, is_heading) if self.is_file else sheet.of_frame(self.data)

    def _laid_out(self, name: str | None, cells: str | None) -> LongTable:
        """The first request tells the way of a table that has no times."""
        table = layout.table_of(self.sheet(name, cells), bool(self.first.row), bool(self.first.column))
        return selection.with_labels_carried_down(table)

    def _filtered(self, request: ReadRequest) -> tuple[LongTable, LongTable, Roles, Account]:
        whole, account = self._table(request.sheet, request.cells), Account()
        table = selection.filtered(whole, request, account)
        if whole.notes:
            account.left_out.append(f"{whole.notes:,} line{'s' * (whole.notes > 1)} of headings or notes")
        return whole, table, roles_of(table, whole, request), account

    def opened(self, request: ReadRequest) -> tuple[Opened, Account]:
        choosing = ("sheet", "cells", "row", "column", "where", "sum", "date_order")  # nothing else changes a role
        whole, table, roles, account = self._roles(ReadRequest(**{name: getattr(request, name) for name in choosing}))
        return Opened(whole, table, roles, axis_of(roles, request)), account.copy()

    def summary(self, whole: LongTable, read: str, account: Account) -> str:
        left_out = f"left out: {', '.join(account.left_out) or 'nothing'}"
        return "; ".join([f"{self.place} ({whole.source}): {read}", *account.remarks, left_out])

    def _which_table(self) -> Doubt | None:
        """Where tables stand side by side."""
        try:
            titles = blocks.side_by_side(self.sheet(self.first.sheet, None).head)
        except InputError:
            return None
        named = ", ".join(f"{cells} ({title!r})" for cells, title in titles.items())
        choices: list[Options] = [{"cells": cells} for cells in titles]
        likely = [each for each, title in zip(choices, titles.values(), strict=True) if vocabulary.ARRIVALS(title)]
        question = f"it holds several tables: {named}; choose one with --cells"
        return Doubt(question, choices, likely[0] if len(likely) == 1 else None) if titles else None

    def settled(self, read: settling.Read[T], name: str | None) -> tuple[T, list[str]]:
        """As `settling.settled`. `name` is that of the command that makes the first request."""
        first = self.first
        given = {each.name: value for each in fields(first) if (value := getattr(first, each.name)) != each.default}
        command = ["ctmc-dro", name, self.place, *flags(given)] if self.is_file and name else []
        try:
            return settling.settled(read, first, self.place, command)
        except Unsettled as failure:
            if not failure.mended or first.cells or not self.is_file or not (doubt := self._which_table()):
                raise

        def in_one_table(request: ReadRequest) -> settling.Found[T]:
            if request.cells is None:
                raise doubt
            return read(request)

        return settling.settled(in_one_table, first, self.place, command)
