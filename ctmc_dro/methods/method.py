"""What the rest of the package knows of a method."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from ctmc_dro.chain.problem import GroupOutcome, GroupProblem, Regime
from ctmc_dro.model.model import Model, as_two_classes, require_fixed_beds, require_no_reserve
from ctmc_dro.two_classes.chain.problem import TwoClassOutcome, TwoClassProblem
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, InputError, poisson
from ctmc_solvers.kit.stepping import Candidate, Plan, first_to_answer

LONG_RUN = (Regime.PERIODIC, Regime.STATIONARY)


def poisson_rented(rates: Rates, t: Array) -> Array:
    """The rented beds under the true law of Q1."""
    return poisson.mean_excess(rates.beds, rates.n1(t))


@dataclass(frozen=True, kw_only=True)
class Method:
    """An entry of the registry.

    Attributes
    ----------
    name : as users give it.
    label, summary : for a legend; and one sentence, for the report.
    solves : the regimes that it has an answer for.
    solve : gives that answer, or raises `ToleranceError`.
    forecast : the time and memory that `solve` will take. The exact methods have one, and only they.
    closed_form : whether it is a formula, which takes milliseconds at any scale. Otherwise it solves the chain.
    plans : whether it has a form for a reserve and for a bed plan. Otherwise a model with one is refused.
    finest_useful_tol : studies ask no more of it, for its own error is far larger.
    for_groups : solves a model with any groups. Without it, the method needs two exponential classes.
    rented : the mean of rented beds at given times, where the method's Q can be trusted to count idle beds.
    """

    name: str
    label: str
    summary: str
    solve: Callable[[TwoClassProblem], TwoClassOutcome]
    solves: Collection[Regime] = LONG_RUN
    forecast: Callable[[TwoClassProblem], Plan] | None = None
    closed_form: bool = False
    plans: bool = False
    finest_useful_tol: float = 0.0
    for_groups: Callable[[GroupProblem], GroupOutcome] | None = None
    rented: Callable[[Rates, Array], Array] | None = None

    @property
    def is_exact(self) -> bool:
        return self.forecast is not None

    def require_form_for(self, model: Model) -> None:
        if self.for_groups is None and as_two_classes(model) is None:
            raise InputError(f"method {self.name} needs two exponential classes; for groups use exact, psa or mol")
        if not self.plans:
            require_no_reserve(model, f"method {self.name}", "use exact or psa")
            require_fixed_beds(model, f"method {self.name}", "use exact or psa")


def exact_method(
    name: str,
    candidates: Callable[[TwoClassProblem], list[Candidate[TwoClassOutcome]]],
    solves: Collection[Regime] = tuple(Regime),
    for_groups: Callable[[GroupProblem], GroupOutcome] | None = None,
) -> Method:
    """An entry for a method that states its error. Its `candidates` are the plans to try, each with its cost."""
    return Method(
        name=name,
        label=name if name == "exact" else f"exact ({name})",
        summary="Exact is the Markov chain itself.",
        solves=solves,
        plans=True,
        solve=lambda problem: first_to_answer(candidates(problem)),
        forecast=lambda problem: candidates(problem)[0].plan,
        for_groups=for_groups,
        rented=poisson_rented,
    )
