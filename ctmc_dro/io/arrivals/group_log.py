"""A log as the sample and the calendar from which a model with groups is fitted."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from ctmc_dro.estimation.groups import Calendar, GroupedPeople
from ctmc_dro.estimation.people import People
from ctmc_dro.io.arrivals import cross_checks, grouping
from ctmc_dro.io.arrivals.axis import COMMON_YEAR
from ctmc_dro.io.arrivals.log import Log
from ctmc_dro.io.arrivals.logs import ObservedDays
from ctmc_dro.io.arrivals.reading import require_period
from ctmc_dro.io.arrivals.request import ReadRequest
from ctmc_dro.io.arrivals.roles import named
from ctmc_dro.io.arrivals.settling import Found
from ctmc_dro.io.arrivals.source import TableSource
from ctmc_dro.io.arrivals.year import YEAR, date_of
from ctmc_dro.io.tables.problems import listed
from ctmc_dro.io.tables.times import DAY, HOUR
from ctmc_solvers.kit.core import Array


def _day_of_year(date: datetime.date) -> int:
    """In a year of 365 days, where 29 February is 1 March."""
    return (datetime.date(COMMON_YEAR, date.month, 1) - datetime.date(COMMON_YEAR, 1, 1)).days + date.day - 1


@dataclass(frozen=True)
class GroupLog:
    """The model's t = 0 is at the start of the day `origin`. Open stays were followed until the day `last` ended."""

    sample: GroupedPeople
    window: ObservedDays
    by: str | None
    origin: int
    last: int
    summary: str

    def days_into_period(self, day: int, since: int) -> int:
        """Of a cycle that begins with the day `since`."""
        if self.window.period != YEAR:
            return (day - since) % self.window.period
        return (_day_of_year(date_of(day)) - _day_of_year(date_of(since))) % YEAR

    @property
    def calendar(self) -> Calendar:
        window = self.window

        def folded(values: Array) -> tuple[Array, Array]:
            slots = window.folded(values, self.by)
            steps_a_slot = window.folded(np.ones(len(values)), self.by).rates
            return slots.rates / steps_a_slot, slots.widths

        is_by_month = window.period == YEAR and self.by in (None, "month")
        first_slot = window.first - (date_of(window.first).day - 1) * is_by_month
        edges = np.arange(window.first * DAY, window.stop * DAY + 1, HOUR if window.by_hour else DAY)
        return Calendar(edges, window.period, folded, self.days_into_period(self.origin, first_slot) / window.period)

    def until(self, day: int) -> "GroupLog":
        """As it would have been when that day began."""
        sample = replace(self.sample, people=self.sample.people.until(day * DAY))
        return replace(self, sample=sample, window=replace(self.window, stop=day), last=day - 1)


def read_groups(source: TableSource, request: ReadRequest) -> Found[GroupLog]:
    opened, account = source.opened(request)
    log = Log.with_stays(opened, request, account)
    window, held = log.window, log.held(log.every)
    if len(log.earlier):  # they are not fitted, but they fill beds. A fault among them stops nothing
        before = log.held(log.earlier, is_lenient=True)
        held = held._replace(held=np.maximum(held.held, before.held))
    rows = np.sort(np.append(log.every, log.earlier[held.held[log.earlier] >= 0]))
    require_period(slots := window.slots(log.seconds[log.rows], request.by), request)
    cross_checks.trend(slots, account)

    assert request.groups is not None
    column = named(opened.table.columns, request.groups, "groups").take(rows)
    classes = (
        named(opened.table.columns, request.class_column, "class-column").take(rows) if request.class_column else column
    )
    mandatory = grouping.mandatory_values(classes, request.mandatory)
    came = log.seconds[rows] // DAY * DAY if held.in_days else log.seconds[rows]
    people = People(came if not window.by_hour else log.seconds[rows], held.held[rows], held.ended[rows])
    codes, names, are_mandatory = grouping.grouped(column, mandatory, people.ended & window.holds(came), account)

    last = held.latest // DAY
    origin = last + 1 if (~people.ended & (people.held >= 0)).any() else window.stop
    first = [name for name, is_mandatory in zip(names, are_mandatory, strict=True) if is_mandatory]
    account.remarks.append(
        f"{listed(first)} is mandatory" if first else "no group is mandatory (--mandatory names any)"
    )
    account.remarks.append(
        f"t = 0, where the seasonal shapes begin, is the end of the log, as {date_of(origin)} begins"
    )
    read = f"read {len(log.rows):,} stays from {log.axis.main.name!r}, by {column.name!r}, as {slots.description}"
    found = GroupLog(
        GroupedPeople(people, codes, names, are_mandatory),
        window,
        request.by,
        origin,
        last,
        source.summary(opened.whole, read, account),
    )
    return Found(found, log.figures(held), account)
