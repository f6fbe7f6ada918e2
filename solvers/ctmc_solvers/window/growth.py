"""The stationary law of a chain with too many states, or infinitely many, on a window that grows until it settles.

Jumps out of the window are suppressed. The error is the change from the last window to this one, with the bound of
this one's own solve. That is an estimate, unless the window comes to hold the whole chain.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ctmc_solvers.core.errors import ErrorKind, StatedError
from ctmc_solvers.core.exceptions import InputError, ToleranceError
from ctmc_solvers.core.jumps import OUTSIDE
from ctmc_solvers.core.options import SMALLEST_TOLERANCE, Options
from ctmc_solvers.core.progress import task
from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.catalogue import Catalogue
from ctmc_solvers.declared.declaration import Declaration
from ctmc_solvers.steady import classes
from ctmc_solvers.steady.irreducible import Answer, least_bytes
from ctmc_solvers.window import escape, probes
from ctmc_solvers.window.margins import around

_SOLVE_SHARE = 1 / 4  # of tol
_CHANGE_MARGIN = 2.0  # a heavy tail may hold more beyond a window than the last growth added
_MOST_WINDOWS = 200
_FIRST_MARGIN = 4  # jumps; it at most doubles
_LEAST_FALL, _LEAST_GROWTH = 4, 0.5  # of the mass at the rim, or else the new states, for a change to count
_AIM = 1 / 20  # of tol, for the mass beyond the window
_PRESSED = 1e-4  # of the largest flow out of a state; the window grows from all that have as much
_NEGLIGIBLE = 1e-4  # of tol, for all the states that the next window leaves out
_WASTEFUL = 0.6  # a window with a smaller share of likely states has grown mostly sideways, and gets no wider margin
_STUCK = 0.95  # of the last mass at the rim
_FIRST_BALL = 2000  # states
_UNSETTLED, _ESCAPED_STATES = 0.4, 1_000_000  # a law that still changes by so much in so large a window is escaping


@dataclass(frozen=True)
class SettledLaw:
    """A law on the states with these keys, ascending."""

    keys: Array
    law: Array
    error: StatedError
    method: str


@dataclass(frozen=True)
class _SolvedWindow:
    """One window, with the flow out of each of its states that was suppressed."""

    members: Array
    answer: Answer
    flows: Array
    is_closed: bool  # the class that holds the law
    is_whole: bool

    @property
    def at_rim(self) -> float:
        return float(self.answer.law[self.flows > 0].sum())

    def outgrows(self, before: "_SolvedWindow") -> bool:
        """Whether the change from that window says anything of the error."""
        new = np.setdiff1d(self.members, before.members, assume_unique=True)
        return _LEAST_FALL * self.at_rim <= before.at_rim or len(new) >= _LEAST_GROWTH * len(before.members)


def _next_margin(margin: int, at_old_rim: float, at_rim: float, tol: float) -> int:
    """As if the tail went on falling as fast as it did over the last `margin`."""
    if not 0 < at_rim < at_old_rim:
        return 2 * margin
    length = margin / math.log(at_old_rim / at_rim)  # in which it falls by e
    fall = max(at_rim * (1 + length) / (_AIM * tol), _LEAST_FALL**2)
    return min(math.ceil(length * math.log(fall)) + 1, 2 * margin)


class GrowingWindow:
    """For one solve, with the shapes at these `levels`."""

    def __init__(self, declaration: Declaration, options: Options, levels: Array) -> None:
        self.declaration, self.options, self.levels = declaration, options, levels
        self.catalogue = Catalogue(declaration, options)
        self.catalogue.numbers(declaration.box.keys(declaration.start[None]))

    def _describe(self, number: int) -> str:
        box = self.declaration.box
        return box.describe(box.states(self.catalogue.store.keys[[number]])[0])

    def _solve(self, members: Array) -> _SolvedWindow:
        jumps = self.catalogue.jumps_among(members)
        self.catalogue.require_memory(least_bytes(len(jumps.rates), len(members)))
        rates, leaks = jumps.matrix(self.levels), jumps.leaks(self.levels)

        def name(index: int) -> str:
            return self._describe(members[index])

        kept = classes.closed_class(rates, name, leaks)
        if kept is None:  # every class leaks, so take the one that most states are in
            _, labels = csgraph.connected_components(rates, connection="strong")
            kept = np.flatnonzero(labels == np.argmax(np.bincount(labels)))
            leaks = leaks + rates @ (labels != labels[kept[0]])
        tol = max(_SOLVE_SHARE * self.options.tol, SMALLEST_TOLERANCE)
        spare = self.options.max_bytes - self.catalogue.bytes_used
        answer = classes.solve(rates, kept, self.options.within(tol, spare), name)
        is_whole = 0 in members and OUTSIDE not in jumps.targets  # state 0 is the start
        return _SolvedWindow(members, answer, answer.law * leaks, not leaks[kept].any(), is_whole)

    def _ball(self, count: float) -> Array:
        """The states nearest to the start."""
        self.catalogue.explore(count)
        return self.catalogue.in_order(np.arange(self.catalogue.explored, dtype=np.int32))

    def _ball_around(self, found: probes.Probes) -> Array:
        """One that holds every path: only then does it hold the passes between their wells."""
        wanted, count = self.declaration.box.keys(found.states), _FIRST_BALL
        while not self.catalogue.explore(count):
            explored = self.catalogue.store.keys[: self.catalogue.explored]
            if all((explored == key).all(axis=1).any() for key in wanted):
                break
            count *= 2
        return self._ball(2 * count)

    def _escape(self, number: int, size: int) -> InputError:
        return InputError(
            f"the chain seems to escape to infinity, and so to have no stationary law: on {size:,} states its law "
            f"still presses on the edge, at {self._describe(number)}; use transient, or give each variable an upper end"
        )

    def _unabsorbed(self, found: probes.Probes, number: int) -> ToleranceError:
        assert found.apart
        return ToleranceError(
            f"the chain has a closed class, which holds {self._describe(number)}, but may not end there: a path was "
            f"still at {self.declaration.box.describe(found.apart[1])}, so it may escape to infinity or take ages; "
            "give each variable an upper end, or use transient"
        )

    def _first(self, found: probes.Probes) -> Array:
        if found.apart:
            return self._ball_around(found)
        seeds = self.catalogue.numbers(self.declaration.box.keys(found.typical[None]))
        return around(self.catalogue, seeds, np.array([_FIRST_MARGIN]))

    def _grown(self, now: _SolvedWindow, before: _SolvedWindow, margin: int) -> tuple[Array, int]:
        """The likely states, with a margin where they press on the rim; and that margin."""
        tol = self.options.tol
        pressed = (now.flows >= _PRESSED * now.flows.max()) & (now.flows > 0)
        # After a long jump, the states on the way back have no weight until the window joins them up.
        stuck = now.at_rim > _STUCK * before.at_rim
        likely = pressed | stuck | (now.answer.law >= _NEGLIGIBLE * tol / len(now.members))
        wanted = _next_margin(margin, before.at_rim, now.at_rim, tol)
        margin = min(wanted, margin) if np.count_nonzero(likely) < _WASTEFUL * len(now.members) else wanted
        return around(self.catalogue, now.members[likely], margin * pressed[likely]), margin

    def _change(self, now: _SolvedWindow, before: _SolvedWindow) -> float:
        """In total variation."""
        changes = np.zeros(self.catalogue.size)
        changes[now.members] = now.answer.law
        changes[before.members] -= before.answer.law
        return float(np.abs(changes).sum()) / 2

    def settle(self) -> SettledLaw:
        escape.require_none(self.declaration, self.options, self.levels)
        found = probes.at_levels(self.declaration, self.options, self.levels)
        before, margin, error = self._solve(self._first(found)), _FIRST_MARGIN, StatedError(1.0)
        now = before
        with task("the stationary law on a growing window"):
            for _ in range(_MOST_WINDOWS):
                keys, answer = self.catalogue.store.keys[now.members], now.answer
                if now.is_whole:
                    return SettledLaw(keys, answer.law, StatedError(answer.error), answer.method)
                if found.apart and now.is_closed:
                    raise self._unabsorbed(found, now.members[np.argmax(answer.law)])

                change = self._change(now, before)
                error = StatedError(answer.error + _CHANGE_MARGIN * change + now.at_rim, ErrorKind.ESTIMATE)
                if error.size <= self.options.tol and now.outgrows(before):
                    return SettledLaw(keys, answer.law, error, answer.method)
                if found.apart and len(before.members) > _ESCAPED_STATES and change > _UNSETTLED:
                    raise self._escape(now.members[np.argmax(now.flows)], len(now.members))

                members, margin = (self._ball(2 * len(keys)), 0) if found.apart else self._grown(now, before, margin)
                before, now = now, self._solve(members)
        raise ToleranceError(
            f"the stationary law did not settle in {_MOST_WINDOWS} windows; give each variable an upper end", error.size
        )
