"""The message that lists all the problems of a table, with the options that settle them: as flags, keywords or keys."""

import re
import shlex
from collections.abc import Mapping

from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import listing

CHOICES = {
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy"),
    "missing": ("zero", "interpolate", "skip"),
    "repeated": ("sum", "mean"),
    "by": ("month", "week", "day", "weekday", "hour"),
}


def flags(options: Mapping[str, object]) -> list[str]:
    """The options as a command line takes them."""
    found = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            found += [flag] if value else ["--counts"] * (name == "events")
        elif value is not None:
            for item in value if isinstance(value, tuple) else [value]:
                found += [
                    flag,
                    "=".join(item)
                    if isinstance(item, tuple)
                    else f"{item:g}"
                    if isinstance(item, float)
                    else str(item),
                ]
    return found


def _as_key(flag: re.Match[str]) -> str:
    name, value = flag[1].replace("-", "_"), flag[2]
    if name in ("events", "counts", "level"):
        return f"{name.replace('counts', 'events')} = {str(name != 'counts').lower()}{value or ''}"
    if value and (
        value.strip() in (*CHOICES.get(name, ()), "all", "none") or name == "period_days" and value.strip().isdecimal()
    ):
        return f"{name} ={value}" if name == "period_days" else f'{name} = "{value.strip()}"'
    return f"the key {name}{value or ''}"


def with_keys(text: str) -> str:
    """A message with a scenario's keys in place of flags."""
    return re.sub(r"(?<![\w'-])--([a-z][a-z-]*)( \w+)?", _as_key, text)


class Unsettled(InputError):
    """All the `problems` of one table, and the options that settle them, once the file is `mended` if it must be.

    Those are tried before they are offered, but one that chooses among several things is only an example.
    """

    def __init__(
        self, place: str, problems: list[str], options: dict[str, object], mended: bool, command: list[str]
    ) -> None:
        self.place, self.problems, self.options, self.mended, self.command = place, problems, options, mended, command
        super().__init__(self.with_command(command))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Unsettled, (self.place, self.problems, self.options, self.mended, self.command)

    def _with_advice(self, problems: str, advice: str) -> str:
        lead = "Once it is mended, try" if self.mended else "For example"
        return f"{self.place}: {problems.rstrip('.')}." + f" {lead}: {advice}" * bool(advice)

    def with_command(self, command: list[str]) -> str:
        """`command` is the line that failed. Without one, the options are given as keywords."""
        if command:
            replaced = {f"--{name.replace('_', '-')}" for name in self.options} - {"--events"}
            before = ["", *command]
            kept = [
                word
                for word, last in zip(command, before, strict=False)
                if not {word.partition("=")[0], last} & replaced
            ]
            return self._with_advice(listing(self.problems), shlex.join([*kept, *flags(self.options)]))
        return self._with_advice(listing(self.problems), self._settings("="))

    def with_scenario_keys(self) -> str:
        return self._with_advice(
            with_keys(listing(self.problems)), self._settings(" = ").replace("True", "true").replace("False", "false")
        )

    def _settings(self, sign: str) -> str:
        def shown(value: object) -> object:
            return (list(value) if len(value) > 1 else value[0]) if isinstance(value, tuple) else value

        return ", ".join(f"{name}{sign}{shown(value)!r}" for name, value in self.options.items())
