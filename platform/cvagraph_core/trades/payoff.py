"""What every option on a price has: calls, puts, digitals and gap options, in one form."""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from cvagraph_core.arrays import Floats
from cvagraph_core.records import ColumnError, NonNegative, Positive
from cvagraph_core.trades.trade import LongOrShort, Trade

PayoffKind = Literal["call", "put", "digital-call", "digital-put", "gap-call", "gap-put"]


class Payoff(NamedTuple):
    """One unit pays slope × level + constant if the level is above `trigger` (`sign` +1) or below it (−1)."""

    sign: float
    trigger: float
    slope: float
    constant: float

    def amount(self, level: Floats) -> Floats:
        return self.slope * level + self.constant

    def __call__(self, level: Floats) -> Floats:
        return np.where(self.sign * (level - self.trigger) > 0, self.amount(level), 0.0)


class StruckTrade(Trade):
    """An option on `notional` units, settled in cash."""

    side: LongOrShort
    """`long` holds the option."""
    strike: NonNegative
    """In `currency`, which is the one that the underlying is quoted in."""

    @property
    def units(self) -> float:
        """The notional, negative if we sold."""
        return self.notional if self.side == "long" else -self.notional


class PayoffTerms(StruckTrade):
    payoff: PayoffKind
    """A digital pays 1 per unit beyond the strike. A gap option pays the difference from the strike,
    gain or loss, beyond the trigger."""
    trigger: Positive | None = None
    """For a gap option, the level beyond which it pays."""

    @model_validator(mode="after")
    def _only_gap_options_have_a_trigger(self) -> Self:
        if self.payoff.startswith("gap") != (self.trigger is not None):
            raise ColumnError(
                "trigger", "a gap-call or gap-put needs a trigger, and no other payoff takes one"
            )
        return self

    def linear_payoff(self) -> Payoff:
        sign = 1.0 if self.payoff.endswith("call") else -1.0
        if self.payoff.startswith("digital"):
            return Payoff(sign, self.strike, 0.0, 1.0)
        return Payoff(sign, self.trigger or self.strike, sign, -sign * self.strike)
