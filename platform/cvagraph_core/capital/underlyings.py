"""Positions in one exchange rate, equity, commodity or currency's rates, whatever product holds them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import copysign

from cvagraph_core.capital.classification import Classifier
from cvagraph_core.capital.positions import Payoff, Position
from cvagraph_core.models.model import Model
from cvagraph_core.trades.underlying import currency_pair

_QUOTED_FIRST = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")
_LOWEST_RATE = 0.001
_INVERSE: dict[Payoff, Payoff] = {
    "call": "put",
    "put": "call",
    "digital-call": "digital-put",
    "digital-put": "digital-call",
}


@dataclass(frozen=True)
class Underlyings:
    """What it returns has a maturity of 0, for the caller to set."""

    model: Model
    classifier: Classifier
    rate_shifts: Mapping[str, float]

    def converted(self, amount: float, currency: str) -> float:
        return amount * self.model.routes[currency].spot

    def spot(self, name: str) -> float:
        """In the currency that it is quoted in."""
        return self.forward(name, 0.0)

    def forward(self, name: str, time: float) -> float:
        asset, cash = self.model.legs(name, 0.0, time)
        return float(asset.today / cash.today)

    def exchange(self, legs: Mapping[str, float], direction: float) -> Position:
        """Of two amounts, by currency. `direction` is in the first. The foreign leg counts, or the larger."""
        first, second = legs
        sizes = [abs(self.converted(legs[each], each)) for each in legs if each != self.model.market.currency]
        if _rank(first) < _rank(second):
            return Position("FX", max(sizes), direction, 0.0, first + second)
        return Position("FX", max(sizes), -direction, 0.0, second + first)

    def exchanges(self, amounts: Mapping[str, float]) -> Iterator[Position]:
        """Of amounts by currency, negative if we pay: one against another, or else each against ours."""
        first, *others = amounts.values()
        if len(others) == 1 and first * others[0] < 0:
            yield self.exchange(amounts, copysign(1.0, first))
            return
        home = self.model.market.currency
        for currency, amount in amounts.items():
            if currency != home and amount:
                yield self.exchange({currency: amount, home: 0.0}, copysign(1.0, amount))

    def payments(self, amounts: Mapping[str, float], time: float) -> Iterator[Position]:
        """Of one day. An amount that is alone in our currency is a zero bond."""
        if amounts.keys() == {home := self.model.market.currency}:
            yield self.rate(home, -amounts[home], 0.0, time)
        else:
            yield from self.exchanges(amounts)

    def purchase(self, name: str, units: float, strike: float) -> Position:
        """Of so many units, or a sale if they are negative."""
        direction, classifier = (1.0 if units > 0 else -1.0), self.classifier
        if pair := currency_pair(name, self.model.market):
            return self.exchange({pair[0]: units, pair[1]: units * strike}, direction)
        notional = self.converted(abs(units) * self.spot(name), self.model.quoted_in(name))
        if self.model.is_storable(name):
            return Position("EQ", notional, direction, 0.0, "", name, classifier.equity_subclass(name))
        return Position("CO", notional, direction, 0.0, *classifier.commodity(name))

    def option(
        self, name: str, units: float, payoff: Payoff, price: float, strike: float, expiry: float
    ) -> Position:
        """A digital pays `units`. An option on a pair is restated in the market's order of its currencies."""
        found = self.purchase(name, units, strike)._replace(
            direction=1.0 if units > 0 else -1.0, expiry=expiry
        )
        if payoff.startswith("digital"):
            found = found._replace(notional=self.converted(abs(units), self.model.quoted_in(name)))
        if found.asset_class == "FX" and found.hedging_set != name:
            return found._replace(payoff=_INVERSE[payoff], price=1 / price, strike=1 / max(strike, 1e-100))
        return found._replace(payoff=payoff, price=price, strike=strike)

    def rate(self, currency: str, notional: float, start: float, end: float) -> Position:
        """A positive notional gains as rates rise."""
        size, direction = abs(self.converted(notional, currency)), 1.0 if notional > 0 else -1.0
        return Position("IR", size, direction, 0.0, currency, start=max(start, 0.0), end=end)

    def on_rate(
        self, linear: Position, is_call: bool, forward: float, strike: float, expiry: float
    ) -> Position:
        """An option on a `rate` position. The shift is the currency's, or as much as lifts both rates to
        0.1%."""
        lowest, shift = min(forward, strike), self.rate_shifts.get(linear.hedging_set)
        if shift is None or lowest + shift <= 0:
            shift = max(_LOWEST_RATE - lowest, 0.0)
        payoff: Payoff = "call" if is_call else "put"
        return linear._replace(payoff=payoff, price=forward, strike=strike, expiry=expiry, shift=shift)


def _rank(currency: str) -> tuple[int, bool, str]:
    place = _QUOTED_FIRST.index(currency) if currency in _QUOTED_FIRST else len(_QUOTED_FIRST)
    return place, currency == "JPY", currency
