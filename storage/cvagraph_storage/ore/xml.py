"""XML from a source that is not trusted, read so that nothing in it is passed over in silence.

No DTD is accepted, so no entity is expanded and no other file is opened. An `Element` remembers what was
asked of it, and `unread` lists the rest. An element with nothing in it counts as absent, as it does in ORE.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar, overload
from xml.parsers import expat

from cvagraph_core.problems import InputError, Problem

T = TypeVar("T")
D = TypeVar("D")

MOST_BYTES = 2 * 2**30
MOST_DEPTH = 40
MOST_ELEMENTS = 1_000_000
"""Held at once: those of a file, or of one record if the file is streamed."""
MOST_RECORDS = 2_000_000
MOST_ATTRIBUTES = 32
LONGEST_NAME = 1_000
"""Of a tag, and of an attribute's name or value."""
LONGEST_TEXT = 2**20
LONGEST_MARKUP = 4 * 2**20
"""Of one tag or comment, which the parser would otherwise scan again with every chunk."""
_CHUNK = 2**17


@dataclass(frozen=True)
class LineProblem(Problem):
    """A flaw in a file that is no table: `row` is its line, and `column` its element."""

    def __str__(self) -> str:
        place = self.file + (f" line {self.row}" if self.row is not None else "")
        return f"{place}, {self.column}: {self.message}" if self.column else f"{place}: {self.message}"


class Element:
    """A `path` is tags apart by slashes. A `parse` turns text into a value, or raises ValueError."""

    __slots__ = ("_seen", "_text", "_text_seen", "_unseen", "attributes", "children", "file", "line", "tag")

    def __init__(self, tag: str, attributes: dict[str, str], file: str, line: int) -> None:
        self.tag, self.attributes, self.file, self.line = tag, attributes, file, line
        self.children: list[Element] = []
        self._text = ""
        self._seen = self._text_seen = False
        self._unseen = tuple(attributes)

    @property
    def text(self) -> str:
        self._seen = self._text_seen = True
        return self._text

    @property
    def is_empty(self) -> bool:
        return not (self._text or any(self.attributes.values())) and all(c.is_empty for c in self.children)

    def problem(self, message: str) -> Problem:
        return LineProblem(self.file, self.line, self.tag, message)

    def error(self, message: str) -> InputError:
        return InputError([self.problem(message)])

    def find(self, path: str) -> "Element | None":
        """The first element at the path. A second of the same name stays unread."""
        tag, _, rest = path.partition("/")
        for child in self.children:
            if child.tag == tag and not child.is_empty:
                child._seen = True
                return child.find(rest) if rest else child
        return None

    def require(self, path: str) -> "Element":
        if (found := self.find(path)) is None:
            raise self.error(f"{path} is missing or empty. Add it.")
        return found

    def all(self, path: str = "*") -> "list[Element]":
        """Every element at the path, whose last tag may be `*`."""
        above, _, tag = path.rpartition("/")
        if (parent := self.find(above) if above else self) is None:
            return []
        found = [child for child in parent.children if tag in (child.tag, "*") and not child.is_empty]
        for child in found:
            child._seen = True
        return found

    def value(self, parse: Callable[[str], T]) -> T:
        """The element's own text, parsed."""
        return self._parsed(self.text, parse)

    def need(self, path: str, parse: Callable[[str], T]) -> T:
        found = self.require(path)
        if not found._text:
            raise found.error("It has no value. Give one.")
        return found.value(parse)

    @overload
    def get(self, path: str, parse: Callable[[str], T]) -> T | None: ...
    @overload
    def get(self, path: str, parse: Callable[[str], T], default: D) -> T | D: ...
    def get(self, path: str, parse: Callable[[str], T], default: D | None = None) -> T | D | None:
        found = self.find(path)
        return found.value(parse) if found is not None and found._text else default

    def values(self, path: str, parse: Callable[[str], T]) -> list[T]:
        return [each.value(parse) for each in self.all(path)]

    def attribute(self, name: str, parse: Callable[[str], T]) -> T | None:
        self._unseen = tuple(each for each in self._unseen if each != name)
        text = self.attributes.get(name, "").strip()
        return self._parsed(text, parse, f"{name}: ") if text else None

    def waive(self, *paths: str) -> None:
        """Declares that these elements, with all that they hold, change no figure."""
        for path in paths:
            for each in self.all(path):
                each.waive_all()

    def waive_all(self) -> None:
        self._seen, self._text_seen, self._unseen = True, True, ()
        for child in self.children:
            child.waive_all()

    def unread(self, remedy: str = "Remove it if it does not matter.") -> list[Problem]:
        """A problem for each outermost element, attribute or text in here that was not read or waived."""
        problems = [
            self.problem(f"The attribute {name} is not supported. {remedy}")
            for name in self._unseen
            if self.attributes[name].strip() and not name.startswith(("xmlns", "xsi:"))
        ]
        if self._text and not self._text_seen and not self.children:
            problems.append(self.problem(f"It should hold elements, and holds text. {remedy}"))
        for child in self.children:
            if not child._seen:
                if not child.is_empty:
                    problems.append(
                        child.problem(f"It is not supported in {self.tag}, or repeated. {remedy}")
                    )
            elif child.children or child._unseen or not child._text_seen:
                problems += child.unread(remedy)
        return problems

    def _parsed(self, text: str, parse: Callable[[str], T], prefix: str = "") -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise self.error(f"{prefix}{str(error).rstrip('.')}.") from None


