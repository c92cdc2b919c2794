import copy
import json

import numpy as np
import pandas as pd
import pytest

import cvagraph
from cvagraph import compare
from cvagraph.cli import main
from tests.jobs import DOLLAR, EUR_RATES, SHARE, USD_RATES, flat, forward, small_job, swap
from tests.risk_book import MEASURES

BASE = {
    "trades": [
        swap(netting_set="A", maturity="2027-01-15"),
        forward("SOON", netting_set="A", maturity="2025-02-03", strike=90),
        forward("SHARE", netting_set="B"),
        forward("FX", netting_set="B", underlying="USDEUR", strike=0.9, notional=2e6),
    ],
    "netting_sets": [
        {"netting_set": "A", "counterparty": "ALDER", "collateral": "one-way", "threshold": 2e5},
        {"netting_set": "B", "counterparty": "BIRCH"},
    ],
    "counterparties": [
        {"counterparty": "ALDER"},
        {"counterparty": "BIRCH", "wrong_way": "share", "share": "S", "b": -1},
    ],
    "curves": [flat("EUR", 0.03), flat("USD", 0.04), flat("ALDER", 0.02, "cds"), flat("BIRCH", 0.03, "cds")],
    "factors": [EUR_RATES, USD_RATES, DOLLAR, SHARE],
    "correlations": [{"first": "EUR", "second": "USD", "correlation": 0.5}],
    "fixings": [{"index": "EUR-FLAT-3M", "date": "2025-01-15", "value": 0.03}],
}


def cell(table, row, **cells):
    return lambda rows: rows[table][row].update(cells)


EDITS = {
    "removed_trades": lambda rows: rows["trades"].pop(3),
    "time": lambda rows: rows.update(settings={"as_of": "2025-01-22"}),
    "rates": cell("curves", 0, quote=0.032),
    "fx": cell("factors", 2, spot=0.93),
    "shares": cell("factors", 3, spot=104),
    "vols": cell("factors", 1, mean_reversion=0.2),
    "correlations": cell("correlations", 0, correlation=0.1),
    "credit": cell("curves", 2, quote=0.025),
    "wrong_way": cell("counterparties", 1, b=-2),
    "collateral": cell("netting_sets", 0, threshold=5e4),
    "amended_trades": cell("trades", 0, notional=2e7),
    "new_trades": lambda rows: rows["trades"].append(swap("NEW", netting_set="B")),
    "settings": lambda rows: rows.setdefault("settings", {}).update(metrics={"cva_rule": "end"}),
    "noise": lambda rows: rows.setdefault("settings", {}).update(simulation={"seed": 7}),
}


@pytest.fixture(scope="module")
def run_edited(client, tmp_path_factory):
    def run(*edits, grid="8x3M"):
        rows = copy.deepcopy(BASE)
        for edit in edits:
            edit(rows)
        settings = rows.pop("settings", {})
        job = small_job(
            rows.pop("trades"), {"paths": 256, "grid": grid, "grid_bias": "off"}, **rows
        ).with_settings(settings)
        return cvagraph.run(job, tmp_path_factory.mktemp("run"), client)

    return run


@pytest.fixture(scope="module")
def base(run_edited):
    return run_edited()


def change(before, after):
    return np.array([after.totals[measure] - before.totals[measure] for measure in MEASURES])


def by_cause(found):
    return found.causes.set_index("cause")[MEASURES]


@pytest.mark.parametrize("cause", EDITS)
def test_with_one_input_changed_the_whole_change_is_under_its_cause(base, run_edited, client, cause):
    after = run_edited(EDITS[cause])
    causes, whole = by_cause(compare(base, after, client)), change(base, after)
    assert abs(whole[1]) > 0.01
    np.testing.assert_allclose(causes.loc[cause], whole, atol=1e-3)
    np.testing.assert_allclose(causes.drop(cause), 0, atol=1e-3)


@pytest.mark.parametrize(
    ("cause", "edit"),
    [
        ("rates", lambda rows: rows["curves"].append(flat("EUR-FLAT-3M", 0.035))),
        ("rates", cell("fixings", 0, value=0.04)),
        ("credit", cell("counterparties", 0, recovery=0.2)),
        ("amended_trades", cell("netting_sets", 0, counterparty="BIRCH")),
    ],
)
def test_less_usual_changes_find_their_cause_in_either_direction(base, run_edited, client, cause, edit):
    after = run_edited(edit)
    for pair in ((base, after), (after, base)):
        np.testing.assert_allclose(by_cause(compare(*pair, client)).loc[cause], change(*pair), atol=1e-3)
        assert abs(change(*pair)[0]) > 0.01


