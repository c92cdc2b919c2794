"""Each metric against a closed form or an identity."""

import numpy as np
import pytest
import xarray
from scipy.stats import norm

import cvagraph
from cvagraph.book.book import load_book
from cvagraph.cluster.executor import ClusterExecutor
from cvagraph.engine.engine import Engine
from cvagraph.engine.plan import make_plan
from cvagraph_core.exposure.allocation import add_up
from cvagraph_core.exposure.direct import DirectExposure
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder
from tests.jobs import ALL_FACTORS, SHARE, flat, forward, option, small_job, swap
from tests.pipelines.books import COUNTERPARTIES, CURVES, SETS, mixed_job, trades_in

QUARTERS = {"grid": "7x3M", "paths": 8192, "grid_bias": "off"}


def call_on_forward(time, strike, drift=0.03):
    """E[max(S(t) − strike, 0)] for the share S."""
    mean, deviation = 100 * np.exp(drift * time), 0.3 * np.sqrt(np.maximum(time, 1e-20))
    upper = np.log(mean / strike) / deviation + deviation / 2
    return mean * norm.cdf(upper) - strike * norm.cdf(upper - deviation)


def forward_strike(time):
    return 105 * np.exp(-0.03 * (2 - time))


def share_job(trades, simulation=QUARTERS, metrics=(), **tables):
    return small_job(trades, simulation, metrics, **{"factors": [SHARE]} | tables)


@pytest.mark.parametrize(("rule", "share_of_end"), [("start", 0), ("end", 1), ("trapezoid", 0.5)])
def test_a_forwards_profiles_and_adjustments_are_black_scholes_options(run_job, rule, share_of_end):
    metrics = {"cva_rule": rule, "own_name": "BANK", "funding_spread": 0.01, "lending_spread": 0.004}
    run = run_job(share_job([forward(notional=1)], metrics=metrics))
    profile, row = run.table("profiles"), run.summary.iloc[0]
    time = profile["time"].to_numpy()
    ee, discount = call_on_forward(time, forward_strike(time)), np.exp(-0.03 * time)
    ene = ee - 100 / discount + forward_strike(time)
    assert np.allclose(profile[["ee", "ene", "discounted_ee"]].T, [ee, ene, discount * ee], atol=0.03)
    quantile = 100 * np.exp((0.03 - 0.045) * time + 0.3 * np.sqrt(time) * norm.ppf(0.95))
    assert np.allclose(profile["pfe_95"], quantile - forward_strike(time), rtol=0.02)

    def over_intervals(profile, amounts):
        return ((1 - share_of_end) * profile[:-1] + share_of_end * profile[1:]) @ amounts

    expected = {
        "cva_i": 0.6 * over_intervals(discount * ee, -np.diff(np.exp(-0.02 * time))),
        "dva": 0.6 * over_intervals(discount * ene, -np.diff(np.exp(-0.01 * time))),
        "funding_cost": 0.01 * over_intervals(discount * ee * np.exp(-0.03 * time), np.diff(time)),
        "funding_benefit": 0.004 * over_intervals(discount * ene * np.exp(-0.03 * time), np.diff(time)),
    }
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, abs=4 * row[f"{name}_se"])
        assert row[f"{name}_se"] < 0.001 * value
    assert row["cva_w"] == row["cva_i"]


def test_real_world_profiles_use_the_drift_while_cva_stays_risk_neutral(run_job):
    tables = {"factors": [SHARE | {"drift": 0.1}]}
    neutral = run_job(share_job([forward(notional=1)], **tables))
    real = run_job(share_job([forward(notional=1)], QUARTERS | {"measure": "real-world"}, **tables))
    time = real.table("profiles")["time"].to_numpy()
    assert np.allclose(
        real.table("profiles")["ee"], call_on_forward(time, forward_strike(time), 0.1), atol=0.03
    )
    assert real.totals["cva_i"] == neutral.totals["cva_i"]
    assert real.summary["peak_pfe"][0] > 1.1 * neutral.summary["peak_pfe"][0]


