import json
from pathlib import Path

import pandas as pd
import pytest

import cvagraph
from cvagraph import InputError
from cvagraph.cli import main
from cvagraph.pretrade.pricing import what_if
from tests.jobs import ALL_FACTORS, CORRELATIONS, flat, forward, option, small_job, swap, trade

MARGINED = {"collateral": "two-way", "threshold": 5e4, "margin_period": "14D", "minimum_transfer": 1e4}
SETS = [
    {"netting_set": "PLAIN", "counterparty": "CPTY"},
    {"netting_set": "MARGINED", "counterparty": "ALPHA", **MARGINED, "independent_amount": -1e4},
    {"netting_set": "GROSS", "counterparty": "SHAKY", "netting": False},
    {"netting_set": "LINKED", "counterparty": "LEVERED"},
    {"netting_set": "SIBLING", "counterparty": "LEVERED"},
]
TABLES = {
    "factors": ALL_FACTORS,
    "correlations": CORRELATIONS,
    "counterparties": [
        {"counterparty": "CPTY"},
        {"counterparty": "IDLE"},
        {"counterparty": "ALPHA", "proxy": "CPTY", "wrong_way": "alpha", "alpha": 1.4},
        {"counterparty": "SHAKY", "wrong_way": "share", "share": "S", "a": 230, "b": -2.3},
        {"counterparty": "LEVERED", "proxy": "CPTY", "wrong_way": "value", "b": 1e-6},
    ],
}
HELD = [
    row | {"netting_set": terms["netting_set"], "trade_id": f"{terms['netting_set']}-{row['trade_id']}"}
    for terms in SETS
    for row in (swap(start="2025-02-20", maturity="2029-02-20"), option(payoff="put"))
]
TOUCHED = ["PLAIN", "MARGINED", "GROSS", "LINKED"]


def job(trades, sets=SETS, **simulation):
    return small_job(trades, {"paths": 512, "grid_bias": "off"} | simulation, netting_sets=sets, **TABLES)


def new_trades(name):
    return [
        swap(
            f"{name}-new",
            netting_set=name,
            side="receive",
            notional=4e6,
            index="EURIBOR-6M",
            start="2025-03-03",
            maturity="2029-09-03",
        ),
        forward(f"{name}-fx", netting_set=name, underlying="USDEUR", strike=0.89, notional=2e6),
    ]


@pytest.fixture(scope="module")
def base(client, tmp_path_factory):
    return cvagraph.run(job(HELD), tmp_path_factory.mktemp("base"), client)


def assert_is_the_difference(priced, before, after):
    priced, before, after = (t.set_index("netting_set") for t in (priced, before.summary, after.summary))
    before = before.select_dtypes("number").reindex(after.index).fillna(0)
    for name in priced.index:
        for cva in ("cva_i", "cva_w"):
            scale = max(before[cva][name], after[cva][name])
            expected = after[cva][name] - before[cva][name]
            assert priced[f"incremental_{cva}"][name] == pytest.approx(expected, abs=1e-5 * scale), name
        assert priced.peak_pfe_after[name] == pytest.approx(after.peak_pfe[name], rel=1e-5)
        assert priced.npv[name] == pytest.approx(after.npv[name] - before.npv[name], abs=1e-3)


def test_new_trades_add_the_difference_of_two_full_runs(base, run_job):
    new = [row for name in TOUCHED for row in new_trades(name)]
    priced = what_if(base, new)
    assert list(priced.netting_set) == [*TOUCHED, "SIBLING"]
    assert_is_the_difference(priced, base, run_job(job(HELD + new)))

    alone = run_job(job(new, SETS[:4])).summary
    for cva in ("cva_i", "cva_w", "cva_i_se", "cva_w_se"):
        assert list(priced[f"standalone_{cva}"][:4]) == pytest.approx(list(alone[cva]), rel=1e-4)


@pytest.mark.parametrize("kinds", [["SWAP"], ["SWAP", "OPTION"]])
def test_an_unwind_takes_off_the_difference_of_two_full_runs(base, run_job, kinds):
    gone = [f"{name}-{kind}" for name in TOUCHED for kind in kinds]
    left = [row for row in HELD if row["trade_id"] not in gone]
    assert_is_the_difference(what_if(base, unwind=gone), base, run_job(job(left)))


