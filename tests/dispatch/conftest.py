import pytest

from firmeza.store.connection import connect


@pytest.fixture
def connection(database):
    with connect(database.conninfo) as opened:
        yield opened
