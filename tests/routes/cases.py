"""The table of CSA terms, and the job that holds each of its rows as a netting set.

A new term is one more row of CASES, and its rule in `simulation.py`. Dates are days from today.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from tests.jobs import AS_OF, DOLLAR, SHARE, flat, forward, small_job

PATHS = 512
"""Routes that share their paths need few."""
MANY_PATHS = 16_384
STEP, STEPS = 21, 12
GRID = STEP * np.arange(STEPS + 1.0)
RECOVERY, OWN_RECOVERY, OWN_HAZARD = 0.4, 0.3, 0.08
PFE_LEVEL = 0.95
MORE_FX_VOL = 0.3
"""The dollar has the share's vol and this much more, and the same rate as the euro."""


@dataclass(frozen=True)
class Market:
    spot: float = 100.0
    vol: float = 0.3
    rate: float = 0.03
    hazard: float = 0.1
    """Of every counterparty."""


MARKET = Market()


@dataclass(frozen=True)
class Forward:
    units: float
    """Negative if sold."""
    strike: float
    maturity: int


# We receive about 270,000 on day 56 and pay about 120,000 on day 119: each a week before a grid date.
OUTLIVING = (Forward(3e3, 10, 56), Forward(-4e3, 70, 119), Forward(1e4, 100, 365))
# Day 133 is 14 days before a grid date, and day 147 is one, so agreements end exactly on the grid.
MATURING = (Forward(3e3, 10, 56), Forward(-1e4, 90, 133))
MATURING_ON_THE_GRID = (Forward(3e3, 10, 56), Forward(-1e4, 90, 147))
IN_THE_MONEY = (Forward(3e3, 10, 56), Forward(1e4, 10, 365))
BACK_TO_BACK = tuple(Forward(units, 100, day) for day in (77, 365) for units in (1e4, -1e4))
BACK_TO_BACK_MATURING = tuple(Forward(units, 100, day) for day in (77, 140) for units in (1e4, -1e4))


@dataclass(frozen=True)
class Case:
    name: str
    control: str
    """The case whose figures a route would give if it ignored what this one adds."""
    terms: Mapping[str, object]
    trades: tuple[Forward, ...] = OUTLIVING
    flows: str = "paid"
    """`flows_in_margin_period`. It is a key of the job, so each of its values takes a run."""

    def with_terms(self, **terms):
        return replace(self, terms={**self.terms, **terms})

    @property
    def mpor(self):
        period = self.terms.get("margin_period", "0D")
        days = 7 * int(period[:-2]) // 5 if period.endswith("BD") else int(period[:-1])
        return days + {None: 0, "weekly": 6}[self.terms.get("call_frequency")]  # 4 business days more

    @property
    def sums_to_zero(self):
        return all(replace(trade, units=-trade.units) in self.trades for trade in self.trades)

    @property
    def last_payment(self):
        return max(trade.maturity for trade in self.trades)


AT_ONCE = {"collateral": "two-way"}
TWO_WAY = AT_ONCE | {"margin_period": "14D"}
SLOW = AT_ONCE | {"margin_period": "49D"}
WEEKLY = AT_ONCE | {"call_frequency": "weekly"}
POSTED = {"independent_amount": -8e4}
AMOUNTS = {"threshold": 1.5e5, "own_threshold": 5e4, "minimum_transfer": 6e4, "balance": -4e4} | POSTED
SPREADS = {"collateral_spread": 0.01, "own_collateral_spread": -0.02}
"""They change no exposure."""
STUCK = {"balance": -1e5, "minimum_transfer": 1.5e5}
"""A balance too small to be called back."""
GIVEN_AND_SCHEDULE = {
    "initial_margin": 9e4,
    "initial_margin_threshold": 4e4,
    "own_initial_margin": "schedule",
    "own_initial_margin_threshold": 5e4,
}
SCHEDULE_AND_DYNAMIC = {
    "initial_margin": "schedule",
    "initial_margin_today": 8e4,
    "own_initial_margin": "dynamic",
    "own_initial_margin_today": 5e4,
}
DYNAMIC_AND_GIVEN = {
    "initial_margin": "dynamic",
    "initial_margin_horizon": "7D",
    "initial_margin_multiplier": 0.8,
    "initial_margin_threshold": 2e4,
    "own_initial_margin": 5e4,
}

