"""A chart that can draw itself."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from cvagraph.reporting.charts.marks import Drawing
from cvagraph.reporting.charts.svg import svg
from cvagraph_core.problems import CvagraphError

if TYPE_CHECKING:
    from bokeh.models import Plot


class Chart(Drawing):
    """A notebook shows it as it is. `save` and `to_bokeh` are public; the fields may change."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write the chart to an .svg file."""
        if Path(path).suffix.lower() != ".svg":
            raise CvagraphError(f"A chart is saved as SVG, so {path} must end in .svg.")
        Path(path).write_text(self._repr_svg_(), encoding="utf-8")

    def to_bokeh(self) -> "Plot":
        """The chart as a Bokeh plot, to zoom, restyle or put in a page of your own."""
        from cvagraph.reporting.charts.interactive import bokeh_plot

        return bokeh_plot(self, titled=True)

    def _repr_svg_(self) -> str:
        return svg(self, width=680, titled=True)

    def __repr__(self) -> str:
        return f"<Chart: {self.title}>"
