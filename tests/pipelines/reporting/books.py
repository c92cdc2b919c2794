"""A small book with everything that a page must cope with."""

from tests.jobs import flat, forward, option, small_job, swap

SCRIPT, FORMULA, TEX = "<script>alert(1)</script>", "=1+1", '$$x$$ & "co" /..?#'


def awkward_book(
    spread=0.0, recovery=0.4, b=-1.0, threshold=1e5, pfe=(0.95, 0.975), collateral=True, more=()
):
    """ACME has two netting sets, one of them under collateral. One trade is bad, and is left out."""
    trades = [
        swap("SWAP", netting_set="CSA"),
        forward("HEDGE", netting_set="CSA", side="short", notional=3e3),
        forward("FORWARD", netting_set="LEGACY", side="short"),
        option(SCRIPT, netting_set=SCRIPT),
        forward(FORMULA, netting_set=FORMULA),
        forward("BAD", netting_set=FORMULA, underlying="<img src=x onerror=alert(2)>"),
        option(TEX, netting_set=TEX, payoff="put"),
        *more,
    ]
    agreement = {
        "collateral": "two-way",
        "threshold": threshold,
        "minimum_transfer": 2e4,
        "margin_period": "14D",
    }
    names = (SCRIPT, FORMULA, TEX)
    return small_job(
        trades,
        simulation={"block_paths": 256},
        metrics={"pfe": list(pfe), "own_name": "BANK"},
        curves=[
            flat("EUR", 0.03),
            {"curve": "ACME", "kind": "cds", "tenor": "1Y", "quote": 0.015 + spread},
            {"curve": "ACME", "kind": "cds", "tenor": "5Y", "quote": 0.025 + spread},
            *(flat(name, 0.01 * k, "hazard") for k, name in enumerate(("BANK", *names), start=1)),
        ],
        counterparties=[
            {"counterparty": "ACME", "recovery": recovery, "wrong_way": "share", "share": "S", "b": b},
            {"counterparty": "BANK"},
            {"counterparty": SCRIPT, "pfe_limit": 2e5},
            {"counterparty": FORMULA, "wrong_way": "alpha", "alpha": 1.2},
            {"counterparty": TEX},
        ],
        netting_sets=[
            {"netting_set": "CSA", "counterparty": "ACME"} | (agreement if collateral else {}),
            {"netting_set": "LEGACY", "counterparty": "ACME"},
            *({"netting_set": name, "counterparty": name} for name in names),
        ],
    ).with_settings({"skip_bad_trades": True})


def row_of(table, column, name):
    return table[table[column] == name].iloc[0]
