"""Databases for tests: one embedded server for the run, and a fresh database in it for each test."""

import uuid
from contextlib import contextmanager

import psycopg
import pytest
from hypothesis import HealthCheck, settings
from psycopg.conninfo import make_conninfo

from firmeza.store.database import open_database
from firmeza.store.embedded import embedded_server

pytest_plugins = ["tests.servers.plugin"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@contextmanager
def fresh_database(server):
    """The connection string of a new, empty database, dropped afterwards."""
    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
    try:
        yield make_conninfo(server, dbname=name)
    finally:
        with psycopg.connect(server, autocommit=True) as admin:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in ("FIRMEZA_SITE", "FIRMEZA_DATABASE_URL", "FIRMEZA_DATA", "FIRMEZA_KAFKA"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    """The embedded server's connection string."""
    with embedded_server(tmp_path_factory.mktemp("postgres")) as conninfo:
        yield conninfo


@pytest.fixture
def database_url(postgres):
    """For commands: pass it as FIRMEZA_DATABASE_URL."""
    with fresh_database(postgres) as url:
        yield url


@pytest.fixture
def database(database_url):
    with open_database(database_url) as opened:
        yield opened


@pytest.fixture(params=["postgres", pytest.param("timescale", marks=pytest.mark.services)])
def any_database(request):
    """A database on plain PostgreSQL, then on TimescaleDB."""
    with open_database(
        request.getfixturevalue("database_url" if request.param == "postgres" else "timescale_url")
    ) as opened:
        yield opened
