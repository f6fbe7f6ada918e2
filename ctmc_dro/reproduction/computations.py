"""Every solve and simulation that the reproduction needs, each done once."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from ctmc_dro.model.data import GROUPS, PAPER_SHARE, DetentionData
from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import Model, groups_of
from ctmc_dro.model.pool import Pool
from ctmc_dro.results.records import Record
from ctmc_dro.simulation.simulate import Experiment, Simulation, simulate
from ctmc_dro.solving.api import STUDY_TOL, solve_quietly
from ctmc_dro.solving.solution import Solution
from ctmc_dro.studies import beds
from ctmc_dro.studies.calibration import Calibration, calibrate
from ctmc_dro.studies.fewest import BedTarget, fewest_beds
from ctmc_dro.studies.jobs import Job, run_jobs
from ctmc_dro.studies.searches import first_within
from ctmc_solvers.kit.core import ToleranceError, cores
from ctmc_solvers.kit.output import Row

ARRIVALS_2004 = 235_247 - 21_919 + 38_000  # section 6: detained, less the daily population, plus the blocked
FEW_RELEASES = 1.0  # a year: what stands for the paper's "no releases"
FIGURE_5_SHARE = 1e-4
VARIATIONS = (0.2, 0.5, 1.0, 2.0, 5.0)  # of the gamma stays in section 5.4
_CHECKED = (
    "in pairs",
    "gamma, cv 0.2",
    "gamma, cv 1",
    "gamma, cv 2",
)  # by simulation, which cv 5 would keep warming up
_ROBUSTNESS_POINTS, _ROBUSTNESS_TOL = 5, 1e-2  # the stated error is then about the width of a marker
_POINTS = 4 * 365  # so that the time of a peak is known to a quarter of a day
_FIGURE_TOL = 1e-6
_BEYOND_THE_RULE = 1.02  # the figures' beds run to this multiple of s*
_RATE1_FACTORS, _RATE2_FACTORS = (0.75, 1, 1.25, 1.5), np.linspace(0.5, 2, 9)  # of Figure 5
_EXACT_EVERY = 4  # of those points, for each takes a search
_CUTS = np.linspace(0, 0.45, 10).round(2).tolist()  # of Figure 7


def in_2004(model: Model) -> Model:
    growth = ARRIVALS_2004 / float(DetentionData.dro_2003()._arrivals.sum())
    return model.replace(rate1=model.rate1 * growth, rate2=model.rate2 * growth)


def _solved_and_simulated(record: Record | str, run: Simulation | None) -> Row:
    if isinstance(record, str):
        raise ToleranceError(record)
    assert record.error is not None
    row = {"beds": record.model.beds, "R": record.annual.R, "R_error": record.error.R, "error_kind": record.error.kind}
    return row | ({"simulated": run.annual.R, "R_half_width": run.annual_half_width.R} if run else {})


@dataclass(frozen=True)
class Computations:
    model: Model = field(default_factory=Model.dro_2003)
    data: DetentionData = field(default_factory=DetentionData.dro_2003)

    # The costly results in the order they are worked, with their rough shares of the time.
    STAGES = {"year": 2, "fits": 1, "fewest": 7, "releases": 3, "planning": 30, "robustness": 120, "stays": 2}

    @cached_property
    def year(self) -> dict[str, Solution]:
        return {
            method: solve_quietly(self.model, method, points=_POINTS) for method in ("exact", "mol", "normal", "fluid")
        }

    @cached_property
    def simulated(self) -> Simulation:
        return simulate(self.model, years=8, warmup=2)  # as in the paper

    @cached_property
    def fits(self) -> dict[str, Calibration]:
        return {method: calibrate(self.data, method) for method in ("paper", "exact")}

    @cached_property
    def variants(self) -> dict[str, Model]:
        return {"2003": self.model, "2004": in_2004(self.model), "shorter": beds.with_shorter_stays(self.model, 0.01)}

    @cached_property
    def fewest(self) -> dict[str, BedTarget]:
        return {name: fewest_beds(model, releases=FEW_RELEASES) for name, model in self.variants.items()}

    def _bed_counts(self, count: int) -> list[int]:
        return (
            np.linspace(self.model.beds, _BEYOND_THE_RULE * beds.bed_rule(self.model).beds, count)
            .round()
            .astype(int)
            .tolist()
        )

    @cached_property
    def releases(self) -> pd.DataFrame:
        return beds.release_curve(self.model, self._bed_counts(16), tol=_FIGURE_TOL)

    @cached_property
    def planning(self) -> pd.DataFrame:
        """Figure 5. The paper's text does not give its rates, so these are multiples of those of 2003."""
        rows = []
        for first in self.model.rate1 * np.array(_RATE1_FACTORS):
            for k, second in enumerate(self.model.rate2 * _RATE2_FACTORS):
                model = self.model.replace(rate1=first, rate2=second)
                exact = fewest_beds(model, share=FIGURE_5_SHARE).beds if k % _EXACT_EVERY == 0 else np.nan
                rows.append(
                    {"rate1": first, "rate2": second, "rule_beds": beds.bed_rule(model).beds, "exact_beds": exact}
                )
        return pd.DataFrame(rows)

    def in_four_groups(self, cv: float) -> Model:
        """Section 5.4: each class is a mixture of the four groups, with gamma stays, and keeps its mean stay."""
        model, (weights, means) = self.model, self.data._groups(PAPER_SHARE, self.model.stay2)
        groups = [
            Group(
                name=f"{name}, class {k + 1}",
                arrivals_per_year=share * rate,
                stay={"kind": "gamma", "mean_days": mean * stay / (weights[k] @ means), "cv": cv},
                mandatory=k == 0,
            )
            for k, (rate, stay) in enumerate([(model.rate1, model.stay1), (model.rate2, model.stay2)])
            for name, share, mean in zip(GROUPS, weights[k], means, strict=True)
            if share
        ]
        return Model(beds=model.beds, amplitude=model.amplitude, groups=groups)

    @cached_property
    def robustness(self) -> pd.DataFrame:
        """Section 5.4, solved; and at one number of beds simulated, as a check.

        The paper does not say who is preempted; here it is at random.
        """
        model, counts, plain = self.model, self._bed_counts(_ROBUSTNESS_POINTS), Experiment(years=2, replications=4)
        pairs = [replace(group, batch=(0, 1)) for group in groups_of(model)]
        cases = {"exponential": model, "in pairs": Model(beds=model.beds, amplitude=model.amplitude, groups=pairs)}
        cases |= {f"gamma, cv {cv:g}": self.in_four_groups(cv) for cv in VARIATIONS}
        sized = [each.replace(beds=count) for each in cases.values() for count in counts]
        jobs = [Job(each, "exact", _ROBUSTNESS_TOL if each.groups else _FIGURE_TOL) for each in sized]
        threads = ThreadPoolExecutor(cores())  # processes would need a guard in the caller's script
        try:
            solved = iter(run_jobs(jobs, threads, None, False, {}))
        finally:
            threads.shutdown(wait=False)  # after Ctrl-C, the solve at hand may need another minute
        rows = []
        for seed, (case, each) in enumerate(cases.items()):
            checked = counts if each is model else [counts[1 + seed % 2]] * (case in _CHECKED)
            runs = (
                {run.model.beds: run for run in replace(plain, seed=seed).run(Pool(each), checked)} if checked else {}
            )
            rows += [{"case": case} | _solved_and_simulated(next(solved), runs.get(count)) for count in counts]
        return pd.DataFrame(rows)

    @cached_property
    def stays(self) -> pd.DataFrame:
        return beds.shorter_stays(self.model, _CUTS, tol=_FIGURE_TOL)

    def cut_needed(self, method: str) -> int:
        """The least whole percentage off both stays that leaves few releases."""

        @cache
        def releases(percent: int) -> float:
            shorter = beds.with_shorter_stays(self.model, percent / 100)
            return solve_quietly(shorter, method, tol=STUDY_TOL).annual.R

        by_the_rule = round(100 - 100 * self.model.beds / beds.bed_rule(self.model).beds)
        return first_within(releases, FEW_RELEASES, by_the_rule, 1)
