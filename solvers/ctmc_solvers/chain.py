"""A chain of the user's own: declared by its state variables and events, or given as SciPy matrices."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ctmc_solvers.backends import combine
from ctmc_solvers.errors import Array, InputError, number, whole
from ctmc_solvers.options import MAX_MEMORY, Options
from ctmc_solvers.profiles import Profile
from ctmc_solvers.progress import task
from ctmc_solvers.schedule import Schedule

Rule = float | Callable[[Any], Any]
_BYTES_PER_MOVE = 120


@dataclass(frozen=True)
class Event:
    """One kind of jump. A rule is a number, or a function of a state `x` whose variables (`x.name`) are arrays.

    Parameters
    ----------
    rate : rule
        Zero wherever the event cannot happen.
    move : dict
        From variables to rules for their change. It may be empty, for an event that is only counted.
    profile : Profile, optional
        A periodic shape that multiplies the rate.
    counter : str or dict, optional
        A name under which the event is counted, or a dict from names to rules for how much it counts.
    """

    rate: Rule
    move: Mapping[str, Rule]
    profile: Profile | None = None
    counter: str | Mapping[str, Rule] | None = None


def _apply(rule: Rule, names: Sequence[str], states: Array, what: str) -> Array:
    try:
        value = rule(SimpleNamespace(**dict(zip(names, states.T.copy(), strict=True)))) if callable(rule) else rule
        values = np.broadcast_to(np.asarray(value, dtype=float), len(states))
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{what} must give a number for each state of an array of states: {error}") from error
    return values


def _refuse(bad: Any, names: Sequence[str], states: Array, fault: str) -> None:
    if bad.any():
        raise InputError(f"{fault} in state {dict(zip(names, states[np.argmax(bad)].tolist(), strict=True))}")


class _Declaration:
    """Applies events to arrays of states, checking each. A state's key is its place in the box of all values."""

    def __init__(self, variables: Mapping[str, tuple[int, int]], events: Sequence[Event]) -> None:
        if not variables or any(np.shape(ends) != (2,) for ends in variables.values()):
            raise InputError("variables must map each name to its (least, most) value")
        self.names, self.events = list(variables), events
        self.low = np.array([whole(f"the least {name}", variables[name][0], -(2**53), 2**53) for name in variables])
        self.high = np.array(
            [
                whole(f"the most {k}", variables[k][1], low, 2**53)
                for k, low in zip(variables, self.low.tolist(), strict=True)
            ]
        )
        self.shape = tuple((self.high - self.low + 1).tolist())
        if math.prod(self.shape) >= 2**63:
            raise InputError("variables have over 2^63 combinations of values; narrow their ranges")
        for n, event in enumerate(events):
            if not isinstance(event, Event) or not isinstance(event.profile, Profile | None):
                raise InputError(f"events[{n}] must be an Event, with a Profile or None for its profile")
            if unknown := sorted(event.move.keys() - variables.keys()):
                raise InputError(f"events[{n}] moves {unknown[0]}, which is not among the variables")

    def keys(self, states: Array) -> Array:
        return np.ravel_multi_index(tuple((states - self.low).T), self.shape)

    def states(self, keys: Array) -> Array:
        return np.column_stack(np.unravel_index(keys, self.shape)) + self.low

    def fire(self, n: int, states: Array) -> tuple[Array, Array, Array]:
        """Where event n can happen, its rates there, and the keys of its targets."""
        names, what = self.names, f"events[{n}]"
        rates = _apply(self.events[n].rate, names, states, f"the rate of {what}")
        _refuse(~(np.isfinite(rates) & (rates >= 0)), names, states, f"{what} has a negative or non-finite rate")
        where = np.flatnonzero(rates)
        sources, targets = states[where], states[where].astype(float)
        for name, rule in self.events[n].move.items():
            targets[:, names.index(name)] += _apply(rule, names, sources, f"the move of {what}")
        _refuse((targets != np.round(targets)).any(axis=1), names, sources, f"{what} moves by a fraction")
        outside = ((targets < self.low) | (targets > self.high)).any(axis=1)
        _refuse(outside, names, sources, f"{what} leaves the variables' ranges; its rate must be zero")
        return where, rates[where], self.keys(targets.astype(np.int64))

    def reachable(self, start: int, options: Options) -> Array:
        seen, frontier = {start}, np.array([start])
        with task("finding the states") as tick:
            while len(frontier):
                states = self.states(frontier)
                found = {key for n in range(len(self.events)) for key in self.fire(n, states)[2].tolist()} - seen
                seen |= found
                frontier = np.fromiter(found, np.int64, len(found))
                size = _BYTES_PER_MOVE * len(seen) * (len(self.events) + 1)
                options.require_memory(size, f"a chain of {len(seen):,} states or more", "narrow the variables")
                tick(len(seen) / math.prod(self.shape))
        return np.sort(np.fromiter(seen, np.int64, len(seen)))


def _checked(matrix: Any, what: str) -> sparse.csr_array:
    """A copy of a generator, with each diagonal entry rebuilt from its row."""
    try:
        given = sparse.csr_array(matrix)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a matrix: {error}") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(f"{what} must be square, not of shape {given.shape}")
    if np.iscomplexobj(given.data) or not np.isfinite(given.data).all():
        raise InputError(f"{what} holds an entry that is not a finite real number")
    rates = sparse.coo_array(given.astype(float) - sparse.diags_array(given.diagonal().astype(float)))
    if (rates.data < 0).any():
        k = np.argmin(rates.data)
        raise InputError(f"{what} has the negative rate {rates.data[k]:g} from state {rates.row[k]} to {rates.col[k]}")
    exits = rates @ np.ones(given.shape[0])
    sums = exits + given.diagonal()
    if (bad := np.abs(sums) > 1e-10 * exits).any():
        raise InputError(
            f"row {np.argmax(bad)} of {what} sums to {sums[np.argmax(bad)]:g}; a generator's rows sum to zero"
        )
    return sparse.csr_array(rates - sparse.diags_array(exits))


