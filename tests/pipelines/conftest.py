import os

import pytest

import cvagraph
from tests.browser import chromium, find_chromium
from tests.pipelines.reporting.books import awkward_book


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        refuse = pytest.fail if os.environ.get("CVAGRAPH_REQUIRE_BROWSER") == "1" else pytest.skip
        refuse("the tests of the pages need Chromium on PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """It fails its test on a console error, a dialog, or a request that leaves this machine."""
    context, mishaps = browser.new_context(viewport={"width": 1280, "height": 900}), []
    context.set_default_timeout(60_000)
    page = context.new_page()
    local = ("http://127.0.0.1:", "file:", "data:")
    page.on("console", lambda message: message.type == "error" and mishaps.append(message.text))
    page.on("pageerror", lambda error: mishaps.append(str(error)))
    page.on("dialog", lambda dialog: (mishaps.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith(local) or mishaps.append(request.url))
    yield page
    context.close()
    assert mishaps == []


@pytest.fixture(scope="session")
def stored(client, tmp_path_factory):
    """A run of the awkward book, read back from its files."""
    return cvagraph.open_run(cvagraph.run(awkward_book(), tmp_path_factory.mktemp("awkward"), client).path)
