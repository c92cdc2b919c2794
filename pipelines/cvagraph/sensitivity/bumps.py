"""The sensitivities that a book has, each as a small shift of one input."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations

from cvagraph.book.book import Book
from cvagraph_core.market.moves import MOVED_BY
from cvagraph_core.market.quotes import Quote
from cvagraph_core.risk.dependencies import MarketMoves
from cvagraph_core.risk.shifts import Inputs, MarketState, Shift, pair_name

BASIS_POINT, POINT = 1e-4, 1e-2


@dataclass(frozen=True)
class RiskLabel:
    """What a row of the sensitivities table is about."""

    risk: str
    name: str
    tenor: str
    bump: str


@dataclass(frozen=True)
class Sides:
    """The market states on either side of a bump. If only one side can exist, the other is today's."""

    up: MarketState
    down: MarketState
    span: int
    """How many bumps apart they are."""
    note: str = ""


@dataclass(frozen=True)
class Bump:
    shift: Shift
    size: str
    """In words."""
    keeps_paths: bool = True
    """Whether the factors' paths are as they were, relative to today's curves and spots."""
    factors: frozenset[str] | None = None
    """For a vol or a correlation: those whose drivers it is about."""

    @property
    def row(self) -> RiskLabel:
        return RiskLabel(self.shift.risk, self.shift.name or "", str(self.shift.tenor or ""), self.size)

    @property
    def likely_moves(self) -> MarketMoves:
        """For a bump that cannot be made: whom it would have concerned."""
        if self.factors:
            return MarketMoves({}, {}, frozenset([self.factors]), frozenset())
        moved = {self.row.name: 0.0}
        if self.shift.risk in ("credit", "recovery"):
            return MarketMoves({}, moved, frozenset(), frozenset(moved))
        return MarketMoves(moved, {}, frozenset(), frozenset())

    def sides(self, inputs: Inputs) -> Sides:
        """Raises ValueError if the input can move neither way."""
        down = self.shift.model_copy(
            update={"absolute": -self.shift.absolute, "relative": -self.shift.relative}
        )
        market_states, reasons = [], []
        for shift in (self.shift, down):
            try:
                market_states.append(inputs.shifted([shift]))
            except ValueError as reason:
                market_states.append(inputs.market_state)
                reasons.append(str(reason))
        if len(reasons) == 2:
            raise ValueError(f"It can move neither up nor down: {reasons[0]}")
        note = f"One-sided, because on the other side {reasons[0]}" if reasons else ""
        return Sides(market_states[0], market_states[1], 2 - len(reasons), note)


def bumps(book: Book, risks: Collection[str]) -> list[Bump]:
    return [bump for bump in _every_bump(book) if bump.shift.risk in risks]


def _every_bump(book: Book) -> Iterator[Bump]:
    model, quotes = book.model, book.tables.curves.records
    curves = {name: k for k, name in enumerate(dict.fromkeys(quote.curve for quote in quotes))}

    def place(quote: Quote) -> tuple[object, ...]:
        return not quote.is_credit, curves[quote.curve], quote.end(book.market.as_of)

    for quote in sorted(quotes, key=place):
        if quote.risk == "forward":
            yield Bump(Shift(risk="forward", name=quote.curve, tenor=quote.tenor, relative=POINT), "up 1%")
        else:
            shift = Shift(risk=quote.risk, name=quote.curve, tenor=quote.tenor, absolute=BASIS_POINT)
            yield Bump(shift, f"up 1bp of {MOVED_BY[quote.kind]}" if quote.kind in MOVED_BY else "up 1bp")
    for name, factor in model.factors.items():
        if "spot" in vars(factor):
            yield Bump(Shift(risk="spot", name=name, relative=POINT), "up 1%", model.is_tradable(name))
    for name, factor in model.factors.items():
        step, size = (
            (BASIS_POINT, "up 1bp")
            if model.rates(name) or name in model.market.inflation
            else (POINT, "up 0.01")
        )
        for driver, column in factor.driver_names.items():
            for end in getattr(factor, column).ends or [None]:
                yield Bump(
                    Shift(risk="vol", name=driver, tenor=end, absolute=step), size, False, frozenset([name])
                )
    for vol in book.tables.vol_surfaces.records:
        move, size = {"absolute": POINT}, "up 0.01"
        if vol.vol_type == "normal":  # a price's is in its own units
            move, size = (
                ({"absolute": BASIS_POINT}, "up 1bp") if vol.index else ({"relative": POINT}, "up 1%")
            )
        shift = Shift.model_validate({"risk": "implied_vol", "name": vol.name, "tenor": vol.expiry} | move)
        yield Bump(shift, size, factors=frozenset([vol.surface.underlying]))
    listed = {frozenset((row.first, row.second)) for row in book.tables.correlations.records}
    for pair in combinations(model.component, 2):
        if frozenset(pair) in listed:
            shift = Shift(risk="correlation", name=pair_name(*pair), absolute=POINT)
            yield Bump(shift, "up 0.01", False, frozenset(model.factor_of[name].factor for name in pair))
    for name in book.counterparties:
        yield Bump(Shift(risk="recovery", name=name, absolute=POINT), "up 0.01")
