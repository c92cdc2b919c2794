import numpy as np
import pytest

from cvagraph_core.calibration.shocks import TrancheQuote, calibrate_shocks, quote_faults, quoted_legs
from cvagraph_core.credit.joint_defaults import PoolMember, Shock, build_joint_defaults
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import Market
from tests.core.credit.chain import TODAY

NAMES = [f"N{k:02}" for k in range(40)]
CURVES = {name: Curve.flat(0.03 - 0.0005 * k) for k, name in enumerate([*NAMES, "BANK"])}
MARKET = Market(TODAY, "EUR", {"EUR": Curve.flat(0.03)}, survival=CURVES)
MEMBERS = [PoolMember(pool="P", name=name) for name in NAMES]


def shocks(few, early, late):
    return [
        Shock(shock="few", names=NAMES[:10], intensity=few),
        Shock(shock="all", names="P", intensity=early, until="3Y"),
        Shock(shock="all", names="P", intensity=late),
        Shock(shock="bank", names="BANK N00", intensity=0.004),
    ]


def quote(tenor, attachment, detachment, fixed_rate=0.05):
    return TrancheQuote(
        pool="P", tenor=tenor, attachment=attachment, detachment=detachment, fixed_rate=fixed_rate
    )


def test_calibration_recovers_the_intensities_behind_the_quotes():
    quotes = [quote("5Y", 0, 0.03), quote("5Y", 0.09, 0.15), quote("3Y", 0.3, 1), quote("5Y", 0.3, 1)]
    protection, annuity = quoted_legs(
        MARKET, build_joint_defaults(MARKET, MEMBERS, shocks(0.008, 0.002, 0.005))[0], quotes
    )
    quotes[0] = quotes[0].model_copy(update={"upfront": protection[0] - 0.05 * annuity[0]})
    quotes[1:] = [
        q.model_copy(update={"fixed_rate": s})
        for q, s in zip(quotes[1:], (protection / annuity)[1:], strict=True)
    ]
    fit = calibrate_shocks(MARKET, MEMBERS, shocks(0, 0, 0), quotes)
    assert [shock.intensity for shock in fit.shocks] == pytest.approx([0.008, 0.002, 0.005, 0.004], rel=1e-6)
    assert fit.fitted.tolist() == [True, True, True, False]
    np.testing.assert_allclose(fit.spreads, [each.fixed_rate for each in quotes], rtol=1e-6)


def test_a_quote_beyond_the_curves_is_missed_rather_than_met_with_too_large_a_shock():
    fit = calibrate_shocks(MARKET, MEMBERS, shocks(0, 0, 0)[1:], [quote("5Y", 0.3, 1, 0.02)])
    assert build_joint_defaults(MARKET, MEMBERS, fit.shocks)[1:] == ([], [])
    assert [shock.intensity for shock in fit.shocks[:2]] == pytest.approx([0.0105, 0.0105], rel=1e-3)
    assert fit.spreads[0] < 0.005


def test_quotes_that_cannot_be_priced_are_located():
    members = [*MEMBERS, PoolMember(pool="P", name="GONE", defaulted=True)]
    quotes = [
        quote("5Y", 0, 0.03).model_copy(update={"pool": "Q"}),
        quote(TODAY, 0, 0.03),
        quote("5Y", 0, 0.01),
    ]
    faults = quote_faults(MARKET, build_joint_defaults(MARKET, members, [])[0], quotes)
    assert [(fault.position, fault.column) for fault in faults] == [
        (0, "pool"),
        (1, "tenor"),
        (2, "detachment"),
    ]
