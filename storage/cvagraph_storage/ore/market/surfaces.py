"""ORE's vol surfaces, as rows of a job's `vol_surfaces`. One that cannot be raises InputError."""

import math
import re
from collections.abc import Collection, Iterator
from datetime import date, timedelta

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.smiles.instruments import QuotedIndex, standard_cap
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import advance, parsed_part
from cvagraph_storage.ore.market.instruments import period
from cvagraph_storage.ore.market.sources import Sources
from cvagraph_storage.ore.market.vols import QUOTE_TYPES, SwaptionVols, VolQuotes, items
from cvagraph_storage.ore.xml import Element

Cells = dict[str, object]

_VOL_TYPES = {"RATE_NVOL": "normal", "RATE_LNVOL": "lognormal", "RATE_SLNVOL": "shifted-lognormal"}
_delta_type = vocabulary.one_of(
    {"Spot": "spot", "Fwd": "forward", "PaSpot": "spot-premium-adjusted", "PaFwd": "forward-premium-adjusted"}
)
_atm_type = vocabulary.one_of({"AtmDeltaNeutral": "delta-neutral", "AtmFwd": "forward", "AtmSpot": "spot"})
_FX_DELTA = re.compile(r"(\d+)(RR|BF|C|P)")
_PRICE_LAYOUTS = {"StrikeSurface": ("absolute", "atm"), "MoneynessSurface": ("moneyness", "spot-moneyness")}


def fx_rows(sources: Sources, quoted: VolQuotes) -> Iterator[Cells]:
    """The pair stays the way round that it is quoted."""
    element = quoted.element
    pair = "".join(element.need("FXSpotID", str).split("/")[1:])
    kind = element.get("SmileType", str, "VannaVolga") if element.get("Dimension", str) == "Smile" else "ATM"
    reference = element.find("Conventions") if kind != "ATM" else None
    convention = sources.convention(reference, "FxOption") if reference and reference.text else None
    if kind == "Delta":
        wanted = element.need("Deltas", items)
    else:
        deltas = element.get("SmileDelta", items, ["10", "25"] if kind == "BFRR" else ["25"])
        wanted = ["ATM", *(delta + end for delta in deltas for end in ("RR", "BF") if kind != "ATM")]
    is_broker = kind == "BFRR" and not (convention and convention.get("ButterflyStyle", str) == "Smile")
    favours_puts = kind == "BFRR" and convention and convention.get("RiskReversalInFavorOf", str) == "Put"
    places = {
        "RR": "risk-reversal",
        "BF": "market-strangle" if is_broker else "butterfly",
        "C": "call",
        "P": "put",
    }
    for day, quote in quoted.dated:
        strike = quote.part(5)
        row = _row(sources, element, day, quote.value) | {"factor": pair, "vol_type": "lognormal"}
        if kind == "Absolute":
            yield from [row | {"strike": float(strike)}] if re.fullmatch(r"\d+\.?\d*", strike) else ()
        elif strike == "ATM" and strike in wanted:
            yield row | ({} if kind == "ATM" else _fx_convention(sources, convention, quoted, day))
        elif strike in wanted and (match := _FX_DELTA.fullmatch(strike)):
            sign = -1 if favours_puts and match[2] == "RR" else 1
            row["vol"] = _row(sources, element, day, sign * quote.value)["vol"]
            yield row | {"strike_type": places[match[2]], "delta": int(match[1]) / 100}


def _fx_convention(sources: Sources, convention: Element | None, quoted: VolQuotes, day: date) -> Cells:
    """With no convention, ORE takes spot deltas up to two years, and forward deltas from then on."""
    switch = convention.get("SwitchTenor", period) if convention else Tenor(2, "Y")
    is_long = switch and switch.count and day >= advance(quoted.calendar, sources.as_of, switch)
    if convention is None:
        return {"delta_type": "forward" if is_long else "spot", "atm_type": "delta-neutral"}
    prefix = "LongTerm" if is_long else ""
    return {
        "delta_type": convention.need(f"{prefix}DeltaType", _delta_type),
        "atm_type": convention.need(f"{prefix}AtmType", _atm_type),
    }


