"""BA-CVA, SA-CVA and KVA of ordinary jobs, by every route."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import cvagraph
from cvagraph.book.book import load_book
from cvagraph.cli import main
from cvagraph.dashboard.recompute import result_of
from cvagraph.dashboard.terms import Changes, RunTerms
from cvagraph.runs.stored_run import cube_of
from cvagraph_core.problems import InputError
from tests.core.credit.moving import ACME, cds
from tests.jobs import DOLLAR, EUR_RATES, SHARE, flat, forward, option, swap
from tests.pipelines.regulatory.jobs import BANK, capital_job

OIL = {"factor": "OIL", "model": "ou", "currency": "EUR", "spot": 100, "vol": 0.3, "mean_reversion": 0.5}
SETS = [
    {"netting_set": "NS", "counterparty": "CPTY"},
    {
        "netting_set": "CSA",
        "counterparty": "ACME",
        "collateral": "two-way",
        "threshold": 1e5,
        "margin_period": "14D",
    },
    {"netting_set": "CCP", "counterparty": "HOUSE"},
]
TRADES = [
    swap(),
    cds("BOUGHT", notional=5e6),
    forward("DOLLARS", netting_set="CSA", underlying="USDEUR", strike=0.88, notional=3e6),
    forward("BARRELS", netting_set="CSA", underlying="OIL", strike=95),
    option(),
    cds("HEDGE", netting_set="CCP", underlying="CPTY", notional=2e5, fixed_rate=0.012),
]
PARTIES = [
    BANK,
    {
        "counterparty": "ACME",
        "basel_sector": "3",
        "credit_quality": "HY",
        "basel_pd": 0.01,
        "wrong_way": "none",
    },
]
PARTIES += [{"counterparty": "HOUSE", "basel_role": "central"}]


def job_of(trades=TRADES, moved=(), side=0, **capital):
    """`moved` are curves, which move by 1bp, and factors' columns, which move by 1%."""
    levels = {"EUR": 0.03, "USD": 0.04, "CPTY": 0.02, "ACME": 0.03, "HOUSE": 0.001}
    curves = [
        flat(
            name,
            level + side * (name in moved) * 1e-4 / (1 if len(name) == 3 else 0.6),
            "zero" if len(name) == 3 else "hazard",
        )
        for name, level in levels.items()
    ]
    factors = [
        row
        | {column: row[column] * (1 + side / 100) for column in row if f"{row['factor']} {column}" in moved}
        for row in (EUR_RATES, DOLLAR, SHARE, OIL, ACME)
    ]
    classes = [{"name": "S", "equity_bucket": 5}, {"name": "OIL", "commodity_bucket": 2}]
    tables = {"netting_sets": SETS, "counterparties": PARTIES, "classifications": classes}
    hedges = [{"trade_id": "HEDGE"}]
    return capital_job(
        trades,
        capital,
        {"paths": 512, "grid": "11x6M"},
        curves=curves,
        factors=factors,
        cva_hedges=hedges,
        **tables,
    )


@pytest.fixture(scope="module")
def base(client, tmp_path_factory):
    stress = [{"scenario": "Dollar", "risk": "spot", "name": "USDEUR", "relative": 0.1}]
    job = job_of(sa_cva=True).with_tables(stress=stress).with_settings({"risk": {"stress": True}})
    return cvagraph.capital(job, tmp_path_factory.mktemp("base"), client)


def test_ba_cva_follows_from_the_eads_and_the_hedge(base):
    sets, annuity = (
        base.table("capital").set_index("netting_set"),
        lambda years: (1 - np.exp(-0.05 * years)) / 0.05,
    )
    scva = np.array([0.05, 0.07]) / 1.4 * (sets["ead"] * annuity(sets["maturity"]))[:2].to_numpy()
    reduced, hedged = (
        np.sqrt(0.25 * net.sum() ** 2 + 0.75 * net @ net)
        for net in (scva, scva - [0.05 * 2e5 * annuity(1826 / 365), 0])
    )
    found = base.table("cva_capital").set_index("approach")["capital"]
    np.testing.assert_allclose(found[:2], [0.65 * reduced, 0.65 * (0.25 * reduced + 0.75 * hedged)])
    assert sets.at["CSA", "maturity"] == pytest.approx(2.0)
    np.testing.assert_allclose(sets["imm_ead"], 1.4 * base.summary["eepe"])
    np.testing.assert_allclose((sets["default_capital"] / sets["ead"])[["NS", "CCP"]], [0.04, 0.0016])


