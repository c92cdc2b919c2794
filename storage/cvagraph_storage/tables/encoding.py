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
    encoding, warnings = _unicode_form(data) or code_page, []
    if encoding is None:
        encoding, warning = guess_code_page(data)
        warnings.append(warning)
    try:
        text = data.decode(encoding).rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, errors="replace")
        raise UnreadableError(f"is not {encoding} text here. {_REMEDY}", _last_row(before)) from None
    if "\0" in text:
        message = "holds zero bytes, so it is damaged or is not text. Export it again."
        raise UnreadableError(message, _last_row(text.partition("\0")[0]))
    return text, warnings


def is_unicode(data: bytes) -> bool:
    return _unicode_form(data) is not None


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
    # A few stray bytes among good UTF-8 are damage, to be reported where they are.
    text = data.decode(errors="replace")
    stray = text.count("\ufffd") - data.count("\ufffd".encode())
    return "utf-8" if not stray or len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * stray else None


def guess_code_page(data: bytes) -> tuple[str, str]:
    """The likely code page, and the warning that owns up to the guess.

    Western European unless that gives nonsense: statistics on a few accents are erratic.
    """
    words = list(dict.fromkeys(cell for cell in re.split(rb'[,;"\t\r\n]', data) if not cell.isascii()))
    sample, code_page = b" ".join(words[:2000]), "cp1252"
    if _NOT_WESTERN.search(sample.decode(code_page, errors="replace")):
        from charset_normalizer import from_bytes

        match = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        code_page = code_page if match is None else match.encoding
    example = quoted(words[0].decode(code_page, errors="replace"))
    return code_page, f"not Unicode, so read as {code_page}. Is {example} misspelt? Then: {_REMEDY}"
