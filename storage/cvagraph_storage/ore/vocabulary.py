"""ORE's spellings, each turned into ours. Every function takes text, and raises ValueError with a remedy."""

import datetime
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeVar

from pydantic import TypeAdapter

from cvagraph_core.market.calendars import Roll
from cvagraph_core.market.holidays import FIRST_DAY, LAST_DAY, CalendarName
from cvagraph_core.market.tenor import Tenor

T = TypeVar("T")

LARGEST_NUMBER = 1e18
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.:]?(\d\d)[-/.:]?(\d\d)", re.ASCII)
_DAY_FIRST = re.compile(r"(\d\d)[-/.:](\d\d)[-/.:](\d\d|\d{4})", re.ASCII)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_RATE_INDEX = re.compile(r"([A-Z]{3})-(\w+)(?:-(\d{1,3}[DWMY]|ON))?", re.ASCII)


def quoted(text: str) -> str:
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def one_of(meanings: Mapping[str, T]) -> Callable[[str], T]:
    """A parser of these words, in any letter case and spacing."""
    folded = {_folded(word): meaning for word, meaning in meanings.items()}

    def parse(text: str) -> T:
        if (word := _folded(text)) not in folded:
            raise ValueError(f"{quoted(text)} is not supported. Use one of: {', '.join(list(meanings)[:16])}")
        return folded[word]

    return parse


def _folded(text: str) -> str:
    return text.replace(" ", "").casefold()


def _spellings(table: Mapping[T, str]) -> dict[str, T]:
    """The first spelling of each meaning comes first, as those are the ones that an error suggests."""
    firsts = {words.split()[0]: meaning for meaning, words in table.items()}
    return firsts | {word: meaning for meaning, words in table.items() for word in words.split()}


def number(text: str) -> float:
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a number. Write one such as 0.025 or 1e7")
    if abs(value := float(text)) > LARGEST_NUMBER:
        raise ValueError(f"{quoted(text)} is too large. Check its exponent")
    return value


def positive(text: str) -> float:
    if (value := number(text)) < 1 / LARGEST_NUMBER:
        raise ValueError(f"{quoted(text)} must be above zero")
    return value


def integer(text: str) -> int:
    if not (value := number(text)).is_integer():
        raise ValueError(f"{quoted(text)} is not a whole number")
    return int(value)


def business_days(text: str) -> int:
    """A lag, such as 2 or 2D."""
    days = text.rstrip("Dd")
    if not (days.isascii() and days.isdigit() and len(days) < 4 and int(days) <= 30):
        raise ValueError(f"{quoted(text)} is not supported. Give from 0 to 30 business days, such as 2")
    return int(days)


boolean = one_of(_spellings({True: "true Y yes 1", False: "false N no 0"}))


@lru_cache(maxsize=2**16)
def any_date(text: str) -> datetime.date:
    """ORE takes the year first, or else the day, or a spreadsheet's serial number."""
    try:
        if match := _YEAR_FIRST.fullmatch(text):
            day = datetime.date(*map(int, match.groups()))
        elif match := _DAY_FIRST.fullmatch(text):
            year = int(match[3])
            century = 0 if len(match[3]) == 4 else 1900 if year > 80 else 2000
            day = datetime.date(century + year, int(match[2]), int(match[1]))
        else:
            day = _EXCEL_EPOCH + datetime.timedelta(int(text))
    except (ValueError, OverflowError):
        raise ValueError(f"{quoted(text)} is not a date. Write one such as 2027-03-31") from None
    return day


def has_calendars(day: datetime.date) -> bool:
    return FIRST_DAY < day < LAST_DAY.replace(month=1)


@lru_cache(maxsize=2**16)
def date(text: str) -> datetime.date:
    if not has_calendars(day := any_date(text)):
        raise ValueError(f"{quoted(text)} is not between {FIRST_DAY.year} and {LAST_DAY.year - 1}. Check it")
    return day


@lru_cache(maxsize=1024)
def tenor(text: str) -> Tenor:
    """Such as 3M or 1Y6M, or a frequency such as Quarterly or Q."""
    letters = {"A": "1Y", "S": "6M", "Q": "3M", "B": "2M", "M": "1M", "L": "4W", "W": "1W", "D": "1D"}
    words = {"BIMONTHLY": "2M", "LUNARMONTH": "4W", "DAILY": "1D"}
    return Tenor.parse((letters | words).get(text.upper(), text[:60]))


def currency(text: str) -> str:
    if text in ("GBp", "GBX", "ILa", "ILX", "ZAc", "ZAC", "ZAX"):
        raise ValueError(f"{text} is a minor currency, which is not supported. Restate it in the major one")
    if not re.fullmatch(r"[A-Z]{3}", text):
        raise ValueError(f"{quoted(text)} is not a currency. Write a code such as EUR")
    return text


_ROLLS: dict[Roll, str] = {
    "following": "F Following",
    "modified-following": "MF ModifiedFollowing ModifiedF ModFollowing",
    "preceding": "P Preceding",
    "modified-preceding": "MP ModifiedPreceding ModifiedP",
    "unadjusted": "U Unadjusted Indiff None NotApplicable",
}
roll = one_of(_spellings(_ROLLS))

