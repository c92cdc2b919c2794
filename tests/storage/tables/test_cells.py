from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.tables import parse_number

seeded = settings(derandomize=True, deadline=None, max_examples=60)

NUMBERS = {
    "0.025": 0.025, "1.125": 1.125, "100.000": 100, ".5": 0.5, "5.": 5, "+3": 3, "1E5": 1e5, "2.5e-3": 0.0025,
    "2.9%": 0.029, "2,9 %": 0.029, "150bp": 0.015, "150 BPS": 0.015, "10m": 1e7, "10MM": 1e7, "250k": 250e3,
    "1.5bn": 1.5e9, "1,000,000": 1e6, "1.000.000": 1e6, "1,234.5": 1234.5, "1.234,5": 1234.5, "0,025": 0.025,
    "1 000 000": 1e6, "1\u00a0000,5": 1000.5, "1\u202f000": 1000, "1'000.5": 1000.5, "1’000": 1000,
    "1,00,00,000": 1e7, "−0.5": -0.5, "(250)": -250, "250-": -250, "1,00E+07": 1e7, " 7 ": 7,
}  # fmt: skip
DATES = [
    "2027-03-31", "2027/3/31", "2027.03.31", "20270331", "31/03/2027", "31.3.2027", "31-03-2027", "3/31/2027",
    "3/31/27", "31 Mar 2027", "31-MAR-27", "31Mar2027", "31st March 2027", "March 31, 2027", "2027-Mar-31",
    "Wednesday, March 31, 2027", "31. März 2027", "31 mars 2027", "2027年3月31日", "46477", "46477.0",
    "2027-03-31 00:00:00", "2027-03-31T00:00:00Z", "2027-03-31T17:30:00", "3/31/2027 12:00:00 AM",
]  # fmt: skip


@pytest.mark.parametrize(("text", "value"), NUMBERS.items())
def test_a_number_is_read_exactly_in_any_notation(column, text, value):
    assert column("amount", text) == [value]
    assert parse_number(text) == value


@pytest.mark.parametrize("text", ["ten", "1.2.3", "1,23,4", "1 2", "5x", "N/A", "-", "nan", "1e", "--1", "."])
def test_what_is_no_number_is_refused_where_it_stands(column, text):
    assert column("amount", text).startswith(f'deals.csv row 2, amount: "{text}" is not a number')


def test_infinity_and_currency_signs_are_refused(column):
    assert "finite" in column("amount", "1e999")
    assert "currency sign" in column("amount", "$5")


@pytest.mark.parametrize(
    ("text", "delimiter"), [("1,000", ","), ("1,000", ";"), ("1.000", ";"), ("1.000", "\t")]
)
def test_an_ambiguous_number_names_the_setting_that_settles_it(column, text, delimiter):
    message = column("amount", text, "7", delimiter=delimiter)
    assert "ambiguous" in message and 'decimal = ","' in message and "[reading]" in message
    other = "." if text[1] == "," else ","
    assert column("amount", text, delimiter=delimiter, decimal=text[1]) == [1]
    assert column("amount", text, delimiter=delimiter, decimal=other) == [1000]


def test_any_cell_of_the_file_can_settle_the_decimal_mark(read, column):
    assert column("amount", "1,000", "0.5") == [1000, 0.5]
    assert column("amount", "1,000", "0,5") == [1, 0.5]
    assert column("amount", "1.000", "2.000.000", delimiter=";") == [1000, 2e6]
    assert read("id;amount;vol\nA;1.000;1Y:0,2 2Y:0,3\n").records[0].amount == 1000


def test_an_identifier_does_not_settle_the_decimal_mark(read):
    assert "ambiguous" in read("id;amount\n1.5;1.000\n").problems[0].message


def test_mixed_decimal_marks_blame_the_odd_cell_and_decide_nothing(column):
    odd, undecided = column("amount", "0.5", "0.25", "1,00", "2,000").splitlines()
    assert odd.startswith('deals.csv row 4, amount: "1,00" and "0.5"')
    assert "row 5" in undecided and "ambiguous" in undecided


def test_a_cell_that_contradicts_the_setting_is_refused(column):
    assert 'does not fit decimal = ","' in column("amount", "0.5", decimal=",")
    assert 'does not fit date_order = "day-first"' in column("day", "3/31/2027", date_order="day-first")


def test_a_lone_number_with_an_ambiguous_comma_is_refused():
    with pytest.raises(ValueError, match="ambiguous"):
        parse_number("1,000")


@seeded
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_floats_come_back_from_their_shortest_text(column, values):
    assert column("amount", *map(repr, values)) == values


@seeded
@given(st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=4), st.integers(0, 4), st.booleans())
def test_grouped_numbers_are_read_right_or_called_ambiguous(column, digits, places, continental):
    values = [number / 10**places for number in digits]
    marks = str.maketrans(",.", ".,") if continental else {}
    found = column("amount", *(f"{value:,.{places}f}".translate(marks) for value in values), delimiter=";")
    assert found == values or all("ambiguous" in line for line in found.splitlines())


