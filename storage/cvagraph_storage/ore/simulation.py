"""The parameters of ORE's simulation: its dates, paths and close-out."""

from dataclasses import dataclass
from datetime import date
from typing import Self

from cvagraph_core.exposure.grid import MOST_DATES
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.holidays import LAST_DAY
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.dates import advance
from cvagraph_storage.ore.market.holidays import Adjustments
from cvagraph_storage.ore.market.instruments import period
from cvagraph_storage.ore.market.sources import refuse_unread
from cvagraph_storage.ore.xml import Element

_SAMPLERS = {
    "SobolBrownianBridge": "sobol",
    "Sobol": "sobol",
    "Burley2020SobolBrownianBridge": "sobol",
    "Burley2020Sobol": "sobol",
    "MersenneTwister": "pseudo",
    "MersenneTwisterAntithetic": "antithetic",
}
_NAMED_GRIDS = {
    "ALPHA": [*range(3, 120, 3), *range(120, 360, 12), *range(360, 1201, 60)],
    "BETA": [*range(1, 119), *range(120, 240, 3), *range(240, 600, 12), *range(600, 1201, 60)],
}
"""In months."""


@dataclass(frozen=True)
class Sampling:
    dates: list[date]
    paths: int
    seed: int
    sampler: str
    close_out: Tenor | None
    """The lag to the close-out that follows each date, which is then every CSA's margin period."""
    ages_trades: bool
    """Whether trades come closer to maturity during a close-out."""

    @classmethod
    def of(cls, root: Element, as_of: date, adjustments: Adjustments) -> Self:
        element = root.require("Parameters")
        parts = element.get("Calendar", vocabulary.calendar, "TARGET").split("+")
        calendar = Calendar(
            "+".join(parts), frozenset().union(*(adjustments.holidays.get(p, ()) for p in parts))
        )
        modes = vocabulary.one_of({"StickyDate": False, "ActualDate": True})
        sampling = cls(
            element.need("Grid", lambda text: _dates(text, as_of, calendar)),
            element.need("Samples", lambda text: _whole(text, 1)),
            element.get("Seed", lambda text: _whole(text, 0), 1),
            element.get("Sequence", vocabulary.one_of(_SAMPLERS), "sobol"),
            element.get("CloseOutLag", vocabulary.tenor),
            element.get("MporMode", modes, False),
        )
        # How ORE draws and steps: our transitions are exact, and the draws our own.
        element.waive(
            "Discretization", "DayCounter", "Scenario", "Ordering", "DirectionIntegers", "TimeStepsPerYear"
        )
        refuse_unread(element)
        return sampling


def _whole(text: str, least: int) -> int:
    if not least <= (count := vocabulary.integer(text)) < 2**32:
        raise ValueError(f"{count} is out of range. Give from {least} to {2**32 - 1:,}")
    return count


def _dates(text: str, as_of: date, calendar: Calendar) -> list[date]:
    """A grid is a name, a count and a step, or a list of tenors."""
    parts = [each.strip() for each in text.split(",")]
    if text in _NAMED_GRIDS:
        tenors = [Tenor(months, "M") for months in _NAMED_GRIDS[text]]
    elif len(parts) <= 2 and parts[0].isdigit():
        count, step = vocabulary.integer(parts[0]), period(parts[1]) if parts[1:] else Tenor(1, "Y")
        if not 0 < count <= MOST_DATES or count * step.rough_days > 150 * 366:
            raise ValueError(f"A grid needs from 1 to {MOST_DATES:,} dates, within 150 years")
        if step.days == 1:
            return [advance(calendar, as_of, k + 1) for k in range(count)]
        tenors = [Tenor((k + 1) * step.count, step.unit) for k in range(count)]
    elif len(parts) <= MOST_DATES:
        tenors = list(map(period, parts))
    else:
        raise ValueError(f"A grid may have at most {MOST_DATES:,} dates")
    dates = sorted({advance(calendar, tenor.after(as_of), 0) for tenor in tenors})
    if dates[-1] >= LAST_DAY:
        raise ValueError(f"The grid must end before {LAST_DAY.year}")
    return dates
