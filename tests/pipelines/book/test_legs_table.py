"""The legs table and the terms of a confirmation, as a user gets them wrong."""

import pytest

from cvagraph import InputError
from cvagraph.book.book import load_book
from tests.confirmed import FIXINGS, TRADES, confirmed_job, fixed, floating, leg
from tests.jobs import swap, values_today

GENERAL = {"trade_id": "G", "netting_set": "NS", "type": "legs"}


def job(*legs, trades=(GENERAL,), **tables):
    return confirmed_job(list(trades), legs=[{"trade_id": "G"} | row for row in legs], **tables)


def refusal(job):
    with pytest.raises(InputError) as refused:
        load_book(job)
    (problem,) = refused.value.problems
    return problem


def test_a_swap_is_worth_the_same_as_its_two_legs():
    steps = {"notionals": "2026-11-20:6e6"}
    legs = (
        fixed(rates="2025-11-20:0.035", **steps),
        floating(index="EURIBOR-6M", spreads="2026-05-20:0.002", **steps),
    )
    general, short = values_today(load_book(job(*legs, trades=[GENERAL, TRADES["steps"]])))
    assert general == pytest.approx(short, rel=1e-12)


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        (floating(index="EURIBOR-3N"), "index", "Did you mean"),
        (floating(trade_id="H"), "trade_id", "unknown"),
        (floating(index="SOFR", currency="USD"), "period", "overnight"),
        (floating(lookback=5), "lookback", "term rate"),
        (floating(floor=0.5), "floor", "Check the units"),
        (floating(spreads="2026-01-01:0.25"), "spreads", "Check the units"),
        (floating(payment_period="6M", cap=0.04), "cap", "compounds"),
        (floating(start="2024-01-10", index="EURIBOR-6M", period="2Y"), "index", "no fixing on 2024-01-08"),
        (floating(payment_dates="2027-11-22"), "payment_dates", "1 dates for 12 periods"),
        (
            floating(in_arrears=True, maturity="2025-02-20", payment_dates="2025-01-20"),
            "payment_dates",
            "is known",
        ),
        (floating(payment_period="1M"), "payment_period", "shorter"),
        (floating(floor=0.02, cap=0.05, caps="2026-03-17:0.01"), "cap", "below the floor"),
        (floating(calendar="CUSTOM-A"), "calendar", "no holidays"),
        (fixed(dates="2025-02-03 2026-02-03"), "period", "no effect beside dates"),
        (fixed(currency="CHF"), "currency", "curve named CHF"),
        (fixed(underlying="U", quantity=1e4), "currency", "quoted in USD"),
        (
            leg("equity", underlying="S", notional=1e6, period="3M", return_type="price"),
            "underlying",
            "no fixing",
        ),
        (leg("equity", underlying="U", currency="USD", notional=1e6, period="3M"), "dividends_paid", "or 0"),
    ],
)
def test_a_bad_leg_is_blamed_on_its_own_row(row, column, words):
    problem = refusal(job(fixed(), row))
    assert (problem.file, problem.row, problem.column) == ("legs", 3, column)
    assert words in problem.message


@pytest.mark.parametrize("row", [floating(notional="x"), floating(index="EURIBOR-3N")])
def test_a_trade_with_a_bad_leg_is_left_out_whole(row):
    book = load_book(job(fixed(), row, trades=[GENERAL, swap()]).with_settings({"skip_bad_trades": True}))
    assert [trade.trade_id for trade in book.trades] == ["SWAP"]
    assert [(trade.trade_id, trade.netting_set) for trade in book.left_out] == [("G", "NS")]


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        (GENERAL, "trade_id", "no legs"),
        (swap(premium=5e4), "premium_date", "required"),
        (swap(fees="2026-01-01:5", fee_currency="CHF"), "fee_currency", "curve named CHF"),
        (swap(break_date="2026-01-15 2027-01-15"), "break_date", "optional"),
        (TRADES["option with a premium"] | {"upfront": 0.05}, "upfront", "counts units"),
        (swap(cap=0.01, floor=0.02), "cap", "below the floor"),
        (TRADES["resetting"] | {"fx_reset": "GBP"}, "fx_reset", "no leg"),
        (TRADES["option with a premium"] | {"premium": 9.5}, "premium", "whole amount"),
    ],
)
def test_a_term_that_cannot_be_meant_is_refused(row, column, words):
    problem = refusal(job(trades=[row]))
    assert problem.column == column
    assert words in problem.message


def test_a_reset_that_is_past_needs_its_exchange_rate():
    seasoned = TRADES["resetting"] | {"start": "2024-09-20", "maturity": "2027-09-20"}
    problem = refusal(job(trades=[seasoned], fixings=[row for row in FIXINGS if row["index"] != "EURUSD"]))
    assert (problem.column, problem.message[:34]) == ("fx_reset", "EURUSD has no fixing on 2024-12-18")


def test_an_optional_break_ends_a_trade_only_on_request_and_a_past_break_is_told():
    optional = job(trades=[swap(break_date="2024-01-15 2026-01-15 2028-01-15", break_type="optional")])
    assert load_book(optional).requirements[0].last_payment > 5
    assert (
        load_book(optional.with_settings({"market": {"optional_breaks": "exercised"}}))
        .requirements[0]
        .last_payment
        == 1
    )
    book = load_book(job(trades=[swap(break_date="2025-01-10")]))
    assert values_today(book) == [0]
    assert any("break_date: is past" in warning for warning in book.warnings)


def test_everyday_labels_do_not_stop_a_job():
    labels = {
        "Market Cap": "large",
        "Next Fixing Date": "2025-04-15",
        "Pricing Source": "x",
        "Fixed Rate 2": "x",
        "Settlement Currency": "EUR",
    }
    book = load_book(job(trades=[swap(**labels)]))
    assert values_today(book) == values_today(load_book(job(trades=[swap()])))
    assert any('settlement_currency: has no effect on type "swap"' in warning for warning in book.warnings)


def test_legs_that_no_trade_could_take_draw_a_warning():
    assert load_book(job(fixed(), trades=[swap()])).warnings == [
        "legs: has no effect, since no trade's type is legs."
    ]
