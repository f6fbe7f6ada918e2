"""How far one periodic record is from an exact one, as tidy rows and as tables."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ctmc_dro.chain.measures import ANNUAL, ANNUAL_NAMES, BY_NAME
from ctmc_dro.model.model import model_table
from ctmc_dro.results.records import Record
from ctmc_dro.results.tables import closings_tables, error_note
from ctmc_solvers.kit.core import Array
from ctmc_solvers.kit.output import Row, Table, format_error, format_percent, format_value

EXACT = "exact"  # the key of the reference among the records compared
TWO_CLASS = "two-class "  # before the key of a method that solved the simplified model
RESOLVED = 100  # a relative error is given only against an exact value this many times its own error
_LEAST_SHARE = 0.01  # of its peak, for a point of a curve to count in the largest relative error
# The columns of relative errors. Pointwise ones are over the curve's peak: where releases stop for part of the year, a
# plain ratio says nothing.
RELATIVE = {"annual": "annual_relative_error", "largest": "largest_error_over_peak"}


def _pointwise(curve: Array, other: Array, doubt: float) -> tuple[float, float, float]:
    """The largest gap: as it is, relative to the curve, and over the curve's peak."""
    gaps = np.abs(other - curve)
    largest = float(gaps.max())
    counted = curve > max(_LEAST_SHARE * curve.max(), RESOLVED * doubt)
    if not counted.any():
        return largest, math.nan, math.nan
    return largest, float((gaps[counted] / curve[counted]).max()), largest / float(curve.max())


def differences(exact: Record, other: Record) -> dict[str, Row]:
    """A row for each annual quantity: the value of `other`, and its distances from `exact`."""
    assert exact.error is not None
    rows = {}
    for name in ANNUAL_NAMES:
        value, truth, doubt = getattr(other.annual, name), getattr(exact.annual, name), getattr(exact.error, name)
        largest = relative = of_peak = math.nan
        if name in BY_NAME:
            largest, relative, of_peak = _pointwise(getattr(exact.curves, name), getattr(other.curves, name), doubt)
        rows[name] = {
            "measure": name,
            "annual": value,
            "annual_error": value - truth,
            "annual_relative_error": value / truth - 1 if truth > RESOLVED * doubt else math.nan,
            "largest_error": largest,
            "largest_relative_error": relative,
            "largest_error_over_peak": of_peak,
            "exact_error": doubt,
            "exact_error_kind": exact.error.kind,
        }
    return rows


def comparison_rows(records: Mapping[str, Record]) -> list[Row]:
    exact = records[EXACT]
    return [{"method": name} | row for name, other in records.items() for row in differences(exact, other).values()]


def _simplified_tables(records: Mapping[str, Record]) -> list[Table]:
    """One table, or none where the model already has two exponential classes."""
    if (simple := records.get(TWO_CLASS + EXACT)) is None:
        return []
    return [replace(model_table(simple.model), title="The two-class model, with exponential stays and single arrivals")]


def comparison_tables(records: Mapping[str, Record]) -> list[Table]:
    """The model; the annual values; their errors; and the largest pointwise errors."""
    exact = records[EXACT]
    found = {method: differences(exact, other) for method, other in records.items()}
    own = found.pop(EXACT).values()
    with_curves = [name for name in ANNUAL_NAMES if name in BY_NAME]
    values = [
        (EXACT, *(format_value(row["annual"], row["exact_error"]) for row in own)),
        ("  its error", *(format_error(row["exact_error"]) for row in own)),
    ]
    annual, largest = [], []
    for method, rows in found.items():
        values.append((method, *(format_value(row["annual"]) for row in rows.values())))
        annual.append((method, *(format_percent(row["annual_relative_error"], signed=True) for row in rows.values())))
        largest.append((method, *(format_percent(rows[name]["largest_relative_error"]) for name in with_curves)))
    key = "; ".join(f"{quantity.name} {quantity.meaning}" for quantity in ANNUAL)
    where = (
        f"Over {len(exact.curves.t)} times, where the exact value is at least {_LEAST_SHARE:.0%} of its peak. "
        "A dash marks an exact value too close to zero to divide by."
    )
    return [
        model_table(exact.model),
        *_simplified_tables(records),
        Table("Annual values", ("method", *ANNUAL_NAMES), values, f"{key}. {error_note(exact)}"),
        Table("Annual error against exact", ("method", *ANNUAL_NAMES), annual),
        Table("Largest pointwise error", ("method", *(f"{name}(t)" for name in with_curves)), largest, where),
        *closings_tables(exact),
    ]
