"""How the annual values respond to each parameter, and to one more bed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ctmc_dro.chain.measures import BEYOND_FLOWS, HEADLINE, IS_RATE, Means, headline, headline_errors
from ctmc_dro.chain.problem import BLOCKED, HELD, PREEMPTED, Regime
from ctmc_dro.methods import registry
from ctmc_dro.methods.method import Method
from ctmc_dro.model.model import RANGES, Model, slots_of
from ctmc_dro.model.pool import Pool
from ctmc_dro.results import assemble
from ctmc_dro.solving.api import DEFAULT_TOL, tol_for
from ctmc_dro.studies.slopes import OfGroups, Slope, Study
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.exact.adjoint.inputs import PARAMETERS
from ctmc_dro.two_classes.exact.evolution import LawsInTime
from ctmc_dro.two_classes.exact.marginal import Departures
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Options, OverMemory, Resources, ToleranceError, task
from ctmc_solvers.kit.output import Row
from ctmc_solvers.kit.steady import dispatch

if TYPE_CHECKING:
    import pandas as pd

_COARSER, _COARSEST = 4, 0.1  # the tolerance of the solves with one more bed, whose effect is far above their error
_STEP = 0.03  # of the change that moves the load by one standard deviation


class _OfTwoClasses(Study):
    def __init__(self, problem: TwoClassProblem, method: Method) -> None:
        self.problem, self.method, self.rates, self.model = problem, method, problem.rates, problem.rates.model
        self.tol = problem.options.tol
        self.outcome, self.slopes = self._by_adjoint() or (method.solve(problem), {})
        self.base = Slope.annual(assemble.record(problem, Regime.PERIODIC, method.name, self.outcome))

    def _solve(self, tol: float, hurried: bool = False, **changes: object) -> Slope:
        rates, options = Rates(self.model.replace(**changes)), replace(self.problem.options, tol=tol)
        problem = TwoClassProblem(rates, options, self.problem.times, hurried=hurried)
        return Slope.annual(assemble.record(problem, Regime.PERIODIC, self.method.name, self.method.solve(problem)))

    def _by_adjoint(self) -> tuple[TwoClassOutcome, dict[str, Slope]] | None:
        """None where the modes do not serve. Q follows from the balance of flows, μ1 Q1 + μ2 Q2 = λ1 + λ2 - R."""
        from ctmc_dro.two_classes.exact.adjoint import gradient  # here for start-up time

        problem, rates, model = self.problem, self.rates, self.model
        on_lattice = self.method.name == "uniformization" or problem.options.backend == "petsc"
        if on_lattice or BEYOND_FLOWS or problem.is_stationary or not rates.means.all():
            return None
        try:
            outcome, found = gradient.solve(problem)
        except (ToleranceError, OverMemory):
            return None
        assert outcome.error is not None
        n1, held = rates.mean_n1, outcome.integrals[HELD, 0] / rates.period
        slopes = {}
        for name, (blocked, preempted), errors in zip(PARAMETERS, found.values.T, found.errors.T, strict=True):
            d = dict.fromkeys(PARAMETERS, 0.0) | {name: 1.0}
            dmu1, dmu2 = -d["stay1"] * rates.mu1 / model.stay1, -d["stay2"] * rates.mu2 / model.stay2
            dn1 = (d["rate1"] - (dmu1 + d["theta"]) * n1) / rates.nu
            inflow = d["rate1"] + d["rate2"] - blocked - preempted - dmu1 * n1 - rates.mu1 * dn1
            change = Means(0.0, dn1, (inflow - dmu2 * held) / rates.mu2, blocked, preempted)
            error = (errors.sum() + abs(dmu2) * outcome.error.size * rates.beds) / rates.mu2
            slopes[name] = Slope(headline(change), headline_errors(Means(0.0, 0.0, error, *errors)))
        return outcome, slopes

    def _step(self, name: str) -> float:
        """A small change in the parameter: the measures are smooth on the scale of the load's deviation."""
        rates = self.rates
        n1, n2 = rates.stationary_loads(rates.peak_arrivals)
        share = _STEP / np.sqrt(n1 + n2 + 1)
        natural = {
            "rate1": rates.means[0] + rates.nu * (n2 + 1) * rates.slowest / rates.fastest,
            "rate2": rates.means[1] + rates.slowest * (n1 + 1),
            "amplitude": 1.0,
            "theta": rates.slowest + rates.theta,
        }
        return float(share * natural.get(name, getattr(self.model, name)))

    def _of_period(self, slopes: dict[str, Slope]) -> Slope:
        """Time has no scale of its own: with every rate c times faster and the period c times shorter, Q stays as it
        is, and B, P and R are c times larger."""
        if self.problem.is_stationary:
            return Slope(np.zeros(len(HEADLINE)), np.zeros(len(HEADLINE)))
        signs = {"rate1": 1, "rate2": 1, "theta": 1, "stay1": -1, "stay2": -1}
        factors = np.array([sign * getattr(self.model, name) for name, sign in signs.items()])
        values = factors @ [slopes[name].values for name in signs] - IS_RATE * self.base.values
        errors = np.abs(factors) @ [slopes[name].errors for name in signs] + IS_RATE * self.base.errors
        return Slope(values / self.model.period, errors / self.model.period)

    def _against_base(self, **changes: object) -> Slope:
        other = self._solve(min(_COARSER * self.problem.options.tol, _COARSEST), False, **changes)
        return other.less(self.base)

    def _of_slots(self) -> Iterator[Slope]:
        plan, rates, laws, base = slots_of(self.model), self.rates, self.outcome.laws, self.base
        departures = (
            Departures(self.problem, laws, _COARSER) if isinstance(laws, LawsInTime) and not BEYOND_FLOWS else None
        )
        for slot in range(len(plan)):
            more = [beds + (k == slot) for k, beds in enumerate(plan)]
            found = None
            with suppress(ToleranceError):
                found = departures.follow(Rates(self.model.replace(bed_plan=more)), slot) if departures else None
            if found is None:
                yield self._against_base(bed_plan=more)
                continue
            assert self.outcome.error is not None
            change = Means(1 / len(plan), 0.0, *found.means[[HELD, BLOCKED, PREEMPTED]] / rates.period)
            in_law = base.errors * (2 + found.error / self.outcome.error.size)
            # Each person of the gap is held a stay or is released once: still to come, and from the period before.
            either = (Means(0.0, 0.0, *fate) for fate in np.diag([1 / rates.mu2, 1.0, 1.0]))
            to_come = 2 * found.gap / rates.period * np.max([*map(headline_errors, either)], axis=0)
            yield Slope(headline(change), in_law + to_come)

    def rows(self) -> Iterator[Row]:
        model = self.model
        names = [name for name in PARAMETERS if name != "amplitude" or not (model.profile1 and model.profile2)]
        slopes = {
            name: self.slopes.get(name)
            or self._by_differences(name, getattr(model, name), self._step(name), RANGES[name])
            for name in names
        }
        for name, slope in (slopes | {"period": self._of_period(slopes)}).items():
            yield from self._rows(name, getattr(model, name), slope)
        if model.bed_plan:
            for slot, (beds, slope) in enumerate(zip(model.bed_plan, self._of_slots(), strict=True), 1):
                yield from self._rows(f"beds in slot {slot}", beds, slope)
        else:
            yield from self._rows("beds", model.beds, self._against_base(beds=model.beds + 1))
        if 0 < model.reserve < min(slots_of(model)):
            yield from self._rows("reserve", model.reserve, self._against_base(reserve=model.reserve + 1))