def read_xml(path: Path, root: str | None = None) -> Element:
    """The whole file. `root` is the tag that its outermost element must have."""
    [whole] = _Reader(path, root, streamed=False).elements()
    return whole


def stream_xml(path: Path, root: str | None = None) -> Iterator[Element]:
    """The children of the outermost element, one by one, so that the file is never held whole."""
    return _Reader(path, root, streamed=True).elements()


class _Reader:
    def __init__(self, path: Path, root: str | None, streamed: bool) -> None:
        self.path, self.file, self.root = path, path.name, root
        self.record_depth = 1 if streamed else 0
        self.open: list[Element] = []
        self.finished: list[Element] = []
        self.held = self.records = self.skipped_lines = 0
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.StartDoctypeDeclHandler = self._doctype

    def elements(self) -> Iterator[Element]:
        fed = 0
        for chunk in self._chunks():
            self._feed(chunk)
            fed += len(chunk)
            if chunk and fed - self.parser.CurrentByteIndex > LONGEST_MARKUP:
                raise self._refusal(f"A tag or comment is longer than {LONGEST_MARKUP:,} bytes. Shorten it.")
            finished, self.finished = self.finished, []
            yield from finished

    def _chunks(self) -> Iterator[bytes]:
        """Ends with an empty one."""
        try:
            if not self.path.is_file():
                raise self._unreadable("There is no such file. Check its name and folder.")
            if self.path.stat().st_size > MOST_BYTES:
                raise self._unreadable(f"It is larger than {MOST_BYTES // 2**30} GB. Split it.")
            with self.path.open("rb") as file:
                chunk = file.read(_CHUNK)
                if b"\0" not in chunk[:4]:  # ORE allows blank lines before the declaration
                    self.skipped_lines = chunk[: len(chunk) - len(chunk.lstrip())].count(b"\n")
                    chunk = chunk.lstrip()
                while chunk:
                    yield chunk
                    chunk = file.read(_CHUNK)
        except OSError as error:
            raise self._unreadable(f"It cannot be read: {error.strerror}.") from None
        yield b""

    def _feed(self, chunk: bytes) -> None:
        try:
            self.parser.Parse(chunk, not chunk)
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            raise self._refusal(f"The XML is malformed or cut off here ({reason}). Mend it.") from None
        except (LookupError, ValueError):
            raise self._refusal("Its encoding cannot be read. Save it as UTF-8.") from None

    def _unreadable(self, message: str) -> InputError:
        return InputError([LineProblem(str(self.path), None, None, message)])

    def _refusal(self, message: str) -> InputError:
        line = self.parser.CurrentLineNumber + self.skipped_lines
        return InputError([LineProblem(self.file, line, None, message)])

    def _doctype(self, *_: object) -> None:
        raise self._refusal("A DOCTYPE is refused, as it can define entities. Remove it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.held += 1
        depth = len(self.open)
        if depth >= MOST_DEPTH:
            raise self._refusal(f"Elements are nested more than {MOST_DEPTH} deep. Check the closing tags.")
        if self.held > MOST_ELEMENTS:
            raise self._refusal(f"There are more than {MOST_ELEMENTS:,} elements. Remove those not needed.")
        if attributes or len(tag) > LONGEST_NAME:
            self._check_tag(tag, attributes)
        element = Element(tag, attributes, self.file, self.parser.CurrentLineNumber + self.skipped_lines)
        if depth > self.record_depth:
            self.open[-1].children.append(element)
        elif depth == 0 and self.root not in (None, tag):
            raise element.error(f"The file should hold {self.root}. Check that it is the right one.")
        self.open.append(element)

    def _check_tag(self, tag: str, attributes: dict[str, str]) -> None:
        if len(attributes) > MOST_ATTRIBUTES:
            raise self._refusal(f"An element has more than {MOST_ATTRIBUTES} attributes. Remove some.")
        if max(map(len, (tag, *attributes, *attributes.values()))) > LONGEST_NAME:
            raise self._refusal(f"A tag or attribute is longer than {LONGEST_NAME:,} characters. Shorten it.")

    def _text(self, text: str) -> None:
        element = self.open[-1]
        if element.children or len(self.open) <= self.record_depth:
            return
        element._text += text
        if len(element._text) > LONGEST_TEXT:
            raise self._refusal(f"A text is longer than {LONGEST_TEXT:,} characters. Shorten it.")

    def _end(self, _: str) -> None:
        element = self.open.pop()
        element._text = element._text.strip()
        if len(self.open) == self.record_depth:
            element._seen = True
            self.finished.append(element)
            self.held, self.records = 0, self.records + 1
            if self.records > MOST_RECORDS:
                raise self._refusal(f"There are more than {MOST_RECORDS:,} records. Split the file.")
