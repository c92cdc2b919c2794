"""European, Bermudan and American options on shares, commodities, exchange rates and baskets of them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT
from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import PriceName
from cvagraph_core.records import ColumnError
from cvagraph_core.trades.observations import Count, DateList, check_dates
from cvagraph_core.trades.payoff import PayoffTerms
from cvagraph_core.trades.trade import PRODUCTS, MarketNames, Requirements

AMERICAN_RIGHTS = 365
"""An American option may be exercised daily, or on this many evenly spread days if its life is longer."""


@PRODUCTS.register("option")
class Option(PayoffTerms):
    """An option on `notional` units, settled in cash when the holder exercises it."""

    underlying: Annotated[tuple[PriceName, ...], Field(min_length=1)]
    """An equity, a commodity, or a currency pair such as `USDEUR`. For a basket, several with spaces."""
    basket: Literal["geometric", "arithmetic", "max"] | None = None
    """How several underlyings become one level: an equally weighted mean, or the highest."""
    exercises: Literal["american"] | Count | DateList = 1
    """When the holder may exercise: a number of exercise dates, equally spaced from `start` (or else the
    as-of date) up to `maturity`; or a list of dates, to which `maturity` is added; or `american`. Past
    exercise dates have lapsed."""
    method: Literal["cos", "sgbm", "srbm", "srm", "lsm"] | None = None
    """How the option is valued. Default: the most accurate that applies."""
    bundles: Annotated[int, Field(ge=1, le=1024)] | None = None
    """For `sgbm` and `srbm`: how many bundles, a power of two. Default: 32 or 64."""
    bundling: Literal["reduced", "full"] | None = None
    """For `sgbm` and `srbm`: bundle by the basket's level, or by each asset's. Default: reduced."""
    training_paths: Annotated[int, Field(ge=1024, le=2**20)] | None = None
    """For the regression methods: the paths of the fit. Default: 65,536, or fewer for the largest fits."""

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if len(set(self.underlying)) < len(self.underlying):
            raise ColumnError("underlying", "a name appears twice. List each once")
        if len(self.underlying) > 1 and self.basket is None:
            raise ColumnError("basket", "several underlyings need one: geometric, arithmetic or max")
        if self.bundles and self.bundles.bit_count() > 1:
            raise ColumnError(
                "bundles", f"{self.bundles} is not a power of two. Write 16, 32, 64 or the like"
            )
        for column in ("bundles", "bundling"):
            if getattr(self, column) and self.method not in ("sgbm", "srbm"):
                raise ColumnError(
                    column, "this is for the methods sgbm and srbm. Name one, or empty the cell"
                )
        if self.training_paths and self.method in (None, "cos"):
            raise ColumnError(
                "training_paths", "this is for the regression methods. Name one, or empty the cell"
            )
        check_dates("exercises", self.exercises, self)
        return self

    def market_names(self) -> MarketNames:
        return MarketNames((self.currency,), factors=self.underlying)

    @property
    def is_european(self) -> bool:
        return self.exercises in (1, (self.maturity,))

    @property
    def is_plain_european(self) -> bool:
        """One underlying, one exercise date, and no method asked for."""
        return len(self.underlying) == 1 and self.is_european and self.method is None

    def rights(self, market: Market, american_rights: int = AMERICAN_RIGHTS) -> list[float]:
        """The times from today on at which the holder may exercise; none once the option has expired."""
        first, last = market.time(self.start or market.as_of), market.time(self.maturity)
        if isinstance(self.exercises, tuple):
            times = np.array([market.time(day) for day in {*self.exercises, self.maturity}])
        elif self.exercises == "american":
            days = np.linspace(max(first, 0.0), last, american_rights + 1) * DAYS_PER_YEAR
            times = np.rint(days[first <= 0 :]) / DAYS_PER_YEAR
        else:
            times = np.linspace(min(first, last), last, self.exercises + 1)[1:]
        return np.unique(np.maximum(times[times > -INSTANT], 0.0)).tolist() if last >= 0 else []

    def product_requirements(self, market: Market) -> Requirements:
        end, is_bermudan = market.time(self.maturity), self.exercises not in (1, "american")
        early = self.rights(market)[:-1] if is_bermudan else ()
        return Requirements(
            self.market_names(),
            end,
            end,
            tuple(early),
            AMERICAN_RIGHTS if self.exercises == "american" else len(early),
        )
