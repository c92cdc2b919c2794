"""ORE's rate indices: those that it has built in, and those that its conventions define."""

from collections.abc import Mapping

from cvagraph_core.market.holidays import SETTLEMENT
from cvagraph_core.market.index import Index
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.xml import Element

# The family, its calendar and day count and, for a term rate, its fixing lag and whether it keeps month ends.
_FAMILIES = """
EUR-EONIA TARGET ACT/360
EUR-ESTER TARGET ACT/360
EUR-ESTR TARGET ACT/360
EUR-STR TARGET ACT/360
USD-SOFR US-SOFR ACT/360 2
USD-FedFunds US-FED ACT/360
GBP-SONIA UK-Exchange ACT/365F
JPY-TONAR JP ACT/365F
CHF-TOIS CH ACT/360
CHF-SARON CH ACT/360
CAD-CORRA CA ACT/365F
AUD-AONIA AU ACT/365F
DKK-DKKOIS DK ACT/360
SEK-SIOR SE ACT/360
SEK-STINA SE ACT/360
NOK-NOWA NO ACT/365F
NZD-OCR NZ ACT/365F
PLN-POLONIA PL ACT/365F
SGD-SORA SG ACT/365F
HKD-HONIA HK ACT/365F
INR-MIBOROIS IN ACT/365F
THB-THOR TH ACT/365F
EUR-EURIBOR TARGET ACT/360 2 ends
EUR-EURIBOR365 TARGET ACT/365F 2 ends
EUR-LIBOR TARGET+UK-Exchange ACT/360 2 ends
USD-LIBOR UK-Exchange ACT/360 2 ends
GBP-LIBOR UK-Exchange ACT/365F 0 ends
CHF-LIBOR UK-Exchange ACT/360 2 ends
JPY-LIBOR UK-Exchange ACT/360 2 ends
AUD-LIBOR UK-Exchange ACT/360 2 ends
CAD-LIBOR UK-Exchange ACT/365F 0 ends
SEK-LIBOR UK-Exchange ACT/360 2 ends
DKK-LIBOR UK-Exchange ACT/360 2 ends
JPY-TIBOR JP ACT/365F 2
JPY-EYTIBOR JP ACT/360 2
AUD-BBSW AU ACT/365F 0 ends
CAD-CDOR CA ACT/365F 0
SEK-STIBOR SE ACT/360 2
NOK-NIBOR NO ACT/360 2
DKK-CIBOR DK ACT/360 2
CZK-PRIBOR CZ ACT/360 2
HUF-BUBOR HU ACT/360 2
PLN-WIBOR PL ACT/365F 2
RON-ROBOR RO-BVB ACT/360 2
HKD-HIBOR HK ACT/365F 0
CNH-HIBOR HK ACT/360 0
CNY-SHIBOR CN-IB ACT/360 1
SGD-SIBOR SG ACT/365F 2
SGD-SOR SG ACT/365F 2
NZD-BKBM NZ ACT/ACT 2
ZAR-JIBAR ZA ACT/365F 0
KRW-CD KR ACT/365F 1
KRW-KORIBOR KR ACT/365F 1
MYR-KLIBOR MY ACT/365F 0
TWD-TAIBOR TW ACT/365F 2
THB-BIBOR TH ACT/365F 2
THB-THBFIX TH ACT/365F 2 ends
INR-MIFOR IN ACT/365F 2
IDR-JIBOR ID-JSX ACT/360 2
ILS-TELBOR IL-Telbor ACT/360 2
PHP-PHIREF PH ACT/360 1
SAR-SAIBOR SA ACT/360 2
TRY-TRLIBOR TR ACT/360 0
RUB-MOSPRIME RU ACT/ACT 1
MXN-TIIE MX ACT/360 1
"""
_USUAL = {family: terms for family, *terms in map(str.split, _FAMILIES.strip().splitlines())}
_OVERNIGHT = Tenor(1, "ON")


def is_overnight(family: str) -> bool:
    return family == "USD-SOFR" or len(_USUAL.get(family, ())) == 2


def read_index(text: str, conventions: Mapping[str, Element]) -> Index:
    """By its own convention or its family's, which go by Id, or else as ORE has it. May raise ValueError."""
    own = conventions.get(text) or conventions.get(text.rpartition("-")[0])
    return _defined(text, own) if own and own.tag in ("IborIndex", "OvernightIndex") else _usual(text)


def _usual(text: str) -> Index:
    currency, family, tenor = vocabulary.index_parts(text)
    stem = f"{currency}-{family}"
    terms = ["TARGET", "ACT/360", "2"] if family == "GENERIC" else _USUAL.get(stem, [])
    if not terms or not (len(terms) > 2 if tenor else is_overnight(stem)):
        raise ValueError(f"The index {text} is not known here. Define it by an IborIndex or OvernightIndex")
    is_modified = tenor is not None and tenor.months > 0 and family not in ("GENERIC", "TIIE")
    return Index(
        currency=currency,
        tenor=_period(tenor),
        calendar=terms[0],
        day_count=terms[1],
        fixing_lag=int(terms[2]) if tenor else 0,
        roll="modified-following" if is_modified or tenor is None else "following",
        end_of_month=is_modified and "ends" in terms,
    )


def _defined(text: str, convention: Element) -> Index:
    currency, _, tenor = vocabulary.index_parts(text)
    lag = convention.need("SettlementDays", vocabulary.business_days)
    return Index(
        currency=currency,
        tenor=_period(tenor),
        calendar=convention.need("FixingCalendar", vocabulary.calendar),
        day_count=convention.need("DayCounter", vocabulary.day_count),
        fixing_lag=lag if tenor else 0,
        roll=convention.get("BusinessDayConvention", vocabulary.roll) or "modified-following",
        end_of_month=convention.get("EndOfMonth", vocabulary.boolean, False),
    )


def value_calendar(name: str, index: Index) -> str:
    """LIBOR fixes in London, and its deposits also need their own currency's centre to be open."""
    if "-LIBOR-" not in name or index.currency in ("EUR", "GBP"):
        return index.calendar
    return f"{index.calendar}+{'US-LiborImpact' if index.currency == 'USD' else SETTLEMENT[index.currency]}"


def _period(tenor: Tenor | None) -> Tenor:
    if tenor and not tenor.count:
        raise ValueError("An index needs a tenor such as 3M")
    return tenor or _OVERNIGHT
