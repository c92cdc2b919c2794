"""Templates escape every value. Only what this package has itself escaped is marked safe."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from cvagraph.reporting.charts.numbers import amount, counted, duration
from cvagraph.reporting.charts.svg import svg

STATIC = Path(__file__).with_name("static")


def render(template: str, /, **context: Any) -> str:
    return _environment().get_template(template).render(context).lstrip()


def render_part(template: str, macro: str, *arguments: Any) -> str:
    return str(getattr(_environment().get_template(template).module, macro)(*arguments))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {"amount": amount, "counted": counted, "duration": duration}
    environment.filters["moment"] = lambda iso: iso.replace("T", " ").replace("+00:00", " UTC")
    environment.filters["svg"] = lambda chart, width=520: Markup(svg(chart, width))
    environment.globals["inline"] = lambda name: Markup((STATIC / name).read_text(encoding="utf-8"))
    environment.globals["show"] = environment.get_template("parts.html").module
    return environment
