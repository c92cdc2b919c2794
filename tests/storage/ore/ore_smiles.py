"""The synthetic run with smiles of each kind, and options that are struck on their quotes and between them.

`python -m tests.storage.ore.ore_smiles` needs ORE's wheel, and writes its values to ore_smiles.json.
"""

import csv
import json
import os
import re
import tempfile
from itertools import product
from pathlib import Path

from tests.storage.ore.portfolios import option, xml
from tests.storage.ore.synthetic_curves import QUOTES, tag
from tests.storage.ore.synthetic_run import Run, leg, trade

VALUES = Path(__file__).with_suffix(".json")
AS_OF = "2019-08-29"


def _fx_option(name, strike, day, kind="Call"):
    amounts = {
        "BoughtCurrency": "EUR",
        "BoughtAmount": 1e7,
        "SoldCurrency": "USD",
        "SoldAmount": 1e7 * strike,
    }
    return trade(name, "FxOption", xml("OptionData", **option(kind, day)), **amounts)


def _price_option(name, kind, underlying, strike, day):
    terms = {"Name": underlying, "Currency": "USD", "Strike": strike, "Quantity": 1e5}
    return trade(name, f"{kind}Option", xml("OptionData", **option("Put", day)), **terms)


def _floating(start, end, payer="false"):
    terms = tag("FloatingLegData", Index="EUR-EURIBOR-6M", Spreads=tag("Spread", 0))
    return leg("Floating", terms, payer, "EUR", 1e7, "6M", "A360", start, end)


def _cap(name, kind, strike, end):
    return trade(
        name, "CapFloor", _floating("2020-03-02", end), LongShort="Long", **{f"{kind}s": tag(kind, strike)}
    )


def _swaption(name, rate, day, start, end):
    fixed = leg(
        "Fixed", tag("FixedLegData", Rates=tag("Rate", rate)), "true", "EUR", 1e7, "1Y", "30/360", start, end
    )
    terms = xml("OptionData", **option("Call", day, Settlement="Physical"))
    return trade(name, "Swaption", terms, fixed, _floating(start, end))


TRADES = {
    name: make(name, *terms)
    for name, (make, *terms) in {
        "fx low": (_fx_option, 1.06, "2020-08-31", "Put"),
        "fx high": (_fx_option, 1.22, "2020-08-31"),
        "fx long": (_fx_option, 1.33, "2022-08-29"),
        "fx between": (_fx_option, 1.2, "2021-06-15"),
        "equity quoted": (_price_option, "Equity", "KITE", 80, "2020-08-31"),
        "equity between": (_price_option, "Equity", "KITE", 92, "2022-03-15"),
        "oil quoted": (_price_option, "Commodity", "OIL", 40, "2020-08-31"),
        "cap quoted": (_cap, "Cap", 0.03, "2024-09-02"),
        "floor quoted": (_cap, "Floor", 0.005, "2029-09-02"),
        "floor between": (_cap, "Floor", 0.01, "2026-09-02"),
        "swaption": (_swaption, 0.025, "2022-08-29", "2022-08-31", "2027-08-31"),
        "swaption between": (_swaption, 0.012, "2021-03-15", "2021-03-17", "2028-03-17"),
    }.items()
}


def _quotes():
    for (expiry, scale), (name, vol) in product(
        {"1Y": 1.0, "3Y": 1.2, "10Y": 1.3}.items(),
        {"25RR": -0.012, "25BF": 0.003, "10RR": -0.022, "10BF": 0.01}.items(),
    ):
        yield f"FX_OPTION/RATE_LNVOL/EUR/USD/{expiry}/{name}", scale * vol
    for (expiry, level), strike in product({"1Y": 0.2, "5Y": 0.23}.items(), (80, 100, 120)):
        yield f"EQUITY_OPTION/RATE_LNVOL/KITE/USD/{expiry}/{strike}", level + (100 - strike) / 500
    for (term, level), strike in product(
        {"2Y": 0.005, "5Y": 0.006, "10Y": 0.0065}.items(), (0.005, 0.015, 0.03)
    ):
        yield f"CAPFLOOR/RATE_NVOL/EUR/{term}/6M/0/0/{strike}", level + strike / 20
    for expiry, term, offset in product(("1Y", "10Y"), ("1Y", "10Y"), (-0.02, 0, 0.02)):
        level = QUOTES[f"SWAPTION/RATE_NVOL/EUR/{expiry}/{term}/ATM"]
        yield f"SWAPTION/RATE_NVOL/EUR/{expiry}/{term}/Smile/{offset}", level + offset / 20


