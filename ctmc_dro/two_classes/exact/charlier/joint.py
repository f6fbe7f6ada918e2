"""The joint law of (Q1, Q2) after a spectral solve, whose few modes give only the law of Q1 + Q2.

Both ways here redo only the last stretch of time before the law is wanted, for the rest is forgotten.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ctmc_dro.two_classes.chain.course import Course
from ctmc_dro.two_classes.chain.distribution import Distribution
from ctmc_dro.two_classes.chain.window import Window
from ctmc_dro.two_classes.exact.charlier import basis
from ctmc_dro.two_classes.exact.charlier.integrator import Tolerances, charlier_scale
from ctmc_dro.two_classes.exact.charlier.modes import ModeCounts, Modes, TooFewModes
from ctmc_dro.two_classes.exact.charlier.representation import InModes
from ctmc_dro.two_classes.exact.lattice.representation import OnWindow
from ctmc_dro.two_classes.exact.stages import Staged, StagedIntegrator
from ctmc_solvers.kit.core import TINY, Array, ErrorKind, Options, StatedError, ToleranceError, part_of, task
from ctmc_solvers.kit.stepping import advance

_SMALL_SHARE = 0.1  # of the tolerance: for each error that should hardly count
_SLACK = 2  # on the tolerance, for the two laws of N: the joint law has a check of its own
_CORRELATIONS = (1e-3, 0.999)  # the least and most that a logarithm is taken of

_STAGES = (3, 5, 8, 12, 18, 28, 44, 70, 100, 140)  # coarse counts; each costs about half as much again as the last
_FINE_MODES = 1.2  # for each coarse one
_ATTEMPTS, _DEEPER = 4, 1.3  # each has more modes, brought in this much earlier

_FIRST_EVENTS = 500.0  # in the shortest lead; even a deep overload takes more to forget that it began full
_LONGER = 1.5
_GAP_SHARE, _LATTICE_SHARE = 1 / 2, 1 / 4  # of the tolerance: for the full start, and for the steps from it


@dataclass(frozen=True)
class History:
    """What a spectral solve knows: its modes at any time, their `counts` and `weight`, and the `error` in N.

    Without a `start` at t = 0, it reaches back for ever.
    """

    course: Course
    options: Options
    counts: ModeCounts
    weight: float
    error: float
    modes_at: Callable[[float], Staged[Modes]]
    start: Distribution | None = None

    def integrator(self, counts: ModeCounts, tolerances: Tolerances) -> StagedIntegrator[Modes]:
        return StagedIntegrator(self.course, InModes(self.options, counts, tolerances))

    def law(self, window: Window, probabilities: Array, added: float) -> Distribution:
        return Distribution._with_error(window, probabilities, StatedError(self.error + added, ErrorKind.ESTIMATE))


def joint_law(history: History, t: float, longest_lead: float) -> Distribution | None:
    """The law at time t, or None where only a whole solve on the lattice will give it."""
    with suppress(ToleranceError):
        _, modes = history.modes_at(t)
        with suppress(ToleranceError):
            return by_more_modes(history, modes, t)
        return from_full_beds(history, modes, t, longest_lead)
    return None


def _modes_needed(history: History, modes: Modes, t: float) -> float:
    """The modes fall as powers of the correlation of Q1 and N, unless the law reaches the sharp edge Q2 = 0."""
    mandatory, tol = history.course.stage_at(t).mandatory, history.options.tol
    mean = mandatory.mean(np.array([t]))
    split = mandatory.split(np.array([t]), mean)
    if split.within[0] < _SMALL_SHARE * tol:
        return 0.0
    if split.full[0] > tol:
        return math.inf
    centred = modes.totals - modes.fine[0] @ modes.totals
    covariance = abs(modes.fine[1] @ centred) * math.sqrt(charlier_scale(mandatory))
    variance = modes.fine[0] @ centred**2
    correlation = covariance / math.sqrt(max(mean[0] * variance, TINY))
    return math.log(tol) / math.log(np.clip(correlation, *_CORRELATIONS))


def by_more_modes(history: History, modes: Modes, t: float) -> Distribution:
    """Bring in more modes as t nears, and sum them.

    What mode k stands for decays at a rate of at least k · min(ν, μ2), so the cost of leaving it out until a time τ
    before t falls that fast in τ. The many high modes are therefore needed only for a moment.
    """
    mandatory, options = history.course.stage_at(t).mandatory, history.options
    needed = _modes_needed(history, modes, t)
    depth = -math.log(_SMALL_SHARE * options.tol)
    more = [ModeCounts(count, round(_FINE_MODES * count)) for count in _STAGES if count > history.counts.fine]
    stages = [history.counts, *more]
    enough = [k for k, counts in enumerate(stages) if counts.coarse >= needed]
    error = math.inf
    for top in enough[:_ATTEMPTS]:
        try:
            grown, added = _grow(history, t, stages[: top + 1], depth) if top else (modes, 0.0)
        except TooFewModes:
            continue
        finally:
            depth *= _DEEPER
        scale = charlier_scale(mandatory)
        window, law, error = basis.reconstruct(grown, mandatory.rates.beds, mandatory.law(t), scale, options)
        if error <= options.tol:
            return history.law(window, law, added + error)
    raise TooFewModes("the joint law needs too many modes", error)


def _grow(history: History, t: float, stages: list[ModeCounts], depth: float) -> tuple[Modes, float]:
    """The modes at t, with each stage's counts given up where the cut still has time to decay by exp(-depth)."""
    course, tol, start = history.course, history.options.tol, history.start
    rates = course.envelope
    edges = [t - depth / (rates.slowest * counts.coarse) for counts in stages[:-1]] + [t]
    if start is not None and edges[0] <= 0:
        edges = [max(edge, 0.0) for edge in edges]
        stage, counts = course.stage_at(0.0), stages[edges.count(0.0)]
        mean, scale = float(stage.mandatory.mean(0.0)), charlier_scale(stage.mandatory)
        modes = basis.project(start._window, start.probabilities, mean, scale, counts)
    else:
        stage, modes = history.modes_at(edges[0])
    added = 0.0
    with task("the joint law") as tick:
        for done, (counts, (begin, end)) in enumerate(zip(stages[1:], pairwise(edges), strict=True)):
            if begin < end:
                weight = max(math.exp(-rates.nu * (t - end)), history.weight)  # what is left of a mode at t
                tolerances = Tolerances(_SLACK * tol, _SMALL_SHARE * tol, t - edges[0], tol, weight)
                integrator = history.integrator(counts, tolerances)
                state = Staged(stage, modes.on(modes.first, modes.last, counts))
                state, error = advance(integrator, state, begin, end, part_of(tick, done, 1, len(stages) - 1))
                stage, modes = integrator.entered(state, end)
                added += error.local
    return modes, added