def price_rows(sources: Sources, quoted: VolQuotes, name: str) -> Iterator[Cells]:
    """Of an equity or a commodity. Of a call and a put with one strike, the first holds."""
    seen, layout = set(), quoted.layout
    for day, quote in quoted.dated:
        strike = _strike(quote)
        place, key = strike.get("strike_type", "atm"), (day, *strike.values())
        if layout.tag == "DeltaSurface":
            is_own = place in ("atm", "call", "put")
            is_own &= place == "atm" or strike["delta"] in _sizes(layout, f"{str(place).title()}Deltas")
            strike |= {"delta_type": layout.need("DeltaType", _delta_type)}
            strike |= {"atm_type": layout.need("AtmType", _atm_type)}
        else:
            is_own = place in _PRICE_LAYOUTS.get(layout.tag, ("atm", "absolute"))
            if is_own and layout.get("MoneynessLevels", items, ["*"]) != ["*"]:
                is_own = strike["strike"] in _sizes(layout, "MoneynessLevels")
        if is_own and key not in seen:
            seen.add(key)
            row = _row(sources, quoted.element, day, quote.value)
            yield row | {"factor": name, "vol_type": "lognormal"} | strike


def _sizes(layout: Element, path: str) -> list[float]:
    return layout.need(path, lambda text: [abs(vocabulary.number(each)) for each in items(text)])


def _strike(quote: Datum) -> Cells:
    kind = quote.part(5)
    if kind.startswith("ATM"):
        return {"atm_type": "spot"} if "/ATM/AtmSpot" in quote.name else {}
    if kind == "DEL":
        delta = abs(parsed_part(quote, 8, vocabulary.number))
        return {"strike_type": quote.part(7).lower(), "delta": delta}
    if kind == "MNY":
        place = "moneyness" if quote.part(6) == "Fwd" else "spot-moneyness"
        return {"strike_type": place, "strike": parsed_part(quote, 7, vocabulary.number)}
    return {"strike_type": "absolute", "strike": parsed_part(quote, 5, vocabulary.number)}


def swaption_rows(sources: Sources, vols: SwaptionVols) -> Iterator[Cells]:
    """But for their currency and index. A smile's quotes are whole vols, and one of zero is missing."""
    element, kind = vols.element, _VOL_TYPES[vols.quote_type]
    smiles: dict[tuple[Tenor, Tenor], dict[float, float]] = {
        (expiry, term): {} for expiry in vols.expiries for term in vols.terms
    }
    if element.get("Dimension", str) == "Smile":
        offsets = element.need("SmileSpreads", lambda text: list(map(vocabulary.number, items(text))))
        expiries = _tenors(element, "SmileOptionTenors") or vols.expiries
        terms = _tenors(element, "SmileSwapTenors") or vols.terms
        for quote in sources.quotes.matching(f"SWAPTION/{vols.quote_type}/{vols.stem}/*/Smile/*"):
            if quote.name.count("/") != vols.stem.count("/") + 6:
                continue
            expiry = _among(parsed_part(quote, -4, period), expiries, vols.expiries)
            term = _among(parsed_part(quote, -3, period), terms, vols.terms)
            offset = parsed_part(quote, -1, vocabulary.number)
            if expiry and term and offset in offsets and quote.value > 0:
                smiles.setdefault((expiry, term), {})[offset] = quote.value
    for (expiry, term), own in smiles.items():
        day, (level, shift) = vols.day(expiry), vols.at_the_money(expiry, term)
        cells = {"tenor": term, "vol_type": kind} | ({"shift": shift} if kind == "shifted-lognormal" else {})
        for offset, vol in sorted(({0.0: level} | own).items()):
            strike = {"strike_type": "offset", "strike": offset} if offset else {}
            yield _row(sources, element, day, vol) | cells | strike


def cap_configurations(sources: Sources, currency: str, traded: Collection[str]) -> Iterator[Element]:
    """Those of the traded indices, and the currency's if one of them has none."""
    by_index = {}
    for key, entry in sources.entries("CapFloorVolatilities").items():
        if key.startswith(f"{currency}-"):
            try:
                by_index[vocabulary.index(key)] = entry
            except ValueError:  # no trade can name it either
                continue
    entries = [by_index[name] for name in traded if name in by_index]
    if len(entries) < len(traded) and (not entries or currency in sources.entries("CapFloorVolatilities")):
        entries.append(sources.entry("CapFloorVolatilities", currency))
    return (sources.curve("CapFloorVolatilities", entry) for entry in entries)


