import json

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from cvagraph.book.book import load_book
from cvagraph.cli import main
from tests.core.option_desk import JUMPS
from tests.jobs import ALL_FACTORS, CORRELATIONS, SHARE, flat, option, small_job, swap

TODAY = ql.Date(15, 1, 2025)
LINKED = {"wrong_way": "share", "share": "S", "b": -1}


def swaption(expiry, tenor, vol, **cells):
    return {
        "factor": "EUR",
        "expiry": expiry,
        "tenor": tenor,
        "index": "EURIBOR-6M",
        "vol_type": "normal",
        "vol": vol,
    } | cells


def atm(factor, expiry, vol, **cells):
    return {"factor": factor, "expiry": expiry, "vol_type": "lognormal", "vol": vol} | cells


@pytest.fixture
def calibrate(tmp_path, capsys):
    """Writes a job and its quotes, and gives the exit status and the report or the complaint."""

    def run(job, **quotes):
        (tmp_path / "job").mkdir()
        for name, data in job.files().items():
            (tmp_path / "job" / name).write_bytes(data)
        for name, rows in quotes.items():
            pd.DataFrame(rows).to_csv(tmp_path / "job" / f"{name}.csv", index=False)
        status = main(["calibrate", str(tmp_path / "job"), "--out", str(tmp_path / "fitted"), "--json"])
        printed = capsys.readouterr()
        return status, json.loads(printed.out) if status == 0 else printed.err

    return run


def quantlib_normal_vol(expiry, tenor, vol):
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, ql.Actual365Fixed()))
    day_counts = ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360()
    terms = (
        ql.Period(expiry),
        ql.Period(tenor),
        ql.makeQuoteHandle(0.01),
        ql.Euribor6M(curve),
        ql.Period("1Y"),
        *day_counts,
        curve,
    )
    helper = ql.SwaptionHelper(
        *terms, ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
    )
    helper.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.03, vol)))
    return helper.impliedVolatility(helper.modelValue(), 1e-12, 100, 1e-4, 0.1)


def test_swaption_vols_made_by_quantlib_give_back_its_hull_white_vol(calibrate, tmp_path):
    quotes = [
        swaption(e, t, quantlib_normal_vol(e, t, 0.0075))
        for e, t in [("5Y", "5Y"), ("1Y", "9Y"), ("5Y", "2Y")]
    ]
    status, report = calibrate(small_job([swap()]), vol_quotes=quotes)
    assert status == 0
    assert load_book(tmp_path / "fitted").model.factors["EUR"].vol.values == pytest.approx(
        (0.0075, 0.0075), rel=1e-3
    )
    assert max(abs(row["error_bp"]) for row in report["vol_errors"]) < 0.05


@pytest.mark.parametrize("dynamics", [{}, JUMPS["merton"]], ids=["gbm", "merton"])
def test_the_fitted_job_prices_options_at_their_quoted_vols_and_keeps_its_other_cells(
    calibrate, tmp_path, run_job, dynamics
):
    factors = [
        factor | dynamics | {"desk": "equity"} if factor is SHARE else factor for factor in ALL_FACTORS
    ]
    trades = [
        option("S", netting_set="S", strike=100 * np.exp(0.03 * 2)),
        option("FX", netting_set="FX", underlying="USDEUR", strike=0.9 * np.exp(-0.01 * 2)),
    ]
    quotes = [
        atm("S", "1Y", 0.25),
        atm("S", "2Y", 0.28),
        atm("USDEUR", "2Y", 0.08),
        swaption("1Y", "5Y", 0.015),
    ]
    job = small_job(trades, {"paths": 64, "grid": "2x1Y"}, factors=factors, correlations=CORRELATIONS)
    assert calibrate(job, vol_quotes=quotes)[0] == 0
    implied = run_job(tmp_path / "fitted").table("implied_vols").set_index("trade_id")["vol"]
    assert dict(implied) == pytest.approx({"S": 0.28, "FX": 0.08}, abs=1e-5)
    assert pd.read_csv(tmp_path / "fitted" / "factors.csv").set_index("factor").loc["S", "desk"] == "equity"


