"""A law on the moving window, as `two_classes.exact.stages` takes it."""

from ctmc_dro.two_classes.chain import observables
from ctmc_dro.two_classes.chain.course import Stage
from ctmc_dro.two_classes.chain.distribution import Distribution, with_beds
from ctmc_dro.two_classes.exact.lattice.moving_window import LatticeLaw, LatticeSpace
from ctmc_dro.two_classes.exact.stages import summed_stats
from ctmc_solvers.kit.core import Array, Options, Stats
from ctmc_solvers.kit.stepping import Uniformization


def _kind_of_window(options: Options) -> type[LatticeSpace]:
    if options.backend != "petsc":
        return LatticeSpace
    from ctmc_dro.two_classes.exact.lattice.shared_window import SharedWindow  # optional

    return SharedWindow


class OnWindow:
    """Its steps err by about `budget` in the time `horizon`."""

    def __init__(self, options: Options, budget: float, horizon: float) -> None:
        self.options, self.budget, self.horizon = options, budget, horizon
        self.communicator = _kind_of_window(options).communicator
        self._integrators: dict[Stage, Uniformization[LatticeLaw]] = {}

    @property
    def stats(self) -> Stats:
        return summed_stats([each.stats for each in self._integrators.values()], largest=["largest_window"])

    def space(self, stage: Stage) -> LatticeSpace:
        return _kind_of_window(self.options)(stage.rates, self.options)

    def integrator(self, stage: Stage) -> Uniformization[LatticeLaw]:
        if stage not in self._integrators:
            self._integrators[stage] = Uniformization(
                self.space(stage), stage.rates.schedule, self.budget, self.horizon
            )
        return self._integrators[stage]

    def guess(self, stage: Stage, t: float) -> LatticeLaw:
        return self.space(stage).guess(t, leak_rate=self.budget / self.horizon)

    def of_law(self, stage: Stage, t: float, law: Distribution) -> LatticeLaw:
        return LatticeLaw(law._window, self.space(stage).own_part(law._window, law.probabilities))

    def handed_on(self, law: LatticeLaw, before: Stage, after: Stage, t: float) -> tuple[LatticeLaw, float]:
        """It forgets how the window was moving, so the next steps are short."""
        window, whole, released = with_beds(law.window, self.space(before).whole_law(law), after.rates.beds)
        return LatticeLaw(window, self.space(after).own_part(window, whole)), released

    def observed(self, law: LatticeLaw, stage: Stage, t: float) -> Array:
        return observables.on_window(stage.rates, law.window) @ self.space(stage).whole_law(law)
