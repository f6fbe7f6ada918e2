"""What uniformization should cost."""

import math

import numpy as np

from ctmc_dro.two_classes.chain.stencil import bytes_per_state
from ctmc_dro.two_classes.exact.lattice import moving_window
from ctmc_dro.two_classes.exact.workload import Cost, Workload
from ctmc_solvers.kit.core import GB
from ctmc_solvers.kit.kernels import LANES

# In seconds.
_STATE, _SMALL_STATE, _PETSC_STATE = 0.8e-9, 1.7e-9, 3e-8  # one state, for each event; a small window has more rim
_ROW = 2.2e-8  # to begin a row of the window, for each event
_STEP = 1.6e-3
_LEAST = 1e-9  # for an interval, so that progress is defined where nothing happens

_CONSTANT_RATES = 0.7  # the share of a state's time that is left when no earlier terms are mixed
_LARGE_WINDOW = 24_000  # states, from which a second thread pays in full
_EVENTS_A_STEP, _STEPS_A_PERIOD, _STEPS_A_CHANGE = 1500, 8, 4
_BYTES_PER_STATE, _WINDOW_MARGIN = 100, 1.3  # beside the stencil's; and on the largest window


def forecast(workload: Workload) -> Cost:
    problem, path = workload.problem, workload.path
    rates, schedule = problem.course.envelope, problem.course.envelope.schedule
    depth = max(moving_window.depth(rates, problem.options.tol / workload.horizon), 1.0)  # it may hold no event

    # The window is an ellipse of whole cells, with rows of one state above s.
    variance = path.n1 if problem.start is None else path.n1 * -np.expm1(-2 * path.nu * path.ends)
    reach = np.sqrt(2 * depth * variance)
    below = np.minimum(reach, path.n1)
    above = reach + depth / 3 * (path.n1 > 0)  # Bernstein's inequality
    rows = below + above + 1
    rows_within = np.clip(path.beds - path.n1 + below, 0, rows)
    room = np.maximum(path.beds - path.n1, reach / 2) + 1
    width = np.minimum(workload.width(depth, path.n2 + path.full * path.n1), room)
    states = rows + math.pi / 4 * rows_within * (width + LANES)

    # There is about one term of the series for each event at the window's fastest corner.
    most1 = path.n1 + above
    most2 = np.minimum(path.n2 + np.sqrt(2 * depth * path.n2), np.maximum(path.beds - path.n1 - above, 0) + width)
    events = path.lengths * (path.arrivals + path.nu * most1 + path.mu2 * most2)
    forced = len(schedule.jumps) + _STEPS_A_PERIOD * schedule.smooth
    steps = events / _EVENTS_A_STEP + forced * path.lengths / rates.period + _STEPS_A_CHANGE * path.changes

    update = np.where(states > _LARGE_WINDOW, _STATE, _SMALL_STATE) * (1 if schedule.smooth else _CONSTANT_RATES)
    if problem.options.backend == "petsc":
        update = np.full_like(update, _PETSC_STATE)
    each = events * (states * update + rows * _ROW) + steps * _STEP
    size = _WINDOW_MARGIN * states.max() * (bytes_per_state(schedule.smooth) + _BYTES_PER_STATE)
    return Cost(path, each + _LEAST, workload.periods, size / GB)