day_count = one_of(
    _spellings(
        {
            "ACT/360": "A360 Actual/360 ACT/360",
            "ACT/365F": "A365F A365 Actual/365(Fixed) ACT/365.FIXED ACT/365 ACT/365F ACT/365L",
            "ACT/ACT": "ACT/ACT ActActISDA ACT/ACT.ISDA Actual/Actual(ISDA) ActualActual(ISDA) ACT",
            "30/360": "30/360 T360 30/360US 30/360(US) 30U/360 30US/360 30/360(BondBasis) ACT/nACT",
            "30E/360": "30E/360 30E/360(EurobondBasis) 30/360AIBD(Euro) 30E/360.ICMA 30E/360ICMA",
            "BUS/252": "BUS/252 Business/252",
        }
    )
)

_CALENDARS = {
    "TARGET": "TGT",
    "US": "USD USA US-SET NYB USsettlement",
    "US-GovernmentBond": "US-GOV",
    "US-LiborImpact": "USwithLiborimpact",
    "US-NYSE": "XNYS NewYorkstockexchange",
    "UK": "GBR LNB UKsettlement",
    "UK-Exchange": "XLON Londonstockexchange",
    "UK-Metals": "XLME",
    "CH": "CHE ZUB",
    "JP": "JPN TKB",
    "AU": "AUS SYB",
    "CA": "CAN TRB",
    "CA-TSX": "XTSE",
    "CN": "CNY CNH CHN XSHG",
    "DE": "DEU FRA",
    "DE-FrankfurtStockExchange": "XFRA",
    "DE-Xetra": "XETR",
    "DE-Eurex": "ECAG",
    "BR-Exchange": "BVMF",
    "IT-Exchange": "XMIL",
    "KR-KRX": "XKRX",
    "DK": "DNK DEN",
    "NO": "NOR",
    "SE": "SWE SS",
    "ZA": "ZAF SA",
    "SA": "SAU",
    "weekends": "UNMAPPED",
}
"""Where ORE's name is not ours, or means another calendar than ours does."""
_OUR_CALENDARS = {word.casefold(): name for word, name in _spellings(_CALENDARS).items()}
_CALENDAR_NAME: TypeAdapter[str] = TypeAdapter(CalendarName)


@lru_cache(maxsize=1024)
def calendar(text: str) -> str:
    """One calendar, or several apart by commas."""
    parts = [word for part in re.split(r"[,()]", text) if (word := _folded(part)) not in ("", "joinholidays")]
    try:
        names = [_OUR_CALENDARS.get(part, part) for part in parts]
        return _CALENDAR_NAME.validate_python("+".join(names) or "none")
    except ValueError:
        raise ValueError(
            f"{quoted(text)} is not a calendar that is known here. Use one such as TARGET, US or UK"
        ) from None


_OVERNIGHT = {
    "EUR-ESTER": "ESTR",
    "EUR-ESTR": "ESTR",
    "EUR-STR": "ESTR",
    "USD-SOFR": "SOFR",
    "USD-FedFunds": "FED-FUNDS",
    "GBP-SONIA": "SONIA",
    "JPY-TONAR": "TONA",
    "CHF-SARON": "SARON",
    "CAD-CORRA": "CORRA",
    "AUD-AONIA": "AONIA",
    "NOK-NOWA": "NOWA",
    "HKD-HONIA": "HONIA",
}
_TERM = ("EUR-EURIBOR", "SEK-STIBOR", "NOK-NIBOR", "DKK-CIBOR", "PLN-WIBOR", "JPY-TIBOR", "AUD-BBSW")


@lru_cache(maxsize=1024)
def index_parts(text: str) -> tuple[str, str, Tenor | None]:
    """The currency, family and tenor of an index such as EUR-EURIBOR-6M. An overnight index has no tenor."""
    if not (match := _RATE_INDEX.fullmatch(text)):
        raise ValueError(f"{quoted(text)} is not a rate index. Write one such as EUR-EURIBOR-6M or USD-SOFR")
    term = None if match[3] in (None, "1D", "ON") else tenor("12M" if match[3] == "1Y" else match[3])
    return match[1], match[2], term


@lru_cache(maxsize=1024)
def index(text: str) -> str:
    """Our name of a rate index: the built-in one, or else ORE's own, which the job must then define."""
    code, family, term = index_parts(text)
    stem = f"{code}-{family}"
    if term is None:
        return _OVERNIGHT.get(stem, stem)
    return f"{family if stem in _TERM else stem}-{term}"


def fx_index(text: str) -> str:
    """The pair of an index such as FX-ECB-EUR-USD, which is EURUSD: dollars per euro."""
    if not (match := re.fullmatch(r"FX-[^-]+-([A-Z]{3})-([A-Z]{3})", text)) or match[1] == match[2]:
        raise ValueError(f"{quoted(text)} is not an FX index. Write one such as FX-ECB-EUR-USD")
    return match[1] + match[2]


def name(text: str) -> str:
    """Our name of an equity, commodity or credit curve. A list in a cell would split it at a space or `;`."""
    return re.sub(r"[\s;]+", "_", text.strip())


def price_index(text: str) -> str:
    """Our name for what the fixings of FX-ECB-EUR-USD, EQ-NAME or COMM-NAME are the price of."""
    if text.startswith("FX-"):
        return fx_index(text)
    kind, _, rest = text.partition("-")
    if kind not in ("EQ", "COMM") or not rest:
        raise ValueError(f"{quoted(text)} is not the index of a price. Start it with FX-, EQ- or COMM-")
    return name(rest)
