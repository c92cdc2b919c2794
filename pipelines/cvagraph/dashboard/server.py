"""The dashboard's web server, and who may use it."""

import asyncio
import hashlib
import hmac
import logging
import socket
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlencode

from bokeh.settings import settings as bokeh_settings
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, RequestHandler, StaticFileHandler

from cvagraph.dashboard.catalog import RunCatalog
from cvagraph.dashboard.view import VIEWS, View
from cvagraph.reporting.pages.rendering import STATIC, render, render_part
from cvagraph_core.problems import CvagraphError, unknown

TOKEN_VARIABLE = "CVAGRAPH_DASHBOARD_TOKEN"
_SHORTEST_TOKEN = 16
_COOKIE = "cvagraph"
_HEADERS = {
    # Bokeh writes its own styles into the page. Nothing may come from, or go to, another host.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def check_access(address: str, token: str | None) -> None:
    if token is not None and len(token) < _SHORTEST_TOKEN:
        raise CvagraphError(
            f"{TOKEN_VARIABLE} is too easy to guess. Give it at least {_SHORTEST_TOKEN} characters."
        )
    if token is None and not _is_loopback(address):
        raise CvagraphError(
            f'Listening on "{address}" would show the book to other machines, so it needs a token. '
            f"Put one of at least {_SHORTEST_TOKEN} characters in {TOKEN_VARIABLE}."
        )


@contextmanager
def serving(catalog: RunCatalog, address: str, port: int, token: str | None = None) -> Iterator[str]:
    """Serve from a thread of its own. Gives the dashboard's URL."""
    check_access(address, token)
    try:
        sockets = bind_sockets(port, address)
    except OSError as error:
        raise CvagraphError(
            f"Cannot listen on {address} port {port}: {error.strerror}. --port 0 takes any free port."
        ) from error
    started: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()
    thread = threading.Thread(
        target=asyncio.run, args=[_serve(catalog, token, sockets, started)], daemon=True
    )
    thread.start()
    loop, stop = started.result()
    try:
        yield f"http://{f'[{address}]' if ':' in address else address}:{sockets[0].getsockname()[1]}/"
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()


async def _serve(
    catalog: RunCatalog, token: str | None, sockets: list[socket.socket], started: Future[Any]
) -> None:
    routes: list[Any] = [
        (r"/static/(\w+\.(?:css|js))", StaticFileHandler, {"path": STATIC}),
        (r"/bokeh/(bokeh\.min\.js)", StaticFileHandler, {"path": bokeh_settings.bokehjs_path() / "js"}),
        (r"/(.*)", _Pages, {"catalog": catalog, "token": token}),
    ]
    # A request may carry the token, so none is logged.
    server, stop = HTTPServer(Application(routes, log_function=lambda handler: None)), asyncio.Event()
    server.add_sockets(sockets)
    started.set_result((asyncio.get_running_loop(), stop))
    await stop.wait()
    server.stop()
    await server.close_all_connections()


class _Pages(RequestHandler):
    def initialize(self, catalog: RunCatalog, token: str | None) -> None:
        self._shelf, self._token = catalog, token

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    async def get(self, path: str) -> None:
        arguments = {
            name: self.get_query_argument(name, strip=False) for name in self.request.query_arguments
        }
        offered = arguments.pop("token", None)
        if refusal := self._refusal(offered):
            return self._apologise(403, refusal)
        if (path := path or "book") not in VIEWS:
            return self._apologise(404, f"The page {unknown(path, VIEWS)}")
        if offered is not None:
            self.set_cookie(_COOKIE, _digest(offered), httponly=True, samesite="Lax")
            return self.redirect(f"{path}?{urlencode(arguments)}".removesuffix("?"))
        part, download = arguments.pop("part", None), arguments.pop("download", None)
        try:
            text = await asyncio.to_thread(_answer, self._shelf, path, arguments, part, download)
        except CvagraphError as error:
            return self._apologise(400, str(error), part)
        except Exception as error:
            logging.getLogger(__name__).exception("Cannot show %s", path)
            return self._apologise(
                500, f"cvagraph failed with {error!r}. Its terminal has the details.", part
            )
        if download:
            self.set_header("Content-Type", "text/csv; charset=utf-8")
            self.set_header("Content-Disposition", f'attachment; filename="{download}.csv"')
        self.write(text)
        return None

    def _refusal(self, offered: str | None) -> str | None:
        if self._token is None:
            # A web page elsewhere can point its own host name at loopback, and then read what answers.
            is_local = _is_loopback(self.request.host_name.strip("[]"))
            return None if is_local else "Without a token, the dashboard answers only to localhost."
        shown = self.get_cookie(_COOKIE, "") if offered is None else _digest(offered)
        if hmac.compare_digest(shown.encode(), _digest(self._token).encode()):
            return None
        return "This dashboard needs its token. Add ?token=... to the address, once."

    def _apologise(self, status: int, message: str, part: str | None = None) -> None:
        self.set_status(status)
        self.write(render_part("dashboard/layout.html", "notice" if part else "apology", message))


def _answer(
    catalog: RunCatalog, path: str, arguments: Mapping[str, str], part: str | None, download: str | None
) -> str:
    view: View = VIEWS[path](catalog, path, arguments)
    is_shown = view.manifest.get("state") == "complete" or not view.needs_a_complete_run
    if not (part or download):
        return render("dashboard/page.html", view=view, template=view.template if is_shown else "incomplete")
    if not is_shown:
        raise CvagraphError("The run is not complete, so it has no figures.")
    if download in view.listings:
        return getattr(view, download).csv
    if part in view.listings and not download:
        return render_part("dashboard/layout.html", "rows", getattr(view, part))
    if part in view.parts and not download:
        return render_part(f"dashboard/{view.template}.html", part, view)
    raise CvagraphError(f'This page has no part "{download or part}".')


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
