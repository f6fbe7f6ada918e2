"""From a checked model to a `Chain`'s parts: each way in which its commands can fire together is an event."""

import itertools
from collections.abc import Iterator, Mapping

from ctmc_solvers.core.checks import one_of
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.declared.event import Event, can_vary
from ctmc_solvers.prism.expressions import TYPES, Expression, Operation, PrismType, only_if, terms
from ctmc_solvers.prism.program import PrismProgram
from ctmc_solvers.prism.syntax import Update
from ctmc_solvers.rules.variables import Rule
from ctmc_solvers.seasons.layout import Varying
from ctmc_solvers.seasons.shapes import Product


def _all(op: str, operands: list[Expression]) -> Expression:
    """Their sum, product or conjunction. There is at least one."""
    return Operation(op, tuple(operands)) if operands[1:] else operands[0]


def _free_name(name: str, taken: set[str], prefix: str) -> str:
    while name in taken:
        name = prefix + name
    taken.add(name)
    return name


class Translation:
    """Of a `program`, whose actions and constants may have `profiles`."""

    def __init__(self, program: PrismProgram, profiles: Mapping[str, Varying]) -> None:
        self.program, self.scope, self.profiles = program, program.scope, profiles
        actions = [action for action in program.process if action]
        for name, profile in profiles.items():
            one_of("a key of profiles", name, [*actions, *self.scope.types])
            if not can_vary(profile):
                raise InputError(f"profiles must give {name} a Profile or a function of time, not {profile!r}")
        self.varying = [name for name in profiles if name not in actions]  # constants
        self.used: set[str] = set()  # of the profiles
        taken = {variable.name for variable in program.variables}
        self.rewards = {_free_name(name, taken, "rewardmodel_"): items for name, items in program.rewards.items()}
        self.labels = {_free_name(name, taken, "label_"): value for name, value in program.labels.items()}

    def steady(self, expression: Expression, what: str) -> Expression:
        """An expression that no profile may reach."""
        for name in self.varying:
            if self.scope.degree(expression, name) != 0:
                raise InputError(f"{name} cannot have a profile, for {what} depends on it")
        return expression

    def _fixed(self, expression: Expression, wanted: PrismType, what: str) -> int:
        return int(self.scope.fixed(self.steady(expression, what), wanted, what))

    def ranges_and_start(self) -> tuple[dict[str, tuple[int, int | None]], dict[str, int]]:
        ranges: dict[str, tuple[int, int | None]] = {}
        starts = {}
        for name, kind, ends, start in self.program.variables:
            if start is not None:
                starts[name] = self._fixed(start, TYPES[kind], f"the start of {name}")
            if ends:
                least, most = (self._fixed(end, PrismType.INT, f"an end of the range of {name}") for end in ends)
                ranges[name] = (least, most)
            else:
                ranges[name] = (0, 1) if kind == "bool" else (min(starts.get(name, 0), 0), None)
        return ranges, starts

    def _profile(self, rate: Expression, action: str = "") -> Varying | None:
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

    def _earned(self, action: str | None) -> dict[str, Expression]:
        """Each reward for a jump with that action; or, with None, for being in a state."""
        parts: dict[str, list[Expression]] = {
            name: [only_if(item.guard, item.value) for item in items if item.action == action]
            for name, items in self.rewards.items()
        }
        return {name: _all("+", values) for name, values in parts.items() if values}

    def _move(self, updates: tuple[Update, ...]) -> dict[str, Rule]:
        move: dict[str, Rule] = {}
        for name, new in (pair for update in updates for pair in update.values):
            if name in move:
                lines = " and ".join(str(update.line) for update in updates)
                raise InputError(f"the commands on lines {lines} fire together, and two of them set the global {name}")
            move[name] = self.scope.rule(Operation("-", (self.steady(new, "an update"), name)))
        return move

    def _events(self, updates: tuple[Update, ...], action: str) -> Iterator[Event]:
        """Commands that fire together multiply their rates. Each term of a sum may have a profile of its own."""
        guard = self.steady(_all("&", [each.guard for each in updates]), "a guard")
        move = self._move(updates)
        counter = {
            name: self.scope.rule(self.steady(amount, "the reward of a transition"))
            for name, amount in self._earned(action).items()
        }
        choices = [[*terms(each.rate)] if self._is_mixed(each.rate) else [each.rate] for each in updates]
        for factors in itertools.product(*choices):
            rate = _all("*", [*factors])
            yield Event(self.scope.rule(only_if(guard, rate)), move, self._profile(rate, action), counter)

    def _is_mixed(self, rate: Expression) -> bool:
        return any(self.scope.degree(rate, name) is None for name in self.varying)

    def events(self) -> Iterator[Event]:
        for action, ways in self.program.process.items():
            for updates in ways:
                yield from self._events(updates, action)

    def measures(self, events: list[Event]) -> dict[str, Rule]:
        """Of the labels and the state rewards. One that has seasons, or transition rewards too, joins the `events`."""
        counters = {name for event in events for name in event.counter or ()}
        measures = {name: self.steady(value, f"the label {name}") for name, value in self.labels.items()}
        never_earned: dict[str, Expression] = {name: 0 for name in self.rewards if name not in counters}
        for name, reward in (never_earned | self._earned(None)).items():
            if name in counters or any(self.scope.degree(reward, each) != 0 for each in self.varying):
                events += [Event(1.0, {}, self._profile(term), {name: self.scope.rule(term)}) for term in terms(reward)]
            else:
                measures[name] = reward
        return {name: self.scope.rule(value) for name, value in measures.items()}
