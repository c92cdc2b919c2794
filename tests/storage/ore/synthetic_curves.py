"""Synthetic quotes, and a yield curve of every kind, in ORE's form."""

import math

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
