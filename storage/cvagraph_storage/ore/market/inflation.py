"""ORE's zero-coupon inflation curves, with their indices' conventions and seasons."""

from dataclasses import dataclass

from cvagraph_core.market.inflation_index import BUILT_IN_INFLATION_INDICES
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import parsed_part
from cvagraph_storage.ore.market.sources import Sources, refuse_unread
from cvagraph_storage.ore.market.vols import items
from cvagraph_storage.ore.xml import Element

Cells = dict[str, object]

_CURRENCIES = {name: index.currency for name, index in BUILT_IN_INFLATION_INDICES.items()}
_CURRENCIES |= dict.fromkeys(("EUHICP", "FRHICP", "ESCPI", "DECPI", "BEHICP"), "EUR")
_CURRENCIES |= {"UKHICP": "GBP", "ZACPI": "ZAR", "SECPI": "SEK", "DKCPI": "DKK", "CACPI": "CAD"}
"""Of the monthly indices that ORE knows without a convention."""
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_month = words.one_of({name: number for number, name in enumerate(_MONTHS)})
_monthly = words.one_of({"Monthly": True, "M": True})


@dataclass(frozen=True)
class Inflation:
    currency: str
    section: Cells
    """Of job.toml."""
    rows: list[Cells]
    """Of the curves table."""


def inflation(sources: Sources, name: str) -> Inflation:
    """Raises InputError if the index's curve cannot be stated."""
    entry = sources.entry("ZeroInflationIndexCurves", name)
    curve = sources.curve("InflationCurves", entry)
    curve.need("Type", words.one_of({"ZC": True}))
    curve.need("Frequency", _monthly)
    curve.get("InterpolationVariable", words.one_of({"ZeroRate": True}))
    curve.get("InterpolationMethod", words.one_of({"Linear": True}))
    # A zero-coupon swap is at par under any discounting, and ORE holds the rate flat before the first pillar.
    curve.waive("NominalTermStructure", "Calendar", "Tolerance", "Extrapolation", "BaseRate")
    segments = curve.all("Segments/Segment") or [curve]
    swaps = [_swap_terms(sources, each.require("Conventions"), name) for each in segments]
    if any(each != swaps[0] for each in swaps):
        raise curve.error(
            "Its segments differ in their lag, interpolation or day counter. Use one convention."
        )
    quotes = [datum for each in segments for datum in sources.quotes.listed(each.all("Quotes/Quote"))]
    if not quotes:
        raise curve.error("It has no quotes. Add some.")
    currency, lag = _currency(sources, name, entry), curve.need("Lag", observation_lag)
    section: Cells = {
        "currency": currency,
        **swaps[0],
        "curve_day_count": curve.need("DayCounter", words.day_count),
    }
    if not curve.get("UseLastFixingDate", words.boolean):
        section["curve_lag"] = str(lag)
    if (seasons := curve.find("Seasonality")) is not None:
        section["seasonality"] = _seasonality(sources, seasons)
    refuse_unread(curve)
    return Inflation(currency, section, [_row(name, datum) for datum in quotes])


def observation_lag(text: str) -> Tenor:
    if not 1 <= (lag := words.tenor(text)).months <= 24:
        raise ValueError(f"{words.quoted(text)} is not supported. Give from 1 to 24 months, such as 3M")
    return lag


def _swap_terms(sources: Sources, reference: Element, name: str) -> Cells:
    swap = sources.convention(reference, "InflationSwap")
    if swap.need("Index", words.name) != name:
        raise swap.error(f"It serves the curve of {name}, but names another Index. Change one.")
    swap.get("AdjustInflationObservationDates", words.one_of(dict.fromkeys(("false", "N", "no", "0"))))
    swap.get("PublicationRoll", words.one_of({"None": None}))
    swap.waive("Id", "FixCalendar", "FixConvention", "InflationCalendar", "InflationConvention")
    terms: Cells = {
        "observation_lag": str(swap.need("ObservationLag", observation_lag)),
        "interpolation": "linear" if swap.need("Interpolated", words.boolean) else "flat",
    }
    if swap.need("DayCounter", str) != "Year":
        terms["day_count"] = swap.need("DayCounter", words.day_count)
    refuse_unread(swap)
    return terms


def _currency(sources: Sources, name: str, asked_by: Element) -> str:
    defined = {words.name(key): each for key, each in sources.conventions("ZeroInflationIndex").items()}
    if (index := defined.get(name)) is None:
        if name not in _CURRENCIES:
            raise asked_by.error(
                f"{name} is no monthly index that is known here. Give it a ZeroInflationIndex."
            )
        return _CURRENCIES[name]
    index.need("Frequency", _monthly)
    index.waive("Id", "RegionName", "RegionCode", "Revised", "AvailabilityLag")
    currency = index.need("Currency", words.currency)
    refuse_unread(index)
    return currency


def _seasonality(sources: Sources, seasons: Element) -> list[float]:
    """From January. A list of numbers starts at the month of BaseDate, while a quote names its own."""
    seasons.need("Frequency", _monthly)
    first = seasons.need("BaseDate", words.any_date).month - 1
    if listed := seasons.get("OverrideFactors", lambda text: list(map(words.number, items(text)))):
        seasons.waive("Factors")
        factors = {(first + k) % 12: factor for k, factor in enumerate(listed)}
    else:
        quotes = sources.quotes.listed(seasons.all("Factors/Factor"))
        for datum in quotes:
            if not datum.name.startswith("SEASONALITY/RATE/MULT/"):
                raise datum.error("Only multiplicative seasonality is supported. Restate it as MULT.")
        listed = [datum.value for datum in quotes]
        factors = {parsed_part(datum, -1, _month): datum.value for datum in quotes}
    if len(listed) != 12 or len(factors) != 12:
        raise seasons.error("It needs one factor for each of the 12 months. Give them.")
    return [factors[month] for month in range(12)]


def _row(name: str, datum: Datum) -> Cells:
    if not datum.name.startswith("ZC_INFLATIONSWAP/RATE/"):
        raise datum.error("An inflation curve is built only from ZC_INFLATIONSWAP quotes. Remove this one.")
    return {
        "curve": name,
        "kind": "inflation",
        "tenor": parsed_part(datum, 3, words.tenor),
        "quote": datum.value,
    }
