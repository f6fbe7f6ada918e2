"""JANI's expressions, as rules. An expression is a number, a truth value, a name, or a dict with an "op"."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.rules.arithmetic import Each, One, Operand, compute
from ctmc_solvers.rules.evaluator import Variables

Expression: TypeAlias = Any  # as JSON gives it

_UFUNCS = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.true_divide, "pow": np.power,
    "min": np.minimum, "max": np.maximum, "floor": np.floor, "ceil": np.ceil, "abs": np.absolute, "sgn": np.sign,
    "=": np.equal, "≠": np.not_equal, "<": np.less, "≤": np.less_equal, ">": np.greater, "≥": np.greater_equal,
    "∧": np.logical_and, "∨": np.logical_or, "¬": np.logical_not,
}  # fmt: skip
_COMPARISONS = ("=", "≠", "<", "≤", ">", "≥")
_OPERANDS = ("exp", "left", "right", "if", "then", "else")


def _apply(ufunc: np.ufunc, *operands: Operand) -> Operand:
    if any(isinstance(each, Each | One) for each in operands):
        return ufunc(*operands)
    return np.asarray(compute(ufunc, *operands)).item()


def _choose(*operands: Operand) -> Operand:
    condition, then, otherwise = operands
    if isinstance(condition, Each | One):
        return np.where(*operands)
    return then if condition else otherwise


_OTHERS: dict[str, Operand] = {
    "ite": _choose,
    "⇒": lambda a, b: _apply(np.logical_or, _apply(np.logical_not, a), b),
    "log": lambda a, base: _apply(np.true_divide, _apply(np.log, a), _apply(np.log, base)),
    "mod": lambda a, b: _apply(np.remainder, a, b),
    "%": lambda a, b: _apply(np.sign, a) * _apply(np.remainder, abs(a), abs(b)),  # it has the sign of a
}


def operation(op: str, left: Expression, right: Expression) -> Expression:
    return {"op": op, "left": left, "right": right}


def only_if(condition: Expression, then: Expression) -> Expression:
    return {"op": "ite", "if": condition, "then": then, "else": 0}


def _parts(expression: Expression) -> list[Expression]:
    return [expression[key] for key in _OPERANDS if key in expression]


def _substituted(expression: Expression, values: dict[str, Expression]) -> Expression:
    if not isinstance(expression, dict):
        return values.get(expression, expression)
    return expression | {key: _substituted(expression[key], values) for key in _OPERANDS if key in expression}


def tidied(expression: Expression, formulas: dict[str, Expression]) -> Expression:
    """Without comments, with the `formulas` written out, and with PRISM's `mod` as one operation again."""
    if not isinstance(expression, dict):
        return expression
    op = expression.get("op")
    if op == "call":
        formula = formulas[expression["function"]]
        pairs = zip(formula["parameters"], expression["args"], strict=True)
        return _substituted(
            tidied(formula["body"], formulas), {each["name"]: tidied(arg, formulas) for each, arg in pairs}
        )
    if op not in _UFUNCS and op not in _OTHERS:
        raise InputError(f"the model uses the operation {op or expression}, which is not supported")
    tidy = {"op": op} | {key: tidied(expression[key], formulas) for key in _OPERANDS if key in expression}
    then = tidy.get("then")
    if isinstance(then, dict) and then["op"] == "%" and tidy["else"] == operation("+", then, then["right"]):
        return operation("mod", then["left"], then["right"])
    return tidy


def terms(expression: Expression) -> Iterator[Expression]:
    """Of a sum."""
    if isinstance(expression, dict) and expression["op"] == "+":
        yield from terms(expression["left"])
        yield from terms(expression["right"])
    else:
        yield expression


@dataclass(frozen=True)
class Scope:
    """The expression of each constant. Any other name is a variable."""

    constants: dict[str, Expression]

    def value(self, expression: Expression, x: Variables | None = None) -> Operand:
        if isinstance(expression, str):
            return self.value(self.constants[expression]) if expression in self.constants else getattr(x, expression)
        if not isinstance(expression, dict):
            return expression
        op, operands = expression["op"], [self.value(part, x) for part in _parts(expression)]
        return _apply(_UFUNCS[op], *operands) if op in _UFUNCS else _OTHERS[op](*operands)

    def rule(self, expression: Expression) -> Callable[[Variables], Operand]:
        return lambda x: self.value(expression, x)

    def degree(self, expression: Expression, constant: str) -> int | None:
        """d, if multiplying the `constant` by c multiplies the expression by c^d; else None."""
        if isinstance(expression, str):
            return 1 if expression == constant else self.degree(self.constants.get(expression, 1), constant)
        if not isinstance(expression, dict):
            return 0
        op, parts = expression["op"], _parts(expression)
        degrees = [self.degree(part, constant) for part in parts]
        known = [degree for degree in degrees if degree is not None]
        if len(known) < len(degrees) or not any(known):
            return 0 if known == degrees else None
        if op in _COMPARISONS and 0 in parts:  # a sign does not change
            return 0
        if op in ("*", "/"):
            return known[0] + known[1] if op == "*" else known[0] - known[1]
        if op in ("+", "-", "min", "max") or op == "ite" and known[0] == 0:
            alike = {degree for part, degree in zip(parts[-2:], known[-2:], strict=True) if part != 0}
            return alike.pop() if len(alike) == 1 else None
        return None
