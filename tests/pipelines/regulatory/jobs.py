"""Synthetic jobs that ask for capital."""

from tests.jobs import small_job

BANK = {"counterparty": "CPTY", "basel_sector": "2", "credit_quality": "IG", "basel_risk_weight": 0.5}


def capital_job(trades, capital=(), simulation=(), **tables):
    job = small_job(
        trades, {"paths": 256, "grid_bias": "off"} | dict(simulation), **{"counterparties": [BANK]} | tables
    )
    return job.with_settings(
        {"capital": {"enabled": True, "sa_cva": False, "cva_share": 1.0} | dict(capital)}
    )
