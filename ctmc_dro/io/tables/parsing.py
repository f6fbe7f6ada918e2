"""The text of one cell, and the count or missing value that it may mean."""

import re
import unicodedata
from functools import lru_cache

MARKS = ("point", "comma")
_MISSING = {
    "", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "...", ":", "?", "x",
}  # fmt: skip
LONGEST_TEXT = 40  # characters, of a number or a time
CACHED = 1 << 14  # texts
_LONGEST_COUNT = 11  # characters, of a mistyped count
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}}"
_PLAIN = r"(?:\d+(?:{0}\d*)?|{0}\d+)(?:e[-+]?\d{{1,3}})?"
_NUMBERS = {
    mark: re.compile(rf"[-+]?(?:(?:{_GROUPED.format(group)})(?:{point}\d*)?|{_PLAIN.format(point)})")
    for mark, group, point in (("point", "[, ']", r"\."), ("comma", "[. ']", ","))
}


class Unsaved(str):
    """A workbook's formula that was saved without its value."""


def fold(value: object) -> str:
    """Lower case, without accents, invisible marks or spare spaces."""
    if isinstance(value, float):
        return f"{value:.15g}" if value == value else ""
    text = str(value)
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(text.casefold().replace("−", "-").replace("’", "'").split())


def is_missing(text: str) -> bool:
    return text in _MISSING


def may_be_a_count(text: str) -> bool:
    """Whether it is marked as missing, or looks like a mistyped number or a formula."""
    return bool(text) and (is_missing(text) or text[0] == "=" or len(text) <= _LONGEST_COUNT and text[0].isdigit())


@lru_cache(CACHED)
def counts(text: str) -> dict[str, float]:
    """The value of folded text under each decimal mark that fits it."""
    if text.isascii() and text.isdecimal() and len(text) < LONGEST_TEXT:
        return dict.fromkeys(MARKS, float(text))
    text = text.removeprefix("=").strip("\"'").rstrip("*†% ")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    digits = text.replace(" ", "").replace("'", "")
    plain = {"point": digits.replace(",", ""), "comma": digits.replace(".", "").replace(",", ".")}
    return {
        mark: float(plain[mark]) for mark, form in _NUMBERS.items() if len(text) < LONGEST_TEXT and form.fullmatch(text)
    }
