"""A chart drawn by Bokeh. Its models are used directly: `figure` makes four copies of every glyph."""

from typing import Any

import bokeh.models
import numpy as np
from bokeh.document import Document

from cvagraph.reporting.charts.marks import (
    FONT,
    GREY,
    INK,
    RULE,
    Axis,
    Band,
    Bars,
    Drawing,
    Line,
    Mark,
    extents,
    legend,
)
from cvagraph.reporting.charts.numbers import amount, decimals_for

models: Any = bokeh.models  # its type stubs lack half of the classes

_LEGEND_LETTERS = 66
"""What fits in one row of a legend."""


def bokeh_plot(chart: Drawing, titled: bool = False) -> bokeh.models.Plot:
    x_extent, y_extent = extents(chart)
    flat = bool(chart.y.names)
    plot = models.Plot(
        x_range=models.Range1d(*x_extent),
        y_range=models.Range1d(*y_extent),
        title=models.Title(text=models.PlainText(chart.title)) if titled else None,
        height=chart.height,
        sizing_mode="stretch_width",
        outline_line_color=None,
        min_border_right=20,
        toolbar_location=None,
    )
    below, left = _axis(chart.x, x_extent, 6), _axis(chart.y, y_extent, 100)
    plot.add_layout(below, "below")
    plot.add_layout(left, "left")
    grid = models.Grid(dimension=int(not flat), ticker=(below if flat else left).ticker, grid_line_color=RULE)
    zero = models.Span(location=0, dimension="height" if flat else "width", line_color=GREY, level="underlay")
    plot.center += [grid, zero]

    drawn = {id(mark): _drawn(mark, flat) for mark in chart.marks}
    plot.renderers = [renderer for renderers in drawn.values() for renderer in renderers]
    if keys := legend(chart):
        plot.add_layout(_legend([(mark.label, drawn[id(mark)]) for mark in keys]), "above")
    plot.tools = _tips(chart, drawn)
    if titled:
        plot.tools += [models.BoxZoomTool(), models.ResetTool(), models.SaveTool()]
        plot.toolbar_location, plot.toolbar.logo = "right", None
    return plot


def bokeh_item(chart: Drawing) -> Any:
    """What `json_item` gives BokehJS to draw, without the time that it takes to detach the plot again."""
    plot, document = bokeh_plot(chart), Document()
    document.add_root(plot)
    return {"root_id": plot.id, "doc": document.to_json(deferred=False)}


def _axis(axis: Axis, extent: tuple[float, float], most_names: int) -> Any:
    style: dict[str, Any] = {
        "axis_label": models.PlainText(axis.label),
        "axis_label_text_font_style": "normal",
        **{f"{part}_line_color": None for part in ("axis", "major_tick", "minor_tick")},
        **_lettering("axis_label"),
        **_lettering("major_label"),
    }
    if axis.names:
        # Bokeh would read a bare string between $$ as TeX.
        names = {k: models.PlainText(name) for k, name in axis.ticks(most_names).items()}
        return models.LinearAxis(
            ticker=models.FixedTicker(ticks=list(names)), major_label_overrides=names, **style
        )
    pattern = "0,0.[0000]a" if max(map(abs, extent)) >= 2000 else "0,0.[000000]"
    return models.LinearAxis(
        ticker=models.BasicTicker(desired_num_ticks=6),
        formatter=models.NumeralTickFormatter(format=pattern),
        **style,
    )


def _lettering(part: str) -> dict[str, Any]:
    return {f"{part}_text_font": FONT, f"{part}_text_font_size": "12px", f"{part}_text_color": GREY}


def _drawn(mark: Mark, flat: bool) -> list[Any]:
    if isinstance(mark, Bars):
        return _bars(mark, flat)
    if isinstance(mark, Band):
        area = models.VArea(x="x", y1="low", y2="high", fill_color=mark.colour, fill_alpha=mark.opacity)
        return [_renderer(area, mark.label, x=mark.x, low=mark.low, high=mark.high)]
    if isinstance(mark, Line):
        dashes = [5, 3] if mark.dashed else []
        glyphs = [models.Line(x="x", y="y", line_color=mark.colour, line_width=2, line_dash=dashes)]
        if mark.dotted:
            glyphs.append(models.Scatter(x="x", y="y", size=6, fill_color=mark.colour, line_color=None))
        return [_renderer(glyph, mark.label, x=mark.x, y=mark.y) for glyph in glyphs]
    strands = models.MultiLine(xs="x", ys="y", line_color=mark.colour, line_width=0.7, line_alpha=0.4)
    return [_renderer(strands, mark.label, x=[mark.x] * len(mark.y), y=list(mark.y))]


def _bars(bars: Bars, flat: bool) -> list[Any]:
    sides = ("bottom", "top", "left", "right") if flat else ("left", "right", "bottom", "top")
    named = dict(zip(sides, ("near", "far", "start", "end"), strict=True))
    found = [
        _renderer(
            models.Quad(**named, fill_color=bars.colour, line_color=None),
            bars.label,
            near=bars.at - bars.width / 2,
            far=bars.at + bars.width / 2,
            start=bars.start,
            end=bars.end,
            tip=list(bars.tips),
        )
    ]
    at, low, high = bars.whiskers()
    if len(at):
        near, far = at - bars.width / 4, at + bars.width / 4
        across = np.stack([near, far, at, at, near, far], axis=1).tolist()
        along = np.stack([low, low, low, high, high, high], axis=1).tolist()
        x, y = (along, across) if flat else (across, along)
        found.append(_renderer(models.MultiLine(xs="x", ys="y", line_color=INK), "error bars", x=x, y=y))
    return found


def _renderer(glyph: Any, name: str, **columns: Any) -> Any:
    return models.GlyphRenderer(data_source=models.ColumnDataSource(data=columns), glyph=glyph, name=name)


def _legend(keys: list[tuple[str, list[Any]]]) -> Any:
    rows = -(-sum(len(label) + 6 for label, _ in keys) // _LEGEND_LETTERS)
    return models.Legend(
        items=[models.LegendItem(label={"value": label}, renderers=drawn[:1]) for label, drawn in keys],
        orientation="horizontal",
        ncols=-(-len(keys) // rows),
        location="top_left",
        border_line_color=None,
        glyph_height=12,
        label_height=14,
        padding=0,
        margin=5,
        spacing=8,
        **_lettering("label"),
    )


def _tips(chart: Drawing, drawn: dict[int, list[Any]]) -> list[Any]:
    """Bokeh escapes what it takes from a column, so every name and figure is put in one."""
    tools = []
    if bars := [drawn[id(mark)][0] for mark in chart.marks if isinstance(mark, Bars)]:
        tools.append(models.HoverTool(renderers=bars, tooltips="@tip", point_policy="follow_mouse"))
    if lines := [mark for mark in chart.marks if isinstance(mark, Line) and len(mark.x) == len(chart.tips)]:
        leader, decimals = drawn[id(lines[0])][0], decimals_for(np.concatenate([line.y for line in lines]))
        texts = {f"text{k}": [amount(y, decimals) for y in line.y] for k, line in enumerate(lines)}
        leader.data_source.data.update(texts, tip=list(chart.tips))
        rows = [("At", "@tip"), *((line.label, f"@text{k}") for k, line in enumerate(lines))]
        tools.append(models.HoverTool(renderers=[leader], tooltips=rows, mode="vline"))
    return tools
