"""Serve the console and the API until told to stop."""

import errno
import signal
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

import uvicorn

from firmeza.errors import InputError, UnavailableError
from firmeza.store.database import Database
from firmeza.web.app import create_app
from firmeza.web.protection import is_loopback

HOST, PORT = "127.0.0.1", 8000


def serve(
    database: Database,
    host: str = HOST,
    port: int = PORT,
    *,
    demo: bool = False,
    allow_hosts: Collection[str] = (),
    ready: Callable[[str], None] = lambda url: None,
) -> None:
    """Call `ready` with the console's address once it answers, and return on SIGINT or SIGTERM."""
    with serving(database, host, port, demo=demo, allow_hosts=allow_hosts) as url:
        stops = (signal.SIGINT, signal.SIGTERM)
        earlier = [signal.signal(number, signal.default_int_handler) for number in stops]
        try:
            ready(url)
            while True:
                # The signal may reach another thread, and is then handled only when this one wakes.
                time.sleep(0.2)
        except KeyboardInterrupt:
            pass
        finally:
            for number, handler in zip(stops, earlier, strict=True):
                signal.signal(number, handler)


@contextmanager
def serving(
    database: Database, host: str = HOST, port: int = PORT, *, demo: bool = False, allow_hosts: Collection[str] = ()
) -> Iterator[str]:
    """Serve from a thread while the block lasts, and yield the address. Port 0 takes any that is free."""
    if demo and (allow_hosts or not is_loopback(host)):
        raise InputError("the demo lets anyone in with no password, so it serves only on loopback, such as 127.0.0.1")
    app = create_app(database, demo=demo, hosts=allow_hosts if allow_hosts or is_loopback(host) else None)
    config = uvicorn.Config(
        app, log_config=None, access_log=False, server_header=False, lifespan="off", ws="none",
        timeout_keep_alive=30, timeout_graceful_shutdown=10,
    )  # fmt: skip
    server = uvicorn.Server(config)
    with listen(host, port) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), name="web")
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise UnavailableError("the web server did not start")
            shown = {"0.0.0.0": HOST, "::": "::1"}.get(host, host)
            yield f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def listen(host: str, port: int) -> socket.socket:
    """A listening socket, or the reason why not."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise UnavailableError(f"port {port} is in use: choose another with --port") from None
        raise UnavailableError(f"cannot listen on {host}, port {port}: {error}") from None
    # Connections inherit this. Without it, a small response on a kept connection waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
