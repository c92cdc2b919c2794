"""Synthetic credit, prices and vols in ORE's form, and the use of every curve."""

from tests.storage.ore.synthetic_conventions import OVERNIGHT, TERM_INDICES
from tests.storage.ore.synthetic_curves import QUOTES, YIELD_CURVES, quoted, tag


def _default_curve(name, kind, stem, values, **more):
    QUOTES[f"RECOVERY_RATE/RATE/{name}/SR/USD"] = 0.35
    quotes = quoted(f"{stem}/{name}/SR/USD", values)
    return tag(
        "DefaultCurve",
        CurveId=name,
        CurveDescription="",
        Currency="USD",
        Type=kind,
        RecoveryRate=f"RECOVERY_RATE/RATE/{name}/SR/USD",
        Quotes=quotes,
        Conventions="CDS",
        **more,
    )


def _swaption_vols(code, kind, level):
    expiries, terms = ["1Y", "3Y", "10Y"], ["1Y", "5Y", "10Y"]
    values = {
        f"{e}/{t}/ATM": level * (1 + 0.08 * i - 0.03 * j)
        for i, e in enumerate(expiries)
        for j, t in enumerate(terms)
    }
    quoted(f"SWAPTION/{'RATE_NVOL' if kind == 'Normal' else 'RATE_LNVOL'}/{code}", values)
    return tag(
        "SwaptionVolatility",
        CurveId=code,
        CurveDescription="",
        Dimension="ATM",
        VolatilityType=kind,
        Extrapolation="Flat",
        DayCounter="A365",
        Calendar="TARGET",
        BusinessDayConvention="F",
        OptionTenors=",".join(expiries),
        SwapTenors=",".join(terms),
        ShortSwapIndexBase=f"{code}-CMS-1Y",
        SwapIndexBase=f"{code}-CMS-30Y",
    )


def _fx_vols(code):
    quoted(f"FX_OPTION/RATE_LNVOL/EUR/{code}", {"1Y/ATM": 0.10, "3Y/ATM": 0.11, "10Y/ATM": 0.135})
    return tag(
        "FXVolatility",
        CurveId=code,
        CurveDescription="",
        Dimension="ATM",
        Expiries="1Y,3Y,10Y",
        FXSpotID=f"FX/EUR/{code}",
    )


def _equity(name, code, kind, quotes):
    QUOTES[f"EQUITY/PRICE/{name}/{code}"] = 100.0
    return tag(
        "EquityCurve",
        CurveId=name,
        CurveDescription="",
        Currency=code,
        ForecastingCurve=f"{code}-ON",
        Type=kind,
        SpotQuote=f"EQUITY/PRICE/{name}/{code}",
        Quotes=quotes,
        DayCounter="A365",
    )


def _equity_vols(name, code):
    quoted(f"EQUITY_OPTION/RATE_LNVOL/{name}/{code}", {"1Y/ATMF": 0.2, "5Y/ATMF": 0.23})
    return tag(
        "EquityVolatility",
        CurveId=name,
        CurveDescription="",
        Currency=code,
        Dimension="ATM",
        Expiries="1Y,5Y",
    )


