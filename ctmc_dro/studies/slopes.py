"""The slopes of the annual values by differences of exact solves, and the rows in which any slope is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.measures import HEADLINE_NAMES, headline_of
from ctmc_dro.model.model import RANGES, Model, slots_of
from ctmc_dro.model.parameters import adjusted, group_parameters
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.stays import CVS
from ctmc_dro.results.differences import RESOLVED
from ctmc_dro.results.records import Record
from ctmc_dro.solving.api import solve_quietly
from ctmc_solvers.kit.core import Array, ErrorKind, Resources, ToleranceError
from ctmc_solvers.kit.output import Row

_FINER, _FINEST = 30, 1e-11  # the tolerance of the solves behind a derivative
# With groups, solves are dear and less close, so a difference has fewer of them, further apart.
_GROUP_NODES, _GROUP_FINER = 5, 10
_GROUP_STEP, _SHAPE_STEP = (
    0.25,
    0.05,
)  # of the change that moves the load by a standard deviation; and of a cv or period


class Slope(NamedTuple):
    """The change in each headline measure for a unit of some parameter, and its error."""

    values: Array
    errors: Array
    kind: ErrorKind = ErrorKind.ESTIMATE

    @classmethod
    def annual(cls, record: Record) -> "Slope":
        """Not a slope, but the values themselves."""
        assert record.error is not None
        return cls(headline_of(record.annual), headline_of(record.error), ErrorKind(record.error.kind))

    def less(self, other: "Slope") -> "Slope":
        return Slope(self.values - other.values, self.errors + other.errors, self.kind & other.kind)


class Study(ABC):
    """Of the values `base`, which were solved to `tol`. A difference has so many `nodes`, solved so much `finer`."""

    nodes, finer = 7, _FINER
    base: Slope
    tol: float

    @abstractmethod
    def _solve(self, tol: float, hurried: bool = False, **changes: object) -> Slope: ...

    @abstractmethod
    def rows(self) -> Iterator[Row]: ...

    def _finely(self, **changes: object) -> Slope:
        """A difference magnifies errors, so it first asks more; and is an estimate anyway, so it waits for no bound."""
        with suppress(ToleranceError):
            return self._solve(min(self.tol, max(self.tol / self.finer, _FINEST)), True, **changes)
        return self._solve(self.tol, True, **changes)

    def _by_differences(self, name: str, at: float, step: float, ends: tuple[float, float]) -> Slope:
        """The slope of the polynomial through some solves, which lie to one side near the `ends` of its range.

        Its error is judged by that through two fewer.
        """
        inside = (k for k in range(-self.nodes, self.nodes) if ends[0] <= at + k * step <= ends[1])
        steps = np.array(sorted(inside, key=abs)[: self.nodes])
        solves = [self._finely(**{name: at + k * step}) for k in steps]
        values, errors = np.array([each.values for each in solves]), np.array([each.errors for each in solves])
        weights, fewer = (
            np.linalg.inv(np.vander(steps[:count], increasing=True))[1] / step for count in (self.nodes, self.nodes - 2)
        )
        slope = weights @ (values - values[0])
        return Slope(slope, np.abs(slope - fewer @ (values - values[0])[: len(fewer)]) + np.abs(weights) @ errors)

    def _rows(self, parameter: str, at: float, slope: Slope) -> Iterator[Row]:
        columns = zip(HEADLINE_NAMES, self.base.values, self.base.errors, slope.values, slope.errors, strict=True)
        for measure, value, doubt, derivative, error in columns:
            least = value - doubt if value > RESOLVED * doubt else np.nan
            elasticity = at * derivative / (least + doubt)
            yield {
                "parameter": parameter,
                "at": float(at),
                "measure": measure,
                "value": float(value),
                "value_error": float(doubt),
                "derivative": float(derivative),
                "error": float(error),
                "elasticity": float(elasticity),
                "elasticity_error": float((at * error + abs(elasticity) * doubt) / least),
                "error_kind": slope.kind.value,
            }


class OfGroups(Study):
    """All by differences."""

    nodes, finer = _GROUP_NODES, _GROUP_FINER

    def __init__(self, model: Model, method: str, tol: float, resources: Resources) -> None:
        self.model, self.pool, self.method, self.tol, self.resources = model, Pool(model), method, tol, resources
        self._known: dict[tuple[Model, float], Slope] = {}
        self.base = self._finely()

    def _solve(self, tol: float, hurried: bool = False, **changes: object) -> Slope:
        if (key := (adjusted(self.model, **changes), tol)) not in self._known:
            self._known[key] = Slope.annual(solve_quietly(key[0], self.method, tol=tol, **self.resources))
        return self._known[key]

    def _smooth(self) -> Iterator[tuple[str, float, float, tuple[float, float]]]:
        """Each real parameter, its value, a step, and its range. Measures are smooth on the scale of a deviation."""
        model, loads, values = self.model, self.pool.peak_arrivals * self.pool.stays, group_parameters(self.model)
        stride = _GROUP_STEP * np.sqrt(loads.sum() + 1)  # in the load
        for group, load, years in zip(model.groups, loads, self.pool.stays, strict=True):
            name = f"{group.name}.arrivals_per_year"
            yield name, values[name], min(stride, (load + 1) / self.nodes) / years, (0, np.inf)
            name = f"{group.name}.mean_stay_days"
            yield name, values[name], values[name] * min(stride / (load + 1), 2 * _SHAPE_STEP), (0, np.inf)
            if (name := f"{group.name}.cv") in values:
                yield name, values[name], _SHAPE_STEP * values[name], CVS
        if not all(group.profile for group in model.groups):
            yield "amplitude", model.amplitude, min(stride / (loads.sum() + 1), _SHAPE_STEP), RANGES["amplitude"]
        yield "period", model.period, _SHAPE_STEP * model.period, RANGES["period"]

    def rows(self) -> Iterator[Row]:
        model, plan = self.model, slots_of(self.model)
        for name, at, step, ends in self._smooth():
            yield from self._rows(name, at, self._by_differences(name, at, step, ends))
        for slot, beds in enumerate(plan):
            more = self._finely(bed_plan=[each + (k == slot) for k, each in enumerate(plan)])
            yield from self._rows(f"beds in slot {slot + 1}" if model.bed_plan else "beds", beds, more.less(self.base))
        for name, at in group_parameters(model).items():
            if name.endswith(".reserve") and 0 < at < min(plan):
                yield from self._rows(name, at, self._finely(**{name: at + 1}).less(self.base))
