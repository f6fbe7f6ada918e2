"""The public names of both packages, and the classes that their functions return."""

import ctmc_dro
import ctmc_solvers
from ctmc_dro import Solution
from ctmc_dro.io.arrivals import ArrivalSeries
from ctmc_dro.model.census import Census
from ctmc_dro.model.timeline import Timeline
from ctmc_dro.results.records import (
    Annual,
    Averages,
    Bounds,
    Curves,
    Error,
    Forced,
    OfGroup,
    TotalErrors,
    Totals,
    Values,
)
from ctmc_dro.simulation.result import Simulation
from ctmc_dro.solving.certificate import Certificate
from ctmc_dro.studies import accuracy, assumptions, beds, calibration, fewest
from ctmc_dro.studies.compare import Comparison
from ctmc_dro.studies.log_fit import LogFit
from ctmc_dro.studies.newsvendor import BedChoice
from ctmc_dro.studies.plans.cheapest import CheapestPlan, Delivery
from ctmc_dro.studies.reserve import BestReserve
from ctmc_dro.two_classes.chain.generator import Generator
from ctmc_solvers.drivers.choice import Plan
from ctmc_solvers.output.answer import Stated
from ctmc_solvers.questions.counts import Moments
from ctmc_solvers.questions.passage import Passage
from ctmc_solvers.solving.result import Result

RETURNED = [Annual, Curves, Error, Values, Plan, Generator, ArrivalSeries, Simulation, Comparison, BedChoice, Result]
RETURNED += [Forced, Totals, TotalErrors, Timeline, BestReserve, CheapestPlan, Delivery, Certificate, Averages, Bounds]
RETURNED += [
    accuracy.Accuracy,
    assumptions.Assumptions,
    beds.BedRule,
    fewest.BedTarget,
    calibration.Calibration,
    Solution,
    Census,
    LogFit,
    Moments,
    OfGroup,
    Passage,
    Stated,
    ctmc_dro.Distribution,
]


def named():
    found = {f"{p.__name__}.{name}": getattr(p, name) for p in (ctmc_dro, ctmc_solvers) for name in p.__all__}
    return found | {item.__name__: item for item in RETURNED if item not in found.values()}