QUOTES["COMMODITY/PRICE/OIL/USD"] = 50.0
quoted(
    "COMMODITY_OPTION/RATE_LNVOL/OIL/USD",
    {f"{e}/{k}": vol + k / 1000 for e, vol in (("1Y", 0.25), ("5Y", 0.2)) for k in (40, 70)},
)
OTHER_CURVES = {
    "DefaultCurves": _default_curve(
        "BUYER",
        "HazardRate",
        "HAZARD_RATE/RATE",
        {"0Y": 0.01, "2Y": 0.015, "10Y": 0.02},
        DiscountCurve="",
        DayCounter="A360",
    )
    + _default_curve(
        "BANK",
        "SpreadCDS",
        "CDS/CREDIT_SPREAD",
        {"1Y": 0.006, "3Y": 0.009, "10Y": 0.012},
        DiscountCurve="Yield/USD/USD-3M",
        DayCounter="A365",
    ),
    "SwaptionVolatilities": _swaption_vols("EUR", "Normal", 0.007)
    + _swaption_vols("USD", "Lognormal", 0.3)
    + _swaption_vols("GBP", "Normal", 0.008),
    "FXVolatilities": _fx_vols("USD") + _fx_vols("GBP"),
    "EquityCurves": _equity(
        "KITE",
        "USD",
        "DividendYield",
        quoted("EQUITY_DIVIDEND/RATE/KITE/USD", {"3M": 0.01, "1Y": 0.02, "2022-09-15": 0.017}),
    )
    + _equity(
        "GLIDER",
        "EUR",
        "ForwardPrice",
        quoted("EQUITY_FWD/PRICE/GLIDER/EUR", {"6M": 99.0, "2021-06-18": 98.5}),
    ),
    "EquityVolatilities": _equity_vols("KITE", "USD") + _equity_vols("GLIDER", "EUR"),
    "CommodityCurves": tag(
        "CommodityCurve",
        CurveId="OIL",
        CurveDescription="",
        Currency="USD",
        SpotQuote="COMMODITY/PRICE/OIL/USD",
        Quotes=quoted("COMMODITY_FWD/PRICE/OIL/USD", {"2020-06-30": 53.0, "2022-12-30": 56.0}),
        DayCounter="A365",
        InterpolationMethod="Linear",
        Extrapolation="true",
    ),
    "CommodityVolatilities": tag(
        "CommodityVolatility",
        CurveId="OIL",
        CurveDescription="",
        Currency="USD",
        StrikeSurface=tag("Strikes", "40,70")
        + tag("Expiries", "1Y,5Y")
        + tag("TimeInterpolation", "Linear")
        + tag("StrikeInterpolation", "Linear")
        + tag("Extrapolation", "true")
        + tag("TimeExtrapolation", "Flat")
        + tag("StrikeExtrapolation", "Flat"),
        DayCounter="A365",
        Calendar="USD",
    ),
}


INDICES = {index: f"{code}-ON" for code, index in OVERNIGHT.items()} | {
    f"{TERM_INDICES[name[:3]]}-{name[4:]}": name for name in YIELD_CURVES if name.endswith("M")
}


def _section(name, element, key, entries, identity="default"):
    return tag(
        f'{name} id="{identity}"', *(tag(f'{element} {key}="{k}"', value) for k, value in entries.items())
    )


def _spec(name):
    return f"Yield/{name[:3] if '-' in name else 'EUR'}/{name}"


def todays_market():
    discounting = {
        "default": ("EUR-ON", "USD-UNDER-EUR", "GBP-UNDER-EUR"),
        "own": ("EUR-ON", "USD-ON", "GBP-ON"),
        "term": ("EUR-6M", "USD-3M", "GBP-6M"),
    }
    for name, curves in discounting.items():
        yield tag(f'Configuration id="{name}"', DiscountingCurvesId=name)
        yield _section(
            "DiscountingCurves",
            "DiscountingCurve",
            "currency",
            {each[:3]: _spec(each) for each in curves},
            name,
        )
    yield _section(
        "IndexForwardingCurves", "Index", "name", {index: _spec(name) for index, name in INDICES.items()}
    )
    yield _section("YieldCurves", "YieldCurve", "name", {name: _spec(name) for name in YIELD_CURVES})
    yield _section(
        "SwapIndexCurves",
        "SwapIndex",
        "name",
        {
            f"{code}-CMS-{term}": tag("Discounting", index)
            for code, index in OVERNIGHT.items()
            for term in ("1Y", "30Y")
        },
    )
    yield _section("FxSpots", "FxSpot", "pair", {f"EUR{code}": f"FX/EUR/{code}" for code in ("USD", "GBP")})
    yield _section(
        "FxVolatilities",
        "FxVolatility",
        "pair",
        {f"EUR{code}": f"FXVolatility/EUR/{code}/{code}" for code in ("USD", "GBP")},
    )
    yield _section(
        "SwaptionVolatilities",
        "SwaptionVolatility",
        "currency",
        {code: f"SwaptionVolatility/{code}/{code}" for code in OVERNIGHT},
    )
    yield _section(
        "DefaultCurves", "DefaultCurve", "name", {name: f"Default/USD/{name}" for name in ("BUYER", "BANK")}
    )
    for kind, names in (("Equity", {"KITE": "USD", "GLIDER": "EUR"}), ("Commodity", {"OIL": "USD"})):
        yield _section(
            f"{kind}Curves",
            f"{kind}Curve",
            "name",
            {name: f"{kind}/{code}/{name}" for name, code in names.items()},
        )
        yield _section(
            f"{kind}Volatilities",
            f"{kind}Volatility",
            "name",
            {name: f"{kind}Volatility/{code}/{name}" for name, code in names.items()},
        )
