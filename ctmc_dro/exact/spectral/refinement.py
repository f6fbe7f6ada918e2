"""Solves with ever more modes, nodes and steps, until two in a row agree. Their distance estimates the error."""

import math

from numpy.linalg import LinAlgError

from ctmc_dro.chain.problem import GroupOutcome, GroupProblem
from ctmc_dro.exact.spectral.classes import Classes
from ctmc_dro.exact.spectral.growth import LEAST_MORE, Growth
from ctmc_dro.exact.spectral.index_set import count_modes
from ctmc_dro.exact.spectral.mesh import REACH
from ctmc_dro.exact.spectral.solver import Rung, SolvedModes, Solver
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.stays import Gamma
from ctmc_solvers.kit.core import TINY, ErrorKind, InputError, StatedError, ToleranceError, task

SMALLEST_TOL = 1e-11  # rounding in the polynomials of a level leaves about this
_ROUGH_AIM = 3e-3  # about the error of the first solve, which finds the regime
_FIRST_SHARE, _LAST_SHARE = 0.4, 1e-4  # of tol: the aim of the first solve that may be the answer, and of the last
_GAIN, _LONGEST_STRIDE = 5.0, 1e4  # the least and the greatest factor on the aim, from one solve to the next
_SHORT_STRIDE = 1e3  # the greatest with a widened weight or a bed plan, whose error falls too slowly to foretell far
_LEAST_CARE = 0.7  # the greatest factor on the error allowed to the steps, from one solve to the next
_COARSEST, _USUAL, _USUAL_AIM = 0.46, 0.38, 4e-5  # the fineness of a mesh; and about the most error that it leaves
_FEW_MODES, _MOST_MODES = 300, 20_000
_SLOWEST_RATIO, _MOST_SETBACKS = 0.8, 3  # of one distance to the last; and the times that it may be over one
_ERRATIC = 0.4  # after a ratio so high, a small distance may be so by chance, and one more solve must confirm it
_AT_LIMIT_MARGIN = 2.0
_LEAST_STATED = 1 / 2  # of tol. The steps were held to no more, so an estimate below it may be so by chance
_JUST_COME = 0.1  # days
_HOPELESS = 30.0  # so many times tol is out of reach, once the distances have stopped falling fast


def _rough(problem: GroupProblem, care: float) -> tuple[Solver, SolvedModes, Growth]:
    """The first solve. Modes with no directions are cheap, so they find the regime and the better weight.

    That is the weight which leaves the least to the last polynomials.
    """
    plain = Classes(problem.pool, problem.greatest, problem.options.tol)
    problem.options.require_error(plain.misfit)
    found, rung = [], Rung(Growth(plain).first(), _COARSEST, care)
    if problem.is_transient and not problem.from_periodic and not plain.other_widenings:
        return (solver := Solver(problem, plain)), solver.solve(rung, None), Growth(plain)
    settled = [Classes(problem.pool, problem.greatest, problem.options.tol, each) for each in plain.other_widenings]
    for solver in (Solver(problem, classes) for classes in [*settled, plain]):
        try:
            found.append((solver, solver.solve(rung._replace(sizes=rung.sizes[:1]), None)))
        except ToleranceError:
            if solver.classes is plain and not found:
                raise
    solver, solved = min(found, key=lambda each: each[1].amplitudes[0][-2:].sum())
    growth = Growth(solver.classes)
    if not rung.sizes[1:]:
        return solver, solved, growth
    glance = solver.solve(rung._replace(is_glance=True), solved)
    growth.weigh(glance.amplitudes, glance.distance(solved))
    return solver, glance, growth


def _next_aim(growth: Growth, solved: SolvedModes, aim: float, wanted: float) -> float:
    """Straight for that `wanted`, unless it takes so many modes that they had better be chosen from a closer look."""
    stride = _SHORT_STRIDE if growth.classes.widening or growth.classes.pool.model.bed_plan else _LONGEST_STRIDE
    found = min(aim / _GAIN, max(aim / stride, wanted))
    many = max(_FEW_MODES, _GAIN * solved.integrator.index.size)
    is_large = count_modes(growth.more(solved.sizes, solved.amplitudes, found)) > many
    return _GAIN * found if is_large and _GAIN**2 * found <= aim else found


def _fineness(aim: float, wanted: float) -> float:
    """A mesh's error falls as a power of it. Each solve that may be the answer has a finer one than the last."""
    usual = min(max(_USUAL_AIM, wanted), _ROUGH_AIM / _GAIN)
    return min(_USUAL * (aim / usual) ** (1 / (2 * REACH)), _COARSEST)


