"""A whole model, checked as PRISM checks it, with its formulas written out and its modules put together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ctmc_solvers.core.checks import number, one_of, whole
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.prism.expressions import TYPES, Expression, Operation, PrismType, Scope, require_type, substituted
from ctmc_solvers.prism.modules import Process, composed, copied, require_distinct, rewritten, with_names
from ctmc_solvers.prism.syntax import Block, Copy, Definition, Item, Module, Reward, Rewards, Variable

Expand = Callable[[str], Expression]  # from the name of a formula to its expression; any other name stays


@dataclass(frozen=True)
class PrismProgram:
    """The global `variables` come first, and then each module's, the ints before the bools.

    If it has a set of initial states, no variable has a `start`.
    """

    scope: Scope
    variables: list[Variable]
    process: Process
    labels: dict[str, Expression]
    rewards: dict[str, list[Reward]]


def _names_in(expression: Expression | None) -> set[str]:
    if isinstance(expression, Operation):
        return set().union(*map(_names_in, expression.operands))
    return {expression} if isinstance(expression, str) else set()


def _expander(definitions: list[Definition]) -> Expand:
    """Constants and formulas may come in any order, but not in a circle."""
    try:
        TopologicalSorter({each.name: _names_in(each.value) for each in definitions}).prepare()
    except CycleError as error:
        raise InputError(f"{error.args[1][0]} is defined by itself: {' from '.join(error.args[1][::-1])}") from None
    formulas = {each.name: each.value for each in definitions if each.what == "formula" and each.value is not None}

    @cache
    def expand(name: str) -> Expression:
        return substituted(formulas[name], expand) if name in formulas else name

    return expand


def _given(name: str, kind: str, value: object) -> Expression:
    what = f"constant {name}"
    if kind != "bool":
        return whole(what, value, -(2**53)) if kind == "int" else number(what, value, -np.inf)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def _scope(constants: list[Definition], given: Mapping[str, float], expand: Expand) -> Scope:
    kinds = {each.name: each.kind for each in constants}
    values = {each.name: substituted(each.value, expand) for each in constants if each.value is not None}
    values |= {name: _given(name, kinds[one_of("a constant", name, kinds)], value) for name, value in given.items()}
    if missing := [name for name in kinds if name not in values]:
        raise InputError(f"the model leaves {', '.join(missing)} undefined; give each in constants")
    scope = Scope(values, {name: TYPES[kind] for name, kind in kinds.items()})
    for name in values:
        scope.value(name)  # which checks its type
    return scope


def _modules(items: list[Item], expand: Expand) -> dict[str, Module]:
    formulas = [item.name for item in items if isinstance(item, Definition) and item.what == "formula"]
    listed = [item for item in items if isinstance(item, Module | Copy)]
    if not listed:
        raise InputError("it has no module")
    require_distinct((each.name for each in listed), "it defines the module")
    written = {each.name: with_names(each, expand) for each in listed if isinstance(each, Module)}
    return {
        each.name: copied(each, written, formulas) if isinstance(each, Copy) else written[each.name] for each in listed
    }


def _check_commands(module: Module, shared: list[Variable], types: Mapping[str, PrismType]) -> None:
    """A command may change the variables of its own module, and the `shared` ones."""
    own = {variable.name for variable in (*module.variables, *shared)}
    for _, guard, rate, values, line in module.updates:
        command = f"the command on line {line}"
        require_type(guard, PrismType.BOOL, types, f"the guard of {command}")
        require_type(rate, PrismType.DOUBLE, types, f"a rate of {command}")
        require_distinct((name for name, _ in values), f"an update of {command} sets")
        for name, value in values:
            if name not in own:
                raise InputError(f"{command} sets {name}, which is no variable of module {module.name} and no global")
            require_type(value, types[name], types, f"the new value of {name} in {command}")


def _block(items: list[Item], what: str) -> Block | None:
    blocks = [item for item in items if isinstance(item, Block) and item.what == what]
    require_distinct((f"{what} … end{what}" for _ in blocks), "it has the block")
    return next(iter(blocks), None)


def _with_start(variable: Variable, has_set_of_starts: bool) -> Variable:
    """By default a variable starts at its least value; an int with no range, at zero."""
    if has_set_of_starts and variable.start is not None:
        raise InputError(f"{variable.name} has an init of its own, beside the block init … endinit")
    if has_set_of_starts or variable.start is not None:
        return variable
    return variable._replace(start=variable.ends[0] if variable.ends else False if variable.kind == "bool" else 0)


def _all_named(rewards: list[Rewards]) -> list[Rewards]:
    """Where several have no name, each is known by its place, as in PRISM's R{2}."""
    several = sum(not each.name for each in rewards) > 1
    return [
        each._replace(name=each.name or (f"reward_model_{k}" if several else "default_reward_model"))
        for k, each in enumerate(rewards, 1)
    ]


def _rewards(listed: Rewards, expand: Expand, types: Mapping[str, PrismType], process: Process) -> list[Reward]:
    what = f"the rewards {listed.name}"
    items = [
        Reward(action, substituted(guard, expand), substituted(value, expand)) for action, guard, value in listed.items
    ]
    for action, guard, value in items:
        require_type(guard, PrismType.BOOL, types, f"a guard of {what}")
        require_type(value, PrismType.DOUBLE, types, f"a value of {what}")
        if action and action not in process:
            raise InputError(f"{what} name the action {action}, which no command has, or which is hidden or renamed")
    return items


def program_of(items: list[Item], constants: Mapping[str, float]) -> PrismProgram:
    """`constants` are the user's values for some."""
    definitions = [item for item in items if isinstance(item, Definition) and item.what != "label"]
    labels = [item for item in items if isinstance(item, Definition) and item.what == "label"]
    rewards = _all_named([item for item in items if isinstance(item, Rewards)])
    expand = _expander(definitions)
    modules = _modules(items, expand)
    shared = [rewritten(item, expand) for item in items if isinstance(item, Variable)]
    groups = [shared, *(module.variables for module in modules.values())]
    variables = [each for group in groups for each in sorted(group, key=lambda variable: variable.kind == "bool")]
    require_distinct([*(each.name for each in definitions), *(each.name for each in variables)], "it defines the name")
    require_distinct((each.name for each in labels), "it defines the label")
    require_distinct((each.name for each in rewards), "it defines the rewards")

    scope = _scope([each for each in definitions if each.what == "constant"], constants, expand)
    types = scope.types | {variable.name: TYPES[variable.kind] for variable in variables}
    for module in modules.values():
        _check_commands(module, shared, types)
    conditions = {each.name: substituted(each.value, expand) for each in labels if each.value is not None}
    for name, condition in conditions.items():
        require_type(condition, PrismType.BOOL, types, f"the label {name}")
    if starts := _block(items, "init"):
        require_type(substituted(starts.content, expand), PrismType.BOOL, types, "the block init … endinit")

    system = _block(items, "system")
    process = composed(modules, system.content if system else None)
    return PrismProgram(
        scope=scope,
        variables=[_with_start(variable, starts is not None) for variable in variables],
        process=process,
        labels=conditions,
        rewards={each.name: _rewards(each, expand, types, process) for each in rewards},
    )
