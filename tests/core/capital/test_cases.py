"""The capital formulas, against the figures in `cases/`.

Those called basel and margin are the examples of CRE99 and BCBS 279, annex 4. The rest are synthetic, from a
separate calculator, most of whose results were confirmed by ORE, frtb.net, rwa-calc or creditriskengine.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cvagraph_core.capital.bacva import BasicCva, Hedge, risk_weight, stand_alone
from cvagraph_core.capital.default_risk import irb_capital
from cvagraph_core.capital.positions import Position, Positions
from cvagraph_core.capital.saccr import TODAY, AddOns, MarginTerms, exposure_at_default, least_margin_period
from cvagraph_core.capital.sacva import Sensitivity, charges
from cvagraph_core.capital.sacva_parameters import RiskFactor

DIGITS = {"rtol": 1e-10, "atol": 1e-9}


def rows(name, case=None):
    table = pd.read_csv(Path(__file__).with_name("cases") / f"{name}.csv", dtype=str, keep_default_na=False)
    return [row for row in table.to_dict("records") if case in (None, row.get("case"))]


def cases(name):
    return pytest.mark.parametrize("case", rows(name), ids=lambda row: row.get("case"))


def number(cell, default=0.0):
    return float(cell) if cell else default


def position(row):
    times = {name: number(row[column]) for name, column in (("start", "S"), ("end", "E"), ("shift", "shift"))}
    columns = {"price": "P", "strike": "K", "expiry": "T", "attachment": "attach", "detachment": "detach"}
    return Position(
        row["asset_class"],
        *(number(row[column]) for column in ("notional", "direction", "M")),
        *(row[column] for column in ("hedging_set", "entity", "subclass", "kind")),
        payoff=row["payoff"] or "linear",
        **times,
        **{name: number(row[column], np.nan) for name, column in columns.items()},
    )


def margin_of(case, mpor):
    return MarginTerms(mpor, number(case["threshold"]) + number(case["mta"]))


@cases("saccr_netting_sets")
def test_sa_ccr_by_trade_and_by_set(case):
    trades, mpor = rows("saccr_trades", case["case"]), number(case["mpor"], None)
    positions = Positions(list(map(position, trades)))
    by_trade = {
        "adjusted_notional": positions.adjusted_notional(TODAY)[0],
        "delta": positions.delta,
        "maturity_factor": positions.maturity_factor(TODAY, mpor)[0],
        "effective_notional": positions.effective_notional(TODAY, mpor)[0],
    }
    for name, found in by_trade.items():
        assert_allclose(found, [float(row[f"expected_{name}"]) for row in trades], **DIGITS)
    own, unmargined = exposure_at_default(
        AddOns(positions, case["bucket_offset"] != "no"),
        margin_of(case, mpor) if case["margined"] == "yes" else None,
        sum(float(row["value"]) for row in trades),
        number(case["vm"]),
        number(case["nica"]),
    )
    found = [*own, own.total, unmargined.total, np.minimum(own.total, unmargined.total)]
    expected = [float(cell) for name, cell in case.items() if name.startswith("expected")]
    assert_allclose([np.ravel(each)[0] for each in found], expected, **DIGITS)


@cases("saccr_replacement_cost")
def test_replacement_cost_under_margin(case):
    amounts = (float(case[name]) for name in ("value", "vm", "nica"))
    own, _ = exposure_at_default(AddOns(Positions([])), margin_of(case, 10), *amounts)
    assert own.replacement_cost == float(case["expected_rc"])


@cases("saccr_mpor")
def test_the_floor_of_the_margin_period(case):
    flags = (case[name] == "yes" for name in ("large_or_illiquid", "disputes", "client_cleared"))
    assert least_margin_period(int(case["remargin_days"]), *flags) == int(case["expected_mpor"])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations(list(map(position, rows("saccr_trades")))), st.floats(0, 3))
def test_add_ons_ignore_order_and_side_and_age_as_the_trades_dates_do(every, age):
    some = [row for row in every[:30] if row.maturity > age + 1e-9]
    older = [
        row._replace(
            direction=-row.direction,
            **{name: getattr(row, name) - age for name in ("maturity", "start", "end")},
        )
        for row in reversed(some)
    ]
    assert_allclose(
        AddOns(Positions(some))(np.array([[age]]), None), AddOns(Positions(older))(TODAY, None), 1e-9
    )


def weight_of(row):
    return risk_weight(row["sector"], row["quality"] == "IG")


@cases("bacva_expected")
def test_ba_cva(case):
    scva = {}
    for row in rows("bacva_netting_sets", case["case"]):
        part = stand_alone(weight_of(row), float(row["ead"]), float(row["maturity"]), row["imm"] == "yes")
        scva[row["counterparty"]] = scva.get(row["counterparty"], 0.0) + part
    hedges = [
        Hedge(
            weight_of(row) * number(row["share"], 1.0),
            *(float(row[name]) for name in ("notional", "maturity")),
            row["counterparty"] or None,
            row["relation"],
        )
        for row in rows("bacva_hedges", case["case"])
    ]
    basic = BasicCva.of(scva, hedges)
    found = [basic.scva.sum(), basic.single_name_hedges.sum(), basic.index_hedges, basic.misalignment.sum()]
    found += [basic.k_reduced, basic.k_hedged, basic.reduced, basic.full]
    assert_allclose(found, [float(cell) for cell in list(case.values())[1:]], rtol=1e-10, atol=1e-6)
    assert basic.contributions.sum() == pytest.approx(basic.reduced)


@pytest.mark.parametrize("case", dict.fromkeys(row["case"] for row in rows("sacva_expected")))
def test_sa_cva(case):
    given = rows("sacva_sensitivities", case)
    sensitivities = [
        Sensitivity(
            RiskFactor(*(row[name] for name in RiskFactor._fields[:6]), row["quality"] == "IG"),
            np.array([float(row["cva"])]),
            float(row["hedge"]),
        )
        for row in given
    ]
    every, found = list(charges(sensitivities, given[0]["reporting_currency"])), {}
    for charge in every:
        found |= {(charge.risk_class, charge.measure, name): sizes for name, sizes in charge.buckets.items()}
        found[charge.risk_class, charge.measure, "all"] = [charge.capital]
    found["all", "all", "all"] = [sum(charge.capital for charge in every)]
    expected = {tuple(row.values())[1:4]: tuple(row.values())[4:] for row in rows("sacva_expected", case)}
    assert found.keys() == expected.keys()
    for key, cells in expected.items():
        assert_allclose(np.ravel(found[key]), [float(cell) for cell in cells if cell], **DIGITS)


@cases("irb")
def test_irb_capital(case):
    found = irb_capital(
        *(float(case[name]) for name in ("pd", "lgd", "maturity")), case["financial"] == "yes"
    )
    assert found == pytest.approx(float(case["expected_k"]), rel=1e-10)
