"""Synthetic vol surfaces, for the jobs of `tests.jobs`."""

from tests.jobs import trade

INDEX = "EUR-FLAT-3M"


def price_smile(factor, expiry, vols, **cells):
    """`vols` are by strike."""
    row = {"factor": factor, "expiry": expiry, "vol_type": "lognormal"} | cells
    return [row | {"strike": strike, "vol": vol} for strike, vol in vols.items()]


def rate_smile(instrument, expiry, vols, index=INDEX, **cells):
    return price_smile(
        "EUR", expiry, vols, **{"instrument": instrument, "index": index, "vol_type": "normal"} | cells
    )


def delta_smile(expiry, atm, reversal, butterfly, kind="butterfly", delta_type="spot"):
    row = {"factor": "EURUSD", "expiry": expiry, "vol_type": "lognormal"}
    return [
        row | {"vol": atm, "delta_type": delta_type},
        row | {"vol": reversal, "strike_type": "risk-reversal", "delta": 25},
        row | {"vol": butterfly, "strike_type": kind, "delta": "25%"},
    ]


EQUITY = [
    *price_smile("S", "1Y", {80: 0.27, 100: 0.22, 120: 0.19}),
    *price_smile("S", "2Y", {80: 0.26, 100: 0.225, 120: 0.2}),
    *price_smile("S", "5Y", {80: 0.25, 100: 0.23, 120: 0.22}),
]
FX = [*delta_smile("1Y", 0.08, -0.01, 0.003), *delta_smile("3Y", 0.09, -0.012, 0.004)]
CAPS = [
    *rate_smile("cap", "2Y", {0.01: 0.006, 0.03: 0.0065, 0.05: 0.008}),
    *rate_smile("cap", "5Y", {0.01: 0.0065, 0.03: 0.007, 0.05: 0.0082}),
]
SWAPTIONS = [
    *rate_smile("swaption", "1Y", {-0.01: 0.0068, 0: 0.007, 0.01: 0.0076}, tenor="4Y", strike_type="offset"),
    *rate_smile("swaption", "3Y", {-0.01: 0.007, 0: 0.0072, 0.01: 0.0077}, tenor="4Y", strike_type="offset"),
]
SURFACES = [*EQUITY, *FX, *CAPS, *SWAPTIONS]


def cap(trade_id="CAP", kind="cap", **cells):
    terms = {"notional": 1e7, "start": "2025-01-15", "maturity": "2030-01-15", "strike": 0.03, "index": INDEX}
    return trade(kind, trade_id, **terms | cells)


def swaption(trade_id="SWAPTION", **cells):
    terms = {"notional": 1e7, "start": "2026-01-15", "maturity": "2030-01-15", "fixed_rate": 0.035}
    return trade("swaption", trade_id, **terms | {"index": INDEX, "payoff": "payer"} | cells)
