"""Copy a whole database to another server, whatever its version of PostgreSQL and whether it has TimescaleDB.

Both ends have the same migrations, so only rows and sequences travel. The tables are found in the catalogue.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter

from psycopg import sql

from firmeza.errors import InputError
from firmeza.store.connection import Connection, scalar

_BLOCK_BYTES = 1 << 20


def tables(connection: Connection) -> dict[str, list[str]]:
    """Each table that holds data and its columns, after the tables that it refers to."""
    rows = connection.execute(
        """
        SELECT relname,
               ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
                     AND attgenerated = '' ORDER BY attnum),
               ARRAY(SELECT parent.relname FROM pg_constraint JOIN pg_class parent ON parent.oid = confrelid
                     WHERE conrelid = c.oid AND confrelid <> c.oid AND NOT condeferred)
        FROM pg_class c WHERE relnamespace = 'firmeza'::regnamespace AND relkind = 'r' AND relname <> 'migration'
        ORDER BY relname
        """
    ).fetchall()
    columns = {name: names for name, names, _ in rows}
    order = TopologicalSorter({name: parents for name, _, parents in rows}).static_order()
    return {name: columns[name] for name in order}


def dump(connection: Connection, table: str, columns: Sequence[str]) -> Iterator[bytes]:
    """A table in COPY's binary format. It is read through a query, which a hypertable needs."""
    query = sql.SQL("COPY (SELECT {} FROM {}) TO STDOUT (FORMAT binary)").format(_list(columns), sql.Identifier(table))
    block = bytearray()
    with connection.cursor().copy(query) as copy:
        for row in copy:
            block += row
            if len(block) >= _BLOCK_BYTES:
                yield bytes(block)
                block.clear()
    yield bytes(block)


def empty(connection: Connection) -> None:
    """Delete what a new database starts with. Refuse one that is in use."""
    names = list(tables(connection))
    connection.execute(sql.SQL("LOCK {} IN EXCLUSIVE MODE").format(_list(names)))
    if scalar(connection, "SELECT true FROM plant"):
        raise InputError("the target database already has plants: name a new one")
    for table in reversed(names):
        rows = scalar(connection, sql.SQL("SELECT count(*) FROM {}").format(sql.Identifier(table)).as_string())
        if rows and not _has_one_row(connection, table):
            raise InputError(f"the target database already has rows in {table}: name a new one")
        if rows:
            connection.execute(sql.SQL("DELETE FROM {}").format(sql.Identifier(table)))


def sequences(connection: Connection) -> dict[str, int]:
    """The last value of each sequence that has been used."""
    query = "SELECT sequencename, last_value FROM pg_sequences WHERE schemaname = 'firmeza' AND last_value IS NOT NULL"
    return dict(connection.execute(query).fetchall())


def set_sequences(connection: Connection, values: Mapping[str, int]) -> None:
    for name, value in values.items():
        connection.execute("SELECT setval(format('firmeza.%%I', %s::text), %s)", (name, value))


def copy_database(
    source: Connection, target: Connection, report: Callable[[str, float, float], None] = lambda *_: None
) -> dict[str, int]:
    """Copy one instant of `source` into a new database, all or nothing. Return each table's rows."""
    copied: dict[str, int] = {}
    with source.transaction(), target.transaction():
        source.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        empty(target)
        listed = tables(source)
        for table, columns in listed.items():
            report(f"Copying {table}", len(copied), len(listed))
            cursor = target.cursor()
            into = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(sql.Identifier(table), _list(columns))
            with cursor.copy(into) as copy:
                for block in dump(source, table, columns):
                    copy.write(block)
            copied[table] = cursor.rowcount
        set_sequences(target, sequences(source))
        target.execute(sql.SQL("ANALYZE {}").format(_list(list(listed))))
    return copied


def _has_one_row(connection: Connection, table: str) -> bool:
    query = "SELECT true FROM pg_attribute WHERE attrelid = quote_ident(%s)::regclass AND attname = 'only_row'"
    return bool(scalar(connection, query, (table,)))


def _list(names: Sequence[str]) -> sql.Composed:
    return sql.SQL(", ").join(map(sql.Identifier, names))
