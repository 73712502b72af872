"""Make the readings a hypertable where the server has TimescaleDB."""

from firmeza.store.connection import Connection, scalar


def use_timescale(connection: Connection) -> bool:
    """Return whether the readings are a hypertable, converting them if the database has the extension."""
    if not scalar(connection, "SELECT true FROM pg_extension WHERE extname = 'timescaledb'"):
        return False
    connection.execute(
        "SELECT create_hypertable('reading', 'time', create_default_indexes => false, if_not_exists => true,"
        " migrate_data => true)"
    )
    return True