def _to_come(distance: float, previous: float, known: float) -> float:
    """The sum of all further distances, taken as at least the last, and more where they fall slowly.

    The first distance shows nothing of how they fall, so it is taken to be slow.
    The part that the solves' `known` errors may explain does not count as slow.
    """
    unexplained, ratio = distance, _SLOWEST_RATIO
    if previous < math.inf:
        unexplained = max(distance - known, 0.0)
        ratio = min(max(unexplained / (previous + TINY), 1 / 2), _SLOWEST_RATIO)
    return distance + (ratio / (1 - ratio) - 1) * unexplained


def _refined(problem: GroupProblem) -> tuple[SolvedModes, float]:
    """Each solve has an `aim` for the error from its modes and mesh, and a `care` for that from its steps."""
    tol, wanted = problem.options.tol, _FIRST_SHARE * problem.options.tol
    aim, care = _ROUGH_AIM, max(_ROUGH_AIM, tol)
    solver, solved, growth = _rough(problem, care)
    distance = previous = least = unconfirmed = math.inf
    setbacks = 0
    while setbacks < _MOST_SETBACKS and aim > _LAST_SHARE * min(tol, _ROUGH_AIM):
        is_erratic = distance < math.inf and distance / (previous + TINY) > _ERRATIC
        before, previous = solved, distance
        aim = _next_aim(growth, before, aim, wanted)
        care, fineness = min(_LEAST_CARE * care, max(aim / _FIRST_SHARE, tol)), _fineness(aim, wanted)
        sizes = growth.more(before.sizes, before.amplitudes, aim)
        if (count := count_modes(sizes)) > _MOST_MODES:
            raise ToleranceError(f"this tol would take {count:,} modes; loosen tol, or simulate", least)
        laxity = min(_GAIN * aim / wanted, 1.0)  # a law that empties magnifies what is left in the high degrees
        solved = solver.solve(rung := Rung(sizes, fineness, care, laxity), before)
        distance = solved.distance(before)
        growth.learn(before.sizes, solved.amplitudes, distance)
        if aim > wanted:
            continue

        if max(unconfirmed, distance) <= tol:
            return before, max(unconfirmed, distance, _LEAST_STATED * tol)
        error = _to_come(distance, previous, before.error + solved.error)
        error += growth.foretold(sizes, solved.amplitudes) + solved.error + solver.classes.misfit
        if is_at_limit := sizes[0].polynomials < min(before.sizes[0].polynomials + LEAST_MORE, growth.states):
            fewer = growth.limited(sizes, growth.most - LEAST_MORE)  # only so can the polynomials be checked
            if error <= tol:
                error += _AT_LIMIT_MARGIN * solved.distance(solver.solve(rung._replace(sizes=fewer), solved))
        unconfirmed = error
        if error <= tol:
            if is_erratic and not is_at_limit:
                continue
            return solved, max(error, _LEAST_STATED * tol)
        least, setbacks = min(least, error), setbacks + (distance > previous or is_at_limit)
        if error > _HOPELESS * tol and (is_at_limit or distance > previous / 2):
            break
    message = f"the modes leave an error of {least:.2g}, and tol is {tol:.2g}; loosen tol, or simulate"
    raise ToleranceError(message, least)


def _just_come(pool: Pool) -> str | None:
    """A group whose census has people of almost no age, and whose stays are gamma with an infinite hazard at zero."""
    for g, group in enumerate(pool.groups):
        if isinstance(group.stay, Gamma) and group.stay.cv > 1 and (pool.ages(g)[0] < _JUST_COME).any():
            return group.name
    return None


def solve(problem: GroupProblem, name: str) -> GroupOutcome:
    problem.options.require_positive_tol()
    if problem.options.backend != "scipy":
        raise InputError(
            f"backend {problem.options.backend} runs the whole chain of a model with groups, not its modes"
        )
    if problem.options.tol < SMALLEST_TOL:
        raise ToleranceError(f"rounding stops the modes of a model with groups at {SMALLEST_TOL:g}; loosen tol")
    try:
        with task("the modes"):
            solved, error = _refined(problem)
    except LinAlgError:
        raise ToleranceError("rounding leaves the modes dependent at this tol; loosen tol, or simulate") from None
    except ToleranceError as failure:
        if group := _just_come(problem.pool):
            hint = f"many in group {group!r} who have only just come leave at once, which is hard to follow"
            raise ToleranceError(
                f"{failure}; {hint}: give those who came today 0.5 days held", failure.reached
            ) from None
        raise
    return GroupOutcome(
        curves=solved.curves[..., : len(problem.times)],
        integrals=solved.integrals,
        error=StatedError(error, ErrorKind.ESTIMATE),
        method=name,
        occupancies=solved.occupancies,
        closings=tuple(solved.closings),
        stats={"modes": solved.integrator.index.size, **solved.integrator.journal.counters},
    )