def test_with_everything_changed_each_cause_is_its_step_between_two_whole_runs(base, run_edited, client):
    edits = list(EDITS.values())
    after = run_edited(*edits)
    found = compare(base.path, after.path, client)
    causes = by_cause(found)
    np.testing.assert_allclose(causes.sum(), change(base, after))
    for cause in ("rates", "collateral", "noise"):
        step = list(EDITS).index(cause)
        expected = change(run_edited(*edits[:step]), run_edited(*edits[: step + 1]))
        np.testing.assert_allclose(causes.loc[cause], expected, rtol=1e-4)
    noise = found.causes.set_index("cause").loc["noise"]
    assert 0 < abs(noise["cva_w"]) < 4 * noise["cva_w_se"]

    movers = found.movers.set_index("counterparty")
    assert movers["cva_w_change"].abs().is_monotonic_decreasing
    summed = found.by_counterparty.groupby("counterparty")["cva_w"].sum()
    published = (
        after.counterparties.set_index("counterparty")["cva_w"]
        - base.counterparties.set_index("counterparty")["cva_w"]
    )
    for figures in (summed, movers["cva_w_change"]):
        np.testing.assert_allclose(figures.sort_index(), published.sort_index())


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_trade_that_matures_is_told_from_the_passing_of_time(base, run_edited, client, is_listed):
    def drop(rows):
        rows["trades"].pop(1)

    def later(rows):
        rows["settings"] = {"as_of": "2025-02-14"}

    after = run_edited(later) if is_listed else run_edited(later, drop)
    causes = by_cause(compare(base, after, client))
    np.testing.assert_allclose(causes.loc["matured_trades"], change(base, run_edited(drop)), atol=1e-3)
    assert causes.loc["matured_trades", "cva_i"] < 0 != causes.loc["time", "cva_i"]
    np.testing.assert_allclose(causes.drop(["matured_trades", "time"]), 0, atol=1e-3)


def test_what_a_new_trade_does_to_others_through_the_default_grid_is_noise(run_edited, client):
    before, after = run_edited(grid=None), run_edited(EDITS["new_trades"], grid=None)
    parts = compare(before, after, client).by_counterparty
    assert list(zip(parts["counterparty"], parts["cause"], strict=True)) == [
        ("BIRCH", "new_trades"),
        ("ALDER", "noise"),
    ]


def test_a_new_counterparty_with_its_own_curve_and_share_is_a_new_trade(base, run_edited, client):
    def onboard(rows):
        rows["counterparties"].append({"counterparty": "CEDAR"})
        rows["netting_sets"].append({"netting_set": "C", "counterparty": "CEDAR"})
        rows["curves"].append(flat("CEDAR", 0.01, "cds"))
        rows["factors"].append(SHARE | {"factor": "A"})
        rows["trades"].append(forward("NEW", netting_set="C", underlying="A"))

    after = run_edited(onboard)
    cedar = after.counterparties.set_index("counterparty").loc["CEDAR", "cva_w"]
    for pair, cause, sign in (((base, after), "new_trades", 1), ((after, base), "removed_trades", -1)):
        causes = by_cause(compare(*pair, client))
        assert causes.loc[cause, "cva_w"] == pytest.approx(sign * cedar)
        np.testing.assert_allclose(causes.drop([cause, "noise"]), 0, atol=1e-3)


def test_a_cause_that_needs_another_first_waits_for_it(base, run_edited, client):
    def replace_the_book(rows):
        rows["trades"] = [swap("OTHER", netting_set="A")]

    after = run_edited(replace_the_book)
    found = compare(base, after, client)
    causes = by_cause(found)
    assert (
        not found.warnings and causes.loc["new_trades", "cva_i"] > 0 > causes.loc["removed_trades", "cva_i"]
    )
    np.testing.assert_allclose(causes.loc[["new_trades", "removed_trades"]].sum(), change(base, after))


def test_a_run_compared_with_itself_has_not_moved(base, client):
    found = compare(base, base, client)
    assert found.by_counterparty.empty and not found.causes.drop(columns="cause").any().any()


def test_runs_in_different_currencies_are_refused(base, run_edited, client):
    dollars = run_edited(lambda rows: rows.update(settings={"currency": "USD"}))
    with pytest.raises(cvagraph.CvagraphError, match="EUR and USD"):
        compare(base, dollars, client)


def test_the_command_prints_the_causes_and_movers_and_writes_the_tables(base, run_edited, tmp_path, capsys):
    after = run_edited(EDITS["credit"])
    assert main(["compare", base.path, after.path, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "credit" in printed and "ALDER" in printed and "BIRCH" not in printed
    assert main(["compare", base.path, after.path, "--json"]) == 0
    movers = json.loads(capsys.readouterr().out)["movers"]
    assert movers[0]["cva_w_change"] == pytest.approx(pd.read_csv(tmp_path / "causes.csv")["cva_w"].sum())
    assert main(["compare", base.path, after.path, "--out", after.path]) == 1
