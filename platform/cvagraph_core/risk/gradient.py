"""Derivatives by today's curves and spots, before they are turned into sensitivities to quotes."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.market.curve import Curve
from cvagraph_core.models.lognormal import Share
from cvagraph_core.models.model import Model
from cvagraph_core.trades.flows import Coupons, Deliveries, Flows, PrintForwards
from cvagraph_core.valuation.compiled.terms import unit_of

MarketAxis = tuple[
    Literal["discount", "own", "projection", "carry", "conversion", "share", "forward", "inflation"], str
]
"""Some coordinates of today's market, all logarithms: a curve's pillars, the price of a currency, a
share's spot, or a factor's forward on each grid date."""


def axes(model: Model) -> list[MarketAxis]:
    currencies, indices = model.routes, model.market.indices
    found: list[MarketAxis] = [
        (kind, name) for kind in ("discount", "own", "conversion") for name in currencies
    ]
    found += [("projection", name) for name, index in indices.items() if index.currency in currencies]
    for name in filter(model.is_tradable, model.factors):
        found += [("share", name), ("forward", name)]
    found += [("inflation", name) for name in model.market.inflation]
    return found + [("carry", name) for name in model.market.carry]


def coordinates(axis: MarketAxis, model: Model, grid: Floats) -> Floats:
    kind, name = axis
    if kind == "forward":
        asset, cash = model.legs(name, grid, grid)
        return np.log(asset.today / cash.today)
    if kind in ("conversion", "share"):
        return np.log(
            [model.routes[name].spot if kind == "conversion" else vars(model.factors[name])["spot"]]
        )
    return _curve(axis, model).logs


def _curve(axis: MarketAxis, model: Model) -> Curve:
    (kind, name), market = axis, model.market
    if kind == "inflation":
        return market.inflation[name].trend
    if kind in ("discount", "carry"):
        return (market.discount if kind == "discount" else market.carry)[name]
    return market.own(name) if kind == "own" else market.projection(name)


class Gradient:
    """Sums of derivatives: by axis, an (output, coordinate) array."""

    def __init__(self, model: Model, outputs: int) -> None:
        self._model, self._outputs = model, outputs
        self.by_axis: dict[MarketAxis, Floats] = {}

    def add(self, axis: MarketAxis, output: int, derivatives: Floats) -> None:
        self._table(axis, len(derivatives))[output] += derivatives

    def add_discounting(self, outputs: Ints, times: Floats, derivatives: Floats) -> None:
        """From (row, time) derivatives by the logarithm of the job's own discount factor."""
        axis: MarketAxis = ("discount", self._model.market.currency)
        self._on_curve(
            axis, np.repeat(outputs, len(times)), np.tile(times, len(outputs)), derivatives.ravel()
        )

    def add_flows(self, flows: Sequence[Flows | PrintForwards], outputs: Ints, derivatives: Floats) -> None:
        """From derivatives by the logarithm of each flow's value today: the adjoint of `values_today`.

        `outputs` is by trade.
        """
        model = self._model
        parts = np.split(derivatives, np.cumsum([len(some.pay) for some in flows])[:-1])
        for some, part in zip(flows, parts, strict=True):
            if isinstance(some, PrintForwards):
                ages = model.market.inflation[some.index].age(some.month)
                self._on_curve(("inflation", some.index), outputs[some.trade], ages, part)
                continue
            output, currency = outputs[some.trade], unit_of(some, model)
            total = np.bincount(output, part, self._outputs)[:, None]
            if isinstance(some, Deliveries):
                currency = model.quoted_in(some.factor)
                self._table(("share", some.factor), 1)[:] += total
                self._through_forward(some.factor, output, some.pay, part)
            else:
                self._on_curve(("discount", currency), output, some.pay, part)
            self._table(("conversion", currency), 1)[:] += total
            if isinstance(some, Coupons):
                self._on_curve(("projection", some.index), output, some.start, part)
                self._on_curve(("projection", some.index), output, some.end, -part)

    def _through_forward(self, name: str, outputs: Ints, times: Floats, derivatives: Floats) -> None:
        """The adjoint of `Model.delivery`, but for the spot."""
        market, share = self._model.market, self._model.factors[name]
        assert isinstance(share, Share)
        if name in market.carry:
            quoted, power = share.on_carry_curve(market, times)
            self._on_curve(("carry", name), outputs, quoted, power * derivatives)
        if share.currency in market.apart:
            self._on_curve(("discount", share.currency), outputs, times, derivatives)
            self._on_curve(("own", share.currency), outputs, times, -derivatives)

    def _on_curve(self, axis: MarketAxis, outputs: Ints, times: Floats, derivatives: Floats) -> None:
        pillars = _curve(axis, self._model).times
        _onto_pillars(self._table(axis, len(pillars)), pillars, outputs, times, derivatives.astype(float))

    def _table(self, axis: MarketAxis, size: int) -> Floats:
        if axis not in self.by_axis:
            self.by_axis[axis] = np.zeros((self._outputs, size))
        return self.by_axis[axis]


@kernel
def _onto_pillars(table: Floats, pillars: Floats, outputs: Ints, times: Floats, derivatives: Floats) -> None:
    """The adjoint of `Curve.log`. Neighbouring flows are close in time, so the search starts at the last."""
    k = 0
    for i in range(len(times)):
        time = max(times[i], 0.0)
        while k > 0 and time <= pillars[k - 1]:
            k -= 1
        while k < len(pillars) - 1 and time > pillars[k]:
            k += 1
        before = pillars[k - 1] if k else 0.0
        share = (time - before) / (pillars[k] - before)
        table[outputs[i], k] += share * derivatives[i]
        if k:
            table[outputs[i], k - 1] += (1 - share) * derivatives[i]
