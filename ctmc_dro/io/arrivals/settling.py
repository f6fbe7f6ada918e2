"""The search for the options that settle a reading's problems, and the trial of each column that may be meant.

A guess is never silent. Where several columns could be the arrival, the end or the count, the refusal or a warning
lists them all, each with what it would give. Advice names one only on evidence, and never for its position.
"""

import shlex
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from ctmc_dro.io.arrivals.request import Account, ReadRequest
from ctmc_dro.io.tables.problems import Doubt, Options, TableProblem
from ctmc_dro.io.unsettled import Unsettled, flags
from ctmc_solvers.kit.core import InputError, ModelWarning

T = TypeVar("T")
_MOST_ROUNDS = 20
_MOST_TRIED = 12  # choices of one doubt, for each takes a reading of its own
_REPAIRS = {"missing", "repeated"}  # a choice that needs one of these fits the file less well than one that does not


class Found(NamedTuple, Generic[T]):
    """`figures` say in a few words what the reading gives, such as its arrivals a year."""

    value: T
    figures: str
    account: Account


Read = Callable[[ReadRequest], Found[T]]


class _Search(NamedTuple, Generic[T]):
    """The `problems` met, the `options` that settled them, and what was then `found`, if anything."""

    problems: list[InputError]
    options: Options
    found: Found[T] | None


class _TriedChoice(NamedTuple):
    """Of one choice: the further `options` that it needs, and its `figures`, which are empty if it gives nothing."""

    choice: Options
    options: Options
    figures: str

    def __str__(self) -> str:
        return f"{shlex.join(flags(self.choice | self.options))} gives {self.figures or 'no reading'}"


def _search(read: Read[T], request: ReadRequest, settle: Callable[[ReadRequest, TableProblem], Options]) -> _Search[T]:
    problems: list[InputError] = []
    options: Options = {}
    for _ in range(_MOST_ROUNDS):
        try:
            return _Search(problems, options, read(now := replace(request, **options)))
        except InputError as problem:
            problems.append(problem)
            more = settle(now, problem) if isinstance(problem, TableProblem) else {}
        if more.items() <= options.items():
            break
        options |= more
    return _Search(problems, options, None)


def _trials(read: Read[T], request: ReadRequest, doubt: Doubt) -> list[_TriedChoice]:
    trials = []
    for choice in doubt.choices[:_MOST_TRIED]:
        _, options, found = _search(read, replace(request, **choice), lambda _, problem: problem.settled_by)
        is_read = found is not None and "mended" not in options and not options.keys() & choice.keys()
        trials.append(
            _TriedChoice(choice, options, found.figures) if found and is_read else _TriedChoice(choice, {}, "")
        )
    return trials


def _listing(doubt: Doubt, trials: list[_TriedChoice]) -> str:
    untried = "".join(f"; {shlex.join(flags(choice))} was not tried" for choice in doubt.choices[len(trials) :])
    return f"{doubt} ({'; '.join(map(str, trials))}{untried})"


def _likeliest(doubt: Doubt, trials: list[_TriedChoice]) -> Options | None:
    """The only choice that gives a reading, or the only one that needs no repair; or else the doubt's own."""
    read = [trial for trial in trials if trial.figures]
    for some in (read, [trial for trial in read if not trial.options.keys() & _REPAIRS]):
        if len(some) == 1 and len(trials) == len(doubt.choices):
            return some[0].choice
    return doubt.likeliest


def settled(read: Read[T], request: ReadRequest, place: str, command: list[str]) -> tuple[T, list[str]]:
    """The reading and its warnings, if it has no problem. Otherwise each is settled in turn, and all are raised."""
    blanks: Options = {}  # options that only the user can fill in

    def settle(now: ReadRequest, problem: TableProblem) -> Options:
        if not isinstance(problem, Doubt):
            blanks.update(dict.fromkeys(problem.settled_by.keys() & {"mandatory"}, "VALUE"))
            return problem.settled_by
        trials = _trials(read, now, problem)
        problem.texts = [_listing(problem, trials)]
        if likeliest := _likeliest(problem, trials):
            return likeliest
        going_on = next((trial.choice for trial in trials if trial.figures), problem.settled_by)
        blanks.update({name: "RANGE" if name == "cells" else "COLUMN" for name in going_on})
        return going_on

    problems, options, found = _search(read, request, settle)
    if found and not problems:
        said = [*found.account.warnings]
        for doubt in found.account.doubts:
            trials = _trials(read, request, doubt)
            if sum(bool(trial.figures) for trial in trials) > (doubt.likeliest in doubt.choices):
                said.append(_listing(doubt, trials))
        return found.value, [f"{place}: {text}" for text in said]
    texts: dict[str, Any] = {}
    for problem in problems:
        plain = str(problem).removeprefix(f"{place} ").replace(f"cannot read {place}", "it cannot be read")
        texts |= dict.fromkeys(problem.texts if isinstance(problem, TableProblem) else [plain])
    is_to_mend = bool(options.pop("mended", False)) or not found
    raise Unsettled(place, [*texts], options | blanks, is_to_mend, command)


def warn(texts: list[str] | tuple[str, ...]) -> None:
    """From a public function, as if from the line that called it."""
    for text in texts:
        warnings.warn(text, ModelWarning, stacklevel=3)
