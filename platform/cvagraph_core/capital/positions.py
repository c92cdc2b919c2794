"""What SA-CCR knows of a trade: one position or more, each in one hedging set (CRE52.27-45)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvagraph_core.arrays import Floats

AssetClass = Literal["IR", "FX", "CR", "EQ", "CO"]
Payoff = Literal["linear", "call", "put", "digital-call", "digital-put", "tranche"]

BUSINESS_DAYS = 250
SHORTEST = 10 / BUSINESS_DAYS
_DIGITAL_WIDTH = 0.05


class Supervisory(NamedTuple):
    factor: float
    correlation: float
    vol: float


_RATINGS = {"AAA": 0.0038, "AA": 0.0038, "A": 0.0042, "BBB": 0.0054, "BB": 0.0106, "B": 0.016, "CCC": 0.06}
PARAMETERS = {
    ("IR", ""): Supervisory(0.005, 1.0, 0.5),
    ("FX", ""): Supervisory(0.04, 1.0, 0.15),
    **{("CR", rating): Supervisory(factor, 0.5, 1.0) for rating, factor in _RATINGS.items()},
    ("CR", "IG"): Supervisory(0.0038, 0.8, 0.8),
    ("CR", "SG"): Supervisory(0.0106, 0.8, 0.8),
    ("EQ", "single"): Supervisory(0.32, 0.5, 1.2),
    ("EQ", "index"): Supervisory(0.2, 0.8, 0.75),
    ("CO", "electricity"): Supervisory(0.4, 0.4, 1.5),
    ("CO", ""): Supervisory(0.18, 0.4, 0.7),
}
"""By asset class and subclass (CRE52.72)."""
_KINDS = {"": 1.0, "basis": 0.5, "volatility": 5.0}


class Position(NamedTuple):
    """Amounts are in the job's currency, and times in years."""

    asset_class: AssetClass
    notional: float
    """Before any duration. Of a digital: what it pays."""
    direction: float
    """+1 if we gain as the risk factor rises, or bought the option or the tranche's protection."""
    maturity: float
    hedging_set: str = ""
    entity: str = ""
    """The credit name, the equity, the index or the type of commodity."""
    subclass: str = ""
    kind: Literal["", "basis", "volatility"] = ""
    start: float = 0.0
    end: float = 0.0
    """Both of the period of the underlying rate or credit."""
    payoff: Payoff = "linear"
    price: float = np.nan
    strike: float = np.nan
    expiry: float = np.nan
    shift: float = 0.0
    attachment: float = np.nan
    detachment: float = np.nan
    trade: int = 0
    """Its place among the trades that were given."""


@dataclass(frozen=True, eq=False)
class Positions:
    """As columns. Where a method takes an `age`, that is a (date, 1) column and it returns (date,
    position)."""

    rows: Sequence[Position]

    def column(self, name: str) -> NDArray[np.generic]:
        return self._columns[name]

    def numbers(self, name: str) -> Floats:
        return self._columns[name].astype(float, copy=False)

    @cached_property
    def supervisory(self) -> Floats:
        """(factor, correlation or vol; position)."""
        found = np.reshape([PARAMETERS[row.asset_class, row.subclass] for row in self.rows], (-1, 3)).T
        return found * np.array([[_KINDS[row.kind], 1, 1] for row in self.rows]).reshape(-1, 3).T

    @cached_property
    def delta(self) -> Floats:
        """Today's (CRE52.39-41). A digital's is the net of a spread of two options (CRE52.42)."""
        payoff, strike = self.column("payoff"), self.numbers("strike")
        attachment, detachment = self.numbers("attachment"), self.numbers("detachment")
        call = self._call_delta(strike)
        spread = self._call_delta(strike * (1 - _DIGITAL_WIDTH)) - self._call_delta(
            strike * (1 + _DIGITAL_WIDTH)
        )
        bought = {
            "call": call,
            "put": call - 1,
            "digital-call": spread,
            "digital-put": -spread,
            "tranche": 15 / ((1 + 14 * attachment) * (1 + 14 * detachment)),
        }
        chosen = np.select([payoff == name for name in bought], list(bought.values()), 1.0)
        return self.numbers("direction") * chosen

    def adjusted_notional(self, age: Floats) -> Floats:
        """CRE52.34-36. Of a digital: that of each side of its spread."""
        start, end = (np.maximum(self.numbers(name) - age, 0.0) for name in ("start", "end"))
        duration = np.maximum((np.exp(-0.05 * start) - np.exp(-0.05 * end)) / 0.05, SHORTEST)
        spread = self.numbers("price") / (2 * _DIGITAL_WIDTH * np.maximum(self.numbers("strike"), 1e-300))
        size = self.numbers("notional") * np.where(self._is_digital, spread, 1.0)
        return size * np.where(np.isin(self.column("asset_class"), ("IR", "CR")), duration, 1.0)

    def maturity_factor(self, age: Floats, mpor: float | None) -> Floats:
        """CRE52.48-52, and 0 once a position has ended. `mpor` is in business days, or None if unmargined."""
        left = self.numbers("maturity") - age
        factor = (
            np.sqrt(np.clip(left, SHORTEST, 1.0)) if mpor is None else 1.5 * np.sqrt(mpor / BUSINESS_DAYS)
        )
        return factor * (left > 0)

    def effective_notional(self, age: Floats, mpor: float | None) -> Floats:
        """A digital's is capped, so that its add-on is at most what it pays."""
        most = np.where(self._is_digital, self.numbers("notional") / self.supervisory[0], np.inf)
        return np.clip(
            self.delta * self.adjusted_notional(age) * self.maturity_factor(age, mpor), -most, most
        )

    @cached_property
    def _columns(self) -> dict[str, NDArray[np.generic]]:
        return {name: np.array([row[k] for row in self.rows]) for k, name in enumerate(Position._fields)}

    @cached_property
    def _is_digital(self) -> NDArray[np.bool_]:
        return np.isin(self.column("payoff"), ("digital-call", "digital-put"))

    def _call_delta(self, strike: Floats) -> Floats:
        """One that has expired has the limit: 1 in the money, and otherwise 0."""
        from scipy.special import ndtr

        shift, variance = (
            self.numbers("shift"),
            self.supervisory[2] ** 2 * np.maximum(self.numbers("expiry"), 1e-30),
        )
        moneyness = np.log((self.numbers("price") + shift) / np.maximum(strike + shift, 1e-200))
        return ndtr((moneyness + variance / 2) / np.sqrt(variance))
