"""One synthetic market, stated for ORE and for us, and today's values of the test trades in it.

`python -m tests.storage.ore.ore_values` needs ORE's wheel, and writes its values to ore_values.json.
"""

import csv
import json
import math
import os
import tempfile
from datetime import timedelta
from pathlib import Path

from tests.storage.ore.portfolios import AS_OF, TRADES, portfolio, xml

VALUES = Path(__file__).with_suffix(".json")
CURVES = {"EUR": 0.02, "USD": 0.04, "SEK": 0.025}
INDICES = {"EUR-EURIBOR-3M": 0.022, "EUR-EURIBOR-6M": 0.024, "USD-SOFR": 0.042, "SEK-STIBOR-3M": 0.028}
SPOTS = {"USD": 1 / 1.05, "SEK": 0.09}
FX_VOL, EQUITY, DIVIDEND, EQUITY_VOL, OIL, OIL_VOL = 0.1, 100.0, 0.03, 0.25, 70.0, 0.3
HAZARD, RECOVERY, REVERSION, RATE_VOL = 0.03, 0.4, 0.03, 0.01
OIL_FORWARDS = {AS_OF + timedelta(days): OIL * math.exp(0.1 * days / 365) for days in (0, 365, 730, 3650)}


def zero_rates(name):
    """By days. Those that options rest on are flat, since ORE's barrier formulas take them to be."""
    first, slope = (CURVES[name], 0) if name in CURVES else (INDICES[name], 0.001)
    return {365 * years: first + slope * years for years in (1, 2, 3, 5, 12)}


def fixings():
    """They vary from day to day, so that a wrong day shows."""
    levels = INDICES | {"FX-ECB-EUR-USD": 1.05, "EQ-ACME": EQUITY, "COMM-OIL": OIL}
    for days in range(1, 200):
        day = AS_OF - timedelta(days)
        for name, level in levels.items():
            yield name, day, round(level * (1 + 0.1 * math.sin(days)), 6)


def _curve_files():
    quotes, curves = {}, ""

    def listed(some):
        quotes.update(some)
        return {"Quote": list(some)}

    def curve(tag, name, **terms):
        return xml(tag, CurveId=name, CurveDescription="", **terms)

    for name in CURVES | INDICES:
        zeros = listed(
            {f"ZERO/RATE/{name[:3]}/{name}/A365F/{days}D": rate for days, rate in zero_rates(name).items()}
        )
        segments = {"Direct": {"Type": "Zero", "Quotes": zeros, "Conventions": "ZERO"}}
        curves += curve(
            "YieldCurve",
            name,
            Currency=name[:3],
            DiscountCurve="",
            Segments=segments,
            InterpolationVariable="Discount",
            InterpolationMethod="LogLinear",
            YieldCurveDayCounter="A365F",
        )
    plain = {"DayCounter": "A365F", "Calendar": "NullCalendar"}
    quotes |= {f"FX/RATE/{name}/EUR": spot for name, spot in SPOTS.items()}
    quotes |= {f"FX_OPTION/RATE_LNVOL/USD/EUR/{tenor}/ATM": FX_VOL for tenor in ("1M", "10Y")}
    quotes |= {"EQUITY/PRICE/ACME/EUR": EQUITY, "RECOVERY_RATE/RATE/ISSUER/SR/EUR": RECOVERY}
    dividends = listed({f"EQUITY_DIVIDEND/RATE/ACME/EUR/{years}Y": DIVIDEND for years in (1, 10)})
    hazards = listed({f"HAZARD_RATE/RATE/ISSUER/SR/EUR/{years}Y": HAZARD for years in (1, 10)})
    forwards = listed({f"COMMODITY_FWD/PRICE/OIL/USD/{day}": price for day, price in OIL_FORWARDS.items()})
    equity_vol = listed({"EQUITY_OPTION/RATE_LNVOL/ACME/EUR/10Y/ATMF": EQUITY_VOL})
    oil_vol = listed({"COMMODITY_OPTION/RATE_LNVOL/OIL/USD/10Y/ATM/AtmFwd": OIL_VOL})
    quotes |= {f"CAPFLOOR/RATE_NVOL/EUR/{years}Y/6M/1/1/0": 1e-7 for years in (1, 10)}
    quotes["SWAPTION/RATE_NVOL/SEK/1Y/1Y/ATM"] = RATE_VOL
    rate_vols = plain | {"VolatilityType": "Normal", "Extrapolation": "Flat", "BusinessDayConvention": "U"}
    configuration = xml(
        "CurveConfiguration",
        YieldCurves=curves,
        FXVolatilities=curve(
            "FXVolatility", "USDEUR", Dimension="ATM", Expiries="1M,10Y", FXSpotID="FX/USD/EUR", **plain
        ),
        EquityCurves=curve(
            "EquityCurve",
            "ACME",
            Currency="EUR",
            ForecastingCurve="EUR",
            Type="DividendYield",
            SpotQuote="EQUITY/PRICE/ACME/EUR",
            Quotes=dividends,
            **plain | {"Calendar": "TARGET"},
        ),
        EquityVolatilities=curve("EquityVolatility", "ACME", Currency="EUR", Constant=equity_vol, **plain),
        CommodityCurves=curve(
            "CommodityCurve",
            "OIL",
            Currency="USD",
            Quotes=forwards,
            DayCounter="A365F",
            InterpolationMethod="LogLinear",
        ),
        CommodityVolatilities=curve("CommodityVolatility", "OIL", Currency="USD", Constant=oil_vol, **plain),
        DefaultCurves=curve(
            "DefaultCurve",
            "ISSUER",
            Currency="EUR",
            Type="HazardRate",
            DiscountCurve="",
            DayCounter="A365F",
            RecoveryRate="RECOVERY_RATE/RATE/ISSUER/SR/EUR",
            Quotes=hazards,
            Conventions="CDS",
        ),
        CapFloorVolatilities=curve(
            "CapFloorVolatility",
            "EUR",
            IncludeAtm=True,
            Tenors="1Y,10Y",
            Index="EUR-EURIBOR-6M",
            DiscountCurve="Yield/EUR/EUR",
            InputType="OptionletVolatilities",
            **rate_vols,
        ),
        SwaptionVolatilities=curve(
            "SwaptionVolatility",
            "SEK",
            Dimension="ATM",
            OptionTenors="1Y",
            SwapTenors="1Y",
            ShortSwapIndexBase="SEK-CMS-1Y",
            SwapIndexBase="SEK-CMS-1Y",
            **rate_vols,
        ),
    )
    return {
        "curveConfigFile": configuration,
        "marketDataFile": "".join(f"{AS_OF} {name} {quote}\n" for name, quote in quotes.items()),
    }


