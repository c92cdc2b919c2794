"""Synthetic inflation curves, prints and trades."""

from datetime import date

import numpy as np

from cvagraph import Job
from tests.jobs import AS_OF, ASSUMED, DOLLAR, EUR_RATES, USD_RATES, flat, trade

QUOTES = {"1Y": 0.019, "2Y": 0.0205, "5Y": 0.0212, "10Y": 0.023, "30Y": 0.0245}
SEASONS = (0.993, 0.995, 1.002, 1.005, 1.005, 1.004, 1.0, 1.0, 1.001, 1.001, 0.997, 0.997)
HICP = {"factor": "EUHICPXT", "model": "jarrow-yildirim", "currency": "EUR", "vol": 0.009}
HICP |= {"real_vol": 0.007, "mean_reversion": 0.06}
US_CPI = HICP | {"factor": "USCPI", "currency": "USD", "vol": "2Y:0.015 10Y:0.01", "mean_reversion": 0.1}
FACTORS = [EUR_RATES, USD_RATES, DOLLAR, HICP, US_CPI]
PAIRS = {
    ("EUR", "EUHICPXT"): 0.1,
    ("EUR", "EUHICPXT.2"): 0.55,
    ("EUHICPXT", "EUHICPXT.2"): -0.2,
    ("USD", "USCPI.2"): 0.5,
    ("USDEUR", "USCPI"): -0.4,
    ("USDEUR", "USCPI.2"): 0.3,
    ("USDEUR", "USD"): 0.2,
}


def prints(index, last=date(2024, 11, 1), count=60):
    months = np.datetime64(last, "M") - np.arange(count)
    return [
        {"index": index, "date": month.item(), "value": round(100 * 1.002 ** (k - 600) + np.sin(k) / 4, 2)}
        for month, k in zip(months, months.astype(int).tolist(), strict=True)
    ]


def quotes(index, shift=0.0):
    return [{"curve": index, "kind": "inflation", "tenor": t, "quote": q + shift} for t, q in QUOTES.items()]


def zero_coupon(trade_id="ZC", **cells):
    terms = {"side": "pay", "notional": 1e7, "index": "EUHICPXT", "fixed_rate": 0.021}
    return trade("inflation-swap", trade_id, **terms | {"start": AS_OF, "maturity": "2035-01-15"} | cells)


def year_on_year(trade_id="YOY", **cells):
    return zero_coupon(trade_id, **cells) | {"type": "year-on-year-swap"}


def inflation_job(trades, simulation=(), settings=(), **tables):
    """EUR at 3% and USD at 4%, each with an inflation index. Every netting set is CPTY's."""
    factors = tables.get("factors", FACTORS)
    names = {row["factor"] for row in factors}
    usual = {
        "curves": [
            flat("EUR", 0.03),
            flat("USD", 0.04),
            flat("CPTY", 0.02, "hazard"),
            *quotes("EUHICPXT"),
            *quotes("USCPI", 0.004),
        ],
        "fixings": prints("EUHICPXT") + prints("USCPI"),
        "factors": factors,
        "correlations": [
            {"first": first, "second": second, "correlation": level}
            for (first, second), level in PAIRS.items()
            if {first.partition(".")[0], second.partition(".")[0]} <= names
        ],
        "counterparties": [{"counterparty": "CPTY"}],
        "netting_sets": [
            {"netting_set": name, "counterparty": "CPTY"}
            for name in dict.fromkeys(row["netting_set"] for row in trades)
        ],
    }
    top = {"as_of": AS_OF, "currency": "EUR", "market": {"assume": ASSUMED}}
    top["simulation"] = {"paths": 256, "grid": "10x1Y", **dict(simulation)}
    return Job(top | dict(settings), trades=trades, **usual | tables)