def test_a_quote_that_needs_a_negative_variance_gets_zero_and_a_warning(calibrate, tmp_path):
    job = small_job([option()], factors=[SHARE]).with_settings({"reading": {"decimal": "."}})
    _, report = calibrate(job, vol_quotes=[atm("S", "1Y", 0.4), atm("S", "2Y", 0.2)])
    assert load_book(tmp_path / "fitted").model.factors["S"].vol.values == pytest.approx((0.4, 0.0))
    assert report["vol_errors"][1]["model"] == pytest.approx(0.4 / 2**0.5)
    assert report["warnings"][0].startswith("S misses 1 of its quotes")


def test_a_level_is_the_least_squares_fit_of_relative_errors(calibrate, tmp_path):
    job = small_job([option()], factors=[SHARE]).with_settings({"reading": {"decimal": "."}})
    calibrate(job, vol_quotes=[atm("S", "1Y", 0.4, fit="level"), atm("S", "2Y", 0.2, fit="level")])
    best = (1 / 0.4 + 1 / 0.2) / (1 / 0.4**2 + 1 / 0.2**2)
    assert load_book(tmp_path / "fitted").model.factors["S"].vol.values == pytest.approx((best,), rel=1e-5)


def test_a_history_gives_back_the_power_law_that_made_it(calibrate, tmp_path):
    history = [
        {"counterparty": name, "date": f"2024-03-{day:02}", "price": price, "spread": 0.6 * 230 * price**-2.3}
        for name in ("CPTY", "NO-CURVE")
        for day, price in enumerate((60, 75, 90, 110), start=1)
    ]
    counterparties = [{"counterparty": "CPTY", **LINKED}, {"counterparty": "NO-CURVE", "a": 1, **LINKED}]
    assert calibrate(small_job([swap()], counterparties=counterparties), spread_history=history)[0] == 0
    fitted = load_book(tmp_path / "fitted").counterparties
    assert (fitted["NO-CURVE"].a, fitted["NO-CURVE"].b) == pytest.approx((230, -2.3))
    assert (fitted["CPTY"].a, fitted["CPTY"].b) == (None, pytest.approx(-2.3))


def test_every_bad_quote_is_listed_and_nothing_is_written(calibrate, tmp_path):
    quotes = [
        swaption("1Y", "5Y", 0.3),
        swaption("2Y", None, 0.01),
        atm("SS", "1Y", 0.2),
        atm("S", "2020-01-15", 0.2),
        atm("S", "1Y", 25),
        swaption("2Y", "5Y", 0.01, index="SOFR"),
    ]
    history = [{"counterparty": "CPTY", "date": "2024-03-01", "price": 50, "spread": 0.01}] * 2
    status, complaint = calibrate(
        small_job([swap()], curves=[flat("EUR", 0.03), flat("CPTY", 0.02, "hazard")]),
        vol_quotes=quotes,
        spread_history=history,
    )
    places = {line.partition(":")[0] for line in complaint.splitlines() if " row " in line}
    in_quotes = ["2, vol", "3, tenor", "4, factor", "5, expiry", "6, vol", "7, index"]
    in_history = ["3, date", "2, price", "2, counterparty"]
    assert status == 2
    assert places == {f"vol_quotes.csv row {p}" for p in in_quotes} | {
        f"spread_history.csv row {p}" for p in in_history
    }
    assert not (tmp_path / "fitted").exists()


def test_a_job_without_quotes_is_told_which_tables_to_add(calibrate):
    status, complaint = calibrate(small_job([swap()]))
    assert (status, "vol_quotes.csv" in complaint) == (2, True)


def test_a_folder_in_use_is_not_written_to(calibrate, tmp_path):
    (tmp_path / "fitted").mkdir()
    (tmp_path / "fitted" / "factors.csv").write_text("mine")
    assert calibrate(small_job([option()]), vol_quotes=[atm("S", "1Y", 0.4)])[0] == 2
    assert (tmp_path / "fitted" / "factors.csv").read_text() == "mine"