@pytest.mark.parametrize("text", DATES)
def test_a_date_is_read_in_any_notation(column, text):
    assert column("day", text) == [date(2027, 3, 31)]
    assert column("exercises", f"{text} {text}") == [(date(2027, 3, 31),) * 2]


@pytest.mark.parametrize(
    "text", ["2027-02-30", "2027", "Mar 2027", "5Y", "0", "0227-03-31", "1 Jui 2027", "1-Jan-85"]
)
def test_what_is_no_date_is_refused(column, text):
    assert "is not a date" in column("day", text)


def test_a_time_in_a_zone_is_not_cut_down_to_a_date(column):
    assert "different days" in column("day", "2027-03-30T23:00:00Z")


def test_an_ambiguous_date_names_the_setting_that_settles_it(column):
    message = column("day", "03/04/2027", "2027-01-15")
    assert "2027-04-03 or 2027-03-04" in message and 'date_order = "day-first"' in message
    assert column("day", "03/04/2027", date_order="day-first") == [date(2027, 4, 3)]
    assert column("day", "03/04/2027", date_order="month-first") == [date(2027, 3, 4)]
    assert "year-first" in column("day", "27/03/31")


def test_another_date_in_the_file_settles_the_order(column):
    assert column("day", "03/04/2027", "13/04/2027")[0] == date(2027, 4, 3)
    assert column("day", "03/04/2027", "04/13/2027")[0] == date(2027, 3, 4)
    assert column("day", "04/04/2027") == [date(2027, 4, 4)]
    assert "row 4" in column("day", "13/04/2027", "14/04/2027", "04/15/2027")


@seeded
@given(
    st.lists(st.dates(date(2000, 1, 1), date(2079, 12, 31)), min_size=1, max_size=3),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y/%m/%d", "%d-%b-%y", "%B %d, %Y"]),
)
def test_dates_are_read_right_or_called_ambiguous(column, days, pattern):
    found = column("day", *(day.strftime(pattern) for day in days))
    assert found == days or all("ambiguous" in line for line in found.splitlines())


def test_identifiers_stay_text(read):
    names = ["007", "NA", "1E5", "null", "1,000", "03/04/2027", "TRUE", "Société", "三菱", "#7", "-", "=A1"]
    table = read("id;amount\n" + "".join(f"{name};1\n" for name in names))
    assert [record.id for record in table.records] == names


def test_an_identifier_loses_only_what_cannot_be_seen(read):
    table = read('id,amount\n\u00a0Socie\u0301te\u0301\u200b ,1\n="007",1\n')
    assert [record.id for record in table.records] == ["Société", "007"]


def test_keywords_are_read_in_any_case_and_spacing_and_by_their_synonyms(column):
    assert column("side", "LONG", "Buy", " sell ", "S") == ["long", "long", "short", "short"]
    assert column("leg", "Payer", "RECEIVER", "Pay Fixed") == ["pay", "receive", "pay"]
    assert column("collateral", "Two Way", "ONE_WAY", "None", "") == ["two-way", "one-way", None, None]
    assert column("netted", "Yes", "FALSE", "0", "") == [True, False, False, True]
    assert column("currency", "eur") == ["EUR"]


def test_a_keyword_is_never_guessed(column):
    assert 'Did you mean "short"?' in column("side", "shrot")
    assert "pay, receive" in column("leg", "buy")
    assert "neither yes nor no" in column("netted", "-1")


def test_unions_take_the_member_that_fits(column):
    assert column("end", "5y", "31 Mar 2027") == [Tenor(5, "Y"), date(2027, 3, 31)]
    assert column("exercises", "10", "46477") == [10, (date(2027, 3, 31),)]
    assert "whole number" in column("exercises", "3M")
    assert "ambiguous" in column("end", "03/04/2027")


def test_lists_and_piecewise_vols_are_split(column):
    assert column("names", "A  007", "A,B", "Acme, Inc.; Big Bank") == [
        ("A", "007"),
        ("A", "B"),
        ("Acme, Inc.", "Big Bank"),
    ]
    steps = ((date(2027, 3, 31), 8.5e6), (date(2028, 4, 3), 1000))
    assert column("steps", "31/03/2027:8,5m 03/04/2028:1.000") == [steps]
    assert "joined by a colon" in column("steps", "2027-03-31 8m")
    assert column("vol", "1Y:20% 5Y:0,25")[0].values == (0.2, 0.25)


def test_a_slip_of_units_or_sign_is_explained(column):
    assert "Check the units" in column("rate", "3")
    assert column("threshold", "-5") == "deals.csv row 2, threshold: -5 must be at least 0."
    assert "three-letter code" in column("currency", "euro")
