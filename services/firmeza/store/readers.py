"""The database roles that Grafana signs in as: one for the operator's staff, and one for each owner of plants."""

import hashlib
import hmac
from dataclasses import dataclass

from psycopg import sql

from firmeza.errors import InputError
from firmeza.store.connection import Connection, Lock, lock, scalar

MIN_PASSWORD, TIMEOUT_S = 16, 10
#: A role can lift its own timeout, so a transaction older than this is ended from outside.
LONGEST_S = 30
_MAX_DATABASE_BYTES = 44
_SETTINGS = {
    "default_transaction_read_only": "on",
    "statement_timeout": f"{TIMEOUT_S}s",
    "idle_in_transaction_session_timeout": f"{TIMEOUT_S}s",
    "temp_file_limit": "256MB",
    "search_path": "pg_catalog",
    "jit": "off",
}
#: The comment that tells these roles from others with such a name.
_MARK = "A reader of Firmeza for Grafana"
_IS_READER = f"""
    (rolname = current_database() || '_reader' OR starts_with(rolname, current_database() || '_g_'))
    AND shobj_description(r.oid, 'pg_authid') = '{_MARK}'
"""
#: Functions that anyone may call by default, and that write, hold Firmeza's locks, or tell of the readings.
_OPEN_FUNCTIONS = r"""
    SELECT p.oid::regprocedure::text FROM pg_proc p
    WHERE has_function_privilege('public', p.oid, 'EXECUTE') AND (
        pronamespace = 'pg_catalog'::regnamespace
            AND proname ~ '^(lo_|lo(read|write)$|pg_(try_)?advisory_|pg_notify$|pg_logical_emit_message$)'
        OR provolatile <> 'i' AND EXISTS (
            SELECT FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
            WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e' AND extname LIKE 'timescaledb%'
        )
    )
"""


@dataclass(frozen=True, slots=True)
class Reader:
    """`owner` is None for the staff's role."""

    role: str
    owner: str | None
    password: str

    @property
    def connections(self) -> int:
        """How many Grafana may open. The role is allowed twice that, for a pool that is being replaced."""
        return 8 if self.owner is None else 3


def readers(connection: Connection, secret: str) -> list[Reader]:
    """The roles that the register calls for. `secret` is the staff's password, and the others are derived from it."""
    if len(secret) < MIN_PASSWORD:
        raise InputError(f"set FIRMEZA_READER_PASSWORD to a secret of {MIN_PASSWORD} characters or more")
    database = scalar(connection, "SELECT current_database()")
    if len(database.encode()) > _MAX_DATABASE_BYTES:
        raise InputError(f"the roles are named after the database, whose name may have {_MAX_DATABASE_BYTES} bytes")
    owners = connection.execute("SELECT DISTINCT own.role_of(owner), owner FROM plant WHERE owner <> '' ORDER BY 2")
    return [Reader(f"{database}_reader", None, secret)] + [
        Reader(role, owner, hmac.new(secret.encode(), role.encode(), hashlib.sha256).hexdigest())
        for role, owner in owners
    ]


def existing(connection: Connection) -> set[str]:
    """The readers' roles that can sign in and have their grants."""
    granted = "rolcanlogin AND has_schema_privilege(oid, 'own', 'USAGE')"
    query = f"SELECT rolname FROM pg_roles r WHERE ({_IS_READER}) AND {granted}"
    return {role for (role,) in connection.execute(query)}


def set_up(admin: Connection, secret: str) -> list[Reader]:
    """Create or reset the roles, and shut out those whose owner has no plant left. All or nothing."""
    if not scalar(admin, "SELECT rolsuper FROM pg_roles WHERE rolname = current_user"):
        raise InputError("confining the roles takes a superuser: name one in FIRMEZA_ADMIN_DATABASE_URL")
    with admin.transaction():
        lock(admin, Lock.MIGRATE)
        wanted = readers(admin, secret)
        service = scalar(admin, "SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = 'plant'::regclass")
        names = {"service": service, "database": scalar(admin, "SELECT current_database()")}
        _close_to_the_public(admin, names)
        for role in existing(admin) - {reader.role for reader in wanted}:
            _run(admin, "ALTER ROLE {role} NOLOGIN; REVOKE USAGE ON SCHEMA own FROM {role}", role=role)
        for reader in wanted:
            _define(admin, reader, names | {"role": reader.role})
    return wanted


