"""One trade while it is being restated: its legs and fees, the market that it needs, and the warnings."""

import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.market.indices import read_index
from cvagraph_storage.ore.xml import Element

Row = dict[str, str]
"""A table's row: the text of each cell that is not empty."""

Cells = dict[str, object]

NeedKind = Literal[
    "currency",
    "index",
    "fx-pair",
    "fx-index",
    "equity",
    "commodity",
    "credit",
    "inflation",
    "swaption-vol",
    "cap-vol",
    "fx-vol",
    "equity-vol",
    "commodity-vol",
]


class Need(NamedTuple):
    """A part of the market, by ORE's name. A pair reads EURUSD. The vols of rates go by currency."""

    kind: NeedKind
    name: str


class FxFixing(NamedTuple):
    """How many business days before its value date an exchange rate is fixed, and on which calendar."""

    lag: int
    calendar: str


@dataclass(frozen=True)
class Setting:
    """What a portfolio's meaning takes from ORE's other files."""

    as_of: date
    fx_fixings: Mapping[str, FxFixing] = field(default_factory=dict)
    """By FX index, or else by pair, either way round. Default: two days on both currencies' calendars."""
    holidays: Mapping[str, Collection[date]] = field(default_factory=dict)
    """The job's own, by our name of their calendar."""
    dividends: Mapping[str, Mapping[date, float]] | None = None
    """By our name of the equity, and by ex-date. None if ORE is given no file of them."""
    index_conventions: Mapping[str, Element] = field(default_factory=dict)
    """Those that define rate indices, by Id."""
    inflation_conventions: Mapping[str, Element] = field(default_factory=dict)
    """Those of inflation swaps, by Id."""
    _index_calendars: dict[str, Calendar] = field(default_factory=dict, compare=False)

    def calendar(self, name: str) -> Calendar:
        added = (day for part in name.split("+") for day in self.holidays.get(part, ()))
        return Calendar(name, frozenset(added))

    def index_calendar(self, index: str) -> Calendar:
        """On which a rate index fixes, by ORE's name. Raises ValueError if the index is not known."""
        if index not in self._index_calendars:
            self._index_calendars[index] = self.calendar(read_index(index, self.index_conventions).calendar)
        return self._index_calendars[index]


@dataclass
class Draft:
    setting: Setting
    fees: list[tuple[date, float]] = field(default_factory=list)
    fee_currency: str | None = None
    legs: list[Cells] = field(default_factory=list)
    needs: set[Need] = field(default_factory=set)
    warnings: list[Problem] = field(default_factory=list)

    def need(self, kind: NeedKind, name: str) -> None:
        self.needs.add(Need(kind, name))

    def warn(self, element: Element, message: str) -> None:
        self.warnings.append(element.problem(message))

    def currency(self, parent: Element, path: str = "Currency") -> str:
        code = parent.need(path, words.currency)
        self.need("currency", code)
        return code

    def pair(self, parent: Element, first: str, second: str) -> str:
        """Of the currencies at these two paths."""
        pair = self.currency(parent, first) + self.currency(parent, second)
        if pair[:3] == pair[3:]:
            raise parent.error(f"{first} and {second} are both {pair[:3]}. Change one.")
        self.need("fx-pair", pair)
        return pair

    def index(self, parent: Element, currency: str) -> str:
        """Our name of the rate index, which must be in this currency."""
        element = parent.require("Index")
        if element.value(words.index_parts)[0] != currency:
            raise element.error(
                f"{element.text} is paid in {currency}, and quanto coupons are not supported."
            )
        self.need("index", element.text)
        return words.index(element.text)

    def fx_index(self, element: Element, pair: str) -> None:
        """Notes the index that fixes the pair, either way round."""
        if element.value(words.fx_index) not in (pair, pair[3:] + pair[:3]):
            raise element.error(f"{element.text} is not an index of {pair}. Name one that is.")
        self.need("fx-index", element.text)

    def fx_fixing(self, element: Element, pair: str) -> FxFixing:
        """By the conventions of the FX index that the element names, if it does, or else of the pair."""
        names = (element.text if element.tag == "FXIndex" else pair, pair, pair[3:] + pair[:3])
        for name in filter(self.setting.fx_fixings.__contains__, names):
            return self.setting.fx_fixings[name]
        try:
            return FxFixing(2, words.calendar(f"{pair[:3]},{pair[3:]}"))
        except ValueError:
            raise element.error(f"No calendar is known for {pair}. Give the pair an FX convention.") from None

    def underlying(self, parent: Element, kind: Literal["equity", "commodity"]) -> str:
        """Our name of the one that ORE gives in Name, in Underlying, or in Underlying/Name."""
        holder = parent.find("Underlying")
        if holder is not None and holder.children:
            insist(holder, "Type", str.lower, kind, "another kind of underlying")
            insist(holder, "Weight", words.number, 1, "a weighted underlying")
            insist(holder, "PriceType", str, "Spot", "the price of a future")
            name = holder.need("Name", str)
        else:
            name = parent.need("Name", str) if holder is None else holder.text
        self.need(kind, name)
        return words.name(name)

    def add_fee(self, element: Element, day: date, amount: float, currency: str) -> None:
        """A positive amount is received. One that is past plays no part."""
        if day < self.setting.as_of or not amount:
            return
        if self.fee_currency not in (None, currency):
            raise element.error("Premiums in two currencies are not supported. Book one as a Cashflow leg.")
        self.need("currency", currency)
        self.fee_currency = currency
        self.fees.append((day, amount))


def insist(parent: Element, path: str, parse: Callable[[str], object], usual: object, otherwise: str) -> None:
    """For a term that we can state only at its usual value. `otherwise` says what any other would mean."""
    if parent.get(path, parse, usual) != usual:
        element = parent.require(path)
        raise element.error(f"{words.quoted(element.text)} means {otherwise}, which is not supported.")


def dated(amounts: Iterable[tuple[date, float]]) -> str:
    return " ".join(f"{day}:{_text(amount)}" for day, amount in amounts)


def as_row(cells: Mapping[str, object]) -> Row:
    return {column: sys.intern(text) for column, cell in cells.items() if (text := _text(cell))}


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, list | tuple):
        return " ".join(map(str, cell))
    return "" if cell is None else str(cell)
