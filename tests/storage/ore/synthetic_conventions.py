"""The conventions of the synthetic curves."""

from tests.storage.ore.synthetic_curves import tag

TERM_INDICES = {"EUR": "EUR-EURIBOR", "USD": "USD-LIBOR", "GBP": "GBP-LIBOR"}
OVERNIGHT = {"EUR": "EUR-EONIA", "USD": "USD-FedFunds", "GBP": "GBP-SONIA"}


def conventions():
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
