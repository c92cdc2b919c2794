"""ORE's spellings."""

from datetime import date

import pytest

from cvagraph_storage.ore import vocabulary as words


@pytest.mark.parametrize("text", ["2027-03-04", "20270304", "2027/03/04", "04.03.2027", "04-03-27", "46450"])
def test_a_date_has_its_year_or_its_day_first(text):
    assert words.date(text) == date(2027, 3, 4)


@pytest.mark.parametrize(
    ("parse", "text", "ours"),
    [
        (words.calendar, "USD", "US"),
        (words.calendar, "JoinHolidays(TARGET, UK settlement)", "TARGET+UK"),
        (words.calendar, "SA", "ZA"),
        (words.calendar, "NullCalendar", "none"),
        (words.day_count, "Actual/365 (Fixed)", "ACT/365F"),
        (words.roll, "Modified Following", "modified-following"),
        (words.boolean, "Y", True),
        (words.index, "EUR-EURIBOR-1Y", "EURIBOR-12M"),
        (words.index, "USD-FedFunds", "FED-FUNDS"),
        (words.index, "EUR-EONIA-1D", "EUR-EONIA"),
        (words.index, "USD-LIBOR-3M", "USD-LIBOR-3M"),
        (words.price_index, "FX-ECB-EUR-USD", "EURUSD"),
        (words.price_index, "EQ-Big Co", "Big_Co"),
    ],
)
def test_a_word_becomes_ours(parse, text, ours):
    assert parse(text) == ours


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *((words.number, text) for text in ("nan", "inf", "1e400", "1e19", "1,000", "1_0")),
        *((words.date, text) for text in ("2027-02-30", "9999-01-01", "0", "9" * 30)),
        (words.calendar, "Atlantis"),
        (words.day_count, "ActActISMA"),
        (words.currency, "GBp"),
        (words.business_days, "1M"),
        (words.fx_index, "FX-ECB-EUR-EUR"),
    ],
)
def test_a_word_without_a_meaning_is_refused(parse, text):
    with pytest.raises(ValueError, match=text):
        parse(text)
