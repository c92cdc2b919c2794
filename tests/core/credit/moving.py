"""Synthetic jobs whose spreads move, and a CDS on such a spread that shares no code with the engine."""

import numpy as np
import QuantLib as ql

from tests.jobs import ALL_FACTORS, flat, small_job, trade

HAZARDS = {"ACME": 0.03, "LOW": 0.006, "HIGH": 0.08, "STILL": 0.02, "CPTY": 0.02}
ACME = {"factor": "ACME", "model": "cir", "spot": 0.02, "long_run": 0.03, "mean_reversion": 0.4, "vol": 0.14}
SHARED = ACME | {"factor": "MARKET", "spot": 0.01, "long_run": 0.01, "vol": 0.12, "names": "LOW HIGH"}
PREMIUM_DAYS = np.diff(np.arange("2025-01", "2030-02", 3, dtype="datetime64[M]").astype("datetime64[D]"))
PREMIUM_TIMES = np.append(0, np.cumsum(PREMIUM_DAYS.astype(int))) / 365


def cds(trade_id="CDS", kind="cds", **cells):
    terms = {"notional": 1e7, "underlying": "ACME", "fixed_rate": 0.018, "maturity": "2030-01-15"}
    return trade(kind, trade_id, **terms | cells)


def index(trade_id="INDEX", **cells):
    return cds(trade_id, "index-cds", **{"underlying": "POOL"} | cells)


def spread_job(trades, simulation=(), hazards=HAZARDS, **tables):
    usual = {
        "curves": [
            flat("EUR", 0.03),
            flat("USD", 0.04),
            *(flat(*each, "hazard") for each in hazards.items()),
        ],
        "factors": [*ALL_FACTORS[:3], ACME, SHARED],
        "counterparties": [{"counterparty": "CPTY"}],
        "pools": [{"pool": "POOL", "name": name} for name in ("ACME", "LOW", "HIGH", "STILL")]
        + [{"pool": "POOL", "name": "GONE", "recovery": 0.1, "defaulted": True}],
    }
    return small_job(trades, {"grid_bias": "off", **dict(simulation)}, **usual | tables)


def exact_paths(times, paths, factor=ACME):
    """(time, path) levels, and the chances of survival on a flat hazard of 3%, from steps of a week or
    less."""
    speed, long_run, vol = factor["mean_reversion"], factor["long_run"], factor["vol"]
    random, level, integral = np.random.default_rng(0), np.full(paths, factor["spot"]), np.zeros(paths)
    levels, alive = [], []
    for start, end in zip([0.0, *times], times, strict=False):
        steps = int(np.ceil((end - start) * 52))
        for step in [(end - start) / max(steps, 1)] * steps:
            scale = vol**2 * (1 - np.exp(-speed * step)) / (4 * speed)
            centre = level * np.exp(-speed * step) / scale
            before, level = level, scale * random.noncentral_chisquare(4 * speed * long_run / vol**2, centre)
            integral += step * (before + level) / 2
        levels.append(level)
        alive.append(np.exp(-integral - 0.03 * end) / _bond(factor, end, factor["spot"]))
    return np.array(levels), np.array(alive)


def bought_protection(time, level, paid_after=None, factor=ACME):
    """The undiscounted value of `cds()` at rates of 3%, while the name is alive."""
    ends = np.maximum(PREMIUM_TIMES, time)
    today = np.array([np.exp(-0.03 * end) / _bond(factor, end, factor["spot"]) for end in (time, *ends)])
    survival = np.array([_bond(factor, end - time, level) for end in ends]) * today[1:, None] / today[0]
    middles, accruals = (ends[:-1] + ends[1:]) / 2, np.diff(PREMIUM_TIMES) * 365 / 360
    owed = 0.6 - 0.018 * (middles - PREMIUM_TIMES[:-1]) * 365 / 360
    unpaid = PREMIUM_TIMES[1:] > (time if paid_after is None else paid_after) + 1e-9
    protection = (owed * np.exp(-0.03 * (middles - time))) @ -np.diff(survival, axis=0)
    return 1e7 * (protection - 0.018 * (unpaid * accruals * np.exp(-0.03 * (ends[1:] - time))) @ survival[1:])


def _bond(factor, term, level):
    """By QuantLib, whose bond's logarithm is linear in the level."""
    if term == 0:
        return np.ones_like(level)
    model = ql.CoxIngersollRoss(factor["spot"], factor["long_run"], factor["mean_reversion"], factor["vol"])
    at_zero, at_one = (model.discountBond(0.0, float(term), each) for each in (0.0, 1.0))
    return at_zero * (at_one / at_zero) ** level
