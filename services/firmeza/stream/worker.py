"""The Kafka side of a worker: telemetry in and results out, each in a thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from firmeza.jobs import supervise
from firmeza.store.database import Database
from firmeza.stream import consumer, outbox
from firmeza.stream.brokers import Brokers


@contextmanager
def consuming(database: Database, brokers: Brokers) -> Iterator[consumer.Progress]:
    """Consume and publish while the block lasts. The engine is not included."""
    with database.transaction() as connection:
        outbox.start_queueing(connection)
    progress, stop = consumer.Progress(), threading.Event()
    jobs = {
        "consumer": partial(consumer.run_forever, brokers, progress),
        "outbox": partial(outbox.run_forever, brokers),
    }
    threads = [threading.Thread(target=supervise, args=(job, database, stop), name=name) for name, job in jobs.items()]
    for thread in threads:
        thread.start()
    try:
        yield progress
    finally:
        stop.set()
        for thread in threads:
            thread.join()