CASES = [
    Case("no-csa", "two-way", {}),
    Case("no-netting", "no-csa", {"netting": False}),
    Case("one-way", "no-csa", TWO_WAY | {"collateral": "one-way"}),
    Case("two-way", "one-way", TWO_WAY),
    Case("threshold", "two-way", TWO_WAY | {"threshold": 1.5e5}),
    Case("own-threshold", "two-way", TWO_WAY | {"own_threshold": 2e5}),
    Case("minimum-transfer", "two-way", TWO_WAY | {"minimum_transfer": 2.5e5}),
    Case("own-minimum", "two-way", TWO_WAY | {"minimum_transfer": 0, "own_minimum_transfer": 5e5}),
    Case("post-only", "two-way", {"collateral": "post-only", "margin_period": "10BD"}),
    Case("haircut", "two-way", TWO_WAY | {"haircut": 0.4} | SPREADS),
    Case("weekly-calls", "no-margin-period", WEEKLY, IN_THE_MONEY),
    Case("dollar-margin", "weekly-calls", WEEKLY | {"margin_currency": "USD"}, IN_THE_MONEY),
    Case("amount-held", "two-way", TWO_WAY | {"independent_amount": 5e4}),
    Case("amount-posted", "two-way", TWO_WAY | POSTED),
    Case("no-margin-period", "two-way", AT_ONCE),
    Case("long-margin-period", "two-way", SLOW),
    Case("balance-held", "long-margin-period", SLOW | {"balance": 1e4}),  # today's call is about 180,000
    Case("balance-posted", "long-margin-period", SLOW | {"balance": -1e5}),
    Case("all-terms", "long-margin-period", SLOW | AMOUNTS),
    Case("all-terms-at-once", "no-margin-period", AT_ONCE | AMOUNTS),
    Case("zero-sum", "long-margin-period", SLOW, BACK_TO_BACK),
    Case("zero-sum-amount", "zero-sum", SLOW | POSTED, BACK_TO_BACK),
    Case("zero-sum-balance", "zero-sum", SLOW | {"balance": -1e5}, BACK_TO_BACK),
    Case("zero-sum-stuck-balance", "zero-sum-balance", SLOW | STUCK, BACK_TO_BACK),
    Case("zero-sum-maturing", "zero-sum", SLOW | STUCK | POSTED, BACK_TO_BACK_MATURING),
    Case("maturing", "two-way", TWO_WAY | {"threshold": 2e5, "independent_amount": -1.5e5}, MATURING),
    Case("maturing-at-once", "no-margin-period", AT_ONCE | AMOUNTS, MATURING_ON_THE_GRID),
    Case("margin-given", "two-way", TWO_WAY | GIVEN_AND_SCHEDULE),
    Case("margin-schedule", "two-way", TWO_WAY | SCHEDULE_AND_DYNAMIC),
    Case("margin-dynamic", "two-way", TWO_WAY | DYNAMIC_AND_GIVEN),
    Case("returned", "long-margin-period", SLOW, flows="returned"),
    Case("returned-all-terms", "returned", SLOW | AMOUNTS, MATURING_ON_THE_GRID, "returned"),
    Case("returned-zero-sum", "zero-sum-maturing", SLOW | STUCK | POSTED, BACK_TO_BACK_MATURING, "returned"),
]
BY_NAME = {case.name: case for case in CASES}


def day(number):
    return AS_OF + timedelta(days=number)


def trade_id(case, trade):
    return f"{case.name}/{trade.units:+.0f}/{trade.maturity}"


def trade_row(case, trade):
    cells = {"side": "long" if trade.units > 0 else "short", "notional": abs(trade.units)}
    cells |= {"strike": trade.strike, "maturity": day(trade.maturity)}
    return forward(trade_id(case, trade), netting_set=case.name, **cells)


def job(cases, market=MARKET, simulation=(), joint_default=False, **tables):
    """Each case is a netting set and a counterparty of its own name. The cases must share their `flows`.

    With `joint_default`, each set also holds a CDS for a cent on a name that can fall with its counterparty.
    """
    (flows,), names = {case.flows for case in cases}, [case.name for case in cases]
    trades = [trade_row(case, trade) for case in cases for trade in case.trades]
    hazards = dict.fromkeys(names, market.hazard) | {"BANK": OWN_HAZARD}
    if joint_default:
        cds = {"type": "cds", "side": "long", "currency": "EUR", "notional": 0.01, "underlying": "NAME"}
        cds |= {"maturity": day(10), "fixed_rate": 0.01}  # soon over, so that sums of zero stay exact
        trades += [cds | {"trade_id": f"{name}/cds", "netting_set": name} for name in names]
        hazards["NAME"] = market.hazard
        tables["shocks"] = [{"shock": "CRASH", "names": " ".join(["NAME", *names]), "intensity": 0.02}]
    return small_job(
        trades,
        {"paths": PATHS, "grid": f"{STEPS}x{STEP}D", "seed": 1, "grid_bias": "off", **dict(simulation)},
        {"own_name": "BANK", "flows_in_margin_period": flows, "pfe": [PFE_LEVEL]},
        curves=[
            flat("EUR", market.rate),
            flat("USD", market.rate),
            *(flat(name, quote, "hazard") for name, quote in hazards.items()),
        ],
        factors=[
            SHARE | {"spot": market.spot, "vol": market.vol},
            DOLLAR | {"vol": market.vol + MORE_FX_VOL},
        ],
        counterparties=[{"counterparty": name, "recovery": RECOVERY} for name in names]
        + [{"counterparty": "BANK", "recovery": OWN_RECOVERY}],
        netting_sets=[{"netting_set": case.name, "counterparty": case.name, **case.terms} for case in cases],
        **tables,
    )
