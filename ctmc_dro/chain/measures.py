"""The table of measures (Liu and Wein's eqs 1-5).

Results, their errors, saved files, tables, plots, the simulator, `certify`, `sensitivities` and the PRISM export all
read it. To add a measure, add a row to `MEASURES`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.expressions import ALWAYS, Expression
from ctmc_dro.chain.transitions import TRANSITIONS, i, j
from ctmc_solvers.kit.core import Array, Range

PEOPLE, PER_YEAR = "people", "per year"
Reward = Sequence[tuple[Expression, Expression]]  # the sum of each value where its condition holds


class Means(NamedTuple):
    """What the measures are made from: arrays over times, or averages over the period.

    Attributes
    ----------
    s : the beds; of averages, their average.
    Q1, Q2, B, P : the measures of those names, which every method gives.
    full, rented : P(Q1 + Q2 ≥ s), and the mean of rented beds. NaN for Liu and Wein's formulas, which have none.
    """

    s: Array | float
    Q1: Array | float
    Q2: Array | float
    B: Array | float
    P: Array | float
    full: Array | float = math.nan
    rented: Array | float = math.nan


class Ceilings(NamedTuple):
    """The most that can occur, in states of any weight.

    Attributes
    ----------
    s : the most beds.
    Q1 : mandatory detainees.
    solved : the count whose mean was solved for: Q2 on the lattice, and Q1 + Q2 in the modes.
    B, P : the rates of blocking and of preemption in any one state; or the same averaged or summed over time.
    """

    s: int
    Q1: float
    solved: float
    B: float
    P: float


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """`name` is its attribute in results and its key in files; `meaning` explains it in tables."""

    name: str
    meaning: str


@dataclass(frozen=True, kw_only=True)
class Measure(Quantity):
    """The mean of a function of the state.

    Attributes
    ----------
    label, unit : for the axis of a plot.
    reward : that function. It defines the measure, and the tests hold the `formula` to it.
    formula : the measure from the `Means`, in which it must be linear with no constant term, for it
        is applied to their averages too.
    range : of the reward, from the `Ceilings`, which turns an error in the law into one in the measure. Or the name
        of the measure that this is a part of; then it shares that one's error, and has no annual value.
    plotted : whether it has a panel in the usual figure.
    """

    label: str
    unit: str
    reward: Reward
    formula: Callable[[Means], Array | float]
    range: Callable[[Ceilings], Range] | str
    plotted: bool = True

    @property
    def axis_label(self) -> str:
        return f"{self.label}, {self.name} ({self.unit})"


def counted(*names: str) -> Reward:
    """The rate of the transitions that count as these."""
    return [(each.when, each.rate) for each in TRANSITIONS if each.counts_as in names]


def up_to(most: float) -> Range:
    return Range(span=most, size=most)


# fmt: off
MEASURES = (
    Measure(
        name="Q", meaning="detained", label="Detained", unit=PEOPLE,
        reward=[(ALWAYS, i + j)],
        formula=lambda m: m.Q1 + m.Q2,
        range=lambda most: Range(span=most.solved, size=most.solved + most.Q1),  # Q1 adds only its rounding
    ),
    Measure(
        name="Q1", meaning="mandatory detained", label="Mandatory", unit=PEOPLE, plotted=False,
        reward=[(ALWAYS, i)],
        formula=lambda m: m.Q1,
        range="Q",
    ),
    Measure(
        name="Q2", meaning="nonmandatory detained", label="Nonmandatory", unit=PEOPLE,
        reward=[(ALWAYS, j)],
        formula=lambda m: m.Q2,
        range="Q",
    ),
    Measure(
        name="B", meaning="blocked a year", label="Blocked", unit=PER_YEAR,
        reward=counted("B"),
        formula=lambda m: m.B,
        range=lambda most: up_to(most.B),
    ),
    Measure(
        name="P", meaning="preempted a year", label="Preempted", unit=PER_YEAR,
        reward=counted("P"),
        formula=lambda m: m.P,
        range=lambda most: up_to(most.P),
    ),
    Measure(
        name="R", meaning="released a year", label="Released", unit=PER_YEAR, plotted=False,
        reward=counted("B", "P"),
        formula=lambda m: m.B + m.P,
        range=lambda most: up_to(most.B + most.P),
    ),
)
# fmt: on

# M is a ratio of two integrals, so it is the mean of no reward, and has only an annual value.
SEASONAL_RATIO = Quantity(name="M", meaning="admissions, T/4 over 3T/4")

BY_NAME = {measure.name: measure for measure in MEASURES}
HEADLINE = tuple(measure for measure in MEASURES if callable(measure.range))  # each has an annual value and an error
COUNTED = tuple(measure for measure in HEADLINE if measure.unit == PER_YEAR)  # each has a total in a transient
HEADLINE_NAMES = tuple(measure.name for measure in HEADLINE)
IS_RATE = np.array([measure.unit == PER_YEAR for measure in HEADLINE])
ANNUAL = (*HEADLINE, SEASONAL_RATIO)
ANNUAL_NAMES = tuple(quantity.name for quantity in ANNUAL)
MEANINGS = {quantity.name: quantity.meaning for quantity in (*MEASURES, SEASONAL_RATIO)}
PLOTTED = tuple(measure.name for measure in MEASURES if measure.plotted)

# The formulas are linear, so these are their coefficients, as [headline measure, mean].
_WEIGHTS = np.array([[each.formula(Means(*unit)) for unit in np.eye(len(Means._fields))] for each in HEADLINE])


def headline(means: Means) -> Array:
    """Each headline measure from the means, or its change from their changes. NaN if one that it needs is."""
    return np.where(_WEIGHTS != 0, _WEIGHTS * np.array(means), 0.0).sum(axis=1)


def headline_of(part: object) -> Array:
    """The same array from a part of a result, such as its annual values or their errors."""
    return np.array([getattr(part, name) for name in HEADLINE_NAMES])


def headline_errors(errors: Means) -> Array:
    """The most that errors of these sizes in the means can do to each headline measure."""
    return np.where(_WEIGHTS != 0, np.abs(_WEIGHTS) * np.array(errors), 0.0).sum(axis=1)


# Those that need `full` or `rented`. The backward methods solve only for B and P, and so cannot give them.
BEYOND_FLOWS = tuple(np.array(HEADLINE_NAMES)[np.isnan(headline(Means(0.0, 0.0, 0.0, 0.0, 0.0)))].tolist())


def error_name(name: str) -> str:
    """The name under which the error of this quantity is stated."""
    measure = BY_NAME.get(name)
    return measure.range if measure and isinstance(measure.range, str) else name
