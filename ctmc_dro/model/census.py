"""Who is held at t = 0, and for how long each has been."""

import datetime
from dataclasses import dataclass

import numpy as np

from ctmc_dro.model.model import Model, groups_of
from ctmc_solvers.kit.core import Array, InputError

LONGEST_HELD = 365 * 120.0  # days
SOONEST = 1e-3  # days. For someone of no age, fitted phases match the stay from so soon after the start


@dataclass(frozen=True, eq=False)
class Census:
    """The result of `read_census`. Each array has an entry for each row.

    Attributes
    ----------
    groups : array of str
    days_held : array of float
    counts : array of int
        The number of people.
    date : datetime.date or None
        For one that was taken from a log, the day on which it holds.
    """

    groups: Array
    days_held: Array
    counts: Array
    date: datetime.date | None = None
    _lines: Array | None = None
    _place: str = "census row"

    def _row(self, row: int | np.integer) -> str:
        return f"{self._place} {row + 1 if self._lines is None else self._lines[row]}"

    def _ages(self, name: str) -> tuple[Array, Array]:
        """The distinct days for which that group's people have been held, and the number with each."""
        own = (self.groups == name) & (self.counts > 0)
        days, places = np.unique(self.days_held[own], return_inverse=True)
        return days, np.bincount(places, self.counts[own], len(days)).astype(int)

    def _held(self, model: Model) -> Array:
        """The number in each of its groups."""
        return np.array([self.counts[self.groups == group.name].sum() for group in groups_of(model)], dtype=int)

    def _require_fit(self, model: Model, beds: int) -> None:
        """That the model has these groups, and that the nonmandatory people all have one of the `beds`."""
        groups = groups_of(model)
        names = [group.name for group in groups]
        for row in np.flatnonzero(~np.isin(self.groups, names))[:1]:
            known = ", ".join(map(repr, names))
            raise InputError(f"{self._row(row)}: the model has no group {str(self.groups[row])!r}; it has {known}")
        is_mandatory = np.isin(self.groups, [group.name for group in groups if group.mandatory])
        mandatory, so_far = self.counts[is_mandatory].sum(), np.cumsum(self.counts * ~is_mandatory)
        for row in np.flatnonzero(so_far > max(beds - mandatory, 0))[:1]:
            taken = f", and {mandatory:,} mandatory people come first" * bool(mandatory)
            raise InputError(
                f"{self._row(row)}: with this row there are more nonmandatory people than beds for them; "
                f"the census has {so_far[-1]:,}, the beds are {beds:,}{taken}"
            )
        for group in groups:
            own = np.flatnonzero((self.groups == group.name) & (self.counts > 0))
            for row in own[group._law._is_past_belief(self.days_held[own])][:1]:
                raise InputError(
                    f"{self._row(row)}: under the law of group {group.name!r} next to nobody stays "
                    f"{self.days_held[row]:,.6g} days; correct the row, or give the group a longer tail"
                )
