"""A desk's headers, units and layouts are read for what they mean, or refused."""

import pandas as pd
import pytest
import xlsxwriter

from cvagraph.book.book import load_book
from tests.jobs import (
    forward,
    small_job,
    swap,
)
from tests.pipelines.book.desk import IN_PERCENT, USUAL_CURVES, job, laid_out, problems


@pytest.mark.parametrize(
    "title", ["leverage", "callable", "Floor Rate", "Premium Amount", "reset", "Break Clause", "own_spread"]
)
def test_a_column_that_looks_like_a_term_is_refused_unless_it_is_empty_or_declared_a_label(title):
    given = small_job([swap(spread=0) | {title: "2"}])
    assert f'"{title}" = ""' in problems(given)[0]
    book = load_book(given.with_settings({"columns": {title: ""}}))
    assert (book.labels, book.warnings) == ({title: ["2"]}, [])
    assert load_book(small_job([swap() | {title: ""}])).trades


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"fixed_day_count": "T360"}, {"fixed_day_count": "30/360"}),
        ({"fixed_day_count": "Act/365 (Fixed)"}, {"fixed_day_count": "ACT/365F"}),
        ({"calendar": "TARGET,UK"}, {"calendar": "TARGET+UK"}),
        ({"calendar": "EUTA GBLO"}, {"calendar": "TARGET+UK"}),
        ({"roll": "MF"}, {"roll": "modified-following"}),
        ({"maturity": "5 YR"}, {"maturity": "2030-01-15"}),
        ({"fixed_period": "Semi-Annual"}, {"fixed_period": "6M"}),
        ({"Spread (bp)": 25}, {"spread": 0.0025}),
        ({"Spread [bp]": "0.3%"}, {"spread": 0.003}),
        ({"spread_pct": "(0.25)"}, {"spread": -0.0025}),
        ({"notional": None, "Notional (m)": 12.5}, {"notional": 12.5e6}),
        ({"notional": None, "Notional in thousands": "1,250.5"}, {"notional": 1_250_500}),
        ({"maturity": None, "Maturity (Y)": 7}, {"maturity": "2032-01-15"}),
    ],
)
def test_a_desks_spellings_and_units_give_the_same_trade(theirs, ours):
    row = {column: cell for column, cell in (swap() | theirs).items() if cell is not None}
    assert load_book(small_job([row])).trades == load_book(small_job([swap(**ours)])).trades


def test_no_suggestion_changes_a_meaning():
    sets = [{"netting_set": "NS", "counterparty": "CPTY", "collateral": "two-way", "im": 1e6}]
    trades = [swap(index=name, trade_id=name) for name in ("EONIA", "EURIBOR-9M", "EURIBOR-1W")]
    found = problems(small_job([*trades, swap(fixed_day_count="30U/360")], netting_sets=sets))
    assert len(found) == 5 and "Did you mean" not in " ".join(found)
    assert 'Did you mean "EURIBOR-6M"' in problems(small_job([swap(index="EURIBOR-6N")]))[0]


def test_values_are_mapped_and_a_wide_table_is_read_with_its_errors_in_place():
    wide = pd.DataFrame({"Ccy": ["Euro", "USD"], "1 YR": [2.5, 4.0], "5 YR": ["2.9", None], "Source": "x"})
    layout = {
        "wide": "tenor",
        "constants": {"kind": "zero"},
        "units": {"quote": "%"},
        "values": {"curve": {"euro": "EUR"}},
    }
    given = laid_out(
        small_job(
            [forward()],
            curves=wide,
            counterparties=[{"counterparty": "CPTY", "wrong_way": "share", "share": "S", "a": 0.02, "b": 0}],
        ),
        "curves",
        **layout,
    )
    given = given.with_settings({"columns": {"Ccy": "curve", "Source": ""}})
    quotes = [
        (quote.curve, str(quote.tenor), quote.quote) for quote in load_book(given).tables.curves.records
    ]
    assert quotes == [("EUR", "1Y", 0.025), ("EUR", "5Y", 0.029), ("USD", "1Y", 0.04)]
    (problem,) = problems(given.with_tables(curves=wide.assign(**{"5 YR": ["2.9", "4.x"]})))
    assert problem.startswith("curves row 3, 5 YR:")


def workbook(tmp_path, title, write):
    with xlsxwriter.Workbook(path := tmp_path / "curves.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(
            [["curve", "kind", "tenor", title], ["EUR", "zero", "1Y", "3%"], ["CPTY", "cds", "5Y"]]
        ):
            sheet.write_row(number, 0, row)
        write(book, sheet)
    return small_job([forward()], curves=path)


def test_a_formula_that_was_never_calculated_is_not_read_as_the_zero_stored_for_it(tmp_path):
    given = workbook(tmp_path, "quote", lambda book, sheet: sheet.write_formula("D3", "=100/10000"))
    assert "formula without a value" in problems(given)[0]


def test_a_cell_formatted_as_a_percentage_is_not_scaled_again_by_its_header(tmp_path):
    given = workbook(
        tmp_path,
        "Quote (%)",
        lambda book, sheet: sheet.write("D3", 0.01, book.add_format({"num_format": "0.0%"})),
    )
    assert [quote.quote for quote in load_book(given).tables.curves.records] == [0.03, 0.01]


def test_a_columns_percent_leaves_prices_as_they_are():
    rows = [("EUR", "discount", "5Y", 0.86), ("S", "dividend", "3Y", 2.5), ("CPTY", "cds", "5Y", 1.5)]
    book = load_book(
        small_job([forward()], curves=pd.DataFrame(rows, columns=["curve", "kind", "tenor", "Quote (%)"]))
    )
    assert [quote.quote for quote in book.tables.curves.records] == [0.86, 2.5, 0.015]


@pytest.mark.parametrize(
    "given",
    [
        small_job([swap(spread="") | {"Spread (bp)": 50}]),
        small_job([swap()], counterparties=[{"counterparty": "CPTY", "recovery": "", "LGD": 0.9}]),
        small_job([swap() | {"Pay Frequency": "3M"}]),
        small_job([swap() | {"Day Count": "A360"}]),
        small_job([swap()], curves=[row | {"unit": "percent"} for row in USUAL_CURVES]),
    ],
)
def test_a_second_column_for_a_term_or_for_its_unit_is_not_taken_for_a_label(given):
    (problem,) = problems(given)
    assert "To keep it as a label" in problem


def test_a_label_that_merely_starts_like_a_term_is_kept():
    assert set(load_book(small_job([swap() | {"Fee Account": "A", "Cap Markets Desk": "B"}])).labels) == {
        "Fee Account",
        "Cap Markets Desk",
    }


@pytest.mark.parametrize(
    ("title", "size"),
    [("Notional (EURm)", 1e7), ("NotionalMM", 1e7), ("Nominal (x1000)", 1e4), ("Nominal (EUR)", 10)],
)
def test_a_mapped_header_keeps_its_unit(title, size):
    row = {title if column == "notional" else column: cell for column, cell in swap(notional=10).items()}
    assert (
        load_book(small_job([row]).with_settings({"columns": {title: "notional"}})).trades[0].notional == size
    )


def test_a_typo_in_a_layout_spoils_only_its_own_key():
    layout = {"skip": ["."], "constants": {"index": "SOFR"}, "trust": ["valeu"]} | IN_PERCENT
    (problem,) = problems(laid_out(job("published-fixings-layout"), "fixings", **layout))
    assert 'Did you mean "value"' in problem
