"""What the capital rules need to know of credit names, equities and commodities."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self, get_args

from pydantic import Field

from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.records import Record

BaselSector = Literal["1a", "1b", "2", "3", "4", "5", "6", "7"]
CreditQuality = Literal["IG", "HY", "NR"]
Gap = Literal["sector", "rating", "assumed rating", "equity", "commodity"]
BASEL_WORDS: dict[str, tuple[str, ...]] = {
    "basel_sector": get_args(BaselSector),
    "credit_quality": get_args(CreditQuality),
}

_INVESTMENT_GRADES = ("AAA", "AA", "A", "BBB")
_OTHER = 11
"""The bucket of any other equity, or commodity."""
_LARGE_INDICES, _OTHER_INDICES = 12, 13
_COMMODITY_SETS = {
    **dict.fromkeys((1, 2, 3, 6), "energy"),
    **dict.fromkeys((5, 7), "metals"),
    **dict.fromkeys((8, 9, 10), "agricultural"),
}


class Classification(Record):
    """A credit name, a pool, an equity or a commodity. A counterparty's own row gives its sector and
    quality."""

    name: str
    """A credit curve, a pool or a factor."""
    basel_sector: BaselSector | None = None
    """Of a credit name, as for a counterparty."""
    credit_quality: CreditQuality | None = None
    """Of a credit name or a pool. Default: as its rating says."""
    basel_rating: Literal["AAA", "AA", "A", "BBB", "BB", "B", "CCC"] | None = None
    """Of a name under a CDS, for SA-CCR. Default: the lowest of its quality, with a warning."""
    basel_group: str | None = None
    """The same for names that are legally related, or are series of one index."""
    is_index: bool = False
    """Whether an equity, or a single credit curve, stands for a liquid and diversified index."""
    equity_bucket: Annotated[int, Field(ge=1, le=13)] | None = None
    """Its SA-CVA bucket (MAR50.70). 12 and 13 are indices. Default: 11, or 13 for an index."""
    commodity_bucket: Annotated[int, Field(ge=1, le=11)] | None = None
    """Its SA-CVA bucket (MAR50.74), from which its SA-CCR hedging set follows. Default: 11."""
    commodity_type: str | None = None
    """Commodities of one type, such as `crude oil`, offset in full. `electricity` has its own supervisory
    factor. Default: the name."""


def basel_word(party: Counterparty, column: str) -> str | None:
    """What the cell says, if it is one of the column's words. Without capital it may be any label."""
    cell = (vars(party)[column] or "").removesuffix(".0").lower()
    return next((word for word in BASEL_WORDS[column] if word.lower() == cell), None)


@dataclass(frozen=True)
class Classifier:
    """It always answers, and notes in `gaps` the names for which it had to guess."""

    rows: Mapping[str, Classification]
    gaps: dict[Gap, set[str]] = field(default_factory=lambda: defaultdict(set))

    @classmethod
    def of(cls, rows: Iterable[Classification], counterparties: Iterable[Counterparty]) -> Self:
        found = {row.name: row for row in rows}
        for party in counterparties:
            cells = {column: basel_word(party, column) for column in BASEL_WORDS} | {
                "basel_group": party.basel_group
            }
            if given := {column: cell for column, cell in cells.items() if cell}:
                name = party.counterparty
                found[name] = found.get(name, Classification.model_construct(name=name)).model_copy(
                    update=given
                )
        return cls(found)

    def row(self, name: str) -> Classification:
        return self.rows.get(name) or Classification.model_construct(name=name)

    def is_investment_grade(self, name: str, gap: Gap = "sector") -> bool:
        row = self.row(name)
        if not (row.credit_quality or row.basel_rating):
            self.gaps[gap].add(name)
        return row.credit_quality == "IG" if row.credit_quality else row.basel_rating in _INVESTMENT_GRADES

    def is_contradictory(self, name: str) -> bool:
        row = self.row(name)
        is_given = row.basel_rating is not None and row.credit_quality in ("IG", "HY")
        return is_given and (row.credit_quality == "IG") != (row.basel_rating in _INVESTMENT_GRADES)

    def sector(self, name: str) -> BaselSector:
        if (sector := self.row(name).basel_sector) is None:
            self.gaps["sector"].add(name)
        return sector or "7"

    def credit_subclass(self, name: str, is_pool: bool) -> str:
        row, is_good = self.row(name), self.is_investment_grade(name, "rating")
        if is_pool or row.is_index:
            return "IG" if is_good else "SG"
        if row.credit_quality and not row.basel_rating:
            self.gaps["assumed rating"].add(name)
        return row.basel_rating or ("BBB" if is_good else "CCC")

    def equity_bucket(self, name: str) -> int:
        row = self.row(name)
        if not (row.equity_bucket or row.is_index):
            self.gaps["equity"].add(name)
        return row.equity_bucket or (_OTHER_INDICES if row.is_index else _OTHER)

    def equity_subclass(self, name: str) -> str:
        return "index" if self.equity_bucket(name) >= _LARGE_INDICES or self.row(name).is_index else "single"

    def commodity_bucket(self, name: str) -> int:
        if (bucket := self.row(name).commodity_bucket) is None:
            self.gaps["commodity"].add(name)
        return bucket or _OTHER

    def commodity(self, name: str) -> tuple[str, str, str]:
        """Its hedging set, type and subclass."""
        kind = self.row(name).commodity_type or name
        subclass = "electricity" if kind.lower() == "electricity" else ""
        return _COMMODITY_SETS.get(self.commodity_bucket(name), "other"), kind, subclass
