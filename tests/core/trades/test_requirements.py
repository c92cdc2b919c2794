"""What a trade declares, against its flows and its simulated values."""

from datetime import date, timedelta
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cvagraph.book.book import load_book
from cvagraph_core.market.calendars import Roll
from cvagraph_core.trades.flows import Caplets, Coupons, Deliveries, Payments
from cvagraph_core.trades.trade import PRODUCTS, LinearTrade, MarketNames
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.mixed import reference_pricer
from tests.confirmed import floating
from tests.core.credit.chain import overlapping
from tests.core.credit.jobs import pool_job, protection, tranche
from tests.core.market.quantlib_oracle import sloped_market
from tests.inflation import inflation_job, year_on_year, zero_coupon
from tests.jobs import ALL_FACTORS, AS_OF, forward, option, trade

MARKET = sloped_market()
EURO = ("EUR",)
# Good Friday 2026 is 3 April, and TARGET opens again on Tuesday the 7th. SOFR fixes on Easter Monday.
EASTER = {"notional": 1e6, "start": "2025-04-03", "maturity": "2026-04-03"}
SWAP = EASTER | {"side": "pay", "fixed_rate": 0.03}
SWAPTION = EASTER | {"index": "ESTR", "fixed_rate": 0.03, "fixed_period": "3M", "payoff": "payer"}
SWAPTION |= {"exercises": "2025-04-03 2025-07-03"}
WATCHED = {"notional": 1, "underlying": "S", "strike": 100, "payoff": "call", "observations": 3}
SATURDAY = {"maturity": "2026-04-04"}
ON_ESTR, ON_EURIBOR = MarketNames(EURO, ("ESTR",)), MarketNames(EURO, ("EURIBOR-3M",))
ON_SHARE, ON_POOL = MarketNames(EURO, factors=("S",)), MarketNames(EURO, credit=("P",))
ON_DOLLAR = MarketNames(EURO, factors=("USDEUR",))
ON_INFLATION = MarketNames(EURO, inflation=("EUHICPXT",))
LEG = floating(trade_id="T", start="2025-04-03", maturity="2025-10-03", payment_dates="2025-07-03 2026-05-02")
CASES = {
    "lagged swap": (trade("swap", "T", index="ESTR", **SWAP), "2026-04-08", ON_ESTR),
    "swap rolled back": (
        trade("swap", "T", index="EURIBOR-3M", roll="preceding", **SWAP),
        "2026-04-02",
        ON_EURIBOR,
    ),
    "swap amortised to nothing": (
        trade("swap", "T", index="EURIBOR-3M", fixed_period="3M", notionals="2025-10-03:0", **SWAP),
        "2025-10-03",
        ON_EURIBOR,
    ),
    "basis swap": (
        trade("basis-swap", "T", side="pay", index="EURIBOR-3M", other_index="ESTR", **EASTER),
        "2026-04-08",
        MarketNames(EURO, ("EURIBOR-3M", "ESTR")),
    ),
    "cross-currency swap": (
        trade(
            "cross-currency-swap", "T", other_currency="USD", other_notional=1e6, other_index="SOFR", **SWAP
        ),
        "2026-04-09",
        MarketNames(("EUR", "USD"), ("SOFR",)),
    ),
    "fra": (
        trade("fra", "T", index="EURIBOR-3M", **SWAP | {"start": "2026-04-03", "maturity": "2026-07-03"}),
        "2026-04-07",
        ON_EURIBOR,
    ),
    "cap": (trade("cap", "T", index="ESTR", strike=0.03, **EASTER), "2026-04-08", ON_ESTR),
    "floor": (trade("floor", "T", index="EURIBOR-3M", strike=0.03, **EASTER), "2026-04-07", ON_EURIBOR),
    "physical swaption": (trade("swaption", "T", **SWAPTION), "2026-04-08", ON_ESTR),
    "cash swaption": (trade("swaption", "T", settlement="cash", **SWAPTION), "2025-07-03", ON_ESTR),
    "forward": (forward(**SATURDAY), "2026-04-06", ON_SHARE),
    "ndf": (
        trade("ndf", "T", underlying="USDEUR", notional=1, strike=1, **SATURDAY),
        "2026-04-07",
        ON_DOLLAR,
    ),
    "fx swap": (
        trade("fx-swap", "T", underlying="USDEUR", near_strike=1, strike=1, **EASTER),
        "2026-04-07",
        ON_DOLLAR,
    ),
    "cash flow": (
        trade("cash-flow", "T", side="pay", notional=1, **SATURDAY),
        "2026-04-04",
        MarketNames(EURO),
    ),
    "commodity swap": (
        trade("commodity-swap", "T", underlying="S", strike=100, **EASTER),
        "2026-04-07",
        ON_SHARE,
    ),
    "equity swap": (
        trade("equity-swap", "T", underlying="S", index="ESTR", payment_lag=2, **EASTER),
        "2026-04-09",
        ON_SHARE._replace(indices=("ESTR",)),
    ),
    "inflation swap": (zero_coupon("T", **EASTER), "2026-04-07", ON_INFLATION),
    "year-on-year swap": (year_on_year("T", roll="preceding", **EASTER), "2026-04-02", ON_INFLATION),
    "legs": ({"trade_id": "T", "netting_set": "NS", "type": "legs"}, "2026-05-02", ON_EURIBOR),
    "late fee": (
        option(fees="2026-06-01:5", fee_currency="USD", **SATURDAY),
        "2026-06-01",
        ON_SHARE._replace(currencies=("EUR", "USD")),
    ),
    "break": (option(break_date="2025-09-01", **SATURDAY), "2025-09-01", ON_SHARE),
    "optional break": (
        option(break_date="2025-09-01", break_type="optional", **SATURDAY),
        "2026-04-04",
        ON_SHARE,
    ),
    "european": (option(**SATURDAY), "2026-04-04", ON_SHARE),
    "bermudan": (option(exercises="2025-07-03", **SATURDAY), "2026-04-04", ON_SHARE),
    "asian": (trade("asian", "T", **WATCHED | SATURDAY), "2026-04-04", ON_SHARE),
    "barrier": (
        trade("barrier", "T", barrier=150, knock="up-and-out", **WATCHED | SATURDAY),
        "2026-04-04",
        ON_SHARE,
    ),
    "cds": (
        protection("cds", "T", underlying="N2", **SATURDAY),
        "2026-04-04",
        MarketNames(EURO, credit=("N2",)),
    ),
    "index": (protection("index-cds", "T", **SATURDAY), "2026-04-04", ON_POOL),
    "tranche": (tranche(**SATURDAY), "2026-04-04", ON_POOL),
}