def end_overlong(connection: Connection, longest_s: float = LONGEST_S) -> list[str]:
    """End the readers' sessions whose transaction has lasted too long, and return their roles."""
    rows = connection.execute(
        f"""
        WITH overlong AS MATERIALIZED (
            SELECT pid, rolname FROM pg_stat_activity JOIN pg_roles r ON r.oid = usesysid
            WHERE ({_IS_READER}) AND xact_start < now() - %s * interval '1 second'
        )
        SELECT rolname FROM overlong WHERE pg_terminate_backend(pid)
        """,
        (longest_s,),
    )
    return [role for (role,) in rows]


def _close_to_the_public(admin: Connection, names: dict[str, str]) -> None:
    """A privilege of PUBLIC cannot be denied to one role, so it is taken from all and given back to the service."""
    _run(
        admin, "REVOKE TEMP ON DATABASE {database} FROM PUBLIC; GRANT TEMP ON DATABASE {database} TO {service}", **names
    )
    if scalar(admin, "SELECT to_regnamespace('public')"):
        admin.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    if functions := ", ".join(signature for (signature,) in admin.execute(_OPEN_FUNCTIONS)):
        change = sql.SQL("REVOKE EXECUTE ON ROUTINE {0} FROM PUBLIC; GRANT EXECUTE ON ROUTINE {0} TO {1}")
        admin.execute(change.format(sql.SQL(functions), sql.Identifier(names["service"])))


def _define(admin: Connection, reader: Reader, names: dict[str, str]) -> None:
    role = sql.Identifier(reader.role)
    ours = scalar(admin, f"SELECT ({_IS_READER}) IS TRUE FROM pg_roles r WHERE rolname = %s", (reader.role,))
    if ours is None:
        admin.execute(sql.SQL("CREATE ROLE {0}; COMMENT ON ROLE {0} IS {1}").format(role, _MARK))
    elif not ours:
        raise InputError(f"a role named {reader.role} exists that Firmeza did not create: rename it")
    # Hashed here, so that the password reaches no log of the server's.
    hashed = admin.pgconn.encrypt_password(reader.password.encode(), reader.role.encode(), b"scram-sha-256").decode()
    admin.execute(
        sql.SQL(
            "ALTER ROLE {} LOGIN NOSUPERUSER NOCREATEDB NOCREATEROLE NOREPLICATION NOBYPASSRLS NOINHERIT"
            " CONNECTION LIMIT {} PASSWORD {}"
        ).format(role, 2 * reader.connections, hashed)
    )
    _run(admin, "ALTER ROLE {role} RESET ALL; ALTER ROLE {role} IN DATABASE {database} RESET ALL", **names)
    for name, value in _SETTINGS.items():
        admin.execute(sql.SQL("ALTER ROLE {} SET {} = {}").format(role, sql.Identifier(name), value))
    # The service is a member of each role so that it may end the role's sessions.
    grants = "GRANT {role} TO {service}; GRANT CONNECT ON DATABASE {database} TO {role}"
    grants += "; GRANT USAGE ON SCHEMA own TO {role}"
    if reader.owner is None:
        grants += (
            "; GRANT USAGE ON SCHEMA report TO {role}; GRANT SELECT ON ALL TABLES IN SCHEMA report TO {role}"
            "; ALTER DEFAULT PRIVILEGES FOR ROLE {service} IN SCHEMA report GRANT SELECT ON TABLES TO {role}"
        )
    _run(admin, grants, **names)


def _run(connection: Connection, template: str, **names: str) -> None:
    connection.execute(sql.SQL(template).format(**{key: sql.Identifier(name) for key, name in names.items()}))
