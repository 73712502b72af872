"""Apply the numbered migrations that a database lacks, in one transaction."""

from collections.abc import Collection
from importlib.resources import files

from firmeza.errors import UnavailableError
from firmeza.store.connection import Connection, Lock, lock, scalar
from firmeza.store.timescale import use_timescale


def migrations() -> dict[str, str]:
    """Each migration's name and SQL, in order."""
    scripts = [path for path in files("firmeza.store").joinpath("migrations").iterdir() if path.name.endswith(".sql")]
    return {path.name[:-4]: path.read_text(encoding="utf-8") for path in sorted(scripts, key=lambda path: path.name)}


def migrate(connection: Connection, only: Collection[str] | None = None) -> None:
    """Bring the schema up to date, or as far as `only` those named. Refuse one that a later release has written."""
    known = {name: script for name, script in migrations().items() if only is None or name in only}
    with connection.transaction():
        lock(connection, Lock.MIGRATE)
        if scalar(connection, "SELECT to_regclass('firmeza.migration')") is None:
            connection.execute(
                "CREATE SCHEMA IF NOT EXISTS firmeza;"
                "CREATE TABLE migration (name text PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())"
            )
        applied = {name for (name,) in connection.execute("SELECT name FROM migration")}
        if unknown := sorted(applied - set(known)):
            raise UnavailableError(f"a later release of Firmeza wrote this database (migration {unknown[-1]}): upgrade")
        for name, script in known.items():
            if name not in applied:
                connection.execute(script)
                connection.execute("INSERT INTO migration (name) VALUES (%s)", (name,))
        use_timescale(connection)
