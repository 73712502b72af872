"""`firmeza serve`, `user` and `token`, run as a user runs them."""

import re
import signal
import subprocess

import httpx
import pytest

from firmeza.store.database import open_database
from firmeza.web.server import listen
from tests.builders import store
from tests.support import FIRMEZA, environment, firmeza, rows_of, wait_until
from tests.web import fleet
from tests.web.conftest import PASSWORD, csrf_of


def test_from_an_empty_folder_to_live_figures_and_a_clean_stop(tmp_path):
    command = [*FIRMEZA, "serve", "--port", "0"]
    with subprocess.Popen(command, env=environment(FIRMEZA_DATA=tmp_path), stderr=subprocess.PIPE, text=True) as server:
        try:
            url, link, key = next(
                filter(None, (re.search(r"(http://\S+)(/setup\?key=(\S+))", line) for line in server.stderr))
            ).groups()
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
                form = {"csrf": csrf_of(client.get(link)), "name": "sala", "password": PASSWORD, "again": PASSWORD}
                assert client.post("/setup", data=form | {"key": "guess"}).status_code == 403
                assert client.post("/setup", data=form | {"key": key}).status_code == 303
                assert client.get(link).status_code == 403

                with open_database(folder=tmp_path) as database:
                    store(database, fleet.PLANTS)
                token = firmeza("token", "create", "scada", "--plant", "A", FIRMEZA_DATA=tmp_path).stdout.strip()
                reading = fleet.event(time=fleet.MARCH("12:00"), span_s=600, power_mw=30)
                client.post("/api/v1/readings", json=[reading], headers={"Authorization": f"Bearer {token}"})
                months = wait_until(lambda: client.get("/api/v1/months?plant=A").json())
                assert months[0]["injected_mwh"] == pytest.approx(5)
        finally:
            server.send_signal(signal.SIGTERM)
        assert "Traceback" not in server.stderr.read()
    assert server.returncode == 0
    assert not (tmp_path / "postgres/postmaster.pid").exists()


def test_a_port_in_use_is_reported_before_anything_starts(tmp_path):
    with listen("127.0.0.1", 0) as taken:
        done = firmeza("serve", "--port", taken.getsockname()[1], check=False, FIRMEZA_DATA=tmp_path)
    assert done.returncode == 1 and "is in use" in done.stderr
    assert not list(tmp_path.iterdir())


def test_users_are_added_changed_and_listed(database, database_url):
    store(database, fleet.PLANTS)

    def add(password):
        command = [*FIRMEZA, "user", "add", "norte", "--role", "generator", "--owner", "Norte", "--password-stdin"]
        variables = environment(FIRMEZA_DATABASE_URL=database_url)
        return subprocess.run(command, env=variables, input=password + "\n", capture_output=True, text=True)

    assert "12 to 1,000 characters" in add("short").stderr
    assert add(PASSWORD).returncode == 0
    assert database.query("SELECT password_hash FROM account")[0]["password_hash"].startswith("scrypt$32768$8$3$")
    firmeza("user", "role", "norte", "generator", "--plant", "B", FIRMEZA_DATABASE_URL=database_url)
    (user,) = rows_of(firmeza("user", "list", FIRMEZA_DATABASE_URL=database_url).stdout)
    assert (user["name"], user["role"], user["owner"], user["plants"]) == ("norte", "generator", "", "B")