def test_a_new_netting_set_needs_only_its_counterparty_or_its_terms(base, run_job):
    opened = {"netting_set": "CSA", "counterparty": "CPTY", **MARGINED}
    bare = [row | {"counterparty": "SHAKY"} for row in new_trades("BARE")]
    priced = what_if(base.path, new_trades("CSA") + bare, netting_sets=[opened])
    sets = [*SETS, opened, {"netting_set": "BARE", "counterparty": "SHAKY"}]
    assert_is_the_difference(priced, base, run_job(job(HELD + new_trades("CSA") + new_trades("BARE"), sets)))
    assert list(priced.standalone_cva_w) == pytest.approx(list(priced.incremental_cva_w))


def test_pfe_follows_the_real_world_measure(run_job):
    def drifting(trades):
        factors = [ALL_FACTORS[0], ALL_FACTORS[3] | {"drift": 0.2}]
        return run_job(small_job(trades, {"measure": "real-world", "paths": 256}, factors=factors))

    before = drifting([swap()])
    assert_is_the_difference(what_if(before, [forward()]), before, drifting([swap(), forward()]))


@pytest.mark.parametrize("name", TOUCHED)
@pytest.mark.parametrize("measure", ["i", "w"])
def test_the_running_spread_pays_for_the_cva_of_the_trade_that_carries_it(base, name, measure):
    at_par = swap("NEW", netting_set=name)
    first = what_if(base, [at_par]).iloc[0]
    spread = first[f"running_spread_{measure}"]
    second = what_if(base, [at_par | {"fixed_rate": 0.03 - spread}]).iloc[0]
    assert second.npv - first.npv == pytest.approx(second[f"incremental_cva_{measure}"], rel=1e-5)
    assert second[f"incremental_cva_{measure}"] != pytest.approx(
        first[f"incremental_cva_{measure}"], rel=1e-4
    )


def test_an_option_carries_no_running_spread(base):
    assert pd.isna(what_if(base, [option("NEW", netting_set="PLAIN")]).running_spread_i[0])


def test_a_maturity_beyond_the_grid_counts_in_full(run_job):
    held, longer = [forward()], option("LONG", maturity="2033-01-15", notional=3e4)
    stored = run_job(small_job(held, {"grid": "24x1M", "paths": 4096}))
    priced = what_if(stored, [longer]).iloc[0]
    full = run_job(small_job([*held, longer], {"grid": None, "paths": 4096})).summary.iloc[0]
    expected = full.cva_i - stored.summary.cva_i[0]
    assert abs(priced.incremental_cva_i - expected) < 3 * (priced.incremental_cva_i_se + full.cva_i_se)
    assert priced.incremental_cva_i_se < 0.03 * expected
    assert "carried on from 2 to 8" in priced.note


@pytest.mark.parametrize(
    "longer",
    [
        swap("LONG", type="swaption", side="long", start="2028-01-17", maturity="2031-01-17")
        | {"payoff": "payer", "exercises": "2028-01-17", "settlement": "physical"},
        option("LONG", payoff="put", strike=130, maturity="2029-01-15", exercises=4),
    ],
    ids=["swaption", "bermudan"],
)
def test_rights_beyond_the_grid_are_exercised(run_job, longer):
    held, simulation = [forward(notional=1, maturity="2025-07-15")], {"paths": 1024, "grid_bias": "off"}
    priced = what_if(run_job(small_job(held, simulation | {"grid": "12x1M"})), [longer]).iloc[0]
    full = run_job(small_job([longer], simulation | {"grid": None})).summary.iloc[0]
    assert abs(priced.standalone_cva_i - full.cva_i) < 3 * (priced.standalone_cva_i_se + full.cva_i_se)
    assert priced.standalone_cva_i_se < 0.05 * full.cva_i


def test_a_column_that_has_no_effect_on_the_deal_is_named(base):
    assert '"haircut"' in what_if(base, [forward("NEW", netting_set="PLAIN", haircut=0.1)]).note[0]


