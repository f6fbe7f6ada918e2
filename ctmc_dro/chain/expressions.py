"""Formulas of the state and the parameters, which can be both evaluated and printed in the PRISM language."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ctmc_solvers.kit.core import Array

Values = Mapping[str, int | float | Fraction | Array]
_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(6)  # how tightly each binds


@dataclass(frozen=True, eq=False)
class Expression:
    """Made from symbols and whole numbers by + - * / & | and comparisons. Call it with a value for each symbol."""

    text: str
    symbols: frozenset[str]
    binding: int
    evaluate: Callable[[Values], Any]

    def __call__(self, values: Values) -> Any:
        """A number, a truth value, or an array of either, as the `values` are."""
        return self.evaluate(values)

    def __str__(self) -> str:
        return self.text

    def _join(
        self, sign: str, binding: int, function: Callable[..., object], other: "Expression | int"
    ) -> "Expression":
        right = other if isinstance(other, Expression) else constant(other)
        first = self.text if self.binding >= binding else f"({self})"
        second = right.text if right.binding > binding else f"({right})"
        symbols = self.symbols | right.symbols
        return Expression(f"{first} {sign} {second}", symbols, binding, lambda x: function(self(x), right(x)))

    def __add__(self, other: "Expression | int") -> "Expression":
        return self._join("+", _SUM, operator.add, other)

    def __sub__(self, other: "Expression | int") -> "Expression":
        return self._join("-", _SUM, operator.sub, other)

    def __mul__(self, other: "Expression | int") -> "Expression":
        return self._join("*", _PRODUCT, operator.mul, other)

    def __truediv__(self, other: "Expression") -> "Expression":
        return self._join("/", _PRODUCT, operator.truediv, other)

    def __or__(self, other: "Expression") -> "Expression":
        return self._join("|", _OR, operator.or_, other)

    def __and__(self, other: "Expression") -> "Expression":
        return self._join("&", _AND, operator.and_, other)

    def __lt__(self, other: "Expression | int") -> "Expression":
        return self._join("<", _COMPARISON, operator.lt, other)

    def __le__(self, other: "Expression | int") -> "Expression":
        return self._join("<=", _COMPARISON, operator.le, other)

    def __gt__(self, other: "Expression | int") -> "Expression":
        return self._join(">", _COMPARISON, operator.gt, other)

    def __ge__(self, other: "Expression | int") -> "Expression":
        return self._join(">=", _COMPARISON, operator.ge, other)

    def __eq__(self, other: "Expression | int") -> "Expression":  # type: ignore[override]
        return self._join("=", _COMPARISON, operator.eq, other)

    def __bool__(self) -> bool:
        raise TypeError(f"{self} has no truth value; join conditions with &, each in brackets")


def symbol(name: str) -> Expression:
    return Expression(name, frozenset({name}), _ATOM, operator.itemgetter(name))


def constant(value: int) -> Expression:
    return Expression(str(value).lower(), frozenset(), _ATOM, lambda _: value)


def at_least_one(value: Expression) -> Expression:
    return Expression(f"max({value}, 1)", value.symbols, _ATOM, lambda x: np.maximum(value(x), 1))


ALWAYS, ONE = constant(True), constant(1)
