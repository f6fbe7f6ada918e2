"""What the modes should cost."""

import math

import numpy as np

from ctmc_dro.exact.spectral.step_size import ORDER
from ctmc_dro.two_classes.exact.charlier.attempt import counts_to_try
from ctmc_dro.two_classes.exact.charlier.modes import EXTRA_DEPTH
from ctmc_dro.two_classes.exact.workload import Cost, Workload
from ctmc_solvers.kit.core import GB

# In seconds.
STATIONARY_SECONDS = 5e-3
_SET_UP, _STEP = 0.015, 5e-4
_UNKNOWN = 3.5e-7  # for one mode at one N in one step
_CLOSED_FORM_UNKNOWN = 3.4e-6  # the same for a period of closed-form steps

# In steps, at the tolerance to which they were fitted.
_FITTED_TOL = 1e-9
_STEPS_A_PERIOD = 18
_STEPS_A_JUMP, _STEPS_A_FREE_JUMP = 20, 4  # while the beds are full, and while they are not
_STEPS_A_FILLING = 10  # each time that the beds fill or cease to be full
_STEPS_A_CROSSING = 2  # for each deviation that Q1 moves near s; N takes one for each that it travels

_CLOSED_FORM_LOAD = 300  # below it the law is too narrow for closed-form steps
_RANGE, _FILLING_RANGE = 16, 10  # of N, in standard deviations
_BYTES_PER_UNKNOWN = 600


def forecast(workload: Workload) -> Cost:
    problem, path = workload.problem, workload.path
    rates, schedule, tol = problem.rates, problem.course.envelope.schedule, problem.options.tol
    depth = EXTRA_DEPTH - math.log(tol)
    far = math.sqrt(2 * depth)  # standard deviations
    share = path.lengths / rates.period
    deviation = np.sqrt(path.variance + 1)
    rented = (path.n1 - path.beds) / np.sqrt(path.n1 + 1)  # in standard deviations
    wide = path.load > _CLOSED_FORM_LOAD
    closed_form = (workload.free_beds > far * deviation) & wide
    collocation = ~closed_form & (rented < far)  # where every bed is surely rented there is nothing to solve

    travel = ~path.full * np.abs(path.drift) * path.lengths / deviation
    crossing = (np.abs(rented) < math.sqrt(depth)) * np.abs(np.diff(rented, prepend=rented[0]))
    fills = np.diff(path.full, prepend=path.full[0]) & wide
    jumps = share * len(schedule.jumps) + path.changes
    regular = share * _STEPS_A_PERIOD * schedule.smooth + jumps * np.where(path.full, _STEPS_A_JUMP, _STEPS_A_FREE_JUMP)
    steps = travel + _STEPS_A_CROSSING * crossing + _STEPS_A_FILLING * fills + regular
    steps *= collocation * (_FITTED_TOL / tol) ** (1 / ORDER)

    modes = counts_to_try(workload)[0].fine
    width = np.where(fills, _FILLING_RANGE * np.sqrt(path.load), workload.width(depth, path.load))
    width = np.minimum(width, path.beds + 1)
    widest = _RANGE * np.sqrt(path.load)
    each = steps * (_STEP + _UNKNOWN * width * modes)
    each += closed_form * share * _CLOSED_FORM_UNKNOWN * widest * modes + _SET_UP * path.lengths / workload.horizon
    size = _BYTES_PER_UNKNOWN * modes * np.where(closed_form, widest, width).max()
    return Cost(path, each, workload.periods, size / GB)
