"""Send messages to Kafka from code that is not asynchronous."""

import asyncio
from collections import defaultdict
from collections.abc import Coroutine, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2

from firmeza.ingest.events import Event
from firmeza.stream import topics
from firmeza.stream.brokers import Brokers

#: A topic's name after the prefix, a key and a value.
Message = tuple[str, bytes, bytes | None]
_PATIENCE_S = 30
_AT_ONCE = 5000
_BATCH_BYTES = 900_000


class Publisher:
    """Its methods return when Kafka has every message, and raise `UnavailableError` if it may not. For one thread."""

    def __init__(self, brokers: Brokers, runner: asyncio.Runner, producer: AIOKafkaProducer) -> None:
        self._brokers, self._runner, self._producer = brokers, runner, producer

    def send_events(self, events: Iterable[Event]) -> None:
        encode = msgspec.json.Encoder().encode
        self.send((topics.OF_EVENT[type(event)], event.plant.encode(), encode(event)) for event in events)

    def send(self, messages: Iterable[Message]) -> None:
        remaining = iter(messages)
        while some := list(islice(remaining, _AT_ONCE)):
            self._runner.run(_patiently(self._brokers, self._send(some)))

    async def _send(self, messages: list[Message]) -> None:
        """Whole batches cost a fraction of what the producer spends on messages one by one."""
        counts = {
            name: len(await self._producer.partitions_for(self._brokers.named(name)))
            for name in {name for name, _, _ in messages}
        }
        placed = defaultdict(list)
        for name, key, value in messages:
            placed[self._brokers.named(name), _hash(key) % counts[name]].append((key, value))
        sent = []
        for (topic, partition), pairs in placed.items():
            batch = self._producer.create_batch()
            for key, value in pairs:
                while batch.append(key=key, value=value, timestamp=None) is None:
                    sent.append(await self._producer.send_batch(batch, topic, partition=partition))
                    batch = self._producer.create_batch()
            sent.append(await self._producer.send_batch(batch, topic, partition=partition))
        await asyncio.gather(*sent)


@contextmanager
def publishing(brokers: Brokers) -> Iterator[Publisher]:
    """A connected publisher. The topics are created if they are missing."""

    async def new() -> AIOKafkaProducer:
        await topics.create_topics(brokers)
        return AIOKafkaProducer(**brokers.client, enable_idempotence=True, max_batch_size=_BATCH_BYTES)

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        producer = runner.run(new())
        try:
            runner.run(_patiently(brokers, producer.start()))
            yield Publisher(brokers, runner, producer)
        finally:
            with suppress(TimeoutError, KafkaError):
                runner.run(asyncio.wait_for(producer.stop(), 2))


async def _patiently(brokers: Brokers, work: Coroutine[Any, Any, None]) -> None:
    try:
        await asyncio.wait_for(work, _PATIENCE_S)
    except (KafkaError, OSError) as error:
        raise topics.unreachable(brokers, error) from None


@lru_cache(maxsize=50_000)
def _hash(key: bytes) -> int:
    """As Kafka's own clients place a key."""
    return murmur2(key) & 0x7FFFFFFF
