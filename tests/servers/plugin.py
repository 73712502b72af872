"""Fixtures for the real servers. Each pytest process starts its own, so a test may stop and start them."""

from contextlib import ExitStack

import pytest

from tests.servers.cache import ServerUnavailableError
from tests.servers.kafka import kafka_server
from tests.servers.timescale import timescale_server
from tests.support import unavailable


def _running(server):
    with ExitStack() as stack:
        try:
            started = stack.enter_context(server)
        except ServerUnavailableError as error:
            unavailable(str(error))
        yield started


@pytest.fixture(scope="session")
def kafka():
    yield from _running(kafka_server())


@pytest.fixture(scope="session")
def timescale():
    yield from _running(timescale_server())


@pytest.fixture
def timescale_url(timescale):
    """An empty database that has the extension."""
    from tests.conftest import fresh_database

    with fresh_database(timescale.url) as url:
        yield url


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that use a server, and keep those that use Kafka in one process, with one broker."""
    for item in items:
        if {"kafka", "timescale"} & set(item.fixturenames):
            item.add_marker(pytest.mark.services)
        if "kafka" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("kafka"))
