"""Who may see the dashboard, and what it says about runs that it cannot show. No browser is needed."""

import json
import shutil
import signal
import subprocess
import sys
from http.cookiejar import CookieJar
from urllib.error import HTTPError
from urllib.request import HTTPCookieProcessor, Request, build_opener

import pytest

from cvagraph import CvagraphError
from cvagraph.cli import main
from cvagraph.dashboard.catalog import RunCatalog
from cvagraph.dashboard.server import TOKEN_VARIABLE, serving
from cvagraph_storage.folder import RunFolder
from tests.jobs import forward, small_job

TOKEN = "a-token-for-this-test"


def get(url, opener=None, **headers):
    try:
        with (opener or build_opener()).open(Request(url, headers=headers)) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read().decode()


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored.path, tmp_path / "run")


def test_the_command_serves_on_loopback_until_it_is_interrupted(stored):
    command = [sys.executable, "-m", "cvagraph", "dashboard", stored.path, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:")
            assert f"{stored.totals['cva_w']:,.0f}" in get(url)[1]
        finally:
            server.send_signal(signal.SIGINT)
        assert "Traceback" not in server.communicate()[1]
    assert server.returncode == 0


@pytest.mark.parametrize(("token", "message"), [("", "needs a token"), ("short", "too easy to guess")])
def test_listening_beyond_loopback_is_refused_without_a_good_token(
    tmp_path, monkeypatch, capsys, token, message
):
    monkeypatch.setenv(TOKEN_VARIABLE, token)

    assert main(["dashboard", str(tmp_path), "--listen", "0.0.0.0"]) == 1
    assert message in capsys.readouterr().err


def test_a_token_is_given_once_and_guards_pages_parts_and_downloads(client, stored):
    with serving(RunCatalog(stored.path, client), "127.0.0.1", 0, TOKEN) as url:
        addresses = [url, f"{url}book?download=counterparties", f"{url}book?part=counterparties"]
        for address in [*addresses, f"{url}?token=wrong"]:
            status, text = get(address)
            assert (status, "ACME" in text) == (403, False)
        browser = build_opener(HTTPCookieProcessor(CookieJar()))
        assert get(f"{url}?token={TOKEN}", browser)[0] == 200
        assert all("ACME" in get(address, browser)[1] for address in addresses)


def test_without_a_token_only_loopback_names_are_answered(client, stored):
    with serving(RunCatalog(stored.path, client), "127.0.0.1", 0) as url:
        assert get(url, Host="localhost:9000")[0] == 200
        assert get(url, Host="elsewhere.invalid")[0] == 403


def test_a_mistaken_address_gets_an_explanation(client, stored):
    explanations = {
        "netting-set?name=LEGACI": "Did you mean &#34;LEGACY",
        "netting-set?name=CSA&date=1999-01-01": "not one of the dates",
        "netting-set?name=CSA&part=row": "has no part",
        "book?run=..": "is unknown",
        "what-if?type=swop": "Did you mean &#34;swap",
        "sensitivities": "cvagraph risk",
        "boook": "Did you mean &#34;book",
    }
    with serving(RunCatalog(stored.path, client), "127.0.0.1", 0) as url:
        for address, explanation in explanations.items():
            status, text = get(url + address)
            assert status in (400, 404) and explanation in text, address
        with pytest.raises(CvagraphError, match="--port 0"), serving(None, "127.0.0.1", int(url[17:-1])):
            pass


def test_a_folder_without_runs_is_refused(client, tmp_path):
    with pytest.raises(CvagraphError, match="holds no run"):
        RunCatalog(str(tmp_path), client)


def test_an_incomplete_run_is_shown_as_incomplete_and_without_figures(client, stored, copy):
    (copy / "manifest.json").write_text(json.dumps({**stored.manifest, "state": "running"}))
    with serving(RunCatalog(str(copy), client), "127.0.0.1", 0) as url:
        for address in ("", "netting-set?name=CSA", "book?download=counterparties"):
            _, text = get(url + address)
            assert "is not complete" in text and "ACME" not in text


def test_a_lost_chunk_is_an_error_and_never_a_picture(client, copy):
    next(path for path in (copy / "cube.zarr/value/c").rglob("*") if path.is_file()).unlink()
    with serving(RunCatalog(str(copy), client), "127.0.0.1", 0) as url:
        status, text = get(f"{url}netting-set?name=CSA&part=fan")

    assert status == 400 and "is missing" in text


def test_a_netting_set_reads_only_its_own_chunks(client, run_job, monkeypatch):
    sets = [{"netting_set": f"N{k}", "counterparty": "CPTY", "collateral": "one-way"} for k in range(40)]
    run = run_job(small_job([forward(f"T{k}", netting_set=f"N{k}") for k in range(40)], netting_sets=sets))
    read, read_bytes = [], RunFolder.read_bytes
    monkeypatch.setattr(
        RunFolder, "read_bytes", lambda self, name: read.append(name) or read_bytes(self, name)
    )

    with serving(RunCatalog(run.path, client), "127.0.0.1", 0) as url:
        assert get(url)[0] == 200
        assert not [name for name in read if "/value/" in name]
        for part in ("figures", "uncollateralised", "fan", "distribution"):
            assert get(f"{url}netting-set?name=N17&threshold=1000&part={part}")[0] == 200

    place = list(run.cube["netting_set"].to_numpy()).index("N17") // run.manifest["shape"]["chunk_sets"]
    assert {name.split("/")[3] for name in read if "value/c/" in name} == {str(place)}
