"""report.html."""

from jinja2 import Template

from cvagraph.stored_run import Run

_PAGE = """<!doctype html><meta charset="utf-8"><title>CVA report</title>
<h1>Counterparty risk as of {{ run.manifest.as_of }}, in {{ run.manifest.currency }}</h1>
<ul>{% for warning in run.warnings %}<li>{{ warning }}</li>{% endfor %}</ul>{{ table | safe }}"""


def report_html(run: Run) -> str:
    table = run.summary.to_html(index=False, float_format="{:,.2f}".format)
    return Template(_PAGE, autoescape=True).render(run=run, table=table)