def years_to(day):
    return (date.fromisoformat(day) - AS_OF).days / 365


def book_of(row):
    if row.get("index") in ON_INFLATION.inflation:
        return load_book(inflation_job([row]))
    return load_book(
        pool_job(overlapping(), [row], factors=ALL_FACTORS, legs=[LEG] * (row["type"] == "legs"))
    )


def test_every_product_has_a_case():
    assert {row["type"] for row, _, _ in CASES.values()} == set(PRODUCTS)


@pytest.mark.parametrize("case", CASES)
def test_a_trade_has_value_until_its_last_payment_and_none_after(case):
    row, day, names = CASES[case]
    book = book_of(row)
    needs = book.trades[0].requirements(book.market)
    assert (needs.last_payment, needs.names) == (years_to(day), names)

    context, scenarios = Context(book.model, book.grid, 1), book.simulator(range(64))
    pricer = reference_pricer(METHODS[book.methods[0]](), book.trades[0], context)
    before, after = (
        pricer(scenarios, time, time) for time in (needs.last_payment + np.array([-1e-4, 1e-4])).tolist()
    )
    assert before.any()
    assert not after.any()


@pytest.mark.parametrize(
    ("row", "days"),
    [
        (CASES["cash swaption"][0], ["2025-04-03", "2025-07-03"]),
        (CASES["physical swaption"][0], []),
        (option(exercises="2024-07-03 2025-07-03"), ["2025-07-03"]),
        (option(exercises="american"), []),
        (option(), []),
    ],
)
def test_own_dates_are_the_exercises_that_can_end_the_exposure_early(row, days):
    book = book_of(row)
    assert book.trades[0].requirements(book.market).own_dates == tuple(map(years_to, days))


