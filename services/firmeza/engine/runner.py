"""Drive the stages: to the end for a command, or for ever for a service."""

import logging
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor

import psycopg

from firmeza.engine import estimating, measuring, monthly
from firmeza.engine.refit import refit
from firmeza.engine.work import PlantFaultError, Work
from firmeza.store import plants, site, stale
from firmeza.store.connection import Lock, lock, scalar
from firmeza.store.database import Database
from firmeza.store.stale import LAST_ID, STAGES, Stage

log = logging.getLogger(__name__)
Report = Callable[[str, float, float], None]

#: Each stage's function, how many plants one transaction takes, and its label.
_STAGES: dict[Stage, tuple[Callable[[Work], None], int, str]] = {
    "measure": (measuring.run, 8, "Measuring intervals"),
    "context": (estimating.widen, 250, "Finding restrictions"),
    "estimate": (estimating.run, 8, "Estimating reduced energy"),
    "month": (monthly.run, 100, "Summing months"),
}
#: A new reading refines the estimates of the days around it only slightly, so a service gathers those for this long.
CONTEXT_EVERY_S = 60.0
_RETRY_FAULT_S = 60.0


def step(database: Database, stage: Stage, up_to_id: int = LAST_ID, skip: Collection[int] = ()) -> int:
    """Run one transaction of a stage, and return how many plants it took."""
    run, size, _ = _STAGES[stage]
    with database.transaction() as connection:
        # If a crash loses this commit it loses the claim too, so there is no need to wait for the disk.
        connection.execute("SET LOCAL synchronous_commit = off")
        lock(connection, Lock.FIGURES, shared=True)
        claimed = stale.claim(connection, stage, size, up_to_id, skip)
        if claimed:
            run(Work(connection, site.load(connection).rules, plants.load(connection), claimed))
    return len(claimed)


def settle(database: Database, *, refitting: Collection[str] = (), report: Report = lambda *_: None) -> None:
    """Return when the figures reflect everything committed before the call, whichever engines do the work.

    The models of the plants in `refitting` are first fitted afresh, if their readings have changed.
    """
    for stage in STAGES:
        _drain(database, stage, report)
        if stage == "measure" and refitting:
            refit(database, refitting, report)


def _drain(database: Database, stage: Stage, report: Report) -> None:
    with database.pool.connection() as connection:
        up_to_id = stale.newest_id(connection, stage)
        total = scalar(connection, "SELECT count(DISTINCT plant_id) FROM stale WHERE stage = %s", (stage,))
    if up_to_id is None:
        return
    taken: list[int] = []
    stop = threading.Event()

    def work() -> None:
        while not stop.is_set() and (count := step(database, stage, up_to_id)):
            taken.append(count)
            report(_STAGES[stage][2], min(sum(taken), total), total)

    # Two threads, so that Python computes one plant while PostgreSQL reads or writes another.
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(work) if total > _STAGES[stage][1] else None
        try:
            work()
        finally:
            stop.set()
        if second:
            second.result()
    while True:
        with database.pool.connection() as connection:
            if stale.newest_id(connection, stage, up_to_id) is None:
                return
        if not step(database, stage, up_to_id):
            time.sleep(0.02)


def run_forever(database: Database, stop: threading.Event) -> None:
    """Sweep the queue until `stop` is set, through database outages and plants that fail."""
    faulty: dict[int, float] = {}
    context_due = 0.0
    while not stop.is_set():
        began = time.monotonic()
        skip = [plant_id for plant_id, retry_at in faulty.items() if retry_at > began]
        try:
            for stage in STAGES:
                if stage == "context":
                    if began < context_due:
                        continue
                    context_due = began + CONTEXT_EVERY_S
                with database.pool.connection() as connection:
                    up_to_id = stale.newest_id(connection, stage)
                while up_to_id is not None and not stop.is_set() and step(database, stage, up_to_id, skip):
                    pass
        except PlantFaultError as fault:
            log.exception("%s; it stays queued", fault)
            faulty[fault.plant_id] = time.monotonic() + _RETRY_FAULT_S
        except psycopg.OperationalError as error:
            log.warning("the engine waits for the database: %s", error)
        stop.wait(0.5)
