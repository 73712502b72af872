"""Review sensors and recalibrate models as they fall due, in one process at a time."""

import threading

from firmeza.store.connection import Lock, connect, try_lock
from firmeza.store.database import Database

_FIRST_S, _EVERY_S = 30.0, 300.0


def run(database: Database, stop: threading.Event) -> None:
    wait_s = _FIRST_S
    while not stop.wait(wait_s):
        from firmeza.calibration.schedule import do_due

        with connect(database.conninfo) as connection:
            if try_lock(connection, Lock.CALIBRATION, session=True):
                do_due(database, stop)
        wait_s = _EVERY_S
