"""What a job with inflation is told about its inputs."""

from datetime import date

import numpy as np
import pytest

from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from tests.inflation import FACTORS, HICP, inflation_job, prints, quotes, year_on_year, zero_coupon
from tests.jobs import flat, forward, values_today

BASE = [flat("EUR", 0.03), flat("USD", 0.04), flat("CPTY", 0.02, "hazard"), *quotes("USCPI")]
US = prints("USCPI")
LEG = {"trade_id": "L", "type": "year-on-year", "side": "pay", "currency": "EUR", "notional": 1e6}
LEG |= {"index": "EUHICPXT", "start": "2025-01-15", "maturity": "2030-01-15"}
ON_LEGS = [{"trade_id": "L", "netting_set": "NS", "type": "legs"}]


def without(month):
    return [row for row in prints("EUHICPXT") if row["date"] != month] + US


def with_print(day, value):
    return [*prints("EUHICPXT"), *US, {"index": "EUHICPXT", "date": day, "value": value}]


def with_quote(**cells):
    return [*BASE, *quotes("EUHICPXT"), quotes("EUHICPXT")[0] | cells]


REFUSED = {
    "trades row 2, index: EUHICPXT has no print for 2023-12": {
        "trades": [zero_coupon(start="2024-03-05")],
        "fixings": without(date(2023, 12, 1)),
    },
    "EUHICPXT has no print for 2024-10": {"fixings": without(date(2024, 10, 1))},
    "already has another print for 2024-11": {"fixings": with_print("2024-11-30", 113.0)},
    "is no level of EUHICPXT": {"fixings": with_print("2024-12-01", 0.024)},
    "Check the units and the base year": {"fixings": with_print("2024-12-01", 131.0)},
    "which is past": {"curves": with_quote(tenor="1M")},
    "as does its 1Y pillar": {"curves": with_quote(tenor="2026-01-10")},
    "write 0.021 or 2.1%": {"curves": with_quote(tenor="3Y", quote=2.1)},
    "EUHICPXT has no curve": {"curves": BASE, "factors": FACTORS[:3]},
    'Did you mean "EUHICPXT"': {"trades": [zero_coupon(index="EUHICPX")]},
    "quantos are not valued": {"trades": [zero_coupon(currency="USD")]},
    "is a EUR index": {"factors": [*FACTORS[:3], HICP | {"currency": "USD"}]},
    "far from the last print": {"trades": [zero_coupon(base_cpi=1.1)]},
    "is an inflation index. Book": {"trades": [forward(underlying="EUHICPXT")]},
    "floor": {"trades": [year_on_year(floor=0.0)]},
    "cap": {"trades": ON_LEGS, "legs": [LEG | {"cap": 0.05}]},
    "Give 12": {"settings": {"inflation_indices": {"UKRPI": {"seasonality": [1.0, 1.01]}}}},
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_slip_is_told_once_and_in_its_own_words(words):
    with pytest.raises(InputError) as caught:
        load_book(inflation_job(**{"trades": [zero_coupon()]} | REFUSED[words]))
    [problem] = caught.value.problems
    assert words in str(problem).replace(".csv", "")


@pytest.mark.parametrize(
    ("words", "tables"),
    [
        ("Inflation is deterministic for EUHICPXT", {"factors": FACTORS[:3]}),
        ("that for 2024-11 has been published", {"fixings": without(date(2024, 11, 1))}),
        ("outlive the quotes of EUHICPXT", {"trades": [zero_coupon(maturity="2060-01-15")]}),
    ],
)
def test_a_risk_that_is_left_out_draws_a_warning(words, tables):
    def warnings(**tables):
        job = inflation_job(**{"trades": [zero_coupon()]} | tables, settings={"market": {}})
        return " ".join(load_book(job).warnings)

    assert words in warnings(**tables)
    assert words not in warnings()


def test_last_months_print_counts_if_it_is_given_and_this_months_never_does():
    swap = zero_coupon(start="2024-03-03", maturity="2025-03-03", base_cpi=110, fixed_rate=0.0)
    projected, known, early = (
        values_today(load_book(inflation_job([swap], fixings=fixings)))[0]
        for fixings in (without(None), with_print("2024-12-31", 115.5), with_print("2025-01-01", 115.5))
    )
    assert known == pytest.approx(1e7 * 0.05 * np.exp(-0.03 * 47 / 365))
    assert early == projected != pytest.approx(known, rel=0.1)


def test_a_job_can_define_an_index_of_its_own():
    own = {"inflation_indices": {"MINE": {"currency": "EUR", "observation_lag": "2M"}}}
    tables = {"curves": [*BASE, *quotes("MINE")], "fixings": prints("MINE") + US, "factors": FACTORS[:3]}
    swap = zero_coupon(index="MINE", maturity="2Y", fixed_rate=0.0)
    [value] = values_today(load_book(inflation_job([swap], settings=own, **tables)))
    assert value == pytest.approx(1e7 * (1.0205**2 - 1) * np.exp(-0.06))
