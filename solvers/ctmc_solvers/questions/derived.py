"""Rules made from other rules."""

from collections.abc import Callable

import numpy as np

from ctmc_solvers.core.types import Array
from ctmc_solvers.declared.box import Box
from ctmc_solvers.declared.event import CheckedEvent
from ctmc_solvers.rules.arithmetic import Operand, PerState
from ctmc_solvers.rules.evaluator import Evaluator
from ctmc_solvers.rules.variables import Rule, Variables


def value(evaluator: Evaluator, x: Variables) -> Operand:
    """Of the rule, which sees only its own chain's variables."""
    if not callable(evaluator.rule):
        return evaluator.rule
    return evaluator.rule(Variables(evaluator.names, lambda k: getattr(x, evaluator.names[k])))


def where(condition: Operand, then: Callable[[], Operand]) -> Operand:
    """`then()` where the condition holds, and else zero. Alone, a state in which it fails is spared the call."""
    if isinstance(condition, PerState):
        return np.where(condition, then(), 0)  # type: ignore[call-overload]
    return then() if condition else 0


def move_of(event: CheckedEvent) -> dict[str, Rule]:
    return {event.box.names[k]: lambda x, move=move: value(move, x) for k, move in event.moves.items()}  # type: ignore[misc]


def move_to(box: Box, state: Array) -> dict[str, Rule]:
    """From anywhere."""
    pairs = zip(box.names, state.tolist(), strict=True)
    return {name: lambda x, name=name, to=to: to - getattr(x, name) for name, to in pairs}  # type: ignore[misc]
