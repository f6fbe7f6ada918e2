"""From a model in the PRISM language to a `Chain`: each way in which its commands can fire together is an event."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ctmc_solvers.core.checks import number, one_of, whole
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.options import MAX_MEMORY
from ctmc_solvers.declared.box import named
from ctmc_solvers.declared.chain import Chain
from ctmc_solvers.declared.event import Event, can_vary
from ctmc_solvers.prism.expressions import Expression, Scope, only_if, operation, terms, tidied
from ctmc_solvers.prism.storm import to_jani
from ctmc_solvers.rules.evaluator import Rule
from ctmc_solvers.seasons.layout import Varying
from ctmc_solvers.seasons.shapes import Product

Jani = dict[str, Any]


@dataclass(frozen=True)
class _Update:
    """One outcome of one command, with the new values of variables, and the rewards for taking it."""

    guard: Expression
    rate: Expression
    values: dict[str, Expression]
    rewards: dict[str, Expression]


def _constant(name: str, kind: str, value: object) -> Expression:
    what = f"constant {name}"
    if kind != "bool":
        return whole(what, value, -(2**53)) if kind == "int" else number(what, value, -np.inf)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def _own_names(jani: Jani) -> dict[str, str]:
    """Storm puts a prefix on a label or reward that has another thing's name. Take it off where that is free."""
    taken = {each["name"] for each in jani["variables"]}
    names = {}
    for prefix, kind in (("rewardmodel_", "rewards"), ("label_", "labels")):
        for name in jani[kind]:
            if name not in taken:
                names[prefix + name] = name
                taken.add(name)
    return names


class _Model:
    def __init__(self, jani: Jani, constants: Mapping[str, float], profiles: Mapping[str, Varying]) -> None:
        self.jani, self.profiles = jani, profiles
        self.tidy = partial(tidied, formulas={each["name"]: each for each in jani.get("functions", [])})
        declared = {each["name"]: each for each in jani.get("constants", [])}
        values = {name: self.tidy(each["value"]) for name, each in declared.items() if "value" in each}
        for name, value in constants.items():
            values[name] = _constant(name, declared[one_of("a constant", name, declared)]["type"], value)
        if missing := [name for name in declared if name not in values]:
            raise InputError(f"the model leaves {', '.join(missing)} undefined; give each in constants")
        self.scope = Scope(values)

        self.actions = [each["name"] for each in jani.get("actions", [])]
        for name, profile in profiles.items():
            one_of("a key of profiles", name, [*self.actions, *declared])
            if not can_vary(profile):
                raise InputError(f"profiles must give {name} a Profile or a function of time, not {profile!r}")
        self.varying = [name for name in profiles if name not in self.actions]  # constants
        self.used: set[str] = set()
        self.names = _own_names(jani)

    def steady(self, expression: Expression, what: str) -> Expression:
        """An expression that no profile may reach."""
        for name in self.varying:
            if self.scope.degree(expression, name) != 0:
                raise InputError(f"{name} cannot have a profile, for {what} depends on it")
        return expression

    def ranges_and_start(self) -> tuple[dict[str, tuple[int, int | None]], dict[str, int]]:
        ranges: dict[str, tuple[int, int | None]] = {}
        start = {}
        for variable in self.jani["variables"]:
            name, kind = variable["name"], variable["type"]
            if variable.get("transient"):
                continue

            def fixed(expression: Expression, name: str = name) -> int:
                return int(self.scope.value(self.steady(self.tidy(expression), f"the variable {name}")))

            if "initial-value" in variable:
                start[name] = fixed(variable["initial-value"])
            if isinstance(kind, dict):
                ranges[name] = (fixed(kind["lower-bound"]), fixed(kind["upper-bound"]))
            else:
                ranges[name] = (0, 1) if kind == "bool" else (min(start.get(name, 0), 0), None)
        return ranges, start

    def _assigned(self, holder: Jani, key: str = "assignments") -> dict[str, Expression]:
        return {self.names.get(each["ref"], each["ref"]): self.tidy(each["value"]) for each in holder.get(key, [])}

    def _updates(self, automaton: Jani, action: str | None) -> Iterator[_Update]:
        for edge in automaton["edges"]:
            if edge.get("action") != action:
                continue
            guard, total = self.tidy(edge.get("guard", {"exp": True})["exp"]), self.tidy(edge["rate"]["exp"])
            for destination in edge["destinations"]:
                share = self.tidy(destination.get("probability", {"exp": 1})["exp"])
                was_rate = isinstance(share, dict) and share["op"] == "/" and share["right"] == total
                rate = share["left"] if was_rate else operation("*", total, share)
                yield _Update(guard, rate, self._assigned(destination), self._assigned(edge))

    def _profile(self, rate: Expression, action: str | None = None) -> Varying | None:
        """What multiplies this rate."""
        names = [name for name in self.profiles if name == action]
        for name in self.varying:
            degree = self.scope.degree(rate, name)
            if degree is None or degree < 0:
                raise InputError(f"{name} cannot have a profile, for a rate or reward is not proportional to it")
            names += [name] * degree
        self.used.update(names)
        factors = tuple(self.profiles[name] for name in names)
        return Product(factors) if len(factors) > 1 else factors[0] if factors else None

    def _events(self, updates: tuple[_Update, ...], action: str | None) -> Iterator[Event]:
        """Commands that fire together multiply their rates. Each term of a sum may have a profile of its own."""
        guard = self.steady(reduce(partial(operation, "∧"), [each.guard for each in updates]), "a guard")
        move, counter = {}, {}
        for update in updates:
            for name, new in update.values.items():
                move[name] = self.scope.rule(operation("-", self.steady(new, "an update"), name))
            for name, amount in update.rewards.items():
                counter[name] = self.scope.rule(self.steady(amount, "the reward of a transition"))
        for factors in itertools.product(
            *(terms(each.rate) if self._is_mixed(each.rate) else [each.rate] for each in updates)
        ):
            rate = reduce(partial(operation, "*"), factors)
            yield Event(self.scope.rule(only_if(guard, rate)), move, self._profile(rate, action), counter)

    def _is_mixed(self, rate: Expression) -> bool:
        return any(self.scope.degree(rate, name) is None for name in self.varying)

    def events(self) -> Iterator[Event]:
        automata = {each["name"]: each for each in self.jani["automata"]}
        elements = [automata[each["automaton"]] for each in self.jani["system"]["elements"]]
        for automaton in elements:
            for update in self._updates(automaton, None):
                yield from self._events((update,), None)
        for sync in self.jani["system"].get("syncs", []):
            taking_part = zip(elements, sync["synchronise"], strict=True)
            choices = [[*self._updates(automaton, action)] for automaton, action in taking_part if action]
            for updates in itertools.product(*choices):
                yield from self._events(updates, sync.get("result"))

    def measures(self, events: list[Event]) -> dict[str, Rule]:
        """Of the labels and the state rewards. One that has seasons, or transition rewards too, joins the `events`."""
        counters = {name for event in events for name in event.counter or ()}
        measures: dict[str, Rule] = {}
        for location in (each for automaton in self.jani["automata"] for each in automaton["locations"]):
            for name, reward in self._assigned(location, "transient-values").items():
                if name in counters or any(self.scope.degree(reward, each) != 0 for each in self.varying):
                    events += [
                        Event(1.0, {}, self._profile(term), {name: self.scope.rule(term)}) for term in terms(reward)
                    ]
                else:
                    measures[name] = self.scope.rule(reward)
        return measures


