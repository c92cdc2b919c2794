"""Synthetic trades in ORE's XML: the parts to build them from, and one of each kind."""

from datetime import date

AS_OF = date(2025, 1, 13)


def xml(tag, *children, **leaves):
    """A leaf of None is left out. A dict is nested, and a list repeats its tag."""
    body = "".join(children)
    for name, cell in leaves.items():
        for each in [] if cell is None else cell if isinstance(cell, list) else [cell]:
            text = str(each).lower() if isinstance(each, bool) else str(each)
            body += xml(name, **each) if isinstance(each, dict) else xml(name, text)
    return f"<{tag}>{body}</{tag.split()[0]}>\n"


def trade(kind, *children, tag=None, extra="", envelope=None, **leaves):
    """Without its id, which `portfolio` adds."""
    parties = {"CounterParty": "CPTY", "NettingSetId": "SET"} | (envelope or {})
    data = xml(tag or f"{kind}Data", *children, **leaves)
    return xml("TradeType", kind) + xml("Envelope", **parties) + extra + data


def portfolio(**trades):
    return xml("Portfolio", *(xml(f'Trade id="{name}"', body) for name, body in trades.items()))


def rules(start="2025-02-17", end="2029-02-17", tenor="6M", **terms):
    usual = {"Calendar": "TARGET", "Convention": "MF", "Rule": "Forward"}
    return {"StartDate": start, "EndDate": end, "Tenor": tenor} | usual | terms


def stepped(tag, first, **later):
    """`later` has dates such as _2026_02_17."""
    steps = (
        xml(f'{tag} startDate="{day[1:].replace("_", "-")}"', str(value)) for day, value in later.items()
    )
    return xml(tag, str(first)) + "".join(steps)


def leg(kind, schedule=None, **terms):
    usual = {"Payer": False, "Currency": "EUR", "DayCounter": "A360", "PaymentConvention": "MF"}
    usual |= {"Notionals": {"Notional": 1e7}, "ScheduleData": {"Rules": schedule or rules()}}
    return xml("LegData", LegType=kind, **usual | terms)


def fixed(schedule=None, rates=0.03, **terms):
    rates = rates if isinstance(rates, str) else {"Rate": rates}
    return leg("Fixed", schedule, FixedLegData={"Rates": rates}, **terms)


def floating(schedule=None, coupon=None, index="EUR-EURIBOR-6M", **terms):
    return leg(
        "Floating", schedule, FloatingLegData={"Index": index} | (coupon or {}), Currency=index[:3], **terms
    )


def sofr(start="2025-02-18", terms=None, **coupon):
    return swap(floating(rules(start, "2027-02-18", "3M", Calendar="US"), coupon, "USD-SOFR", **terms or {}))


def swap(*legs, **more):
    return trade("Swap", *legs, **more)


def exchanged(notional=1e7, initial=True, final=True, amortising=None, **more):
    flags = {"NotionalInitialExchange": initial, "NotionalFinalExchange": final}
    return {"Notional": notional, "Exchanges": flags | {"NotionalAmortizingExchange": amortising}} | more


def amortising(kind, value, **terms):
    return swap(fixed(Amortizations={"AmortizationData": {"Type": kind, "Value": value} | terms}))


def resetting(notional, schedule=None, **flags):
    reset = {"ForeignCurrency": "USD", "ForeignAmount": 1e7, "FXIndex": "FX-ECB-EUR-USD"}
    return swap(floating(schedule, Notionals=exchanged(notional, FXReset=reset, **flags)))


def zero_coupon(tenor, **terms):
    return swap(
        leg("ZeroCouponFixed", rules(tenor=tenor), ZeroCouponFixedLegData={"Rates": {"Rate": 0.03}} | terms)
    )


def option(kind="Call", days="2026-03-16", side="Long", **terms):
    usual = {"LongShort": side, "OptionType": kind, "Style": "European", "Settlement": "Cash"}
    return usual | {"ExerciseDates": {"ExerciseDate": days}} | terms


def swaption(terms, fixed_terms=None, schedule=None, **both):
    dates = {"start": "2026-03-18", "end": "2031-03-18", "Calendar": "SEK"} | (schedule or {})
    paid = {"Payer": True, "Currency": "SEK", "DayCounter": "30E/360"} | both | (fixed_terms or {})
    legs = (
        fixed(rules(tenor="1Y", **dates), **paid),
        floating(rules(tenor="3M", **dates), index="SEK-STIBOR-3M", **both),
    )
    return trade("Swaption", *legs, OptionData=terms)