def cap_rows(sources: Sources, element: Element) -> Iterator[Cells]:
    """But for their currency and index. ORE names a caplet by the tenor of the cap that ends with it."""
    if element.find("ProxyConfig") or element.get("QuoteType", str, "Volatility") != "Volatility":
        raise element.error("Cap vols by proxy, or from premiums, are not supported.")
    name, index = sources.index_in(element, "Index", "IborIndex")
    kind = element.need("VolatilityType", vocabulary.one_of(QUOTE_TYPES))
    is_flat = element.get("InputType", str, "TermVolatilities") == "TermVolatilities"
    quoted = QuotedIndex.of(sources.market, name)
    stem = index.currency
    if element.get("QuoteIncludesIndexName", vocabulary.boolean, False):
        stem += "/" + (element.get("Index", str) or element.need("IborIndex", str))
    cells: Cells = {"instrument": "cap" if is_flat else "caplet", "vol_type": _VOL_TYPES[kind]}
    if kind == "RATE_SLNVOL":
        shifts = sources.quotes.matching(f"CAPFLOOR/SHIFT/{stem}/*")
        own = (each for each in shifts if parsed_part(each, -1, period).rough_days == index.tenor.rough_days)
        cells["shift"] = (
            next(own, None) or sources.quotes.require(f"CAPFLOOR/SHIFT/{stem}/{index.tenor}", element)
        ).value
    strikes = element.get("Strikes", lambda text: list(map(vocabulary.number, items(text))), [])
    has_atm = element.get("IncludeAtm", vocabulary.boolean, False) or not strikes
    listed = {False: _tenors(element, "Tenors")}
    listed[True] = _tenors(element, "AtmTenors") or listed[False]
    for quote in sources.quotes.matching(f"CAPFLOOR/{kind}/{stem}/*"):
        if quote.name.count("/") != stem.count("/") + 7:
            continue
        term, tenor = parsed_part(quote, -5, period), parsed_part(quote, -4, period)
        is_atm, strike = parsed_part(quote, -3, vocabulary.boolean), parsed_part(quote, -1, vocabulary.number)
        is_wanted = (
            has_atm if is_atm else strike in strikes and not parsed_part(quote, -2, vocabulary.boolean)
        )
        is_listed = not listed[is_atm] or _among(term, listed[is_atm], ())
        is_wanted = bool(is_wanted and is_listed and tenor.rough_days == index.tenor.rough_days)
        if is_wanted and (periods := standard_cap(quoted, term.after(quoted.spot(sources.as_of)))):
            last = sources.as_of + timedelta(round(periods.fixing[-1] * DAYS_PER_YEAR))
            row = _row(sources, element, last, quote.value)
            yield row | cells | ({"expiry": term} if is_flat else {}) | ({} if is_atm else {"strike": strike})


def _tenors(element: Element, path: str) -> list[Tenor]:
    """None for a `*`."""
    return element.get(path, lambda text: [period(each) for each in items(text) if each != "*"], [])


def _among(tenor: Tenor, listed: Collection[Tenor], usual: Collection[Tenor]) -> Tenor | None:
    """If it is listed: the tenor, spelt as the `usual` ones have it."""
    same = [each for each in (*usual, *listed) if each.rough_days == tenor.rough_days]
    return same[0] if any(each in listed for each in same) else None


def _row(sources: Sources, element: Element, day: date, vol: float) -> Cells:
    """The vol is restated for our ACT/365F."""
    day_count = element.get("DayCounter", vocabulary.day_count, "ACT/365F")
    years = year_fraction(day_count, as_days([sources.as_of]), as_days([day]), sources.calendar("none"))[0]
    scale = math.sqrt(years / sources.market.time(day)) if day > sources.as_of else 1.0
    return {"factor": None, "expiry": day, "vol": float(f"{vol * scale:.10g}")}
