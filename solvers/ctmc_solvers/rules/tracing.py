"""A rule as a list of elementary operations, found by running it on symbols.

Where the rule branches, as with `if`, `and` or `max`, it is run once for each path. A rule that needs anything else
becomes a table over the variables that it reads, if they take few values. Otherwise it is left to its `Evaluator`.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from enum import IntEnum, auto
from functools import reduce
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array
from ctmc_solvers.rules.arithmetic import NotStatewise, Operand, PerState
from ctmc_solvers.rules.evaluator import Evaluator
from ctmc_solvers.rules.variables import Variables

_MOST_PATHS, _MOST_BRANCHES = 200, 60  # through one rule, and on one path
_LARGEST_TABLE = 5000  # a rule may take 30 µs for each entry


class Op(IntEnum):
    VARIABLE, CONSTANT, TAKE, WHERE = auto(), auto(), auto(), auto()
    ADD, SUBTRACT, MULTIPLY, DIVIDE, FLOOR_DIVIDE, REMAINDER, POWER = (
        auto(),
        auto(),
        auto(),
        auto(),
        auto(),
        auto(),
        auto(),
    )
    MINIMUM, MAXIMUM, LESS, LESS_EQUAL, EQUAL = auto(), auto(), auto(), auto(), auto()
    FLOOR, ROUND, EXP, LOG = auto(), auto(), auto(), auto()


class ValueType(IntEnum):
    """Of a value. An operation on two gives the later."""

    TRUTH, WHOLE, REAL = range(3)


class Node(NamedTuple):
    """`operands` are earlier nodes. `value` is a constant, or the number of a variable or a table."""

    op: Op
    operands: tuple[int, ...]
    kind: ValueType
    value: float = 0.0


class Tape:
    """The operations of some rules. One that they share is held once."""

    def __init__(self, names: list[str], low: Array, high: Array) -> None:
        self.names, self.low, self.high = names, low, high
        self.nodes: list[Node] = []
        self.tables: list[Array] = []
        self._numbers: dict[Node, int] = {}
        self._table_numbers: dict[bytes, int] = {}
        self._choices: list[bool] = []  # for the branches of the path being run
        self._conditions: list[Symbol] = []  # of those that it has met

    def add(self, op: Op, operands: Iterable[Operand], kind: ValueType, value: float = 0.0) -> "Symbol":
        node = Node(op, tuple(self.symbol(operand).number for operand in operands), kind, value)
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return Symbol(self, self._numbers[node])

    def symbol(self, value: Operand) -> "Symbol":
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if isinstance(value, Symbol):
            return value
        if isinstance(value, bool | np.bool_):
            return self.add(Op.CONSTANT, (), ValueType.TRUTH, float(value))
        if isinstance(value, int | np.integer):  # the program allows for the rounding of a large one
            return self.add(Op.CONSTANT, (), ValueType.WHOLE, float(value))
        if isinstance(value, float | np.floating) and not math.isnan(value):
            return self.add(Op.CONSTANT, (), ValueType.REAL, float(value))
        raise NotStatewise

    def variable(self, k: int) -> "Symbol":
        return self.add(Op.VARIABLE, (), ValueType.WHOLE, k)

    def where(self, condition: Operand, then: Operand, otherwise: Operand) -> "Symbol":
        kind = max(self.symbol(then).kind, self.symbol(otherwise).kind)
        return self.add(Op.WHERE, (condition, then, otherwise), kind)

    def take(self, table: Operand, index: Operand) -> "Symbol":
        entries = np.asarray(table)
        if entries.ndim != 1 or entries.dtype.kind not in "biuf" or self.symbol(index).kind != ValueType.WHOLE:
            raise NotStatewise
        number = self._table_numbers.setdefault(entries.astype(float).tobytes(), len(self.tables))
        if number == len(self.tables):
            self.tables.append(entries.astype(float))
        kind = {"b": ValueType.TRUTH, "f": ValueType.REAL}.get(entries.dtype.kind, ValueType.WHOLE)
        return self.add(Op.TAKE, (index,), kind, number)

    def branch(self, condition: "Symbol") -> bool:
        """Which way the present path goes."""
        met = [each.number for each in self._conditions]
        if condition.number in met:
            return self._choices[met.index(condition.number)]
        if len(met) > _MOST_BRANCHES:
            raise NotStatewise
        self._conditions.append(condition)
        if len(self._conditions) > len(self._choices):
            self._choices.append(True)
        return self._choices[len(met)]

    def _from(self, rule: Callable[[Variables], Operand], given: list[bool], paths: Iterable[int]) -> "Symbol":
        """The rule's value over all paths that begin with the `given` choices."""
        if next(iter(paths)) > _MOST_PATHS:
            raise NotStatewise
        self._choices, self._conditions = [*given], []
        value = self.symbol(rule(Variables(self.names, self.variable)))
        choices, conditions = self._choices, self._conditions
        for k in reversed(range(len(given), len(conditions))):
            value = self.where(conditions[k], value, self._from(rule, [*choices[:k], False], paths))
        return value

    def record(self, evaluator: Evaluator) -> "Symbol | None":
        """The value of a rule, or None if it cannot be recorded."""
        rule = evaluator.rule
        if not callable(rule):
            return self.symbol(float(rule)) if isinstance(rule, Real | np.bool_) and rule == rule else None
        try:
            with np.errstate(all="ignore"):
                value, again = (self._from(rule, [], itertools.count()) for _ in range(2))
        except Exception:  # if the fault is the rule's own, the evaluator shows it, with a state
            return self._tabulated(evaluator)
        if value.number != again.number:
            raise InputError(f"{evaluator.what} gave two different values for one state")
        return value

    def _tabulated(self, evaluator: Evaluator) -> "Symbol | None":
        """A state in which the rule fails gets NaN. It may never be reached."""
        read = None
        while read != evaluator.read:  # new values may lead the rule to read more
            read = [*evaluator.read]
            sizes = [self.high[k] - self.low[k] + 1 for k in read]
            if math.prod(sizes) > _LARGEST_TABLE:
                return None
            states = np.tile(self.low, (int(math.prod(sizes)), 1))
            states[:, read] += np.array([*np.ndindex(*map(int, sizes))], dtype=int)
            table = _values_or_nan(evaluator, states)
        index: Operand = 0
        for k, size in zip(read or [], sizes, strict=True):
            index = index * int(size) + (self.variable(k) - self.low[k])
        return self.take(table, index)


