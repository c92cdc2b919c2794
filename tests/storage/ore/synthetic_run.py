"""A synthetic ORE input folder, with a curve of every kind. Its parts are text that a test may change."""

import math
from dataclasses import dataclass, field

from cvagraph_core.market.tenor import Tenor


def tag(name, *inside, **children):
    """`name` may carry attributes."""
    body = "".join(map(str, inside)) + "".join(tag(key, value) for key, value in children.items())
    return f"<{name}>{body}</{name.split()[0]}>\n"


def parameters(**values):
    return "".join(tag(f'Parameter name="{name}"', value) for name, value in values.items())


def _rate(level, term):
    """Rising and humped, so that interpolation matters."""
    time = Tenor.parse(term).rough_days / 365
    return round(level + 0.012 * (1 - math.exp(-time / 4)) - 0.0002 * time + 0.0004 * math.sin(3 * time), 6)


SHORT, LONG = ["1W", "1M", "3M", "6M", "1Y", "1Y6M"], ["2Y", "3Y", "5Y", "7Y", "10Y", "15Y"]
QUOTES = {"FX/RATE/EUR/USD": 1.12, "FX/RATE/EUR/GBP": 0.79, "FX/RATE/USD/JPY": 115.0}


def quoted(stem, values, element="Quote"):
    QUOTES.update({f"{stem}/{term}": value for term, value in values.items()})
    return "".join(tag(element, f"{stem}/{term}") for term in values)


def rates(stem, level, terms):
    return quoted(stem, {term: _rate(level, term) for term in terms})


def spreads(stem, level, terms):
    return quoted(stem, {term: round(level * (1 - 0.04 * k), 7) for k, term in enumerate(terms)})


def segment(element, kind, quotes, convention, **more):
    return tag(element, Type=kind, Quotes=quotes, Conventions=convention, **more)


def curve(name, currency, under, *segments, **more):
    return tag(
        "YieldCurve",
        CurveId=name,
        CurveDescription="",
        Currency=currency,
        DiscountCurve=under,
        Segments="".join(segments),
        **more,
    )


def overnight_curve(name, currency, level, lag=2, **more):
    return curve(
        name,
        currency,
        name,
        segment("Simple", "Deposit", rates(f"MM/RATE/{currency}/0D", level, ["1D"]), f"{currency}-NIGHT"),
        segment(
            "Simple",
            "OIS",
            rates(f"IR_SWAP/RATE/{currency}/{lag}D/1D", level, SHORT + LONG),
            f"{currency}-OIS",
        ),
        **more,
    )


def term_curve(name, currency, months, level, lag=2, under=None, **more):
    waits = {f"{wait}M/{months}M": _rate(level, f"{2 * wait + months}M") for wait in (1, 3, 6)}
    return curve(
        name,
        currency,
        f"{currency}-ON" if under is None else under,
        segment(
            "Simple",
            "Deposit",
            rates(f"MM/RATE/{currency}/{lag}D", level, ["1W", f"{months}M"]),
            f"{currency}-DEPOSIT",
        ),
        segment("Simple", "FRA", quoted(f"FRA/RATE/{currency}", waits), f"{currency}-{months}M-FRA"),
        segment(
            "Simple",
            "Swap",
            rates(f"IR_SWAP/RATE/{currency}/{lag}D/{months}M", level, LONG),
            f"{currency}-{months}M-SWAP",
        ),
        **more,
    )


def basis_curve(name, currency, months, level, kind, spread, convention, lag=2, **curves):
    deposit = quoted(f"MM/RATE/{currency}/{lag}D", {f"{months}M": _rate(level, f"{months}M")})
    return curve(
        name,
        currency,
        f"{currency}-ON",
        segment("Simple", "Deposit", deposit, f"{currency}-DEPOSIT"),
        segment(
            "TenorBasis",
            kind,
            spreads(f"BASIS_SWAP/BASIS_SPREAD/6M/{months}M/{currency}", spread, LONG),
            convention,
            **curves,
        ),
    )


