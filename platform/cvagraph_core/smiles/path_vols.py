"""The vol at which an option with a surface is valued on a path: the one home of the gap to the model.

Each option keeps its own implied total vol of today. That runs off as the model's variance of its underlying
does, and so is gone at expiry. Calls and puts of one strike share it, so put-call parity holds on every path,
and the value is a Black or Bachelier price, so a bought option's is never negative.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Time
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.instruments import CapletRates
from cvagraph_core.smiles.optionlets import SPREAD_WIDTH, of_caplets, of_options
from cvagraph_core.trades.flows import Caplets
from cvagraph_core.trades.option import Option

_NO_VARIANCE = 1e-20
_SUREST = 1e-15
"""How near to 0 or 1 a digital's odds may come."""


class AccruingRate(Protocol):
    @property
    def index(self) -> str: ...
    @property
    def fixing(self) -> Floats: ...
    @property
    def end(self) -> Floats: ...

    def variance_ahead(self, model: Model, time: Time) -> Floats: ...


def remaining_share(variance_ahead: Time, variance_today: Time, time: Time, expiry: Time) -> Floats:
    """Of today's implied variance. Where the model has none, it runs off evenly."""
    by_time = 1 - time / np.maximum(expiry, 1e-30)
    by_model = variance_ahead / np.maximum(variance_today, _NO_VARIANCE)
    return np.clip(np.where(variance_today > _NO_VARIANCE, by_model, by_time), 0.0, 1.0) * (time < expiry)


def with_market_vols(caplets: Caplets, model: Model) -> Caplets:
    """With the total vol of each one's growth that gives it the market's price, if there is a surface."""
    if (optionlets := of_caplets(caplets, model)) is None:
        return caplets
    # The growth is 1 + rate × accrual, so its vol is that of the rate with a shift of 1 / accrual.
    accrual = CapletRates.of(caplets.coupons, model.market).accrual
    return replace(caplets, market_vol=optionlets.total_vol(model, 1 / accrual))


def caplet_vols(market_vol: Floats | None, period: AccruingRate, model: Model, time: Time) -> Floats:
    """The total vol of each growth from `time` on: the model's own, unless there is a `market_vol`."""
    ahead = period.variance_ahead(model, time)
    if market_vol is None:
        return np.sqrt(ahead)
    known = period.end if model.market.indices[period.index].overnight else period.fixing
    return market_vol * np.sqrt(remaining_share(ahead, period.variance_ahead(model, 0.0), time, known))


class OptionVols(NamedTuple):
    """Of options on one price."""

    total_vol: Floats
    """Black's, today, at each one's trigger."""
    skew: Floats
    """Added to the logarithm of the forward, it gives a digital there the market's price. It runs off with
    the variance. Unlike the usual term in vega, it keeps the digital between nothing and its payout."""
    is_arbitrage: Bools
    """Whether the smile is so steep that the digital would be worth less than nothing, or more than that."""

    @classmethod
    def of(cls, options: Sequence[Option], model: Model) -> Self:
        from scipy.special import ndtr, ndtri

        plain, bought, sold = of_options(options, model)
        vol, sign = plain.total_vol(model, 0.0), plain.sign
        if not bought.size.any():
            return cls(vol, 0 * vol, np.zeros(len(vol), dtype=bool))
        slope = sign * (sold.total_vol(model, 0.0) - bought.total_vol(model, 0.0)) / (2 * SPREAD_WIDTH)
        d2 = np.log(plain.forward / plain.strike) / vol - vol / 2
        side = np.where(d2 < 0, 1.0, -1.0)  # the digital that is out of the money keeps its digits
        odds = ndtr(side * d2) - side * np.exp(-(d2**2) / 2) / np.sqrt(2 * np.pi) * slope
        skew = vol * (side * ndtri(np.clip(odds, _SUREST, 1 - _SUREST)) - d2)
        is_digital = (bought.size != 0) & (ndtr(side * d2) > _SUREST)
        return cls(vol, skew * is_digital, is_digital & ((odds < 0) | (odds > 1)))

    def on_paths(self, share: Floats) -> tuple[Floats, Floats]:
        """The total vol and the skew, given the `remaining_share`."""
        return self.total_vol * np.sqrt(share), self.skew * share
