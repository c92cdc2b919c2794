"""Credit default swaps on one name, on an index and on a tranche of one."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cvagraph_core.credit.joint_defaults import JointDefaults, PoolMember
from cvagraph_core.credit.legs import Tranche
from cvagraph_core.credit.regression import Regressor
from cvagraph_core.market.cds import QUOTED_PREMIUMS, cds_maturity
from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Period, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import unknown
from cvagraph_core.records import ColumnError, Fraction
from cvagraph_core.trades.trade import PRODUCTS, LongOrShort, MarketNames, Trade


class CreditTrade(Trade):
    """Protection against default, for a running premium that accrues up to each default."""

    side: LongOrShort
    """`long` buys protection."""
    underlying: str
    """A pool of the pools table. `notional` is the whole pool's, with the names that have defaulted."""
    fixed_rate: Fraction
    """The premium a year, on the notional still protected."""
    fixed_period: Period = QUOTED_PREMIUMS.period
    """The time between premiums, counted back from maturity."""
    fixed_day_count: DayCount = QUOTED_PREMIUMS.day_count
    """Of the premiums."""

    @property
    def units(self) -> float:
        return self.notional if self.side == "long" else -self.notional

    @property
    def points(self) -> tuple[float, float]:
        """The attachment and detachment."""
        return 0.0, 1.0

    @property
    def premiums(self) -> Schedule:
        return replace(QUOTED_PREMIUMS, period=self.fixed_period, day_count=self.fixed_day_count)

    @classmethod
    def maturity_after(cls, tenor: Tenor, start: date | None, cells: dict[str, Any], market: Market) -> date:
        return cds_maturity(start or market.as_of, tenor, market.conventions.cds == "standard")

    def market_names(self) -> MarketNames:
        return MarketNames((self.currency,), credit=(self.underlying,))

    def regressor(self) -> Regressor | None:
        """How future prices are fitted; None if they are exact."""
        return None

    def members(self, market: Market, defaults: JointDefaults) -> tuple[PoolMember, ...]:
        return defaults.pools[self.underlying]

    def live_names(self, market: Market, defaults: JointDefaults) -> list[str]:
        return [member.name for member in self.members(market, defaults) if not member.defaulted]

    def reference_flaw(self, market: Market, defaults: JointDefaults) -> str | None:
        """Why the underlying cannot be used."""
        if self.underlying not in defaults.pools:
            return unknown(self.underlying, defaults.pools, "List its names in the pools table.")
        if all(member.defaulted for member in defaults.pools[self.underlying]):
            return f'every name in "{self.underlying}" has defaulted, so the trade has ended. Remove it.'
        return None

    def is_running(self, market: Market) -> bool:
        """Whether a premium period ends today or later."""
        return self.maturity > market.as_of or (self.maturity == market.as_of and self.start is not None)

    def tranche(self, market: Market) -> Tranche:
        """The protected slice and its periods. Without a start, they run from today."""
        return Tranche.of(
            market, self.currency, self.points, self.start or market.as_of, self.maturity, self.premiums
        )


@PRODUCTS.register("cds")
class CreditDefaultSwap(CreditTrade):
    """Pays the notional less recovery if one name defaults."""

    underlying: str
    """A credit curve."""
    recovery: Fraction | None = None
    """Empty: the recovery that the name's curve was built with."""

    def recovery_in(self, market: Market) -> float:
        return market.recovery(self.underlying) if self.recovery is None else self.recovery

    def members(self, market: Market, defaults: JointDefaults) -> tuple[PoolMember, ...]:
        return (PoolMember(pool=self.underlying, name=self.underlying, recovery=self.recovery_in(market)),)

    def reference_flaw(self, market: Market, defaults: JointDefaults) -> str | None:
        if self.underlying in defaults.defaulted:
            return f'the pools table says that "{self.underlying}" has defaulted. Remove the settled trade.'
        if self.underlying in defaults.pools and self.underlying not in market.survival:
            return f'"{self.underlying}" is a pool. Set the type to index-cds.'
        if self.underlying not in market.survival and self.underlying not in market.broken:
            return unknown(self.underlying, market.survival, "Give it a cds or hazard curve.")
        return None


@PRODUCTS.register("index-cds")
class IndexCreditDefaultSwap(CreditTrade):
    """Pays every loss in a pool."""

    def single_names(self, defaults: JointDefaults) -> list[CreditDefaultSwap]:
        """The CDS that it is the sum of."""
        members = defaults.pools[self.underlying]
        terms: dict[str, Any] = {**vars(self), "type": "cds", "notional": self.notional / len(members)}
        whole = CreditDefaultSwap.model_construct(**terms)
        return [
            whole.model_copy(update={"underlying": each.name, "recovery": each.recovery})
            for each in members
            if not each.defaulted
        ]


@PRODUCTS.register("tranche")
class CdoTranche(CreditTrade):
    """Pays the losses of a pool between two levels. Recoveries write the pool down from the top."""

    attachment: Fraction
    """The loss at which protection begins, as a fraction of the pool's original notional."""
    detachment: Fraction
    """The loss at which it ends."""
    method: Literal["exact", "polynomial", "probit"] = "exact"
    """How future prices are found: by recursion, or by a regression in time for each state of the pool."""
    degree: Annotated[int, Field(ge=0, le=5)] | None = None
    """Of the regression. Empty: 2."""
    fewest_visits: Annotated[int, Field(ge=1)] | None = None
    """A state that the training paths visit less often is priced by recursion instead. Empty: 200."""

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if self.detachment <= self.attachment:
            raise ColumnError("detachment", f"must be above the attachment, {self.attachment:g}")
        for column in ("degree", "fewest_visits"):
            if self.method == "exact" and getattr(self, column) is not None:
                raise ColumnError(column, "has no effect until method is set to polynomial or probit")
        return self

    @property
    def points(self) -> tuple[float, float]:
        return self.attachment, self.detachment

    def regressor(self) -> Regressor | None:
        if self.method == "exact":
            return None
        return Regressor(self.method, 2 if self.degree is None else self.degree, self.fewest_visits or 200)
