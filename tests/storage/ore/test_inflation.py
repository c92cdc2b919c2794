"""ORE's inflation curves, legs and model, on a synthetic market."""

import numpy as np
import pytest

from tests.jobs import values_today
from tests.storage.ore.portfolios import xml
from tests.storage.ore.synthetic_curves import tag
from tests.storage.ore.synthetic_run import Run, leg, trade
from tests.storage.ore.test_market import imported, refusal

QUOTES = {"ZC_INFLATIONSWAP/RATE/FRHICP/2Y": 0.012, "ZC_INFLATIONSWAP/RATE/FRHICP/10Y": 0.016}
SEASONS = [round(1 + np.sin(month) / 200, 5) for month in range(12)]
PRINTS = "".join(f"2019-0{month}-01 FRHICP {104 + month / 5}\n" for month in range(1, 8))
CONVENTION = xml(
    "InflationSwap", Id="FR", DayCounter="30/360", Index="FRHICP", Interpolated="false", ObservationLag="3M"
)
CURVE = xml(
    "InflationCurve",
    tag("Quotes", *(tag("Quote", name) for name in QUOTES)),
    xml(
        "Seasonality", BaseDate="2019-03-01", Frequency="Monthly", OverrideFactors=",".join(map(str, SEASONS))
    ),
    CurveId="FR",
    Type="ZC",
    Conventions="FR",
    DayCounter="A365F",
    Lag="3M",
    Frequency="Monthly",
)
REAL_RATE = tag("Volatility", VolatilityType="HullWhite", Calibrate="No", InitialValue=0.006)
REAL_RATE += tag("Reversion", ReversionType="HullWhite", InitialValue=0.08)
MODEL = tag("InflationIndices", tag("InflationIndex", "FRHICP")) + tag(
    "InflationIndexModels",
    tag(
        'JarrowYildirim index="FRHICP"',
        Currency="EUR",
        CalibrationType="BestFit",
        RealRate=REAL_RATE,
        Index=tag("Volatility", InitialValue=0.011),
    ),
)
CORRELATIONS = "".join(
    tag(f'Correlation factor1="INF:FRHICP" index1="{index}" {other}', level)
    for index, other, level in [(0, 'factor2="IR:EUR"', 0.45), (1, 'factor2="INF:FRHICP" index2="0"', -0.1)]
)


def run_of(*legs):
    run = Run.of(trade("T", "Swap", *legs))
    for file, mark, more in [
        ("conventions.xml", "</Conventions>", CONVENTION),
        ("curves.xml", "</CurveConfiguration>", tag("InflationCurves", CURVE)),
        (
            "today.xml",
            "</TodaysMarket>",
            tag("ZeroInflationIndexCurves", tag('Curve name="FRHICP"', "Inflation/FRHICP/FR")),
        ),
        ("simulation.xml", "</CrossAssetModel>", MODEL),
        ("simulation.xml", "</InstantaneousCorrelations>", CORRELATIONS),
    ]:
        before, _, after = run.files[file].rpartition(mark)
        run.files[file] = before + more + mark + after
    run.files["market.txt"] += "".join(f"2019-08-29 {name} {level}\n" for name, level in QUOTES.items())
    run.files["fixings.txt"] += PRINTS
    return run


def zero_coupon():
    life = "EUR", 1e7, "10Y", "Year", "2019-08-29", "2029-08-29"
    cpi = tag(
        "CPILegData",
        Index="FRHICP",
        SubtractInflationNotional="true",
        ObservationLag="3M",
        Interpolation="Flat",
    )
    final = tag("Exchanges", NotionalFinalExchange="true") + "</Notionals>"
    fixed = tag("ZeroCouponFixedLegData", Rates=tag("Rate", 0.016))
    legs = (
        leg("CPI", cpi, "false", *life).replace("</Notionals>", final),
        leg("ZeroCouponFixed", fixed, "true", *life),
    )
    return run_of(*legs)


def test_a_zero_coupon_swap_at_its_quote_is_worth_nothing_and_the_model_keeps_its_parameters(tmp_path):
    book, job = imported(zero_coupon(), tmp_path)
    assert values_today(book) == pytest.approx([0.0], abs=1e-5)
    factor = book.model.factors["FRHICP"]
    assert (factor.vol.values, factor.real_vol.values, factor.mean_reversion) == ((0.011,), (0.006,), 0.08)
    assert job.files["correlations.csv"].decode().split()[1:] == ["FRHICP.2,EUR,0.45", "FRHICP,FRHICP.2,-0.1"]
    assert book.market.inflation_indices["FRHICP"].seasonality == (*SEASONS[10:], *SEASONS[:10])


def test_a_year_on_year_coupon_is_the_ratio_of_the_prints_that_its_terms_name(tmp_path):
    """Three days before 3 August is in July."""
    data = tag("YYLegData", Index="FRHICP", ObservationLag="1M", FixingDays=3, Gearings=tag("Gearing", 2))
    run = run_of(leg("YY", data, "false", "EUR", 1e7, "1Y", "30/360", "2018-09-03", "2019-09-03"))
    book, _ = imported(run.changed("fixings.txt", PRINTS, "2018-07-01 FRHICP 103\n" + PRINTS), tmp_path)
    assert values_today(book) == pytest.approx(
        [2e7 * (105.4 / 103 - 1) * book.market.discount["EUR"](5 / 365)]
    )


@pytest.mark.parametrize(
    ("words", "file", "old", "new"),
    [
        ("Dodgson and Kainth", "simulation.xml", "JarrowYildirim", "DodgsonKainth"),
        (
            "cannot be calibrated",
            "simulation.xml",
            "<Calibrate>No",
            "<Calibrate>Yes",
        ),
        ("floor on inflation", "portfolio.xml", "</CPILegData>", tag("FinalFlowFloor", 0) + "</CPILegData>"),
        ("Quarterly", "curves.xml", "<Frequency>Monthly", "<Frequency>Quarterly"),
        ("has no print for 2019-05", "fixings.txt", "2019-05-01 FRHICP", "2017-05-01 FRHICP"),
    ],
)
def test_what_cannot_be_stated_is_refused_with_the_reason(words, file, old, new, tmp_path):
    assert words in refusal(zero_coupon().changed(file, old, new), tmp_path)