def across_curve(currency, points, own):
    known = {"DiscountCurve": "EUR-ON", "SpotRate": f"FX/RATE/EUR/{currency}"}
    forwards = quoted(f"FXFWD/RATE/EUR/{currency}", {"3M": points / 4.2, "6M": points / 2.05, "1Y": points})
    swaps = spreads(f"CC_BASIS_SWAP/BASIS_SPREAD/EUR/3M/{currency}/3M", -0.005, LONG)
    return curve(
        f"{currency}-UNDER-EUR",
        currency,
        "",
        segment("CrossCurrency", "FX Forward", forwards, f"EUR-{currency}-FX", **known),
        segment(
            "CrossCurrency",
            "Cross Currency Basis Swap",
            swaps,
            f"EUR-{currency}-BASIS",
            **known,
            ProjectionCurveDomestic=own,
            ProjectionCurveForeign="EUR-3M",
        ),
    )


def _average_quotes():
    return "".join(
        tag(
            "CompositeQuote",
            quoted("IR_SWAP/RATE/USD/2D/3M", {term: _rate(0.023, term)}, "RateQuote"),
            quoted("BASIS_SWAP/BASIS_SPREAD/3M/1D/USD", {term: 0.0025}, "SpreadQuote"),
        )
        for term in LONG
    )


def _zeros():
    return segment("Direct", "Zero", rates("ZERO/RATE/EUR/ZEROS/A360", 0.01, ["6M", *LONG]), "ZERO")


def _futures():
    prices = {f"{month}/XYZ/3M": 98.8 - 0.07 * k for k, month in enumerate(["2019-12", "2020-03", "2020-06"])}
    return segment("Simple", "Future", quoted("MM_FUTURE/PRICE/EUR", prices), "EUR-FUTURE", Priority=0)


def _ratio():
    roles = {
        "Base": ("EUR", "EUR-ON"),
        "Numerator": ("USD", "USD-ON"),
        "Denominator": ("USD", "USD-UNDER-EUR"),
    }
    return tag(
        "DiscountRatio",
        tag("Type", "Discount Ratio"),
        *(tag(f'{role}Curve currency="{code}"', name) for role, (code, name) in roles.items()),
    )


YIELD_CURVES = {
    "EUR-ON": overnight_curve("EUR-ON", "EUR", 0.008),
    "USD-ON": overnight_curve("USD-ON", "USD", 0.02),
    "GBP-ON": overnight_curve("GBP-ON", "GBP", 0.015, lag=0),
    "EUR-6M": term_curve("EUR-6M", "EUR", 6, 0.012),
    "EUR-3M": term_curve("EUR-3M", "EUR", 3, 0.0105),
    "USD-3M": term_curve("USD-3M", "USD", 3, 0.023),
    "GBP-6M": term_curve("GBP-6M", "GBP", 6, 0.019, lag=0),
    "EUR-12M": basis_curve(
        "EUR-12M",
        "EUR",
        12,
        0.0135,
        "Tenor Basis Two Swaps",
        0.0016,
        "EUR-TWO-SWAPS",
        ProjectionCurvePay="EUR-12M",
        ProjectionCurveReceive="EUR-6M",
    ),
    "USD-6M": basis_curve(
        "USD-6M",
        "USD",
        6,
        0.0245,
        "Tenor Basis Swap",
        0.0014,
        "USD-BASIS",
        ProjectionCurvePay="USD-6M",
        ProjectionCurveReceive="USD-3M",
    ),
    "GBP-3M": basis_curve(
        "GBP-3M",
        "GBP",
        3,
        0.0175,
        "Tenor Basis Swap",
        0.0013,
        "GBP-BASIS",
        lag=0,
        ProjectionCurvePay="GBP-6M",
    ),
    "USD-UNDER-EUR": across_curve("USD", 190.0, "USD-3M"),
    "GBP-UNDER-EUR": across_curve("GBP", 21.0, "GBP-3M"),
    "USD-AVERAGE": curve(
        "USD-AVERAGE", "USD", "", segment("AverageOIS", "Average OIS", _average_quotes(), "USD-AVERAGE")
    ),
    "EUR-FUTURES": curve(
        "EUR-FUTURES",
        "EUR",
        "EUR-ON",
        _futures(),
        segment(
            "Simple",
            "Swap",
            rates("IR_SWAP/RATE/EUR/2D/3M", 0.0105, ["1Y", *LONG]),
            "EUR-3M-SWAP",
            Priority=1,
        ),
    ),
    "EUR-LINEAR": overnight_curve(
        "EUR-LINEAR", "EUR", 0.008, InterpolationVariable="Zero", InterpolationMethod="Linear"
    ),
    "EUR-CUBIC": term_curve(
        "EUR-CUBIC",
        "EUR",
        6,
        0.012,
        under="",
        InterpolationVariable="Discount",
        InterpolationMethod="LogCubicSpline",
    ),
    "EUR-ZEROS": curve("EUR-ZEROS", "EUR", "", _zeros()),
    "EUR-FACTORS": curve(
        "EUR-FACTORS",
        "EUR",
        "",
        segment("Direct", "Discount", tag("Quote", "DISCOUNT/RATE/EUR/FACTORS/*"), "ZERO"),
    ),
    "EUR-RATIO": curve("EUR-RATIO", "EUR", "", _ratio()),
    "BORROW": curve(
        "BORROW",
        "EUR",
        "",
        segment(
            "ZeroSpread",
            "Zero Spread",
            quoted("ZERO/YIELD_SPREAD/EUR/BORROW/A360", {"2Y": 0.004, "10Y": 0.006}),
            "ZERO",
            ReferenceCurve="EUR-ON",
        ),
    ),
}
quoted("DISCOUNT/RATE/EUR/FACTORS", {"1Y": 0.99, "2024-06-28": 0.94, "10Y": 0.85})

