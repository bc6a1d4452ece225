"""Serves the page to this machine alone."""

import asyncio
import threading
from concurrent.futures import Future
from html import escape
from typing import Any
from weakref import WeakSet

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform

from hbeta.errors import InputError
from solvers.cases.case import Case
from solvers.live.page import Page

_ADDRESS = "127.0.0.1"
# Bokeh starts from an inline script, and builds its callbacks as functions.
_POLICY = "default-src 'self' blob: data: 'unsafe-inline' 'unsafe-eval'; connect-src 'self' ws://{0}"


class _Policy(OutputTransform):
    """The browser then refuses anything from another origin."""

    def __init__(self, request: Any) -> None:
        self._host = request.host

    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
        headers["Content-Security-Policy"] = _POLICY.format(self._host)
        for name in [name for name in headers if name.lower().startswith("access-control-")]:
            del headers[name]
        return status_code, headers, chunk


class _OwnOrigin(BokehTornado):  # type: ignore[misc]
    """Another name for this address, or a request from another site's page, is refused."""

    hosts: list[str]

    def find_handler(self, request: Any, **keywords: Any) -> Any:
        own = f"http://{request.host}"
        if request.host not in self.hosts or request.headers.get("Origin", own) != own:
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **keywords)

    def resources(self, absolute_url: Any = None) -> Resources:
        """From this server, whatever the environment says."""
        return Resources(mode="server", root_url="/", components=["bokeh", "bokeh-widgets"], log_level="error")


class Explorer:
    """A page that is being served at `url`, until `stop`. A notebook shows it in place."""

    def __init__(self, case: Case, port: int, threads: int | None) -> None:
        try:
            self._sockets = bind_sockets(port, _ADDRESS)
        except OSError as error:
            raise InputError(
                f"Cannot listen on port {port}: {error.strerror}. Choose another, or leave it out."
            ) from None
        self.port: int = self._sockets[0].getsockname()[1]
        self.url, self._pages = f"http://{_ADDRESS}:{self.port}/", WeakSet[Page]()
        handler = FunctionHandler(lambda document: self._pages.add(Page(case, threads, document)))
        started: Future[Any] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(Application(handler), started)), daemon=True
        )
        self._thread.start()
        self._loop, self._stopping = started.result()

    async def _serve(self, application: Application, started: Future[Any]) -> None:
        try:
            hosts = [f"{name}:{self.port}" for name in (_ADDRESS, "localhost")]
            site = _OwnOrigin({"/": application}, extra_websocket_origins=hosts, transforms=[_Policy])
            site.hosts, http = hosts, HTTPServer(site)
            http.add_sockets(self._sockets)
            (server := BaseServer(IOLoop.current(), site, http)).start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result((asyncio.get_running_loop(), stopping := asyncio.Event()))
        await stopping.wait()
        for page in list(self._pages):
            page.close()
        server.stop()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()

    def wait(self) -> None:
        """Until it is stopped, or Ctrl-C."""
        while self._thread.is_alive():
            self._thread.join(0.5)

    def __repr__(self) -> str:
        return f"<Exploring at {self.url}>"

    def _repr_html_(self) -> str:
        return f'<iframe src="{escape(self.url)}" width="100%" height="800" style="border: 0"></iframe>'
