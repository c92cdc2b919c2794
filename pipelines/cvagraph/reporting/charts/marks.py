"""What a chart shows, apart from how it is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, RULE = "#1c2733", "#5f6c7b", "#e6eaef"
FONT = "Inter, system-ui, -apple-system, Segoe UI, Helvetica, Arial, sans-serif"

ERROR_BAR = 2
"""Standard errors on each side: about 95%."""
_LONGEST_NAME = 26


@dataclass(frozen=True)
class Axis:
    label: str = ""
    names: Sequence[str] = ()
    """If given, they stand at 0, 1, 2 ... in place of numbers; on the y axis, from the top down."""
    from_zero: bool = True
    reach: float = math.nan
    """A value to leave room for."""

    def ticks(self, most: int) -> dict[int, str]:
        """At most that many of the names, evenly spaced and shortened to fit, by position."""
        return dict(list(enumerate(map(shortened, self.names)))[:: -(-len(self.names) // most)])


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


@dataclass(frozen=True)
class Line:
    label: str
    x: Floats
    y: Floats
    colour: str
    dashed: bool = False
    dotted: bool = False
    """Whether each point gets a dot."""


@dataclass(frozen=True)
class Band:
    label: str
    x: Floats
    low: Floats
    high: Floats
    colour: str
    opacity: float = 0.18


@dataclass(frozen=True)
class Strands:
    """Many thin lines; `y` is (strand, x)."""

    label: str
    x: Floats
    y: Floats
    colour: str


@dataclass(frozen=True)
class Bars:
    """They lie flat if the y axis has names. Each runs from `start` to `end`, where its error bar is."""

    label: str
    at: Floats
    start: Floats
    end: Floats
    width: float
    colour: str
    tips: Sequence[str]
    errors: Floats | None = None

    def whiskers(self) -> tuple[Floats, Floats, Floats]:
        """Position, low end and high end of each error bar that is known."""
        reach = ERROR_BAR * (np.full(len(self.at), np.nan) if self.errors is None else self.errors)
        known = reach > 0
        return self.at[known], (self.end - reach)[known], (self.end + reach)[known]


Mark = Line | Band | Strands | Bars


@dataclass(frozen=True, repr=False)
class Drawing:
    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    height: int = 300
    tips: Sequence[str] = ()
    """What to call each x of the lines when the pointer is over it."""


def extents(chart: Drawing) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ranges of x and y that hold every mark. Strands may leave them: a stray path sets no scale."""
    xs: list[Floats] = []
    ys: list[Floats] = []
    for mark in chart.marks:
        if isinstance(mark, Bars):
            across, along = (ys, xs) if chart.y.names else (xs, ys)
            across += [mark.at - mark.width / 2, mark.at + mark.width / 2]
            along += [mark.start, mark.end, *mark.whiskers()[1:]]
        elif not isinstance(mark, Strands):
            xs.append(mark.x)
            ys += [mark.low, mark.high] if isinstance(mark, Band) else [mark.y]
    top, bottom = _extent(chart.y, ys, 0.06)
    return _extent(chart.x, xs, 0.04 * bool(chart.y.names)), (bottom, top) if chart.y.names else (top, bottom)


def _extent(axis: Axis, arrays: Sequence[Floats], margin: float) -> tuple[float, float]:
    if axis.names:
        return -0.6, len(axis.names) - 0.4
    values = np.concatenate([[0.0] * axis.from_zero, [axis.reach], *arrays])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    if high - low <= 1e-9 * abs(high):
        return (low - 0.05 * abs(low), high + 0.05 * abs(high)) if high else (0.0, 1.0)
    return low - margin * (high - low) * (low != 0), high + margin * (high - low)


def legend(chart: Drawing) -> list[Mark]:
    """The marks that have a label, if there are several to tell apart."""
    labelled = [mark for mark in chart.marks if mark.label]
    return labelled if len(labelled) > 1 else []
