"""Options on shares, commodities and exchange rates."""

from typing import Literal, Self

from pydantic import model_validator

from cvagraph_core.records import ColumnError, NonNegative, Positive
from cvagraph_core.trades.trade import PRODUCTS, LongOrShort, Trade


@PRODUCTS.register("option")
class Option(Trade):
    """An option on `notional` units, settled in cash when it is exercised. It expires at `maturity`."""

    side: LongOrShort
    """`long` holds the option."""
    underlying: tuple[str, ...]
    """A share, a commodity, or a currency pair such as `USDEUR`."""
    payoff: Literal["call", "put", "digital-call", "digital-put", "gap-call", "gap-put"]
    """A digital pays 1 per unit beyond the strike. A gap option pays the difference from the strike,
    gain or loss, beyond the trigger."""
    strike: NonNegative
    """In `currency`, which is the one that the underlying is quoted in."""
    trigger: Positive | None = None
    """For a gap option, the level beyond which it pays."""

    @model_validator(mode="after")
    def _only_gap_options_have_a_trigger(self) -> Self:
        if self.payoff.startswith("gap") != (self.trigger is not None):
            raise ColumnError(
                "trigger", "a gap-call or gap-put needs a trigger, and no other payoff takes one"
            )
        return self

    def factors(self) -> tuple[str, ...]:
        return self.underlying

    @property
    def is_plain_european(self) -> bool:
        """One underlying and one exercise date."""
        return len(self.underlying) == 1

    def linear_payoff(self) -> tuple[float, float, float, float]:
        """(sign, trigger, slope, constant): the holder of one unit gets slope × S + constant, provided
        that sign × (S − trigger) > 0."""
        sign = 1.0 if self.payoff.endswith("call") else -1.0
        if self.payoff.startswith("digital"):
            return sign, self.strike, 0.0, 1.0
        return sign, self.trigger or self.strike, sign, -sign * self.strike

    @property
    def units(self) -> float:
        """The notional, negative if we sold."""
        return self.notional if self.side == "long" else -self.notional
