"""The times that the text of one cell may name. Each reading is a kind, an order of day and month, and a number."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from babel.dates import get_day_names, get_month_names

from ctmc_dro.io.tables.parsing import CACHED, LONGEST_TEXT, counts, fold


class TimeKind(StrEnum):
    """In order of preference. The comments say what the number is."""

    DATE = "date"  # seconds since 1970, by the clock as written
    YEAR_MONTH = "month of a year"  # 12 · year + month - 1
    MONTH_DAY = "day of a month"  # 100 · month + day
    YEAR_WEEK = "week of a year"  # 100 · year + week
    YEAR_QUARTER = "quarter of a year"  # 4 · year + quarter - 1
    WEEKDAY_CLOCK = "weekday and time"  # seconds since Monday began
    BAND = "band of hours"  # see `band`
    CLOCK = "time of day"  # seconds
    WEEK = "week"
    MONTH = "month"  # from 1
    QUARTER = "quarter"  # from 1
    WEEKDAY = "weekday"  # from Monday, 0
    DAY = "day number"
    HOUR = "hour number"
    SLOT = "slot"
    YEAR = "year"


class TimeReading(NamedTuple):
    kind: TimeKind
    order: str = "any"


Readings = dict[TimeReading, int]
NONE = -(2**63)  # in place of a time, in an array of whole numbers
DATE_ORDERS = ("dmy", "mdy")
MINUTE, HOUR, DAY = 60, 3600, 86400  # seconds
EPOCH = datetime.datetime(1970, 1, 1)
SHEET_DAYS, SHEET_EPOCH = (10_000, 80_000), 25_569  # a spreadsheet's numbers for 1927 and 2119; and for 1970
LEAP_YEAR = 2004  # stands in for a year that is not given

_LANGUAGES = ("en", "es", "fr", "de", "pt", "it", "nl")
MONTH_NAMES = [name for _, name in sorted(get_month_names(locale="en").items())]
WEEKDAYS = [name for _, name in sorted(get_day_names(locale="en").items())]
_SEASONS = {"winter": 1, "spring": 2, "summer": 3, "autumn": 4, "fall": 4}
_PIVOT_YEAR = 69  # a year of two digits from here on is in the 1900s, as in POSIX
_DATE_YEARS, _MONTH_YEARS = range(1000, 10_000), range(1801, 2200)  # a bare year and month needs the closer check

_NOTE = re.compile(r"\s*(\(\D[^)]*\)|\(\d\)|\[[^]]*\]|[*†‡]+)")  # as in (p), (FYTD) or [3]
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de|fy)\b|(?<=\d)m(?=\d)")  # as in 1st, or 2003M10
_TIME = r"(\d\d?)(?:[:h.](\d\d)(?::(\d\d)(?:[.,]\d+)?)?|h)? ?(?:([ap])(?:\. ?)?m\.?)?"
_ZONE = r" ?(?:z|utc|gmt|[a-z]{1,2}[sd]?t|[-+]\d\d(?::?\d\d)?)?"
_CLOCK_IN_BRACKETS = re.compile(rf"\s*[(\[]((?:at )?(?=\d\d?(?::| ?[ap])){_TIME}|[ap]\.?m\.?)[)\]]$")  # is no note
_AFTER_A_DATE = re.compile(rf",?(?:[ t:]| at )(?=\d\d?(?::| ?[ap]\.?m)){_TIME}{_ZONE}$")
_CLOCK = re.compile(rf"(?=.*[:ha-z]){_TIME}")
_BAND = re.compile(rf"{_TIME} ?(?:-|–|—|to) ?{_TIME}(?: ?h(?:ou)?rs?)?")
_YEAR = re.compile(
    r"(?:(?:s?fy|cy|fiscal(?: year)?|year)[ _]?)?((?:19|20)\d\d)(?: ?[-/–_] ?(\d\d(?:\d\d)?))?(?: ?f?ytd)?"
    r"|s?fy[ _']?(\d\d)(?:[-/](\d\d))?(?: ?f?ytd)?"
)
_QUARTER = re.compile(
    r"(?:q|qtr\.?|quarter|kw?artaal|trimestre)[ _]?0?([1-4])(?!\d)|(?<!\d)([1-4])(?:st|nd|rd|th)? ?(?:quarter|qtr|q)"
)
_WEEK = re.compile(r"(?:(\d{4})[-_ ]?)?(?:week|wk|kw|w)\.?[ _]?(\d\d?)(?:[-_/, ]+(\d{4}))?")
_WEEK_OF = re.compile(r"^(?:week (?:of|ending|beginning|commencing|starting)|w/[ec]):? ")
_NUMBERED = {TimeKind.SLOT: "slot|period|month|p|m|t", TimeKind.DAY: "day", TimeKind.HOUR: "hour|hr|h"}


def _by_beginnings(names: Iterable[tuple[int, str]], lengths: Sequence[int]) -> dict[str, int]:
    """The number of each name, and of each beginning of these `lengths` that belongs to one number alone."""
    numbers = defaultdict(set)
    for number, name in names:
        for length in (*lengths, len(name)):
            numbers[fold(name)[:length]].add(number)
    return {text: found.pop() for text, found in numbers.items() if len(found) == 1}


_MONTHS = _by_beginnings((pair for language in _LANGUAGES for pair in get_month_names(locale=language).items()), (3, 4))
_MONTHS |= {"mrz": 3, "mrt": 3}  # as spreadsheets shorten März and maart
_DAYS = {fold(name): k for language in _LANGUAGES for k, name in get_day_names(locale=language).items()}
_DAYS |= _by_beginnings(enumerate(WEEKDAYS), (2, 3, 4, 5))


def band(start: int, end: int) -> int:
    """One number for a band's seconds; `divmod(number, 2 · DAY)` gives them back."""
    return start * 2 * DAY + end