def cap(side="Long", coupon=None, **strikes):
    return trade("CapFloor", floating(coupon=coupon, Payer=True), LongShort=side, **strikes)


def equity_swap(funding=None, notional=1e7, schedule=None, **terms):
    data = {"ReturnType": "Price", "Name": "ACME", "InitialPrice": 98} | terms
    notionals = notional and {"Notional": notional}
    return trade(
        "EquitySwap",
        leg("Equity", schedule, EquityLegData=data, Notionals=notionals),
        funding or fixed(Payer=True),
        tag="SwapData",
    )


def commodity_swap(start="2025-01-31", fixed_terms=None, **terms):
    schedule = rules(
        start, "2026-01-31", "1M", Calendar="NullCalendar", Convention="U", Rule="Backward", EndOfMonth=True
    )
    both = {
        "Currency": "USD",
        "Notionals": None,
        "DayCounter": None,
        "PaymentLag": 5,
        "PaymentCalendar": "US",
    }
    data = {"Name": "OIL", "PriceType": "Spot", "Quantities": {"Quantity": 1e4}} | terms
    prices = {"Prices": {"Price": 70}} | (fixed_terms or {})
    legs = leg("CommodityFixed", schedule, CommodityFixedLegData=prices, Payer=True, **both)
    legs += leg("CommodityFloating", schedule, CommodityFloatingLegData=data, **both)
    return trade("CommoditySwap", legs, tag="SwapData")


def cds(schedule=None, kind="CreditDefaultSwap", **terms):
    usual = rules(
        "2024-11-01",
        "2029-12-20",
        "3M",
        Calendar="WeekendsOnly",
        Convention="F",
        TermConvention="U",
        Rule="CDS2015",
    )
    premiums = fixed(schedule or usual, 0.01, Payer=True, PaymentConvention="F")
    return trade(kind, premiums, CreditCurveId="ISSUER", **terms)


def barrier(kind, *levels, **terms):
    return {"Type": kind, "Levels": {"Level": list(levels)}} | terms


EURUSD = {"BoughtCurrency": "EUR", "BoughtAmount": 1e7, "SoldCurrency": "USD", "SoldAmount": 1.08e7}
PAYOFF = {"ForeignCurrency": "EUR", "DomesticCurrency": "USD", "PayoffCurrency": "USD", "PayoffAmount": 1e7}
IN_EUROS = PAYOFF | {"PayoffCurrency": "EUR"}
ACME = {"Name": "ACME", "Currency": "EUR", "Strike": 100, "Quantity": 1e5}
OIL = {"Name": "OIL", "Currency": "USD", "Strike": 72, "Quantity": 1e5}
ONE_YEAR = rules(AS_OF, "2026-01-13", "1Y")
ON_WEEKDAYS = rules("2025-03-18", "2026-03-18", "1Y")
SEASONED = rules("2023-03-31", "2028-03-31")
PREMIUM = {"Premiums": {"Premium": {"Amount": 2e5, "Currency": "EUR", "PayDate": "2025-06-02"}}}
STEPS_DOWN = [1e7, 1e7, 8e6, 8e6, 5e6]
SPREAD = {"Spreads": {"Spread": 0.01}}
SUB_PERIODS = {"HasSubPeriods": True} | SPREAD
BY_LAG = {"PaymentLag": "2D", "PaymentCalendar": "TARGET", "PaymentConvention": "F"}
MONTHLY = {"Rules": rules("2025-02-17", "2026-03-16", "1M")}

