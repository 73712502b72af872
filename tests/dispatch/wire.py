"""A real dispatcher process, and the Kafka topics around it."""

import asyncio
import json
import subprocess
from contextlib import asynccontextmanager, contextmanager

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from firmeza.stream import topics
from tests.support import FIRMEZA, environment


@contextmanager
def dispatcher(conninfo, variables):
    process = subprocess.Popen([*FIRMEZA, "dispatcher"], env=environment(FIRMEZA_DATABASE_URL=conninfo, **variables))
    try:
        yield process
    finally:
        process.kill()
        process.wait()


class Wire:
    def __init__(self, brokers, producer, consumer):
        self.brokers, self.producer, self.consumer = brokers, producer, consumer

    async def send(self, topic, message):
        value = json.dumps(message).encode() if isinstance(message, dict) else message
        await self.producer.send_and_wait(self.brokers.named(topic), value, b"test")

    async def read(self, count):
        """At least `count` further setpoints, undecoded."""
        values = []
        async with asyncio.timeout(90):
            while len(values) < count:
                for records in (await self.consumer.getmany(timeout_ms=1000)).values():
                    values += [record.value for record in records]
        return values

    async def published(self):
        """How many setpoints the topic holds."""
        return sum((await self.consumer.end_offsets(list(self.consumer.assignment()))).values())


@asynccontextmanager
async def wired(brokers):
    await topics.create_topics(brokers)
    async with (
        AIOKafkaProducer(**brokers.client) as producer,
        AIOKafkaConsumer(**brokers.client, auto_offset_reset="earliest") as consumer,
    ):
        consumer.assign([TopicPartition(brokers.named(topics.SETPOINTS), n) for n in range(brokers.partitions)])
        yield Wire(brokers, producer, consumer)
