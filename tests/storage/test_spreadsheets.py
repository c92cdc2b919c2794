import csv
import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_storage import spreadsheets
from cvagraph_storage.spreadsheets import csv_text, frame_from_csv, workbook_bytes

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=A1", " =A1", "'=A1"]
ORDINARY = ["007", "NA", "1E5", "A-1", "O'Neil", "'t Hooft", 'a "b", c', "三菱", ""]


def test_only_text_that_starts_like_a_formula_is_changed():
    frame = pd.DataFrame({"=id": FORMULAS + ORDINARY, "npv": -0.1})
    header, *rows = csv.reader(io.StringIO(csv_text(frame)))
    assert header == ["'=id", "npv"]
    assert [row[0] for row in rows] == ["'" + text for text in FORMULAS] + ORDINARY
    assert {row[1] for row in rows} == {"-0.1"}


names = st.sampled_from(FORMULAS + ORDINARY) | st.text("'=-@ \t\r\n\",;aé1", max_size=5)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(names, st.floats(), st.integers(0, 9)), min_size=1, max_size=5))
def test_a_table_comes_back_from_its_csv_exactly(rows):
    frame = pd.DataFrame(rows, columns=["trade_id", "npv", "count"])
    back = frame_from_csv(csv_text(frame), ["trade_id", "absent"])
    pd.testing.assert_frame_equal(back, frame, check_exact=True)


def test_dates_are_written_without_a_time_and_missing_values_as_nothing():
    frame = pd.DataFrame({"a": pd.to_datetime(["2027-03-31", None]), "b": [np.nan, 1.0]})
    assert csv_text(frame) == "a,b\n2027-03-31,\n,1.0\n"


def test_the_workbook_keeps_text_as_text_and_numbers_in_full():
    ids = [*FORMULAS[:4], "007", "1E5", "https://example.org"]
    frame = pd.DataFrame({"trade_id": ids, "npv": 1234567.891, "date": "2027-03-31", "dva": np.nan})
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes({"trades": frame, "none": frame[:0]}, "EUR")))
    sheet = book["trades"]
    assert book.sheetnames == ["trades", "none"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(text, "s") for text in ids]
    assert [cell.value for cell in sheet[2][1:]] == [1234567.891, datetime(2027, 3, 31), None]
    assert sheet["B2"].number_format == '#,##0 "EUR"'
    assert sheet.freeze_panes == "B2"


def test_a_table_too_long_for_one_sheet_continues_on_the_next(monkeypatch):
    monkeypatch.setattr(spreadsheets, "_SHEET_ROWS", 2)
    data = workbook_bytes({"profiles": pd.DataFrame({"ee": [1.5, 2.5, 3.5]})}, "EUR")
    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, engine="openpyxl")
    assert {name: list(sheet.ee) for name, sheet in sheets.items()} == {
        "profiles": [1.5, 2.5],
        "profiles 2": [3.5],
    }
