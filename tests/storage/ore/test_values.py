"""Today's value of each kind of imported trade, against ORE's on the same market."""

import json

import pytest

from cvagraph import Job
from cvagraph.book.book import load_book
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio import FxFixing, Setting, read_portfolio
from tests.jobs import ASSUMED, flat, values_today
from tests.storage.ore import ore_values as market
from tests.storage.ore.portfolios import AS_OF, TRADES, portfolio

NOTIONAL = 1e7
"""Of every trade, or near it."""

FURTHER_APART = {
    "odd sub-periods": 1e-5,  # ORE projects a stub of two days over the index's whole tenor
    "fra on holidays": 2e-5,  # so it does a FRA that is two days short
    "observation shift": 3e-4,  # it does not scale the shifted window's growth to the period
    "averaged overnight": 2e-5,  # it takes the logarithm of the compounded growth for the sum of the nights
    "averaged with fixing days": 2e-5,
    "total return of many periods": 5e-3,  # it pays interest on the dividends of earlier periods
    "fx digital barrier": 5e-5,  # its finite differences
    "equity asian": 2e-4,  # its lognormal approximation
    "average price option": 2e-6,
    "cds": 1e-5,  # a default accrues a day and a half more here, as in the ISDA model
    "new cds with an upfront": 1e-5,
    "index cds": 1e-5,
    "bespoke cds": 3e-5,  # ORE counts the day of maturity in any CDS, and we only in a standard one
}
"""As a share of the notional, where the two differ by design."""


def job_of(imported):
    curves = [flat(name, market.HAZARD, "hazard") for name in ("CPTY", "ISSUER", "ISSUER_5Y")]
    for name in market.CURVES | market.INDICES:
        ours = name if name in market.CURVES else words.index(name)
        curves += [flat(ours, rate) | {"tenor": f"{days}D"} for days, rate in market.zero_rates(name).items()]
    curves += [
        flat("OIL", price, "forward") | {"tenor": day}
        for day, price in market.OIL_FORWARDS.items()
        if day > AS_OF
    ]
    factors = [
        {"factor": f"{name}EUR", "model": "fx", "spot": spot, "vol": market.FX_VOL}
        for name, spot in market.SPOTS.items()
    ]
    factors += [
        {"factor": "SEK", "model": "hull-white", "vol": market.RATE_VOL, "mean_reversion": market.REVERSION},
        {
            "factor": "ACME",
            "model": "gbm",
            "currency": "EUR",
            "spot": market.EQUITY,
            "vol": market.EQUITY_VOL,
            "dividend": market.DIVIDEND,
        },
        {"factor": "OIL", "model": "gbm", "currency": "USD", "spot": market.OIL, "vol": market.OIL_VOL},
    ]
    fixings = [
        {
            "index": words.index(name) if name in market.INDICES else words.price_index(name),
            "date": day,
            "value": value,
        }
        for name, day, value in market.fixings()
    ]
    settings = {"as_of": AS_OF, "currency": "EUR", "simulation": {"paths": 64, "grid": "1x1M"}}
    return Job(
        settings | {"market": {"assume": ASSUMED, "stubs": "index", "cds": "standard"}},
        trades=list(imported.trade_rows()),
        legs=list(imported.leg_rows()),
        curves=curves,
        factors=factors,
        fixings=fixings,
        counterparties=[{"counterparty": "CPTY"}],
        netting_sets=[{"netting_set": "SET", "counterparty": "CPTY"}],
    )


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    path = tmp_path_factory.mktemp("ore") / "portfolio.xml"
    path.write_text(portfolio(**TRADES))
    imported = read_portfolio([path], Setting(AS_OF, {"USDEUR": FxFixing(0, "TARGET")}))
    assert [str(problem) for trade in imported.refused for problem in trade.problems] == []
    book = load_book(job_of(imported))
    return dict(zip((trade.trade_id for trade in book.trades), values_today(book), strict=True))


@pytest.mark.parametrize("name", TRADES)
def test_a_trade_is_worth_what_it_is_in_ore(ours, name):
    theirs = json.loads(market.VALUES.read_text())[name]
    assert ours[name] == pytest.approx(theirs, abs=FURTHER_APART.get(name, 1e-6) * NOTIONAL)
