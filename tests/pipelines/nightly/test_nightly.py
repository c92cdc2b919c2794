import json
import re
import shutil

import pytest

import cvagraph
from cvagraph.cli import main
from cvagraph.engine.engine import Engine
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.latest import run_folder
from cvagraph_storage.lease import hold
from tests.jobs import swap
from tests.nightly_job import COUNTERPARTIES, NETTING_SETS, TRADES, curves, nightly_job, saved
from tests.stores import s3  # noqa: F401

LATER = [trade | {"start": "2025-02-17"} if trade["type"] == "swap" else trade for trade in TRADES]


@pytest.fixture
def runs(tmp_path):
    return tmp_path / "runs"


@pytest.fixture
def night(tmp_path, runs, capsys):
    """Runs the nightly job for a day in January. Returns its exit status, and its log by event."""

    def run(day, *options, out=runs, **tables):
        job = nightly_job(paths=64, **{"trades": LATER} | tables).with_settings({"as_of": f"2025-01-{day}"})
        status = main(["nightly", str(saved(job, tmp_path / "job")), "--out", str(out), *map(str, options)])
        lines = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
        assert all({"time", "level", "event"} <= line.keys() for line in lines)
        return status, {line["event"]: line for line in lines}

    return run


def latest(runs):
    return run_folder(f"{runs}/latest").url.rpartition("/")[2]


def gauges(file):
    samples = [line for line in file.read_text().splitlines() if not line.startswith("#")]
    label = r'[a-z_]+="([^"\\\n]|\\["\\n])*"'
    assert all(re.fullmatch(rf"cvagraph_[a-z_]+(\{{{label}(,{label})*\}})? \S+", line) for line in samples)
    return {
        name.removeprefix("cvagraph_"): float(value) for name, value in (s.rsplit(" ", 1) for s in samples)
    }


def test_latest_and_the_metrics_follow_success_and_survive_failure(night, runs, monkeypatch):
    assert night(15)[0] == 0
    first, totals = gauges(runs / "metrics.prom"), cvagraph.open_run(runs / "latest").totals
    assert first['adjustment{currency="EUR",measure="cva_w"}'] == totals["cva_w"]
    assert (first["exit_status"], first["as_of_timestamp_seconds"], first["trades"]) == (0, 1736899200, 6)

    status, log = night(16, trades=[swap(index="NONE", netting_set="PLAIN")])
    assert (status, log["refused"]["problems"][0]["column"]) == (2, "index")
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "reduce", lambda *_: 1 / 0)
        status, log = night(16)
    assert (status, "ZeroDivisionError" in log["failed"]["traceback"]) == (1, True)
    failed = gauges(runs / "metrics.prom")
    assert (latest(runs), failed["exit_status"]) == ("2025-01-15", 1)
    assert failed["last_success_timestamp_seconds"] == first["last_success_timestamp_seconds"]

    assert night(16)[0] == 0
    assert latest(runs) == "2025-01-16"
    assert cvagraph.open_run(runs / "latest").manifest["tasks_resumed"] == 2


def test_a_repeat_is_a_warning_a_correction_is_a_new_run_and_a_backfill_is_not_the_latest(night, runs):
    night(15)
    status, log = night(15)
    assert (status, log["unchanged"]["level"]) == (0, "warning")
    night(15, curves=curves(hazard=0.03))
    night(14)
    assert RunFolder(runs).list() == ["2025-01-14", "2025-01-15", "2025-01-15.2", "latest", "metrics.prom"]
    assert latest(runs) == "2025-01-15.2"


def test_retention_deletes_only_its_own_complete_runs(night, runs, client, tmp_path, monkeypatch):
    for day in (10, 11, 12):
        night(day)
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "reduce", lambda *_: 1 / 0)
        night("09")
    cvagraph.run(nightly_job(paths=64), runs / "2025-01-01", client)
    shutil.copytree(runs / "2025-01-10", runs / "2025-01-02")
    shutil.copytree(runs / "2025-01-10", runs / "year-end")
    (runs / "2025-01-11/notes.txt").write_text("mine")
    night("03", out=tmp_path / "archive")
    (runs / "2025-01-03").symlink_to(tmp_path / "archive/2025-01-03")
    before = set(RunFolder(runs).list())

    assert night(13, "--keep", 2)[0] == 0
    assert set(RunFolder(runs).list()) == before - {"2025-01-10"} | {"2025-01-13"}
    assert RunFolder(runs / "2025-01-11").list() == ["notes.txt"]
    assert (runs / "2025-01-09/cube.zarr").exists()
    for name in ("2025-01-01", "2025-01-02", "2025-01-03", "2025-01-12", "year-end"):
        assert main(["verify", str(runs / name)]) == 0


def test_a_second_attempt_at_once_is_refused_and_leaves_the_metrics(night, runs):
    with hold(RunFolder(runs)):
        status, log = night(15)
    assert (status, "Another run is writing" in log["failed"]["message"]) == (1, True)
    assert RunFolder(runs).list() == []


def test_a_store_that_cannot_be_written_shows_in_metrics_kept_elsewhere(night, tmp_path):
    (tmp_path / "file").touch()
    assert night(15, "--metrics", tmp_path / "cva.prom", out=tmp_path / "file/runs")[0] == 1
    assert gauges(tmp_path / "cva.prom")["exit_status"] == 1


def test_breaches_are_the_dates_on_which_pfe_is_above_the_limit(night, runs):
    odd = 'FUND "A"\\'
    night(15)
    profiles = cvagraph.open_run(runs / "latest").table("counterparty_profiles")
    assert "breaches" not in cvagraph.open_run(runs / "latest").manifest["tables"]
    pfe = {name: rows.set_index("date")["pfe_95"] for name, rows in profiles.groupby("counterparty")}
    limit = 0.8 * pfe["FUND"].max()
    limited = [
        COUNTERPARTIES[0] | {"pfe_limit": pfe["CPTY"].max()},
        COUNTERPARTIES[1] | {"counterparty": odd, "proxy": "FUND", "pfe_limit": limit},
    ]
    sets = [row | {"counterparty": odd} if row["counterparty"] == "FUND" else row for row in NETTING_SETS]
    status, log = night(15, counterparties=limited, netting_sets=sets)

    (breach,) = cvagraph.open_run(runs / "latest").table("breaches").to_dict("records")
    above = pfe["FUND"][pfe["FUND"] > limit].index
    assert (status, breach["counterparty"], log["breach"]["counterparty"]) == (0, odd, odd)
    assert (breach["first_breach"], breach["last_breach"]) == (above[0], above[-1])
    assert (breach["peak_date"], breach["excess"]) == (pfe["FUND"].idxmax(), pytest.approx(limit / 4))
    assert gauges(runs / "metrics.prom")["pfe_breaches"] == 1

    night(16, counterparties=[COUNTERPARTIES[0] | {"pfe_limit": 1e12}, COUNTERPARTIES[1]])
    assert cvagraph.open_run(runs / "latest").table("breaches").empty


def test_on_s3_latest_is_a_file_and_retention_works(night, s3):  # noqa: F811
    for day in (15, 16):
        assert night(day, "--keep", 1, out=s3)[0] == 0
    assert RunFolder(s3).list() == ["2025-01-16", "latest", "metrics.prom"]
    assert RunFolder(s3).read_bytes("latest") == b"2025-01-16\n"
    assert cvagraph.open_run(f"{s3}/latest").manifest["as_of"] == "2025-01-16"