def test_a_run_that_stops_short_of_its_own_trades_keeps_its_horizon_and_says_so(run_job):
    short = {"grid": "4x3M", "paths": 256}
    before = run_job(small_job([swap()], short))
    priced = what_if(before, [forward()])
    assert_is_the_difference(priced, before, run_job(small_job([swap(), forward()], short)))
    assert "are left out" in priced.note[0]


def test_protection_on_a_name_that_falls_with_the_counterparty_is_priced_at_the_joint_default(run_job):
    curves = [flat("EUR", 0.03), flat("CPTY", 0.02, "hazard"), flat("REF", 0.03, "hazard")]
    tables = {
        "curves": curves,
        "counterparties": [{"counterparty": "CPTY"}, {"counterparty": "REF"}],
        "shocks": [{"shock": "BOTH", "names": "CPTY REF", "intensity": 0.01}],
    }
    protection = trade("cds", "CDS", underlying="REF", notional=1e7, fixed_rate=0.018)
    before, after = (
        run_job(small_job(t, {"paths": 256}, **tables)) for t in ([forward()], [forward(), protection])
    )
    priced = what_if(before, [protection])
    assert_is_the_difference(priced, before, after)
    assert priced.incremental_cva_w[0] > 10 * abs(priced.incremental_cva_i[0])


def test_every_problem_of_a_proposal_is_listed_with_its_column(base):
    trades = [
        swap("PLAIN-SWAP", netting_set="PLAIN"),
        swap("A", netting_set="PLAINN"),
        swap("B", netting_set="PLAIN", index="EURIBOR-6N"),
        swap("C", netting_set="NEW", counterparty="NOBODY"),
        swap("D", netting_set="NEWER", counterparty="IDLE"),
        swap("E", netting_set="PLAIN", counterparty="SHAKY"),
    ]
    with pytest.raises(InputError) as refusal:
        what_if(
            base, trades, unwind="PLAIN-SWOP", netting_sets=[{"netting_set": "GROSS", "counterparty": "CPTY"}]
        )
    columns = ["netting_set", "trade_id", "netting_set", "index", *["counterparty"] * 3, "unwind"]
    assert [problem.column for problem in refusal.value.problems] == columns
    with pytest.raises(InputError, match="no rows"):
        what_if(base)


def test_the_command_writes_its_table_and_leaves_the_run_as_it_was(base, tmp_path, capsys):
    def contents():
        return {path: path.read_bytes() for path in Path(base.path).rglob("*") if path.is_file()}

    stored, trades, out = contents(), tmp_path / "new.csv", tmp_path / "priced.csv"
    pd.DataFrame(new_trades("PLAIN")).to_csv(trades, index=False)
    assert main(["what-if", base.path, str(trades), "--out", str(out)]) == 0
    assert "incremental CVA_I" in capsys.readouterr().out
    expected = what_if(base, new_trades("PLAIN")).incremental_cva_w[0]
    assert pd.read_csv(out).incremental_cva_w[0] == pytest.approx(expected)

    assert main(["what-if", base.path, "--unwind", "PLAIN-SWAP", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["netting_sets"][0]["running_spread_i"] is None
    assert main(["what-if", base.path, str(trades), "--out", f"{base.path}/summary.csv"]) == 2
    assert main(["what-if", base.path, str(trades), "--out", str(trades)]) == 2
    assert contents() == stored


def test_the_multilevel_spread_is_that_of_a_daily_grid(run_job):
    held, new = [swap(maturity="2026-01-15", notional=4e6)], [swap("NEW", maturity="2026-01-15")]
    coarse, daily = (
        run_job(small_job(held, {"grid": grid, "paths": paths, "grid_bias": "off"}))
        for grid, paths in (("4x3M", 32_768), ("365x1D", 2048))
    )
    priced, exact = what_if(coarse, new, multilevel=True).iloc[0], what_if(daily, new).iloc[0]
    error = priced.multilevel_spread_se + exact.running_spread_i_se
    assert abs(priced.multilevel_spread - exact.running_spread_i) < 3 * error
    assert abs(priced.running_spread_i - exact.running_spread_i) > 6 * error


def test_a_minimum_transfer_rules_out_the_multilevel_spread(base):
    priced = what_if(base, [swap("NEW", netting_set="MARGINED")], multilevel=True).iloc[0]
    assert pd.isna(priced.multilevel_spread) and "minimum transfer" in priced.note