TERM_INDICES = {"EUR": "EUR-EURIBOR", "USD": "USD-LIBOR", "GBP": "GBP-LIBOR"}
OVERNIGHT = {"EUR": "EUR-EONIA", "USD": "USD-FedFunds", "GBP": "GBP-SONIA"}


def _conventions():
    fixed = {
        "EUR": ("TARGET", "Annual", "30/360"),
        "USD": ("US,UK", "Semiannual", "30/360"),
        "GBP": ("UK", "Semiannual", "A365"),
    }
    for code, (calendar, frequency, day_count) in fixed.items():
        yield tag("Deposit", Id=f"{code}-NIGHT", IndexBased="true", Index=OVERNIGHT[code])
        yield tag("Deposit", Id=f"{code}-DEPOSIT", IndexBased="true", Index=TERM_INDICES[code])
        lags = {"EUR": (2, 1, "A360"), "USD": (2, 2, "A360"), "GBP": (0, 0, "A365")}[code]
        yield tag(
            "OIS",
            Id=f"{code}-OIS",
            SpotLag=lags[0],
            Index=OVERNIGHT[code],
            FixedDayCounter=lags[2],
            PaymentLag=lags[1],
            EOM="false",
            FixedFrequency="Annual",
            FixedConvention="Following",
            FixedPaymentConvention="Following",
            Rule="Backward",
            RateCutoff=1,
        )
        for months in ("3M", "6M"):
            index = f"{TERM_INDICES[code]}-{months}"
            yield tag("FRA", Id=f"{code}-{months}-FRA", Index=index)
            yield tag(
                "Swap",
                Id=f"{code}-{months}-SWAP",
                FixedCalendar=calendar,
                FixedFrequency=frequency,
                FixedConvention="MF",
                FixedDayCounter=day_count,
                Index=index,
            )
        for term, months in (("1Y", "3M"), ("30Y", "3M" if code == "USD" else "6M")):
            yield tag("SwapIndex", Id=f"{code}-CMS-{term}", Conventions=f"{code}-{months}-SWAP")
    for code, days, resets in (("USD", 0, "Y"), ("GBP", 2, "N")):
        calendar = "TARGET,US,UK" if code == "USD" else "TARGET,UK"
        yield tag(
            "FX",
            Id=f"EUR-{code}-FX",
            SpotDays=days,
            SourceCurrency="EUR",
            TargetCurrency=code,
            PointsFactor=10000,
            AdvanceCalendar=calendar,
            SpotRelative="true",
        )
        flat, spread = (
            ("USD-LIBOR-3M", "EUR-EURIBOR-3M") if code == "USD" else ("EUR-EURIBOR-3M", "GBP-LIBOR-3M")
        )
        yield tag(
            "CrossCurrencyBasis",
            Id=f"EUR-{code}-BASIS",
            SettlementDays=2,
            SettlementCalendar=calendar,
            RollConvention="MF",
            FlatIndex=flat,
            SpreadIndex=spread,
            IsResettable=resets,
        )
    sides = {
        f"{side}Fixed{term}": value
        for side in ("Long", "Short")
        for term, value in (("Frequency", "Annual"), ("Convention", "MF"), ("DayCounter", "30/360"))
    }
    yield tag(
        "TenorBasisTwoSwap",
        Id="EUR-TWO-SWAPS",
        Calendar="TARGET",
        LongIndex="EUR-EURIBOR-12M",
        ShortIndex="EUR-EURIBOR-6M",
        LongMinusShort="true",
        **sides,
    )
    yield tag(
        "TenorBasisSwap",
        Id="USD-BASIS",
        PayIndex="USD-LIBOR-6M",
        ReceiveIndex="USD-LIBOR-3M",
        ReceiveFrequency="6M",
        SpreadOnRec="true",
        IncludeSpread="false",
        SubPeriodsCouponType="Compounding",
    )
    yield tag("TenorBasisSwap", Id="GBP-BASIS", PayIndex="GBP-LIBOR-6M", ReceiveIndex="GBP-LIBOR-3M")
    yield tag(
        "AverageOIS",
        Id="USD-AVERAGE",
        SpotLag=2,
        FixedTenor="6M",
        FixedDayCounter="30/360",
        FixedCalendar="US",
        FixedConvention="MF",
        FixedPaymentConvention="MF",
        Index="USD-FedFunds",
        OnTenor="3M",
        RateCutoff=2,
    )
    yield tag("Future", Id="EUR-FUTURE", Index="EUR-EURIBOR-3M")
    yield tag(
        "Zero",
        Id="ZERO",
        TenorBased="true",
        DayCounter="A360",
        Compounding="Compounded",
        CompoundingFrequency="Annual",
        TenorCalendar="TARGET",
        SpotLag=2,
        SpotCalendar="TARGET",
        RollConvention="F",
        EOM="false",
    )
    yield tag(
        "CDS",
        Id="CDS",
        SettlementDays=1,
        Calendar="WeekendsOnly",
        Frequency="Quarterly",
        PaymentConvention="Following",
        Rule="CDS2015",
        DayCounter="A360",
        SettlesAccrual="true",
        PaysAtDefaultTime="true",
    )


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


