import json
import shutil

import numpy as np
import pandas as pd
import pytest

import cvagraph
from cvagraph.book.book import load_book
from cvagraph.cli import main
from tests.storage.ore.ore_figures import FIGURES, TRADES
from tests.storage.ore.synthetic_curves import QUOTES, parameters, tag
from tests.storage.ore.synthetic_run import Run, csa, price_forward, swap, trade

ORE = json.loads(FIGURES.read_text())
NOTIONAL = 1e7
GOOD = price_forward("GOOD", "Equity", "GLIDER", "EUR", 98, netting_set="MIXED")
PARTLY = Run.of(
    GOOD,
    price_forward("OTHER", "Equity", "GLIDER", "EUR", 98, netting_set="WHOLE"),
    trade("BOND", "ConvertibleBond", netting_set="MIXED"),
    price_forward("UNQUOTED", "Equity", "BALLOON", "EUR", 98, netting_set="EMPTY"),
).changed("ore.xml", "</Analytics>", tag('Analytic type="simm"', parameters(active="Y")) + "</Analytics>")


@pytest.fixture
def job(tmp_path):
    return tmp_path / "job"


@pytest.fixture
def import_ore(tmp_path, job):
    return lambda run, *flags: main(["import-ore", str(run.write(tmp_path)), "--out", str(job), *flags])


def test_the_job_gives_ores_values_and_cva(import_ore, job, tmp_path):
    assert import_ore(Run.of(*TRADES.values()).changed("simulation.xml", ">256<", ">4096<")) == 0
    run = cvagraph.run(job, tmp_path / "run")
    values, cva = run.table("trades").set_index("trade_id").npv, run.summary.set_index("netting_set").cva_i
    assert values.to_dict() == pytest.approx(ORE["npv"], abs=2e-6 * NOTIONAL)
    assert cva.to_dict() == pytest.approx(ORE["cva"], rel=0.03)


def test_all_that_is_unsupported_is_listed_and_nothing_written(import_ore, job, capsys):
    assert import_ore(PARTLY.with_xva(dim="Y", dimModel="DynamicIM")) == 2
    message = capsys.readouterr().err
    assert all(
        words in message for words in ("ConvertibleBond", "BALLOON", "simm", "DynamicIM", "ore.xml line")
    )
    assert not job.exists()


def test_skipped_trades_flag_their_sets_in_every_later_run(import_ore, job, tmp_path, capsys):
    assert import_ore(PARTLY, "--skip-unsupported", "--json") == 3
    report = json.loads(capsys.readouterr().out)
    assert (report["trades"], report["trades_left_out"]) == (2, 2)
    assert "simm" in (job / "import-notes.txt").read_text()

    assert main(["run", str(job), "--out", str(tmp_path / "run")]) == 3
    run = cvagraph.open_run(tmp_path / "run")
    left_out = run.summary.set_index("netting_set").trades_left_out
    assert left_out.to_dict() == {"MIXED": 1, "WHOLE": 0, "EMPTY": 1}
    assert "ConvertibleBond" in run.table("trades").set_index("trade_id").reason["BOND"]

    (job / "left_out.csv").write_text("trade_id,netting_set,reason\nGOOD,MIXED,old\nNEW,NOWHERE,old\n")
    capsys.readouterr()
    assert main(["check", str(job)]) == 2
    message = capsys.readouterr().err
    assert '"GOOD" is in trades.csv too' in message
    assert "NOWHERE" in message


def test_a_folder_with_files_is_left_alone(import_ore, job, capsys):
    job.mkdir()
    (job / "job.toml").write_text("mine")
    assert import_ore(Run.of(GOOD)) == 2
    assert "is not empty" in capsys.readouterr().err
    assert [each.read_text() for each in job.iterdir()] == ["mine"]


def test_the_model_is_calibrated_where_ore_would_calibrate(import_ore, job):
    assert import_ore(Run.of(GOOD).calibrated()) == 0
    quotes = pd.read_csv(job / "vol_quotes.csv").set_index(["factor", "expiry"]).vol
    assert quotes["EUR", "1Y"] == pytest.approx(QUOTES["SWAPTION/RATE_NVOL/EUR/1Y/5Y/ATM"], rel=1e-3)
    assert quotes["GLIDER", "5Y"] == pytest.approx(
        QUOTES["EQUITY_OPTION/RATE_LNVOL/GLIDER/EUR/5Y/ATMF"], rel=1e-3
    )
    assert pd.read_csv(job / "calibration" / "vol_errors.csv").error_bp.abs().max() < 0.01


def test_the_currencys_overnight_index_is_ores_and_must_be_one(import_ore, job, capsys):
    assert import_ore(Run.of(GOOD)) == 0
    text = (job / "job.toml").read_text()
    assert '[market.overnight_indices]\nEUR = "EUR-EONIA"' in text
    (job / "job.toml").write_text(text.replace('EUR = "EUR-EONIA"', 'EUR = "SOFR"'))
    assert main(["check", str(job)]) == 2
    assert "market.overnight_indices" in capsys.readouterr().err


def test_a_funding_curve_is_carried_whole_and_a_csas_currency_is_held(import_ore, job):
    dollars = csa("MIXED").replace("<CSACurrency>EUR", "<CSACurrency>USD")
    assert import_ore(Run.of(GOOD, netting=dollars).with_xva(fva="Y", fvaBorrowingCurve="EUR-6M")) == 0
    book = load_book(job)
    spreads = book.settings.metrics.funding_spread
    assert book.netting_sets["MIXED"].margin_currency == "USD" and len(set(spreads.values())) > 1

    # That curve also projects this swap's index, which reaches the job by another way, as quotes.
    shutil.rmtree(job)
    assert import_ore(Run.of(swap("SWAP", "EUR-EURIBOR-6M"))) == 0
    market, times = load_book(job).market, np.arange(1.0, 6.0)
    basis = market.projection("EURIBOR-6M") / market.discount["EUR"]
    np.testing.assert_allclose(book.metrics.borrowing(times), basis(times), rtol=1e-6)
