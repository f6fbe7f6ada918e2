"""The steps from a file to a profile, and the account of what was read."""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.io.arrivals.cells import read_cells
from ctmc_dro.io.arrivals.decimal_mark import EXACT_SUM, MARKS, read_counts
from ctmc_dro.io.arrivals.layout import Series, find_series
from ctmc_dro.io.arrivals.slots import DATE_ORDERS, lay_out
from ctmc_dro.io.files import PathLike, read_bytes
from ctmc_dro.model.fitting import FITS, HARMONICS, fit_profile
from ctmc_dro.model.model import DAYS, Model
from ctmc_solvers.core.checks import one_of
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array
from ctmc_solvers.seasons.profiles import Profile

_CHOICES = {
    "decimal": MARKS,
    "date_order": DATE_ORDERS,
    "missing": ("zero", "interpolate"),
    "repeated": ("sum", "mean"),
}
_USUAL_SLOTS = (4, 7, 12, 24, 52, 53, 365, 366)


@dataclass(frozen=True)
class ArrivalSeries:
    """The result of `read_profile`.

    Attributes
    ----------
    profile : Profile
        The shape.
    period_days : float or None
        The period that the dates imply; None for bare numbers.
    level : float or None
        The arrivals in one period, if `level` was asked for.
    summary : str
        What was read, and what was left out.
    """

    profile: Profile
    period_days: float | None
    level: float | None
    summary: str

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


def _without_total(series: Series, values: Array) -> Array:
    """Bare numbers that are a usual count of slots and then their sum end in a total."""
    last = series.entries[-1]
    is_bare = last.time is last.cell
    if is_bare and len(values) - 1 in _USUAL_SLOTS and np.isclose(values[-1], values[:-1].sum(), EXACT_SUM, 0):
        series.notes.append(f"{series.entries.pop().cell}, the sum of the numbers before it")
        return values[:-1]
    return values


def read_profile(
    path: PathLike, *, row: str | int | None = None, column: str | int | None = None, sheet: str | None = None,
    fit: str = "steps", harmonics: int | None = None, level: bool = False, decimal: str | None = None,
    date_order: str | None = None, missing: str | None = None, repeated: str | None = None,
) -> ArrivalSeries:  # fmt: skip
    """Read a seasonal shape from a CSV, TSV or xlsx table, long or wide. Anything ambiguous raises `InputError`.

    Parameters
    ----------
    path : str or path
    row, column, sheet : str or int, optional
        Choose a series, by label or number, where there are several.
    fit : str
        "steps", "fourier" or "sinusoid".
    harmonics : int, optional
        The terms of a Fourier fit; 3 by default.
    level : bool
        Whether the counts give the arrival rate as well as its shape.
    decimal : str, optional
        "point" or "comma".
    date_order : str, optional
        "dmy" or "mdy".
    missing : str, optional
        "zero" or "interpolate", for a slot that is absent, N/A or negative.
    repeated : str, optional
        "sum" or "mean", for a slot that comes twice.

    Returns
    -------
    ArrivalSeries
        With the `profile`, a `summary` of what was read, and `apply`.

    Examples
    --------
    >>> from ctmc_dro import read_profile
    >>> round(read_profile("examples/border-patrol-fy2003.csv", fit="sinusoid").profile.amplitude, 2)
    0.22
    """
    for name, value in zip(_CHOICES, (decimal, date_order, missing, repeated), strict=True):
        if value is not None:
            one_of(name, value, _CHOICES[name])
    if one_of("fit", fit, FITS) != "fourier" and harmonics is not None:
        raise InputError("harmonics is for fit fourier")
    data, remarks = read_bytes(path), list[str]()
    try:
        grid, source = read_cells(data, path, sheet)
        series = find_series(grid, *(None if choice is None else str(choice) for choice in (row, column)))
        values = _without_total(series, read_counts(series, decimal, level, remarks))
        if len(values) < 2:
            raise InputError("it holds only one count; a profile needs at least two")
        slots = lay_out(series.entries, values, date_order, missing, repeated)
        profile = fit_profile(slots.rates, slots.widths, fit, HARMONICS if harmonics is None else harmonics)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    total = float(slots.rates @ slots.widths)
    said = [
        f"{path} ({source}): read {series.name!r} as {slots.description}, total {total:,.10g}",
        f"shape: {profile._description}, at the level of {'the counts' if level else 'the model'}",
        *remarks,
        *slots.remarks,
        f"left out: {', '.join(series.notes) or 'nothing'}",
    ]
    return ArrivalSeries(profile, slots.days, total if level else None, "; ".join(said))
