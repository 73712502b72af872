"""PostgreSQL 17 with TimescaleDB: Debian's package where it is installed, else Debian 13 under chroot."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.servers.cache import ServerUnavailableError, cached, need, run
from tests.support import free_port, wait_until

BIN = "/usr/lib/postgresql/17/bin"
EXTENSION = "usr/share/postgresql/17/extension/timescaledb.control"
NOBODY = 65534


def install():
    """The root of a system that has the server."""
    return Path("/") if Path("/", EXTENSION).exists() else cached("timescale-trixie", _bootstrap)


def _bootstrap(folder):
    if os.geteuid():
        raise ServerUnavailableError("install postgresql-17-timescaledb, or run as root so that debootstrap can")
    sources = run(need("apt-get"), "indextargets", "--no-release-info", "--format", "$(REPO_URI)").split()
    mirrors = [source for source in sources if source.rstrip("/").endswith("/debian")]
    packages = "--include=postgresql-17,postgresql-17-timescaledb"
    run(need("debootstrap"), "--variant=minbase", packages, "trixie", folder, *mirrors[:1])
    shutil.rmtree(folder / "var/cache/apt/archives")


class Timescale:
    """One server. `url` names its superuser, whom loopback admits with no password. Grafana's roles need theirs."""

    def __init__(self, root, folder, durable):
        self.port = free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self.process = None
        self._log = folder / "log"
        self._data = f"/{folder.relative_to(root)}/data"
        self._as_owner = [] if os.geteuid() else [need("chroot"), f"--userspec={NOBODY}:{NOBODY}", str(root)]
        if self._as_owner:
            os.chown(folder, NOBODY, NOBODY)
        options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C.UTF-8", "--no-sync"]
        run(*self._as_owner, f"{BIN}/initdb", *options, self._data)
        settings = {
            "port": self.port,
            "listen_addresses": "'127.0.0.1'",
            "unix_socket_directories": "''",
            "shared_preload_libraries": "timescaledb",
            "dynamic_shared_memory_type": "sysv",
            "timescaledb.max_background_workers": 0,
            "max_connections": 200,
            "shared_buffers": "512MB",
            "max_wal_size": "4GB",
            "fsync": "on" if durable else "off",
        }
        with (folder / "data/postgresql.conf").open("a") as file:
            file.writelines(f"{name} = {value}\n" for name, value in settings.items())
        access = folder / "data/pg_hba.conf"
        access.write_text('host all "/_(reader|g_.*)$" 127.0.0.1/32 scram-sha-256\n' + access.read_text())

    def start(self):
        with self._log.open("a") as log:
            command = [*self._as_owner, f"{BIN}/postgres", "-D", self._data]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._answers, what="TimescaleDB")

    def stop(self):
        """Stop as a crash does: with no checkpoint, so that the next start recovers from the log."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def _answers(self):
        assert self.process.poll() is None, self._log.read_text()[-2000:]
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True


@contextmanager
def timescale_server(*, durable=False):
    """A running server, in which every new database has the extension. With `durable` it waits for the disk."""
    root = install()
    with tempfile.TemporaryDirectory(prefix="firmeza-timescale-", dir=root / "tmp") as folder:
        server = Timescale(root, Path(folder), durable)
        try:
            server.start()
            with psycopg.connect(server.url, dbname="template1", autocommit=True) as connection:
                connection.execute("CREATE EXTENSION timescaledb")
            yield server
        finally:
            server.stop()
