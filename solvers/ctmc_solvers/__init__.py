"""Stationary, transient and periodic solutions, with stated errors, of finite continuous-time Markov chains.

The public interface is `__all__`; the modules beneath it are not public.
"""

from ctmc_solvers.core.exceptions import InputError, ModelWarning, ToleranceError
from ctmc_solvers.declared.chain import Chain
from ctmc_solvers.declared.declaration import Event
from ctmc_solvers.seasons.profiles import Constant, Fourier, Sinusoid, Steps
from ctmc_solvers.solving.api import periodic, psa, stationary, transient

__all__ = [
    "Chain", "Constant", "Event", "Fourier", "InputError", "ModelWarning", "Sinusoid", "Steps", "ToleranceError",
    "periodic", "psa", "stationary", "transient",
]  # fmt: skip
