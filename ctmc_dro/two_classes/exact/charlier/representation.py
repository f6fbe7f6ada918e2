"""A law as Charlier modes, as `two_classes.exact.stages` takes it."""

import numpy as np

from ctmc_dro.two_classes.chain.course import Stage
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.observables import from_totals
from ctmc_dro.two_classes.exact.charlier import basis
from ctmc_dro.two_classes.exact.charlier.integrator import SpectralIntegrator, Tolerances
from ctmc_dro.two_classes.exact.charlier.modes import ModeCounts, Modes
from ctmc_dro.two_classes.exact.stages import summed_stats
from ctmc_solvers.kit.core import Array, Options, Stats
from ctmc_solvers.kit.stepping import ALONE


class InModes:
    communicator = ALONE

    def __init__(self, options: Options, counts: ModeCounts, tolerances: Tolerances) -> None:
        self.options, self.counts, self.tolerances = options, counts, tolerances
        self._integrators: dict[Stage, SpectralIntegrator] = {}

    @property
    def stats(self) -> Stats:
        return summed_stats([each.stats for each in self._integrators.values()], largest=["modes", "widest_range"])

    def _new_integrator(self, stage: Stage) -> SpectralIntegrator:
        return SpectralIntegrator(stage.mandatory, self.options, self.counts, self.tolerances)

    def integrator(self, stage: Stage) -> SpectralIntegrator:
        if stage not in self._integrators:
            self._integrators[stage] = self._new_integrator(stage)
        return self._integrators[stage]

    def guess(self, stage: Stage, t: float) -> Modes:
        return self.integrator(stage).guess(t)

    def of_law(self, stage: Stage, t: float, law: Distribution) -> Modes:
        mean, scale = float(stage.mandatory.mean(t)), self.integrator(stage).scale
        return basis.project(law._window, law.probabilities, mean, scale, self.counts)

    def handed_on(self, law: Modes, before: Stage, after: Stage, t: float) -> tuple[Modes, float]:
        """The size of the next step is forgotten, as after a jump."""
        scale, mandatory = self.integrator(after).scale, after.mandatory
        law = basis.rescaled(law, self.integrator(before).scale, scale)
        if before.rates.beds == after.rates.beds:
            return law, 0.0
        return basis.with_beds(
            law, before.rates.beds, after.rates.beds, mandatory.law(t), float(mandatory.mean(t)), scale
        )

    def observed(self, law: Modes, stage: Stage, t: float) -> Array:
        times = np.array([t])
        split = stage.mandatory.split(times, stage.mandatory.mean(times))
        return from_totals(stage.rates.beds, split, basis.of_total(law, stage.rates))[0]
