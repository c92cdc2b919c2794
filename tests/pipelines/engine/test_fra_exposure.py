"""A FRA is the one linear trade whose payment is not linear in its rate."""

import pytest
import QuantLib as ql

from tests.jobs import EUR_RATES, small_job, trade


@pytest.mark.parametrize("valuation", ["fast", "plain"])
def test_a_fras_exposure_just_before_settlement_is_a_hull_white_caplet_and_then_nothing(run_job, valuation):
    terms = {"start": "2028-01-15", "maturity": "2028-04-15", "index": "EUR-FLAT-3M", "fixed_rate": 0.032}
    simulation = {"paths": 16384, "grid": ["2028-01-15", "2028-01-16"], "valuation": valuation}
    fra = trade("fra", "FRA", side="pay", notional=1e8, **terms)
    run = run_job(
        small_job([fra], simulation, {"flows_on_date": "include", "cva_rule": "end"}, factors=[EUR_RATES])
    )

    curve = ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(15, 1, 2025), 0.03, ql.Actual365Fixed()))
    owed = 1 + 0.032 * 91 / 365
    put = ql.HullWhite(curve, 0.03, 0.01).discountBondOption(ql.Option.Put, 1 / owed, 3.0, 3 + 91 / 365)
    _, before, after = run.profiles.discounted_ee.values[0]
    summary = run.summary.iloc[0]
    assert before == pytest.approx(1e8 * owed * put, rel=4 * summary.cva_i_se / summary.cva_i)
    assert after == 0