LINEAR = {
    "fixed": swap(fixed(DayCounter="30/360")),
    "back stub": swap(fixed(rules(end="2029-04-30"))),
    "front stub": swap(floating(rules(end="2029-04-30", Rule="Backward"))),
    "first and last date": swap(floating(rules(FirstDate="2025-10-20", LastDate="2028-10-20"))),
    "month ends": swap(floating(rules("2025-02-28", "2029-02-28", EndOfMonth=True))),
    "us thirty 360": swap(
        fixed(rules("2025-02-28", "2029-02-28", EndOfMonth=True, Convention="U"), DayCounter="30/360")
    ),
    "term convention": swap(fixed(rules(TermConvention="U"), PaymentConvention="P")),
    "imm": swap(
        floating(rules("2025-03-19", "2028-03-15", "3M", Rule="ThirdWednesday"), index="EUR-EURIBOR-3M")
    ),
    "cds rule": swap(fixed(rules(tenor="3M", Rule="CDS2015"), LastPeriodDayCounter="A360 (Incl Last)")),
    "one period": swap(fixed(rules(Rule="Zero"))),
    "two rules": swap(fixed([rules(end="2026-02-17", tenor="3M"), rules("2026-02-17", tenor="1Y")])),
    "listed dates": swap(
        floating(
            ScheduleData={
                "Dates": {
                    "Calendar": "TARGET",
                    "Convention": "F",
                    "Dates": {"Date": ["2025-03-01", "2025-09-06", "2026-02-21"]},
                }
            }
        )
    ),
    "another period than the index": swap(floating(rules(tenor="3M"))),
    "seasoned": swap(floating(SEASONED, {"FixingDays": 1} | SPREAD, Payer=True), fixed(SEASONED)),
    "payment lag": swap(floating(PaymentLag=3, PaymentCalendar="UK")),
    "payment dates": swap(
        fixed(
            rules(tenor="2Y"),
            PaymentDates={"PaymentDate": ["2027-06-05", "2029-06-02"]},
            PaymentCalendar="UK",
        )
    ),
    "listed steps": swap(fixed(rates=[0.01, 0.02, 0.02, 0.04], Notionals={"Notional": STEPS_DOWN})),
    "dated steps": swap(
        floating(coupon={"Spreads": stepped("Spread", 0, _2026_02_17=0.01, _2027_05_01=0.02)})
    ),
    "negative notional": swap(fixed(Notionals={"Notional": -1e7})),
    "fixed amortisation": amortising("FixedAmount", 4e6, StartDate="2026-01-01", Frequency="1Y"),
    "amortisation on the initial": amortising("RelativeToInitialNotional", 0.1, EndDate="2027-12-01"),
    "amortisation on the previous": amortising("RelativeToPreviousNotional", 0.1, Frequency="1Y"),
    "annuity": amortising("Annuity", 1e6),
    "linear amortisation": amortising("LinearToMaturity", None, StartDate="2026-01-01", Frequency="1Y"),
    "linear amortisation throughout": amortising("LinearToMaturity", None),
    "exchanges": swap(fixed(Notionals=exchanged(STEPS_DOWN, amortising=True))),
    "last notional repaid": swap(fixed(Notionals=exchanged(STEPS_DOWN))),
    "amortisation exchanged alone": swap(fixed(Notionals=exchanged(STEPS_DOWN, False, False, True))),
    "exchanges with a payment lag": swap(fixed(Notionals=exchanged(), PaymentLag=5)),
    "lagged exchanges": swap(fixed(Notionals=exchanged(), NotionalPaymentLag=2, **BY_LAG)),
    "unadjusted exchanges": swap(fixed(rules(Convention="U"), Notionals=exchanged())),
    "reset": resetting(9e6),
    "reset without a first notional": resetting(None),
    "reset without an initial exchange": resetting(9e6, initial=False),
    "seasoned reset": resetting(9e6, SEASONED),
    "indexed to a pair": swap(
        fixed(
            Indexings={"Indexing": {"Index": "FX-ECB-EUR-USD", "FixingDays": 2, "FixingCalendar": "TARGET"}}
        )
    ),
    "indexed to an equity": swap(
        fixed(
            Notionals={"Notional": 1},
            Indexings={"Indexing": {"Index": "EQ-ACME", "Quantity": 1e5, "InitialFixing": 90}},
        )
    ),
    "zero coupon": zero_coupon("4Y"),
    "simple zero coupon": zero_coupon("4Y", Compounding="Simple", SubtractNotional=False),
    "zero coupon of several periods": zero_coupon("1Y"),
    "cash flows": swap(
        leg("Cashflow", ScheduleData=None, CashflowData={"Cashflow": xml('Amount date="2026-05-02"', "-1e7")})
    ),
    "gearing": swap(floating(coupon={"Gearings": {"Gearing": [1.5, -0.5]}} | SPREAD)),
    "in arrears": swap(floating(coupon={"IsInArrears": True})),
    "capped and floored": swap(
        floating(coupon={"Caps": {"Cap": 0.0385}, "Floors": {"Floor": 0.036}} | SPREAD)
    ),
    "naked cap": swap(floating(coupon={"Caps": {"Cap": 0.02}, "NakedOption": True})),
    "naked collar": swap(
        floating(coupon={"Caps": {"Cap": 0.028}, "Floors": {"Floor": 0.027}, "NakedOption": True})
    ),
    "sub-periods": swap(floating(ON_WEEKDAYS, SUB_PERIODS)),
    "odd sub-periods": swap(floating(rules(tenor="2Y"), SUB_PERIODS)),
    "sub-periods with the spread": swap(floating(ON_WEEKDAYS, SUB_PERIODS | {"IncludeSpread": True})),
    "averaged sub-periods": swap(floating(ON_WEEKDAYS, SUB_PERIODS | {"IsAveraged": True})),
    "overnight": sofr("2024-11-18", {"PaymentLag": 2}, **SPREAD),
    "lookback": sofr("2024-11-18", Lookback="5D", ObservationShift=False),
    "observation shift": sofr("2024-11-18", Lookback="5D"),
    "overnight fixing days": sofr("2024-11-18", FixingDays=2),
    "rate cut-off": sofr(RateCutoff=3),
    "averaged overnight": sofr("2024-11-18", IsAveraged=True),
    "averaged with fixing days": sofr("2024-11-18", IsAveraged=True, FixingDays=2, RateCutoff=2),
    "cap": cap(Caps={"Cap": [0.02, 0.025]}, **PREMIUM),
    "short floor": cap("Short", SPREAD, Floors={"Floor": 0.045}),
    "collar": cap(Caps={"Cap": 0.028}, Floors={"Floor": 0.027}),
    "fra": trade(
        "ForwardRateAgreement",
        StartDate="2025-08-18",
        EndDate="2026-02-18",
        Currency="EUR",
        Index="EUR-EURIBOR-6M",
        LongShort="Long",
        Strike=0.01,
        Notional=1e7,
    ),
    "fra on holidays": trade(
        "ForwardRateAgreement",
        StartDate="2025-08-16",
        EndDate="2026-02-15",
        Currency="EUR",
        Index="EUR-EURIBOR-6M",
        LongShort="Short",
        Strike=0.01,
        Notional=1e7,
    ),
    "fx forward": trade("FxForward", ValueDate="2026-03-15", **EURUSD),
    "fx forward with a spot lag": trade(
        "FxForward", ValueDate="2026-06-18", **EURUSD | {"BoughtCurrency": "SEK", "BoughtAmount": 1e8}
    ),
    "fx forward paid later": trade(
        "FxForward", ValueDate="2026-03-16", SettlementData={"Date": "2026-06-16"}, **EURUSD
    ),
    "ndf": trade(
        "FxForward",
        ValueDate="2026-03-16",
        Settlement="Cash",
        SettlementData={"Currency": "EUR", "FXIndex": "FX-ECB-EUR-USD", "Rules": BY_LAG},
        **EURUSD,
    ),
    "fixed ndf": trade(
        "FxForward",
        ValueDate="2025-01-10",
        Settlement="Cash",
        SettlementData={"Currency": "EUR", "FXIndex": "FX-ECB-EUR-USD", "Rules": BY_LAG},
        **EURUSD,
    ),
    "fx swap": trade(
        "FxSwap",
        NearDate="2025-03-03",
        FarDate="2026-03-02",
        FarBoughtAmount=1e7,
        FarSoldAmount=9e6,
        **{f"Near{tag}": cell for tag, cell in EURUSD.items()},
    ),
    "equity forward": trade("EquityForward", LongShort="Short", Maturity="2026-03-15", **ACME),
    "price return": equity_swap(FixingDays=2),
    "total return": equity_swap(schedule=ONE_YEAR, ReturnType="Total", NotionalReset=False),
    "total return of many periods": equity_swap(ReturnType="Total", NotionalReset=False),
    "part of the dividends": equity_swap(schedule=ONE_YEAR, ReturnType="Total", DividendFactor=0.8),
    "running equity swap": equity_swap(
        schedule=rules("2024-08-19"), notional=None, Quantity=1e5, NotionalReset=False
    ),
    "funded equity swap": equity_swap(
        floating(Payer=True, Notionals=None, Indexings={"FromAssetLeg": True}),
        None,
        Quantity=1e5,
        NotionalReset=True,
    ),
    "commodity forward": trade("CommodityForward", Position="Long", Maturity="2026-03-16", **OIL),
    "commodity forward paid later": trade(
        "CommodityForward",
        Position="Long",
        Maturity="2026-03-16",
        PhysicallySettled=False,
        PaymentDate="2026-09-16",
        **OIL,
    ),
    "commodity swap": commodity_swap(),
    "commodity swap on first prices": commodity_swap(IsInArrears=False, PricingCalendar="US"),
    "averaged commodity swap": commodity_swap(
        "2024-12-31", IsAveraged=True, PricingCalendar="US", Spreads={"Spread": 2}, Gearings={"Gearing": 0.9}
    ),
    "commodity swap on default days": commodity_swap(IsAveraged=True),
}
"""With deterministic rates, so that caps and floors have their intrinsic values."""

