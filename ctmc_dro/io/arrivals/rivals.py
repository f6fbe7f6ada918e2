"""The columns that could be the time of arrival, the end of the stay or the count, as doubts for `settling` to list.

The words of a heading choose among them. Whether there is a choice is judged from the cells.
"""

import numpy as np

from ctmc_dro.io.arrivals.request import ReadRequest
from ctmc_dro.io.arrivals.roles import MONTHS_IN_A_TABLE, Roles
from ctmc_dro.io.tables import vocabulary
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.parts import Part, part_of
from ctmc_dro.io.tables.problems import Doubt, Options, listed
from ctmc_dro.io.tables.times import DAY, NONE, TimeKind
from ctmc_solvers.kit.core import Array

_MOST = 0.5  # of the rows. A column that fits fewer is no rival


def share_following(later: Part, earlier: Part) -> float:
    """Of the rows that have both times. A date follows any time of its own day."""
    both = (later.values != NONE) & (earlier.values != NONE)
    if later.kind is not earlier.kind or not both.any():
        return 0.0
    first = earlier.values[both]
    return float((later.values[both] >= (first // DAY * DAY if later.kind is TimeKind.DATE else first)).mean())


def are_same(one: Part, other: Part) -> bool:
    """To the day, where they are dates."""
    ours, theirs = (each.values // DAY if each.kind is TimeKind.DATE else each.values for each in (one, other))
    return np.array_equal(ours, theirs)


def _other_dates(roles: Roles, *taken: Part | None) -> list[Part]:
    dates = [
        part for part in roles.times if part.kind is TimeKind.DATE and part.varies and not vocabulary.ASIDE(part.name)
    ]
    return [part for part in dates if not any(each and are_same(part, each) for each in taken)]


def _stem(part: Part) -> list[str]:
    """The words of its heading, but for those that say in or out."""
    return [
        word for word in vocabulary.words_of(part.name).split() if not (vocabulary.START(word) or vocabulary.END(word))
    ]


def _ends_after(start: Part, roles: Roles) -> list[Part]:
    return [part for part in _other_dates(roles, start) if share_following(part, start) > _MOST]


def _partner(start: Part, roles: Roles) -> Part | None:
    """The one end that is headed like it, as first_out is like first_in."""
    ends = [part for part in _ends_after(start, roles) if vocabulary.END(part.name)]
    ends = ends if len(ends) == 1 else [part for part in ends if _stem(part) == _stem(start)]
    return ends[0] if len(ends) == 1 else None


def which_time(rivals: list[Part], roles: Roles, request: ReadRequest) -> Doubt:
    """Where the headings do not choose among these. Of stays that follow one another, the first is the likeliest."""
    rivals = rivals + [
        part
        for part in roles.times
        if part not in rivals
        and part.varies
        and part.kind in (TimeKind.DATE, TimeKind.YEAR_MONTH)
        and not vocabulary.END(part.name)
    ]
    ends = {part: None if request.end else _partner(part, roles) for part in rivals}
    choices: dict[Part, Options] = {
        part: {"time": (part.name,)} | ({"end": end.name} if end else {}) for part, end in ends.items()
    }
    paired = {part: end for part, end in ends.items() if end and _stem(end) == _stem(part)}
    first = [a for a, end in paired.items() if all(share_following(b, end) > _MOST for b in paired if b is not a)]
    question = (
        f"several columns hold times: {listed([part.name for part in rivals])}; choose that of arrival with --time"
    )
    return Doubt(question, [*choices.values()], choices[first[0]] if len(first) == 1 < len(paired) else None)


def which_end(main: Part, roles: Roles, question: str) -> Doubt | None:
    """Where no end was plain. None if no column could be one."""
    dates = _ends_after(main, roles)
    lengths = [column for column in roles.numbers + roles.counts if vocabulary.LENGTH(column.name)]
    choices: list[Options] = [{"end": each.name} for each in (*(part.column for part in dates), *lengths)]
    partner = _partner(main, roles)
    return Doubt(question, choices, {"end": partner.name} if partner else None) if choices else None


def of_a_log(main: Part, end: Part | None, roles: Roles, request: ReadRequest) -> list[Doubt]:
    """About the columns that the user did not name."""
    doubts = []
    starts = [part for part in _other_dates(roles, main, end) if (part.values != NONE).mean() > _MOST]
    starts = [part for part in starts if (share_following(end, part) > _MOST if end else not vocabulary.END(part.name))]
    if starts and not request.time:
        choices: list[Options] = [
            {"time": (part.name,)} | ({"end": end.name} if end else {}) for part in (main, *starts)
        ]
        doubts.append(Doubt(f"{main.name!r} is taken as the time of arrival, but others could be", choices, choices[0]))
    if request.end is not None:
        return doubts
    if end is None:
        doubt = which_end(main, roles, "it gives no stay, for no one column is plainly the end of it")
        return [*doubts, Doubt(str(doubt), doubt.choices)] if doubt else doubts
    if ends := [part for part in _ends_after(main, roles) if not are_same(part, end)]:
        choices = [{"end": part.name} for part in (end, *ends)]
        doubts.append(Doubt(f"{end.name!r} is taken as the end of a stay, but others could be", choices, choices[0]))
    return doubts


def day_numbers(roles: Roles) -> list[Doubt]:
    """In a table with no times, the counts may be a spreadsheet's numbers for the dates of a log."""
    parts = [part_of(column, None, "date") for column in roles.counts if len(column) > MONTHS_IN_A_TABLE]
    choices: list[Options] = [{"time": (part.name,), "events": True} for part in parts if part]
    question = "its numbers are taken as counts, but they could be a spreadsheet's dates"
    return [Doubt(question, [taken := {"time": ("none",)}, *choices], taken)] if choices else []


def _could_count(values: Array, chosen: Array) -> bool:
    """Whether they are whole numbers that say something which the `chosen` counts do not."""
    known = values[~np.isnan(values)]
    is_copy = any(np.array_equal(values, each, equal_nan=True) for each in (chosen, np.nancumsum(chosen)))
    return len(known) > _MOST * len(values) and not (known % 1).any() and known.min() >= 0 and not is_copy


def other_counts(chosen: Column | None, roles: Roles, flag: str) -> list[Doubt]:
    """Beside the column that was `chosen` unasked; or beside none, where each row was taken as one person."""
    columns = roles.counts + roles.numbers if chosen else roles.counts
    ours = chosen.counts("point") if chosen else np.ones(len(columns[0]) if columns else 0)
    others = [column for column in columns if column is not chosen and _could_count(column.counts("point"), ours)]
    if not others:
        return []
    if chosen is None:
        choices: list[Options] = [{"events": True}, *({"column": each.name, "repeated": "sum"} for each in others)]
        return [Doubt("each row is taken as one person, but a column could count them", choices, choices[0])]
    choices = [{flag: (each.name,) if flag == "row" else each.name} for each in (chosen, *others)]
    return [Doubt(f"{chosen.name!r} is taken as the count, but others could be", choices, choices[0])]
