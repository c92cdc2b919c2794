"""A small book with a little of everything."""

from tests.jobs import ALL_FACTORS, CORRELATIONS, flat, forward, option, small_job, swap, trade

MARGINED = {"collateral": "two-way", "threshold": 5e4, "own_threshold": 2e4, "margin_period": "14D"}
SETS = [
    {"netting_set": "PLAIN", "counterparty": "CPTY"},
    {"netting_set": "MARGINED", "counterparty": "CPTY", **MARGINED},
    {"netting_set": "GROSS", "counterparty": "SHAKY", "netting": False},
    {"netting_set": "WEEKLY", "counterparty": "LEVERED", **MARGINED, "margin_period": "7D"},
]
COUNTERPARTIES = [
    {"counterparty": "CPTY"},
    {"counterparty": "BANK"},
    {"counterparty": "SHAKY", "wrong_way": "share", "share": "S", "a": 230, "b": -2.3},
    {"counterparty": "LEVERED", "proxy": "CPTY", "wrong_way": "value", "b": 1e-6},
]
CURVES = [flat("EUR", 0.03), flat("USD", 0.04), flat("CPTY", 0.02, "hazard"), flat("BANK", 0.01, "hazard")]


def trades_in(name):
    rows = [
        swap(f"{name}-swap", start="2025-02-20", maturity="2029-02-20", index="EURIBOR-6M"),
        forward(f"{name}-forward", underlying="USDEUR", strike=0.89, notional=3e6, side="short"),
        option(f"{name}-put", payoff="put"),
        trade(
            "cap", f"{name}-cap", notional=5e6, start="2025-03-03", index="SOFR", currency="USD", strike=0.04
        ),
    ]
    return [row | {"netting_set": name} for row in rows]


def mixed_job(sets=SETS, order=1, simulation=(), metrics=(), **tables):
    """`order` −1 turns every table upside down."""
    usual = {
        "trades": [row for terms in sets for row in trades_in(terms["netting_set"])],
        "netting_sets": sets,
        "counterparties": COUNTERPARTIES,
        "curves": CURVES,
        "factors": ALL_FACTORS,
        "correlations": CORRELATIONS,
    }
    rows = {name: table[::order] for name, table in (usual | tables).items()}
    simulation = {"paths": 500, "grid": "17x3M", "grid_bias": "off", **dict(simulation)}
    return small_job(simulation=simulation, metrics={"own_name": "BANK", **dict(metrics)}, **rows)
