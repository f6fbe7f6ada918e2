"""The rows of a log as people: when each came, and how long each was seen to stay."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctmc_dro.io.arrivals import cross_checks, logs, ranges, rivals, stays
from ctmc_dro.io.arrivals.axis import NO_TIME, Axis
from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.arrivals.roles import named
from ctmc_dro.io.arrivals.selection import joint_codes
from ctmc_dro.io.arrivals.source import Opened
from ctmc_dro.io.tables.problems import TableProblem
from ctmc_dro.io.tables.times import DAY, NONE, TimeKind
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array


def figures(a_year: float, stay: float | None) -> str:
    return f"{a_year:,.{0 if a_year >= 100 else 1}f} a year" + (f" and a mean stay of {stay:,.4g} days" if stay else "")


@dataclass
class Log:
    """Of the rows that were `opened`. What it has to say goes to the `account`, as each part is first asked for.

    Attributes
    ----------
    seconds : the time of arrival in each row.
    every, earlier : the rows that are arrivals in the dates asked for, one for each person; and those from before.
    """

    opened: Opened
    axis: Axis
    request: ReadRequest
    account: Account

    def __post_init__(self) -> None:
        axis, roles, account = self.axis, self.opened.roles, self.account
        self.every, self.seconds, self._order = logs.arrival_times(self.opened.table, axis, self.request, account)
        if axis.moments()[0].kind is not TimeKind.DATE or not len(self.every):
            return
        if self.request.person not in (None, NO_TIME):
            self.every = self._merged(str(self.request.person))
        self.earlier = self.every[self.seconds[self.every] < ranges.range_of(self.request)[0]]
        if ranges.is_asked(self.request):
            self.every = self.every[ranges.within(self.seconds[self.every], self.request, account)]
        account.doubts += rivals.of_a_log(axis.main, axis.end, roles, self.request)
        cross_checks.months(axis.main, roles, self.seconds, self.every, account)
        if self.request.person is None:
            timed_end = [axis.end.column] if axis.end and axis.end.has_clock else []
            columns = [*roles.labels, *roles.numbers, *roles.counts, *roles.indices, *timed_end]
            cross_checks.repeated_people(columns, self.seconds, self.every, account)

    @classmethod
    def with_stays(cls, opened: Opened, request: ReadRequest, account: Account) -> "Log":
        axis = opened.axis
        if axis is None or opened.table.values is not None or axis.moments()[0].kind is not TimeKind.DATE:
            raise TableProblem("it must be a log, with a row for each person and the date of arrival")
        if axis.end is None:
            text = "the stays need a column with the end of each; name it with --end"
            raise rivals.which_end(axis.main, opened.roles, text) or TableProblem(text)
        return cls(opened, axis, request, account)

    def _merged(self, name: str) -> Array:
        """Of the rows with one value there and one time of arrival, that which ends last. A blank merges nothing."""
        column, rows = named(self.opened.table.columns, name, "person"), self.every
        if end := self.axis.end:
            rows = rows[np.argsort(np.where(end.values[rows] == NONE, NONE, -end.values[rows]), kind="stable")]
        people = np.where(column.filled[rows], column.codes[rows], -1 - rows)
        kept = np.sort(rows[np.unique(joint_codes(self.seconds[rows], people), return_index=True)[1]])
        self.account.left_out.append(f"{len(rows) - len(kept):,} rows that repeat a person's arrival")
        return kept

    @cached_property
    def window(self) -> logs.ObservedDays:
        return logs.window_of(self.seconds[self.every], self.request, self.account)

    @cached_property
    def rows(self) -> Array:
        """Those in the `window`."""
        return self.every[self.window.holds(self.seconds[self.every])]

    def held(self, rows: Array, is_lenient: bool = False) -> stays.Stays:
        """Of these rows, after they are held to any column of lengths. If it `is_lenient`, faults pass in silence."""
        end, roles = self.axis.end, self.opened.roles
        assert end is not None
        ends = end.in_order(self._order)
        if is_lenient:
            return stays.stays_of(
                end.column, ends, self.seconds, rows, replace(self.request, missing="skip"), Account()
            )
        closed = rows[~stays.are_open(ends, self.seconds)[rows]]
        days = (ends[closed] - self.seconds[closed]) / DAY
        if (lengths := cross_checks.lengths_beside(roles, days, closed)) and lengths is not end.column:
            cross_checks.lengths(lengths, days, closed, self.account)
        try:
            return stays.stays_of(end.column, ends, self.seconds, rows, self.request, self.account)
        except TableProblem as problem:
            if lengths and lengths is not end.column:
                raise TableProblem([*problem.texts, *self.account.warnings], end=lengths.name) from None
            raise

    def figures(self, held: stays.Stays) -> str:
        """Of all its people together."""
        seen = self.rows[held.held[self.rows] >= 0]
        stay = held.held[seen].sum(dtype=float) / DAY / max(held.ended[seen].sum(), 1)
        return figures(len(self.rows) * DAYS / (self.window.stop - self.window.first), stay)
