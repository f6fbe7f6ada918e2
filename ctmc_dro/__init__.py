"""Exact solutions, with stated errors, of Liu and Wein's time-varying priority loss queue.

The public interface is `__all__`; the modules beneath it are not public.
"""

import importlib
from typing import TYPE_CHECKING

from ctmc_dro.io.export import export
from ctmc_dro.model.data import DetentionData
from ctmc_dro.model.groups import Group
from ctmc_dro.model.model import Model
from ctmc_dro.solving.api import forecast, solve, stationary, transient
from ctmc_dro.solving.solution import Solution
from ctmc_dro.studies.beds import bed_rule, release_curve, shorter_stays
from ctmc_dro.studies.calibration import calibrate, calibration_family
from ctmc_dro.studies.compare import compare
from ctmc_dro.studies.fewest import fewest_beds
from ctmc_dro.studies.instances import instances
from ctmc_dro.studies.newsvendor import newsvendor
from ctmc_dro.studies.reserve import best_reserve
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.generator import generator
from ctmc_dro.two_classes.exact.rational import stationary_rational
from ctmc_dro.version import __version__
from ctmc_solvers import Constant, Fourier, InputError, ModelWarning, Sinusoid, Steps, ToleranceError

if TYPE_CHECKING:
    from ctmc_dro.io.arrivals import read_profile
    from ctmc_dro.io.arrivals.from_log import model_from_log
    from ctmc_dro.io.census import read_census
    from ctmc_dro.io.counts import read_data
    from ctmc_dro.io.scenario import read_scenario
    from ctmc_dro.io.timeline import read_timeline
    from ctmc_dro.plots.planning import plot_releases
    from ctmc_dro.reproduction.paper import paper
    from ctmc_dro.simulation.simulate import simulate
    from ctmc_dro.solving.certificate import certify
    from ctmc_dro.studies.accuracy import accuracy
    from ctmc_dro.studies.assumptions import assumptions
    from ctmc_dro.studies.log_fit import fit_log
    from ctmc_dro.studies.plans.cheapest import cheapest_plan
    from ctmc_dro.studies.sensitivity import sensitivities
    from ctmc_dro.studies.sweep import sweep

# These load on first use, for they bring in heavy libraries.
_LAZY = {
    "accuracy": "studies.accuracy",
    "assumptions": "studies.assumptions",
    "certify": "solving.certificate",
    "cheapest_plan": "studies.plans.cheapest",
    "fit_log": "studies.log_fit",
    "model_from_log": "io.arrivals.from_log",
    "paper": "reproduction.paper",
    "plot_releases": "plots.planning",
    "read_census": "io.census",
    "read_data": "io.counts",
    "read_profile": "io.arrivals",
    "read_scenario": "io.scenario",
    "read_timeline": "io.timeline",
    "sensitivities": "studies.sensitivity",
    "simulate": "simulation.simulate",
    "sweep": "studies.sweep",
}

__all__ = [
    "Constant", "DetentionData", "Distribution", "Fourier", "Group", "InputError", "Model", "ModelWarning",
    "Sinusoid", "Solution", "Steps", "ToleranceError", "__version__", "accuracy", "assumptions", "bed_rule",
    "best_reserve", "calibrate", "calibration_family", "certify", "cheapest_plan", "compare", "export", "fewest_beds",
    "fit_log", "forecast", "generator", "instances", "model_from_log", "newsvendor", "paper", "plot_releases",
    "read_census", "read_data", "read_profile", "read_scenario", "read_timeline", "release_curve", "sensitivities",
    "shorter_stays", "simulate", "solve", "stationary", "stationary_rational", "sweep", "transient",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