def read_prism(
    path: str | PathLike[str],
    constants: Mapping[str, float] | None = None,
    *,
    profiles: Mapping[str, Varying] | None = None,
    start: Mapping[str, int] | None = None,
    period: float = 1.0,
    max_memory: float = MAX_MEMORY,
) -> Chain:
    """A CTMC in the PRISM language, as a `Chain`. It needs stormpy, for the parsing alone.

    Labels and state rewards become measures, and transition rewards become counters. A Boolean variable is 0 or 1.
    A label with the name of a variable or a reward gets the prefix `label_`.

    Parameters
    ----------
    path : str or path
        The model's file.
    constants : dict, optional
        Values for the constants that it leaves undefined, or in place of those that it gives.
    profiles : dict, optional
        From names to profiles or functions of time. An action's multiplies the rate of its commands. A constant's
        multiplies that constant, wherever a rate or a state reward is proportional to it.
    start : dict, optional
        Values in place of the model's initial ones. A model with `init … endinit` needs them all.
    period, max_memory
        As for `Chain`.

    Returns
    -------
    Chain

    Examples
    --------
    >>> from ctmc_solvers import Sinusoid, periodic, read_prism
    >>> chain = read_prism("examples/tandem.sm", {"c": 5}, profiles={"arrival": Sinusoid(0.9)})
    >>> round(periodic(chain).means["customers"], 4)
    5.6158
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must name a file, not {path!r}")
    jani = to_jani(Path(path))
    if jani["type"] != "ctmc":
        raise InputError(f"{path} is a model of type {jani['type']}; only a ctmc can be read")
    model = _Model(jani, named("constants", constants, "values"), named("profiles", profiles, "profiles"))
    ranges, first = model.ranges_and_start()
    first |= {
        name: int(value) if isinstance(value, bool) else value
        for name, value in named("start", start, "values").items()
    }
    if unset := [name for name in ranges if name not in first]:
        raise InputError(f"{path} gives no one initial value to {', '.join(unset)}; give each in start")
    events = [*model.events()]
    measures = model.measures(events)
    if idle := [name for name in model.profiles if name not in model.used]:
        raise InputError(f"{idle[0]} has a profile, but no rate depends on it")
    return Chain(ranges, events, start=first, measures=measures, period=period, max_memory=max_memory)