def test_a_threshold_caps_exposure_in_money_of_the_day(run_job):
    terms = {"netting_set": "NS", "counterparty": "CPTY", "collateral": "one-way", "threshold": 20}
    profile = run_job(share_job([forward(notional=1)], netting_sets=[terms])).table("profiles")
    time = profile["time"].to_numpy()
    spread = call_on_forward(time, forward_strike(time)) - call_on_forward(time, forward_strike(time) + 20)
    assert np.allclose(profile["ee"], spread, atol=0.03)
    assert np.allclose(profile["pfe_95"][1:], 20, rtol=1e-6)


def test_under_full_collateral_exposure_is_an_option_on_the_margin_periods_move(run_job):
    terms = {"netting_set": "NS", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"}
    zero_rates = [flat("EUR", 0), flat("CPTY", 0.02, "hazard")]
    run = run_job(share_job([forward(notional=1)], netting_sets=[terms], curves=zero_rates))
    expected = (
        0.6
        * call_on_forward(14 / 365, 100, 0)
        * run.table("profiles")["time"].pipe(
            lambda time: 1 - np.exp(-0.02 * time.iloc[-1]) - (1 - np.exp(-0.02 * time[1])) / 2
        )
    )
    assert run.totals["cva_i"] == pytest.approx(expected, abs=4 * run.totals["cva_i_se"])


def test_a_flow_in_the_margin_period_makes_a_spike_unless_collateral_follows_it(run_job):
    terms = [{"netting_set": "NS", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"}]
    job = small_job([swap(maturity="2026-01-15")], {"grid": "4x3M"}, netting_sets=terms, factors=[])
    net_coupon = 1e7 * (0.03 - np.expm1(0.03 * 92 / 365)) * np.exp(-0.03 * 14 / 365)
    assert run_job(job).table("profiles")["ee"].iloc[-1] == pytest.approx(net_coupon, rel=1e-6)
    returned = job.with_settings({"metrics": {"flows_in_margin_period": "returned"}})
    assert run_job(returned).table("profiles")["ee"].iloc[-1] == 0


def test_without_netting_exposure_is_that_of_each_trade_in_a_set_of_its_own(run_job):
    rows = trades_in("GROSS")
    gross = run_job(mixed_job([{"netting_set": "GROSS", "counterparty": "CPTY", "netting": "no"}]))
    sets = [{"netting_set": row["trade_id"], "counterparty": "CPTY"} for row in rows]
    apart = run_job(mixed_job(sets, trades=[row | {"netting_set": row["trade_id"]} for row in rows]))
    columns = ["ee", "ene", "pfe_95"]
    assert np.allclose(
        gross.table("profiles")[columns], apart.table("counterparty_profiles")[columns], atol=0.5
    )
    assert np.allclose(gross.trades["marginal_cva"], apart.summary["cva_i"], rtol=1e-5)


def test_a_counterpartys_pfe_is_the_quantile_of_the_sum_of_its_sets(run_job):
    run = run_job(
        share_job([forward("A", netting_set="LONG"), forward("B", netting_set="SHORT", side="short")])
    )
    cube = xarray.open_zarr(f"{run.path}/cube.zarr")
    expected = np.quantile(abs(cube["value"].sel(netting_set="LONG")), 0.95, axis=1, method="inverted_cdf")
    assert np.allclose(run.table("counterparty_profiles")["pfe_95"], expected)
    assert run.counterparties["peak_pfe"][0] < 0.8 * run.summary["peak_pfe"].sum()
    assert cube["value"].attrs["units"] == "EUR"


def test_the_mirrored_books_cva_is_this_books_dva(run_job):
    ours = SETS[1] | {"independent_amount": 1e4, "minimum_transfer": 5e3, "balance": 3e4}
    theirs = ours | {"counterparty": "BANK", "threshold": 2e4, "own_threshold": 5e4}
    theirs |= {"independent_amount": -1e4, "balance": -3e4}
    other = {"pay": "receive", "long": "short", "short": "long"}
    mirrored = [row | {"side": other[row["side"]]} for row in trades_in("MARGINED")]
    here, there = (
        run_job(mixed_job([ours])),
        run_job(mixed_job([theirs], metrics={"own_name": "CPTY"}, trades=mirrored)),
    )
    assert there.totals["cva_i"] == pytest.approx(here.totals["dva"], rel=1e-6)
    assert there.totals["dva"] == pytest.approx(here.totals["cva_i"], rel=1e-6)


@pytest.mark.parametrize("agreement", [{}, {"collateral": "two-way", "margin_period": "14D"}])
def test_marginal_cva_is_the_slope_of_cva_in_the_trades_size(run_job, agreement):
    sets, rows = [{"netting_set": "NS", "counterparty": "CPTY", **agreement}], trades_in("NS")
    marginal = run_job(mixed_job(sets)).trades["marginal_cva"]
    for k, row in enumerate(rows):
        sized = (
            [*rows[:k], row | {"notional": row["notional"] * by}, *rows[k + 1 :]] for by in (1.002, 0.998)
        )
        up, down = (run_job(mixed_job(sets, trades=trades)).totals["cva_i"] for trades in sized)
        assert marginal[k] == pytest.approx((up - down) / 0.004, abs=0.002 * marginal.sum())


def contributions_and_cva(client, folder, sets):
    """By netting set: the sum of the trades' contributions before anything is spread, and the reduced CVA."""
    book = load_book(mixed_job(sets))
    results = Engine(ClusterExecutor(client), book, make_plan(book), Cube(RunFolder(folder))).measure()
    return {
        name: (results.contributions[own].sum(), results.netting_sets[name].xva["cva_i"].value)
        for name, own in book.trades_of.items()
    }


def test_the_trades_contributions_add_up_to_cva_of_their_own_accord(client, tmp_path):
    sets = [*SETS[:2], SETS[2] | {"counterparty": "CPTY"}, SETS[3]]
    for parts, cva in contributions_and_cva(client, tmp_path, sets).values():
        assert parts == pytest.approx(cva, rel=1e-5)


def test_what_the_contributions_leave_is_the_cva_of_an_independent_amount(client, tmp_path):
    """We have posted so much that every path is exposed, until the swap's last payment is margined."""
    found = contributions_and_cva(client, tmp_path, [SETS[1] | {"independent_amount": -1e8}])
    parts, cva = found["MARGINED"]
    cube = Cube(RunFolder(tmp_path))
    grid, discount = cube.read("time"), cube.read("deflator").mean(axis=1, dtype=float)
    at_risk = 1e8 * discount * (grid < (1497 + 14) / 365)
    loss = 0.6 * -np.diff(np.exp(-0.02 * grid)) @ (at_risk[1:] + at_risk[:-1]) / 2
    assert cva - parts == pytest.approx(loss, rel=1e-5)


def test_what_no_trade_causes_is_spread_by_the_size_of_the_contributions():
    assert add_up(np.array([30.0, -10.0]), 28.0).tolist() == [36.0, -8.0]


def test_exposure_at_any_time_by_the_reference_pricers_is_the_cubes_on_the_grid(run_job):
    job = mixed_job(
        [SETS[1] | {"independent_amount": 1e4, "balance": 3e4}],
        simulation={"valuation": "plain", "paths": 18},
    )
    cube, book = run_job(job).cube, load_book(job)
    context = Context(book.model, book.grid, 1)
    pricers = [
        (trade, METHODS[name]().reference_pricer(trade, context))
        for name, trade in zip(book.methods, book.trades, strict=True)
    ]
    found = DirectExposure(book.csas["MARGINED"], pricers)(book.simulator(range(18)), book.grid)
    assert np.allclose(found, np.diag(np.maximum(cube["value"] - cube["collateral"], 0)[0]), atol=0.5)


def test_the_value_link_is_stable_on_a_book_worth_billions(run_job):
    def ratio(notional, b):
        link = [{"counterparty": "CPTY", "wrong_way": "value", "b": b}]
        totals = run_job(share_job([forward(notional=notional)], counterparties=link)).totals
        return totals["cva_w"] / totals["cva_i"]

    assert ratio(1, 0) == pytest.approx(1, rel=1e-6)
    assert ratio(1e9, 0.02e-9) == pytest.approx(ratio(1, 0.02), rel=1e-5)
    assert ratio(1, -0.02) < 1 < ratio(1, 0.02) < ratio(1e9, 0.02) < 20


def test_exposure_at_default_under_the_share_link_is_the_tilted_lognormals(run_job):
    """With a tiny hazard, weighting by S^b moves the mean of log S by b·σ²·t."""
    link = [{"counterparty": "CPTY", "wrong_way": "share", "share": "S", "a": 1e-4, "b": -1}]
    job = share_job([forward(notional=1)], counterparties=link, curves=[flat("EUR", 0.03)])
    profile = run_job(job).table("profiles")
    time = profile["time"].to_numpy()
    assert np.allclose(
        profile["ee_at_default"], call_on_forward(time, forward_strike(time), 0.03 - 0.09), atol=0.03
    )


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_standard_errors_match_the_spread_over_seeds_also_under_wrong_way_risk(client, tmp_path, sampler):
    sets = [SETS[2] | {"netting": True}, {"netting_set": "WEEKLY", "counterparty": "LEVERED"}]
    trades = [option(terms["netting_set"], payoff="put", netting_set=terms["netting_set"]) for terms in sets]
    job = mixed_job(
        sets,
        simulation={"grid": "7x3M", "block_paths": 512, "paths": 512, "sampler": sampler},
        trades=trades,
        factors=[SHARE],
        correlations=[],
    )
    seeds = (job.with_settings({"simulation": {"seed": seed}}) for seed in range(30))
    runs = [cvagraph.run(each, tmp_path / str(k), client).summary for k, each in enumerate(seeds)]
    for name in ("cva_i", "cva_w"):
        spread = np.std([run[name] for run in runs], axis=0, ddof=1)
        stated = np.sqrt(np.mean([run[f"{name}_se"] ** 2 for run in runs], axis=0))
        assert (np.abs(np.log(spread / stated)) < 3.5 / np.sqrt(2 * 29)).all(), (name, spread / stated)


def test_one_rule_decides_whether_any_products_flow_on_a_date_counts(run_job):
    rows = [
        swap("SWAP", maturity="2026-01-15", side="receive", netting_set="A"),
        forward(maturity="2026-01-15", netting_set="B"),
        option(maturity="2026-01-15", netting_set="C"),
    ]
    for rule, counted in (("exclude", False), ("include", True)):
        profiles = run_job(small_job(rows, {"grid": "4x3M"}, {"flows_on_date": rule})).profiles
        assert ((profiles["ee"].isel(time=-1) > 0) == counted).all()


def changed(table, position, **cells):
    return [row | cells if k == position else row for k, row in enumerate(table)]


CHANGES = {
    "recovery": {"counterparties": changed(COUNTERPARTIES, 0, recovery=0.5)},
    "proxy": {"counterparties": changed(COUNTERPARTIES, 3, proxy="BANK")},
    "a": {"counterparties": changed(COUNTERPARTIES, 2, a=100)},
    "b": {"counterparties": changed(COUNTERPARTIES, 3, b=2e-6)},
    "hazard": {"curves": changed(CURVES, 2, quote=0.03)},
    "foreign curve": {"curves": changed(CURVES, 1, quote=0.03)},
    "projection curve": {"curves": [*CURVES, flat("EURIBOR-6M", 0.033)]},
    "mean reversion": {"factors": changed(ALL_FACTORS, 0, mean_reversion=0.1)},
    "fx vol": {"factors": changed(ALL_FACTORS, 2, vol=0.15)},
    "spot": {"factors": changed(ALL_FACTORS, 3, spot=90)},
    "dividend": {"factors": changed(ALL_FACTORS, 3, dividend=0.03)},
    "correlations": {"correlations": []},
    "sampler": {"simulation": {"sampler": "antithetic"}},
} | {
    column: {"sets": changed(SETS, 1, **{column: value})}
    for column, value in (
        dict.fromkeys(
            ["threshold", "own_threshold", "minimum_transfer", "independent_amount", "balance"], 9e4
        )
        | {"margin_period": "21D", "collateral": "one-way"}
    ).items()
}


@pytest.fixture(scope="module")
def unchanged(client, tmp_path_factory):
    return cvagraph.run(mixed_job(), tmp_path_factory.mktemp("unchanged"), client).totals


@pytest.mark.parametrize("name", CHANGES)
def test_every_input_moves_cva(run_job, unchanged, name):
    assert abs(run_job(mixed_job(**CHANGES[name])).totals["cva_w"] / unchanged["cva_w"] - 1) > 1e-5