OPTIONS = {
    "fx call": trade("FxOption", OptionData=option(**PREMIUM), **EURUSD),
    "short fx put": trade("FxOption", OptionData=option("Put", side="Short", **PREMIUM), **EURUSD),
    "fx digital": trade("FxDigitalOption", OptionData=option(), Strike=1.1, **PAYOFF),
    "fx digital in euros": trade("FxDigitalOption", OptionData=option(), Strike=1.1, **IN_EUROS),
    "fx knock-out": trade(
        "FxBarrierOption", OptionData=option(), BarrierData=barrier("UpAndOut", 1.2, Rebate=1e5), **EURUSD
    ),
    "fx knock-in": trade(
        "FxBarrierOption", OptionData=option("Put"), BarrierData=barrier("DownAndIn", 1, Rebate=1e5), **EURUSD
    ),
    "fx double barrier": trade(
        "FxDoubleBarrierOption", OptionData=option(), BarrierData=barrier("KnockOut", 0.9, 1.2), **EURUSD
    ),
    "fx digital barrier": trade(
        "FxDigitalBarrierOption",
        OptionData=option(),
        BarrierData=barrier("DownAndOut", 1),
        Strike=1.1,
        **IN_EUROS,
    ),
    "one-touch": trade(
        "FxTouchOption",
        OptionData=option(PayOffAtExpiry=True),
        BarrierData=barrier("UpAndIn", 1.15),
        **IN_EUROS,
    ),
    "no-touch": trade("FxTouchOption", OptionData=option(), BarrierData=barrier("DownAndOut", 1), **PAYOFF),
    "double no-touch": trade(
        "FxDoubleTouchOption", OptionData=option(), BarrierData=barrier("KnockOut", 0.9, 1.2), **PAYOFF
    ),
    "equity put": trade("EquityOption", OptionData=option("Put"), **ACME),
    "american put": trade("EquityOption", OptionData=option("Put", Style="American"), **ACME),
    "equity digital": trade(
        "EquityDigitalOption",
        OptionData=option(),
        PayoffCurrency="EUR",
        PayoffAmount=100,
        **ACME | {"Currency": None},
    ),
    "equity barrier": trade(
        "EquityBarrierOption", OptionData=option(), BarrierData=barrier("DownAndOut", 85), **ACME
    ),
    "equity touch": trade(
        "EquityTouchOption",
        OptionData=option(),
        BarrierData=barrier("UpAndIn", 120),
        Name="ACME",
        EQIndex="EQ-ACME",
        Calendar="TARGET",
        PayoffCurrency="EUR",
        PayoffAmount=1e7,
    ),
    "equity asian": trade(
        "EquityAsianOption",
        OptionData=option(PayoffType="Asian"),
        ObservationDates=MONTHLY,
        Underlying={"Type": "Equity", "Name": "ACME"},
        **ACME | {"Name": None},
    ),
    "commodity call": trade("CommodityOption", OptionData=option(), **OIL),
    "average price option": trade(
        "CommodityAveragePriceOption",
        OptionData=option(days="2025-06-30"),
        PriceType="Spot",
        StartDate="2025-06-02",
        EndDate="2025-06-30",
        PricingCalendar="US",
        **BY_LAG | {"PaymentLag": 2},
        **OIL,
    ),
    "payer swaption": swaption(option(**PREMIUM)),
    "short receiver swaption": swaption(
        option(side="Short", Settlement="Physical"), {"Payer": False}, Payer=True
    ),
    "amortising bermudan": swaption(
        option(
            days=["2026-03-18", "2027-03-18", "2028-03-18"],
            Style="Bermudan",
            NoticePeriod="5D",
            NoticeCalendar="SEK",
        ),
        Notionals=stepped("Notional", 1e7, _2029_03_01=5e6),
    ),
    "cds": cds(),
    "new cds with an upfront": cds(TradeDate=AS_OF, UpfrontDate="2025-01-16", UpfrontFee=0.02),
    "bespoke cds": cds(
        rules("2024-05-07", "2029-05-07", Calendar="NullCalendar", Convention="U"), FixedRecoveryRate=0.2
    ),
    "index cds": cds(
        kind="IndexCreditDefaultSwap",
        BasketData={
            "Name": {"IssuerId": "ISSUER", "CreditCurveId": "ISSUER", "Notional": 1e7, "Currency": "EUR"}
        },
    ),
}

TRADES = LINEAR | OPTIONS
