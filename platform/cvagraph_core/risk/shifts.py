"""Shifts of a job's inputs, for stress scenarios and for sensitivities alike."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import combinations
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, ValidationError, model_validator

from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.joint_defaults import PoolMember, Shock, build_joint_defaults
from cvagraph_core.market.bootstrap import requoted
from cvagraph_core.market.market import Market
from cvagraph_core.market.moves import moved
from cvagraph_core.market.pairs import as_pair_or_name
from cvagraph_core.market.quotes import Quote, TenorOrDate
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.market.vol_quotes import VolQuote
from cvagraph_core.models.correlation import inconsistency
from cvagraph_core.models.model import Model
from cvagraph_core.problems import unknown
from cvagraph_core.records import ColumnError, Currency, Plausible, Record
from cvagraph_core.risk.quoted_vols import Place, moved_quote, named_quotes, with_quotes
from cvagraph_core.smiles.building import build_shifted
from cvagraph_core.xva.wrong_way.model import wrong_way_model

Shifted = TypeVar("Shifted", bound=Record)
MarketRisk = Literal[
    "credit", "rate", "spot", "forward", "inflation", "vol", "implied_vol", "correlation", "recovery"
]
"""What has both sensitivities and stress."""


class Shift(Record):
    """A move of some inputs: each becomes itself × (1 + relative) + absolute."""

    risk: Literal[MarketRisk, "wrong_way"]
    """What moves: the quotes of credit or rate curves (of a price, the rate behind it), spots, the forwards
    or dividends of an equity or commodity, the quotes of inflation swaps, the model's vols, the quotes of vol
    surfaces (`implied_vol`), correlations, recoveries, or the strength of wrong-way risk: `b`, the excess of
    `alpha` over 1, the correlations of an intensity, a jump at default, and the intensities of the shocks
    that take the counterparty."""
    name: str | None = None
    """A curve, a factor, a pair such as `EUR/USD`, or a counterparty. For `implied_vol`: a price, a currency,
    an index, or the first words of a quote's name, such as `SOFR cap` or `EURUSD 25D RR`.
    Empty: all of them."""
    currency: Currency | None = None
    """For `rate`, in place of a name: the currency's discount curve and all its projection curves. Like a
    shift of all rates, it leaves each basis as it is."""
    tenor: TenorOrDate | None = None
    """One pillar of the curves, the end of one piece of a vol, or one expiry of a surface. Empty: all."""
    absolute: float = 0.0
    """Added, in the input's own units, such as `100bp`."""
    relative: Annotated[float, Plausible(5.0), Field(ge=-1)] = 0.0
    """A change in proportion, such as `-20%`."""

    @model_validator(mode="after")
    def _cells_agree(self) -> Self:
        if not self.absolute and not self.relative:
            raise ColumnError("absolute", "the row moves nothing. Fill in absolute or relative")
        if self.currency and (self.name or self.risk != "rate"):
            raise ColumnError("currency", "only stands in for the name of a rate curve. Empty this cell")
        if self.tenor and self.risk not in ("credit", "rate", "forward", "inflation", "vol", "implied_vol"):
            raise ColumnError("tenor", f"a {self.risk} has no tenor. Empty this cell")
        if self.risk not in ("spot", "forward", "wrong_way"):
            try:
                Plausible(2.0 if self.risk == "correlation" else 1.0).check(self.absolute)
            except ValueError as slip:
                raise ColumnError("absolute", str(slip)) from None
        return self

    def __call__(self, level: float) -> float:
        return level * (1 + self.relative) + self.absolute


class Stress(Shift):
    """One shift of a stress scenario."""

    scenario: str
    """Rows with the same name are applied together, in their order."""


@dataclass(frozen=True)
class MarketState:
    """All that a shift can move."""

    model: Model
    counterparties: Mapping[str, Counterparty]


