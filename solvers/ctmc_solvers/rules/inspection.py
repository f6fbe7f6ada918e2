"""Rules that can tell a stand-in from a number, and so must be given Python's own.

No object can answer for `is`, `type` or `isinstance` as a number would, nor fail as one would inside a `try`. So the
user's code is searched for these: the rule's own, and that of every function which it can reach by name.
"""

import dis
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from types import CodeType, FunctionType, MethodType, ModuleType

from ctmc_solvers.rules.arithmetic import NotStatewise, Operand, PerState
from ctmc_solvers.rules.variables import Variables

_LIBRARIES = {"numpy", "scipy", "pandas", "numba", "ctmc_solvers", "ctmc_dro", *sys.stdlib_module_names}
_BUILT_INS, _ATTRIBUTES = ("isinstance", "type", "id"), ("is_", "is_not", "__class__")
_LARGEST_CONTAINER = 1000  # a longer one is a table of numbers, not of functions
_NOT = "~"


def _telltale(before: dis.Instruction, now: dis.Instruction) -> str | None:
    """`is None` tells nothing, for no number is None. A bare `except` drops its exception at once."""
    if now.opname == "IS_OP" and (before.opname, before.argval) != ("LOAD_CONST", None):
        return "is"
    if now.opname == "CHECK_EXC_MATCH" or (before.opname, now.opname) == ("PUSH_EXC_INFO", "POP_TOP"):
        return "except"
    if now.opname.startswith("LOAD_") and now.opname != "LOAD_CONST":
        telling = (*_BUILT_INS, *_ATTRIBUTES) if now.opname == "LOAD_GLOBAL" else _ATTRIBUTES
        return now.argval if now.argval in telling else None
    return {"MATCH_CLASS": "match", "UNARY_INVERT": _NOT}.get(now.opname)


@lru_cache(1024)
def _read(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """What it has that tells, and the names that it uses; those of the functions within it included."""
    found = {_telltale(*pair) or "" for pair in pairwise(dis.get_instructions(code))} - {""}
    inner = [_read(each) for each in code.co_consts if isinstance(each, CodeType)]
    return frozenset(found).union(*(a for a, _ in inner)), frozenset(code.co_names).union(*(b for _, b in inner))


def _is_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _cells(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # it is not yet set
            continue


def _within(item: object, names: set[str]) -> list[object]:
    """What code that holds this item, and uses these `names`, can get from it."""
    if isinstance(item, partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, MethodType | staticmethod | classmethod | property):
        return [getattr(item, name, None) for name in ("__func__", "__self__", "fget")]
    if isinstance(item, dict | list | tuple) and len(item) <= _LARGEST_CONTAINER:
        return [*item.values()] if isinstance(item, dict) else [*item]
    if isinstance(item, ModuleType) and _is_library(item.__name__):
        return []
    owners = [item, *(item if isinstance(item, type) else type(item)).__mro__]
    spaces = [getattr(owner, "__dict__", {}) for owner in owners]
    return [space[name] for space in spaces for name in (*names, "__call__", "__wrapped__", "pyfunc") if name in space]


def _functions(rule: object, names: set[str]) -> Iterator[FunctionType]:
    """The user's functions that the rule holds, or can get to through attributes with these `names`."""
    seen: dict[int, object] = {}
    pending = [rule]
    while pending:
        item = pending.pop()
        if id(item) in seen or isinstance(item, int | float | str):
            continue
        seen[id(item)] = item
        if isinstance(item, FunctionType) and not _is_library(item.__module__):
            yield item
            pending += [item.__globals__.get(name) for name in _read(item.__code__)[1]]
            pending += [*_cells(item), item.__defaults__, item.__kwdefaults__]
        else:
            pending += _within(item, names)


def telltales(rule: object) -> set[str]:
    """The functions found may name more attributes, which lead to more functions."""
    names: set[str] = set()
    while True:
        read = [_read(function.__code__) for function in _functions(rule, names)]
        if (used := names.union(*(its_names for _, its_names in read))) == names:
            return set().union(*(found for found, _ in read))
        names = used


class OnPlainNumbers:
    """A rule that takes one state at a time, and sees each variable as an `int`."""

    def __init__(self, rule: Callable[[Variables], Operand], names: Sequence[str], telling: set[str]) -> None:
        self.rule, self.names, self.telling = rule, names, telling

    def __call__(self, x: Variables) -> Operand:
        stand_ins = []

        def plain(k: int) -> int:
            if isinstance(value := getattr(x, self.names[k]), PerState):
                stand_ins.append(value)
                raise NotStatewise
            return int(value)

        cause = f"a rule that uses `{min(self.telling - {_NOT})}` is given Python's own numbers"
        try:
            value = self.rule(Variables(self.names, plain))
        except Exception as error:
            raise ValueError(f"{type(error).__name__}: {error}; {cause}") from error
        if stand_ins:  # the rule has caught the exception
            raise NotStatewise
        if _NOT in self.telling and value != self.rule(x):
            raise TypeError(f"{cause}, on which ~ does not mean not; write `not`")
        return value


def guarded(rule: Operand, names: Sequence[str]) -> Operand:
    """The rule itself, unless it could tell a stand-in from a number."""
    telling = telltales(rule) if callable(rule) and not isinstance(rule, OnPlainNumbers) else set()
    return OnPlainNumbers(rule, names, telling) if telling - {_NOT} else rule
