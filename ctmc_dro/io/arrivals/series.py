"""What was read from a table of arrivals."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ctmc_dro.io.arrivals.slots import Slots
from ctmc_dro.io.models import profile_to_dict
from ctmc_dro.model.model import Model
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import InputError, Profile
from ctmc_solvers.kit.output import Answer, Json, Row, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOTS_SHOWN = 60


@dataclass(frozen=True)
class ArrivalSeries(Answer):
    """The result of `read_profile`.

    Its frame has a row for each slot: its name, its start and width as shares of the period, its mean number of
    arrivals, and its rate over the mean rate.

    Attributes
    ----------
    profile : Profile
        The shape.
    period_days : float or None
        The period that the times imply; None for bare numbers.
    level : float or None
        The arrivals in one period, if `level` was asked for.
    summary : str
        What was read, and what was left out.
    mean_stay, mean_stay_error : float or None
        In days, from a log with the end of each stay; and an estimate of its standard error.
    warnings : tuple of str
        Of a partial slot, or of stays that are far from exponential.
    """

    profile: Profile
    period_days: float | None
    level: float | None
    summary: str
    mean_stay: float | None = None
    mean_stay_error: float | None = None
    warnings: tuple[str, ...] = ()
    _slots: Slots | None = field(default=None, repr=False, compare=False)
    _roles: tuple[tuple[str, str], ...] = field(default=(), repr=False, compare=False)

    _ERRORS = {"mean_stay": "mean_stay_error"}

    def _rows(self) -> list[Row]:
        assert self._slots is not None
        slots = self._slots
        shares = slots.widths / slots.widths.sum()
        columns = slots.names, np.cumsum(shares) - shares, shares, slots.rates * slots.widths
        mean = float(slots.rates @ shares) or 1.0
        return [
            {
                "slot": name,
                "start": float(start),
                "width": float(width),
                "arrivals": float(count),
                "relative_rate": float(rate / mean),
            }
            for name, start, width, count, rate in zip(*columns, slots.rates, strict=True)
        ]

    def _tables(self) -> list[Table]:
        rows = self._rows()
        shown = [(row["slot"], f"{row['arrivals']:,.6g}", f"{row['relative_rate']:.3f}") for row in rows[:_SLOTS_SHOWN]]
        more = f"These are the first of {len(rows):,} slots; --format csv has all. " * (len(rows) > _SLOTS_SHOWN)
        period = (
            f"a period of {self.period_days:g} day{'s' * (self.period_days != 1)}" if self.period_days else "one period"
        )
        return [
            Table("Columns", ("column", "taken as"), self._roles),
            Table(f"Arrivals in {period}", ("slot", "arrivals", "relative rate"), shown, more + self.summary),
        ]

    def _content(self) -> Json:
        described = {"profile": profile_to_dict(self.profile), "columns": self._roles, "rows": self._rows()}
        return super()._content() | described

    def plot(self, title: str = "As read") -> "Figure":
        """The rate in each slot, and the profile that was fitted to those.

        Parameters
        ----------
        title : str

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from ctmc_dro import read_profile
        >>> read_profile("examples/border-patrol-fy2003.csv", fit="sinusoid").plot().savefig("arrivals.png")
        """
        from ctmc_dro.plots.arrivals import plot_arrivals  # here for start-up time

        return plot_arrivals(self._rows(), self.profile, title)

    def apply(self, model: Model, only: int | None = None) -> Model:
        """A model with this shape. With a level, the rates are scaled to it, in the model's ratio.

        Parameters
        ----------
        model : Model
            Its period must be the one that the dates imply.
        only : int, optional
            1 or 2, for that class alone.

        Returns
        -------
        Model

        Examples
        --------
        >>> from ctmc_dro import Model, read_profile
        >>> series = read_profile("examples/border-patrol-fy2003.csv", level=True)
        >>> round(series.apply(Model.dro_2003(), only=2).rate2)
        931557
        """
        if only not in (None, 1, 2):
            raise InputError(f"only must be 1, 2 or None, not {only!r}")
        if self.period_days and not math.isclose(self.period_days, model.period * DAYS):
            raise InputError(
                f"the profile covers {self.period_days:g} days but the model's period is {model.period * DAYS:g}; "
                f"set --period-days {self.period_days:g} (period_days in a scenario)"
            )
        if model.groups:
            return self._for_groups(model, only)
        classes = (only,) if only else (1, 2)
        changes: dict[str, object] = {f"profile{k}": self.profile for k in classes}
        if all(changes.get(f"profile{k}") or getattr(model, f"profile{k}") for k in (1, 2)):
            changes["amplitude"] = 0.0
        if self.level is not None:
            weights = np.array([1.0] if only else [model.rate1, model.rate2])
            if not weights.any():
                raise InputError("level is shared in the ratio of rate1 to rate2, and both are zero")
            rates = self.level / model.period * weights / weights.sum()
            changes |= {f"rate{k}": rate for k, rate in zip(classes, rates, strict=True)}
        return model.replace(**changes)

    def _for_groups(self, model: Model, only: int | None) -> Model:
        chosen = [group for group in model.groups if only in (None, 1 if group.mandatory else 2)]
        weights = np.array([group.arrivals_per_year for group in chosen] if chosen[1:] else [1.0] * len(chosen))
        if self.level is not None and not weights.any():
            raise InputError("level is shared in the ratio of the groups' arrivals, and those are all zero")
        changed = {}
        for group, weight in zip(chosen, weights, strict=True):
            arrivals = (
                group.arrivals_per_year if self.level is None else self.level / model.period * weight / weights.sum()
            )
            changed[group.name] = replace(group, profile=self.profile, arrivals_per_year=arrivals)
        groups = [changed.get(group.name, group) for group in model.groups]
        return model.replace(
            groups=groups, amplitude=0.0 if all(group.profile for group in groups) else model.amplitude
        )
