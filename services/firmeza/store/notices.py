"""What generators are told: restrictions with their cause, and faults in their measurements."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from firmeza.store import outbox, plants
from firmeza.store.connection import Connection


class Notice(NamedTuple):
    """`key` identifies the notice for ever. `until` is the end of what it speaks of, if known."""

    key: str
    plant: str
    time: datetime
    until: datetime | None
    kind: str
    text_en: str
    text_es: str


def post(connection: Connection, notices: Sequence[Notice]) -> list[Notice]:
    """Store and publish notices, and return the new ones. A key that is known only has its `until` updated."""
    by_key = {notice.key: notice for notice in notices}
    if not by_key:
        return []
    ids = plants.load(connection).ids
    rows = connection.execute(
        """
        INSERT INTO notice (key, plant_id, time, until, kind, text_en, text_es)
        SELECT * FROM unnest(
            %b::text[], %b::int[], %b::timestamptz[], %s::timestamptz[], %b::text[], %b::text[], %b::text[]
        )
        ON CONFLICT (key) DO UPDATE SET until = excluded.until WHERE notice.until IS DISTINCT FROM excluded.until
        RETURNING key, xmax = 0
        """,
        [list(column) for column in zip(*((n.key, ids[n.plant], *n[2:]) for n in by_key.values()), strict=True)],
    )
    new = [by_key[key] for key, inserted in rows.fetchall() if inserted]
    outbox.put(connection, "notice", ((notice.plant, notice._asdict()) for notice in new))
    return new
