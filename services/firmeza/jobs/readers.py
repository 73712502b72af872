"""End the queries of Grafana's roles that have outlasted their timeout."""

import logging
import threading

from firmeza.store import readers
from firmeza.store.database import Database

log = logging.getLogger(__name__)
_EVERY_S = 10.0


def run(database: Database, stop: threading.Event) -> None:
    while not stop.wait(_EVERY_S):
        with database.pool.connection() as connection:
            for role in readers.end_overlong(connection):
                log.warning("ended a transaction of the role %s after %d s", role, readers.LONGEST_S)
