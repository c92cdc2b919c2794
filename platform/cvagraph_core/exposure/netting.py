"""A row of the netting sets table."""

from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Time
from cvagraph_core.market.business_days import BusinessDays
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Length
from cvagraph_core.records import ColumnError, Currency, Fraction, NonNegative, Positive, Rate, Record

_NOT_AMOUNTS = ("netting_set", "counterparty", "netting", "collateral", "margin_period", "call_frequency")

MarginModel = Literal["schedule", "dynamic"]
MARGIN_SIDES = ("initial_margin", "own_initial_margin")
"""Received and posted. Each names a column, and an attribute of `Exposure`."""
_OF_A_SIDE = ("_threshold", "_today")
_OF_DYNAMIC_MARGIN = ("initial_margin_horizon", "initial_margin_multiplier")
MARGIN_TERMS = frozenset(side + end for side in MARGIN_SIDES for end in ("", *_OF_A_SIDE)).union(
    _OF_DYNAMIC_MARGIN
)
_NO_MARGIN = 0.01
"""Less than this is rounding, and cannot be scaled."""


class InitialMargin(NamedTuple):
    """The terms on which one party posts it."""

    rule: float | MarginModel
    threshold: float
    today: float | None

    @property
    def given(self) -> float:
        """What is posted of a given amount; 0 under a model."""
        return 0.0 if isinstance(self.rule, str) else max(self.rule - self.threshold, 0.0)

    def called(self, modelled: Floats, modelled_today: Time) -> Floats:
        """What is posted under a model. If that finds no margin today, the user's figure is added to it."""
        if self.today is not None:
            scaled = modelled * (self.today / np.maximum(modelled_today, _NO_MARGIN))
            modelled = np.where(modelled_today > _NO_MARGIN, scaled, modelled + self.today)
        return np.maximum(modelled - self.threshold, 0.0)


