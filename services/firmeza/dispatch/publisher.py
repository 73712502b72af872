"""Send queued setpoints to Kafka, each once.

A row leaves the outbox only after Kafka has it, so a crash between the two leaves rows that were sent. Whoever takes
over reads the last message of each partition, and skips the rows up to it.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing, suppress
from typing import Any, NamedTuple

import psycopg
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError
from aiokafka.partitioner import DefaultPartitioner

from firmeza.dispatch.dispatcher import PUBLISHER_LOCK, fenced_connection
from firmeza.dispatch.writing import CHANNEL
from firmeza.errors import UnavailableError
from firmeza.store.connection import Connection, scalar

log = logging.getLogger(__name__)
_BATCH = 20_000
_PATIENCE_S = 5.0
_LOCK = f"SELECT pg_try_advisory_lock({PUBLISHER_LOCK})"


class Queued(NamedTuple):
    outbox_id: int
    key: bytes
    value: bytes


async def publish_forever(conninfo: str, topic: str, client: Mapping[str, Any]) -> None:
    """Publish whenever no other process does. `client` has the arguments that reach the brokers."""
    while True:
        try:
            with closing(await asyncio.to_thread(fenced_connection, conninfo)) as connection:
                while not await asyncio.to_thread(scalar, connection, _LOCK):
                    await asyncio.sleep(0.25)
                await _publish(connection, topic, client)
        except (KafkaError, psycopg.OperationalError, UnavailableError, OSError) as error:
            log.warning("setpoints cannot be published, and will be tried again: %r", error)
            await asyncio.sleep(1)


async def _publish(connection: Connection, topic: str, client: Mapping[str, Any]) -> None:
    await asyncio.to_thread(connection.execute, f"LISTEN {CHANNEL}")
    producer = AIOKafkaProducer(**client, enable_idempotence=True, max_batch_size=500_000)
    try:
        await producer.start()
        partitions = sorted(await producer.partitions_for(topic))
        placed: dict[bytes, int] = {}

        def partition_of(key: bytes) -> int:
            if key not in placed:
                placed[key] = DefaultPartitioner()(key, partitions, partitions)
            return placed[key]

        async def send(rows: list[Queued]) -> None:
            by_partition = defaultdict(list)
            for row in rows:
                by_partition[partition_of(row.key)].append(row)
            await asyncio.gather(*(_send(producer, topic, *each) for each in by_partition.items()))

        rows = unsent = await asyncio.to_thread(_queued, connection)
        if rows:
            last = await _last_messages(topic, partitions, client)
            sent_to = {partition_of(row.key): row.outbox_id for row in rows if row.value in last}
            unsent = [row for row in rows if row.outbox_id > sent_to.get(partition_of(row.key), 0)]
        while True:
            if rows:
                await _keeping_the_lock(connection, asyncio.create_task(send(unsent)))
            rows = unsent = await asyncio.to_thread(_next, connection, rows)
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(producer.stop(), _PATIENCE_S)


async def _send(producer: AIOKafkaProducer, topic: str, partition: int, rows: list[Queued]) -> None:
    """One batch at a time, so that what has reached a partition is always a beginning of `rows`."""
    sent = 0
    while sent < len(rows):
        batch = producer.create_batch()
        while sent < len(rows) and batch.append(key=rows[sent].key, value=rows[sent].value, timestamp=None):
            sent += 1
        await (await producer.send_batch(batch, topic, partition=partition))


async def _keeping_the_lock(connection: Connection, sending: asyncio.Task[None]) -> None:
    """Wait for Kafka however long it takes: the producer will deliver, so nobody else may."""
    try:
        while not (await asyncio.wait([sending], timeout=_PATIENCE_S))[0]:
            log.warning("waiting for Kafka to take the setpoints")
            await asyncio.to_thread(connection.execute, "SELECT")
        sending.result()
    finally:
        sending.cancel()


async def _last_messages(topic: str, partitions: list[int], client: Mapping[str, Any]) -> set[bytes]:
    # What a dead process had put on the wire is given time to land.
    await asyncio.sleep(0.5)
    assigned, values = [TopicPartition(topic, partition) for partition in partitions], set()
    consumer = AIOKafkaConsumer(**client)
    try:
        await consumer.start()
        consumer.assign(assigned)
        beginnings, ends = await consumer.beginning_offsets(assigned), await consumer.end_offsets(assigned)
        written = [partition for partition in assigned if ends[partition] > beginnings[partition]]
        for partition in written:
            consumer.seek(partition, ends[partition] - 1)
        for partition in written:
            values.add((await asyncio.wait_for(consumer.getone(partition), 2 * _PATIENCE_S)).value)
    finally:
        await consumer.stop()
    return values


def _next(connection: Connection, sent: list[Queued]) -> list[Queued]:
    if sent:
        connection.execute("DELETE FROM outbox WHERE kind = 'setpoint' AND outbox_id <= %s", (sent[-1].outbox_id,))
    if len(sent) < _BATCH:
        list(connection.notifies(timeout=0.5, stop_after=1))
    return _queued(connection)


def _queued(connection: Connection) -> list[Queued]:
    """Only the dispatcher queues setpoints, so they commit in the order of their numbers."""
    rows = connection.execute(
        "SELECT outbox_id, convert_to(key, 'UTF8'), convert_to(payload::text, 'UTF8') FROM outbox"
        f" WHERE kind = 'setpoint' ORDER BY outbox_id LIMIT {_BATCH}",
        binary=True,
    )
    return list(map(Queued._make, rows.fetchall()))
