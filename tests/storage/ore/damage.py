"""Seeded damage to ORE's files, of the kinds that hands, scripts and failed copies do."""

import re

WORDS = [
    *(
        "",
        "0",
        "-1",
        "1",
        "2",
        "30",
        "1e18",
        "-1e18",
        "1e-18",
        "1e-320",
        "1e400",
        "NaN",
        "inf",
        "9" * 400,
        "é",
    ),
    *(
        "1970-01-02",
        "2198-12-31",
        "0001-01-01",
        "9999-12-31",
        "2025-01-13",
        "2025-02-29",
        "2025-02-28",
        "2025-02-18",
    ),
    *(
        "0D",
        "1D",
        "1W",
        "1T",
        "ON",
        "TN",
        "3x6",
        "150Y",
        "99999D",
        "-3M",
        "true",
        "false",
        "EUR",
        "XXX",
        "GBp",
    ),
    *(
        "Zero",
        "CDS2015",
        "OldCDS",
        "ThirdWednesday",
        "Backward",
        "NullCalendar",
        "CUSTOM-X",
        "RU-MOEX",
        "SAR",
        "U",
        "P",
    ),
    *(
        "USD-SOFR",
        "EUR-EURIBOR-0D",
        "EUR-EURIBOR-999Y",
        "FX-ECB-GBP-JPY",
        "BUS/252",
        "American",
        "Bermudan",
        "Cashflow",
    ),
]
_VALUE = re.compile(r'(?<=>)[^<>\n]+(?=<)|(?<==")[^"\n]*(?=")')
_LEAF = re.compile(r"<(\w+)[^<>]*>[^<>]*</\1>")
_OPENING = re.compile(r"<(\w+)[^<>/]*>")


def damaged_xml(text, random):
    """Mostly still well formed, so that the damage reaches beyond the parser."""
    for _ in range(random.choice([1, 1, 2, 3])):
        text = random.choices([_revalued, _moved, _cut], [12, 6, 1])[0](text, random)
    return text


def damaged_lines(text, random):
    lines = [line.split() or [""] for line in text.splitlines()] or [[""]]
    line = random.choice(lines)
    place = random.randrange(len(line))
    parts = line[place].split("/")
    parts[random.randrange(len(parts))] = random.choice(WORDS)
    line[place] = "/".join(parts)
    if random.random() < 0.3:
        random.shuffle(lines)
    text = "\n".join(map(" ".join, lines))
    return _cut(text, random) if random.random() < 0.2 else text


def _revalued(text, random):
    if not (values := list(_VALUE.finditer(text))):
        return text
    start, end = random.choice(values).span()
    word = random.choice(WORDS) if random.random() < 0.8 else random.choice(values)[0]
    return text[:start] + word + text[end:]


def _moved(text, random):
    """An element is removed, repeated, or put somewhere else."""
    if not (openings := list(_OPENING.finditer(text))):
        return text
    opening = random.choice(openings)
    closing = f"</{opening[1]}>"
    start, end = opening.start(), text.find(closing, opening.end()) + len(closing)
    element, rest = text[start:end], text[:start] + text[max(start, end) :]
    place = random.choice([0, *(leaf.end() for leaf in _LEAF.finditer(rest))])
    return random.choice(
        [rest, rest, text[:end] + element + text[end:], rest[:place] + element + rest[place:]]
    )


def _cut(text, random):
    return text[: random.randrange(len(text) + 1)]