class NettingSet(Record):
    """Trades that are closed out together. Amounts are in the job's currency, undiscounted."""

    unread_terms: ClassVar[tuple[str, ...]] = ("im", "rounding")

    netting_set: str
    """Unique in the job."""
    counterparty: str
    """A row of the counterparties table."""
    netting: bool = True
    """`no` makes the exposure the sum of the trades' positive values."""
    collateral: Literal["one-way", "two-way", "post-only"] | None = None
    """Who posts under the CSA: the counterparty alone, both sides, or we alone. Empty: there is no CSA."""
    threshold: NonNegative = 0.0
    """The counterparty posts variation margin for the part of the set's value above this."""
    own_threshold: NonNegative = 0.0
    """Under `two-way` or `post-only`, we post variation margin for what we owe above this."""
    minimum_transfer: NonNegative = 0.0
    """The minimum transfer amount (MTA). The counterparty makes no smaller delivery or return."""
    own_minimum_transfer: NonNegative | None = None
    """The same for our deliveries and returns. Default: `minimum_transfer`."""
    independent_amount: float = 0.0
    """The independent amount (IA), held on top of variation margin; negative if we posted it."""
    balance: float | None = None
    """Variation margin held today; negative if we posted it. Empty: what a call on today's value gives."""
    margin_period: Length | BusinessDays | None = None
    """The margin period of risk (MPoR) under daily calls: calendar time such as `14D`, or business days such
    as `10BD`. Empty: none."""
    call_frequency: Length | BusinessDays | None = None
    """The time between margin calls, such as `weekly` or `2BD`. Each business day after the first lengthens
    the margin period. Default: `daily`."""
    haircut: Annotated[Fraction, Field(lt=1)] = 0.0
    """Variation margin counts for this much less than its value, so either side posts more."""
    margin_currency: Currency | None = None
    """The currency in which variation margin is held. Its move over the margin period is exposure. Default:
    the job's."""
    collateral_spread: Rate = 0.0
    """What we pay above the overnight rate on collateral that we hold. It turns `colva` on."""
    own_collateral_spread: Rate | None = None
    """What we earn above that rate on collateral that we have posted. Default: `collateral_spread`."""
    collateral_currency: Currency | None = None
    """The currency whose overnight rate the collateral earns, and under which the set's trades are
    discounted. Default: as the job's curves are."""
    initial_margin: NonNegative | MarginModel | None = None
    """The segregated initial margin (IM) that we receive: an amount, `schedule` for the regulatory one, or
    `dynamic` for 99% of the path's move in value over the margin period. Empty: none."""
    own_initial_margin: NonNegative | MarginModel | None = None
    """The same for what we post. It lowers DVA, and its funding is MVA."""
    initial_margin_threshold: NonNegative = 0.0
    """Only the part of `initial_margin` above this is received. Give the set's share of a group's."""
    own_initial_margin_threshold: NonNegative = 0.0
    """Only the part of `own_initial_margin` above this is posted."""
    initial_margin_today: NonNegative | None = None
    """Your own figure for today, before the threshold. A `schedule` or `dynamic` margin is scaled to it."""
    own_initial_margin_today: NonNegative | None = None
    """The same for what we post."""
    initial_margin_horizon: Length | BusinessDays | None = None
    """The time whose move `dynamic` margin covers, such as `14D`. Default: the margin period."""
    initial_margin_multiplier: Positive = 1.0
    """Scales `dynamic` margin, as for a stressed calibration or another quantile."""

    hard_to_replace: bool = False
    """For SA-CCR: whether it holds illiquid collateral or such a trade, which raises the least MPoR."""
    margin_disputes: bool = False
    """For SA-CCR: whether over two disputes outlasted the MPoR in the last two quarters, which doubles it."""

    @model_validator(mode="after")
    def _terms_belong_to_an_agreement(self) -> Self:
        if self.collateral is None:
            for column, cell in self:
                if cell and cell != type(self).model_fields[column].default and column not in _NOT_AMOUNTS:
                    raise ColumnError(column, "has no effect until collateral is set to one-way or two-way")
        elif not self.netting:
            raise ColumnError("netting", "collateral is called on a net value. Set netting to yes")
        elif self.collateral == "one-way" and (self.balance or 0) < 0:
            raise ColumnError("balance", "we post nothing under one-way collateral. Set it to two-way")
        elif self.collateral == "post-only" and (self.balance or 0) > 0:
            raise ColumnError(
                "balance", "we hold nothing under post-only collateral. What we post is negative"
            )
        return self

    @model_validator(mode="after")
    def _initial_margin_is_clear(self) -> Self:
        for side in MARGIN_SIDES:
            rule, threshold, today = (getattr(self, side + end) for end in ("", *_OF_A_SIDE))
            if threshold and rule is None:
                raise ColumnError(f"{side}_threshold", f"has no effect until {side} is set")
            if today is not None and not isinstance(rule, str) and (today or rule):
                raise ColumnError(f"{side}_today", f"has no effect until {side} is schedule or dynamic")
        if "dynamic" in self.margin_models:
            if not ((horizon := self.initial_margin_horizon or self.margin_period) and horizon.count):
                message = "dynamic margin needs a time to cover. Set this or margin_period, such as to 14D"
                raise ColumnError("initial_margin_horizon", message)
            return self
        for column in _OF_DYNAMIC_MARGIN:
            if getattr(self, column) != type(self).model_fields[column].default:
                raise ColumnError(column, "has no effect until an initial margin is dynamic")
        return self

    @property
    def thresholds(self) -> tuple[float, float]:
        """The counterparty's and ours. That of a party that never posts is infinite."""
        return (
            np.inf if self.collateral == "post-only" else self.threshold,
            np.inf if self.collateral == "one-way" else self.own_threshold,
        )

    @property
    def posted_per_unit(self) -> float:
        """The market value of the collateral that meets a call of 1."""
        return 1 / (1 - self.haircut)

    @property
    def minimums(self) -> tuple[float, float]:
        """The market value of the smallest transfer to us, and of the smallest from us."""
        ours = self.minimum_transfer if self.own_minimum_transfer is None else self.own_minimum_transfer
        return self.minimum_transfer * self.posted_per_unit, ours * self.posted_per_unit

    @property
    def has_minimum(self) -> bool:
        return any(self.minimums)

    @property
    def spreads(self) -> tuple[float, float]:
        """On the collateral that we hold, and on what we have posted."""
        ours = self.collateral_spread if self.own_collateral_spread is None else self.own_collateral_spread
        return self.collateral_spread, ours

    @property
    def call_days(self) -> int:
        """The business days between margin calls."""
        return max(BusinessDays.within(self.call_frequency).count, 1) if self.call_frequency else 1

    @property
    def initial_margins(self) -> dict[str, InitialMargin]:
        """By side, for those that are in force."""
        sides = (side for side in MARGIN_SIDES if self.collateral and getattr(self, side))
        return {
            side: InitialMargin(*(getattr(self, side + end) for end in ("", *_OF_A_SIDE))) for side in sides
        }

    @property
    def modelled_margins(self) -> tuple[str, ...]:
        """The sides whose margin follows the trades."""
        return tuple(side for side, each in self.initial_margins.items() if isinstance(each.rule, str))

    @property
    def margin_models(self) -> tuple[MarginModel, ...]:
        return tuple(sorted({getattr(self, side) for side in self.modelled_margins}))

    def dynamic_horizon(self, market: Market) -> float:
        """In model time."""
        return _years(self.initial_margin_horizon or self.margin_period, market)

    def mpor(self, market: Market) -> float | None:
        """In model time, with the wait for a call as the Basel rules add it; None without collateral."""
        if self.collateral is None:
            return None
        return _years(self.margin_period, market) + _years(BusinessDays(self.call_days - 1), market)

    def business_mpor(self, market: Market) -> int:
        """`margin_period` in business days, without the wait for a call; 0 without collateral."""
        if self.collateral is None or self.margin_period is None:
            return 0
        return BusinessDays.between(market.as_of, self.margin_period.after(market.as_of)).count


def _years(length: Length | BusinessDays | None, market: Market) -> float:
    return (length.after(market.as_of) - market.as_of).days / DAYS_PER_YEAR if length else 0.0
