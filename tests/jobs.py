"""Small synthetic jobs, built in memory."""

from datetime import date

from cvagraph import Job
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.mixed import values_today_of

AS_OF = date(2025, 1, 15)
FLAT_INDEX = {"currency": "EUR", "tenor": "3M", "day_count": "ACT/365F", "calendar": "none", "fixing_lag": 0}

ASSUMED = ["fixed-rates", "single-curve", "no-margin-period", "fixed-spreads"]

EUR_RATES = {"factor": "EUR", "model": "hull-white", "vol": 0.01, "mean_reversion": 0.03}
USD_RATES = {"factor": "USD", "model": "hull-white", "vol": 0.012, "mean_reversion": 0.05}
DOLLAR = {"factor": "USDEUR", "model": "fx", "spot": 0.9, "vol": 0.1}
SHARE = {"factor": "S", "model": "gbm", "currency": "EUR", "spot": 100, "vol": 0.3}
US_SHARE = {"factor": "U", "model": "gbm", "currency": "USD", "spot": 50, "vol": 0.25, "dividend": 0.02}
ALL_FACTORS = [EUR_RATES, USD_RATES, DOLLAR, SHARE, US_SHARE]
CORRELATIONS = [
    {"first": first, "second": second, "correlation": correlation}
    for first, second, correlation in [
        ("EUR", "USD", 0.5),
        ("EUR", "USDEUR", -0.2),
        ("USD", "USDEUR", 0.3),
        ("EUR", "S", 0.2),
        ("USD", "U", 0.3),
        ("USDEUR", "U", -0.4),
    ]
]


def flat(curve, quote, kind="zero"):
    return {"curve": curve, "kind": kind, "tenor": "1Y", "quote": quote}


def trade(kind, trade_id, **cells):
    usual = {"netting_set": "NS", "type": kind, "side": "long", "currency": "EUR", "maturity": "2027-01-15"}
    return {"trade_id": trade_id} | usual | cells


def swap(trade_id="SWAP", **cells):
    terms = {"side": "pay", "notional": 1e7, "start": "2025-01-15", "maturity": "2030-01-15"}
    legs = {"fixed_rate": 0.03, "index": "EUR-FLAT-3M", "fixed_period": "12M", "fixed_day_count": "ACT/365F"}
    return trade("swap", trade_id, **terms | legs | cells)


def forward(trade_id="FORWARD", **cells):
    return trade("forward", trade_id, **{"notional": 1e4, "underlying": "S", "strike": 105} | cells)


def option(trade_id="OPTION", **cells):
    terms = {"notional": 1e4, "underlying": "S", "strike": 105, "payoff": "call"}
    return trade("option", trade_id, **terms | cells)


def small_job(trades, simulation=(), metrics=(), **tables):
    """EUR at 3% and USD at 4%. Unless `tables` say otherwise, the factors are EUR's rates and a share S,
    and every netting set that the trades name belongs to CPTY, whose hazard is 2%; BANK's is 1%."""
    settings = {
        "as_of": AS_OF,
        "currency": "EUR",
        "simulation": {"paths": 1024, "grid": "20x3M", **dict(simulation)},
        "metrics": dict(metrics),
        "market": {"assume": ASSUMED},
        "indices": {"EUR-FLAT-3M": FLAT_INDEX, "USD-FLAT-3M": FLAT_INDEX | {"currency": "USD"}},
    }
    credit = [flat("CPTY", 0.02, "hazard"), flat("BANK", 0.01, "hazard")]
    usual = {
        "curves": [flat("EUR", 0.03), flat("USD", 0.04), *credit],
        "factors": [EUR_RATES, SHARE],
        "counterparties": [{"counterparty": "CPTY"}, {"counterparty": "BANK"}],
        "netting_sets": [
            {"netting_set": name, "counterparty": "CPTY"}
            for name in dict.fromkeys(row["netting_set"] for row in trades)
        ],
    }
    return Job(settings, trades=trades, **usual | tables)


def values_today(book, plain=False):
    """Of each trade, with nothing simulated."""
    return values_today_of(book.trades, Context.of(book.simulator, book.timing), plain)