@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_a_swaption_that_has_lapsed_ended_at_its_last_exercise(settlement):
    lapsed = SWAPTION | {
        "start": "2024-10-03",
        "exercises": "2024-10-03 2025-01-03",
        "settlement": settlement,
    }
    book = book_of(trade("swaption", "T", **lapsed))
    assert book.trades[0].requirements(book.market).last_payment == -12 / 365


def test_a_cash_swaption_reads_its_curves_to_the_end_of_its_swap():
    book = book_of(CASES["cash swaption"][0])
    assert book.trades[0].requirements(book.market).curve_horizon >= years_to("2026-04-08")


@st.composite
def rate_trades(draw):
    kind = draw(st.sampled_from(["swap", "swap", "basis-swap", "cross-currency-swap", "cap", "fra"]))
    start, life = draw(st.dates(date(2025, 3, 1), date(2027, 1, 1))), draw(st.integers(7, 2500))
    cells = {"trade_id": "T", "netting_set": "NS", "type": kind, "side": "pay", "currency": "EUR"}
    cells |= {"notional": 1.0, "start": start, "maturity": start + timedelta(life)}
    cells |= {
        "index": draw(st.sampled_from(["EURIBOR-3M", "EURIBOR-6M"] + ["ESTR"] * (kind != "fra"))),
        "calendar": draw(st.sampled_from([None, "none", "UK", "JP+US"])),
        "roll": draw(st.sampled_from([None, *Roll.__args__])),
        "fixing_lag": draw(st.sampled_from([None, 0, 5])),
    }
    if kind != "fra":
        cells["payment_lag"] = draw(st.sampled_from([None, 0, 2, 30]))
        cells["stub"] = draw(st.sampled_from(["short-first", "long-first", "short-last", "long-last"]))
        cells["end_of_month"] = draw(st.sampled_from([None, True]))
        step = start + timedelta(draw(st.integers(6, life - 1)))
        cells["notionals"] = draw(st.sampled_from([(), (), ((step, 0.5),), ((step, 0.0),)]))
    cells |= {
        "basis-swap": {"other_index": "ESTR"},
        "cross-currency-swap": {"other_currency": "USD", "other_notional": 1.1, "other_index": "SOFR"},
        "cap": {"side": "long", "strike": 0.03},
    }.get(kind, {"fixed_rate": 0.03})
    return PRODUCTS[kind](**cells)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(rate_trades())
def test_the_declared_ends_are_those_of_the_flows_under_any_conventions(booked):
    assume(not booked.faults([booked], MARKET))
    flows = [some.coupons if isinstance(some, Caplets) else some for some in booked.flows([booked], MARKET)]
    paid = np.concatenate([some.pay[some.amount != 0] for some in flows])
    assume(paid.size)
    read = max(times.max() for c in flows if isinstance(c, Coupons) for times in (c.pay, c.start, c.end))
    needs = booked.requirements(MARKET)
    assert needs.last_payment == paid.max()
    assert read <= needs.curve_horizon <= max(read, *(some.pay.max() for some in flows)) + 10 / 365


class Undeclared(LinearTrade):
    """Gives its flows and nothing else."""

    given: ClassVar = [
        Payments("GBP", *np.array([[0], [1.5], [1.0]])),
        Coupons("SOFR", *np.array([[0], [2.0], [1.0], [1.0], [1.0], [2.5]])),
        Deliveries("S", *np.array([[0], [0.5], [1.0]])),
    ]

    @classmethod
    def flows(cls, trades, market):
        return cls.given if trades[0].maturity > market.as_of else []


def test_a_new_linear_product_is_read_from_its_flows():
    cells = {"trade_id": "T", "netting_set": "NS", "type": "new", "currency": "EUR", "notional": 1}
    needs = Undeclared(**cells, maturity=date(2026, 1, 15)).requirements(MARKET)
    assert needs == (MarketNames(("EUR", "GBP", "USD"), ("SOFR",), ("S",)), 2.0, 2.5, (), 0)
    assert Undeclared(**cells, maturity=date(2025, 1, 5)).requirements(MARKET).last_payment == -10 / 365