def _values_or_nan(evaluator: Evaluator, states: Array) -> Array:
    try:
        return evaluator(states)
    except InputError:
        if len(states) == 1:
            return np.array([np.nan])
    return np.concatenate([_values_or_nan(evaluator, half) for half in np.array_split(states, 2)])


# For each ufunc, its operation and the least type of its result.
_ARITHMETIC = {
    np.add: (Op.ADD, ValueType.WHOLE),
    np.subtract: (Op.SUBTRACT, ValueType.WHOLE),
    np.multiply: (Op.MULTIPLY, ValueType.TRUTH),
    np.true_divide: (Op.DIVIDE, ValueType.REAL),
    np.floor_divide: (Op.FLOOR_DIVIDE, ValueType.WHOLE),
    np.remainder: (Op.REMAINDER, ValueType.WHOLE),
    np.power: (Op.POWER, ValueType.WHOLE),
    np.minimum: (Op.MINIMUM, ValueType.TRUTH),
    np.maximum: (Op.MAXIMUM, ValueType.TRUTH),
    np.floor: (Op.FLOOR, ValueType.WHOLE),
    np.rint: (Op.ROUND, ValueType.REAL),
    np.exp: (Op.EXP, ValueType.REAL),
    np.log: (Op.LOG, ValueType.REAL),
}
_COMPARISONS = {np.less: Op.LESS, np.less_equal: Op.LESS_EQUAL, np.equal: Op.EQUAL}
_DERIVED: dict[np.ufunc, Callable[..., Operand]] = {
    np.greater: lambda a, b: b < a,
    np.greater_equal: lambda a, b: b <= a,
    np.not_equal: lambda a, b: (a == b) == 0,
    np.logical_not: lambda a: a == 0,
    np.logical_and: lambda a, b: (a != 0) & (b != 0),
    np.logical_or: lambda a, b: (a != 0) | (b != 0),
    np.negative: lambda a: -1 * a,
    np.positive: lambda a: 1 * a,
    np.absolute: lambda a: np.maximum(1 * a, -a),
    np.square: lambda a: 1 * a * a,
    np.sqrt: lambda a: a**0.5,
    np.ceil: lambda a: -np.floor(-a),
    np.sign: lambda a: (a > 0) - (a < 0) + 0 * a,
}
_ON_TRUTHS = {
    np.bitwise_and: np.minimum,
    np.bitwise_or: np.maximum,
    np.bitwise_xor: np.not_equal,
    np.invert: np.logical_not,
}


