"""The small pool of `chain`, as a job."""

from tests.jobs import SHARE, flat, small_job, trade


def protection(kind, trade_id, **cells):
    return trade(kind, trade_id, **{"notional": 1e6, "underlying": "P", "fixed_rate": 0.05} | cells)


def tranche(trade_id="TRANCHE", **cells):
    return protection("tranche", trade_id, **{"attachment": 0.1, "detachment": 0.7} | cells)


def pool_job(chain, trades, simulation=(), sets=None, **tables):
    """Rates are 3% and deterministic, and name N1 of the pool P is the counterparty. `sets` gives
    netting sets their terms."""
    _, members, shocks = chain.tables()
    hazards = [
        {"curve": member.name, "kind": "hazard", "tenor": tenor, "quote": float(hazard)}
        for name, member in enumerate(members)
        for tenor, hazard in zip(("1Y", "2Y"), chain.hazards(name), strict=True)
    ]
    names = dict.fromkeys(row["netting_set"] for row in trades)
    usual = {
        "curves": [flat("EUR", 0.03), flat("USD", 0.04), flat("CPTY", 0.02, "hazard"), *hazards],
        "factors": [SHARE],
        "counterparties": [{"counterparty": "N1", "recovery": 0.25}, {"counterparty": "CPTY"}],
        "netting_sets": [
            {"netting_set": name, "counterparty": "N1"} | (sets or {}).get(name, {}) for name in names
        ],
        "pools": [member.model_dump() for member in members],
        "shocks": [
            {"shock": row.shock, "names": " ".join(row.names), "intensity": row.intensity}
            | {"until": str(row.until or "")}
            for row in shocks
        ],
    }
    return small_job(trades, {"grid": "8x3M", **dict(simulation)}, **usual | tables)
