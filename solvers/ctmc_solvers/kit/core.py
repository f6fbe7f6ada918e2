"""What any solver needs: checks of input, stated errors, options, progress, seasonal profiles and the Poisson law."""

from ctmc_solvers.core import progress
from ctmc_solvers.core.checks import number, numbers, one_of, probabilities, whole
from ctmc_solvers.core.errors import EXACT, MEAN_ROUNDING, ErrorKind, Range, StatedError, largest
from ctmc_solvers.core.exceptions import (
    InputError,
    ModelWarning,
    OverMemory,
    RoundingLimit,
    ToleranceError,
    rounding_refusal,
)
from ctmc_solvers.core.options import (
    GB,
    MAX_MEMORY,
    MAX_PERIODS,
    POINTS,
    SMALLEST_TOLERANCE,
    TOL,
    Machine,
    Options,
    Resources,
    cores,
)
from ctmc_solvers.core.progress import Countdown, Tick, duration, heartbeat, in_lines, part_of, task
from ctmc_solvers.core.types import EPSILON, TINY, Array, ArrayMap, Stats
from ctmc_solvers.numerics import poisson
from ctmc_solvers.numerics.interpolate import interpolate
from ctmc_solvers.rules.variables import Rule
from ctmc_solvers.seasons.profiles import PROFILES, SNAP, Constant, Fourier, Harmonics, Profile, Sinusoid, Steps
from ctmc_solvers.seasons.schedule import Schedule
