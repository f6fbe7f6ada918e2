"""Exact solutions, with stated errors, of Liu and Wein's time-varying priority loss queue.

The public interface is `__all__`; the modules beneath are not. Names load on first use, so that a command starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ctmc_dro.api import ModelWarning, forecast, solve, stationary, transient
from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.chain.generator import generator
from ctmc_dro.exact.rational import stationary_rational
from ctmc_dro.model.model import Model
from ctmc_dro.solution import Solution
from ctmc_dro.studies.compare import compare
from ctmc_dro.version import __version__
from ctmc_solvers.errors import InputError, ToleranceError
from ctmc_solvers.profiles import Constant, Fourier, Sinusoid, Steps
from ctmc_dro.io.export import export
from ctmc_dro.simulation.simulate import simulate
