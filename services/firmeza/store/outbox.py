"""Queue messages for Kafka in the transaction that makes them true."""

from collections.abc import Iterable
from typing import Any

import msgspec

from firmeza.store.connection import Connection, scalar


def put(connection: Connection, kind: str, messages: Iterable[tuple[str, Any]]) -> None:
    """Queue pairs of key and payload. Where no worker has ever run, nothing is queued, nor `messages` read."""
    if not scalar(connection, "SELECT publish FROM site"):
        return
    if pairs := [(key, msgspec.json.encode(payload).decode()) for key, payload in messages]:
        connection.execute(
            "INSERT INTO outbox (kind, key, payload) SELECT %s, key, payload::jsonb"
            " FROM unnest(%b::text[], %b::text[]) AS given (key, payload)",
            (kind, [key for key, _ in pairs], [payload for _, payload in pairs]),
        )
