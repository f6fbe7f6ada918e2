"""Stationary, transient and periodic solutions, with stated errors, of continuous-time Markov chains.

The public interface is `__all__`; the modules beneath it are not public.
"""

from ctmc_solvers.core.exceptions import InputError, ModelWarning, ToleranceError
from ctmc_solvers.declared.chain import Chain
from ctmc_solvers.declared.event import Event
from ctmc_solvers.prism.reader import read_prism
from ctmc_solvers.questions.counts import count_moments
from ctmc_solvers.questions.passage import first_passage
from ctmc_solvers.seasons.functions import TimeFunction
from ctmc_solvers.seasons.profiles import Constant, Fourier, Sinusoid, Steps
from ctmc_solvers.solving.api import periodic, psa, stationary, transient

__all__ = [
    "Chain", "Constant", "Event", "Fourier", "InputError", "ModelWarning", "Sinusoid", "Steps", "TimeFunction",
    "ToleranceError", "count_moments", "first_passage", "periodic", "psa", "read_prism", "stationary", "transient",
]  # fmt: skip
