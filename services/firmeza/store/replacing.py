"""Replace many plants' days in a few statements: a round trip for each would cost more than computing it."""

from collections.abc import Mapping, Sequence
from datetime import date

from firmeza.store.binary import copy_in
from firmeza.store.connection import Connection

_MAX_BYTES = 1 << 20


class Replacer:
    """Gathers rows for tables keyed by plant and day. Nothing is certain to be stored until `flush`."""

    def __init__(self, connection: Connection, tables: Mapping[str, Sequence[str]]) -> None:
        self._connection, self._tables = connection, tables
        self._spans: list[tuple[int, date, date]] = []
        self._rows = {table: bytearray() for table in tables}

    def replace(self, plant_id: int, first: date, last: date, **rows: bytes) -> None:
        """`rows` are each table's, in COPY's binary format. The days may not overlap any that are not flushed."""
        self._spans.append((plant_id, first, last))
        for table, encoded in rows.items():
            self._rows[table] += encoded
        if sum(map(len, self._rows.values())) > _MAX_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._spans:
            return
        spans = [list(column) for column in zip(*self._spans, strict=True)]
        for table, columns in self._tables.items():
            # By row address, so that the planner follows the index whatever it believes of the table's size.
            self._connection.execute(
                f"""
                DELETE FROM {table} WHERE ctid = ANY(ARRAY(
                    SELECT old.ctid FROM unnest(%b::int[], %b::date[], %b::date[]) AS span (id, first, last),
                    LATERAL (SELECT ctid FROM {table} WHERE plant_id = id AND day BETWEEN first AND last OFFSET 0) old
                ))
                """,
                spans,
                prepare=False,
            )
            if encoded := self._rows[table]:
                copy_in(self._connection, table, columns, [bytes(encoded)])
                encoded.clear()
        self._spans.clear()
