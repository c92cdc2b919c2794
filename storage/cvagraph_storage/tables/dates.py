"""What a date's text could mean, under each order of day, month and year."""

import re
from datetime import date, timedelta
from functools import lru_cache
from unicodedata import normalize

from cvagraph_storage.tables.grid import fold, quoted

ORDERS = ("day-first", "month-first", "year-first")

_EXCEL_EPOCH = date(1899, 12, 30)
_YEARS = range(1950, 2200)
_LAST_SHORT_YEAR = 79  # 80 could as well be a start in 1980 as a maturity in 2080

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Dutch, Portuguese
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? ")
_TIME = re.compile(r"(?:t|,? )(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)( ?[ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$")
_NUMERIC = re.compile(r"(\d{1,4})(?:[-/]|\. ?|年)(\d\d?)(?:[-/]|\. ?|月)(\d{1,4})[.日]?")
_DAY_THEN_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([^\W\d]{3,})[-/., ]*(\d\d|\d{4})")
_NAME_THEN_DAY = re.compile(r"([^\W\d]{3,})[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d\d|\d{4})")
_YEAR_THEN_NAME = re.compile(r"(\d{4})[-/. ]*([^\W\d]{3,})[-/. ]*(\d\d?)")


def date_readings(text: str) -> dict[str, date]:
    """The date for each order under which `text` is one. Raises if there is none."""
    readings = {}
    for order, parts in _candidates(_without_time(text)).items():
        if day := _calendar_day(*parts):
            readings[order] = day
    if not readings:
        raise ValueError(f"{quoted(text)} is not a date. Write a day of the calendar like 2027-03-31.")
    return readings


def _without_time(text: str) -> str:
    plain = _WEEKDAY.sub("", " ".join(text.lower().replace("–", "-").split()))
    if not (time := _TIME.search(plain)):
        return plain
    if time[3] and time[1].strip("0:."):
        raise ValueError(f"{quoted(text)} falls on different days in different zones. Write the date alone.")
    return plain[: time.start()]


def _candidates(text: str) -> dict[str, tuple[str, str, str]]:
    """(year, month, day) by order, not yet checked against the calendar."""
    if numeric := _NUMERIC.fullmatch(text):
        first, second, third = numeric.groups()
        if len(first) < 4:
            orders = {"day-first": (third, second, first), "month-first": (third, first, second)}
            return orders | ({"year-first": (first, second, third)} if len(text) == 8 else {})
        parts = first, second, third
    elif re.fullmatch(r"\d{8}", text):
        parts = text[:4], text[4:6], text[6:]
    elif serial := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text):
        day = _EXCEL_EPOCH + timedelta(int(serial[1]))
        parts = str(day.year), str(day.month), str(day.day)
    elif named := _DAY_THEN_NAME.fullmatch(text):
        parts = named[3], _month(named[2]), named[1]
    elif named := _NAME_THEN_DAY.fullmatch(text):
        parts = named[3], _month(named[1]), named[2]
    elif named := _YEAR_THEN_NAME.fullmatch(text):
        parts = named[1], _month(named[2]), named[3]
    else:
        return {}
    return dict.fromkeys(ORDERS, parts)


def _month(name: str) -> str:
    start = fold(normalize("NFKD", name).encode("ascii", "ignore").decode())
    months = [
        str(month)
        for month, names in enumerate(_MONTH_NAMES, start=1)
        if any(full.startswith(start) for full in names.split())
    ]
    return months[0] if len(months) == 1 else ""


@lru_cache(maxsize=4)  # most notations give the same parts for every order
def _calendar_day(year: str, month: str, day: str) -> date | None:
    full_year = int(year) + (2000 if len(year) == 2 and int(year) <= _LAST_SHORT_YEAR else 0)
    try:
        return date(full_year, int(month), int(day)) if full_year in _YEARS else None
    except ValueError:
        return None