class Symbol(PerState):
    """The value of one node, which a rule takes for a number."""

    def __init__(self, tape: Tape, number: int) -> None:
        self.tape, self.number = tape, number

    @property
    def kind(self) -> ValueType:
        return self.tape.nodes[self.number].kind

    def _apply(self, ufunc: np.ufunc, *inputs: Operand) -> "Symbol":
        operands = [self.tape.symbol(each) for each in inputs]
        kind = max(operand.kind for operand in operands)
        if ufunc in _ARITHMETIC:
            op, least = _ARITHMETIC[ufunc]
            return self.tape.add(op, operands, max(kind, least))
        if ufunc in _COMPARISONS:
            return self.tape.add(_COMPARISONS[ufunc], operands, ValueType.TRUTH)
        if ufunc in _DERIVED:
            return _DERIVED[ufunc](*operands)
        if ufunc in _ON_TRUTHS and kind == ValueType.TRUTH:
            return _ON_TRUTHS[ufunc](*operands)
        raise NotStatewise

    def __array_function__(
        self, function: Callable[..., Array], _: Iterable[type], arguments: Operand, options: Operand
    ) -> "Symbol":
        tape = self.tape

        def select(conditions: Operand, choices: Operand, default: Operand = 0) -> Symbol:
            pairs = [*zip(conditions, choices, strict=True)]
            return reduce(lambda rest, pair: tape.where(pair[0], pair[1], rest), reversed(pairs), default)

        def clip(value: Operand, least: Operand, most: Operand) -> Operand:
            value = value if least is None else np.maximum(value, least)
            return value if most is None else np.minimum(value, most)

        def isin(value: Operand, members: Operand) -> Operand:
            return reduce(operator.or_, [value == member for member in np.ravel(members)], tape.symbol(False))

        known: dict[object, Callable[..., Symbol]] = {
            np.where: tape.where, np.take: tape.take, np.select: select, np.clip: clip, np.isin: isin
        }  # fmt: skip
        if function not in known:
            raise NotStatewise
        return known[function](*arguments, **options)

    def astype(self, kind: DTypeLike) -> "Symbol":
        if np.dtype(kind) == float:
            return 1.0 * self
        if np.dtype(kind) == np.int64 and self.kind != ValueType.REAL:
            return 1 * self
        raise NotStatewise

    def __floor__(self) -> "Symbol":
        return self.tape.add(Op.FLOOR, [self], ValueType.WHOLE)

    def __ceil__(self) -> "Symbol":
        return -math.floor(-self)

    def __trunc__(self) -> "Symbol":
        return self.tape.where(self < 0, math.ceil(self), math.floor(self))

    def __round__(self) -> "Symbol":
        return math.floor(self._apply(np.rint, self) if self.kind == ValueType.REAL else self)

    def __bool__(self) -> bool:  # type: ignore[override]
        return self.tape.branch(self)
