"""An ASGI application on uvicorn, on a thread of its own."""

import asyncio
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from betimes.base.errors import BetimesError, error_context
from betimes.files import limits

CLOSING_SECONDS = 5


class _Protocol(HttpToolsProtocol):
    """httptools is the quicker parser, but would gather headers without end."""

    _head_bytes: int | None = 0

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            if self._head_bytes > limits.HEADER_BYTES:
                self.send_400_response("The headers are too long.")
                return
            self._head_bytes += len(data)
        super().data_received(data)

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()


def bind(host: str, port: int) -> socket.socket:
    """Bound here, and not by uvicorn, so that a port in use gets one clear message."""
    with error_context(f"{host}, port {port}"):
        name = "127.0.0.1" if host.lower() == "localhost" else host
        try:
            found = socket.getaddrinfo(
                name, port, proto=socket.IPPROTO_TCP, type=socket.SOCK_STREAM
            )
        except UnicodeError:
            raise BetimesError("this is no name or address") from None
        family, kind, protocol, _, address = found[0]
        # asyncio turns Nagle's delay off only where a socket names its protocol.
        listener = socket.socket(family, kind, protocol)
        try:
            if sys.platform != "win32":  # There it would let two servers share a port.
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
        except OSError:
            listener.close()
            raise
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def listening(app: ASGIApp, listener: socket.socket) -> Iterator[threading.Thread]:
    """Serve until the block ends. Requests are not logged, as their paths hold users' text."""
    config = uvicorn.Config(
        app,
        http=_Protocol,
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=limits.CONNECTIONS,
        timeout_graceful_shutdown=CLOSING_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(
        target=lambda: asyncio.run(server.serve([listener])), name="betimes server", daemon=True
    )
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise BetimesError(f"{url_of(listener)}: the server could not start")
            time.sleep(0.005)
        yield thread
    finally:
        server.should_exit = True
        thread.join()
