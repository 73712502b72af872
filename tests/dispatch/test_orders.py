"""Issuing, amending and releasing, from Python and from the command line."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import psycopg
import pytest

from firmeza.dispatch import orders
from firmeza.dispatch.terms import RefusedError, check, instant
from tests.dispatch.room import PLANTS, Room, order
from tests.support import firmeza, rows_of

NOW = datetime(2026, 3, 1, tzinfo=UTC)
HOUR = timedelta(hours=1)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({}, "exactly one"),
        ({"reduce_mw": 5, "ceiling_mw": 0}, "exactly one"),
        ({"reduce_mw": 0}, "above 0"),
        ({"reduce_mw": float("nan")}, "above 0"),
        ({"ceiling_mw": -1}, "0 MW or more"),
        ({"reduce_mw": 201, "zone": "Norte"}, "more than the 200 MW installed"),
        ({"reduce_mw": 5, "zone": "Oeste"}, "the zones are: Norte, Sur"),
        ({"reduce_mw": 5, "plants": ("Z",)}, "no plant 'Z'"),
        ({"reduce_mw": 5, "plants": ("H",)}, "neither wind nor solar"),
        ({"reduce_mw": 5, "plants": ("A",), "zone": "Sur"}, "not both"),
        ({"reduce_mw": 5, "zone": "Sur", "exempt": ("C",)}, "every plant"),
        ({"reduce_mw": 5, "zone": "Sur", "security_ranks": {"A": 1}}, "does not cover it"),
        ({"reduce_mw": 5, "exempt": ("A",), "security_ranks": {"A": 1}}, "both ranked and exempt"),
        ({"reduce_mw": 5, "end": NOW}, "already passed"),
        ({"reduce_mw": 5, "start": NOW + 2 * HOUR, "end": NOW + HOUR}, "after the start"),
        ({"reduce_mw": 5, "description": " "}, "describe the cause"),
        ({"reduce_mw": 5, "description": "a\0"}, "control characters"),
        ({"follow_balance": True, "zone": "Sur"}, "whole system"),
    ],
)
def test_an_impossible_order_is_refused_with_the_reason(terms, reason):
    with pytest.raises(RefusedError, match=reason):
        check(order(**terms), {plant.plant: plant for plant in PLANTS}, NOW)


def test_times_are_local_unless_ambiguous():
    assert instant("2026-02-28 21:00", "America/Montevideo") == NOW
    with pytest.raises(RefusedError, match="twice or never"):
        instant("2026-10-25 02:30", "Europe/Madrid")


def test_repeated_requests_issue_one_order(database, connection):
    Room(connection)

    def issue(_, reduce_mw=10):
        with database.transaction() as own:
            return orders.issue(own, order(reduce_mw=reduce_mw), key="once", author="ana").order_id

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(issue, range(12))) == {1}
    with pytest.raises(RefusedError, match="other terms"):
        issue(0, 11)
    orders.release(connection, 1, author="ana")
    assert issue(0) == 1
    assert orders.open_orders(connection) == []


def test_the_log_says_who_did_what_and_cannot_be_rewritten(connection):
    room = Room(connection)
    with pytest.raises(RefusedError, match="no recent system balance"):
        room.issue(follow_balance=True)
    number = room.issue(reduce_mw=10)
    for _ in range(2):
        orders.amend(connection, number, order(reduce_mw=20), revision=1, author="luis")
    with pytest.raises(RefusedError, match="changed meanwhile"):
        orders.amend(connection, number, order(reduce_mw=30), revision=1, author="ana")
    for _ in range(2):
        orders.release(connection, number, author="eva")
    with pytest.raises(RefusedError, match="is over"):
        orders.amend(connection, number, order(reduce_mw=30), revision=3, author="ana")
    logged = room.rows("SELECT action, author, terms -> 'reduce_mw' FROM report.order_log ORDER BY entry_id")
    assert logged == [("issue", "ana", 10), ("amend", "luis", 20), ("release", "eva", 20)]
    for table in ("order_log", "allocation"):
        for statement in (f"DELETE FROM {table}", f"TRUNCATE {table}", f"UPDATE {table} SET time = now()"):
            with pytest.raises(psycopg.errors.RestrictViolation):
                connection.execute(statement)


def test_the_command_line_runs_an_order_from_preview_to_replay(database, connection):
    room = Room(connection, stale_after_s=3600)
    room.send(A=60, B=50, C=40)

    def run(*arguments, **options):
        return firmeza("orders", *arguments, FIRMEZA_DATABASE_URL=database.conninfo, **options)

    def setpoints(done):
        return [row["setpoint_mw"] for row in rows_of(done.stdout)]

    issue = ("issue", "--cause", "security", "--description", "Línea 7", "--reduce", 45, "--rank", "C=1")
    assert setpoints(run(*issue, "--preview")) == ["50.0", "", "5.0"]
    assert orders.open_orders(connection) == []
    assert "no dispatcher is running" in run(*issue).stderr
    assert setpoints(run("amend", 1, "--ceiling", 110)) == ["55.0", "", "5.0"]
    assert room.step() == {"A": 55, "C": 5}
    assert setpoints(run("status")) == ["55.0", "", "5.0"]
    assert [(row["description"], row["placed_mw"]) for row in rows_of(run("list").stdout)] == [("Línea 7", "40.0")]
    assert [row["replayed_mw"] for row in rows_of(run("replay", 1).stdout)] == ["55.0", "", "5.0"]
    run("release", 1)
    assert [row["action"] for row in rows_of(run("log").stdout)] == ["issue", "amend", "release"]
    assert "there is no order 9" in run("release", 9, check=False).stderr
