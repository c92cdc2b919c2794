"""SA-CCR of ordinary jobs: Basel's examples, and each product's positions."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from cvagraph.book.book import load_book
from cvagraph.samples.synthetic import write_sample
from cvagraph_core.capital.positions import Positions
from cvagraph_core.problems import InputError
from cvagraph_storage.job import Job
from tests.confirmed import TRADES, confirmed_job, fixed, tables
from tests.jobs import ALL_FACTORS, DOLLAR, SHARE, flat, forward, option, swap, trade, values_today
from tests.pipelines.regulatory.jobs import BANK, capital_job


def day(years):
    """Basel's years are of equal length."""
    return str(np.datetime64("2025-01-15") + round(365 * years))


def commodity(name, notional, years):
    side = "long" if notional > 0 else "short"
    return forward(
        name, underlying=name, side=side, notional=abs(notional) / 100, maturity=day(years), calendar="none"
    )


def protection(name, years, side="long", kind="cds"):
    return trade(kind, name, underlying=name, side=side, notional=1e4, fixed_rate=0.01, maturity=day(years))


DOLLARS = {"currency": "USD", "index": "USD-FLAT-3M", "notional": 1e4}
SWAPTION = {"type": "swaption", "side": "long", "payoff": "receiver", "notional": 5e3, "fixed_rate": 0.05}
RATES = [
    (swap("PAYER", maturity=day(10), **DOLLARS), 30),
    (swap("RECEIVER", side="receive", maturity=day(4), **DOLLARS), -20),
    (swap("SWAPTION", start=day(1), maturity=day(11), **SWAPTION), 50),
]
CREDIT = [
    (protection("A", 3), 20),
    (protection("B", 6, "short"), -40),
    (protection("CDX", 5, kind="index-cds"), 0),
]
COMMODITIES = [
    (commodity("WTI", 1e4, 0.75), -50),
    (commodity("BRENT", -2e4, 2), -30),
    (commodity("SILVER", 1e4, 5), 100),
]
EXAMPLES = {"1": RATES, "2": CREDIT, "3": COMMODITIES, "4": RATES + CREDIT, "5": RATES + COMMODITIES}
MARGINED = {"collateral": "two-way", "minimum_transfer": 5, "independent_amount": 150, "balance": 50}
MARKET = {
    "curves": [
        flat("EUR", np.log(1.06)),
        flat("USD", 0.04),
        *(flat(name, 0.02, "hazard") for name in ("CPTY", "A", "B")),
    ],
    "factors": [
        *ALL_FACTORS[:2],
        DOLLAR | {"spot": 1.0},
        *(
            {"factor": name, "model": "ou", "currency": "EUR", "spot": 100, "vol": 0.3, "mean_reversion": 0.5}
            for name in ("WTI", "BRENT", "SILVER")
        ),
    ],
    "pools": [{"pool": "CDX", "name": name} for name in "AB"],
    "classifications": [
        {"name": "A", "basel_rating": "AA"},
        {"name": "B", "basel_rating": "BBB"},
        {"name": "CDX", "credit_quality": "IG"},
        *({"name": name, "commodity_bucket": 2, "commodity_type": "crude oil"} for name in ("WTI", "BRENT")),
        {"name": "SILVER", "commodity_bucket": 7},
    ],
}


def test_basels_five_examples_come_out_of_a_job(run_job):
    """CRE99, in thousands. A fee due tomorrow gives each trade the example's value."""
    rows = [
        (row | {"trade_id": f"{name} {row['trade_id']}", "netting_set": name}, value)
        for name, own in EXAMPLES.items()
        for row, value in own
    ]
    sets = [{"netting_set": name, "counterparty": "CPTY"} for name in EXAMPLES]
    sets[4] |= MARGINED | {"call_frequency": "weekly"}
    job = capital_job([row for row, _ in rows], simulation={"grid": "12x1Y"}, netting_sets=sets, **MARKET)
    job = job.with_settings({"reading": {"strict": False}})
    trades = [
        row | {"fees": f"2025-01-16:{(value - found) * 1.06 ** (1 / 365)}", "fee_currency": "EUR"}
        for (row, value), found in zip(rows, values_today(load_book(job)), strict=True)
    ]
    run = run_job(job.with_tables(trades=trades))
    capital = run.table("capital")
    whole_day = 1.4 * 0.18 * 1e4 * (np.sqrt(274 / 365) - np.sqrt(0.75))  # nine months are 273.75 days
    np.testing.assert_allclose(capital["ead"], [569, 381, 5406 - whole_day, 936, 1879], atol=0.5)
    np.testing.assert_allclose(capital["replacement_cost"], [60, 0, 20, 40, 0], atol=1e-3)
    by_set = run.table("saccr_hedging_sets").groupby("netting_set")["add_on"].sum()
    np.testing.assert_allclose(by_set, capital["add_on"])
    first = run.table("saccr_trades").query("netting_set == '1'")
    np.testing.assert_allclose(first["effective_notional"], [78694, -36254, -10083], rtol=1e-3)


