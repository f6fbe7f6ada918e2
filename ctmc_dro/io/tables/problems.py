"""What stands between a table and its reading."""

from collections.abc import Iterable, Sequence
from typing import Any

from ctmc_solvers.kit.core import InputError

Options = dict[str, Any]  # of a reading
_MOST_LISTED, _MOST_CELLS = 30, 4  # choices in a message; and cells with the same fault


class TableProblem(InputError):
    """Its keywords are options that would settle it. With them, the reading goes on to find any further problems."""

    def __init__(self, texts: str | Sequence[str], **settled_by: object) -> None:
        self.texts = [texts] if isinstance(texts, str) else list(texts)
        self.settled_by = settled_by
        super().__init__("; ".join(self.texts))


class Doubt(TableProblem):
    """Each of the `choices` could be meant. One may be the `likeliest` on some evidence, or as that which was taken."""

    def __init__(self, question: str, choices: list[Options], likeliest: Options | None = None) -> None:
        super().__init__(question, **(likeliest or choices[0]))
        self.choices, self.likeliest = choices, likeliest


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(repr, names[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def first_few(items: Iterable[object], count: int) -> str:
    """Of so many in all. `items` may be lazy."""
    shown = [str(item) for item, _ in zip(items, range(_MOST_CELLS), strict=False)]
    return ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")
