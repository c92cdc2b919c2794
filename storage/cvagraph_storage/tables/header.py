"""Finding the header row, and which of its cells are our columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from cvagraph_core.problems import closest
from cvagraph_storage.tables.grid import Cell, UnreadableError, column_letters, fold, quoted, text_of
from cvagraph_storage.tables.units import split_unit, unit_in

_ROWS_SEARCHED = 50
LOSS_GIVEN_DEFAULT = ("lgd", "lossgivendefault")

# Too unlike ours to be caught by spelling, yet a number would be wrong if they were kept as labels.
_OTHER_NAMES = {
    "minimum_transfer": ("mta",),
    "own_minimum_transfer": ("ownmta",),
    "call_frequency": ("marginfrequency", "marginingfrequency"),
    "independent_amount": ("ia",),
    "margin_period": ("mpor", "mpr"),
    "collateral": ("csa",),
    "collateral_currency": ("csacurrency", "csaccy", "collateralccy"),
    "wrong_way": ("wwr",),
    "recovery": ("rr", "recoveryrate"),
    "currency": ("ccy",),
    "vol": ("volatility", "sigma"),
    "dividend": ("div", "dividendyield"),
    "start": ("effective", "effectivedate", "startdate"),
    "maturity": ("end", "enddate", "maturitydate"),
    "fixed_rate": ("rate", "coupon"),
    "spread": ("margin",),
    "side": ("direction", "buysell"),
}
_RELATED = {"expiry": "maturity", "expirydate": "maturity"}
_OF_A_TERM = re.compile(
    "amount|ccy|clause|convention|currency|dates?|days?|factor|flag|frequency|lag|level|method|notional|"
    "paid|pay|payment|period|rate|schedule|strike|type"
)
"""Words that can follow the name of a term in a header that is about that term."""
_ONE_SIDED = ("own", "our", "their", "other", "pay", "rec", "receive", "cpty")


@dataclass
class Header:
    row: int
    """Counted from 1."""
    width: int
    """Up to the last cell with a name."""
    columns: dict[str, int] = field(default_factory=dict)
    """The position of each of our columns."""
    units: dict[str, str] = field(default_factory=dict)
    """By column, as its title gives them."""
    is_lgd: bool = False
    """Whether the column `recovery` holds one less the recovery."""
    labels: dict[str, int] = field(default_factory=dict)
    """The position of each other column."""
    flaws: list[tuple[str, str]] = field(default_factory=list)
    """(column, message)."""
    terms: dict[str, str] = field(default_factory=dict)
    """The labels that look like terms which nothing reads, each with the message for it."""


class ColumnNames:
    """A table's columns under our names and under those that the `[columns]` section gives them."""

    def __init__(
        self,
        known: Collection[str],
        renamed: Mapping[str, str],
        unread_terms: Collection[str] = (),
        everyday: Collection[str] = (),
    ) -> None:
        self._known, self._unread_terms = known, unread_terms
        self._plain = [
            name for name in known if not {name, name.removesuffix("s")} & {*unread_terms, *everyday}
        ]
        """Those that a header may be another form of. "Market Cap" is none of `cap`."""
        ours = {fold(name): name for name in known}
        ours |= dict.fromkeys(LOSS_GIVEN_DEFAULT if "recovery" in known else (), "lgd")
        self._labels = {fold(theirs) for theirs, name in renamed.items() if not name}
        self._names = {key: name for key, name in ours.items() if key not in self._labels}
        for theirs, name in renamed.items():
            if fold(name) not in ours and name and fold(theirs) in ours:  # written the other way round
                theirs, name = name, theirs
            if fold(name) in ours:
                self._names[fold(theirs)] = ours[fold(name)]

    def is_column(self, cell: Cell) -> bool:
        return self._column(text_of(cell)) is not None

    def is_declared_label(self, title: str) -> bool:
        return fold(title) in self._labels

    def header(self, rows: Sequence[Sequence[Cell]]) -> Header:
        """The first of the top rows that names the most columns. What stands above it is a title."""
        best, most, searched = 0, 0, 0
        for index, row in enumerate(rows):
            count = len({self._column(text_of(cell)) for cell in row} - {None})
            if count > most:
                best, most = index, count
            searched += any(row)
            if searched == _ROWS_SEARCHED:
                break
        if not most:
            raise UnreadableError(
                f"has no header row with the columns {', '.join(list(self._known)[:8])}. Add one, "
                'or map its headers under [columns] in job.toml: "Their name" = "our_name".'
            )
        return self._assign(best + 1, [text_of(cell) for cell in rows[best]])

    def _column(self, title: str) -> str | None:
        if self.is_declared_label(title):
            return None
        name = self._names.get(fold(title)) or self._names.get(fold(split_unit(title)[0]))
        return "lgd" if name == "recovery" and _is_about_loss(title) else name

    def _assign(self, row: int, titles: list[str]) -> Header:
        header = Header(row, max(position for position, title in enumerate(titles) if title) + 1)
        names, others = [self._column(title) for title in titles[: header.width]], []
        exact = {name for name, title in zip(names, titles, strict=False) if fold(title) in self._names}
        for position, (title, name) in enumerate(zip(titles, names, strict=False)):
            is_spare = (name in exact and fold(title) not in self._names) or (
                name == "lgd" and "recovery" in names
            )
            if name is None or is_spare:
                others.append((position, title))
                continue
            header.is_lgd |= name == "lgd"
            name = "recovery" if name == "lgd" else name
            if (first := header.columns.setdefault(name, position)) != position:
                places = f"{column_letters(first)} and {column_letters(position)}"
                header.flaws.append((name, f"heads both columns {places}. Remove or rename one."))
            elif fold(title) != fold(name) or "%" in title:
                header.units |= {name: unit} if (unit := unit_in(title)) else {}
        present = set(header.columns)
        for position, title in others:
            self._place(header, position, title, present)
        return header

    def _place(self, header: Header, position: int, title: str, present: Collection[str]) -> None:
        """Of a column that is not ours."""
        is_open = bool(fold(title)) and not self.is_declared_label(title)
        is_term = is_open and self._is_unread_term(title)
        keep = f'To keep it as a label, say under [columns] in job.toml: {quoted(title)} = "".'
        if (
            is_open
            and not is_term
            and not self._column(title)
            and (meant := self._misspelt(split_unit(title)[0], present))
        ):
            message = (
                f'{quoted(title)} is not a column. Did you mean "{meant}"? Rename it, or say under '
                f'[columns] in job.toml: {quoted(title)} = "{meant}", or = "" to keep it as a label.'
            )
            header.flaws.append((title, message))
            if meant not in header.columns and not split_unit(title)[1]:
                header.columns[meant] = position  # so that the rows' own problems are found too
            return
        label = title if title and title not in header.labels else f"column {column_letters(position)}"
        header.labels[label] = position
        if is_open and (twin := self._column(title)):
            header.terms[label] = (
                f'{quoted(title)} gives "{"recovery" if twin == "lgd" else twin}", '
                "and so does another column. "
                f"Remove one. {keep}"
            )
        elif is_term and (column := self._term_column(title)):
            header.terms[label] = (
                f'{quoted(title)} is not a column, but seems to bear on "{column}". '
                "If it holds just that, in "
                f"our units, map it under [columns] in job.toml. {keep}"
            )
        elif is_term:
            header.terms[label] = (
                f"{quoted(title)} looks like a term that cvagraph does not read, and values without it would "
                f"be wrong. Leave out the rows that have it. {keep}"
            )
        elif is_open and (related := self._related(title, present)):
            header.terms[label] = (
                f'{quoted(title)} is not a column, but seems to bear on "{related}". '
                "If it holds just that, in "
                f"our units, map it under [columns] in job.toml. {keep}"
            )

    def _is_unread_term(self, title: str) -> bool:
        return not self._term_starts(title).isdisjoint(map(fold, self._unread_terms))

    def _term_column(self, title: str) -> str | None:
        return next((name for name in self._known if fold(name) in self._term_starts(title)), None)

    def _term_starts(self, title: str) -> set[str]:
        """Its first words, where the rest could be said of any term."""
        words = _words(split_unit(title)[0])
        words = words[1:] if words[1:] and words[0] in _ONE_SIDED else words
        counts = (
            count for count in range(1, len(words) + 1) if all(map(_OF_A_TERM.fullmatch, words[count:]))
        )
        return {"".join(words[:count]) for count in counts}

    def _misspelt(self, title: str, present: Collection[str]) -> str | None:
        """The column that an unknown header stands for. Beside the real one, only a near twin counts."""
        key, words = fold(title), f"_{'_'.join(_words(title))}_"
        absent = {fold(name): name for name in self._plain if name not in present}
        for folded, name in absent.items():
            if sorted(folded) == sorted(key) or key in _OTHER_NAMES.get(name, ()):
                return name
        if any(f"_{name}_" in words for name in absent.values()):
            return None
        for names, cutoff in ((absent.values(), 0.8), (present, 0.9)):
            alike = {fold(name): name for name in names if f"_{name}_" not in words}
            if (match := closest(key, alike, cutoff)) and abs(len(match) - len(key)) < 3:
                return alike[match]
        return None

    def _related(self, title: str, present: Collection[str]) -> str | None:
        """The column of which a header may be another form, another side or the unit."""
        words = _words(title)
        spaced, is_one_sided = f"_{'_'.join(words)}_", bool(words) and words[0] in _ONE_SIDED
        for name in sorted(self._plain, key=lambda name: f"_{name}_" not in spaced):
            is_absent = name not in present
            if is_one_sided and "_".join(words[1:]) in (name, *_OTHER_NAMES.get(name, ())):
                return name
            if (
                len(name) > 2
                and f"_{name}_" in spaced
                and (is_absent or words[-1] in ("unit", "units", "scale"))
            ):
                return name
            if is_absent and (_RELATED.get(fold(title)) == name or closest(fold(title), [fold(name)], 0.8)):
                return name
        return "recovery" if "recovery" in set(self._known) - set(present) and _is_about_loss(title) else None


def _words(title: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)]


def _is_about_loss(title: str) -> bool:
    return "lgd" in _words(title) or "lossgivendefault" in fold(title)
