"""Small markets and single trades, for the tests of options with no closed form."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import Market
from cvagraph_core.models.factor import FACTORS
from cvagraph_core.models.model import Model, simulation_order
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.trades.trade import PRODUCTS
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS, choose_methods

AS_OF = date(2025, 1, 15)
FLOWS_INCLUDED = Timing(flows_included=True)
RATES = {"factor": "EUR", "model": "hull-white", "vol": 0.01, "mean_reversion": 0.03}
DOLLARS = [
    {"factor": "USD", "model": "hull-white", "vol": 0.012, "mean_reversion": 0.1},
    {"factor": "USDEUR", "model": "fx", "spot": 0.9, "vol": 0.1},
]
OIL = {"model": "ou", "vol": 0.35, "mean_reversion": 1.0, "long_run": 90}
JUMPS = {
    "merton": {"model": "merton", "jump_intensity": 1.0, "jump_mean": -0.1, "jump_vol": 0.15},
    "kou": {"model": "kou", "jump_intensity": 3, "up_probability": 0.3, "up_jump": 0.05, "down_jump": 0.1},
    "variance-gamma": {"model": "variance-gamma", "vol": 0, "sigma": 0.12, "theta": -0.14, "nu": 0.2},
    "nig": {"model": "nig", "vol": 0, "alpha": 15, "beta": -5, "delta": 0.5},
}


def days(count):
    return AS_OF + timedelta(round(count))


def share(name="S", **cells):
    return {"factor": name, "model": "gbm", "currency": "EUR", "spot": 100, "vol": 0.2} | cells


def model_of(*rows, rate=0.05, correlation=0.0, **market):
    """All pairs of factors have the same correlation."""
    curves = {"EUR": Curve.flat(rate), "USD": Curve.flat(0.02)}
    factors = simulation_order([FACTORS[row["model"]].model_validate(row) for row in rows], "EUR")
    matrix = correlation + (1 - correlation) * np.eye(len(rows))
    return Model(Market(AS_OF, "EUR", curves, **market), factors, matrix, None)


def trade_of(type="option", years=1, **cells):
    usual = {
        "trade_id": "T",
        "netting_set": "N",
        "type": type,
        "side": "long",
        "currency": "EUR",
        "notional": 1,
    }
    if type != "swaption":
        usual |= {"underlying": ("S",) if type == "option" else "S", "payoff": "put", "strike": 100}
    return PRODUCTS[type].model_validate(usual | {"maturity": days(365 * years)} | cells)


@dataclass
class Desk:
    """One trade, valued as a run would value it."""

    model: Model
    trade: object
    grid: tuple = (0.0, 0.25, 0.5, 0.75, 1.0)
    timing: Timing = FLOWS_INCLUDED
    mpor: float | None = None

    def __post_init__(self):
        (self.name,) = choose_methods([self.trade], self.model)
        self.method = METHODS[self.name]()
        self.context = Context(self.model, np.array(self.grid, dtype=float), 1, self.timing, self.mpor)
        self.valuer = self.method.prepare([self.trade], np.zeros(1, dtype=int), self.context)
        self.npv = self.valuer.npv[0]

    def scenarios(self, paths, sampler="pseudo"):
        return Simulator(self.model, self.context.grid, SAMPLERS[sampler](7), 7)(range(paths))

    def values(self, scenarios, dates=None):
        """(date, path)."""
        return self.valuer.values(scenarios, dates or self.context.on_grid)[0].astype(float)

    def reference_pricer(self):
        return self.method.reference_pricer(self.trade, self.context)


def assert_mean(sample, expected):
    error = sample.std(axis=-1) / np.sqrt(sample.shape[-1])
    assert np.all(np.abs(sample.mean(axis=-1) - expected) <= 4 * error + 1e-6 * abs(expected) + 1e-12)


def assert_reference_agrees(desk, tolerance, paths=64):
    """On every schedule, and with each path on a different one of the dates."""
    scenarios, pricer = desk.scenarios(paths), desk.reference_pricer()
    for dates in desk.context.schedules:
        fast, column = desk.values(scenarios, dates), np.arange(paths)
        plain = [
            pricer(scenarios, *pair)
            for pair in zip(dates.times.tolist(), dates.cutoffs.tolist(), strict=True)
        ]
        np.testing.assert_allclose(fast, plain, atol=tolerance)
        own = column % len(dates)
        mixed = pricer(scenarios, dates.times[own], dates.cutoffs[own])
        np.testing.assert_allclose(fast[own, column], mixed, atol=tolerance)
