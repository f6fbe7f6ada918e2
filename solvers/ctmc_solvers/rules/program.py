"""Runs the operations of a `Tape` on one state at a time, in compiled code that serves every chain.

It works in floats. Where they might differ from what the rule means by more than rounding, it declines the state,
which then goes to the rules' own `Evaluator`. So it does at a division by zero, at an index out of range, and where
the last digits of a whole number of 2^53 or more would matter.
"""

from typing import NamedTuple

import numpy as np

from ctmc_solvers.compiled.jit import inlined, lean_kernel
from ctmc_solvers.core.types import Array
from ctmc_solvers.rules.tracing import Op, Symbol, Tape, ValueType

_OP, _RESULT, _A, _B, _C, _WHOLE, _OF_WHOLE, _DECIDES = range(8)  # the columns of the code
_LARGEST_EXACT = 2.0**53  # floats hold every whole number below it
_NEAR = 2.0**-40  # relative. Larger numbers that are so near each other may be in either order
_DECIDING = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.FLOOR, Op.ROUND, Op.FLOOR_DIVIDE, Op.REMAINDER)


def _with_operands(tape: Tape, numbers: set[int]) -> set[int]:
    """These nodes, and all that they are computed from."""
    found = set(numbers)
    for number in reversed(range(len(tape.nodes))):
        if number in found:
            found.update(tape.nodes[number].operands)
    return found


class Program(NamedTuple):
    """`code[instruction]` acts on `registers`, which begin with the variables. `outputs` are those of the rules."""

    code: Array
    tables: Array
    registers: Array
    outputs: Array

    @classmethod
    def of(cls, tape: Tape, results: list[Symbol]) -> "Program":
        needed = _with_operands(tape, {result.number for result in results})
        deciding = _with_operands(tape, {number for number in needed if tape.nodes[number].op in _DECIDING})

        starts = np.cumsum([0, *map(len, tape.tables)])
        registers = [0.0] * len(tape.names)
        places: dict[int, int] = {}
        code = []
        for number in sorted(needed):
            op, operands, kind, value = tape.nodes[number]
            if op == Op.VARIABLE:
                places[number] = int(value)
                continue
            places[number] = len(registers)
            registers.append(value)
            a, b, c = (
                [places[operand] for operand in (*operands, operands[0], operands[0])[:3]] if operands else [0] * 3
            )
            if op == Op.TAKE:
                b, c = starts[int(value)], len(tape.tables[int(value)])
            if op != Op.CONSTANT:
                of_whole = any(tape.nodes[operand].kind == ValueType.WHOLE for operand in operands[:2])
                code.append((op, places[number], a, b, c, kind == ValueType.WHOLE, of_whole, number in deciding))
        return cls(
            np.array(code, dtype=np.uint32).reshape(-1, 8),
            np.concatenate([[], *tape.tables]),
            np.array(registers),
            np.array([places[result.number] for result in results], dtype=np.int64),
        )


@inlined
def _bears_rounding(op: int, a: float, b: float, result: float, is_whole: bool, decides: bool) -> bool:
    """For operands of which one is so large that it may be a rounded whole number."""
    size = max(abs(a), abs(b))
    if op == Op.ADD.value or op == Op.SUBTRACT.value:  # little may cancel
        return abs(result) >= max(size / 2, _LARGEST_EXACT)
    if op == Op.LESS.value or op == Op.LESS_EQUAL.value or op == Op.EQUAL.value:
        return abs(a - b) >= _NEAR * size
    if op == Op.DIVIDE.value:  # the last digit of a quotient must not settle a tie
        return not decides
    if op == Op.POWER.value:  # an exponent may be odd or even
        return abs(b) < _LARGEST_EXACT or not is_whole
    return op != Op.FLOOR_DIVIDE.value and op != Op.REMAINDER.value


@inlined
def run(code: Array, tables: Array, registers: Array) -> bool:
    """Fill the registers from the variables. False if the state is declined."""
    for n in range(len(code)):
        op, a = code[n, _OP], registers[code[n, _A]]
        if op == Op.TAKE.value:
            first, length = code[n, _B], code[n, _C]
            if not (-float(length) <= a < length and a == np.floor(a)):
                return False
            result = tables[first + int(a + length if a < 0 else a)]
            if np.isnan(result):
                return False
        else:
            b = registers[code[n, _B]]
            if op == Op.ADD.value:
                result = a + b
            elif op == Op.SUBTRACT.value:
                result = a - b
            elif op == Op.MULTIPLY.value:
                result = a * b
            elif op == Op.LESS.value:
                result = 1.0 if a < b else 0.0
            elif op == Op.LESS_EQUAL.value:
                result = 1.0 if a <= b else 0.0
            elif op == Op.EQUAL.value:
                result = 1.0 if a == b else 0.0
            elif op == Op.MINIMUM.value:
                result = np.minimum(a, b)
            elif op == Op.MAXIMUM.value:
                result = np.maximum(a, b)
            elif op == Op.WHERE.value:
                result = b if a != 0 else registers[code[n, _C]]
            elif op == Op.DIVIDE.value:
                result = a / b
            elif op == Op.POWER.value:
                result = a**b
            elif op == Op.FLOOR.value:
                result = np.floor(a)
            elif op == Op.ROUND.value:
                result = np.rint(a)
            elif op == Op.EXP.value:
                result = np.exp(a)
            elif op == Op.LOG.value:
                result = np.log(a)
            elif b == 0 or not np.isfinite(a):
                return False
            else:
                result = a // b if op == Op.FLOOR_DIVIDE.value else a % b
            is_large = code[n, _OF_WHOLE] != 0 and (abs(a) >= _LARGEST_EXACT or abs(b) >= _LARGEST_EXACT)
            if is_large and not _bears_rounding(op, a, b, result, code[n, _WHOLE] != 0, code[n, _DECIDES] != 0):
                return False
        if code[n, _WHOLE]:
            if not np.isfinite(result):
                return False
            result += 0.0  # whole numbers have no negative zero
        registers[code[n, _RESULT]] = result
    return True


@lean_kernel
def _evaluate(program: Program, states: Array, values: Array, declined: Array) -> None:
    code, tables, registers, outputs = program
    for n in range(len(states)):
        for k in range(states.shape[1]):
            registers[k] = states[n, k]
        declined[n] = not run(code, tables, registers)
        for k in range(len(outputs)):
            values[k, n] = registers[outputs[k]]


def evaluate(program: Program, states: Array) -> tuple[Array, Array]:
    """The values [rule, state], and the states declined, whose values mean nothing."""
    values, declined = np.empty((len(program.outputs), len(states))), np.empty(len(states), dtype=bool)
    _evaluate(program._replace(registers=program.registers.copy()), states, values, declined)
    return values, np.flatnonzero(declined)