def from_full_beds(history: History, modes: Modes, t: float, longest_lead: float) -> Distribution:
    """Run the lattice from a little before t, with Q1's true law and every bed taken. An overload soon forgets that.

    Given the same path of Q1, that copy never holds fewer than the true chain. So the two differ with a probability
    of at most the gap between their means, which the modes measure beforehand.
    """
    course, options = history.course, history.options
    rates, tol = course.stage_before(t).rates, options.tol
    beds = course.stage_at(t).rates.beds
    lead = _FIRST_EVENTS / (rates.peak_arrivals.sum() + rates.nu * rates.ceilings[0] + 1 / rates.period)
    while lead < longest_lead and (history.start is None or lead < t):
        stage = course.stage_at(t - lead)
        counts, masses = stage.mandatory.law(t - lead)
        window = Window.box(stage.rates.beds, (int(counts[0]), int(counts[-1])), (0, 0))
        full = Distribution(window, masses / masses.sum())
        # A mean magnifies the error in a law, so these steps are held ten times tighter.
        tolerances = Tolerances(_SLACK * tol, _SMALL_SHARE**2 * tol, lead, _SMALL_SHARE * tol, history.weight)
        integrator = history.integrator(history.counts, tolerances)
        with task("the joint law") as tick:
            start = Staged(stage, integrator.method.of_law(stage, t - lead, full))
            (_, above), _ = integrator.carried(start, t - lead, t, tick)
        gap = abs(_free_beds(modes, beds) - _free_beds(above, beds))
        if gap <= _GAP_SHARE * tol:
            lattice = StagedIntegrator(course, OnWindow(options, _LATTICE_SHARE * tol, lead))
            with task("the joint law, on the lattice") as tick:
                begun = Staged(stage, lattice.method.of_law(stage, t - lead, full))
                (_, law), error = lattice.carried(begun, t - lead, t, tick)
            return history.law(law.window, law.law, gap + error)
        lead *= _LONGER
    raise ToleranceError("the system does not forget a full start soon enough")


def _free_beds(modes: Modes, beds: int) -> float:
    return float(modes.fine[0] @ (beds - modes.totals))
