"""The text files of quotes, fixings and dividends: a date, a name and a number to a line."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.xml import MOST_BYTES, Element, LineProblem

LONGEST_LINE = 10_000
MOST_LINES = 20_000_000
MOST_QUOTES = 2_000_000
_MOST_BAD_LINES = 50
_SEPARATORS = re.compile(r"[,;\t ]+")


class Datum(NamedTuple):
    day: date
    name: str
    value: float
    file: str
    line: int

    def problem(self, message: str) -> Problem:
        return LineProblem(self.file, self.line, self.name[:100], message)

    def error(self, message: str) -> InputError:
        return InputError([self.problem(message)])

    def part(self, position: int) -> str:
        """Of the name, whose parts are apart by slashes."""
        parts = self.name.split("/")
        if not -len(parts) <= position < len(parts):
            raise self.error("The name has too few parts for its use. Check it.")
        return parts[position]


def read_data(paths: Iterable[Path], most_fields: int = 3) -> Iterator[Datum]:
    """Raises InputError at the end, for every line that could not be read."""
    problems: list[Problem] = []
    for path in paths:
        for number, line in _lines(path):
            fields = _SEPARATORS.split(line.rstrip(",;"))
            try:
                if not 3 <= len(fields) <= most_fields:
                    raise ValueError("Write a date, a name and a number")
                day, value = vocabulary.any_date(fields[0][:60]), vocabulary.number(fields[2])
            except ValueError as error:
                problems.append(LineProblem(path.name, number, None, f"{error}."))
                if len(problems) >= _MOST_BAD_LINES:
                    raise InputError(problems) from None
            else:
                if vocabulary.has_calendars(day):  # no trade can read any other
                    yield Datum(day, fields[1], value, path.name, number)
    if problems:
        raise InputError(problems)


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    def refusal(line: int | None, message: str) -> InputError:
        return InputError([LineProblem(path.name, line, None, message)])

    try:
        if path.stat().st_size > MOST_BYTES:
            raise refusal(None, f"It is larger than {MOST_BYTES // 2**30} GB. Split it.")
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE + 1), ""), start=1):
                if len(line) > LONGEST_LINE:
                    raise refusal(number, f"The line is longer than {LONGEST_LINE:,} characters. Shorten it.")
                if number > MOST_LINES:
                    raise refusal(number, f"There are more than {MOST_LINES:,} lines. Remove some.")
                if (text := line.strip()) and text[0] != "#":
                    yield number, text
    except OSError as error:
        raise refusal(None, f"It cannot be read: {error.strerror}.") from None


class Quotes:
    """Those of the as-of date. Of two with one name, ORE keeps the first."""

    def __init__(self, paths: Iterable[Path], as_of: date) -> None:
        self._as_of = as_of
        self._by_name: dict[str, Datum] = {}
        self._clashes: dict[str, Datum] = {}
        self._used: set[str] = set()
        for datum in read_data(paths):
            if datum.day == as_of:
                if self._by_name.setdefault(datum.name, datum).value != datum.value:
                    self._clashes.setdefault(datum.name, datum)
                if len(self._by_name) > MOST_QUOTES:
                    raise datum.error(f"There are more than {MOST_QUOTES:,} quotes. Remove some.")
        self._names = sorted(self._by_name)

    def get(self, name: str) -> Datum | None:
        self._used.add(name)
        return self._by_name.get(name)

    def remarks(self) -> Iterator[Problem]:
        """To be asked last: on the quotes that were read, and have a second value."""
        for name in sorted(self._used & self._clashes.keys()):
            first = self._by_name[name]
            yield self._clashes[name].problem(
                f"It has another value in {first.file} line {first.line}. As in ORE, that one holds."
            )

    def require(self, name: str, asked_by: Element) -> Datum:
        if (datum := self.get(name)) is None:
            raise asked_by.error(f"The market data has no {name[:100]} on {self._as_of}. Add it.")
        return datum

    def matching(self, pattern: str) -> list[Datum]:
        """A `*` stands for any text."""
        start, *rest = pattern.split("*")
        later = islice(self._names, bisect_left(self._names, start), None)
        names = takewhile(lambda name: name.startswith(start), later)
        found = [name for name in names if _continues(name[len(start) :], rest)]
        self._used.update(found)
        return [self._by_name[name] for name in found]

    def listed(self, elements: Iterable[Element], all_optional: bool = False) -> list[Datum]:
        """What `Quote` elements name. One that is marked optional may be absent."""
        found: list[Datum] = []
        problems: list[Problem] = []
        for element in elements:
            is_optional = element.attribute("optional", vocabulary.boolean) or all_optional
            if "*" in element.text:
                found += self.matching(element.text)
            elif self.get(element.text) or not is_optional:
                try:
                    found.append(self.require(element.text, element))
                except InputError as error:
                    problems += error.problems
            if len(found) > MOST_QUOTES:
                raise element.error(f"More than {MOST_QUOTES:,} quotes are named. Remove some.")
        if problems:
            raise InputError(problems)
        return list(dict.fromkeys(found))


def _continues(text: str, pieces: list[str]) -> bool:
    """Whether the text is these pieces, each after any other text."""
    if not pieces:
        return not text
    position = 0
    for piece in pieces[:-1]:
        if (position := text.find(piece, position)) < 0:
            return False
        position += len(piece)
    return text[position:].endswith(pieces[-1])
