"""For a solve in time: the protocols to implement, the drivers that run them, and the choice among methods."""

from ctmc_solvers.core.communicator import ALONE, Communicator
from ctmc_solvers.drivers import periodic, pointwise, transient
from ctmc_solvers.drivers.choice import ASKED_FOR, Candidate, Plan, first_to_answer
from ctmc_solvers.drivers.integrator import (
    DenseOutput,
    Integrator,
    State,
    Step,
    StepError,
    Trajectory,
    advance,
    pieces,
    step_end,
)
from ctmc_solvers.drivers.periodic import MOST_SEGMENTS, OutputRequest, TooFewPeriods, anderson_weights, even_times
from ctmc_solvers.drivers.pointwise import over_period
from ctmc_solvers.uniformization.series import Series
from ctmc_solvers.uniformization.sparse import mixture
from ctmc_solvers.uniformization.stepping import Expansion, Operator, StepHint, Truncation, Uniformization
