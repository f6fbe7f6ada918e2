"""What the words of a heading or a label say of a column."""

import re
from functools import lru_cache

from ctmc_dro.io.tables.parsing import CACHED, fold


@lru_cache(CACHED)
def words_of(name: str) -> str:
    """Folded, with BookInDate and book_in_date both as "book in date"."""
    return " ".join(re.findall(r"[^\W_]+|[%#]", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


class Words:
    """Call it for whether a name holds one of these; `are` says whether it is nothing else."""

    def __init__(self, pattern: str) -> None:
        self._any, self._all = re.compile(rf"(?<!\S)({pattern})(?!\S)"), re.compile(pattern)

    def __call__(self, name: str) -> bool:
        return bool(self._any.search(words_of(name)))

    def are(self, name: str) -> bool:
        return bool(self._all.fullmatch(words_of(name)))


_OF = r"((arrival|admission|admit|call|start|report|reporting|fiscal|calendar|financial|iso|epi) ?)?"
_NUMBER = r"( ?(no|num|number|nr|id|code|#))?"
YEAR = Words(_OF + r"(year|yr)|s?fy|cy|yyyy|ano|annee|jahr|anno|jaar")
QUARTER = Words(_OF + r"(quarter|qtr|q|quartal|trimestre)" + _NUMBER)
MONTH = Words(_OF + r"(month|mo|mon|mm|mnth|mes|mois|monat|mese|maand)( of year)?" + _NUMBER)
WEEK = Words(_OF + r"(week|wk|kw)( of year)?" + _NUMBER)
WEEKDAY = Words(_OF + r"(day ?of ?week|week ?day|dow|wday)" + _NUMBER)
DAY = Words(_OF + r"(day|dd)( of (month|year))?" + _NUMBER)
HOUR = Words(_OF + r"(hour|hr|hh)( of (the )?(day|week|arrival)| beginning| ending)?" + _NUMBER)
SLOT = Words(r"slot|period|interval")
DATE = Words(r"date|datetime|timestamp|dt|datum|fecha")
CLOCK = Words(r"time|hours?|band|shift|interval|slot")
TIME = Words(
    r"date\w*|time\w*|years?|fy|quarters?|months?|weeks?|weekday|days?|hours?|period|band|shift|season|yyyy\w*"
)

START = Words(
    r"arriv\w*|admi(t|ssion)\w*|adm|in|bookin|intime|intake|start\w*|begin\w*|entry|entered|received|created|from|opened"
)
END = Words(r"out|bookout|outtime|disch\w*|releas\w*|end(ed|ing|time)?|depart\w*|exit\w*|outcome|left|to|until|closed")
ASIDE = Words(
    r"birth\w*|dob|born|extract\w*|updat\w*|modified|publi\w*|download\w*|refresh\w*|as of|snapshot|run|load\w*|"
    r"export\w*"
)

_ARRIVALS = (
    r"arrivals?|admissions|admits|admitted|intakes|book ?ins|bookings|entries|apprehensions|encounters|calls|visits|"
    r"attendances"
)
ARRIVALS = Words(_ARRIVALS)
COUNT = Words(
    _ARRIVALS + r"|counts?|cnt|quantity|qty|volume|freq\w*|cases|people|persons|patients|(number|num|no) of \w+"
)
BARE_COUNT = Words(r"n|#|number|num|total|value|values")
# Of one person or one stay, and so not a count.
OF_A_PERSON = Words(
    r"ages?|ids?|identifier|key|mrn|code|zip\w*|postcode|days|hours|minutes|mins|seconds|stay|los|length|duration|wait\w*"
    r"|cost|charges?|amount|price|weight|height|score|level|acuity|triage|priority|birth\w*|sex|gender|lat\w*|lon\w*|bond"
    r"|(case|record|patient|serial|bed|room|ticket|ref\w*) (no|num|number)"
)
LENGTH = Words(r"days|nights|hours|minutes|stay|los|length|duration")  # of a stay
RELATIVE = Words(r"weight|level|score|amount")  # of a person; or, beside nothing but dates, of a slot
PERSONAL = Words(
    r"\w*ids?|identifier|name|age|sex|gender|birth\w*|dob|patient|person|detainee|client|citizenship|outcome"
)
INDEX = Words(r"index|idx|row|row ?(no|num|number|id)|unnamed \d+|s no|")

TOTAL = Words(r"(sub ?|grand ?)?tota(l|ls|le|les|al)|sum|summe|(ins)?gesamt|overall|combined|both sexes")
MAY_BE_TOTAL = Words(r"all|annual|yearly|both|persons")
RUNNING = Words(r"f?ytd|to date|cumulative|running")
DERIVED = Words(r"average|avg|mean|median|f?ytd|to date|cumulative|running|percent\w*|pct|%|share|ratio|change")


def is_summary(name: str) -> bool:
    return TOTAL(name) or DERIVED(name) or MAY_BE_TOTAL(name)


def says_count(name: str) -> bool:
    return BARE_COUNT.are(name) or COUNT(name) and not OF_A_PERSON(name) and not DERIVED(name)