def positions(job):
    book = load_book(
        job.with_tables(counterparties=[BANK]).with_settings({"capital": {"enabled": True, "sa_cva": False}})
    )
    (rules,) = book.capital.values()
    return pd.DataFrame(rules.add_ons.positions.rows).assign(delta=rules.add_ons.positions.delta)


def test_an_fx_option_is_the_same_position_whichever_way_its_pair_is_written():
    trades = [
        option("A", underlying="USDEUR", notional=1e6, strike=0.8),
        option("B", underlying="EURUSD", currency="USD", payoff="put", notional=8e5, strike=1.25),
    ]
    found = positions(capital_job(trades, factors=ALL_FACTORS))
    moneyness = np.log(np.exp(0.02) / 0.9 / 1.25) + 0.15**2
    assert list(found["hedging_set"]) == ["EURUSD"] * 2
    np.testing.assert_allclose(
        found[["notional", "delta"]], [[9e5, -norm.cdf(-moneyness / (0.15 * 2**0.5))]] * 2
    )


def test_an_amortising_swap_takes_its_mean_notional_and_a_cap_is_its_caplets():
    cap = trade("cap", "CAP", notional=1e6, index="EUR-FLAT-3M", strike=0.03, start="2025-01-15")
    found = positions(capital_job([swap("A", notionals="2027-01-15:4e6"), cap]))
    assert found["notional"][0] == pytest.approx((730 * 1e7 + 1096 * 4e6) / 1826)
    caplets = found[1:]
    np.testing.assert_allclose(
        caplets["price"], np.expm1(0.03 * (span := caplets["end"] - caplets["start"])) / span
    )
    assert (len(caplets), list(caplets["expiry"]), caplets["delta"][1]) == (8, list(caplets["start"]), 1.0)


def test_a_forward_is_the_same_position_when_it_is_booked_as_two_amounts():
    amounts = [("EUR", "pay", 8e5), ("USD", "receive", 1e6)]
    legs = [
        {
            "trade_id": "B",
            "type": "cash-flow",
            "side": side,
            "currency": name,
            "amounts": f"2027-01-15:{size}",
        }
        for name, side, size in amounts
    ]
    trades = [
        forward("A", underlying="USDEUR", notional=1e6, strike=0.8),
        {"trade_id": "B", "netting_set": "NS", "type": "legs"},
    ]
    found = positions(capital_job(trades, factors=ALL_FACTORS, legs=legs))
    assert list(found["hedging_set"]) == ["EURUSD"] * 2
    np.testing.assert_allclose(found[["notional", "delta", "maturity"]], [[9e5, -1, 2]] * 2)


@pytest.mark.parametrize(
    ("start", "exchange", "count"), [(-0.5, "both", 1), (0.5, "both", 2), (0.5, "final", 1)]
)
def test_a_cross_currency_swap_counts_the_exchanges_of_principal_that_are_to_come(start, exchange, count):
    dollars = {"other_currency": "USD", "other_notional": 1e6, "other_fixed_rate": 0.04}
    terms = {"side": "pay", "notional": 9e5, "fixed_rate": 0.03, "start": day(start), "exchange": exchange}
    found = positions(
        capital_job([trade("cross-currency-swap", "A", **terms, **dollars)], factors=ALL_FACTORS)
    )
    np.testing.assert_allclose(found[["notional", "delta"]], [[count * 9e5, -1]])


def test_a_running_equity_swap_holds_the_shares_that_its_notional_bought():
    terms = {"notional": 1e6, "fixed_rate": 0.03, "start": "2024-12-16", "maturity": "2025-12-16"}
    shares = {"underlying": SHARE["factor"], "initial_price": 80, "return_type": "price"}
    found = positions(capital_job([trade("equity-swap", "A", **terms, **shares)]))
    assert list(found["notional"]) == pytest.approx([1e6 / 80 * 100])


@pytest.mark.parametrize("name", TRADES)
def test_every_confirmed_trade_has_a_position_that_gains_as_its_value_does(name):
    found = positions(confirmed_job(**tables(name)))
    assert (found["notional"] > 0).all() and np.isfinite(found["delta"]).all()
    linear = found[(found["payoff"] == "linear") & (found["kind"] == "")]
    if len(found) == len(linear) == 1 and linear["asset_class"][0] in ("EQ", "CO"):
        job, entity = confirmed_job(**tables(name)), linear["entity"][0]
        factors = [
            row.model_dump(exclude_unset=True) | {"vol": str(row.vol)}
            for row in load_book(job).tables.factors.records
        ]
        up = [row | {"spot": 1.01 * row["spot"]} if row["factor"] == entity else row for row in factors]
        change = values_today(load_book(job.with_tables(factors=up))) - values_today(load_book(job))
        is_unfixed = name == "equity swap with jumps"  # a notional buys its shares at a price still to come
        assert np.sign(change.round(2)) == (0 if is_unfixed else linear["direction"][0])


