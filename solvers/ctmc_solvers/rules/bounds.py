"""What can be proved of a rule's values in every state, without visiting any: interval arithmetic on its operations.

Let y be the variables that have no upper end, less their least values. Each value f gets an interval, and where
possible a linear bound |f| ≤ a + b · y.
"""

import math
from typing import NamedTuple

import numpy as np

from ctmc_solvers.core.types import Array
from ctmc_solvers.rules.tracing import Node, Op, Tape, ValueType


class RuleBounds(NamedTuple):
    """low ≤ f ≤ high and |f| ≤ constant + slopes · y. `constant` is infinite where no linear bound is known."""

    low: float
    high: float
    constant: float
    slopes: Array

    @property
    def size(self) -> float:
        return max(abs(self.low), abs(self.high))


def _products(a: RuleBounds, low: float, high: float) -> tuple[float, float]:
    corners = [x * y if x and y else 0.0 for x in (a.low, a.high) for y in (low, high)]
    return min(corners), max(corners)


def _quotients(a: RuleBounds, b: RuleBounds) -> tuple[float, float]:
    return _products(a, 1 / b.high, 1 / b.low) if b.low > 0 or b.high < 0 else (-math.inf, math.inf)


def _powers(a: RuleBounds, b: RuleBounds) -> tuple[float, float]:
    if a.low >= 0:  # monotone in each argument
        corners = np.power.outer([a.low, a.high], [b.low, b.high])
        return corners.min(), corners.max()
    if b.low == b.high >= 0 and b.low.is_integer():
        size = np.power(a.size, b.low)
        return -size if b.low % 2 else 0.0, size
    return -math.inf, math.inf


def _interval(tape: Tape, node: Node, of: list[RuleBounds]) -> tuple[float, float]:
    if node.op == Op.CONSTANT:
        return node.value, node.value
    if node.kind == ValueType.TRUTH:
        return 0.0, 1.0
    match node.op, of:
        case Op.VARIABLE, _:
            return tape.low[int(node.value)], tape.high[int(node.value)]
        case Op.TAKE, _:  # where a table has no number, the rule fails
            table = tape.tables[int(node.value)]
            return np.fmin.reduce(table), np.fmax.reduce(table)
        case Op.WHERE, [_, a, b]:
            return min(a.low, b.low), max(a.high, b.high)
        case Op.ADD, [a, b]:
            return a.low + b.low, a.high + b.high
        case Op.SUBTRACT, [a, b]:
            return a.low - b.high, a.high - b.low
        case Op.MULTIPLY, [a, b]:
            return _products(a, b.low, b.high)
        case Op.DIVIDE, [a, b]:
            return _quotients(a, b)
        case Op.FLOOR_DIVIDE, [a, b]:
            low, high = _quotients(a, b)
            return low - 1, high
        case Op.REMAINDER, [_, b]:
            return min(b.low, 0.0), max(b.high, 0.0)
        case Op.POWER, [a, b]:
            return _powers(a, b)
        case Op.MINIMUM, [a, b]:
            return min(a.low, b.low), min(a.high, b.high)
        case Op.MAXIMUM, [a, b]:
            return max(a.low, b.low), max(a.high, b.high)
    rising = {Op.FLOOR: np.floor, Op.ROUND: np.rint, Op.EXP: np.exp, Op.LOG: np.log}[node.op]
    return rising(of[0].low), rising(of[0].high)


def _linear(tape: Tape, node: Node, of: list[RuleBounds]) -> tuple[float, Array]:
    """For a value whose interval is infinite."""
    none = math.inf, np.zeros(len(tape.names))

    def scaled(a: RuleBounds, factor: float) -> tuple[float, Array]:
        return (a.constant * factor, a.slopes * factor) if math.isfinite(a.constant * factor) else none

    match node.op, of:
        case Op.VARIABLE, _:
            return abs(tape.low[int(node.value)]), np.eye(len(tape.names))[int(node.value)]
        case Op.ADD | Op.SUBTRACT, [a, b]:
            return a.constant + b.constant, a.slopes + b.slopes
        case Op.MINIMUM | Op.MAXIMUM | Op.WHERE, [*_, a, b]:
            return max(a.constant, b.constant), np.maximum(a.slopes, b.slopes)
        case Op.MULTIPLY, [a, b]:
            return scaled(a, b.size) if math.isfinite(b.size) else scaled(b, a.size)
        case Op.DIVIDE, [a, b] if b.low > 0:
            return scaled(a, 1 / b.low)
    return none


def of_nodes(tape: Tape) -> list[RuleBounds]:
    """For each node of the tape."""
    found: list[RuleBounds] = []
    with np.errstate(all="ignore"):
        for node in tape.nodes:
            operands = [found[number] for number in node.operands]
            low, high = map(float, _interval(tape, node, operands))
            if not low <= high:  # NaN
                low, high = -math.inf, math.inf
            size = max(abs(low), abs(high))
            linear = (size, np.zeros(len(tape.names))) if math.isfinite(size) else _linear(tape, node, operands)
            found.append(RuleBounds(low, high, *linear))
    return found