def sensitivities(
    model: Model, method: str = "exact", *, tol: float = DEFAULT_TOL, **options: Unpack[Resources]
) -> "pd.DataFrame":
    """The derivative and elasticity of annual Q, B, P and R in every parameter, and the effect of one more bed.

    The derivatives come all at once from the backward equation of the Charlier modes. Where the modes do not serve,
    they are differences of exact solves, which take some forty times as long as one. With groups they
    are always differences, of four solves each, in every group's "name.arrivals_per_year", "name.mean_stay_days" and
    "name.cv".

    Parameters
    ----------
    model : Model
    method : str
        An exact method. "uniformization" always takes differences.
    tol, **options
        As for `solve`.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter and measure. `derivative` is for one unit of the parameter, as `Model` takes it, and
        `elasticity` is that times the parameter over the measure's `value`; it is NaN where the value is too near
        zero. Each has its error. For "beds", "beds in slot 1", … and a "reserve" that the model has, `derivative` is
        the exact change that one more bed makes.

    Examples
    --------
    >>> from ctmc_dro import Model, sensitivities
    >>> table = sensitivities(Model.dro_2003()).set_index(["parameter", "measure"])
    >>> print(table["derivative"]["beds", "R"].round(3), table["elasticity"]["stay1", "R"].round(3))
    -7.6 1.939
    """
    import pandas as pd  # here for start-up time

    checked, found = Options(tol_for(Pool(model).model, tol), **options), registry.find("method", method, exact=True)
    checked.require_positive_tol()
    dispatch.require(checked.backend)
    with task("the sensitivities"):
        if model.groups:
            return pd.DataFrame(OfGroups(model, method, checked.tol, options).rows())
        problem = TwoClassProblem(Rates(model), checked, np.zeros(1), slots=len(model.bed_plan or ()))
        return pd.DataFrame(_OfTwoClasses(problem, found).rows())