def _section(name, element, key, entries, identity="default"):
    return tag(
        f'{name} id="{identity}"', *(tag(f'{element} {key}="{k}"', value) for k, value in entries.items())
    )


def _spec(name):
    return f"Yield/{name[:3] if '-' in name else 'EUR'}/{name}"


def _todays_market():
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
    indices = {index: f"{code}-ON" for code, index in OVERNIGHT.items()}
    indices |= {f"{TERM_INDICES[name[:3]]}-{name[4:]}": name for name in YIELD_CURVES if name.endswith("M")}
    yield _section(
        "IndexForwardingCurves", "Index", "name", {index: _spec(name) for index, name in indices.items()}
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


def _vol(element, value, **more):
    return tag(
        element,
        Calibrate="N",
        ParamType="Piecewise",
        TimeGrid="2.0",
        InitialValue=f"{value}, {1.2 * value:g}",
        **more,
    )


def _simulation():
    options = tag("CalibrationOptions", Expiries="1Y, 2Y, 5Y", Strikes="")
    reversion = tag(
        "Reversion",
        Calibrate="false",
        ReversionType="HullWhite",
        ParamType="Constant",
        TimeGrid="",
        InitialValue=0.04,
    )
    swaptions = tag("CalibrationSwaptions", Expiries="1Y, 2Y, 4Y", Terms="5Y, 4Y, 2Y", Strikes="")
    season = tag("Seasonality", Calibrate="false", ParamType="Constant", TimeGrid="", InitialValue=-0.1)
    shift = tag("ParameterTransformation", ShiftHorizon=0, Scaling=1)
    pairs = {
        ("IR:EUR", "IR:USD"): 0.4,
        ("IR:EUR", "FX:USDEUR"): -0.2,
        ("FX:USDEUR", "FX:GBPEUR"): 0.5,
        ("EQ:KITE", "FX:USDEUR"): -0.3,
    }
    currencies = tag("Currencies", *(tag("Currency", code) for code in OVERNIGHT))
    model = tag(
        "CrossAssetModel",
        tag("DomesticCcy", "EUR"),
        currencies,
        Equities=tag("Equity", "KITE") + tag("Equity", "GLIDER"),
        Commodities=tag("Commodity", "OIL"),
        BootstrapTolerance=0.0001,
        InterestRateModels=tag(
            'LGM ccy="default"',
            _vol("Volatility", 0.007, VolatilityType="Hagan"),
            reversion,
            swaptions,
            shift,
            CalibrationType="Bootstrap",
        ),
        ForeignExchangeModels=tag(
            'CrossCcyLGM foreignCcy="default"',
            _vol("Sigma", 0.1),
            options,
            DomesticCcy="EUR",
            CalibrationType="Bootstrap",
        ),
        EquityModels="".join(
            tag(
                f'CrossAssetLGM name="{name}"',
                _vol("Sigma", 0.2),
                options,
                Currency=code,
                CalibrationType="Bootstrap",
            )
            for name, code in (("KITE", "USD"), ("GLIDER", "EUR"))
        ),
        CommodityModels=tag(
            'CommoditySchwartz name="OIL"',
            tag("Sigma", Calibrate="N", InitialValue=0.3),
            tag("Kappa", Calibrate="false", InitialValue=0.0),
            options,
            season,
            Currency="USD",
            CalibrationType="BestFit",
            DriftFreeState="true",
        ),
        InstantaneousCorrelations="".join(
            tag(f'Correlation factor1="{a}" factor2="{b}"', value) for (a, b), value in pairs.items()
        ),
    )
    sampling = tag(
        "Parameters", Grid="26,3M", Calendar="EUR,USD", Sequence="SobolBrownianBridge", Seed=7, Samples=256
    )
    return tag("Simulation", sampling, model, tag("Market", tag("BaseCurrency", "EUR"), currencies))


def _leg(kind, terms, payer, code, notional, tenor, day_count, start, end):
    rules = tag(
        "Rules",
        StartDate=start,
        EndDate=end,
        Tenor=tenor,
        Calendar="TARGET",
        Convention="MF",
        TermConvention="MF",
        Rule="Forward",
    )
    return tag(
        "LegData",
        terms,
        LegType=kind,
        Payer=payer,
        Currency=code,
        Notionals=tag("Notional", notional),
        DayCounter=day_count,
        PaymentConvention="MF",
        ScheduleData=rules,
    )


def trade(name, kind, *inside, netting_set="SET", **terms):
    envelope = tag("Envelope", CounterParty="BUYER", NettingSetId=netting_set)
    return tag(f'Trade id="{name}"', tag("TradeType", kind), envelope, tag(f"{kind}Data", *inside, **terms))


def swap(name, index, rate=0.02, start="2019-10-15", end="2025-10-15", netting_set="SET"):
    code, tenor = index[:3], index.split("-")[2] if index.count("-") > 1 else "1Y"
    fixed = _leg(
        "Fixed", tag("FixedLegData", Rates=tag("Rate", rate)), "true", code, 1e7, "1Y", "30/360", start, end
    )
    floating = _leg(
        "Floating",
        tag("FloatingLegData", Index=index, Spreads=tag("Spread", 0)),
        "false",
        code,
        1e7,
        tenor,
        "A360",
        start,
        end,
    )
    return trade(name, "Swap", fixed, floating, netting_set=netting_set)


def fx_forward(name, code, strike, netting_set="SET"):
    return trade(
        name,
        "FxForward",
        netting_set=netting_set,
        ValueDate="2024-09-16",
        BoughtCurrency="EUR",
        BoughtAmount=1e7,
        SoldCurrency=code,
        SoldAmount=1e7 * strike,
    )


def price_forward(name, kind, underlying, code, strike, maturity="2023-03-15", netting_set="SET"):
    side = {"LongShort" if kind == "Equity" else "Position": "Long"}
    return trade(
        name,
        f"{kind}Forward",
        netting_set=netting_set,
        **side,
        Maturity=maturity,
        Name=underlying,
        Currency=code,
        Strike=strike,
        Quantity=1e5,
    )


def csa(name, margin_period="2W", threshold=0):
    terms = tag(
        "CSADetails",
        Bilateral="Bilateral",
        CSACurrency="EUR",
        Index="EUR-EONIA",
        ThresholdPay=threshold,
        ThresholdReceive=threshold,
        MinimumTransferAmountPay=0,
        MinimumTransferAmountReceive=0,
        IndependentAmount=tag("IndependentAmountHeld", 0) + tag("IndependentAmountType", "FIXED"),
        MarginingFrequency=tag("CallFrequency", "1D") + tag("PostFrequency", "1D"),
        MarginPeriodOfRisk=margin_period,
        CollateralCompoundingSpreadReceive=0,
        CollateralCompoundingSpreadPay=0,
        EligibleCollaterals=tag("Currencies", Currency="EUR"),
    )
    return tag("NettingSet", terms, NettingSetId=name, ActiveCSAFlag="true")


_FILES = {
    "marketDataFile": "market.txt",
    "fixingDataFile": "fixings.txt",
    "curveConfigFile": "curves.xml",
    "conventionsFile": "conventions.xml",
    "marketConfigFile": "today.xml",
    "pricingEnginesFile": "engines.xml",
    "portfolioFile": "portfolio.xml",
}


def _main_file(as_of):
    setup = parameters(
        asofDate=as_of,
        inputPath="Input",
        outputPath="Output",
        logFile="log.txt",
        implyTodaysFixings="N",
        **_FILES,
    )
    analytics = {
        "npv": {"outputFileName": "npv.csv"},
        "simulation": {"simulationConfigFile": "simulation.xml", "pricingEnginesFile": "engines.xml"},
        "xva": {
            "csaFile": "netting.xml",
            "cva": "Y",
            "dva": "Y",
            "dvaName": "BANK",
            "quantile": 0.99,
            "exposureProfiles": "Y",
        },
    }
    listed = (
        tag(f'Analytic type="{kind}"', parameters(active="Y", baseCurrency="EUR", **own))
        for kind, own in analytics.items()
    )
    markets = parameters(
        lgmcalibration="own", fxcalibration="default", pricing="default", simulation="default"
    )
    return tag("ORE", Setup=setup, Markets=markets, Analytics="".join(listed))


@dataclass
class Run:
    files: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, *trades, as_of="2019-08-29", netting=""):
        sections = "".join(tag(name, body) for name, body in OTHER_CURVES.items())
        return cls(
            {
                "ore.xml": _main_file(as_of),
                "market.txt": "# synthetic\n"
                + "".join(f"{as_of} {name} {value}\n" for name, value in QUOTES.items()),
                "fixings.txt": "2019-04-11 EUR-EURIBOR-6M 0.0118\n2019-04-11 CHF-LIBOR-6M -0.006\n",
                "curves.xml": tag("CurveConfiguration", tag("YieldCurves", *YIELD_CURVES.values()), sections),
                "conventions.xml": tag("Conventions", *_conventions()),
                "today.xml": tag("TodaysMarket", *_todays_market()),
                "simulation.xml": _simulation(),
                "netting.xml": tag(
                    "NettingSetDefinitions",
                    netting or tag("NettingSet", NettingSetId="SET", ActiveCSAFlag="false"),
                ),
                "portfolio.xml": tag("Portfolio", *trades),
            }
        )

    def changed(self, file, old, new):
        assert old in self.files[file], old
        return Run(self.files | {file: self.files[file].replace(old, new)})

    def with_xva(self, **values):
        return self.changed(
            "ore.xml", '<Parameter name="cva">', parameters(**values) + '<Parameter name="cva">'
        )

    def calibrated(self):
        return self.changed("simulation.xml", "<Calibrate>N<", "<Calibrate>Y<")

    def write(self, folder):
        """As ORE's users lay it out. Returns the path of ore.xml."""
        (folder / "Input").mkdir(parents=True, exist_ok=True)
        for name, text in self.files.items():
            (folder / "Input" / name).write_text(text)
        return folder / "Input" / "ore.xml"