@pytest.mark.parametrize(
    ("moved", "factors"),
    [
        ("EUR", "risk_class == 'IR' and measure == 'delta' and bucket == 'EUR'"),
        ("EUR vol", "risk_class == 'IR' and measure == 'vega'"),
        ("USDEUR spot", "risk_class == 'FX' and measure == 'delta'"),
        ("S vol", "risk_class == 'EQ' and measure == 'vega' and bucket == '5'"),
        ("OIL spot", "risk_class == 'CO' and measure == 'delta' and bucket == '2'"),
        ("CPTY", "risk_class == 'CCS' and name == 'CPTY'"),
        ("ACME", "name == 'ACME' or (risk_class == 'RCS' and measure == 'delta' and bucket == '11')"),
        ("ACME vol", "risk_class == 'RCS' and measure == 'vega'"),
    ],
)
def test_the_regulatory_sensitivities_add_up_to_the_change_between_two_runs(base, run_job, moved, factors):
    up, down = (run_job(job_of(moved=[moved], side=side, enabled=False)) for side in (1, -1))
    size, found = 2 * (0.01 if " " in moved else 1e-4), base.table("sacva_sensitivities").query(factors)
    assert found["cva"].sum() == pytest.approx(
        (up.summary["cva_w"] - down.summary["cva_w"])[:2].sum() / size, rel=0.01
    )
    assert found["hedge"].sum() == pytest.approx(
        (up.trades["npv"] - down.trades["npv"]).iloc[-1] / size, rel=1e-3, abs=1e-3
    )


def test_sa_cva_is_the_sum_of_its_charges_and_has_an_error(base):
    total = base.table("cva_capital").set_index("approach").loc["sa-cva"]
    assert total["capital"] == pytest.approx(
        base.table("sacva_buckets").query("bucket == 'all'")["capital"].sum()
    )
    assert 0 < total["capital_se"] < 0.1 * total["capital"]


def test_a_what_if_gives_the_kva_and_capital_of_a_rerun(base, run_job):
    without = run_job(job_of([TRADES[0], *TRADES[2:4], TRADES[5]]))
    changes = {
        "incremental_kva": base.summary["kva"] - without.summary["kva"],
        "ead_change": base.table("capital")["ead"] - without.table("capital")["ead"],
        "default_capital_change": base.table("capital")["default_capital"]
        - without.table("capital")["default_capital"],
        "cva_capital_change": base.table("cva_capital")["capital"] - without.table("cva_capital")["capital"],
    }
    for sign, quote in (
        (1, cvagraph.what_if(without, [TRADES[1], TRADES[4]])),
        (-1, cvagraph.what_if(base, unwind=["BOUGHT", "OPTION"])),
    ):
        np.testing.assert_allclose(
            sign * quote.loc[0, list(changes)].astype(float), [each[0] for each in changes.values()], 1e-5
        )


def test_the_what_if_command_prints_the_change_in_ead_and_capital(base, capsys):
    assert main(["what-if", str(base.path), "--unwind", "OPTION"]) == 0
    change, printed = cvagraph.what_if(base, unwind="OPTION").at[0, "ead_change"], capsys.readouterr().out
    assert re.search(f"change in EAD +{change:,.0f}", printed) and "change in BA-CVA capital" in printed


def test_the_report_shows_capital(base):
    report = Path(base.path, "report.html").read_text()
    for figure in (*base.table("cva_capital")["capital"], base.table("counterparty_capital")["ead"].max()):
        assert f"{figure:,.0f}" in report


def test_the_dashboards_controls_keep_kva_and_move_it_as_a_rerun_does(run_job):
    def run_with(threshold):
        terms = {"netting_set": "NS", "counterparty": "CPTY", "collateral": "one-way", "threshold": threshold}
        return run_job(capital_job([swap()], netting_sets=[terms]))

    run, rerun = run_with(0), run_with(2e5)
    terms = RunTerms(run)
    portfolios = terms.portfolios(terms.sets_of("CPTY"), Changes(threshold=2e5), moved=True, bare=False)
    found = result_of(cube_of(run), portfolios, "NS", terms.sampler, recall=True).xva["kva"]
    assert found.value == pytest.approx(rerun.totals["kva"], rel=1e-5)
    assert found.value > 1.5 * run.totals["kva"]


