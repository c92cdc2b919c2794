"""Bytes to text."""

import codecs
import re

from cvagraph_storage.tables.grid import UnreadableError, quoted

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 932, 936, 949, 950)]
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\x00-\x7f\xa0]{5}|\w[³¹¿¥£¯¾±¡]\w|\ufffd")
_REMEDY = 'Save the file as UTF-8, or name its code page under [reading] in job.toml: encoding = "cp1250".'


def decode(data: bytes, code_page: str | None = None) -> tuple[str, list[str]]:
    """The text and any warning. Unicode shows itself; `code_page` is for files that do not."""
    encoding = _unicode_form(data) or code_page
    guessed = encoding is None
    encoding = encoding or _likely_code_page(data)
    try:
        text = data.decode(encoding).rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, errors="ignore")
        raise UnreadableError(f"is not {encoding} text here. {_REMEDY}", _last_row(before)) from None
    if "\0" in text:
        message = "holds zero bytes, so it is damaged or is not text. Export it again."
        raise UnreadableError(message, _last_row(text.partition("\0")[0]))
    if not guessed:
        return text, []
    example = next((word for word in re.split(r'[,;\t|"\r\n]', text) if not word.isascii()), "")
    return text, [f"is not Unicode and was read as {encoding}. Is {quoted(example)} misspelt? {_REMEDY}"]


def _last_row(text: str) -> int:
    return len(re.findall(r"\r\n?|\n", text)) + 1


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every digit, comma and Latin letter.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > min(len(data), 2000) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _is_utf8(data):
        return "utf-8"
    # A few stray bytes in UTF-8 are damage, to be reported where they are.
    verdicts = [_is_utf8(line) for line in data.splitlines() if not line.isascii()]
    return "utf-8" if 2 * sum(verdicts) >= len(verdicts) else None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeError:
        return False
    return True


def _likely_code_page(data: bytes) -> str:
    """Western European unless that gives nonsense: a statistical guess from a few accents is erratic,
    and would spell one name differently in two tables."""
    words = dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii())
    sample = b" ".join(list(words)[:2000])
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if match is None:
        raise UnreadableError(f"is not text in Unicode or in a code page that can be told. {_REMEDY}")
    return match.encoding
