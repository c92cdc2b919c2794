"""A job with vol surfaces, through every command. Separate runs on moved quotes are the reference."""

import pandas as pd
import pytest

import cvagraph
from cvagraph.analytics.rerun import dependency_index, inputs_of, market_state_of
from cvagraph.book.book import load_book
from cvagraph.calibration import calibrated
from cvagraph_core.risk.dependencies import moves_between
from cvagraph_core.risk.shifts import Shift
from tests.jobs import ALL_FACTORS, flat, option, small_job, swap, values_today
from tests.surfaces import CAPS, EQUITY, FX, SURFACES, SWAPTIONS, cap, swaption

SMALL = {"paths": 64, "grid": "5x1Y", "grid_bias": "off"}
SETS = [
    {"netting_set": "NS", "counterparty": "CPTY"},
    {"netting_set": "CSA", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"},
]
TRADES = [option(), cap(strike=0.035), swaption(netting_set="CSA"), swap(notional=1e6)]
QUOTES = [*EQUITY[3:5], *CAPS[4:], *SWAPTIONS[1:3]]
STRESS = [{"scenario": "UP", "risk": "implied_vol", "relative": "20%"}]


def job(quotes=QUOTES, trades=TRADES, **tables):
    return small_job(trades, SMALL, vol_surfaces=quotes, netting_sets=SETS, **tables)


def moved(quotes, chosen, change):
    return [row | {"vol": change(row["vol"])} if chosen in (None, row) else row for row in quotes]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return lambda job: cvagraph.run(job, tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def base(run):
    asked = {"risk": {"sensitivities": ["rate", "implied_vol"], "stress": True}}
    return run(job(stress=STRESS).with_settings(asked))


def test_vega_and_delta_are_the_differences_of_two_runs(base, run):
    table = base.table("book_sensitivities").set_index("name")["cva_i"]
    steps = {"S 100": (1, 0.01), "EUR-FLAT-3M cap 0.03": (2, 1e-4)}
    for name, (row, step) in steps.items():
        up, down = (run(job(moved(QUOTES, QUOTES[row], by.__add__))).totals["cva_i"] for by in (step, -step))
        assert table[name] == pytest.approx((up - down) / 2, rel=2e-3), name
    others = [flat("CPTY", 0.02, "hazard"), flat("BANK", 0.01, "hazard")]
    up, down = (run(job(curves=[flat("EUR", rate), *others])).totals["cva_i"] for rate in (0.0301, 0.0299))
    assert table["EUR"] == pytest.approx((up - down) / 2, rel=5e-3)


def test_stress_and_compare_both_give_the_run_on_the_moved_quotes(base, run):
    after = run(job(moved(QUOTES, None, (1.2).__mul__)))
    change = after.totals["cva_i"] - base.totals["cva_i"]
    assert change > 0.03 * base.totals["cva_i"]
    assert base.table("book_stress")["cva_i_change"][0] == pytest.approx(change)
    causes = cvagraph.compare(base.path, after.path).causes.set_index("cause")["cva_i"]
    assert causes[causes != 0].to_dict() == pytest.approx({"vol_surfaces": change})


def test_a_what_if_is_valued_on_the_surfaces(base, run):
    new = [cap("NEW", "floor", strike=0.02)]
    found = cvagraph.what_if(base.path, pd.DataFrame(new))
    change = run(job(trades=TRADES + new)).totals["cva_i"] - base.totals["cva_i"]
    assert found["incremental_cva_i"].sum() == pytest.approx(change, rel=1e-4)


def test_the_drift_is_from_the_markets_value_to_the_models(base):
    table = base.table("smile_drift")
    in_model = values_today(load_book(job(None)))[:3]
    assert list(table["trade_id"]) == ["OPTION", "CAP", "SWAPTION"]
    assert list(table["npv"] + table["drift"]) == pytest.approx(in_model)
    assert list(table["option_value"]) == pytest.approx(list(table["npv"]))
    assert any("smile_drift.csv" in warning and "CSA, NS" in warning for warning in base.manifest["warnings"])


def test_early_exercise_below_its_european_is_warned_of(run):
    trades = [option("BERMUDAN", exercises=2), option("PUT", exercises=2, payoff="put", strike=200)]
    warnings = run(job(moved(EQUITY, None, (0.15).__add__), trades)).manifest["warnings"]
    assert any("The model values BERMUDAN below" in warning for warning in warnings)
    assert any("the model's are used for BERMUDAN, PUT" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("shift", "reached"),
    [
        ({"name": "S 100", "tenor": "2Y"}, ["OPTION"]),
        ({"name": "S 80", "tenor": "5Y"}, []),
        ({"name": "EUR-FLAT-3M cap", "tenor": "5Y"}, ["CAP"]),
        ({"name": "EUR"}, ["CAP", "SHORT", "SWAPTION"]),
        ({"name": "EUR/USD 25D RR", "tenor": "1Y"}, ["FX"]),
        ({"risk": "rate", "name": "USD"}, ["FX"]),
    ],
)
def test_a_quote_reaches_only_the_trades_that_read_it(shift, reached):
    trades = [*TRADES, cap("SHORT", maturity="2026-07-15"), option("FX", underlying="USDEUR", strike=0.85)]
    book = load_book(job(SURFACES, trades, factors=ALL_FACTORS))
    shifted = inputs_of(book).shifted([Shift(**{"risk": "implied_vol", "absolute": 1e-4} | shift)])
    found = dependency_index(book).trades(moves_between(market_state_of(book), shifted))
    assert sorted(book.trades[k].trade_id for k in found) == reached


def test_a_model_calibrated_to_the_surfaces_gives_their_prices_at_the_money(tmp_path):
    trades = [
        option(strike=100 * 1.0618365),
        option("FX", underlying="USDEUR", strike=0.9 * 0.99005, maturity="2026-01-15"),
        cap(start="2026-10-15", maturity="2027-01-15", strike=0.030114),
    ]
    book = load_book(job([*EQUITY, *FX, *CAPS], trades, factors=ALL_FACTORS))
    fitted = calibrated(book, tmp_path)[0].with_tables(vol_surfaces=None)
    assert values_today(load_book(fitted)) == pytest.approx(values_today(book), rel=1e-4)
