"""Quotes of implied vols: the rows of a job's vol surfaces, and of the table that `calibrate` fits."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from cvagraph_core.market.pairs import PriceName
from cvagraph_core.market.schedule import Period
from cvagraph_core.records import ColumnError, Plausible, Record

Instrument = Literal["option", "swaption", "cap", "caplet"]
StrikeType = Literal[
    "atm", "absolute", "offset", "moneyness", "spot-moneyness",
    "call", "put", "risk-reversal", "butterfly", "market-strangle",
]  # fmt: skip
DeltaType = Literal["spot", "forward", "spot-premium-adjusted", "forward-premium-adjusted"]
AtmType = Literal["forward", "delta-neutral", "spot"]

SPREADS = {"risk-reversal": "RR", "butterfly": "BF", "market-strangle": "MS"}
"""The quotes that are differences of vols, with their short names."""
_BY_DELTA = {"call": "call", "put": "put", **SPREADS}
_LARGEST_RATE, _LARGEST_NORMAL_VOL, _LARGEST_MONEYNESS = 1.0, 0.1, 20.0


class SurfaceName(NamedTuple):
    underlying: str
    """A price, or for rates an index."""
    instrument: Literal["option", "swaption", "cap"]

    def __str__(self) -> str:
        return self.underlying if self.instrument == "option" else " ".join(self)


class VolQuote(Record):
    """The implied vol of one European option, swaption, cap or caplet. With no strike it is at the money."""

    factor: PriceName
    """A currency pair, an equity or a commodity. For a swaption or a cap: the currency."""
    instrument: Instrument | None = None
    """`cap` is a flat vol for a whole cap or floor, and `caplet` the vol of one period. Default: `swaption`
    with an index, and `option` without."""
    expiry: Period | date
    """Such as 1Y, or a date. Of a cap: its length from the spot date, or its maturity. Of a caplet: when it
    fixes, or when an overnight rate starts to accrue."""
    tenor: Period | None = None
    """For a swaption: the length of the swap."""
    index: str | None = None
    """For a swaption or a cap: the floating rate, whose standard swap or cap is meant."""
    strike_type: StrikeType | None = None
    """How to read `strike`: as it is, less the forward (`offset`), or over the forward or the spot. `call`,
    `put` and the rest go by `delta`. Default: `absolute` with a strike, and `atm` without."""
    strike: float | Literal["atm"] | None = None
    """A price or a rate, or what `strike_type` says."""
    delta: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Such as 25, 25% or 0.25. A put's sign may be left out."""
    delta_type: DeltaType | None = None
    """Required with a delta. It holds for all the quotes of its expiry."""
    atm_type: AtmType | None = None
    """The strike of a price's `atm` quote. Default: `delta-neutral` if its expiry has a `delta_type`, and
    otherwise `forward`."""
    vol_type: Literal["normal", "lognormal", "shifted-lognormal"]
    """The vol's formula: Bachelier's, Black's, or Black's on forward and strike plus `shift`."""
    shift: Annotated[float, Field(ge=0)] | None = None
    """For `shifted-lognormal`."""
    vol: float
    """The quote. A `risk-reversal` is the call's vol less the put's, and a `butterfly` their mean less the
    `atm` vol. A `market-strangle` is the broker's butterfly: with the `atm` vol, it prices the strangle."""
    fit: Literal["pieces", "level"] = "pieces"
    """For `calibrate`. `level` keeps the shape of the factor's vol, and scales it to fit all its quotes."""

    @field_validator("delta", mode="before")
    @classmethod
    def _delta_may_be_in_percent(cls, delta: object) -> object:
        if not isinstance(delta, int | float):
            return delta
        return abs(delta) / 100 if abs(delta) >= 1 else abs(delta)

    @model_validator(mode="after")
    def _names_one_instrument(self) -> Self:
        on_rates = self.product != "option"
        if on_rates and not self.index:
            raise ColumnError("index", f"a {self.product} needs this")
        if self.product == "swaption" and not self.tenor:
            raise ColumnError("tenor", "a swaption needs this. For a cap or a caplet, set instrument")
        if self.product != "swaption" and self.tenor:
            raise ColumnError("tenor", "this is for swaptions, which also need an index. Empty the cell")
        if not on_rates and self.index:
            raise ColumnError("index", "this is for swaptions and caps. Empty the cell")
        if (self.vol_type == "shifted-lognormal") != (self.shift is not None):
            if self.shift is None:
                raise ColumnError("shift", "a shifted-lognormal vol needs this")
            if self.shift:
                raise ColumnError("shift", "this is for shifted-lognormal vols. Set vol_type, or empty it")
        return self

    @model_validator(mode="after")
    def _names_one_strike(self) -> Self:
        place, has_strike = self.place, isinstance(self.strike, float)
        if self.delta and place not in _BY_DELTA:
            raise ColumnError("strike_type", f"a quote by delta needs one of: {', '.join(_BY_DELTA)}")
        if place in _BY_DELTA and not self.delta:
            raise ColumnError("delta", f"a {place} needs this, such as 25")
        if has_strike != (place not in ("atm", *_BY_DELTA)):
            advice = "takes none. Empty the cell" if has_strike else "needs a number here"
            raise ColumnError("strike", f"the strike_type {place} {advice}")
        if self.index and place not in ("atm", "absolute", "offset"):
            raise ColumnError("strike_type", f"a {self.product} takes atm, absolute or offset")
        for column in ("delta_type", "atm_type"):
            if self.index and getattr(self, column):
                raise ColumnError(column, "this is for options on prices. Empty the cell")
        if (self.delta or self.delta_type) and self.vol_type != "lognormal":
            raise ColumnError("vol_type", "deltas go with lognormal vols")
        if not self.index and has_strike and place != "offset" and self.level <= 0:
            raise ColumnError("strike", "must be above zero. For a distance from the forward, use offset")
        return self

    @model_validator(mode="after")
    def _has_the_right_units(self) -> Self:
        if self.vol <= 0 and self.place not in SPREADS:
            raise ColumnError("vol", f"must be above zero, and is {self.vol:g}")
        limits = {"vol": 1.0 if self.place in SPREADS else 5.0}
        if self.index:
            limits |= {"strike": _LARGEST_RATE / (1 + (self.place == "offset")), "shift": _LARGEST_RATE / 2}
        elif "moneyness" in self.place:
            limits["strike"] = _LARGEST_MONEYNESS
        if self.vol_type == "normal":
            limits["vol"] = _LARGEST_NORMAL_VOL if self.index else float("inf")
        for column, limit in limits.items():
            try:
                Plausible(limit).check(self.level if column == "strike" else getattr(self, column) or 0.0)
            except ValueError as slip:
                raise ColumnError(column, str(slip)) from None
        return self

    @property
    def product(self) -> Instrument:
        return self.instrument or ("swaption" if self.index else "option")

    @property
    def place(self) -> StrikeType:
        return self.strike_type or ("absolute" if isinstance(self.strike, float) else "atm")

    @property
    def level(self) -> float:
        """The number in `strike`, or 0."""
        return self.strike if isinstance(self.strike, float) else 0.0

    @property
    def surface(self) -> SurfaceName:
        product = self.product
        return SurfaceName(self.index or self.factor, "cap" if product == "caplet" else product)

    @cached_property
    def name(self) -> str:
        """All that tells it from other quotes of its expiry, such as `EURUSD 25D RR`."""
        point = {
            "atm": "ATM",
            "absolute": f"{self.level:.10g}",
            "offset": f"ATM{self.level:+.10g}",
            "moneyness": f"{100 * self.level:.10g}%F",
            "spot-moneyness": f"{100 * self.level:.10g}%S",
        }.get(self.place) or f"{100 * (self.delta or 0):.10g}D {_BY_DELTA[self.place]}"
        return " ".join(filter(None, (str(self.surface), str(self.tenor or ""), point)))


def by_surface(quotes: Iterable[VolQuote]) -> dict[SurfaceName, tuple[VolQuote, ...]]:
    found = defaultdict(list)
    for quote in quotes:
        found[quote.surface].append(quote)
    return {name: tuple(own) for name, own in found.items()}
