"""A chart as SVG: no script and no Bokeh, so that a report is quick to write and safe to send."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np

from cvagraph.reporting.charts.marks import (
    FONT,
    GREY,
    INK,
    RULE,
    Band,
    Bars,
    Drawing,
    Line,
    Mark,
    extents,
    legend,
)
from cvagraph_core.arrays import Floats

_LETTER = 6.9
"""The width allowed for a character, in pixels."""
_ROW = 19


@dataclass(frozen=True)
class _Scale:
    extent: tuple[float, float]
    pixels: tuple[float, float]

    def __call__(self, values: Floats | float) -> Floats:
        (low, high), (first, last) = self.extent, self.pixels
        return np.round(first + (np.asarray(values, dtype=float) - low) * (last - first) / (high - low), 1)


def svg(chart: Drawing, width: int = 520, titled: bool = False) -> str:
    x_extent, y_extent = extents(chart)
    x_ticks = dict(chart.x.ticks(width // 95).items()) if chart.x.names else _ticks(*x_extent, width // 70)
    y_ticks = dict(chart.y.ticks(100).items()) if chart.y.names else _ticks(*y_extent, chart.height // 36)
    left = round(_LETTER * max(map(len, y_ticks.values()), default=0)) + 12 + 20 * bool(chart.y.label)
    heading = [_text(8, 18, chart.title, "start", f'fill="{INK}" font-size="14" font-weight="600"')] * titled
    keys, top = _legend(chart, width, 28 * titled)
    height = chart.height + 28 * titled
    right, bottom = width - 22, height - 44
    x, y = _Scale(x_extent, (left, right)), _Scale(y_extent, (bottom, top))

    parts = [f'<rect width="{width}" height="{height}" fill="#fff"/>', *heading, *keys]
    for value, text in y_ticks.items():
        parts.append(_text(left - 7, y(value) + 4, text, "end"))
        if not chart.y.names:
            parts.append(f'<path d="M{left} {y(value)}H{right}" stroke="{RULE if value else GREY}"/>')
    for value, text in x_ticks.items():
        parts.append(_text(x(value), bottom + 17, text))
        if chart.y.names:
            parts.append(f'<path d="M{x(value)} {top}V{bottom}" stroke="{RULE if value else GREY}"/>')
    parts.append(_text((left + right) / 2, height - 7, chart.x.label))
    parts.append(_text(-(top + bottom) / 2, 13, chart.y.label, style='transform="rotate(-90)"'))
    # An inner svg clips its content, and unlike a clip path needs no id that is unique in the page.
    box = left - 4, top - 4, right - left + 8, bottom - top + 8
    parts.append('<svg x="{}" y="{}" width="{}" height="{}" viewBox="{} {} {} {}">'.format(*box, *box))
    parts += [piece for mark in chart.marks for piece in _drawn(mark, x, y, bool(chart.y.names))]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{_safe(chart.title)}" '
        f'width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'font-family="{FONT}" font-size="12" fill="{GREY}">{"".join(parts)}</svg></svg>'
    )


def _ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Round numbers, written with k, m or bn."""
    rough = (high - low) / max(most, 2)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * size for size in (1, 2, 5, 10) if power * size >= rough)
    largest = max(abs(low), abs(high))
    unit, suffix = next(
        (pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if largest >= 2 * pair[0]), (1.0, "")
    )
    decimals = max(-math.floor(math.log10(step / unit) + 1e-9), 0)
    return {
        k * step: f"{k * step / unit:,.{decimals}f}{suffix}".replace("-", "−") if k else "0"
        for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    }


def _legend(chart: Drawing, width: int, top: int) -> tuple[list[str], int]:
    """Its pieces, and the height at which the plot may start."""
    parts, left = [], 8.0
    for mark in legend(chart):
        room = 36 + _LETTER * len(mark.label)
        if left > 8 and left + room > width:
            left, top = 8.0, top + _ROW
        if isinstance(mark, Band | Bars):
            opacity = mark.opacity if isinstance(mark, Band) else 1
            style = f'stroke="{mark.colour}" stroke-width="10" opacity="{opacity}"'
        else:
            style = _stroke(mark)
        parts += [
            f'<path d="M{left} {top + 9}h18" {style}/>',
            _text(left + 24, top + 13, mark.label, "start"),
        ]
        left += room
    return parts, top + 10 + _ROW * bool(parts)


def _drawn(mark: Mark, x: _Scale, y: _Scale, flat: bool) -> Iterator[str]:
    if isinstance(mark, Bars):
        yield from _bars(mark, x, y, flat)
    elif isinstance(mark, Band):
        outline = _points(x(np.r_[mark.x, mark.x[::-1]]), y(np.r_[mark.low, mark.high[::-1]]))
        yield f'<polygon points="{outline}" fill="{mark.colour}" opacity="{mark.opacity}"/>'
    else:
        for strand in np.atleast_2d(mark.y):
            yield f'<polyline points="{_points(x(mark.x), y(strand))}" fill="none" {_stroke(mark)}/>'
        if isinstance(mark, Line) and mark.dotted:
            for across, up in zip(x(mark.x), y(mark.y), strict=True):
                yield f'<circle cx="{across}" cy="{up}" r="3" fill="{mark.colour}"/>'


def _bars(bars: Bars, x: _Scale, y: _Scale, flat: bool) -> Iterator[str]:
    def points(across: list[float], along: list[float]) -> str:
        first, second = (along, across) if flat else (across, along)
        return _points(x(np.array(first)), y(np.array(second)))

    for at, start, end, tip in zip(bars.at, bars.start, bars.end, bars.tips, strict=True):
        near, far = at - bars.width / 2, at + bars.width / 2
        outline = points([near, near, far, far], [start, end, end, start])
        yield f'<polygon points="{outline}" fill="{bars.colour}"><title>{_safe(tip)}</title></polygon>'
    for at, low, high in zip(*bars.whiskers(), strict=True):
        near, far = at - bars.width / 4, at + bars.width / 4
        outline = points([near, far, at, at, near, far], [low, low, low, high, high, high])
        yield f'<polyline points="{outline}" fill="none" stroke="{INK}"/>'


def _stroke(mark: Mark) -> str:
    if not isinstance(mark, Line):
        return f'stroke="{mark.colour}" stroke-width="0.7" opacity="0.4"'
    dashes = ' stroke-dasharray="5 3"' * mark.dashed
    return f'stroke="{mark.colour}" stroke-width="1.8" stroke-linejoin="round"{dashes}'


def _points(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:g},{b:g}" for a, b in zip(x.tolist(), y.tolist(), strict=True) if math.isfinite(b))


def _text(x: Floats | float, y: Floats | float, text: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" {style}>{_safe(text)}</text>'


def _safe(text: str) -> str:
    return escape("".join(letter if letter.isprintable() else " " for letter in text))
