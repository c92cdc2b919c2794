"""One synthetic trade of each kind of term that a confirmation can have, and a market for them."""

from datetime import date, timedelta

import numpy as np

from tests.jobs import ALL_FACTORS, CORRELATIONS, flat, small_job, trade

LIFE = {"start": "2024-11-20", "maturity": "2027-11-20"}
OIL = {"factor": "OIL", "model": "ou", "currency": "USD", "spot": 80, "vol": 0.35, "mean_reversion": 0.6}
JUMPY = {"factor": "J", "model": "merton", "currency": "EUR", "spot": 20, "vol": 0.2}
JUMPY |= {"jump_intensity": 1.0, "jump_mean": -0.1, "jump_vol": 0.15}
_PAST = [date(2025, 1, 15) - timedelta(ago) for ago in range(1, 130)]
_LEVELS = {
    "EURIBOR-3M": 0.03,
    "EURIBOR-6M": 0.031,
    "ESTR": 0.029,
    "SOFR": 0.041,
    "EURUSD": 1.1,
    "U": 48,
    "OIL": 78,
}
FIXINGS = [
    {"index": name, "date": day, "value": level * (1 + 0.02 * np.sin(day.toordinal()))}
    for name, level in _LEVELS.items()
    for day in _PAST
]


def leg(kind, side="receive", **cells):
    usual = {"type": kind, "side": side, "currency": "EUR"}
    return usual | ({} if "dates" in cells or kind == "cash-flow" else LIFE) | cells


def fixed(**cells):
    return leg(
        "fixed",
        **{"side": "pay", "notional": 1e7, "rate": 0.03, "period": "1Y", "day_count": "30/360"} | cells,
    )


def floating(**cells):
    return leg("floating", **{"notional": 1e7, "index": "EURIBOR-3M"} | cells)


def _swap(**cells):
    return trade(
        "swap",
        "T",
        **{"side": "pay", "notional": 1e7, "index": "EURIBOR-6M", "fixed_rate": 0.03} | LIFE | cells,
    )


def _sofr(**cells):
    return _swap(index="SOFR", currency="USD", fixed_rate=0.04, float_period="3M", **cells)


def _dollars(kind, **cells):
    return trade(kind, "T", currency="USD", **cells)


_CROSS = {
    "side": "receive",
    "notional": 1e7,
    "index": "EURIBOR-3M",
    "other_currency": "USD",
    "other_notional": 1.1e7,
}
_SHARES = {"notional": 1e7, "underlying": "U", "initial_price": 48, "dividends_paid": 0.2} | LIFE
_CALL = {"notional": 1e5, "underlying": "S", "strike": 105, "payoff": "call"}

TRADES = {
    "steps": _swap(fixed_rates="2025-11-20:0.035", spreads="2026-05-20:0.002", notionals="2026-11-20:6e6"),
    "geared collar": _swap(gearing=1.5, spread=-0.01, floor=0.025, cap=0.045),
    "inverse floater": _swap(gearing=-1, spread=0.06, floor=0.02),
    "in arrears": _swap(in_arrears=True, cap=0.04),
    "averaged": _sofr(averaging=True),
    "lookback and lockout": _sofr(lookback=5, lockout=2),
    "break and fees": _swap(
        break_date="2026-06-10", fees="2025-09-01:1e5 2027-01-04:-2e5", fee_currency="USD"
    ),
    "resetting": trade("cross-currency-swap", "T", **_CROSS, **LIFE, other_index="SOFR", fx_reset=True),
    "resetting fixed": trade(
        "cross-currency-swap", "T", **_CROSS, **LIFE, other_fixed_rate=0.04, fx_reset="USD"
    ),
    "fx swap": trade(
        "fx-swap", "T", underlying="USDEUR", notional=1e7, start="2025-06-16", near_strike=0.9, strike=0.88
    ),
    "ndf": trade("ndf", "T", underlying="USDEUR", notional=1e7, strike=0.88, fixing_date="2026-10-01"),
    "cash flow": trade("cash-flow", "T", side="receive", notional=1e6),
    "commodity swap": _dollars(
        "commodity-swap", underlying="OIL", notional=1e4, strike=79, start="2025-01-01", maturity="2025-06-30"
    ),
    "equity swap": _dollars("equity-swap", **_SHARES, index="SOFR", spread=0.003, payment_lag=2),
    "resetting equity swap": _dollars("equity-swap", **_SHARES, fixed_rate=0.04, notional_reset=True),
    "equity swap with jumps": trade(
        "equity-swap",
        "T",
        notional=1e7,
        underlying="J",
        fixed_rate=0.03,
        start="2025-03-03",
        return_type="price",
    ),
    "option with a premium": trade("option", "T", **_CALL, premium=1.5e6, premium_date="2027-03-01"),
    "option with a break": trade("option", "T", **_CALL, break_date="2026-02-02"),
    "compounding": [fixed(), floating(payment_period="6M", compounding="flat", spread=0.005)],
    "zero coupon": [
        fixed(payment_period="maturity", compounding="annual"),
        floating(payment_period="maturity", spread=0.002),
    ],
    "three currencies of legs": [
        fixed(dates="2024-12-02 2025-08-14 2027-02-01", period=None, exchange="final"),
        floating(currency="USD", index="SOFR", period="3M", roll_day="imm", exchange="final"),
        leg("cash-flow", "pay", amounts="2025-04-01:5e4 2026-04-01:5e4"),
    ],
}


def tables(*names, netting_set="NS"):
    """The rows of `trades` and of `legs`, with each trade's name as its identifier."""
    trades, legs = [], []
    for name in names:
        terms = TRADES[name]
        legs += [row | {"trade_id": name} for row in terms] if isinstance(terms, list) else []
        own = {"type": "legs"} if isinstance(terms, list) else terms
        trades.append(own | {"trade_id": name, "netting_set": netting_set})
    return {"trades": trades, "legs": legs}


def confirmed_job(trades, simulation=(), **more):
    credit = [flat("CPTY", 0.02, "hazard"), flat("BANK", 0.01, "hazard")]
    usual = {
        "curves": [flat("EUR", 0.03), flat("USD", 0.04), flat("EURIBOR-3M", 0.031), *credit],
        "factors": [*ALL_FACTORS, OIL, JUMPY],
        "correlations": CORRELATIONS,
        "fixings": FIXINGS,
    }
    return small_job(trades, simulation, **usual | more)