@dataclass(frozen=True)
class Inputs:
    """A market state, with the rows that its model was built from."""

    market_state: MarketState
    quotes: Sequence[Quote]
    pools: Sequence[PoolMember]
    shocks: Sequence[Shock]

    @cached_property
    def rows(self) -> Mapping[str, Sequence[int]]:
        """The positions of each curve's quotes."""
        rows = defaultdict(list)
        for position, quote in enumerate(self.quotes):
            rows[quote.curve].append(position)
        return dict(rows)

    def flaw(self, shift: Shift) -> ColumnError | None:
        """Why the shift finds nothing to move, if it does not."""
        try:
            _Draft(self).apply(shift)
        except ColumnError as error:
            return error
        return None

    def shifted(self, shifts: Iterable[Shift]) -> MarketState:
        """Raises ValueError, with the reason, if no market can be like that."""
        draft = _Draft(self)
        for shift in shifts:
            draft.apply(shift)
        return draft.market_state()


def pair_name(first: str, second: str) -> str:
    return f"{first}/{second}"


class _Draft:
    """The inputs while shifts are applied. Only the end result has to be valid."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._model, self._market = (
            inputs,
            inputs.market_state.model,
            inputs.market_state.model.market,
        )
        self._quotes: dict[int, Quote] = {}
        self._vol_quotes: dict[Place, VolQuote] = {}
        self._factors: dict[str, dict[str, Any]] = defaultdict(dict)
        self._counterparties: dict[str, dict[str, Any]] = defaultdict(dict)
        self._shocks: dict[int, dict[str, Any]] = defaultdict(dict)
        self._correlation = self._model.state.correlation.copy()

    def apply(self, shift: Shift) -> None:
        movers: dict[str, Callable[[Shift], None]] = {
            "credit": self._credit,
            "rate": self._rate,
            "spot": self._spot,
            "forward": self._forward,
            "inflation": self._inflation,
            "vol": self._vol,
            "implied_vol": self._implied_vol,
            "correlation": self._correlations,
            "recovery": self._recovery,
            "wrong_way": self._wrong_way,
        }
        movers[shift.risk](shift)

    def market_state(self) -> MarketState:
        inputs, names = self._inputs, list(self._model.factors)
        counterparties = dict(inputs.market_state.counterparties)
        for name, cells in self._counterparties.items():
            counterparties[name] = _changed(counterparties[name], cells, name)
        factors = [_changed(self._model.factors[name], self._factors.get(name), name) for name in names]
        shocks = [_changed(row, self._shocks.get(k), row.shock) for k, row in enumerate(inputs.shocks)]
        is_moved = not np.array_equal(self._correlation, self._model.state.correlation)
        if is_moved and (reason := inconsistency(list(self._model.component), self._correlation)):
            raise ValueError(reason)
        market = with_quotes(self._rebuilt_market(), self._vol_quotes)
        defaults, _, faults = build_joint_defaults(market, inputs.pools, shocks)
        if faults:
            raise ValueError(faults[0].message)
        model = Model(market, factors, self._correlation, defaults)
        forwards_moved = bool(self._factors) or not all(quote.is_credit for quote in self._quotes.values())
        build_shifted(model, self._model, forwards_moved)
        return MarketState(model, counterparties)

    def _rebuilt_market(self) -> Market:
        """CDS quotes are held, so a new recovery or discount curve changes the hazard that they imply."""
        quotes, rows = self._inputs.quotes, self._inputs.rows
        recoveries = {
            name: cells["recovery"] for name, cells in self._counterparties.items() if "recovery" in cells
        }
        moves = {k: quotes[k] for name in recoveries for k in rows.get(name, ())} | self._quotes
        needed: Sequence[int] = range(len(quotes))
        if all(quotes[k].is_credit for k in moves):  # no other curve rests on these
            needed = sorted({row for k in moves for row in rows[quotes[k].curve]})
        market, faults = requoted(
            replace(self._market, recoveries={**self._market.recoveries, **recoveries}),
            [quotes[k] for k in needed],
            {place: moves[k] for place, k in enumerate(needed) if k in moves},
        )
        if faults:
            raise ValueError(faults[0].message)
        return market

    def _credit(self, shift: Shift) -> None:
        self._requote(shift, _chosen(shift, self._market.survival, "credit curves"))

    def _rate(self, shift: Shift) -> None:
        market = self._market
        currency_of = {name: name for name in market.discount}
        currency_of |= {name: market.indices[name].currency for name in market.projections}
        if shift.currency and shift.currency not in market.discount:
            raise ColumnError("currency", unknown(shift.currency, market.discount))
        curves = _chosen(shift, currency_of, "rate curves")
        curves = [name for name in curves if shift.currency in (None, currency_of[name])]
        if shift.name:
            self._requote(shift, curves)
            return
        # All of a currency's rates move together: its bases stay, and so FX forwards follow both currencies.
        quotes, currencies = self._inputs.quotes, {currency_of[name] for name in curves}
        rows = [k for name in currency_of for k in self._inputs.rows[name]]
        across = {k: currencies.intersection((pair[:3], pair[3:])) for k in rows if (pair := quotes[k].pair)}
        chosen = [
            k for k in rows if "basis" not in quotes[k].kind and (across.get(k) or quotes[k].curve in curves)
        ]
        for k in _at_tenor(shift, [(k, quotes[k].tenor) for k in chosen], market.as_of):
            for currency in sorted(across.get(k, [quotes[k].curve])):
                self._move(k, shift, currency)

    def _forward(self, shift: Shift) -> None:
        self._requote(shift, _chosen(shift, self._market.carry, "forwards or dividends in its curves"))

    def _inflation(self, shift: Shift) -> None:
        self._requote(shift, _chosen(shift, self._market.inflation, "inflation curves"))

    def _requote(self, shift: Shift, curves: Sequence[str]) -> None:
        pillars = [(k, self._inputs.quotes[k].tenor) for name in curves for k in self._inputs.rows[name]]
        for k in _at_tenor(shift, pillars, self._market.as_of):
            self._move(k, shift)

    def _move(self, k: int, shift: Shift, currency: str | None = None) -> None:
        self._quotes[k] = moved(self._market, self._quotes.get(k, self._inputs.quotes[k]), shift, currency)

    def _spot(self, shift: Shift) -> None:
        spots = {name: vars(f)["spot"] for name, f in self._model.factors.items() if "spot" in vars(f)}
        for name in _chosen(shift, spots, "factors with a spot"):
            self._factors[name]["spot"] = shift(self._factors[name].get("spot", spots[name]))

    def _vol(self, shift: Shift) -> None:
        owners = self._model.factor_of
        columns = {
            name: column for f in self._model.factors.values() for name, column in f.driver_names.items()
        }
        vols = {name: getattr(owners[name], column) for name, column in columns.items()}
        names = _chosen(shift, vols, "factors")
        pieces = [((name, k), end) for name in names for k, end in enumerate(vols[name].ends or [None])]
        for name, piece in _at_tenor(shift, pieces, self._market.as_of):
            cells = self._factors[owners[name].factor]
            vol = cells.get(columns[name], vols[name])
            values = tuple(shift(value) if k == piece else value for k, value in enumerate(vol.values))
            cells[columns[name]] = replace(vol, values=values)

    def _implied_vol(self, shift: Shift) -> None:
        quotes = named_quotes(shift.name, self._market)
        for place in _at_tenor(shift, [(k, quote.expiry) for k, quote in quotes.items()], self._market.as_of):
            self._vol_quotes[place] = moved_quote(
                self._vol_quotes.get(place, quotes[place]), shift, shift.name
            )

    def _correlations(self, shift: Shift) -> None:
        pairs = {}
        for (i, first), (j, second) in combinations(enumerate(self._model.component), 2):
            pairs[pair_name(first, second)] = pairs[pair_name(second, first)] = (i, j)
        self._correlate(shift, {pairs[name] for name in _chosen(shift, pairs, "pairs of factors")})

    def _correlate(self, shift: Shift, pairs: Iterable[tuple[int, int]]) -> None:
        for i, j in pairs:
            self._correlation[i, j] = self._correlation[j, i] = shift(self._correlation[i, j])

    def _recovery(self, shift: Shift) -> None:
        for name in _chosen(shift, self._inputs.market_state.counterparties, "counterparties"):
            self._move_cell(name, "recovery", shift)

    def _wrong_way(self, shift: Shift) -> None:
        defaults, everyone = self._model.defaults, self._inputs.market_state.counterparties
        linked = [
            name
            for name, row in everyone.items()
            if row.wrong_way or row.jump_underlying or name in defaults.shocked
        ]
        if shift.name in everyone and shift.name not in linked:
            raise ColumnError("name", f"{shift.name} has no wrong-way risk to move. Give it a wrong_way")
        names = _chosen(shift, linked, "counterparties with wrong-way risk")
        self._correlate(shift, {pair for name in names for pair in self._strengthen(everyone[name], shift)})
        for k, row in enumerate(self._inputs.shocks):
            if not defaults.shocks[row.shock].names.isdisjoint(names):
                self._shocks[k]["intensity"] = shift(self._shocks[k].get("intensity", row.intensity))

    def _strengthen(self, counterparty: Counterparty, shift: Shift) -> Iterator[tuple[int, int]]:
        """Shift the link's own number. A link without one yields the correlations that stand for it."""
        link = wrong_way_model(counterparty)
        if counterparty.jump_underlying:
            self._move_cell(counterparty.counterparty, "jump_at_default", shift)
        if "b" in link.columns:
            self._move_cell(counterparty.counterparty, "b", shift)
        elif "alpha" in link.columns:
            self._move_cell(counterparty.counterparty, "alpha", lambda alpha: 1 + shift(alpha - 1))
        else:
            for own in map(self._model.components.__getitem__, link.factors):
                linked = ((i, j) for i in own for j in self._model.state.correlation[i].nonzero()[0])
                yield from ((min(i, j), max(i, j)) for i, j in linked if j not in own)

    def _move_cell(self, name: str, column: str, move: Callable[[float], float]) -> None:
        cells = self._counterparties[name]
        cells[column] = move(
            cells.get(column, getattr(self._inputs.market_state.counterparties[name], column))
        )


