"""For a stationary solve: eliminations, truncation with a bound, and the choice of a back end."""

from ctmc_solvers.backends import dispatch
from ctmc_solvers.backends.cholmod import dissection_ranks
from ctmc_solvers.backends.rows import combine
from ctmc_solvers.core.jumps import OUTSIDE
from ctmc_solvers.linear import superlu
from ctmc_solvers.steady import banded_gth, truncated
from ctmc_solvers.steady.choice import elimination_first
from ctmc_solvers.steady.truncated import Moves, TruncatedLaw
