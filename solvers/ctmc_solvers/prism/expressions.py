"""PRISM's expressions: their types, and their values as rules. One is a literal, a name or an `Operation`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.rules.arithmetic import One, Operand, PerState, compute
from ctmc_solvers.rules.variables import Variables


class Operation(NamedTuple):
    op: str
    operands: tuple["Expression", ...]


Expression: TypeAlias = bool | int | float | str | Operation


class PrismType(IntEnum):
    """Arithmetic on two numbers gives the later of their types.

    A quotient of ints is a double to PRISM and an int to Storm. It may stand for an int only where it comes out whole.
    """

    BOOL, INT, QUOTIENT, DOUBLE = range(4)

    def __str__(self) -> str:
        return ("a bool", "an int", "a double", "a double")[self]


TYPES = {"bool": PrismType.BOOL, "int": PrismType.INT, "double": PrismType.DOUBLE}


def _apply(ufunc: np.ufunc, *operands: Operand) -> Operand:
    if any(isinstance(each, PerState | One) for each in operands):
        return ufunc(*operands)
    with np.errstate(all="ignore"):  # as in PRISM, 1 / 0 is infinite
        return np.asarray(compute(ufunc, *operands)).item()


def _modulo(number: Operand, modulus: Operand) -> Operand:
    if modulus <= 0:
        raise InputError(f"mod needs a positive modulus, not {modulus}")
    return _apply(np.remainder, number, modulus)


_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "min": np.minimum, "max": np.maximum, "^": np.power}
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_EQUALITIES = {"=": np.equal, "!=": np.not_equal}
_LOGIC = {"!": np.logical_not, "&": np.logical_and, "|": np.logical_or, "<=>": np.equal}
_ROUNDINGS = {"floor": np.floor, "ceil": np.ceil}
_UFUNCS = {**_ARITHMETIC, **_ORDERS, **_EQUALITIES, **_LOGIC, **_ROUNDINGS, "/": np.true_divide}
_FUNCTIONS: dict[str, Callable[..., Operand]] = {
    **{op: partial(_apply, ufunc) for op, ufunc in _UFUNCS.items()},
    "round": lambda a: _apply(np.floor, a + 0.5),  # a tie goes up
    "log": lambda a, base: _apply(np.true_divide, _apply(np.log, a), _apply(np.log, base)),
    "mod": _modulo,
}
# The functions that a model may call: the operation of each, and its least and most operands.
CALLS = {
    "min": ("min", 2, np.inf), "max": ("max", 2, np.inf), "floor": ("floor", 1, 1), "ceil": ("ceil", 1, 1),
    "round": ("round", 1, 1), "pow": ("^", 2, 2), "mod": ("mod", 2, 2), "log": ("log", 2, 2),
    "atLeastOneOf": ("|", 2, np.inf),
}  # fmt: skip


def called(name: str, operands: tuple[Expression, ...]) -> Operation:
    if name == "func" and isinstance(operands[0], str):  # the older way to write a call
        return called(operands[0], operands[1:])
    if name not in CALLS:
        raise InputError(f"the function {name} is not known; there are {', '.join(CALLS)}")
    op, least, most = CALLS[name]
    if not least <= len(operands) <= most:
        raise InputError(f"the function {name} takes {least}{' or more' * (most > least)}, not {len(operands)} values")
    return Operation(op, operands)


def joined(op: str, left: Expression, right: Expression) -> Operation:
    """A run of one operator is one operation, so that a long sum is not deeply nested."""
    if op == "=>":
        return Operation("|", (Operation("!", (left,)), right))
    if op in ("+", "*", "&", "|") and isinstance(left, Operation) and left.op == op:
        return Operation(op, (*left.operands, right))
    return Operation("mod" if op == "%" else op, (left, right))


def only_if(condition: Expression, then: Expression) -> Operation:
    return Operation("?", (condition, then, 0))


def substituted(expression: Expression, new: Callable[[str], Expression]) -> Expression:
    """With each name replaced."""
    if isinstance(expression, Operation):
        return Operation(expression.op, tuple(substituted(each, new) for each in expression.operands))
    return new(expression) if isinstance(expression, str) else expression


def terms(expression: Expression) -> Iterator[Expression]:
    """Of a sum."""
    if isinstance(expression, Operation) and expression.op == "+":
        for operand in expression.operands:
            yield from terms(operand)
    else:
        yield expression


def _result_type(op: str, types: list[PrismType]) -> PrismType | None:
    """None if the operation does not take these types."""
    are_truths, are_numbers = max(types) == PrismType.BOOL, min(types) > PrismType.BOOL
    if op == "?":
        is_sound = types[0] == PrismType.BOOL and _result_type("=", types[1:]) is not None
        return max(types) if is_sound else None
    if op in _LOGIC or op in _EQUALITIES:
        return PrismType.BOOL if are_truths or are_numbers and op in _EQUALITIES else None
    if not are_numbers or op == "mod" and max(types) > PrismType.INT:
        return None
    if op in _ARITHMETIC or op == "/":
        return max(*types, PrismType.QUOTIENT if op == "/" else PrismType.INT)
    return PrismType.BOOL if op in _ORDERS else PrismType.DOUBLE if op == "log" else PrismType.INT


def type_of(expression: Expression, names: Mapping[str, PrismType]) -> PrismType:
    """`names` are those that it may use."""
    if isinstance(expression, str):
        if expression not in names:
            raise InputError(f"{expression} is not defined, or cannot be used there")
        return names[expression]
    if not isinstance(expression, Operation):
        return {bool: PrismType.BOOL, int: PrismType.INT, float: PrismType.DOUBLE}[type(expression)]
    types = [type_of(each, names) for each in expression.operands]
    if (found := _result_type(expression.op, types)) is None:
        raise InputError(f"there is a type error: {expression.op} cannot take {' and '.join(map(str, types))}")
    return found


def require_type(expression: Expression, wanted: PrismType, names: Mapping[str, PrismType], what: str) -> None:
    try:
        found = type_of(expression, names)
    except InputError as fault:
        raise InputError(f"in {what}, {fault}") from None
    if (found == PrismType.BOOL) != (wanted == PrismType.BOOL) or (wanted, found) == (PrismType.INT, PrismType.DOUBLE):
        raise InputError(f"there is a type error: {what} must be {wanted}, and is {found}")


@dataclass(frozen=True)
class Scope:
    """The expression and the type of each constant. Any other name is a variable."""

    constants: dict[str, Expression]
    types: dict[str, PrismType]
    _values: dict[str, Operand] = field(default_factory=dict)

    def fixed(self, expression: Expression, wanted: PrismType, what: str) -> Operand:
        """The value of an expression of constants alone."""
        require_type(expression, wanted, self.types, what)
        value = self.value(expression)
        if wanted == PrismType.INT and value % 1 != 0:
            raise InputError(f"there is a type error: {what} must be an int, and is {value:g}; floor() gives one")
        return float(value) if wanted == PrismType.DOUBLE else int(value) if wanted == PrismType.INT else bool(value)

    def value(self, expression: Expression, x: Variables | None = None) -> Operand:
        if isinstance(expression, Operation):
            return self._result(*expression, x)
        if not isinstance(expression, str):
            return expression
        if expression not in self.constants:
            return getattr(x, expression)
        if expression not in self._values:
            definition, wanted = self.constants[expression], self.types[expression]
            self._values[expression] = self.fixed(definition, wanted, f"the constant {expression}")
        return self._values[expression]

    def _result(self, op: str, operands: tuple[Expression, ...], x: Variables | None) -> Operand:
        """For one state, an operand that does not matter is not evaluated, so it cannot fail."""
        value = self.value(operands[0], x)
        if op == "?":
            if isinstance(value, PerState):
                return np.where(value, *(self.value(each, x) for each in operands[1:]))  # type: ignore[call-overload]
            return self.value(operands[1 if value else 2], x)

        def with_next(so_far: Operand, operand: Expression) -> Operand:
            is_decided = op in ("&", "|") and not isinstance(so_far, PerState) and bool(so_far) == (op == "|")
            return so_far if is_decided else _FUNCTIONS[op](so_far, self.value(operand, x))

        return reduce(with_next, operands[1:], value) if operands[1:] else _FUNCTIONS[op](value)

    def rule(self, expression: Expression) -> Callable[[Variables], Operand]:
        return partial(self.value, expression)

    def degree(self, expression: Expression, constant: str) -> int | None:
        """d, if multiplying the `constant` by c multiplies the expression by c^d; else None."""
        if isinstance(expression, str):
            return 1 if expression == constant else self.degree(self.constants.get(expression, 1), constant)
        if not isinstance(expression, Operation):
            return 0
        op, parts = expression
        degrees = [self.degree(part, constant) for part in parts]
        known = [degree for degree in degrees if degree is not None]
        if len(known) < len(degrees) or not any(known):
            return 0 if known == degrees else None
        if op in _ORDERS | _EQUALITIES and 0 in parts:  # a sign does not change
            return 0
        if op in ("*", "/"):
            return sum(known) if op == "*" else known[0] - known[1]
        if op in ("+", "-", "min", "max") or op == "?" and known[0] == 0:
            pairs = [*zip(parts, known, strict=True)][op == "?" :]
            alike = {degree for part, degree in pairs if part != 0}
            return alike.pop() if len(alike) == 1 else None
        return None