def test_a_stress_of_kva_is_a_rerun_and_compare_puts_it_down_to_its_cause(base, run_job, client):
    after = run_job(job_of(moved=["USDEUR spot"], side=10, sa_cva=False))
    np.testing.assert_allclose(base.table("stress")["kva"], after.summary["kva"], rtol=1e-5)
    causes = cvagraph.compare(base, after, client).causes.groupby("cause")["kva"].sum()
    assert causes["fx"] == pytest.approx(after.totals["kva"] - base.totals["kva"], rel=1e-5)


def test_the_kva_of_constant_capital_has_its_closed_form(run_job):
    """Capital of 1m for five years at 10%, with rates of 3% and hazards of 2% and 1%. A threshold fixes the
    EAD."""
    sets = [
        {
            "netting_set": "NS",
            "counterparty": "CPTY",
            "collateral": "two-way",
            "independent_amount": -1e7 / 1.4,
        }
    ]
    parties = [BANK | {"basel_risk_weight": 1.25}, {"counterparty": "BANK"}]
    tiny = forward(notional=1e-3, maturity="2030-01-14", calendar="none")
    job = capital_job(
        [tiny], {"cva_share": 0.0}, {"grid": None}, factors=[SHARE], netting_sets=sets, counterparties=parties
    )
    kva = run_job(job.with_settings({"metrics": {"own_name": "BANK"}})).totals["kva"]
    assert kva == pytest.approx(431_969.632197, rel=1e-3)


def test_the_kva_of_a_forward_is_near_that_of_sa_ccr_on_every_path(run_job):
    """The projection keeps today's notional, where the rule takes each path's price."""
    normals = norm.ppf((np.arange(2000) + 0.5) / 2000)

    def cost(time, keeps_notional):
        price = 100 * np.exp((0.03 - 0.045) * time + 0.3 * np.sqrt(time) * normals)
        value, left = 1e4 * (price - 105 * np.exp(-0.03 * (2 - time))), 2 - time
        add_on = 0.32e4 * (100 if keeps_notional else price) * np.sqrt(np.clip(left, 0.04, 1))
        ead = 1.4 * (
            np.maximum(value, 0) + add_on * (0.05 + 0.95 * np.exp(np.minimum(value, 0) / (1.9 * add_on)))
        )
        rate = 0.04 + 0.65 * 0.05 / 1.4 * (1 - np.exp(-0.05 * max(left, 1))) / 0.05
        return 0.1 * np.exp(-0.05 * time) * rate * ead.mean()

    totals = run_job(
        capital_job([forward()], simulation={"paths": 2048, "grid": None}, factors=[SHARE])
    ).totals
    projected, exact = (quad(cost, 0, 2, args=(each,), epsrel=1e-4)[0] for each in (True, False))
    assert totals["kva"] == pytest.approx(projected, abs=3 * totals["kva_se"] + 2e-3 * projected)
    assert projected / exact == pytest.approx(0.97, abs=0.005)  # as the manual says


@pytest.mark.parametrize(
    ("hedge", "message"),
    [
        ({"trade_id": "HEGDE"}, 'Did you mean "HEDGE"'),
        ({"trade_id": "HEDGE", "counterparty": "HOUSE"}, "bears CVA capital"),
        ({"trade_id": "HEDGE", "counterparty": "ACME"}, "It must be related or sector-region"),
        ({"trade_id": "HEDGE", "counterparty": "ACME", "relation": "sector-region"}, "not of ACME's sector"),
        ({"trade_id": "SWAP", "counterparty": "ACME"}, "is for a single-name CDS"),
    ],
)
def test_a_hedge_that_does_not_qualify_is_refused(hedge, message):
    with pytest.raises(InputError, match=message):
        load_book(job_of().with_tables(cva_hedges=[hedge]))


def test_initial_margin_lowers_ead_and_kva_as_an_independent_amount_does(run_job):
    margined = {"counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"}
    terms = {
        "NONE": {},
        "IA": {"independent_amount": 1e5},
        "IM": {"initial_margin": 1e5, "own_initial_margin": 9e5},
    }
    sets = [{"netting_set": name} | margined | own for name, own in terms.items()]
    run = run_job(capital_job([swap(name, netting_set=name) for name in terms], netting_sets=sets))
    for none, independent, initial in (run.table("capital")["ead"], run.summary["kva"]):
        assert initial == pytest.approx(independent, rel=1e-6) and initial < 0.8 * none


def test_sold_protection_among_the_hedges_draws_a_warning():
    warnings = load_book(job_of([*TRADES[:5], TRADES[5] | {"side": "short"}])).warnings
    assert "BA-CVA counts only bought protection, so it leaves out HEDGE." in warnings
