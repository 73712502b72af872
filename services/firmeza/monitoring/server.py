"""A worker's own port: `/healthz`, `/readyz` and `/metrics`."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from firmeza.errors import UnavailableError
from firmeza.monitoring.metrics import CONTENT_TYPE, database_answers, exposition
from firmeza.store.database import Database
from firmeza.stream.consumer import Progress


@contextmanager
def serving(database: Database, progress: Progress, host: str, port: int) -> Iterator[str]:
    """Answer while the block lasts, and yield the address."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, kind, body = _answer(self.path.partition("?")[0], database, progress)
            with suppress(ConnectionError):
                self.send_response(status)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            pass

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise UnavailableError(f"cannot listen on {host}:{port}: {error.strerror}; choose another --port") from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="monitoring").start()
    try:
        yield f"{host}:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def _answer(path: str, database: Database, progress: Progress) -> tuple[int, str, bytes]:
    if path == "/metrics":
        return 200, CONTENT_TYPE, exposition(database, progress)
    if path == "/healthz":
        checks = {"alive": True}
    elif path == "/readyz":
        checks = {"database": database_answers(database), "kafka": progress.connected()}
    else:
        return 404, "text/plain", b"Try /healthz, /readyz or /metrics.\n"
    return 200 if all(checks.values()) else 503, "application/json", json.dumps(checks).encode()
