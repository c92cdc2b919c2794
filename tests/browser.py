"""Headless Chromium, kept off the network, and ways to read our pages in it."""

import shutil
from contextlib import contextmanager

_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find_chromium():
    return next(filter(None, map(shutil.which, _NAMES)), None)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)
        yield browser
        browser.close()


def settle(page):
    """Wait until every part has come and every chart is drawn."""
    page.wait_for_selector("[aria-busy=true]", state="detached")


def visit(page, url):
    page.goto(url)
    settle(page)


def follow(page, selector):
    with page.expect_navigation():
        page.locator(selector).first.click()
    settle(page)


def number(text):
    return float(text.replace("±", "").replace(",", "").replace("−", "-"))


def tile(page, name):
    """Its figure, and its standard error if it has one."""
    found = page.locator(f'[data-figure="{name}"]').first
    note = found.locator("span").inner_text().split()
    return number(found.locator("b").inner_text()), number(note[1]) if note[:1] == ["±"] else None


def rows(page, section):
    """The texts of a table's cells."""
    return page.locator(f"#{section} tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    )


def drawn(page, title, mark):
    """The columns that Bokeh holds for one mark of one chart."""
    return page.evaluate(
        """([title, mark]) => {
            const { models } = plots.get(document.querySelector(`[data-chart][aria-label^="${title}"]`));
            const { data } = models.roots()[0].renderers.find(each => each.name === mark).data_source;
            const columns = data instanceof Map ? [...data] : Object.entries(data);
            return Object.fromEntries(columns.map(([name, column]) => [name, Array.from(column)]));
        }""",
        [title, mark],
    )
