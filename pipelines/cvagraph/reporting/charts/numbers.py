"""How figures are written for people."""

import math
from collections.abc import Iterable

MISSING = "–"


def decimals_for(values: Iterable[float | None], figures: int = 4) -> int:
    """As many as give the largest value that many figures."""
    largest = max((abs(value) for value in values if value is not None and math.isfinite(value)), default=0)
    return min(max(figures - 1 - math.floor(math.log10(largest)), 0), 10) if largest else 0


def amount(value: float | None, decimals: int | None = None, signed: bool = False) -> str:
    """With separators and a true minus sign."""
    if value is None or not math.isfinite(value):
        return MISSING
    text = f"{value:z,.{decimals_for([value]) if decimals is None else decimals}f}"
    return "+" + text if signed and value > 0 and text.strip("0.,") else text.replace("-", "−")


def standard_error(error: float | None, decimals: int) -> str:
    """To its figure's decimals, or to more where those would round it to nothing."""
    if error is None or not math.isfinite(error):
        return "± unknown"
    return "± " + amount(error, min(max(decimals, decimals_for([error], 1)), decimals + 3))


def with_error(value: float, error: float | None) -> str:
    return f"{amount(value)} {standard_error(error, decimals_for([value]))}"


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + ("es" if noun.endswith("ch") else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.{int(seconds < 9.95)}f} s"