def with_smiles(*trades):
    run = Run.of(*trades)
    run.files["market.txt"] += "".join(f"{AS_OF} {name} {value:g}\n" for name, value in _quotes())
    caps = tag(
        "CapFloorVolatility",
        CurveId="EUR",
        CurveDescription="",
        VolatilityType="Normal",
        Extrapolation="Flat",
        IncludeAtm="false",
        DayCounter="A365",
        Calendar="TARGET",
        BusinessDayConvention="MF",
        Tenors="2Y,5Y,10Y",
        Strikes="0.005,0.015,0.03",
        Index="EUR-EURIBOR-6M",
        DiscountCurve="Yield/EUR/EUR-ON",
        InterpolationMethod="Bilinear",
    )
    fx = tag("SmileType", "BFRR") + tag("SmileDelta", "10,25") + tag("SmileInterpolation", "Cubic")
    fx += tag("FXForeignCurveID", "Yield/EUR/EUR-ON") + tag("FXDomesticCurveID", "Yield/USD/USD-UNDER-EUR")
    cube = (
        tag("SmileOptionTenors", "1Y,10Y")
        + tag("SmileSwapTenors", "1Y,10Y")
        + tag("SmileSpreads", "-0.02,0,0.02")
    )
    smiles = {
        ("FXVolatility", "USD"): fx + tag("Conventions", "EUR-USD-OPTION"),
        ("SwaptionVolatility", "EUR"): cube,
        ("EquityVolatility", "KITE"): tag("Strikes", "80,100,120"),
    }
    for (kind, name), more in smiles.items():
        start = rf"(?s)(<{kind}>\s*<CurveId>{name}</CurveId>.*?)<Dimension>ATM</Dimension>"
        run.files["curves.xml"] = re.sub(
            start, rf"\1<Dimension>Smile</Dimension>{more}", run.files["curves.xml"], count=1
        )
    convention = tag(
        "FxOption",
        Id="EUR-USD-OPTION",
        AtmType="AtmDeltaNeutral",
        DeltaType="PaSpot",
        SwitchTenor="3Y",
        LongTermAtmType="AtmFwd",
        LongTermDeltaType="Fwd",
    )
    assigned = tag(
        'CapFloorVolatilities id="default"', tag('CapFloorVolatility key="EUR"', "CapFloorVolatility/EUR/EUR")
    )
    for file, root, more in (
        ("curves.xml", "CurveConfiguration", tag("CapFloorVolatilities", caps)),
        ("conventions.xml", "Conventions", convention),
        ("today.xml", "TodaysMarket", assigned),
    ):
        run.files[file] = run.files[file].replace(f"<{root}>", f"<{root}>{more}", 1)
    return run


_ENGINES = """
Swap DiscountedCashflows DiscountingSwapEngine
CapFloor IborCapModel IborCapEngine
CapFlooredIborLeg BlackOrBachelier BlackIborCouponPricer
FxOption GarmanKohlhagen AnalyticEuropeanEngine
EquityOption BlackScholesMerton AnalyticEuropeanEngine
CommodityOption BlackScholes AnalyticEuropeanEngine
EuropeanSwaption BlackBachelier BlackBachelierSwaptionEngine
"""


def values_by_ore(run):
    """In euros. It works in the current folder."""
    import ORE

    engines = (
        tag(f'Product type="{kind}"', Model=model, ModelParameters="", Engine=engine, EngineParameters="")
        for kind, model, engine in map(str.split, _ENGINES.strip().splitlines())
    )
    main_file = re.sub(r'(?s)<Analytic type="(simulation|xva)">.*?</Analytic>', "", run.files["ore.xml"])
    run = Run(run.files | {"engines.xml": tag("PricingEngines", *engines), "ore.xml": main_file})
    parameters = ORE.Parameters()
    parameters.fromFile(str(run.write(Path())))
    ORE.OREApp(parameters, False).run()
    with Path("Output/npv.csv").open() as file:
        return {row["#TradeId"]: round(float(row["NPV(Base)"]), 2) for row in csv.DictReader(file)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        values = values_by_ore(with_smiles(*TRADES.values()))
    VALUES.write_text(json.dumps(values, indent=1) + "\n")
