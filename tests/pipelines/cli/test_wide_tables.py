"""Tables that are wider than the screen."""

import sys

import pandas as pd

from cvagraph.cli.terminal import show_table


def test_a_wide_table_comes_in_parts_with_its_labels_and_each_error_by_its_figure(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "32")
    monkeypatch.setenv("TERM", "dumb")
    figures = {"CVA": 12345.0, "± CVA": 123.0, "MVA": 23456.0, "± MVA": 234.0}
    show_table(pd.DataFrame([{"scenario": "Rates up"} | figures]))

    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines() if line]
    assert lines == ["scenario CVA ± CVA", "Rates up 12,345 123", "scenario MVA ± MVA", "Rates up 23,456 234"]
