"""Signing in, with a limit on guesses, and the sessions that follow."""

from datetime import timedelta

from firmeza.access.hashing import digest, new_secret, verify_password
from firmeza.access.viewer import Grant, Viewer, checked_name
from firmeza.errors import FirmezaError, InputError
from firmeza.store.connection import Connection, scalar
from firmeza.store.database import Database

#: A page that stays open keeps its session from going idle.
IDLE = timedelta(hours=12)
LIFETIME = timedelta(days=30)
WINDOW = timedelta(minutes=15)
#: Failures allowed in a window. One address alone cannot reach the limit of a name, so it cannot lock a user out.
MAX_FOR_PAIR, MAX_FOR_ADDRESS, MAX_FOR_NAME = 5, 30, 100


class ThrottledError(FirmezaError):
    """Too many failed sign-ins."""


def sign_in(database: Database, name: str, password: str, address: str) -> str | None:
    """The secret of a new session, or None for a wrong name or password."""
    try:
        name = checked_name(name)
    except InputError:
        name = ""
    with database.transaction() as connection:
        _count_attempt(connection, name, address)
        stored = scalar(connection, "SELECT password_hash FROM account WHERE name = %s", (name,))
    if not verify_password(password, stored):
        return None
    with database.transaction() as connection:
        # The password may have been changed while it was being checked.
        if stored != scalar(connection, "SELECT password_hash FROM account WHERE name = %s FOR SHARE", (name,)):
            return None
        connection.execute("DELETE FROM sign_in_attempt WHERE name = %s AND address = %s", (digest(name), address))
        return start(connection, name)


def start(connection: Connection, name: str) -> str:
    """Open a session for a user who has proved who they are, and return its secret."""
    secret = new_secret()
    connection.execute("DELETE FROM session WHERE seen_at < now() - %s", (IDLE,))
    connection.execute("INSERT INTO session (digest, name) VALUES (%s, %s)", (digest(secret), checked_name(name)))
    return secret


def end(connection: Connection, secret: str) -> None:
    connection.execute("DELETE FROM session WHERE digest = %s", (digest(secret),))


def viewer_of(connection: Connection, secret: str) -> Viewer | None:
    """The holder of a session that is still good."""
    row = connection.execute(
        "SELECT name, role, owner, plants, seen_at < now() - interval '5 minutes' FROM session s JOIN account USING"
        " (name) WHERE digest = %s AND seen_at > now() - %s AND s.created_at > now() - %s",
        (digest(secret), IDLE, LIFETIME),
    ).fetchone()
    if row is None:
        return None
    name, role, owner, plants, unseen = row
    if unseen:
        connection.execute("UPDATE session SET seen_at = now() WHERE digest = %s", (digest(secret),))
    return Grant(role, owner, plants).viewer(connection, name)


def _count_attempt(connection: Connection, name: str, address: str) -> None:
    """Count an attempt as failed before checking it, so that guesses sent together get no more tries."""
    connection.execute("LOCK sign_in_attempt IN EXCLUSIVE MODE")
    connection.execute("DELETE FROM sign_in_attempt WHERE time < now() - %s", (WINDOW,))
    who = {"name": digest(name), "address": address}
    if scalar(
        connection,
        f"SELECT count(*) FILTER (WHERE name = %(name)s AND address = %(address)s) >= {MAX_FOR_PAIR}"
        f" OR count(*) FILTER (WHERE address = %(address)s) >= {MAX_FOR_ADDRESS}"
        f" OR count(*) FILTER (WHERE name = %(name)s) >= {MAX_FOR_NAME} FROM sign_in_attempt",
        who,
    ):
        raise ThrottledError("too many failed sign-ins")
    connection.execute("INSERT INTO sign_in_attempt (name, address) VALUES (%(name)s, %(address)s)", who)
