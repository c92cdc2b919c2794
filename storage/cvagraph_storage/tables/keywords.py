"""Keywords in any case and spacing, and the other words that desks use for them."""

from collections.abc import Iterable

from cvagraph_core.problems import unknown
from cvagraph_storage.tables.grid import fold, quoted

SYNONYMS = (
    ("long", "buy", "bought", "buyer", "buy protection", "b", "l"),
    ("short", "sell", "sold", "seller", "sell protection", "s"),
    ("pay", "payer", "pay fixed", "p"),
    ("receive", "receiver", "receive fixed", "rec", "r"),
    ("call", "c"),
    ("put", "p"),
    ("true", "yes", "y", "on", "1"),
    ("false", "no", "n", "off", "0"),
    ("one-way", "1-way", "unilateral"),
    ("two-way", "2-way", "bilateral"),
    ("post-only", "pay-only"),
    ("physical", "delivery"),
    ("swap", "irs", "ois", "interest rate swap"),
    ("deposit", "depo"),
    ("future", "futures", "fut"),
    ("cross-currency-basis", "xccy basis"),
    ("fx-forward", "outright"),
    ("modified-following", "mf", "mod following", "mod fol", "modfollow"),
    ("following", "f", "fol"),
    ("preceding", "p", "prec"),
    ("modified-preceding", "mp", "mod preceding"),
    ("unadjusted", "u", "none", "no adjustment"),
    ("forward", "fwd"),
    ("hull-white", "hw", "hw1f"),
    ("hull-white-2f", "hw2f", "g2", "g2++"),
    ("gbm", "black-scholes", "lognormal"),
)


class Keywords:
    """The words that one column allows."""

    def __init__(self, words: Iterable[str]) -> None:
        self.words = tuple(words)
        exact = {fold(word): word for word in self.words}
        meanings: dict[str, set[str]] = {}
        for group in SYNONYMS:
            spellings = [fold(word) for word in group]
            for spelling in spellings:
                meanings.setdefault(spelling, set()).update(exact[s] for s in spellings if s in exact)
        self._spellings = {key: found.pop() for key, found in meanings.items() if len(found) == 1} | exact

    def find(self, text: str) -> str | None:
        if text in self.words:
            return text
        if text.endswith(".0") and (whole := text[:-2]).isdigit():  # as a column of numbers is exported
            return whole if whole in self.words else None
        # Folding drops punctuation, which would turn -1 into 1 and a dash into nothing.
        return None if text.startswith("-") or not fold(text) else self._spellings.get(fold(text))

    def read(self, text: str) -> str:
        if (word := self.find(text)) is None:
            raise ValueError(unknown(quoted(text)[1:-1], filter(None, self.words)))
        return word