class Chain:
    """A chain with generator A0 + Σ f_k(t) A_k, on the states that its events reach from `start`.

    Parameters
    ----------
    variables : dict
        From the name of each integer variable to its (least, most) value.
    events : sequence of Event
    start : dict, optional
        The first state. A variable left out starts at its least value.
    measures : dict, optional
        From names to rules of the state whose means are wanted. The variables and counters always are.
    period : float
        Of the profiles, in the rates' unit of time.

    Attributes
    ----------
    states : ndarray
        [state, variable], in lexicographic order.
    """

    def __init__(
        self,
        variables: Mapping[str, tuple[int, int]],
        events: Sequence[Event],
        *,
        start: Mapping[str, int] | None = None,
        measures: Mapping[str, Rule] | None = None,
        period: float = 1.0,
        max_memory: float = MAX_MEMORY,
    ) -> None:
        declared = _Declaration(variables, events)
        first = dict(zip(variables, declared.low.tolist(), strict=True)) | dict(start or {})
        if len(first) > len(variables):
            raise InputError(f"start sets {list(first)[-1]}, which is not among the variables")
        key = declared.keys(np.array([[whole(f"start {name}", first[name], *variables[name]) for name in variables]]))
        keys = declared.reachable(int(key[0]), Options(max_memory=max_memory))
        states, size = declared.states(keys), len(keys)
        shapes = [None, *dict.fromkeys(event.profile for event in events if event.profile)]
        parts = [sparse.csr_array((size, size)) for _ in shapes]
        rules = {name: (lambda x, name=name: getattr(x, name)) for name in variables} | dict(measures or {})
        readouts = {(name, 0): _apply(rule, declared.names, states, f"measure {name}") for name, rule in rules.items()}
        for n, event in enumerate(events):
            (sources, rates, targets), level = declared.fire(n, states), shapes.index(event.profile)
            moved = targets != keys[sources]
            jumps = sparse.csr_array(
                (rates[moved], (sources[moved], np.searchsorted(keys, targets[moved]))), (size, size)
            )
            parts[level] = sparse.csr_array(parts[level] + jumps - sparse.diags_array(jumps @ np.ones(size)))
            counters = {event.counter: 1.0} if isinstance(event.counter, str) else event.counter or {}
            for name, amount in counters.items():
                if name in rules:
                    raise InputError(f"counter {name} has the name of a variable or measure")
                counted = rates * _apply(amount, declared.names, states[sources], f"counter {name}")
                readouts[name, level] = readouts.get((name, level), 0.0) + np.bincount(sources, counted, size)
        self._build(parts, shapes[1:], period, readouts)
        self.states, self._names, self._start = states, declared.names, int(np.searchsorted(keys, key[0]))

    @classmethod
    def from_generator(
        cls, fixed: Any, varying: Mapping[Profile, Any] | None = None, *, measures: Mapping[str, Any] | None = None,
        period: float = 1.0,
    ) -> "Chain":  # fmt: skip
        """A chain from the generator `fixed`, plus a generator for each profile in `varying`.

        `measures` maps names to arrays over the states. The one variable, `state`, is the row, and starts at 0.
        """
        varying, chain = dict(varying or {}), cls.__new__(cls)
        if not all(isinstance(profile, Profile) for profile in varying):
            raise InputError("varying must map profiles to generators")
        parts = [
            _checked(fixed, "the generator"),
            *(_checked(part, f"the generator of {f}") for f, part in varying.items()),
        ]
        if len({part.shape for part in parts}) > 1:
            raise InputError("the generators differ in shape")
        chain.states, chain._names, chain._start = np.arange(parts[0].shape[0])[:, None], ["state"], 0
        readouts = {
            (name, 0): _apply(rule, chain._names, chain.states, f"measure {name}")
            for name, rule in (measures or {}).items()
        }
        chain._build(parts, list(varying), period, readouts)
        return chain

    def _build(
        self, parts: list[Any], profiles: list[Any], period: float, readouts: dict[tuple[str, int], Array]
    ) -> None:
        """Each measure is a sum of observables times shapes: `_weights[measure, shape, observable]`."""
        self._parts, self._schedule = parts, Schedule(tuple(profiles), number("period", period, above=True))
        self._measures = list(dict.fromkeys(name for name, _ in readouts))
        self._observables = np.array([np.ones(parts[0].shape[0]), *readouts.values()])
        self._weights = np.zeros((len(self._measures), len(parts), len(self._observables)))
        for k, (name, level) in enumerate(readouts, 1):
            if not np.isfinite(self._observables[k]).all():
                raise InputError(f"measure {name} is not finite in every state")
            self._weights[self._measures.index(name), level, k] = 1.0

    def generator(self, t: float | None = None) -> sparse.csr_array:
        """The generator at time `t`; with no time, at the mean rates. Entry [a, b] is the rate from state a to b."""
        return combine(self._parts, np.ones(len(self._parts)) if t is None else self._schedule(number("t", t)))

    def index(self, **state: int) -> int:
        """The number of the state with these values of the variables."""
        if state.keys() != set(self._names):
            raise InputError(f"a state needs a value for each of {', '.join(self._names)}")
        found = np.flatnonzero((self.states == [state[name] for name in self._names]).all(axis=1))
        if not len(found):
            raise InputError(f"the chain does not reach the state {state}")
        return int(found[0])

    def __repr__(self) -> str:
        return f"Chain({len(self.states):,} states of {', '.join(self._names)})"