def _century(year: int) -> int:
    return year if year > 99 else year + (2000 if year < _PIVOT_YEAR else 1900)


def year(text: str) -> int | None:
    """A calendar or fiscal year. Of a span such as 2019/20, the first."""
    if not (found := _YEAR.fullmatch(_NOTE.sub("", text))):
        return None
    first, second = _century(int(found[1] or found[3])), found[2] or found[4]
    return first if second is None or int(second) % 100 == (first + 1) % 100 else None


def is_time_like(text: str) -> bool:
    """Whether it looks meant for a time."""
    words = re.findall(r"[^\W\d_]+", text)
    return text[:1].isdecimal() or any(word in _MONTHS or len(word) > 2 and word in _DAYS for word in words[:2])


def _seconds(hour: str, minute: str | None, second: str | None, half: str | None) -> int | None:
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    found = hours * HOUR + int(minute or 0) * MINUTE + int(second or 0)
    return found if found <= DAY and int(minute or 0) < MINUTE and not (half and int(hour) > 12) else None


def _date(year: int, month: int, day: int) -> int | None:
    try:
        found = datetime.datetime(_century(year), month, day)
    except (ValueError, OverflowError):
        return None
    return (found - EPOCH).days * DAY if found.year in _DATE_YEARS else None


def _month_day(month: int, day: int) -> int | None:
    return None if _date(LEAP_YEAR, month, day) is None else 100 * month + day


def _year_month(year: int, month: int) -> int | None:
    return 12 * _century(year) + month - 1 if 1 <= month <= 12 and _century(year) in _MONTH_YEARS else None


def _in_a_day(text: str) -> dict[TimeReading, int | None]:
    text = (
        re.sub(r"\b([01]\d|2[0-4])([0-5]\d)(?= ?-|$)", r"\1:\2", text)
        if re.fullmatch(r"[012]\d[0-5]\d ?- ?[012]\d[0-5]\d", text)
        else text
    )
    text = text.replace("midnight", "12am").replace("12 noon", "noon").replace("noon", "12pm")
    if found := _CLOCK.fullmatch(text):
        return {TimeReading(TimeKind.CLOCK): _seconds(*found.groups())}
    if found := _BAND.fullmatch(text):
        first, last = [*found.groups()[:4]], found.groups()[4:]
        if last[3] and not first[3]:  # as in 8-10am, or 11-1pm
            first[3] = last[3] if int(first[0]) % 12 < int(last[0]) % 12 else "ap"[last[3] == "a"]
        start, end = _seconds(*first), _seconds(*last)
        if start is not None and end is not None:
            end += -end % MINUTE  # 07:59:59 and 07:59 both end at 08:00
            end += MINUTE * (end % (5 * MINUTE) == 4 * MINUTE)
            return {TimeReading(TimeKind.BAND): band(start % DAY, end)}
    return {}


def _in_quarters(text: str) -> dict[TimeReading, int | None]:
    words = re.findall(r"[^\W\d_]+", text)
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if found := _QUARTER.search(text):
        quarter, rest = int(found[1] or found[2]), text[: found.start()] + " " + text[found.end() :]
    elif len(months) == 2 and months[0] % 3 == 1 and months[1] == months[0] + 2:
        quarter, rest = months[1] // 3, " ".join(dict.fromkeys(re.findall(r"\d+", text)))
    elif text in _SEASONS:
        quarter, rest = _SEASONS[text], ""
    else:
        return {}
    if not (rest := rest.strip(" -_/,.':")):
        return {TimeReading(TimeKind.QUARTER): quarter}
    of_year = year(rest) or (re.fullmatch(r"\d\d", rest) and _century(int(rest)))
    return {TimeReading(TimeKind.YEAR_QUARTER): 4 * of_year + quarter - 1} if of_year else {}


