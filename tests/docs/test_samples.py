"""Every `sh` and `python` block of the manual, run in the order of its page."""

import re
import runpy
import shlex
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

import cvagraph
from cvagraph.cli import main
from cvagraph.cli.commands.demo import SAMPLE_BOOK
from cvagraph_core.trades.trade import PRODUCTS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def named(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder, but for `book/`: the sample book, cut down to a swap per netting set."""
    trades = pd.read_csv(SAMPLE_BOOK / "trades.csv", dtype=str).query("type == 'swap'")
    job = cvagraph.Job.load(SAMPLE_BOOK).with_tables(trades=trades.groupby("netting_set").head(1))
    job = job.with_settings({"simulation": {"paths": 256, "grid": "10x1Y"}})
    (tmp_path / "book").mkdir()
    for name, data in job.files().items():
        (tmp_path / "book" / name).write_bytes(data)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    products = dict(PRODUCTS)
    yield
    for name in set(PRODUCTS) - set(products):
        del PRODUCTS._entries[name]


def serve_and_fetch(words):
    command = [sys.executable, "-u", "-m", *words, "--port", "0"]  # the usual port may be taken
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            address = next(
                found for line in server.stdout if (found := re.search(r"http://127\.0\.0\.1\S+", line))
            )
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert direct.open(address[0], timeout=60).status == 200
        finally:
            server.send_signal(signal.SIGINT)


def run_shell(script):
    """cvagraph runs in this process, to save its start-up. The CI script does the installing for real."""
    for command in re.findall(
        r"^.*<<'?EOF'?\n(?s:.*?)^EOF$|^\S.*$", script.replace("\\\n", " "), re.MULTILINE
    ):
        words = shlex.split(command.partition("\n")[0], comments=True)
        if words[:1] == ["make"]:
            subprocess.run(["make", "--dry-run", *words[1:]], cwd=ROOT, check=True, capture_output=True)
        elif words[:1] == ["source"] or words[:2] == ["pip", "install"]:
            assert command.partition("#")[0].strip() in (ROOT / ".ci/run").read_text()
        elif words[:2] == ["cvagraph", "dashboard"]:
            serve_and_fetch(words)
        elif words[:1] == ["cvagraph"] and not re.search(r"[|>&$*]", command):
            assert main(words[1:]) == 0, command
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", command], check=True)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=named)
def test_the_pages_samples_run(page, scratch):
    names = {}
    for number, (language, code) in enumerate(BLOCK.findall(page.read_text())):
        if language == "sh":
            run_shell(code)
        else:
            Path(f"sample_{number}.py").write_text(code)
            names = runpy.run_path(f"sample_{number}.py", names, "__main__")


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_the_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_diffs_on_extending_fit_the_source():
    diffs = re.findall(r"^```diff\n(.*?)^```", (ROOT / "docs/extending.md").read_text(), re.DOTALL | re.M)
    _, *files = re.split(r"^--- a/(.*)\n\+\+\+ .*\n", "".join(diffs), flags=re.MULTILINE)
    assert files
    for name, hunks in zip(files[::2], files[1::2], strict=True):
        for hunk in re.split(r"^@@.*\n", hunks, flags=re.MULTILINE)[1:]:
            before = "\n".join(line[1:] for line in hunk.splitlines() if not line.startswith("+"))
            assert before in (ROOT / name).read_text(), name


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_the_modules_that_a_page_names_exist(page):
    folders = ("pipelines", "storage", "platform", "tests", "deploy")
    modules = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    for name in re.findall(r"`([\w/]+\.py)`", page.read_text()):
        assert any(module.endswith(f"/{name}") for module in modules), name
