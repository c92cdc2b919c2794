"""A synthetic ORE input folder. Its files are text that a test may change."""

from dataclasses import dataclass, field

from tests.storage.ore.synthetic_conventions import OVERNIGHT, conventions
from tests.storage.ore.synthetic_curves import QUOTES, YIELD_CURVES, parameters, tag
from tests.storage.ore.synthetic_market import OTHER_CURVES, todays_market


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
    season = tag(
        "Seasonality", Calibrate="false", ParamType="Piecewise", TimeGrid="1,2", InitialValue="-0.1,-0.1"
    )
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


def leg(kind, terms, payer, code, notional, tenor, day_count, start, end):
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
    fixed = leg(
        "Fixed", tag("FixedLegData", Rates=tag("Rate", rate)), "true", code, 1e7, "1Y", "30/360", start, end
    )
    floating = leg(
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
                "conventions.xml": tag("Conventions", *conventions()),
                "today.xml": tag("TodaysMarket", *todays_market()),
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
