"""Opening databases: the embedded server's life, and migrations."""

import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from firmeza.errors import UnavailableError
from firmeza.store.database import open_database
from firmeza.store.migrate import migrations
from tests.support import firmeza, wait_until


def server_pid(folder):
    return int((folder / "postgres/postmaster.pid").read_text().split()[0])


def test_the_embedded_server_is_shared_stopped_by_its_last_user_and_survives_kills(tmp_path):
    folder = tmp_path / "a folder's name"
    pid_file = folder / "postgres/postmaster.pid"
    with open_database(folder=folder) as database:
        database.query("CREATE TABLE kept AS SELECT 7 AS n")
        assert database.query("SHOW listen_addresses") == [{"listen_addresses": ""}]
        firmeza("rejects", FIRMEZA_DATA=folder)
        assert database.query("SELECT n FROM kept") == [{"n": 7}]
    assert not pid_file.exists()

    dies = (
        "import os, sys, pathlib; from firmeza.store.embedded import embedded_server\n"
        "with embedded_server(pathlib.Path(sys.argv[1])): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", dies, folder], check=True)
    orphan = server_pid(folder)
    copy = shutil.copytree(folder, tmp_path / "copy")
    with open_database(folder=copy):
        assert server_pid(copy) != orphan
    assert server_pid(folder) == orphan

    processes = [psutil.Process(orphan), *psutil.Process(orphan).children()]
    os.kill(orphan, signal.SIGKILL)
    wait_until(lambda: not any(process.is_running() for process in processes))
    with open_database(folder=folder) as database:
        assert database.query("SELECT n FROM kept") == [{"n": 7}]
    assert not pid_file.exists()


def test_migrations_apply_once_and_a_later_schema_is_refused(any_database):
    with open_database(any_database.conninfo) as again:
        assert [each["name"] for each in again.query("SELECT name FROM migration ORDER BY name")] == list(migrations())
    any_database.query("INSERT INTO migration (name) VALUES ('999_future')")
    with pytest.raises(UnavailableError, match="later release"), open_database(any_database.conninfo):
        pass


@pytest.mark.parametrize("url", ["postgresql://me:secret@/db?host=/nonexistent", "secret nonsense"])
def test_a_database_that_cannot_be_reached_gives_a_message_without_its_password(url):
    done = firmeza("month", "show", "2025-01", check=False, FIRMEZA_DATABASE_URL=url)
    assert done.returncode == 1
    assert "database" in done.stderr and "secret" not in done.stderr