def _chosen(shift: Shift, known: Mapping[str, Any] | Sequence[str], kind: str) -> list[str]:
    if not known:
        raise ColumnError("risk", f"the job has no {kind}. Remove the row")
    if shift.name is None:
        return list(known)
    if (name := shift.name if shift.name in known else as_pair_or_name(shift.name)) not in known:
        raise ColumnError("name", unknown(shift.name, known))
    return [name]


def _at_tenor(shift: Shift, pillars: Sequence[tuple[Any, Tenor | date | None]], as_of: date) -> list[Any]:
    """The keys of the pillars that the shift names. 12M finds 1Y, unless there is a 12M."""

    def end(tenor: Tenor | date | None) -> date | None:
        return tenor.after(as_of) if isinstance(tenor, Tenor) else tenor

    found = [key for key, tenor in pillars if shift.tenor in (None, tenor)]
    found = found or [key for key, tenor in pillars if end(tenor) == end(shift.tenor)]
    if not found:
        tenors = ", ".join(dict.fromkeys(str(tenor) for _, tenor in pillars if tenor))
        remedy = f"Use one of: {tenors}" if tenors else "Empty this cell"
        raise ColumnError("tenor", f"there is no pillar at {shift.tenor}. {remedy}")
    return found


def _changed(row: Shifted, cells: Mapping[str, Any] | None, name: str) -> Shifted:
    if not cells:
        return row
    try:
        return row.model_validate(
            {column: getattr(row, column) for column in row.model_fields_set} | dict(cells)
        )
    except ValidationError as error:
        levels = ", ".join(f"{column} {level}" for column, level in cells.items())
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise ValueError(f"{name} cannot have {levels}: {reason[0].lower()}{reason[1:]}") from None
