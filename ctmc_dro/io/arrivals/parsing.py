"""What the text of one cell may mean: a count, a missing value, or a place in the calendar."""

import calendar
import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from babel.dates import get_day_names, get_month_names

_LANGUAGES = ("en", "es", "fr", "de", "pt", "it", "nl")
MONTH_NAMES = [name for _, name in sorted(get_month_names(locale="en").items())]
WEEKDAYS = [name for _, name in sorted(get_day_names(locale="en").items())]
_MISSING = {
    "", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "...", ":", "?", "x",
}  # fmt: skip
_LONGEST_TEXT = 40  # characters, of a number or a date
_PIVOT_YEAR = 69  # a year of two digits from here on is in the 1900s, as in POSIX
_LEAP_YEAR = 2000  # stands in for a year that is not given
_DATE_YEARS, _MONTH_YEARS = range(1000, 3001), range(1801, 2200)  # a bare year and month needs the closer check
_SUMMARY = re.compile(r"\b((sub)?tota(l|ls|le|les|al)|sum|summe|gesamt|average|avg|mean|ytd|all|annual|yearly)\b")
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}}"
_NUMBERS = {
    mark: re.compile(rf"[-+]?(?:(?:{_GROUPED.format(group)}|\d+)(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d{{1,3}})?")
    for mark, group, point in (("point", "[, ']", r"\."), ("comma", "[. ']", ","))
}
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de|fy)\b|(?<=\d)m(?=\d)|\([pre]\)")  # as in 1st, 2003M10, (p)
_CLOCK = re.compile(r"[ t](\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")


class Label(NamedTuple):
    """A `kind` of slot (month, date, week, weekday or slot), its number (for a date, the month's), and more."""

    kind: str
    number: int
    year: int | None = None
    day: int = 0


def fold(value: object) -> str:
    """Lower case, without accents, invisible marks or spare spaces."""
    if isinstance(value, float):
        return f"{value:.15g}"
    text = str(value)
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(text.casefold().replace("−", "-").replace("’", "'").split())


def _by_beginnings(names: Iterable[tuple[int, str]], lengths: Sequence[int]) -> dict[str, int]:
    """The number of each name, and of each beginning of these `lengths` that belongs to one number alone."""
    numbers = defaultdict(set)
    for number, name in names:
        for length in (*lengths, len(name)):
            numbers[fold(name)[:length]].add(number)
    return {text: found.pop() for text, found in numbers.items() if len(found) == 1}


_MONTHS = _by_beginnings((pair for language in _LANGUAGES for pair in get_month_names(locale=language).items()), (3, 4))
_MONTHS |= {"mrz": 3, "mrt": 3}  # as spreadsheets shorten März and maart
_DAYS = _by_beginnings(enumerate(WEEKDAYS), (3, 4, 5))


def is_missing(text: str) -> bool:
    return text in _MISSING


def is_summary(text: str) -> bool:
    return bool(_SUMMARY.search(text))


def counts(text: str) -> dict[str, float]:
    """The value of folded text under each decimal mark that fits it."""
    text = text.removeprefix("=").strip("\"'").rstrip("*†% ")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    digits = text.replace(" ", "").replace("'", "")
    plain = {"point": digits.replace(",", ""), "comma": digits.replace(".", "").replace(",", ".")}
    return {
        mark: float(plain[mark])
        for mark, form in _NUMBERS.items()
        if len(text) < _LONGEST_TEXT and form.fullmatch(text)
    }


def year(text: str) -> int | None:
    found = re.fullmatch(r"(?:(?:fy|cy|fiscal year|year) ?)?((?:19|20)\d\d)(?:[-/]\d\d(?:\d\d)?)?|fy ?(\d\d)", text)
    return _century(int(found[1] or found[2])) if found else None


def _century(year: int) -> int:
    return year if year > 99 else year + (2000 if year < _PIVOT_YEAR else 1900)


def _date(year: int | None, month: int, day: int) -> Label | None:
    year = year if year is None else _century(year)
    known = year or _LEAP_YEAR
    if not 1 <= month <= 12 or known not in _DATE_YEARS:
        return None
    _, days = calendar.monthrange(known, month)
    return Label("date", month, year, day) if 1 <= day <= days else None


def _month(year: int, month: int) -> Label | None:
    return Label("month", month, _century(year)) if 1 <= month <= 12 and _century(year) in _MONTH_YEARS else None


def time_of_day(value: object) -> datetime.timedelta:
    """The clock time that follows a date, or zero."""
    found = _CLOCK.search(fold(value))
    if not found:
        return datetime.timedelta()
    hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    return datetime.timedelta(hours=hour, minutes=int(found[2]), seconds=float(found[3] or 0))


def labels(value: object) -> dict[str, Label]:
    """The places in the calendar that a cell may name, by the order of its parts; "any" where the order is plain."""
    if isinstance(value, datetime.date):
        return {"any": Label("date", value.month, value.year, value.day)}
    text = _CLOCK.sub("", fold(value))
    if len(text) > _LONGEST_TEXT or isinstance(value, float):
        return {}
    if week := re.fullmatch(r"(?:(\d{4})[- ]?)?(?:week|wk|w)\.? ?(\d\d?)(?:[-, ]+(\d{4}))?", text):
        return {"any": Label("week", int(week[2]), int(week[1] or week[3] or 0) or None)}
    if re.search(r"[^\w\s,./*'()-]", text):
        return {}
    parts = re.findall(r"\d+|[^\W\d]+", _FILLER.sub(" ", text))
    if len(parts) == 1 and parts[0] in _DAYS:
        return {"any": Label("weekday", _DAYS[parts[0]])}
    words = [part for part in parts if not part.isdecimal() and part not in _DAYS]
    numbers = [int(part) for part in parts if part.isdecimal()]
    if len(words) > 1 or words and words[0] not in _MONTHS:
        return {}
    if not words and counts(text) and not re.fullmatch(r"\d\d\.\d{4}", text):  # a plain number, unless as 10.2003
        return {}
    month = _MONTHS[words[0]] if words else 0
    found: dict[str, Label | None] = {}
    match (bool(words), numbers):  # a number over 99 is a year
        case (True, []):
            found = {"any": Label("month", month)}
        case (True, [a]):
            found = {"any": _month(a, month)} if a > 99 else {"my": _month(a, month), "md": _date(None, month, a)}
        case (True, [a, b]):
            found = {"any": _date(a, month, b) if a > 99 else _date(b, month, a)}
        case (False, [a, b]) if max(a, b) > 99:
            found = {"any": _month(max(a, b), min(a, b))}
        case (False, [a, b]):
            found = {"my": _month(b, a), "dmy": _date(None, b, a), "mdy": _date(None, a, b)}
        case (False, [a, b, c]):
            found = {"any": _date(a, b, c)} if a > 99 else {"dmy": _date(c, b, a), "mdy": _date(c, a, b)}
    return {order: label for order, label in found.items() if label}
