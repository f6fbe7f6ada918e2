"""Every method, with what it solves and what it costs. To add one, write its file and add an entry."""

from collections.abc import Sequence
from functools import partial

from ctmc_dro.approx import mol as any_mol
from ctmc_dro.approx import psa as any_psa
from ctmc_dro.chain.problem import Regime
from ctmc_dro.exact import automatic as for_any
from ctmc_dro.exact import whole_chain
from ctmc_dro.exact.spectral import method as spectral
from ctmc_dro.methods.method import Method, exact_method, poisson_rented
from ctmc_dro.two_classes.approx import corrected_fluid, fluid, mol, normal
from ctmc_dro.two_classes.exact import automatic, psa
from ctmc_dro.two_classes.exact.charlier import method as charlier
from ctmc_dro.two_classes.exact.lattice import fischer, uniformization
from ctmc_solvers.kit.core import one_of, poisson

METHODS = (
    exact_method("exact", automatic.candidates, for_groups=for_any.solve),
    exact_method(uniformization.NAME, uniformization.candidates, for_groups=whole_chain.solve),
    exact_method(spectral.NAME, charlier.candidates, for_groups=spectral.solve),
    Method(
        name="psa",
        label="PSA",
        summary="PSA treats each moment as if its arrival rates had always held.",
        solve=psa.solve,
        for_groups=any_psa.solve,
        plans=True,
        finest_useful_tol=1e-6,
        rented=lambda rates, t: poisson.mean_excess(rates.beds, psa.n1(rates, t)),
    ),
    Method(
        name="mol",
        label="MOL",
        summary="MOL is Liu and Wein's modified offered load.",
        solve=mol.ModifiedOfferedLoad.solve,
        for_groups=any_mol.solve,
        closed_form=True,
        rented=poisson_rented,
    ),
    Method(
        name="normal",
        label="normal",
        summary="Normal is the modified offered load with normal laws, as Liu and Wein evaluate it.",
        solve=normal.Normal.solve,
        closed_form=True,
    ),
    Method(
        name="fluid",
        label="fluid",
        summary="Fluid is Liu and Wein's model with all beds always full.",
        solve=fluid.Fluid.solve,
        closed_form=True,
    ),
    Method(
        name="fluid-corrected",
        label="corrected fluid",
        summary="Corrected fluid adds the beds lost to a growing mandatory population.",
        solve=corrected_fluid.CorrectedFluid.solve,
        closed_form=True,
        rented=corrected_fluid.rented,
    ),
    exact_method(fischer.FISCHER, partial(fischer.candidates, fischer.FISCHER), [Regime.STATIONARY]),
    exact_method(fischer.LU, partial(fischer.candidates, fischer.LU), [Regime.STATIONARY]),
)

# What `compare` and `accuracy` run by default. That is part of their interface, so a new method does not join it.
COMPARED = ("psa", "mol", "normal", "fluid", "fluid-corrected")

BY_NAME = {method.name: method for method in METHODS}


def names(regime: Regime = Regime.PERIODIC, *, exact: bool | None = None) -> list[str]:
    """Of the methods that solve this regime: all, or the `exact` ones, or the others."""
    return [method.name for method in METHODS if regime in method.solves and exact in (None, method.is_exact)]


def find(argument: str, name: str, regime: Regime = Regime.PERIODIC, *, exact: bool | None = None) -> Method:
    """The method that a user gave as this `argument`."""
    return BY_NAME[one_of(argument, name, names(regime, exact=exact))]


def find_all(given: Sequence[str], *, exact: bool | None = None) -> list[Method]:
    """The periodic methods that a user gave as `methods`: a list of names, or one."""
    return [find("methods", name, exact=exact) for name in ([given] if isinstance(given, str) else given)]