def _todays_market():
    sections = {
        ("DiscountingCurves", "DiscountingCurve currency"): {name: f"Yield/{name}/{name}" for name in CURVES},
        ("IndexForwardingCurves", "Index name"): {name: f"Yield/{name[:3]}/{name}" for name in INDICES},
        ("FxSpots", "FxSpot pair"): {f"{name}EUR": f"FX/{name}/EUR" for name in SPOTS},
        ("FxVolatilities", "FxVolatility pair"): {"USDEUR": "FXVolatility/USD/EUR/USDEUR"},
        ("EquityCurves", "EquityCurve name"): {"ACME": "Equity/EUR/ACME"},
        ("EquityVolatilities", "EquityVolatility name"): {"ACME": "EquityVolatility/EUR/ACME"},
        ("CommodityCurves", "CommodityCurve name"): {"OIL": "Commodity/USD/OIL"},
        ("CommodityVolatilities", "CommodityVolatility name"): {"OIL": "CommodityVolatility/USD/OIL"},
        ("DefaultCurves", "DefaultCurve name"): dict.fromkeys(["ISSUER", "ISSUER_5Y"], "Default/EUR/ISSUER"),
        ("CapFloorVolatilities", "CapFloorVolatility key"): {"EUR": "CapFloorVolatility/EUR/EUR"},
        ("SwaptionVolatilities", "SwaptionVolatility key"): {"SEK": "SwaptionVolatility/SEK/SEK"},
        ("SwapIndexCurves", "SwapIndex name"): {"SEK-CMS-1Y": xml("Discounting", "SEK-STIBOR-3M")},
    }
    parts = (
        xml(f'{section} id="default"', *(xml(f'{key}="{name}"', spec) for name, spec in entries.items()))
        for (section, key), entries in sections.items()
    )
    return xml("TodaysMarket", xml('Configuration id="default"'), *parts)


def _conventions():
    return xml(
        "Conventions",
        Zero={
            "Id": "ZERO",
            "TenorBased": True,
            "DayCounter": "A365F",
            "Compounding": "Continuous",
            "TenorCalendar": "NullCalendar",
            "SpotLag": 0,
            "RollConvention": "U",
        },
        CDS={
            "Id": "CDS",
            "SettlementDays": 0,
            "Calendar": "NullCalendar",
            "Frequency": "Quarterly",
            "PaymentConvention": "U",
            "Rule": "Forward",
            "DayCounter": "A365F",
            "SettlesAccrual": True,
            "PaysAtDefaultTime": True,
        },
        FX=[
            {
                "Id": f"{name}-EUR",
                "SpotDays": 0,
                "SourceCurrency": name,
                "TargetCurrency": "EUR",
                "PointsFactor": 1,
                "AdvanceCalendar": "TARGET",
            }
            for name in SPOTS
        ],
        Swap={
            "Id": "SEK",
            "FixedCalendar": "SEK",
            "FixedFrequency": "Annual",
            "FixedConvention": "MF",
            "FixedDayCounter": "30E/360",
            "Index": "SEK-STIBOR-3M",
        },
        SwapIndex={"Id": "SEK-CMS-1Y", "Conventions": "SEK"},
    )


