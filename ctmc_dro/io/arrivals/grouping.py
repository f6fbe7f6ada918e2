"""The groups of a log: one for each value of a column, with the small ones pooled."""

import numpy as np

from ctmc_dro.io.arrivals import selection
from ctmc_dro.io.arrivals.request import Account
from ctmc_dro.io.tables import vocabulary
from ctmc_dro.io.tables.column import Column
from ctmc_dro.io.tables.problems import TableProblem, listed
from ctmc_dro.model.groups import MOST_GROUPS
from ctmc_solvers.kit.core import Array

BLANK, OTHERS, JOINED = "(blank)", "all others", " + "  # in the names of groups
FEWEST_ENDED = 50  # stays, which give a mean to about a seventh, and little of a law's shape
_MOST_JOINED = 3  # values in the name of a pooled group
_MOST_VALUES = 0.2  # over the rows. A column with more names people, not groups


def values_in(column: Column) -> tuple[Array, list[str]]:
    """A number for each row, and the name of each number."""
    codes, names = column.groups
    return codes, [name or BLANK for name in names]


def mandatory_values(column: Column, wanted: tuple[str, ...]) -> Array:
    """For each row. With none `wanted`, only the value "mandatory" is."""
    names = column.groups[1]
    if unknown := [name for name in wanted if not selection.labelled(column, name).any()]:
        raise TableProblem(f"no row has {listed(unknown)} under {column.name!r}; --mandatory can be {listed(names)}")
    return selection.labelled(column, *(wanted or [name for name in names if vocabulary.words_of(name) == "mandatory"]))


def _small(ended: Array, room: int) -> Array:
    """Which values of one class to pool, so that the pool too has enough stays, and at most `room` groups are left."""
    order = np.argsort(ended, kind="stable")
    count = max(int(np.sum(ended < FEWEST_ENDED)), len(ended) - room + 1 if len(ended) > room else 0)
    if count:
        count = max(count, int(np.searchsorted(np.cumsum(ended[order]), FEWEST_ENDED)) + 1)
    return np.sort(order[:count]) if min(count, len(ended)) > 1 else order[:0]


def grouped(
    column: Column, mandatory: Array, has_ended: Array, account: Account
) -> tuple[Array, list[str], list[bool]]:
    """Each row's group; and the groups' names, and whether each is mandatory. Those of a class are by their size."""
    if column.distinct_count > max(_MOST_VALUES * len(column), MOST_GROUPS):
        raise TableProblem(
            f"{column.name!r} has {column.distinct_count:,} values in {len(column):,} rows, too many for groups"
        )
    codes, values = values_in(column)
    rows, first, ended = (np.bincount(codes, weights) for weights in (None, mandatory, has_ended))
    if mixed := [values[k] for k in np.flatnonzero((first > 0) & (first < rows))]:
        raise TableProblem(
            f"a group is mandatory or not, but {listed(mixed)} under {column.name!r} has rows of both classes"
        )
    places, names, classes = np.zeros(len(values), int), list[str](), list[bool]()
    for is_mandatory in (True, False):
        own = np.flatnonzero((first > 0) == is_mandatory)
        own = own[np.argsort(-rows[own], kind="stable")]
        room = MOST_GROUPS - (min(len(values) - len(own), MOST_GROUPS // 2) if is_mandatory else len(names))
        small = own[_small(ended[own], room)].tolist()
        for members in filter(None, [*([k] for k in own.tolist() if k not in small), small]):
            places[members], pooled = len(names), [values[k] for k in members]
            names.append(JOINED.join(pooled) if is_mandatory or len(members) <= _MOST_JOINED else OTHERS)
            classes.append(is_mandatory)
        if small:
            account.warnings.append(
                f"{listed([values[k] for k in small])} are pooled as the group {names[-1]!r}, for a group needs "
                f"{FEWEST_ENDED} stays that have ended, and a model has at most {MOST_GROUPS} groups"
            )
    return places[codes], names, classes
