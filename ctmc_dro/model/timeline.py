"""Changes to a model that happen once, at stated times."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import RANGES, Model
from ctmc_dro.model.units import DAYS, MOST_PEOPLE
from ctmc_solvers.kit.core import InputError, number, whole
from ctmc_solvers.kit.output import Table, in_words, listing

FROM = "from"
FIELDS = ("beds", "rate1", "rate2", "stay1", "stay2")
LATEST = 1e9  # years
MOST_ROWS = 100_000


@dataclass(frozen=True)
class Timeline:
    """Values that take the place of a model's own, each from its row's time until a later row changes it.

    Attributes
    ----------
    rows : tuple of dict
        Each has "from", in years, and any of "beds", "rate1", "rate2", "stay1" and "stay2".
    origin : datetime.date or None
        The date at t = 0, if the rows were given by dates.
    """

    rows: tuple[dict[str, float], ...] = ()
    origin: datetime.date | None = None
    _places: tuple[str, ...] = field(default=(), compare=False, repr=False)  # of the rows, for messages


def checked(
    rows: Iterable[Mapping[str, object]], origin: datetime.date | None = None, places: Iterable[str] = ()
) -> Timeline:
    """The timeline of these rows. The message for a fault lists every row that has one."""
    given = list(rows)
    if len(given) > MOST_ROWS:
        raise InputError(f"the timeline has over {MOST_ROWS:,} rows, the limit")
    named = tuple(places) or tuple(f"timeline row {k + 1}" for k in range(len(given)))
    found: list[dict[str, float]] = []
    faults = []
    for place, row in zip(named, given, strict=True):
        try:
            values = _checked_row(row)
            if found and values[FROM] <= found[-1][FROM]:
                now, before = (in_time(each[FROM], origin) for each in (values, found[-1]))
                raise InputError(f"the rows are out of order, for from {now} does not come after {before}")
            found.append(values)
        except InputError as fault:
            faults.append(f"{place}: {fault}")
    if faults:
        raise InputError(listing(faults))
    return Timeline(tuple(found), origin, named)


def _checked_row(row: Mapping[str, object]) -> dict[str, float]:
    if not isinstance(row, Mapping) or FROM not in row:
        raise InputError(f"it must be a dict with the key {FROM!r}, and any of {in_words(FIELDS, 'and')}")
    if unknown := [key for key in row if key not in (FROM, *FIELDS)]:
        raise InputError(f"{unknown[0]!r} is not one of {in_words([FROM, *FIELDS])}")
    values = {FROM: number(FROM, row[FROM], 0, LATEST)}
    for name in FIELDS:
        if (value := row.get(name)) is not None:
            values[name] = whole(name, value, 0, MOST_PEOPLE) if name == "beds" else number(name, value, *RANGES[name])
    return values


def fields_of(model: Model) -> dict[str, float]:
    """What a timeline can change. With groups, a class's rate is their sum, and its stay their mean over arrivals."""
    if not model.groups:
        return {name: getattr(model, name) for name in FIELDS}
    found: dict[str, float] = {"beds": model.beds}
    for k, mandatory in ((1, True), (2, False)):
        groups = [group for group in model.groups if group.mandatory == mandatory]
        rate = sum(group.arrivals_per_year for group in groups)
        days = sum(group.arrivals_per_year * group._law._moments[0] for group in groups)
        found |= {f"rate{k}": rate, f"stay{k}": days / rate if rate else 0.0}
    return found


def changed(model: Model, values: Mapping[str, float]) -> Model:
    """With some of those fields changed. A class's groups keep their shares, and their stays are stretched alike."""
    if not model.groups:
        return model.replace(**values)
    own, factors = fields_of(model), dict.fromkeys(FIELDS, 1.0)
    for name in (name for name in FIELDS[1:] if values.get(name, own[name]) != own[name]):
        if not own[name]:
            kind = "mandatory" if name.endswith("1") else "nonmandatory"
            raise InputError(f"{name} scales the {kind} groups, and none of those arrives in this model")
        factors[name] = values[name] / own[name]

    def of_group(group: Group) -> Group:
        rate, stay = (factors[f"{name}{1 if group.mandatory else 2}"] for name in ("rate", "stay"))
        return replace(group, arrivals_per_year=rate * group.arrivals_per_year, stay=group._law._stretched(stay))

    beds = {"beds": values["beds"]} if "beds" in values else {}
    return model.replace(groups=[*map(of_group, model.groups)], **beds)


def models_along(model: Model, timeline: Timeline) -> Iterator[Model]:
    """From each row's time on. A row's beds take the place of a bed plan."""
    values: dict[str, float] = {}
    for place, row in zip(timeline._places, timeline.rows, strict=True):
        values |= {name: row[name] for name in FIELDS if name in row}
        try:
            yield changed(model, values)
        except InputError as fault:
            raise InputError(f"{place}: {fault}") from None


def years_since(origin: datetime.date, when: datetime.date) -> float:
    """In years of 365 days, as everywhere."""
    start, end = (
        each.replace(tzinfo=None)
        if isinstance(each, datetime.datetime)
        else datetime.datetime.combine(each, datetime.time())
        for each in (origin, when)
    )
    return (end - start) / datetime.timedelta(days=1) / DAYS


def in_time(t: float, origin: datetime.date | None) -> str:
    """A time as the user gave it: a date, or years."""
    if origin is None:
        return f"{t:.6g}"
    try:
        when = datetime.datetime.combine(origin, datetime.time()) + datetime.timedelta(
            minutes=round(t * DAYS * 24 * 60)
        )
    except OverflowError:
        return f"{t:.6g}"
    return f"{when:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def timeline_table(timeline: Timeline) -> Table:
    used = [name for name in FIELDS if any(name in row for row in timeline.rows)]
    rows = [
        (in_time(row[FROM], timeline.origin), *(f"{row[name]:,.10g}" if name in row else "" for name in used))
        for row in timeline.rows
    ]
    note = "A value holds until a later row changes it. Rates are a year, before the seasonal shape; stays are in days."
    origin = f" t = 0 is {timeline.origin}." if timeline.origin else ""
    return Table("Timeline", ("from" if timeline.origin else "from, years", *used), rows, note + origin)