def _parameters(tag, values):
    return xml(tag, *(xml(f'Parameter name="{name}"', str(value)) for name, value in values.items()))


_ENGINES = """
Swap DiscountedCashflows DiscountingSwapEngine
CrossCurrencySwap DiscountedCashflows DiscountingCrossCurrencySwapEngine
FxForward DiscountedCashflows DiscountingFxForwardEngine
EquityForward DiscountedCashflows DiscountingEquityForwardEngine
CommodityForward DiscountedCashflows DiscountingCommodityForwardEngine
CommoditySwap DiscountedCashflows CommoditySwapEngine
CreditDefaultSwap DiscountedCashflows MidPointCdsEngine
IndexCreditDefaultSwap DiscountedCashflows MidPointIndexCdsEngine
CapFloor IborCapModel IborCapEngine
CapFlooredIborLeg BlackOrBachelier BlackIborCouponPricer
FxOption GarmanKohlhagen AnalyticEuropeanEngine
FxDigitalOption GarmanKohlhagen AnalyticEuropeanEngine
FxDigitalOptionEuropeanCS GarmanKohlhagen AnalyticCashSettledEuropeanEngine
FxBarrierOption GarmanKohlhagen AnalyticBarrierEngine
FxDoubleBarrierOption GarmanKohlhagen AnalyticDoubleBarrierEngine
FxDigitalBarrierOption GarmanKohlhagen FdBlackScholesBarrierEngine
FxTouchOption GarmanKohlhagen AnalyticDigitalAmericanEngine
FxDoubleTouchOption GarmanKohlhagen AnalyticDoubleBarrierBinaryEngine
EquityOption BlackScholesMerton AnalyticEuropeanEngine
EquityOptionAmerican BlackScholesMerton FdBlackScholesVanillaEngine
EquityDigitalOption BlackScholesMerton AnalyticEuropeanEngine
EquityBarrierOption BlackScholesMerton AnalyticBarrierEngine
EquityTouchOption BlackScholesMerton AnalyticDigitalAmericanEngine
EquityAsianOptionArithmeticPrice BlackScholesMerton TurnbullWakemanAsianEngine
CommodityOption BlackScholes AnalyticEuropeanEngine
CommodityAveragePriceOption Black AnalyticalApproximation
EuropeanSwaption LGM Grid
BermudanSwaption_NonStandard LGM Grid
EquityLeg DiscountedCashflows EquityCouponPricer
"""


def _engines():
    model = {
        "Calibration": "None",
        "CalibrationStrategy": "None",
        "Reversion": REVERSION,
        "Volatility": RATE_VOL,
    }
    model |= {
        "ReversionType": "HullWhite",
        "VolatilityType": "HullWhite",
        "ShiftHorizon": 0,
        "Tolerance": 1e-4,
    }
    engine = {"sx": 7, "nx": 100, "sy": 7, "ny": 100, "Curve": "Index", "beta": 0}
    engine |= {"Scheme": "Douglas", "TimeGridPerYear": 2000, "XGrid": 2000, "DampingSteps": 10}
    settings = _parameters("ModelParameters", model), _parameters("EngineParameters", engine)
    rows = map(str.split, _ENGINES.strip().splitlines())
    return xml(
        "PricingEngines",
        *(
            xml(f'Product type="{kind}"', *settings, Model=model, Engine=engine)
            for kind, model, engine in rows
        ),
    )


def values_by_ore(trades):
    """In euros. It works in the current folder."""
    import ORE

    files = _curve_files() | {
        "fixingDataFile": "".join(f"{day} {name} {value}\n" for name, day, value in fixings()),
        "marketConfigFile": _todays_market(),
        "conventionsFile": _conventions(),
        "pricingEnginesFile": _engines(),
        "portfolioFile": portfolio(**trades),
    }
    for name, text in files.items():
        Path(name).write_text(text)
    setup = {"asofDate": AS_OF, "inputPath": ".", "outputPath": ".", "logFile": "log.txt", "logMask": 7}
    setup |= {"implyTodaysFixings": "Y"} | {name: name for name in files}
    analytics = (
        _parameters(f'Analytic type="{kind}"', {"active": "Y", "baseCurrency": "EUR"})
        for kind in ("npv", "cashflow")
    )
    Path("ore.xml").write_text(xml("ORE", _parameters("Setup", setup), xml("Analytics", *analytics)))
    parameters = ORE.Parameters()
    parameters.fromFile("ore.xml")
    ORE.OREApp(parameters, False).run()
    with Path("npv.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if row["TradeType"] != "Failed" and row["NPV(Base)"] != "#N/A"
        ]
    return {row["#TradeId"]: round(float(row["NPV(Base)"]), 2) for row in rows}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        values = values_by_ore(TRADES)
        if lacking := TRADES.keys() - values.keys():
            raise SystemExit(f"ORE did not value {sorted(lacking)}:\n{Path('log.txt').read_text()}")
    VALUES.write_text(json.dumps(values, indent=1) + "\n")