def _in_the_calendar(text: str) -> dict[TimeReading, int | None]:
    if re.search(r"[^\w\s,./'-]", text):
        return {}
    parts = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text))
    words = [part for part in parts if not part.isdecimal() and part not in _DAYS]
    numbers = [int(part) for part in parts if part.isdecimal()]
    if len(words) > 1 or words and words[0] not in _MONTHS:
        return {}
    if not words and counts(text) and not re.fullmatch(r"\d\d\.\d{4}|(19|20)\d\d\.\d\d", text):  # a plain number
        return {}
    month = _MONTHS[words[0]] if words else 0
    match (bool(words), numbers):  # a number over 99 is a year
        case (True, []):
            return {TimeReading(TimeKind.MONTH): month}
        case (True, [a]) if a > 99:
            return {TimeReading(TimeKind.YEAR_MONTH): _year_month(a, month)}
        case (True, [a]):
            return {
                TimeReading(TimeKind.YEAR_MONTH): _year_month(a, month),
                TimeReading(TimeKind.MONTH_DAY): _month_day(month, a),
            }
        case (True, [a, b]):
            return {TimeReading(TimeKind.DATE): _date(a, month, b) if a > 99 else _date(b, month, a)}
        case (False, [a, b]) if max(a, b) > 99:
            return {TimeReading(TimeKind.YEAR_MONTH): _year_month(max(a, b), min(a, b))}
        case (False, [a, b]):
            by_order = {
                TimeReading(TimeKind.MONTH_DAY, "dmy"): _month_day(b, a),
                TimeReading(TimeKind.MONTH_DAY, "mdy"): _month_day(a, b),
            }
            return {TimeReading(TimeKind.YEAR_MONTH): _year_month(b, a), **by_order}
        case (False, [a, b, c]) if a > 99:
            return {TimeReading(TimeKind.DATE): _date(a, b, c)}
        case (False, [a, b, c]):
            return {
                TimeReading(TimeKind.DATE, "dmy"): _date(c, b, a),
                TimeReading(TimeKind.DATE, "mdy"): _date(c, a, b),
            }
    return {}


def _of_text(text: str) -> dict[TimeReading, int | None]:
    day, _, rest = re.sub(r"^\d[ ._-]+(?=[a-z]{3})", "", text).replace(",", "").partition(" ")
    if day.rstrip(".") in _DAYS:
        weekday, clock = _DAYS[day.rstrip(".")], _in_a_day(rest).get(TimeReading(TimeKind.CLOCK))
        if not rest:
            return {TimeReading(TimeKind.WEEKDAY): weekday}
        if clock is not None:
            return {TimeReading(TimeKind.WEEKDAY_CLOCK): weekday * DAY + clock}
    if week := _WEEK.fullmatch(text):
        of_year = int(week[1] or week[3] or 0)
        return {TimeReading(TimeKind.YEAR_WEEK if of_year else TimeKind.WEEK): 100 * of_year + int(week[2])}
    for kind, words in _NUMBERED.items():
        if numbered := re.fullmatch(rf"(?:{words})[ _]?(\d{{1,4}})", text):
            return {TimeReading(kind): int(numbered[1])}
    if (clock_part := _AFTER_A_DATE.search(text)) and (dates := _in_the_calendar(text[: clock_part.start()])):
        seconds = _seconds(*clock_part.groups())
        return {
            how: at + seconds
            for how, at in dates.items()
            if how.kind is TimeKind.DATE and at is not None and seconds is not None
        }
    found = _in_a_day(text) | _in_quarters(text) | _in_the_calendar(text)
    return found if counts(text) else found | {TimeReading(TimeKind.YEAR): year(text)}


@lru_cache(CACHED)
def _cached(text: str) -> Readings:
    text = _WEEK_OF.sub("", _NOTE.sub("", _CLOCK_IN_BRACKETS.sub(r" \1", text))).strip("'\"= ")
    found = _of_text(text) if 0 < len(text) <= LONGEST_TEXT and not text.isdecimal() else {}
    return {how: number for how, number in found.items() if number is not None}


def readings(value: object) -> Readings:
    """A plain number has none, for only its heading could make it a time."""
    if isinstance(value, float | int):
        return {}
    if isinstance(value, datetime.time):
        value = value.isoformat("seconds")
    if isinstance(value, datetime.timedelta):  # as a workbook holds 24:00
        return {TimeReading(TimeKind.CLOCK): round(value.total_seconds())} if 0 <= value.total_seconds() <= DAY else {}
    return _cached(fold(value))