def test_every_product_of_the_sample_has_its_class(tmp_path):
    write_sample(tmp_path)
    book = load_book(Job.load(tmp_path).with_settings({"capital": {"enabled": True}}))
    found = {}
    for rules in book.capital.values():
        assert np.isfinite(Positions([row for own in rules.trades for row in own]).delta).all()
        for row in (row for own in rules.trades for row in own):
            found.setdefault(book.trades[row.trade].type, set()).add(f"{row.asset_class} {row.kind}".strip())
    assert found.keys() == {each.type for each in book.trades}
    expected = {
        "basis-swap": "IR basis",
        "cross-currency-swap": "FX",
        "fx-swap": "FX",
        "ndf": "FX",
        "asian": "CO",
    }
    expected |= {
        "equity-swap": "EQ",
        "commodity-swap": "CO",
        "inflation-swap": "IR",
        "fra": "IR",
        "tranche": "CR",
    }
    assert {name: found[name] for name in expected} == {name: {own} for name, own in expected.items()}


def test_without_netting_each_trade_is_a_set_of_its_own(run_job):
    trades = [swap("A"), swap("B", side="receive", fixed_rate=0.02)]
    sets = [
        {"netting_set": name, "counterparty": "CPTY", "netting": name != "NS"} for name in ("NS", "A", "B")
    ]
    apart = [row | {"trade_id": f"{row['trade_id']} alone", "netting_set": row["trade_id"]} for row in trades]
    capital = run_job(capital_job(trades + apart, netting_sets=sets)).table("capital")[["ead", "scva"]]
    np.testing.assert_allclose(capital.loc[0], capital[1:].sum())


def test_missing_sectors_and_qualities_are_listed_at_once():
    parties = [
        {"counterparty": "CPTY", "credit_quality": "AA"},
        {"counterparty": "A", "credit_quality": "hy"},
    ]
    sets = [{"netting_set": "NS", "counterparty": "CPTY"}, {"netting_set": "B", "counterparty": "A"}]
    job = capital_job(
        [protection("B", 3)], curves=MARKET["curves"], counterparties=parties, netting_sets=sets
    )
    with pytest.raises(InputError) as caught:
        load_book(job)
    for part in (
        "basel_sector: capital needs it for A, CPTY.",
        '"AA" is unknown',
        "classifications.csv, credit_quality: capital needs it for B.",
    ):
        assert part in str(caught.value)
    assert load_book(job.with_settings({"capital": {"enabled": False}})).capital == {}


def test_a_sector_may_be_exported_as_a_number_and_a_quality_must_fit_its_rating():
    row = {"name": "B", "basel_sector": "3.0", "credit_quality": "IG", "basel_rating": "BB"}
    book = load_book(capital_job([protection("B", 3)], curves=MARKET["curves"], classifications=[row]))
    assert book.underlyings.classifier.sector("B") == "3"
    assert any("basel_rating of B disagree" in each for each in book.warnings)


def test_what_we_post_adds_to_the_replacement_cost_and_a_haircut_counts_against_us(run_job):
    terms = {
        "POSTED": {"collateral": "post-only", "balance": -5e5, "haircut": 0.1},
        "HELD": {"collateral": "one-way", "balance": 1e4, "haircut": 0.1, "margin_disputes": True},
    }
    sets = [{"netting_set": name, "counterparty": "CPTY"} | own for name, own in terms.items()]
    trades = [forward(name, netting_set=name, strike=100) for name in terms]
    found = run_job(capital_job(trades, netting_sets=sets)).table("capital")
    value = 1e6 * -np.expm1(-0.06)
    np.testing.assert_allclose(found["replacement_cost"], [value + 5.5e5, value - 9e3])
    np.testing.assert_allclose(found["add_on"], 0.32e6 * np.array([1, 1.5 * np.sqrt(20 / 250)]))


def test_a_lone_foreign_leg_with_principal_is_an_fx_position():
    loan = fixed(currency="USD", side="receive", exchange="final") | {"trade_id": "LOAN"}
    row = {"trade_id": "LOAN", "netting_set": "NS", "type": "legs"}
    found = positions(confirmed_job([row], legs=[loan]))
    assert found[["hedging_set", "notional", "delta"]].values.tolist() == [["EURUSD", 9e6, -1.0]]
